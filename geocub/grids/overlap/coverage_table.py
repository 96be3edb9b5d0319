"""The coverage table: which cells each region overlaps, and by how much area.

Cells on an outline are listed one by one. Cells wholly inside are stored as runs along a row, with
their areas in factored form, so a table grows with the length of the outlines only.

A table is cut into windows, so that a grid can be read one window at a time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import chain
from math import prod
from typing import TypeAlias

import numpy as np

from geocub.support.arrays import Array, expand, offsets_of, order_of

Window: TypeAlias = tuple[slice, ...]

# Overlaps that are held one by one, at 32 bytes each and about twice that again while sorted.
MAX_LISTED = 50_000_000


@dataclass(frozen=True)
class CellRuns:
    """Entries of a coverage table, as arrays of shape (entries,).

    An entry says that ``region`` covers ``count`` cells along a row from ``cell`` on, and shares
    ``area`` with them. For a single cell, ``count`` is the covered fraction, or NaN if that is
    unknown. Any ``weight`` multiplies both count and area.
    """

    region: Array
    cell: Array
    count: Array
    area: Array
    weight: Array | None = None

    def __len__(self) -> int:
        return len(self.region)

    def __getitem__(self, which: Array | slice) -> "CellRuns":
        weight = None if self.weight is None else self.weight[which]
        return CellRuns(
            self.region[which], self.cell[which], self.count[which], self.area[which], weight
        )

    @classmethod
    def none(cls) -> "CellRuns":
        """Make an empty set of entries."""
        return cls(*(np.empty(0, dtype=int),) * 3, np.empty(0))

    @classmethod
    def join(cls, groups: Sequence["CellRuns"]) -> "CellRuns":
        """Concatenate sets of entries, and sort the result by region."""
        groups = [group for group in groups if len(group)] or [cls.none()]
        names = [field.name for field in fields(cls) if getattr(groups[0], field.name) is not None]
        region = np.concatenate([group.region for group in groups])
        in_order = (region[1:] >= region[:-1]).all()
        if in_order and len(groups) == 1:
            return groups[0]
        # One field at a time, since these arrays may fill most of the memory.
        order: Array | slice = slice(None) if in_order else order_of(region)
        del region
        columns = ([getattr(group, name) for group in groups] for name in names)
        return cls(*(np.concatenate(column)[order] for column in columns))


@dataclass(frozen=True)
class CellAreaFactors:
    """The areas of a block of cells as ``rows @ columns.T``, from the cell (top, left) on.

    The factors have shape (rows, terms) and (columns, terms). Cell area is smooth, so a few terms
    give it; between meridians and parallels, one does.
    """

    top: int
    left: int
    rows: Array
    columns: Array

    def within(self, window: Window) -> "CellAreaFactors | None":
        """Cut the factors to a window and count from its corner; None if they lie outside it."""
        down, across = window
        rows = self.rows[max(down.start - self.top, 0) : max(down.stop - self.top, 0)]
        columns = self.columns[max(across.start - self.left, 0) : max(across.stop - self.left, 0)]
        top, left = max(self.top - down.start, 0), max(self.left - across.start, 0)
        return CellAreaFactors(top, left, rows, columns) if len(rows) and len(columns) else None


@dataclass(frozen=True)
class CoverageTable:
    """The overlaps of regions with a grid of this ``shape``, whose cells are numbered in C order.

    ``listed`` has single cells. A region may list a cell once for each of its patches. Only a grid
    with rows and columns has ``runs`` of whole cells, whose areas are in ``sizes``.
    """

    shape: tuple[int, ...]
    listed: CellRuns
    runs: CellRuns
    sizes: tuple[CellAreaFactors, ...] = ()

    @classmethod
    def of_listed(cls, shape: tuple[int, ...], listed: CellRuns) -> "CoverageTable":
        """Make a table of single cells, with no runs."""
        return cls(shape, CellRuns.join([listed]), CellRuns.none())

    @classmethod
    def join(cls, shape: tuple[int, ...], tables: Sequence["CoverageTable"]) -> "CoverageTable":
        """Join tables of one grid into one."""
        blocks = (block for table in tables for block in table.sizes)
        sizes = {
            (block.top, block.left): block
            for block in blocks
            if block.rows.size and block.columns.size
        }
        listed = CellRuns.join([table.listed for table in tables])
        return cls(
            shape, listed, CellRuns.join([table.runs for table in tables]), tuple(sizes.values())
        )

    @property
    def cell_count(self) -> int:
        """The number of overlaps, counting each cell of a run."""
        return len(self.listed) + int(self.runs.count.sum())

    @property
    def is_weighted(self) -> bool:
        return self.listed.weight is not None or self.runs.weight is not None

    def areas(self, regions: int) -> Array:
        """Sum the area that each region has on the grid, with shape (regions,)."""
        listed, runs = (
            np.bincount(entries.region, entries.area, regions)
            for entries in (self.listed, self.runs)
        )
        return (listed + runs).astype(float)

    def relabelled(self, region: Array, weight: Array | None = None) -> "CoverageTable":
        """Renumber region k as ``region[k]``, which must not fall, and give it ``weight[k]``."""
        listed, runs = (
            replace(
                entries,
                region=region[entries.region],
                weight=None if weight is None else weight[entries.region],
            )
            for entries in (self.listed, self.runs)
        )
        return replace(self, listed=listed, runs=runs)

    @cached_property
    def is_even(self) -> bool:
        """Whether all cells of a run have the same area, as on a regular lon-lat grid."""
        return all((block.columns[1:] == block.columns[:-1]).all() for block in self.sizes)

    def cell_areas(self, cells: slice = slice(0, None)) -> Array:
        """Expand the area factors for a range of cell numbers. Use it on the table of a window."""
        height, width = self.shape
        first, last, _ = cells.indices(height * width)
        window = slice(first // width, -(-last // width)), slice(0, width)
        shape = window[0].stop - window[0].start, width
        near = filter(None, (factors.within(window) for factors in self.sizes))
        blocks = [(factors, factors.rows @ factors.columns.T) for factors in near]
        if len(blocks) == 1 and blocks[0][1].shape == shape:
            areas = blocks[0][1]
        else:
            areas = np.zeros(shape)
            for factors, block in blocks:
                areas[factors.top :, factors.left :][
                    : len(factors.rows), : len(factors.columns)
                ] += block
        return areas.ravel()[first % width :][: last - first]


def cells_of(runs: CellRuns) -> Array:
    """List the number of every cell in these runs, run after run."""
    offsets = offsets_of(runs.count)
    cells = np.repeat(runs.cell - offsets[:-1], runs.count)
    cells += np.arange(len(cells))
    return cells


def cut_at(first: Array, count: Array, cuts: Array) -> tuple[Array, Array, Array]:
    """Cut runs of ``count`` indices from ``first`` on before each of the rising ``cuts``.

    Returns, for each piece, the run that it came from, its first index and its length.
    """
    cuts = np.concatenate([[-1], cuts, [np.iinfo(np.intp).max]]).astype(np.intp)
    low = np.searchsorted(cuts, first, "right") - 1
    source, place = expand(np.searchsorted(cuts, first + count) - low)
    stretch = low[source] + place
    start = np.maximum(first[source], cuts[stretch])
    return source, start, np.minimum((first + count)[source], cuts[stretch + 1]) - start


def check_listing(count: int, what: str, remedy: str) -> None:
    """Refuse to hold ``count`` single overlaps if that is over the limit. ``what`` needs them."""
    if count > MAX_LISTED:
        raise ValueError(
            f"{what} would list {count:,} overlaps of a row and a cell one by one, over the limit "
            f"of {MAX_LISTED:,}. {remedy}"
        )


# Cutting a table takes up to 200 bytes for each piece. If there may be more pieces than this, one
# row of windows is cut at a time.
CUT_AT_ONCE = 5_000_000


def _by_window(
    entries: CellRuns, shape: tuple[int, ...], cuts: Sequence[Array]
) -> dict[int, tuple[CellRuns, list[Array]]]:
    """Group entries by the flat number of their window, each with its index along every axis.

    ``shape`` is the grid's, and ``cuts`` has the windows' borders along each axis. Each value is a
    window's entries and, for each axis, an array of their indices in the whole grid. A run is
    placed by its first cell.
    """
    if not len(entries):
        return {}
    index: list[Array] = []
    rest = entries.cell
    for size in shape[:0:-1]:  # Several times faster than unravel_index.
        outer = rest // size
        index.insert(0, rest - outer * size)
        rest = outer
    index.insert(0, rest)
    number = np.zeros(len(entries), dtype=np.intp)
    for axis, lines in zip(index, cuts, strict=True):
        if len(lines) > 2:
            number *= len(lines) - 1
            number += np.repeat(np.arange(len(lines) - 1), np.diff(lines))[axis]
    if number.min() == number.max():
        return {int(number[0]): (entries, index)}
    order = order_of(number)
    number = number[order]
    starts = np.flatnonzero(np.diff(number, prepend=-1))
    return {
        int(number[start]): (entries[chosen], [axis[chosen] for axis in index])
        for start, chosen in zip(starts, np.split(order, starts[1:]), strict=True)
    }


def _numbers(index: Sequence[Array], low: Sequence[int], shape: Sequence[int]) -> Array:
    """Number cells within a window of this ``shape`` that starts at the indices ``low``."""
    number = index[0] - low[0]
    for axis, first, size in zip(index[1:], low[1:], shape[1:], strict=True):
        number = number * size + (axis - first)
    return number


def windows_of(
    table: CoverageTable, cuts: Sequence[Array], narrow: bool = True
) -> Iterator[tuple[tuple[int, ...], Window, CoverageTable]]:
    """Yield each window that holds overlaps: its position, its slices, and its own table.

    ``cuts`` has, for each axis, the indices from 0 to its length between which windows lie. The
    cells of a window's table are numbered within the window. A window shrinks to its overlaps along
    the first axis, and along the others if ``narrow`` or if that saves most of it.
    """
    if len(table.listed) + len(table.runs) * (len(cuts[-1]) - 1) <= CUT_AT_ONCE:
        yield from _windows_at_once(table, cuts, narrow)
        return
    first_cells = cuts[0] * prod(table.shape[1:])
    bands = _bands(table.listed, first_cells), _bands(table.runs, first_cells)
    for listed, runs in zip(*bands, strict=True):
        yield from _windows_at_once(replace(table, listed=listed, runs=runs), cuts, narrow)


def _bands(entries: CellRuns, first_cells: Array) -> Iterator[CellRuns]:
    """Yield the entries from each of these rising cell numbers up to the next."""
    band = np.searchsorted(first_cells, entries.cell, "right") - 1
    order, ends = order_of(band), np.cumsum(np.bincount(band, minlength=len(first_cells) - 1))
    del band
    for chosen in np.split(order, ends[:-1]):
        yield entries[chosen]


def _windows_at_once(
    table: CoverageTable, cuts: Sequence[Array], narrow: bool
) -> Iterator[tuple[tuple[int, ...], Window, CoverageTable]]:
    """Do the work of `windows_of` in one pass, splitting runs where they cross a border."""
    runs, width = table.runs, table.shape[-1]
    if len(runs) and len(cuts[-1]) > 2:
        column = runs.cell % width
        source, start, count = cut_at(column, runs.count, cuts[-1])
        runs = runs[source]
        cell, area = runs.cell + start - column[source], runs.area * count / runs.count
        runs = replace(runs, cell=cell, count=count, area=area)
    listed, inner = _by_window(table.listed, table.shape, cuts), _by_window(runs, table.shape, cuts)
    nothing = CellRuns.none(), [np.empty(0, dtype=int)] * len(cuts)
    corners = np.array([(block.top, block.left) for block in table.sizes]).reshape(-1, 2)
    ends = corners + np.reshape(
        [(len(block.rows), len(block.columns)) for block in table.sizes], (-1, 2)
    )
    for number in sorted({*listed, *inner}):
        place = tuple(map(int, np.unravel_index(number, [len(lines) - 1 for lines in cuts])))
        (cells, at), (runs, starts) = listed.pop(number, nothing), inner.pop(number, nothing)
        low, high = ([int(c[k + end]) for c, k in zip(cuts, place, strict=True)] for end in (0, 1))
        for axis in range(len(cuts)):
            last = starts[axis] + (runs.count - 1 if axis == len(cuts) - 1 else 0)
            least = int(
                min(indices.min(initial=high[axis]) for indices in (at[axis], starts[axis]))
            )
            stop = int(max(indices.max(initial=0) for indices in (at[axis], last))) + 1
            if narrow or not axis or 4 * (stop - least) < high[axis] - low[axis]:
                low[axis], high[axis] = least, stop
        window = tuple(map(slice, low, high))
        shape = tuple(stop - start for start, stop in zip(low, high, strict=True))
        cells, runs = (
            replace(entries, cell=_numbers(index, low, shape))
            for entries, index in ((cells, at), (runs, starts))
        )
        near = np.flatnonzero(((corners < high) & (ends > low)).all(axis=1)) if len(runs) else ()
        sizes = tuple(filter(None, (table.sizes[k].within(window) for k in near)))
        yield place, window, CoverageTable(shape, cells, runs, sizes)


def even_cuts(shape: Sequence[int], steps: Sequence[int]) -> list[Array]:
    """Make cuts for `windows_of` at these steps along each axis."""
    return [np.append(np.arange(0, n, step), n) for n, step in zip(shape, steps, strict=True)]


def _run_cells(table: CoverageTable) -> Iterator[CellRuns]:
    """Yield the cells of a table's runs as single entries, a window at a time."""
    if not len(table.runs):
        return
    inner = replace(table, listed=CellRuns.none())
    for _, (down, across), part in windows_of(inner, even_cuts(table.shape, (1024, 1024))):
        cells, runs = cells_of(part.runs), part.runs[expand(part.runs.count)[0]]
        row, column = np.divmod(cells, part.shape[1])
        number = (row + down.start) * table.shape[1] + column + across.start
        yield replace(runs, cell=number, count=np.ones(len(cells)), area=part.cell_areas()[cells])


def cell_by_cell(table: CoverageTable) -> CellRuns:
    """List all overlaps of a table as single cells, sorted by region."""
    listed, runs = CellRuns.join([table.listed]), table.runs
    if not len(runs):
        return listed
    # Each window's entries go straight to their places, so that no second copy is needed.
    regions = max(listed.region.max(initial=0), runs.region.max()) + 1
    counts = np.bincount(runs.region, runs.count, regions).astype(int)
    counts += np.bincount(listed.region, minlength=regions)
    region, free = np.arange(regions).repeat(counts), offsets_of(counts)[:-1]
    columns = {"cell": np.empty_like(region)}
    names = ["count", "area"] + ["weight"] * table.is_weighted
    columns |= {name: np.empty(len(region)) for name in names}
    for entries in filter(len, chain([listed], _run_cells(table))):
        entries = CellRuns.join([entries])
        present, sizes = np.unique(entries.region, return_counts=True)
        places = free[entries.region] + expand(sizes)[1]
        free[present] += sizes
        for name, column in columns.items():
            column[places] = getattr(entries, name)
    return CellRuns(region, **columns)
