"""The bending energy of a polynomial on a region, as a matrix on its coefficients."""

import numpy as np

from geocub.arrays import Array
from geocub.cubature.rule import Rule
from geocub.fitting.orthonormal import Orthonormal
from geocub.geometry import sphere

# The step of the central differences, as a share of the finest scale of the basis.
STEP = 1e-3


def bending_factor(terms: Orthonormal, sample: Rule, area: float) -> Array:
    """Upper triangular R such that |R c|² is the energy, where c leaves out the constant term.

    The rates of change L₁, L₂, L₃ under rotation about the three axes map polynomials to
    polynomials of the same degree, so each is a matrix. The energy is ∫ Σ (Lᵢ Lⱼ p)², which is the
    squared Hessian plus the squared gradient; on a small region, a thin plate's. Its mean is
    multiplied by the squared ``area`` in steradians, so that a given
    smoothing means the same at any size.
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
    return np.asarray(np.linalg.qr(second, mode="r")) * area * terms.triangle[0, 0]
