"""A rule's moments in an orthonormal basis, and their derivatives as its nodes move.

The moments are the sums Σ wᵢ pⱼ(xᵢ) for each term pⱼ of the basis. The basis is defined in multiple
precision, and evaluated in float64 wherever rounding does not make its recurrence drift.
The drift is measured by moving the nodes by a bit or two.
"""

from dataclasses import dataclass, replace

import numpy as np

from geocub.cubature.basis import Basis, term_count, workspace_rows
from geocub.cubature.multiprecision import MultiprecisionBasis, multiprecision_arnoldi
from geocub.cubature.rule import Rule
from geocub.geometry import sphere
from geocub.support.arrays import Array, Vectors

# Limbs of the basis, tried until one more changes the moments by no more than float64 resolves.
LIMBS = (6, 8, 12)
SETTLED = 1e-14
# A node is evaluated again in multiple precision if float64 spoils the moments by this much, or
# its own values by this share.
DRIFT_OF_MOMENTS = 3e-8
DRIFT_OF_VALUES = 1e-3
# Where the values drift by less than this share all over the sample, no node is watched.
HARMLESS = 3e-8
# Moves every coordinate by a bit or two, so that the recurrence meets other rounding errors.
NUDGE = 1 + 2.0**-52 * np.array([[1.0], [-1.0], [1.0]])
# The step of a difference quotient, as a share of the region's size in that direction. Precise
# values are right to 1e-16, and an islet may be a million times smaller than its feature.
DIFFERENCE = 1e-10


def tangents_at(nodes: Vectors) -> Array:
    """Find two orthonormal tangents at each node, shape (2, 3, nodes), with no cancellation."""
    east, north, up = nodes
    side = np.copysign(1.0, up)
    factor = -1.0 / (side + up)
    mixed = east * north * factor
    return np.array(
        [
            [1.0 + side * east * east * factor, side * mixed, -side * east],
            [mixed, side + north * north * factor, -north],
        ]
    )


def _recurrence(steps: tuple[Array, ...], whitened: Array, slopes: Array) -> Array:
    """Run the recurrence of a `Basis`, and differentiate it by the product rule.

    ``whitened`` has shape (3, copies, nodes). In the result, copies 1 and 2 are the derivatives of
    copy 0, given those of the coordinates in ``slopes``.
    """
    values = np.empty((workspace_rows(len(steps)), *whitened.shape[1:]))
    values[0], values[0, 1:3] = 1.0, 0.0
    rows = values.reshape(len(values), -1)
    for k, step in enumerate(steps):
        stop = term_count(k)
        block, end = values[k * k : stop], stop + 3 * (2 * k + 1)
        products = values[stop:end].reshape(3, *block.shape)
        np.multiply(whitened[:, None], block, out=products)
        products[:, :, 1:3] += slopes[:, None] * block[:, :1]
        rows[stop : term_count(k + 1)] = step @ rows[end - step.shape[1] : end]
    return values[: term_count(len(steps))]


def _lengths(columns: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", columns, columns))


def _drifts(basis: MultiprecisionBasis, nodes: Vectors) -> bool:
    """Whether float64 comes anywhere near to spoiling the basis at these points."""
    in_float64 = Basis(basis.whitening, basis.steps)
    with np.errstate(over="ignore", invalid="ignore"):
        values = in_float64(nodes)
        return not (
            _lengths(in_float64(nodes * NUDGE) - values) < HARMLESS * _lengths(values)
        ).all()


@dataclass(frozen=True)
class Moments:
    """A basis, and its means over a region: the ``target``, shape (terms,), that a rule must match.

    ``drifts`` says that float64 is not enough for the basis everywhere.
    """

    basis: MultiprecisionBasis
    target: Array
    drifts: bool

    @classmethod
    def of(cls, rule: Rule, sample: Rule, degree: int) -> "Moments | None":
        """Take the moments of ``rule`` in a basis that is orthonormal on ``sample``.

        Returns None if even the highest precision does not settle them.
        """
        for limbs in LIMBS:
            basis = multiprecision_arnoldi(sample, degree, limbs)
            target = replace(basis, limbs=limbs + 1)(rule.nodes) @ rule.weights
            if np.linalg.norm(basis(rule.nodes) @ rule.weights - target) <= SETTLED:
                return cls(basis, target, _drifts(basis, sample.nodes))
        return None

    def error(self, rule: Rule) -> float:
        """Compute in full precision the residual norm of a rule whose weights sum to one."""
        return float(np.linalg.norm(self.basis(rule.nodes) @ rule.weights - self.target))

    def _multiprecision_derivatives(self, nodes: Vectors, tangents: Array, slopes: Array) -> Array:
        """Find the terms and their derivatives along two ``tangents``, by forward differences.

        ``nodes`` has shape (3, nodes) and ``tangents`` (2, 3, nodes). The steps are shorter where
        ``slopes`` are large. Returns shape (terms, 3, nodes): the value, then the two derivatives.
        """
        steps = DIFFERENCE / sphere.norm(slopes)
        beside = nodes + steps[:, None] * tangents
        derivatives = self.basis(np.hstack([nodes, *beside])).reshape(len(self.target), 3, -1)
        derivatives[:, 1:] = (derivatives[:, 1:] - derivatives[:, :1]) / steps
        return derivatives

    def derivatives(self, rule: Rule, *, exact: bool) -> Array:
        """Evaluate each term and its two slopes along `tangents_at`, shape (terms, 3, nodes).

        ``exact`` gives the terms to the last bit. Otherwise they are good enough to search with.
        """
        nodes, whitening = rule.nodes, self.basis.whitening
        tangents, whitened = tangents_at(nodes), whitening(nodes)
        # The third coordinate that is whitened is 1 - up.
        slopes = (whitening.matrix * (1, 1, -1) @ tangents).swapaxes(0, 1)
        nudged = [whitening(nodes * NUDGE)] if self.drifts else []
        rough, lost = np.full(len(rule), exact), np.full(len(rule), False)
        with np.errstate(over="ignore", invalid="ignore"):
            derivatives = _recurrence(
                self.basis.steps, np.stack([whitened] * 3 + nudged, axis=1), slopes
            )
            if self.drifts:
                drift = _lengths(derivatives[:, 3] - derivatives[:, 0])
                lost = ~(drift < DRIFT_OF_VALUES * _lengths(derivatives[:, 0]))
                rough = (rough | (drift * rule.weights > DRIFT_OF_MOMENTS)) & ~lost
        if rough.any():
            derivatives[:, 0, rough] = self.basis(nodes[:, rough])
        if lost.any():
            derivatives[:, :3, lost] = self._multiprecision_derivatives(
                nodes[:, lost], tangents[..., lost], slopes[..., lost]
            )
        return derivatives[:, :3]
