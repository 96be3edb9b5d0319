"""The default base rule: a collapsed Gauss product rule on each triangle.

The unit square is mapped on to the triangle ABC by A + r (B - A) + r t (C - B), whose Jacobian is
proportional to r. So r takes a Gauss-Jacobi rule and t a Gauss-Legendre rule. Each triangle gets
the lowest two orders that an error bound allows, so the small ones along a coast get few nodes.
They are the numbers of nodes in r (``radial``) and in t (``lateral``).

A region of several polygons is first divided into *clusters*: groups of triangles with wide gaps
between them. A polynomial needs only a few of its degrees to be small on a far islet, or on a far
mainland. With the rest it can swing across either as if the other were not there. So a base rule
has to resolve polynomials on the scale of each cluster, and not on that of the whole region.
"""

import heapq
from collections.abc import Iterator
from copy import copy
from functools import cache, cached_property

import numpy as np

from geocub.cubature.coordinates import Whitening
from geocub.cubature.rule import Rule
from geocub.geometry import sphere
from geocub.geometry.mesh import ROTATIONS, TriangleMesh
from geocub.support.arrays import Array, batches, gather, offsets_of, stacks
from geocub.support.gauss import gauss_jacobi

# A cluster is divided while gaps make up this share of its length. With an islet at a third of the
# length, the undivided rule of degree 20 still errs by under 1e-13.
GAP_SHARE = 0.3
# Among more clusters than this, a polynomial of a promised degree cannot single one out.
MOST_CLUSTERS = 64

# Radians. Halving a longer triangle costs fewer nodes than the order that it would need.
LONGEST_SIDE = 0.9
# The bound on the error that orders are chosen for, relative to area times max|p|. It is a bound
# for the worst polynomial at the worst place; measured errors are at rounding level.
TOLERANCE = 1e-11
# Minor axes of the Bernstein ellipses tried, in units of the region's size.
ELLIPSES = np.array([0.02, 0.1, 0.5, 3.0, 1e9], np.float32)[:, None, None]
# How far an ellipse may reach towards the singularity of the radial lift.
POLE_MARGIN = 0.85
# The working arrays of this many triangles stay in the cache.
TRIANGLES_AT_ONCE = 2500
# In units of the root of the region's area. No triangle of a square is longer than 1.4.
SPIT_LENGTH = 4.0
# Base nodes for each one that a compression keeps. With 3, a quarter of the islands of four or five
# corners need multiple precision at degree 24; with 6, hardly any.
SPARE_NODES = 8


def longest_direction(points: Array) -> Array:
    """Find the unit vector along which points of shape (3, points) are most spread out."""
    centred = points - points.mean(axis=1, keepdims=True)
    return np.linalg.eigh(centred @ centred.T)[1][:, -1]


def _widest_gap(corners: Array, triangles: Array) -> tuple[float, list[Array]]:
    """Find the widest gap along the triangles' longest direction.

    Returns its width, and the numbers of the triangles on either side. That is 0 and an empty list
    unless the gaps make up over `GAP_SHARE` of the length.
    """
    points = corners.take(triangles, axis=2)
    along = np.tensordot(longest_direction(points.reshape(3, -1)), points, axes=1)
    starts, ends = along.min(axis=0), along.max(axis=0)
    order = np.argsort(starts)
    gaps = np.maximum(starts[order[1:]] - np.maximum.accumulate(ends[order[:-1]]), 0)
    if gaps.sum() <= GAP_SHARE * np.ptp(along):
        return 0.0, []
    return gaps.max(), np.split(triangles[order], [gaps.argmax() + 1])


def _clusters(corners: Array) -> list[Array]:
    """Divide triangles with corners (3, 3, triangles) at their gaps, the widest first."""
    # The heap holds minus the gap, the first triangle to break ties, the triangles and their sides.
    heap: list[tuple[float, int, Array, list[Array]]] = []
    fresh = [np.arange(corners.shape[2])]
    while True:
        for triangles in fresh:
            gap, sides = _widest_gap(corners, triangles)
            heapq.heappush(heap, (-gap, int(triangles[0]), triangles, sides))
        if not heap[0][3] or len(heap) >= MOST_CLUSTERS:
            return [np.sort(triangles) for _, _, triangles, _ in heap]
        fresh = heapq.heappop(heap)[3]


def by_clusters(mesh: TriangleMesh, scattered: Array | bool) -> tuple[TriangleMesh, Array]:
    """Make a mesh whose regions are the clusters of the ``scattered`` regions of this one.

    Each cluster keeps its region's frame. Also returns the number that each triangle has in
    ``mesh``. A region that is all one cluster is left out.
    """
    offsets, clusters = mesh.offsets(), []
    for region in np.flatnonzero(scattered & (np.diff(offsets) > 1)).tolist():
        first, end = offsets[region : region + 2]
        if len(divided := _clusters(mesh.lift(mesh.corners[..., first:end], region)[0])) > 1:
            clusters += [first + triangles for triangles in divided]
    triangles = np.concatenate([np.empty(0, dtype=int), *clusters])
    origins = mesh.origins[mesh.owner[[cluster[0] for cluster in clusters]]]
    owner = np.repeat(np.arange(len(clusters)), [len(cluster) for cluster in clusters])
    chosen = mesh[triangles]
    return TriangleMesh(chosen.corners, chosen.measure, origins, owner), triangles


@cache
def template(radial: int, lateral: int, inset: float | None = None) -> Array:
    """Build the product rule of these orders, as rows r, r·t and weight: shape (3, nodes).

    With ``inset``, the outer nodes are fixed that far from the sides.
    """
    (r, r_weights), (t, t_weights) = gauss_jacobi(radial, 1, inset), gauss_jacobi(lateral, 0, inset)
    return np.array(
        [np.repeat(r, lateral), np.outer(r, t).ravel(), np.outer(r_weights, t_weights).ravel()]
    )


def product_rule(mesh: TriangleMesh, radial: Array, lateral: Array) -> Rule:
    """Put a product rule on each triangle, with orders of shape (triangles,). Weights are in sr.

    ``radial`` is the number of nodes from a triangle's first corner to the opposite side, and
    ``lateral`` the number along that side. Returns one rule, with its nodes triangle by triangle.
    """
    counts, width = radial * lateral, int(lateral.max()) + 1
    pairs = radial * width + lateral
    used = np.bincount(pairs) > 0
    templates = [template(*divmod(pair, width)) for pair in np.flatnonzero(used).tolist()]
    offsets = offsets_of(np.array([rule.shape[1] for rule in templates]))
    places = gather(offsets, used.cumsum()[pairs] - 1)[0]
    r, rt, weights = np.concatenate(templates, axis=1).take(places, axis=1)
    apex, first, last = mesh.corners.swapaxes(0, 1)
    triangle = np.repeat(np.arange(len(mesh)), counts)
    flat = (first - apex).take(triangle, axis=1) * r
    flat += (last - first).take(triangle, axis=1) * rt
    flat += apex.take(triangle, axis=1)
    nodes, jacobian = mesh.lift(flat, mesh.owner[triangle] if mesh.planar else 0)
    return Rule(nodes, weights * jacobian * mesh.measure.take(triangle))


def _corners_and_middles(mesh: TriangleMesh, regions: Array, triangles: Array) -> Array:
    """Lift the corners and side midpoints of triangles (regions, n), shape (regions, 3, 6 n)."""
    corners = mesh.corners.take(triangles, axis=2)
    middles = (corners.take(ROTATIONS[1], 1) + corners.take(ROTATIONS[2], 1)) / 2
    points = mesh.lift(np.concatenate([corners, middles], axis=1), regions[:, None])[0]
    return points.transpose(2, 0, 1, 3).reshape(len(regions), 3, -1)


def _relative_sides(mesh: TriangleMesh) -> Array:
    """Measure the share of its region's extent that each side spans, shape (3, triangles)."""
    spans = np.empty((3, len(mesh)))
    for regions, triangles in stacks(mesh.offsets(), TRIANGLES_AT_ONCE):
        runs = list(batches(np.ones(triangles.shape[1]), TRIANGLES_AT_ONCE))
        points = [_corners_and_middles(mesh, regions, triangles[:, run]) for run in runs]
        whitening = Whitening.of(
            np.concatenate([batch[..., :: len(runs)] for batch in points], axis=2)
        )
        ends, paths = [], []
        for whitened in map(whitening, points):
            ends += [whitened.min(axis=2), whitened.max(axis=2)]
            whitened = whitened.reshape(len(regions), 3, 6, -1)
            first, last, middle = (
                whitened.take(ROTATIONS[1], 2),
                whitened.take(ROTATIONS[2], 2),
                whitened[:, :, 3:],
            )
            paths.append(np.abs(middle - first) + np.abs(last - middle))
        # The normal coordinate is quadratic in the others, which the doubled degree already covers.
        extent = np.maximum(np.ptp(ends, axis=0), 1.0) * (1.0, 1.0, 3.0)
        for run, path in zip(runs, paths, strict=True):
            shares = (path / extent[..., None, None]).transpose(1, 2, 0, 3)
            spans[:, triangles[:, run]] = sphere.norm(shares)
    return spans


def _orders(span: Array, angle: Array, tolerance: Array, degree: Array) -> Array:
    """Gauss orders along sides that cover ``span`` of the region and ``angle`` radians.

    An order m errs by M / rho^(2m), where M bounds the integrand on the Bernstein ellipse rho.
    On a small region a polynomial of degree n in space has degree 2n in the plane, so at worst it
    grows like the Chebyshev polynomial T_2n beyond the end of the region.
    """
    # Single precision is ample for a number that is rounded up to a whole one.
    span, angle, tolerance, degree = (
        values.astype(np.float32)
        for values in (span, np.maximum(angle / 2, 1e-12), tolerance, degree)
    )
    half = np.tan(angle)
    minor = np.minimum(ELLIPSES / np.maximum(span, 1e-12), POLE_MARGIN / half)
    # The hyperbolic functions are written out, which takes a third of the time.
    reach = (half * minor) ** 2
    root = np.sqrt(1 - reach)
    arc = reach / (root * (1 + root)) * (2 / angle**2)  # (2 sinh(arctanh(half minor) / 2) / angle)²
    beyond = span * (np.sqrt(1 + arc) - 1)
    growth = degree * np.log(1 + beyond + np.sqrt(beyond * (2 + beyond)))  # arccosh(1 + beyond)
    rho = minor + np.sqrt(1 + minor * minor)
    needed = (growth - 0.5 * np.log(root * root * root * tolerance)) / np.log(rho)
    return np.maximum(np.ceil(needed.min(axis=0)), 1).astype(int)


class GaussBase:
    """A positive rule on a mesh that is exact to rounding for polynomials of this degree.

    It holds only the orders of each triangle, shape (2, triangles), and makes the nodes on demand.
    ``scattered`` says that a region has several parts, which may lie far apart. A mesh of many
    regions may have that and the degree for each.
    """

    def __init__(
        self, mesh: TriangleMesh, degree: int | Array, scattered: Array | bool = False
    ) -> None:
        angles = mesh.sides()
        if angles.max(initial=0) > LONGEST_SIDE:
            mesh = mesh.refined(LONGEST_SIDE).in_order()
            angles = mesh.sides()
        spans, owner = _relative_sides(mesh), mesh.owner
        # The measure of each triangle's whole region, and of its cluster.
        region_measure = mesh.totals(mesh.measure)[owner]
        cluster_measure = region_measure.copy()
        if np.any(scattered):
            clusters, members = by_clusters(mesh, scattered)
            spans[:, members] = _relative_sides(clusters)
            cluster_measure[members] = clusters.totals(clusters.measure)[clusters.owner]
        shortest = spans.argmin(axis=0)
        self.mesh = mesh.starting_at(shortest)
        self.degrees = np.broadcast_to(degree, len(mesh.origins))[owner]
        span = np.array([spans.max(axis=0), spans.min(axis=0)])
        angle = np.array([angles.max(axis=0), angles[shortest, np.arange(len(mesh))]])
        # A triangle with more of the area than its sides suggest lies in a thin, bent or scattered
        # region, where polynomials can vary on the scale of the local width.
        span = np.maximum(span, mesh.measure / cluster_measure / np.maximum(span[0], 1e-12))
        # A triangle as long as this is a spit by itself, and polynomials can swing across it.
        span[:, angle[0] > SPIT_LENGTH * np.sqrt(cluster_measure / 2)] = 1.0
        span, share = np.minimum(span, 1.0), mesh.measure / region_measure
        # Every triangle gets an equal part of the error, however small its area.
        tolerance = TOLERANCE * np.clip(1 / (np.bincount(owner)[owner] * share), 1, 1e8)
        self.orders = np.empty(span.shape, dtype=int)
        for run in batches(np.ones(len(mesh)), TRIANGLES_AT_ONCE):
            self.orders[:, run] = _orders(
                span[:, run], angle[:, run], tolerance[run], self.degrees[run]
            )

    def with_spare_nodes(self, kept: int) -> "GaussBase":
        """Raise the orders in each region that has more than ``kept`` nodes, but not many more.

        A compression needs nodes to choose from. On one or two triangles, some polynomial nearly
        vanishes at all the nodes of the least product rule, and the choice is ill-conditioned.
        """
        counts = self.region_counts
        scarce = (counts > kept) & (counts < SPARE_NODES * kept)
        if not scarce.any():
            return self
        factors = np.where(scarce, np.sqrt(SPARE_NODES * kept / np.maximum(counts, 1)), 1.0)
        raised = copy(self)
        raised.orders = np.ceil(self.orders * factors[self.mesh.owner]).astype(int)
        del raised.counts
        return raised

    @cached_property
    def counts(self) -> Array:
        """The number of nodes in each triangle."""
        return self.orders[0] * self.orders[1]

    @property
    def region_counts(self) -> Array:
        """The number of nodes in each region."""
        return self.mesh.totals(self.counts).astype(int)

    def __len__(self) -> int:
        return int(self.counts.sum())

    def on(self, triangles: Array | slice) -> Rule:
        """Make the rule on some triangles, one after another, with weights in steradians."""
        return product_rule(self.mesh[triangles], *self.orders[:, triangles])

    def batches(self, size: int) -> Iterator[Rule]:
        """Yield the rule in batches of about ``size`` nodes."""
        return map(self.on, batches(self.counts, size))
