"""The piecewise fit of points, cells or a function over a whole frame.

Slices of data that miss different places get different mosaics, since the size of a tile follows
the data. A function is first sampled evenly, in a *survey* against which the tiles are checked.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from geocub.diagnostics import AccuracyWarning, warn, warn_rows
from geocub.frames.callables import UserFunction
from geocub.geometry import sphere
from geocub.geometry.crs import Measure
from geocub.geometry.even_sample import Nodes, even_sample
from geocub.geometry.locate import locate
from geocub.geometry.patches import Patches
from geocub.geometry.regions import Regions
from geocub.piecewise.data_refinement import Places, fit_tiles
from geocub.piecewise.function_refinement import Approximation, Budget, approximate
from geocub.piecewise.model import EVERY_ROW, Mosaic, PiecewiseModel, PiecewiseOptions, data_summary
from geocub.piecewise.result import PiecewiseFit
from geocub.piecewise.tile_problem import TileOptions
from geocub.piecewise.tiles import Tiles
from geocub.piecewise.validation import block_residuals
from geocub.piecewise.zernike import term_count
from geocub.samples.cells import GridData, centre_samples
from geocub.samples.gaps import remoteness
from geocub.samples.pooling import Pools, distinct_rows
from geocub.samples.table import Coverage, Samples, warn_of_gaps
from geocub.support.arrays import Array, Vectors, has_values
from geocub.support.parallel import Runner, one_blas_thread
from geocub.support.remedies import rounded_up, setting

# The places that a fit may have data at, and its values over all slices. Noise-free data give
# about five coefficients for each value.
MOST_PLACES, MOST_VALUES = 10_000_000, 50_000_000
# Pools are cubes in space, of which about this many meet each square of their side on the sphere.
CUBES_PER_SQUARE = 1.5
# Slices in one mosaic, which bounds the memory of a tile's fit.
SLICES_AT_ONCE = 400
# With this many mosaics, each is one worker's task. With fewer, their tiles are.
MANY_MOSAICS = 16
# Points at which the distance from the regions to the data is measured.
REGION_SAMPLE = 1000


def _check_size(places: float, slices: int, remedy: str) -> None:
    if places > MOST_PLACES or places * slices > MOST_VALUES:
        raise ValueError(
            f"The fit would hold {places * slices:,.0f} values at {places:,.0f} places, over the "
            f"limit of {MOST_VALUES:,} values and {MOST_PLACES:,} places. {remedy}"
        )


def grid_samples(regions: Regions, grid: GridData, options: PiecewiseOptions) -> Samples:
    """Take the cells under the regions as data, in pools of half of any ``resolution``.

    A grid that is too large is refused, with a resolution at which it would not be.
    """
    cells, slices, km = grid.overlaps.table.cell_count, grid.layout.slices, options.resolution
    area = np.nansum(regions.areas(Measure())) * regions.globe.km**2
    pools_at_1_km = CUBES_PER_SQUARE * area / 0.5**2
    needed = np.sqrt(pools_at_1_km / min(MOST_PLACES, MOST_VALUES / slices))
    _check_size(
        min(cells, pools_at_1_km / km**2) if km else cells,
        slices,
        "Give "
        + setting("resolution", rounded_up(needed, 2))
        + " or more, which is in km, or fit fewer steps or features at a time.",
    )
    return centre_samples(regions, grid, options.per_feature, (km or 0) / 2 / regions.globe.km)


@dataclass(frozen=True)
class _Domain:
    """What a mosaic covers, an even sample of that, and whether its data are cells."""

    patches: Patches
    region: Nodes
    is_grid: bool


def _remote_shares(samples: Samples, domain: _Domain) -> dict[int, float]:
    """The share of each row that is far from all data, for their spacing and its size."""
    used = samples.lonlat[has_values(samples.values)]
    if not len(used):
        return {}
    sites, region = sphere.unit_vectors(*used[distinct_rows(used)[1]].T), domain.region
    far = remoteness(region.vectors, sites, region.weights.sum())[0] > 1
    areas, remote = (np.bincount(region.rows, region.weights * part) for part in (1, far))
    return {row: remote[row] / areas[row] for row in np.unique(region.rows).tolist()}


def _fit_mosaic(
    domain: _Domain, data: Places, options: TileOptions, runner: Runner
) -> tuple[Tiles, Array]:
    """Fit tiles to data that have no gaps. Readings at one place are first averaged.

    Also returns each datum minus the field, with shape (2, data, slices): first as fitted, and
    then when the datum is held out.
    """
    pools = Pools.of_copies(data.vectors, data.weights)
    vectors = sphere.normalised(pools.means(data.vectors.T).T)
    places = Places(vectors, pools.capped_weights(), pools.means(data.values))
    extremes = np.array([places.values.min(axis=0), places.values.max(axis=0)])
    options = replace(options, extremes=extremes, places=len(places), are_cells=domain.is_grid)
    tiles, residuals = fit_tiles(domain.patches, places, options, runner)
    if not domain.is_grid:
        blocked = block_residuals(domain.patches, places, domain.region, options, runner)
        residuals[1] = residuals[1] if blocked is None else blocked
    return tiles, residuals[:, pools.pool] + (data.values - places.values[pools.pool])


def _fit_tables(
    tables: Mapping[int, Samples],
    domains: Mapping[int, _Domain],
    options: TileOptions,
    runner: Runner,
) -> tuple[list[Mosaic], dict[int, Array]]:
    """Fit every mosaic. Also returns each table's residuals, as `_fit_mosaic` gives them.

    The tables and their domains are keyed by row position, or by `EVERY_ROW`.
    """
    problems = [
        (row, np.flatnonzero(valid), slices[start : start + SLICES_AT_ONCE])
        for row, table in tables.items()
        for valid, slices in table.alike_slices()
        for start in range(0, len(slices), SLICES_AT_ONCE)
    ]
    tasks = []
    for row, data, slices in problems:
        table = tables[row]
        vectors, weights = sphere.unit_vectors(*table.lonlat[data].T), table.weights_at(slices[0])
        places = Places(vectors, weights[data], table.values[np.ix_(data, slices)])
        tasks.append((domains[row], places, options))
    if len(tasks) < MANY_MOSAICS:
        with runner.with_one_bar() as shared, one_blas_thread():
            fits = [_fit_mosaic(*task, shared) for task in tasks]
    else:
        costs = [100.0 + len(data) for _, data, _ in problems]
        fits = runner.map(_fit_mosaic, [(*task, Runner(1, False)) for task in tasks], costs, "fit")
    mosaics = []
    residuals = {row: np.full((2, *table.values.shape), np.nan) for row, table in tables.items()}
    for (row, data, slices), (tiles, misses) in zip(problems, fits, strict=True):
        mosaics.append(Mosaic(row, slices, tiles))
        residuals[row][:, data[:, None], slices] = misses
    return mosaics, residuals


def fit_data(
    regions: Regions, samples: Samples, options: PiecewiseOptions, runner: Runner
) -> PiecewiseFit:
    """Fit the data of all features together, or with ``options.per_feature`` apart."""
    covered, layout = options.covered(regions), samples.layout
    places = samples.counts().sum() if options.per_feature else len(samples)
    _check_size(places, layout.slices, "Fit fewer steps or features at a time, or thin the points.")
    tables = {row: samples if row == EVERY_ROW else samples.of_row(row) for row in covered}
    domains = {
        row: _Domain(patches, even_sample(patches, REGION_SAMPLE), samples.are_cells)
        for row, patches in covered.items()
    }
    tile_options = TileOptions(
        options.degree,
        options.smoothing,
        options.shrinkage,
        np.empty((2, 0)),
        options.least_radius(regions),
        places,
    )
    mosaics, residuals = _fit_tables(tables, domains, tile_options, runner)

    used, offered = np.zeros((2, len(regions)), int)
    scores, coverage = np.full((3, len(regions), layout.slices), np.nan), {}
    for key, table in tables.items():
        rows, valid = list(table.members), ~np.isnan(table.values)
        scores[:, rows] = table.totals(valid), *(table.means(r**2) for r in residuals[key])
        used[rows] = table.totals(has_values(table.values)[:, None])[:, 0]
        # Stations that lie in no feature count as dropped in every row.
        offered[rows] = table.counts() + samples.strays
        remote, missing = _remote_shares(table, domains[key]), np.asarray(~valid.any(axis=0))
        for row in rows:
            # A feature with only missing cells is off the data, just as one that is off the grid.
            whole = row not in samples.partly_covered and bool(used[row] or not samples.are_cells)
            coverage[row] = Coverage(missing, whole, remote.get(row, 0.0))
    warn_of_gaps(regions, coverage, layout)
    model = PiecewiseModel(
        regions=regions,
        mosaics=mosaics,
        summary=data_summary(regions, used, offered, scores),
        scores=scores,
        degree=options.degree,
        method=options.shrinkage.method,
        units=options.units,
        layout=layout,
        points=samples.kept(),
    )
    return PiecewiseFit(model)


# Tiles that are tried for a frame, at about 500 values of the function each, and for one feature.
MOST_TILES, FEATURE_TILES = 20_000, 1_000
# Coefficients that a fit may hold: 800 MB. With many slices, this limits the tiles.
MOST_COEFFICIENTS = 100_000_000
# Points of the first survey: as a rule, at least for one feature, and at most.
SURVEY, FEATURE_SURVEY, FINEST_SURVEY = 20_000, 500, 2_000_000
# The least tolerance for a function that returns float32: about a hundred of its roundings.
SINGLE_RTOL = 1e-5


class _CountedFunction:
    """Calls a user's function at unit vectors, and counts the points in each row."""

    def __init__(self, function: UserFunction, regions: Regions) -> None:
        self.function = function.over(regions.labels, np.arange(len(regions)))
        self.counts = np.zeros(len(regions), int)

    def __call__(self, patches: Patches, vectors: Vectors) -> Array:
        lon, lat = sphere.to_lonlat(*vectors)
        rows, values = _rows_at(patches, vectors), np.empty((self.function.slices, len(lon)))
        self.counts += np.bincount(rows, minlength=len(self.counts))
        for run in self.function.calls(len(lon)):
            values[:, run] = self.function.slices_at(lon[run], lat[run], rows[run])
        return values


def _rows_at(patches: Patches, vectors: Vectors) -> Array:
    """The row of each unit vector. All lie in the patches."""
    if patches.feature[0] == patches.feature[-1]:
        return np.full(vectors.shape[1], patches.feature[0])
    return patches.feature[locate(patches, *sphere.to_lonlat(*vectors), slack=0)]


def _budget(regions: Regions, area: float, options: PiecewiseOptions, slices: int) -> Budget:
    """Share out the work limits to one mosaic, whose ``area`` is in steradians.

    ``slices`` is the number of values that the function gives at each point. Raises ValueError if
    the limit on coefficients leaves room for fewer than six tiles.
    """
    mosaics = len(regions.groups("feature")) if options.per_feature else 1
    storable = MOST_COEFFICIENTS // (slices * term_count(options.degree) * mosaics)
    if storable < 6:
        raise ValueError(
            f"With {slices:,} values at each point, the fit would hold over {MOST_COEFFICIENTS:,} "
            "coefficients. Fit fewer steps or features at a time."
        )
    survey = max(SURVEY // mosaics, FEATURE_SURVEY)
    if options.resolution:
        cells = area * (regions.globe.km / options.resolution) ** 2
        survey = max(survey, int(min(cells, FINEST_SURVEY / mosaics)))
    survey = min(survey, max(MOST_COEFFICIENTS // (10 * slices), FEATURE_SURVEY))
    tiles = min(max(MOST_TILES // mosaics, FEATURE_TILES), storable)
    return Budget(survey, tiles, options.least_radius(regions, for_function=True))


def _warn_of_misses(
    regions: Regions, fitted: Approximation, rows: Array, options: PiecewiseOptions
) -> None:
    """Warn of the tiles that miss the tolerance, unless the user's resolution stopped them.

    ``rows``, shape (tiles,), is the position of the row to name for each tile of ``fitted``.
    """
    missed = fitted.relative_errors > options.rtol
    missed &= fitted.tiles.radii > options.least_radius(regions, for_function=True)
    if not missed.any():
        return
    lon, lat = sphere.to_lonlat(*fitted.worst.vectors[:, missed])
    errors, widest = fitted.relative_errors[missed], fitted.tiles.radii[missed].max()
    worst = errors.argmax()
    warn_rows(
        AccuracyWarning,
        regions.labels,
        np.unique(rows[missed]),
        f"The fit stopped at the work limit in {{rows}}, with {missed.sum():,} tiles of up to "
        f"{widest * regions.globe.km:.2g} km radius above rtol={options.rtol:g}. A tile's "
        f"error is greatest, {errors[worst]:.0e}, at lon={lon[worst]:.6g}, lat={lat[worst]:.6g}; "
        "the fit's tiles show where else. The function may have a jump, a kink or noise: cut the "
        'regions along it and use per="feature", raise rtol, or give a resolution.',
    )


def fit_function(
    regions: Regions, function: UserFunction, options: PiecewiseOptions, runner: Runner
) -> PiecewiseFit:
    """Refine tiles over the frame, or over each feature, until ``options.rtol`` holds."""
    function, areas = function.probed(regions), np.nan_to_num(regions.areas(Measure()))
    if function.is_single_precision and options.rtol < SINGLE_RTOL:
        message = (
            f"The function returns single precision, which cannot meet rtol={options.rtol:g}, so "
            f"it was fitted to rtol={SINGLE_RTOL:g}. Give that rtol, or compute in float64."
        )
        warn(AccuracyWarning(message))
        options = replace(options, rtol=SINGLE_RTOL)
    counted, mosaics, fits, rows = _CountedFunction(function, regions), [], [], []
    covered = options.covered(regions)
    with runner.with_one_bar() as runner:
        for row, patches in covered.items():
            area = areas.sum() if row == EVERY_ROW else areas[row]
            budget = _budget(regions, area, options, function.slices)
            fits.append(approximate(patches, partial(counted, patches), options, budget, runner))
            mosaics.append(Mosaic(row, np.arange(function.slices), fits[-1].tiles))
            rows.append(_rows_at(patches, fits[-1].worst.vectors))

    summary = pd.DataFrame({"used": counted.counts, "max_error": np.nan}, regions.labels)
    if fits:
        _warn_of_misses(regions, Approximation.join(fits), np.concatenate(rows), options)
        summary["max_error"] = _largest_errors(regions, mosaics, covered)
    model = PiecewiseModel(
        regions=regions,
        mosaics=mosaics,
        summary=summary,
        scores=np.empty((0, len(regions), function.slices)),
        degree=options.degree,
        method=options.shrinkage.method,
        units=options.units,
        layout=function.layout,
        points=np.empty((0, 2 + function.slices)),
    )
    return PiecewiseFit(model)


def _largest_errors(regions: Regions, mosaics: list[Mosaic], covered: dict[int, Patches]) -> Array:
    """For each row, the largest error of any tile that reaches it.

    ``covered`` maps each mosaic's ``row`` to the patches that it covers. A tile counts if it meets
    the bounding cap of a patch. Returns shape (rows,), NaN for a row with no patch.
    """
    largest = np.full(len(regions), np.nan)
    for mosaic in mosaics:
        patches, tiles = covered[mosaic.row], mosaic.tiles
        centres, radii = patches.caps()
        for patch, row in enumerate(patches.feature.tolist()):
            apart = sphere.angle_between(tiles.discs.axes[:, 2].T, centres[:, patch, None])
            reaching = apart <= tiles.radii + radii[patch]
            largest[row] = np.fmax(largest[row], tiles.errors[reaching].max(initial=0))
    return largest
