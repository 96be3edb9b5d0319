"""Least squares with a penalty on bending, whose weight is chosen by cross-validation.

The coefficients c minimise the weighted mean of the squared residuals plus λ |R c|², where λ is the
*smoothing* and |R c|² the bending energy. The constant term is not penalised.

One singular value decomposition turns the problem into independent modes, each of bending energy 1
and of size s at the sites. A smoothing keeps the share s² / (s² + λ) of each mode's part of the
data and misses the rest, so all smoothings are tried at little cost. With H the hat matrix, a site
that is left out is missed by its residual over 1 - Hᵢᵢ.
"""

from dataclasses import dataclass
from math import isqrt

import numpy as np
from scipy import linalg

from geocub.cubature.basis import term_count
from geocub.fitting.observations import Design
from geocub.support.arrays import Array

# Smoothings tried for each factor of ten.
PER_DECADE = 3
# Directions weaker than this share of the strongest are not determined by the data.
RANK = 1e-13
# Cross-validation sees only the sites. This share of any further noise variance that the fit has
# over the region counts too, which keeps it from swinging wildly where there are no data.
BETWEEN_SITES = 0.05


def block_errors(
    folds: Array, left: Array, missed: Array, parts: Array, rest: Array, emphasis: Array
) -> Array:
    """Sum the squared errors of predicting each fold from the others: (smoothings, slices).

    The weighted data are ``rest + left @ parts``, with orthonormal columns in ``left``. A fit
    misses the shares ``missed`` (smoothings, columns) of the parts. With H its hat matrix and r its
    residuals, a fold B is missed by (I - H_BB)⁻¹ r_B. Each site's square counts ``emphasis`` times.
    """
    errors = np.zeros((len(missed), parts.shape[1]))
    for scored, left_out in folds:
        # In this basis, I - H_BB of a fit with no smoothing is diagonal.
        basis, sizes, rows = np.linalg.svd(left[left_out], full_matrices=False)
        rows, within = rows * sizes[:, None], basis.T @ rest[left_out]
        beyond, basis = (rest[left_out] - basis @ within)[scored[left_out]], basis[scored[left_out]]
        freedom = np.diag(np.maximum(1 - sizes**2, 1e-15))
        for error, shares in zip(errors, missed, strict=True):
            lost = rows * shares
            inner = np.linalg.solve(freedom + lost @ rows.T, within + lost @ parts)
            error += emphasis[scored] @ (beyond + basis @ inner) ** 2
    return errors


def standard_form(rows: Array, bending: Array) -> tuple[Array, Array, Array]:
    """Find U, s and X with rows @ X = U s, where the columns of X are modes of bending energy 1.

    ``rows`` has shape (data, terms), and the energy of coefficients c is |bending @ c|². Returns
    U (data, modes) with orthonormal columns, the falling sizes s (modes,), and X (terms, modes).
    """
    scaled = linalg.solve_triangular(bending, rows.T, trans="T", check_finite=False).T
    left, sizes, right = linalg.svd(
        scaled, full_matrices=False, check_finite=False, lapack_driver="gesdd"
    )
    rank = int((sizes > RANK * sizes.max(initial=0)).sum())
    modes = linalg.solve_triangular(bending, right[:rank].T, check_finite=False)
    return left[:, :rank], sizes[:rank], modes


def _smoothings_to_try(sizes: Array, smoothing: float | None) -> Array:
    """The user's smoothing, or a range from a constant fit down to none that matters."""
    if smoothing is not None:
        return np.array([max(smoothing, 1e-6 * sizes.min(initial=1) ** 2)])
    low, high = 2 * np.log10(sizes[[-1, 0]]) if len(sizes) else (0.0, 0.0)
    return np.append(np.inf, 10 ** np.arange(high + 2, low - 2.5, -1 / PER_DECADE))


class _Trials:
    """The fits of a design's sites at every smoothing tried. Scores are (smoothings, slices)."""

    def __init__(self, design: Design, bending: Array, smoothing: float | None) -> None:
        self.design, weights = design, design.site_weights
        self.roots = np.sqrt(weights)[:, None]
        # The constant is not penalised, so it is fitted first by removing the means.
        rows = (design.site_terms - weights @ design.site_terms)[:, 1:] * self.roots
        values = (design.site_values - weights @ design.site_values) * self.roots
        self.left, self.sizes, self.modes = standard_form(rows, bending)
        self.smoothings = _smoothings_to_try(self.sizes, smoothing)
        # The share of each mode that each smoothing misses, shape (smoothings, modes).
        self.missed = 1 / (1 + self.sizes**2 / self.smoothings[:, None])
        # The data's part in each mode, and what no mode holds.
        self.parts = self.left.T @ values
        self.rest = values - self.left @ self.parts
        # 1 - Hᵢᵢ with no smoothing.
        self.least_freedom = np.maximum(1 - weights - (self.left**2).sum(axis=1), 0)
        if len(self.sizes) == len(weights) - 1:  # The terms interpolate, so these are rounding.
            self.rest, self.least_freedom = 0 * self.rest, 0 * self.least_freedom

    def held_out_mse(self, folds: Array | None, emphasis: Array) -> Array:
        """The error of sites left out singly or in ``folds``, each weighted by its ``emphasis``."""
        if folds is not None:
            # The constant is one more mode, which no smoothing misses and the centred data lack.
            missed, parts = (
                np.pad(self.missed, ((0, 0), (0, 1))),
                np.pad(self.parts, ((0, 1), (0, 0))),
            )
            left = np.hstack([self.left, self.roots])
            return block_errors(folds, left, missed, parts, self.rest, emphasis)
        freedoms = np.maximum(self.least_freedom + self.missed @ (self.left**2).T, 1e-100)
        return np.array(
            [
                (emphasis * freedom**-2)
                @ (self.rest + self.left @ (missed[:, None] * self.parts)) ** 2
                for missed, freedom in zip(self.missed, freedoms, strict=True)
            ]
        )

    def likelihood_score(self) -> Array:
        """The marginal likelihood (Wahba, 1985) on the scale of a squared error: less is better."""
        misfit = (self.rest * self.rest).sum(axis=0) + self.missed @ self.parts**2
        return np.asarray(
            misfit * np.exp(-np.log(self.missed).sum(axis=1) / (len(self.roots) - 1))[:, None]
        )

    def excess_variance(self) -> Array:
        """The fit's noise variance over the region less that at the sites, shape (smoothings,).

        Its unit is the noise variance of a typical site.
        """
        weights, constant = self.design.site_weights, self.design.site_terms[0, 0]
        kept = 1 / (1 + self.smoothings[:, None] / self.sizes**2)
        over_region = (kept / self.sizes) ** 2 @ (self.modes**2).sum(axis=0) * constant**2
        over_region *= np.median(weights) * len(weights)
        return np.asarray(np.maximum(over_region - (kept**2).sum(axis=1), 0) / len(weights))


def cross_validate(
    design: Design, bending: Array, smoothing: float | None, folds: Array | None
) -> tuple[Array, Array, Array]:
    """Choose each slice's smoothing, unless one is given.

    Returns it, its mean squared error at the sites in the feature when they are left out, and the
    score that it minimised. Each has shape (slices,).

    ``bending`` is the upper triangular factor of the penalty, shape (terms - 1, terms - 1), without
    the constant term. ``folds`` is None to leave sites out singly. For clustered sites it holds
    masks (folds, 2, sites) from `folds_of`: the sites to score, and all to leave out with them.
    """
    weights, slices = design.site_weights, design.site_values.shape[1]
    if len(weights) < 2:
        unknown = np.full(slices, np.nan)
        return np.full(slices, np.inf if smoothing is None else smoothing), unknown, unknown.copy()
    trials, evenly = _Trials(design, bending, smoothing), np.ones(len(weights))
    errors = trials.held_out_mse(None, evenly)
    # The likelihood varies less from one set of stations to the next than the error does, and the
    # geometric mean of the two predicts better than either.
    scores = np.sqrt(errors * trials.likelihood_score())
    scores *= 1 + BETWEEN_SITES * trials.excess_variance()[:, None]
    if folds is not None:
        # Errors that neighbours share can only call for more smoothing.
        errors, least = trials.held_out_mse(folds, evenly), trials.smoothings[scores.argmin(axis=0)]
        scores = np.where(trials.smoothings[:, None] < least, np.inf, errors)
    if not np.allclose(design.site_inside, weights, atol=0):
        inside = design.site_inside / (design.site_inside.sum() or np.nan)
        errors = trials.held_out_mse(folds, inside / weights)
    best, each = scores.argmin(axis=0), np.arange(slices)
    chosen = trials.smoothings[best] if smoothing is None else np.full(slices, smoothing)
    return chosen, errors[best, each], scores[best, each]


# Residuals under this share of the data's size mean that the data are a polynomial.
EXACT = 1e-11


@dataclass(frozen=True)
class Solution:
    """The coefficients and the variances of their noise, each with shape (terms, slices).

    The other arrays have shape (slices,). ``cv_mse`` is the mean squared error of held-out data.
    """

    coefficients: Array
    variances: Array
    smoothing: Array
    cv_mse: Array
    # What the smoothing minimised: comparable between degrees.
    score: Array

    @classmethod
    def blank(cls, terms: int, slices: int) -> "Solution":
        by_term, by_slice = np.full((2, terms, slices), np.nan), np.full((3, slices), np.nan)
        return cls(*by_term, *by_slice)

    def fill(self, slices: Array, solved: "Solution") -> None:
        """Copy in the solution of some of the slices."""
        for name, values in vars(self).items():
            values[..., slices] = getattr(solved, name)


def solve(design: Design, bending: Array, smoothing: float | None, folds: Array | None) -> Solution:
    """Fit every slice. A ``smoothing`` of None is chosen for each by cross-validation.

    ``bending`` is the triangular R of the penalty, without the constant term. ``folds`` are the
    blocks of sites to leave out together, or None to leave each out alone.
    """
    factor, projected, sites = design.factor, design.projected, len(design.site_weights)
    chosen, cv_mse, score = cross_validate(design, bending, smoothing, folds)
    left, sizes, modes = standard_form(factor[1:, 1:], bending)
    gains = sizes[:, None] / (sizes[:, None] ** 2 + chosen)
    coefficients = np.zeros_like(projected)
    coefficients[1:] = modes @ (gains * (left.T @ projected[1:]))
    coefficients[0] = (projected[0] - factor[0, 1:] @ coefficients[1:]) / factor[0, 0]

    # With no smoothing, and data that determine every term, this is plain least squares.
    diagonal, size = np.abs(np.diag(factor)), (projected**2).sum(axis=0)
    determined = np.minimum.accumulate(diagonal) > RANK * np.maximum.accumulate(diagonal)
    if determined[-1] and sites >= len(factor):
        coefficients[:, chosen == 0] = linalg.solve_triangular(factor, projected[:, chosen == 0])
    # Data that are a polynomial get that polynomial, at the lowest degree that holds it.
    pending = np.full(len(chosen), not smoothing)
    for count in map(term_count, range(isqrt(len(factor)))):
        outside = design.up_to(count).outside
        exact = pending & (outside <= EXACT**2 * size) & (determined[count - 1] and sites > count)
        if exact.any():
            coefficients[count:, exact], pending[exact] = 0.0, False
            coefficients[:count, exact] = linalg.solve_triangular(
                factor[:count, :count], projected[:count, exact]
            )
            chosen[exact], score[exact], cv_mse[exact] = 0.0, 0.0, outside[exact]

    # Scatter within a site adds to the error of predicting its data from the other sites.
    at_sites = design.site_weights @ (design.site_terms @ coefficients - design.site_values) ** 2
    cv_mse = cv_mse + np.maximum(design.mse(coefficients) - at_sites, 0)
    noise = np.nan_to_num(score) * (design.site_weights**2).sum()
    variances = np.vstack([np.full(len(chosen), factor[0, 0] ** -2), modes**2 @ gains**2])
    return Solution(coefficients, variances * noise, chosen, cv_mse, score)
