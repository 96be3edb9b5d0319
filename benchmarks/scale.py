"""How time and memory grow with vertices, features, data points and time steps."""

import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import geopandas as gpd
import netCDF4
import numpy as np
import shapely
import xarray as xr

import geocub
from benchmarks.measure import mainland, seconds


def island(vertices: int, radius: float = 15.0, seed: int = 0) -> shapely.Polygon:
    """A coast that is rough at every scale: random waves whose sizes fall with their length."""
    waves = np.arange(1, vertices // 2)
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(waves))
    coast = np.fft.irfft(np.append(0, waves**-1.3 * np.exp(1j * phases)), vertices) * vertices
    points = radius * np.exp(0.08 * coast + 2j * np.pi * np.arange(vertices) / vertices)
    return shapely.Polygon(np.column_stack([points.real, points.imag]))


def _vertices(count: int) -> Callable[[], object]:
    return partial(gpd.GeoSeries([island(count)], crs=4326).sphcub.rule, 10)


def _features(count: int) -> Callable[[], object]:
    islands = gpd.GeoSeries([island(100, 2.0, seed) for seed in range(count)], crs=4326)
    return partial(islands.sphcub.rule, 10, n_jobs=1)


def _points(count: int) -> Callable[[], object]:
    random = np.random.default_rng(0)
    lon, lat = random.uniform(120, 145, count), random.uniform(-31, -20, count)
    table = {"value": np.sin(lon / 3) + random.normal(0, 0.1, count)}
    points = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(lon, lat), crs=4326)
    return partial(mainland("Australia").sphcub.hyperinterpolate, points, 10, column="value")


def tenfold(options: Namespace) -> Iterator[str]:
    """ten times the input at degree 10, in one process"""
    sizes = (_vertices, 10_000), (_vertices, 100_000), (_features, 100), (_points, 50_000)
    for job, count in sizes:
        small, large = seconds(job(count), 3), seconds(job(10 * count), 3)
        yield (
            f"{count:,} to {10 * count:,} {job.__name__[1:]}: {small:.2f} s to {large:.2f} s, "
            f"{large / small:.1f} times, target 12"
        )


def million_vertices(options: Namespace) -> Iterator[str]:
    """one polygon of a million vertices"""
    yield f"rule(10): {seconds(_vertices(1_000_000)):.1f} s, target under 2,000 MB"


def long_series(options: Namespace) -> Iterator[str]:
    """means of the bundled countries from a 2 GB file, without dask"""
    geoid, steps = geocub.datasets.geoid().astype("float32"), 500
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "series.nc"
        geoid.expand_dims("time").to_netcdf(path, unlimited_dims=["time"])
        with netCDF4.Dataset(path, "a") as file:
            for step in range(1, steps):
                file["geoid"][step] = geoid.values + step
        with xr.open_dataarray(path) as series:
            time = seconds(partial(geocub.datasets.countries().sphcub.mean, series))
    yield f"{steps} steps of a 0.25° grid: {time:.1f} s"
