"""Points such as (0, 0) or (-1, -1) that models write for cells that have no place.

In a 2-D grid a placeholder is told from a true centre by lying far from the neighbouring cells, or
by filling a block of them. In a 1-D list it must have x equal to y, and occur more than `COPIES`
times.
"""

import numpy as np

from geocub.support.arrays import Array

# Halos and folds repeat a true point up to this many times.
COPIES = 4
# A cell this many usual steps from a neighbour is not where the grid would put it.
FAR = 4.0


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


def placeholders(x: Array, y: Array, angles: bool) -> dict[tuple[float, float], Array]:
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
