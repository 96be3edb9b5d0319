"""Whether two grids have the same cells in the same order."""

import numpy as np

from geocub.arrays import Array
from geocub.geometry import sphere
from geocub.grids.axes import Axes
from geocub.grids.intervals import FLOAT32

# Degrees (10 m). Two spellings of one CRS put a cell within this of each other.
SAME_PLACE = 1e-4


def _same(ours: Array | None, theirs: Array | None) -> bool:
    if ours is None or theirs is None:  # A DataArray cannot carry the bounds of its Dataset.
        return True
    if ours.shape != theirs.shape:
        return False
    tolerance = FLOAT32 * np.abs(ours[np.abs(ours) < 1e9]).max(initial=0)
    return bool(np.allclose(ours, theirs, rtol=0, atol=tolerance, equal_nan=True))


def difference(ours: Axes, theirs: Axes) -> str:
    """How two grids differ, beyond float32 rounding and the order of their dimensions."""
    if not theirs.separable and len(ours.dims) == 2 and theirs.dims == ours.dims[::-1]:
        theirs = Axes(ours.dims, theirs.x.T, theirs.y.T, None, None, theirs.globe)
    if ours.shape != theirs.shape or ours.separable != theirs.separable:
        return f"the shape is {theirs.shape} and not {ours.shape}"
    if not (_same(ours.x, theirs.x) and _same(ours.y, theirs.y)):
        return "the coordinates have other values, or another order"
    if not (_same(ours.x_bounds, theirs.x_bounds) and _same(ours.y_bounds, theirs.y_bounds)):
        return "the cells have other bounds"
    probes = np.linspace(0, np.prod(ours.shape) - 1, 11).astype(int)
    here, there = (
        ours.centres(probes),
        Axes(ours.dims, ours.x, ours.y, None, None, theirs.globe).centres(probes),
    )
    known = np.isfinite(here + there).all(axis=1)
    if np.abs(sphere.wrap(here[known] - there[known])).max(initial=0) > SAME_PLACE:
        return "the CRS or grid mapping differs"
    return ""
