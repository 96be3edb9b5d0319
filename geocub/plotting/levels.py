"""The levels of contours and of filled bands: as given, or round numbers within a range."""

from numbers import Integral
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from geocub.support.arrays import Array

# A colour map has 256 colours, and more lines than this are a smear.
MAX_LEVELS = 250
# A field whose range is under this share of its size is constant but for rounding.
CONSTANT = 1e-10


def checked_levels(levels: Any, option: str = "levels") -> int | Array:
    """Check an option that is a count or a list of levels. A list comes back in ascending order."""
    how = f"Give a count from 1 to {MAX_LEVELS}, such as 10, or as many numbers, such as [0, 2.5]."
    if isinstance(levels, Integral) and not isinstance(levels, bool):
        if not 1 <= int(levels) <= MAX_LEVELS:
            raise ValueError(f"{option}={levels} is no count of levels. {how}")
        return int(levels)
    values = np.asarray(levels)
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise TypeError(f"{option}={levels!r} is neither a count nor a list of numbers. {how}")
    if not 1 <= len(values) <= MAX_LEVELS or not np.isfinite(values).all():
        raise ValueError(f"{option} has {len(values)} entries, or some that are not finite. {how}")
    return np.unique(values.astype(float))


def is_constant(low: float, high: float) -> bool:
    """Whether a range of values is empty, or no wider than rounding."""
    return not high - low > CONSTANT * max(abs(low), abs(high))


def round_levels(count: int, low: float, high: float) -> Array:
    """Choose evenly spaced round numbers that enclose a range in about ``count`` bands."""
    levels = MaxNLocator(count + 1, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    decimals = 2 - int(np.floor(np.log10(levels[1] - levels[0])))
    return np.round(levels, decimals) + 0.0


def levels_within(levels: int | Array, low: float, high: float) -> Array:
    """Return a list of levels as it is, and for a count the round levels inside a range."""
    if not isinstance(levels, int):
        return levels
    if is_constant(low, high):
        return np.empty(0)
    chosen = round_levels(levels, low, high)
    return chosen[
        (chosen > low + CONSTANT * (high - low)) & (chosen < high - CONSTANT * (high - low))
    ]


def level_text(level: float) -> str:
    """Write a level with the digits that it needs, and a true minus sign."""
    return f"{level:.10g}".replace("-", "−")
