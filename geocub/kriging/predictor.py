"""Universal kriging with one covariance: the solution at every step, its values, and its checks.

The steps share all of the variogram but the sill. That is estimated as (yᵀP y + m s²) /
(f + m - 2), with f the step's degrees of freedom. The prior sill s² and its strength m come from
the spread among the steps (Smyth, 2004).

Cross-validation needs no new factorisation (Dubrule, 1983). A datum minus its kriging from all
others is (P y)ᵢ / Pᵢᵢ, and the variance of that residual is the sill over Pᵢᵢ. Each site's residual
comes from the subnet with the nearest centre.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
from scipy.special import digamma, polygamma

from geocub.kriging.covariance import LEAST_NUGGET, Covariance, Trend, is_determined
from geocub.kriging.networks import Network, SubnetShare, group_steps
from geocub.kriging.readings import Readings
from geocub.kriging.supports import Support
from geocub.kriging.system import KrigingSystem
from geocub.support.arrays import Array, Vectors
from geocub.support.parallel import one_blas_thread

# The degrees of freedom tried for the prior on a step's variance.
STRENGTHS = np.logspace(-1, 3, 81)
# Steps with this many degrees of freedom show how much the variance changes, if this many do.
TELLING, ENOUGH_STEPS = 3, 5
# With fewer such steps, the others count for this many degrees of freedom.
USUAL_STRENGTH = 2.0


def step_variances(squares: Array, freedom: Array) -> Array:
    """Estimate each step's sill from its yᵀP y and its degrees of freedom, all with shape (steps,).

    It is drawn towards the others' as far as they are alike. It is the mean of the posterior, so
    it allows for its own uncertainty where stations are few.
    """
    if not freedom.any():
        return np.full(len(squares), np.nan)
    telling = (freedom >= TELLING) & (squares > 0)
    strength = USUAL_STRENGTH * (np.count_nonzero(freedom) > 1)
    usual = pooled = squares.sum() / freedom.sum()
    if telling.sum() >= ENOUGH_STEPS:
        half = freedom[telling] / 2
        logs = np.log(squares[telling] / 2) - digamma(half)
        excess = logs.var(ddof=1) - polygamma(1, half).mean()
        strength = STRENGTHS[np.abs(polygamma(1, STRENGTHS / 2) - excess).argmin()]
        usual = np.exp(logs.mean() + digamma(strength / 2)) / (strength / 2)
    variances = (squares + strength * usual) / np.maximum(freedom + strength - 2, 0.5)
    # Stations that all agree, as on a dry day, owe nothing to the other steps.
    variances[(squares == 0) & (freedom >= TELLING)] = 0.0
    return np.where(freedom > 0, variances, pooled)


# Correlations and results that are held at once for the errors at points: 16 MB.
AT_ONCE = 2_000_000
# A fitted variogram errs, which raises the kriging variance by about this over the degrees of
# freedom. It takes 95% intervals from 12 stations of simulated fields from 91% to 94%.
SHAPE_DOUBT = 4.0


@dataclass(frozen=True)
class SubnetSolution:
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
    def stretched(self) -> Support:
        """The sites in the covariance's coordinates."""
        return self.readings.support.stretched(self.covariance)

    @cached_property
    def terms(self) -> Array:
        """The trend's terms, with shape (sites, terms)."""
        return self.trend.terms(self.readings.points, self.readings.covariates)

    @cached_property
    def networks(self) -> list[tuple[Network, Array]]:
        """Each network that determines the trend, with its steps."""
        return [
            (Network.of(self.readings.support, self.terms, mask), steps)
            for number, mask in enumerate(self.masks)
            if len(steps := np.flatnonzero(self.network == number))
            and is_determined(self.terms[mask])
        ]

    @cached_property
    def subnets(self) -> list[list[SubnetSolution]]:
        """The solutions of each network's subnets."""
        with one_blas_thread():
            return [
                [self.solve(self.system(sites, steps), sites, steps) for sites in network.subnets]
                for network, steps in self.networks
            ]

    @cached_property
    def answered(self) -> Array:
        """Whether each step has the data to fix its trend."""
        answered = np.zeros(self.steps, dtype=bool)
        for subnet in chain.from_iterable(self.subnets):
            answered[subnet.steps] |= ~np.isnan(subnet.coefficients[0])
        return answered

    @cached_property
    def misfits(self) -> Array:
        """yᵀP y at each step and its degrees of freedom, with shape (2, steps)."""
        sums = np.zeros((2, self.steps))
        for subnet in chain.from_iterable(self.subnets):
            sums[:, subnet.steps] += subnet.squares, subnet.freedom
        # Subnets count a station more than once.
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
        correlations = self.stretched.among(self.covariance, stations)
        return KrigingSystem(correlations, self.noise(stations, steps), self.terms[stations])

    def solve(self, system: KrigingSystem, stations: Array, steps: Array) -> SubnetSolution:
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
        return SubnetSolution(
            stations, steps, duals, coefficients, squares * (freedom > 0), freedom
        )

    def shares(
        self, points: Vectors, directions: Array | None = None
    ) -> Iterator[tuple[SubnetSolution, SubnetShare]]:
        """Yield each subnet's solution, with its weights in the blend at points (3, points).

        With unit tangents ``directions`` (directions, 3, points), the weights' slopes come too.
        """
        for (network, _), subnets in zip(self.networks, self.subnets, strict=True):
            for share in network.shares(points, directions):
                yield subnets[share.subnet], share

    def at(self, points: Vectors, covariates: Array, error: bool = False) -> Array:
        """Krige at points (3, points) that have ``covariates`` (points, covariates), all finite.

        Returns the values, and if asked their standard errors: (1 or 2, steps, points). Subnets err
        alike where they overlap, so their errors are blended as their values are.
        """
        stretched, terms = self.covariance.stretched(points), self.trend.terms(points, covariates)
        results = np.zeros((1 + error, self.steps, len(terms)))
        with one_blas_thread():
            for subnet, (_, where, shares, _) in self.shares(points):
                cells, stations = np.ix_(subnet.steps, where), self.stretched[subnet.stations]
                duals = stations.spread(subnet.duals)
                values = self.covariance.matrix_product(stretched[where], stations.nodes, duals)
                results[0][cells] += (values + terms[where] @ subnet.coefficients).T * shares
                if error:
                    results[1][cells] += (
                        self._errors(subnet, stretched[where], terms[where]) * shares
                    )
        results[:, ~self.answered] = np.nan
        return results

    def explained(
        self, subnet: SubnetSolution, system: KrigingSystem, correlations: Array, terms: Array
    ) -> Array:
        """Compute the share of the sill that a subnet's data explain, with shape (steps, targets).

        It is a quadratic form in ``correlations`` (targets, stations) and ``terms``.
        """
        valid = self.valid(subnet.stations, subnet.steps)
        shares = np.full((len(subnet.steps), len(terms)), np.nan)
        complete, weights = system.estimate(correlations.T, terms, not valid.all())
        for gap, alike in system.missing_patterns(valid):
            shares[alike] = complete - gap.added_variance(weights)
        return shares

    def _errors(self, subnet: SubnetSolution, stretched: Array, terms: Array) -> Array:
        """Compute one subnet's standard errors, with shape (subnet's steps, points).

        ``stretched`` (points, 3) are the points in the covariance's coordinates, and ``terms``
        (points, terms) are the trend's terms there.
        """
        system = self.system(subnet.stations, subnet.steps)
        stations = self.stretched[subnet.stations]
        variances, step = np.empty((len(subnet.steps), len(stretched))), AT_ONCE // len(stations)
        for run in (slice(start, start + step) for start in range(0, len(stretched), step)):
            correlations = stations.with_points(self.covariance, stretched[run])
            variances[:, run] = 1 - self.explained(subnet, system, correlations, terms[run])
        return np.sqrt(variances.clip(0) * self.sills[subnet.steps, None])


# A station whose precision is under this alone fixes a term of the trend, and cannot be predicted.
ALONE = 1e-9


def _in_subnet(system: KrigingSystem, subnet: SubnetSolution, valid: Array) -> Array:
    """Cross-validate one subnet, whose data are marked by ``valid`` (stations, steps).

    Returns the residuals and their variances for a sill of one, as (2, stations, steps). They are
    NaN where a station has no value or cannot be predicted.
    """
    results, complete = np.full((2, *valid.shape), np.nan), system.precision.diagonal()
    for gap, alike in system.missing_patterns(valid):
        diagonal = complete - gap.added_variance(system.precision)
        known = valid[:, alike[0]] & (diagonal > ALONE * complete) & (complete > ALONE)
        cells = np.ix_(known, alike)
        results[0][cells] = subnet.duals[cells] / diagonal[known, None]
        results[1][cells] = 1 / diagonal[known, None]
    return results


def leave_one_out(predictor: Predictor) -> Array:
    """Compute each datum's residual and the variance expected of it, shape (2, sites, steps)."""
    results = np.full((2, *predictor.readings.values.shape), np.nan)
    with one_blas_thread():
        for (network, steps), subnets in zip(predictor.networks, predictor.subnets, strict=True):
            nearest = network.nearest(predictor.readings.points)
            for number, subnet in enumerate(subnets):
                sites, central = subnet.stations, nearest[subnet.stations] == number
                in_subnet = _in_subnet(
                    predictor.system(sites, steps), subnet, predictor.valid(sites, steps)
                )
                results[:, sites[central, None], steps] = in_subnet[:, central]
    results[1] *= predictor.sills
    return results
