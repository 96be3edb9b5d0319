"""Fitting the variogram and choosing the trend from the data, by restricted likelihood.

Each smoothness is fitted by itself. A plane and anisotropy are then tried on those that come near
the best, and are kept where they gain more than they cost. Weak priors keep the choice sensible
where a few stations say little.

The *metric* is the 3 × 3 matrix G that gives r² = dᵀG d between points that differ by d.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree

from geocub.kriging.covariance import (
    LEAST_NUGGET,
    SMOOTHNESSES,
    AnisotropyFrame,
    Covariance,
    FixedParameters,
    Trend,
    is_determined,
)
from geocub.kriging.likelihood import KnownScale, Likelihood, sample_of
from geocub.kriging.predictor import TELLING
from geocub.kriging.readings import Readings
from geocub.samples.gaps import spacing_of
from geocub.support.arrays import Array, patterns

# The bounds on the noise variance over the field's.
NUGGETS = (LEAST_NUGGET, 1e3)
# The longest range, in widths of the network. Beyond it the likelihood no longer changes.
LONGEST = 30.0
# The logarithms of the range in widths, and of the nugget: their prior means and deviations.
PRIOR_MEANS, PRIOR_SPREADS = np.log([0.5, 0.02]), np.array([1.5, 4.0])
# Beside a given noise, a small nugget only means a large sill. The prior then stops this many of
# its deviations below its mean.
PRIOR_REACH = 2.0
# The prior deviation of the logarithm of the anisotropy, and its limit along each of two axes.
ANISOTROPY_SPREAD, MOST_ANISOTROPY = 0.6, 2.0
# The deviance that a plane, and that anisotropy, must gain.
PLANE_COST, ANISOTROPY_COST = 2.0, 4.0
# The deviance that each smoothness must gain. Real fields are rougher in some places than others,
# and there a rough model errs less. On eight real data sets this gained up to 3%, and lost nothing.
SMOOTH_COSTS = dict(zip(SMOOTHNESSES, (0.0, 6.0, 9.0), strict=True))
# A mean hides the detail inside a polygon, so a smooth model must also gain this much for each.
# Real heights over counties gained up to 0.3, and then had errors of half their true size. The
# geoid gained 0.8 or more.
SMOOTH_COST_PER_SOURCE = 0.5
# Candidates within this deviance of the best are refined.
CLOSE = 8.0
# A plane is tried with this many data to spare, and anisotropy with this many places too, on a
# network whose breadth is at least this share of its length.
ENOUGH, BROAD = 20, 0.1
# Data whose bulk varies less than this, such as dry gauges round a shower, are no Gaussian field.
# Their flat part would pass for smoothness, which carries a peak on far beyond the data. They get
# the rough covariance, alike in all directions.
FLAT = 0.2
# However many steps there are, they weigh as much as this many. Steps are not independent, and a
# variogram's misfit to a few pairs of stations does not average out with time.
MOST_STEPS = 8
# The step of the differences that carry the gradient from the metric to the parameters.
DIFFERENCE_STEP = 1e-5


@dataclass(frozen=True)
class Candidate:
    """A model under trial, and its ``score``: the deviance with the prior and its costs.

    ``x`` holds the logarithms of the mean range and of the nugget, and the anisotropy as a vector
    whose length is the logarithm of the ratio and whose direction is twice the angle.
    """

    smoothness: float
    linear: bool
    anisotropic: bool
    x: Array
    score: float = np.inf


def _is_broad(points: Array) -> bool:
    """Tell whether points (3, points) are over `BROAD` times as wide as they are long."""
    sizes = np.linalg.svd(points.T - points.mean(axis=1), compute_uv=False)
    return len(sizes) > 2 and bool(sizes[1] > BROAD * sizes[0])


class _VariogramSearch:
    """The bounds, the priors and the likelihoods for one set of readings."""

    def __init__(
        self,
        readings: Readings,
        fixed: FixedParameters,
        scale: KnownScale,
        frame: AnisotropyFrame,
        km: float,
    ) -> None:
        points, self.fixed, self.frame, self.km = readings.points, fixed, frame, km
        places = np.unique(points, axis=1)
        several = places.shape[1] > 1
        self.width = 3 * np.sqrt(points.var(axis=1).sum()) if several else 1.0
        shortest = min(spacing_of(KDTree(places.T)), self.width) / 2 if several else 1.0
        if readings.polygons is not None:  # A shorter range would show each node as a bump.
            nodes = readings.polygons.nodes
            shortest = max(shortest, np.asarray(KDTree(nodes).query(nodes, 2)[0]).max())
            self.width = max(self.width, shortest)
        ranges = np.log([shortest, LONGEST * self.width])
        self.bounds = np.array(
            [ranges, np.log(NUGGETS), *[(-MOST_ANISOTROPY, MOST_ANISOTROPY)] * 2]
        )
        self.prior_means = np.append(PRIOR_MEANS + np.log([self.width, 1]), [0, 0])
        self.prior_spreads = np.append(PRIOR_SPREADS, [ANISOTROPY_SPREAD] * 2)

        self.terms = Trend.of(points, readings.covariates, frame, True).terms(
            points, readings.covariates
        )
        drifts, slopes = np.hsplit(self.terms, [1 + readings.covariates.shape[1]])
        blocks = sample_of(readings, drifts)
        self.without_plane = Likelihood(readings, blocks, slopes[:, :0], scale)
        spanning = [
            block
            for block in blocks
            if len(block.terms) > self.terms.shape[1] and is_determined(self.terms[block.stations])
        ]
        self.with_plane = replace(self.without_plane, blocks=spanning, slopes=slopes)
        self.weight = MOST_STEPS / max(self.without_plane.steps, MOST_STEPS)
        self.places = places.shape[1]
        # Data that the trend explains whole give no block. Beside a known noise, they show that
        # the field has next to no variance, where the prior alone would give it a large one.
        spare = readings.valid.sum(axis=0).max() - drifts.shape[1]
        self.start, self.least_away = self.prior_means, np.full(4, -np.inf)
        if scale.noise and scale.signal is None:
            if not blocks and spare >= TELLING:
                self.prior_means[1] = self.bounds[1, 1]
            elif blocks:
                likely = 2 * np.log(scale.noise) - np.log(self.without_plane.mean_square)
                if likely < self.prior_means[1] - PRIOR_REACH * self.prior_spreads[1]:
                    self.start = np.array([self.prior_means[0], likely, 0, 0])
                self.least_away[1] = -PRIOR_REACH
                self.bounds[1, 0] += min(likely, 0)

    def covariance(self, smoothness: float, x: Array) -> Covariance:
        """Turn the parameters of a `Candidate` into a covariance, with those that are fixed.

        ``x`` is (log mean range in radians, log nugget, and two components of the anisotropy).
        """
        fixed, (east, diagonal) = self.fixed, x[2:]
        ratio, angle = np.exp(np.hypot(east, diagonal)), np.degrees(np.arctan2(diagonal, -east)) / 2
        if fixed.angle is not None:
            ratio, angle = np.exp(abs(east)), fixed.angle
        ratio, nugget = fixed.anisotropy or ratio, np.exp(x[1])
        if self.knows_nugget:
            nugget = max(((fixed.noise or 0) / (fixed.signal or 1)) ** 2, NUGGETS[0])
        length = fixed.range / self.km if fixed.range else np.exp(x[0]) * np.sqrt(ratio)
        angle = angle % 180 if ratio > 1 else 0.0
        length, nugget, ratio, angle = map(float, (length, nugget, ratio, angle))
        return Covariance(smoothness, length, nugget, ratio, angle, self.frame)

    @property
    def knows_nugget(self) -> bool:
        return self.fixed.noise == 0 or None not in (self.fixed.noise, self.fixed.signal)

    def _metric(self, smoothness: float, x: Array) -> Array:
        """Compute the 3 × 3 metric G for the parameters ``x`` of a `Candidate`."""
        stretch = self.covariance(smoothness, x).stretch()
        return stretch.T @ stretch

    def _objective(self, candidate: Candidate, x: Array) -> tuple[float, Array, float]:
        """The deviance with the prior, its gradient, and its value for comparing trends."""
        deviance = (self.with_plane if candidate.linear else self.without_plane)(
            self.covariance(candidate.smoothness, x)
        )
        changes = [
            self._metric(candidate.smoothness, x + step)
            - self._metric(candidate.smoothness, x - step)
            for step in DIFFERENCE_STEP * np.eye(4)
        ]
        gradient = (deviance.by_metric * changes).sum(axis=(1, 2)) / (2 * DIFFERENCE_STEP)
        gradient[1] = deviance.by_nugget
        away = (x - self.prior_means) / self.prior_spreads
        prior = (np.maximum(away, self.least_away) ** 2).sum()
        gradient = self.weight * gradient + 2 * away / self.prior_spreads * (away > self.least_away)
        return (
            self.weight * deviance.value + prior,
            gradient,
            self.weight * deviance.comparable + prior,
        )

    def _free(self, anisotropic: bool) -> Array:
        """Mark which entries of ``x`` are fitted: range, nugget, and the two of anisotropy."""
        fixed = self.fixed
        turning = anisotropic and fixed.angle is None and not self.frame.wide
        anisotropic &= fixed.angle is None or fixed.anisotropy is None
        return np.array([fixed.range is None, not self.knows_nugget, anisotropic, turning])

    def first_guess(self, smoothness: float, linear: bool, anisotropic: bool) -> Candidate:
        """The best of a few guesses: the likelihood can have a peak for rough and for smooth."""
        candidate, free = (
            Candidate(smoothness, linear, anisotropic, self.start),
            self._free(anisotropic),
        )
        shifts = np.array([[0, 0, 0, 0], [-1.5, 1.5, 0, 0], [0, -5, 0, 0]])
        if anisotropic:
            shifts = np.vstack([shifts + way * np.eye(4)[2] for way in (0.5, -0.5)])
        guesses = np.unique(np.clip(self.start + shifts * free, *self.bounds.T), axis=0)
        if len(guesses) == 1:
            return replace(candidate, x=guesses[0])
        return replace(candidate, x=min(guesses, key=lambda x: self._objective(candidate, x)[0]))

    def fitted(self, candidate: Candidate) -> Candidate:
        """Minimise the score over the free parameters, starting from the candidate's."""
        free, x = self._free(candidate.anisotropic), candidate.x.copy()
        if candidate.anisotropic and not x[2]:
            x[2] = 0.05  # With a fixed angle, no anisotropy is a cusp.
        # In these units the curvature is near one, which is the optimiser's first guess.
        unit = 1 / np.sqrt(1 + self.weight * self.without_plane.freedom / 30)
        tried: list[tuple[float, Candidate]] = []

        def objective(scaled: Array) -> tuple[float, Array]:
            x[free] = scaled * unit
            value, gradient, comparable = self._objective(candidate, x)
            tried.append((value, replace(candidate, x=x.copy(), score=comparable)))
            return value, gradient[free] * unit

        if free.any():
            options: Any = {"gtol": 0.01, "ftol": 1e-12, "maxfun": 50}
            bounds = (self.bounds[free] / unit).tolist()
            minimize(objective, x[free] / unit, jac=True, bounds=bounds, options=options)
        else:
            objective(x[free])
        best = min(tried, key=lambda pair: pair[0])[1]
        cost = (
            SMOOTH_COSTS[candidate.smoothness]
            + PLANE_COST * candidate.linear
            + ANISOTROPY_COST * candidate.anisotropic
        )
        if candidate.smoothness > SMOOTHNESSES[0] and self.without_plane.readings.polygons:
            cost += SMOOTH_COST_PER_SOURCE * self.without_plane.freedom
        return replace(best, score=best.score + cost)


def _near_best(candidates: list[Candidate]) -> list[Candidate]:
    least = min(candidate.score for candidate in candidates)
    return [candidate for candidate in candidates if candidate.score <= least + CLOSE]


def estimate(
    readings: Readings,
    fixed: FixedParameters,
    scale: KnownScale,
    frame: AnisotropyFrame,
    km: float,
) -> tuple[Covariance, bool]:
    """Fit the covariance, and tell whether the trend has a plane. ``km`` is the globe's radius."""
    search = _VariogramSearch(readings, fixed, scale, frame, km)
    linear, anisotropic = fixed.trend == "linear", (fixed.anisotropy or 1) > 1
    peaked = search.without_plane.bulk < FLAT
    free = SMOOTHNESSES[:1] if peaked else SMOOTHNESSES
    tried = free if fixed.smoothness is None else (fixed.smoothness,)
    candidates = [
        search.fitted(search.first_guess(smoothness, linear, anisotropic)) for smoothness in tried
    ]
    if search.without_plane.freedom >= ENOUGH and not peaked and _is_broad(readings.points):
        if (
            fixed.trend is None
            and len(search.with_plane.blocks) == len(search.without_plane.blocks)
            and all(is_determined(search.terms[rows]) for rows, _ in patterns(readings.valid))
        ):
            candidates += [
                search.fitted(replace(candidate, linear=True))
                for candidate in _near_best(candidates)
            ]
        if fixed.anisotropy is None and search.places >= ENOUGH:
            candidates += [
                search.fitted(replace(candidate, anisotropic=True))
                for candidate in _near_best(candidates)
            ]
    best = min(candidates, key=lambda candidate: candidate.score)
    return search.covariance(best.smoothness, best.x), best.linear
