"""Reducing a grid that is in memory or in a file, without holding all of it.

The slices are taken in groups, and each group is read window by window. Workers share either the
groups or the windows, whichever there are more of.

Exact quantiles of more values than fit in memory take repeated *sweeps*, each of which reads every
window once. Each quantile lies in a known range, at first from the least value to the greatest. A
sweep sorts the mass in that range into bins, and the bin that holds the quantile becomes the next
range. The search ends when a range has one value.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any, TypeAlias

import numpy as np

from geocub.grids.overlap.coverage_table import CoverageTable, Window
from geocub.grids.reading.encoded import EncodedVariable, blocks
from geocub.grids.reduction import accumulator, windows
from geocub.grids.reduction.accumulator import (
    TIE,
    Accumulator,
    TooManyValuesError,
    Totals,
    regions_in,
)
from geocub.grids.reduction.batches import GridWindow
from geocub.grids.reduction.finalizer import Finalizer, RegionStatistics
from geocub.support.arrays import Array, batches
from geocub.support.parallel import Runner

# Bins for one quantile of one region, and for all together.
FEWEST_BINS, MOST_BINS, ALL_BINS = 8, 8192, 2_000_000

# Reads the grid once. It calls a job on each task's windows, with further arguments that a second
# function makes for those windows, and returns the results.
Sweep: TypeAlias = Callable[
    [Callable[..., Any], Callable[[Sequence[GridWindow]], tuple[Any, ...]]], Any
]

# Values in one task, unless that would make more tasks than this.
IN_A_TASK, MOST_TASKS = 4_000_000, 200
# A task's histogram may have this many times its proportional share of the rows allowed.
UNEVEN = 2

SERIAL = Runner(1, False)


def _empty(count: int) -> Array:
    """Make empty bins, with shape (3, count): the mass, lowest value and highest value of each."""
    return np.repeat([[0.0], [np.inf], [-np.inf]], count, axis=1)


def _add(bins: Array, index: Array, *terms: Array) -> None:
    """Merge ``terms`` (mass, lowest, highest) into ``bins`` (3, bins) at ``index``, in place."""
    for operation, row, term in zip((np.add, np.minimum, np.maximum), bins, terms, strict=True):
        operation.at(row, index, term)


def _place(values: Array, low: Array, high: Array, count: int) -> Array:
    """Number each value's bin, of ``count`` from ``low`` to ``high``.

    Each end has a bin of its own, so that every pass narrows the range. A value equal to ``low``
    gets 0. One equal to ``high`` gets ``count`` or more, which the caller clips to the last bin.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        share = np.fmin(np.fmax((values - low) / (high - low), 0), 1)
    return (
        (share * (count - 3)).astype(np.intp) * (values > low)
        + (values > low)
        + (values == high) * count
    )


def _pass(
    windows: Sequence[GridWindow], regions: Array, ends: Array, count: int
) -> tuple[Array, ...]:
    """Sort the values of some windows into ``count`` bins for each quantile, slice and region.

    ``ends`` holds each range's low and high end: (2, quantiles, slices, regions). ``regions`` has
    the rising region numbers of its last axis. Returns the quantile, slice, region and bin number
    of each filled bin, then an array (3, filled bins) of mass, lowest value and highest value.
    """
    bins, targets = _empty(ends[0].size * count), np.arange(ends[0].size).reshape(ends[0].shape)
    for sample in (decoded for window in windows for decoded in window.decoded_batches({})):
        batch, values, mass = sample.batch, sample.values, sample.mass
        owners = np.searchsorted(regions, batch.owners)
        for target in targets[:, sample.slices][..., owners]:
            low, high = ends.reshape(2, -1)[:, target]
            if not (low < high).any():
                continue
            low, high = batch.spread(np.where(low < high, low, np.nan), np.nan), batch.spread(high)
            asked = (values >= low) & (values <= high) & (mass > 0)
            in_range = values[asked]
            place = np.minimum(_place(in_range, low[asked], high[asked], count), count - 1)
            _add(bins, batch.spread(target * count)[asked] + place, mass[asked], in_range, in_range)
    filled = np.flatnonzero(bins[0])
    *outer, region, place = np.unravel_index(filled, (*targets.shape, count))
    return *outer, regions[region], place, bins[:, filled]


def quantiles_by_passes(wanted: Sequence[float], totals: Totals, sweep: Sweep) -> list[Array]:
    """Find each of the ``wanted`` quantiles, from 0 to 1, as an array (slices, regions).

    ``totals`` must hold the weight, minimum and maximum of every region.
    """
    shares, weight = np.array(wanted)[:, None, None], totals.arrays["weight"]
    ends = np.array([[totals.arrays[name]] * len(wanted) for name in ("min", "max")])
    ends[0] = np.where(shares == 1, ends[1], ends[0])
    lacking = (shares - TIE) * weight
    count = int(np.clip(ALL_BINS // max(lacking.size, 1), FEWEST_BINS, MOST_BINS))

    def arguments(windows: Sequence[GridWindow]) -> tuple[Any, ...]:
        regions = regions_in(windows)
        return regions, ends[..., regions], count

    while (open_ := ends[0] < ends[1]).any():
        bins = _empty(lacking.size * count)
        for *index, contents in sweep(_pass, arguments):
            _add(bins, np.ravel_multi_index(index, (*lacking.shape, count)), *contents)
        mass, low, high = bins.reshape(3, *lacking.shape, count)[:, open_]
        reached, rows = np.cumsum(mass, axis=1), np.arange(len(mass))
        chosen = np.minimum((reached < lacking[open_][:, None]).sum(axis=1), count - 1)
        lacking[open_] -= np.where(chosen > 0, reached[rows, chosen - 1], 0)
        ends[:, open_] = low[rows, chosen], high[rows, chosen]
    return list(ends[0])


def extra_sizes(fields: Sequence[EncodedVariable], dims: Sequence[Hashable]) -> dict[Hashable, int]:
    """Return the sizes of the fields' dimensions other than the horizontal ``dims``."""
    return {d: n for field in fields for d, n in field.variable.sizes.items() if d not in dims}


@dataclass(frozen=True, eq=False)
class SliceGroup:
    """Slices of the data and of any weights, each with one decoder, and the windows to read."""

    fields: Sequence[EncodedVariable]
    dims: tuple[Hashable, ...]
    windows: Sequence[tuple[Window, CoverageTable]]

    def grid_windows(self) -> list[GridWindow]:
        """Cut the fields into their windows, without reading them."""
        extra, decoders = (
            extra_sizes(self.fields, self.dims),
            [field.decoders[0] for field in self.fields],
        )
        grid_windows = []
        for window, table in self.windows:
            where = dict(zip(self.dims, window, strict=True))
            variables = [windows.cut_out(field.variable, where) for field in self.fields]
            grid_windows.append(GridWindow(table, variables, decoders, extra, self.dims))
        return grid_windows

    @property
    def slices(self) -> int:
        """The number of slices."""
        return prod(extra_sizes(self.fields, self.dims).values())


@dataclass(frozen=True)
class _Reader:
    """Wraps a job that reads from a file, so that GDAL's cache stays small wherever it runs."""

    job: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        with windows.small_gdal_cache():
            return self.job(*arguments)


def _accumulate(
    parts: Sequence[GridWindow], plan: accumulator.ReductionPlan, slices: int, room: float
) -> Accumulator:
    return Accumulator.of(plan, parts, slices, room)


def _reduce_group(
    group: SliceGroup, finalizer: Finalizer, runner: Runner
) -> tuple[RegionStatistics, dict[str, str]]:
    """Reduce one group of slices. Returns its statistics and any caveats.

    If there are too many distinct values for a histogram, quantiles are found by reading the
    windows again in several passes.
    """
    parts, slices, plan = group.grid_windows(), group.slices, finalizer.plan
    cells = np.array([part.table.cell_count for part in parts])
    tasks = list(batches(cells, max(IN_A_TASK / max(slices, 1), cells.sum() / MOST_TASKS)))
    costs = [max(cells[run].sum(), 1) for run in tasks]

    def sweep(
        job: Callable[..., Any], arguments: Callable[[Sequence[GridWindow]], Any]
    ) -> list[Any]:
        """Call ``job(windows, *arguments(windows))`` for each task, and list the results."""
        calls = [(parts[run], *arguments(parts[run])) for run in tasks]
        return runner.map(_Reader(job), calls, costs, "block")

    def accumulate(plan: accumulator.ReductionPlan) -> Accumulator:
        room = UNEVEN * accumulator.MAX_HISTOGRAM_ROWS / sum(costs)
        accumulators = sweep(
            _accumulate,
            lambda task: (plan, slices, room * sum(window.table.cell_count for window in task)),
        )
        return Accumulator.join(plan, accumulator.MAX_HISTOGRAM_ROWS, *accumulators)

    try:
        accumulated, quantiles = accumulate(plan), None
    except TooManyValuesError:
        if plan.request.counts_values:
            raise
        accumulated = accumulate(
            replace(plan, totals=plan.totals | {"weight", "min", "max"}, histogram=False)
        )
        totals = Totals.join([accumulated.totals], np.arange(plan.regions))
        quantiles = quantiles_by_passes(list(plan.request.quantiles.values()), totals, sweep)
    return finalizer(accumulated, quantiles), accumulated.caveats


def select_slices(field: EncodedVariable, where: Mapping[Hashable, slice]) -> EncodedVariable:
    """Select slices of a field. If each band has its own decoder, they must lie in one band."""
    decoder = field.decoders[where[field.band].start if len(field.decoders) > 1 else 0]
    return EncodedVariable(windows.cut_out(field.variable, where), (decoder,), field.label)


def _slice_groups(
    fields: Sequence[EncodedVariable], extra: Mapping[Hashable, int], room: int
) -> list[Window]:
    """Divide the extra dimensions into groups of up to ``room`` slices that share a decoder.

    ``extra`` gives their sizes. Each group is a tuple with a Python slice for each of them, in that
    order.
    """
    bands = {field.band for field in fields if len(field.decoders) > 1}
    inner = {dim: size for dim, size in extra.items() if dim not in bands}
    steps = [[slice(k, k + 1) for k in range(extra[dim])] for dim in bands]
    groups = (
        dict(zip((*bands, *inner), (*band, *run), strict=True))
        for band in product(*steps)
        for run in blocks(list(inner.values()), max(room, 1))
    )
    return [tuple(group[dim] for dim in extra) for group in groups]


def reduce_streaming(
    finalizer: Finalizer,
    table: CoverageTable,
    dims: tuple[Hashable, ...],
    fields: Sequence[EncodedVariable],
    runner: Runner,
) -> RegionStatistics:
    """Compute the statistics of the first field, weighted by any second.

    ``dims`` are the horizontal dimensions, in the order of the table's.

    The result's values have shape (statistics or categories, *extra dimensions, regions).
    """
    extra, plan = extra_sizes(fields, dims), finalizer.plan
    request, shape = plan.request, (*extra.values(), plan.regions)
    count = request.count
    window_tables = windows.windows_in(table, fields[0].variable, dims)
    room = windows.READ_AT_ONCE // max(
        [plan.regions, 1, *(prod(window_table.shape) for _, window_table in window_tables)]
    )
    if plan.histogram:
        room = min(room, accumulator.MAX_HISTOGRAM_ROWS // max(table.cell_count, 1))
    if runner.n_jobs is None and not all(windows.is_shared(field.variable) for field in fields):
        runner = replace(runner, n_jobs=1)  # Values cost more to send than to reduce.
    runs = _slice_groups(fields, extra, room)
    groups = [
        SliceGroup(
            [select_slices(field, dict(zip(extra, run, strict=True))) for field in fields],
            dims,
            window_tables,
        )
        for run in runs
    ]
    if len(groups) > 1 and len(groups) >= min(len(window_tables), 20):
        tasks = [(group, finalizer, SERIAL) for group in groups]
        results = runner.map(_reduce_group, tasks, [group.slices for group in groups], "block")
    else:
        results = [_reduce_group(group, finalizer, runner) for group in groups]
    accumulator.warn_of_caveats(
        {key: caveat for _, caveats in results for key, caveat in caveats.items()}
    )
    outcomes = RegionStatistics.aligned([outcome for outcome, _ in results])
    values = np.empty((len(outcomes[0].values) if outcomes else count, *shape))
    unbinned = request.kind == "fractions" and request.bins is None
    categories = outcomes[0].categories if outcomes else np.empty(0) if unbinned else None
    del results
    for run in reversed(runs):  # Each group is freed as soon as it has been copied.
        target = values[(slice(None), *run)]
        target[...] = outcomes.pop().values.reshape(target.shape)
    return RegionStatistics(values, categories)
