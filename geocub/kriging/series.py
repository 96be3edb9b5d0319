"""A series as a lasting field plus each step's departure from it.

Stations differ in lasting ways, by height or exposure. Taken as fresh evidence at every step, such
a pattern would be fitted with false confidence, and a station that opens would shift the regional
mean. So yₜ = βₜ a + dₜ. The levels a are kriged once, with a variogram of their own. The departures
dₜ are kriged at each step. The two errors are independent, and their variances add.

A *step* t is one time of the series, and yₜ are its readings. A station's *level* is its lasting
value, and the *loading* βₜ is the multiple of the levels that step t shows. A *place* is a distinct
station location, whose readings may be held as several *sites*. Its *record* is the steps at which
it has a value, and its *gaps* are the others. A `Component` is a kriged field with one variogram.
"""

from dataclasses import dataclass, replace

import numpy as np

from geocub.kriging.component import Component, ComponentFitter
from geocub.kriging.covariance import LEAST_NUGGET, AnisotropyFrame, Covariance
from geocub.kriging.levels import Levels, station_levels, step_loadings
from geocub.kriging.predictor import Predictor
from geocub.kriging.readings import Readings
from geocub.kriging.trend import Trend
from geocub.support.arrays import Array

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
    component = replace(
        component, predictor=replace(predictor, readings=sites, known_sills=predictor.sills)
    )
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
