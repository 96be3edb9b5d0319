"""The slopes of a fitted polynomial, from the derivative of its basis.

The basis comes from a recurrence: each block of terms is a fixed combination of earlier terms b
and of their products w·b with three coordinates w. Its rate of change along a tangent of the
sphere follows from the same recurrence and the product rule, (w·b)′ = w·b′ + w′·b. No step is
taken, so a slope on the coast is as accurate as one inland.

Where float64 would drift, the recurrence runs in multiple precision.
"""

import numpy as np

from geocub.cubature.basis import Basis, term_count, workspace_rows
from geocub.cubature.multiprecision import (
    BITS,
    GUARD_BITS,
    MultiprecisionBasis,
    carry_limbs,
    combine_limbs,
    multiply_limbs,
    round_limbs,
)
from geocub.fitting.model import Polynomial
from geocub.geometry import sphere
from geocub.support.arrays import Array, LonLat, Vectors

# In multiple precision a rate starts this many limbs below the units, so that it can grow by 2⁴⁰
# (a high degree on a small islet) and its products are still exact.
HEADROOM_LIMBS = 2


def _rates(basis: Basis, nodes: Vectors, tangents: Array) -> Array:
    """The terms' rates of change along tangents (2, 3, points), with shape (2, terms, points)."""
    coordinates, count = basis.coordinates(nodes), nodes.shape[1]
    # The third coordinate is 1 - up. Near the origin its rate is tiny, and the condition that a
    # tangent is perpendicular to its point gives that rate without cancellation.
    sinking = (nodes[:2] * tangents[:, :2]).sum(axis=1) / np.maximum(nodes[2], 0.5)
    sinking = np.where(nodes[2] > 0.5, sinking, -tangents[:, 2])
    speeds = basis.whitening.matrix @ np.concatenate([tangents[:, :2], sinking[:, None]], axis=1)
    # The terms come first, and then their rates along each tangent.
    rows = np.zeros((3, workspace_rows(basis.degree), count))
    rows[0, 0] = 1.0
    for degree, step in enumerate(basis.steps):
        start, stop = degree * degree, term_count(degree)
        products = coordinates[:, None] * rows[:, None, start:stop]
        products[1:] += speeds[:, :, None] * rows[0, start:stop]
        end = stop + 3 * (stop - start)
        rows[:, stop:end] = products.reshape(3, -1, count)
        rows[:, stop : term_count(degree + 1)] = step @ rows[:, end - step.shape[1] : end]
    return rows[1:, : term_count(basis.degree)]


def _exact_speeds(
    basis: MultiprecisionBasis, nodes: Vectors, tangent: Vectors
) -> tuple[Array, int]:
    """The coordinates' rates of change as limbs (limbs, 3, points), and their scale in bits.

    The tangent is first made perpendicular to its point to the last limb, since the recurrence
    magnifies any motion off the sphere.

    ``nodes`` and ``tangent`` have shape (3, points). The true rates are the numbers that the limbs
    hold, times 2 to the power of the scale.
    """
    bits = BITS * (basis.limbs - 1) + GUARD_BITS
    points, along, matrix = (
        np.asarray(np.frompyfunc(int, 1, 1)(np.ldexp(values, bits)))
        for values in (nodes, tangent, basis.whitening.matrix)
    )
    along -= points * (points * along).sum(axis=0) // (points * points).sum(axis=0)
    along[2] = -along[2]
    speeds = matrix @ along
    shrink = int(np.abs(speeds).max()).bit_length() - 2 * bits + BITS * HEADROOM_LIMBS
    speeds >>= bits + GUARD_BITS + shrink
    limbs = np.empty((basis.limbs, *nodes.shape))
    for place in range(basis.limbs - 1, 0, -1):
        limbs[place] = speeds & (2**BITS - 1)
        speeds >>= BITS
    limbs[0] = speeds
    return carry_limbs(limbs), shrink


def _multiprecision_rates(basis: MultiprecisionBasis, nodes: Vectors, tangents: Array) -> Array:
    """Find the terms' rates of change in multiple precision, where float64 would drift.

    ``nodes`` (3, points) are unit vectors, and ``tangents`` (2, 3, points) two directions at each.
    Returns float64 of shape (2, terms, points).
    """
    # One more limb than the headroom makes up for the largest speed setting the scale of all.
    basis = MultiprecisionBasis(basis.whitening, basis.steps, basis.limbs + HEADROOM_LIMBS + 1)
    nodes = np.tile(nodes, 2)
    coordinates = basis.coordinates(nodes)
    speeds, shrink = _exact_speeds(basis, nodes, np.hstack(list(tangents)))
    terms, rates = np.zeros((2, basis.limbs, workspace_rows(basis.degree), nodes.shape[1]))
    terms[0, 0] = 1.0
    for degree, step in enumerate(basis.steps):
        stop, end = term_count(degree), multiply_limbs(rates, coordinates, degree)
        multiply_limbs(terms, speeds, degree)
        rates[:, stop:end] = carry_limbs(rates[:, stop:end] + terms[:, stop:end])
        multiply_limbs(terms, coordinates, degree)
        for rows in terms, rates:
            rows[:, stop : term_count(degree + 1)] = combine_limbs(step, rows[:, :end])
    rates = rates[:, : term_count(basis.degree)]
    rounded = round_limbs(rates[:HEADROOM_LIMBS])
    rounded += np.ldexp(round_limbs(rates[HEADROOM_LIMBS:]), -BITS * HEADROOM_LIMBS)
    return np.array(np.hsplit(np.ldexp(rounded, shrink), 2))


def polynomial_slopes(polynomial: Polynomial, lonlat: LonLat) -> Array:
    """Differentiate a feature's polynomial at points in degrees, with shape (points, 2).

    Returns the eastward and northward slopes per radian of arc, with shape (2, slices, points).
    """
    basis, axes = polynomial.terms.basis, sphere.frame_axes(polynomial.origin)
    coefficients = polynomial.coefficients @ polynomial.terms.triangle
    slopes = np.empty((2, len(coefficients), len(lonlat)))
    for start in range(0, len(lonlat), basis.chunk):
        run = slice(start, start + basis.chunk)
        nodes = sphere.to_local(lonlat[run, 0], lonlat[run, 1], polynomial.origin)
        tangents = axes @ sphere.frame_axes(lonlat[run])[:2]
        if isinstance(basis, MultiprecisionBasis):
            slopes[..., run] = coefficients @ _multiprecision_rates(basis, nodes, tangents)
        else:
            slopes[..., run] = coefficients @ _rates(basis, nodes, tangents)
    return slopes
