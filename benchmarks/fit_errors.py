"""Whether a piecewise fit's errors can be trusted, and what gross errors do to it."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from benchmarks.surveys import CALIBRATING, PATTERNS, honesty, real_fields, survey
from geocub.support.arrays import Array


def _fit(region: gpd.GeoSeries, points: gpd.GeoDataFrame, **options: Any) -> Any:
    return region.sphcub.hyperinterpolate(points, edges="planar", n_jobs=1, **options)


def fit_intervals(options: Namespace) -> Iterator[str]:
    """The share of 95% intervals that hold, and cv_rmse over the true error of new readings."""
    yield "patterns: " + ", ".join(PATTERNS)
    for field in real_fields():
        scores = [honesty(_fit(field.region, survey(field, one)), field) for one in PATTERNS]
        cells = ", ".join(f"{held:.1%} {ratio:.2f}" for held, ratio, _ in scores)
        yield f"{field.name}{' (calibrated on)' * (field.name in CALIBRATING)}: {cells}"


def gross_errors(options: Namespace) -> Iterator[str]:
    """RMSE over the clean fit's, if 2% of even data are off by 2 to 4 deviations of the field."""
    for field in real_fields():
        clean, random = survey(field, "even"), np.random.default_rng(1)
        rows = random.choice(len(clean), len(clean) // 50, replace=False)
        spoilt, sizes = clean.copy(), random.uniform(2, 4, len(rows)) * clean["value"].std()
        spoilt.iloc[rows, 0] += sizes * random.choice([-1, 1], len(rows))
        cases = (clean, False), (clean, True), (spoilt, False), (spoilt, True)
        fits = [_fit(field.region, points, robust=robust) for points, robust in cases]
        right, *errors = (honesty(fit, field)[2] for fit in fits)
        named = fits[-1].outliers.index.isin(rows)
        yield (
            "{}: clean and robust {:.3f}, spoilt {:.2f}, spoilt and robust {:.3f}; ".format(
                field.name, *np.divide(errors, right)
            )
            + f"names {named.sum()} of {len(rows)} and {(~named).sum()} others, and "
            f"{len(fits[0].outliers)} of the clean data"
        )


def _surveys(folder: Path) -> Iterator[tuple[str, Array, Array, Array, Array]]:
    """Yield each survey's name, longitudes, latitudes and values, and a mask of those held out."""
    rio = pd.read_csv(folder / "rio_magnetic.csv.xz")
    line = np.unique(rio["line_number"], return_inverse=True)[1]
    yield "Rio", *rio.iloc[:, :3].to_numpy().T, (line % 5 == 2) & (rio["line_type"] == "LINE")
    lon, lat, depth = pd.read_csv(folder / "baja_bathymetry.csv.xz").to_numpy().T
    # A track ends where the next sounding is over 10 km away.
    track = np.cumsum(np.append(0, np.hypot(np.diff(lon), np.diff(lat)) > 0.1))
    yield "Baja", lon, lat, depth, track % 5 == 2
    wind, lon, lat, seconds = pd.read_csv(folder / "jason3_wind.csv.xz").to_numpy().T
    # A pass is half an orbit of 112 minutes.
    yield "Jason-3", lon, lat, wind, seconds // 3373 % 5 == 2


def held_out_tracks(options: Namespace) -> Iterator[str]:
    """Real surveys with every fifth line or track held out. The intervals include the noise."""
    if not options.surveys:
        yield "skipped: give --surveys"
        return
    for name, lon, lat, values, held in _surveys(Path(options.surveys)):
        points = gpd.GeoDataFrame(
            {"value": values}, geometry=gpd.points_from_xy(lon, lat), crs=4326
        )
        west, east = (0, 360) if np.ptp(lon) > 350 else (lon.min(), lon.max())
        region = gpd.GeoSeries([shapely.box(west, lat.min(), east, lat.max())], crs=4326)
        fit = _fit(region, points[~held])
        found, summary = fit.predict(points[held], error=True), fit.summary.iloc[0]
        misses, spread = found["value"] - values[held], np.hypot(found["error"], summary["noise"])
        yield (
            f"{name}: RMSE {np.sqrt(np.mean(misses**2)):.3g}, "
            f"{np.mean(np.abs(misses) <= 1.96 * spread):.1%} hold; "
            f"cv_rmse {summary['cv_rmse']:.3g}, noise {summary['noise']:.3g}, "
            f"{len(fit.outliers)} outliers"
        )
