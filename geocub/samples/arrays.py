"""Stations in a DataArray or Dataset, in the layouts of CF's discrete sampling geometries.

Stations may share a dimension of times; or each may have times of its own, padded to one length; or
all their samples may lie end to end in a *ragged array*, where a count or an index variable says
which station each belongs to. See chapter 9 of the CF conventions.
"""

from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from geocub.diagnostics import name_rows
from geocub.geometry.crs import Globe
from geocub.geometry.datums import shifted
from geocub.grids.reading.encoded import encoded_variable
from geocub.grids.reading.grid import read_grids
from geocub.grids.reading.source import GridOptions
from geocub.grids.reading.variables import read_variable, with_nodata
from geocub.grids.reduction.windows import cell_values
from geocub.results.layout import Layout
from geocub.samples.series import Stations, check_table, from_long_table
from geocub.samples.steps import TimeColumns
from geocub.support.arrays import Array
from geocub.support.remedies import remedy, setting

Data: TypeAlias = xr.DataArray | xr.Dataset


def _variables(data: Data) -> dict[Hashable, xr.Variable]:
    return dict(data.variables if isinstance(data, xr.Dataset) else data.coords.variables)


def _is_time(name: Hashable, variable: xr.Variable) -> bool:
    marks = str(name).lower(), variable.attrs.get("standard_name")
    return variable.dtype.kind == "M" or "time" in marks or variable.attrs.get("axis") == "T"


def _ragged_links(data: Data) -> dict[Hashable, tuple[Hashable, Hashable]]:
    """Find CF's count and index variables, each with its dimensions of samples and of stations.

    Returns {variable's name: (dimension of samples, dimension of stations)}.
    """
    links: dict[Hashable, tuple[Hashable, Hashable]] = {}
    for name, variable in _variables(data).items():
        if (samples := variable.attrs.get("sample_dimension")) in data.dims and variable.ndim == 1:
            links[name] = samples, variable.dims[0]
        elif (stations := variable.attrs.get("instance_dimension")) in data.dims:
            links[name] = variable.dims[0], stations
    return links


def _unpacked(data: Data, column: Any) -> Data:
    """Put its station's variables beside each sample of a ragged array. Others stay as they are.

    If there are several lists of samples, the one that holds the variable ``column`` is kept.
    """
    links = _ragged_links(data)
    inner = {stations for _, stations in links.values()}
    outer = {name: dims for name, dims in links.items() if dims[0] not in inner}
    if len(outer) > 1:
        dims = _variables(data)[column].dims if column in _variables(data) else ()
        unused = [name for name, (samples, _) in outer.items() if samples not in dims]
        if len(unused) != len(outer) - 1 or not isinstance(data, xr.Dataset):
            raise ValueError(
                f"The ragged array has several lists of samples, counted by {list(outer)}. "
                + remedy("Name a variable of one of them with $column.")
            )
        return _unpacked(
            data.drop_vars(unused).drop_dims([outer[name][0] for name in unused]), column
        )
    if not outer:
        return data
    ((name, (samples, stations)),) = outer.items()
    link = data[name].values
    if "sample_dimension" in data[name].attrs:
        owner = np.repeat(np.arange(len(link)), np.nan_to_num(link).astype(int))
        used: Any = slice(len(owner))
    else:
        used = np.flatnonzero(link >= 0)
        owner = link[used].astype(int)
    if len(owner) > data.sizes[samples] or (owner >= data.sizes[stations]).any():
        raise ValueError(
            f"The variable {name!r} of the ragged array does not fit its dimensions, as after "
            "isel(). Give the whole Dataset, and choose steps of the result with sel()."
        )
    labels = _station_labels(data, stations)[owner].to_numpy()
    # The samples' dimension will hold the stations' names, so it must not be that of the times.
    renamed = f"{stations} of sample"
    data = data.drop_vars([name]).isel({samples: used}).swap_dims({samples: renamed})
    data = data.isel({stations: xr.Variable([renamed], owner)}).assign_coords({renamed: labels})
    # Profiles are linked to their stations in turn.
    return _unpacked(data, column)


def _station_labels(data: Data, dim: Hashable) -> pd.Index:
    """The dimension's own labels, or else CF's names of the series."""
    for variable in _variables(data).values():
        named = variable.dims == (dim,) and variable.attrs.get("cf_role") == "timeseries_id"
        if named and dim not in data.indexes:
            names = variable.values
            is_bytes = names.dtype.kind == "S"
            return pd.Index(
                np.char.decode(names, errors="replace") if is_bytes else names, name=dim
            )
    return data.get_index(dim)


def _times_of_values(
    data: Data, array: xr.DataArray, times: TimeColumns | None, ragged: bool
) -> TimeColumns | None:
    """Find the variables that give each value a time of its own. Returns None if none do."""
    dims, variables = {*array.dims}, _variables(data)
    if times and times.names:
        if all(name in variables and {*variables[name].dims} == dims for name in times):
            return times
        return None
    dims_by_name = {
        name: variable.dims
        for name, variable in variables.items()
        if name != array.name and {*variable.dims} <= dims and _is_time(name, variable)
    }
    # Beside a dimension of times, or in one list of stations, other dates are only remarks.
    if not ragged and (len(dims) == 1 or any(dims_by_name.get(dim) == (dim,) for dim in dims)):
        return None
    names = [name for name, along in dims_by_name.items() if len(along) > 1 or ragged]
    if len(names := ["time"] if "time" in names else names) > 1:
        raise ValueError(f"The times could be any of {names}. " + remedy("Name one with $time."))
    if names and {*dims_by_name[names[0]]} != dims:
        raise ValueError(
            f"The variable {names[0]!r} gives times along {dims_by_name[names[0]]}, and the data "
            f"lie along {array.dims}. Choose one slice of the rest with sel()."
        )
    return TimeColumns((names[0],), times.date_format if times else None) if names else None


def _regrouped(stations: Stations, data: Data, dim: Hashable, times: TimeColumns) -> Stations:
    """Regroup the values by their own times. An element with no time and no value is padding."""
    order, shape = (dim, *stations.layout.sizes), stations.values.shape
    when = {name: data[name].transpose(*order).values.reshape(shape) for name in times}
    untimed = np.any([pd.isna(values) for values in when.values()], axis=0)
    station, step = np.nonzero(~(untimed & np.isnan(stations.values)))
    long = Stations.of_rows(
        stations.lonlat[station],
        stations.values[station, step],
        stations.traits[station],
        stations.labels[station],
        Layout(stations.layout.name, attrs=stations.layout.attrs),
    )
    return from_long_table(long, {name: when[name][station, step] for name in times}, times)


def _other_columns(data: Data, name: Hashable, dims: tuple[Hashable, ...]) -> dict[Any, Any]:
    """The variables beside the one named that have a value for each place."""
    variables = _variables(data)
    return {
        key: variables[key].values
        for key in variables
        if key != name and variables[key].dims == dims
    }


def _trait_values(data: Data, names: Sequence[Hashable], dim: Hashable) -> Array:
    """Read the variables of these names, shape (stations, names). One that is absent is NaN."""
    traits, every = np.full((data.sizes[dim], len(names)), np.nan), np.arange(data.sizes[dim])
    for number, name in enumerate(names):
        if name in _variables(data):
            if data[name].dims != (dim,):
                raise ValueError(
                    f"The stations' {name!r} lies along {data[name].dims}. A covariate has one "
                    f"value for each station: make it lie along {dim!r} alone."
                )
            traits[:, number] = cell_values(encoded_variable(data[name]), (dim,), every)[0]
    return traits


def from_array(
    data: Data,
    column: Any,
    times: TimeColumns | None,
    datum: Globe,
    traits: Sequence[Hashable],
    place: tuple[Any, Any],
) -> Stations:
    """Arrange stations that lie along one dimension. Every other dimension holds steps.

    ``traits`` names variables with a number for each station, and ``place`` holds the options
    ``axes`` and ``grid_crs``.
    """
    ragged, named = bool(_ragged_links(data)), [*(times or ())]
    data = _unpacked(data, column)
    array, reading = read_variable(data, column, GridOptions.given(*place), [*traits, *named])
    grid = reading.grids[0]
    grid.announce()
    cells = grid.cells
    if len(cells.dims) != 1:
        raise ValueError(
            f"The data are a grid along {cells.dims}, and stations lie along one dimension. Use "
            "mean() or hyperinterpolate() for a grid, or stack() its cells to krige them. For "
            + remedy("stations that move, stack() them too, or make a long table, and give $time.")
        )
    dim, layout, every = cells.dims[0], Layout.of(array, cells.dims), np.arange(cells.shape[0])
    own_times = _times_of_values(data, array, times, ragged)
    if own_times is None and (unknown := [name for name in named if name not in layout.sizes]):
        raise ValueError(
            setting("time", repr(unknown[0]))
            + f" must name a dimension of the data, {array.dims}, or a variable with a time for "
            "each value."
        )
    if own_times is None and times and times.date_format:
        raise ValueError(
            remedy("$date_format describes a variable with a time for each value. Leave it out, ")
            + remedy("or name that with $time.")
        )
    check_table(len(every), layout.sizes, layout.slices)
    values = cell_values(encoded_variable(array), cells.dims, every).T
    # R's NA is a NaN that makes NumPy warn at each use.
    values, labels = np.where(np.isnan(values), np.nan, values), _station_labels(data, dim)
    if len(infinite := np.flatnonzero(np.isinf(values).any(axis=1))):
        raise ValueError(
            f"The data are infinite in {name_rows(labels, infinite)}. Use NaN for missing data."
        )
    lonlat = shifted(cells.centres(every), cells.datum(datum), datum)
    stations = Stations.of_rows(lonlat, values, _trait_values(data, traits, dim), labels, layout)
    if own_times:
        return _regrouped(stations, data, dim, own_times)
    if layout.sizes:
        return stations
    return from_long_table(stations, _other_columns(data, array.name, cells.dims), None)


def listed_points(
    dataset: xr.Dataset, name: Hashable, nodata: float | None, place: tuple[Any, Any]
) -> gpd.GeoDataFrame | None:
    """Convert a variable to points if it is a plain list of places with no cells, else None.

    ``nodata`` is a value to read as missing, and ``place`` holds the options ``axes`` and
    ``grid_crs``.
    """
    cells = read_grids(dataset, GridOptions.given(*place), name).grids[0].cells
    if cells.x_bounds is not None or cells.footprint is not None or dataset[name].ndim > 1:
        return None
    table = _other_columns(dataset, name, cells.dims)
    field = encoded_variable(with_nodata(dataset[name], nodata))
    table[name] = cell_values(field, cells.dims, np.arange(cells.shape[0]))[0]
    geometry = gpd.points_from_xy(cells.x, cells.y)
    return gpd.GeoDataFrame(table, geometry=geometry, crs=cells.globe.crs)
