"""Opening the files that a command reads."""

import re
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from geocub.cli.stations import Columns, read_sheet, read_stations

TEXT = {".csv", ".tsv", ".txt", ".dat", ".tab", ""}
VECTOR = {".gpkg", ".shp", ".geojson", ".json", ".fgb", ".parquet", ".geoparquet", ".feather"}
VECTOR |= {".arrow", ".zip", ".kml", ".gml", ".gdb", ".sqlite", ".xlsx", ".xls", ".ods", ".dbf"}
RASTER = {".tif", ".tiff"}


def existing(name: str) -> Path:
    path = Path(name).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"{name} does not exist. Check the path.")
    return path


def _vector(path: Path, layer: str | None, option: str) -> Any:
    suffix = path.suffix.lower()
    try:
        if suffix in (".parquet", ".geoparquet"):
            return gpd.read_parquet(path)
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
            raise ValueError(
                f"No region is called {absent[0]!r}. Check --only, and the --name column."
            )
        frame = frame[names.isin(arguments.only)]
    return frame


def read_grid(name: str, variable: str | None, option: str) -> tuple[Any, str]:
    """A Dataset of one variable with its bounds and grid mapping, and that variable's name."""
    import xarray as xr

    from geocub.grids.axes import bounds_names

    path = existing(name)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Variable.*referenced in")
            engine = "rasterio" if path.suffix.lower() in RASTER else None
            dataset = xr.open_dataset(path, decode_coords="all", engine=engine)
    except (OSError, ValueError, RuntimeError) as error:
        remedy = "Check that it is a whole netCDF or Zarr file; GeoTIFF needs geocub[geotiff]."
        raise ValueError(f"Cannot read {path} as a grid. {remedy}") from error
    choices = [str(one) for one in dataset.data_vars]
    if variable is None and len(choices) == 1:
        variable = choices[0]
    if variable not in choices:
        dataset.close()
        raise ValueError(f"Give {option} one of the variables of {path}: {', '.join(choices)}.")
    # Variables along other dimensions may be on another grid, and would be mistaken for this one.
    own, bounds = set(dataset[variable].dims), bounds_names(dataset.variables)
    foreign = [
        key
        for key, one in dataset.variables.items()
        if not (set(one.dims) <= own or key in bounds or re.search("bnds|bounds", str(key)))
    ]
    chosen = dataset.drop_vars(foreign)
    chosen.set_close(dataset.close)
    return chosen, variable


def read_points(arguments: Namespace) -> gpd.GeoDataFrame | None:
    """The data as points, or None if the file is no kind of table."""
    path = existing(arguments.data)
    suffix = path.suffix.lower()
    if suffix not in TEXT | VECTOR or (path.is_dir() and suffix in TEXT):
        return None
    if arguments.column is None:
        raise ValueError(f"Say which column of {path} to fit, with --column NAME.")
    columns = Columns(arguments.column, arguments.lon, arguments.lat, arguments.weights)
    if suffix in TEXT:
        return read_stations(path, columns, arguments.data_crs)
    table = _vector(path, arguments.data_layer, "--data-layer")
    if not isinstance(table, gpd.GeoDataFrame) or table.geometry.isna().all():
        return read_sheet(pd.DataFrame(table), path, columns, arguments.data_crs)
    return table.set_crs(arguments.data_crs, allow_override=True) if arguments.data_crs else table
