"""Reading a layer of a vector file as people save them: in any code page, archive or folder.

A shapefile's code page may be declared in a .cpg file beside its dBase table (.dbf), or by the
language driver, a byte of that table's header.
"""

import codecs
import io
import json
import os
import re
import shutil
import tempfile
import warnings
import zipfile
import zlib
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely

from geocub.diagnostics import Message
from geocub.io.codepages import code_pages, decoded, warn_of_guess
from geocub.io.paths import first_bytes
from geocub.io.suffixes import Kind, is_kind
from geocub.io.vector import dialects
from geocub.io.vector.containers import companions, literal_path

# Windows numbers that Python does not know as "cp" and the number.
NUMBERED = {"65001": "utf-8", "20866": "koi8_r", "21866": "koi8_u", "54936": "gb18030"}


def _codec(text: str) -> str | None:
    """Python's name for what a .cpg file says, such as "UTF-8", "ANSI 1251" or "88591"."""
    name = re.sub(
        r"^(ansi|oem|windows|cp|iso)[ _-]*(?=\d)", "", text.strip("\ufeff\0 \t\r\n").lower()
    )
    name = re.sub(r"^(?:8859|2859)[ _-]?(\d+)$", r"iso8859-\1", name)
    try:
        return codecs.lookup(NUMBERED.get(name, f"cp{name}" if name.isdigit() else name)).name
    except (LookupError, ValueError):
        return None


def declared_code_page(path: Path) -> str | None:
    """Find the code page that a shapefile declares.

    Returns Python's name for the one in its .cpg file; "" if the .dbf names one, which GDAL then
    applies by itself; and None if nothing declares one.
    """
    by_suffix = {file.suffix.lower(): file for file in companions(path)}
    if ".cpg" in by_suffix and (codec := _codec(by_suffix[".cpg"].read_text("utf-8", "replace"))):
        return codec
    if ".dbf" not in by_suffix:
        return ""
    with by_suffix[".dbf"].open("rb") as table:
        # The language driver: 0 is none, and 87 is whatever the writer's Windows had.
        stated = table.read(30)[29:] not in (b"\0", b"\x57")
    # GDAL lets even a .cpg file that it cannot read overrule the table.
    return "" if stated and not (".cpg" in by_suffix and by_suffix[".cpg"].stat().st_size) else None


# This encoding gives every byte a character, so text read in it can be decoded again in another.
LATIN = "ISO-8859-1"
# Up to here, a float holds every whole number.
EXACT = 2.0**53
# GDAL's remarks on what it did put right, and pyogrio's on a column of numbers and text.
HARMLESS = "Non closed ring|Several features with id|Could not parse column .* as JSON"


@dataclass(frozen=True)
class LayerRequest:
    """What the user asked for.

    ``shown`` is the path for messages, since GDAL may be given a copy. ``option`` is the keyword or
    flag that chooses ``layer``, and ``encoding`` is any code page that the user gave.
    With ``keep_ids``, the features' ids become a column, in any format that has them.
    """

    shown: Path
    layer: str | None
    option: str
    encoding: str | None
    keep_ids: bool


def _whole_columns_with_nulls(frame: Any) -> list[str]:
    """The columns that may be integers which a null has turned into floats."""
    floats = frame.select_dtypes("float")
    return [
        name
        for name, values in floats.items()
        if values.hasnans and not (values.dropna() % 1).any()
    ]


def _with_gdal(source: Path | bytes, request: LayerRequest, **options: Any) -> Any:
    """Read the chosen or only layer. Dates, integers and flags keep their types."""

    def opened() -> Any:
        return io.BytesIO(source) if isinstance(source, bytes) else source

    layer = request.layer
    if layer is None:
        layers = gpd.list_layers(opened())
        names = (layers.dropna() if layers["geometry_type"].count() else layers)["name"].tolist()
        if len(names) > 1:
            raise ValueError(f"it has the layers {names}; choose one with " + request.option)
        layer = names[0] if names and len(layers) > 1 else None
    options["layer"] = layer
    ids = ""
    if isinstance(source, Path) and source.suffix.lower() == ".gpkg":
        ids = "fid"
    elif isinstance(source, Path) and request.keep_ids:
        ids = pyogrio.read_info(source, **options)["fid_column"]
    frame = gpd.read_file(opened(), on_invalid="fix", fid_as_index=bool(ids), **options)
    if ids:  # Other tables may refer to these numbers, unless they only count the rows.
        counts = ids in frame or (frame.index == np.arange(1, len(frame) + 1)).all()
        frame = frame.rename_axis(ids).reset_index(drop=bool(counts))
        if request.keep_ids:
            frame.attrs[dialects.FEATURE_IDS] = ids, True
    if suspects := [*_whole_columns_with_nulls(frame), *frame.select_dtypes("datetime")]:
        info = pyogrio.read_info(opened(), **options)
        for name, kind in zip(info["fields"], info["dtypes"], strict=True):
            if name in suspects and kind == "datetime64[D]":
                frame[name] = frame[name].dt.date.astype(object).where(frame[name].notna(), None)
            elif name in suspects and kind == "bool":
                frame[name] = frame[name].astype("boolean")
            elif name in suspects and kind.startswith("int"):
                known, whole = frame[name].notna(), frame[name].dropna()
                if whole.abs().max() >= EXACT:
                    quoted = name.replace('"', '""')
                    rest = {"where": f'"{quoted}" IS NOT NULL', "read_geometry": False}
                    whole = pyogrio.read_dataframe(opened(), **rest, **options)[name]
                values = np.zeros(len(frame), dtype=kind)
                values[known] = whole
                frame[name] = pd.arrays.IntegerArray(values, ~known.to_numpy())
    return frame


def _from_json(path: Path, request: LayerRequest) -> Any:
    text = dialects.json_text(path, request.shown, request.encoding)
    request = replace(request, layer=None) if request.layer == request.shown.stem else request
    if not dialects.is_geojson(text):
        return _with_gdal(text.encode(), request)
    frame = _from_geojson(text, request)
    return dialects.with_feature_ids(frame, text) if request.keep_ids else frame


def _from_geojson(text: str, request: LayerRequest) -> Any:
    """Read GeoJSON text as a frame, rewriting it first if GDAL complains or skips positions."""
    # Only a file that GDAL reads to the last position, with no complaint, is spared the parsing.
    with suppress(RuntimeError), warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always", RuntimeWarning)
        frame = _with_gdal(text.encode(), request, DATE_AS_STRING="YES")
        shapes: Any = np.asarray(frame.geometry) if isinstance(frame, gpd.GeoDataFrame) else []
        read = shapely.get_num_coordinates(shapes).sum()
        if not remarks and read == dialects.count_positions(text):
            return frame
    return _with_gdal(dialects.standard_geojson(text), request, DATE_AS_STRING="YES")


def _from_markup(path: Path, request: LayerRequest, scratch: Path) -> Any:
    """Read KML or GML from a mended copy. GDAL then leaves no schema file beside the user's."""
    content, is_kml = path.read_bytes(), path.suffix.lower() == ".kml"
    marked, stated = json.detect_encoding(content), re.match(rb"[^>]*encoding=.([\w-]+)", content)
    page = marked if marked != "utf-8" else stated[1].decode() if stated else "utf-8"
    try:
        text = content.decode(page)
    except (UnicodeError, LookupError):
        page = request.encoding or code_pages(content)[0]
        text = decoded(content, page, request.shown)
        if not request.encoding and page != "utf-8":
            warn_of_guess(request.shown, content, page)
    content = re.sub(r"^\s*<\?xml[^>]*>", '<?xml version="1.0" encoding="UTF-8"?>', text).encode()
    (folder := scratch / "copy").mkdir()
    (copy := folder / path.name).write_bytes(
        dialects.standard_kml(content) if is_kml else dialects.standard_rings(content)
    )
    for file in companions(path):
        if file.suffix.lower() in (".xsd", ".gfs"):
            shutil.copy2(file, folder)
    # GDAL passes over a schema that is older than the data.
    os.utime(copy, (path.stat().st_atime, path.stat().st_mtime))
    return _with_gdal(copy, request)


def _recoded(frame: Any, request: LayerRequest, declared: str | None) -> Any:
    """Decode the text of a frame read as Latin-1 again, in its own code page or the likeliest.

    ``declared`` is the code page that the file names, if any. One that the user gave comes first.
    """
    cells = [*frame.columns, *frame.select_dtypes(["object", "string"]).to_numpy().ravel()]
    raw = {
        cell: cell.encode(LATIN, "replace")
        for cell in cells
        if isinstance(cell, str) and not cell.isascii()
    }
    content, page = b"\n".join(raw.values()), request.encoding or declared
    # A field of fixed width may end within a character.
    trial = re.sub(
        "(?m)(?<=[^\0-\x7f\ufffd])\ufffd$", "", content.decode(page or "ascii", "replace")
    )
    if page and "\ufffd" not in trial:
        texts = {old: cell.decode(page, "ignore") for old, cell in raw.items()}
    else:
        page = request.encoding or code_pages(content)[0]
        texts = {old: decoded(cell, page, request.shown) for old, cell in raw.items()}
        if page != "utf-8":
            warn_of_guess(request.shown, content, page)
    for column in frame.select_dtypes(["object", "string"]):
        frame[column] = frame[column].map(
            lambda cell: texts.get(cell, cell) if isinstance(cell, str) else cell
        )
    return frame.rename(columns=texts)


def _from_file(path: Path, request: LayerRequest, scratch: Path) -> Any:
    """Read a layer with GDAL, by the route that its suffix needs. ``scratch`` is a spare folder."""
    if is_kind(path, Kind.JSON):
        return _from_json(path, request)
    if is_kind(path, Kind.MARKUP):
        return _from_markup(path, request, scratch)
    is_dbase = is_kind(path, Kind.DBASE)
    declared = request.encoding or declared_code_page(path) if is_dbase else ""
    if declared in ("", "utf-8"):
        with suppress(UnicodeDecodeError):
            return _with_gdal(path, request, **({"encoding": "UTF-8"} if declared else {}))
    return _recoded(_with_gdal(path, request, encoding=LATIN), request, declared)


def _from_arrow(path: Path, is_parquet: bool) -> Any:
    import pyarrow as pa
    from pyarrow import feather, parquet

    if is_parquet:
        schema, read = parquet.ParquetDataset(path).schema, parquet.read_table
    else:
        schema, read = pa.ipc.open_file(str(path)).schema, feather.read_table
    if b"geo" in (schema.metadata or {}):
        frame: Any = gpd.read_parquet(path) if is_parquet else gpd.read_feather(path)
    else:
        frame = read(path).to_pandas()
    for name in _whole_columns_with_nulls(frame):
        if name in schema.names and pa.types.is_integer(schema.field(name).type):
            frame[name] = pd.array(read(path, columns=[name])[name].to_pylist())
    return frame


def _cause(error: Exception) -> str:
    """Why a file could not be read, without GDAL's advice and its names for data in memory."""
    if error.args and isinstance(error.args[0], Message):
        return error.args[0]
    cause = str(error).split("; It might help")[0].rstrip(".")
    return re.sub(r"'?/vsimem/[^\s']*'?", "it is", cause)


def read_layer(
    path: Path, layer: str | None, option: str, encoding: str | None, keep_ids: bool = False
) -> Any:
    """Read a layer as a GeoDataFrame, or as a DataFrame if it has no geometry.

    ``option`` is the keyword or flag that chooses the layer, for the message if there are several.
    """
    try:
        if not (start := first_bytes(path)) and path.is_file():
            raise ValueError("it is empty")
        is_parquet = start[:4] == b"PAR1" or is_kind(path, Kind.PARQUET)
        if is_parquet or start.startswith(b"ARROW1"):
            return _from_arrow(path, is_parquet)
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.filterwarnings("ignore", HARMLESS)
            literal, chosen = literal_path(path, layer, option, Path(folder))
            return _from_file(
                literal, LayerRequest(path, chosen, option, encoding, keep_ids), Path(folder)
            )
    except (
        RuntimeError,
        OSError,
        ValueError,
        ImportError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise ValueError(f"Cannot read {path} with GeoPandas: " + _cause(error) + ".") from error
