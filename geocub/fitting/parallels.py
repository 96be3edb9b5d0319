"""A polynomial's values along the rows of a grid, from a few evaluations in each.

On a parallel, a polynomial p of degree n in x, y and z is a trigonometric one in the longitude.
With t the tangent of half the longitude, (1 + t²)ⁿ p is a polynomial of degree 2n in t. So its
values at 2n + 1 Chebyshev points give all the others, exactly but for rounding.
"""

import numpy as np
from numpy.polynomial import chebyshev

from geocub.fitting.model import Polynomial
from geocub.geometry import sphere
from geocub.support.arrays import Array, expand

# The most points in a stretch, and the stretches that are worked on at once and stay in the cache.
LENGTH, AT_ONCE = 256, 32


def _stretches(east: Array, lat: Array, degree: int) -> Array:
    """Find successive points that lie along a parallel. ``east`` is their longitude in degrees.

    Returns their numbers, shape (stretches, `LENGTH`); a short stretch repeats its last. Rounding
    is not magnified: a stretch has no gap, in which p may be huge, and its (1 + t²)ⁿ is under 2.
    """
    starts = np.flatnonzero(np.diff(lat, prepend=np.nan))
    ends = np.append(starts[1:], len(lat))
    run, place = expand(-((starts - ends) // LENGTH))
    first = starts[run] + LENGTH * place
    counts = np.minimum(ends[run] - first, LENGTH)
    first, counts = (column[counts > 4 * degree + 2] for column in (first, counts))
    numbers = first[:, None] + np.minimum(np.arange(LENGTH), counts[:, None] - 1)
    span, gap = np.ptp(east[numbers], axis=1), np.abs(np.diff(east[numbers])).max(axis=1)
    narrow = np.cos(np.radians(span) / 4) ** (2 * max(degree, 1)) > 0.5
    return numbers[narrow & (gap * counts < 2 * span)]


def values_by_parallels(polynomial: Polynomial, lon: Array, lat: Array) -> Array:
    """Do what ``polynomial(lon, lat)`` does, faster where the points come row by row."""
    if len(lon) < LENGTH:
        return polynomial(lon, lat)
    (lon0, lat0), degree = polynomial.origin, polynomial.terms.degree
    east, nodes = sphere.wrap(lon, lon0) - lon0, chebyshev.chebpts1(2 * degree + 1)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, 2 * degree)).T
    values, rest = np.empty((len(polynomial.coefficients), len(lon))), np.ones(len(lon), dtype=bool)
    stretches = _stretches(east, lat, degree)
    for start in range(0, len(stretches), AT_ONCE):
        numbers = stretches[start : start + AT_ONCE]
        along, parallel = east[numbers], lat[numbers[:, :1]]
        middle = (along.min(axis=1, keepdims=True) + along.max(axis=1, keepdims=True)) / 2
        t = np.tan((along - middle) * (sphere.RADIAN / 2))
        reach = np.abs(t).max(axis=1, keepdims=True)
        offsets = middle + 2 * np.degrees(np.arctan(reach * nodes))
        local = sphere.offsets_to_local(offsets, parallel - lat0, lat0, sphere.cos_lat(parallel))
        known = polynomial.terms.combine(polynomial.coefficients, local.reshape(3, -1))
        known = known.reshape(-1, *offsets.shape) * (1 + (reach * nodes) ** 2) ** degree
        series = (known @ to_series).swapaxes(0, 1)
        scaled = series @ chebyshev.chebvander(t / reach, 2 * degree).mT
        values[:, numbers], rest[numbers] = scaled.swapaxes(0, 1) / (1 + t * t) ** degree, False
    values[:, rest] = polynomial(lon[rest], lat[rest])
    return values
