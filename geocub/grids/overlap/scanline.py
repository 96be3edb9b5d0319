"""The scanline algorithm: from outlines to the cells that they cross and the runs inside them.

Each outline is split where it crosses a grid line. By Green's theorem, a piece adds to its own cell
the area between itself and the cell's far edge, and to every later cell of its column the width
that it spans. A cell that no piece touches is wholly inside or wholly outside, so the work grows
with the length of the outline and not with its area.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geocub.grids.overlap.coverage_table import CellAreaFactors, CellRuns, CoverageTable, cut_at
from geocub.grids.overlap.intervals import Intervals
from geocub.support.arrays import Array, expand, offsets_of, order_of

# Pieces that are worked on together, few enough to stay in the cache.
PIECES_AT_ONCE = 30_000
# Radians. A cell's overlap that is thinner than this comes from rounded coordinates, unless
# the region itself is nearly as thin.
HAIRLINE = 1e-12


def crossings(lines: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """Find the rising ``lines`` that lie strictly between the ends of each edge along one axis.

    Returns the edge and the line of every crossing, in the order in which they are met.
    """
    first = np.searchsorted(lines, np.minimum(start, end), "right")
    counts = np.searchsorted(lines, np.maximum(start, end)) - first
    crossing = np.flatnonzero(counts > 0)
    first, counts, way = first[crossing], counts[crossing], np.where((end > start)[crossing], 1, -1)
    origin = np.where(way > 0, first, first + counts - 1) - way * offsets_of(counts)[:-1]
    lines_met = origin.repeat(counts) + way.repeat(counts) * np.arange(counts.sum())
    return crossing.repeat(counts), lines_met


def split_edges(count: int, cuts: list[tuple[Array, Array]]) -> tuple[Array, Array, Array]:
    """Split ``count`` edges at ``cuts``, which are pairs of (edge, place from 0 to 1 along it).

    Returns the edge and place of every end of a piece, in order, and the indices of those ends at
    which a piece starts. Each piece stops at the next end.
    """
    ends = [(np.arange(count), np.full(count, place)) for place in (0.0, 1.0)]
    edge, place = map(np.concatenate, zip(ends[0], *cuts, ends[1], strict=True))
    place = np.fmin(np.fmax(place, 0), 1)
    order = np.argsort(edge + 0.5 * place, kind="stable")
    edge = edge[order]
    return edge, place[order], np.flatnonzero(edge[1:] == edge[:-1])


class BoundaryCells:
    """The cells that outlines pass through, sorted by patch, then column, then level.

    It is built from the patch, column and level of every piece of outline. A level is a row of a
    grid of this ``shape``, counted in the direction in which the columns are summed.
    """

    def __init__(self, patch: Array, column: Array, level: Array, shape: tuple[int, int]) -> None:
        self.height, self.width = shape
        stack = patch * self.width + column
        key = stack * self.height + level
        order = order_of(key)
        key = key[order]
        new = np.diff(key, prepend=-1) != 0
        self._cell = np.empty(len(key), dtype=np.intp)
        self._cell[order] = np.cumsum(new) - 1
        first_piece = order[new]
        self._key, self._stack = key[new], stack[first_piece]
        self.patch, self.column, self.level = (
            patch[first_piece],
            column[first_piece],
            level[first_piece],
        )
        self._first = np.flatnonzero(np.diff(self._stack, prepend=-1))

    def sum_in_cells(self, terms: Array) -> Array:
        """Sum a term of each piece over the pieces in each cell."""
        return np.bincount(self._cell, terms)

    def sum_along_columns(self, spans: Array) -> tuple[Array, Array]:
        """Sum a term of each piece along the columns: up to each cell, and including that cell."""
        span, first = self.sum_in_cells(spans), self._first
        # Each column's total is taken off at the next start, which keeps the running sum exact.
        steps = span.copy()
        steps[first[1:]] -= np.add.reduceat(span, first)[:-1]
        after = np.cumsum(steps)
        after -= np.repeat(after[first] - span[first], np.diff(first, append=len(span)))
        return after - span, after

    def runs(self, filled: Array) -> tuple[Array, Array, Array, Array]:
        """Find the runs of whole cells inside the outlines: patch, level, first column, length.

        ``filled`` says of each boundary cell whether the next cell of its column lies inside.
        """
        key, height, width = self._key, self.height, self.width
        most = np.iinfo(np.intp).max
        along = (self.patch * height + self.level) * width + self.column
        ordered = np.append(np.sort(along), most)
        # A run may start to the right of a touched cell; the last such cell in its column tells.
        starts = ordered[:-1][np.diff(ordered) > 1] + 1
        line = (starts - 1) // width
        patch, column = line // height, starts - line * width
        stack = patch * width + column
        below = np.searchsorted(key, stack * height + line - patch * height) - 1
        starts = starts[
            (self._stack[below] == stack) & filled[below] & (below >= 0) & (column < width)
        ]
        if len(border := np.flatnonzero(filled & (self.column == 0))):  # Or in the first column.
            following = np.append(key, most)[border + 1]
            gap = np.minimum(following, (self._stack[border] + 1) * height) - key[border] - 1
            source, place = expand(gap)
            starts = np.sort(np.append(starts, along[border][source] + (place + 1) * width))
        line = starts // width
        stops = np.minimum(ordered[np.searchsorted(ordered, starts)], (line + 1) * width)
        patch = line // height
        return patch, line - patch * height, starts - line * width, stops - starts


@dataclass(frozen=True)
class GridAxis(Intervals):
    """The intervals of an axis, each with the ``portion`` of its cell's width that it covers.

    The portion is 1 unless a seam, such as the antimeridian, parts the cell in two.
    """

    portion: Array

    @classmethod
    def of(cls, line: Intervals) -> "GridAxis":
        """Merge neighbouring intervals of one cell, and measure the portions."""
        new = np.diff(line.cell, prepend=-2) != 0
        edges, cell = line.edges[np.append(new, True)], line.cell[new]
        sizes = np.diff(edges)
        return cls(edges, cell, sizes / np.bincount(cell + 1, sizes)[cell + 1])

    def __getitem__(self, run: slice) -> "GridAxis":
        return GridAxis(self.edges[run.start : run.stop + 1], self.cell[run], self.portion[run])

    @cached_property
    def step(self) -> float:
        """The usual size of a cell."""
        sizes = np.diff(self.edges)
        return float(np.median(sizes[self.cell >= 0] if (self.cell >= 0).any() else sizes))

    @cached_property
    def breaks(self) -> Array:
        """The intervals that do not carry on a run of whole cells from the one before."""
        whole = (self.cell >= 0) & (self.portion == 1)
        return np.flatnonzero(~(whole[1:] & whole[:-1] & (np.abs(np.diff(self.cell)) == 1))) + 1

    def by_cell(self, factors: Array) -> tuple[int, Array]:
        """Reorder factors (intervals, terms) by cell. Returns the first cell, and the factors."""
        whole = (self.cell >= 0) & (self.portion == 1)
        cell = self.cell[whole]
        if not len(cell):
            return 0, factors[:0]
        placed = np.zeros((np.ptp(cell) + 1, factors.shape[1]))
        placed[cell - cell.min()] = factors[whole]
        return int(cell.min()), placed


@dataclass(frozen=True)
class IntervalGrid:
    """A block of intervals in a grid of this ``shape``, which translates intervals to cells.

    The areas are ``heights @ widths.T``, from factors of shape (rows, terms) and (columns, terms).
    """

    shape: tuple[int, ...]
    rows: GridAxis
    columns: GridAxis
    heights: Array
    widths: Array

    @cached_property
    def _sizes(self) -> CellAreaFactors:
        top, rows = self.rows.by_cell(self.heights)
        left, columns = self.columns.by_cell(self.widths)
        return CellAreaFactors(top, left, rows, columns)

    @cached_property
    def _reach(self) -> Array:
        """The running sum of the widths, so that the area of a run is a difference."""
        return np.cumsum(np.pad(self.widths, ((1, 0), (0, 0))), axis=0)

    def listed(
        self, region: Array, row: Array, column: Array, share: Array, area: Array
    ) -> CellRuns:
        """Number single overlaps by the grid's cells, and drop those that lie in holes.

        All arguments have shape (overlaps,). ``row`` and ``column`` index intervals, and ``share``
        is the covered fraction of the rectangle where the two meet.
        """
        down, across = self.rows.cell[row], self.columns.cell[column]
        share = share * self.rows.portion[row] * self.columns.portion[column]
        entries = CellRuns(region, down * self.shape[1] + across, share, area)
        real = (down >= 0) & (across >= 0)
        return entries if real.all() else entries[real]

    def table(
        self, listed: CellRuns, region: Array, row: Array, first: Array, count: Array
    ) -> CoverageTable:
        """Make a coverage table from single overlaps and runs of ``count`` intervals.

        The arrays have shape (runs,). A run belongs to ``region``, lies in the row interval
        ``row``, and starts at the column interval ``first``.
        """
        rows, columns = self.rows, self.columns
        source, first, count = cut_at(first, count, columns.breaks)
        region, row = region[source], row[source]
        real = (rows.cell[row] >= 0) & (columns.cell[first] >= 0)
        whole = (rows.portion[row] == 1) & (columns.portion[first] == 1)
        if len(parted := np.flatnonzero(real & ~whole)):
            source, place = expand(count[parted])
            source = parted[source]
            down, across = row[source], first[source] + place
            area = np.vecdot(self.heights[down], self.widths[across])
            more = self.listed(region[source], down, across, np.ones(len(area)), area)
            listed = CellRuns.join([listed, more])
        region, row, first, count = (values[real & whole] for values in (region, row, first, count))
        reach = self._reach.take(first + count, axis=0) - self._reach.take(first, axis=0)
        area = np.einsum("ij,ij->i", self.heights.take(row, axis=0), reach)
        column = np.minimum(columns.cell[first], columns.cell[first + count - 1])
        runs = CellRuns(region, rows.cell[row] * self.shape[1] + column, count, area)
        return CoverageTable(self.shape, listed, runs, (self._sizes,))
