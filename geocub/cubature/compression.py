"""Carathéodory-Tchakaloff compression: at most (n+1)² of a rule's nodes, with the same moments.

There is a chain of methods, each slower and surer than the one before:

1. the `exchange` in float64 or, for the paper's solver, `recombination` in float64;
2. recombination on products of a basis of half the degree, in multiple precision;
3. recombination on a basis of the full degree, in multiple precision (over degree 30, float64).

Each measures its error over area times max|p|, by a bound from its own basis with fresh rounding
errors, and on `ridges`. The first that meets the goal ends the chain.

On a region with a far islet or a thin spit, float64 cannot hold a polynomial basis, and multiple
precision is hundreds of times slower. But a polynomial on the region is a polynomial on each piece
of it. So a rule that is compressed on a piece, in that piece's own frame and basis, still
integrates the region's polynomials there, and the pieces' rules together are a rule for the region:

    |error| ≤ Σ error(piece) · area(piece) · max|p|.

Only that union, with (n + 1)² nodes for each piece, has to go through the slow arithmetic.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np

from geocub.cubature.basis import Basis, arnoldi, basis_samples, term_count
from geocub.cubature.exchange import WeightSolver, exchange, probes, products
from geocub.cubature.gauss import longest_direction
from geocub.cubature.multiprecision import covering_basis
from geocub.cubature.recombination import lawson_hanson, recombine, survivors
from geocub.cubature.ridges import nan_to_inf, ridge_errors
from geocub.cubature.rule import Rule, Rules
from geocub.cubature.weighting import NODES_IN_A_STACK, WeightedBase
from geocub.geometry import sphere
from geocub.geometry.mesh import TriangleMesh
from geocub.support.arrays import Array, stacks

Solver: TypeAlias = Callable[[Array], tuple[Array, Array]]
SOLVERS: dict[str, Solver] = {"recombination": recombine, "nnls": lawson_hanson}

# Groups for each term in one pass: an eighth of the nodes survive it.
GROUPS_PER_TERM = 8
# Nodes whose moments are held at once, beside the groups' sums.
NODES_IN_A_CHUNK = 1000
# The limbs that are tried in multiple precision, for 100 and 220 binary places.
LIMBS = (6, 12)
# Above this degree, a basis of the full degree in multiple precision would take many minutes.
MULTIPRECISION_LIMIT = 30
# Of results that all have larger errors than this, the last is taken: its low degrees are exact.
USELESS_BOUND = 1e-7


def _reduce(
    moments_of: Callable[[Array, Array], Array], weights: Array, terms: int, solver: Solver
) -> tuple[Array, Array, Array]:
    """Remove nodes in groups until at most ``terms`` are left, node i being in group i % groups.

    ``moments_of`` takes the numbers of nodes and their weights, and returns shape (terms, nodes).
    Returns the numbers of the nodes kept, their new weights, and the moments of the whole rule.
    """
    kept, moments = np.arange(len(weights)), np.empty(0)
    while len(kept) > terms:
        groups = min(GROUPS_PER_TERM * terms, len(kept))
        sums = np.zeros((terms, groups))
        for first in range(0, len(kept), groups):
            end = min(first + groups, len(kept))
            for start in range(first, end, NODES_IN_A_CHUNK):
                run = slice(start, min(start + NODES_IN_A_CHUNK, end))
                sums[:, start - first : run.stop - first] += moments_of(kept[run], weights[run])
        if not len(moments):
            moments = sums.sum(axis=1)
        member, factor = survivors(*solver(sums), groups, len(kept))
        kept, weights = kept[member], weights[member] * factor
    return kept, weights, moments


def _checked(
    rule: Rule, kept: Array, weights: Array, basis: Basis, degree: int, bound: float
) -> tuple[Rule, float]:
    """Return the compressed rule, and the larger of ``bound`` and its error on ridges.

    ``kept`` holds the indices of the nodes of ``rule`` that stay, and ``weights`` their new
    weights. ``bound`` is the error already known, where NaN counts as infinite.
    """
    stack = (array[None] for array in (basis.whitening(rule.nodes), rule.weights, kept, weights))
    whitened, full, places, new = stack
    on_ridges = ridge_errors(whitened, full, places, new, degree)[0]
    return Rule(rule.nodes[:, kept], weights), float(max(on_ridges, nan_to_inf(bound)))


def _on_full_basis(
    rule: Rule, basis: Basis, values: Array | None, solver: Solver
) -> tuple[Rule, float]:
    """Recombine on a basis of the rule's degree, whose ``values`` at the nodes may be known.

    ``values`` has shape (terms, nodes), or is None to have them computed. Returns the compressed
    rule and its relative error.
    """

    def moments_of(nodes: Array, weights: Array) -> Array:
        return (basis(rule.nodes[:, nodes]) if values is None else values[:, nodes]) * weights

    kept, weights, moments = _reduce(moments_of, rule.weights, term_count(basis.degree), solver)
    # A polynomial's coefficients in an orthonormal basis are no longer than its largest value.
    residual = basis.redrawn(rule.nodes[:, kept]) @ weights - moments
    bound = float(np.linalg.norm(residual) / moments[0])
    return _checked(rule, kept, weights, basis, basis.degree, bound)


def _on_products(rule: Rule, degree: int) -> tuple[Rule, float]:
    """Recombine on the products of a multiple-precision basis of half the degree.

    Returns the compressed rule and its relative error, which is infinite if too few nodes stay.
    """
    terms, rows, area = term_count(degree), term_count(degree // 2), rule.weights.sum()
    basis, values = covering_basis(rule.nodes, (degree + 1) // 2, LIMBS[0])
    vectors = probes(len(values), terms, 0)

    def moments_of(nodes: Array, weights: Array) -> Array:
        return products(vectors, values[:, nodes], rows) * weights

    kept, weights, _ = _reduce(moments_of, rule.weights, terms, recombine)
    if (
        len(kept) < terms
    ):  # The products did not span the polynomials, and the bound would not hold.
        return Rule(rule.nodes[:, kept], weights), np.inf
    gram = (values[:rows] * rule.weights) @ values.T
    solver = WeightSolver(values[None, :, kept], gram[None])
    corrected = weights + solver.correction(weights[None], values[None, :, kept])[0]
    weights = corrected if (corrected > 0).all() else weights
    change = solver.correction(weights[None], basis.redrawn(rule.nodes[:, kept])[None])
    return _checked(rule, kept, weights, basis, degree, np.abs(change).sum() / area)


def _in_float64(rule: Rule, degree: int, solver: Solver) -> tuple[Rule, float]:
    """Compress one rule on a float64 basis of its full ``degree``, built on a sample of its nodes.

    Returns the compressed rule and its relative error.
    """
    sample = basis_samples(Rule(rule.nodes[None], rule.weights[None]), degree).nodes[0]
    basis = arnoldi(Rule(sample, np.ones(sample.shape[1])), degree, thorough=True)
    return _on_full_basis(rule, basis, None, solver)


def compress_in_float64(batches: Iterable[Rule], degree: int, solver: Solver) -> tuple[Rule, float]:
    """Compress a rule that comes in batches, in bounded time but perhaps with a large error.

    Each batch is compressed, and then their union. Returns the rule and the largest error of any of
    those steps.
    """
    terms = term_count(degree)
    results = [
        _in_float64(rule, degree, solver) if len(rule) > terms else (rule, 0.0) for rule in batches
    ]
    if len(results) > 1:
        results.append(_in_float64(Rule.join([rule for rule, _ in results]), degree, solver))
    return results[-1][0], max(error for _, error in results)


def compress_fast(rules: Rules, degree: int, goals: Array, solver: Solver) -> tuple[Rules, Array]:
    """Compress many rules together by the first method of the chain.

    Returns the rules and their errors, shape (rules,). One whose error is over its entry in
    ``goals`` has to be compressed by other means, and one with an infinite error is no rule at all.
    """
    is_large = rules.counts > term_count(degree)
    small, large, errors = np.flatnonzero(~is_large), np.flatnonzero(is_large), np.zeros(len(rules))
    batches = [(small, rules.take(small))] if len(small) else []
    if solver is recombine:
        remaining = rules.take(large) if len(small) else rules
        for members, places in stacks(remaining.offsets, 2 * NODES_IN_A_STACK):
            regions = large[members]
            stack, errors[regions] = exchange(remaining.stack(places), degree, goals[regions])
            batches.append((regions, Rules.unstacked(stack)))
    else:
        for region in large.tolist():
            rule, errors[region] = _in_float64(rules[region], degree, solver)
            batches.append((np.array([region]), Rules.of([rule])))
    return Rules.merged(batches, len(rules)), errors


def _attempts(rule: Rule, degree: int, solver: Solver) -> Iterator[tuple[Rule, float]]:
    """Yield compressions of ``rule``, each with its error, in the order in which to try them.

    Each is computed only when it is asked for, so a caller that stops early saves the slow ones.
    """
    if solver is recombine:
        yield _on_products(rule, degree)
    # Where nothing meets the goal, this basis at least keeps the low degrees exact.
    if solver is not recombine or degree > MULTIPRECISION_LIMIT:
        yield _in_float64(rule, degree, solver)
    for limbs in LIMBS if degree <= MULTIPRECISION_LIMIT else ():
        yield _on_full_basis(rule, *covering_basis(rule.nodes, degree, limbs), solver)


def compress(rule: Rule, degree: int, goal: float, solver: Solver) -> tuple[Rule, float]:
    """Compress one rule, with few nodes for each term, by the slow methods of the chain.

    Returns the first result whose error meets ``goal``, or else the best, and that error.
    """
    if len(rule) <= term_count(degree):
        return rule, 0.0
    results = []
    for result in _attempts(rule, degree, solver):
        results.append(result)
        if result[1] <= goal:
            break
    return min(reversed(results), key=lambda result: min(result[1], USELESS_BOUND))


# A region or a piece with no more nodes than this for each term is not worth halving. The exchange
# needs the second number to choose from.
SMALL_REGION = 6
SMALL_PIECE = 3
# Above this degree the exchange fails on many pieces, and each failure takes most of a minute.
PIECES_LIMIT = 40
# A cut in the middle counts for as much as a gap of this share of the length.
MIDDLE_BONUS = 0.1


def _halves(mesh: TriangleMesh, triangles: Array, region: int) -> list[Array]:
    """Divide two or more triangles across their longest direction, at a gap if there is one.

    ``triangles`` are indices into ``mesh``, all in the region numbered ``region``. Returns two
    sorted arrays of those indices, neither empty.
    """
    centres = mesh.lift(mesh.corners.take(triangles, axis=2).mean(axis=1), region)[0]
    along = longest_direction(centres) @ centres
    order = np.argsort(along, kind="stable")
    along = along[order]
    middles = (along[1:] + along[:-1]) / 2
    inwards = np.minimum(middles - along[0], along[-1] - middles)
    cut = 1 + np.argmax(np.diff(along) + 2 * MIDDLE_BONUS * inwards)
    return [np.sort(half) for half in np.split(triangles[order], [cut])]


def _compress_piece(rule: Rule, degree: int, goal: float, solver: Solver) -> tuple[Rule, float]:
    """Compress a rule in the frame at its own middle, where its curvature keeps all its digits.

    Returns the compressed rule, back in the frame that it came in, and its error. That may be over
    ``goal``, since only the fast method is tried.
    """
    axes = sphere.frame_axes(sphere.middle(rule.nodes, np.zeros(1, dtype=int))[0])
    centred = Rules.of([Rule(axes @ rule.nodes, rule.weights)])
    rules, errors = compress_fast(centred, degree, np.array([goal]), solver)
    return Rule(axes.T @ rules.joined.nodes, rules.joined.weights), float(errors[0])


def reduce_by_pieces(
    base: WeightedBase, region: int, degree: int, goal: float, solver: Solver = recombine
) -> tuple[Rule, float]:
    """Replace a region's base rule by the union of compressed rules on pieces of it.

    The region is halved until each piece compresses in float64 with an error under ``goal``, or
    is too small to need it. Returns the union in the region's frame, and its error over area
    times max|p|.
    """
    mesh, terms, triangles = base.base.mesh, term_count(degree), base.triangles_of(region)
    if len(triangles) == 1 or base.base.counts[triangles].sum() <= SMALL_REGION * terms:
        return base.on(triangles), 0.0
    pending, pieces, total_error = _halves(mesh, triangles, region), [], 0.0
    while pending:
        triangles = pending.pop()
        if len(triangles) > 1 and not base.holdable(triangles):
            pending += _halves(mesh, triangles, region)
            continue
        rule = base.on(triangles)
        if len(rule) > SMALL_PIECE * terms:
            compressed, error = _compress_piece(rule, degree, goal, solver)
            if error <= goal:
                rule, total_error = compressed, total_error + error * rule.weights.sum()
            elif len(triangles) > 1 and len(rule) > SMALL_REGION * terms:
                pending += _halves(mesh, triangles, region)
                continue
        pieces.append(rule)
    union = Rule.join(pieces)
    return union, total_error / union.weights.sum() if total_error else 0.0
