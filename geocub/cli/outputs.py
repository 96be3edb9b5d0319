"""Writing a command's results: whole or not at all, and never over an input."""

import re
import sys
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from geocub.storage import replacing

SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg")
# Text that a spreadsheet would run as a formula, or turn into another number or a date.
MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)"
REWRITTEN = re.compile(
    rf"\s*[=+\-@].*|[\t\r].*|0\d+|\d{{12,}}|[\d.]+e[+-]?\d+|\d+([-/:.,]\d+)+"
    rf"|{MONTH}[- ]?\d+|\d+[- ]?{MONTH}",
    re.IGNORECASE | re.DOTALL,
)


def _files(path: Path) -> list[Path]:
    return (
        [path.with_suffix(one) for one in SHAPEFILE] if path.suffix.lower() in SHAPEFILE else [path]
    )


def check_output(name: str | None, kinds: Collection[str], inputs: Sequence[str]) -> None:
    """Refuse, before any work is done, a path that cannot or must not be written."""
    if name is None:
        return
    path = Path(name).expanduser().resolve()
    for file in (file for one in inputs for file in _files(Path(one).expanduser().resolve())):
        linked = path.exists() and file.exists() and path.samefile(file)
        if path == file or file in path.parents or linked:
            raise ValueError(
                f"{name} would overwrite an input of this command. Choose another name."
            )
    if path.suffix.lower() not in kinds:
        raise ValueError(f"Cannot write {name}. End its name with one of {', '.join(kinds)}.")
    with replacing(path):
        pass


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and REWRITTEN.fullmatch(value) else value


def write_csv(table: pd.DataFrame, name: str | None) -> None:
    """To a file, or to standard output. An apostrophe keeps a name as text in a spreadsheet."""
    table = table.rename(columns=_as_text)
    for position, kind in enumerate(table.dtypes):
        if not (pd.api.types.is_numeric_dtype(kind) or pd.api.types.is_datetime64_any_dtype(kind)):
            table.isetitem(
                position, table.iloc[:, position].astype(object).map(_as_text).to_numpy()
            )
    if name is None:
        table.to_csv(sys.stdout, index=False, lineterminator="\n")
        return
    with replacing(name) as draft:
        # Excel reads accents correctly only after a byte-order mark.
        plain = table.select_dtypes(exclude="number").to_csv().isascii()
        table.to_csv(draft, index=False, encoding="utf-8" if plain else "utf-8-sig")


def write_nodes(nodes: gpd.GeoDataFrame, name: str | None) -> None:
    label = str(nodes.index.name)
    table = nodes.rename_axis(f"region_{label}" if label in nodes.columns else label).reset_index()
    suffix = ".csv" if name is None else Path(name).suffix.lower()
    if name is None or suffix == ".csv":
        write_csv(pd.DataFrame(table.drop(columns="geometry")), name)
        return
    if suffix == ".gpkg" and Path(name).exists() and len(layers := gpd.list_layers(name)) > 1:
        raise ValueError(
            f"{name} holds {len(layers)} layers, which would be lost. Choose another name."
        )
    with replacing(name) as draft:
        if suffix == ".parquet":
            table.to_parquet(draft)
        else:
            table.to_file(draft)
