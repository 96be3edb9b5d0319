"""Fitting tiles to data, under the priors that suit them.

Each column is fitted under several priors, and the fits are averaged by their marginal likelihood.
So it finds its own noise level, smoothness and direction of ridges.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from geocub.piecewise.overshoot import is_wild, without_overshoot
from geocub.piecewise.priors import DIRECTIONS, MATERN
from geocub.piecewise.regression import (
    PriorFit,
    TileData,
    TileOptions,
    TileProblem,
    noise_variances,
    posterior,
)
from geocub.piecewise.splitting import FEWEST_DATA, has_finer_detail, is_spoilt
from geocub.piecewise.zernike import (
    ERROR_DEGREE,
    derivative_matrices,
    hyperinterpolation_matrix,
    term_count,
    term_degrees,
)
from geocub.support.arrays import Array

# The place in MATERN at which the search for the smoothness starts.
MIDDLE_SMOOTHNESS = 2
# Ridges are sought in the terms from this degree up, since the lower ones hold the trend.
DETAIL_DEGREE = 4
# Fewer sites than this cannot show a direction.
RIDGE_SITES = 30
# A tile's misfit is known only roughly, so a site is taken to leave at least this share of it.
LEAST_REST = 0.02


@dataclass(frozen=True)
class TileFits:
    """The results for some columns, along the first axis of each array.

    Attributes
    ----------
    split
        Whether the column asks for smaller tiles. The rest are then of no use.
    coefficients, log_variances
        The expansions of the field, and of the logarithm of its variance.
    noise
        The variance of a reading of weight 1.
    residuals : (columns, 3, data)
        Each datum minus the fit, the same with its site left out, and the standard error of that.
    """

    split: Array
    coefficients: Array
    log_variances: Array
    noise: Array
    residuals: Array

    @classmethod
    def blank(cls, problem: TileProblem, split: Array) -> "TileFits":
        terms, data = term_count(problem.degree), len(problem.data.weights)
        shapes = (terms,), (term_count(ERROR_DEGREE),), (), (3, data)
        return cls(split, *(np.zeros((problem.columns, *shape)) for shape in shapes))

    def fill(self, columns: Array, part: "TileFits") -> None:
        for field in fields(self):
            getattr(self, field.name)[columns] = getattr(part, field.name)


class _Candidates:
    """The fits of one problem under the priors that were tried, each for some of its columns."""

    def __init__(self, problem: TileProblem) -> None:
        self.problem, self.fits = problem, list[tuple[Array, PriorFit]]()
        self.evidence = np.empty((0, problem.columns))
        self.smoothness = np.empty(0, int)

    def add(self, columns: Array, smoothness: int, direction: int | None = None) -> None:
        """Fit the columns of a mask under one more prior."""
        fit, evidence = (
            self.problem.only(columns).solve(smoothness, direction),
            np.log(columns * 1.0),
        )
        evidence[columns] = fit.ridge.evidence
        self.fits.append((columns, fit))
        self.evidence = np.vstack([self.evidence, evidence])
        self.smoothness = np.append(self.smoothness, smoothness)

    @property
    def best(self) -> Array:
        """The number of each column's most likely fit."""
        return self.evidence.argmax(axis=0)

    def search(self, start: int) -> None:
        """From the first fit on, try smoother priors while the evidence rises, or else rougher."""
        # The last prior has so little detail that any given smoothing would blur it, even 0.
        count = len(MATERN) - (self.problem.options.smoothing is not None)
        for step in 1, -1:
            last = start
            while 0 <= last + step < count:
                if not (rising := self.smoothness[self.best] == last).any():
                    break
                self.add(rising, last := last + step)

    def add_ridges(self, columns: Array, coefficients: Array) -> None:
        """Try ridges along which the fine detail of ``coefficients`` changes least."""
        degree = self.problem.degree
        if degree <= DETAIL_DEGREE or len(self.problem.sites) < RIDGE_SITES:
            return
        fine = term_degrees(degree) >= DETAIL_DEGREE
        # The terms are orthonormal, so sums of products of these are means of products of slopes.
        dx, dy = (coefficients * fine @ derivative_matrices(degree)) * fine
        steepest = np.arctan2(2 * np.vecdot(dx, dy), np.vecdot(dx, dx) - np.vecdot(dy, dy)) / 2
        directions = np.round((steepest / np.pi + 0.5) * DIRECTIONS).astype(int) % DIRECTIONS
        priors = self.smoothness[self.best] * DIRECTIONS + directions
        for number in np.unique(priors[columns]).tolist():
            self.add(columns & (priors == number), *divmod(number, DIRECTIONS))

    def mean(self) -> Array:
        """Average the coefficients in proportion to their likelihoods."""
        shares = np.exp(self.evidence - self.evidence.max(axis=0))
        shares /= shares.sum(axis=0)
        mean = np.zeros((self.problem.columns, term_count(self.problem.degree)))
        for share, (columns, fit) in zip(shares, self.fits, strict=True):
            mean[columns] += share[columns, None] * fit.coefficients
        return mean

    def finest_signal(self) -> Array:
        """The variance of the finest resolved mode over that of the noise, in each best fit."""
        signal, best = np.empty(self.problem.columns), self.best
        for number, (columns, fit) in enumerate(self.fits):
            ratios = fit.prior.variances[fit.prior.resolved - 1] / fit.ridge.smoothing
            signal[best == number] = ratios[best[columns] == number]
        return signal


def _shrunk(problem: TileProblem, coefficients: Array, fit: PriorFit, noise: Array) -> Array:
    """Apply the filter or threshold. ``noise`` is each column's variance at a site."""
    shrinkage, modes = problem.options.shrinkage, fit.prior.modes[: fit.design.shape[1]]
    variances, degrees = np.zeros(coefficients.shape[1]), term_degrees(problem.degree)
    if shrinkage.needs_variances:
        variances = noise_variances(fit.design, modes, np.median(fit.ridge.smoothing))
    pairs = zip(coefficients, noise, strict=True)
    return np.array([shrinkage.apply(row, own * variances, degrees)[0] for row, own in pairs])


def _finished(problem: TileProblem, coefficients: Array, fit: PriorFit, among: Array) -> TileFits:
    """Check the overshoot, shrink, and find the errors, for columns that share their best ``fit``.

    They are those that a mask marks ``among`` the columns of that fit.
    """
    signal, noise, prior = fit.ridge.signal[among], fit.ridge.noise[among], fit.prior
    split, averaged = np.zeros(problem.columns, bool), coefficients
    if problem.options.smoothing is None:
        coefficients = without_overshoot(problem, averaged, prior, fit.ridge.smoothing[among])
        if coefficients is not averaged:
            split = is_spoilt(problem, averaged, coefficients)
    if problem.options.shrinkage.method != "classical":
        coefficients = _shrunk(problem, coefficients, fit, noise)

    count, roots, sites = fit.design.shape[1], problem.roots[:, None], problem.sites
    modes = prior.at_error_nodes[:count] - (prior.direct[:count] @ problem.mean_terms)[:, None]
    misses, freedom, variances = posterior(
        fit.design, problem.values, problem.roots, noise / signal, modes
    )
    residuals = problem.residuals(coefficients)
    held_out = residuals + (misses * (1 / freedom - 1) / roots)[sites.pool]
    # A residual times the same residual when left out estimates the nugget: the noise, and the
    # detail that the modes lack.
    weights = problem.data.weights
    nugget = (weights @ (residuals * held_out) / len(weights)).clip(0)
    detail = signal * max(1 - prior.variances[:count].sum(), 0)
    reading_noise = (nugget - detail * weights.mean()).clip(0)
    # The fit is held within the range of all data, so no error is taken for more than that.
    variances = np.minimum(signal * variances + detail, np.ptp(problem.extremes, axis=0) ** 2)
    if len(sites) < 2:
        variances = variances * np.nan
    log_variances = np.log(variances.clip(1e-280)).T @ hyperinterpolation_matrix(ERROR_DEGREE)
    scatter = ((1 - sites.shares) / weights)[:, None] * nugget
    # A gross error would inflate the noise that it is judged by, so each site's part is taken out.
    spare = max(len(sites), FEWEST_DATA) - 3
    others = np.maximum(spare * noise - misses**2 / freedom, LEAST_REST * spare * noise) / (
        spare - 1
    )
    deviations = np.sqrt((others / freedom / roots**2)[sites.pool] + scatter)
    by_column = np.array([residuals, held_out, deviations]).transpose(2, 0, 1)
    return TileFits(split, coefficients, log_variances, reading_noise, by_column)


def fit_neighbours(tiles: list[TileData], options: TileOptions) -> list[TileFits]:
    """Fit tiles that lie close together. The first finds the smoothness for all."""
    results, start = list[TileFits](), MIDDLE_SMOOTHNESS
    slices = options.extremes.shape[1]
    for data in tiles:
        candidates = _Candidates(problem := TileProblem(data, options))
        with np.errstate(divide="ignore"):
            candidates.add(np.ones(problem.columns, bool), start)
            if not results or slices > 1:
                candidates.search(start)
                start = int(np.median(candidates.smoothness[candidates.best]))
            coefficients = candidates.mean()
            finer = has_finer_detail(problem, coefficients, candidates.finest_signal())
            split = finer.reshape(-1, slices).any(axis=1).repeat(slices)
            candidates.add_ridges(~split, coefficients)
        results.append(TileFits.blank(problem, split))
        coefficients, best = candidates.mean(), np.where(split, -1, candidates.best)
        for number, (columns, fit) in enumerate(candidates.fits):
            if (chosen := best == number).any():
                part = _finished(problem.only(chosen), coefficients[chosen], fit, chosen[columns])
                results[-1].fill(chosen, part)
        if (
            options.smoothing is not None
            and (wild := is_wild(problem, coefficients) & ~split).any()
        ):
            # A given smoothing that makes a tile swing asks for smaller ones, or else gives way.
            if data.own_count >= FEWEST_DATA:
                results[-1].split[wild] = True
            else:
                usual = fit_neighbours([data], replace(options, smoothing=None))[0]
                results[-1].fill(wild, TileFits(*(one[wild] for one in vars(usual).values())))
    return results
