"""A result by region as plain columns, and those columns beside the rows of a frame.

Each slice of each variable becomes one column.
"""

from collections.abc import Hashable
from itertools import product
from math import prod
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from geocub.diagnostics import Message, name_rows
from geocub.io.outputs.columns import label_texts

# A frame with this many new values takes 2 GB more.
MAX_JOINED_VALUES = 250_000_000


def step_names(array: xr.DataArray) -> list[tuple[str, ...]]:
    """Name each slice of an array, in C order, by its labels along the dimensions but ``region``.

    A dimension of length one adds no label, unless it lists categories: which of those occur
    depends on the data, and a column's name should not.
    """
    dims = [dim for dim in array.dims if dim != "region"]
    named = [dim for dim in dims if array.sizes[dim] != 1 or dim == "category"]
    return list(product(*(label_texts(array, dim) for dim in named)))


def _array_columns(array: xr.DataArray, name: Hashable, rows: pd.Index) -> pd.DataFrame:
    """Make a table on the frame's labels ``rows``, with a column ``name_labels`` for each slice."""
    if "region" in array.coords and "region" not in array.dims:
        array = array.expand_dims("region")
    if "region" not in array.dims:
        raise ValueError(
            f"The result has the dimensions {array.dims}, and no 'region'. Give a result by "
            "region, such as that of mean() or stats()."
        )
    if array.size > MAX_JOINED_VALUES:
        raise ValueError(
            f"The result has {array.size:,} values, over the limit of {MAX_JOINED_VALUES:,} for "
            "new columns. Choose steps with sel(), or average over them."
        )
    array = array.transpose("region", ...)
    names = ["_".join([str(name), *step]) for step in step_names(array)]
    values = array.values.reshape(len(array), prod(array.shape[1:]))
    labels = array.indexes.get("region", rows)
    if len(labels) != len(array):
        raise ValueError(
            f"The result has {len(array):,} regions with no labels, and the frame {len(rows):,} "
            "rows. Use the frame that the result came from."
        )
    return _on_rows(pd.DataFrame(values, labels, names), rows)


def as_columns(result: Any, rows: pd.Index) -> pd.DataFrame:
    """Lay a result out as columns, with a row for each of a frame's labels.

    A column is named by the variable, followed by the labels of any other dimensions, as in
    ``mean_2020-01-31``. A result with no name is called ``value``, and shares of area
    ``fraction``.
    """
    if isinstance(result, pd.Series):
        result = result.to_frame("value" if result.name is None else result.name)
    if isinstance(result, pd.DataFrame):
        return _on_rows(pd.DataFrame(result), rows)
    if isinstance(result, xr.DataArray):
        name = "value" if result.name is None else result.name
        return _array_columns(result, "fraction" if "category" in result.dims else name, rows)
    if isinstance(result, xr.Dataset):
        tables = [
            _array_columns(array, name, rows)
            for name, array in result.data_vars.items()
            if "region" in (*array.dims, *array.coords)
        ]
        if tables:
            return pd.concat(tables, axis=1)
    raise TypeError(
        f"Found a {type(result).__name__} with no regions. Give a result by region: a Series or "
        "DataFrame on the frame's index, or a DataArray or Dataset with the dimension 'region'."
    )


def _in_level_order(labels: pd.Index, rows: pd.Index) -> pd.Index:
    """Put the levels of a result's labels in the frame's order, if they have the same names."""
    same_names = set(labels.names) == set(rows.names) and len(set(rows.names)) == labels.nlevels
    if isinstance(labels, pd.MultiIndex) and same_names and labels.nlevels == rows.nlevels:
        return labels.reorder_levels([labels.names.index(name) for name in rows.names])
    return labels


def _check_levels(labels: pd.Index, rows: pd.Index) -> None:
    """Refuse labels of which no row can have one, since they have more or fewer parts."""
    theirs, ours = (pd.Index(index.tolist()).nlevels for index in (labels, rows))
    if theirs != ours and len(labels) and len(rows):
        raise ValueError(
            f"The result's labels have {theirs} level(s), and the frame's {ours}. "
            + ("Turn steps into columns with unstack(), or use" if theirs > ours else "Use")
            + " the frame that the result came from."
        )


def _on_rows(columns: pd.DataFrame, rows: pd.Index) -> pd.DataFrame:
    """Put a result's rows in the order of a frame's labels. Rows that it lacks are missing.

    Equal labels are paired by position, so they may repeat. Otherwise they are paired by label.
    """
    labels = _in_level_order(columns.index, rows)
    columns = columns.set_axis(labels)
    if len(labels) == len(rows) and (
        labels.equals(rows) or labels.equals(pd.Index(rows.to_numpy()))
    ):
        return columns.set_axis(rows)
    _check_levels(labels, rows)
    for index, owner in (labels, "result"), (rows, "frame"):
        if len(
            repeated := np.flatnonzero(index.duplicated() & index.isin(labels) & index.isin(rows))
        ):
            raise ValueError(
                f"The result's rows differ from the frame's, and the {owner} repeats the label of "
                f"{name_rows(index, repeated[:1])}, so they cannot be paired. Use the frame that "
                "the result came from, or give it unique labels first with reset_index()."
            )
    if len(rows) and not rows.isin(labels).any():
        raise ValueError(
            f"No label of the result is in the frame's index: the result has "
            f"{name_rows(labels, range(min(len(labels), 3)))}, and the frame "
            f"{name_rows(rows, range(min(len(rows), 3)))}. Use the frame that the result came from."
        )
    return columns[labels.isin(rows)].reindex(rows)


def joined(frame: gpd.GeoDataFrame | gpd.GeoSeries, result: Any, prefix: str) -> gpd.GeoDataFrame:
    """Return a copy of the frame with the result's columns after its own."""
    if not isinstance(prefix, str):
        raise TypeError(f"prefix must be text, such as 'rain_', not {prefix!r}.")
    if isinstance(frame, gpd.GeoSeries):
        name = "geometry" if frame.name is None else frame.name
        frame = gpd.GeoDataFrame(frame.to_frame(name), geometry=name)
    columns = as_columns(result, frame.index)
    parts = (name if isinstance(name, tuple) else (name,) for name in columns)
    names = pd.Index([prefix + "_".join(map(str, name)) for name in parts])
    if taken := names[names.isin([*frame.columns, *frame.index.names])].tolist():
        raise ValueError(
            f"The regions already have the columns {taken[:5]}. Give the new ones a "
            + Message("prefix=.", "--prefix.")
        )
    if names.has_duplicates:
        raise ValueError(
            f"Several steps would make the column {names[names.duplicated()][0]!r}, since they "
            "have the same label. Choose one of them, or keep the result as netCDF."
        )
    table = pd.concat([frame, columns.set_axis(names, axis=1)], axis=1)
    table.attrs = dict(frame.attrs)
    return gpd.GeoDataFrame(table, geometry=frame.geometry.name)
