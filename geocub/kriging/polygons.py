"""From polygons of data to a model whose mean over each source is that source's value.

The equations hold at a source's nodes, within each subnet, and for the transformed values. The mean
of the field itself differs: a little from the nodes and the blend, and much where a logarithm is
undone. So it is measured on a finer rule, and the kriged values z are corrected by what it lacks,
again and again, with the same weights λ. For logarithms that is z += log(wanted mean / mean of
exp(λ z)). A source with a noise keeps its misfit, and is corrected for the transform alone.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geocub.diagnostics import AccuracyWarning, DataWarning, name_rows, warn_rows
from geocub.geometry import sphere
from geocub.geometry.even_sample import even_sample
from geocub.geometry.regions import Regions
from geocub.kriging.building import StationSource, fit_field, given_noise
from geocub.kriging.checks import check_trend, warn_of_distance, warn_of_result
from geocub.kriging.component import ComponentFitter
from geocub.kriging.covariance import LEAST_NUGGET, FixedParameters
from geocub.kriging.covariates import Covariates
from geocub.kriging.model import KrigingModel
from geocub.kriging.predictor import Predictor, leave_one_out
from geocub.kriging.random_field import RandomField, SourceValues
from geocub.kriging.readings import EXACT_READING, Readings
from geocub.kriging.supports import Support, polygon_supports
from geocub.kriging.transforms import Transform
from geocub.results.layout import Layout
from geocub.samples.points import lone_column
from geocub.samples.polygons import source_regions, source_values
from geocub.samples.series import Stations, step_headings
from geocub.support.arrays import Array
from geocub.support.parallel import one_blas_thread
from geocub.support.remedies import setting

# The correlations of this many sources take up to 800 MB.
MAX_SOURCES = 10_000
# The tolerances of the nodes and of the finer rule, from these numbers of sources up. Fewer sources
# can afford more nodes each.
TOLERANCES, AFFORDABLE = np.array([0.2, 0.025]), np.array([400, 3000])
# The corrections end at this share of the data's deviation, or of each value for logarithms.
SETTLED, MOST_ROUNDS = 1e-4, 200
# A source is named if its mean then still misses by this share of the data's deviation.
MISSED = 0.01
# With logarithms, a zero is taken as the lesser of these shares of the least positive value, and of
# the data's deviation.
OF_LEAST, OF_DEVIATION = 0.1, MISSED / 5
# Inside polygons, rough fields vary more than the roughest variogram says: real heights over seven
# sets of counties by about this factor.
HIDDEN_DETAIL = 1.35
# Noisy logarithms are fitted again until no source's changes by this much, at most so many times.
STEADY, MOST_FITS = 0.1, 8
# The places that are spread over the sources, beside their nodes, to stand for the data on a map.
PLACES = 10_000
AT_ONCE = 5000


def _check_options(source: StationSource, transform: Transform | None) -> None:
    """Refuse what is for stations alone."""
    is_wide = source.column is None and step_headings(source.data, None)
    if source.time or is_wide or isinstance(source.column, list | pd.Index | np.ndarray):
        raise ValueError(
            "Polygons are kriged one column at a time, and not as a series. Krige each step by "
            "itself, or transfer many columns by area with mean() or integrate()."
        )
    if source.covariates:
        raise ValueError(
            "Polygons are kriged without covariates. To share totals out by a grid, give it to "
            "integrate() as weights."
        )
    if transform is not None and transform.name != "log":
        raise ValueError(
            setting("transform", transform.name)
            + " does not keep the means of polygons. Use "
            + setting("transform", "log")
            + ", which for polygons allows zeros."
        )
    if len(source.data) > MAX_SOURCES:
        raise ValueError(
            f"There are {len(source.data):,} polygons to krige, over the limit of {MAX_SOURCES:,}. "
            "Take a part of them or dissolve() them, or transfer them by area with mean()."
        )


def _refuse_repeats(data: Any, values: Array) -> None:
    """Refuse a polygon that has several ``values`` (rows,), as in a long table."""
    shapes = pd.factorize(shapely.to_wkb(shapely.normalize(np.asarray(data.geometry.array))))[0]
    counts = pd.Series(values).groupby(shapes).transform("nunique")
    if len(rows := np.flatnonzero((counts > 1) & ~np.isnan(values))):
        raise ValueError(
            f"The same polygon has different values in {name_rows(data.index, rows)}, and no field "
            "has both as its mean. Krige each step of a series by itself, or give a noise."
        )


@dataclass(frozen=True)
class _Fitter:
    """Fits fields to the sources, which are the ``rows`` (sources,) of the ``count`` given."""

    support: Support
    rows: Array
    count: int
    fixed: FixedParameters
    km: float

    def fit(self, values: Array, errors: Array | None) -> RandomField:
        """Fit to values, and any standard errors, with the shape (sources, 1)."""
        fixed, variances = given_noise(self.fixed, values, errors)
        readings = Readings.of_polygons(self.support, values, variances, self.rows, self.count)
        check_trend(readings, fixed.trend == "linear", [])
        field = fit_field(ComponentFitter(fixed, self.km, variances is not None), readings, None)
        predictor = field.departures.predictor
        if fixed.noise or fixed.signal or fixed.range or predictor.covariance.smoothness > 0.5:
            return field
        predictor = replace(predictor, known_sills=HIDDEN_DETAIL * predictor.sills)
        return replace(field, departures=replace(field.departures, predictor=predictor))

    def fit_logs(self, means: Array, errors: Array | None, sizes: Array) -> RandomField:
        """Fit to logarithms. ``means`` times ``sizes`` are the values as given.

        The logarithm of a noisy value is too low, and that of zero does not exist. So it is taken
        to first order about the mean μ that the field gives the source, as log μ + value / μ - 1,
        until μ settles. This is penalised quasi-likelihood (Breslow and Clayton, 1993).
        """
        if not (positive := means > 0).any():
            raise ValueError("All values are zero, and have no logarithm. Leave the transform out.")
        least = np.minimum(means[positive].min(), (means * sizes)[positive].min() / sizes)
        noisy = np.full(means.shape, bool(self.fixed.noise)) if errors is None else errors > 0
        expected = np.maximum(np.where(positive, means, least / 2), 0 if errors is None else errors)
        for _ in range(MOST_FITS):
            logs = np.log(expected) + noisy * (means / expected - 1)
            field = self.fit(logs, None if errors is None else errors / expected)
            if not noisy.any():
                break
            predictor = field.departures.predictor
            residuals, variances = leave_one_out(predictor)
            noise = predictor.covariance.noise(predictor.readings.noise) * predictor.sills
            misfits = np.nan_to_num(residuals * noise / np.where(variances > 0, variances, np.inf))
            steps = noisy * (logs - misfits - np.log(expected))
            if np.abs(steps).max() < STEADY:
                break
            expected = expected * np.exp(steps.clip(-1, 1))
        # An exact zero goes lower than the variogram was shown, which it would otherwise rule.
        floor = np.minimum(OF_LEAST * least, OF_DEVIATION * means.std())
        return _with_values(field, np.log(floor, out=logs.copy(), where=~(positive | noisy)))


def _with_values(field: RandomField, values: Array) -> RandomField:
    readings = replace(field.departures.predictor.readings, values=values)
    return replace(field, departures=field.departures.with_readings(readings))


def _weights_at(predictor: Predictor, points: Array) -> list[tuple[Array, Array, Array]]:
    """List runs of points (3, points), each with a subnet's sites and λ times its share."""
    covariance, runs = predictor.covariance, []
    terms = predictor.trend.terms(points, np.empty((points.shape[1], 0)))
    for subnet, share in predictor.shares(points):
        sites = subnet.stations
        system, support = predictor.system(sites, subnet.steps), predictor.stretched[sites]
        for start in range(0, len(share.points), AT_ONCE):
            where, shares = (array[start : start + AT_ONCE] for array in share[1:3])
            correlations = support.with_points(covariance, covariance.stretched(points[:, where]))
            weights = system.estimate(correlations.T, terms[where], True)[1] * shares
            runs.append((where, sites, weights.astype(np.float32)))
    return runs


def _corrected(predictor: Predictor, fine: Support, is_log: bool) -> tuple[Array, Array]:
    """Find the values z (sources,) that give each source its mean, and what each then lacks."""
    wanted, noise = predictor.readings.values[:, 0], predictor.readings.noise[:, 0]
    exact = (predictor.covariance.nugget <= LEAST_NUGGET) | (noise <= EXACT_READING)
    if not (np.ptp(wanted) and (is_log or exact.any())):
        return wanted, 0 * wanted
    runs, level = _weights_at(predictor, fine.nodes.T), np.median(wanted)
    values, best = wanted.copy(), (wanted, np.full(len(wanted), np.inf))
    settled = SETTLED * (1 if is_log else wanted.std())
    for _ in range(MOST_ROUNDS):
        field, centred = np.full(len(fine.nodes), level), (values - level).astype(np.float32)
        for where, sites, weights in runs:
            field[where] += centred[sites] @ weights
        means = plain = fine.means(field)
        if is_log:
            peaks = np.maximum.reduceat(field, fine.offsets[:-1])
            means = peaks + np.log(fine.means(np.exp(field - peaks[fine.site])))
        lacking = wanted - means + np.where(exact, 0, plain - values)
        if np.abs(lacking).max() < np.abs(best[1]).max():
            best = values, lacking
        if not settled < np.abs(lacking).max() < 1e6 * np.ptp(wanted):
            break
        values = values + lacking
    return best


def _read(
    regions: Regions, source: StationSource, options: dict[str, Any]
) -> tuple[Regions, Stations, Array]:
    """Read the sources, their values as stations with no place yet, and their areas in units."""
    data = source.data
    column = lone_column(data, [source.noise]) if source.column is None else source.column
    values = source_values(data, column, options["nodata"])
    sources = source_regions(data, regions, options["edges"])
    areas = sources.areas(sources.globe.measure(options["units"]))
    message = "The values in {rows} have no area, and were left out. Give them polygons."
    warn_rows(DataWarning, data.index, np.flatnonzero(~(areas > 0) & ~np.isnan(values)), message)
    if np.isnan(values := np.where(areas > 0, values, np.nan)).all():
        raise ValueError("No polygon has both an area and a value. Check the column.")
    nowhere, layout = np.full((len(data), 2), np.nan), Layout(column)
    return sources, Stations.of_rows(nowhere, values, nowhere[:, :0], data.index, layout), areas


def build_from_polygons(
    regions: Regions,
    source: StationSource,
    fixed: FixedParameters,
    transform: Transform | None,
    options: dict[str, Any],
) -> KrigingModel:
    """Read and check polygons, and fit a field, with the accessor's ``options``."""
    _check_options(source, transform)
    units, extensive = options["units"], options["extensive"]
    sources, stations, areas = _read(regions, source, options)
    kept, errors = np.flatnonzero(~np.isnan(stations.values)), source.errors(regions, stations)
    sizes = areas[kept, None] if extensive else np.ones((len(kept), 1))
    means, fixed = stations.values[kept] / sizes, replace(fixed, noise=fixed.noise or 0.0)
    if fixed.angle is None:  # Fitted to real counties, an anisotropy lost more than it gained.
        fixed = replace(fixed, anisotropy=fixed.anisotropy or 1.0)
    if errors is not None:
        errors = errors[kept] / sizes
    elif not fixed.noise:
        _refuse_repeats(source.data, stations.values[:, 0])
    elif extensive and transform is None:
        errors = fixed.noise / sizes
    if transform is not None:
        (transform := replace(transform, corrected=True)).check(stations)

    patches = sources.patches[np.isin(sources.patches.feature, kept)]
    patches = replace(patches, feature=np.searchsorted(kept, patches.feature))
    tolerances = TOLERANCES * np.sqrt(np.minimum(len(kept) / AFFORDABLE, 1))
    support, fine = polygon_supports(patches, regions.globe.measure(units), tolerances.tolist())
    fitter = _Fitter(support, kept, len(sources), fixed, regions.globe.km)
    with one_blas_thread():
        field = fitter.fit_logs(means, errors, sizes) if transform else fitter.fit(means, errors)
        corrected, lacking = _corrected(field.departures.predictor, fine, transform is not None)
    readings = field.departures.predictor.readings
    warn_of_distance(regions, readings)
    misses = np.abs(lacking if transform is None else means[:, 0] * np.expm1(-lacking))
    warn_rows(
        AccuracyWarning,
        stations.index,
        kept[misses > MISSED * means.std()],
        f"The field misses the means of the data's {{rows}} by up to {misses.max():.2g}. Drop "
        "polygons that repeat or sum up others, give a lower smoothness, or allow noise.",
    )

    sample = even_sample(patches, PLACES)
    places = np.hstack([support.nodes.T, sample.vectors])
    given = SourceValues(
        means, places, np.append(support.site, sample.rows), units if extensive else ""
    )
    lonlat, layout = stations.lonlat.copy(), stations.layout
    lonlat[kept] = np.column_stack(sphere.to_lonlat(*readings.points))
    if extensive:
        layout = replace(layout, attrs={"long_name": f"{layout.name} per {units}"})
    field = replace(_with_values(field, corrected[:, None]), transform=transform, sources=given)
    covariates = Covariates.read({}, regions, lonlat, units)
    model = KrigingModel(regions, field, covariates, units, layout, stations.labels, lonlat, fixed)
    warn_of_result(model)
    return model
