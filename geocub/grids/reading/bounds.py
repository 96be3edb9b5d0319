"""Finding the bounds of cells, and using them only as far as they agree with the centres.

CF gives two edges for each cell along the axes of a separable grid, and otherwise a list of
corners.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from geocub.geometry import sphere
from geocub.grids.cells import FLOAT32_ROUNDING, Cells, vectors_of
from geocub.grids.reading.centres import CellCentres, decoded_coordinate
from geocub.grids.reading.roles import bounds_candidates
from geocub.grids.reading.source import GridSource, is_stored, referenced_names, text_attribute
from geocub.grids.reading.units import unit_of
from geocub.support.arrays import Array

# Bounds may miss their centre, or the next cell, by this share of a cell.
SLACK = 0.02
# If over this share of the cells miss their centres, the bounds as a whole are another grid's.
STALE = 0.2
# A corner this many times further than any neighbouring centre is no corner of the cell.
FAR = 3.0
REMEDY = (
    "Cells end half way between their centres instead. Arithmetic on a Dataset changes bounds "
    'that are data variables: open the file with decode_coords="all", or drop them.'
)


def _from_edges(edges: Array, shape: tuple[int, ...]) -> Array | None:
    """Make bounds from an array with one more value than cells along each horizontal dimension.

    Returns shape (cells, 2) for one axis, or (*shape, 4) with the corners in order round each cell.
    Returns None if ``edges`` does not fit cells of this ``shape``.
    """
    if len(shape) == 1 and edges.shape == (shape[0] + 1,):
        return np.column_stack([edges[:-1], edges[1:]])
    if len(shape) > 1 and edges.shape == (*shape[:-2], shape[-2] + 1, shape[-1] + 1):
        low, high = slice(-1), slice(1, None)
        turn = (low, low), (low, high), (high, high), (high, low)
        return np.stack([edges[..., j, i] for j, i in turn], axis=-1)
    return None


def _values(
    source: GridSource, name: Hashable, dims: tuple[Hashable, ...], cells: Cells
) -> Array | None:
    """Read a variable as bounds with shape (*dims, vertices), or return None if it cannot be."""
    bounds = source.variables[name]
    if bounds.dtype.kind not in "fiu":
        return None
    others = [dim for dim in bounds.dims if dim not in dims]
    if not others or not set(dims) <= set(bounds.dims):
        sizes = dict(zip(cells.dims, cells.shape, strict=True))
        return _from_edges(
            decoded_coordinate(name, bounds).values, tuple(sizes[dim] for dim in dims)
        )
    vertices = [dim for dim in others if dim not in source.field.dims and not source.is_time(dim)]
    vertex = (vertices or others)[-1]
    # Joining files repeats the bounds at every step, and where() spreads them over its mask.
    bounds = bounds.isel({dim: 0 for dim in others if dim != vertex and dim not in cells.dims})
    values = decoded_coordinate(name, bounds).transpose(..., *dims, vertex).values
    values = np.fmax.reduce(values, tuple(range(values.ndim - len(dims) - 1)))
    return values if values.shape[-1] > 1 else None


def _find(source: GridSource, centres: CellCentres, axis: int) -> tuple[str, Array] | None:
    """Find the name and values of the bounds of x (axis 0) or y, in the units of the cells."""
    name, cells = centres.pair[axis], centres.cells
    coordinate = source.variables[name]
    dims = (cells.dims[1 - axis],) if cells.separable else cells.dims
    for key in bounds_candidates(name, coordinate):
        if key in source.variables and (values := _values(source, key, dims, cells)) is not None:
            ours, theirs = (
                unit_of(text_attribute(variable, "units"))
                for variable in (coordinate, source.variables[key])
            )
            change = theirs.size / ours.size if ours and theirs and ours.kind == theirs.kind else 1
            return key, values * centres.scales[axis] * change
    if absent := referenced_names(coordinate, "bounds"):
        source.assume(f"The bounds {absent[0]!r} are not with the grid. A Dataset can carry them.")
    return None


def _halfway(centres: Array, turn: float | None) -> Array:
    """Make bounds (cells, 2) half way to the next centres. ``turn`` is the period, if any."""
    steps = np.diff(centres) if len(centres) > 1 else np.array([np.nan])
    steps = sphere.wrap(steps) if turn == 360 else steps
    before, after = np.append(steps[0], steps), np.append(steps, steps[-1])
    return np.column_stack(
        [centres - before[: len(centres)] / 2, centres + after[: len(centres)] / 2]
    )


def _axis_fault(centres: Array, bounds: Array, turn: float | None) -> str:
    """Say what is wrong with the bounds along one axis: "miss", "overlap", "gaps" or "".

    ``centres`` has shape (cells,) and ``bounds`` (cells, 2). ``turn`` is the period of a longitude,
    such as 360, or None. "miss" means that bounds do not hold their centre or mostly have no width,
    and "" that nothing is wrong.
    """
    known = np.isfinite(centres)
    centres, offsets = centres[known], bounds[known] - centres[known, None]
    if turn:
        whole = np.ptp(offsets, axis=1, keepdims=True) > turn * (1 - SLACK)
        offsets = np.where(whole, offsets, offsets - turn * np.round(offsets / turn))
    low, high = offsets.min(axis=1), offsets.max(axis=1)
    slack = SLACK * (high - low) + 2 * FLOAT32_ROUNDING * np.abs(centres).max()
    if not ((low <= slack) & (high >= -slack)).all() or not np.median(high - low) > 0:
        return "miss"
    order = np.unique(centres, return_index=True)[1]
    steps = np.diff(centres[order])
    excess = (high[order[:-1]] - low[order[1:]] - steps) / slack[order[1:]].clip(min=1e-300)
    if len(steps) and np.median(excess) > 1:
        return "overlap"
    return "gaps" if len(steps) > 1 and (excess < -1).all() else ""


def _along_axes(
    source: GridSource, cells: Cells, candidates: list[tuple[str, Array] | None]
) -> Cells:
    """Attach bounds to separable cells, unless they miss their centres or overlap.

    ``candidates`` has an entry for x and one for y: the name of the bounds and their values (cells,
    2), or None. Missing values are put half way between the centres.
    """
    names = [entry[0] for entry in candidates if entry]
    unit = cells.globe.crs.axis_info[0].unit_conversion_factor
    turns = (round(2 * np.pi / unit) if cells.globe.crs.is_geographic else None, None)
    bounds: list[Array | None] = [None, None]
    faults = set()
    for axis, (centres, entry) in enumerate(zip((cells.x, cells.y), candidates, strict=True)):
        if entry is not None:
            values, lost = entry[1], np.isnan(entry[1]).any(axis=1)
            values[lost] = np.resize(_halfway(centres, turns[axis]).T, values.shape[::-1]).T[lost]
            bounds[axis] = values
            faults.add(_axis_fault(centres, values, turns[axis]))
    if faults & {"miss", "overlap"}:
        cause = "miss their centres" if "miss" in faults else "overlap from cell to cell"
        source.announce(f"The bounds {names} {cause}, and were not used. {REMEDY}")
        return cells
    if "gaps" in faults:
        stored = all(is_stored(source.variables[name]) for name in names)
        (source.assume if stored else source.announce)(
            f"The bounds {names} leave a gap after every cell, and were used. If coarsen() or "
            "interp() made them, drop them."
        )
    return replace(cells, x_bounds=bounds[0], y_bounds=bounds[1])


def _neighbour_reach(centres: Array) -> Array:
    """Measure the distance from each centre of an array to its furthest neighbour.

    ``centres`` are unit vectors (3, ..., rows, columns). Returns chords of the unit sphere, with
    shape (..., rows, columns).
    """
    reach = np.full(centres.shape[1:], np.nan)
    for axis in -2, -1:
        steps = np.moveaxis(sphere.norm(np.diff(centres, axis=axis)), axis, 0)
        for side in slice(1, None), slice(-1):
            view = np.moveaxis(reach, axis, 0)[side]
            np.fmax(view, steps, out=view)
    return reach


def misplaced(centres: Array, corners: Array) -> Array:
    """Mark the cells whose corners (3, ..., vertices) do not surround their centres (3, ...)."""
    middles = sphere.normalised(np.nansum(corners, axis=-1))
    radius = np.fmax.reduce(sphere.norm(corners - middles[..., None]), axis=-1)
    wrong = sphere.norm(centres - middles) > (1 + SLACK) * radius + 4 * FLOAT32_ROUNDING
    if centres.ndim > 2 and min(centres.shape[-2:]) > 1:
        wrong |= radius > FAR * _neighbour_reach(centres)
    return wrong


def _as_corners(
    source: GridSource, centres: CellCentres, names: list[str], x: Array, y: Array
) -> Cells:
    """Attach corners to curvilinear or unstructured cells. Misplaced corners become NaN.

    x and y are the values of the two bounds variables ``names``, with shape (*cells, vertices) and
    in the units of the cells. They may be overwritten.
    """
    cells = centres.cells
    if x.shape[-1] == y.shape[-1] == 2:  # Each cell is a box.
        x, y = x[..., [0, 1, 1, 0]], y[..., [0, 0, 1, 1]]
    if x.shape != y.shape:
        source.announce(f"The bounds {names} have different shapes, and were not used.")
        return cells
    wrong = misplaced(vectors_of(cells.globe, cells.x, cells.y), vectors_of(cells.globe, x, y))
    # A true corner may lie on such a point, but then it lies near its centre.
    blocked = np.zeros_like(wrong)
    for east, north in centres.placeholders:
        blocked |= ((x == east) & (y == north)).any(axis=-1)
    count = int((wrong & ~blocked).sum())
    if count > STALE * np.isfinite(cells.x).sum():
        source.announce(f"The bounds {names} miss their centres, and were not used. {REMEDY}")
        return cells
    if count:
        # The outermost cells of an ocean model are halos, whose bounds are often left unset.
        inner = (wrong & ~blocked)[..., 1:-1, 1:-1] if wrong.ndim > 1 else wrong
        fate = "estimated from the centres" if wrong.ndim > 1 else "left as holes"
        (source.announce if inner.any() else source.assume)(
            f"The bounds {names} of {count:,} cells do not lie round their centres. Those cells "
            f"were {fate}. To estimate every cell, drop the bounds."
        )
    x[wrong] = y[wrong] = np.nan
    return replace(cells, x_bounds=x, y_bounds=y)


def _with_pixel_size(source: GridSource, cells: Cells) -> Cells:
    """Bound an axis of one cell, which has no step to measure, by GDAL's transform.

    xarray carries the transform through ``coarsen`` and ``interp`` unchanged, so it is trusted in
    silence only for data straight from a file whose centres fit it.

    The transform's six terms are the x origin, pixel width, a rotation, the y origin, another
    rotation and pixel height.
    """
    stated = (text_attribute(other, "GeoTransform").split() for other in source.variables.values())
    terms = next((np.array(words, dtype=float) for words in stated if len(words) == 6), None)
    if terms is None or min(cells.shape) > 1:
        return cells
    bounds: list[Array | None] = []
    is_trusted = is_stored(source.field)
    for centres, origin, step in (cells.x, terms[0], terms[1]), (cells.y, terms[3], terms[5]):
        pixels = (centres - origin) / step - 0.5
        if len(centres) == 1 and abs(pixels[0] - round(pixels[0])) > SLACK:
            raise ValueError(
                "The grid has one cell along an axis, and its GeoTransform is that of other cells, "
                "so the cell's size is unknown. Select at least two cells, or call "
                "rio.write_transform() before selecting."
            )
        is_trusted &= np.allclose(np.abs(np.diff(pixels)), 1, atol=SLACK)
        bounds.append(centres[:, None] + [-step / 2, step / 2] if len(centres) == 1 else None)
    (source.assume if is_trusted else source.announce)(
        f"An axis has one cell, whose size comes from the raster's GeoTransform: {abs(terms[1]):g} "
        f"by {abs(terms[5]):g}. If the grid was resampled since, select at least two cells."
    )
    return replace(cells, x_bounds=bounds[0], y_bounds=bounds[1])


def with_bounds(source: GridSource, centres: CellCentres) -> Cells:
    """Return the cells with whatever sound bounds the source has for them."""
    cells, bounds = centres.cells, [_find(source, centres, axis) for axis in range(2)]
    if cells.separable:
        return (
            _along_axes(source, cells, bounds) if any(bounds) else _with_pixel_size(source, cells)
        )
    if bounds[0] is None or bounds[1] is None:
        return cells
    return _as_corners(source, centres, [bounds[0][0], bounds[1][0]], bounds[0][1], bounds[1][1])
