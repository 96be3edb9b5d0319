"""The options that give a table its steps, and warnings of steps that were overlooked.

Readings at one place and step are taken as repeats of one measurement. That is wrong if they differ
in a column of times that the user did not name.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geocub.diagnostics import DataWarning, Labels, Message, warn, warn_rows
from geocub.io.times.combining import read_combined_steps
from geocub.io.times.headings import part_named
from geocub.io.times.spellings import check_date_format
from geocub.io.times.steps import Steps, looks_like_time, read_steps
from geocub.support.arrays import Array
from geocub.support.remedies import remedy

# With this many values for each place and step, a column of times has probably been overlooked.
REPEATED = 3.0
# A column holds times if this many of its first cells all look like them.
CELLS_JUDGED = 200


@dataclass(frozen=True)
class TimeColumns:
    """The options ``time`` and ``date_format``. Iterating gives the names of the columns."""

    names: tuple[Hashable, ...]
    date_format: str | None = None

    @classmethod
    def given(cls, time: Any, date_format: Any) -> "TimeColumns | None":
        """Check the two options. Returns None if neither was given."""
        if date_format is not None:
            check_date_format(date_format)
        if time is None:
            return None if date_format is None else cls((), date_format)
        names = tuple(time) if pd.api.types.is_list_like(time) else (time,)
        if not names or pd.Index(names, tupleize_cols=False).has_duplicates:
            raise ValueError(remedy("Give $time the name of each column of times, and once only."))
        return cls(names, date_format)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.names)

    @property
    def dim(self) -> str:
        """The name of the dimension of steps: that of the only column, or else "time"."""
        return str(self.names[0]) if len(self.names) == 1 else "time"

    def read(self, columns: Mapping[Hashable, Any], row_labels: Labels) -> Steps:
        """Read the steps from the values of these columns, each of shape (rows,)."""
        if len(columns) > 1:
            return read_combined_steps(columns, row_labels, self.date_format)
        ((name, values),) = columns.items()
        return read_steps(values, name, row_labels, self.date_format)


def warn_of_repeats(mean: float) -> None:
    """Warn if a place has so many values at a step, on average, that they are likely a series."""
    if mean >= REPEATED:
        warn(
            DataWarning(
                f"A place has {mean:.3g} values on average, which were taken as measurements of "
                + remedy("one field. If they are a series, name the column of their times with ")
                + remedy("$time.")
            )
        )


def _holds_times(name: Hashable, values: "pd.Series[Any]") -> bool:
    labels = values.iloc[np.flatnonzero(values.notna())[:CELLS_JUDGED]]
    if not all(isinstance(label, Hashable) for label in labels):
        return False
    return bool(part_named(name)) or all(map(looks_like_time, labels))


def warn_of_pooling(
    columns: Mapping[Hashable, Any],
    group: Array,
    times: TimeColumns | None,
    row_labels: Labels,
    wide: bool = False,
) -> None:
    """Warn if readings that will be pooled differ in a column that looks like a time.

    ``group`` (rows,) numbers the rows by their place and step, and is -1 for those with no value.
    ``columns`` are the table's other columns, each of shape (rows,). A ``wide`` table, whose
    headings give the steps, is told to change its shape.
    """
    rows = np.flatnonzero(group >= 0)
    rows = rows[np.bincount(group[rows])[group[rows]] > 1]
    if not len(rows):
        return
    _, first, member = np.unique(group[rows], return_index=True, return_inverse=True)
    overlooked, differing = [], np.zeros(len(rows), dtype=bool)
    for name, column in columns.items():
        if _holds_times(name, values := pd.Series(column)):
            numbers = pd.factorize(values)[0][rows]
            if (differs := numbers != numbers[first][member]).any():
                overlooked.append(name)
                differing |= differs
    names = [*(times or ()), *overlooked]
    advice = Message(
        f"time={names[0] if len(names) == 1 else names!r}",
        " ".join(f"--time {name!r}" for name in names),
    )
    if wide:
        advice = Message(*["a long table, with a row for each reading, as pandas' melt makes"] * 2)
    warn_rows(
        DataWarning,
        row_labels,
        rows[differing][np.unique(member[differing], return_index=True)[1]],
        f"Readings at one place differ in {' and '.join(map(repr, overlooked))}, in {{rows}}, and "
        "were pooled as measurements of one field. If they are a series, give " + advice + ".",
    )
