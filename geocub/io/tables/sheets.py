"""Turning a spreadsheet, or a frame with no geometry, into a table of text.

Their cells may hold typed numbers and coordinates just as a text file's do, so they take its path.
"""

import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geocub.diagnostics import list_names
from geocub.io.tables.cells import COMMENT, Row, TextColumn, TextTable, check_size
from geocub.io.tables.coordinates import with_points_split
from geocub.io.tables.dialect import HEADER_WITHIN
from geocub.io.tables.headings import TableOptions, names_points
from geocub.support.remedies import remedy

# The first bytes of Excel's old format, and of the zip files that the newer ones are.
WORKBOOK_STARTS = (b"\xd0\xcf\x11\xe0", b"PK")


def _cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):  # A time of day that may run to 24:00.
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, bool | float):
        return str(float(cell)).removesuffix(".0")
    return str(cell)


def _sheet_table(cells: list[list[Any]], options: TableOptions) -> TextTable | None:
    """Find the header among a sheet's first rows. Returns None if none names coordinates."""
    texts = ([_cell_text(cell) for cell in row] or [""] for row in cells)
    rows = [Row(line, row, bool(COMMENT.match(row[0]))) for line, row in enumerate(texts, 1)]
    if headers := [row for row in rows[:HEADER_WITHIN] if options.places(row.cells)]:
        header = max(headers, key=options.fitness)
        return TextTable.of_rows(header, rows[header.line :])
    headers = [row for row in rows[:HEADER_WITHIN] if any(map(names_points, row.cells))]
    tables = (TextTable.of_rows(header, rows[header.line :]) for header in headers)
    return next(filter(None, (with_points_split(table, options) for table in tables)), None)


def workbook_table(path: Path, sheet: str | None, options: TableOptions) -> TextTable | None:
    """Read the named sheet, or else the only one with stations. Dates become ISO text."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        chosen = (name for name in names if sheet in (None, name))
        sheets = (book.get_sheet_by_name(name, load_merged_cells=False) for name in chosen)
        tables = [_sheet_table(one.to_python(skip_empty_area=False), options) for one in sheets]
    except CalamineError as error:
        raise ValueError(
            f"it cannot be read as a spreadsheet ({error}). Save it again, with no password."
        ) from error
    with_stations = [table for table in tables if table]
    if not tables or len(with_stations) > 1:
        raise ValueError(
            f"it has the sheets {list_names(names)}; " + remedy("choose one with $table_layer.")
        )
    return with_stations[0] if with_stations else None


def _column_text(values: "pd.Series[Any]") -> TextColumn:
    """Spell a frame's column as text, with "" for a missing value."""
    if values.dtype.kind in "iuf":
        numbers = pa.array(values.astype(float) if values.dtype.kind == "f" else values)
        encoded = pa.chunked_array([numbers]).combine_chunks().dictionary_encode("encode")
        texts = pc.fill_null(encoded.dictionary.cast(pa.string()), "")
        return TextColumn(texts, encoded.indices.to_numpy())
    try:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
    except TypeError:  # Lists and the like.
        return _column_text(values.map(str, na_action="ignore"))
    labels = pd.Series(distinct).astype(object)
    texts = labels.where(labels.notna(), "").map(str).str.strip()
    return TextColumn(pa.array(texts.tolist(), pa.string()), codes.astype(np.int32))


def frame_table(frame: pd.DataFrame, options: TableOptions) -> TextTable | None:
    """Take a frame's names as line 1. Returns None if they name no coordinates."""
    frame = frame.reset_index(drop=not any(frame.index.names))
    header, (count, width) = Row(1, list(map(str, frame.columns))), frame.shape
    check_size(count, width)
    columns = [_column_text(values) for _, values in frame.items()]
    columns.append(TextColumn(pa.array([""]), np.zeros(count, dtype=np.int32)))
    commented = np.zeros(count, dtype=bool)
    if columns[0].any("^[#%/]"):
        commented = columns[0].map(lambda text: bool(COMMENT.match(text)))
    lines = np.arange(2, count + 2, dtype=np.int32)
    table = TextTable(header, columns, lines, np.full(count, width), commented)
    return table if options.places(header.cells) else with_points_split(table, options)
