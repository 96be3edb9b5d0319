"""A result by region as the layers of a map: one for each quantity, with all its panels."""

from collections.abc import Hashable
from typing import Any

import geopandas as gpd
import pandas as pd
import xarray as xr

from geocub.plotting.choropleth import Layer
from geocub.plotting.panels import step_titles
from geocub.results.columns import as_columns


def check_panel_dim(sizes: dict[Hashable, int], col: Hashable, example: str) -> None:
    """Refuse any dimension but ``col`` whose length is not 1, since a panel shows one step.

    ``sizes`` has the dimensions other than ``region``, and ``col`` is None for a single panel.
    ``example`` shows how to choose a step, with ``{}`` for the dimension.
    """
    if col is not None and col not in sizes:
        raise ValueError(f"col={col!r} must name an extra dimension, and there are {list(sizes)}.")
    if others := {dim: size for dim, size in sizes.items() if dim != col and size != 1}:
        dim = next(iter(others))
        raise ValueError(
            f"There are the extra dimensions {others}, and a map shows one slice. Choose it first, "
            f"as in {example.format(dim)}"
            + ("." if col is not None else f", or draw a panel for each with col={dim!r}.")
        )


def _label(name: Hashable, attrs: dict[Hashable, Any]) -> str:
    name, units = attrs.get("long_name", name), attrs.get("units")
    return ("value" if name is None else str(name)) + ("" if units is None else f" ({units})")


def _array_layer(array: xr.DataArray, rows: pd.Index, col: Hashable, paired: bool) -> Layer:
    """Make the layer of one array on the frame's labels ``rows``, with panels along ``col``.

    ``paired`` says that it came with a variable "value", so that "error" is its standard error.
    """
    sizes = {dim: size for dim, size in array.sizes.items() if dim != "region"}
    table = as_columns(array, rows)
    check_panel_dim(sizes, col, "values=result.sel({}=...)")
    titles = [None] if col is None else step_titles(col, array.get_index(col))
    return Layer(_label(array.name, array.attrs), table, titles, paired and array.name == "error")


def map_layers(frame: gpd.GeoDataFrame | gpd.GeoSeries, values: Any, col: Hashable) -> list[Layer]:
    """Read the option ``values``: a column's name, a result by region, or a value for each row."""
    rows = frame.index
    if isinstance(values, xr.DataArray):
        return [_array_layer(values, rows, col, False)]
    if isinstance(values, xr.Dataset):
        if "region" not in (*values.dims, *values.coords):
            raise ValueError("values has no dimension 'region'. Give a result by region.")
        arrays = [
            array for array in values.data_vars.values() if "region" in (*array.dims, *array.coords)
        ]
        return [_array_layer(array, rows, col, "value" in values) for array in arrays]
    check_panel_dim({}, col, "")
    if isinstance(values, pd.Series | pd.DataFrame):
        table = as_columns(values, rows)
    elif pd.api.types.is_list_like(values) and not isinstance(values, tuple):
        if len(values) != len(rows):
            raise ValueError(f"values has {len(values)} entries, and the frame {len(rows)} rows.")
        table = as_columns(pd.Series(values, rows), rows)
    else:
        columns = [] if isinstance(frame, gpd.GeoSeries) else list(frame.columns)
        columns = [name for name in columns if name != frame.geometry.name]
        if columns.count(values) != 1:
            raise ValueError(f"values={values!r} must name one column of the frame: {columns}.")
        table = pd.DataFrame(frame[[values]])
    attrs = values.attrs if isinstance(values, pd.Series | pd.DataFrame) else {}
    if list(table) == ["value", "error"]:
        of_error = attrs | {"long_name": "standard error"}
        return [
            Layer(_label("value", attrs), table[["value"]], [None]),
            Layer(_label("error", of_error), table[["error"]], [None], is_error=True),
        ]
    if isinstance(values, pd.Series) and values.name == "error":  # It has its table's attributes.
        attrs = attrs | {"long_name": "standard error"}
    attrs = attrs if isinstance(values, pd.Series) else {}
    return [Layer(_label(name, attrs), table.iloc[:, [k]], [None]) for k, name in enumerate(table)]
