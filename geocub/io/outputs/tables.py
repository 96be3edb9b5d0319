"""Writing results as CSV, in which a spreadsheet will not rewrite names, or as netCDF.

Text such as ``007`` or ``=A1`` is protected by a leading apostrophe.
"""

from __future__ import annotations

import csv
import re
import sys
from collections.abc import Hashable, Iterable, Iterator
from contextlib import ExitStack
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geocub.io.drafts import replacing
from geocub.io.netcdf import write_netcdf
from geocub.io.suffixes import Kind, is_kind

if TYPE_CHECKING:
    import xarray as xr

# Text that a spreadsheet would run as a formula, or turn into another number or a date.
MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)"
REWRITTEN = re.compile(
    rf"\s*[=+\-@＝＋－＠].*|true|false|[\d.]+%|[\t\r].*|0\d+|\d{{12,}}|[\d.]+e[+-]?\d+|\d+([-/:.,]\d+)+"
    rf"|{MONTH}[- ]?\d+|\d+[- ]?{MONTH}",
    re.IGNORECASE | re.DOTALL,
)
# A result is turned into rows this many at a time, since a row takes ten times a value's memory.
ROWS_AT_ONCE = 500_000


def _protected(value: Any) -> Any:
    """Put an apostrophe before a text that a spreadsheet would rewrite. Leave all else."""
    return f"'{value}" if isinstance(value, str) and REWRITTEN.fullmatch(value) else value


def _holds_text(values: Any) -> bool:
    return values.dtype.kind not in "biufcMm"


def _write_blocks(blocks: Iterable[pd.DataFrame], labels: Iterable[Any], name: str | None) -> None:
    """Write frames under each other. ``labels`` are all their headings and texts."""
    text = "".join(map(str, labels))
    # Python leaves a lone CR bare, and a spreadsheet may split cells at a semicolon or a tab.
    quoting: Any = csv.QUOTE_NONNUMERIC if re.search("[\r\t;]", text) else csv.QUOTE_MINIMAL
    with ExitStack() as stack:
        file: Any = sys.stdout
        if name is not None:
            # Excel reads accents correctly only after a byte-order mark.
            encoding = "utf-8" if text.isascii() else "utf-8-sig"
            draft = stack.enter_context(replacing(name))
            file = stack.enter_context(draft.open("w", encoding=encoding, newline=""))
        ending = "\n" if name is None else None
        for number, block in enumerate(blocks):
            block = block.rename(columns=_protected)
            for position, (_, values) in enumerate(block.items()):
                if _holds_text(values):
                    codes, distinct = pd.factorize(values, use_na_sentinel=False)
                    block.isetitem(
                        position,
                        pd.Series(distinct).astype(object).map(_protected).to_numpy()[codes],
                    )
            block.to_csv(
                file, header=not number, index=False, lineterminator=ending, quoting=quoting
            )


def write_csv(table: pd.DataFrame, name: str | None) -> None:
    """Write to a file, or with None to standard output. An apostrophe keeps a name as text."""
    texts = [text for _, values in table.items() if _holds_text(values) for text in values.unique()]
    _write_blocks([table], [*table.columns, *texts], name)


def auxiliary_labels(results: xr.Dataset | xr.DataArray, dim: Hashable) -> list[Hashable]:
    """Name the coordinates that label a dimension with none of its own, as XTIME does in WRF."""
    if dim in results.coords:
        return []
    return [name for name, coordinate in results.coords.items() if coordinate.dims == (dim,)]


def _rows_by_region(results: xr.Dataset, dims: list[Hashable]) -> Iterator[pd.DataFrame]:
    """Yield the results as long tables of about `ROWS_AT_ONCE` rows, with whole regions in each.

    ``dims`` lists the dimensions in the order by which rows are nested, with ``region`` first.
    """
    step = max(ROWS_AT_ONCE // max(prod(results.sizes[dim] for dim in dims[1:]), 1), 1)
    labels = [name for name in results.coords if name not in results.indexes]
    for start in range(0, results.sizes["region"], step):
        block = results.isel(region=np.s_[start : start + step]).to_dataframe(dims)
        yield block[[*labels, *results.data_vars]].reset_index()


def write_by_region(results: pd.DataFrame | xr.Dataset | xr.DataArray, name: str | None) -> None:
    """Write results as netCDF, or as CSV with a row for each region and step.

    A frame is indexed by region, and xarray's objects have the dimension ``region``.
    """
    import xarray as xr

    if isinstance(results, pd.DataFrame):
        results = results.rename_axis("region").to_xarray()
    dataset = results.to_dataset() if isinstance(results, xr.DataArray) else results
    if name is not None and is_kind(name, Kind.NETCDF):
        write_netcdf(dataset, name)
        return
    dims = list(
        dict.fromkeys(["region", *(dim for array in dataset.values() for dim in array.dims)])
    )
    shown = {*dataset.indexes, *(label for dim in dims for label in auxiliary_labels(dataset, dim))}
    dataset = dataset.drop_vars([label for label in dataset.coords if label not in shown])
    texts = [
        text for labels in dataset.coords.values() if _holds_text(labels) for text in labels.values
    ]
    _write_blocks(_rows_by_region(dataset, dims), [*dims, *dataset.variables, *texts], name)
