"""The Arnoldi basis in multiple precision, for regions where float64 drifts.

Each block is made by multiplying the block before by the whitened coordinates and applying a
matrix, the *step*.

Whatever its coefficients, the recurrence defines true polynomials. Only the rounding in its
evaluation is not polynomial, and on a thin spit or a far islet that error grows at every step. So
the coefficients stay short, and the values are carried in fixed point with many digits. A number is
sum(limb[i] / RADIX**i), with integer *limbs* that are small enough for BLAS to multiply and add
exactly (the idea of Ozaki, Ogita, Oishi and Rump, 2012). Arrays have the limbs on a first axis.
"""

from dataclasses import dataclass, replace
from math import isqrt

import numpy as np

from geocub.cubature.basis import Basis, next_step, stratified, term_count, workspace_rows
from geocub.cubature.coordinates import Whitening
from geocub.cubature.rule import Rule
from geocub.support.arrays import Array

# Products of two limbs then add up exactly in float64 over thousands of terms.
BITS = 20
RADIX = float(2**BITS)
# Binary places beyond the limbs while coordinates are whitened, which can magnify them by 1e30.
GUARD_BITS = 110
# The sample for a basis has this many nodes for each term.
SAMPLE_PER_TERM = 6
# Terms that are 30 times larger at a node than any in the sample could be would cost a digit there.
MOST_LEVERAGE = 1000
MOST_REBUILDS = 3


def carry_limbs(sums: Array) -> Array:
    """Bring every limb but the first under half the radix, in place."""
    for place in range(len(sums) - 1, 0, -1):
        carry = np.rint(sums[place] * (1 / RADIX))
        sums[place - 1] += carry
        carry *= RADIX
        sums[place] -= carry
    return sums


def round_limbs(limbs: Array) -> Array:
    """Add up the limbs, which lie along the first axis, to the nearest float64."""
    return np.tensordot(RADIX ** -np.arange(min(len(limbs), 5)), limbs[:5], axes=1)


def _coordinates(whitening: Whitening, nodes: Array, limbs: int) -> Array:
    """Put the nodes exactly on the sphere and whiten them. Returns shape (limbs, 3, nodes)."""
    bits = BITS * (limbs - 1) + GUARD_BITS

    def integers(values: Array) -> Array:
        return np.asarray(np.frompyfunc(int, 1, 1)(np.ldexp(values, bits)))

    points = integers(nodes)
    points = (points << bits) // np.frompyfunc(isqrt, 1, 1)((points * points).sum(axis=0))
    points[2] = (1 << bits) - points[2]
    whitened = integers(whitening.matrix) @ (points - integers(whitening.centre)[:, None])
    whitened >>= bits + GUARD_BITS
    digits = np.empty((limbs, *nodes.shape))
    for place in range(limbs - 1, 0, -1):
        digits[place] = whitened & (2**BITS - 1)
        whitened >>= BITS
    digits[0] = whitened
    return carry_limbs(digits)


def multiply_limbs(values: Array, whitened: Array, degree: int) -> int:
    """Write the products of the terms of one ``degree`` with each coordinate, in place.

    ``values`` (limbs, rows, points) holds a term in each row, and ``whitened`` (limbs, 3, points)
    the coordinates. The products go in the rows just after those terms. Returns the index one past
    the last row written.
    """
    start, stop = degree * degree, (degree + 1) ** 2
    end = stop + 3 * (stop - start)
    block = values[:, start:stop]
    for place in range(len(values)):
        products = np.einsum("lcp,lrp->crp", whitened[place::-1], block[: place + 1])
        values[place, stop:end] = products.reshape(end - stop, -1)
    carry_limbs(values[:, stop:end])
    return end


def combine_limbs(step: Array, rows: Array) -> Array:
    """Compute ``step @ rows`` exactly, for a step whose entries are multiples of 1 / RADIX."""
    digits: list[Array] = []
    rest = step * RADIX
    while len(digits) < 2 or rest.any():
        higher = np.rint(rest / RADIX)
        digits.append(rest - higher * RADIX)
        rest = higher
    whole = len(digits) - 2  # places above the units
    sums = np.zeros((len(rows) + whole + 1, len(step), rows.shape[2]))
    for place, digit in enumerate(reversed(digits)):
        sums[place : place + len(rows)] += digit @ rows
    carry_limbs(sums)
    for place in range(whole):
        sums[place + 1] += RADIX * sums[place]
    return sums[whole:-1]


def _start(degree: int, whitened: Array) -> Array:
    values = np.zeros((len(whitened), workspace_rows(degree), whitened.shape[-1]))
    values[0, 0] = 1.0
    return values


@dataclass(frozen=True)
class MultiprecisionBasis(Basis):
    """A `Basis` whose values carry 20 (limbs - 1) binary places until they are returned."""

    limbs: int

    @property
    def chunk(self) -> int:
        return 128

    def coordinates(self, nodes: Array) -> Array:
        return _coordinates(self.whitening, nodes, self.limbs)

    def scaled(self, coordinates: Array, scale: Array | float) -> Array:
        values = _start(self.degree, coordinates)
        for k, step in enumerate(self.steps):
            end = multiply_limbs(values, coordinates, k)
            values[:, term_count(k) : term_count(k + 1)] = combine_limbs(step, values[:, :end])
        return round_limbs(values[:, : term_count(self.degree)]) * scale

    def redrawn(self, nodes: Array) -> Array:
        # One more limb shows any drift, and the factor redraws the final rounding to float64.
        return replace(self, limbs=self.limbs + 1)(nodes) * 0.7 / 0.7


def multiprecision_arnoldi(sample: Rule, degree: int, limbs: int) -> MultiprecisionBasis:
    """Build a basis by block Arnoldi, from values that are right to the last bit of float64.

    It is nearly orthonormal on the weighted points ``sample``, and carries ``limbs`` digits in
    every value.
    """
    whitening = Whitening.of(sample.nodes)
    whitened = _coordinates(whitening, sample.nodes, limbs)
    values, scale = _start(degree, whitened), np.sqrt(sample.weights / sample.weights.sum())
    rounded = np.empty(values.shape[1:])
    steps = []
    for k in range(degree):
        stop, end = term_count(k), multiply_limbs(values, whitened, k)
        rounded[k * k : end] = scale * round_limbs(values[:, k * k : end])
        step, _ = next_step(rounded[:stop], rounded[stop:end], 2 * k + 3, 3)
        steps.append(np.rint(step * RADIX) / RADIX)
        values[:, stop : term_count(k + 1)] = combine_limbs(steps[-1], values[:, :end])
    return MultiprecisionBasis(whitening, tuple(steps), limbs)


def covering_basis(nodes: Array, degree: int, limbs: int) -> tuple[MultiprecisionBasis, Array]:
    """Build a basis that is of moderate size at all these nodes, shape (3, nodes).

    It is orthonormal on a sample of them with equal weights. Where it turns out large, as on an
    islet that the sample missed, nodes are added and it is built again. Also returns its values at
    the nodes, shape (terms, nodes).
    """
    terms, count = term_count(degree), nodes.shape[1]
    chosen = stratified(np.ones((1, count)), SAMPLE_PER_TERM * terms + 32)[0]
    for _ in range(MOST_REBUILDS + 1):
        basis = multiprecision_arnoldi(Rule(nodes[:, chosen], np.ones(len(chosen))), degree, limbs)
        values = basis(nodes)
        # This is at most one at a node of the sample.
        leverage = np.einsum("ij,ij->j", values, values) / len(chosen)
        missed = np.flatnonzero(leverage > MOST_LEVERAGE)
        if not len(missed):
            break
        chosen = np.union1d(chosen, missed[:: 1 + len(missed) // (2 * terms)])
    return basis, values
