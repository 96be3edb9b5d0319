"""Arranging a long or a wide table as one table of stations by steps."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from geocub.diagnostics import DataWarning, Message, list_names, warn
from geocub.geometry.crs import Globe
from geocub.io.times.spellings import LIKELY_YEAR, MONTHS, formatted_time
from geocub.io.times.steps import Steps, looks_like_time, read_steps
from geocub.results.layout import Layout
from geocub.samples.points import column_values, data_columns, point_lonlat
from geocub.samples.pooling import distinct_rows
from geocub.samples.steps import TimeColumns, warn_of_pooling
from geocub.samples.suspects import warn_of_values
from geocub.support.arrays import Array, LonLat
from geocub.support.remedies import remedy, setting

# Stations times steps. A table of this size takes 400 MB, and several times that while it is used.
MAX_VALUES = 50_000_000
# The dimensions and variables that results have beside the steps.
TAKEN = ("region", "station", "point", "term", "degree", "lon", "lat", "value", "error")
ROUND_THE_TIMES = Message("round the times, as with dt.floor('D').", "round the times.")


@dataclass(frozen=True)
class Stations:
    """The values of some stations at some steps.

    Attributes
    ----------
    lonlat : (stations, 2)
        Degrees, or NaN for a station with no place.
    values : (stations, steps)
        NaN where there is none. ``layout`` labels the steps, and ``labels`` the stations.
    traits : (stations, any)
        Other numbers that belong to a station, such as its height or its weight.
    rows : (stations, steps)
        For messages: the position in ``index`` of the user's row that each value came from.
    """

    lonlat: LonLat
    values: Array
    traits: Array
    labels: pd.Index
    layout: Layout
    rows: Array
    index: pd.Index

    @classmethod
    def of_rows(
        cls, lonlat: LonLat, values: Array, traits: Array, index: pd.Index, layout: Layout
    ) -> "Stations":
        """Make each row a station. ``values`` has the shape (rows,) or (rows, steps)."""
        values = values.reshape(len(index), layout.slices)
        rows = np.broadcast_to(np.arange(len(index))[:, None], values.shape)
        return cls(lonlat, values, traits, index, layout, rows, index)

    def warn_of_values(self, groups: list[Array], robust: bool = False) -> None:
        """Warn of fill values and outliers within each group of stations, given by positions."""
        what = "The data" if self.layout.name is None else f"The column {self.layout.name!r}"
        warn_of_values(what, self.values, self.rows, self.index, groups, robust)


def check_table(stations: int, sizes: dict[Hashable, int], steps: int) -> None:
    """Refuse a table that is too large, or whose steps have a name that results need."""
    if taken := [dim for dim in sizes if dim in TAKEN]:
        raise ValueError(f"The steps are called {taken[0]!r}, as part of the result is. Rename it.")
    if stations * steps > MAX_VALUES:
        raise ValueError(
            f"{stations:,} stations by {steps:,} steps make {stations * steps:,} values, over the "
            f"limit of {MAX_VALUES:,}. Take fewer steps at a time. If every row has a time of its "
            "own, " + ROUND_THE_TIMES
        )


def _with_steps(layout: Layout, dim: str, steps: Steps) -> Layout:
    coords = xr.Coordinates({dim: (dim, np.asarray(steps.labels), steps.attrs)})
    return replace(layout, sizes={dim: len(steps.labels)}, coords=coords)


def _pivoted(long: Stations, steps: Steps, dim: str) -> Stations:
    """Each place becomes a station, with the label of its first row.

    A place with other ``traits``, or with a second value at one step, is a further station.
    """
    row_count, step_count = len(long.index), len(steps.labels)
    place = distinct_rows(np.hstack([long.lonlat, long.traits]))[0]
    cell = pd.Series(place * step_count + steps.of_row)
    repeat = cell.groupby(cell, sort=False).cumcount().to_numpy()
    station, first = distinct_rows(np.column_stack([place, repeat]))
    layout = _with_steps(long.layout, dim, steps)
    check_table(len(first), layout.sizes, step_count)
    values = np.full((len(first), step_count), np.nan)
    rows = np.zeros(values.shape, dtype=np.int32)
    values[station, steps.of_row] = long.values[:, 0]
    rows[station, steps.of_row] = np.arange(row_count)
    if step_count > row_count / 2 and len(first) > 2:
        warn(
            DataWarning(
                f"The column {dim!r} makes {step_count:,} steps of {row_count:,} rows, so most "
                "steps have one station. To join them, " + ROUND_THE_TIMES
            )
        )
    lonlat, traits, labels = long.lonlat[first], long.traits[first], long.index[first]
    return Stations(lonlat, values, traits, labels, layout, rows, long.index)


def from_long_table(
    long: Stations, columns: Mapping[Hashable, Any], times: TimeColumns | None
) -> Stations:
    """Group readings into stations and steps. With no ``times``, each stays a station of its own.

    ``long`` has a row for each reading, and ``columns`` are the table's other columns, each of
    shape (rows,). Those that ``times`` names give the steps.
    """
    if times and not times.names:
        raise ValueError(remedy("$date_format describes a column of times. Name it with $time."))
    steps = times and times.read({name: columns[name] for name in times}, long.index)
    others = {name: values for name, values in columns.items() if name not in (times or ())}
    if others:
        group = distinct_rows(long.lonlat)[0]
        if steps:
            group = pd.factorize(group * len(steps.labels) + steps.of_row)[0]
        unused = np.isnan(long.values[:, 0]) | np.isnan(long.lonlat).any(axis=1)
        warn_of_pooling(others, np.where(unused, -1, group), times, long.index)
    return _pivoted(long, steps, times.dim) if times and steps else long


def _from_wide_table(
    points: gpd.GeoDataFrame,
    headings: list[Any],
    date_format: str | None,
    datum: Globe,
    traits: Array,
) -> Stations:
    """The headings of the columns of values become the steps, along the dimension "time"."""
    are_years = all(re.fullmatch(LIKELY_YEAR, str(heading)) for heading in headings)
    labels = pd.Series(list(map(int, headings)) if are_years else headings)
    steps = read_steps(labels, "headings", ["header"] * len(headings), date_format)
    if len(steps.labels) < len(headings):
        twice = headings[int(pd.Index(steps.of_row).duplicated().argmax())]
        raise ValueError(f"The column {twice!r} is the same step as an earlier one. Drop either.")
    layout = _with_steps(Layout(), "time", steps)
    check_table(len(points), layout.sizes, len(headings))
    values = np.empty((len(points), len(headings)))
    for step, heading in zip(steps.of_row, headings, strict=True):
        values[:, step] = column_values(points, heading, "column")
    lonlat = point_lonlat(points, datum)
    unused = np.isnan(values).all(axis=1) | np.isnan(lonlat).any(axis=1)
    others = dict(points.drop(columns=[*headings, points.geometry.name]).items())
    place = np.where(unused, -1, distinct_rows(lonlat)[0])
    warn_of_pooling(others, place, None, points.index, wide=True)
    return Stations.of_rows(lonlat, values, traits, points.index, layout)


def from_points(
    points: gpd.GeoDataFrame, column: Any, time: TimeColumns | None, datum: Globe, traits: Array
) -> Stations:
    """Arrange a point frame, long or wide, with its places on ``datum``.

    The table is wide if ``column`` is a list, or is None and several headings are dates. ``traits``
    has the shape (rows, any).
    """
    names, date_format = data_columns(points), time.date_format if time else None
    if not (time and time.names):
        if isinstance(column, list | pd.Index) and len(column):
            return _from_wide_table(points, list(column), date_format, datum, traits)
        if column is None and (dated := step_headings(points, date_format)):
            return _from_wide_table(points, dated, date_format, datum, traits)
    values, lonlat = column_values(points, column, "column"), point_lonlat(points, datum)
    levels: list[Any] = [
        name for name in points.index.names if name is not None and name not in names
    ]
    for name in time or ():
        if [*names, *levels].count(name) != 1:
            raise ValueError(
                setting("time", repr(name))
                + f" must name one column of the points: they have {list_names([*names, *levels])}."
            )
    columns: dict[Hashable, Any] = {name: points.index.get_level_values(name) for name in levels}
    columns |= {
        name: cells for name, cells in points.items() if name not in (column, points.geometry.name)
    }
    long = Stations.of_rows(lonlat, values, traits, points.index, Layout(column))
    return from_long_table(long, columns, time)


def _is_year_or_month(text: str) -> bool:
    return text.lower() in MONTHS or bool(re.fullmatch(LIKELY_YEAR, text))


def _names_a_step(heading: Hashable, date_format: str | None) -> bool:
    if looks_like_time(heading):
        return True
    if date_format:
        return formatted_time(heading, date_format) is not None
    return _is_year_or_month(str(heading).strip())


def step_headings(points: gpd.GeoDataFrame, date_format: str | None) -> list[Hashable]:
    """List the headings that are dates, years or months. A table with under two has none.

    Warns of any other column of numbers that stands among them, or that starts like one: "2023*".
    """
    names = data_columns(points)
    steps = {k: name for k, name in enumerate(names) if _names_a_step(name, date_format)}
    if len(steps) < 2:
        return []
    first, last = min(steps), max(steps)
    left_out = [
        name
        for k, name in enumerate(names)
        if k not in steps
        and (first < k < last or _is_year_or_month(re.split(r"\W", str(name))[0]))
        and pd.api.types.is_numeric_dtype(points[name])
        and points[name].notna().any()
    ]
    if left_out:
        warn(
            DataWarning(
                f"The columns {list_names(left_out)} were left out of the series, since their "
                "headings are no dates, years or English months. If they are steps, head them "
                f"like the others, which run from {steps[first]!r} to {steps[last]!r}."
            )
        )
    return list(steps.values())
