"""What a tile's coefficients are expected to be like, before any data are seen.

A prior is the covariance of the coefficients of a Matérn random field on the unit disc. Its
smoothness ν says how fast they fall with the degree: ½ suits jagged terrain, and 4 a geoid. Its
range is about the disc's radius, so that a fit levels off within a tile's width of the data.
A prior with *ridges* has a longer range along one direction.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import special

from geocub.piecewise.zernike import ERROR_DEGREE, degree_of, disc_rule, to_chebyshev, zernike
from geocub.support.arrays import Array

# Smoothness and range of each prior, from rough to smooth. The ranges are in radii, and were tuned
# on the geoid and on a terrain model. The last is for data that are nearly a plane.
MATERN = ((0.5, 2.0), (1.0, 3.0), (1.5, 2.0), (2.5, 1.3), (4.0, 1.0), (4.0, 6.0))
# A prior for ridges has its range multiplied by this along them, and divided by it across.
STRETCH = 1.3
# The directions that ridges may have, evenly spaced over half a turn.
DIRECTIONS = 8
# With more data than terms, only this share of a prior's modes is fitted. Polynomials resolve the
# middle of the disc least well, and the other modes live at the rim.
RESOLVED_SHARE = 0.75


@dataclass(frozen=True)
class Prior:
    """Coefficients are ``amplitudes @ modes``, where amplitudes are independent with variance 1.

    ``modes`` has shape (modes, terms), the strongest first. ``direct`` has them in Chebyshev
    products, for evaluation.
    """

    modes: Array
    direct: Array

    @property
    def resolved(self) -> int:
        return int(np.ceil(RESOLVED_SHARE * len(self.modes)))

    @cached_property
    def variances(self) -> Array:
        """The share of the field's variance in each mode. What they lack, no polynomial holds."""
        return (self.modes**2).sum(axis=1)

    @cached_property
    def at_error_nodes(self) -> Array:
        """The modes at the nodes of the `disc_rule` of `ERROR_DEGREE`, shape (modes, nodes)."""
        return self.modes @ zernike(disc_rule(ERROR_DEGREE)[0], degree_of(len(self.modes)))


@cache
def _covariance(degree: int, smoothness: int, stretch: float) -> Array:
    """The covariance of the coefficients, (terms, terms), with any ridges along the x axis.

    ``smoothness`` is an index into `MATERN`. The range is multiplied by ``stretch`` along x and
    divided by it along y, so 1 gives a field that is alike in all directions.
    """
    nu, length = MATERN[smoothness]
    # A finer rule than the terms need, because the covariance is not a polynomial.
    nodes, weights = disc_rule(degree + 10)
    projection = zernike(nodes, degree) * weights
    scaled = nodes * np.array([[1 / stretch], [stretch]]) * np.sqrt(2 * nu) / length
    distances = np.hypot(*(scaled[:, :, None] - scaled[:, None])).clip(1e-9)
    # The rule's symmetry repeats each distance many times, and Bessel functions are slow.
    distinct, place = np.unique(distances.round(14), return_inverse=True)
    matern = 2 ** (1 - nu) / special.gamma(nu) * distinct**nu * special.kv(nu, distinct)
    return np.asarray(projection @ matern[place].reshape(distances.shape) @ projection.T)


@cache
def prior(degree: int, smoothness: int, direction: int | None = None) -> Prior:
    """Build the prior ``MATERN[smoothness]`` for polynomials of this degree.

    Any ridges lie ``direction * π / DIRECTIONS`` radians from the x axis. None is isotropic.
    """
    stretch = 1.0 if direction is None else STRETCH
    variances, vectors = np.linalg.eigh(_covariance(degree, smoothness, stretch))
    modes = (vectors * np.sqrt(variances.clip(0))).T[::-1]
    if direction:
        angle = np.pi * direction / DIRECTIONS
        rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        nodes, weights = disc_rule(degree)
        modes = modes @ zernike(rotation @ nodes, degree) @ (zernike(nodes, degree) * weights).T
    return Prior(np.ascontiguousarray(modes), modes @ to_chebyshev(degree))
