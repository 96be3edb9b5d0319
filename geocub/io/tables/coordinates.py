"""Reading a table's coordinates, each from all the columns and units that have a say in it.

A latitude may be one column of decimal degrees, or be spread over columns of degrees, minutes,
seconds and compass letters. Its heading or its unit may say that it counts south, or in radians.

One column of well-known text, such as ``POINT (7.6 52)`` or ``SRID=4326;POINT (7.6 52)``, is
replaced by two of coordinates, which are then read as in any other table.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from geocub.io.tables import headings
from geocub.io.tables.cells import NamedColumn, TextTable
from geocub.io.tables.headings import (
    TableOptions,
    direction,
    matches,
    names_axis,
    names_points,
    only,
    pieces,
)
from geocub.io.tables.numbers import MISSING, has_letter, parse_column
from geocub.support.arrays import Array
from geocub.support.nodata import is_nodata, looks_like_fill
from geocub.support.remedies import remedy

# The compass letters of longitude and of latitude, with the positive one first.
COMPASS = ("EW", "NS")


@dataclass(frozen=True)
class CoordinateColumns:
    """The positions of the columns of one coordinate. ``main`` holds its degrees, or x or y."""

    main: int
    minutes: int | None = None
    seconds: int | None = None
    side: int | None = None

    @property
    def positions(self) -> list[int]:
        return [k for k in (self.main, self.minutes, self.seconds, self.side) if k is not None]


def _side_of(text: str, sides: str) -> str:
    """Read a cell as one of these compass letters. Returns "" for any other text."""
    side = headings.SIDES.get(text.lower().strip("°. "), "")
    return side if side in sides else ""


def _holds_sides(column: NamedColumn, sides: str) -> bool:
    """Whether a column is mostly compass letters."""
    if column.cells.all(r"\d|^$"):
        return False
    present = column.cells.map(lambda text: text.lower() not in MISSING)
    # O is east in German and west in Spanish: it marks the column, and is then refused.
    lettered = column.cells.map(lambda text: text == "O" or bool(_side_of(text, sides)))
    return 2 * lettered.sum() > present.sum()


def _qualifiers(column: NamedColumn, axis: str) -> set[str]:
    """The words of a heading and its unit beyond the name of the axis, such as "min"."""
    words = {*pieces(column.name), *pieces(column.unit)}
    return words - {*headings.AXIS_NAMES[axis].split(), "station", "site", "stn", "gps", "of"}


def _with_companions(
    table: Sequence[NamedColumn], main: int, axis: str, sides: str, by_position: bool
) -> CoordinateColumns:
    """Find the minutes, seconds and compass letters that go with a column of degrees.

    Their headings name the axis too, or with ``by_position`` they may just follow the degrees.

    ``main`` is the position of the degrees in ``table``, and ``axis`` is "lon" or "lat".
    """
    named = [k for k, column in enumerate(table) if k != main and names_axis(column.name, axis)]

    def find(units: set[str], after: int) -> int | None:
        for k in [*named, *([after + 1] if by_position and after + 1 < len(table) else [])]:
            if (qualifiers := _qualifiers(table[k], axis)) and qualifiers <= units:
                return k
        return None

    minutes = find(headings.MINUTES, main)
    # Beside "lat_max", "lat_min" is a bound. Degrees that mostly have decimals need no minutes.
    if minutes is not None and (
        any("max" in table[k].name.lower() for k in named)
        or table[main].cells.where(r"[.,]\d*[1-9]").mean() > 0.5
    ):
        minutes = None
    seconds = None if minutes is None else find(headings.SECONDS, minutes)
    last = max(CoordinateColumns(main, minutes, seconds).positions)
    for k, column in enumerate(table):
        qualifiers = _qualifiers(column, axis)
        names_both = {headings.SIDES.get(word) for word in qualifiers} >= set(sides)
        likely = k in named or names_both or bool(qualifiers & {"hemisphere", "hemi", "hem"})
        likely |= by_position and k == last + 1
        if k != main and likely and _holds_sides(column, sides):
            return CoordinateColumns(main, minutes, seconds, k)
    return CoordinateColumns(main, minutes, seconds)


def _column_of_degrees(
    table: Sequence[NamedColumn], name: str | None, axis: str, sides: str
) -> int:
    """Find the degrees among columns such as "lat_m" and "lat_ns", which all name the axis.

    ``name`` is the heading that the user gave, if any. Returns a position in ``table``.
    """
    header = [column.name for column in table]
    candidates, companions = matches(header, name, axis), set[int]()
    for k in candidates if len(candidates) > 1 else ():
        if k not in companions and not _holds_sides(table[k], sides):
            group = _with_companions(table, k, axis, sides, True)
            companions |= {*group.positions[1:]}
            # Without minutes, the d of "lat_d" is more likely a destination's.
            if name is None and group.minutes is None and "d" in pieces(header[k]):
                companions.add(k)
    # Beside a plain "lat", "lat_m" is in minutes or in metres.
    if name is None and len(candidates) > 1:
        companions |= {k for k in candidates if "m" in pieces(header[k])}
    remaining = [k for k in candidates if k not in companions]
    return only(remaining, header, name or axis, remedy(f"${axis}"))


def find_axes(table: Sequence[NamedColumn], options: TableOptions) -> list[CoordinateColumns]:
    """Find the columns of the two coordinates: x and y, or longitude and latitude."""
    header, given = [column.name for column in table], (options.lon, options.lat)
    if options.axes == ("x", "y"):
        return [
            CoordinateColumns(only(matches(header, name, axis), header, name or axis, remedy(flag)))
            for name, axis, flag in zip(given, "xy", ("$lon", "$lat"), strict=True)
        ]
    axes = [
        (_column_of_degrees(table, name, axis, sides), axis, sides)
        for name, axis, sides in zip(given, options.axes, COMPASS, strict=True)
    ]
    lon, lat = (_with_companions(table, *axis, by_position=True) for axis in axes)
    # A column called "min" or "dir" is part of a coordinate only if the other has one too.
    if (lon.minutes is None, lon.side is None) == (lat.minutes is None, lat.side is None):
        return [lon, lat]
    return [_with_companions(table, *axis, by_position=False) for axis in axes]


def _with_minutes(
    degrees: Array,
    table: Sequence[NamedColumn],
    axis: CoordinateColumns,
    nodata: float | None,
    mark: str | None,
) -> Array:
    """Add the minutes and seconds. A minus sign may stand on the first part that is not zero.

    ``degrees`` and the result are signed degrees of shape (rows,). ``axis`` gives the positions in
    ``table`` of the minutes and seconds.
    """
    seconds, backward = 3600 * np.abs(degrees), np.signbit(degrees)
    # Degrees may have been filled in with decimals, beside the minutes that they came from.
    decimal = degrees % 1 > 0
    for k, size in (axis.minutes, 60), (axis.seconds, 1):
        if k is None:
            continue
        part = parse_column(table[k], mark or ".")
        part[is_nodata(part, nodata) & (np.abs(part) > 60)] = np.nan
        differ = (size == 60) & decimal & (np.abs(seconds % 3600 / 60 - np.abs(part)) > 1.5)
        table[k].refuse(
            (np.abs(part) > 60) | ((part < 0) & (seconds > 0) & ~backward) | differ,
            f"which cannot be added to {table[axis.main].name!r}. Correct it, or rename the "
            "column if it is no part of the coordinate.",
        )
        seconds += size * np.where(decimal, 0, np.abs(part if size == 60 else np.nan_to_num(part)))
        backward |= part < 0
    return np.where(backward, -seconds, seconds) / 3600


def _stated_direction(column: NamedColumn, other: NamedColumn, sides: str) -> int:
    """Which way a column's heading and unit count: 1 east or north, -1 west or south, 0 unsaid.

    ``other`` is the column of the other coordinate. Raises if heading and unit disagree.
    """
    ways = {direction(column.name, other.name, sides), direction(column.unit, other.unit, sides)}
    if ways >= {1, -1}:
        raise ValueError(
            f"the column {column.name!r} has the unit {column.unit!r}, which counts the other way. "
            "Correct one of them."
        )
    return sum(ways)


def _with_sides(
    degrees: Array, table: Sequence[NamedColumn], axis: CoordinateColumns, way: int, sides: str
) -> Array:
    """Sign each row by its own compass letter, or else by the ``way`` that the heading counts.

    ``degrees`` has shape (rows,). ``way`` is 1 for east or north, -1 for west or south, and 0 if
    unsaid. Returns degrees that are positive to the east or north.
    """
    if axis.side is None and way >= 0:
        return degrees
    column = table[axis.main]
    lettered = column.cells.map(lambda text: has_letter(text, sides))
    if axis.side is not None:
        letters = table[axis.side].cells.map(lambda text: _side_of(text, sides))
        forward, backward = letters == sides[0], letters == sides[1]
        table[axis.side].refuse(
            (forward & (degrees < 0))
            | ((degrees > 0) & np.where(lettered, backward, letters == "")),
            f"which does not fit {column.name!r}. Write {sides[0]} or {sides[1]} beside a number "
            "with no sign.",
        )
        return np.where(backward, -np.abs(degrees), degrees)
    column.refuse(
        (degrees < 0) & ~lettered,
        "but counts west or south. If its values are east and north as they stand, rename it "
        f"{'lon' if sides == 'EW' else 'lat'!r} with no unit; else write their compass letters.",
    )
    return np.where(lettered, degrees, -degrees)


def no_place(xy: Array, nodata: float | None, projected: bool) -> Array:
    """Mark the rows of ``xy`` (rows, 2) in which ``nodata`` stands for a missing position.

    It does so in both coordinates, or in one where it could not be true.
    """
    marked, size = is_nodata(xy, nodata), abs(nodata or 0)
    impossible = (
        (size >= 999 and looks_like_fill(nodata or 0)) if projected else size > np.array([360, 90])
    )
    return np.asarray(marked.all(axis=1) | (marked & impossible).any(axis=1))


def read_coordinates(
    table: Sequence[NamedColumn],
    axes: Sequence[CoordinateColumns],
    options: TableOptions,
    mark: str | None,
) -> Array:
    """Read the places, shape (rows, 2), in the units of the CRS. NaN is no position."""
    main, projected = [table[axis.main] for axis in axes], options.axes[0] == "x"
    xy = np.empty((len(main[0].lines), 2))
    for k, sides in enumerate(COMPASS):
        xy[:, k] = parse_column(main[k], mark, "" if projected else sides)
    if options.nodata is not None:
        xy[no_place(xy, options.nodata, projected)] = np.nan
    for k, (axis, column, sides) in enumerate(zip(axes, main, COMPASS, strict=True)):
        units = {*pieces(column.name), *pieces(column.unit)}
        if projected:
            if units & headings.KILOMETRES:
                xy[:, k] *= 1000 / options.crs.axis_info[0].unit_conversion_factor
            continue
        if units & headings.RADIANS:
            xy[:, k] = np.degrees(xy[:, k])
        if axis.minutes is not None:
            xy[:, k] = _with_minutes(xy[:, k], table, axis, options.nodata, mark)
        way = _stated_direction(column, main[1 - k], sides)
        xy[:, k] = _with_sides(xy[:, k], table, axis, way, sides)
    return xy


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
