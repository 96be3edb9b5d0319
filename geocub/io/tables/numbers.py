"""Numbers as they are typed: decimal commas, thousands, compass letters and words for no data.

Arrow converts the cells that hold plain numbers. Python reads each distinct text among the rest.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from geocub.io.tables.cells import NamedColumn, TextColumn
from geocub.io.times.spellings import DOTTED_MONTH, LIKELY_YEAR
from geocub.support.arrays import Array

# The words for no data, in small letters.
MISSING = {"", *re.split(" ", "na n/a n.a. #n/a #nv nan null none - -- . ? m missing")}
# Typographic minus signs and spaces become plain ones.
PLAIN = str.maketrans("\u2212\u2013\u2014\u00a0\u202f\u2009\u2019\u00ba", "---   '°")
PLAIN |= {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # and so do full-width characters
# Degrees, minutes and seconds, with marks, colons or spaces between them.
PART = r"(\d\d?(?:[.,]\d+)?)"
SEXAGESIMAL = (
    rf"""(\d{{1,3}})(?: ?[°d:] ?| ){PART}(?:(?: ?['′:] ?| ){PART} ?(?:["″”]|'')?| ?['′])?"""
)
# What `is_coordinate` looks for, in Arrow's syntax.
COORDINATE_START = r"(?i)^[^\pL\pN_]*[NSEW]?[^\pL\pN_]*\p{Nd}"
# Codes that would not survive as numbers: 007, one of many digits, or 12E3.
CODE = r"^(0\d+|\d{16,}|\d+E\d+)$"
# A cell of a column of months such as 2020.10 or 01.2020.
MONTH = rf"^({DOTTED_MONTH}|(0?[1-9]|1[0-2])[.,]{LIKELY_YEAR})?$"
# What `_number` returns for a text that is no number. No cell can hold this value.
UNREADABLE = np.inf


def decimal_mark(coordinates: Sequence[TextColumn], in_degrees: bool) -> str | None:
    """Find the one separator that the columns of coordinates use. Returns None unless one.

    Degrees never reach a thousand, so theirs is the decimal mark. In other units, one with three
    digits after it proves nothing.
    """

    def uses(column: TextColumn, mark: str) -> bool:
        between_digits = rf"\d[{mark}]\d"
        if in_degrees:
            return column.any(between_digits)
        return bool((column.where(between_digits) & ~column.where(r"[.,]\d{3}\b")).any())

    marks = [mark for mark in ".," if any(uses(column, mark) for column in coordinates)]
    return marks[0] if len(marks) == 1 else None


def is_number(text: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(_reading(text.translate(PLAIN).strip(), mark) is not None for mark in ".,")


def is_coordinate(text: str) -> bool:
    """Whether a cell starts as a coordinate does."""
    return bool(re.match(r"\W*[NSEW]?\W*\d", text.translate(PLAIN), re.IGNORECASE))


def has_letter(text: str, sides: str) -> bool:
    """Whether a coordinate has a compass letter."""
    text = text.translate(PLAIN).strip("' ").upper()
    return text.startswith(tuple(sides)) or text.endswith(tuple(sides))


def _reading(text: str, mark: str) -> float | None:
    """Read a number that has this decimal mark, and perhaps separators of thousands."""
    group = "[ '" + ("," if mark == "." else ".") + "]"
    whole = rf"(\d*|[1-9]\d{{0,2}}({group}\d{{3}})+)"
    if not (
        re.search(r"\d", text[:3])
        and re.fullmatch(rf"[+-]?{whole}(\{mark}\d*)?([eE][+-]?\d+)?", text)
    ):
        return None
    return float(re.sub(group, "", text).replace(",", "."))


def _from_minutes(text: str, sides: str) -> float | None:
    """Read degrees with minutes, and perhaps seconds. Returns None for anything else."""
    side = f"([{sides}]?)"
    match = re.fullmatch(rf"{side} ?([+-]?){SEXAGESIMAL} ?{side}", text, re.IGNORECASE)
    if match is None or bool(match[1]) + bool(match[2]) + bool(match[6]) > 1:
        return None
    minutes, seconds = (float((part or "0").replace(",", ".")) for part in (match[4], match[5]))
    if minutes >= 60 or seconds > 60 or (match[5] and not match[4].isdigit()):
        return None
    backward = match[2] == "-" or (match[1] + match[6]).upper() == sides[1]
    return (-1 if backward else 1) * (3600 * int(match[3]) + 60 * minutes + seconds) / 3600


def _signed(text: str, sides: str) -> str:
    """Drop a coordinate's degree sign, and put a minus sign in place of W or S."""
    match = re.fullmatch(rf"([{sides}]?) ?([\d.,]+) ?°? ?([{sides}]?)", text, re.IGNORECASE)
    if match is None or (match[1] and match[3]):
        return text.removesuffix("°").strip()
    return ("-" if (match[1] + match[3]).upper() == sides[1] else "") + match[2]


def _number(text: str, mark: str, sides: str) -> float:
    """Read a cell in any spelling. Returns NaN for no data, or else `UNREADABLE` for no number."""
    text = text.translate(PLAIN).strip().removeprefix("'")
    if sides and (angle := _from_minutes(text, sides)) is not None:
        return angle
    text = _signed(text, sides) if sides else text
    number = np.nan if text.lower() in MISSING else _reading(text, mark)
    return UNREADABLE if number is None else number


def _plain_pattern(mark: str) -> str:
    return rf"^-?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d{{1,2}})?$"


def _read_texts(column: TextColumn, mark: str, sides: str) -> Array:
    """Read a column's texts with one decimal mark, shape (texts,).

    This stops at the first text that is `UNREADABLE`, and leaves the later ones as NaN.
    """
    numbers, start = np.full(len(column.texts), np.nan), 0
    for texts in column.chunks():
        chunk, start = numbers[start : start + len(texts)], start + len(texts)
        plain = pc.match_substring_regex(texts, _plain_pattern(mark)).to_numpy(False)
        digits = texts if plain.all() else texts.filter(pa.array(plain))
        digits = digits if mark == "." else pc.replace_substring(digits, ",", ".")
        chunk[plain] = digits.cast(pa.float64()).to_numpy()
        if plain.all():
            continue
        others = texts.filter(pa.array(~plain)).dictionary_encode()
        readings = np.full(len(others.dictionary), np.nan)
        for position, text in enumerate(others.dictionary):
            readings[position] = _number(text.as_py(), mark, sides)
            if readings[position] == UNREADABLE:
                break
        chunk[~plain] = readings[others.indices.to_numpy()]
        if UNREADABLE in readings:
            break
    return numbers


def _readings(column: TextColumn, mark: str | None, sides: str) -> dict[str, Array]:
    """Read a column's texts with each decimal mark that fits them all, or with ``mark`` alone.

    1,234 could be either of two numbers. It is a decimal if the file suggests the same mark.

    Returns the numbers, shape (texts,), by decimal mark: no entry if neither mark fits, and two if
    both fit and give different numbers.
    """
    readings = {}
    for candidate in ",." if mark == "," else ".,":
        numbers = _read_texts(column, candidate, sides)
        if UNREADABLE not in numbers:
            readings[candidate] = numbers
            if candidate == mark and column.any(f"[{mark}]"):
                break
    if len(readings) == 2 and np.array_equal(readings["."], readings[","], equal_nan=True):
        del readings[","]
    return readings


def parse_column(column: NamedColumn, mark: str | None, sides: str = "") -> Array:
    """Read a column as floats, shape (rows,), with NaN for no data. Refuses any other text.

    The column's own cells settle its decimal mark where they can, and else ``mark`` does, which
    is the mark that the rest of the file suggests. ``sides`` are a coordinate's compass letters.
    """
    cells = column.cells
    readings = [numbers[cells.codes] for numbers in _readings(cells, mark, sides).values()]
    if not readings:
        likely = max(".,", key=lambda candidate: cells.where(_plain_pattern(candidate)).sum())
        column.refuse(
            _read_texts(cells, likely, sides)[cells.codes] == UNREADABLE,
            "which is no number like the others. Write plain numbers with one decimal mark, or "
            "leave the cell empty.",
        )
    if len(readings) == 2:
        column.refuse(
            (readings[0] != readings[1]) & ~np.isnan(readings[0]),
            "where the separator could mark decimals or thousands. Save the file without "
            "thousands separators, or give this number a fourth decimal.",
        )
    return readings[0]


def merges_codes(column: TextColumn) -> bool:
    """Whether cells such as 12.1 and 12.10 would become one number."""
    if not column.any(r"^\d+[.,]\d*0$"):
        return False
    decimals = column.texts.filter(pc.match_substring_regex(column.texts, r"^\d+[.,]\d+$")).unique()
    return len(pc.utf8_rtrim(decimals, "0").unique()) < len(decimals)


def _would_lose_steps(column: TextColumn, holds_times: bool) -> bool:
    """Whether the cells are labels of steps, such as 2020.10, that a number would not keep."""
    if column.all(MONTH) and (holds_times or column.any(r"^0|^\d{4}[.,]10$")):
        return True
    return holds_times and (column.any(r"^0\d") or merges_codes(column))


def loose_column(
    column: TextColumn, mark: str | None, holds_labels: bool, holds_times: bool
) -> Any:
    """Read a column as numbers if it plainly is that, and else as text. Codes such as 007 are text.

    Where the heading speaks of labels, only whole numbers are numbers: 12.10 is not 12.1.

    ``holds_times`` says that the column holds times, so that 2020.10 stays text. Returns one value
    for each row: floats, nullable integers for labels, or a Series of text.
    """
    readings = list(_readings(column, mark, "").values())
    if len(readings) == 1:
        numbers = readings[0][column.codes]
        known = ~np.isnan(numbers)
        if not known.any():
            if not column.any("."):
                return numbers
        elif not column.any(CODE) and not _would_lose_steps(column, holds_times):
            if not holds_labels:
                return numbers
            if column.where(r"^-?\d+$")[known].all():
                return pd.array(numbers, dtype="Int64")
    texts = pc.if_else(pc.equal(column.texts, ""), None, column.texts)
    return texts.cast(pa.large_string()).take(column.codes).to_pandas()
