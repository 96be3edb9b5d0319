"""Whether a tile's data hold detail that its terms cannot, so that it should be split in four.

There are two signs of that. The finest mode that the tile resolves may still stand out from the
noise, so that finer ones would too. Or the residuals of neighbouring data may be alike.
Each test gives a verdict for each column, and a tile is split if any of its slices asks for it.
"""

import numpy as np
from scipy.spatial import KDTree, distance

from geocub.piecewise.regression import TileProblem
from geocub.support.arrays import Array

# A tile is split if its finest mode has this ratio of signal to noise.
UNRESOLVED_SIGNAL = 0.2
# It is also split if the residuals of nearest neighbours correlate by this many times 1/√data,
# which chance seldom gives, or by the second figure.
CORRELATED, CLEARLY_CORRELATED = 3.0, 0.25
# The density of sites is measured out to this neighbour: far enough that a lone track is sparse.
NEIGHBOURS = 20
# Data whose positions have a standard deviation under this share of the radius need a smaller tile.
HUDDLED = 0.12
# Otherwise a tile needs this many data to be split, and its disc is widened to hold as many.
FEWEST_DATA = 16
# A tile is split if keeping its fit within bounds multiplies the squared misfit by more than this.
SPOILT = 1.5
# Residuals under these shares of the data's range, or of their size, are too small to split for.
NEGLIGIBLE, ROUNDING = 1e-7, 1e-13


def _local_density(problem: TileProblem) -> float:
    """How many sites the disc would hold, were it filled as closely as where the sites are."""
    if len(problem.sites) <= NEIGHBOURS:
        return 0.0
    squares = distance.cdist(problem.site_xy[::4], problem.site_xy, "sqeuclidean")
    return float(NEIGHBOURS / np.partition(squares, NEIGHBOURS)[:, NEIGHBOURS].mean())


def has_finer_detail(problem: TileProblem, coefficients: Array, finest_signal: Array) -> Array:
    """Mark the columns whose data hold detail that these ``coefficients`` cannot.

    ``finest_signal`` (columns,) is the variance of the finest resolved mode over that of the noise.
    """
    count, sites = len(problem.data.weights), len(problem.sites)
    finer = np.zeros(problem.columns, bool)
    if problem.data.own_count >= 2 and problem.data.xy.std(axis=1).max() < HUDDLED:
        return ~finer
    if problem.data.own_count < FEWEST_DATA:
        return finer
    density: float = sites
    if problem.data.is_whole:  # A stencil is a little larger than its tile.
        density = min(sites, problem.data.own_count)
    elif sites <= problem.options.sparse_count:
        density = _local_density(problem)
    dense = density > problem.options.sparse_count
    if not (dense or count > problem.options.track_count):
        return finer
    residuals = problem.residuals(coefficients) * np.sqrt(problem.data.weights)[:, None]
    negligible = [NEGLIGIBLE, ROUNDING] @ np.abs([np.ptp(problem.extremes, 0), problem.extremes[0]])
    misfit = (residuals * residuals).sum(axis=0) > problem.data.weights.sum() * negligible**2
    finer = misfit & dense & (density * finest_signal > UNRESOLVED_SIGNAL)
    if (undecided := misfit & ~finer).any():
        finer[undecided] = _are_correlated(residuals[:, undecided], problem.data.xy.T)
    return finer


def is_spoilt(problem: TileProblem, free: Array, bounded: Array) -> Array:
    """Mark the columns for which checking the overshoot has cost much, if the tile can be split.

    ``free`` and ``bounded`` are the coefficients (columns, terms) before and after.
    """
    before, after = (problem.data.weights @ problem.residuals(c) ** 2 for c in (free, bounded))
    return (after > SPOILT * before) & (problem.data.own_count >= FEWEST_DATA)


def _are_correlated(residuals: Array, points: Array) -> Array:
    """Mark the columns in which the residuals (data, columns) of nearest neighbours are alike."""
    nearest = np.asarray(KDTree(points, balanced_tree=False).query(points, [2])[1])[:, 0]
    correlation = (residuals * residuals[nearest]).sum(axis=0) / (residuals**2).sum(axis=0)
    return correlation > min(CORRELATED / np.sqrt(len(points)), CLEARLY_CORRELATED)
