"""Reducing a grid on dask, without rechunking it.

The graph has one task for each chunk under a region, which gives an `Accumulator`. A tree of tasks
joins those across the horizontal dimensions, and the last one finalizes them.
A task's window is the rectangle of its chunk that has overlaps.
"""

from collections.abc import Hashable, Sequence
from itertools import chain, product
from math import prod
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr

from geocub.grids.overlap.coverage_table import CoverageTable, Window, windows_of
from geocub.grids.reading.attributes import Decoder
from geocub.grids.reading.encoded import EncodedVariable
from geocub.grids.reduction import accumulator, windows
from geocub.grids.reduction.accumulator import Accumulator
from geocub.grids.reduction.finalizer import Finalizer, RegionStatistics
from geocub.grids.reduction.streaming import SliceGroup, extra_sizes
from geocub.support.arrays import Array, offsets_of

# Accumulators that one task joins.
FAN_IN = 8
# Values whose order one task may have to hold, at about 80 bytes each.
MAX_SORTED = 25_000_000


class _Chunk:
    """The overlaps within a window of one chunk.

    ``layout`` has the horizontal dimensions, then all dimensions of the data and of any weights.
    """

    def __init__(
        self,
        finalizer: Finalizer,
        table: CoverageTable,
        window: Window,
        layout: Sequence[tuple[Hashable, ...]],
    ) -> None:
        self.plan, self.table, self.window, self.layout = finalizer.plan, table, window, layout

    def accumulate(self, *given: Any) -> Accumulator:
        """Accumulate a chunk, given the values and the decoder of the data and of any weights.

        ``given`` alternates between them: data, its decoder, then any weights and their decoder.
        """
        dims, *variable_dims = self.layout
        where = dict(zip(dims, self.window, strict=True))
        fields = [
            EncodedVariable(
                windows.cut_out(xr.Variable(names, values), where), (decoder,), decoder.label
            )
            for names, values, decoder in zip(variable_dims, given[::2], given[1::2], strict=True)
        ]
        group = SliceGroup(fields, dims, windows.windows_in(self.table, fields[0].variable, dims))
        return Accumulator.of(self.plan, group.grid_windows(), group.slices, MAX_SORTED)


def _join(finalizer: Finalizer, *parts: Accumulator) -> Accumulator:
    return Accumulator.join(finalizer.plan, MAX_SORTED, *parts)


def _finalize(finalizer: Finalizer, sizes: Array, *parts: Accumulator) -> RegionStatistics:
    """Finalize the accumulators of one chunk of the extra dimensions, which has these ``sizes``.

    The values have shape (statistics, *sizes, regions).
    """
    joined = _join(finalizer, *parts or [Accumulator.of(finalizer.plan, [], int(sizes.prod()), 0)])
    accumulator.warn_of_caveats(joined.caveats)
    statistics = finalizer(joined)
    shape = (len(statistics.values), *sizes, finalizer.plan.regions)
    return RegionStatistics(statistics.values.reshape(shape), statistics.categories)


def _values(finalizer: Finalizer, sizes: Array, *parts: Accumulator) -> Array:
    return _finalize(finalizer, sizes, *parts).values


def _check_order(
    finalizer: Finalizer, table: CoverageTable, slices: int, data: EncodedVariable
) -> None:
    """Refuse quantiles for which one task would have to sort too many values."""
    kind = np.dtype(data.variable.encoding.get("dtype", data.variable.dtype))
    count = min(table.cell_count, finalizer.plan.regions * 256**kind.itemsize) * slices
    if finalizer.plan.request.quantiles and count > MAX_SORTED:
        raise ValueError(
            f"Exact quantiles on dask would hold up to {count:,} values in one task, over the "
            f"limit of {MAX_SORTED:,}. Use smaller chunks along the extra dimensions, or open the "
            "file without chunks=: it is then read in passes, at any size."
        )


def _decoders(field: EncodedVariable) -> list[Any]:
    """Wrap each decoder as a dask array of one object, since some are yet to be computed."""
    import dask.array as da
    from dask.delayed import delayed

    lazy = (delayed(d, traverse=False) if isinstance(d, Decoder) else d for d in field.decoders)
    return [da.from_delayed(decoder, (), object) for decoder in lazy]


def reduce_lazily(
    finalizer: Finalizer,
    table: CoverageTable,
    dims: tuple[Hashable, ...],
    fields: Sequence[EncodedVariable],
) -> RegionStatistics:
    """Build the statistics of the first field, weighted by any second, as a dask array.

    ``dims`` are the horizontal dimensions. Fractions without bins are computed at once.
    """
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    extra, request = extra_sizes(fields, dims), finalizer.plan.request
    chunks: dict[Hashable, tuple[int, ...]]
    chunks = {d: (n,) for field in fields for d, n in field.variable.sizes.items()}
    for field in reversed(fields):
        chunks |= field.variable.chunksizes
    chunks |= {
        field.band: (1,) * len(field.decoders) for field in fields if len(field.decoders) > 1
    }
    _check_order(finalizer, table, prod(max(chunks[dim]) for dim in extra), fields[0])
    variables = [field.variable.to_base_variable() for field in fields]
    arrays = [
        variable.chunk({dim: chunks[dim] for dim in variable.dims}).data for variable in variables
    ]
    decoders, layout = (
        list(map(_decoders, fields)),
        [dims, *(variable.dims for variable in variables)],
    )

    name = f"geocub-{request.kind}-{uuid4().hex}"
    graph: dict[Any, Any] = {(last := f"finish-{name}"): finalizer}
    cuts, places = [offsets_of(np.array(chunks[dim])) for dim in dims], []
    for place, window, chunk_table in windows_of(table, cuts):
        starts = (int(lines[k]) for lines, k in zip(cuts, place, strict=True))
        within = tuple(slice(w.start - k, w.stop - k) for w, k in zip(window, starts, strict=True))
        graph[f"overlaps-{name}", *place] = _Chunk(finalizer, chunk_table, within, layout)
        places.append(place)

    unbinned = request.kind == "fractions" and request.bins is None
    for extra_chunk in product(*(range(len(chunks[dim])) for dim in extra)):
        keys = []
        for place in places:
            at, given = dict(zip((*extra, *dims), extra_chunk + place, strict=True)), []
            for field, array, bands in zip(fields, arrays, decoders, strict=True):
                given.append((array.name, *(at[dim] for dim in field.variable.dims)))
                given.append((bands[at[field.band] if len(bands) > 1 else 0].name,))
            keys.append((f"accumulate-{name}", *extra_chunk, *place))
            graph[keys[-1]] = (_Chunk.accumulate, (f"overlaps-{name}", *place), *given)
        while len(keys) > FAN_IN:
            groups = [keys[k : k + FAN_IN] for k in range(0, len(keys), FAN_IN)]
            keys = [(f"join-{name}", *extra_chunk, len(groups), k) for k in range(len(groups))]
            graph |= {key: (_join, last, *group) for key, group in zip(keys, groups, strict=True)}
        sizes = np.array(
            [chunks[dim][k] for dim, k in zip(extra, extra_chunk, strict=True)], dtype=int
        )
        graph[name, 0, *extra_chunk, 0] = (_finalize if unbinned else _values, last, sizes, *keys)

    layered = HighLevelGraph.from_collections(name, graph, [*arrays, *chain(*decoders)])
    shape = ((request.count,), *(chunks[dim] for dim in extra), (finalizer.plan.regions,))
    result: Any = da.Array(layered, name, shape, meta=np.empty((0,) * len(shape)))
    return _computed(result) if unbinned else RegionStatistics(result)


def _computed(outcomes: Any) -> RegionStatistics:
    """Compute fractions now, since the categories that occur give the result its shape.

    ``outcomes`` is a dask array whose blocks compute to `RegionStatistics`, not to arrays.
    """
    from dask.base import compute

    blocks = outcomes.to_delayed(optimize_graph=False)
    aligned = RegionStatistics.aligned(compute(*blocks.ravel()))
    for place, outcome in zip(np.ndindex(blocks.shape), aligned, strict=True):
        blocks[place] = outcome.values
    return RegionStatistics(np.block(blocks.tolist()), aligned[0].categories)
