"""Cutting a coverage table into windows, so that a grid can be read one window at a time.

The table's ``sizes`` give the areas of the cells in runs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from math import prod

import numpy as np

from geocub.grids.overlap.coverage_table import CellRuns, CoverageTable, Window, cells_of, cut_at
from geocub.support.arrays import Array, expand, offsets_of, order_of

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
