"""Reading a pair of coordinates as cell centres, with NaN for those that are missing.

Models write placeholders for cells that have no place. In a 2-D grid one is told from a true centre
by lying far from the neighbouring cells, or by filling a block of them. In a 1-D list it must have
x equal to y, and occur more than `COPIES` times.

Coordinates may have a third dimension, of panels. If its 2-D grids lie on each other instead, they
are steps of a moving grid, and that is refused.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pyproj
import xarray as xr
from scipy.spatial import KDTree

from geocub.geometry.crs import globe_of
from geocub.geometry.sphere import norm
from geocub.grids.cells import MAX_LATITUDE, MAX_LONGITUDE, Cells, evenly_spaced, vectors_of
from geocub.grids.reading.attributes import decoder_for_coordinate
from geocub.grids.reading.scales import scales_of
from geocub.grids.reading.source import CoordinatePair, GridSource
from geocub.support.arrays import Array
from geocub.support.nodata import looks_like_fill

# Slices of a grid are steps, not panels, if this share of their cells lie on another slice's.
MOVING = 0.3
# Centres that are sampled to tell steps from panels.
PROBES = 500
# Halos and folds repeat a true point up to this many times.
COPIES = 4
# A cell this many usual steps from a neighbour is not where the grid would put it.
FAR = 4.0


@dataclass(frozen=True)
class CellCentres:
    """Cells with the names of their coordinates, and the ``scales`` that gave them CRS units."""

    cells: Cells
    pair: CoordinatePair
    scales: Array
    # Points (x, y) that stand in for missing coordinates, in the units of the cells.
    placeholders: tuple[tuple[float, float], ...] = ()


def decoded_coordinate(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """Unpack a coordinate or its bounds to float64, with NaN for its fill values."""
    if variable.dtype.kind not in "fiu":
        raise ValueError(f"The coordinate {name!r} holds {variable.dtype}. Convert it to numbers.")
    values = decoder_for_coordinate(variable)(np.array(variable.values))[0]
    if variable.ndim == 1 and variable.encoding.get("_FillValue") == 0:
        values[np.isnan(values)] = 0  # Zarr 2's default fill has blanked the equator or a meridian.
    values[~(np.abs(values) < 1e12)] = np.nan
    return xr.Variable(variable.dims, values)


def _first_along(variable: xr.Variable, dim: Hashable, gaps: bool) -> xr.Variable | None:
    """Drop a dimension along which a variable only repeats; return None if it varies there.

    With ``gaps``, NaN counts as equal to any value.
    """
    if dim not in variable.dims:
        return variable
    axis, values = variable.get_axis_num(dim), variable.values
    high, low = (np.fmax, np.fmin) if gaps else (np.maximum, np.minimum)
    first = high.reduce(values, axis)
    if not np.array_equal(first, low.reduce(values, axis), equal_nan=gaps):
        return None
    return xr.Variable([other for other in variable.dims if other != dim], first)


def _without_repeats(
    source: GridSource, pair: CoordinatePair, x: xr.Variable, y: xr.Variable
) -> tuple[xr.Variable, xr.Variable]:
    """Drop the dimensions, such as time, along which neither coordinate changes."""
    for dim in dict.fromkeys(x.dims + y.dims):
        sizes = {**x.sizes, **y.sizes}
        timed = source.is_time(dim)
        if len(sizes) == 1 or (len(sizes) == 2 and sizes[dim] == 1 and not timed):
            continue
        a, b = _first_along(x, dim, gaps=True), _first_along(y, dim, gaps=True)
        if a is not None and b is not None and a.ndim and b.ndim:
            x, y = a, b
        elif timed and (len(sizes) > 2 or dim not in source.field.dims):
            raise ValueError(f"The coordinates {pair} change along {dim!r}. Select one step.")
    return x, y


def _as_axes(x: xr.Variable, y: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
    """Reduce the coordinates to two axes if they are separable; else give both the full shape."""
    sizes = {**y.sizes, **x.sizes} if y.ndim > x.ndim else {**x.sizes, **y.sizes}
    if len(sizes) == 2 and x.ndim == y.ndim == 1:
        return x, y
    if len(sizes) == 2 and min(sizes.values()) > 1:
        for rows, columns in tuple(sizes), tuple(sizes)[::-1]:
            a, b = _first_along(x, rows, gaps=False), _first_along(y, columns, gaps=False)
            if a is not None and b is not None and a.ndim == b.ndim == 1:
                return a, b
    return x.set_dims(sizes).copy(), y.set_dims(sizes).copy()


def _mask_fills(x: Array, y: Array, angles: bool) -> None:
    """Set undeclared fill values among angles to NaN, in place, and make x and y share holes."""
    for values, limit in ((x, MAX_LONGITUDE - 100), (y, MAX_LATITUDE)) if angles else ():
        beyond = np.abs(values) > limit
        strays = np.unique(values[beyond])
        if len(strays) <= 3 and all(map(looks_like_fill, strays.tolist())):
            values[beyond] = np.nan
    if x.shape == y.shape and x.ndim > 1:
        x[np.isnan(y)], y[np.isnan(x)] = np.nan, np.nan


def _steps(x: Array, y: Array, axis: int, angles: bool) -> Array:
    """Measure the distance from each cell to the next along an axis.

    The result is one shorter along ``axis``, in the units of y. With ``angles``, x and y are
    degrees, and steps in longitude wrap round and shrink with the cosine of latitude.
    """
    dx, dy = np.abs(np.diff(x, axis=axis)), np.diff(y, axis=axis)
    if angles:
        dx = np.minimum(dx % 360, -dx % 360) * np.cos(np.radians(np.delete(y, 0, axis)))
    return np.hypot(dx, dy)


def _suspects(x: Array, y: Array) -> list[tuple[float, float]]:
    """List the likeliest placeholders: points that successive cells share, (0, 0) and (-1, -1)."""
    x, y = x.ravel(), y.ravel()
    marked = (x == y) & ((x == 0) | (x == -1))
    marked[1:] |= (x[1:] == x[:-1]) & (y[1:] == y[:-1])
    points, counts = np.unique(x[marked] + 1j * y[marked], return_counts=True)
    likeliest = points[np.argsort(-counts)[:COPIES]]
    return [(float(point.real), float(point.imag)) for point in likeliest]


def _out_of_place(x: Array, y: Array, at_point: Array, angles: bool) -> Array:
    """Mark the cells at a suspect point that are not where their neighbours would put them.

    x, y, the mask ``at_point`` of the cells at that point, and the result all have the grid's shape
    (..., rows, columns). ``angles`` says whether x and y are degrees.
    """
    near, far = np.zeros_like(at_point), np.zeros_like(at_point)
    for axis in -2, -1:
        steps = np.moveaxis(_steps(x, y, axis, angles), axis, 0)
        at, close, distant = (np.moveaxis(mask, axis, 0) for mask in (at_point, near, far))
        others = steps[~at[1:] & ~at[:-1] & (steps > 0)]
        limit = FAR * np.quantile(others, 0.9) if len(others) else np.inf
        for side, other in (slice(1, None), slice(-1)), (slice(-1), slice(1, None)):
            close[side] |= at[side] & ~at[other] & (steps <= limit)
            distant[side] |= at[side] & ~at[other] & (steps > limit)
    inner = at_point & ~near & ~far
    if far.any():  # A true cell at that very point keeps its place.
        return at_point & ~(near & ~far) if (near & ~far).sum() == 1 else at_point
    # A row that is one point is a pole. A block that is one point is not.
    return at_point if inner.any() else far


def _placeholders(x: Array, y: Array, angles: bool) -> dict[tuple[float, float], Array]:
    """Find each point that stands in for missing coordinates, with a mask of its cells.

    x and y have the grid's shape. ``angles`` says whether they are degrees.
    """
    masks = {}
    for east, north in _suspects(x, y):
        at_point = (x == east) & (y == north)
        if x.ndim > 1:
            holes = _out_of_place(x, y, at_point, angles)
        else:
            holes = at_point & (east == north and at_point.sum() > COPIES)
        if holes.any():
            masks[east, north] = holes
    return masks


def _panels_first(cells: Cells) -> Cells:
    """Reorder the dimensions, so that the two along which cells are neighbours come last."""
    points = vectors_of(cells.globe, cells.x, cells.y)
    steps = [norm(np.diff(points, axis=axis + 1)) for axis in range(len(cells.dims))]
    usual = [
        np.nanmedian(distances) if np.isfinite(distances).any() else np.inf for distances in steps
    ]
    order = np.argsort(usual)[::-1]
    order = np.append(np.sort(order[:-2]), np.sort(order[-2:]))
    x, y = (np.ascontiguousarray(values.transpose(order)) for values in (cells.x, cells.y))
    return replace(cells, dims=tuple(cells.dims[axis] for axis in order), x=x, y=y)


def _refuse_moving(pair: CoordinatePair, cells: Cells) -> None:
    """Refuse a third dimension whose slices lie on each other: it is a moving grid, not panels."""
    panels = vectors_of(cells.globe, cells.x, cells.y).reshape(3, -1, np.prod(cells.shape[-2:]))
    first, second = (panel[:, np.isfinite(panel[0])].T for panel in panels.swapaxes(0, 1)[:2])
    if min(len(first), len(second)) > 1:
        tree, probes = KDTree(first), evenly_spaced(min(len(first), len(second)), PROBES)
        step = np.median(np.asarray(tree.query(first[probes], 2)[0])[:, 1])
        if np.mean(tree.query(second[probes])[0] < 0.75 * step) > MOVING:
            raise ValueError(
                f"The coordinates {pair} change along {cells.dims[0]!r}, and the slices lie on "
                "each other. Select one step."
            )


def read_centres(source: GridSource, pair: CoordinatePair, crs: pyproj.CRS | None) -> CellCentres:
    """Read the coordinates ``pair`` as centres in a CRS, or in WGS 84 if that is None."""
    sizes = {dim: n for name in pair[::-1] for dim, n in source.variables[name].sizes.items()}
    if 0 in sizes.values():
        raise ValueError(
            f"The grid has no cells: its shape is {tuple(sizes.values())}. A slice must run the "
            "same way as its coordinate, such as lat=slice(60, 30) where latitude falls."
        )
    globe = globe_of(crs)
    x, y = (decoded_coordinate(name, source.variables[name]) for name in pair)
    x, y = _as_axes(*_without_repeats(source, pair, x, y))
    dims = x.dims if x.dims == y.dims else y.dims + x.dims
    _mask_fills(x.data, y.data, globe.crs.is_geographic)
    found = _placeholders(x.data, y.data, globe.crs.is_geographic) if x.dims == y.dims else {}
    for (east, north), holes in found.items():
        x.data[holes] = y.data[holes] = np.nan
        source.assume(f"The {holes.sum():,} cells at ({east:g}, {north:g}) are holes.")
    if np.isnan(x.data).all() or np.isnan(y.data).all():
        raise ValueError(f"The coordinates {pair} hold nothing but missing values. Name others.")
    scales = scales_of(source, pair, (x.data, y.data), globe)
    cells = Cells(dims, x.data * scales[0], y.data * scales[1], globe, has_crs=crs is not None)
    if len(dims) > 2:
        _refuse_moving(pair, cells)
        cells = _panels_first(cells)
    points = tuple((east * scales[0], north * scales[1]) for east, north in found)
    return CellCentres(cells, pair, scales, points)
