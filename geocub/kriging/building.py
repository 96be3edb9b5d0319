"""Builds a kriging model from a frame's regions and some stations.

`build` reads and checks the stations, applies any transform, merges repeats and fits the
variograms. *Readings* are the data as a table of sites by steps. A *site* is a location whose
readings are taken together. A *step* is one time, or other label, of a series. *Repeats* are
several measurements of one site at one step, and a *huddle* is a set of nearly coincident stations.
The *sill* is the variance of the field about its trend, and the *nugget* is that of the noise as a
share of the sill. A *drift* is a covariate of the trend, such as height.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from geocub.geometry.regions import Regions
from geocub.kriging.checks import check_count, check_trend, warn_of_distance, warn_of_result
from geocub.kriging.component import ComponentFitter
from geocub.kriging.covariates import Covariates
from geocub.kriging.model import KrigingModel
from geocub.kriging.random_field import RandomField
from geocub.kriging.readings import Readings
from geocub.kriging.series import fit_series
from geocub.kriging.settings import FixedParameters
from geocub.kriging.sources import StationSource
from geocub.kriging.transforms import Transform
from geocub.samples.pooling import huddle_centres, without_rounding
from geocub.samples.steps import warn_of_repeats
from geocub.support.arrays import Array, LonLat
from geocub.support.parallel import one_blas_thread

# Repeats share their noise, as copies do, if they scatter by less than this share of the nugget.
SHARED_NOISE = 0.25


def fit_field(
    fitter: ComponentFitter, readings: Readings, transform: Transform | None
) -> RandomField:
    """Fit the whole model to readings that are already transformed."""
    with one_blas_thread():
        field = RandomField(*fit_series(fitter, readings), transform)
        # A given signal is the sill everywhere.
        if fitter.fixed.signal is not None:
            return field
        return field.with_local_errors(fitter.fixed.noise is None).balanced()


def _neighbour_semivariance(readings: Readings) -> float:
    """Compute the variogram at the nearest neighbour, which is more than the nugget."""
    if len(readings.values) < 2:
        return 0.0
    nearest = np.asarray(KDTree(readings.points.T).query(readings.points.T, 2)[1])[:, 1]
    squares = (readings.values - readings.values[nearest]) ** 2 / 2
    return float(np.nansum(squares) / max(np.isfinite(squares).sum(), 1))


def _field_of_copies(
    fitter: ComponentFitter,
    lonlat: LonLat,
    covariates: Array,
    values: Array,
    transform: Transform | None,
) -> RandomField | None:
    """Fit with each huddle of readings as one. None unless they prove to share their noise.

    Repeats measure only the part of the nugget that differs between them. Copies that differ in the
    last digit would otherwise show the stations to be free of noise. ``lonlat`` (stations, 2) is in
    degrees, ``covariates`` has the shape (stations, covariates), and ``values`` (stations, steps)
    are already transformed.
    """
    merged = Readings.of(huddle_centres(lonlat, values), covariates, values, independent=False)
    squares, freedom = merged.scatter
    if not freedom.any():
        return None
    scatter = squares.sum() / freedom.sum()
    if not scatter < SHARED_NOISE * _neighbour_semivariance(merged):
        return None
    field = fit_field(fitter, replace(merged, scatter=0 * merged.scatter), transform)
    predictor = field.departures.predictor
    nugget = predictor.covariance.nugget * np.average(predictor.sills, weights=freedom)
    return field if scatter < SHARED_NOISE * nugget else None


def build(
    regions: Regions,
    source: StationSource,
    fixed: FixedParameters,
    transform: Transform | None,
    units: str,
) -> KrigingModel:
    """Read and check the stations, and fit a field to them. ``units`` are those of area."""
    stations = source.stations(regions)
    check_count(stations)
    stations.warn_of_values([np.flatnonzero(np.isfinite(stations.lonlat).all(axis=1))])
    values, errors, variances = stations.values, source.errors(regions, stations), None
    if transform is not None:
        transform.check(stations)
        errors = None if errors is None else transform.forward_errors(values, errors)
        values = transform.forward(values)
    if errors is not None:
        usual = float(np.median(errors[errors > 0])) if (errors > 0).any() else 0.0
        fixed, variances = replace(fixed, noise=usual), (errors / usual) ** 2 if usual else None
    lonlat = without_rounding(stations.lonlat, values)
    covariates = Covariates.read(source.covariates or {}, regions, lonlat, units)
    drifts = covariates.at_stations(replace(stations, lonlat=lonlat))
    readings = Readings.of(lonlat, drifts, values, variances)
    if not len(readings.values):
        raise ValueError(
            f"No station has a value of all the covariates {covariates.names}. Check that their "
            "grids cover the stations."
        )
    warn_of_repeats(1 + readings.scatter[1].sum() / readings.valid.sum())
    warn_of_distance(regions, readings)
    check_trend(readings, fixed.trend == "linear", covariates.names)
    fitter, field = ComponentFitter(fixed, regions.globe.km, variances is not None), None
    if fixed.noise is None:
        field = _field_of_copies(fitter, lonlat, drifts, values, transform)
    field = field or fit_field(fitter, readings, transform)
    layout, labels = stations.layout, stations.labels
    model = KrigingModel(regions, field, covariates, units, layout, labels, stations.lonlat, fixed)
    warn_of_result(model)
    return model
