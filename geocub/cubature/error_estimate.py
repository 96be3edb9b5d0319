"""Integrates over triangles with an estimate of the error.

Each triangle gets two product rules of the same orders: a Gauss rule, and one of Lobatto's kind
whose outer nodes nearly touch the sides. The first gives the integral, and their gap its error.
Both combine a 1-D rule away from the triangle's first corner with one along the side opposite.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from geocub.cubature.gauss import template
from geocub.cubature.weighting import RegionFunction, area_element
from geocub.geometry import sphere
from geocub.geometry.crs import Measure
from geocub.geometry.mesh import TriangleMesh
from geocub.support.arrays import Array, batches
from geocub.support.ragged import batches_by_key

# The comparison rule has nodes this near each side and corner. Two Gauss rules would both miss
# a jump that clips a corner, and agree on the wrong value.
INSET = 1e-6
# Near a singularity the two rules can err alike, so a gap above rounding counts several times.
SAFETY = 9
# Rounding in the weights, the values and their sum, relative to the integral of |f|.
ROUNDING = 2e-15
# Points whose working arrays stay in the cache.
POINTS_AT_ONCE = 10_000


@cache
def _paired_templates(radial: int, lateral: int) -> Array:
    """Join the Gauss rule and the comparison rule on the unit triangle, shape (3, points, 1)."""
    return np.hstack([template(radial, lateral), template(radial, lateral, INSET)])[..., None]


@dataclass(frozen=True)
class Integrand:
    """A function, and the area element that it is integrated against.

    The function has ``slices`` values at each point, and returns shape (slices, points). It is
    given about ``points_in_a_call`` points at a time.
    """

    function: RegionFunction
    measure: Measure
    slices: int
    points_in_a_call: int

    def _points(
        self, mesh: TriangleMesh, orders: Array
    ) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Yield triangles of equal orders, and their lon, lat and weight as (points, triangles)."""
        kinds = orders[0] * (orders[1].max() + 1) + orders[1]
        for triangles in batches_by_key(kinds, 2 * orders[0] * orders[1], POINTS_AT_ONCE):
            r, rt, weights = _paired_templates(*orders[:, triangles[0]].tolist())
            owner = mesh.owner[triangles]
            apex, first, last = mesh.corners.take(triangles, axis=2)[:, :, None].swapaxes(0, 1)
            flat = (first - apex) * r
            flat += (last - first) * rt
            flat += apex
            (nodes, jacobian), origins = mesh.lift(flat, owner), mesh.origins[owner]
            jacobian *= mesh.measure[triangles] * area_element(self.measure, nodes, origins)
            yield triangles, *sphere.from_local(nodes, origins), weights * jacobian

    def on(self, mesh: TriangleMesh, orders: Array) -> Array:
        """Integrate over each triangle of a mesh.

        ``orders``, shape (2, triangles), are the Gauss orders away from the first corner and along
        the side opposite. Returns the integral, its estimated error and the integral of |f|, shape
        (3, slices, triangles).
        """
        result = np.empty((3, self.slices, len(mesh)))
        for run in batches(2 * orders[0] * orders[1], self.points_in_a_call):
            piece = mesh[run]
            blocks, lon, lat, weights = zip(*self._points(piece, orders[:, run]), strict=True)
            region = [
                np.tile(piece.owner[triangles], len(block_weights))
                for triangles, block_weights in zip(blocks, weights, strict=True)
            ]
            values = self.function(
                *(np.concatenate(column, axis=None) for column in (lon, lat, region))
            )
            start = 0
            for triangles, block_weights in zip(blocks, weights, strict=True):
                stop = start + block_weights.size
                samples = values[:, start:stop].reshape(self.slices, *block_weights.shape)
                # With each triangle's terms in a row, they add up alike whatever is beside them.
                terms = np.multiply(samples.swapaxes(1, 2), block_weights.T, order="C")
                terms = terms.reshape(self.slices, len(triangles), 2, -1)
                result[:2, :, run.start + triangles] = terms.sum(axis=3).transpose(2, 0, 1)
                result[2][:, run.start + triangles] = np.abs(terms[:, :, 0]).sum(axis=2)
                start = stop
        gap = np.abs(result[0] - result[1])
        result[1] = gap + SAFETY * np.maximum(gap - ROUNDING * result[2], 0)
        return result
