"""The equations of universal kriging for one set of stations.

Everything follows from the precision P. Kriging without the stations m is the same as kriging with
their own predictions in place of data, and adds λₘᵀ Pₘₘ⁻¹ λₘ to the variance of an estimate with
the weights λ (Dubrule, 1983). So one factorisation serves steps with different gaps.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from geocub.kriging.covariance import is_determined
from geocub.support.arrays import Array, patterns


def _lower(matrix: Array) -> Array:
    """Compute the lower Cholesky factor of a symmetric matrix, which may be overwritten."""
    return linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)


def _solved(lower: Array, right: Array, transposed: bool = False) -> Array:
    """Solve L x = ``right``, or Lᵀx = ``right`` if ``transposed``, for a lower triangular L."""
    if not right.size:
        return right.copy()
    return linalg.solve_triangular(
        lower, right, lower=True, trans="T" if transposed else "N", check_finite=False
    )


@dataclass(frozen=True)
class MissingStations:
    """The numbers m of the stations that have no data at a step, and the Cholesky factor of Pₘₘ."""

    missing: Array
    factor: Array

    def whitened(self, columns: Array) -> Array:
        """Divide the rows m of ``columns`` (stations, any) by the factor."""
        return _solved(self.factor, columns[self.missing])

    def solved(self, columns: Array) -> Array:
        """Multiply the rows m of ``columns`` (stations, any) by Pₘₘ⁻¹."""
        return _solved(self.factor, self.whitened(columns), transposed=True)

    def inverse(self) -> Array:
        """Compute Pₘₘ⁻¹."""
        half = _solved(self.factor, np.eye(len(self.missing)))
        return half.T @ half

    def added_variance(self, weights: Array) -> Array:
        """Compute what the loss adds to the variance of estimates with these columns of weights."""
        return (self.whitened(weights) ** 2).sum(axis=0)


class KrigingSystem:
    """The factorised equations, for a sill of one.

    ``correlations`` (stations, stations) is overwritten. ``noise`` is a variance for each station,
    and ``terms`` (stations, terms) is F.
    """

    def __init__(self, correlations: Array, noise: Array, terms: Array) -> None:
        correlations.flat[:: len(noise) + 1] += noise
        self.terms, self.lower = terms, _lower(correlations)
        self.basis, upper = np.linalg.qr(_solved(self.lower, terms))
        self.triangle = upper.T

    @property
    def log_determinant(self) -> float:
        """log |K| + log |FᵀK⁻¹F|, as the restricted likelihood has them."""
        diagonals = np.append(self.lower.diagonal(), self.triangle.diagonal())
        return float(2 * np.log(np.abs(diagonals)).sum())

    @cached_property
    def precision(self) -> Array:
        """P, with shape (stations, stations)."""
        half = linalg.lapack.dpotri(self.lower, lower=True)[0]
        trend = _solved(self.lower, self.basis, transposed=True)
        whole = half + half.T
        whole.flat[:: len(whole) + 1] = half.diagonal()
        whole -= trend @ trend.T
        return whole

    def fit(self, values: Array) -> tuple[Array, Array, Array]:
        """Solve for each column y of ``values`` (stations, steps).

        Returns the dual weights P y (stations, steps), the trend's coefficients (terms, steps),
        and yᵀP y (steps,). The field is the correlations times the duals, plus the trend.
        """
        white = _solved(self.lower, values)
        parts = self.basis.T @ white
        white -= self.basis @ parts
        duals = _solved(self.lower, white, transposed=True)
        return duals, _solved(self.triangle, parts, transposed=True), (white * white).sum(axis=0)

    def estimate(self, correlations: Array, terms: Array, weigh: bool) -> tuple[Array, Array]:
        """Krige targets with ``correlations`` (stations, targets) and ``terms`` (targets, terms).

        Returns what the data take from each target's variance, and if ``weigh``, the kriging
        weights with shape (stations, targets).
        """
        white = _solved(self.lower, correlations)
        lacking = _solved(self.triangle, terms.T) - self.basis.T @ white
        explained = (white * white).sum(axis=0) - (lacking * lacking).sum(axis=0)
        if not weigh:
            return explained, white[:0]
        return explained, _solved(self.lower, white + self.basis @ lacking, transposed=True)

    def without(self, valid: Array) -> MissingStations | None:
        """Leave out the stations that a mask lacks. None if the rest cannot fix the trend."""
        missing = np.flatnonzero(~valid)
        if not len(missing):
            return MissingStations(missing, np.empty((0, 0)))
        if not is_determined(self.terms[valid]):
            return None
        try:
            return MissingStations(missing, _lower(self.precision[np.ix_(missing, missing)]))
        except linalg.LinAlgError:
            return None

    def missing_patterns(self, valid: Array) -> Iterator[tuple[MissingStations, Array]]:
        """Yield each pattern of ``valid`` (stations, steps) that has an answer, with its steps."""
        for present, steps in patterns(valid):
            if (gap := self.without(present)) is not None:
                yield gap, steps

    def reweighted(self, weights: Array, gap: MissingStations) -> Array:
        """Hand the missing stations' ``weights`` (stations, targets) on to the others."""
        if not len(gap.missing):
            return weights
        weights = weights - self.precision[gap.missing].T @ gap.solved(weights)
        weights[gap.missing] = 0.0
        return weights
