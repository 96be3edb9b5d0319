"""Zernike polynomials: the terms of the expansion on every tile.

They are orthonormal on the unit disc, in the sense that each has a mean square of 1. The term of
degree n and order m is R(r) cos(mθ) for m ≥ 0 and R(r) sin(|m|θ) for m < 0, where R has degree n.
Terms are ordered by degree, and within a degree by m = -n, -n + 2, ..., n. So the terms of a lower
degree come first, and the first term is the constant.
"""

from functools import cache
from math import isqrt

import numpy as np

from geocub.support.arrays import Array

# The terms at this many points stay in the processor's cache.
POINTS_AT_ONCE = 1500
# The degree of the expansion that holds the logarithm of a tile's variance.
ERROR_DEGREE = 12


def term_count(degree: int) -> int:
    """How many terms there are up to and including a degree."""
    return (degree + 1) * (degree + 2) // 2


def degree_of(terms: int) -> int:
    """The inverse of `term_count`."""
    return isqrt(2 * terms) - 1


def term_degrees(degree: int) -> Array:
    """The degree of each term, shape (terms,)."""
    return np.repeat(np.arange(degree + 1), np.arange(1, degree + 2))


def _norms(n: int) -> Array:
    """For each order of degree n, the factor that takes R(1) = 1 to a mean square of 1."""
    return np.sqrt((n + 1) * np.where(np.arange(-n, n + 1, 2) == 0, 1.0, 2.0))


@cache
def _recurrence(n: int) -> tuple[Array, Array, Array]:
    """Columns a, b, c with Z(n, m) = (a r² + b) Z(n - 2, m) + c Z(n - 4, m)."""
    if n == 2:
        return np.array([[2 * np.sqrt(3)]]), np.array([[-np.sqrt(3)]]), np.empty((0, 1))
    m = np.arange(2 - n, n - 1, 2)
    scale = 2 * _norms(n)[1:-1] / ((n + m) * (n - m) * (n - 2))
    a = scale * 2 * n * (n - 1) * (n - 2) / _norms(n - 2)
    b = -scale * (n - 1) * (m * m + n * (n - 2)) / _norms(n - 2)
    c = -(scale * n * (n + m - 2) * (n - m - 2) / 2)[1:-1] / _norms(n - 4)
    return a[:, None], b[:, None], c[:, None]


def zernike(xy: Array, degree: int) -> Array:
    """Evaluate all terms at points of the plane, shape (2, points). Returns (terms, points)."""
    x, y = xy
    terms = np.empty((term_count(degree), len(x)), xy.dtype)
    by_degree = [terms[term_count(n - 1) : term_count(n)] for n in range(degree + 1)]
    terms[0] = 1
    radius_squared, cosine, sine = x * x + y * y, terms[0], 0 * x
    for n in range(1, degree + 1):
        # The outermost orders are the real and imaginary parts of (x + iy)ⁿ.
        cosine, sine = x * cosine - y * sine, x * sine + y * cosine
        rows, norm = by_degree[n], (2 * n + 2) ** 0.5
        rows[0], rows[-1] = norm * sine, norm * cosine
        if n >= 2:
            a, b, c = _recurrence(n)
            np.multiply(a * radius_squared + b, by_degree[n - 2], out=rows[1:-1])
            if n >= 4:
                rows[2:-2] += c * by_degree[n - 4]
    return terms


@cache
def disc_rule(degree: int) -> tuple[Array, Array]:
    """A Gauss rule on the unit disc that is exact for the product of any two terms.

    Returns nodes, shape (2, nodes), and positive weights that sum to 1.
    """
    abscissae, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    radii, spokes = np.sqrt((abscissae + 1) / 2), 2 * degree + 1
    angles = 2 * np.pi * np.arange(spokes) / spokes
    nodes = np.array([np.outer(radii, np.cos(angles)), np.outer(radii, np.sin(angles))])
    return nodes.reshape(2, -1), np.repeat(weights / (2 * spokes), spokes)


@cache
def hyperinterpolation_matrix(degree: int) -> Array:
    """The matrix (nodes, terms) that takes values at the nodes of `disc_rule` to coefficients."""
    nodes, weights = disc_rule(degree)
    return (zernike(nodes, degree) * weights).T


@cache
def derivative_matrices(degree: int) -> Array:
    """D with shape (2, terms, terms), such that ``coefficients @ D`` expands ∂/∂x and ∂/∂y."""
    # A complex step gives a polynomial's derivative to rounding.
    nodes, step = disc_rule(degree)[0], 1e-30
    slopes = [zernike(nodes + 1j * step * axis[:, None], degree).imag / step for axis in np.eye(2)]
    return np.array(slopes) @ hyperinterpolation_matrix(degree)


def _chebyshev(xy: Array, degree: int) -> Array:
    """Evaluate T₀ and on to this degree at any array of numbers, along a new first axis."""
    chebyshev, twice = np.empty((degree + 2, *xy.shape)), 2 * xy
    chebyshev[0], chebyshev[1] = 1.0, xy
    for k in range(1, degree):
        np.multiply(twice, chebyshev[k], out=chebyshev[k + 1])
        chebyshev[k + 1] -= chebyshev[k - 1]
    return chebyshev[: degree + 1]


def chebyshev_products(xy: Array, degree: int) -> Array:
    """Evaluate Tᵢ(x) Tⱼ(y) for i + j ≤ degree at points (2, points). Returns (terms, points).

    They span the same polynomials as the Zernike terms, and take a fifth of the time.
    """
    chebyshev = _chebyshev(xy, degree)
    products, start = np.empty((term_count(degree), xy.shape[1])), 0
    for i in range(degree + 1):
        count = degree + 1 - i
        np.multiply(chebyshev[i, 0], chebyshev[:count, 1], out=products[start : start + count])
        start += count
    return products


@cache
def to_chebyshev(degree: int) -> Array:
    """The matrix whose rows expand the Zernike terms in `chebyshev_products`."""
    # Interpolate on the square's grid of Chebyshev points, one axis at a time.
    axis = np.polynomial.chebyshev.chebpts1(degree + 1)
    inverse = np.linalg.inv(np.polynomial.chebyshev.chebvander(axis, degree))
    grid = np.reshape(np.meshgrid(axis, axis, indexing="ij"), (2, -1))
    expanded = inverse @ zernike(grid, degree).reshape(-1, degree + 1, degree + 1) @ inverse.T
    i, j = np.indices((degree + 1, degree + 1))
    return np.ascontiguousarray(expanded[:, i + j <= degree])


@cache
def _to_square(degree: int) -> Array:
    """As `to_chebyshev`, with a column for every pair (i, j) up to the degree."""
    square, size = np.zeros((term_count(degree), degree + 1, degree + 1)), np.arange(degree + 1)
    square[:, size[:, None] + size <= degree] = to_chebyshev(degree)
    return square.reshape(len(square), -1)


def evaluate_each(coefficients: Array, tile: Array, xy: Array) -> Array:
    """Evaluate expansions (tiles, slices, terms) on runs of points (2, runs, length).

    ``tile`` gives that of each run, in rising order. Returns (runs, slices, length). With C the
    matrix of the coefficients of Tᵢ(x) Tⱼ(y), a value is T(x)ᵀ C T(y), which spares the products.
    """
    (slices, terms), is_new = coefficients.shape[1:], np.append(True, tile[1:] != tile[:-1])
    degree = degree_of(terms)
    square = coefficients[tile[is_new]].reshape(-1, terms) @ _to_square(degree)
    square = square.reshape(-1, slices * (degree + 1), degree + 1)[is_new.cumsum() - 1]
    x, y = _chebyshev(xy, degree).transpose(1, 2, 0, 3)
    return np.einsum("rsip,rip->rsp", (square @ y).reshape(len(tile), slices, degree + 1, -1), x)


def evaluate(coefficients: Array, xy: Array, degree: int) -> Array:
    """Evaluate expansions (..., terms) at points (2, points). Returns (..., points)."""
    direct = coefficients @ to_chebyshev(degree)
    values = np.empty((*coefficients.shape[:-1], xy.shape[1]))
    for start in range(0, xy.shape[1], POINTS_AT_ONCE):
        run = slice(start, start + POINTS_AT_ONCE)
        values[..., run] = direct @ chebyshev_products(xy[:, run], degree)
    return values
