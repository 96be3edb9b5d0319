"""The coverage table: which cells each region overlaps, and by how much area.

Cells on an outline are listed one by one. Cells wholly inside are stored as runs along a row, with
their areas in factored form, so a table grows with the length of the outlines only.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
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
