"""A local factor on the variogram, where a field is rougher in some places than in others.

Let z be a leave-one-out residual over its standard error. If one variogram held everywhere, z²
would average 1 in every part of the network. A site's factor is (Σ w z² + m z̄²) / (Σ w + m), over
its neighbours with weights w that fall with distance. The number of neighbours and the strength m
are those that best foretell each site's own z². If none clearly beats a constant, there is no
factor. It scales the errors, and leaves the kriging weights as they are. z̄² is the mean of z².

A series has two such factors: one that lasts, as in mountains, and one for each step, as under a
shower.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from geocub.kriging.networks import Blend
from geocub.support.arrays import Array, Vectors

# The numbers of neighbours and the strengths m that are tried.
NEIGHBOURS, STRENGTHS = (12, 24, 48), (0.05, 0.25, 1.0, 4.0)
# With fewer places than this there is no factor.
FEWEST = 30
# The deviance that a factor must gain. A field that is alike everywhere seldom gains any.
COST = 6.0
# However many steps there are, they weigh as much as this many independent ones.
MOST_STEPS = 4
# The search looks at no more places and steps than about these.
SEARCHED_PLACES, SEARCHED_STEPS = 5000, 100


def _matrix(nearest: Array, weights: Array, columns: int) -> Any:
    """Make a sparse matrix from each row's columns and weights, both of shape (rows, count)."""
    starts = np.arange(len(nearest) + 1) * nearest.shape[1]
    return sparse.csr_array((weights.ravel(), nearest.ravel(), starts), (len(nearest), columns))


def _biweights(distances: Array, count: int) -> Array:
    """Weigh the nearest ``count`` neighbours by Tukey's biweight, which ends at the next."""
    return (1 - (distances[:, :count] / distances[:, count, None].clip(1e-300)) ** 2) ** 2


def _smoothed(squares: Array, evidence: Array, distances: Array, nearest: Array) -> Array | None:
    """Smooth z² (places, steps), of which each has some ``evidence``. None if it is all alike.

    ``evidence`` is a weight of the same shape. ``distances`` and ``nearest`` (places, neighbours)
    list each place's neighbours, starting with itself. Returns factors (places, steps).
    """
    overall = float(np.average(squares, weights=evidence))
    rows = slice(None, None, 1 + len(squares) // SEARCHED_PLACES)
    steps = slice(None, None, 1 + squares.shape[1] // SEARCHED_STEPS)
    if not (squares * evidence)[rows, steps].any():
        return None

    def sums(weights: Array, rows: slice, steps: slice) -> tuple[Array, Array]:
        kernel = _matrix(nearest[rows, : weights.shape[1]], weights, len(squares))
        return kernel @ (squares * evidence)[:, steps], kernel @ evidence[:, steps]

    def deviance(factors: Array | float) -> tuple[float, float]:
        """Score factors at their best common scale, and return that scale too."""
        weights = evidence[rows, steps]
        scale = float(np.average(squares[rows, steps] / factors, weights=weights))
        total = float((weights * np.log(scale * factors)).sum())
        return total * min(MOST_STEPS / weights.shape[1], 1), scale

    trials = []
    for count in (count for count in NEIGHBOURS if count < nearest.shape[1]):
        weights = _biweights(distances[rows], count)
        # A site shares its residual with its nearest neighbour, so neither may foretell it.
        weights[:, :2] = 0.0
        totals, masses = sums(weights, rows, steps)
        for m in STRENGTHS:
            trials.append((*deviance((totals + m * overall) / (masses + m)), count, m))
    least, scale, count, m = min(trials)
    if least > deviance(overall)[0] - COST:
        return None
    totals, masses = sums(_biweights(distances, count), slice(None), slice(None))
    return scale * (totals + m * overall) / (masses + m)


def local_factors(points: Vectors, scores: Array) -> Array | None:
    """Estimate the factors from z, which has the shape (places, steps) and is NaN at gaps.

    Returns (places, steps or 1), NaN at places with no z; or None if the field is alike everywhere.
    """
    counts = np.isfinite(scores).sum(axis=1, keepdims=True)
    if len(scored := np.flatnonzero(counts)) < FEWEST:
        return None
    squares, counts = np.nan_to_num(scores[scored] ** 2), counts[scored]
    tree, most = KDTree(points[:, scored].T), min(max(NEIGHBOURS) + 1, len(scored))
    neighbours = [np.asarray(table) for table in tree.query(tree.data, most)]
    means = squares.sum(axis=1, keepdims=True) / counts
    factors = _smoothed(means, np.minimum(counts, MOST_STEPS), *neighbours)
    if scores.shape[1] > 1:
        lasting = 1.0 if factors is None else factors
        passing = _smoothed(squares / lasting, 1.0 * np.isfinite(scores[scored]), *neighbours)
        factors = factors if passing is None else lasting * passing
    if factors is None:
        return None
    at_all_places = np.full((len(scores), factors.shape[1]), np.nan)
    at_all_places[scored] = factors
    return at_all_places


@dataclass(frozen=True)
class Roughness:
    """The factor as a continuous function: a blend of its values (sites, steps or 1)."""

    blend: Blend
    factors: Array

    @classmethod
    def of(cls, points: Vectors, factors: Array) -> "Roughness":
        """Blend the ``factors`` among the sites (3, sites) where they are not NaN."""
        known = np.isfinite(factors).all(axis=1)
        return cls(Blend(points[:, known].T), factors[known])

    def _weights(self, points: Vectors) -> Any:
        return _matrix(*self.blend.weights(points), len(self.factors))

    def at(self, points: Vectors) -> Array:
        """Evaluate the factor on variances at points (3, points): (steps or 1, points)."""
        return (self._weights(points) @ self.factors).T

    def slopes(self, points: Vectors, directions: Array) -> Array:
        """Differentiate it along unit tangents (directions, 3, points), per radian.

        Returns the shape (directions, steps or 1, points).
        """
        nearest, slopes = self.blend.weights(points)[0], self.blend.slopes(points, directions)
        return np.array([(_matrix(nearest, s, len(self.factors)) @ self.factors).T for s in slopes])

    def over(self, points: Vectors, weights: Array) -> Array:
        """Average it over a region's nodes. The error of a mean arises where sites are sparse.

        ``points`` (3, nodes) have the ``weights`` (nodes,), each of which is multiplied by the
        blend's squared reach there. Returns the shape (steps or 1,).
        """
        nearest, shares = self.blend.weights(points)
        weights = weights * self.blend.reach(points) ** 2
        sites, position = np.unique(nearest, return_inverse=True)
        by_site = np.bincount(position.ravel(), (shares * weights[:, None]).ravel())
        return by_site @ self.factors[sites] / weights.sum()
