"""Telling a table's stations from its comments, units, repeated headers and totals."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from geocub.diagnostics import DataWarning, warn_rows
from geocub.io.tables.cells import NamedColumn, Row, TextTable
from geocub.io.tables.headings import is_unit, plain
from geocub.io.tables.numbers import COORDINATE_START, is_coordinate, is_number
from geocub.support.arrays import Array

TOTAL = r"(?i)^(totals?|grand\s+total|sum|mean|average|summe|mittelwert):*$"
LEFT_OUT_TOTAL = "Left out {rows}, which sums up the stations and is none."


def _warn_of(lines: Array, message: str) -> None:
    warn_rows(DataWarning, [f"line {line}" for line in lines], range(len(lines)), message)


def _called_total(table: TextTable) -> Array:
    """Mark the rows whose first cell that is not empty says Total, Mean or the like."""
    called, unnamed = np.zeros(len(table.lines), dtype=bool), np.ones(len(table.lines), dtype=bool)
    for column in table.columns:
        if not unnamed.any():
            break
        called |= unnamed & column.where(TOTAL)
        unnamed &= ~column.filled()
    return called


def _copies_of(row: Row, table: TextTable) -> list[int]:
    """Find the rows that say the same as this one, as where files were joined."""
    # A mark of byte order may cling to the first cell, and a row of units has empty ones.
    position = next((k for k in range(1, len(table.columns)) if row.at(k)), 0)
    column, cells = table.columns[position], list(map(plain, row.cells))
    similar = column.by_row(pc.equal(pc.utf8_lower(column.texts), pc.utf8_lower(row.at(position))))
    return [
        k for k in np.flatnonzero(similar).tolist() if list(map(plain, table.row(k).cells)) == cells
    ]


def _more_than_remarks(table: TextTable) -> Array:
    """Mark the rows with several cells, and a lone unit right under the header."""
    counts = np.zeros(len(table.lines), dtype=np.int32)
    for column in table.columns:
        counts += column.filled()
    kept = counts > 1
    for position in np.flatnonzero(counts == 1).tolist():
        row = table.row(position)
        text = "".join(row.cells)
        fields = re.split(r"[,;\t|]", text)
        is_record = len(fields) >= len(table.header.cells) and sum(map(is_number, fields)) > 1
        if is_record and not row.commented:
            raise ValueError(
                f"line {row.line} has another separator than the header, or is all in quotes. "
                "Write it like the other rows."
            )
        kept[position] = row.line == table.header.line + 1 and not row.at(0) and is_unit(text)
    return kept


def _is_heading(row: Row, places: Sequence[int]) -> bool:
    """Whether a row above the first station gives units, long names or formats."""
    if all(re.fullmatch(r"\d+[sdn]", cell) for cell in row.cells):  # The USGS's widths and types.
        return True
    if any(is_coordinate(row.at(k)) for k in places):
        return False
    units = any(is_unit(row.at(k)) and row.at(k) != "M" for k in places)
    return units or not any(map(is_number, row.cells))


def _coordinates_in(table: TextTable, places: Sequence[int]) -> Array:
    """Mark the cells in some columns that start as coordinates do, shape (places, rows)."""
    marks = [table.columns[k].where(COORDINATE_START) for k in places]
    return np.array(marks, dtype=bool).reshape(len(places), len(table.lines))


def _comments(table: TextTable, filled: Array, places: Sequence[int]) -> Array:
    """Mark the rows that are comments. If every station starts with "#", that is in its name."""
    if not (filled & table.commented).any():
        return table.commented
    coordinates = _coordinates_in(table, places) & filled
    if not (coordinates.any(axis=0) & ~table.commented).any():
        return table.commented & ~coordinates.any(axis=0)
    _warn_of(
        table.lines[table.commented & coordinates.all(axis=0)],
        "Left out {rows} as commented out. To keep it, take away its #, % or //.",
    )
    return table.commented


def _check_fields(table: TextTable) -> None:
    """Refuse a row with text beyond the header, or a short row whose cells may have shifted."""
    # Spreadsheets drop empty fields at the end of a row. But a gap between spaces shifts the rest,
    # and so would a row that lacks R's name.
    width, wrong = len(table.header.cells), table.columns[-1].filled()
    if table.delimiter == " " or table.has_row_names:
        wrong |= table.field_counts < width
    if wrong.any():
        row = wrong.argmax()
        raise ValueError(
            f"line {table.lines[row]} has {table.field_counts[row]} fields and the header {width}. "
            "Put quotes round anything that contains the separator, and give every column a "
            "heading and a field."
        )


def station_rows(table: TextTable, places: Sequence[int]) -> tuple[list[Row], TextTable]:
    """Return the rows of units, and the table of stations. ``places`` hold coordinates."""
    filled = _more_than_remarks(table)
    filled[_copies_of(table.header, table)] = False
    kept, units = filled & ~_comments(table, filled, places), []
    for position in np.flatnonzero(filled):
        row = table.row(int(position))
        if kept[position] and not _is_heading(row, places):
            break
        kept[position] = False
        if not row.commented or all(is_unit(row.at(k)) for k in places):
            units.append(row)
    for row in units:
        kept[_copies_of(row, table)] = False
    if (totals := kept & _called_total(table)).any():
        totals &= ~_coordinates_in(table, places).any(axis=0)
        _warn_of(table.lines[totals], LEFT_OUT_TOTAL)
    stations = table.take(kept & ~totals)
    if not len(stations.lines):
        raise ValueError("there are no rows under the header. Check that the file is complete.")
    _check_fields(stations)
    return units, stations


def summary_rows(table: TextTable, xy: Array, coordinates: Sequence[NamedColumn]) -> Array:
    """Mark the rows called Total or Mean whose place is the sum or mean of the places above.

    ``xy`` (rows, 2) was read from the two ``coordinates``, whose decimals give the tolerance.
    """
    called, is_summary = _called_total(table), np.zeros(len(xy), dtype=bool)
    if not called.any() or not (placed := ~called & ~np.isnan(xy).any(axis=1)).any():
        return is_summary
    places = pd.Index(xy[:, 0] + 1j * xy[:, 1])
    suspects = np.flatnonzero(called & ~places.isin(places[placed]))
    # The running sums of x, y and the number of stations, at each of the rows so called.
    sums = np.cumsum(np.column_stack([np.nan_to_num(xy), placed]) * placed[:, None], axis=0)
    at_totals = np.vstack([np.zeros(3), sums[called]])
    # A subtotal starts after the last total that had fewer stations above it.
    starts = at_totals[np.maximum(at_totals[:, 2].searchsorted(sums[suspects, 2]) - 1, 0)]
    decimals = [
        column.cells.map(lambda text: len(re.split("[.,]", f"{text}.")[1]))
        for column in coordinates
    ]
    tolerance = 0.51 * 0.1 ** np.minimum(np.column_stack(decimals)[suspects], 9)
    for total in sums[suspects], sums[suspects] - starts:
        for place in total[:, :2], total[:, :2] / np.maximum(total[:, 2:], 1):
            agrees = (np.abs(xy[suspects] - place) <= tolerance).all(axis=1)
            is_summary[suspects] |= agrees & (total[:, 2] > 1)
    _warn_of(table.lines[is_summary], LEFT_OUT_TOTAL)
    if called.sum() == 1 and suspects.tolist() == [len(xy) - 1] and not is_summary[-1]:
        _warn_of(table.lines[-1:], "Kept {rows} as a station. If it sums up the others, delete it.")
    return is_summary
