"""A graded polynomial basis built on the region itself, by block Arnoldi.

Spherical harmonics are linearly dependent to rounding on a country. Here the block of degree k is
multiplied by three coordinates and orthogonalised against the blocks before it, and its 2k + 3
leading directions become the next block. Storing those steps evaluates the basis anywhere
(Brubeck, Nakatsukasa and Trefethen, "Vandermonde with Arnoldi", 2021).

A basis that is built on a sample of the region is only bounded where the sample has nodes, so
samples are drawn by *leverage*. With v(x) an orthonormal basis, that is a node's weight times
|v(x)|². It is the largest share of ∫p² that any polynomial p can put on that node, so it is high in
corners, on capes and on islets.

Samples also serve as candidates for a smaller rule. A node's *chance* is its relative probability
of being drawn. The running total of the chances is cut into equal *strata*, and one node is drawn
from each, without random numbers, so that results repeat.

A stack of samples gives a stack of bases: every array then has the regions on a first axis.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from geocub.cubature.coordinates import Whitening
from geocub.cubature.rule import Rule
from geocub.support.arrays import Array, take_rows

GOLDEN = (np.sqrt(5) - 1) / 2
# Each lowers a lone excessive chance by the size of the sample, which is in the hundreds.
MOST_CAPPINGS = 8


@lru_cache(maxsize=16)
def _places(size: int) -> Array:
    """Choose a place in each of ``size`` equal strata of [0, 1], out of step with any period."""
    number = np.arange(size)
    return (number + number * number * GOLDEN % 1) / size


def _one_per_stratum(chance: Array, size: int) -> Array:
    """Draw ``size`` ascending positions from each row, in proportion to ``chance``."""
    totals, places = chance.cumsum(axis=1), _places(size)
    return np.array(list(map(np.ndarray.searchsorted, totals, places * totals[:, -1:])))


def capped(chance: Array, size: int) -> Array:
    """Lower the chances, shape (regions, nodes), that would draw a node twice in ``size`` draws."""
    for _ in range(MOST_CAPPINGS):
        limit = chance.sum(axis=1, keepdims=True) / size
        excessive = chance.max(axis=1, keepdims=True) > 1.5 * limit
        if not excessive.any():
            break
        chance = np.minimum(chance, np.where(excessive, limit, np.inf))
    return chance


def stratified(chance: Array, size: int) -> Array:
    """Draw ``size`` distinct nodes for each region, in proportion to ``chance`` (regions, nodes).

    Returns their positions, shape (regions, size), or all positions if there are no more than that.
    """
    count = chance.shape[1]
    if count <= size:
        return np.tile(np.arange(count), (len(chance), 1))
    drawn = _one_per_stratum(capped(chance, size), size)
    skipped = np.maximum.accumulate(drawn - np.arange(size), axis=1)
    return np.minimum(skipped, count - size) + np.arange(size)


def _spread(stack: Rule, size: int) -> tuple[Array, Array]:
    """Draw half the nodes by weight and half by count, add the extreme ones, and reweight them.

    ``stack`` holds rules of one length, with weights (rules, nodes). Returns the indices of the
    nodes drawn, which may repeat, and their new weights, both of shape (rules, size + 6).
    """
    nodes, weights = stack.nodes, stack.weights
    chance = weights / weights.sum(axis=1, keepdims=True) + 1 / len(stack)
    chosen = np.hstack([_one_per_stratum(chance, size), nodes.argmin(axis=2), nodes.argmax(axis=2)])
    return chosen, take_rows(weights, chosen) / np.minimum(take_rows(chance, chosen), 2 / size)


def spread_samples(stack: Rule, size: int) -> Rule:
    """Thin a stack of rules to about ``size`` nodes each, with roughly the same distribution.

    The sample favours coasts and corners, where nodes are dense and light. A node may repeat.
    """
    if len(stack) <= size:
        return stack
    chosen, weights = _spread(stack, size)
    return Rule(take_rows(stack.nodes, chosen), weights)


def spread_sample(rule: Rule, size: int) -> Rule:
    """Thin one rule as `spread_samples` does, to distinct nodes."""
    if len(rule) <= size:
        return rule
    chosen, weights = _spread(Rule(rule.nodes[None], rule.weights[None]), size)
    chosen, first = np.unique(chosen[0], return_index=True)
    return Rule(rule.nodes[:, chosen], weights[0, first])


def perturbed(nodes: Array) -> Array:
    """Move nodes (..., 3, nodes) by their last bit, so that a basis meets new rounding errors."""
    return nodes * _nudges(nodes.shape[-1])


@lru_cache(maxsize=16)
def _nudges(count: int) -> Array:
    return 1 + 2e-16 * np.cos(np.arange(3 * count) ** 2).reshape(3, count)


# The Gram matrix gives directions down to this share of the largest; smaller ones need an SVD.
GRAM_LIMIT = 1e-5
# A direction under this share of the largest is rounding error, and is not scaled up further.
NOISE = 1e-14
# Values that the recurrence holds at once: they then stay in the cache.
CACHED_VALUES = 140_000

SAMPLE_PER_TERM = 6
# A pilot basis, of the degree divided by this, finds the corners for a tenth of the work. Without
# it, the leverage of degree 12 is over three times too large on one country in ten.
PILOT_DIVISOR = 3
# Entries of the matrices that are worked on together: they then stay in the cache.
ENTRIES_AT_ONCE = 400_000


def term_count(degree: int) -> int:
    """Count the independent polynomials of up to this degree on the sphere: (degree + 1)²."""
    return (degree + 1) ** 2


def term_degrees(degree: int) -> Array:
    """List the degree of each term of a graded basis, which has 2k + 1 terms of degree k."""
    return np.repeat(np.arange(degree + 1), 2 * np.arange(degree + 1) + 1)


def _leading(block: Array, count: int) -> Array:
    """Find the matrix that combines the rows of ``block`` into its leading orthonormal rows."""
    squares, vectors = np.linalg.eigh(block @ block.mT)
    squares, vectors = squares[..., : -count - 1 : -1], vectors.mT[..., : -count - 1 : -1, :]
    leading = np.ascontiguousarray(vectors / np.sqrt(np.maximum(squares, 1e-300))[..., None])
    faint = ~(squares[..., -1] > GRAM_LIMIT**2 * squares[..., 0])
    for region in map(tuple, np.argwhere(faint)) if faint.any() else ():
        _, sizes, rows = np.linalg.svd(np.linalg.qr(block[region].T, mode="r"))
        sizes = np.append(sizes, np.zeros(count))[:count]
        leading[region] = rows[:count] / np.maximum(sizes, NOISE * max(sizes[0], 1.0))[:, None]
    return leading


def next_step(earlier: Array, block: Array, count: int, passes: int) -> tuple[Array, Array]:
    """Orthogonalise ``block`` in place against the ``earlier`` terms, both (terms, points).

    Gram-Schmidt is run ``passes`` times. Returns the matrix that makes ``count`` new orthonormal
    terms from the rows [earlier, block], and the values of those terms.
    """
    overlap = np.zeros((*block.shape[:-1], earlier.shape[-2]))
    for _ in range(passes):
        remainder = block @ earlier.mT
        block -= remainder @ earlier
        overlap += remainder
    leading = _leading(block, count)
    return np.concatenate([-leading @ overlap, leading], axis=-1), leading @ block


def _multiply(values: Array, whitened: Array, degree: int) -> int:
    """Write the products of the terms of one ``degree`` with each coordinate, in place.

    ``values`` (..., rows, points) holds a term in each row, and ``whitened`` (..., 3, points) the
    coordinates. The products go in the rows just after those terms. Returns the index one past the
    last row written.
    """
    start, stop = degree * degree, (degree + 1) ** 2
    end = stop + 3 * (stop - start)
    products = values[..., stop:end, :].reshape(
        *whitened.shape[:-1], stop - start, whitened.shape[-1]
    )
    np.multiply(whitened[..., None, :], values[..., None, start:stop, :], out=products)
    return end


def workspace_rows(degree: int) -> int:
    """Count the rows that hold all the terms, and the products that the last step combines."""
    return term_count(degree) + 4 * degree


@dataclass(frozen=True)
class Basis:
    """Polynomials on a region, stored as the recurrence that evaluates them.

    Block k holds the 2k + 1 terms of degree k. The matrix ``steps[k]`` makes block k + 1 from the
    last rows of [blocks 0 to k, each whitened coordinate times block k].
    """

    whitening: Whitening
    steps: tuple[Array, ...]

    @property
    def degree(self) -> int:
        return len(self.steps)

    @property
    def chunk(self) -> int:
        """How many points to evaluate at once."""
        return max(CACHED_VALUES // min(workspace_rows(self.degree), 14 * self.degree + 1), 256)

    def coordinates(self, nodes: Array) -> Array:
        """Convert local unit vectors, shape (3, points), to the coordinates that `scaled` takes."""
        return self.whitening(nodes)

    def __getitem__(self, which: Array | slice | int) -> "Basis":
        """Select some regions of a stack, or one."""
        return Basis(self.whitening[which], tuple(step[which] for step in self.steps))

    def padded(self) -> "Basis":
        """Give every step a column for every earlier term, as saved fits have them."""
        steps = []
        for k, step in enumerate(self.steps):
            missing = term_count(k) + 3 * (2 * k + 1) - step.shape[-1]
            steps.append(np.concatenate([np.zeros((*step.shape[:-1], missing)), step], axis=-1))
        return Basis(self.whitening, tuple(steps))

    @cached_property
    def _short_steps(self) -> list[Array]:
        """The steps, without the zeros that `padded` puts before a three-term recurrence."""
        steps = []
        for k, step in enumerate(self.steps):
            older = max(step.shape[-1] - (2 * k - 1) - 4 * (2 * k + 1), 0)
            steps.append(step if older and step[..., :older].any() else step[..., older:])
        return steps

    def scaled(self, coordinates: Array, scale: Array | float) -> Array:
        """Evaluate the terms times ``scale``, a number or one a point: shape (terms, points)."""
        *stack, _, count = coordinates.shape
        values = np.empty((*stack, workspace_rows(self.degree), count))
        values[..., 0, :] = scale
        for k, step in enumerate(self._short_steps):
            end = _multiply(values, coordinates, k)
            block = step @ values[..., end - step.shape[-1] : end, :]
            values[..., term_count(k) : term_count(k + 1), :] = block
        return values[..., : term_count(self.degree), :]

    def __call__(self, nodes: Array) -> Array:
        """Evaluate the terms at local unit vectors (3, points). Returns shape (terms, points)."""
        coordinates, (*stack, _, count) = self.coordinates(nodes), nodes.shape
        if count <= self.chunk:
            return np.ascontiguousarray(self.scaled(coordinates, 1.0))
        values = np.empty((*stack, term_count(self.degree), count))
        for start in range(0, count, self.chunk):
            chunk = slice(start, start + self.chunk)
            values[..., chunk] = self.scaled(coordinates[..., chunk], 1.0)
        return values

    def redrawn(self, nodes: Array) -> Array:
        """Evaluate the terms as a call does, but with other rounding errors.

        Those errors are no polynomials, and on an awkward region they grow with every step of the
        recurrence. The difference from a call measures this drift.
        """
        return self(perturbed(nodes))


def arnoldi(sample: Rule, degree: int, *, thorough: bool = False) -> Basis:
    """Build a basis that is orthonormal for the sample's weights, scaled to sum to one.

    The first term is 1. By default each block is orthogonalised against the two before it, which is
    enough in exact arithmetic and the fastest to evaluate. ``thorough`` orthogonalises twice
    against every earlier block.
    """
    whitening, weights = Whitening.of(sample.nodes), sample.weights
    whitened = whitening(sample.nodes)
    values = np.empty((*weights.shape[:-1], workspace_rows(degree), len(sample)))
    values[..., 0, :] = np.sqrt(weights / weights.sum(axis=-1, keepdims=True))
    steps = []
    for k in range(degree):
        stop, end = term_count(k), _multiply(values, whitened, k)
        earlier = values[..., 0 if thorough else max(k - 1, 0) ** 2 : stop, :]
        step, block = next_step(earlier, values[..., stop:end, :], 2 * k + 3, 1 + thorough)
        values[..., stop : term_count(k + 1), :] = block
        steps.append(step)
    return Basis(whitening, tuple(steps))


def cache_slices(count: int, entries: int) -> list[slice]:
    """Cut a stack of ``count`` regions, each with this many entries, into cache-sized slices."""
    step = max(ENTRIES_AT_ONCE // entries, 1)
    return [slice(start, start + step) for start in range(0, count, step)]


def gram_and_leverage(basis: Basis, whitened: Array, weights: Array) -> tuple[Array, Array]:
    """Compute the Gram matrices (regions, terms, terms), and the leverage (regions, nodes).

    ``whitened``, shape (regions, 3, nodes), holds the nodes' x, y and z after the shift, rotation
    and scaling that give each region about unit size in every direction.
    """
    (regions, count), terms = weights.shape, term_count(basis.degree)
    gram, leverage = np.zeros((regions, terms, terms)), np.empty(weights.shape)
    roots = np.sqrt(weights)
    for batch in cache_slices(regions, 2 * terms * min(count, basis.chunk)):
        batch_basis = basis[batch]
        for start in range(0, count, basis.chunk):
            chunk = slice(start, start + basis.chunk)
            values = batch_basis.scaled(whitened[batch, :, chunk], roots[batch, chunk])
            gram[batch] += values @ values.mT
            leverage[batch, chunk] = np.einsum("rij,rij->rj", values, values)
    return gram, leverage


def basis_samples(stack: Rule, degree: int) -> Rule:
    """Thin a stack of rules to samples on which to build bases of this degree."""
    size, pilot = SAMPLE_PER_TERM * term_count(degree) + 32, degree // PILOT_DIVISOR
    if pilot < 2 or len(stack) <= size:
        return spread_samples(stack, size)
    basis = arnoldi(basis_samples(stack, pilot), pilot)
    chance = capped(
        gram_and_leverage(basis, basis.coordinates(stack.nodes), stack.weights)[1], size
    )
    chosen = stratified(chance, size)
    weights = take_rows(stack.weights, chosen) / take_rows(chance, chosen)
    return Rule(take_rows(stack.nodes, chosen), weights)
