"""One kriged component of a field, and how it is fitted to readings."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geocub.kriging.covariance import (
    LEAST_NUGGET,
    AnisotropyFrame,
    Covariance,
    FixedParameters,
    Trend,
)
from geocub.kriging.estimation import estimate
from geocub.kriging.likelihood import KnownScale
from geocub.kriging.networks import group_steps
from geocub.kriging.predictor import Predictor, leave_one_out
from geocub.kriging.readings import Readings
from geocub.kriging.roughness import Roughness, local_factors
from geocub.samples.gaps import declustered
from geocub.support.arrays import Array, Vectors

# Where each reading's error is known, a step's sill is at least this share of the median step's.
CALMEST = 1e-6
# The quantile of the local factors that stands for the smooth parts of a network.
SMOOTH_PARTS = 0.1


@dataclass(frozen=True, eq=False)
class Component:
    """A predictor, with what scales and checks its errors.

    ``judging`` (sites,) marks the sites of the cross-validation. ``factors`` (sites, steps or 1)
    are the local factors on the variances, or None where one variogram holds everywhere.

    Instruments are no worse where the field is rougher. So of a fitted nugget, only that of the
    smooth parts is noise: ``noise_factors`` (steps or 1,) times the whole. The rest is real detail,
    which adds to the error at a point. A given nugget is all noise, and has None.
    """

    predictor: Predictor
    judging: Array
    factors: Array | None = None
    noise_factors: Array | None = None

    @cached_property
    def roughness(self) -> Roughness | None:
        points = self.predictor.readings.points
        return None if self.factors is None else Roughness.of(points, self.factors)

    def factor_at(self, points: Vectors) -> Array:
        """Evaluate the local factor on variances at points (3, points): (steps or 1, points)."""
        return (
            np.ones((1, points.shape[1])) if self.roughness is None else self.roughness.at(points)
        )

    def moments(self, points: Vectors, covariates: Array, variances: bool) -> Array:
        """Krige at finite points (3, points) with ``covariates`` (points, covariates).

        Returns the values, and if asked their variances and what noise adds to those of readings:
        (1 or 3, steps, points).
        """
        predictor = self.predictor
        kriged = predictor.at(points, covariates, variances)
        if not variances:
            return kriged
        factors, plain = self.factor_at(points), kriged[1] ** 2
        nuggets = predictor.covariance.nugget * predictor.sills[:, None]
        of_readings = factors * (plain + nuggets)
        if self.noise_factors is not None:
            of_field = of_readings - np.minimum(factors, self.noise_factors[:, None]) * nuggets
        elif self.factors is not None:
            # Near a station the variance is mostly its given noise, which no roughness changes.
            noise = np.quantile(predictor.readings.noise, 1 - SMOOTH_PARTS, axis=0)[:, None]
            of_field = plain + (factors - 1) * (plain - noise * nuggets).clip(0)
        else:
            of_field = plain
        return np.array([kriged[0], of_field, of_readings - of_field])

    def cross_validation(self, thinned: bool) -> Array:
        """Compute residuals and their variances, (2, sites, steps), among all or judging sites."""
        predictor = self.predictor
        if thinned and not self.judging.all():
            readings = predictor.readings.only(self.judging)
            predictor = Predictor.of(
                readings, predictor.covariance, predictor.trend, predictor.sills
            )
        results = leave_one_out(predictor)
        results[1] *= self.factor_at(predictor.readings.points).T
        return results

    def at_steps(self, steps: Array) -> "Component":
        """Keep only the steps with these numbers."""
        factors, noise_factors = (
            table if table is None or table.shape[-1] == 1 else table[..., steps]
            for table in (self.factors, self.noise_factors)
        )
        return Component(self.predictor.at_steps(steps), self.judging, factors, noise_factors)

    def with_readings(self, readings: Readings) -> "Component":
        """Take other places or values for the same sites, and keep the variogram."""
        predictor = replace(self.predictor, readings=readings, known_sills=self.predictor.sills)
        return replace(self, predictor=predictor)

    def with_local_errors(self, fitted_noise: bool) -> "Component":
        """Add the local factors, if the cross-validation shows any."""
        residuals, variances = self.cross_validation(thinned=True)
        readings = self.predictor.readings
        scores = residuals / np.sqrt(np.where(variances > 0, variances, np.nan))
        first = readings.places()[1]
        by_place = local_factors(readings.points[:, first], readings.by_place(scores))
        if by_place is None:
            return self
        factors = np.full((len(scores), by_place.shape[1]), np.nan)
        factors[first] = by_place
        smooth = np.quantile(by_place[np.isfinite(by_place[:, 0])], SMOOTH_PARTS, axis=0)
        return replace(self, factors=factors, noise_factors=smooth if fitted_noise else None)


def judging_sites(readings: Readings) -> Array:
    """Mark the sites that judge the variogram: all of them, unless they are clustered.

    A likelihood is ruled by the closest pairs. Along a flight line those are far closer than any
    point between the lines is to the data, and they share errors that other lines do not.
    """
    masks, points = group_steps(readings.valid)[1], readings.points
    # Of close sites, the one with the longest record is kept.
    order = np.argsort(-readings.valid.sum(axis=1), kind="stable")
    judging = np.zeros(len(order), dtype=bool)
    for number, mask in enumerate(masks):
        kept = declustered(points, order[mask[order]])
        if not number and len(kept) == mask.sum():  # The fullest network speaks for the rest.
            return np.ones(len(order), dtype=bool)
        judging[kept] = True
    return judging


@dataclass(frozen=True)
class ComponentFitter:
    """The parameters that the user fixed, and the globe's radius in km.

    With ``exact_noise`` the readings' noise is known at each step, and does not follow its sill.
    """

    fixed: FixedParameters
    km: float
    exact_noise: bool = False

    def like(self, predictor: Predictor) -> "ComponentFitter":
        """Also fix the smoothness, the anisotropy and the trend to those of an earlier fit."""
        shape, trend = predictor.covariance, "linear" if len(predictor.trend.axes) else "constant"
        fixed = replace(self.fixed, smoothness=shape.smoothness, trend=trend)
        return replace(self, fixed=replace(fixed, anisotropy=shape.anisotropy, angle=shape.angle))

    def _fitted(self, readings: Readings, scale: KnownScale) -> Predictor:
        """Fit the covariance and the trend to all of these readings, with no thinning."""
        frame = AnisotropyFrame.of(readings.points)
        covariance, linear = estimate(readings, self.fixed, scale, frame, self.km)
        trend = Trend.of(readings.points, readings.covariates, frame, linear)
        known = scale.sills(covariance.nugget)
        if scale.signal is None and covariance.nugget * readings.noise.max() < LEAST_NUGGET:
            known = None  # A noise that rounding hides says no more of the sill than none does.
        sills = None if known is None else np.zeros(readings.values.shape[1]) + known
        predictor = Predictor.of(readings, covariance, trend, sills)
        return replace(predictor, fitted_range=self.fixed.range is None)

    def _relative_sills(self, readings: Readings) -> Array | float:
        """Estimate each step's sill over that of the median step that varies at all."""
        free = replace(self, fixed=replace(self.fixed, noise=None))
        sills = free._fitted(readings, KnownScale()).sills
        return sills / np.median(sills[sills > 0]) if (sills > 0).any() else 1.0

    def _with_nugget_of_all(self, thinned: Predictor, readings: Readings) -> Covariance:
        """Raise the nugget if close sites differ by more than the thinned ones let one see."""
        shape = thinned.covariance
        if self.fixed.noise is not None or not (thinned.sills > 0).any():
            return shape
        fixed = replace(self.like(thinned).fixed, range=shape.range * self.km, signal=1.0)
        scale = KnownScale(signal=1.0, relative=thinned.sills)
        nugget = estimate(readings, fixed, scale, shape.frame, self.km)[0].nugget
        return replace(shape, nugget=max(nugget, shape.nugget))

    def fit(self, readings: Readings, eligible: Array | None = None) -> Component:
        """Fit the variogram to the declustered sites, of those that a mask makes ``eligible``."""
        fixed, judging = self.fixed, np.ones(len(readings.values), dtype=bool)
        if eligible is not None:
            judging = eligible
        if not fixed.fixes_variogram:
            judging = judging & judging_sites(readings.only(judging))
        scale = KnownScale(fixed.signal, fixed.noise)
        if fixed.noise and fixed.signal is None and readings.values.shape[1] > 1:
            relative = self._relative_sills(readings.only(judging))
            if self.exact_noise:
                relative = np.maximum(relative, CALMEST)
                readings = replace(readings, noise=readings.noise / relative)
            scale = replace(scale, relative=relative)
        if judging.all():
            return Component(self._fitted(readings, scale), judging)
        thinned = self._fitted(readings.only(judging), scale)
        everyone = readings if eligible is None else readings.only(eligible)
        covariance = self._with_nugget_of_all(thinned, everyone)
        return Component(Predictor.of(readings, covariance, thinned.trend, thinned.sills), judging)
