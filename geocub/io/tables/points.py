"""Turning a table of text into a frame of points.

The rows of stations are told from comments, units, repeated headers and totals. Their coordinates
are read, and the other columns become numbers where they can. Rows are labelled by line number.
"""

import re
from collections.abc import Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from geocub.diagnostics import DataWarning, warn_rows
from geocub.io.tables.cells import NamedColumn, Row, TextTable
from geocub.io.tables.coordinates import find_axes, read_coordinates
from geocub.io.tables.headings import TableOptions, is_unit, matches, names_labels, only, plain
from geocub.io.tables.numbers import (
    COORDINATE_START,
    decimal_mark,
    is_coordinate,
    is_number,
    loose_column,
    merges_codes,
    parse_column,
)
from geocub.io.times.headings import part_named
from geocub.io.times.spellings import parse_time
from geocub.support.arrays import Array
from geocub.support.garbage import collector_paused
from geocub.support.remedies import remedy

ROWS_AT_ONCE = 100_000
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


def _station_rows(table: TextTable, places: Sequence[int]) -> tuple[list[Row], TextTable]:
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


def _summary_rows(table: TextTable, xy: Array, coordinates: Sequence[NamedColumn]) -> Array:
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


def _named_positions(header: list[str], options: TableOptions) -> dict[str, int]:
    """Find the columns that the user named, under the user's own spelling.

    Returns each name's position in ``header``.
    """
    flags = {options.value: "$column", options.weights: "$weights"}
    flags |= dict.fromkeys(options.time, "$time")
    return {
        name: only(matches(header, name), header, name, remedy(flag))
        for name, flag in flags.items()
        if name
    }


def _data_columns(
    columns: list[NamedColumn],
    named: dict[str, int],
    used: set[int],
    options: TableOptions,
    mark: str | None,
) -> dict[str, Any]:
    """Read the columns that the user named, and then all that are not ``used`` as coordinates.

    ``named`` maps the user's names to positions in ``columns``, and ``used`` holds positions too.
    Returns the values, shape (rows,), by column name.
    """
    data = {
        name: loose_column(columns[k].cells, mark, holds_labels=False, holds_times=True)
        if name in options.time
        else parse_column(columns[k], mark)
        for name, k in named.items()
    }
    for k in sorted(set(range(len(columns))) - used - set(named.values())):
        name, cells = columns[k].name or f"column {k + 1}", columns[k].cells
        if name in data or name == "geometry":
            # After a date, a bare number would be read as its hour.
            name += f" (column {k + 1})" if parse_time(name) else f" {k + 1}"
        holds_labels = names_labels(name) or (k == 0 and merges_codes(cells))
        data[name] = loose_column(cells, mark, holds_labels, part_named(name) is not None)
    return data


def _line_labels(lines: Array) -> pd.Index:
    """Make labels such as "line 2", a chunk at a time so that no large array is only scratch."""
    chunks = [
        pc.binary_replace_slice(pa.array(chunk).cast(pa.large_string()), 0, 0, "line ")
        for chunk in np.array_split(lines, len(lines) // ROWS_AT_ONCE + 1)
    ]
    return pd.Index(pa.chunked_array(chunks).to_pandas())


def read_cells(table: TextTable, options: TableOptions) -> tuple[pd.DataFrame, Array]:
    """Read the stations' data, indexed by line, and their places, shape (rows, 2)."""
    header = [name.strip() for name in table.header.cells]
    named = _named_positions(header, options)
    units, table = _station_rows(table, options.places(header))
    columns = [
        NamedColumn(name, " ".join(row.at(k) for row in units), table.columns[k], table.lines)
        for k, name in enumerate(header)
    ]
    axes = find_axes(columns, options)
    used = {k for axis in axes for k in axis.positions}
    mark = decimal_mark([table.columns[k] for k in used], options.axes[0] == "lon")
    # A point marks thousands only where a comma marks decimals, and then no comma parts the fields.
    mark = mark or ("." if table.delimiter in ("", ",", " ") else None)
    xy = read_coordinates(columns, axes, options, mark)
    data = _data_columns(columns, named, used, options, mark)
    # Uncopied, each column stays a block of its own, and pandas warns of over a hundred.
    frame = pd.DataFrame(data, pd.RangeIndex(len(xy)), copy=len(data) > 50)
    frame.index = _line_labels(table.lines)
    is_summary = _summary_rows(table, xy, [columns[axis.main] for axis in axes])
    return (frame[~is_summary], xy[~is_summary]) if is_summary.any() else (frame, xy)


def as_points(frame: pd.DataFrame, xy: Array, crs: Any) -> gpd.GeoDataFrame:
    """Give a frame its points. Rows at one place share theirs, which saves 200 bytes a row."""
    places = xy.view(np.complex128).ravel()
    of_row: Any = slice(None)
    # A survey has few rows at one place, and a sample shows that sooner than a search of all.
    sample = np.random.default_rng(0).choice(len(xy), min(len(xy), ROWS_AT_ONCE), replace=False)
    if len(pd.unique(places[sample])) < 0.999 * len(sample):
        of_row, places = pd.factorize(places, use_na_sentinel=False)
    with collector_paused():
        points: Any = shapely.points(places.view(np.float64).reshape(-1, 2))
    return gpd.GeoDataFrame(frame, geometry=gpd.array.GeometryArray(points[of_row], crs))
