"""Statistics by region as a long table, or as new columns of the regions' own layer.

A layer has one row for each region, so there every step of every statistic takes a column.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import geopandas as gpd
import pandas as pd

from geocub.io.outputs.checks import RESERVED, check_geopackage
from geocub.io.outputs.layers import check_format_holds, write_layer
from geocub.io.outputs.tables import auxiliary_labels, write_by_region
from geocub.io.suffixes import Kind, is_kind

if TYPE_CHECKING:
    import xarray as xr

# SQLite, and so a GeoPackage, holds 2,000 columns.
MOST_COLUMNS = 1900


def label_texts(array: xr.DataArray, dim: Hashable) -> list[str]:
    """Spell the labels of a dimension, as parts of a column's name."""
    if dim == "category" and "upper" in array.coords:
        edges = zip(array[dim].values, array["upper"].values, strict=True)
        return [f"{lower:.15g}_to_{upper:.15g}" for lower, upper in edges]
    dates = [name for name in auxiliary_labels(array, dim) if array[name].dtype.kind == "M"]
    labels = array[dates[0]].to_index() if dates else array.get_index(dim)
    if isinstance(labels, pd.MultiIndex):
        return ["_".join(map(str, label)) for label in labels]
    if labels.dtype == "float32":  # NumPy prints 0.1 as it was typed, and Python would not.
        return list(map(str, labels.to_numpy()))
    return list(labels.astype(str) if isinstance(labels, pd.DatetimeIndex) else map(str, labels))


def check_column_count(count: int) -> None:
    """Refuse more new columns than a layer can hold."""
    if count > MOST_COLUMNS:
        raise ValueError(
            f"The results would take {count:,} columns, over the limit of {MOST_COLUMNS:,}. Choose "
            "a step with --sel, or write a .csv or a .nc."
        )


def _check_names(layer: gpd.GeoDataFrame, names: Sequence[str]) -> None:
    """A GeoPackage does not tell upper case from lower."""
    used = {str(name).lower() for name in layer.columns} | RESERVED
    if taken := [name for name in names if name.lower() in used]:
        raise ValueError(
            f"The regions already have the columns {taken}. Give the new ones a --prefix."
        )
    if len({name.lower() for name in names}) < len(names):
        raise ValueError("Steps of the grid have the same label. Choose one, or write a .nc.")


def check_layer(name: str, layer: gpd.GeoDataFrame, statistics: Sequence[str]) -> None:
    """Refuse, before any work is done, an output that would cost the user a column.

    ``layer`` is the regions as their file has them. The new columns start with the ``statistics``.
    """
    _check_names(layer, statistics)
    columns = [str(column) for column in layer if column != layer.geometry.name]
    starts = tuple(f"{statistic}_" for statistic in statistics)
    check_geopackage(name, columns, lambda _, column: f"{column}_".startswith(starts))
    check_format_holds(layer, name)


def write_joined(joined: gpd.GeoDataFrame, layer: gpd.GeoDataFrame, name: str) -> None:
    """Write the regions' ``layer`` as ``sphcub.join`` has returned it, with new columns."""
    new_columns = list(joined.columns[len(layer.columns) :])
    check_column_count(len(new_columns))
    _check_names(layer, new_columns)
    joined.attrs = layer.attrs
    write_layer(joined, name)


def write_statistics(results: Sequence[xr.DataArray], name: str | None, prefix: str) -> None:
    """Write named arrays that have ``region`` first, as netCDF or as a long table."""
    import xarray as xr

    arrays = {}
    for result in results:
        key = f"{prefix}{result.name}"
        if "category" in result.dims and not (name and is_kind(name, Kind.NETCDF)):
            for k, label in enumerate(label_texts(result, "category")):
                arrays[f"{key}_{label}"] = result.isel(category=k, drop=True)
        else:
            arrays[key] = result
    write_by_region(xr.Dataset(arrays, {"region": results[0]["region"]}), name)
