"""Tiles, and the partition of unity that blends them into one field.

Tile t has a polynomial pₜ and a weight wₜ that falls smoothly to zero at its rim. The field is

    f = Σ wₜ pₜ / Σ wₜ,    wₜ = (1 - d)⁴ (4d + 1) / rₜ²,

where d runs from 0 at the centre to 1 at the rim, and rₜ is the radius. This is Wendland's
weight. It has two continuous derivatives, and so has f. Dividing by rₜ² lets a small tile, which
holds finer detail, prevail over a large neighbour.

The variance of f is the same blend of each tile's own variance plus its (pₜ - f)².
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from geocub.geometry.nearness import point_tree
from geocub.geometry.sphere import chord
from geocub.piecewise.barriers import Barred
from geocub.piecewise.discs import Discs
from geocub.piecewise.zernike import (
    degree_of,
    derivative_matrices,
    evaluate_each,
)
from geocub.support.arrays import Array, LonLat, Vectors, batches, expand, offsets_of

# Points that are evaluated with one copy of a tile's coefficients, and values in a batch of those.
LONGEST_RUN, VALUES_AT_ONCE = 256, 16_000


def blending_weights(discs: Discs, disc: int | Array, vectors: Vectors) -> Array:
    """The weight of a disc at unit vectors (3, ...), before weights are scaled to sum to 1.

    ``disc`` is one number, or an array of them that broadcasts with the points.
    """
    rim, centre = chord(discs.radii[disc]), discs.axes[disc, 2]
    squares = sum((vectors[axis] - centre[..., axis]) ** 2 for axis in range(3))
    d = np.minimum(np.sqrt(squares) / rim, 1.0)
    return ((1 - d) ** 2 / rim) ** 2 * (4 * d + 1)


class _Runs(NamedTuple):
    """Runs of equally many points that each lie in one ``tile`` (runs,), padded with no weight.

    ``points`` and ``weights`` have shape (runs, length). ``vectors`` and ``xy`` add a first axis.
    """

    tile: Array
    points: Array
    weights: Array
    vectors: Vectors
    xy: Array

    def add_to(self, sums: Array, terms: Array) -> None:
        """Add ``terms`` (runs, slices, length) to ``sums`` (slices, points)."""
        places = self.points[:, None] + sums.shape[1] * np.arange(len(sums))[:, None]
        np.add.at(sums.reshape(-1), places.ravel(), terms.ravel())


@dataclass(frozen=True)
class Tiles:
    """Expansions on discs. Every array has the tiles on its first axis.

    ``radii`` are radians: those of the discs that are blended. ``fit_radii`` are those of the discs
    that the terms are orthonormal on, which are wider where data are sparse. ``coefficients`` has
    shape (tiles, slices, terms). ``counts`` and ``errors`` are each tile's data and its error.

    ``log_variances`` expands the logarithm of the variance as ``coefficients`` do the field, and
    ``noise`` (tiles, slices) is the variance of a usual reading. Without errors, the first has no
    terms and the second is NaN. ``barred``, which is last, is set once a mosaic is whole.
    """

    centres: LonLat
    radii: Array
    fit_radii: Array
    coefficients: Array
    counts: Array
    errors: Array
    log_variances: Array
    noise: Array
    barred: Barred | None = None

    @classmethod
    def without_errors(cls, *arrays: Array) -> "Tiles":
        """Make tiles of their first six arrays."""
        centres, radii, fit_radii, coefficients, counts, errors = arrays
        unknown = coefficients[..., :0], np.full(coefficients.shape[:2], np.nan)
        return cls(centres, radii, fit_radii, coefficients, counts, errors, *unknown)

    def __len__(self) -> int:
        return len(self.radii)

    def __getitem__(self, which: Array) -> "Tiles":
        return Tiles(*(getattr(self, field.name)[which] for field in fields(self)[:-1]))

    @classmethod
    def join(cls, groups: Sequence["Tiles"]) -> "Tiles":
        """All the tiles of one or more groups."""
        columns = ([getattr(group, field.name) for group in groups] for field in fields(cls)[:-1])
        arrays: list[Any] = list(map(np.concatenate, columns))
        return cls(*arrays)

    def of_slices(self, positions: Array) -> "Tiles":
        names = "coefficients", "log_variances", "noise"
        return replace(self, **{name: getattr(self, name)[:, positions] for name in names})

    @cached_property
    def degree(self) -> int:
        return degree_of(self.coefficients.shape[2])

    @cached_property
    def discs(self) -> Discs:
        return Discs(self.centres, self.radii)

    @cached_property
    def fit_discs(self) -> Discs:
        return Discs(self.centres, self.fit_radii)

    def _runs(self, vectors: Vectors) -> Iterator[_Runs]:
        """Pair the tiles with the points that they cover, in batches that stay in the cache."""
        tree = point_tree(vectors)
        if barred := self.barred:
            holders = barred.holders(self.discs, tree)
        for tiles, counts, members in self.discs.member_lists(tree):
            length = int(np.clip(np.median(counts) // 2, 4, LONGEST_RUN))
            owner, run = expand(-(-counts // length))
            sizes = np.full(len(run), (length + 16) * (1 + self.coefficients.shape[1]))
            for part in batches(sizes, VALUES_AT_ONCE):
                tile, own = tiles[owner[part]], counts[owner[part], None]
                place = length * run[part, None] + np.arange(length)
                points = members[offsets_of(counts)[owner[part], None] + np.minimum(place, own - 1)]
                within = vectors.take(points, axis=1)
                weights = blending_weights(self.discs, tile[:, None], within) * (place < own)
                if barred:
                    weights *= barred.allows(tile[:, None], holders[points])
                yield _Runs(tile, points, weights, within, self.fit_discs.to_planes(tile, within))

    def _blend(self, vectors: Vectors) -> tuple[Array, Array]:
        """Return the field (slices, points) and the sum of the weights, both NaN off the tiles."""
        count = vectors.shape[1]
        sums, totals = np.zeros((self.coefficients.shape[1], count)), np.zeros((1, count))
        for runs in self._runs(vectors):
            values = evaluate_each(self.coefficients, runs.tile, runs.xy)
            runs.add_to(sums, runs.weights[:, None] * values)
            runs.add_to(totals, runs.weights)
        totals[totals == 0] = np.nan
        return sums / totals, totals

    def values(self, vectors: Vectors, error: bool = False) -> Array:
        """Evaluate at unit vectors (3, points). Returns (1, slices, points), NaN off the tiles.

        With ``error``, the field is followed by its variance and by that of a reading's noise.
        """
        blended, totals = self._blend(vectors)
        if not error:
            return blended[None]
        errors, spread, noise = np.zeros((3, *blended.shape))
        gentle_totals = np.zeros(totals.shape)
        for runs in self._runs(vectors):
            # Each tile finds its own roughness, so gentler weights keep its outline off the map.
            weights, radii = runs.weights[:, None], self.radii[runs.tile, None]
            gentle = np.cbrt(runs.weights * radii**2) / radii**2
            own = np.exp(evaluate_each(self.log_variances, runs.tile, runs.xy) / 2)
            runs.add_to(errors, gentle[:, None] * own)
            runs.add_to(gentle_totals, gentle)
            runs.add_to(spread, weights * self._departures(runs, blended) ** 2)
            runs.add_to(noise, weights * self.noise[runs.tile, :, None])
        variances = (errors / gentle_totals.clip(1e-300)) ** 2 + spread / totals
        return np.array([blended, variances, noise / totals])

    def _departures(self, runs: _Runs, blended: Array) -> Array:
        """Each tile's own values less the blend, with shape (runs, slices, length)."""
        own = evaluate_each(self.coefficients, runs.tile, runs.xy)
        return own - np.nan_to_num(blended[:, runs.points]).swapaxes(0, 1)

    def gradients(self, vectors: Vectors) -> Array:
        """The gradient in space at unit vectors (3, points), with shape (3, slices, points).

        Only its part along the sphere has a meaning. It is Σ (wₜ ∇pₜ + (pₜ - f) ∇wₜ) / Σ wₜ.
        """
        blended, totals = self._blend(vectors)
        sums = np.zeros((3, *blended.shape))
        for runs in self._runs(vectors):
            axes, each = self.discs.axes[runs.tile], np.arange(len(runs.tile))
            derivatives = self.coefficients[runs.tile] @ derivative_matrices(self.degree)[:, None]
            slopes = np.array([evaluate_each(one, each, runs.xy) for one in derivatives])
            # The chain rule through x = east / ((1 + up) scale), and likewise y.
            across = slopes / self.fit_discs.scales[runs.tile, None, None]
            local = np.array([*across, -(slopes * runs.xy[:, :, None]).sum(axis=0)])
            offsets = runs.vectors - axes[:, 2].T[..., None]
            squares, rim = (offsets**2).sum(axis=0), chord(self.radii[runs.tile, None])
            of_field = np.einsum("rag,arsp->grsp", axes, local / (2 - squares / 2)[:, None])
            d = np.minimum(np.sqrt(squares) / rim, 1.0)
            of_weight = -20 * (1 - d) ** 3 * offsets / rim**4 * (runs.weights > 0)
            shifts = of_weight[:, :, None] * self._departures(runs, blended)
            for total, terms in zip(sums, runs.weights[:, None] * of_field + shifts, strict=True):
                runs.add_to(total, terms)
        return sums / totals
