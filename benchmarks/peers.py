"""Grid means beside exactextract, and station fits beside Verde."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

import geocub
from benchmarks.measure import seconds

FOLDS, SHUFFLES = 5, 3


def _exactextract(countries: gpd.GeoDataFrame, grid: xr.DataArray) -> np.ndarray:
    from exactextract import exact_extract
    from exactextract.raster import NumPyRasterSource

    rasters = [
        NumPyRasterSource(field, -180, -90, 180, 90, name=f"f{k}", srs_wkt=countries.crs.to_wkt())
        for k, field in enumerate(grid.values)
    ]
    mean = "mean(coverage_weight=area_spherical_m2)"
    return exact_extract(rasters, countries, mean, output="pandas").to_numpy()


def grid_means(options: Namespace) -> Iterator[str]:
    """the bundled countries on a 0.25° float32 grid, weights included"""
    countries = geocub.datasets.countries()
    lon, lat = np.arange(-179.875, 180, 0.25), np.arange(89.875, -90, -0.25)
    field = (2 + np.outer(np.cos(np.radians(lat)), np.sin(np.radians(lon)))).astype("float32")
    for count, target in (1, "2"), (100, "0.33"):
        values = field + np.arange(count, dtype="float32")[:, None, None]
        grid = xr.DataArray(values, {"lat": lat, "lon": lon}, ("time", "lat", "lon"))
        calls = partial(countries.sphcub.mean, grid), partial(_exactextract, countries, grid)
        ours, theirs = (seconds(call, 7) for call in calls)
        gap = np.abs(calls[0]().values / calls[1]() - 1).max()
        yield (
            f"{count} fields: {ours:.3f} s, exactextract {theirs:.3f} s, "
            f"ratio {ours / theirs:.2f}, target {target}; the means differ by {gap:.0e}"
        )


def _station_set(options: Namespace) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame, str]:
    if not options.stations:
        region = geocub.datasets.countries().loc[["Australia"]]
        return region, geocub.datasets.geoid_points(), "height"
    outline, path, column = options.stations
    table, region = pd.read_csv(path), gpd.read_file(outline)
    places = gpd.points_from_xy(table["longitude"], table["latitude"])
    points = gpd.GeoDataFrame(table, geometry=places, crs=4326)
    inside = np.isfinite(region.sphcub.hyperinterpolate(lambda lon, lat: 0, 0).predict(points))
    return region, points[inside], column


def stations(options: Namespace) -> Iterator[str]:
    """held-out RMSE in 5 folds, over 3 shuffles, beside Verde's SplineCV"""
    import verde

    region, points, column = _station_set(options)
    middle = points.geometry.x.mean(), points.geometry.y.mean()
    flat = points.to_crs("+proj=aeqd +lon_0={} +lat_0={}".format(*middle)).get_coordinates()
    xy, values = flat.to_numpy().T, points[column].to_numpy()

    def spline(held: np.ndarray) -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):
            model = verde.SplineCV().fit(tuple(xy[:, ~held]), values[~held])
            return model.predict(tuple(xy[:, held]))

    def polynomial(n: int | str, held: np.ndarray) -> np.ndarray:
        return region.sphcub.hyperinterpolate(points[~held], n, column=column).predict(points[held])

    folds = [
        np.random.default_rng(seed).permutation(len(points)) % FOLDS == fold
        for seed in range(SHUFFLES)
        for fold in range(FOLDS)
    ]
    models = {"Verde": spline} | {f"n={n}": partial(polynomial, n) for n in (8, 12, 16, "auto")}
    rmse = {
        name: np.sqrt(np.mean(np.concatenate([model(held) - values[held] for held in folds]) ** 2))
        for name, model in models.items()
    }
    yield f"{len(points)} points of {column}; Verde {rmse['Verde']:.3f}"
    for name in list(models)[1:]:
        yield f"{name}: {rmse[name]:.3f}, ratio {rmse[name] / rmse['Verde']:.2f}, target 1.05"
