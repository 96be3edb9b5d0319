"""The cells of a grid as `Samples` at their centres, read a window at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple

import numpy as np

from geocub.geometry import sphere
from geocub.geometry.datums import shifted
from geocub.geometry.locate import locate
from geocub.geometry.nearness import point_tree
from geocub.geometry.patches import Patches
from geocub.geometry.regions import Regions
from geocub.grids.overlap.coverage_table import CellRuns, cell_by_cell
from geocub.grids.overlap.zones import Overlaps, SphericalZones, partly_covered_rows
from geocub.grids.reading.encoded import EncodedVariable, encoded_variable
from geocub.grids.reading.source import GridOptions
from geocub.grids.reading.variables import read_variable
from geocub.grids.reduction.streaming import SERIAL
from geocub.grids.reduction.windows import cell_values, windows_in
from geocub.grids.weights.overlay import Overlay
from geocub.results.layout import Layout
from geocub.samples.pooling import Pools
from geocub.samples.table import Samples
from geocub.support.arrays import Array, LonLat, has_values, offsets_of, runs

# Cells are neighbours if their centres are within this many of their widths.
NEIGHBOURS = 1.6
# A window with many steps is read in blocks of this many values, which take 250 MB.
VALUES_AT_ONCE = 32_000_000


def _distinct(overlaps: CellRuns) -> CellRuns:
    """Merge the overlaps of one region and cell. ``weight`` becomes the user's weight, or 1."""
    key = overlaps.region.astype(np.int64) * (overlaps.cell.max() + 1) + overlaps.cell
    first, entry = np.unique(key, return_index=True, return_inverse=True)[1:]
    area, share = (np.bincount(entry, values) for values in (overlaps.area, overlaps.count))
    weight = np.ones(len(first))
    if overlaps.weight is not None:
        weight = np.bincount(entry, overlaps.area * overlaps.weight) / np.maximum(area, 1e-300)
    return CellRuns(overlaps.region[first], overlaps.cell[first], share, area, weight)


class CellBlock(NamedTuple):
    """Some cells, with their centres, values and weights as in `Samples`, and their numbers."""

    lonlat: LonLat
    values: Array
    weights: Array
    numbers: Array

    def chosen(self, which: Array | slice) -> "CellBlock":
        return CellBlock(*(column[which] for column in self))


@dataclass(frozen=True)
class GridData:
    """A grid's variable, with the overlaps of its cells and the regions under any weights."""

    stored: EncodedVariable
    overlaps: Overlaps
    layout: Layout

    @classmethod
    def read(
        cls, regions: Regions, data: Any, column: Any, weights: Any, options: GridOptions
    ) -> "GridData":
        """Find the cells and their overlaps. No values of the data are read yet."""
        variable, reading = read_variable(data, column, options)
        reading.grids[0].announce()
        cells = reading.grids[0].cells
        if not set(cells.dims) <= set(variable.dims) or {"region", "term"} & set(variable.dims):
            raise ValueError(
                f"The grid has the dimensions {variable.dims}. It needs {cells.dims}, and none "
                "called 'region' or 'term': choose another variable, or rename them."
            )
        overlay = Overlay.of(SphericalZones(regions), cells, weights, "sr", options)
        overlaps = overlay.whole(SERIAL, warn=False)
        return cls(encoded_variable(variable), overlaps, Layout.of(variable, cells.dims))

    def values(self, cells: Array) -> Array:
        """Read the cells with these numbers. Returns (cells, slices), with NaN where missing."""
        values = cell_values(self.stored, self.overlaps.cells.dims, cells)
        if np.isinf(values).any():
            raise ValueError(
                f"{self.stored.label} is infinite inside the regions. Use NaN for missing data."
            )
        return values.T

    def blocks(self, regions: Regions) -> Iterator[tuple[CellRuns, CellBlock]]:
        """Read the grid a window at a time. Yields overlaps, sorted by region, and their cells."""
        table, cells = self.overlaps.table, self.overlaps.cells
        for window, part in windows_in(table, self.stored.variable, cells.dims):
            overlaps = _distinct(cell_by_cell(part))
            corner = np.ravel_multi_index([span.start for span in window], cells.shape)
            step = max(VALUES_AT_ONCE // max(self.layout.slices, 1), 1)
            for start in range(0, len(overlaps), step):
                block = overlaps[start : start + step]
                within = np.unravel_index(block.cell, part.shape)
                numbers = corner + np.ravel_multi_index(within, cells.shape)
                values, weights = self.values(numbers), np.asarray(block.weight)
                values[~(weights > 0)] = np.nan
                lonlat = shifted(cells.centres(numbers), cells.datum(regions.globe), regions.globe)
                yield block, CellBlock(lonlat, values, weights, numbers)

    def samples(self, block: CellBlock, members: Mapping[int, Array | slice]) -> Samples:
        partly_covered = frozenset(partly_covered_rows(self.overlaps.shares()).tolist())
        columns = block.lonlat, block.values, block.weights[:, None], block.numbers[:, None]
        return Samples(*columns, self.layout, members, partly_covered=partly_covered)


def overlap_samples(regions: Regions, grid: GridData, most_cells: int, most_values: int) -> Samples:
    """Give each row its own copy of the cells that it overlaps, weighted by the overlaps."""
    table, slices = grid.overlaps.table, grid.layout.slices
    if table.cell_count > most_cells or table.cell_count * slices > most_values:
        raise ValueError(
            f"The fit would hold {table.cell_count:,} cells with {table.cell_count * slices:,} "
            f"values, over the limit of {most_cells:,} cells or {most_values:,} values. Fit fewer "
            "rows or steps at a time, or coarsen() the grid."
        )
    # The arrays are made once and filled, since joining pieces would hold them twice.
    counts = np.bincount(table.listed.region, minlength=len(regions))
    counts += np.bincount(table.runs.region, table.runs.count, len(regions)).astype(int)
    starts, total = offsets_of(counts), counts.sum()
    lonlat, values = np.empty((total, 2)), np.full((total, slices), np.nan)
    weights, ends = np.zeros(total), starts[:-1].copy()
    for overlaps, block in grid.blocks(regions):
        areas = block.weights * overlaps.area * grid.overlaps.scales[overlaps.region]
        block.values[~(areas > 0)] = np.nan
        for run in runs(overlaps.region):
            row = overlaps.region[run.start]
            span = slice(ends[row], ends[row] + run.stop - run.start)
            lonlat[span], values[span] = block.lonlat[run], block.values[run]
            weights[span], ends[row] = areas[run], span.stop
        del overlaps, block, areas  # They would stay while the next window is read.
    members = {row: slice(starts[row], end) for row, end in enumerate(ends)}
    return grid.samples(CellBlock(lonlat, values, weights, np.broadcast_to(-1, total)), members)


def _own_cells(patches: Patches, lonlat: LonLat, overlaps: CellRuns) -> Array:
    """Mark a feature's own cells: those centred in it, and others with no such neighbour.

    So a coast does not take the values of the sea, and an islet still has its cell. ``lonlat`` and
    ``overlaps`` list the same cells, those that overlap the feature's ``patches``.
    """
    belongs = overlaps.count > 1 - 1e-9
    belongs[~belongs] = locate(patches, *lonlat[~belongs].T) >= 0
    vectors, others = sphere.unit_vectors(*lonlat.T), ~belongs
    widths = np.sqrt(overlaps.area[others] / np.maximum(overlaps.count[others], 1e-300))
    distances = point_tree(vectors[:, belongs]).query(vectors[:, others].T)[0]
    belongs[others] = distances > sphere.chord(NEIGHBOURS * widths)
    return belongs


def _pooled(block: CellBlock, side: float) -> CellBlock:
    """Average the cells that have data in each cube of this side, in radians."""
    block = block.chosen(has_values(block.values))
    if not len(block.numbers):
        return block
    vectors = sphere.unit_vectors(*block.lonlat.T)
    pools = Pools.in_cubes(vectors, side, block.weights)
    shares = pools.means(~np.isnan(block.values))
    values = pools.means(np.nan_to_num(block.values)) / np.where(shares > 0, shares, np.nan)
    numbers = np.empty(len(pools), int)
    numbers[pools.pool] = block.numbers
    lonlat = np.column_stack(sphere.to_lonlat(*pools.means(vectors.T).T))
    return CellBlock(lonlat, values, pools.weights, numbers)


def centre_samples(regions: Regions, grid: GridData, apart: bool, pool_side: float) -> Samples:
    """Take each cell that overlaps a feature once, with the user's weight alone.

    Features that are fitted ``apart`` get only their own cells. With a ``pool_side``, in radians,
    each window is averaged into pools, so that a large raster fits in memory.
    """
    groups = {int(group.feature[0]): group for group in regions.groups("feature")}
    no_values = np.empty((0, grid.layout.slices))
    pieces = [CellBlock(np.empty((0, 2)), no_values, np.empty(0), np.empty(0, int))]
    rows = [np.empty(0, int)]
    for overlaps, block in grid.blocks(regions):
        for run in runs(overlaps.region):
            row, piece = int(overlaps.region[run.start]), block.chosen(run)
            if apart:
                piece = piece.chosen(_own_cells(groups[row], piece.lonlat, overlaps[run]))
            pieces.append(_pooled(piece, pool_side) if pool_side else piece)
            rows.append(np.full(len(pieces[-1].numbers), row))
    row_of = np.concatenate(rows)
    by_row = np.argsort(row_of, kind="stable")
    cells = CellBlock(*map(np.concatenate, zip(*pieces, strict=True)))
    del pieces
    keys = cells.numbers + apart * row_of * prod(grid.overlaps.cells.shape)
    first, datum = np.unique(keys[by_row], return_index=True, return_inverse=True)[1:]
    of_rows = np.split(datum, np.searchsorted(row_of[by_row], np.arange(1, len(regions))))
    samples = grid.samples(cells.chosen(by_row[first]), {row: of_rows[row] for row in groups})
    shape = grid.overlaps.cells.shape
    return replace(samples, width=shape[1] if len(shape) == 2 and not pool_side else 0)
