"""Carathéodory's theorem as an algorithm: keep a sum of columns with fewer of them.

Both solvers take a matrix of weighted columns and return the columns to keep, at most one for
each row, with positive factors that leave the sum of the columns unchanged.

In cubature a column is one node: its weight times the value there of each term. The sum of the
columns is then the moments, so the nodes that are kept integrate the terms as all the nodes did.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from geocub.support.arrays import Array

# Factors are kept above zero, so that rounding cannot turn the ratio test round.
FLOOR = 1e-18


@cache
def _routines(dtype: np.dtype[Any], names: tuple[str, ...]) -> list[Any]:
    prefix = "s" if dtype == np.float32 else "d"
    return [getattr(blas, prefix + name, None) or getattr(lapack, prefix + name) for name in names]


def routines(array: Array, *names: str) -> list[Any]:
    """Look up BLAS and LAPACK routines by name, for the precision of an array."""
    return _routines(array.dtype, names)


def tableau_of(columns: Array, *, overwrite: bool = False) -> tuple[list[int], list[int], Array]:
    """Split the columns by LU factorisation into independent ones, to keep, and spare ones.

    Also returns the tableau, whose column j writes spare column j in terms of the kept ones.
    """
    rows, count = columns.shape
    factorise, solve = routines(columns, "getrf", "trsm")
    factors, swaps, _ = factorise(columns.T, overwrite_a=overwrite)
    order = list(range(count))
    for row, other in enumerate(swaps.tolist()):
        order[row], order[other] = order[other], order[row]
    tableau = solve(1.0, factors[:rows], factors[rows:], side=1, lower=1, diag=1)
    return order[:rows], order[rows:], tableau.T


def _eliminate(columns: Array) -> tuple[Array, Array]:
    """Remove columns one by one along null vectors, all taken from one LU factorisation.

    Returns the indices of the columns that stay, and positive factors by which they add up to the
    sum of all the ``columns``.
    """
    kept, spare, tableau = tableau_of(columns)
    rows, tableau = len(kept), np.asfortranarray(tableau)
    scale, ratio = np.ones(rows), np.empty(rows)
    last = len(spare) - 1
    for j, column in enumerate(tableau.T):
        row = np.divide(column, scale, ratio).argmin()
        worst = ratio.item(row)
        if worst > -1.0:
            blas.daxpy(column, scale)
            continue
        # A kept column reaches zero first, and the spare one takes its place.
        blas.daxpy(column, scale, rows, -1.0 / worst)
        scale[row], kept[row] = 1.0 + 1.0 / worst, spare[j]
        np.maximum(scale, FLOOR, out=scale)
        if j < last:
            pivot, rest = column.item(row), tableau[:, j + 1 :]
            column[row] = pivot - 1.0
            blas.dger(-1.0 / pivot, column, rest[row].copy(), 1, 1, rest, 1, 1, 1)
    alive = scale > FLOOR
    return np.array(kept)[alive], scale[alive]


def recombine(columns: Array) -> tuple[Array, Array]:
    """Halve the columns round by round (Litterer and Lyons, 2012; Tchernychova, 2015).

    ``columns`` has shape (moments, nodes). Returns the numbers of those kept, and their factors.
    """
    rows, count = columns.shape
    index, scale = np.arange(count), np.ones(count)
    while len(index) > rows:
        groups = min(2 * rows, len(index))
        sums = columns[:, :groups].copy()
        for start in range(groups, len(index), groups):
            layer = columns[:, start : start + groups]
            sums[:, : layer.shape[1]] += layer
        member, factor = survivors(*_eliminate(sums), groups, len(index))
        columns = columns.take(member, axis=1) * factor
        index, scale = index[member], scale[member] * factor
    return index, scale


def lawson_hanson(columns: Array) -> tuple[Array, Array]:
    """Choose columns by non-negative least squares (Lawson and Hanson, 1974).

    ``columns`` has shape (moments, nodes). Returns the indices of those chosen, and positive
    factors by which they add up to the sum of all the columns.
    """
    from scipy.optimize import nnls

    sizes = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    total = columns.sum(axis=1)
    size = np.linalg.norm(total)
    scale = nnls(columns / sizes, total / size, maxiter=100 * columns.shape[1])[0] * size / sizes
    return np.flatnonzero(scale > 0), scale[scale > 0]


def survivors(kept: Array, scale: Array, groups: int, count: int) -> tuple[Array, Array]:
    """Spread a solver's result on groups over their ``count`` members; i is in group i % groups.

    Returns the members of the groups that were ``kept``, and the factor on each.
    """
    factor = np.zeros(groups)
    factor[kept] = scale
    factor = np.resize(factor, count)
    member = np.flatnonzero(factor)
    return member, factor[member]
