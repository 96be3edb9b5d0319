"""Sums of spherical harmonics at scattered points: over the points, or over the harmonics.

P_lm is a trigonometric polynomial of degree l in latitude, so within a narrow band it is
interpolated to rounding error from a few Chebyshev nodes. The Legendre recurrence runs at those
nodes alone. A point then costs O(lmax) in place of O(lmax²), in matrix products. The southern
hemisphere shares the nodes of the northern, as P_lm(-z) = (-1)^(l-m) P_lm(z).
"""

from collections.abc import Iterator
from math import ceil, isqrt

import numpy as np

from geocub.harmonics.legendre import SCALE, climb, real_factors, sectoral
from geocub.support.arrays import Array, batches_by_key

# The phase in radians that the fastest harmonic may turn through in half a band. Wider bands need
# fewer nodes in all, but more for each point: this gives 66.
BAND_PHASE = 28.0
# Degrees. Points on one parallel still get a band whose nodes differ.
NARROWEST_BAND = 1e-6
# Values in the working arrays of the recurrence, and in those of the points: both stay in cache.
LEGENDRE_VALUES, PHASE_VALUES = 20_000, 100_000


def chebyshev_terms(phase: Array | float) -> Array:
    """How many Chebyshev terms give exp(i × phase × t) on [-1, 1] to rounding error.

    Term n is the Bessel function J_n(phase), which is under 1e-16 from this n on.
    """
    return np.ceil(phase + 11 * np.cbrt(phase) + 4).astype(int)


class LatitudeBands:
    """Equal bands of |latitude| that hold some points, and the Chebyshev ``nodes`` of them all."""

    def __init__(self, lat: Array, lmax: int) -> None:
        self._from_equator, self._southern = np.abs(lat), lat < 0
        lowest = self._from_equator.min()
        span = max(self._from_equator.max() - lowest, NARROWEST_BAND)
        phase = lmax * np.radians(span) / 2
        count = max(ceil(phase / BAND_PHASE), 1)
        width, self._size = span / count, int(chebyshev_terms(phase / count))
        band = np.minimum((self._from_equator - lowest) // width, count - 1)
        occupied, self._band = np.unique(band, return_inverse=True)
        angles = np.pi * (np.arange(self._size) + 0.5) / self._size
        self.nodes = (lowest + width * (occupied[:, None] + (1 + np.cos(angles)) / 2)).ravel()
        self._barycentric = np.sin(angles) * (-1.0) ** np.arange(self._size)

    def batches(self, values_per_point: int) -> Iterator[tuple[Array, int, slice, Array]]:
        """Yield the points in batches that each lie in one band and one hemisphere.

        A batch has its points' numbers, 0 for north or 1 for south, its slice of ``nodes``, and
        the matrix (points, nodes of the band) that interpolates from those nodes.
        """
        sizes = np.full(len(self._band), values_per_point + self._size)
        for points in batches_by_key(2 * self._band + self._southern, sizes, PHASE_VALUES):
            first = self._band[points[0]] * self._size
            nodes = slice(first, first + self._size)
            gaps = self._from_equator[points, None] - self.nodes[nodes]
            gaps[gaps == 0] = 1e-100  # A point on a node takes that node's value alone.
            lagrange = self._barycentric / gaps
            lagrange /= lagrange.sum(axis=1, keepdims=True)
            yield points, int(self._southern[points[0]]), nodes, lagrange


def _phases(lon: Array, orders: Array, factors: Array) -> Array:
    """factors × exp(imλ) for consecutive orders, (points, orders), from two short tables."""
    step, angle = isqrt(len(orders)), 1j * np.radians(lon)[:, None]
    coarse, fine = factors[:, None] * np.exp(angle * orders[::step]), np.exp(angle * range(step))
    return (coarse[:, :, None] * fine[:, None]).reshape(len(lon), -1)[:, : len(orders)]


def _legendre_rows(orders: Array, lat: Array, lmax: int) -> Iterator[tuple[slice, int, Array]]:
    """Run the Legendre recurrence upwards in degree, for one block of orders after another.

    Yields a slice of ``orders``, the difference l - m, and SCALE × P_lm with shape (orders in the
    slice, latitudes), in an array that is reused. The factor SCALE prevents underflow.
    """
    start, block = sectoral(lat, orders.max()), max(LEGENDRE_VALUES // len(lat), 1)
    for first in range(0, len(orders), block):
        chosen = orders[first : first + block]
        for rise, values in climb(start[chosen], chosen, lat, lmax):
            yield slice(first, first + len(values)), rise, values


def sum_over_points(lon: Array, lat: Array, weights: Array, orders: Array, lmax: int) -> Array:
    """Sum weights × P_l|m|(lat) exp(imλ) over points in degrees, for each degree and order.

    ``lon``, ``lat`` and the complex ``weights`` have shape (points,). ``orders`` are consecutive,
    and may be negative. Returns complex sums with shape (lmax + 1, orders).
    """
    bands = LatitudeBands(lat, lmax)
    # Axes: hemisphere, node, order, and real or imaginary part.
    at_nodes = np.zeros((2, len(bands.nodes), len(orders), 2))
    for points, hemisphere, nodes, lagrange in bands.batches(len(orders)):
        phases = _phases(lon[points], orders, weights[points]).view(float)
        at_nodes[hemisphere, nodes] += (lagrange.T @ phases).reshape(-1, len(orders), 2)
    north, south = at_nodes.transpose(0, 2, 3, 1)
    by_parity = np.add(north, south, order="C"), np.subtract(north, south, order="C")
    del at_nodes, north, south
    by_rise = np.zeros((lmax + 1, len(orders), 2))
    for rows, rise, values in _legendre_rows(np.abs(orders), bands.nodes, lmax):
        np.vecdot(by_parity[rise % 2][rows], values[:, None], out=by_rise[rise, rows])
    rises = np.arange(lmax + 1)[:, None] - np.abs(orders)
    sums = np.take_along_axis(by_rise.view(complex)[..., 0], np.maximum(rises, 0), axis=0)
    return np.where(rises >= 0, sums / SCALE, 0)


def sum_over_harmonics(coefficients: Array, lon: Array, lat: Array) -> Array:
    """Evaluate fields with coefficients (slices, 2, l, m) at points in degrees, (points,).

    The coefficients are 4π-normalised, with those of cosines and then of sines on the second axis.
    Returns shape (slices, points).
    """
    slices, lmax = len(coefficients), coefficients.shape[-1] - 1
    bands, orders = LatitudeBands(lat, lmax), np.arange(lmax + 1)
    coefficients = (coefficients * real_factors(lmax)).reshape(2 * slices, lmax + 1, lmax + 1)
    # Axes: parity of l - m, order, slice and kind together, and node.
    by_parity = np.zeros((2, lmax + 1, 2 * slices, len(bands.nodes)))
    for rows, rise, values in _legendre_rows(orders, bands.nodes, lmax):
        factors = coefficients[:, orders[rows] + rise, orders[rows]].T
        by_parity[rise % 2, rows] += factors[..., None] * (values / SCALE)[:, None]
    even, odd = by_parity.reshape(2, lmax + 1, slices, 2, -1).transpose(0, 2, 4, 1, 3)
    # Axes: slice, node, order and kind.
    at_nodes = np.add(even, odd, order="C"), np.subtract(even, odd, order="C")
    fields = np.empty((slices, len(lon)))
    for points, hemisphere, nodes, lagrange in bands.batches(lmax + 1):
        phases = _phases(lon[points], orders, np.ones(len(points))).view(float)
        for number, series in enumerate(at_nodes[hemisphere][:, nodes]):
            on_parallels = phases @ series.reshape(len(series), -1).T
            fields[number, points] = np.vecdot(on_parallels, lagrange)
    return fields
