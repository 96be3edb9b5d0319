"""One feature's data, reduced to the size of the basis however many they are.

With A the weighted terms at the data and y the weighted values, the QR factorisation A = Q R gives
|A c - y|² = |R c - Qᵀy|² + a constant. R and Qᵀy are updated batch by batch, so A is never held. A
raster may bring tens of millions of cells, of which only the samples and their sites are kept.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.spatial import KDTree

from geocub.fitting.orthonormal import POINTS_AT_ONCE, Orthonormal
from geocub.geometry import sphere
from geocub.samples.pooling import cubes_of
from geocub.samples.table import Samples
from geocub.support.arrays import Array, Vectors, has_values


@dataclass(frozen=True)
class DataBatch:
    """``terms`` (data, terms) and ``values`` (data, slices), with each datum's weight and site."""

    terms: Array
    weights: Array
    site: Array
    values: Array
    # Whether each datum lies in the region itself, and not in the fitted margin round it.
    inside: Array


@dataclass(frozen=True)
class Design:
    """The data reduced to what a fit needs, whatever their number.

    ``factor`` and ``projected`` are R and Qᵀy from the QR factorisation of the weighted terms at
    all data, and ``outside`` is the squared residual that no polynomial removes. The ``site``
    arrays hold the weighted means of the terms and of the data at each site: a small cube of space
    whose data are left out together. ``site_inside`` is the weight that lies in the feature itself.
    """

    factor: Array  # (terms, terms)
    projected: Array  # (terms, slices)
    outside: Array  # (slices,)
    site_terms: Array  # (sites, terms)
    site_values: Array  # (sites, slices)
    site_weights: Array  # (sites,)
    site_inside: Array  # (sites,)

    @classmethod
    def of(
        cls, batches: Iterable[DataBatch], site_weights: Array, count: int, slices: int
    ) -> "Design":
        """Fold the data in batch by batch, for ``count`` terms. All weights together sum to one.

        ``site_weights``, shape (sites,), is the total weight of the data at each site.
        """
        site_terms, site_values = (np.zeros((len(site_weights), size)) for size in (count, slices))
        factor, projected = np.zeros((count, count)), np.zeros((count, slices))
        outside, site_inside = np.zeros(slices), np.zeros(len(site_weights))
        for batch in batches:
            touched, site = np.unique(batch.site, return_inverse=True)
            shares, roots = (
                batch.weights / site_weights[batch.site],
                np.sqrt(batch.weights[:, None]),
            )
            means = sparse.csc_array((shares, site, np.arange(len(site) + 1)))
            site_terms[touched] += means @ batch.terms
            site_values[touched] += means @ batch.values
            site_inside[touched] += np.bincount(site, batch.weights * batch.inside)
            factor, reflectors, blocks, _ = linalg.lapack.dtpqrt(
                0, min(32, count), factor, batch.terms * roots
            )
            projected, rest, _ = linalg.lapack.dtpmqrt(
                0, reflectors, blocks, projected, batch.values * roots, trans="T"
            )
            outside += (rest * rest).sum(axis=0)
        return cls(factor, projected, outside, site_terms, site_values, site_weights, site_inside)

    def up_to(self, count: int) -> "Design":
        """The design for the first ``count`` terms."""
        outside = self.outside + (self.projected[count:] ** 2).sum(axis=0)
        return Design(
            self.factor[:count, :count],
            self.projected[:count],
            outside,
            self.site_terms[:, :count],
            self.site_values,
            self.site_weights,
            self.site_inside,
        )

    def mse(self, coefficients: Array) -> Array:
        """The weighted mean squared residual of coefficients with shape (terms, slices)."""
        return self.outside + ((self.factor @ coefficients - self.projected) ** 2).sum(axis=0)


# Data that are searched or sorted at once, in about 25 MB.
SEARCHED_AT_ONCE = 250_000


def _batches(mask: Array, size: int) -> Iterator[Array]:
    """Yield the positions at which a mask is set, among each ``size`` of its entries."""
    for start in range(0, len(mask), size):
        if len(positions := start + np.flatnonzero(mask[start : start + size])):
            yield positions


@dataclass(frozen=True)
class Observations:
    """Samples in the local frame at ``origin``. Methods take a mask ``rows`` with shape (data,).

    ``site`` numbers the site of each datum.
    """

    samples: Samples
    origin: Array
    site: Array

    @classmethod
    def of(cls, samples: Samples, origin: Array, site_size: float) -> "Observations":
        """Group the data into sites that are ``site_size`` radians wide."""
        data = cls(samples, origin, np.empty(len(samples), dtype=np.int32))
        # Each batch numbers its own sites, and one datum of each then finds the common numbers.
        examples, count = [np.empty((3, 0))], 0
        for batch in _batches(np.ones(len(samples), dtype=bool), SEARCHED_AT_ONCE):
            nodes = data.nodes(batch)
            _, first, site = np.unique(
                cubes_of(nodes, site_size), return_index=True, return_inverse=True
            )
            data.site[batch], count = count + site, count + len(first)
            examples.append(nodes[:, first])
        data.site[:] = cubes_of(np.hstack(examples), site_size).astype(np.int32)[data.site]
        return data

    @cached_property
    def used(self) -> Array:
        """Which data count in any slice, with shape (data,)."""
        return has_values(self.samples.values)

    def nodes(self, positions: Array) -> Vectors:
        """Return the local unit vectors of these data, with shape (3, positions)."""
        lon, lat = self.samples.lonlat[positions].T
        return sphere.to_local(lon, lat, self.origin)

    def sites(self, rows: Array) -> Vectors:
        """Return the first of these data in each site that has any, as local unit vectors."""
        first = np.full(self.site.max(initial=0) + 1, len(rows))
        for batch in _batches(rows, SEARCHED_AT_ONCE):
            np.minimum.at(first, self.site[batch], batch)
        return self.nodes(first[first < len(rows)])

    def furthest(self, rows: Array, places: Vectors, count: int) -> tuple[Vectors, Array]:
        """Find up to ``count`` data that are furthest from their nearest of ``places`` (3, places).

        ``rows`` is a boolean mask of the data to search. Returns their unit vectors in the local
        frame, shape (3, found), and their distances as chords of the unit sphere, in no order.
        """
        tree, nodes, distances = KDTree(places.T), np.empty((3, 0)), np.empty(0)
        for batch in _batches(rows, SEARCHED_AT_ONCE):
            nodes = np.hstack([nodes, more := self.nodes(batch)])
            distances = np.append(distances, tree.query(more.T)[0])
            kept = np.argpartition(-distances, min(count, len(distances)) - 1)[:count]
            nodes, distances = nodes[:, kept], distances[kept]
        return nodes, distances

    def design(self, terms: Orthonormal, rows: Array, slices: Array) -> Design:
        """Reduce these data, in these slices, to a least squares problem of the terms' size."""
        weights, totals = self.samples.weights_at(slices[0]), np.zeros(self.site.max() + 1)
        for batch in _batches(rows, SEARCHED_AT_ONCE):
            np.add.at(totals, self.site[batch], weights[batch])
        number, total = np.cumsum(totals > 0) - 1, totals.sum()
        inside = next(iter(self.samples.inside.values()), None)
        batches = (
            DataBatch(
                terms(self.nodes(batch)).T,
                weights[batch] / total,
                number[self.site[batch]],
                self.samples.values[batch[:, None], slices],
                np.ones(len(batch), bool) if inside is None else inside[batch],
            )
            for batch in _batches(rows, POINTS_AT_ONCE)
        )
        return Design.of(batches, totals[totals > 0] / total, len(terms.triangle), len(slices))

    def mse(self, terms: Orthonormal, coefficients: Array) -> Array:
        """Return each slice's weighted mean squared residual; NaN for one with no data.

        ``coefficients``, shape (slices, terms), are those of the fit in the basis ``terms``.
        """
        squares, totals = np.zeros((2, len(coefficients)))
        for batch in _batches(self.used, POINTS_AT_ONCE):
            residuals = (
                terms.combine(coefficients, self.nodes(batch)).T - self.samples.values[batch]
            )
            weights = np.where(np.isnan(self.samples.values[batch]), 0, self.samples.weights[batch])
            squares += (weights * np.where(weights > 0, residuals, 0) ** 2).sum(axis=0)
            totals += weights.sum(axis=0)
        return squares / np.where(totals > 0, totals, np.nan)
