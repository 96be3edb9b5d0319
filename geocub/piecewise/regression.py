"""The Bayesian regression of a tile: its fit, its held-out residuals and its variance.

Data are pooled into sites, the cells of a grid finer than the terms can resolve, so there are at
most about 800. The model is y = B a + noise, where the *design* B holds a prior's modes at the
sites, the amplitudes a have variance s², and the noise has λ s². With s² at its best, the log of
the marginal likelihood of n sites is (Wahba, 1985)

    -n/2 log(yᵀ M⁻¹ y) - 1/2 log det M,    M = I + B Bᵀ / λ.

One reduction of B Bᵀ, or of Bᵀ B if that is smaller, gives it for every λ, and the fits are
averaged by it. With b the modes at a point, the fit there has the variance s² λ bᵀ(BᵀB + λI)⁻¹b.

Each *column* of y is fitted by itself: one slice of one of the tiles that share these sites.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from geocub.fields.shrinkage import Shrinkage
from geocub.piecewise.priors import Prior, prior
from geocub.piecewise.zernike import chebyshev_products, evaluate, term_count
from geocub.samples.pooling import Pools
from geocub.support.arrays import Array

# The values of λ that are tried, five per factor of 100. Below the first, rounding would decide.
SMOOTHINGS = np.logspace(-10, 2.8, 33)
# A reduction to tridiagonal form takes a quarter of the time of an eigendecomposition, but more for
# each column. It serves up to this many.
FEW_COLUMNS = 16
# Close tracks are sought within half a gap's width of a site, if that is so many radii or more.
LEAST_REACH = 0.125
# They are so many sites or more, whose deviation across is under this share of that reach.
BAND_SITES, NARROW = 8, 0.15


@dataclass(frozen=True)
class RidgeFit:
    """The mean ``amplitudes``, with shape (columns, modes). The rest have shape (columns,).

    ``evidence`` is the log of the likelihood summed over the smoothings, and ``smoothing`` is their
    weighted geometric mean. ``signal`` and ``noise`` are the expected s² and λ s².
    """

    amplitudes: Array
    evidence: Array
    smoothing: Array
    signal: Array
    noise: Array


class _Tridiagonal:
    """Solves (gram + λI) x = right for all ``smoothings``, as one long tridiagonal system.

    ``explained`` (smoothings, columns) is rightᵀx, and ``pivots`` multiply to the determinants.
    """

    def __init__(self, gram: Array, right: Array, smoothings: Array) -> None:
        reduced = lapack.dsytrd(gram.T, lower=1, overwrite_a=1)
        self.reflectors, diagonal, beside, self.factors, _ = reduced
        right, count = self._rotated(right, "T"), len(smoothings)
        pivots, _, solutions, _ = lapack.dptsv(
            (diagonal + smoothings[:, None]).ravel(),
            np.tile(np.append(beside, 0.0), count)[: max(len(gram) * count - 1, 1)],
            np.tile(right, (count, 1)),
        )
        self.solutions, self.pivots = (
            solutions.reshape(count, *right.shape),
            pivots.reshape(count, -1),
        )
        self.explained = np.einsum("kis,is->ks", self.solutions, right)

    def _rotated(self, columns: Array, transpose: str) -> Array:
        """Multiply by the reduction's orthogonal Q ("N") or by Qᵀ ("T")."""
        if len(columns) < 3:
            return columns
        reflectors, work = self.reflectors[1:, :-1], 32 * columns.shape[1]
        rest = lapack.dormqr("L", transpose, reflectors, self.factors, columns[1:], work)[0]
        return np.vstack([columns[:1], rest])

    def mean(self, shares: Array) -> Array:
        """Average the solutions with ``shares`` (smoothings, columns)."""
        return self._rotated(np.einsum("kis,ks->is", self.solutions, shares), "N")


class _Diagonal:
    """As `_Tridiagonal`, by an eigendecomposition."""

    def __init__(self, gram: Array, right: Array, smoothings: Array) -> None:
        eigenvalues, self.vectors = np.linalg.eigh(gram)
        self.parts, self.pivots = self.vectors.T @ right, eigenvalues.clip(0) + smoothings[:, None]
        self.explained = 1 / self.pivots @ self.parts**2

    def mean(self, shares: Array) -> Array:
        return self.vectors @ (1 / self.pivots.T @ shares * self.parts)


def ridge_fit(design: Array, values: Array, smoothings: Array) -> RidgeFit:
    """Fit ``values`` (data, columns) with the columns of ``design`` (data, modes).

    Both are weighted, and have had their mean removed, which costs one degree of freedom.
    """
    count, modes = design.shape
    few_data = count < modes
    gram, right = (
        (design @ design.T, values) if few_data else (design.T @ design, design.T @ values)
    )
    solver = _Tridiagonal if values.shape[1] <= FEW_COLUMNS else _Diagonal
    solved, total = solver(gram, right, smoothings), (values * values).sum(axis=0)
    misfit = smoothings[:, None] * solved.explained if few_data else total - solved.explained
    misfit = np.maximum(misfit, 1e-14 * total + 1e-280)
    log_determinant = np.log(solved.pivots / smoothings[:, None]).sum(axis=1)
    likelihood = -(count - 1) / 2 * np.log(misfit) - log_determinant[:, None] / 2

    best = likelihood.max(axis=0)
    shares = np.exp(likelihood - best)
    evidence = best + np.log(shares.sum(axis=0))
    shares /= shares.sum(axis=0)
    mean, noises = solved.mean(shares), shares * misfit / max(count - 3, 1)
    return RidgeFit(
        mean.T @ design if few_data else mean.T,
        evidence,
        np.exp(np.log(smoothings) @ shares),
        1 / smoothings @ noises,
        noises.sum(axis=0),
    )


def inverse_root(gram: Array, smoothing: float) -> Array:
    """The lower triangular R for which Rᵀ R is the inverse of gram + smoothing·I."""
    factor = lapack.dpotrf(gram + smoothing * np.eye(len(gram)), lower=1, overwrite_a=1)[0]
    return np.asarray(lapack.dtrtri(factor, lower=1, overwrite_c=1)[0])


def posterior(
    design: Array, values: Array, roots: Array, smoothing: Array, modes: Array
) -> tuple[Array, Array, Array]:
    """Find how sure a fit with one ``smoothing`` for each column is.

    ``design`` and ``values`` are as for `ridge_fit`, ``roots`` are those of the weights, and
    ``modes`` (modes, points) are the centred modes at some points. Returns the weighted residuals,
    and 1 - Hᵢᵢ of the hat matrix H, by which a residual is divided when its datum is left out. Then
    comes the variance at the points, over s². Each has a column for each of ``values``.
    """
    level = roots[:, None] / np.linalg.norm(roots)  # The constant, which is not penalised.
    few_data = len(design) < design.shape[1]
    gram = design @ design.T + level @ level.T if few_data else design.T @ design
    # The inverse of gram + λI is halfᵀ diag(scales) half.
    if len(smoothing) == 1:
        half, scales = inverse_root(gram, smoothing[0]), np.ones((len(gram), 1))
    else:
        eigenvalues, vectors = np.linalg.eigh(gram)
        half, scales = vectors.T, 1 / (eigenvalues.clip(0)[:, None] + smoothing)
    if few_data:  # I - H is λ times the inverse, on the data's other directions.
        explained, half = (half @ design @ modes).T ** 2 @ scales, half - half @ level @ level.T
        residuals = smoothing * (half.T @ (scales * (half @ values)))
        freedom = smoothing * (half.T**2 @ scales)
        variances = ((modes * modes).sum(axis=0)[:, None] - explained).clip(0)
    else:
        variances, half = smoothing * ((half @ modes).T ** 2 @ scales), half @ design.T
        residuals = values - half.T @ (scales * (half @ values))
        freedom = 1 - level**2 - half.T**2 @ scales
    return residuals, freedom.clip(1e-14), variances + smoothing / (roots @ roots)


def noise_variances(design: Array, modes: Array, smoothing: float) -> Array:
    """The variance of each fitted coefficient, if the weighted data have noise of variance 1."""
    half = inverse_root(design.T @ design, smoothing)
    return np.asarray(((design @ half.T @ half @ modes) ** 2).sum(axis=0))


@dataclass(frozen=True)
class TileOptions:
    """What the tiles of one mosaic share.

    ``extremes`` (2, slices) are the least and the greatest of all data. No tile whose radius is
    under ``least_radius`` radians is split. ``places`` counts all data.
    """

    degree: int
    smoothing: float | None
    shrinkage: Shrinkage
    extremes: Array
    least_radius: float
    places: int
    are_cells: bool

    @cached_property
    def sparse_count(self) -> int:
        """A tile with this many evenly spread sites holds their detail, and is not split.

        Fewer fit a few per cent better, which a small fit has the time for.
        """
        share = np.interp(self.places, [2000, 10_000], [0.45, 0.65])
        return max(round(share * term_count(self.degree)), 12)

    @property
    def track_count(self) -> float:
        """A tile on a lone track may be split if it has more data than this.

        Smaller tiles follow a track more closely, but predict no better beside it. So a large
        survey, which would need many thousands of them, stops sooner. So does a grid, whose
        rings of cells round a pole only look like tracks.
        """
        least, most = 0.5 * self.sparse_count, 3 * self.sparse_count
        return most if self.are_cells else float(np.clip(self.places / 200, least, most))


@dataclass(frozen=True)
class TileData:
    """The data of tiles that have them at the same ``xy`` (2, data) in their unit discs.

    ``values`` (data, columns) holds the slices of one tile after another. ``probes`` (2, probes)
    are places in the regions at which the fit must not overshoot.
    """

    xy: Array
    weights: Array
    values: Array
    probes: Array
    # The data in the disc before it was widened, or 0 if the tile is too small to split.
    own_count: int
    # Whether the data fill the disc evenly, as those of a stencil do.
    is_whole: bool = False


@dataclass(frozen=True)
class PriorFit:
    """The fit under one prior, with its ``design`` and its ``coefficients`` (columns, terms)."""

    prior: Prior
    design: Array
    ridge: RidgeFit
    coefficients: Array


def _joined_tracks(sites: Array, probes: Array) -> Array:
    """Move ``sites`` (sites, 2) that lie in a narrow band beside a wide gap onto its middle line.

    Close tracks differ by their offsets, which would pass for a slope and be carried into the gap.
    The gap is as wide as the furthest of the ``probes`` (probes, 2) is from a site.
    """
    reach = 0.5 * np.sqrt(cdist(probes, sites, "sqeuclidean").min(axis=1).max())
    if reach < LEAST_REACH:
        return sites
    near, places = cdist(sites, sites, "sqeuclidean") < reach**2, sites @ [1, 1j]
    counts = near.sum(axis=1)
    powers = np.column_stack([places, places**2, np.abs(places) ** 2])
    middle, square, spread = ((near @ powers.view(float)).view(complex) / counts[:, None]).T
    # The half sum and difference of these are the variances along the band and across it.
    spread, stretch = spread.real - np.abs(middle) ** 2, square - middle**2
    narrow = (spread - np.abs(stretch) < 2 * (NARROW * reach) ** 2) & (counts >= BAND_SITES)
    across = 1j * np.exp(0.5j * np.angle(stretch))
    places = places - narrow * across * ((places - middle) / across).real
    return np.column_stack([places.real, places.imag])


class TileProblem:
    """The weighted least-squares problem of a tile's sites, with their mean removed."""

    def __init__(self, data: TileData, options: TileOptions) -> None:
        self.data, self.options, self.degree = data, options, options.degree
        across, fixed = max(self.degree, 8), options.smoothing
        x, y = np.floor(data.xy * across).astype(int)
        cells = np.unique(x * 4 * across + y, return_inverse=True)[1]
        if fixed is not None and len(cells) <= term_count(self.degree):
            cells = np.arange(len(cells))  # The user may want the fit to pass through each datum.
        self.sites = Pools.of(cells, data.weights)
        weights = self.sites.capped_weights()
        shares, self.roots = weights / weights.sum(), np.sqrt(weights / weights.mean())
        self.site_xy = self.sites.means(data.xy.T)
        if fixed is None and not data.is_whole:
            self.site_xy = _joined_tracks(self.site_xy, data.probes.T)
        terms = chebyshev_products(self.site_xy.T, self.degree)
        values = self.sites.means(data.values)
        self.mean_terms, self.mean_values = terms @ shares, shares @ values
        self.terms = (terms - self.mean_terms[:, None]) * self.roots
        self.values = (values - self.mean_values) * self.roots[:, None]
        self.extremes = np.tile(options.extremes, values.shape[1] // options.extremes.shape[1])
        self.smoothings = SMOOTHINGS if fixed is None else np.array([max(fixed, SMOOTHINGS[0])])

    @property
    def columns(self) -> int:
        return len(self.mean_values)

    def only(self, columns: Array) -> "TileProblem":
        """Keep the columns of a mask."""
        if columns.all():
            return self
        part = copy(self)
        part.data = replace(self.data, values=self.data.values[:, columns])
        part.values, part.extremes = self.values[:, columns], self.extremes[:, columns]
        part.mean_values = self.mean_values[columns]
        return part

    def solve(self, smoothness: int, direction: int | None = None, least: float = 0.0) -> PriorFit:
        """Fit all columns under the `prior` of these numbers, smoothing by at least ``least``."""
        chosen = prior(self.degree, smoothness, direction)
        modes = len(chosen.modes) if len(self.sites) < chosen.resolved else chosen.resolved
        design = (chosen.direct[:modes] @ self.terms).T
        smoothings = np.unique(self.smoothings.clip(least)) if least else self.smoothings
        ridge = ridge_fit(design, self.values, smoothings)
        coefficients = ridge.amplitudes @ chosen.modes[:modes]
        means = ridge.amplitudes @ (chosen.direct[:modes] @ self.mean_terms)
        coefficients[:, 0] += self.mean_values - means
        return PriorFit(chosen, design, ridge, coefficients)

    def residuals(self, coefficients: Array) -> Array:
        """The data minus an expansion (columns, terms), with shape (data, columns)."""
        return self.data.values - evaluate(coefficients, self.data.xy, self.degree).T
