"""Reading a file of polygons as a frame of named regions."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any
from unicodedata import normalize

import geopandas as gpd
import numpy as np
import pandas as pd

from geocub.diagnostics import DataWarning, warn_rows
from geocub.io.paths import PathLike, existing
from geocub.io.vector.dialects import FEATURE_IDS
from geocub.io.vector.layers import read_layer
from geocub.support.arrays import Array
from geocub.support.remedies import remedy


def read_regions(
    path: PathLike,
    *,
    layer: str | None = None,
    name: str | None = None,
    only: str | Iterable[str] | None = None,
    crs: Any = None,
    encoding: str | None = None,
) -> gpd.GeoDataFrame:
    """Read polygons as the commands do: indexed by name, and refused if the file is damaged.

    Parameters
    ----------
    path : str or path
        Any vector file that GeoPandas reads, zipped or not.
    layer : str, optional
        The layer, if the file has several.
    name : str, optional
        The column that becomes the index. The default is ``name`` in any case of letters, and
        without one the rows are numbered.
    only : str or list of str, optional
        Keep the regions of these names.
    crs : optional
        The CRS of the coordinates, in place of the file's own.
    encoding : str, optional
        The code page of the text, such as ``"cp1251"``, if the file does not declare it.
    """
    return regions_and_layer(path, layer, name, only, crs, encoding)[0]


def regions_and_layer(
    path: PathLike,
    layer: str | None,
    name: str | None,
    only: str | Iterable[str] | None,
    crs: Any,
    encoding: str | None,
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Return what `read_regions` does, and the same rows with the file's own columns."""
    table = read_layer(existing(path), layer, remedy("$layer"), encoding, keep_ids=True)
    if not isinstance(table, gpd.GeoDataFrame) or table.empty:
        raise ValueError(f"{path} holds no geometries. The regions must be a polygon layer.")
    attrs = table.attrs  # Not every version of GeoPandas hands them on.
    if crs is not None:
        table = table.set_crs(crs, allow_override=True)
    if any(table.index.names):
        table = table.reset_index(drop=set(table.index.names) <= set(table.columns))
    frame, (ids, _) = table.copy(), attrs.get(FEATURE_IDS, (None, True))
    if ids and ids not in table and (only is not None or name == ids):
        table.insert(0, ids, np.arange(1, len(table) + 1))
        frame = table.copy() if name == ids else frame
    frame = _indexed_by_name(frame, name, path)
    if only is not None:
        chosen = _is_named(frame.index, [only] if isinstance(only, str) else list(only))
        frame, table = frame[chosen], table[chosen]
    warn_rows(
        DataWarning,
        frame.index,
        np.flatnonzero(frame.geometry.isna() | frame.geometry.is_empty),
        f"{path} has no geometry that can be read for {{rows}}, which get no result. "
        "Check those features in the file.",
    )
    table = table.reset_index(drop=True)
    table.attrs = attrs
    return frame, table


def _indexed_by_name(frame: gpd.GeoDataFrame, name: str | None, path: PathLike) -> gpd.GeoDataFrame:
    columns = [column for column in frame.columns if column != frame.geometry.name]
    name = name or next((column for column in columns if str(column).lower() == "name"), None)
    if name is None:
        return frame.rename_axis("row")
    if name not in columns:
        raise ValueError(
            f"{path} has no column {name!r}. " + remedy("Give $name one of ") + f"{columns}."
        )
    frame[name] = _plain_labels(frame[name])
    return frame.set_index(name)


def _plain_labels(column: "pd.Series[Any]") -> Any:
    """Make whole numbers plain integers, or text if some are missing: every format takes those."""
    known = column.dropna()
    if column.dtype.kind == "f" and ((known % 1 == 0) & (known.abs() < 2**53)).all():
        column = column.astype("Int64")
    if column.dtype.kind not in "iu" or isinstance(column.dtype, np.dtype):
        return column
    if column.hasnans:
        return [None if pd.isna(label) else str(label) for label in column]
    return column.to_numpy(column.dtype.type)


def _is_named(labels: pd.Index, wanted: list[str]) -> Array:
    """Mark the ``labels`` that are among the ``wanted`` names. Raises if a name matches none."""
    # macOS keeps an accent apart from its letter.
    names = pd.Index([normalize("NFC", str(name)) for name in labels])
    wanted = [normalize("NFC", str(name)) for name in wanted]
    if absent := [name for name in wanted if name not in names]:
        near = get_close_matches(absent[0].title(), list(map(str, names)), 3)
        raise ValueError(
            f"No region is called {absent[0]!r}. "
            + remedy("Check $only, and the $name column.")
            + (f" The nearest names are {near}." if near else "")
        )
    return names.isin(wanted)
