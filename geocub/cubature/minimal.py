"""Near-minimal rules by node elimination (after Xiao and Gimbutas, 2010).

From a region's standard rule, of at most (n + 1)² nodes, the least significant nodes are dropped,
and the others move to restore the moments. Each node has three unknowns, its weight and two moves
along the sphere, so that can go on until about a third are left. The result is held to the same
promise as the standard rule (see `construction`).

The nodes move by damped Gauss-Newton steps on the *residual*: the moments less their targets.
There are more unknowns than moments, so each step is the shortest that would do. Lengths are
measured so that one unit changes a weight by its own size, or moves a node about as far as the
basis needs to change by its own size. Near the outline, moves across it count for more, and the
freedom that is left over pushes the node inwards: a node stuck on the outline is an unknown lost.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import blas, lapack

from geocub.cubature.basis import spread_sample, term_count
from geocub.cubature.construction import RuleOptions, tolerances
from geocub.cubature.moments import Moments, tangents_at
from geocub.cubature.ridges import DIRECTIONS
from geocub.cubature.rule import PlacedRule, Rule
from geocub.cubature.weighting import DENSITY_DEGREES, PointFunction, WeightedBase, in_any_region
from geocub.geometry import sphere
from geocub.geometry.mesh import TriangleMesh
from geocub.geometry.nearness import Enclosure
from geocub.geometry.patches import Patches
from geocub.geometry.triangulation import triangulate
from geocub.support.arrays import Array, Vectors

# Newton's constants were tuned on countries, thin rings and peaked densities, at degrees 10 and 16.
# On countries, halving or doubling one of them changes the number of nodes by about 1%.

# In the units above: where the outline begins to tell, the push from it, and a node's longest step.
NEAR = 0.3
PUSH = 0.3
LONGEST = 1.5
# A node with less part in the moments moves more readily, by this power. The tail of a density
# has nodes a million times lighter than its peak, which would otherwise never stir.
LIGHTNESS = 0.25
# Under this residual the push fades, so that the last steps converge quadratically.
FADING = 0.2
# The first damping, as a multiple of the squared residual, and the least that keeps Cholesky safe.
DAMPING = 0.2
RIDGE = 1e-14
# Shares of its move that a node tries, in two rounds. It takes the first that ends inside the
# region both as it is and when lengthened by a quarter.
SHARES = (np.array([1.0]), np.array([0.5, 0.25, 0.1]))
OVERSHOOT = np.array([1.0, 1.25])
# A step is taken unless it multiplies the residual by this much.
SETBACK = 5.0
# A solve ends when so many steps have not brought the least residual under this share.
PATIENCE = 4
PROGRESS = 0.8
MOST_STEPS = 40

# The share of the spare nodes that is dropped at once. It is halved whenever that fails.
DROPPED_SHARE = 0.3
# Nodes tried one by one before the search gives up: within 5% of the fewest, and further off.
CANDIDATES = 8
CANDIDATES_FAR_OFF = 20
# The residual that counts as solved on the way. A larger one would hide the loss of a light node.
CLOSE = 1e-6
# The residual that the last rule is polished to, if rounding allows.
POLISHED = 2e-14

# The share of the promised error that elimination may add. The standard rule is held to half.
ALLOWANCE = 0.25
# For each term: nodes of the sample that the basis is orthonormal on, and those with real weight.
SAMPLE_PER_TERM = 8
WEIGHTY_PER_TERM = 2


def _inverse_root(metric: Array) -> Array:
    """Find the upper triangular T with Tᵀ metric T = I, for matrices of shape (2, 2, nodes)."""
    first = np.sqrt(metric[0, 0])
    mixed = metric[0, 1] / first
    second = np.sqrt(np.maximum(metric[1, 1] - mixed * mixed, 1e-15 * metric[1, 1]))
    return np.array([[1 / first, -mixed / (first * second)], [np.zeros_like(first), 1 / second]])


def _moved(nodes: Vectors, moves: Vectors, enclosure: Enclosure) -> Vectors:
    """Move each node as far along its move as keeps it well inside. It may leap a strait.

    ``nodes`` are unit vectors and ``moves`` their displacements, both of shape (3, nodes). Returns
    the new unit vectors. A node stays put if no share of its move ends inside the ``enclosure``.
    """
    nodes, waiting = nodes.copy(), np.arange(nodes.shape[1])
    for shares in SHARES:
        offsets = moves[:, waiting, None, None] * np.outer(shares, OVERSHOOT)
        ends = sphere.normalised(nodes[:, waiting, None, None] + offsets)
        held = enclosure.contains(ends.reshape(3, -1)).reshape(ends.shape[1:])
        inside: Array = held[..., 0] & held[..., 1]
        can_move = np.logical_or.reduce(inside, axis=1)
        nodes[:, waiting[can_move]] = ends[:, can_move, inside[can_move].argmax(axis=1), 0]
        if not len(waiting := waiting[~can_move]):
            break
    return nodes


@dataclass(frozen=True)
class Linearised:
    """The moments as a linear function of each node's weight and two moves, all in scaled units."""

    jacobian: Array
    gram: Array
    # The vector of a unit of each move, with shape (2, 3, nodes).
    moves: Array
    push: Array
    # The factor on each node's units in the Jacobian.
    freedom: Array

    @classmethod
    def of(cls, rule: Rule, derivatives: Array, enclosure: Enclosure) -> "Linearised":
        """Linearise at a rule, given `Moments.derivatives` there."""
        values, slopes, tangents = derivatives[:, 0], derivatives[:, 1:], tangents_at(rule.nodes)
        squares = np.einsum("in,in->n", values, values)
        metric = np.einsum("ian,ibn->abn", slopes, slopes) / squares
        normals, distances = enclosure.nearest_boundary(rule.nodes)
        inward = np.einsum("ain,in->an", tangents, normals)
        # How far a unit of length can take the node towards the boundary.
        reach = np.hypot(*np.einsum("abn,an->bn", _inverse_root(metric), inward))
        nearness = NEAR * reach / np.maximum(distances, 1e-4 * reach)
        stiff = inward * nearness / np.maximum(reach, 1e-300)
        units = _inverse_root(metric + stiff[:, None] * stiff)
        away = np.einsum("abn,an->bn", units, inward)
        away *= PUSH * nearness**2 / (1 + nearness**2) / np.maximum(np.hypot(*away), 1e-300)

        sizes = rule.weights * np.sqrt(squares)
        freedom = np.minimum(np.median(sizes) / sizes, 1e16) ** LIGHTNESS
        jacobian: Array = np.empty(derivatives.shape)
        scale = units * rule.weights * freedom
        jacobian[:, 0] = values * (rule.weights * freedom)
        jacobian[:, 1] = slopes[:, 0] * scale[0, 0]
        jacobian[:, 2] = slopes[:, 0] * scale[0, 1] + slopes[:, 1] * scale[1, 1]
        jacobian = jacobian.reshape(len(derivatives), -1)
        gram = blas.dsyrk(1.0, jacobian.T, trans=1, lower=1)
        moves = np.einsum("abn,ain->bin", units, tangents)
        return cls(jacobian, gram, moves, np.append(np.zeros(len(rule)), away / freedom), freedom)

    def step(self, residual: Array, damping: float) -> tuple[Array, float] | None:
        """Solve for the step, shape (3, nodes), and its predicted residual; None on failure."""
        error = np.linalg.norm(residual)
        # In a thin, bent region the push itself spoils a step, so damping weakens it too.
        push = self.push * min(error / FADING, 1.0) * min(DAMPING / damping, 1.0)
        damped = self.gram.copy(order="F")
        damped.flat[:: len(damped) + 1] += damping * error**2 + RIDGE
        _, multipliers, failed = lapack.dposv(
            damped, residual + self.jacobian @ push, lower=1, overwrite_a=1
        )
        step = push - multipliers @ self.jacobian
        if failed or not np.isfinite(step).all():
            return None
        return step.reshape(3, -1) * self.freedom, float(
            np.linalg.norm(residual + self.jacobian @ step)
        )


@dataclass(frozen=True)
class Iterate:
    """One iterate of the solver: a positive rule inside a region, and the moments that it aims at.

    ``exact`` evaluates the basis to the last bit, for the final polish.
    """

    rule: Rule
    derivatives: Array
    moments: Moments
    enclosure: Enclosure
    exact: bool

    @classmethod
    def of(cls, rule: Rule, moments: Moments, enclosure: Enclosure, *, exact: bool) -> "Iterate":
        return cls(rule, moments.derivatives(rule, exact=exact), moments, enclosure, exact)

    @cached_property
    def residual(self) -> Array:
        return self.derivatives[:, 0] @ self.rule.weights - self.moments.target

    @cached_property
    def error(self) -> float:
        """The norm of the residual, which bounds the error on any p over area times max|p|."""
        return math.inf if math.isnan(error := np.linalg.norm(self.residual)) else float(error)

    @cached_property
    def _linearised(self) -> Linearised:
        return Linearised.of(self.rule, self.derivatives, self.enclosure)

    def without(self, nodes: Array) -> "Iterate":
        """Drop the nodes with these numbers."""
        kept = np.delete(np.arange(len(self.rule)), nodes)
        derivatives = self.derivatives.take(kept, axis=2)
        return Iterate(self.rule[kept], derivatives, self.moments, self.enclosure, self.exact)

    def _after(self, step: Array) -> "Iterate":
        """Take a ``step`` of shape (3, nodes), and return the iterate that it leads to.

        Row 0 is each weight's relative change, and rows 1 and 2 are the amounts of the node's two
        moves. A node's step is first shortened to at most `LONGEST`.
        """
        step = step / np.maximum(sphere.norm(step) / LONGEST, 1.0)
        # The moments are linear in the weights, so these follow the step until it would halve them.
        factors = np.where(step[0] > -0.5, 1 + step[0], 0.25 / np.maximum(-step[0], 0.5))
        moves = np.einsum("ain,an->in", self._linearised.moves, step[1:])
        rule = Rule(_moved(self.rule.nodes, moves, self.enclosure), self.rule.weights * factors)
        return Iterate.of(rule, self.moments, self.enclosure, exact=self.exact)

    def solved(self, goal: float) -> "Iterate":
        """Step until the error is under ``goal`` or progress ends, and return the best iterate."""
        current = best = self
        damping, errors = DAMPING, [self.error]
        while goal < best.error < np.inf and len(errors) <= MOST_STEPS:
            if len(errors) > PATIENCE + 1 and best.error > PROGRESS * errors[-1 - PATIENCE]:
                break
            if (step := current._linearised.step(current.residual, damping)) is None:
                break
            following = current._after(step[0])
            # Levenberg and Marquardt's rule: damp more where the linear model promised too much.
            gained, promised = current.error - following.error, current.error - step[1]
            kept = np.searchsorted(np.array([0.1, 0.3, 0.6]) * max(promised, 0.0), gained)
            damping *= (4.0, 1.5, 1.0, 1 / 3)[kept]
            if following.error < SETBACK * current.error:
                current = following
            best = min(best, current, key=lambda iterate: iterate.error)
            errors.append(best.error)
        return best


def fewest_nodes(degree: int) -> int:
    """Give a lower bound on the nodes of a rule of this degree.

    Fewer would have fewer unknowns than moments, or give some square an integral of zero.
    """
    return max(-(-term_count(degree) // 3), term_count(degree // 2))


def _by_significance(iterate: Iterate) -> Array:
    """Sort the nodes by w K(x, x), where K is the reproducing kernel of half the degree."""
    values = iterate.derivatives[: term_count(iterate.moments.basis.degree // 2), 0]
    return np.argsort(iterate.rule.weights * np.einsum("in,in->n", values, values), kind="stable")


def _descent(iterate: Iterate) -> list[Rule]:
    """Drop nodes for as long as the others can restore the moments. Returns each rule reached."""
    fewest, dropped_share, reached = fewest_nodes(iterate.moments.basis.degree), DROPPED_SHARE, []
    while (spare := len(iterate.rule) - fewest) > 0:
        order, count = _by_significance(iterate), max(int(dropped_share * spare), 1)
        tries = CANDIDATES if 20 * spare <= fewest else CANDIDATES_FAR_OFF
        for dropped in [order[:count]] if count > 1 else order[:tries]:
            if (smaller := iterate.without(dropped).solved(CLOSE)).error <= CLOSE:
                iterate = smaller
                reached.append(iterate.rule)
                break
        else:
            if count == 1:
                break
            dropped_share = count / spare / 2
    return reached


def _gap_on_ridges(rule: Rule, other: Rule, moments: Moments) -> float:
    """Measure how far two rules differ on ridge polynomials, which do not depend on the basis.

    A ridge here is a Chebyshev polynomial of the position along one of the `DIRECTIONS`, scaled to
    [-1, 1] over the nodes. Returns the largest difference of the two rules' sums, in the units of
    their weights. ``moments`` supplies the degree and the coordinates.
    """
    ridges = DIRECTIONS @ moments.basis.whitening(np.hstack([rule.nodes, other.nodes]))
    ridges -= ridges.min(axis=1, keepdims=True)
    ridges *= 2 / np.maximum(ridges.max(axis=1, keepdims=True), 1e-300)
    values = chebvander(ridges - 1, moments.basis.degree)
    return float(np.abs(np.append(rule.weights, -other.weights) @ values).max())


def eliminate(rule: Rule, sample: Rule, enclosure: Enclosure, degree: int, goal: float) -> Rule:
    """Shrink a rule to the smallest one reached that is positive, inside and within ``goal`` of it.

    ``goal`` bounds the difference on every polynomial p of the degree, over area times max|p|. If
    no smaller rule qualifies, the rule itself is returned. ``sample`` covers the region, with
    weights that sum to one.
    """
    area = rule.weights.sum()
    original = Rule(np.ascontiguousarray(rule.nodes), rule.weights / area)
    # With the rule's own nodes in the sample, no islet that matters is missed.
    moments = Moments.of(original, Rule.join([sample, original]), degree)
    if moments is None:
        return rule
    # On scattered specks, merely writing the nodes in degrees can cost any rule more than the goal.
    allowed = max(goal, moments.error(Rule(enclosure.rounded(rule.nodes), original.weights)))
    for rough in reversed(_descent(Iterate.of(original, moments, enclosure, exact=False))):
        iterate = Iterate.of(rough, moments, enclosure, exact=True).solved(POLISHED)
        candidate = Rule(iterate.rule.nodes, iterate.rule.weights * area)
        if (
            iterate.error <= allowed
            and _gap_on_ridges(iterate.rule, original, moments) <= goal
            and (candidate.weights > 0).all()
            and enclosure.contains(enclosure.rounded(candidate.nodes)).all()
        ):
            return candidate
    return rule


def _sample(mesh: TriangleMesh, options: RuleOptions, density: PointFunction | None) -> Rule:
    """Sample points all over the region, with weights that follow the rule's and sum to one.

    They are drawn from the base rule of the degree itself. A sharp peak in the density leaves few
    nodes with any weight, and then a finer base rule is taken.
    """
    terms, gauss = term_count(options.degree), replace(options, base="gauss")
    size = SAMPLE_PER_TERM * terms + 32
    for extra in (0, *DENSITY_DEGREES[2:]):
        base = WeightedBase(
            gauss.base_rule(mesh, options.degree + extra), options.measure, in_any_region(density)
        ).batches()
        sample = spread_sample(Rule.join([spread_sample(batch, size) for batch in base]), size)
        shares = sample.weights / sample.weights.sum()
        if density is None or 0 < shares @ shares <= 1 / (WEIGHTY_PER_TERM * terms):
            break
    return Rule(sample.nodes, shares)


def minimise(
    standard: PlacedRule, patches: Patches, options: RuleOptions, density: PointFunction | None
) -> PlacedRule:
    """Eliminate as many nodes as can go from the ``standard`` rule of these patches.

    ``options`` and ``density`` are those that it was built with.
    """
    if len(standard.rule) <= fewest_nodes(options.degree):
        return standard
    mesh, enclosure = triangulate(patches), Enclosure.of(patches, standard.origin)
    goal = ALLOWANCE * tolerances(mesh, options.degree, patches.has_several_parts)[0]
    sample = _sample(mesh, options, density)
    return replace(standard, rule=eliminate(standard.rule, sample, enclosure, options.degree, goal))
