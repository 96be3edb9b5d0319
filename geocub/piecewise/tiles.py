"""Tiles, and the partition of unity that blends them into one field.

Tile t has a polynomial pₜ and a weight wₜ that falls smoothly to zero at its rim. The field is

    f = Σ wₜ pₜ / Σ wₜ,    wₜ = (1 - d)⁴ (4d + 1) / rₜ²,

where d runs from 0 at the centre to 1 at the rim, and rₜ is the radius. This is Wendland's
weight. It has two continuous derivatives, and so has f. Dividing by rₜ² lets a small tile, which
holds finer detail, prevail over a large neighbour.

A *tile* is a disc on the sphere. Its polynomial is a sum of *terms*, the Zernike polynomials, with
a set of coefficients for each *slice* of the data, such as a time step.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from geocub.geometry.nearness import point_tree
from geocub.geometry.sphere import chord
from geocub.piecewise.discs import Discs
from geocub.piecewise.zernike import derivative_matrices, evaluate, term_count
from geocub.support.arrays import Array, LonLat, Vectors


def blending_weights(discs: Discs, disc: int, vectors: Vectors) -> Array:
    """The weight of one disc at unit vectors (3, points), before weights are scaled to sum to 1."""
    rim = chord(discs.radii[disc])
    d = np.minimum(np.linalg.norm(vectors - discs.axes[disc, 2, :, None], axis=0) / rim, 1.0)
    return ((1 - d) ** 2 / rim) ** 2 * (4 * d + 1)


def _weight_gradients(discs: Discs, disc: int, vectors: Vectors) -> Vectors:
    """The gradient in space of `blending_weights`, shape (3, points)."""
    rim, offsets = chord(discs.radii[disc]), vectors - discs.axes[disc, 2, :, None]
    d = np.minimum(np.linalg.norm(offsets, axis=0) / rim, 1.0)
    return -20 * (1 - d) ** 3 * offsets / rim**4


@dataclass(frozen=True)
class Tiles:
    """Expansions on discs. Every array has the tiles on its first axis.

    ``radii`` are radians: those of the discs that are blended. ``fit_radii`` are those of the discs
    that the terms are orthonormal on, which are wider where data are sparse. ``coefficients`` has
    shape (tiles, slices, terms). ``counts`` and ``errors`` are each tile's data and its error.
    """

    centres: LonLat
    radii: Array
    fit_radii: Array
    coefficients: Array
    counts: Array
    errors: Array

    def __len__(self) -> int:
        return len(self.radii)

    def __getitem__(self, which: Array) -> "Tiles":
        return Tiles(*(getattr(self, field.name)[which] for field in fields(self)))

    @classmethod
    def join(cls, groups: Sequence["Tiles"]) -> "Tiles":
        """All the tiles of one or more groups."""
        columns = ([getattr(group, field.name) for group in groups] for field in fields(cls))
        return cls(*map(np.concatenate, columns))

    def of_slices(self, positions: Array) -> "Tiles":
        return replace(self, coefficients=self.coefficients[:, positions])

    @cached_property
    def degree(self) -> int:
        return next(n for n in range(100) if term_count(n) == self.coefficients.shape[2])

    @cached_property
    def discs(self) -> Discs:
        return Discs(self.centres, self.radii)

    @cached_property
    def fit_discs(self) -> Discs:
        return Discs(self.centres, self.fit_radii)

    def values(self, vectors: Vectors) -> Array:
        """Evaluate at unit vectors (3, points). Returns (slices, points), NaN off the tiles."""
        sums = np.zeros((self.coefficients.shape[1], vectors.shape[1]))
        totals = np.zeros(vectors.shape[1])
        for tile, points in self.discs.members(point_tree(vectors)):
            within = vectors[:, points]
            weights = blending_weights(self.discs, tile, within)
            xy = self.fit_discs.to_plane(tile, within)
            sums[:, points] += weights * evaluate(self.coefficients[tile], xy, self.degree)
            totals[points] += weights
        return sums / np.where(totals > 0, totals, np.nan)

    def gradients(self, vectors: Vectors) -> Array:
        """The gradient in space at unit vectors (3, points), with shape (3, slices, points).

        Only its part along the sphere has a meaning. It is Σ (wₜ ∇pₜ + (pₜ - f) ∇wₜ) / Σ wₜ.
        """
        blended, totals = self.values(vectors), np.zeros(vectors.shape[1])
        sums = np.zeros((3, *blended.shape))
        for tile, points in self.discs.members(point_tree(vectors)):
            within, coefficients = vectors[:, points], self.coefficients[tile]
            xy, axes = self.fit_discs.to_plane(tile, within), self.fit_discs.axes[tile]
            slopes = evaluate(coefficients @ derivative_matrices(self.degree), xy, self.degree)
            # The chain rule through x = east / ((1 + up) scale), and likewise y.
            across = slopes / self.fit_discs.scales[tile]
            local = np.array([*across, -(slopes * xy[:, None]).sum(axis=0)])
            own_gradient = np.tensordot(axes.T, local / (1 + axes[2] @ within), 1)
            departure = evaluate(coefficients, xy, self.degree) - blended[:, points]
            weights = blending_weights(self.discs, tile, within)
            shifts = _weight_gradients(self.discs, tile, within)[:, None] * departure
            sums[:, :, points] += weights * own_gradient + shifts
            totals[points] += weights
        return sums / np.where(totals > 0, totals, np.nan)
