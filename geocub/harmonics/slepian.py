"""Slepian functions: the fields up to a degree that hold most of their energy within a region.

Their coefficients are the eigenvectors of D = ∫ Y Yᵀ dA / 4π over the region, where Y lists the
harmonics. Each eigenvalue is the share of a function's energy that lies in the region (Simons,
Dahlen and Wieczorek, 2006).

A product of two harmonics has at most degree 2 lmax, so it cannot tell the region's indicator from
that indicator's series cut at 2 lmax. With the series in its place the integral runs over the whole
sphere, where a Gauss grid is exact. Beyond the Shannon number (lmax + 1)² area / 4π the eigenvalues
fall steeply. So D is not formed: its range is found by applying it to random vectors (Halko,
Martinsson and Tropp, 2011).
"""

from itertools import pairwise

import numpy as np
import scipy.linalg

from geocub.geometry.crs import Measure
from geocub.geometry.patches import Patches
from geocub.harmonics.indicator import harmonic_integrals
from geocub.harmonics.legendre import SCALE, climb, real_factors, sectoral
from geocub.harmonics.transforms import sum_over_harmonics
from geocub.support.arrays import Array, expand, offsets_of
from geocub.support.gauss import gauss_jacobi

# At this degree the Legendre functions on the grid take 130 MB, and their table twice that.
MAX_SLEPIAN_DEGREE = 250
# Values that the basis of the range may have by `expected_rank`: 400 MB. The whole job takes up to
# seven times that. The second limit is for `scattered_rank`, which may be twice too high.
MAX_BASIS_VALUES, MAX_SCATTERED_BASIS_VALUES = 50_000_000, 100_000_000
# The width of the blur in radians times lmax + 1, the blurred cover from which a place counts in
# full, and the power by which less counts. They are fitted to the ranks of countries and islands.
BLUR_WIDTH, FULL_COVER, COVER_POWER = 3.5, 1e-3, 0.25
# Below this share of its peak, the blurred cover is the error of cutting its series.
BLUR_NOISE = 1e-9
# Values of functions on the grid at once.
GRID_VALUES = 1_000_000
# The range is complete once D has no more than this share of its trace, or 1, left outside it.
RANGE_TOLERANCE = 1e-13
# Random vectors that are added at a time.
BLOCK = 64


def expected_rank(shannon: float, count: int) -> int:
    """About how many vectors the range of D takes. The factor 35 fits compact countries."""
    return max(count, round(shannon + 35 * np.sqrt(shannon)))


def scattered_rank(patches: Patches, lmax: int) -> float:
    """Estimate how many vectors the range of D takes from a feature's shape, within a factor of 2.

    Each island takes some vectors, however small it is, unless another lies within a wavelength.
    So this is the Shannon number of the feature after it is blurred by the heat kernel.
    """
    degree = np.arange(2 * lmax + 1)[:, None]
    blur = np.exp(-degree * (degree + 1) * (BLUR_WIDTH / (lmax + 1)) ** 2 / 2)
    blurred = harmonic_integrals(patches, 2 * lmax, Measure()) / (4 * np.pi) * blur
    _, _, weights, cover = _on_gauss_grid(blurred, lmax + 1)
    cover[cover < BLUR_NOISE * cover.max()] = 0
    shares = np.minimum(cover / FULL_COVER, 1) ** COVER_POWER
    return (lmax + 1) ** 2 * (shares * weights).sum()


def _on_gauss_grid(coefficients: Array, latitudes: int) -> tuple[Array, Array, Array, Array]:
    """Evaluate a field with ``coefficients`` (2, l, m) on a Gauss grid of so many ``latitudes``.

    Returns the longitudes and the latitudes in degrees, the weight of a point at each latitude in a
    mean over the sphere, and the values with shape (longitudes, latitudes).
    """
    nodes, weights = gauss_jacobi(latitudes, 0)
    lat = np.degrees(np.arcsin(2 * nodes - 1))
    lon = np.linspace(-180, 180, 2 * latitudes - 1, endpoint=False)
    grid = np.reshape(np.meshgrid(lon, lat, indexing="ij"), (2, -1))
    values = sum_over_harmonics(coefficients[None], *grid).reshape(len(lon), len(lat))
    return lon, lat, weights / len(lon), values


class ConcentrationOperator:
    """The matrix D of one feature, which ``@`` applies to columns (harmonics, vectors).

    The harmonics are listed by ``kind`` (cosine or sine), then ``order``, then ``degree``.
    """

    def __init__(self, indicator: Array, lmax: int) -> None:
        """``indicator`` holds the feature's coefficients up to degree 2 lmax."""
        lon, lat, weights, series = _on_gauss_grid(indicator, 2 * lmax + 1)
        self._weights = series * weights

        orders = np.arange(lmax + 1)
        self._legendre = [np.empty((lmax + 1 - order, len(lat))) for order in orders]
        for rise, values in climb(sectoral(lat, lmax), orders, np.abs(lat), lmax):
            for table, row in zip(self._legendre, values / SCALE, strict=False):
                table[rise] = row * np.where(lat < 0, -1, 1) ** rise
        # The waves in longitude: cosines from order 0, and then sines from order 1.
        self._wave_orders = np.append(orders, orders[1:])
        angles = np.radians(lon[:, None] * orders % 360)
        waves = np.hstack([np.cos(angles), np.sin(angles[:, 1:])])
        self._waves = waves * real_factors(lmax)[self._wave_orders]
        lengths = lmax + 1 - self._wave_orders
        self._rows = [slice(*ends) for ends in pairwise(offsets_of(lengths))]
        wave, rise_of = expand(lengths)
        self.kind, self.order = (wave > lmax).astype(int), self._wave_orders[wave]
        self.degree = self.order + rise_of

    def __len__(self) -> int:
        return len(self.degree)

    def __matmul__(self, vectors: Array) -> Array:
        """Evaluate each field on the grid, multiply by the weights, and expand it again."""
        result, step = np.empty_like(vectors), max(GRID_VALUES // self._weights.size, 8)
        tables = [self._legendre[order] for order in self._wave_orders]
        for first in range(0, vectors.shape[1], step):
            columns = slice(first, first + step)
            pairs = zip(tables, self._rows, strict=True)
            amplitudes = np.stack([table.T @ vectors[rows, columns] for table, rows in pairs])
            on_grid = np.tensordot(self._waves, amplitudes, 1)
            on_grid *= self._weights[..., None]
            amplitudes = np.tensordot(self._waves.T, on_grid, 1)
            for table, rows, amplitude in zip(tables, self._rows, amplitudes, strict=True):
                result[rows, columns] = table @ amplitude
        return result


def _range_of(operator: ConcentrationOperator, shannon: float, count: int) -> Array:
    """Orthonormal columns, at least ``count``, that span all that D gives but for rounding."""
    size, random = len(operator), np.random.default_rng(0)
    # Past a third of all harmonics, the search costs more than taking them all.
    if 3 * expected_rank(shannon, count) > size and size**2 <= MAX_BASIS_VALUES:
        return np.eye(size)
    basis, complete = np.empty((size, 0)), False
    while basis.shape[1] < size and not (complete and basis.shape[1] >= count):
        block = operator @ random.normal(size=(size, min(BLOCK, size - basis.shape[1])))
        block -= basis @ (basis.T @ block)
        # The length of D ω for a Gaussian ω estimates the Frobenius norm of what is left of D.
        complete = np.linalg.norm(block, axis=0).max() <= RANGE_TOLERANCE * max(shannon, 1)
        for _ in range(2):  # A block that is mostly rounding error needs both passes.
            block = np.linalg.qr(block)[0]
            block -= basis @ (basis.T @ block)
        basis = np.hstack([basis, np.linalg.qr(block)[0]])
    return basis


def slepian_functions(patches: Patches, count: int, lmax: int) -> tuple[Array, Array]:
    """Compute the ``count`` best-concentrated functions of one feature, the best first.

    Returns their concentrations (count,), and their coefficients (count, 2, lmax + 1, lmax + 1).
    Each has a mean square of 1 over the sphere, and the sign that makes its integral over the
    feature positive.
    """
    indicator = harmonic_integrals(patches, 2 * lmax, Measure()) / (4 * np.pi)
    operator = ConcentrationOperator(indicator, lmax)
    basis = _range_of(operator, len(operator) * indicator[0, 0, 0], count)
    projected = basis.T @ (operator @ basis)
    # Divide and conquer, since the other drivers lose orthogonality in the clusters at 0 and 1.
    shares, vectors = scipy.linalg.eigh(projected, overwrite_a=True, driver="evd")
    functions = (basis @ vectors[:, : -count - 1 : -1]).T
    places = operator.kind, operator.degree, operator.order
    functions[functions @ indicator[places] < 0] *= -1
    coefficients = np.zeros((count, 2, lmax + 1, lmax + 1))
    coefficients[:, *places] = functions
    return np.clip(shares[: -count - 1 : -1], 0, 1), coefficients
