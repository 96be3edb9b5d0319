"""Base rules whose weights include the area element and any density of the user's.

A base rule integrates over the unit sphere. Each weight is multiplied here by the area element of
the ellipsoid, and by the density, such as population per area, at its node. A density is no
polynomial, so the base rule gets extra degrees until the density's integral settles.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from geocub.cubature.gauss import GaussBase
from geocub.cubature.rule import Rule, Rules
from geocub.geometry import sphere
from geocub.geometry.crs import Measure
from geocub.geometry.mesh import TriangleMesh
from geocub.support.arrays import (
    Array,
    batches,
    batches_by_key,
    gather,
    offsets_of,
    stretched_lengths,
)

# A function of longitude and latitude in degrees.
PointFunction: TypeAlias = Callable[[Array, Array], Array]
# The same, with the number of the region that each point belongs to.
RegionFunction: TypeAlias = Callable[[Array, Array, Array], Array]

# Base nodes held at once: 60 MB with their working copies.
NODES_AT_ONCE = 500_000
# Base nodes in one stack: enough to hide the cost of a NumPy call, and few enough for the cache.
NODES_IN_A_STACK = 50_000
# Degrees added for a density, tried until two in a row agree on its integral to this share.
DENSITY_DEGREES = (4, 8, 16, 32, 64, 128)
DENSITY_SETTLED = 1e-13


def area_element(
    measure: Measure, nodes: Array, origin: Array, region: Array | None = None
) -> Array | float:
    """Evaluate the measure's area element at unit vectors (3, ...) of the frame at ``origin``.

    With several origins, ``region`` gives the number of each node's.
    """
    if not measure.e2:
        return measure.scale
    sine, cosine = np.sin(np.radians(origin[..., 1])), sphere.cos_lat(origin[..., 1])
    if region is not None:
        sine, cosine = sine[region], cosine[region]
    return measure.density(cosine * nodes[1] + sine * nodes[2])


def in_any_region(function: PointFunction | None) -> RegionFunction | None:
    """Make a function of points take, and ignore, their regions."""
    return None if function is None else lambda lon, lat, _: function(lon, lat)


@dataclass(frozen=True)
class WeightedBase:
    """The base rule of a mesh of regions, times a measure and a density.

    Nodes are made on demand, and those where the density is zero are left out.
    """

    base: GaussBase
    measure: Measure
    density: RegionFunction | None = None

    def _on(self, triangles: Array | slice) -> tuple[Rule, Array]:
        """Build the weighted rule on these ``triangles``, without its nodes of zero weight.

        Also returns the number of each node's region, shape (nodes,).
        """
        rule, origins = self.base.on(triangles), self.base.mesh.origins
        region = np.repeat(self.base.mesh.owner[triangles], self.base.counts[triangles])
        weights = rule.weights * area_element(self.measure, rule.nodes, origins, region)
        if self.density is not None:
            weights *= self.density(*sphere.from_local(rule.nodes, origins, region), region)
        rule = Rule(rule.nodes, weights)
        return (rule, region) if weights.all() else (rule[weights > 0], region[weights > 0])

    def on(self, triangles: Array) -> Rule:
        """Make the rule on some triangles of one region."""
        return self._on(triangles)[0]

    def triangles_of(self, region: int) -> Array:
        """List the numbers of a region's triangles."""
        return np.arange(*self.base.mesh.offsets()[region : region + 2])

    def holdable(self, triangles: Array) -> bool:
        """Tell whether the nodes of these triangles are few enough to hold at once."""
        return bool(self.base.counts[triangles].sum() <= NODES_AT_ONCE)

    def oversized_regions(self) -> Array:
        """List the regions with too many nodes to hold at once."""
        return np.flatnonzero(self.base.region_counts > NODES_AT_ONCE)

    def whole_rules(self) -> Iterator[tuple[Array, Rules]]:
        """Yield the rules of all other regions that have nodes, in batches of like size.

        Each batch comes with the numbers of its regions.
        """
        offsets, counts = self.base.mesh.offsets(), self.base.region_counts
        chosen = np.flatnonzero((counts > 0) & (counts <= NODES_AT_ONCE))
        lengths = stretched_lengths(counts[chosen])
        for batch in batches_by_key(lengths, counts[chosen], NODES_IN_A_STACK):
            regions = chosen[batch]
            rule, region = self._on(gather(offsets, regions)[0])
            remaining = counts[regions]
            if len(rule) < remaining.sum():
                remaining = np.bincount(region, minlength=len(offsets))[regions]
            yield regions, Rules(rule, offsets_of(remaining))

    def batches(self, region: int = 0) -> Iterator[Rule]:
        """Yield the rule of one region in batches that can be held at once."""
        triangles = self.triangles_of(region)
        for run in batches(self.base.counts[triangles], NODES_AT_ONCE):
            yield self.on(triangles[run])

    def totals(self) -> Array:
        """Sum the weights of each region."""
        totals = np.zeros(len(self.base.mesh.origins))
        for regions, rules in self.whole_rules():
            totals[regions] = rules.sums(rules.joined.weights)
        for region in self.oversized_regions().tolist():
            totals[region] = sum(batch.weights.sum() for batch in self.batches(region))
        return totals


def density_degrees(
    mesh: TriangleMesh, measure: Measure, density: RegionFunction
) -> tuple[Array, Array]:
    """Find the degree that a density adds in each region, and its integral's relative error.

    Both have shape (regions,). The degree is the first of `DENSITY_DEGREES` at which the integral
    settles, or else the last. The error is its relative change from the degree before.
    """
    extra, previous = np.zeros(len(mesh.origins), dtype=int), np.full(len(mesh.origins), np.inf)
    pending = np.diff(mesh.offsets()) > 0
    change = np.zeros(len(pending))
    for degree in DENSITY_DEGREES:
        mass = WeightedBase(GaussBase(mesh[pending[mesh.owner]], degree), measure, density).totals()
        moved = np.where(mass > 0, np.abs(mass - previous), np.inf) / np.where(mass, mass, 1)
        extra[pending], change[pending], previous = degree, moved[pending], mass
        pending &= change > DENSITY_SETTLED
        if not pending.any():
            break
    return extra, change
