"""The penalty of a least-squares fit: on bending anywhere, and on slopes far from the data.

The bending energy is that of a thin plate, the integral of the squared second derivatives. It keeps
a polynomial from swinging between the data. The second penalty, *tension*, levels it off in gaps.
"""

from dataclasses import dataclass

import numpy as np

from geocub.cubature.rule import Rule
from geocub.fitting.orthonormal import Orthonormal
from geocub.geometry import sphere
from geocub.samples.gaps import remoteness
from geocub.support.arrays import Array

# The step of the central differences, as a share of the finest scale of the basis, which is the
# region's least spread over (degree + 1)².
STEP = 1e-3
# A wave as long as the region has a bending energy near 200. A slope into a gap must cost more.
TENSION = 3e3
# Tension starts this many reaches from the data. The gaps of an even network are smaller.
TENSION_FROM = 1.6


@dataclass(frozen=True)
class Penalty:
    """The parts of the penalty that depend on the region alone.

    Attributes
    ----------
    bending : (terms - 1, terms - 1)
        Upper triangular R such that |R c|² is the bending energy of the coefficients c, which leave
        out the constant term.
    rates : (3, terms, nodes)
        Each term's change per radian of rotation about each axis, at the nodes of ``sample``, times
        the square root of the node's weight.
    sample
        A small cubature rule on the region, by which the integrals are estimated.
    area
        That of the region, in steradians.
    """

    bending: Array
    rates: Array
    sample: Rule
    area: float

    @classmethod
    def on(cls, terms: Orthonormal, sample: Rule, area: float) -> "Penalty":
        """Build the penalty for ``terms``, an orthonormal basis on a region of ``area`` steradians.

        The rates of change L₁, L₂, L₃ under rotation about the three axes map polynomials to
        polynomials of the same degree, so each is a matrix. The bending energy is ∫ Σ (Lᵢ Lⱼ p)²,
        which is the squared Hessian plus the squared gradient; on a small region, a thin plate's.
        Its mean is multiplied by the squared area, so that a smoothing means the same at any size.
        """
        spread = np.sqrt(np.linalg.eigvalsh(np.cov(sample.nodes[:2])).clip(1e-30))
        step = STEP * spread[0] / (terms.degree + 1) ** 2
        roots = np.sqrt(sample.weights)
        values = terms(sample.nodes) * roots
        rates = []
        for axis in np.eye(3):
            turn = step * sphere.cross(axis[:, None], sample.nodes)
            ahead, behind = (terms(sphere.normalised(sample.nodes + way * turn)) for way in (1, -1))
            rates.append((ahead - behind) * roots / (2 * step))
        gram = values @ values.T
        solved = np.linalg.solve(gram + 1e-14 * np.eye(len(gram)), values @ np.vstack(rates).T)
        rotations = np.split(solved, 3, axis=1)
        first = np.linalg.qr(np.vstack(rotations), mode="r")
        second = np.vstack([first @ rotation[:, 1:] for rotation in rotations])
        # triangle[0, 0] is the constant term, 1 / √(total weight). It makes the integral a mean.
        bending = np.asarray(np.linalg.qr(second, mode="r")) * area * terms.triangle[0, 0]
        return cls(bending, np.array(rates), sample, area)

    def factor(self, sites: Array) -> Array:
        """Add tension to ``bending``. Returns R of the same shape, with |R c|² the whole penalty.

        Bending alone lets a plane tilt freely about a line of data. So well beyond the reach of the
        sites, the slope away from the nearest one is penalised too.
        """
        distance, nearest = remoteness(self.sample.nodes, sites, self.area)
        far = distance > TENSION_FROM
        if not far.any() or not len(self.bending):
            return self.bending
        axes = sphere.normalised(sphere.cross(nearest[:, far], self.sample.nodes[:, far]))
        slopes = np.einsum("an,atn->nt", axes, self.rates[:, 1:, far])
        scale = np.sqrt(TENSION * self.area / self.sample.weights.sum())
        rows = slopes * (scale * np.minimum(distance[far] - TENSION_FROM, 1))[:, None]
        return np.asarray(np.linalg.qr(np.vstack([self.bending, rows]), mode="r"))
