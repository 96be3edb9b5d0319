"""The least-squares problem of one tile, and its solution under one prior.

Data are pooled into *sites*, the cells of a grid finer than the terms can resolve. So a tile
has at most about 800 sites, however many data it holds.

A *tile* is a disc of the globe with its own polynomial, in Zernike *terms*. A *slice* is one time
step or level. A *prior* is a Matérn covariance of the coefficients, and its *modes* are its scaled
eigenvectors.

A *tile* is a disc on the sphere with a polynomial of its own, and a piecewise fit blends many that
overlap. A tile's *terms* are the Zernike polynomials, which are orthonormal on its disc. A *prior*
is an assumed covariance of a tile's coefficients, and its *modes* are its eigenvectors, scaled by
their standard deviations. The *smoothing* is the variance of the noise over that of the field. A
*slice* is one set of values, such as a time step.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geocub.fields.shrinkage import Shrinkage
from geocub.piecewise.priors import Prior, prior
from geocub.piecewise.ridge import SMOOTHINGS, RidgeFit, ridge_fit
from geocub.piecewise.zernike import (
    chebyshev_products,
    evaluate,
    term_count,
)
from geocub.samples.pooling import Pools
from geocub.support.arrays import Array


@dataclass(frozen=True)
class TileOptions:
    """What all tiles share.

    ``extremes`` (2, slices) are the least and the greatest of all data. No tile whose radius is
    under ``least_radius`` radians is split. ``places`` counts all data.
    """

    degree: int
    smoothing: float | None
    shrinkage: Shrinkage
    extremes: Array
    least_radius: float
    places: int
    are_cells: bool = False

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
    """The data on a tile: ``xy`` (2, data) in its unit disc, and ``values`` (data, slices).

    ``probes`` (2, probes) are places in the regions at which the fit must not overshoot.
    """

    xy: Array
    weights: Array
    values: Array
    probes: Array
    # The data in the disc before it was widened, or 0 if the tile is too small to split.
    own_count: int


@dataclass(frozen=True)
class PriorFit:
    """The fit under one prior.

    ``design`` (sites, modes) holds the prior's weighted modes, and ``coefficients`` (slices, terms)
    the Zernike expansion.
    """

    prior: Prior
    design: Array
    ridge: RidgeFit
    coefficients: Array


class TileProblem:
    """The weighted least-squares problem of a tile's sites, with their mean removed."""

    def __init__(self, data: TileData, options: TileOptions) -> None:
        self.data, self.options, self.degree = data, options, options.degree
        across = max(self.degree, 8)
        x, y = np.floor(data.xy * across).astype(int)
        cells = np.unique(x * 4 * across + y, return_inverse=True)[1]
        self.sites = Pools.of(cells, data.weights)
        weights = self.sites.capped_weights()
        shares, self.roots = weights / weights.sum(), np.sqrt(weights / weights.mean())
        self.site_xy = self.sites.means(data.xy.T)
        terms = chebyshev_products(self.site_xy.T, self.degree)
        values = self.sites.means(data.values)
        self.mean_terms, self.mean_values = terms @ shares, shares @ values
        self.terms = (terms - self.mean_terms[:, None]) * self.roots
        self.values = (values - self.mean_values) * self.roots[:, None]
        fixed = options.smoothing
        self.smoothings = SMOOTHINGS if fixed is None else np.array([max(fixed, SMOOTHINGS[0])])

    def solve(self, smoothness: int, direction: int | None = None, least: float = 0.0) -> PriorFit:
        """Fit all slices by ridge regression under one prior, smoothing by at least ``least``.

        ``smoothness`` numbers the Matérn priors, roughest first. ``direction`` numbers the
        direction in which the field is drawn out, and None means that it is alike in all.
        """
        chosen = prior(self.degree, smoothness, direction)
        modes = len(chosen.modes) if len(self.sites) < chosen.resolved else chosen.resolved
        design = (chosen.direct[:modes] @ self.terms).T
        ridge = ridge_fit(design, self.values, np.unique(self.smoothings.clip(least)))
        direct, coefficients = (ridge.amplitudes @ a[:modes] for a in (chosen.direct, chosen.modes))
        coefficients[:, 0] += self.mean_values - direct @ self.mean_terms
        return PriorFit(chosen, design, ridge, coefficients)

    def residuals(self, coefficients: Array) -> Array:
        """The data minus an expansion (slices, terms), with shape (data, slices)."""
        return self.data.values - evaluate(coefficients, self.data.xy, self.degree).T
