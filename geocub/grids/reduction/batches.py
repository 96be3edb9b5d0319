"""The overlaps and values of one window of a grid, in batches that fit the processor's cache.

A window's cells are numbered in C order, and its values have shape (slices, cells). They and the
weights are decoded a batch at a time.

A batch is a sequence of *segments*: stretches of cells that belong to one region. Sums over them
are single calls of ``reduceat``. Where runs cover most of a window, the values are summed where
they lie, and the cells between the runs form segments of no region; a batch's ``strict`` form has
none of those. All areas are in the units of the coverage table.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from math import prod

import numpy as np
import xarray as xr

from geocub.grids.overlap.coverage_table import CellRuns, CoverageTable, cells_of
from geocub.grids.reading.attributes import Decoder
from geocub.grids.reduction.windows import read_values
from geocub.support.arrays import Array, batches, offsets_of, order_of

# Values in one batch: 800 kB as float64.
CELLS_AT_ONCE = 100_000
# Runs are read in place if they fill this share of the cells from their first to their last, and
# have this many cells on average.
FILLED, LONG = 0.5, 16
# From this many cells on, values are copied faster one slice at a time than all at once.
MANY = 2000


@dataclass(frozen=True, eq=False)
class CellBatch:
    """Cells of a window in consecutive segments, each of which belongs to one region or to none.

    ``cells`` holds the cells' numbers in the window, shape (cells,), or is a range of them.
    ``lengths`` counts the cells of each segment, and ``region`` is its region's number, or -1 for
    none. Both have shape (segments,).
    """

    cells: Array | slice
    lengths: Array
    region: Array
    # The area of each overlap, shape (cells,). If ``even``, all cells of a segment have the same
    # area, and the shape is (segments,).
    sizes: Array
    even: bool = False
    # The covered fraction of each cell, shape (cells,), or None if all are whole.
    share: Array | None = None
    # The factor from a user's grid of weights for each overlap, shape (cells,), if any.
    weight: Array | None = None
    # Makes the same batch without the cells of no region, if it has such cells.
    strict: Callable[[], "CellBatch"] | None = None

    def __len__(self) -> int:
        return int(self._offsets[-1])

    @cached_property
    def _offsets(self) -> Array:
        return offsets_of(self.lengths)

    @cached_property
    def _groups(self) -> tuple[Array | slice, Array]:
        """The order that sorts the segments by region, and where each region starts in it.

        Segments of no region are left out of the order.
        """
        order: Array | slice = slice(None)
        if self.strict is not None:
            order = order_of(self.region + 1)[np.count_nonzero(self.region < 0) :]
        region = self.region[order]
        return order, np.flatnonzero(np.concatenate([[True], region[1:] != region[:-1]]))

    @cached_property
    def owners(self) -> Array:
        """The numbers of the regions in this batch, each once and rising, with shape (owners,)."""
        order, first = self._groups
        return self.region[order][first]

    @cached_property
    def _owner(self) -> Array:
        """Each segment's place among the owners; -1 for no region."""
        (order, first), place = self._groups, np.full(len(self.region), -1)
        place[order] = np.repeat(np.arange(len(first)), np.diff(first, append=len(place[order])))
        return place

    @cached_property
    def area(self) -> Array:
        """The area of each overlap, with shape (cells,)."""
        return self.sizes.repeat(self.lengths) if self.even else self.sizes

    @cached_property
    def areas(self) -> Array:
        """The area of each of the `owners` in this batch, with shape (1, owners)."""
        if self.even:
            return self._by_owner(np.add, (self.sizes * self.lengths)[None])
        return self.reduce(np.add, self.sizes[None])

    def gather(self, stack: Array) -> Array:
        """Take the batch's values (slices, cells) from ``stack`` (slices, cells of the window).

        They keep their dtype. Float64 values are always a copy, and others may be a view.
        """
        if isinstance(self.cells, slice):
            view = stack[:, self.cells]
            return view.copy() if view.dtype == float else view
        if len(self.cells) < MANY:
            return np.ascontiguousarray(stack[:, self.cells])
        values = np.empty((len(stack), len(self.cells)), stack.dtype)
        for source, target in zip(stack, values, strict=True):
            source.take(self.cells, out=target, mode="wrap")  # Unlike "raise", it is not buffered.
        return values

    def _by_segment(self, operation: np.ufunc, terms: Array) -> Array:
        """Reduce terms (slices, cells) over each segment, to shape (slices, segments)."""
        starts = self._offsets[:-1]
        if len(terms) > 1:
            starts = (np.arange(len(terms))[:, None] * terms.shape[1] + starts).ravel()
        return operation.reduceat(terms.ravel(), starts).reshape(len(terms), -1)

    def _by_owner(self, operation: np.ufunc, segments: Array) -> Array:
        """Reduce values (slices, segments) over each region, to shape (slices, owners)."""
        order, first = self._groups
        return operation.reduceat(segments[:, order], first, axis=1)

    def reduce(self, operation: np.ufunc, terms: Array) -> Array:
        """Reduce terms (slices, cells) over each region, to shape (slices, owners)."""
        return self._by_owner(operation, self._by_segment(operation, terms))

    def integral(self, terms: Array) -> Array:
        """Sum terms (slices, cells) times area over each region, to shape (slices, owners)."""
        if self.even:
            return self._by_owner(np.add, self._by_segment(np.add, terms) * self.sizes)
        return self.reduce(np.add, terms * self.sizes)

    def spread(self, values: Array, elsewhere: float = 0) -> Array:
        """Give each cell its region's value: from (slices, owners) to (slices, cells).

        Cells of no region get ``elsewhere``.
        """
        padded = np.concatenate([values, np.full((len(values), 1), elsewhere, values.dtype)], 1)
        return np.repeat(padded[:, self._owner], self.lengths, axis=1)


def _listed(entries: CellRuns) -> CellBatch:
    """Make a batch of single cells, which are sorted by region, with a segment for each region."""
    first = np.flatnonzero(np.diff(entries.region, prepend=-1))
    segments = np.diff(first, append=len(entries)), entries.region[first]
    return CellBatch(
        entries.cell, *segments, entries.area, share=entries.count, weight=entries.weight
    )


def _gathered(runs: CellRuns, table: CoverageTable, areas: Callable[[], Array]) -> CellBatch:
    """Make a batch that picks the cells of these runs out of the window.

    ``areas`` returns the area of every cell of the window, and is called only if those vary along
    a row.
    """
    runs = CellRuns.join([runs])
    cells, weight = cells_of(runs), None if runs.weight is None else runs.weight.repeat(runs.count)
    sizes = runs.area / runs.count if table.is_even else areas().take(cells)
    return CellBatch(cells, runs.count, runs.region, sizes, table.is_even, weight=weight)


def _in_place(runs: CellRuns, table: CoverageTable, areas: Callable[[], Array]) -> CellBatch:
    """Make a batch of one stretch of the window, which holds these sorted runs and their gaps."""
    ends = np.column_stack([runs.cell, runs.cell + runs.count]).ravel()
    lengths, region, sizes = ends[1:] - ends[:-1], np.full(len(ends) - 1, -1), 0.0 * ends[1:]
    region[::2], sizes[::2] = runs.region, runs.area / runs.count
    cells, nonempty = slice(ends[0], ends[-1]), lengths > 0
    sizes = sizes[nonempty] if table.is_even else table.cell_areas(cells)
    strict = partial(_gathered, runs, table, areas)
    return CellBatch(
        cells, lengths[nonempty], region[nonempty], sizes, table.is_even, strict=strict
    )


def _dense_runs(runs: CellRuns) -> CellRuns | None:
    """Sort runs by cell if they are long, close together and disjoint; otherwise return None."""
    total, stretch = runs.count.sum(), (runs.cell + runs.count).max() - runs.cell.min()
    if runs.weight is not None or total < LONG * len(runs) or not FILLED <= total / stretch <= 1:
        return None
    runs = runs[order_of(runs.cell)]
    return runs if (runs.cell[1:] >= (runs.cell + runs.count)[:-1]).all() else None


def batches_of(table: CoverageTable) -> Iterator[CellBatch]:
    """Yield batches that hold every overlap of a window's table once."""
    for start in range(0, len(table.listed), CELLS_AT_ONCE):
        yield _listed(table.listed[start : start + CELLS_AT_ONCE])
    if len(table.runs):
        areas, dense = cache(table.cell_areas), _dense_runs(table.runs)
        runs, make = (table.runs, _gathered) if dense is None else (dense, _in_place)
        for chosen in batches(runs.count, CELLS_AT_ONCE):
            yield make(runs[chosen], table, areas)


@dataclass(frozen=True, eq=False)
class DecodedBatch:
    """The values of a batch's cells in some ``slices``, with shape (slices, cells).

    ``gaps`` says whether any is NaN. ``weight`` is None, or broadcasts against the values.
    """

    batch: CellBatch
    slices: slice
    values: Array
    gaps: bool
    weight: Array | None

    @cached_property
    def missing(self) -> Array | None:
        """Which values are NaN, or None if none is."""
        return np.isnan(self.values) if self.gaps else None

    @cached_property
    def mass(self) -> Array:
        """Each cell's area times its weight, and 0 for a missing value: (slices, cells)."""
        mass = self.batch.area if self.weight is None else self.batch.area * self.weight
        mass = mass if self.missing is None else mass * ~self.missing
        return np.broadcast_to(mass, self.values.shape)


@dataclass(frozen=True, eq=False)
class GridWindow:
    """One window of a grid: its coverage table, the data and any weights, perhaps still unread."""

    table: CoverageTable
    variables: Sequence[xr.Variable]
    decoders: Sequence[Decoder]
    # The extra dimensions in their order, and the horizontal ones.
    extra: Mapping[Hashable, int]
    dims: tuple[Hashable, ...]

    def _stack(self, variable: xr.Variable) -> Array:
        """Read a variable as (slices, cells), or as (1, cells) if it has no extra dimension."""
        values = read_values(variable)
        order = [dim for dim in (*self.extra, *self.dims) if dim in variable.dims]
        values = values.transpose(variable.get_axis_num(order))
        sizes = [variable.sizes.get(dim, 1) for dim in self.extra]
        values = values.reshape(*sizes, prod(self.table.shape))
        if prod(sizes) > 1:
            values = np.broadcast_to(values, (*self.extra.values(), values.shape[-1]))
        return values.reshape(-1, values.shape[-1])

    def decoded_batches(self, caveats: dict[str, str]) -> Iterator[DecodedBatch]:
        """Read the window and yield its batches. Warnings go into ``caveats``, by grid label."""
        stacks, count = list(map(self._stack, self.variables)), prod(self.extra.values())
        for batch in batches_of(self.table):
            step = max(CELLS_AT_ONCE // len(batch), 1)
            for start in range(0, count, step):
                run = slice(start, min(start + step, count))
                sample, new_caveats = _decode_batch(batch, run, stacks, self.decoders)
                if sample is None and batch.strict is not None:
                    batch = batch.strict()
                    sample, new_caveats = _decode_batch(batch, run, stacks, self.decoders)
                assert sample is not None
                caveats |= new_caveats
                yield sample


def checked_weights(weights: Array, label: str) -> Array:
    """Refuse negative and infinite weights, and turn NaN into zero. ``label`` names the grid."""
    if (weights < 0).any() or np.isinf(weights).any():
        raise ValueError(
            f"{label} gives weights that are negative or infinite inside the regions, such as "
            f"{np.nanmin(weights):g}. Mask such cells with where(): NaN counts as no weight."
        )
    return np.nan_to_num(weights)


def _decode_batch(
    batch: CellBatch, run: slice, stacks: Sequence[Array], decoders: Sequence[Decoder]
) -> tuple[DecodedBatch | None, dict[str, str]]:
    """Decode a batch's values and weights in a ``run`` of slices, with any caveats.

    Returns None if a suspect value may come from a cell outside every region. The caller then
    retries with the regions' cells alone.
    """
    decoded, caveats, has_outside_cells = [], {}, batch.strict is not None
    for decoder, stack in zip(decoders, stacks, strict=True):
        values, gaps, caveat = decoder(batch.gather(stack[run] if len(stack) > 1 else stack))
        if caveat is not None:
            if has_outside_cells and decoder.caveat is None:
                return None, {}
            caveats[decoder.label] = caveat
        decoded.append((values, gaps))
    (values, gaps), weight = decoded[0], None if batch.weight is None else batch.weight[None]
    if len(decoded) > 1:
        try:
            given = checked_weights(decoded[1][0], decoders[1].label)
        except ValueError:
            if has_outside_cells:
                return None, {}
            raise
        weight = given if weight is None else given * weight
    if len(values) < run.stop - run.start:  # Only the weights have these dimensions.
        values = values.repeat(run.stop - run.start, axis=0)
    return DecodedBatch(batch, run, values, gaps, weight), caveats
