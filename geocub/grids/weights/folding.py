"""Folding a grid of weights into the overlaps of regions with the data's cells.

A part of a region that is off the grid of weights counts as off the data's grid too. Weights on
other cells take one of three routes:

- If both grids are separable and have parallel lines, the regions are overlapped with their *common
  refinement*: the grid that has the lines of both.
- If the weights are coarser, their cells cut the regions into pieces of one weight each, and the
  pieces are overlapped with the data's grid.
- Otherwise the data's cells cut the regions, and the weights are averaged over each piece.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import shapely
import xarray as xr

from geocub.geometry import sphere
from geocub.geometry.area import polygon_areas
from geocub.geometry.crs import Measure
from geocub.geometry.datums import shifted_patches
from geocub.geometry.patches import Patches
from geocub.geometry.regions import Regions
from geocub.grids.cells import Cells, GatheredCells, evenly_spaced
from geocub.grids.overlap.clipping import clip
from geocub.grids.overlap.coverage_table import (
    CellRuns,
    CoverageTable,
    Window,
    cell_by_cell,
    check_listing,
    even_cuts,
    windows_of,
)
from geocub.grids.overlap.engines import axis_tables, joined_tables, table_of
from geocub.grids.overlap.intervals import Intervals
from geocub.grids.overlap.rectilinear import RectilinearGrid
from geocub.grids.overlap.scanline import GridAxis
from geocub.grids.overlap.spherical_cells import SphericalCells, cell_batches, map_batches
from geocub.grids.overlap.zones import Overlaps, on_datum, on_grid_datum
from geocub.grids.reading.attributes import Decoder
from geocub.grids.reading.encoded import EncodedVariable
from geocub.grids.reduction.accumulator import (
    Accumulator,
    ReductionPlan,
    Totals,
    ratio,
    warn_of_caveats,
)
from geocub.grids.reduction.batches import checked_weights
from geocub.grids.reduction.requests import StatisticsRequest
from geocub.grids.reduction.streaming import SliceGroup
from geocub.grids.reduction.windows import cell_values, windows_in
from geocub.support.arrays import Array, batches, order_of
from geocub.support.parallel import Runner

# Edges of two grids within this share of the smaller cell are one, but for rounding.
SAME_EDGE = 1e-7
# Radians. Great circles this short stand in for the sides of a cell that cuts regions.
SIDE_STEP = 0.001
# Pieces that are overlapped with the other grid together.
PIECES_AT_ONCE = 5000

# The most pieces that the coarser grid may cut the regions into. Each takes about 0.1 ms.
MAX_PIECES = 3_000_000
# Cells along a side of the windows in which a common refinement is listed: 16 MB of overlaps.
WINDOW_SIDE = 700
# Cells whose weights are looked up together, at about 100 bytes each.
WEIGHTS_AT_ONCE = 2_000_000
ONE_GRID = "Bring the weights to the data's grid first, such as with rio.reproject_match()."


@dataclass(frozen=True)
class CommonRefinement:
    """The grid that has the lines of two grids together.

    ``rows`` has shape (2, rows) and ``columns`` (2, columns). They give the row and column that
    each of the refinement's has in the first grid and in the second.
    """

    grid: RectilinearGrid
    rows: Array
    columns: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape[1], self.columns.shape[1]


def _merged_axis(ours: GridAxis, theirs: GridAxis, is_periodic: bool) -> tuple[GridAxis, Array]:
    """Merge the edges of two axes. Also returns each interval's cell in both: (2, intervals).

    The merged axis spans ``ours``. Its intervals are numbered by position, with -1 where either
    grid has no cell. ``is_periodic`` says that both axes are longitudes in degrees.
    """

    def on(axis: GridAxis, places: Array) -> Array:
        return sphere.wrap(places, axis.edges[0] + 180) if is_periodic else places

    added = on(ours, theirs.edges)
    added = added[(added > ours.edges[0]) & (added < ours.edges[-1])]
    below = ours.at(added)
    apart = np.minimum(added - ours.edges[below], ours.edges[below + 1] - added)
    close = SAME_EDGE * min(ours.step, theirs.step)
    added = np.sort(added[apart > close])
    edges = np.union1d(ours.edges, added[np.diff(added, prepend=-np.inf) > close])
    middles = (edges[1:] + edges[:-1]) / 2
    there = on(theirs, middles)
    cells = np.array([ours.cell[ours.at(middles)], theirs.cell[theirs.at(there)]])
    shared = (cells >= 0).all(axis=0) & (there > theirs.edges[0]) & (there < theirs.edges[-1])
    number = np.where(shared, np.arange(len(shared)), -1)
    return GridAxis.of(Intervals(edges, number)), cells


def common_refinement(ours: Cells, theirs: Cells) -> CommonRefinement | None:
    """Refine two grids on one datum by each other; None unless their lines are parallel."""
    if not (ours.separable and theirs.separable):
        return None
    both_lonlat = ours.is_graticule and theirs.is_graticule
    if not (both_lonlat or ours.globe.crs.equals(theirs.globe.crs, ignore_axis_order=True)):
        return None
    our_grid, their_grid = RectilinearGrid.of(ours), RectilinearGrid.of(theirs)
    columns, across = _merged_axis(
        our_grid.columns, their_grid.columns, ours.globe.crs.is_geographic
    )
    rows, down = _merged_axis(our_grid.rows, their_grid.rows, False)
    return CommonRefinement(RectilinearGrid(ours.globe, columns, rows), down, across)


def angular_cell_size(cells: Cells) -> float:
    """Estimate the side of a typical cell, in radians."""
    if isinstance(cells.footprint, GatheredCells):
        return angular_cell_size(cells.footprint.whole)
    if cells.separable:
        grid = RectilinearGrid.of(cells)
        return float(np.sqrt(grid.steps.prod())) * grid.radians
    cell, corners, _ = next(cell_batches(cells))
    return float(
        np.sqrt(np.median(polygon_areas(corners[..., evenly_spaced(len(cell), 999)], Measure())))
    )


def _batches(cells: Cells, windows: list[tuple[slice, ...]] | None) -> Iterator[SphericalCells]:
    """Yield a grid's cells in batches. ``windows`` limits a separable grid; None takes it all."""
    if isinstance(cells.footprint, GatheredCells):
        for batch in _batches(cells.footprint.whole, None):
            yield batch._replace(cell=cells.footprint.owner[batch.cell])
    elif cells.separable:
        grid = RectilinearGrid.of(cells)
        if cells.is_graticule:  # Its axes are in degrees from Greenwich.
            grid = replace(grid, globe=replace(grid.globe, meridian=0.0, degrees=(1.0, 1.0)))
        yield from map_batches(grid, len(cells.x), windows, SIDE_STEP)
    else:
        yield from cell_batches(cells)


def _whole_cells(corners: Array) -> tuple[Array, Array]:
    """Draw each cell in the gnomonic chart at its middle. Returns the polygons and the middles.

    ``corners`` are unit vectors (3, corners, cells). The middles are (longitude, latitude) in
    degrees, with shape (cells, 2).
    """
    origins = np.column_stack(sphere.to_lonlat(*corners.sum(axis=1)))
    local = sphere.global_to_local(corners, sphere.frame_axes(origins))
    return np.asarray(shapely.polygons((local[:2] / local[2]).T)), origins


def pieces_of(
    patches: Patches, cells: Cells, table: CoverageTable
) -> Iterator[tuple[Patches, Array, Array]]:
    """Cut patches along the cells that their ``table`` lists, a few thousand pieces at a time.

    Yields the pieces, each as a feature of its own, then the region and the cell of each.
    """
    pending: list[tuple[Array, ...]] = []

    def flushed() -> Iterator[tuple[Patches, Array, Array]]:
        columns = [np.concatenate(column) for column in zip(*pending, strict=True)]
        pending.clear()
        order = np.argsort(columns[2], kind="stable")
        order = order[columns[3][order] >= 0]
        for start in range(0, len(order), PIECES_AT_ONCE):
            shapes, origins, row, cell = (c[order[start:][:PIECES_AT_ONCE]] for c in columns)
            pieces = Patches.gnomonic(shapes, origins, np.arange(len(row)), 0 * row)
            yield pieces, row, cell

    windows = _windows(cells, cell_by_cell(table).cell) if cells.separable else None
    for (cell, corners, _), clipped in clip(patches, _batches(cells, windows)):
        shapes, origins = _whole_cells(corners[..., clipped.inside])
        numbers = cell[np.append(clipped.inside, clipped.crossed)]
        shapes = np.append(shapes, clipped.pieces.shapes)
        origins = np.vstack([origins, clipped.pieces.origins])
        pending.append((shapes, origins, np.full(len(numbers), clipped.feature), numbers))
        if sum(len(column[0]) for column in pending) >= PIECES_AT_ONCE:
            yield from flushed()
    if pending:
        yield from flushed()


def _windows(cells: Cells, touched: Array, side: int = 64) -> list[tuple[slice, ...]]:
    """Find the square windows of grid intervals that hold any of the ``touched`` cells.

    ``touched`` holds cell numbers in C order. A window is (rows, columns) as slices of up to
    ``side`` intervals, an interval being the stretch between two sorted edges of an axis.
    """
    grid, blocks = RectilinearGrid.of(cells), []
    for axis, index in zip(
        (grid.rows, grid.columns), np.divmod(touched, len(cells.x)), strict=True
    ):
        # A seam may part a cell, which then has two intervals.
        real = np.flatnonzero(axis.cell >= 0)
        ends = np.zeros((2, axis.cell.max() + 1), dtype=int)
        ends[0, axis.cell[real]], ends[1, axis.cell[real[::-1]]] = real, real[::-1]
        blocks.append(ends[:, index].ravel() // side)
    height, width = len(grid.rows.cell), len(grid.columns.cell)
    corners = side * np.array(np.divmod(np.unique(blocks[0] * width + blocks[1]), width)).T
    return [(slice(j, min(j + side, height)), slice(i, min(i + side, width))) for j, i in corners]


def _weights_at(weights: EncodedVariable, cells: Cells, numbers: Array) -> Array:
    """Read and check the weights of the numbered cells. Missing weights become zero."""
    values = np.empty(len(numbers))
    for start in range(0, len(numbers), WEIGHTS_AT_ONCE):
        run = slice(start, start + WEIGHTS_AT_ONCE)
        read = cell_values(weights, cells.dims, numbers[run])[0]
        values[run] = checked_weights(read, weights.label)
    return values


def fold_in_same_grid(plain: Overlaps, weights: EncodedVariable) -> Overlaps:
    """List the overlaps cell by cell, each with its weight from a field on the same cells."""
    check_listing(plain.table.cell_count, "Fixed weights", "Take fewer rows, or a coarser grid.")
    entries = cell_by_cell(plain.table)
    entries = replace(entries, weight=_weights_at(weights, plain.cells, entries.cell))
    return replace(plain, table=CoverageTable.of_listed(plain.table.shape, entries))


def _merged(entries: CellRuns) -> CellRuns:
    """Merge the entries of each region and cell into one, with the mean of their weights.

    Covered shares and areas are summed, and the mean is weighted by area.
    """
    if not len(entries) or entries.weight is None:
        return entries
    low = entries.cell.min()
    key = (
        (entries.region - entries.region.min()) * (entries.cell.max() - low + 1)
        + entries.cell
        - low
    )
    order = order_of(key)
    first = np.flatnonzero(np.diff(key[order], prepend=-1))
    terms = entries.count, entries.area, entries.area * entries.weight
    share, area, mass = (np.add.reduceat(term[order], first) for term in terms)
    leader = order[first]
    return CellRuns(
        entries.region[leader], entries.cell[leader], share, area, ratio(mass, area, 0.0)
    )


def _in_window(
    window: Window,
    table: CoverageTable,
    refinement: CommonRefinement,
    width: int,
    weights: EncodedVariable,
    other: Cells,
) -> CellRuns:
    """Turn overlaps with a window of the refinement into weighted overlaps with the data's cells.

    ``width`` is the number of columns of the data, and ``other`` are the cells of the weights.

    ``table`` numbers its cells within the window. Row 0 of the refinement's ``rows`` and
    ``columns`` indexes the data's grid, and row 1 the weights'.
    """
    merged = []
    for run in batches(table.runs.count, 4 * WINDOW_SIDE * WINDOW_SIDE):
        listed = table.listed if run.start == 0 else CellRuns.none()
        entries = cell_by_cell(replace(table, listed=listed, runs=table.runs[run]))
        row, column = np.divmod(entries.cell, table.shape[1])
        ours, theirs = (
            refinement.rows[k, window[0]][row] * size + refinement.columns[k, window[1]][column]
            for k, size in enumerate((width, other.shape[1]))
        )
        merged.append(
            _merged(replace(entries, cell=ours, weight=_weights_at(weights, other, theirs)))
        )
    return CellRuns.join(merged)


def _mean_weights(
    table: CoverageTable, count: int, weights: EncodedVariable, other: Cells
) -> tuple[Array, Array]:
    """Return the area of ``count`` pieces on the grid of weights, and their mean weight there.

    ``table`` holds the overlaps of the pieces with ``other``, the cells of the weights. Both
    results have shape (count,), and the mean is 0 for a piece that is off that grid.
    """
    # Ones, weighted: the weights are then checked as any others are.
    ones = EncodedVariable(
        xr.Variable(other.dims, np.broadcast_to(True, other.shape)), (Decoder(),), ""
    )
    group = SliceGroup([ones, weights], other.dims, windows_in(table, weights.variable, other.dims))
    accumulator = Accumulator.of(
        ReductionPlan.of(StatisticsRequest.checked("mean"), count), group.grid_windows(), 1, 0
    )
    warn_of_caveats(accumulator.caveats)
    totals = Totals.join([accumulator.totals], np.arange(count)).arrays
    return totals["covered"][0], ratio(totals["weight"], totals["covered"], 0.0)[0]


def _add_shares(lists: list[CellRuns], plain: CoverageTable) -> None:
    """Give each entry its share of the data's cell, from the cell areas that ``plain`` implies.

    The items of the list are replaced one by one, to save memory.

    The share, from 0 to 1, goes into the entry's ``count``. Entries on cells that ``plain`` lacks
    are dropped.
    """
    known = cell_by_cell(plain)
    cells, whole_areas = known.cell, known.area / known.count
    del known
    order = order_of(cells)
    cells, whole_areas = cells[order], whole_areas[order]
    for k, entries in enumerate(lists):
        place = np.searchsorted(cells, entries.cell) % max(len(cells), 1)
        shared = cells[place] == entries.cell
        entries, place = entries[shared], place[shared]
        lists[k] = replace(entries, count=np.minimum(entries.area / whole_areas[place], 1))


def _check_pieces(count: int) -> None:
    if count > MAX_PIECES:
        raise ValueError(
            f"The coarser of the data and the weights would cut the rows into {count:,} pieces, "
            f"over the limit of {MAX_PIECES:,}. {ONE_GRID}"
        )


def fold_in_other_grid(
    regions: Regions, plain: Overlaps, weights: EncodedVariable, other: Cells, runner: Runner
) -> Overlaps:
    """Weight the ``plain`` overlaps of the regions by a field that lies on ``other`` cells."""
    cells, measure, shape = plain.cells, regions.globe.measure(plain.units), plain.table.shape
    weights = replace(weights, decoders=tuple(weights.computed()))
    data_datum, weights_datum = cells.datum(regions.globe), other.datum(regions.globe)
    patches = on_grid_datum(regions, cells, measure)[0]
    moved = on_datum(patches, data_datum, weights_datum, measure, len(regions))[0]
    refinement = common_refinement(cells, other) if moved is patches else None
    if refinement is None and angular_cell_size(other) > angular_cell_size(cells):
        coarse = table_of(moved, other, measure)
        _check_pieces(coarse.cell_count)
        tables = (
            table_of(shifted_patches(pieces, weights_datum, data_datum), cells, measure).relabelled(
                row, _weights_at(weights, other, cell)
            )
            for pieces, row, cell in pieces_of(moved, other, coarse)
        )
        return replace(plain, table=joined_tables(shape, tables))
    if refinement is not None:
        check_listing(plain.table.cell_count, "Weights on another grid", ONE_GRID)
        fine = joined_tables(
            refinement.shape, axis_tables(patches, refinement.grid, measure, refinement.shape)
        )
        tasks = [
            (window, window_table, refinement, shape[1], weights, other)
            for _, window, window_table in windows_of(
                fine, even_cuts(refinement.shape, (WINDOW_SIDE, WINDOW_SIDE))
            )
        ]
        costs = [task[1].cell_count for task in tasks]
        lists = replace(runner, n_jobs=1).map(_in_window, tasks, costs, "block")
    else:
        _check_pieces(plain.table.cell_count)
        lists = []
        for pieces, row, cell in pieces_of(patches, cells, plain.table):
            moved, scales = on_datum(pieces, data_datum, weights_datum, measure, len(row))
            table = table_of(moved, other, measure)
            area, weight = _mean_weights(table, len(row), weights, other)
            area *= scales
            lists.append(CellRuns(row, cell, area, area, weight)[area > 0])
    _add_shares(lists, plain.table)
    return replace(plain, table=CoverageTable.of_listed(shape, CellRuns.join(lists)))
