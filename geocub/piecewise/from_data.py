"""The piecewise fit of points or cells over a frame, with its summary and its warnings.

Slices that miss different data get different mosaics, since the size of a tile follows the data.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from geocub.diagnostics import DataWarning, Message, OptionWarning, warn, warn_rows
from geocub.geometry.crs import Measure
from geocub.geometry.even_sample import even_sample
from geocub.geometry.patches import Patches
from geocub.geometry.regions import Regions
from geocub.piecewise.barriers import Water, warn_of_lakes
from geocub.piecewise.model import (
    EVERY_ROW,
    OUTLIER_COLUMNS,
    Mosaic,
    PiecewiseModel,
    PiecewiseOptions,
    data_summary,
    no_outliers,
)
from geocub.piecewise.mosaics import OUTLYING, Domain, MosaicData, MosaicFit, fit_mosaic
from geocub.piecewise.result import PiecewiseFit
from geocub.samples.cells import GridData, centre_samples
from geocub.samples.table import Coverage, Samples, warn_of_gaps
from geocub.support.arrays import Array, has_values
from geocub.support.parallel import Runner, one_blas_thread
from geocub.support.remedies import remedy, rounded_up, setting

# The places that a fit may have data at, and its values over all slices. Noise-free data give
# about five coefficients for each value.
MOST_PLACES, MOST_VALUES = 10_000_000, 50_000_000
# Pools are cubes in space, of which about this many meet each square of their side on the sphere.
CUBES_PER_SQUARE = 1.5
# Slices in one mosaic, which bounds the memory of a tile's fit.
SLICES_AT_ONCE = 400
# With this many mosaics, each is one worker's task. With fewer, their tiles are.
MANY_MOSAICS = 16
# Points at which a fit's errors, and the distance to its data, are measured.
REGION_SAMPLE = 1000
# A fit may cross zero by this share of the data's range with no warning.
ROUNDING = 1e-4
# The noise of a feature's tiles counts for as much as so many of its own data.
DOUBT = 5
# Outliers bring a warning if any has a larger miss, which rough ground alone hardly gives.
PLAINLY_OUTLYING = 10.0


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


def _fit_tables(
    tables: Mapping[int, Samples],
    domains: Mapping[int, Domain],
    options: PiecewiseOptions,
    runner: Runner,
) -> Iterator[tuple[int, Array, MosaicFit]]:
    """Fit every mosaic. Yields the key of its table, the positions of its data there, and its fit.

    The tables and their domains are keyed by row position, or by `EVERY_ROW`.
    """
    problems = [
        (row, np.flatnonzero(valid), slices[start : start + SLICES_AT_ONCE])
        for row, table in tables.items()
        for valid, slices in table.alike_slices()
        for start in range(0, len(slices), SLICES_AT_ONCE)
    ]
    tasks = [(domains[row], MosaicData.of(tables[row], *rest), options) for row, *rest in problems]
    if len(tasks) < MANY_MOSAICS:
        with runner.with_one_bar() as shared, one_blas_thread():
            fits = [fit_mosaic(*task, shared) for task in tasks]
    else:
        costs = [100.0 + len(data) for _, data, _ in problems]
        fits = runner.map(fit_mosaic, [(*task, Runner(1, False)) for task in tasks], costs, "fit")
    for (row, data, slices), parts in zip(problems, fits, strict=True):
        yield from ((row, data, replace(fit, slices=slices[fit.slices])) for fit in parts)


def _outliers(
    table: Samples, data: Array, fit: MosaicFit, options: PiecewiseOptions
) -> pd.DataFrame:
    """Tabulate a mosaic's outliers as `PiecewiseModel.outliers` does, by their sources."""
    outlying = fit.dropped[:, None] if options.robust else np.abs(fit.misses) > OUTLYING
    datum, column = np.nonzero(outlying)
    place, slices = data[datum], fit.slices[column]
    values = table.values[place, slices]
    predictions = (values - fit.held_out[datum, column]).clip(*options.bounds)
    columns = *table.lonlat[place].T, slices, values, predictions, fit.misses[datum, column]
    sources = table.sources[place, slices % table.sources.shape[1]]
    return pd.DataFrame(dict(zip(OUTLIER_COLUMNS, columns, strict=True)), sources)


def _warn_of_outliers(outliers: pd.DataFrame, are_cells: bool) -> None:
    if not (outliers["miss"].abs() > PLAINLY_OUTLYING).any():
        return
    worst = outliers.iloc[int(outliers["miss"].abs().argmax())]
    where = f"{len(outliers):,} of the cells" if are_cells else "the data in {rows}"
    message = (
        f"Plainly at odds with their neighbours are {where}, such as {worst['value']:g} at "
        f"lon={worst['lon']:.6g}, lat={worst['lat']:.6g}, where the others give "
        f"{worst['prediction']:.4g}. They were used, and the fit is blurred near them. If they are "
        + remedy("errors, give $robust. If they are real peaks, ")
        + setting("smoothing", "0")
        + " keeps them."
        + Message(" The fit's outliers lists them.", "")
    )
    warn_rows(DataWarning, outliers.index, range(len(outliers)), message)


def _warn_of_bounds(
    values: Array, reached: tuple[float, float], bounds: tuple[float, float]
) -> None:
    """Warn of a fit that crosses zero as no datum does, or of bounds that most data break."""
    if not (data := values[~np.isnan(values)]).size:
        return
    if np.mean((data < bounds[0]) | (data > bounds[1])) > 0.5:
        problem = (
            f"Most data lie beyond the bounds: they run from {data.min():g} to {data.max():g}."
        )
        warn(OptionWarning(problem + " Check the units and the sign of the bounds."))
    rounding = ROUNDING * np.ptp(data)
    for side, sign, verb, python, flag in (
        (0, 1, "falls", "(0, None)", "0 none"),
        (1, -1, "rises", "(None, 0)", "none 0"),
    ):
        if (
            np.isinf(bounds[side])
            and (sign * data >= 0).all()
            and sign * reached[side] < -rounding < 0
        ):
            warn(
                OptionWarning(
                    f"The fit {verb} to {reached[side]:.3g} or beyond, though no datum lies on "
                    "that side of zero. If none can, give "
                    + Message(f"bounds={python}.", f"--bounds {flag}.")
                )
            )


def _noise_factors(table: Samples, squares: Array) -> Array:
    """The variance of each row's readings, over that which its tiles give: (rows, slices).

    A tile has one noise, but may cover a quiet feature and a noisy one. ``squares`` (data, slices)
    are those of the held-out residuals in standard errors, or NaN.
    """
    known, squares = ~np.isnan(squares), np.nan_to_num(squares) + 1e-20
    counts, spreads = known.sum(axis=0).clip(1), known * 1.0
    if not table.are_cells:  # Tiles give the noise of a reading of the mean weight.
        weights = np.where(known, table.weights, 1.0)
        spreads *= (known * weights).sum(axis=0) / counts / weights
    own = table.totals(squares * spreads, False) * counts / squares.sum(axis=0).clip(1e-20)
    return (own + DOUBT * spreads.sum(axis=0) / counts) / (table.totals(known, False) + DOUBT)


def fit_data(
    regions: Regions, samples: Samples, options: PiecewiseOptions, runner: Runner
) -> PiecewiseFit:
    """Fit the data of all features together, or with ``options.per_feature`` apart."""
    covered, layout = options.covered(regions), samples.layout
    places = samples.counts().sum() if options.per_feature else len(samples)
    _check_size(places, layout.slices, "Fit fewer steps or features at a time, or thin the points.")
    tables = {row: samples if row == EVERY_ROW else samples.of_row(row) for row in covered}
    domains = {
        row: Domain(patches, even_sample(patches, REGION_SAMPLE), options.least_radius(regions))
        for row, patches in covered.items()
    }
    for row, table in tables.items():
        if options.barriers and len(known := table.lonlat[has_values(table.values)]):
            domains[row] = replace(domains[row], water=Water.of(covered[row], known))
    lakes = []
    scores, far = np.full((4, len(regions), layout.slices), np.nan), np.zeros(len(regions))
    residuals = {row: np.full(table.values.shape, np.nan) for row, table in tables.items()}
    squares = {
        row: np.full(table.values.shape, np.nan, np.float32) for row, table in tables.items()
    }
    counted = {row: ~np.isnan(table.values) for row, table in tables.items()}
    mosaics, found, lowest, highest = [], [no_outliers()], np.inf, -np.inf
    for key, data, fit in _fit_tables(tables, domains, options, runner):
        mosaics.append(Mosaic(key, fit.slices, fit.tiles))
        cells, region = np.ix_(data, fit.slices), domains[key].region
        fitted = tables[key].values[cells] - fit.residuals
        residuals[key][cells] = tables[key].values[cells] - fitted.clip(*options.bounds)
        dropped = np.ix_(data[fit.dropped], fit.slices)
        squares[key][cells] = (fit.held_out / fit.deviations.clip(1e-100)).clip(-4, 4) ** 2
        residuals[key][dropped] = squares[key][dropped] = np.nan
        counted[key][dropped] = False
        if np.abs(fit.misses).max() > OUTLYING or fit.dropped.any():
            found.append(_outliers(tables[key], data, fit, options))
        reached = np.append(fitted, fit.at_region[0])
        lowest, highest = (
            np.fmin.reduce(reached, initial=lowest),
            np.fmax.reduce(reached, initial=highest),
        )
        at_region = fit.at_region[1:]
        if water := domains[key].water:
            lakes.append(water.parcels.patches[water.cut_off(tables[key].lonlat[data])])
            sure = has_values(at_region[0].T)
            region, at_region = region[sure], at_region[..., sure]
        met, (variances, noise) = np.unique(region.rows), region.means(at_region)
        scores[2:, met[:, None], fit.slices] = variances.T, noise.T
        far[met] = np.maximum(far[met], fit.far_shares[met])

    (used, offered), coverage = np.zeros((2, len(regions)), int), {}
    for key, table in tables.items():
        rows, missing = list(table.members), np.asarray(~counted[key].any(axis=0))
        scores[:2, rows] = table.totals(counted[key]), table.means(residuals[key] ** 2)
        scores[3, rows] *= _noise_factors(table, squares[key])
        scores[2, rows] += scores[3, rows]
        used[rows] = table.totals(np.asarray(counted[key].any(axis=1, keepdims=True)))[:, 0]
        # Stations that lie in no feature count as dropped in every row.
        offered[rows] = table.counts() + samples.strays
        for row in rows:
            # A feature with only missing cells is off the data, just as one that is off the grid.
            whole = row not in samples.partly_covered and bool(used[row] or not samples.are_cells)
            coverage[row] = Coverage(missing, whole, float(far[row]))
    # Features that are fitted apart may share a station.
    outliers = pd.concat(found).sort_index(kind="stable")
    outliers = outliers[~outliers.reset_index().duplicated(["index", "slice"]).to_numpy()]
    index = outliers.index.astype(int)
    outliers.index = index.rename("cell") if samples.index is None else samples.index[index]
    warn_of_gaps(regions, coverage, layout)
    warn_of_lakes(regions, Patches.chain(lakes))
    if not options.robust and options.smoothing != 0:  # Or else the user has said what to do.
        _warn_of_outliers(outliers, samples.are_cells)
    _warn_of_bounds(samples.values, (lowest, highest), options.bounds)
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
        bounds=options.bounds,
        outliers=outliers,
    )
    return PiecewiseFit(model)
