"""The model of one component: its covariance, its trend, and the parameters that a user may fix.

The correlation is Matérn's, of the straight distance through the globe. With r = √(2ν) · distance /
range, it is ρ = exp(-r) times 1, 1 + r or 1 + r + r²/3, for a smoothness ν of 1/2, 3/2 or 5/2
(Stein, 1999). The variogram is sill · (nugget + 1 - ρ). These are valid on the whole sphere, and
geometric anisotropy, a linear map of space, keeps them so.

The trend's coefficients are unknown, and are fitted anew at each step. On a wide network its plane
has a slope along each of the three axes of space.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from geocub.geometry import sphere
from geocub.support.arrays import Array, Vectors
from geocub.support.options import real_number

SMOOTHNESSES = (0.5, 1.5, 2.5)
# The nugget, over the sill, that keeps the equations positive definite in rounding.
LEAST_NUGGET = 1e-10
# The same for a site whose noise is less than the nugget, as that of a mean of repeats is.
LEAST_NOISE = 1e-12
# Correlations computed at once, so that they stay in the cache.
AT_ONCE = 30_000
# Radians. On a network that reaches further than this from its middle, north is no one direction.
WIDE = 1.0
# A square lattice of spacing s takes waves of over this many radians per s for constants. It
# matches the lattice sum of the Matérn spectrum, whose value is 4.37 for ν = 1/2.
ALIASED = 4.4
# Radians. A point this near a station differs from it by rounding alone.
ON_CUSP = 1e-14


@dataclass(frozen=True)
class AnisotropyFrame:
    """The place, in degrees, whose east and north the angle of anisotropy refers to.

    It is the middle of the network. A ``wide`` network takes the Earth's axis for north.
    """

    lon: float
    lat: float
    wide: bool

    @classmethod
    def of(cls, points: Vectors) -> "AnisotropyFrame":
        """Choose the frame for stations with these unit vectors, shape (3, stations)."""
        lon, lat = sphere.to_lonlat(*points.mean(axis=1))
        if (sphere.unit_vectors(lon, lat) @ points).min() < np.cos(WIDE):
            return cls(0.0, 0.0, True)
        return cls(float(lon), float(lat), False)

    @property
    def axes(self) -> Array:
        """East, north and up, as the rows of a 3 × 3 matrix."""
        return sphere.frame_axes(np.array([self.lon, self.lat]))


@dataclass(frozen=True)
class Covariance:
    """The covariance of a field whose sill, or variance, is one.

    ``range`` is in radians, along the direction ``angle`` degrees clockwise from north, and is
    ``anisotropy`` times shorter across it. ``nugget`` is the variance of the noise.
    """

    smoothness: float
    range: float
    nugget: float
    anisotropy: float
    angle: float
    frame: AnisotropyFrame

    def stretch(self) -> Array:
        """The 3 × 3 matrix that maps a difference of unit vectors to a vector of length r."""
        sine, cosine = np.sin(np.radians(self.angle)), np.cos(np.radians(self.angle))
        turn = np.array([[sine, cosine, 0], [cosine, -sine, 0], [0, 0, 1]])
        # On a wide network "up" is one more direction of the equator's plane, like "east".
        up = self.anisotropy ** (cosine**2 if self.frame.wide else 0.5)
        scales = np.array([1, self.anisotropy, up]) * np.sqrt(2 * self.smoothness) / self.range
        return scales[:, None] * turn @ self.frame.axes

    def stretched(self, points: Vectors) -> Array:
        """Map unit vectors (3, points) to coordinates (points, 3) in which the distance is r.

        The methods below take their points in these coordinates.
        """
        return (points.T - self.frame.axes[2]) @ self.stretch().T

    def noise(self, relative: Array) -> Array:
        """Scale relative noise variances by the nugget, to no less than rounding needs."""
        least = np.clip(LEAST_NUGGET * relative, LEAST_NOISE, LEAST_NUGGET)
        return np.maximum(self.nugget * relative, least)

    def correlation(self, r: Array) -> Array:
        """Evaluate ρ(r). This overwrites ``r``."""
        decay = np.negative(r)
        np.exp(decay, out=decay)
        if self.smoothness == 2.5:
            r *= r * (1 / 3) + 1
        if self.smoothness > 0.5:
            r += 1
            decay *= r
        return decay

    def with_slope(self, r: Array) -> tuple[Array, Array]:
        """Evaluate ρ and dρ/d(r²). At the cusp that ν = 1/2 has at r = 0, the slope is 0."""
        decay = np.exp(-r)
        if self.smoothness == 0.5:
            return decay, decay / np.where(r > 0, -2 * r, -np.inf)
        first_order = (1 + r) * decay
        if self.smoothness == 1.5:
            return first_order, decay * -0.5
        return first_order + r * r * decay * (1 / 3), first_order * (-1 / 6)

    def matrix(self, a: Array, b: Array) -> Array:
        """Compute the correlations of two sets of points, with shape (len(a), len(b))."""
        matrix, step = np.empty((len(a), len(b))), max(AT_ONCE // max(len(b), 1), 1)
        for start in range(0, len(a), step):
            matrix[start : start + step] = self.correlation(cdist(a[start : start + step], b))
        return matrix

    def matrix_product(self, a: Array, b: Array, weights: Array) -> Array:
        """Compute ``matrix(a, b) @ weights`` without holding the matrix."""
        product = np.empty((len(a), *weights.shape[1:]))
        step = max(AT_ONCE // max(len(b), 1), 1 if weights.ndim == 1 else 16)
        for start in range(0, len(a), step):
            rows = slice(start, start + step)
            product[rows] = self.correlation(cdist(a[rows], b)) @ weights
        return product

    def derivatives(self, a: Array, b: Array, directions: Array) -> Array:
        """Differentiate ``matrix(a, b)`` as each point of ``a`` moves along the sphere.

        ``directions`` (directions, 3, len(a)) are unit tangents. The result is per radian, with
        shape (directions, len(a), len(b)). Where a point is on the cusp of another, that term is
        0: the mean of the slopes on either side.
        """
        offsets = a[:, None] - b
        r = np.sqrt(np.einsum("abk,abk->ab", offsets, offsets))
        slopes = self.with_slope(r * (r > ON_CUSP / self.range))[1]
        return 2 * slopes * np.einsum("abk,dka->dab", offsets, self.stretch() @ directions)

    def variance_of_sums(self, points: Array, weights: Array) -> Array:
        """Compute wᵀK w for each column w of ``weights`` (points, sums), from half of K."""
        total, step = np.zeros(weights.shape[1]), max(AT_ONCE // max(len(points), 1), 16)
        for start in range(0, len(points), step):
            block = self.correlation(cdist(points[start : start + step], points[start:]))
            block[:, :step] *= 0.5
            total += 2 * (weights[start : start + step] * (block @ weights[start:])).sum(axis=0)
        return total

    def aliased_variance(self, spacing: Array) -> Array:
        """Estimate the variance in waves too short for nodes that are this many radians apart."""
        r = spacing * np.sqrt(2 * self.smoothness * self.anisotropy) / self.range
        return (r * r / (r * r + ALIASED**2)) ** self.smoothness


# Standardised terms whose weakest direction is under this share of the strongest are dependent.
RANK = 1e-6


def is_determined(terms: Array) -> bool:
    """Tell whether stations with these terms, shape (stations, terms), fix every coefficient."""
    if len(terms) < terms.shape[1] or terms.shape[1] == 1:
        return len(terms) >= terms.shape[1]
    squares = np.linalg.eigvalsh(terms.T @ terms)
    return bool(squares[0] > RANK**2 * squares[-1])


@dataclass(frozen=True)
class Trend:
    """The terms are the constant, the drifts, and the coordinates along ``axes`` (slopes, 3).

    There are no axes without a plane, and three on a wide network. All terms but the constant are
    standardised by ``centres`` and ``scales``.
    """

    axes: Array
    centres: Array
    scales: Array

    @classmethod
    def of(
        cls, points: Vectors, covariates: Array, frame: AnisotropyFrame, linear: bool
    ) -> "Trend":
        """Standardise the terms at stations (3, stations) with ``covariates`` (stations, any)."""
        axes = frame.axes[: (3 if frame.wide else 2) * linear]
        coordinates = points.T @ axes.T
        spread = np.full(len(axes), np.sqrt(coordinates.var(axis=0).sum()))
        scales = np.append(covariates.std(axis=0), spread)
        centres = np.hstack([covariates, coordinates]).mean(axis=0)
        return cls(axes, centres, np.where(scales > 1e-12 * np.abs(centres), scales, 1.0))

    def terms(self, points: Vectors, covariates: Array) -> Array:
        """Evaluate the terms, with shape (points, terms).

        They are linear, so a region's means of them follow from its mean vector and covariates.
        """
        raw = np.hstack([covariates, points.T @ self.axes.T])
        return np.column_stack([np.ones(len(raw)), (raw - self.centres) / self.scales])

    def slopes(self, directions: Array) -> Array:
        """Differentiate a trend with no drifts along unit tangents (directions, 3, points).

        The result is per radian, with shape (directions, points, terms).
        """
        plane = directions.swapaxes(1, 2) @ self.axes.T / self.scales
        return np.pad(plane, [(0, 0), (0, 0), (1, 0)])


TRENDS = ("constant", "linear")
# The least and the most that each number may be.
LIMITS = {
    "smoothness": (0.5, 2.5),
    "range": (1e-6, 1e9),
    "signal": (1e-100, 1e100),
    "noise": (0.0, 1e100),
    "anisotropy": (1.0, 100.0),
    "angle": (-360.0, 360.0),
}


@dataclass(frozen=True)
class FixedParameters:
    """The options of ``krige`` that describe the variogram and the trend.

    None leaves a parameter to the data. ``range`` is in km. ``signal`` and ``noise`` are the
    square roots of the partial sill and of the nugget.
    """

    smoothness: float | None = None
    range: float | None = None
    signal: float | None = None
    noise: float | None = None
    anisotropy: float | None = None
    angle: float | None = None
    trend: str | None = None

    @property
    def fixes_variogram(self) -> bool:
        """Whether the range, the sill and the nugget are all given."""
        return None not in (self.range, self.signal, self.noise)

    @classmethod
    def checked(cls, **given: Any) -> "FixedParameters":
        """Check the options as a user gave them, with ``"auto"`` for None."""
        fixed = {
            name: value
            for name, value in given.items()
            if not (value is None or (isinstance(value, str) and value == "auto"))
        }
        if (trend := fixed.pop("trend", None)) not in (None, *TRENDS):
            raise ValueError(f"trend={trend!r} is not an option. Use 'auto', or one of {TRENDS}.")
        if fixed.get("smoothness", 0.5) not in SMOOTHNESSES:
            raise ValueError(
                f"smoothness={fixed['smoothness']!r} is not an option. Use 'auto', or one of "
                f"{SMOOTHNESSES}."
            )
        numbers = {name: real_number(value, name, *LIMITS[name]) for name, value in fixed.items()}
        if numbers.get("noise", 1.0) < LIMITS["signal"][0]:  # Its square would underflow.
            numbers["noise"] = 0.0
        return cls(trend=trend, **numbers)
