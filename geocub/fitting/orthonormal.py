"""A polynomial basis, graded by degree, that is orthonormal on a region.

Block Arnoldi on a sample of the region gives terms that are nearly orthonormal. Their Gram matrix G
= L Lᵀ comes from a rule of twice the degree, and L⁻¹ times the terms is the basis.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, solve_triangular

from geocub.cubature.basis import Basis, arnoldi, perturbed, spread_sample, term_count
from geocub.cubature.compression import reduce_by_pieces
from geocub.cubature.multiprecision import multiprecision_arnoldi
from geocub.cubature.rule import Rule
from geocub.cubature.weighting import WeightedBase
from geocub.support.arrays import Array

# Nodes of the sample for each term.
SAMPLE_PER_TERM = 6
# Rounding may move the terms, which have mean square one, by this much before multiple precision
# takes over. The highest terms drift most, and a smooth function has least of them.
MOST_DRIFT = 1e-7
# A term with a larger mean square on the region than this was built on a sample that missed an
# islet. Making it orthonormal afterwards would cost that factor in accuracy.
MOST_MEAN_SQUARE = 1e4
# The error that compression by pieces may add to a Gram matrix, whose diagonal is one.
GRAM_TOLERANCE = 1e-11
# The precisions that are tried in turn, in *limbs*: digits of 20 bits.
LIMBS = (6, 12)
POINTS_AT_ONCE = 4096


def chunks(count: int) -> Iterator[slice]:
    """Cut ``count`` points into runs that are short enough to hold a whole basis for."""
    return (slice(start, start + POINTS_AT_ONCE) for start in range(0, count, POINTS_AT_ONCE))


@dataclass(frozen=True)
class Orthonormal:
    """The terms ``triangle @ basis(x)``; the matrix is lower triangular, so degrees are kept."""

    basis: Basis
    triangle: Array

    @property
    def degree(self) -> int:
        return self.basis.degree

    def __call__(self, nodes: Array) -> Array:
        """Evaluate the terms at local unit vectors. Returns shape (terms, points)."""
        values = self.basis(nodes)
        if not values.size:
            return values
        # This is ``triangle @ values`` in half the time, transposed for Fortran's order.
        return blas.dtrmm(1.0, self.triangle.T, values.T, side=1, overwrite_b=1).T

    def combine(self, coefficients: Array, nodes: Array) -> Array:
        """Evaluate polynomials with coefficients (slices, terms), as values (slices, points)."""
        direct, values = coefficients @ self.triangle, np.empty((len(coefficients), nodes.shape[1]))
        for run in chunks(nodes.shape[1]):
            values[:, run] = direct @ self.basis(nodes[:, run])
        return values

    def up_to(self, degree: int) -> "Orthonormal":
        """Keep the terms of up to this degree."""
        terms = term_count(degree)
        basis = replace(self.basis, steps=self.basis.steps[:degree])
        return Orthonormal(basis, self.triangle[:terms, :terms].copy())


def _test_points(sample: Rule) -> Array:
    return sample.nodes[..., :: 1 + len(sample) // 400]


def _drift(basis: Basis, sample: Rule) -> Array:
    """Measure how far the terms move when the rounding errors in them are drawn afresh."""
    nodes = _test_points(sample)
    redrawn = basis.scaled(basis.coordinates(perturbed(nodes)), 0.7) / 0.7
    return np.linalg.norm(redrawn - basis(nodes), axis=-2).max(axis=-1)


def _precise_basis(sample: Rule, degree: int) -> Basis:
    """Build a basis on ``sample`` in multiple precision, with the fewest limbs that do not drift.

    A limb is one digit of a long fixed-point number. If no count in `LIMBS` is enough, the basis
    with the last is returned.
    """
    nodes = _test_points(sample)
    for limbs in LIMBS:
        basis = multiprecision_arnoldi(sample, degree, limbs)
        # One limb fewer makes rounding a million times larger.
        if np.abs(replace(basis, limbs=limbs - 1)(nodes) - basis(nodes)).max() <= 1e5 * MOST_DRIFT:
            break
    return basis


def _gram(basis: Basis, batches: Iterable[Rule]) -> Array:
    """Integrate the product of each pair of terms, by a rule that comes in ``batches``.

    Returns the Gram matrix, shape (terms, terms).
    """
    gram = np.zeros((term_count(basis.degree),) * 2)
    for batch in batches:
        for run in chunks(len(batch)):
            values = basis(batch.nodes[:, run]) * np.sqrt(batch.weights[run])
            gram += values @ values.T
    return gram


def _sample_size(degree: int) -> int:
    return SAMPLE_PER_TERM * term_count(degree) + 32


def orthonormal_on(rule: Rule, degree: int) -> tuple[Orthonormal, Rule]:
    """Build the basis that is orthonormal under a small rule of twice the degree.

    Also returns a sample of the rule, with a few nodes for each term.
    """
    sample = spread_sample(rule, _sample_size(degree))
    basis = arnoldi(sample, degree).padded()
    if not _drift(basis, sample) <= MOST_DRIFT:
        basis = _precise_basis(sample, degree)
    return Orthonormal(basis, _triangle(_gram(basis, [rule]))), sample


def orthonormal_on_region(base: WeightedBase, degree: int) -> tuple[Orthonormal, Rule]:
    """Build the basis that is orthonormal on one region, given its base rule of twice the degree.

    Where float64 will not do, the base rule is first compressed by pieces: thinned to fewer nodes
    on each compact piece of the region. So multiple precision sees few nodes. Also
    returns a sample of the base rule.
    """
    size = _sample_size(degree)
    sample = spread_sample(Rule.join([spread_sample(rule, size) for rule in base.batches()]), size)
    basis = arnoldi(sample, degree).padded()
    if _drift(basis, sample) <= MOST_DRIFT:
        gram = _gram(basis, base.batches())
        if gram.diagonal().max() <= MOST_MEAN_SQUARE * gram[0, 0]:
            return Orthonormal(basis, _triangle(gram)), sample
    union = reduce_by_pieces(base, 0, 2 * degree, GRAM_TOLERANCE)[0]
    return orthonormal_on(union, degree)[0], sample


def orthonormal_on_each(stack: Rule, degree: int) -> tuple[list[Orthonormal], Array]:
    """Build the bases for a stack of small rules of twice the degree.

    Also returns their terms at the nodes, shape (regions, terms, nodes).
    """
    bases = arnoldi(stack, degree).padded()
    values = bases(stack.nodes)
    grams = (values * stack.weights[:, None]) @ values.mT
    results = []
    for region, drift in enumerate(_drift(bases, stack)):
        if drift <= MOST_DRIFT:
            results.append(Orthonormal(bases[region], _triangle(grams[region])))
        else:
            rule = Rule(stack.nodes[region], stack.weights[region])
            results.append(orthonormal_on(rule, degree)[0])
            values[region] = results[-1].basis(rule.nodes)
    return results, np.array([terms.triangle for terms in results]) @ values


def _triangle(gram: Array) -> Array:
    """Find the lower triangular matrix that makes terms with this Gram matrix orthonormal."""
    # Terms that float64 cannot tell apart on the region are damped rather than blown up.
    gram += np.diag(np.where(np.diag(gram) > 1e-20 * gram[0, 0], 4e-16 * np.diag(gram), gram[0, 0]))
    try:
        factor = np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        factor = np.linalg.cholesky(gram + 1e-12 * np.diag(np.diag(gram)))
    return np.ascontiguousarray(solve_triangular(factor, np.eye(len(gram)), lower=True))
