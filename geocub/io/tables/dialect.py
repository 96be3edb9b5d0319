"""Finding a text table's code page, separator and header from its first lines.

The header is a line that names coordinates when it is cut at one of the usual separators, and that
has data under it. Titles and comments above it may name them too.
"""

import codecs
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from geocub.io.codepages import code_pages, decoded, warn_of_guess
from geocub.io.tables.cells import COMMENT, Row, TextTable, split_rows, split_table, swallows_rows
from geocub.io.tables.coordinates import is_point, with_points_split
from geocub.io.tables.headings import TableOptions, is_unit, names_labels, names_points
from geocub.io.tables.numbers import is_coordinate, is_number

# Each byte-order mark with its encoding. The longer come first: UTF-32's begins with UTF-16's.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
DELIMITERS = ",;\t| "
# The header must start within this many lines.
HEADER_WITHIN = 200
# The dialect is judged by this much text, and text is recoded in pieces of this size.
SAMPLE_BYTES = 1_000_000


class Dialect(NamedTuple):
    """One way to read a table: its header, and the separator that cuts it so."""

    header: Row
    delimiter: str


def _rows_under(lines: Sequence[str], dialect: Dialect) -> Iterator[Row]:
    return split_rows(lines[dialect.header.line :], dialect.header.line, dialect.delimiter)


def _has_row_names(lines: Sequence[str], dialect: Dialect, options: TableOptions) -> bool:
    """Whether each row starts with a name that has no heading, as R's write.table writes it.

    R quotes those names, or counts from 1. ``lines`` are the first lines of the file.
    """
    header, body = dialect.header, []
    for row in _rows_under(lines, dialect):
        if any(row.cells) and not row.commented:
            if len(row.cells) != len(header.cells) + 1:
                return False
            body.append(row)
    if not body or len({row.cells[0] for row in body}) < len(body):
        return False
    quoted = all(lines[row.line - 1].startswith('"') for row in [header, *body])
    counted = all(row.cells[0] == str(k) for k, row in enumerate(body, 1))
    # R quotes its row numbers, but no other number.
    quoted_numbers = all(re.match(r'"\d+".[^"]', lines[row.line - 1]) for row in body)
    if not any(row.at(len(header.cells)) for row in body):
        # Each row ends in a separator, unless that puts R's numbers under a coordinate.
        return quoted_numbers and counted and 0 in options.places(header.cells)
    if names_labels(header.at(0)) and any(is_number(row.at(1)) for row in body):
        return quoted_numbers  # The first cell may be that label, and the last have no heading.
    return quoted or (counted and dialect.delimiter != ",")


def _heads_data(lines: Sequence[str], dialect: Dialect, options: TableOptions) -> bool:
    """Whether this is the last header before some data, and not a remark on a later one."""
    places = options.places(dialect.header.cells)
    for row in _rows_under(lines, dialect):
        if row.commented or not any(map(str.strip, row.cells)):
            continue
        cells = [row.at(k) for k in places] or row.cells
        if any(is_coordinate(cell) or is_point(cell) for cell in cells):
            return True
        units = all(is_unit(row.at(k)) or not any(map(str.isalpha, row.at(k))) for k in places)
        if dialect.header.commented and not units and not any(map(is_number, row.cells)):
            return False
    return True


def _row_from(lines: Sequence[str], lines_before: int, delimiter: str) -> Row:
    """Read the row that starts on the first line. A heading may hold line breaks, in quotes."""
    try:
        row = next(split_rows(lines, lines_before, delimiter))
        unclosed = sum(line.count('"') for line in lines[: row.line - lines_before]) % 2
        if unclosed or swallows_rows(row, len(row.cells)):
            row = next(split_rows(lines[:1], lines_before, delimiter))
    except ValueError:  # With the wrong separator, a wide table's line is one overlong field.
        return Row(lines_before + 1, [])
    return row


def _as_header(lines: Sequence[str], number: int, options: TableOptions) -> Dialect | None:
    """Read ``lines[number]`` as a header, with the separator that suits it best.

    Returns None if it names no coordinates or points with any separator.
    """
    line, following = lines[number], lines[number + 1 : number + HEADER_WITHIN]
    comment, readings = COMMENT.match(line), []
    for delimiter in DELIMITERS:
        # A lone "#" heads a column of row numbers.
        is_comment = comment and (delimiter == " " or line[:2] != f"#{delimiter}")
        start = comment.end() if comment and is_comment else 0
        row = _row_from([line[start:], *following], number, delimiter)
        if options.places(row.cells) or any(map(names_points, row.cells)):
            readings.append(Dialect(row._replace(commented=start > 0), delimiter))
    return max(readings, key=lambda dialect: options.fitness(dialect.header), default=None)


def _better(earlier: Dialect, later: Dialect, options: TableOptions) -> Dialect:
    """Choose between two headers with no data between them."""
    first, second = options.fitness(earlier.header), options.fitness(later.header)
    # A second row with the coordinates in the same places gives long names or units.
    same_places = options.places(earlier.header.cells) == options.places(later.header.cells)
    repeats = same_places and earlier.delimiter == later.delimiter and not earlier.header.commented
    return earlier if first > second or (first == second and repeats) else later


def _candidates(lines: Sequence[str], options: TableOptions) -> Iterator[Dialect]:
    """For each block of data, yield the line above it that is its header."""
    best: Dialect | None = None
    for number, line in enumerate(lines[:HEADER_WITHIN]):
        if best and number < best.header.line:
            continue
        if dialect := _as_header(lines, number, options):
            best = _better(best, dialect, options) if best else dialect
        elif best and not COMMENT.match(line):
            cells = _row_from([line], number, best.delimiter).cells
            if sum(map(is_coordinate, cells)) > 1 or any(map(is_point, cells)):
                yield best
                best = None
    if best:
        yield best


def _dialects(lines: Sequence[str], options: TableOptions) -> Iterator[Dialect]:
    """Yield each reading of a file's first ``lines`` whose header has coordinates under it."""
    for dialect in _candidates(lines, options):
        first_rows = islice(_rows_under(lines, dialect), HEADER_WITHIN)
        if _heads_data(lines, dialect, options) and (
            options.places(dialect.header.cells)
            or any(is_point(cell) for row in first_rows for cell in row.cells)
        ):
            yield dialect


def _unicode_encoding(content: bytes) -> str | None:
    """Name the encoding that a byte-order mark or UTF-16's zero bytes show, or return None."""
    for mark, encoding in BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    if content[:200].count(0) > 20:  # UTF-16 gives each ASCII character a zero byte.
        return "utf-16-be" if content[:200:2].count(0) > content[1:200:2].count(0) else "utf-16-le"
    return None


def _pieces(content: bytes) -> Iterator[bytes]:
    """Cut text into whole lines of about `SAMPLE_BYTES`, so that no character is cut in two."""
    stream = io.BytesIO(content)
    while piece := stream.read(SAMPLE_BYTES) + stream.readline():
        yield piece


def _is_utf8(piece: bytes) -> bool:
    return piece.isascii() or piece.decode(errors="ignore").encode() == piece


def _chosen(
    sample: Sequence[bytes], pages: Sequence[str], options: TableOptions
) -> tuple[str, Dialect] | None:
    """Choose a code page among ``pages``, and a dialect, for the file's first lines, ``sample``.

    Returns the first pair whose header has the column of values, or else the first pair with any
    header, or else None.
    """
    fallback = None
    for page in pages:
        for dialect in _dialects([line.decode(page, "replace") for line in sample], options):
            if options.has_value(dialect.header.cells):
                return page, dialect
            fallback = fallback or (page, dialect)
    return fallback


def text_table(content: bytes, path: Path, options: TableOptions) -> TextTable | None:
    """Cut a text file into cells, in the likeliest code page that shows the named columns.

    Returns None if no header names coordinates.
    """
    marked = _unicode_encoding(content)
    if options.encoding and not content.startswith(tuple(dict(BYTE_ORDER_MARKS))):
        content = decoded(content, options.encoding, path).encode()
    elif marked:
        content = content.decode(marked, "replace").encode()
    content = content.rstrip(b"\x1a\x00")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    stream = io.BytesIO(content)
    sample = [*islice(stream, 2 * HEADER_WITHIN), *stream.readlines(SAMPLE_BYTES)]
    foreign = next((piece for piece in _pieces(content) if not _is_utf8(piece)), None)
    choice = _chosen(sample, code_pages(foreign) if foreign else ["utf-8"], options)
    if choice is None:
        return None
    page, dialect = choice
    if foreign:
        warn_of_guess(path, foreign, page)
        content = b"".join(decoded(piece, page, path).encode() for piece in _pieces(content))
    has_row_names = _has_row_names([line.decode(page) for line in sample], dialect, options)
    header = dialect.header._replace(cells=[""] * has_row_names + dialect.header.cells)
    table = replace(split_table(content, header, dialect.delimiter), has_row_names=has_row_names)
    return table if options.places(header.cells) else with_points_split(table, options)
