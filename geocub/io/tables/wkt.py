"""A table that gives its places in one column of well-known text, such as ``POINT (7.6 52)``.

That column is replaced by two of coordinates, which are then read as in any other table. An EPSG
code may stand before a point, as in ``SRID=4326;POINT (7.6 52)``.
"""

import re
from dataclasses import replace

import pyarrow.compute as pc

from geocub.io.tables.cells import NamedColumn, TextTable
from geocub.io.tables.headings import TableOptions, names_points
from geocub.support.remedies import remedy

# Its groups are the SRID, x and y.
POINT = r"(?i)^\s*(?:SRID=(\d+);)?POINT ?Z?M? ?\( ?([^\s)]+) +([^\s)]+)[^)]*\)\s*$"


def is_point(text: str) -> bool:
    """Whether a cell holds a point in well-known text."""
    return re.match(POINT, text) is not None


def with_points_split(table: TextTable, options: TableOptions) -> TextTable | None:
    """Put two columns of coordinates in place of the column of points. Returns None with none."""
    headings, columns = table.header.cells, table.columns
    positions = [
        k for k, name in enumerate(headings) if names_points(name) and columns[k].any(POINT)
    ]
    if len(positions) != 1 or options.lon or options.lat:
        return None
    k = positions[0]
    points, srid = columns[k], options.crs.to_epsg() if options.crs else 4326
    NamedColumn(headings[k], "", points, table.lines).refuse(
        points.where(r"(?i)^SRID=") & ~points.where(rf"(?i)^SRID=0*{srid};"),
        remedy("in another CRS than the table's. Give its SRID as $table_crs."),
    )
    # Any other text stays, to be refused as no number.
    texts = pc.if_else(pc.match_substring(points.texts, "EMPTY"), "", points.texts)
    xy = [
        replace(points, texts=pc.replace_substring_regex(texts, POINT, group))
        for group in (r"\2", r"\3")
    ]
    return replace(
        table,
        header=table.header._replace(cells=[*headings[:k], *options.axes, *headings[k + 1 :]]),
        columns=[*columns[:k], *xy, *columns[k + 1 :]],
        field_counts=table.field_counts + (table.field_counts > k),
    )
