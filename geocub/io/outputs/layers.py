"""Writing geometries with their columns: as GeoPackage, FlatGeobuf, GeoJSON or Parquet."""

import io
import json
import re
import warnings
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pyproj
import shapely

from geocub.diagnostics import DataWarning, warn
from geocub.geometry.crs import globe_of
from geocub.io.drafts import replacing
from geocub.io.outputs.checks import RESERVED, check_geopackage
from geocub.io.outputs.tables import write_csv
from geocub.io.suffixes import FORMATS, Kind, is_kind, suffix_of
from geocub.io.vector.dialects import FEATURE_IDS

NODE_COLUMNS = ("feature", "part", "lon", "lat", "weight")


def _json_value(value: Any) -> Any:
    """Convert a cell to what JSON holds. What it has no type for becomes text."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, dict):
        return {str(key): _json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_json_value, value))
    if pd.isna(value) or (isinstance(value, float) and np.isinf(value)):
        return None
    if isinstance(value, bool | int | float | str):
        return value
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def _json(value: Any) -> str:
    return json.dumps(_json_value(value), ensure_ascii=False)


def _geojson_bytes(table: gpd.GeoDataFrame, name: str, ids: tuple[Any, bool]) -> bytes:
    """Write a frame as GeoJSON. GDAL would write a list as text, and move or drop the ids.

    ``name`` is the file's name. ``ids`` holds the column of the features' ids, or None, and whether
    that column is also written as a property.
    """
    collection: dict[str, Any] = {"type": "FeatureCollection", "name": Path(name).stem}
    if table.crs is not None and not globe_of(table.crs).is_earth:
        # Only the first GeoJSON standard can name another planet.
        urn = "urn:ogc:def:crs:{}::{}".format(*table.crs.to_authority() or ())
        collection["crs"] = {"type": "name", "properties": {"name": urn}}
    id_column, is_property = ids
    properties = pd.DataFrame(table.drop(columns=table.geometry.name))
    # Older pandas gives no records at all for a table with no columns.
    rows = properties.to_dict("records") or [{}] * len(table)
    features = []
    # RFC 7946 (3.1.6) winds outer rings counterclockwise, and holes clockwise.
    shapes = shapely.to_geojson(shapely.orient_polygons(np.asarray(table.geometry)))
    for row, shape in zip(rows, shapes, strict=True):
        feature_id = row.get(id_column) if is_property else row.pop(id_column)
        members = {} if pd.isna(feature_id) else {"id": feature_id}
        head = _json({"type": "Feature", **members, "properties": row}).removesuffix("}")
        features.append(f'{head}, "geometry": {shape or "null"}}}')
    head, body = _json(collection).removesuffix("}"), ",\n".join(features)
    return f'{head}, "features": [\n{body}\n]}}\n'.encode()


def _for_gdal(values: "pd.Series[Any]") -> "pd.Series[Any]":
    """Spell lists, objects and cells of mixed types as JSON, since a field has one plain type."""
    if isinstance(values, gpd.GeoSeries):
        return values.to_wkt(rounding_precision=-1)
    if values.dtype != object:
        return values
    kind = pd.api.types.infer_dtype(values)
    if kind == "empty":
        return values.astype("string")
    if kind in ("mixed", "mixed-integer", "unknown-array"):
        return values.map(lambda cell: cell if isinstance(cell, str) else _json(cell), "ignore")
    return values


def _gdal_bytes(table: gpd.GeoDataFrame, name: str) -> bytes:
    """Return the content of a file in the format that the suffix of ``name`` says, made by GDAL.

    GDAL writes to memory, since it would read a "!" or ";" in a path as syntax.
    """
    memory, driver = io.BytesIO(), FORMATS[suffix_of(name)].driver
    layer = re.sub(r"^(?=gpkg|rtree_|sqlite_|\W)", "_", Path(name).stem, flags=re.IGNORECASE)
    columns = {str(key): _for_gdal(table[key]) for key in table if key != table.geometry.name}
    lowered, options = {key.lower(): values for key, values in columns.items()}, {}
    if driver == "GPKG":
        # A column called fid numbers the features if it can, and else stays a plain column.
        fid = lowered.get("fid")
        if fid is not None and not (
            fid.dtype.kind in "iu" and fid.is_unique and fid.gt(0).sum() == len(fid)
        ):
            options["FID"] = "fid_"
        if "geom" in lowered:
            options["GEOMETRY_NAME"] = "geom_"
    frame = gpd.GeoDataFrame(
        columns | {table.geometry.name: table.geometry}, geometry=table.geometry.name
    )
    pyogrio.write_dataframe(frame, memory, layer, driver, use_arrow=True, layer_options=options)
    return memory.getvalue()


def _holds_crs(table: gpd.GeoDataFrame, name: str) -> bool:
    """Whether a file of this name can say which CRS its geometries are in."""
    if table.crs is None:
        return True
    has_code = table.crs.to_authority(min_confidence=100) is not None
    if is_kind(name, Kind.JSON):  # RFC 7946 allows WGS 84 alone.
        return has_code and not globe_of(table.crs).is_earth
    if has_code:
        return True
    try:
        # A rotated pole, for one, has no WKT of the older kind that pyogrio writes.
        content = _gdal_bytes(table.iloc[:1], name)
    except pyproj.exceptions.CRSError:
        return False
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*non conformant file extension")
        return pyogrio.read_info(io.BytesIO(content))["crs"] is not None


def _layer_bytes(table: gpd.GeoDataFrame, name: str) -> bytes:
    """Return the content of the file ``name``, in WGS 84 if its format cannot hold the CRS."""
    ids = table.attrs.get(FEATURE_IDS, (None, True))
    if (crs := table.crs) is not None and not _holds_crs(table, name):
        if not globe_of(crs).is_earth:
            raise ValueError(f"{name} cannot hold the CRS {crs.name!r}. Write a .parquet instead.")
        if not crs.to_2d().equals(4326, ignore_axis_order=True):
            advice = (
                "A .parquet can." if not is_kind(name, Kind.JSON) else "A .gpkg or .parquet can."
            )
            warn(
                DataWarning(f"{name} is in WGS 84, since it cannot hold the regions' CRS. {advice}")
            )
            table = table.to_crs(4326)
    return (
        _geojson_bytes(table, name, ids) if is_kind(name, Kind.JSON) else _gdal_bytes(table, name)
    )


def _write_parquet(table: gpd.GeoDataFrame, target: Any) -> None:
    table = table.copy(deep=False)
    table.attrs = {}
    for key, values in table.items():
        if values.dtype != object:
            continue
        try:
            pq.write_table(pa.table({"column": values}), io.BytesIO())
        except (pa.ArrowException, OverflowError):  # Parquet holds lists, but not mixed types.
            table[key] = _for_gdal(values)
    table.to_parquet(target)


def write_layer(table: gpd.GeoDataFrame, name: str) -> None:
    """Write a frame in the format that the name's suffix says."""
    with replacing(name) as draft:
        if is_kind(name, Kind.PARQUET):
            _write_parquet(table, draft)
        else:
            draft.write_bytes(_layer_bytes(table, name))


def check_format_holds(table: gpd.GeoDataFrame, name: str) -> None:
    """Write one row to memory, so that a CRS or column that the format lacks is refused early."""
    if is_kind(name, Kind.PARQUET):
        return
    try:
        with np.errstate(invalid="ignore"):  # to_crs() loses points on the rim of a map.
            _layer_bytes(table.iloc[:1], name)
    except (RuntimeError, pa.ArrowException) as error:
        raise ValueError(
            f"{name} cannot hold the regions' columns ({error}). Write a .parquet instead."
        ) from error


def check_node_file(regions: gpd.GeoDataFrame, name: str | None) -> None:
    """Refuse a file that cannot hold the regions' CRS, or holds more than a label and nodes."""
    check_geopackage(name, NODE_COLUMNS, lambda position, _: position == 0)
    if name is not None and not is_kind(name, Kind.CSV):
        check_format_holds(gpd.GeoDataFrame(geometry=regions.geometry.array[:1]), name)


def write_nodes(nodes: gpd.GeoDataFrame, name: str | None) -> None:
    """Write the nodes of rules with their regions' labels, or with None print them as CSV."""
    label, is_csv = str(nodes.index.name), name is None or is_kind(name, Kind.CSV)
    taken = label in nodes.columns
    if not is_csv and not is_kind(str(name), Kind.PARQUET):  # GDAL tells no capitals apart.
        taken |= label.lower() in {*nodes.columns, *RESERVED}
    table = nodes.rename_axis(f"region_{label}" if taken else label).reset_index()
    table.attrs = {}
    if name is None or is_csv:
        write_csv(pd.DataFrame(table.drop(columns="geometry")), name)
    else:
        write_layer(table, name)
