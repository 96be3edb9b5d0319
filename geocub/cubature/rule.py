"""Cubature rules as values: the integral of f is approximated by Σ weights · f(nodes).

Nodes are held in the region's local frame, so that a small region keeps its digits.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geocub.support.arrays import Array, offsets_of
from geocub.support.ragged import gather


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
