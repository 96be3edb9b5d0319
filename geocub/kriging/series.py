"""A series as a lasting field plus each step's departure from it.

Stations differ in lasting ways, by height or exposure. Taken as fresh evidence at every step, such
a pattern would be fitted with false confidence, and a station that opens would shift the regional
mean. So yₜ = βₜ a + dₜ. The levels a are kriged once, with a variogram of their own. The departures
dₜ are kriged at each step. The two errors are independent, and their variances add.

A station's plain mean would depend on the steps that it happens to have. The levels instead
minimise Σₜ (yₜ - a)ᵀ Pₜ (yₜ - a), with Pₜ the precision of the stations of step t. So a station is
compared with its neighbours at the steps that they share. With no gaps this is the plain mean.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from geocub.kriging.component import Component, ComponentFitter
from geocub.kriging.covariance import (
    LEAST_NUGGET,
    AnisotropyFrame,
    Covariance,
    Trend,
    is_determined,
)
from geocub.kriging.networks import Network
from geocub.kriging.predictor import TELLING, Predictor, step_variances
from geocub.kriging.readings import Readings
from geocub.support.arrays import Array

# Sweeps of the additive model "station plus step", which gives the first guess.
SWEEPS = 30
# This share of its diagonal is added to Σ Pₜ. What the data leave open stays at the first guess.
RIDGE = 1e-6


@dataclass(frozen=True)
class Levels:
    """Each place's level, and the variance that gaps in its record add to it, shape (places,).

    ``variance_ratio`` is an F statistic: near 1 if the steps have nothing lasting in common.
    """

    values: Array
    variances: Array
    variance_ratio: float


def _additive_levels(values: Array, valid: Array) -> Array:
    """Fit value = level of the place + mean of the step, and return the levels (places,).

    ``values`` and the mask ``valid`` have the shape (places, steps).
    """
    filled, weights = np.where(valid, values, 0.0), valid.astype(float)
    by_place, by_step = filled.sum(axis=1), filled.sum(axis=0)
    records, counts = weights.sum(axis=1).clip(1), weights.sum(axis=0).clip(1)
    levels = np.zeros(len(values))
    for _ in range(SWEEPS):
        step_means = (by_step - levels @ weights) / counts
        step_means -= step_means[valid.any(axis=0)].mean() * valid.any(axis=0)
        levels = (by_place - weights @ step_means) / records
    return levels


def _normal_equations(departures: Predictor) -> tuple[Array, Array, float, float]:
    """Sum Pₜ, Pₜ yₜ, yₜᵀPₜ yₜ and its degrees of freedom over steps, for an exact network.

    Returns the four sums in that order: (places, places), (places,) and two numbers.
    """
    count = len(departures.stretched)
    matrix, right, squares, freedom = np.zeros((count, count)), np.zeros(count), 0.0, 0.0
    for number, mask in enumerate(departures.masks):
        sites, steps = np.flatnonzero(mask), np.flatnonzero(departures.network == number)
        if not is_determined(departures.terms[sites]):
            continue
        system = departures.system(sites, steps)
        solution = departures.solve(system, sites, steps)
        # Pₜ is P - P[:, m] Pₘₘ⁻¹ P[m], so the inverses are summed first and multiplied once.
        inverses, answered = np.zeros((len(sites), len(sites))), 0
        for gap, alike in system.missing_patterns(departures.valid(sites, steps)):
            inverses[np.ix_(gap.missing, gap.missing)] += len(alike) * gap.inverse()
            right[sites] += solution.duals[:, alike].sum(axis=1)
            answered += len(alike)
        precision = system.precision
        matrix[np.ix_(sites, sites)] += answered * precision
        if inverses.any():
            matrix[np.ix_(sites, sites)] -= precision @ inverses @ precision
        squares, freedom = squares + solution.squares.sum(), freedom + solution.freedom.sum()
    return matrix, right, squares, freedom


def station_levels(series: Predictor) -> Levels:
    """Estimate the levels of a series whose sites are distinct places with steady noise."""
    readings = series.readings
    first_guess = _additive_levels(readings.values, readings.valid)
    levels, variances = first_guess.copy(), np.zeros(len(first_guess))
    missed = 1 - readings.valid.sum(axis=1) / readings.valid.any(axis=0).sum()
    network = Network.of(readings.support, series.terms, np.ones(len(levels), dtype=bool))
    nearest, ratios = network.nearest(readings.points), []
    for number, sites in enumerate(network.subnets):
        departures = readings.values[sites] - first_guess[sites, None]
        in_subnet = readings.of_sites(
            readings.points[:, sites], readings.covariates[sites], departures
        )
        matrix, right, squares, freedom = _normal_equations(
            Predictor.of(in_subnet, series.covariance, series.trend)
        )
        if not (typical := matrix.diagonal().mean()) > 0:
            continue
        diagonal = matrix.diagonal().clip(RIDGE * typical)
        shift = linalg.lu_solve(linalg.lu_factor(matrix + np.diag(RIDGE * diagonal)), right)
        fitted, unknowns = first_guess[sites] + shift, max(len(sites) - series.terms.shape[1], 1)
        if freedom <= unknowns:
            continue
        sill = max(squares - float(shift @ right), 0.0) / (freedom - unknowns)
        centred = fitted - fitted.mean()
        ratios.append([centred @ matrix @ centred / unknowns, sill])
        central = nearest[sites] == number
        levels[sites[central]] = fitted[central]
        variances[sites[central]] = (sill * missed[sites] / diagonal)[central]
    between, within = np.sum(ratios, axis=0) if ratios else (0.0, 0.0)
    return Levels(levels, variances, float(between / (within + 1e-12 * between or 1.0)))


def step_loadings(series: Predictor, levels: Array) -> Array:
    """Regress each step on the ``levels`` (places,), and draw the slopes towards 1.

    They are drawn as far as their spread over the steps could be chance. Returns the loadings, with
    shape (steps,).
    """
    readings = series.readings
    pattern = np.where(readings.valid, levels[:, None], np.nan)
    (of_data, freedom), (of_pattern, _), (of_difference, _) = (
        replace(series, readings=replace(readings, values=values)).misfits
        for values in (readings.values, pattern, readings.values - pattern)
    )
    loadings = np.ones(series.steps)
    if (telling := (freedom >= TELLING) & (of_pattern > 0)).any():
        data, spread = of_data[telling], of_pattern[telling]
        slopes = (data + spread - of_difference[telling]) / (2 * spread) * (data > 0)
        unexplained = (data - slopes**2 * spread).clip(0)
        variances = step_variances(unexplained, freedom[telling] - 1) / spread * (data > 0)
        # The variance of the true loadings, with each step weighted by its precision.
        precisions = 1 / np.where(variances > 0, variances, np.inf)
        excess = precisions @ (slopes - 1) ** 2 - np.count_nonzero(precisions)
        prior = max(excess, 0.0) / max(precisions.sum(), 1e-300)
        trust = np.divide(prior, prior + variances, out=np.ones(len(data)), where=variances > 0)
        loadings[telling] = 1 + trust * (slopes - 1)
    return loadings


# A lasting field needs this many places, and this many steps in the usual reading's record.
FEWEST_PLACES, FEWEST_STEPS = 4, 3
# The variance ratio must exceed 1 by this many of its standard deviations, and the levels must hold
# this share of the variance.
SIGNIFICANT, LEAST_SHARE = 4.0, 0.02
# Before anything is fitted, stations are compared under an exponential variogram that is nearly
# linear across the network, with this nugget. A fitted nugget is raised to the second number.
FIRST_NUGGET, LEAST_LEVEL_NUGGET = 0.02, 1e-6
# The lasting variogram is fitted to the places whose record has this share of the usual length.
LONG_RECORD = 0.25


@dataclass(frozen=True)
class LastingField:
    """The kriging of the levels, as one step, and the ``loadings`` β with shape (steps,).

    ``levels`` (sites,) are what β multiplies in the readings: each kriged level with the station's
    own offset, and without what the gaps in its record are thought to have added.
    """

    component: Component
    levels: Array
    loadings: Array


def _by_place(readings: Readings, covariance: Covariance | None) -> Predictor:
    """Set the series up with one site for each place, to compare the stations."""
    first = readings.places()[1]
    points, covariates = readings.points[:, first], readings.covariates[first]
    frame = AnisotropyFrame.of(points)
    if covariance is None:
        width = max(3 * float(np.sqrt(points.var(axis=1).sum())), 1e-9)
        covariance = Covariance(0.5, width, FIRST_NUGGET, 1.0, 0.0, frame)
    covariance = replace(covariance, nugget=max(covariance.nugget, LEAST_LEVEL_NUGGET))
    places = Readings.of_sites(points, covariates, readings.by_place(readings.values))
    return Predictor.of(places, covariance, Trend.of(points, covariates, frame, False))


def _usual_record(readings: Readings) -> float:
    """Find the number of steps in the record that the median reading belongs to."""
    records = np.sort(readings.valid.sum(axis=1))
    return float(records[np.searchsorted(records.cumsum(), records.sum() / 2)])


def _is_lasting(levels: Levels, record: float) -> bool:
    """Tell whether the levels differ beyond chance, and hold enough of the variance.

    ``record`` is the usual number of steps at which a place has a value.
    """
    excess = levels.variance_ratio - 1
    chance = SIGNIFICANT * np.sqrt(2 / (len(levels.values) - 1))
    return bool(excess > chance and excess > LEAST_SHARE * (excess + record))


def _kriged_levels(
    fitter: ComponentFitter, readings: Readings, series: Predictor, levels: Levels
) -> tuple[Component, Array]:
    """Krige the levels. Returns that, and the levels (places,) as `LastingField` holds them."""
    first, record = readings.places()[1], _usual_record(series.readings)
    values, from_gaps = np.full((len(readings.values), 1), np.nan), np.zeros(len(readings.values))
    values[first, 0], from_gaps[first] = levels.values, levels.variances
    eligible = np.ones(len(values), dtype=bool)
    eligible[first] = series.readings.valid.sum(axis=1) >= LONG_RECORD * record
    usual = float(np.median(levels.variances[eligible[first]]))
    fixed = fitter.fixed
    if fixed.noise is not None:
        fixed = replace(fixed, noise=float(np.sqrt(fixed.noise**2 / record + usual)))
    sites = Readings.of_sites(readings.points, readings.covariates, values)
    component = ComponentFitter(fixed, fitter.km).fit(sites, eligible)
    predictor = component.predictor
    if not (from_gaps.any() and (sill := predictor.sills[0]) > 0):
        return component, levels.values

    # The fitted nugget holds the usual variance from gaps. Each level now gets its own.
    nugget = predictor.covariance.nugget
    noise = np.maximum(max(nugget - usual / sill, 0.0) + from_gaps / sill, LEAST_NUGGET)
    sites = replace(sites, noise=noise[:, None] / nugget)
    component = component.with_readings(sites)
    residuals, variances = component.cross_validation(thinned=False)[..., 0]
    return component, levels.values - np.nan_to_num(residuals * from_gaps / variances)[first]


def _split(
    fitter: ComponentFitter,
    level_fitter: ComponentFitter,
    readings: Readings,
    series: Predictor,
    levels: Levels,
) -> tuple[Component, LastingField]:
    """Krige the levels with ``level_fitter``, and the departures from them with ``fitter``.

    ``series`` holds the ``readings`` with one site for each place. Returns the departures'
    component and the lasting field.
    """
    component, place_levels = _kriged_levels(level_fitter, readings, series, levels)
    loadings, site_levels = step_loadings(series, place_levels), place_levels[readings.places()[0]]
    departures = replace(readings, values=readings.values - np.outer(site_levels, loadings))
    return fitter.fit(departures), LastingField(component, site_levels, loadings)


def fit_series(
    fitter: ComponentFitter, readings: Readings
) -> tuple[Component, LastingField | None]:
    """Fit the departures and the lasting field, or the readings themselves if nothing lasts."""
    if fitter.fixed.signal is not None or readings.values.shape[1] < FEWEST_STEPS:
        return fitter.fit(readings), None
    series = _by_place(readings, None)
    record, spare_places = _usual_record(series.readings), len(series.terms) - series.terms.shape[1]
    if record < FEWEST_STEPS or spare_places + 1 < FEWEST_PLACES:
        return fitter.fit(readings), None
    if not _is_lasting(levels := station_levels(series), record):
        return fitter.fit(readings), None
    departures, lasting = _split(fitter, fitter, readings, series, levels)
    covariance = departures.predictor.covariance
    if covariance.smoothness > 0.5 and levels.variances.any():
        # A smooth field bridges gaps far better than the first, rough variogram did.
        series = _by_place(readings, covariance)
        fitters = fitter.like(departures.predictor), fitter.like(lasting.component.predictor)
        return _split(*fitters, readings, series, station_levels(series))
    return departures, lasting
