"""Refusing, before any work is done, an output that cannot or must not be written.

An output is refused if its suffix is wrong, if it cannot be written, if it would replace an input,
or if it is a GeoPackage whose other layers or columns would be lost.
"""

import sqlite3
from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

from geocub.io.drafts import check_writable
from geocub.io.paths import is_zarr
from geocub.io.suffixes import Kind, is_kind, suffix_of, suffixes_of
from geocub.io.vector.containers import shapefiles, virtual_sources

# The tables in which a GeoPackage describes itself start with these.
SYSTEM_TABLES = ("gpkg_", "rtree_", "sqlite_")
# Columns that GDAL adds to a layer. One gets an underscore if the layer has its name for its own.
RESERVED = {"fid", "geom", "ogc_fid", "fid_", "geom_"}


def _files(path: Path) -> list[Path]:
    """The files that make up a dataset."""
    if not is_kind(path, Kind.SHAPEFILE_PART):
        return [path]
    return [path.with_suffix(suffix) for suffix in suffixes_of(Kind.SHAPEFILE_PART)]


def _is_read(path: Path, source: Path) -> bool:
    """Whether reading ``source`` takes in the file at ``path``, or would once it is written."""
    if layers := shapefiles(source):
        return any(_is_read(path, layer) for layer in layers)
    if source in path.parents:
        return is_kind(source, Kind.STORE) or is_zarr(source) or path.exists()
    return any(
        path == file or (path.exists() and file.exists() and path.samefile(file))
        for file in _files(source)
    )


def check_outputs(outputs: Sequence[tuple[str | None, Kind]], inputs: Sequence[str]) -> None:
    """Check the names of a command's outputs, each with the kinds of format that it may have.

    An output that was not asked for is None. A GeoPackage also needs `check_geopackage`.
    """
    given = [Path(name).expanduser() for name in inputs]
    sources = {*given, *(file for source in given for file in virtual_sources(source))}
    earlier = set()
    for name, kind in outputs:
        if name is None:
            continue
        if not is_kind(name, kind):
            suffixes = ", ".join(suffixes_of(kind))
            raise ValueError(f"Cannot write {name}. End its name with one of {suffixes}.")
        path = check_writable(name)
        if any(_is_read(path, source.resolve()) for source in sources):
            raise ValueError(
                f"{name} would overwrite an input of this command. Choose another name."
            )
        if path in earlier:
            raise ValueError("Two outputs have the same name. Give each its own.")
        earlier.add(path)


def _geopackage_contents(path: Path) -> tuple[list[str], list[str]]:
    """List the tables of a GeoPackage and the columns of the first, and touch no file."""
    with path.open("rb") as file:
        if file.read(6) != b"SQLite":  # It is no database, and so holds no layer.
            return [], []
    # SQLite allows no host in a URI, so a network path keeps its two slashes after an empty one.
    uri = f"file:///{quote(path.as_posix().removeprefix('/'), '/:', errors='surrogateescape')}"
    with closing(sqlite3.connect(f"{uri}?immutable=1", uri=True)) as database:
        names = database.execute("select name from sqlite_master where type in ('table', 'view')")
        tables = [name for (name,) in names if not name.startswith(SYSTEM_TABLES)]
        columns = database.execute("select name from pragma_table_info(?)", tables[:1] or [""])
        return tables, [name for (name,) in columns if name not in RESERVED]


def check_geopackage(
    name: str | None, needed: Collection[str], is_rewritten: Callable[[int, str], bool]
) -> None:
    """Refuse to replace a GeoPackage, unless it holds one layer such as the command writes.

    That layer has all of the ``needed`` columns. For any other, ``is_rewritten`` says from its
    position and name whether the command would write it again.
    """
    if name is None or suffix_of(name) != ".gpkg":
        return
    if not (path := Path(name).expanduser().resolve()).exists():
        return
    if path.with_name(f"{path.name}-wal").exists():
        raise ValueError(f"{name} is open in another program. Close it, or choose another name.")
    try:
        tables, columns = _geopackage_contents(path)
    except (sqlite3.Error, OSError) as error:
        raise ValueError(
            f"Cannot look into {name} ({error}), and it may hold layers that would be lost. Delete "
            "it, or choose another name."
        ) from error
    if len(tables) > 1 or (tables and not {*needed} - RESERVED <= {*columns}):
        raise ValueError(
            f"{name} holds {len(tables)} layer{'s' * (len(tables) > 1)}, {tables}, which would be "
            "lost. Choose another name."
        )
    others = [(k, column) for k, column in enumerate(columns) if column not in needed]
    if lost := [column for k, column in others if not is_rewritten(k, column)]:
        raise ValueError(
            f"{name} has the columns {lost}, which would be lost. Choose another name."
        )
