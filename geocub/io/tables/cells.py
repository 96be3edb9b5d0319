"""A table as text, held by column so that ten million rows need no Python object each.

A column lists its texts, and gives each row a position in that list. Station tables repeat their
names, places and dates, so most work is done on far fewer texts than there are rows.

Lines go block by block to Arrow's CSV reader, which is fast but needs each line to be one row
with as many fields as the others. A block with anything else in it, such as a comment, a short row
or a line break within a cell, goes to Python's reader. Both give the same cells.
"""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from geocub.support.arrays import Array, offsets_of
from geocub.support.garbage import collector_paused

# Searches go through a column's texts in chunks, the first of them short, so as to stop early.
FIRST_CHUNK, CHUNK = 100, 1_000_000
# A table at both limits, in which no two cells are alike, takes 9.5 GB to read.
MAX_ROWS, MAX_CELLS = 20_000_000, 200_000_000
ROW_ARRAYS = ("lines", "field_counts", "commented")


def check_size(rows: int, columns: int) -> None:
    """Refuse a table that has, or has so far, too many rows or cells."""
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise ValueError(
            f"there are {rows:,} rows or more, of {columns:,} columns, over the limit of "
            f"{MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Split the file, as by years."
        )


class Row(NamedTuple):
    """The cells of one row, and the number of the line on which it ends, from 1."""

    line: int
    cells: list[str]
    commented: bool = False

    def at(self, position: int) -> str:
        """The text of a cell without padding; empty beyond the end of the row."""
        return self.cells[position].strip() if position < len(self.cells) else ""


@dataclass(frozen=True)
class TextColumn:
    """Row k holds ``texts[codes[k]]``. A text may be listed twice, but each is in use.

    Patterns are in RE2's syntax, which has no lookahead.
    """

    texts: pa.StringArray
    codes: Array

    @classmethod
    def of(cls, cells: pa.Array) -> "TextColumn":
        """Encode an Arrow array of text with no nulls, and strip the padding."""
        encoded = cells if pa.types.is_dictionary(cells.type) else cells.dictionary_encode()
        return cls(pc.utf8_trim_whitespace(encoded.dictionary), encoded.indices.to_numpy())

    @classmethod
    def joined(cls, parts: Sequence["TextColumn"]) -> "TextColumn":
        """Put the rows of several columns under each other."""
        first_text = offsets_of(np.array([len(part.texts) for part in parts])).tolist()
        first_row = offsets_of(np.array([len(part.codes) for part in parts]))
        codes = np.empty(first_row[-1], dtype=np.int32)
        for k, part in enumerate(parts):
            np.add(part.codes, first_text[k], out=codes[first_row[k] : first_row[k + 1]])
        return cls(pa.concat_arrays([part.texts for part in parts]), codes)

    def __getitem__(self, row: int) -> str:
        return self.texts[self.codes[row]].as_py()

    def take(self, rows: Array) -> "TextColumn":
        """Keep the rows that a mask marks, and only the texts that they use."""
        codes, used = self.codes[rows], np.zeros(len(self.texts), dtype=bool)
        used[codes] = True
        if used.all():
            return replace(self, codes=codes)
        return TextColumn(
            self.texts.filter(pa.array(used)), (np.cumsum(used, dtype=np.int32) - 1)[codes]
        )

    def by_row(self, of_texts: pa.Array) -> Array:
        """Spread a value for each text over the rows."""
        if of_texts.type == pa.bool_() and of_texts.true_count in (0, len(of_texts)):
            return np.full(len(self.codes), of_texts.true_count > 0)
        return of_texts.to_numpy(zero_copy_only=False)[self.codes]

    def filled(self) -> Array:
        """Mark the rows that are not empty."""
        return self.by_row(pc.not_equal(self.texts, ""))

    def where(self, pattern: str) -> Array:
        """Mark the rows in which the pattern is found."""
        return self.by_row(pc.match_substring_regex(self.texts, pattern))

    def chunks(self) -> Iterator[pa.StringArray]:
        """Yield the texts in order."""
        yield self.texts[:FIRST_CHUNK]
        for start in range(FIRST_CHUNK, len(self.texts), CHUNK):
            yield self.texts[start : start + CHUNK]

    def any(self, pattern: str) -> bool:
        """Whether the pattern is found in some row."""
        return any(pc.match_substring_regex(chunk, pattern).true_count for chunk in self.chunks())

    def all(self, pattern: str) -> bool:
        """Whether the pattern is found in every row."""
        matches = (pc.match_substring_regex(chunk, pattern) for chunk in self.chunks())
        return not any(match.false_count for match in matches)

    def map(self, function: Callable[[str], Any]) -> Array:
        """Call a Python function once for each distinct text. Returns shape (rows,)."""
        distinct = self.texts.dictionary_encode()
        results = np.array(list(map(function, distinct.dictionary.to_pylist())))
        return results[self.by_row(distinct.indices)]


@dataclass(frozen=True)
class TextTable:
    """A header and all the rows under it. A spreadsheet has no ``delimiter``.

    ``columns`` has one for each heading, and then one with whatever a row has beyond them.
    ``lines``, ``field_counts`` and ``commented`` have the shape (rows,).
    """

    header: Row
    columns: list[TextColumn]
    lines: Array
    field_counts: Array
    commented: Array
    delimiter: str = ""
    # Whether the first column is R's names of the rows, for which the file has no heading.
    has_row_names: bool = False

    @classmethod
    def of_rows(cls, header: Row, rows: Sequence[Row], delimiter: str = "") -> "TextTable":
        """Turn rows of any lengths into columns."""
        width = len(header.cells)
        check_size(len(rows), width)
        padded = [
            [*cells[:width], *[""] * (width - len(cells)), "".join(cells[width:])]
            for _, cells, _ in rows
        ]
        by_column = zip(*padded, strict=True) if rows else [()] * (width + 1)
        return cls(
            header,
            [TextColumn.of(pa.array(cells, pa.string())) for cells in by_column],
            np.array([row.line for row in rows], dtype=np.int32),
            np.array([len(row.cells) for row in rows], dtype=np.int32),
            np.array([row.commented for row in rows], dtype=bool),
            delimiter,
        )

    @classmethod
    def joined(cls, blocks: Sequence["TextTable"]) -> "TextTable":
        """Put blocks of rows that share a header under each other."""
        if len(blocks) == 1:
            return blocks[0]
        parts = zip(*(block.columns for block in blocks), strict=True)
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(block, name) for block in blocks]) for name in ROW_ARRAYS
        }
        return replace(blocks[0], columns=list(map(TextColumn.joined, parts)), **arrays)

    def take(self, rows: Array) -> "TextTable":
        """Keep the rows that a mask marks."""
        if rows.all():
            return self
        columns = [column.take(rows) for column in self.columns]
        arrays = {name: getattr(self, name)[rows] for name in ROW_ARRAYS}
        return replace(self, columns=columns, **arrays)

    def row(self, position: int) -> Row:
        """Gather one row. This is slow, and meant for the few that are no plain stations."""
        cells = [column[position] for column in self.columns[: self.field_counts[position]]]
        return Row(int(self.lines[position]), cells, bool(self.commented[position]))


@dataclass(frozen=True)
class NamedColumn:
    """The stations' cells in one column, with its heading, its units and their line numbers."""

    name: str
    unit: str
    cells: TextColumn
    lines: Array

    def refuse(self, wrong: Array, cause: str) -> None:
        """Raise an error that cites the first row that a mask marks, if it marks any."""
        if wrong.any():
            row = int(wrong.argmax())
            raise ValueError(
                f"the column {self.name!r} holds {self.cells[row]!r} on line {self.lines[row]}, "
                + cause
            )


# A spreadsheet's error, such as #N/A or #REF!, is no comment.
COMMENT = re.compile(
    r"\s*(?:#+(?!N/A|NV\b|[A-Z/0]+[!?])|//|%+)\s*(?i:(?:columns?|fields?) ?[:=]\s*)?"
)
# One odd line costs Python a fifth of a second at this size. A wide table has larger blocks, since
# each column of each block costs a few calls.
BLOCK_BYTES, BLOCK_BYTES_PER_COLUMN = 4_000_000, 10_000


def split_rows(lines: Iterable[str], lines_before: int, delimiter: str) -> Iterator[Row]:
    """Cut lines into rows with Python's reader, taking no more lines than each row needs."""
    commented = False

    def watched() -> Iterator[str]:
        nonlocal commented
        for line in lines:
            commented = COMMENT.match(line) is not None
            yield line.strip() + "\n" if delimiter == " " else line

    reader = csv.reader(watched(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield Row(lines_before + reader.line_num, cells, commented)
    except csv.Error:
        raise ValueError(
            f"a quote before line {lines_before + reader.line_num} is never closed, or this is no "
            "table."
        ) from None


def swallows_rows(row: Row, width: int) -> bool:
    """Whether a quoted cell holds line breaks, and separators enough for a whole row."""
    return any(
        cell.count("\n") > 1 and sum(map(cell.count, ",;\t|")) >= width for cell in row.cells
    )


def _by_python(
    stream: io.BytesIO, end: int, lines_before: int, header: Row, delimiter: str
) -> TextTable:
    """Read up to the byte ``end``, or on to the end of the row that spans it."""
    rows, previous = [], lines_before
    with collector_paused():
        for row in split_rows(map(bytes.decode, stream), lines_before, delimiter):
            if row.line > previous + 1 and swallows_rows(row, len(header.cells)):
                raise ValueError(
                    f"a quote on line {previous + 1} swallows the rows after it. Close it."
                )
            rows.append(row)
            previous = row.line
            if stream.tell() >= end:
                break
        return TextTable.of_rows(header, rows, delimiter)


def _single_spaced(block: bytes) -> bytes:
    while b"  " in block:
        block = block.replace(b"  ", b" ")
    return block.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")


def _suits_arrow(block: bytes, delimiter: str) -> bool:
    """Whether a block has no comment, and no padding that only Python's reader would drop."""
    has_marks = b"#" in block or b"%" in block or (b"/" in block and b"//" in block)
    if has_marks and re.search(rb"\n[\s\xc2\xa0]*(#|%|//)", b"\n" + block):
        return False
    if delimiter == " ":
        return b"\t" not in block and (b'"' not in block or _single_spaced(block) == block)
    return b'"' not in block or b' "' not in block


def _by_arrow(
    block: bytes, count: int, lines_before: int, header: Row, delimiter: str
) -> TextTable | None:
    """Cut a block of ``count`` lines into cells with Arrow's reader.

    ``lines_before`` counts the file's lines above the block. Returns None unless each line is one
    row and all have the same number of fields.
    """
    if not _suits_arrow(block, delimiter):
        return None
    block = _single_spaced(block) if delimiter == " " else block
    first_line = next(filter(bytes.strip, io.BytesIO(block)), b"").decode()
    width, fields = (
        len(header.cells),
        len(next(split_rows([first_line], lines_before, delimiter)).cells),
    )
    if not width <= fields <= width + 1:  # Every row may end in a separator.
        return None
    names, text = list(map(str, range(fields))), pa.dictionary(pa.int32(), pa.string())
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(block),
            arrow_csv.ReadOptions(use_threads=False, block_size=len(block) + 1, column_names=names),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, text)),
        )
    except pa.ArrowInvalid:
        return None
    cells = [column.chunk(0) for column in table.columns]
    # The last line may have opened a quote that the next block closes.
    if len(table) != count or pc.match_substring(cells[-1][-1].value, "\n").as_py():
        return None
    columns = list(map(TextColumn.of, cells))
    columns += [TextColumn(pa.array([""]), np.zeros(count, dtype=np.int32))] * (fields == width)
    lines = lines_before + np.arange(1, count + 1, dtype=np.int32)
    field_counts, commented = np.full(count, fields, np.int32), np.zeros(count, dtype=bool)
    return TextTable(header, columns, lines, field_counts, commented, delimiter)


def split_table(content: bytes, header: Row, delimiter: str) -> TextTable:
    """Cut the lines under the header into cells. ``content`` is UTF-8, with LF ending its lines."""
    stream, width = io.BytesIO(content), len(header.cells)
    for _ in range(header.line):
        stream.readline()
    blocks, lines_before, row_count = [], header.line, 0
    while (start := stream.tell()) < len(content):
        block = stream.read(max(BLOCK_BYTES, width * BLOCK_BYTES_PER_COLUMN)) + stream.readline()
        if not block.endswith(b"\n"):
            block += b"\n"
        line_count = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
        check_size(row_count + line_count, width)
        table = _by_arrow(block, line_count, lines_before, header, delimiter)
        if table is None:
            stream.seek(start)
            table = _by_python(stream, start + len(block), lines_before, header, delimiter)
        blocks.append(table)
        lines_before, row_count = int(table.lines[-1]), row_count + len(table.lines)
    return TextTable.joined(blocks) if blocks else TextTable.of_rows(header, [], delimiter)
