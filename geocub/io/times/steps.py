"""Reading a column of times: which step each row belongs to, and the labels of the steps.

A column becomes dates if every label in it is a date with one meaning. Otherwise its labels stay as
they were typed, so that two different steps never merge.
"""

import re
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from geocub.diagnostics import DataWarning, Labels, name_rows, warn
from geocub.io.times.headings import part_named
from geocub.io.times.spellings import (
    DATE_LIKE,
    WrittenTime,
    formatted_time,
    has_week,
    native_time,
    parse_time,
    puts_day_first,
)
from geocub.support.arrays import Array
from geocub.support.remedies import remedy, setting

# Attributes of a coordinate of steps: "UTC" or "local" if its times came with a zone, and how its
# dates were written if they could have been read in another way.
CLOCK, DATE_FORMAT = "clock", "date_format"
# The format of a date, by whether its day comes before its month.
ORDERS = {True: "%d/%m/%Y", False: "%m/%d/%Y"}
# A spreadsheet's numbers for the days from 1927 to 2119.
DAY_NUMBERS = 10_000, 80_000
ISO_DATE = re.compile(r"\d{4}-\d\d?-\d\d?(?!\d)")


@dataclass(frozen=True)
class Steps:
    """``of_row`` (rows,) gives each row's position in ``labels``, whose ``attrs`` go with them."""

    of_row: Array
    labels: pd.Index
    attrs: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _TimeColumn:
    """A column's distinct ``labels``, each row's position among them, and names for messages."""

    name: Hashable
    labels: list[Any]
    of_row: Array
    row_labels: Labels

    def cite(self, position: int) -> str:
        """Quote the label at this position, with the first row that holds it, for a message."""
        rows = name_rows(self.row_labels, np.flatnonzero(self.of_row == position)[:1])
        return f"{self.labels[position]!r} in {rows}"

    def steps(self, keys: pd.Index, sort: bool, attrs: dict[str, str]) -> Steps:
        """Make one step of the labels that have equal ``keys``."""
        step_of_label, labels = pd.factorize(keys, sort=sort)
        return Steps(step_of_label[self.of_row], pd.Index(labels), attrs)


def on_clock(time: pd.Timestamp, clock: str) -> pd.Timestamp:
    """Drop a time's zone, after moving it to UTC if ``clock`` is "UTC" and not "local"."""
    return time.tz_convert(None) if time.tzinfo and clock == "UTC" else time.tz_localize(None)


def _time_index(times: list[pd.Timestamp]) -> pd.DatetimeIndex:
    """Index times with no zone. Given Timestamps, pandas 2 would hold none before 1678."""
    return pd.DatetimeIndex(np.array([time.to_datetime64() for time in times], "datetime64"))


def _dated_steps(column: _TimeColumn, times: list[Any], date_format: str | None) -> Steps:
    """Make sorted steps from ``times``, which holds a Timestamp for each of the column's labels.

    Of times with a zone, daily ones keep their local clock, so that a date selects that day. Others
    go to UTC.
    """
    attrs = {DATE_FORMAT: date_format} if date_format else {}
    if not any(time.tzinfo for time in times):
        return column.steps(_time_index(times), True, attrs)
    utc, local = (
        _time_index([on_clock(time, clock) for time in times]) for clock in ("UTC", "local")
    )
    days = local.normalize()
    if days.nunique() == utc.nunique() == len({*zip(utc, local, strict=True)}):
        return column.steps(local, True, attrs | {CLOCK: "local"})
    if not utc.equals(local) and (bare := [k for k, time in enumerate(times) if not time.tzinfo]):
        warn(
            DataWarning(
                f"The column {column.name!r} has times with an offset from UTC, and times with "
                f"none, such as {column.cite(bare[0])}. Those were taken as UTC: give them theirs."
            )
        )
    return column.steps(utc, True, attrs | {CLOCK: "UTC"})


def _undated_steps(column: _TimeColumn) -> Steps:
    """Numbers and other ordered labels are sorted, and words stay in the order they come in."""
    if all(hasattr(label, "calendar") for label in column.labels):
        return column.steps(pd.Index(column.labels, dtype=object), True, {})
    keys = pd.Index(column.labels, tupleize_cols=False)
    kind = pd.api.types.infer_dtype(keys)
    if kind in ("string", "mixed", "mixed-integer"):
        return column.steps(keys.astype(str), False, {})
    if kind == "floating" and all(key.is_integer() and abs(key) < 2**53 for key in keys):
        keys = keys.astype(np.int64)
    steps = column.steps(keys, True, {})
    if kind in ("time", "interval"):  # netCDF has no such types.
        return Steps(steps.of_row, pd.Index(list(map(str, steps.labels))))
    return steps


def _steps_as_typed(column: _TimeColumn, written: list[WrittenTime | None], doubt: str) -> Steps:
    """Keep labels that may be dates as text. 3/4/2020 and 03/04/2020 are one day in any case.

    ``written`` holds each label taken apart, or None. ``doubt`` is the reason in the warning.
    """
    warn(
        DataWarning(
            f"The column {column.name!r} was kept as text, since {doubt}. Its steps are in the "
            + remedy("order in which they come. For dates, give $date_format, as in ")
            + setting("date_format", "'%d/%m/%Y'")
            + "."
        )
    )
    first_spelling: dict[Any, str] = {}
    keys = []
    for label, time in zip(map(str, column.labels), written, strict=True):
        meaning = time and (time.either_order, time.timestamp(), time.in_order(False).timestamp())
        key = (meaning, time.utc_offset) if time and meaning and any(meaning[1:]) else label
        keys.append(first_spelling.setdefault(key, label))
    return column.steps(pd.Index(keys), False, {})


def _timestamps(labels: list[Any], written: list[WrittenTime | None], day_first: bool) -> list[Any]:
    """Convert each label to a Timestamp, or to None if it is no date.

    ``written`` holds each label taken apart, or None. ``day_first`` settles 03/04/2020.
    """
    return [
        time.in_order(day_first).timestamp() if time else native_time(label)
        for label, time in zip(labels, written, strict=True)
    ]


def _is_season(time: WrittenTime | None) -> bool:
    """Whether a month such as 2011/12 could be the turn of a year."""
    return time is not None and time.fields[1:] == ((time.fields[0] + 1) % 100,)


def _is_date_like(label: Any, time: WrittenTime | None) -> bool:
    is_day = time is not None and len(time.fields) > 2 and not str(label).isdecimal()
    return isinstance(label, str) and (is_day or DATE_LIKE.fullmatch(label) is not None)


def _warn_of_day_numbers(column: _TimeColumn) -> None:
    are_numbers = all(isinstance(label, Real) for label in column.labels)
    if are_numbers and DAY_NUMBERS[0] < min(column.labels) <= max(column.labels) < DAY_NUMBERS[1]:
        warn(
            DataWarning(
                f"The column {column.name!r} was kept as numbers, such as {column.cite(0)}. If "
                "they are a spreadsheet's dates, give " + setting("date_format", "'excel'") + "."
            )
        )


def _by_spelling(column: _TimeColumn, written: list[WrittenTime | None]) -> Steps:
    """Make steps with no format given. They are dates only if each label has one meaning.

    ``written`` holds each label taken apart, or None. The day or the month is taken to come first
    according to which makes every label a date. Raises if ISO dates are mixed with non-dates.
    """
    labels = column.labels
    either_order = any(time and time.either_order for time in written)
    orders = [True, False] if either_order else [True]
    readings = {order: _timestamps(labels, written, order) for order in orders}
    day_first = min(readings, key=lambda order: readings[order].count(None))
    times, other_times = readings[day_first], readings.get(not day_first, [None])
    if None in times:
        odd = times.index(None)
        dated = [str(label) for label, time in zip(labels, times, strict=True) if time]
        if any(map(ISO_DATE.match, dated)):
            raise ValueError(
                f"The column {column.name!r} holds dates, but {column.cite(odd)} is none. Write it "
                + remedy("as YYYY-MM-DD, or give $date_format.")
            )
        if any(map(_is_date_like, labels, written)):
            doubt = f"{column.cite(odd)} is no date with one meaning"
            return _steps_as_typed(column, written, doubt)
        if part_named(column.name) == "date":
            _warn_of_day_numbers(column)
        return _undated_steps(column)
    if None not in other_times and times != other_times:
        unsure = next(k for k, time in enumerate(times) if time != other_times[k])
        doubt = f"{column.cite(unsure)} could have the day or the month first"
        return _steps_as_typed(column, written, doubt)
    if len(labels) > 1 and all(map(_is_season, written)):
        return _steps_as_typed(column, written, f"{column.cite(0)} could be a month or two years")
    settled = either_order and None in other_times
    return _dated_steps(column, times, ORDERS[day_first] if settled else None)


def _by_format(column: _TimeColumn, written: list[WrittenTime | None], date_format: str) -> Steps:
    """Make steps by reading each label with ``date_format``, or raise if one does not fit.

    ``written`` holds each label taken apart, or None. With it, a label in another spelling is read
    too, if that leaves no doubt once the order of day and month is known.
    """
    day_first = puts_day_first(date_format)
    if day_first is None:
        written = [None if time and time.either_order else time for time in written]
    times = _timestamps(column.labels, written, bool(day_first))
    for position, label in enumerate(column.labels):
        if "%" in date_format and isinstance(label, float) and not label.is_integer():
            raise ValueError(
                f"The column {column.name!r} holds numbers such as {column.cite(position)}, which "
                "may have lost zeros. Read it as text, as read_stations(time=...) does."
            )
        times[position] = formatted_time(label, date_format) or times[position]
    if None in times:
        misfit = column.cite(times.index(None))
        raise ValueError(
            f"The column {column.name!r} holds {misfit}, which does not fit "
            + setting("date_format", repr(date_format))
            + ". Correct one of them."
        )
    steps = _dated_steps(column, times, date_format)
    if "%y" in date_format and (last := steps.labels.max()).year > pd.Timestamp.now().year + 1:
        warn(
            DataWarning(
                f"The column {column.name!r} runs on to {last.year}, since a year of two digits "
                "is read as 1969 to 2068. If the century is wrong, write the years in full."
            )
        )
    return steps


def distinct_labels(values: Any, name: Hashable, row_labels: Labels) -> tuple[Array, list[Any]]:
    """Return each row's position among the distinct labels, shape (rows,), and those labels.

    Text loses its padding. An empty row is refused, citing the column's ``name`` and the row's
    entry in ``row_labels``.
    """
    of_row, distinct = pd.factorize(values)
    labels = [
        label.decode(errors="replace") if isinstance(label, bytes) else label
        for label in pd.Index(distinct)
    ]
    labels = [label.strip() if isinstance(label, str) else label for label in labels]
    blank = [k for k, label in enumerate(labels) if isinstance(label, str) and not label]
    if len(empty := np.flatnonzero(np.isin(of_row, [-1, *blank]))):
        raise ValueError(
            f"The column {name!r} is empty in {name_rows(row_labels, empty)}. Give those rows a "
            "time, or drop them."
        )
    return of_row, labels


def _unless_spans(column: _TimeColumn, written: list[WrittenTime | None], steps: Steps) -> Steps:
    """Keep ``steps`` that were moved to UTC, unless their offsets are the ends of spans of hours.

    The end of a span follows one start, whereas an offset follows several times of day.
    """
    zoned = {k: time for k, time in enumerate(written) if time and time.utc_offset is not None}
    spans = [k for k, time in zoned.items() if time.is_span]
    if not spans and not (zoned and all(time.span_like for time in zoned.values())):
        return steps
    doubt = (
        f"{column.cite(min(spans or zoned))} could be a span of hours (write its start alone, or "
        "read an offset by %z)"
    )
    pairs = {(time.fields[3:], time.utc_offset) for time in zoned.values()}
    if spans or 1 in Counter(end for _, end in pairs).values():
        return _steps_as_typed(column, written, doubt)
    warn(DataWarning(f"The column {column.name!r} was read with offsets from UTC, but {doubt}."))
    return steps


def read_steps(values: Any, name: Hashable, row_labels: Labels, date_format: str | None) -> Steps:
    """Read the ``values`` of a column, shape (rows,), as steps. Messages use the names given."""
    of_row, labels = distinct_labels(values, name, row_labels)
    column = _TimeColumn(name, labels, of_row, row_labels)
    written = [
        parse_time(label) if isinstance(label, str) or is_whole(label) else None for label in labels
    ]
    if has_week(date_format) or "week" in str(name).lower():  # Then 2020-10 is not October.
        written = [time if time and len(time.fields) > 2 else None for time in written]
    steps = (
        _by_format(column, written, date_format) if date_format else _by_spelling(column, written)
    )
    # On the local clock a span is labelled by its start, which is right.
    if steps.attrs.get(CLOCK) == "UTC" and "%z" not in (date_format or ""):
        return _unless_spans(column, written, steps)
    return steps


def is_whole(label: Any) -> bool:
    """Whether a label is a whole number of any type."""
    return isinstance(label, int | float | np.number) and float(label).is_integer()


def looks_like_time(label: Any) -> bool:
    """Whether one label is a date or a time of day in any spelling, even an ambiguous one."""
    if native_time(label) is not None or hasattr(label, "calendar"):
        return True
    if isinstance(label, str) and re.fullmatch(
        r"\d\d?:\d\d(:\d\d)?|\d+([-/.])\w+\2\d\d+\b.*", label
    ):
        return True
    time = parse_time(label) if isinstance(label, str) or is_whole(label) else None
    return time is not None and bool(time.timestamp() or time.in_order(False).timestamp())
