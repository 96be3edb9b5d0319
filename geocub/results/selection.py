"""Translating the label that a user gives for a step into one that its coordinate holds.

A user may write a date as text in many ways, or with a time zone, while xarray's ``sel`` needs it
as the coordinate has it. A coordinate that was read from a table of stations may record that
table's date format and time zone in its attributes.
"""

import datetime
from typing import Any

import pandas as pd
import xarray as xr

from geocub.diagnostics import DataWarning, warn
from geocub.io.times.spellings import (
    DATE_LIKE,
    formatted_time,
    native_time,
    parse_time,
    puts_day_first,
)
from geocub.io.times.steps import CLOCK, DATE_FORMAT, is_whole, on_clock


def holds_dates(coordinate: xr.DataArray) -> bool:
    """Whether a coordinate holds dates, in the usual calendar or in that of a model."""
    first = coordinate.values.flat[0] if coordinate.size else None
    return coordinate.dtype.kind == "M" or hasattr(first, "calendar")


def _warn_of_guess(choice: Any) -> None:
    warn(
        DataWarning(
            f"The date {choice!r} could mean two things, and was read with the month before the "
            "day. Write it as YYYY-MM-DD."
        )
    )


def _as_date(choice: Any, date_format: str | None) -> Any:
    """Read a text as a timestamp, or as ISO text, by which xarray selects a whole day or month.

    ``date_format`` is the format to try first, or None. What is no date is returned as it is.
    """
    written = parse_time(choice)
    if date_format and (time := formatted_time(choice, date_format)):
        if time.tzinfo or time != time.normalize() or "%H" in date_format:
            return time
        return time.date().isoformat()
    if written is None:
        if DATE_LIKE.fullmatch(str(choice)):
            _warn_of_guess(choice)
        return choice
    if written.is_span:
        raise ValueError(f"{choice!r} is a span of hours. Give its start, or a slice.")
    day_first = puts_day_first(date_format)
    if written.either_order and day_first is None:
        month, day = written.fields[1:3]
        day_first = day > 12
        if month != day and max(month, day) <= 12:
            _warn_of_guess(choice)
    written = written.in_order(bool(day_first))
    if written.fields[1] > 12:
        raise ValueError(f"{choice!r} is no date. Write it as YYYY-MM-DD.")
    is_instant = written.utc_offset is not None or written.fields[3:4] == (24,)
    return (is_instant and written.timestamp()) or written.iso()


def as_label(choice: Any, coordinate: xr.DataArray, date_format: str | None = None) -> Any:
    """Spell a label, or a list or slice of them, so that ``sel`` finds it in the coordinate.

    A date is read as those of a table are: by ``date_format``, or else as the table had them.
    """
    if isinstance(choice, slice):
        start, stop = (
            as_label(end, coordinate, date_format) for end in (choice.start, choice.stop)
        )
        return slice(start, stop, choice.step)
    if isinstance(choice, list | pd.Index | pd.Series):
        return [as_label(label, coordinate, date_format) for label in choice]
    if not holds_dates(coordinate):
        textual = coordinate.size and isinstance(coordinate.values.flat[0], str)
        is_object = isinstance(choice, datetime.time | pd.Interval)
        return str(choice) if textual and is_object else choice
    if isinstance(choice, str) or is_whole(choice):
        choice = _as_date(choice, date_format or coordinate.attrs.get(DATE_FORMAT))
    if (time := native_time(choice)) is None:
        return choice
    time = on_clock(time, coordinate.attrs.get(CLOCK, "UTC"))
    return time if coordinate.dtype.kind == "M" else time.isoformat()
