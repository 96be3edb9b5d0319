"""Fits of rasters, their means and their maps, beside an earlier release and beside other tools.

Each case runs in a process of its own on one core, with this file as its script and the checkout
of either release on its path. So a case uses only what 0.2.0 has.
"""

import json
import os
import shutil
import subprocess
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from scipy.ndimage import gaussian_filter

import geocub
from benchmarks.measure import cpu_seconds, in_baselines, mainland, megabytes, seconds, us_counties

Figures = dict[str, float]
NOISE = 0.1


def _relief(side: int) -> np.ndarray:
    """Made-up ground with detail at all scales down to three cells, and a deviation of about 1."""
    random = np.random.default_rng(0)
    layers = (
        gaussian_filter(random.normal(size=(side, side)), width) * width**2 for width in (3, 8, 24)
    )
    return sum(layers) / 7


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    results = []
    took = cpu_seconds(lambda: results.append(call()))
    return results[0], took


def _fit(frame: gpd.GeoSeries, data: Any, **options: Any) -> tuple[Any, float]:
    mainland("Kenya").sphcub.hyperinterpolate(geocub.datasets.geoid()[::4, ::4])  # Imports.
    return _timed(lambda: frame.sphcub.hyperinterpolate(data, n_jobs=1, progress=False, **options))


def _noisy(grid: Any) -> Any:
    return grid + np.random.default_rng(1).normal(0, 0.5, grid.shape)


def _raster(side: int, crs: int) -> Figures:
    truth, steps = _relief(side), np.arange(side) + 0.5
    west, south, cell = (10, 45, 0.002) if crs == 4326 else (4e5, 5e6, 200)
    axes = {"y": south + cell * steps, "x": west + cell * steps}
    noisy = truth + np.random.default_rng(1).normal(0, NOISE, truth.shape)
    box = shapely.box(west, south, west + cell * side, south + cell * side)
    grid, frame = xr.DataArray(noisy, axes, ("y", "x")), gpd.GeoSeries([box], crs=crs)
    fit, took = _fit(frame, grid, grid_crs=crs, edges="planar")
    figures = {"fit": took, "mean": cpu_seconds(fit.mean), "MB": megabytes()}
    rows, columns = np.random.default_rng(2).integers(side, size=(2, 20_000))
    places = gpd.GeoSeries.from_xy(axes["x"][columns], axes["y"][rows], crs=crs)
    return figures | {"RMSE": np.sqrt(np.mean((fit.predict(places) - truth[rows, columns]) ** 2))}


def _world() -> Figures:
    fit, took = _fit(geocub.datasets.countries().geometry, _noisy(geocub.datasets.geoid()))
    return {"fit": took, "mean": cpu_seconds(fit.mean)}


def _counties() -> Figures:
    fit = _fit(mainland("United States of America"), _noisy(geocub.datasets.geoid()))[0]
    counties = us_counties().cx[-103:-92, 34:44].iloc[:300]
    return {"mean": cpu_seconds(lambda: counties.sphcub.mean(fit, n_jobs=1))}


def _map() -> Figures:
    fit = _fit(geocub.datasets.countries().loc[["Australia"]], _noisy(geocub.datasets.geoid()))[0]
    times = [
        cpu_seconds(lambda: fit.plot(levels=12, contours=True).figure.savefig("map.png"))
        for _ in range(3)
    ]
    return {"first map": times[0], "next map": min(times)}


def _geotiff() -> Figures:
    fit = _fit(mainland("Australia"), geocub.datasets.geoid(), n=10)[0]
    return {"to_raster": cpu_seconds(lambda: fit.to_raster("fit.tif", 0.00338)), "MB": megabytes()}


def _points() -> Figures:
    lon, lat = np.random.default_rng(0).uniform((65, 12), (135, 48), (20_000, 2)).T
    heights = geocub.datasets.geoid().interp(lon=xr.DataArray(lon), lat=xr.DataArray(lat)).values
    points = gpd.GeoDataFrame({"z": _noisy(heights)}, geometry=gpd.points_from_xy(lon, lat))
    frame = gpd.GeoSeries([shapely.box(65, 12, 135, 48)], crs=4326)
    fit, took = _fit(frame, points.set_crs(4326), edges="planar")
    fit.to_netcdf("fit.nc")
    return {"fit": took, "kB": Path("fit.nc").stat().st_size / 1e3}


CASES: dict[str, Callable[[], Figures]] = {
    "250,000 cells in lon-lat": lambda: _raster(500, 4326),
    "250,000 cells in UTM": lambda: _raster(500, 32633),
    "the noisy geoid over 177 countries": _world,
    "300 counties": _counties,
    "Australia with contours, as PNG": _map,
    "20,000 even points": _points,
    "100 million cells": _geotiff,
    "4 million cells": lambda: _raster(2000, 4326),
}


def _run(case: str, checkout: Path) -> Figures:
    settings = os.environ | {"PYTHONPATH": str(checkout.resolve()), "OPENBLAS_NUM_THREADS": "1"}
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-P", __file__, case]
        return json.loads(subprocess.check_output(command, env=settings, cwd=folder))


def raster_fits(options: Namespace) -> Iterator[str]:
    """CPU time on one core. In brackets is each figure over that of the --release."""
    for case in CASES:
        ours = _run(case, Path(__file__).parents[1])
        compared = options.release and case != "4 million cells"
        theirs = _run(case, Path(options.release)) if compared else {}
        yield f"{case}: " + "; ".join(
            f"{name} "
            + (f"{value:.4g}" if name in ("MB", "kB", "RMSE") else in_baselines(value, options))
            + (f" ({value / theirs[name]:.2f} of {theirs[name]:.3g})" if theirs else "")
            for name, value in ours.items()
        )


def raster_peers(options: Namespace) -> Iterator[str]:
    """The same 250,000 cells through the best Gaussian filter, and through GMT's surface."""
    truth = _relief(500)
    noisy = truth + np.random.default_rng(1).normal(0, NOISE, truth.shape)
    error, width = min(
        (np.std(gaussian_filter(noisy, width) - truth), width) for width in np.arange(0.5, 4, 0.1)
    )
    yield f"filter: {seconds(lambda: gaussian_filter(noisy, width), 3):.3f} s, RMSE {error:.4f}"
    if not shutil.which("gmt"):
        yield "surface: skipped, since gmt is not installed"
        return
    with TemporaryDirectory() as folder:
        np.vstack([np.indices(noisy.shape).reshape(2, -1), noisy.ravel()]).T.tofile(f"{folder}/xyz")
        command = ["gmt", "surface", "xyz", "-bi3d", "-R0/499/0/499", "-I1", "-Gout.nc"]
        took = seconds(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True))
        error = np.std(xr.load_dataarray(f"{folder}/out.nc").values.T - truth)
    yield f"surface, which passes through the data: {took:.2f} s, RMSE {error:.4f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(CASES[sys.argv[1]]()))
