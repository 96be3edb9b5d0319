"""Picking the variable that the option ``column`` means, and marking it with ``nodata``.

Variables such as bounds and mappings only support a grid, and hold no data. Data that look like
stations get a warning if they are used as a grid.
"""

from collections.abc import Collection, Hashable
from contextlib import suppress
from typing import Any

import xarray as xr

from geocub.diagnostics import DataWarning, warn
from geocub.grids.cells import Cells
from geocub.grids.reading.attributes import GIVEN_NODATA
from geocub.grids.reading.encoded import variable_of
from geocub.grids.reading.grid import ParsedGrids, read_grids, require_grid, support_names
from geocub.grids.reading.source import Gridded, GridOptions
from geocub.support.options import no_data_code
from geocub.support.remedies import remedy

# How the name of a dimension of stations starts.
STATION_NAMES = ("station", "stn", "site", "gauge", "gage", "buoy")


def _gridded_names(dataset: xr.Dataset, options: GridOptions) -> set[Hashable]:
    """The variables that lie on a grid, without those that are its coordinates."""
    with suppress(ValueError):
        grids = read_grids(dataset, options).grids
        return {name for grid in grids for name in grid.fields if name not in grid.coordinates}
    return set()


def variable_name(
    data: Gridded,
    column: Hashable,
    options: GridOptions,
    excluded: Collection[Hashable] = (),
    option: str = remedy("$column"),
) -> Hashable:
    """The name of the variable that ``column`` means: itself, or by default the only one.

    The ``excluded`` variables have another role. ``option`` is what a message calls ``column``.
    """
    require_grid(data)
    if isinstance(data, xr.DataArray):
        if column not in (None, data.name):
            raise ValueError(
                f"column={column!r} is for points and Datasets. Drop it for a DataArray."
            )
        return data.name
    if column is not None and isinstance(column, Hashable) and column in data.data_vars:
        return column
    no_data = {*support_names(data.variables), *excluded}
    names = [name for name in data.data_vars if name not in no_data]
    if not names:
        raise ValueError(
            "The Dataset has no variables. "
            + remedy("If they are in a group, open it with $group.")
        )
    if column is None:
        gridded = _gridded_names(data, options) if len(names) > 1 else set(names)
        if len(candidates := [name for name in names if name in gridded]) == 1:
            return candidates[0]
    given = "" if column is None else f" {column!r}"
    raise ValueError(
        option + f"{given} must name a variable of the Dataset: {', '.join(map(str, names))}."
    )


def read_variable(
    data: Gridded, column: Hashable, options: GridOptions, excluded: Collection[Hashable] = ()
) -> tuple[xr.DataArray, ParsedGrids]:
    """Take one variable, and read its grid with the bounds and mappings of the whole Dataset."""
    name = variable_name(data, column, options, excluded)
    only = name if isinstance(data, xr.Dataset) else None
    return variable_of(data, name), read_grids(data, options, only)


def read_chosen(
    data: Gridded, column: Hashable, options: GridOptions
) -> tuple[Gridded, ParsedGrids]:
    """Read the variable ``column`` as `read_variable` does, or all variables if that is None."""
    if column is None:
        return data, read_grids(data, options)
    return read_variable(data, column, options)


def without_other_variables(dataset: xr.Dataset, name: Hashable) -> xr.Dataset:
    """Drop the other data variables of a Dataset, but keep all that says where this one lies."""
    places = read_grids(dataset, GridOptions(), name).grids[0].coordinates
    needed = {name, *support_names(dataset.variables)}
    dataset = dataset.set_coords([place for place in places if place != name])
    return dataset.drop_vars([other for other in dataset.data_vars if other not in needed])


def with_nodata(data: Any, nodata: Any) -> Any:
    """Mark a shallow copy of a grid, so that the number ``nodata`` is decoded as missing."""
    if (code := no_data_code(nodata)) is None:
        return data
    require_grid(data)
    if isinstance(data, xr.DataArray):
        return data.assign_attrs({GIVEN_NODATA: code})
    marked, support = data.copy(), support_names(data.variables)
    for name in data.data_vars:
        if name not in support:
            marked.variables[name].attrs[GIVEN_NODATA] = code
    return marked


def warn_if_stations(data: Gridded, cells: Cells) -> None:
    """Warn of a list of places with no outlines, if its names or attributes call them stations."""
    if len(cells.dims) != 1 or cells.x_bounds is not None or cells.footprint is not None:
        return
    dim = cells.dims[0]
    along = [variable for variable in data.coords.values() if variable.dims == (dim,)]
    if (
        str(dim).lower().startswith(STATION_NAMES)
        or any(variable.attrs.get("cf_role") == "timeseries_id" for variable in along)
        or (dim in data.indexes and data.indexes[dim].inferred_type in ("string", "bytes"))
    ):
        warn(
            DataWarning(
                f"The data along {dim!r} look like stations, but were taken as a grid, in which "
                "each place has the value of the nearest one. "
                + remedy("For a smooth field with errors, use $krige.")
            )
        )
