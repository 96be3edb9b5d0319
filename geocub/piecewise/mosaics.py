"""Fitting one mosaic to data, judging it, and finding the data that disagree with the rest.

A datum's *miss* is its held-out residual in standard errors. Gross errors inflate the noise that
their tile finds, and real ground is rough in patches, so that unit is taken from the misses of the
datum's neighbours. An *outlier* has a very large miss. One that is still in the fit masks itself
and others, so a robust fit is made again without all doubtful data, and takes back those that then
agree with it.
"""

from dataclasses import dataclass, replace

import numpy as np

from geocub.geometry import sphere
from geocub.geometry.even_sample import Nodes
from geocub.geometry.nearness import point_tree
from geocub.geometry.patches import Patches
from geocub.piecewise.barriers import Paths, Water
from geocub.piecewise.data_refinement import Places, fit_tiles
from geocub.piecewise.model import PiecewiseOptions
from geocub.piecewise.regression import TileOptions
from geocub.piecewise.stencils import GridIndex
from geocub.piecewise.tiles import Tiles
from geocub.samples.gaps import far_shares
from geocub.samples.pooling import Pools, distinct_rows
from geocub.samples.table import Samples
from geocub.support.arrays import Array, LonLat, Vectors
from geocub.support.parallel import Runner

# A miss is in units of this quantile of those of so many neighbours, which is 1.28 if all is well.
QUANTILE, NEIGHBOURS, USUAL_QUANTILE = 0.8, 30, 1.28
# It is measured only for data that are this many of their tiles' own standard errors off.
SUSPECT = 2.0
# Data with a larger miss are doubtful, and outliers. Clean heights and geoids seldom pass 5.
DOUBTFUL, OUTLYING = 3.5, 6.0
# A doubtful datum is taken back if the fit without it misses it by less than this.
AGREEING = 5.0
# A held-out residual is far off at this many times that quantile of all.
FAR_OFF = 10.0
# A residual under this share of the range of all data is never that of an outlier.
NEGLIGIBLE = 1e-3
# A robust fit seeks doubtful data in so many rounds, and then takes one more to settle.
ROBUST_ROUNDS = 3
# The noise is checked on this share of the places, the closest to another, among at most so many.
CLOSEST_SHARE, MOST_PAIRS = 0.02, 30_000
# It adds at most this many times a tile's held-out error, so that calm ground stays calm.
MOST_HIDDEN = 4.0


@dataclass(frozen=True)
class Domain:
    """What a mosaic covers, and an even sample of that. ``least_radius`` is as in `TileOptions`."""

    patches: Patches
    region: Nodes
    least_radius: float
    water: Water | None = None


@dataclass(frozen=True)
class MosaicData:
    """Data with no gaps: ``values`` (data, slices), and for a grid their cells' ``numbers``."""

    lonlat: LonLat
    weights: Array
    values: Array
    numbers: Array | None
    width: int

    @classmethod
    def of(cls, table: Samples, data: Array, slices: Array) -> "MosaicData":
        weights, values = table.weights_at(slices[0])[data], table.values[np.ix_(data, slices)]
        numbers = table.sources[data, 0] if table.are_cells else None
        return cls(table.lonlat[data], weights / weights.mean(), values, numbers, table.width)

    def chosen(self, data: Array, slices: Array) -> "MosaicData":
        values = self.values[np.ix_(data, slices)]
        numbers = None if self.numbers is None else self.numbers[data]
        return MosaicData(self.lonlat[data], self.weights[data], values, numbers, self.width)


@dataclass(frozen=True)
class MosaicFit:
    """The tiles of some of the ``slices`` of their data, and how well they do.

    Attributes
    ----------
    residuals, held_out, deviations, misses : (data, slices)
        Each datum minus the field, the same when it is held out, the standard error of that, and
        its miss or else 0.
    dropped : (data,)
        The outliers that a robust fit left out.
    at_region : (3, slices, nodes)
        `Tiles.values` with errors at the domain's sample.
    """

    slices: Array
    tiles: Tiles
    residuals: Array
    held_out: Array
    deviations: Array
    misses: Array
    dropped: Array
    at_region: Array
    far_shares: Array


def _hidden_noise(places: Places, tiles: Tiles, residuals: Array) -> Array:
    """The variance of the noise that the closest pairs show, beyond what the tiles found.

    Readings along a track share their errors, so the tiles take those for the field. They show only
    where tracks cross. ``residuals`` has shape (places, slices), and the result (tiles, slices).
    """
    tree = point_tree(places.vectors)
    some = np.arange(0, len(places), 1 + len(places) // MOST_PAIRS)
    distances, other = (np.ravel(found) for found in tree.query(tree.data[some], [2]))
    closest = np.argsort(distances)[: int(CLOSEST_SHARE * len(some))]
    if len(closest) < NEIGHBOURS:
        return np.zeros(tiles.noise.shape)
    pairs = np.array([some[closest], other[closest]])
    shown = np.subtract(*residuals[pairs]).T ** 2 / (1 / places.weights[pairs]).sum(axis=0)
    excess = np.nan_to_num(shown - tiles.values(places.vectors[:, pairs[0]], True)[2])
    # Less a standard error, with most pairs found from both ends.
    hidden = (excess.mean(axis=1) - excess.std(axis=1) * np.sqrt(2 / len(closest))).clip(0)
    return np.minimum(hidden, (MOST_HIDDEN * np.nan_to_num(tiles.errors[:, None])) ** 2)


def _fit_places(
    domain: Domain, data: MosaicData, options: PiecewiseOptions, runner: Runner
) -> tuple[Tiles, Array, Vectors]:
    """Fit tiles to the mean of the readings at each place.

    Returns what `fit_tiles` does, with residuals for each reading, and then the places.
    """
    vectors = sphere.unit_vectors(*data.lonlat.T)
    pools, grid = Pools.of_copies(vectors, data.weights), None
    if water := domain.water:  # Readings on the two sides of a dike are no copies.
        holders = water.parcels.nearest(vectors)[0]
        pool, first = distinct_rows(np.column_stack([pools.pool, holders]))
        pools = Pools.of(pool, data.weights)
    vectors = sphere.normalised(pools.means(vectors.T).T)
    paths = Paths(water, vectors, holders[first]) if water else None
    if data.numbers is not None and data.width:
        numbers = np.empty(len(pools), int)
        numbers[pools.pool] = np.where(pools.counts[pools.pool] > 1, -1, data.numbers)
        grid = GridIndex(numbers, data.width, vectors)
    places = Places(vectors, pools.capped_weights(), pools.means(data.values), grid, paths)
    extremes = np.array([places.values.min(axis=0), places.values.max(axis=0)])
    settings = options.degree, options.smoothing, options.shrinkage, extremes, domain.least_radius
    tile_options = TileOptions(*settings, len(places), data.numbers is not None)
    tiles, residuals = fit_tiles(domain.patches, places, tile_options, runner)
    if grid is None:
        tiles = replace(tiles, noise=tiles.noise + _hidden_noise(places, tiles, residuals[0]))
    residuals, scatter = residuals[:, pools.pool], data.values - places.values[pools.pool]
    if freedom := len(scatter) - len(pools):  # Repeats show the noise that their means have lost.
        lost = data.weights @ scatter**2 / freedom * (1 - len(pools) / len(scatter))
        tiles = replace(tiles, noise=tiles.noise * len(pools) / len(scatter) + lost)
        residuals[2] = np.sqrt(residuals[2] ** 2 + lost)
    residuals[:2] += scatter
    return tiles, residuals, vectors


def _misses(data: MosaicData, held_out: Array, deviations: Array, water: Water | None) -> Array:
    """Measure the miss of each suspect value, and give the others 0. All are (data, slices)."""
    scores, misses = np.nan_to_num(held_out / deviations.clip(1e-280)), np.zeros(held_out.shape)
    rounding = 1e-9 * np.abs(data.values).max(axis=0)
    matters = np.abs(held_out) > NEGLIGIBLE * np.ptp(data.values, axis=0) + rounding
    datum, column = np.nonzero(matters & (np.abs(scores) > SUSPECT))
    if len(datum) and len(scores) > NEIGHBOURS / 2:
        tree = point_tree(sphere.unit_vectors(*data.lonlat.T))
        suspects, again = np.unique(datum, return_inverse=True)
        nearest = np.asarray(tree.query(tree.data[suspects], min(NEIGHBOURS + 1, tree.n))[1])
        if water:
            paths = Paths(water, tree.data.T, water.parcels.nearest(tree.data.T)[0])
            nearest = paths.neighbours(suspects, nearest)
        usual = np.quantile(np.abs(scores[nearest[again], column[:, None]]), QUANTILE, axis=1)
        misses[datum, column] = scores[datum, column] * USUAL_QUANTILE / usual.clip(1e-9)
    return misses


def _fit_without(
    domain: Domain,
    data: MosaicData,
    slices: Array,
    dropped: Array,
    options: PiecewiseOptions,
    runner: Runner,
) -> MosaicFit:
    """Fit some ``slices`` without the data that a mask has ``dropped``, and judge all data."""
    used, data = data.chosen(~dropped, slices), data.chosen(np.ones(len(dropped), bool), slices)
    residuals = np.empty((3, *data.values.shape))
    tiles, residuals[:, ~dropped], places = _fit_places(domain, used, options, runner)
    if dropped.any():
        values, variances, noise = tiles.values(sphere.unit_vectors(*data.lonlat[dropped].T), True)
        residuals[:2, dropped] = data.values[dropped] - values.T
        residuals[2, dropped] = np.sqrt(variances + noise / data.weights[dropped]).T
    return MosaicFit(
        slices,
        tiles,
        residuals[0],
        residuals[1],
        residuals[2],
        _misses(data, residuals[1], residuals[2], domain.water),
        dropped,
        tiles.values(domain.region.vectors, True),
        far_shares(domain.region, places),
    )


def fit_mosaic(
    domain: Domain, data: MosaicData, options: PiecewiseOptions, runner: Runner
) -> list[MosaicFit]:
    """Fit all slices with the same tiles. In a robust fit, each with outliers gets its own."""
    if domain.water and data.numbers is None:  # Stations in the margin move to the nearest shore.
        feet = domain.water.parcels.nearest(sphere.unit_vectors(*data.lonlat.T))[1]
        data = replace(data, lonlat=np.column_stack(sphere.to_lonlat(*feet)))
    slices, none = np.arange(data.values.shape[1]), np.zeros(len(data.values), bool)
    first = _fit_without(domain, data, slices, none, options, runner)
    if not options.robust:
        return [first]
    # A lone datum can pass its error off as rough ground. Then it is only doubtful, but far off.
    sizes = np.nan_to_num(np.abs(first.held_out))
    far = sizes > FAR_OFF * np.quantile(sizes, QUANTILE, axis=0)
    outlying = np.abs(first.misses) > np.where(far, DOUBTFUL, OUTLYING)
    if not outlying.any():
        return [first]
    clean = slices[~outlying.any(axis=0)]
    fits = [_fit_without(domain, data, clean, none, options, runner)] if len(clean) else []
    for number in np.flatnonzero(outlying.any(axis=0)):
        fit, tried = replace(first, misses=first.misses[:, [number]]), none
        for limit in [DOUBTFUL] * ROBUST_ROUNDS + [OUTLYING]:
            dropped = np.abs(fit.misses[:, 0]) > np.where(tried, AGREEING, limit)
            if np.array_equal(dropped, fit.dropped):
                break
            fit = _fit_without(domain, data, slices[[number]], dropped, options, runner)
            tried = tried | dropped
        fits.append(fit)
    return fits
