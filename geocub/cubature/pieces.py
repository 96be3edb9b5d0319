"""Compression by pieces: shrinks the base rule of an awkward region one compact piece at a time.

On a region with a far islet or a thin spit, float64 cannot hold a polynomial basis, and multiple
precision is hundreds of times slower. But a polynomial on the region is a polynomial on each piece
of it. So a rule that is compressed on a piece, in that piece's own frame and basis, still
integrates the region's polynomials there, and the pieces' rules together are a rule for the region:

    |error| ≤ Σ error(piece) · area(piece) · max|p|.

Only that union, with (n + 1)² nodes for each piece, has to go through the slow arithmetic.
"""

import numpy as np

from geocub.cubature.basis import term_count
from geocub.cubature.compression import Solver, compress_fast
from geocub.cubature.gauss import longest_direction
from geocub.cubature.recombination import recombine
from geocub.cubature.rule import Rule, Rules
from geocub.cubature.weighting import WeightedBase
from geocub.geometry import sphere
from geocub.geometry.mesh import TriangleMesh
from geocub.support.arrays import Array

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
