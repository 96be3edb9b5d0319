"""Choosing nodes from a rule, evenly and without random numbers."""

import numpy as np

from geocub.arrays import Array
from geocub.cubature.rule import Rule

GOLDEN = (np.sqrt(5) - 1) / 2


def _one_per_stratum(chance: Array, size: int) -> Array:
    """Positions drawn in proportion to ``chance``, at places in step with no product rule."""
    total, number = np.cumsum(chance), np.arange(size)
    return np.searchsorted(total, (number + number * number * GOLDEN % 1) * (total[-1] / size))


def stratified(chance: Array, size: int) -> Array:
    """Up to ``size`` distinct positions, drawn in proportion to ``chance``."""
    if len(chance) <= size:
        return np.arange(len(chance))
    for _ in range(3):  # No node can be drawn twice, so its excess goes to the others.
        chance = np.minimum(chance, chance.sum() / size)
    return np.unique(_one_per_stratum(chance, size))


def spread_sample(rule: Rule, size: int) -> Rule:
    """A coarse copy of the rule. Half is drawn by count, which favours coasts and corners."""
    if len(rule) <= size:
        return rule
    chance = rule.weights / rule.weights.sum() + 1 / len(rule)
    extremes = [*rule.nodes.argmin(axis=1), *rule.nodes.argmax(axis=1)]
    chosen = np.unique(np.append(_one_per_stratum(chance, size), extremes))
    return Rule(rule.nodes[:, chosen], rule.weights[chosen] / np.minimum(chance[chosen], 2 / size))


def jiggled(nodes: Array) -> Array:
    """The nodes moved by their last bit, so that a basis meets fresh rounding errors there."""
    return nodes * (1 + 2e-16 * np.cos(np.arange(nodes.size) ** 2).reshape(nodes.shape))
