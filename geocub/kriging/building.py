"""From the user's stations, and any standard errors of theirs, to a model.

`build` reads and checks the stations, applies any transform, merges repeats and fits the
variograms.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from geocub.diagnostics import AccuracyWarning, name_rows, warn_rows
from geocub.geometry.regions import Regions
from geocub.kriging.checks import check_count, check_trend, warn_of_distance, warn_of_result
from geocub.kriging.component import ComponentFitter
from geocub.kriging.covariance import LEAST_NUGGET, FixedParameters
from geocub.kriging.covariates import Covariates, covariate_columns, covariate_names
from geocub.kriging.model import KrigingModel
from geocub.kriging.random_field import RandomField
from geocub.kriging.readings import Readings
from geocub.kriging.series import fit_series
from geocub.kriging.transforms import Transform
from geocub.samples.arrays import from_array
from geocub.samples.points import column_values, lone_column
from geocub.samples.pooling import HUDDLED, huddle_centres, without_rounding
from geocub.samples.series import Stations, from_points
from geocub.samples.steps import TimeColumns, warn_of_repeats
from geocub.support.arrays import Array, LonLat, has_values
from geocub.support.parallel import one_blas_thread
from geocub.support.remedies import setting

# The attributes that say where a variable lies, and not what its numbers mean.
PLACING = ("coordinates", "grid_mapping")


@dataclass(frozen=True)
class StationSource:
    """The data, and the options that say how to read them. ``noise`` names standard errors."""

    data: Any
    column: Hashable
    time: TimeColumns | None
    covariates: Any
    noise: str | None
    axes: Any
    crs: Any

    def stations(self, regions: Regions) -> Stations:
        """Read the values, with the stations' places on the regions' datum."""
        data, column, names = self.data, self.column, covariate_names(self.covariates)
        others = [*(self.time or ()), *names, self.noise]
        if column is not None and column in others:
            raise ValueError(
                f"{column!r} is the column to krige, so it cannot be the time, the noise or a "
                "covariate too. Give that another name."
            )
        if isinstance(data, xr.DataArray | xr.Dataset):
            if isinstance(data, xr.Dataset) and self.noise in data.data_vars:
                data = data.set_coords([self.noise])
            return from_array(data, column, self.time, regions.globe, names, (self.axes, self.crs))
        if not isinstance(data, gpd.GeoDataFrame):
            raise TypeError(
                "The stations must be a GeoDataFrame of points or a DataArray, not "
                f"{type(data).__name__}. For a table, make points with geopandas.points_from_xy()."
            )
        column = lone_column(data, others) if column is None else column
        return from_points(data, column, self.time, regions.globe, covariate_columns(data, names))

    def _with_errors_for_values(self, name: Hashable) -> Any:
        """Put the errors in the place of an array's values, so that both are read alike."""
        data = self.data
        values = data[name] if isinstance(data, xr.Dataset) else data
        held = list(data.variables if isinstance(data, xr.Dataset) else data.coords)
        if self.noise not in held or not set(data[self.noise].dims) <= set(values.dims):
            raise ValueError(
                setting("noise", repr(self.noise)) + " must be a number, or name a variable along "
                f"some of the dimensions {values.dims}. The data have {held}."
            )
        given = data[self.noise].variable
        errors = (
            given.set_dims(values.sizes).transpose(*values.dims).where(values.notnull().variable)
        )
        replaced = values.copy(data=errors.data)
        replaced.attrs = given.attrs | {k: v for k, v in values.attrs.items() if k in PLACING}
        replaced.encoding = {k: v for k, v in values.encoding.items() if k in PLACING}
        return data.assign({name: replaced}) if isinstance(data, xr.Dataset) else replaced

    def errors(self, regions: Regions, stations: Stations) -> Array | None:
        """Read each value's standard error, with shape (stations, steps), if there are any."""
        if self.noise is None:
            return None
        if isinstance(self.data, gpd.GeoDataFrame):
            errors = column_values(self.data, self.noise, "noise")[stations.rows]
        else:
            data = self._with_errors_for_values(stations.layout.name)
            column = stations.layout.name if isinstance(data, xr.Dataset) else self.column
            errors = replace(self, data=data, column=column).stations(regions).values
        present = ~np.isnan(stations.values)
        if (bad := present & ~(errors >= 0)).any():
            raise ValueError(
                f"The standard errors in {self.noise!r} are missing or negative in "
                f"{name_rows(stations.index, np.unique(stations.rows[bad]))}. Give every value an "
                "error of zero or more, or drop those rows."
            )
        return np.where(present, errors, np.nan)


# Repeats share their noise, as copies do, if they scatter by less than this share of the nugget.
SHARED_NOISE = 0.25
# Repeats contradict a given noise if they scatter by over this many times it.
CONTRADICTED = 5.0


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


def given_noise(
    fixed: FixedParameters, values: Array, errors: Array | None
) -> tuple[FixedParameters, Array | None]:
    """Fix the noise at the usual one of any ``errors``, and give their variances over its square.

    Both arrays have the shape (stations, steps). A noise that rounding would hide beside the spread
    of the usual step is zero.
    """
    spreads = np.nanstd(values[:, has_values(values.T)], axis=0)
    least = np.sqrt(LEAST_NUGGET) * np.median(spreads)
    if errors is None:
        return replace(fixed, noise=0.0) if fixed.noise and fixed.noise < least else fixed, None
    errors = np.where(errors < least, 0.0, errors)
    usual = float(np.median(errors[errors > 0])) if (errors > 0).any() else 0.0
    return replace(fixed, noise=usual), (errors / usual) ** 2 if usual else None


def _warn_of_contradiction(stations: Stations, drifts: Array, variances: Array) -> None:
    """Name the stations of huddles that differ by far more than their noise and the field allow.

    ``variances`` (stations, steps) are those of the given noise.
    """
    values, centres = stations.values, huddle_centres(stations.lonlat, stations.values)
    merged = Readings.of(centres, drifts, values, variances / np.nanmax(variances))
    if not (shared := merged.used & (merged.share < 1)).any():
        return
    misses = (values - merged.values[merged.site, np.arange(values.shape[1])]) ** 2
    allowed = CONTRADICTED**2 * variances + HUDDLED * _neighbour_semivariance(merged)
    if misses[shared].sum() > allowed[shared].sum():
        odd = shared & (misses > allowed)
        warn_rows(
            AccuracyWarning,
            stations.index,
            np.unique(stations.rows[odd]),
            f"The readings in {{rows}} are up to {np.sqrt(misses[odd].max()):.2g} from the mean of "
            "those at nearly the same place, which is far more than their noise allows. The field "
            "may be far off. Give a larger noise, or leave it to the data.",
        )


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
    values, errors = stations.values, source.errors(regions, stations)
    if transform is not None:
        transform.check(stations)
        errors = None if errors is None else transform.forward_errors(values, errors)
        values = transform.forward(values)
    fixed, variances = given_noise(fixed, values, errors)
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
    elif fixed.noise:
        stated = fixed.noise**2 * (np.ones(values.shape) if variances is None else variances)
        _warn_of_contradiction(replace(stations, lonlat=lonlat, values=values), drifts, stated)
    field = field or fit_field(fitter, readings, transform)
    layout, labels = stations.layout, stations.labels
    model = KrigingModel(regions, field, covariates, units, layout, labels, stations.lonlat, fixed)
    warn_of_result(model)
    return model
