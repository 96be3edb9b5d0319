"""The piecewise fit of a function over a frame, within limits on the work.

The function is first sampled evenly, in a *survey* against which the tiles are checked.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from geocub.diagnostics import AccuracyWarning, warn, warn_rows
from geocub.frames.callables import UserFunction
from geocub.geometry import sphere
from geocub.geometry.crs import Measure
from geocub.geometry.locate import locate
from geocub.geometry.patches import Patches
from geocub.geometry.regions import Regions
from geocub.piecewise.function_refinement import Approximation, Budget, approximate
from geocub.piecewise.model import EVERY_ROW, Mosaic, PiecewiseModel, PiecewiseOptions, no_outliers
from geocub.piecewise.result import PiecewiseFit
from geocub.piecewise.zernike import term_count
from geocub.support.arrays import Array, Vectors
from geocub.support.parallel import Runner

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
        bounds=options.bounds,
        outliers=no_outliers(),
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
