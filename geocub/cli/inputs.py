"""Opening the regions and the points that a command reads."""

import gzip
import zipfile
from argparse import Namespace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geocub.cli.stations import Columns, read_sheet, read_stations

TEXT = {".csv", ".tsv", ".txt", ".dat", ".tab", ".xyz", ""}
VECTOR = {".gpkg", ".shp", ".geojson", ".json", ".fgb", ".parquet", ".geoparquet", ".feather"}
VECTOR |= {".arrow", ".zip", ".kml", ".gml", ".gdb", ".sqlite", ".xlsx", ".xls", ".ods", ".dbf"}


def existing(name: str) -> Path:
    path = Path(name).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"{name} does not exist. Check the path.")
    return path


def _vector(path: Path, layer: str | None, option: str) -> Any:
    suffix = path.suffix.lower()
    try:
        if suffix in (".parquet", ".geoparquet"):
            from pyarrow.parquet import read_schema

            plain = path.is_file() and b"geo" not in (read_schema(path).metadata or {})
            return pd.read_parquet(path) if plain else gpd.read_parquet(path)
        if suffix in (".feather", ".arrow"):
            return gpd.read_feather(path)
        if layer is None:
            layers = gpd.list_layers(path)
            names = (layers.dropna() if layers["geometry_type"].count() else layers)[
                "name"
            ].tolist()
            if len(names) > 1:
                raise ValueError(f"it has the layers {names}; choose one with {option}")
            layer = names[0] if names else None
        try:
            return gpd.read_file(path, layer=layer, on_invalid="fix")
        except UnicodeDecodeError:  # a shapefile that does not declare its legacy code page
            return gpd.read_file(path, layer=layer, on_invalid="fix", encoding="ISO-8859-1")
    except (RuntimeError, OSError, ValueError, ImportError) as error:
        cause = str(error).split("; It might help")[0].rstrip(".")
        raise ValueError(f"Cannot read {path} with GeoPandas: {cause}.") from error


def read_regions(arguments: Namespace) -> gpd.GeoDataFrame:
    """The regions, indexed by their names where they have any."""
    frame = _vector(existing(arguments.regions), arguments.layer, "--layer")
    if not isinstance(frame, gpd.GeoDataFrame) or frame.empty:
        raise ValueError(
            f"{arguments.regions} holds no geometries. REGIONS must be a polygon layer."
        )
    if arguments.crs:
        frame = frame.set_crs(arguments.crs, allow_override=True)
    if any(frame.index.names):
        frame = frame.reset_index(drop=set(frame.index.names) <= set(frame.columns))
    columns = [name for name in frame.columns if name != frame.geometry.name]
    label = arguments.name or next((name for name in columns if str(name).lower() == "name"), None)
    if label is not None and label not in columns:
        raise ValueError(
            f"{arguments.regions} has no column {label!r}. Give --name one of {columns}."
        )
    frame = frame.rename_axis("row") if label is None else frame.set_index(label)
    if arguments.only:
        names = frame.index.astype(str)
        if absent := [name for name in arguments.only if name not in names]:
            near = get_close_matches(absent[0].title(), list(map(str, names)), 3)
            raise ValueError(
                f"No region is called {absent[0]!r}. Check --only, and the --name column."
                + (f" The nearest names are {near}." if near else "")
            )
        frame = frame[names.isin(arguments.only)]
    return frame


def _unpacked(path: Path) -> bytes | None:
    """The bytes of a text table, also from within an archive; None for any other file."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return None
    if suffix == ".gz" and Path(path.stem).suffix.lower() in TEXT:
        return gzip.decompress(path.read_bytes())
    if suffix == ".zip" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
            if len(names) == 1 and Path(names[0]).suffix.lower() in TEXT:
                return archive.read(names[0])
    return path.read_bytes() if suffix in TEXT else None


def read_points(arguments: Namespace) -> gpd.GeoDataFrame | None:
    """The data as points, or None if the file is no kind of table."""
    path, crs = existing(arguments.data), arguments.data_crs
    content = _unpacked(path)
    if content is None and path.suffix.lower() not in VECTOR:
        return None
    if arguments.column is None:
        raise ValueError(f"Say which column of {path} to fit, with --column NAME.")
    columns = Columns(arguments.column, arguments.lon, arguments.lat, arguments.weights, crs)
    if content is not None:
        points = read_stations(content, path, columns)
    else:
        points = _vector(path, arguments.data_layer, "--data-layer")
        if not isinstance(points, gpd.GeoDataFrame) or points.geometry.isna().all():
            points = read_sheet(pd.DataFrame(points), path, columns)
        elif crs:
            points = points.set_crs(crs, allow_override=True)
    if arguments.nodata is not None and arguments.column in points:
        points[arguments.column] = points[arguments.column].replace(arguments.nodata, np.nan)
    return points
