"""The check on a compressed rule: ridge polynomials, which share nothing with the basis."""

import numpy as np

from geocub.arrays import Array
from geocub.cubature.rule import Rule

# Along, across and normal to the region, then a mixture of those.
DIRECTIONS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0.6, -0.7, 0.3]])


def _chebyshev_pair(x: Array, degree: int) -> tuple[Array, Array]:
    """T_(n-1) and T_n by doubling, for n of at least one."""
    low, high = np.ones_like(x), x
    for bit in bin(degree - 1)[2:] if degree > 1 else "":
        mixed = low * high
        mixed *= 2
        mixed -= x
        square = np.square(high if bit == "1" else low)
        square *= 2
        square -= 1
        low, high = (mixed, square) if bit == "1" else (square, mixed)
    return low, high


def ridge_error(white: Array, full: Rule, kept: Array, weights: Array, degree: int) -> float:
    """The largest error, over the area, of T_n and T_(n-1) swinging across the nodes.

    ``white`` holds the whitened nodes of ``full``; the compressed rule has ``weights`` at ``kept``.
    """
    area = full.weights.sum()
    errors = [weights.sum() - area]
    difference = -full.weights
    difference[kept] += weights
    for x in DIRECTIONS @ white if degree else ():
        low, high = x.min(), x.max()
        x -= (low + high) / 2
        x *= 2 / max(high - low, 1e-300)
        errors += [values @ difference for values in _chebyshev_pair(x, degree)]
    return float(np.nan_to_num(np.abs(errors).max() / area, nan=np.inf))
