"""Cubature rules as values: the integral of f is approximated by Σ weights · f(nodes).

Nodes are unit vectors in the region's local frame, so that a small region keeps its digits. A
*placed* rule also holds that frame's origin, so its nodes can become longitude and latitude.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np

from geocub.geometry import sphere
from geocub.support.arrays import Array, batches, gather, offsets_of, owners


@dataclass(frozen=True)
class Rule:
    """Nodes as unit vectors of a local frame, shape (3, nodes), and their positive weights.

    In a stack, the nodes have shape (regions, 3, nodes) and the weights (regions, nodes).
    """

    nodes: Array
    weights: Array

    def __len__(self) -> int:
        return self.weights.shape[-1]

    def __getitem__(self, which: Array | slice) -> "Rule":
        return Rule(self.nodes[:, which], self.weights[which])

    @classmethod
    def join(cls, rules: Sequence["Rule"]) -> "Rule":
        """Concatenate rules in one frame, which gives a rule for the union of their regions."""
        if len(rules) == 1:
            return rules[0]
        return cls(
            np.concatenate([np.empty((3, 0)), *(rule.nodes for rule in rules)], axis=1),
            np.concatenate([np.empty(0), *(rule.weights for rule in rules)]),
        )


@dataclass(frozen=True)
class Rules:
    """The rules of many regions, end to end: rule i is ``joined[offsets[i]:offsets[i + 1]]``."""

    joined: Rule
    offsets: Array

    @classmethod
    def of(cls, rules: Sequence[Rule]) -> "Rules":
        return cls(Rule.join(rules), offsets_of(np.array([len(rule) for rule in rules], dtype=int)))

    @classmethod
    def unstacked(cls, stack: Rule) -> "Rules":
        """Lay the rules of a stack end to end."""
        joined = Rule(stack.nodes.swapaxes(0, 1).reshape(3, -1), stack.weights.ravel())
        return cls(joined, len(stack) * np.arange(len(stack.weights) + 1))

    @classmethod
    def merged(cls, batches: Sequence[tuple[Array, "Rules"]], count: int) -> "Rules":
        """Assemble the rules of ``count`` regions from batches, each with its regions' numbers.

        A region that several batches list gets its rule from the last, and one in none an empty
        rule.
        """
        batches = [batch for batch in batches if len(batch[0])]
        if len(batches) == 1 and np.array_equal(batches[0][0], np.arange(count)):
            return batches[0][1]
        counts = np.concatenate([*(rules.counts for _, rules in batches), [0]]).astype(int)
        source, done = np.full(count, len(counts) - 1), 0
        for regions, _ in batches:
            source[regions], done = np.arange(done, done + len(regions)), done + len(regions)
        return cls(Rule.join([rules.joined for _, rules in batches]), offsets_of(counts)).take(
            source
        )

    @property
    def counts(self) -> Array:
        """The number of nodes of each rule."""
        return self.offsets[1:] - self.offsets[:-1]

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, region: int) -> Rule:
        return self.joined[self.offsets[region] : self.offsets[region + 1]]

    def sums(self, values: Array) -> Array:
        """Sum values that are given at all the nodes, rule by rule."""
        sums, filled = np.zeros(len(self)), self.counts > 0
        sums[filled] = np.add.reduceat(values, self.offsets[:-1][filled])
        return sums

    def take(self, regions: Array | slice) -> "Rules":
        """Select rules, in the order asked for."""
        nodes, offsets = gather(self.offsets, regions)
        return Rules(Rule(self.joined.nodes.take(nodes, 1), self.joined.weights[nodes]), offsets)

    def stack(self, places: Array) -> Rule:
        """Make a stack of the nodes at ``places`` in `joined`, shape (regions, nodes).

        A short rule is padded by listing some nodes twice in a row. Each copy gets half the weight.
        """
        nodes = np.empty((len(places), 3, places.shape[1]))
        for axis, values in enumerate(self.joined.nodes):
            nodes[:, axis] = values.take(places)
        weights, twice = self.joined.weights.take(places), places[:, 1:] == places[:, :-1]
        if twice.any():
            factor = 1 - 0.5 * twice
            weights[:, 1:] *= factor
            weights[:, :-1] *= factor
        return Rule(nodes, weights)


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
