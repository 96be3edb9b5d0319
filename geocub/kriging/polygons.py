"""From polygons of data to a model whose mean over each source is that source's value.

The equations hold at a source's nodes, within each subnet, and for the transformed values. The mean
of the field itself differs: a little from the nodes and the blend, and much where a logarithm is
undone. So it is measured on a finer rule, and the kriged values z are corrected by what it lacks,
again and again, with the same weights λ. For logarithms that is z += log(wanted mean / mean of
exp(λ z)). A source with a noise keeps its misfit, and is corrected for the transform alone.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from geocub.diagnostics import AccuracyWarning, DataWarning, warn_rows
from geocub.geometry import sphere
from geocub.geometry.even_sample import even_sample
from geocub.geometry.regions import Regions
from geocub.kriging.building import StationSource, fit_field, given_noise
from geocub.kriging.checks import check_trend, warn_of_distance, warn_of_result
from geocub.kriging.component import ComponentFitter
from geocub.kriging.covariance import LEAST_NUGGET, FixedParameters
from geocub.kriging.covariates import Covariates
from geocub.kriging.model import KrigingModel
from geocub.kriging.predictor import Predictor
from geocub.kriging.random_field import SourceValues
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
# The places that are spread over the sources, beside their nodes, to stand for the data on a map.
PLACES = 10_000
AT_ONCE = 5000


def _check_options(source: StationSource, transform: Transform | None) -> None:
    """Refuse what is for stations alone."""
    is_wide = source.column is None and step_headings(source.data, None)
    if source.time or is_wide or (np.ndim(source.column) and not isinstance(source.column, tuple)):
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


def _without_zeros(means: Array, sizes: Array) -> Array:
    """Raise zeros a little. ``means`` times ``sizes`` are the values as given, all (sources,)."""
    if not (positive := means > 0).any():
        raise ValueError("All values are zero, and have no logarithm. Leave the transform out.")
    least = np.minimum(means[positive].min(), (means * sizes)[positive].min() / sizes)
    return np.where(positive, means, np.minimum(OF_LEAST * least, OF_DEVIATION * means.std()))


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
        if (
            not SETTLED * (1 if is_log else wanted.std())
            < np.abs(lacking).max()
            < 1e6 * np.ptp(wanted)
        ):
            break
        values = values + lacking
    return best


def _read(
    regions: Regions, source: StationSource, edges: Any, units: str
) -> tuple[Regions, Stations, Array]:
    """Read the sources, their values as stations with no place yet, and their areas in units."""
    data = source.data
    column = lone_column(data, [source.noise]) if source.column is None else source.column
    values, sources = source_values(data, column), source_regions(data, regions, edges)
    areas = sources.areas(sources.globe.measure(units))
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
    """Read and check polygons, and fit a field. ``options`` has extensive, edges and units."""
    _check_options(source, transform)
    units, extensive = options["units"], options["extensive"]
    sources, stations, areas = _read(regions, source, options["edges"], units)
    kept, errors = np.flatnonzero(~np.isnan(stations.values)), source.errors(regions, stations)
    sizes = areas[kept, None] if extensive else np.ones((len(kept), 1))
    values = means = stations.values[kept] / sizes
    if errors is not None:
        errors = errors[kept] / sizes
    elif fixed.noise and extensive and transform is None:
        errors = fixed.noise / sizes
    if transform is not None:
        transform = replace(transform, corrected=True)
        transform.check(stations)
        values = _without_zeros(means, sizes)
        errors = None if errors is None else transform.forward_errors(values, errors)
        values = transform.forward(values)
    fixed, variances = given_noise(replace(fixed, noise=fixed.noise or 0.0), values, errors)

    patches = sources.patches[np.isin(sources.patches.feature, kept)]
    patches = replace(patches, feature=np.searchsorted(kept, patches.feature))
    tolerances = TOLERANCES * np.sqrt(np.minimum(len(kept) / AFFORDABLE, 1))
    support, fine = polygon_supports(patches, regions.globe.measure(units), tolerances.tolist())
    readings = Readings.of_polygons(support, values, variances, kept, len(sources))
    warn_of_distance(regions, readings)
    check_trend(readings, fixed.trend == "linear", [])
    fitter = ComponentFitter(fixed, regions.globe.km, variances is not None)
    field = fit_field(fitter, readings, transform)
    with one_blas_thread():
        corrected, lacking = _corrected(field.departures.predictor, fine, transform is not None)
    misses = np.abs(lacking if transform is None else means[:, 0] * np.expm1(-lacking))
    warn_rows(
        AccuracyWarning,
        stations.index,
        kept[misses > MISSED * means.std()],
        f"The field misses the means of the data's {{rows}} by up to {misses.max():.2g}. Drop "
        "polygons that repeat or sum up others, give a lower smoothness, or allow noise.",
    )

    sample = even_sample(patches, PLACES)
    places, site = (
        np.hstack([support.nodes.T, sample.vectors]),
        np.append(support.site, sample.rows),
    )
    given = SourceValues(means, places, site, units if extensive else "")
    departures = field.departures.with_readings(replace(readings, values=corrected[:, None]))
    lonlat, layout = stations.lonlat.copy(), stations.layout
    lonlat[kept] = np.column_stack(sphere.to_lonlat(*readings.points))
    if extensive:
        layout = replace(layout, attrs={"long_name": f"{layout.name} per {units}"})
    field = replace(field, departures=departures, sources=given)
    covariates = Covariates.read({}, regions, lonlat, units)
    model = KrigingModel(regions, field, covariates, units, layout, stations.labels, lonlat, fixed)
    warn_of_result(model)
    return model
