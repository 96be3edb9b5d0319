"""Keeping a tile's fit within the range of the data.

A smooth fit carries a steep trend on into a gap, far beyond any datum. So it is probed at points
spread over the tile. If it passes its limits there, it is changed by the least amount that meets
them, with changes measured by how unlikely the data and the prior make them. That leaves the fit
as it is at the data, and bends it level in the gap. A wild fit would swing back when it is bent,
so it is first made again under the roughest prior, which carries no slope far.
"""

import numpy as np
from scipy.optimize import nnls

from geocub.piecewise.priors import Prior
from geocub.piecewise.regression import TileProblem, inverse_root
from geocub.piecewise.splitting import FEWEST_DATA
from geocub.piecewise.zernike import chebyshev_products, to_chebyshev
from geocub.support.arrays import Array

# A fit may leave the range of the tile's data, and that of all data, by these shares of the range.
TILE_OVERSHOOT, TOTAL_OVERSHOOT = 0.3, 0.08
# A fit that passes its limits by this share of the tile's range is wild.
WILD = 0.1
# The variance of the roughest prior that the terms leave out. It acts on a tile as noise would.
UNRESOLVED = 0.03
# An excess under this share of the data's size is rounding.
ROUNDING = 1e-9


def _limits(problem: TileProblem) -> tuple[Array, Array]:
    """The least and the greatest value that each column's fit may take."""
    low, high = problem.data.values.min(axis=0), problem.data.values.max(axis=0)
    lowest, highest = problem.extremes
    near, far = TILE_OVERSHOOT * (high - low), TOTAL_OVERSHOOT * (highest - lowest)
    return np.maximum(low - near, lowest - far), np.minimum(high + near, highest + far)


def _shortest_step(rates: Array, least: Array) -> Array:
    """The shortest u with rates @ u ≥ least, by Lawson and Hanson's least distance programming."""
    lengths = np.maximum(np.linalg.norm(rates, axis=1), 1e-300)
    distances = least / lengths
    scale = distances.max()
    # A limit that is very far off cannot matter, and would spoil the scaling.
    system = np.vstack([(rates / lengths[:, None]).T, np.maximum(distances / scale, -1e6)])
    target = np.append(np.zeros(rates.shape[1]), 1.0)
    residual = system @ nnls(system, target, maxiter=100 * len(least))[0] - target
    return np.asarray(-scale * residual[:-1] / residual[-1])


def _shortfalls(problem: TileProblem, coefficients: Array, terms: Array) -> Array:
    """How far each probe lies below the floor, and then above the ceiling: (columns, 2 probes)."""
    (floor, ceiling), probed = _limits(problem), coefficients @ to_chebyshev(problem.degree) @ terms
    rounding = ROUNDING * np.maximum(np.abs(floor), np.abs(ceiling))[:, None]
    return np.hstack([floor[:, None] - probed, probed - ceiling[:, None]]) - rounding


def _bent(problem: TileProblem, prior: Prior, smoothing: Array, coefficients: Array) -> Array:
    """Make the change that meets the limits, and that is most probable under this prior.

    Returns a copy of the ``coefficients`` (columns, terms), each of which has its ``smoothing``.
    """
    terms = chebyshev_products(problem.data.probes, problem.degree)
    shortfalls = _shortfalls(problem, coefficients, terms)
    # The prior's modes, less their mean over the data, which no change may move.
    means, modes = prior.direct @ problem.mean_terms, prior.modes.copy()
    modes[:, 0] -= means
    at_probes, at_sites = prior.direct @ terms - means[:, None], prior.direct @ problem.terms
    gram, coefficients = at_sites @ at_sites.T, coefficients.copy()
    for row in np.flatnonzero(shortfalls.max(axis=1) > 0):
        # Each row of this is a change of the amplitudes by one standard deviation.
        changes = inverse_root(gram, smoothing[row])
        rates = (changes @ at_probes).T
        step = _shortest_step(np.vstack([rates, -rates]), shortfalls[row])
        coefficients[row] += step @ changes @ modes
    return coefficients


def is_wild(problem: TileProblem, coefficients: Array) -> Array:
    """Mark the columns whose coefficients (columns, terms) pass their limits by far."""
    terms = chebyshev_products(problem.data.probes, problem.degree)
    excess = _shortfalls(problem, coefficients, terms).max(axis=1)
    return np.asarray(excess > WILD * np.ptp(problem.data.values, axis=0))


def without_overshoot(
    problem: TileProblem, coefficients: Array, prior: Prior, smoothing: Array
) -> Array:
    """Return the coefficients (columns, terms), or a changed copy if any overshoot.

    ``prior`` and ``smoothing`` (columns,) are the most likely ones.
    """
    terms = chebyshev_products(problem.data.probes, problem.degree)
    excess = _shortfalls(problem, coefficients, terms).max(axis=1)
    if not (excess > 0).any():
        return coefficients
    wild, coefficients = is_wild(problem, coefficients), coefficients.copy()
    # The rough fit is blurred. That is no loss in a gap, and a tile with more data can be split.
    wild &= not 0 < problem.data.own_count < FEWEST_DATA
    if wild.any():
        rough = (part := problem.only(wild)).solve(0, least=UNRESOLVED)
        coefficients[wild] = _bent(part, rough.prior, rough.ridge.smoothing, rough.coefficients)
    if (mild := (excess > 0) & ~wild).any():
        coefficients[mild] = _bent(problem.only(mild), prior, smoothing[mild], coefficients[mild])
    return coefficients
