"""Checks a compressed rule on ridge polynomials, which share nothing with the basis.

A ridge polynomial is T_n(a·x + b), a Chebyshev polynomial that swings between -1 and 1 across the
region in the direction a. Its size is known, and float64 evaluates it accurately on any region.
"""

import numpy as np

from geocub.support.arrays import Array

# Along, across and normal to the region, then a mixture of those.
DIRECTIONS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0.6, -0.7, 0.3]])
# Values that stay in the cache through the doubling.
VALUES_AT_ONCE = 48_000


def nan_to_inf(error: Array | float) -> Array:
    """Replace NaN by infinity, so that no comparison takes a failed error estimate for small."""
    return np.where(error == error, error, np.inf)


def _chebyshev_pair(y: Array, degree: int) -> tuple[Array, Array]:
    """Evaluate 2 T_(n-1) and 2 T_n at y / 2 by the doubling formulas, for n of at least one."""
    if degree == 1:
        return np.full_like(y, 2.0), y
    low, high = y, y * y - 2
    for bit in bin(degree - 1)[3:]:
        mixed = low * high
        mixed -= y
        square = np.square(high if bit == "1" else low)
        square -= 2
        low, high = (mixed, square) if bit == "1" else (square, mixed)
    return low, high


def ridge_errors(whitened: Array, full: Array, kept: Array, weights: Array, degree: int) -> Array:
    """Compare a stack of rules with their compressions on the ridges of degree n and n - 1.

    The rules have ``whitened`` nodes, shape (regions, 3, nodes), and the weights ``full``. Their
    compressions have ``weights`` at the positions ``kept``, both (regions, kept). Returns each
    region's largest difference over its area.
    """
    area, difference = full.sum(axis=1), -full
    difference[np.arange(len(kept))[:, None], kept] += weights
    errors = np.zeros((2, len(full), len(DIRECTIONS)))
    step = VALUES_AT_ONCE // len(DIRECTIONS)
    height = max(step // full.shape[1], 1)
    for first in range(0, len(full) if degree else 0, height):
        regions = slice(first, first + height)
        ridges = DIRECTIONS @ whitened[regions]
        low, high = ridges.min(axis=2, keepdims=True), ridges.max(axis=2, keepdims=True)
        ridges -= (low + high) / 2
        ridges *= 4 / np.maximum(high - low, 1e-300)
        for start in range(0, full.shape[1], step):
            run = slice(start, start + step)
            for total, values in zip(
                errors, _chebyshev_pair(ridges[..., run], degree), strict=True
            ):
                total[regions] += np.vecdot(values, difference[regions, None, run])
    worst = np.maximum(np.abs(errors).max(axis=(0, 2)) / 2, np.abs(weights.sum(axis=1) - area))
    return nan_to_inf(worst / area)
