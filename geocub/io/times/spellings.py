"""Taking one written date apart: ``2020/03/01``, ``1 Mar 2020 6:00 PM``, ``20200301T0600Z``.

A general parser such as dateutil's guesses: it takes 03/04/2020 for March, and UTC-05:00 for east
of Greenwich. The patterns here accept only what has one meaning, or say that it has two.
"""

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MONTHS = {
    spelling: number
    for number, name in enumerate(MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
# Day 0 of the numbers in which spreadsheets keep dates, by the ``date_format`` that names them.
EPOCHS = {"excel": "1899-12-30", "excel1904": "1904-01-01"}
# Excel counts a 29 February 1900, which never was, so its earlier days lie one later.
EXCEL_LEAP_DAY = 60
# How many digits each field of a format has, where no separators part the fields.
FIELD_WIDTHS = {"Y": 4, "j": 3} | dict.fromkeys("ymdHMS", 2)
# No time zone is further behind UTC.
LEAST_OFFSET = datetime.timedelta(hours=-12)

_NAME = "|".join(MONTHS)
_YEAR = r"(?P<year>\d{4})"
# Where no separators show that digits are a date, the year must be a likely one.
LIKELY_YEAR = r"(?:1[89]|2[01])\d\d"
_DAY = r"(?P<day>\d\d?)(?!\d)(?:st|nd|rd|th)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[,. ]+)?"
_CLOCK = (
    r"(?P<hour>\d\d|\d(?!\d))(?:[:h]?(?P<minute>\d\d)(?::?(?P<second>\d\d)"
    r"(?:[.,](?P<fraction>\d{1,9}))?)?)?h? ?(?:(?P<half>[ap])\.?m\.?)?"
)
_ZONE = (
    r"\(?(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?(?: utc)?\)?"
)
_DAYS = (
    # A last ".1" is no hour: it is a fraction of the day, or pandas' mark of a repeated heading.
    rf"{_YEAR}[-/. 年] ?(?P<month>\d\d?|{_NAME})[-/. 月] ?{_DAY}(?:日|\.(?!\d$))?",
    rf"(?P<year>{LIKELY_YEAR})(?P<month>\d\d)(?P<day>\d\d)",
    rf"{_DAY}(?P<either_order>[-/. ]) ?(?P<month>\d\d?)[-/. ] ?{_YEAR}(?!\d)",
    rf"{_DAY}[-/. ]*(?P<month>{_NAME})[-/., ]*{_YEAR}(?!\d)",
    rf"(?P<month>{_NAME})[-/. ]*{_DAY}[-/., ]+{_YEAR}(?!\d)",
)
_WHOLE_MONTHS = (
    rf"{_YEAR}[-/m ](?P<month>\d\d|{_NAME})",
    rf"(?P<month>\d\d?|{_NAME})[-/. ](?P<year>{LIKELY_YEAR})",
)
PATTERNS = [re.compile(rf"{_WEEKDAY}{day}(?:[t_,: ]*{_CLOCK})? ?{_ZONE}") for day in _DAYS]
PATTERNS += map(re.compile, _WHOLE_MONTHS)
# 2020.1 could be January, or a tenth of the way through the year.
DOTTED_MONTH = rf"{LIKELY_YEAR}[.,](0?[1-9]|1[0-2])"
# What may well be a date, although `parse_time` cannot tell which: 03/04/20 or Mar-20.
DATE_LIKE = re.compile(
    r"\d{1,4}([-/.])(\d\d?|\w{3,})\1\d{1,4}\b.*|\d\d?\.? [^\W\d]{3,}\.? \d{4}\b.*"
    rf"|({_NAME})-\d\d|{DOTTED_MONTH}",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class WrittenTime:
    """The fields of a date as it was written, which may not exist in the calendar.

    ``fields`` runs from the year to the second, and ends where the text did. With ``either_order``
    the text began with two small numbers, which are held here as the day and then the month. With
    ``span_like`` its offset could be the end of a span of hours, as in 03:00-04:00.
    """

    fields: tuple[int, ...]
    nanoseconds: int = 0
    utc_offset: datetime.timedelta | None = None
    either_order: bool = False
    span_like: bool = False

    @property
    def is_span(self) -> bool:
        """Whether what was taken for the offset can be none, as in 15:00-16:00."""
        return self.utc_offset is not None and self.utc_offset < LEAST_OFFSET

    def in_order(self, day_first: bool) -> "WrittenTime":
        """Settle whether the day or the month came first."""
        if day_first or not self.either_order:
            return self
        year, month, day, *clock = self.fields
        return replace(self, fields=(year, day, month, *clock))

    def timestamp(self) -> pd.Timestamp | None:
        """The start of the time, with any zone. Returns None if there is no such time."""
        year, month, day, hour, minute, second = (
            *self.fields,
            *(1, 0, 0, 0)[len(self.fields) - 2 :],
        )
        end_of_day = (hour, minute, second, self.nanoseconds) == (24, 0, 0, 0)
        microsecond, nanosecond = divmod(self.nanoseconds, 1000)
        try:
            zone = None if self.utc_offset is None else datetime.timezone(self.utc_offset)
            clock = 0 if end_of_day else hour, minute, second, microsecond
            time = datetime.datetime(year, month, day, *clock, zone)
        except ValueError:
            return None
        return pd.Timestamp(time + datetime.timedelta(days=end_of_day), nanosecond=nanosecond)

    def iso(self) -> str:
        """ISO 8601 text with no zone, and with just the fields that were written."""
        later = zip("--T::", self.fields[1:], strict=False)
        text = f"{self.fields[0]:04}" + "".join(f"{mark}{field:02}" for mark, field in later)
        return text + (f".{self.nanoseconds:09}".rstrip("0") if self.nanoseconds else "")


def as_text(label: Any) -> str:
    """Spell a label, leaving the ``.0`` off a whole number."""
    return str(label).removesuffix(".0") if isinstance(label, float) else str(label).strip()


def _is_span_like(match: re.Match[str]) -> bool:
    """Whether a time has a negative offset that no seconds, leading "UTC" or ISO "T" declare."""
    parts = match.groupdict()
    if parts.get("sign") != "-" or not parts["hour"] or parts["second"] or parts["utc"]:
        return False
    return match.string[match.start("hour") - 1] != "t"


def parse_time(label: Any) -> WrittenTime | None:
    """Take a text, or a number such as 20200301, apart. Returns None if it is no date.

    >>> parse_time("1 Mar 2020, 6:30 PM").iso()
    '2020-03-01T18:30'
    """
    text = " ".join(as_text(label).lower().split())
    match = next(filter(None, (pattern.fullmatch(text) for pattern in PATTERNS)), None)
    if match is None:
        return None
    parts = {name: part for name, part in match.groupdict().items() if part}
    parts["month"] = MONTHS.get(parts["month"], parts["month"])
    if "half" in parts:
        if int(parts["hour"]) > 12:
            return None
        parts["hour"] = int(parts["hour"]) % 12 + 12 * (parts["half"] == "p")
    offset = datetime.timedelta(0) if "utc" in parts else None
    if "sign" in parts:
        if "hour" not in parts and "minutes" not in parts:  # 2020-03-01-06 has an hour, or a count.
            return None
        minutes = 60 * int(parts["hours"]) + int(parts.get("minutes", 0))
        offset = datetime.timedelta(minutes=-minutes if parts["sign"] == "-" else minutes)
    names = ("year", "month", "day", "hour", "minute", "second")
    fields = tuple(int(parts[name]) for name in names if name in parts)
    nanoseconds = int(parts.get("fraction", "").ljust(9, "0"))
    return WrittenTime(fields, nanoseconds, offset, "either_order" in parts, _is_span_like(match))


def native_time(label: Any) -> pd.Timestamp | None:
    """Convert a date object of Python, NumPy or pandas. Returns None for any other label."""
    if isinstance(label, pd.Period):
        return label.to_timestamp()
    return pd.Timestamp(label) if isinstance(label, datetime.date | np.datetime64) else None


def _with_leading_zeros(text: str, date_format: str) -> str:
    """Give back the zeros that fields without separators lose when they are kept as a number.

    `datetime.strptime` alone takes 130 for 13:00 by ``%H%M``. Raises if digits are missing behind
    a full year, as in 2020111, since nothing shows which field lacks them.
    """
    words, word_formats = text.split(), date_format.split()
    if len(words) != len(word_formats):
        return text
    for position, word_format in enumerate(word_formats):
        fields = word_format[1::2]
        if re.fullmatch("(%[YjymdHMS])+", word_format) and len(fields.replace("Y", "")) > 1:
            width = sum(FIELD_WIDTHS[field] for field in fields)
            if fields[0] == "Y" and len(words[position]) < width:
                raise ValueError
            words[position] = words[position].zfill(width)
    return " ".join(words)


def formatted_time(label: Any, date_format: str) -> pd.Timestamp | None:
    """Read a label by a format of `datetime.strptime`, or as a day since one of the `EPOCHS`."""
    try:
        if date_format in EPOCHS:
            days = float(as_text(label).replace(",", "."))
            if date_format == "excel" and 1 <= days < EXCEL_LEAP_DAY + 1:
                if days >= EXCEL_LEAP_DAY:
                    return None
                days += 1
            epoch = datetime.datetime.fromisoformat(EPOCHS[date_format])
            return pd.Timestamp(epoch + datetime.timedelta(seconds=round(86400 * days)))
        text = _with_leading_zeros(as_text(label), date_format)
        time = datetime.datetime.strptime(text, date_format)
        # Python takes week 53 of a year that has 52 for the first of the next.
        return None if "%V" in date_format and f"{time:%G}" not in text else pd.Timestamp(time)
    except (ValueError, OverflowError):
        return None


def puts_day_first(date_format: str | None) -> bool | None:
    """Whether a format has the day before the month. None unless it has both as numbers."""
    order = re.findall("%[dmYy]", date_format or "")[:2]
    return order[0] == "%d" if sorted(order) == ["%d", "%m"] else None


def has_week(date_format: str | None) -> bool:
    """Whether a format has the number of a week."""
    return re.search("%[UVW]", str(date_format)) is not None


def check_date_format(date_format: Any) -> None:
    """Refuse a ``date_format`` that is no format of `datetime.strptime` and none of `EPOCHS`."""
    if has_week(date_format) and not re.search("%[aAuwdj]", str(date_format)):
        raise ValueError(
            f"{date_format!r} has a week but no weekday, so it names no date. Add a weekday to the "
            "labels, as in '2020-W10-1' with '%G-W%V-%u', or give no format to keep them as text."
        )
    try:
        if date_format in EPOCHS:
            return
        example = datetime.datetime(2020, 3, 1, tzinfo=datetime.UTC).strftime(date_format)
        if "%" in date_format and datetime.datetime.strptime(example, date_format):
            return
    except (TypeError, ValueError, re.error):
        pass
    raise ValueError(
        f"{date_format!r} is no date format. Give one such as '%d/%m/%Y' or '%Y.%m', or for a "
        "spreadsheet's day numbers, 'excel' or 'excel1904'."
    )
