"""Turning a table of text into a frame of points.

The rows of stations are told from comments, units, repeated headers and totals. Their coordinates
are read, and the other columns become numbers where they can. Rows are labelled by line number.
"""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from geocub.io.tables.cells import NamedColumn, TextTable
from geocub.io.tables.coordinates import find_axes, read_coordinates
from geocub.io.tables.headings import TableOptions, matches, names_labels, only
from geocub.io.tables.numbers import decimal_mark, loose_column, merges_codes, parse_column
from geocub.io.tables.rows import station_rows, summary_rows
from geocub.io.times.headings import part_named
from geocub.io.times.spellings import parse_time
from geocub.support.arrays import Array
from geocub.support.garbage import collector_paused
from geocub.support.remedies import remedy

ROWS_AT_ONCE = 100_000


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
    units, table = station_rows(table, options.places(header))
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
    is_summary = summary_rows(table, xy, [columns[axis.main] for axis in axes])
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
