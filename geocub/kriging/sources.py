"""The user's stations, and any standard errors of theirs, as tables of stations by steps.

A *step* is one time, or other label, of a series. The data are a GeoDataFrame of points, or an
xarray object. A *covariate* is a variable, such as height, that the trend may follow.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import xarray as xr

from geocub.diagnostics import name_rows
from geocub.geometry.regions import Regions
from geocub.kriging.covariates import covariate_columns, covariate_names
from geocub.samples.arrays import from_array
from geocub.samples.points import column_values, lone_column
from geocub.samples.series import Stations, from_points
from geocub.samples.steps import TimeColumns
from geocub.support.arrays import Array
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
