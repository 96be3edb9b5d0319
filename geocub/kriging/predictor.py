"""Universal kriging with one covariance: the solution at every step, and its values at points.

A *site* is a location whose readings are taken together. A *step* is one time, or other label, of a
series. A *network* is the stations of steps that share most of them. A large one is covered by
overlapping *tiles*: sets of stations that are each solved by themselves, and whose results are
blended. A *gap* is a site with no value at a step. The *sill* is the variance of the field about
its trend, and the *nugget* is that of the noise as a share of the sill.

With K the covariance of the data y and F the terms of the trend, the *precision* is P = K⁻¹ - K⁻¹F
(FᵀK⁻¹F)⁻¹ FᵀK⁻¹. The *duals* are P y: the field at a point is its correlations with the stations
times the duals, plus the trend.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from geocub.kriging.covariance import LEAST_NUGGET, Covariance
from geocub.kriging.networks import Network, TileShare, group_steps
from geocub.kriging.readings import Readings
from geocub.kriging.system import KrigingSystem
from geocub.kriging.trend import Trend, is_determined
from geocub.kriging.variances import step_variances
from geocub.support.arrays import Array, Vectors
from geocub.support.parallel import one_blas_thread

# Correlations and results that are held at once for the errors at points: 16 MB.
AT_ONCE = 2_000_000
# A fitted variogram errs, which raises the kriging variance by about this over the degrees of
# freedom. It takes 95% intervals from 12 stations of simulated fields from 91% to 94%.
SHAPE_DOUBT = 4.0


@dataclass(frozen=True)
class TileSolution:
    """The solution of one system at its steps, as `KrigingSystem.fit` gives it.

    ``coefficients`` are NaN for a step with no answer. ``squares`` is yᵀP y at each step, which has
    ``freedom`` degrees of freedom.
    """

    stations: Array
    steps: Array
    duals: Array
    coefficients: Array
    squares: Array
    freedom: Array


@dataclass(frozen=True, eq=False)
class Predictor:
    """Readings with their covariance and trend. The equations are solved when first needed.

    ``network`` (steps,) gives each step its row of ``masks`` (networks, sites), or -1.
    ``known_sills`` (steps,) is None where the sills are left to the data. With a
    ``fitted_range``, those allow for the uncertainty of the variogram's shape.
    """

    readings: Readings
    covariance: Covariance
    trend: Trend
    network: Array
    masks: Array
    known_sills: Array | None
    fitted_range: bool = False

    @classmethod
    def of(
        cls, readings: Readings, covariance: Covariance, trend: Trend, sills: Array | None = None
    ) -> "Predictor":
        """Group the steps into networks. Steps whose noise differs cannot share one."""
        valid = readings.valid
        if readings.noise_varies:
            network, masks = np.where(valid.any(axis=0), np.arange(valid.shape[1]), -1), valid.T
        else:
            network, masks = group_steps(valid)
        return cls(readings, covariance, trend, network, masks, sills)

    @property
    def steps(self) -> int:
        return len(self.network)

    @cached_property
    def stretched(self) -> Array:
        """The sites in the covariance's coordinates, with shape (sites, 3)."""
        return self.covariance.stretched(self.readings.points)

    @cached_property
    def terms(self) -> Array:
        """The trend's terms, with shape (sites, terms)."""
        return self.trend.terms(self.readings.points, self.readings.covariates)

    @cached_property
    def networks(self) -> list[tuple[Network, Array]]:
        """Each network that determines the trend, with its steps."""
        return [
            (Network.of(self.readings.points, self.terms, mask), steps)
            for number, mask in enumerate(self.masks)
            if len(steps := np.flatnonzero(self.network == number))
            and is_determined(self.terms[mask])
        ]

    @cached_property
    def tiles(self) -> list[list[TileSolution]]:
        """The solutions of each network's tiles."""
        with one_blas_thread():
            return [
                [self.solve(self.system(sites, steps), sites, steps) for sites in network.tiles]
                for network, steps in self.networks
            ]

    @cached_property
    def answered(self) -> Array:
        """Whether each step has the data to fix its trend."""
        answered = np.zeros(self.steps, dtype=bool)
        for tile in chain.from_iterable(self.tiles):
            answered[tile.steps] |= ~np.isnan(tile.coefficients[0])
        return answered

    @cached_property
    def misfits(self) -> Array:
        """yᵀP y at each step and its degrees of freedom, with shape (2, steps)."""
        sums = np.zeros((2, self.steps))
        for tile in chain.from_iterable(self.tiles):
            sums[:, tile.steps] += tile.squares, tile.freedom
        # Tiles count a station more than once.
        freedom = (self.readings.valid.sum(axis=0) - self.terms.shape[1]) * (sums[1] > 0)
        return np.array([sums[0] * freedom / sums[1].clip(1), freedom])

    @cached_property
    def sills(self) -> Array:
        """The variance of the field about its trend at each step, without the nugget."""
        if self.known_sills is not None:
            return self.known_sills
        (scatter, repeated), nugget = self.readings.scatter, self.covariance.nugget
        # With no noise, repeats that differ say nothing of the field.
        noisy = nugget > 2 * LEAST_NUGGET
        squares, freedom = self.misfits + np.array([scatter / nugget, repeated]) * noisy
        doubt = SHAPE_DOUBT / max(freedom.sum(), SHAPE_DOUBT) * self.fitted_range
        return step_variances(squares, freedom) * (1 + doubt)

    def at_steps(self, steps: Array) -> "Predictor":
        """Keep only the steps with these numbers, each with the sill that it has."""
        readings, sills = self.readings.at_steps(steps), self.sills[steps]
        return replace(self, readings=readings, network=self.network[steps], known_sills=sills)

    def valid(self, stations: Array, steps: Array) -> Array:
        """Tell which of the numbered sites have a value at the numbered steps: (sites, steps)."""
        return self.readings.valid[np.ix_(stations, steps)]

    def noise(self, stations: Array, steps: Array) -> Array:
        """Find the noise variances of some sites, over the sill, at the steps of one network."""
        return self.covariance.noise(self.readings.noise_at(stations, steps[0]))

    def system(self, stations: Array, steps: Array) -> KrigingSystem:
        """Factorise the equations of some sites, for the steps of one network."""
        stretched = self.stretched[stations]
        correlations = self.covariance.matrix(stretched, stretched)
        return KrigingSystem(correlations, self.noise(stations, steps), self.terms[stations])

    def solve(self, system: KrigingSystem, stations: Array, steps: Array) -> TileSolution:
        """Solve at each step, with a missing value replaced by its own kriging from the rest.

        ``stations`` and ``steps`` are arrays of numbers, and ``system`` is that of those stations.
        """
        values, valid = self.readings.values[np.ix_(stations, steps)], self.valid(stations, steps)
        # Taking a level off keeps the digits, and leaves constant data exactly constant.
        level = np.nan_to_num(np.fmin.reduce(values) / 2 + np.fmax.reduce(values) / 2)
        values, answered = np.where(valid, values - level, 0.0), np.zeros(len(steps), dtype=bool)
        duals, coefficients, squares = system.fit(values)
        for gap, alike in system.missing_patterns(valid):
            values[np.ix_(gap.missing, alike)] = -gap.solved(duals[:, alike])
            answered[alike] = True
        if not valid.all():
            duals, coefficients, squares = system.fit(values)
        coefficients[0] += level
        freedom = (valid.sum(axis=0) - len(coefficients)) * answered
        coefficients[:, ~answered] = np.nan
        return TileSolution(stations, steps, duals, coefficients, squares * (freedom > 0), freedom)

    def shares(
        self, points: Vectors, directions: Array | None = None
    ) -> Iterator[tuple[TileSolution, TileShare]]:
        """Yield each tile's solution, with its weights in the blend at points (3, points).

        With unit tangents ``directions`` (directions, 3, points), the weights' slopes come too.
        """
        for (network, _), tiles in zip(self.networks, self.tiles, strict=True):
            for share in network.shares(points, directions):
                yield tiles[share.tile], share

    def at(self, points: Vectors, covariates: Array, error: bool = False) -> Array:
        """Krige at points (3, points) that have ``covariates`` (points, covariates), all finite.

        Returns the values, and if asked their standard errors: (1 or 2, steps, points). Tiles err
        alike where they overlap, so their errors are blended as their values are.
        """
        stretched, terms = self.covariance.stretched(points), self.trend.terms(points, covariates)
        results = np.zeros((1 + error, self.steps, len(terms)))
        with one_blas_thread():
            for tile, (_, where, shares, _) in self.shares(points):
                cells, stations = np.ix_(tile.steps, where), self.stretched[tile.stations]
                values = self.covariance.matrix_product(stretched[where], stations, tile.duals)
                results[0][cells] += (values + terms[where] @ tile.coefficients).T * shares
                if error:
                    results[1][cells] += self._errors(tile, stretched[where], terms[where]) * shares
        results[:, ~self.answered] = np.nan
        return results

    def explained(
        self, tile: TileSolution, system: KrigingSystem, correlations: Array, terms: Array
    ) -> Array:
        """Compute the share of the sill that a tile's data explain, with shape (steps, targets).

        It is a quadratic form in ``correlations`` (targets, stations) and ``terms``.
        """
        valid = self.valid(tile.stations, tile.steps)
        shares = np.full((len(tile.steps), len(terms)), np.nan)
        complete, weights = system.estimate(correlations.T, terms, not valid.all())
        for gap, alike in system.missing_patterns(valid):
            shares[alike] = complete - gap.added_variance(weights)
        return shares

    def _errors(self, tile: TileSolution, stretched: Array, terms: Array) -> Array:
        """Compute one tile's standard errors, with shape (tile's steps, points).

        ``stretched`` (points, 3) are the points in the covariance's coordinates, and ``terms``
        (points, terms) are the trend's terms there.
        """
        system, stations = self.system(tile.stations, tile.steps), self.stretched[tile.stations]
        variances, step = np.empty((len(tile.steps), len(stretched))), AT_ONCE // len(stations)
        for run in (slice(start, start + step) for start in range(0, len(stretched), step)):
            correlations = self.covariance.matrix(stretched[run], stations)
            variances[:, run] = 1 - self.explained(tile, system, correlations, terms[run])
        return np.sqrt(variances.clip(0) * self.sills[tile.steps, None])
