"""Stratified samples of a rule's nodes, drawn without random numbers so that results repeat.

Samples serve to build polynomial bases, and as candidates for a smaller rule. A node's *chance* is
its relative probability of being drawn. The running total of the chances is cut into equal
*strata*, and one node is drawn from each.
"""

from functools import lru_cache

import numpy as np

from geocub.cubature.rule import Rule
from geocub.support.arrays import Array
from geocub.support.ragged import take_rows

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
