"""Numbers as they are typed: decimal commas, thousands, compass letters and words for no data."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geocub.arrays import Array

MISSING = {
    "",
    *[
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "#nv",
        "nan",
        "null",
        "none",
        "-",
        "--",
        ".",
        "?",
        "m",
        "missing",
    ],
}
# Typographic minus signs and spaces become plain ones.
PLAIN = str.maketrans("\u2212\u2013\u2014\u00a0\u202f\u2009\u2019\u00ba", "---   '°")
PLAIN |= {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # and so do full-width characters


class Cell(NamedTuple):
    line: int
    text: str


def decimal_mark(cells: Sequence[Cell]) -> str | None:
    """The one separator that these cells use, if there is just one."""
    marks = {mark for cell in cells for mark in re.findall(r"(?<=\d)[.,](?=\d)", cell.text)}
    return marks.pop() if len(marks) == 1 else None


def _reading(text: str, mark: str) -> float | None:
    """The number that the text means if this is its decimal mark."""
    group = "[ '" + ("," if mark == "." else ".") + "]"
    whole = rf"(\d*|[1-9]\d{{0,2}}({group}\d{{3}})+)"
    if not (
        re.search(r"\d", text[:3])
        and re.fullmatch(rf"[+-]?{whole}(\{mark}\d*)?([eE][+-]?\d+)?", text)
    ):
        return None
    return float(re.sub(group, "", text).replace(",", "."))


def _signed(text: str, sides: str) -> str:
    """A coordinate without its degree sign, and with a minus sign for its compass letter."""
    found = re.fullmatch(rf"([{sides}]?) ?([\d.,]+) ?°? ?([{sides}]?)", text, re.IGNORECASE)
    if found is None or (found[1] and found[3]):
        return text.removesuffix("°").strip()
    return ("-" if (found[1] + found[3]).upper() == sides[1] else "") + found[2]


def parse_column(cells: Sequence[Cell], name: str, mark: str | None, sides: str = "") -> Array:
    """A column as floats, with NaN for no data.

    The column's own cells settle its decimal mark where they can, and else ``mark`` does, which
    is the mark that the file's coordinates use. ``sides`` are a coordinate's compass letters.
    """
    texts = [cell.text.translate(PLAIN).strip().removeprefix("'") for cell in cells]
    texts = [_signed(text, sides) if sides else text for text in texts]
    readings = {
        one: [np.nan if text.lower() in MISSING else _reading(text, one) for text in texts]
        for one in ".,"
    }
    possible = [one for one in ".," if None not in readings[one]]
    if not possible:
        likely = min(".,", key=lambda one: readings[one].count(None))
        cell = cells[readings[likely].index(None)]
        raise ValueError(
            f"the column {name!r} holds {cell.text!r} on line {cell.line}, which is no number like "
            "the others. Write plain numbers with one decimal mark, or leave the cell empty."
        )
    first, last = (np.array(readings[one]) for one in (possible[0], possible[-1]))
    differ = np.flatnonzero((first != last) & ~np.isnan(first))
    if not len(differ):
        return first
    # 1,234 could be either. It is a decimal only where the coordinates are written the same way.
    if mark is not None and mark in texts[differ[0]]:
        return np.array(readings[mark])
    cell = cells[differ[0]]
    raise ValueError(
        f"the column {name!r} holds {cell.text!r} on line {cell.line}, where the separator could "
        "mark decimals or thousands. Save the file without thousands separators, and with one "
        "decimal mark throughout."
    )
