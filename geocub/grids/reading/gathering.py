"""Cells that were picked from a fuller grid, such as its land cells. The others are holes.

The full grid is known from CF's compression by gathering, from the index that ``stack`` leaves, or
from centres that lie in rows and columns. The result's ``footprint`` holds the full grid, and for
each of its cells the ``owner``: that cell's number among those picked, or -1.
"""

from collections.abc import Hashable
from dataclasses import replace
from math import prod

import numpy as np
import xarray as xr

from geocub.grids.cells import FLOAT32_ROUNDING, Cells, GatheredCells
from geocub.grids.reading.source import GridSource, referenced_names
from geocub.support.arrays import Array

# Points are cells of a lattice if this share of them have the next one along each axis.
ADJACENT = 0.4
# A lattice with more cells than this for each point is not worth the memory.
SPARSEST = 2000


def gathered(dims: tuple[Hashable, ...], whole: Cells, places: Array) -> Cells:
    """Pick cells from a fuller grid by their numbers ``places``, of which -1 picks none.

    ``places`` has the shape of the result, whose dimensions are ``dims``, and counts the cells of
    ``whole`` in C order.
    """
    flat = places.ravel()
    owner = np.full(prod(whole.shape) + 1, -1)
    owner[flat[::-1]] = np.arange(len(flat))[::-1]  # Of repeated cells, the first has the place.
    if whole.separable:
        x, y = whole.x[places % len(whole.x)], whole.y[places // len(whole.x)]
    else:
        x, y = whole.x.ravel()[places], whole.y.ravel()[places]
    x, y = np.where(places < 0, np.nan, [x, y])
    return replace(
        whole,
        dims=dims,
        x=x,
        y=y,
        x_bounds=None,
        y_bounds=None,
        footprint=GatheredCells(whole, owner[:-1]),
    )


def _levels(values: Array) -> tuple[Array, Array]:
    """Return the distinct values, to float32 rounding, and the index of each value among them."""
    distinct, level = np.unique(values, return_inverse=True)
    starts = np.diff(distinct, prepend=-np.inf) > FLOAT32_ROUNDING * np.abs(distinct).max()
    return distinct[starts], (np.cumsum(starts) - 1)[level]


def _is_lattice(column: Array, row: Array, width: int) -> bool:
    """Tell whether enough points have neighbours to the right and above to be cells of a grid.

    ``column`` and ``row`` are each point's indices, with shape (points,), in a grid of ``width``
    columns.
    """
    places = np.unique(row * (width + 1) + column)
    return all(np.isin(places + step, places).mean() >= ADJACENT for step in (1, width + 1))


def _repeats_axes(cells: Cells) -> bool:
    """Tell whether two-dimensional coordinates repeat one row and one column, but for holes."""
    return any(
        all(
            np.array_equal(
                np.fmax.reduce(values, axis), np.fmin.reduce(values, axis), equal_nan=True
            )
            for values, axis in ((cells.x, first), (cells.y, 1 - first))
        )
        for first in range(2)
    )


def on_lattice(cells: Cells) -> Cells | None:
    """Recognise listed centres as cells of a rectilinear grid, or return None."""
    if cells.x.ndim > 2 or (cells.x.ndim == 2 and not _repeats_axes(cells)):
        return None
    known = np.isfinite(cells.x + cells.y)
    (x, column), (y, row) = _levels(cells.x[known]), _levels(cells.y[known])
    if len(x) * len(y) > SPARSEST * len(row) or not _is_lattice(column, row, len(x)):
        return None
    places = np.full(cells.shape, -1)
    places[known] = row * len(x) + column
    whole = replace(cells, dims=("row", "column"), x=x, y=y)
    return replace(gathered(cells.dims, whole, places), x=cells.x, y=cells.y)


def stacked_levels(source: GridSource, dim: Hashable) -> tuple[Array, Array] | None:
    """Return the row and column of each cell, if ``stack`` made this dimension from two others."""
    variable = source.variables.get(dim)
    index = variable.to_index() if isinstance(variable, xr.IndexVariable) else None
    if index is None or index.nlevels != 2:
        return None
    row, column = (np.unique(index.get_level_values(k), return_inverse=True)[1] for k in range(2))
    return row, column


def unstacked(cells: Cells, row: Array, column: Array) -> Cells | None:
    """Put stacked centres back on their curvilinear grid, or return None if they form none.

    ``row`` and ``column`` are each cell's indices in that grid, with shape (cells,).
    """
    shape = (int(row.max()) + 1, int(column.max()) + 1)
    if prod(shape) > SPARSEST * len(row) or not _is_lattice(column, row, shape[1]):
        return None
    x, y = np.full((2, *shape), np.nan)
    x[row, column], y[row, column] = cells.x, cells.y
    whole = replace(cells, dims=("row", "column"), x=x, y=y)
    return gathered(cells.dims, whole, row * shape[1] + column)


def compressed_dim(source: GridSource) -> Hashable | None:
    """Find the field's dimension that CF's compression by gathering made, if it has one."""
    lists = (dim for dim in source.field.dims if dim in source.variables)
    return next((dim for dim in lists if referenced_names(source.variables[dim], "compress")), None)


def uncompressed(source: GridSource, dim: Hashable) -> GridSource | None:
    """Make a blank field on the dimensions that were compressed; None if any is missing."""
    sizes = {d: n for variable in source.variables.values() for d, n in variable.sizes.items()}
    dims = referenced_names(source.variables[dim], "compress")
    if not set(dims) <= set(sizes):
        return None
    blank = np.broadcast_to(0.0, [sizes[name] for name in dims])
    return replace(
        source, field=xr.Variable(dims, blank, source.field.attrs, source.field.encoding)
    )


def compressed(source: GridSource, dim: Hashable, full: xr.Variable, whole: Cells) -> Cells:
    """Pick the cells that CF's list variable ``dim`` names from the grid of the field ``full``."""
    numbers = source.variables[dim].values
    if set(full.dims) != set(whole.dims):
        raise ValueError(
            f"The list {dim!r} gathers cells from {full.dims}, and only {whole.dims} are "
            "horizontal. Put the values back on their full grid first."
        )
    if numbers.min(initial=0) < 0 or numbers.max(initial=0) >= full.size:
        raise ValueError(
            f"The list {dim!r} counts beyond the {full.size:,} cells of {full.dims}. Pass the "
            "Dataset with those axes whole; CF counts from zero."
        )
    index = dict(zip(full.dims, np.unravel_index(numbers.astype(int), full.shape), strict=True))
    return gathered(
        (dim,), whole, np.ravel_multi_index([index[d] for d in whole.dims], whole.shape)
    )
