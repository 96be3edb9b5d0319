"""Reading a grid a window at a time, along the blocks of its file.

Windows follow the file's *blocks*, the chunks in which it is stored, since a block is decompressed
whole. Windows with no overlaps are not read.
"""

import os
import sys
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geocub.grids.overlap.coverage_table import (
    CellRuns,
    CoverageTable,
    Window,
    even_cuts,
    windows_of,
)
from geocub.grids.reading.attributes import warn_of_caveat
from geocub.grids.reading.encoded import EncodedVariable, blocks
from geocub.support.arrays import Array

# The most values that are read from a file at once, and the most cells of one window.
READ_AT_ONCE, WINDOW = 16_000_000, 1_050_000
# Bytes. GDAL would keep a twentieth of the machine's memory in blocks that are read only once.
GDAL_CACHE = 128_000_000


def in_memory(variable: xr.Variable) -> bool:
    """Tell whether a variable's values have been loaded."""
    return bool(variable._in_memory)


def is_shared(variable: xr.Variable) -> bool:
    """Tell whether a worker process can read the values from their file by itself."""
    source = Path(str(variable.encoding.get("source", "")))
    return not in_memory(variable) and source.is_absolute() and os.path.exists(source)


@contextmanager
def small_gdal_cache() -> Iterator[None]:
    """Hold GDAL's block cache to `GDAL_CACHE` for a while, unless the user has set its size."""
    env = sys.modules.get("rasterio.env")
    size = (
        None
        if env is None or "GDAL_CACHEMAX" in os.environ
        else env.get_gdal_config("GDAL_CACHEMAX")
    )
    if env is None or not size or size <= GDAL_CACHE:
        yield
        return
    env.set_gdal_config("GDAL_CACHEMAX", GDAL_CACHE)
    try:
        yield
    finally:
        env.set_gdal_config("GDAL_CACHEMAX", size)


def _steps(variable: xr.Variable, dims: Sequence[Hashable]) -> list[int]:
    """Choose the sides of a window: whole blocks of the file, and whole rows if there is room.

    Returns a number of cells for each of ``dims``.
    """
    stored = {} if in_memory(variable) else variable.encoding.get("preferred_chunks") or {}
    if variable.chunks is not None:
        stored = variable.chunksizes
    block = {dim: min(np.max(stored.get(dim, 1)), size) for dim, size in variable.sizes.items()}
    depth = prod(side for dim, side in block.items() if dim not in dims)
    steps = {dim: max(int(block[dim]), 1) for dim in variable.dims if dim in dims}
    if prod(steps.values()) > READ_AT_ONCE:
        steps = dict.fromkeys(steps, 1)
    for dim in reversed(steps):
        times = min(WINDOW, READ_AT_ONCE // max(depth, 1)) // prod(steps.values())
        steps[dim] = max(min(steps[dim] * max(times, 1), variable.sizes[dim]), 1)
    return [steps[dim] for dim in dims]


def windows_in(
    table: CoverageTable, variable: xr.Variable, dims: Sequence[Hashable]
) -> list[tuple[Window, CoverageTable]]:
    """Divide a variable into the windows that hold overlaps, each with its own table.

    The cells of a window's table are numbered within that window.
    """
    whole_rows = in_memory(variable) and variable.dims[-len(dims) :] == tuple(dims)
    cuts = even_cuts(table.shape, _steps(variable, dims))
    return [
        (window, window_table)
        for _, window, window_table in windows_of(table, cuts, not whole_rows)
    ]


def cut_out(variable: xr.Variable, where: Mapping[Hashable, slice]) -> xr.Variable:
    """Slice a variable along those of the named dimensions that it has, without reading it."""
    return variable[tuple(where.get(dim, slice(None)) for dim in variable.dims)]


def read_values(variable: xr.Variable) -> Array:
    """Read a variable's values, and name its file if that turns out to be damaged."""
    try:
        # A new view is read, since xarray would keep what it reads with the old one.
        return variable[(slice(None),) * variable.ndim].values
    except (OSError, RuntimeError) as error:
        if "source" not in variable.encoding:
            raise
        raise ValueError(
            f"Cannot read the values of {variable.encoding['source']}: {error.__cause__ or error}. "
            "If the file is damaged or cut short, copy it again."
        ) from error


def cell_values(field: EncodedVariable, dims: Sequence[Hashable], cells: Array) -> Array:
    """Read and decode the values of some cells, with shape (slices, cells).

    ``cells`` are numbered in the C order of ``dims``. Slices are also in C order. ``field`` is the
    variable as it is stored, with its decoders: one in all, or one for each band.
    """
    variable, number = field.variable, np.arange(len(cells))
    extra = {dim: size for dim, size in variable.sizes.items() if dim not in dims}
    shape = tuple(variable.sizes[dim] for dim in dims)
    # Each cell poses as a region, whose number is then the cell's column in the result.
    table = CoverageTable(shape, CellRuns(number, cells, number, number), CellRuns.none())
    values = np.empty((*extra.values(), len(cells)))
    with small_gdal_cache():
        for window, window_table in windows_in(table, variable, dims):
            within: Any = (..., *np.unravel_index(window_table.listed.cell, window_table.shape))
            for run in blocks(
                list(extra.values()), max(READ_AT_ONCE // prod(window_table.shape), 1)
            ):
                where = dict(zip((*extra, *dims), run + window, strict=True))
                read = read_values(cut_out(variable, where)).transpose(variable.get_axis_num(where))
                values[run][..., window_table.listed.region] = read[within]
    bands = (
        [values] if field.band is None else np.moveaxis(values, list(extra).index(field.band), 0)
    )
    for band, decoder in zip(bands, field.computed(), strict=True):
        band[...], _, caveat = decoder(band)
        warn_of_caveat(decoder.label, caveat)
    return values.reshape(prod(extra.values()), len(cells))
