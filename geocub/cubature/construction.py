"""Builds rules for regions: triangulate, put a base rule on the triangles, and compress it.

For every polynomial p of degree n, the error is promised to be at most

    (1e-12 + 1e-15 n² / width) · area · max|p|,

with the region's width in radians. The second term is the effect of rounding the nodes to float64
degrees, since by Markov's inequality p can have a slope of about n² max|p| / width. A rule's
*shortfall* is its measured error where that misses the promise, and otherwise 0.

All the regions of a batch first go through the fast compression together. One that fails there,
or is too large to hold at once, is compressed by pieces and then by slower, surer means.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geocub.cubature.basis import term_count
from geocub.cubature.compression import (
    PIECES_LIMIT,
    SOLVERS,
    compress,
    compress_fast,
    compress_in_float64,
    reduce_by_pieces,
)
from geocub.cubature.coordinates import principal_axes
from geocub.cubature.gauss import GaussBase
from geocub.cubature.rule import PlacedRule, PlacedRules, Rule, Rules
from geocub.cubature.sectors import SectorBase
from geocub.cubature.weighting import (
    PointFunction,
    RegionFunction,
    WeightedBase,
    density_degrees,
    in_any_region,
)
from geocub.geometry.crs import Measure
from geocub.geometry.mesh import TriangleMesh
from geocub.geometry.patches import Groups, Patches
from geocub.geometry.triangulation import triangulate_all
from geocub.support.arrays import Array, stacks

# The promise: full accuracy up to these degrees, on one part and on several, and 1e-8 above.
PROMISED_DEGREE = 24
PROMISED_DEGREE_APART = 20
LOOSE_TOLERANCE = 1e-8
# Each of two compressions, of the pieces and of their union, may use this share of the promise. The
# bounds that are held to it were 4 to 100 times the true error for the worst polynomial.
MARGIN = 0.5
TRIANGLES_AT_ONCE = 8000

BASES: dict[str, type[GaussBase]] = {"gauss": GaussBase, "sectors": SectorBase}


def tolerances(mesh: TriangleMesh, degree: int, several_parts: Array | bool) -> Array:
    """Compute the promised error over area times max|p|, for each region of a mesh.

    ``several_parts`` says for all regions, or for each, whether it has more than one polygon.
    """
    widths = np.ones(len(mesh.origins))
    for regions, triangles in stacks(mesh.offsets(), TRIANGLES_AT_ONCE):
        corners = mesh.lift(mesh.corners.take(triangles, axis=2), regions[:, None])[0][:2]
        corners = np.ascontiguousarray(corners.transpose(2, 0, 1, 3)).reshape(len(regions), 2, -1)
        corners -= corners.mean(axis=2, keepdims=True)
        widths[regions] = np.ptp(principal_axes(corners)[:, 1:] @ corners, axis=(1, 2))
    full = 1e-12 + 1e-15 * degree**2 / np.maximum(widths, mesh.totals(mesh.measure) / 8)
    promised = degree <= np.where(several_parts, PROMISED_DEGREE_APART, PROMISED_DEGREE)
    return np.where(promised, full, np.maximum(full, LOOSE_TOLERANCE))


@dataclass(frozen=True)
class RuleOptions:
    """The choices that, with a region, determine a rule. They are those of ``sphcub.rule``."""

    degree: int
    measure: Measure
    base: str = "gauss"
    solver: str = "recombination"
    compress: bool = True

    def base_rule(
        self, mesh: TriangleMesh, extra_degree: int | Array = 0, scattered: Array | bool = False
    ) -> GaussBase:
        """Choose the base rule of a mesh, of this degree plus ``extra_degree``; see `GaussBase`."""
        # Only a triangle with great-circle sides splits into elliptical sectors.
        kind = GaussBase if mesh.planar else BASES[self.base]
        return kind(mesh, self.degree + extra_degree, scattered)

    def _uncompressed(self, base: WeightedBase) -> Iterator[tuple[Array, Rules, Array]]:
        """Yield the base rules as they are, a batch at a time.

        Each item is the regions' indices, their rules, and an error of zero for each.
        """
        for regions, rules in base.whole_rules():
            yield regions, rules, np.zeros(len(regions))
        for region in base.oversized_regions().tolist():
            yield np.array([region]), Rules.of([Rule.join(list(base.batches(region)))]), np.zeros(1)

    def _compressed(self, base: WeightedBase, goals: Array) -> Iterator[tuple[Array, Rules, Array]]:
        """Yield regions with their rules and errors. A region may come again with a better rule.

        Each item is the regions' indices, their rules, and their errors in the same order.
        ``goals``, shape (regions,), is the error above which a region is tried again by slower
        means.
        """
        solver = SOLVERS[self.solver]
        # The regions that need the slow way, with the error that the fast one left.
        hard = dict.fromkeys(base.oversized_regions().tolist(), np.inf)
        for regions, whole in base.whole_rules():
            rules, errors = compress_fast(whole, self.degree, goals[regions], solver)
            yield regions, rules, errors
            failed = errors > goals[regions]
            hard.update(zip(regions[failed].tolist(), errors[failed], strict=True))
        for region, first_error in hard.items():
            if self.degree > PIECES_LIMIT:
                rule, error = compress_in_float64(base.batches(region), self.degree, solver)
            else:
                union, inherited = reduce_by_pieces(
                    base, region, self.degree, goals[region], solver
                )
                rule, error = compress(union, self.degree, goals[region], solver)
                error = max(error, inherited)
            if error <= first_error:
                yield np.array([region]), Rules.of([rule]), np.array([error])

    def build_all(self, groups: Groups, density: RegionFunction | None = None) -> PlacedRules:
        """Build a rule for each group, the same that it would get alone.

        The patches must all be gnomonic, or all lon-lat. ``density`` is folded into the weights.
        """
        mesh, errors, batches = triangulate_all(groups), np.zeros(len(groups)), []
        allowed = tolerances(mesh, self.degree, groups.has_several_parts)
        extra: Array | int = 0
        unresolved = np.zeros(len(groups))
        if len(mesh):
            if density is not None:
                extra, unresolved = density_degrees(mesh, self.measure, density)
            unweighted = self.base_rule(mesh, extra, groups.has_several_parts)
            if self.compress:
                unweighted = unweighted.with_spare_nodes(term_count(self.degree))
            base = WeightedBase(unweighted, self.measure, density)
            for regions, rules, error in (
                self._compressed(base, MARGIN * allowed)
                if self.compress
                else self._uncompressed(base)
            ):
                batches.append((regions, rules))
                errors[regions] = error
        shortfalls = np.maximum(
            np.where(errors > MARGIN * allowed, errors, 0.0),
            np.where(unresolved > np.maximum(allowed, LOOSE_TOLERANCE), unresolved, 0.0),
        )
        return PlacedRules(Rules.merged(batches, len(groups)), mesh.origins, shortfalls)

    def build(self, patches: Patches, density: PointFunction | None = None) -> PlacedRule:
        """Build one rule for all these patches, which belong to one feature."""
        return self.build_all(Groups.of([patches]), in_any_region(density))[0]
