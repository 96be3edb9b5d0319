"""Times that a table spreads over several columns, such as a year, a month and a day."""

import datetime
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from geocub.diagnostics import DataWarning, Labels, warn
from geocub.io.times.headings import parts_named
from geocub.io.times.spellings import MONTHS, as_text, parse_time
from geocub.io.times.steps import Steps, distinct_labels, looks_like_time, read_steps
from geocub.support.remedies import remedy

CALENDAR = ("year", "month", "day", "hour", "minute", "second")


def _calendar_text(parts: dict[str, str]) -> str:
    """Spell a year and its lesser parts as one date. Raises if they make none.

    ``parts`` maps each part to its cell: {"year": "2020", "month": "Mar"} gives "2020-03".
    """
    numbers = {
        part: int(MONTHS.get(text.lower(), text)) for part, text in parts.items() if part != "time"
    }
    if "doy" in numbers:
        date = datetime.date(numbers["year"], 1, 1) + datetime.timedelta(numbers.pop("doy") - 1)
        if date.year != numbers["year"] or "month" in numbers:
            raise ValueError
        numbers |= {"month": date.month, "day": date.day}
    fields = [numbers[part] for part in CALENDAR[: len(numbers)]]
    text = str(fields[0]) + "".join(
        f"{mark}{field:02}" for mark, field in zip("-- ::", fields[1:], strict=False)
    )
    text += f" {parts['time']}" if "time" in parts else ""
    if not ((written := parse_time(text)) and written.timestamp()):
        raise ValueError
    return text


def _with_full_clocks(
    texts: list[list[str]], parts: list[str | None]
) -> tuple[list[list[str]], list[str | None]]:
    """Spell a logger's 630 as 0630, in a column of hours or times that has three digits or more.

    ``texts[row][column]`` is a cell, and ``parts[column]`` is its column's part or None. Returns
    new copies of both, in which such a column has the part "time".
    """
    columns, parts = [list(column) for column in zip(*texts, strict=True)], list(parts)
    for k, column in enumerate(columns):
        is_clock = parts[k] in ("hour", "time") and all(map(str.isdecimal, column))
        if is_clock and (digits := max(map(len, column))) > 2:
            columns[k], parts[k] = [text.zfill(digits + digits % 2) for text in column], "time"
    return [list(row) for row in zip(*columns, strict=True)], parts


def _as_dates(texts: list[list[str]], parts: list[str | None]) -> list[str] | None:
    """Spell each combination of labels as one date, if the columns are the parts of one.

    ``texts[row][column]`` is a cell, and ``parts[column]`` is its column's part or None. Returns a
    text for each row, or None if the columns make no dates.
    """
    if len(set(parts)) == len(parts) and "year" in parts:
        try:
            return [_calendar_text(dict(zip(map(str, parts), row, strict=True))) for row in texts]
        except (ValueError, KeyError, OverflowError):
            return None
    # Otherwise they may be a date, and a time of day or its hour and minute.
    dated = [k for k, text in enumerate(texts[0]) if looks_like_time(text) and ":" not in text]
    if len(dated) != 1:
        return None
    others = [k for k in range(len(parts)) if k != dated[0]]
    if [parts[k] for k in others] == ["hour", "minute"]:
        clocks = [f"{row[others[0]]}:{row[others[1]].zfill(2)}" for row in texts]
    elif len(others) == 1 and (parts[others[0]] in ("hour", "time") or ":" in texts[0][others[0]]):
        clocks = [row[others[0]] for row in texts]
    else:
        return None
    if not all(
        (time := parse_time(f"2000-01-01 {clock}")) and time.timestamp() for clock in clocks
    ):
        return None
    return [f"{row[dated[0]]} {clock}" for row, clock in zip(texts, clocks, strict=True)]


def read_combined_steps(
    columns: Mapping[Hashable, Any], row_labels: Labels, date_format: str | None
) -> Steps:
    """Read several columns, each of shape (rows,), as one series of steps.

    They make dates if their headings name the parts of one, or if they hold a date and a time of
    day. ``date_format`` describes their labels with spaces between them. Any other columns give
    a step for each combination of their labels, such as ``"2020 DJF"``.
    """
    name = " ".join(map(str, columns))
    numbered = [distinct_labels(values, heading, row_labels) for heading, values in columns.items()]
    numbers = pd.DataFrame({k: of_row for k, (of_row, _) in enumerate(numbered)})
    of_row = numbers.groupby(list(numbers), sort=False).ngroup().to_numpy()
    combinations = [
        [labels[number] for number, (_, labels) in zip(row, numbered, strict=True)]
        for row in numbers.to_numpy()[np.unique(of_row, return_index=True)[1]]
    ]
    texts = [
        [re.sub(r"(?<=-\d\d) 00:00:00$", "", as_text(label)) for label in row]
        for row in combinations
    ]
    joined = [" ".join(row) for row in texts]
    parts = parts_named(columns)
    dates = _as_dates(*_with_full_clocks(texts, parts))
    # The format may also describe just the column that holds the date.
    if date_format and (dates is None or "year" in parts):
        dates = joined
    if dates:
        return read_steps(pd.Series(dates).take(of_row), name, row_labels, date_format)
    if len(set(joined)) < len(set(map(tuple, texts))):
        raise ValueError(f"Joined by spaces, the labels of {list(columns)} clash. Make one column.")
    if "year" in parts and {"month", "day", "doy"} & set(parts):
        advice = remedy("For dates, correct them, or give $date_format.")
        warn(
            DataWarning(
                f"The columns {list(columns)} make no dates, and were kept as text. " + advice
            )
        )
    # Numbers sort by their size, and words in the order in which they come.
    ranks = [
        pd.factorize(labels, sort=pd.api.types.is_numeric_dtype(labels))[0]
        for _, labels in pd.DataFrame(combinations).items()
    ]
    labels = pd.Index(joined)[np.lexsort(ranks[::-1])].unique()
    return Steps(labels.get_indexer(pd.Index(joined))[of_row], labels)
