"""Adaptive integration on triangles: raise the order, then subdivide, wherever two rules disagree.

Each triangle gets two product rules of the same orders: a Gauss rule, and one of Lobatto's kind
whose outer nodes nearly touch the sides. The first gives the integral, and their gap its error.
Both combine a 1-D rule away from the triangle's first corner with one along the side opposite.

A *coarse pass* takes the triangles of a region as they are, with Gauss orders to fit their sides.
That settles a function that is smooth there. A *refined pass* starts from small triangles, so that
it finds narrow peaks, and refines until it converges or its budget of evaluations is spent.

The slices of a function share the triangles and the evaluations, and each is held to the tolerance
by itself. Both passes keep results with shape (3, slices, triangles): the integral, its estimated
error, and the integral of |f|.

A triangle's *level* is its position in `ORDERS`, the numbers of Gauss points along a side. A mesh
holds the triangles of many regions, and its ``owner`` is the region of each.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from geocub.cubature.gauss import LONGEST_SIDE, template
from geocub.cubature.weighting import RegionFunction, area_element
from geocub.geometry import sphere
from geocub.geometry.crs import Measure
from geocub.geometry.mesh import TriangleMesh
from geocub.support.arrays import Array, batches, batches_by_key, offsets_of_keys, owners

# The comparison rule has nodes this near each side and corner. Two Gauss rules would both miss
# a jump that clips a corner, and agree on the wrong value.
INSET = 1e-6
# Near a singularity the two rules can err alike, so a gap above rounding counts several times.
SAFETY = 9
# Rounding in the weights, the values and their sum, relative to the integral of |f|.
ROUNDING = 2e-15
# Points whose working arrays stay in the cache.
POINTS_AT_ONCE = 10_000


@cache
def _paired_templates(radial: int, lateral: int) -> Array:
    """Join the Gauss rule and the comparison rule on the unit triangle, shape (3, points, 1)."""
    return np.hstack([template(radial, lateral), template(radial, lateral, INSET)])[..., None]


@dataclass(frozen=True)
class Integrand:
    """A function, and the area element that it is integrated against.

    The function has ``slices`` values at each point, and returns shape (slices, points). It is
    given about ``points_in_a_call`` points at a time.
    """

    function: RegionFunction
    measure: Measure
    slices: int
    points_in_a_call: int

    def _points(
        self, mesh: TriangleMesh, orders: Array
    ) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Yield triangles of equal orders, and their lon, lat and weight as (points, triangles)."""
        kinds = orders[0] * (orders[1].max() + 1) + orders[1]
        for triangles in batches_by_key(kinds, 2 * orders[0] * orders[1], POINTS_AT_ONCE):
            r, rt, weights = _paired_templates(*orders[:, triangles[0]].tolist())
            owner = mesh.owner[triangles]
            apex, first, last = mesh.corners.take(triangles, axis=2)[:, :, None].swapaxes(0, 1)
            flat = (first - apex) * r
            flat += (last - first) * rt
            flat += apex
            (nodes, jacobian), origins = mesh.lift(flat, owner), mesh.origins[owner]
            jacobian *= mesh.measure[triangles] * area_element(self.measure, nodes, origins)
            yield triangles, *sphere.from_local(nodes, origins), weights * jacobian

    def on(self, mesh: TriangleMesh, orders: Array) -> Array:
        """Integrate over each triangle of a mesh.

        ``orders``, shape (2, triangles), are the Gauss orders away from the first corner and along
        the side opposite. Returns the integral, its estimated error and the integral of |f|, shape
        (3, slices, triangles).
        """
        result = np.empty((3, self.slices, len(mesh)))
        for run in batches(2 * orders[0] * orders[1], self.points_in_a_call):
            piece = mesh[run]
            blocks, lon, lat, weights = zip(*self._points(piece, orders[:, run]), strict=True)
            region = [
                np.tile(piece.owner[triangles], len(block_weights))
                for triangles, block_weights in zip(blocks, weights, strict=True)
            ]
            values = self.function(
                *(np.concatenate(column, axis=None) for column in (lon, lat, region))
            )
            start = 0
            for triangles, block_weights in zip(blocks, weights, strict=True):
                stop = start + block_weights.size
                samples = values[:, start:stop].reshape(self.slices, *block_weights.shape)
                # With each triangle's terms in a row, they add up alike whatever is beside them.
                terms = np.multiply(samples.swapaxes(1, 2), block_weights.T, order="C")
                terms = terms.reshape(self.slices, len(triangles), 2, -1)
                result[:2, :, run.start + triangles] = terms.sum(axis=3).transpose(2, 0, 1)
                result[2][:, run.start + triangles] = np.abs(terms[:, :, 0]).sum(axis=2)
                start = stop
        gap = np.abs(result[0] - result[1])
        result[1] = gap + SAFETY * np.maximum(gap - ROUNDING * result[2], 0)
        return result


# A triangle climbs these Gauss orders, and at the top it is cut in four.
ORDERS = np.array([3, 5, 8, 12])
# Sides of the first triangles as a share of the region's size, and those that start at each order.
FIRST_SIDE = 1 / 8
ORDER_FROM = (1 / 2000, 1 / 100, np.inf)
# The same for the coarse pass, which gives a triangle an order along it and one across.
COARSE_ORDER_FROM = (1 / 30, 1 / 5, 1 / 2, np.inf)
# The coarse pass asks this much more than rtol: what it sees of a peak may be only its foot.
COARSE_MARGIN = 1e-2
# Rounding in the arguments of a function can part the two passes by this share.
NOISE = 1e-13
# Evaluations allowed for a region, and for each of its first triangles on top of that.
BUDGET = 4_000_000
BUDGET_PER_TRIANGLE = 400
# An estimate that falls more slowly than a smooth function's may not fall by chance either.
SMOOTH_GAIN = 1e-3
ROUGH_GAIN = 0.15
# Triangles times slices of one region: 240 MB of results, which are copied as they grow.
MAX_TRIANGLE_VALUES = 10_000_000
# Regions of one slice that are refined together. Each may come to hold 20,000 triangles, or 3 MB.
REGIONS_AT_ONCE = 32
# The steps in which shares of a region's error are counted.
TICKS = 2**40


@dataclass(frozen=True)
class Estimates:
    """Integrals, estimated absolute errors, and whether they converged: shape (slices, regions)."""

    value: Array
    error: Array
    converged: Array

    @classmethod
    def zeros(cls, slices: int, regions: int) -> "Estimates":
        shape = (slices, regions)
        return cls(np.zeros(shape), np.zeros(shape), np.ones(shape, dtype=bool))

    def update(self, regions: Array, other: "Estimates") -> None:
        """Take over the other's entries for some regions."""
        self.value[:, regions] = other.value[:, regions]
        self.error[:, regions] = other.error[:, regions]
        self.converged[:, regions] = other.converged[:, regions]


def _sizes(mesh: TriangleMesh, sides: Array) -> Array:
    """Measure the extent of each region in radians: 0 for one without triangles.

    ``sides``, shape (3, triangles), are the triangles' sides in radians. Returns shape (regions,).
    """
    offsets = offsets_of_keys(mesh.owner)[:-1]
    corners = mesh.lift(mesh.corners, mesh.owner)[0]
    low = np.minimum.reduceat(corners.min(axis=1), offsets, axis=1)
    high = np.maximum.reduceat(corners.max(axis=1), offsets, axis=1)
    sizes = np.sqrt(mesh.totals(mesh.measure) / 8)
    filled = mesh.owner[offsets]
    longest = np.maximum.reduceat(sides.max(axis=0), offsets)
    sizes[filled] = np.max(
        [sizes[filled], np.minimum((high - low).max(axis=0), 2.0), longest / 2], 0
    )
    return sizes


def _totals(mesh: TriangleMesh, results: Array) -> Array:
    """Sum the results over each region, pairwise so that rounding does not grow with the count."""
    starts, totals = (
        offsets_of_keys(mesh.owner)[:-1],
        np.zeros((*results.shape[:2], len(mesh.origins))),
    )
    totals[..., mesh.owner[starts]] = np.add.reduceat(results, starts, axis=2)
    return totals


def _goals(totals: Array, rtol: float) -> Array:
    """Return the absolute error that each slice may have in each region."""
    value, error, magnitude = totals
    # An integral that cannot be told from zero is judged against the integral of |f|.
    scale = np.where(np.abs(value) <= error, magnitude, np.abs(value))
    return np.maximum(rtol * scale, ROUNDING * magnitude)


def _worst(owner: Array, errors: Array, shares: Array, most: Array) -> Array:
    """Mark the triangles with the largest errors, until they hold ``shares`` of a region's error.

    ``owner`` and ``errors`` have an entry for each triangle, and ``shares`` and ``most`` for each
    region. A region has at most ``most`` + 1 marked.
    """
    order = np.lexsort((-errors, owner))
    region, errors = owner[order], errors[order]
    offsets = offsets_of_keys(region)
    first, total = offsets[owners(offsets)], np.bincount(region, errors)[region]
    # Whole numbers add up exactly, so that no region feels the rounding of those before it.
    ticks = (TICKS * np.nan_to_num(errors / np.maximum(total, 1e-300))).astype(np.int64)
    before = ticks.cumsum() - ticks
    needed = before - before[first] < TICKS * shares[region]
    chosen = np.zeros(len(owner), dtype=bool)
    chosen[order] = needed & (np.arange(len(order)) - first <= most[region])
    return chosen


def _worst_of_any_slice(owner: Array, errors: Array, shares: Array, most: Array) -> Array:
    """Mark the triangles of largest error that any slice wants improved, as a mask (triangles,).

    ``owner`` (triangles,) is each one's region, and ``errors`` has shape (slices, triangles).
    ``shares`` (slices, regions) is the part of a region's error to cover, or 0 if it is finished,
    and ``most`` (regions,) limits the number marked for a slice. Each slice chooses for itself, so
    that one with a jump cannot starve a smooth one.
    """
    slices, regions = shares.shape
    step, triangle = np.nonzero(shares[:, owner] > 0)
    pair = step * regions + owner[triangle]
    marked = _worst(pair, errors[step, triangle], shares.ravel(), np.tile(most, slices))
    return np.bincount(triangle[marked], minlength=len(owner)) > 0


def _coarse_pass(mesh: TriangleMesh, sides: Array, integrand: Integrand, rtol: float) -> Estimates:
    """Integrate without subdividing. A region converges only where the function is plainly smooth.

    ``sides``, shape (3, triangles), are shares of their region's size.

    Returns the integrals, their estimated errors, and whether each met the relative tolerance
    ``rtol``, all with shape (slices, regions).
    """
    mesh = mesh.starting_at(sides.argmin(axis=0))
    level = np.searchsorted(COARSE_ORDER_FROM, [sides.max(axis=0), sides.min(axis=0)])
    results, top = integrand.on(mesh, ORDERS[level]), len(ORDERS) - 1
    smooth, count = np.ones(len(mesh.origins), dtype=bool), mesh.totals(np.ones(len(mesh)))
    while True:
        value, error, magnitude = totals = _totals(mesh, results)
        goal = np.minimum(_goals(totals, rtol), max(COARSE_MARGIN * rtol, ROUNDING) * magnitude)
        triangle_goal = (goal / np.maximum(2 * count, 1))[:, mesh.owner]
        poor = (smooth & (error > goal))[:, mesh.owner] & (results[1] > triangle_goal)
        chosen = np.flatnonzero(poor.any(axis=0) & (level[1] < top))
        if not len(chosen):
            return Estimates(value, error + ROUNDING * magnitude, smooth & (error <= goal))
        level[:, chosen] = np.minimum(level[:, chosen] + 1, top)
        before, improved = (
            results[..., chosen],
            integrand.on(mesh[chosen], ORDERS[level[:, chosen]]),
        )
        rough = improved[1] > np.maximum(ROUGH_GAIN * before[1], triangle_goal[:, chosen])
        # A peak that the lower order saw must not be lost between the nodes of the higher.
        rough |= before[1] > SMOOTH_GAIN * before[2]
        smooth[mesh.owner[chosen[rough.any(axis=0)]]] = False
        results[..., chosen] = improved


def _refined_pass(mesh: TriangleMesh, sizes: Array, integrand: Integrand, rtol: float) -> Estimates:
    """Integrate from small triangles, and improve the worst until each region converges.

    ``sizes`` (regions,) are the regions' extents in radians. A region also stops when its budget of
    evaluations is spent. Returns the integrals, their estimated errors, and whether each met the
    relative tolerance ``rtol``, all with shape (slices, regions).
    """
    mesh = mesh.refined(np.minimum(FIRST_SIDE * sizes, 0.3)).in_order()
    level = np.searchsorted(ORDER_FROM, mesh.sides().max(axis=0) / sizes[mesh.owner])
    budget = BUDGET + BUDGET_PER_TRIANGLE * mesh.totals(np.ones(len(mesh)))
    # A new triangle takes this many evaluations, so the budget also bounds the memory.
    budget = np.minimum(budget, 2 * ORDERS[-2] ** 2 * MAX_TRIANGLE_VALUES // integrand.slices)
    results = integrand.on(mesh, ORDERS[[level, level]])
    estimates = Estimates.zeros(integrand.slices, len(sizes))
    while True:
        value, error, magnitude = totals = _totals(mesh, results)
        goal = _goals(totals, rtol)
        latest = Estimates(value, error + ROUNDING * magnitude, error <= goal)
        estimates.update(np.unique(mesh.owner), latest)
        unfinished = (error > goal) & (budget > 0)
        if not unfinished.any():
            return estimates
        # Improve the worst triangles: those with most of the error, but no more than are needed.
        needed = 1 - goal / np.where(unfinished, 2 * error, 1)
        shares, most = (
            np.where(unfinished, np.minimum(needed, 0.9), 0),
            budget // (4 * ORDERS[-1] ** 2),
        )
        worst = _worst_of_any_slice(mesh.owner, results[1], shares, most)
        top = level == len(ORDERS) - 1
        raised, cut = np.flatnonzero(worst & ~top), np.flatnonzero(worst & top)
        fresh = mesh[raised] + mesh[cut].halved().halved()
        fresh_level = np.append(level[raised] + 1, np.full(4 * len(cut), len(ORDERS) - 2))
        budget -= fresh.totals(2 * ORDERS[fresh_level] ** 2)
        improved = integrand.on(fresh, ORDERS[[fresh_level, fresh_level]])
        before = results[1].take(np.append(raised, np.tile(cut, 4)), axis=1)
        rough = improved[1] > SMOOTH_GAIN * before
        improved[1, rough] = np.maximum(improved[1], ROUGH_GAIN * before)[rough]
        untouched = unfinished.any(axis=0)[mesh.owner] & ~worst
        kept = np.flatnonzero(np.append(untouched, np.ones(len(fresh), bool)))
        mesh += fresh
        kept = kept[np.argsort(mesh.owner[kept], kind="stable")]
        mesh, level = mesh[kept], np.append(level, fresh_level)[kept]
        results = np.concatenate([results, improved], axis=2).take(kept, axis=2)


def integrate_adaptively(
    mesh: TriangleMesh, integrand: Integrand, rtol: float, refine_from: float = 0.0
) -> Estimates:
    """Integrate a function over each region of a mesh to ``rtol``, or until its budget is spent.

    A region that is under ``refine_from`` radians across gets no refined pass if the coarse pass
    settles it. The coarse result stands wherever the refined one bears it out, so ``refine_from``
    changes only a wrong result.
    """
    if not len(mesh):
        return Estimates.zeros(integrand.slices, len(mesh.origins))
    sides = mesh.sides()
    sizes = _sizes(mesh, sides)
    if sides.max() > LONGEST_SIDE:
        mesh = mesh.refined(LONGEST_SIDE).in_order()
        sides = mesh.sides()
    estimates = _coarse_pass(mesh, sides / sizes[mesh.owner], integrand, rtol)
    settled = estimates.converged.all(axis=0)
    doubtful = np.flatnonzero((~settled | (sizes >= refine_from)) & (sizes > 0))
    # A slice's results take a quarter of the memory of the triangles themselves.
    loads = np.full(len(doubtful), min((3 + integrand.slices) / 4, REGIONS_AT_ONCE))
    for run in batches(loads, REGIONS_AT_ONCE) if len(doubtful) else ():
        regions = doubtful[run]
        refined = _refined_pass(mesh[np.isin(mesh.owner, regions)], sizes, integrand, rtol)
        noise = min(NOISE, COARSE_MARGIN * rtol) * np.abs(estimates.value)
        agrees = np.abs(refined.value - estimates.value) <= estimates.error + noise
        borne_out = (estimates.converged & refined.converged & agrees).all(axis=0)
        estimates.update(regions[~borne_out[regions]], refined)
    return estimates
