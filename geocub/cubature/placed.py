"""Finished rules, each with the place of its frame on the globe.

The nodes are unit vectors, shape (3, nodes), in a local frame. A *placed* rule also holds the
frame's origin, so its nodes can be turned into longitude and latitude.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np

from geocub.cubature.rule import Rule, Rules
from geocub.geometry import sphere
from geocub.support.arrays import Array, batches
from geocub.support.ragged import owners

# Working arrays of this length stay in the cache.
NODES_AT_ONCE = 16_000


@dataclass(frozen=True)
class PlacedRule:
    """A rule whose nodes are in the local frame at ``origin``, a (lon, lat) in degrees.

    ``shortfall`` is 0, or the rule's measured error if that misses the promised tolerance.
    """

    rule: Rule
    origin: Array
    shortfall: float = 0.0

    def lonlat(self) -> tuple[Array, Array]:
        """Convert the nodes to longitude and latitude in degrees."""
        return sphere.from_local(self.rule.nodes, self.origin)


@dataclass(frozen=True, eq=False)
class PlacedRules(Sequence[PlacedRule]):
    """A sequence of `PlacedRule` in flat arrays. ``origins`` has shape (rules, 2)."""

    rules: Rules
    origins: Array
    shortfalls: Array

    @classmethod
    def of(cls, placed: Sequence[PlacedRule]) -> "PlacedRules":
        """Pack a sequence of rules, unless it is packed already."""
        if isinstance(placed, cls):
            return placed
        return cls(
            Rules.of([rule.rule for rule in placed]),
            np.array([rule.origin for rule in placed]).reshape(-1, 2),
            np.array([rule.shortfall for rule in placed], dtype=float),
        )

    @classmethod
    def merged(cls, by_batch: Sequence[tuple[Array, "PlacedRules"]], count: int) -> "PlacedRules":
        """Assemble the rules of ``count`` regions from batches, each with its regions' numbers."""
        origins, shortfalls = np.zeros((count, 2)), np.zeros(count)
        for regions, batch in by_batch:
            origins[regions], shortfalls[regions] = batch.origins, batch.shortfalls
        rules = Rules.merged([(regions, batch.rules) for regions, batch in by_batch], count)
        return cls(rules, origins, shortfalls)

    def __len__(self) -> int:
        return len(self.rules)

    @overload
    def __getitem__(self, which: int) -> PlacedRule: ...
    @overload
    def __getitem__(self, which: slice | Array) -> "PlacedRules": ...
    def __getitem__(self, which: int | slice | Array) -> "PlacedRule | PlacedRules":
        if isinstance(which, int | np.integer):
            number = range(len(self))[which]
            return PlacedRule(
                self.rules[number], self.origins[number], float(self.shortfalls[number])
            )
        return PlacedRules(self.rules.take(which), self.origins[which], self.shortfalls[which])

    def __iter__(self) -> Iterator[PlacedRule]:
        return (self[number] for number in range(len(self)))

    def lonlat(self) -> tuple[Array, Array]:
        """Convert all the nodes, rule after rule, to longitude and latitude in degrees."""
        nodes, region = self.rules.joined.nodes, owners(self.rules.offsets)
        lon, lat = np.empty((2, len(region)))
        for run in batches(np.ones(len(region)), NODES_AT_ONCE):
            lon[run], lat[run] = sphere.from_local(nodes[:, run], self.origins, region[run])
        return lon, lat
