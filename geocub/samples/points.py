"""The places, values and weights in a GeoDataFrame of points, checked."""

from collections.abc import Hashable, Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geocub.diagnostics import Labels, Message, MissingCRSWarning, list_names, name_rows, warn
from geocub.geometry.crs import Globe, frame_globe
from geocub.geometry.datums import shifted
from geocub.geometry.polygons import checked_lonlat
from geocub.support.arrays import Array, LonLat
from geocub.support.nodata import looks_like_fill
from geocub.support.remedies import setting

# With more columns than this and none named, the user is told how to use a wide table.
WIDE = 6
RESHAPE = Message(
    " If each column is a step, give column= the list of them.",
    " If each column is a step, head it with its date, or give --date-format for the headings.",
)


def _refuse_fills(xy: Array, labels: Labels, globe: Globe) -> None:
    """Refuse a code for no data, such as -9999, that stands in place of a coordinate."""
    if globe.crs.is_geographic:
        odd = np.abs(xy) > ((100 if globe.swapped else 720), (720 if globe.swapped else 90))
    else:
        odd = (xy == xy[:, ::-1]) & (xy != 0)
    if codes := list(filter(looks_like_fill, np.unique(xy[odd]).tolist())):
        rows = np.flatnonzero((odd & np.isin(xy, codes)).any(axis=1))
        raise ValueError(
            f"Found the coordinate {codes[0]:g} in {name_rows(labels, rows)}, which looks like a "
            "fill value for a missing position. Drop such rows, or "
            + Message("make their coordinates NaN.", "give it as --nodata.")
        )


def point_lonlat(points: gpd.GeoDataFrame | gpd.GeoSeries, datum: Globe) -> LonLat:
    """Find the longitude and latitude of points on ``datum``, in degrees, shape (rows, 2).

    A missing or empty point gets NaN.
    """
    if not isinstance(points, gpd.GeoDataFrame | gpd.GeoSeries):
        raise TypeError(
            f"The points must be a GeoDataFrame or GeoSeries, not {type(points).__name__}. "
            "Make one with geopandas.points_from_xy()."
        )
    geometry = points.geometry
    shapes = np.asarray(geometry.array)
    present = shapely.get_num_coordinates(shapes) > 0
    if len(other := np.flatnonzero(present & (shapely.get_type_id(shapes) != 0))):
        raise ValueError(
            f"Found {shapes[other[0]].geom_type} geometry in {name_rows(points.index, other)} of "
            "the data, which must be points. Use explode(), or drop those rows."
        )
    xy = np.full((len(shapes), 2), np.nan)
    xy[present] = shapely.get_coordinates(shapes[present])
    row, globe = np.flatnonzero(~np.isnan(xy).any(axis=1)), frame_globe(geometry.crs, xy)
    if geometry.crs is None:
        globe = datum if datum.is_lonlat else globe
        warn(
            MissingCRSWarning(
                "The points have no CRS, so they are read as longitude and latitude. "
                "Name the CRS with "
                + Message("set_crs(), such as set_crs(4326).", "--data-crs, such as EPSG:4326.")
            )
        )
    _refuse_fills(xy, points.index, globe)
    lonlat = np.full_like(xy, np.nan)
    lonlat[row] = checked_lonlat(xy[row], row, points.index, globe, geometry.crs is not None)
    return shifted(lonlat, globe, datum)


def _numbers(column: "pd.Series[Any]", what: str) -> Array:
    """Convert a column to floats. Text is refused, since "1,5" could be either of two numbers."""
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind not in ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"):
        text = [k for k, value in enumerate(column) if isinstance(value, str)]
        odd = [k for k in text if pd.isna(pd.to_numeric(column.iloc[k], errors="coerce"))]
        first = (odd or text or [0])[0]
        raise TypeError(
            f"{what} holds {'text' if text else kind} values, such as {column.iloc[first]!r} in "
            f"{name_rows(column.index, [first])}. Convert it with pandas.to_numeric(); for decimal "
            'commas, read the file with decimal=",".'
        )
    nullable = column if column.dtype == float else column.astype("Float64")
    values = nullable.to_numpy(dtype=float, na_value=np.nan)
    values = np.where(np.isnan(values), np.nan, values)  # R's NA makes NumPy warn at each use.
    if len(infinite := np.flatnonzero(np.isinf(values))):
        raise ValueError(
            f"{what} is infinite in {name_rows(column.index, infinite)}. Use NaN for missing data."
        )
    return values


def data_columns(points: gpd.GeoDataFrame) -> list[Hashable]:
    """List the columns other than the geometry."""
    return [label for label in points.columns if label != points.geometry.name]


def lone_column(points: gpd.GeoDataFrame, roles: Sequence[Any]) -> Hashable:
    """Find the only numeric column that has no other use, or None if there is not just one.

    ``roles`` names the columns that have another use, such as times or weights.
    """
    taken = [name for name in roles if isinstance(name, Hashable)]
    numeric = [name for name in points.select_dtypes("number") if name not in taken]
    return numeric[0] if len(numeric) == 1 else None


def column_values(points: gpd.GeoDataFrame, name: Any, option: str) -> Array:
    """Get a column as floats, shape (rows,). ``option`` is the keyword that named it."""
    is_column = isinstance(name, Hashable) and name in points.columns
    if not (is_column and name != points.active_geometry_name and points[name].ndim == 1):
        columns = data_columns(points)
        raise ValueError(
            setting(option, "" if name is None else repr(name))
            + f" must name one column of the data: they have {list_names(columns)}."
            + (RESHAPE if name is None and len(columns) > WIDE else "")
        )
    return _numbers(points[name], f"The column {name!r}")


def point_weights(points: gpd.GeoDataFrame, weights: Any) -> Array:
    """Get the weights, shape (rows,), from a column's name or an array. NaN counts as 0."""
    if weights is None:
        return np.ones(len(points))
    if isinstance(weights, Hashable):
        values = column_values(points, weights, "weights")
    elif np.shape(weights) != (len(points),):
        raise ValueError(
            f"weights has shape {np.shape(weights)}. Give a column name, or {len(points)} numbers."
        )
    else:
        if isinstance(weights, pd.Series) and not weights.index.equals(points.index):
            if not (weights.index.is_unique and points.index.isin(weights.index).all()):
                raise ValueError(
                    "weights has another index than the points. Pass weights.to_numpy()."
                )
            weights = weights.reindex(points.index)
        values = _numbers(pd.Series(np.asarray(weights), points.index), "weights")
    if len(negative := np.flatnonzero(values < 0)):
        raise ValueError(
            f"The weight is negative in {name_rows(points.index, negative)}. Use 0 to drop a point."
        )
    return np.nan_to_num(values)
