"""Piecewise fits beside their peers. Each peer gets the setting at which its error is least.

The geoid, the terrain model and the soundings were used to tune the method. The fields of
`untuned_fields` were not.
"""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from matplotlib.cbook import get_sample_data
from scipy.interpolate import RBFInterpolator
from scipy.ndimage import gaussian_filter
from threadpoolctl import threadpool_limits

import geocub
from benchmarks.measure import australia, cpu_seconds, in_baselines, megabytes
from benchmarks.paper import FUNCTIONS
from benchmarks.surveys import interpolant, terrain
from geocub.support.arrays import Array

ASIA = (65, 12, 135, 48)
METHODS = ("classical", "filtered", "lasso", "hybrid", "hard", "tikhonov")


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def _timed_fit(region: gpd.GeoSeries, data: Any, **options: Any) -> tuple[Any, float]:
    """A fit on one core, and its processor time."""
    fits = []
    options |= {"n_jobs": 1, "progress": False}
    took = cpu_seconds(lambda: fits.append(region.sphcub.hyperinterpolate(data, **options)))
    return fits[0], took


def _box(bounds: tuple[float, float, float, float]) -> gpd.GeoSeries:
    return gpd.GeoSeries([shapely.box(*bounds)], crs=4326)


def _points(lon: Array, lat: Array, values: Array) -> gpd.GeoDataFrame:
    return gpd.GeoDataFrame({"value": values}, geometry=gpd.points_from_xy(lon, lat), crs=4326)


def _denoising(
    region: gpd.GeoSeries, truth: xr.DataArray, noise: float, methods: tuple[str, ...]
) -> dict[str, float]:
    """Each method's RMSE at the region's cells, over that of the best masked Gaussian filter.

    The filter sees the cells that the fit does: all those that overlap the region.
    """
    lon, lat = np.meshgrid(truth["lon"], truth["lat"])
    shape = region.union_all()
    steps = [abs(float(truth[dim][1] - truth[dim][0])) / 2 for dim in ("lon", "lat")]
    cells = shapely.box(lon - steps[0], lat - steps[1], lon + steps[0], lat + steps[1])
    shapely.prepare(shape)
    known = np.isfinite(truth.values)
    seen, scored = (
        shapely.intersects(shape, cells) & known,
        shapely.contains_xy(shape, lon, lat) & known,
    )
    errors: dict[str, list[float]] = {method: [] for method in methods}
    for seed in range(3):
        noisy = truth + np.random.default_rng(seed).normal(0, noise, truth.shape)
        masked, peer = np.where(seen, noisy, 0), []
        for width in np.arange(0.3, 3, 0.05):
            blurred = (
                gaussian_filter(masked, width)[scored] / gaussian_filter(1.0 * seen, width)[scored]
            )
            peer.append(_rms(blurred - truth.values[scored]))
        for method in methods:
            fit = _timed_fit(region, noisy, method=method, edges="planar")[0]
            errors[method].append(
                _rms(fit(lon[scored], lat[scored]) - truth.values[scored]) / min(peer)
            )
    return {method: float(np.mean(ratios)) for method, ratios in errors.items()}


def noisy_grids(options: Namespace) -> Iterator[str]:
    """The geoid plus noise: RMSE over a masked Gaussian filter's, for each method."""
    for name, noise in ("Australia", 0.5), ("China", 1.0):
        region = geocub.datasets.countries().geometry[[name]]
        west, south, east, north = region.total_bounds + np.array([-3, -3, 3, 3])
        truth = (
            geocub.datasets.geoid()
            .sortby("lat")
            .sel(lon=slice(west, east), lat=slice(south, north))
        )
        ratios = _denoising(region, truth, noise, METHODS)
        yield f"{name}, noise {noise} m: " + ", ".join(f"{k} {v:.3f}" for k, v in ratios.items())


def _scattered(
    truth: Callable[[Array, Array], Array],
    bounds: Any,
    count: int,
    noise: float,
    options: Namespace,
) -> str:
    """Fit noisy samples, and compare with SciPy's local spline at 20,000 other points."""
    random = np.random.default_rng(1)
    lon, lat = random.uniform(bounds[:2], bounds[2:], (count + 20_000, 2)).T
    values, tested = (
        truth(lon[:count], lat[:count]) + random.normal(0, noise, count),
        slice(count, None),
    )
    right = truth(lon[tested], lat[tested])
    fit, took = _timed_fit(_box(bounds), _points(lon[:count], lat[:count], values), edges="planar")
    error = _rms(fit(lon[tested], lat[tested]) - right)
    xy = np.column_stack([lon * np.cos(np.radians(lat.mean())), lat])
    xy *= np.sqrt(count / np.ptp(xy, axis=0).prod())
    peer = min(
        _rms(
            RBFInterpolator(xy[:count], values, neighbors=50, smoothing=amount)(xy[tested]) - right
        )
        for amount in (0, 0.01, 0.03, 0.1, 0.3, 1, 3, 10)
    )
    honest = fit.summary["cv_rmse"].iloc[0] / np.hypot(error, noise)
    return (
        f"RMSE {error:.3g}, {error / peer:.3f} of the peer's, in {in_baselines(took, options)}; "
        f"cv_rmse is {honest:.2f} of the true error on new data"
    )


def scattered_points(options: Namespace) -> Iterator[str]:
    """20,000 points with noise of 0.1 m, beside RBFInterpolator(neighbors=50)."""
    geoid, heights = interpolant(geocub.datasets.geoid()), interpolant(terrain())
    _timed_fit(_box(ASIA), geocub.datasets.geoid()[::20, ::20], edges="planar")  # Imports.
    yield "geoid over Asia: " + _scattered(geoid, ASIA, 20_000, 0.1, options)
    yield "rough terrain: " + _scattered(
        heights, (-84.4, 36.45, -84.08, 36.72), 20_000, 0.1, options
    )


def ship_tracks(options: Namespace) -> Iterator[str]:
    """Soundings with each fifth of the 0.1° blocks held out, beside Verde's medians and spline."""
    if not options.tracks:
        yield "skipped: give --tracks"
        return
    import verde

    lon, lat, depth = pd.read_csv(options.tracks).to_numpy().T[:3]
    block = np.unique(np.floor(10 * lon) * 1e4 + np.floor(10 * lat), return_inverse=True)[1]
    fold = np.random.default_rng(0).permutation(block.max() + 1)[block] % 5
    x, y = 111.2 * lon * np.cos(np.radians(lat.mean())), 111.2 * lat
    region = _box((lon.min(), lat.min(), lon.max(), lat.max()))
    ours, theirs, times, claims = np.empty(len(lon)), np.empty(len(lon)), [], []
    for held in fold == np.arange(5)[:, None]:
        fit, took = _timed_fit(
            region, _points(lon[~held], lat[~held], depth[~held]), edges="planar"
        )
        ours[held] = fit(lon[held], lat[held]) - depth[held]
        claims.append(fit.summary["cv_rmse"].iloc[0])
        chain = verde.Chain(
            [
                ("medians", verde.BlockReduce(np.median, spacing=10)),
                ("spline", verde.Spline(damping=1e-10)),
            ]
        )
        with threadpool_limits(1):
            times.append(
                (took, cpu_seconds(partial(chain.fit, (x[~held], y[~held]), depth[~held])))
            )
        theirs[held] = chain.predict((x[held], y[held])) - depth[held]
    by_fold = [_rms(ours[fold == k]) / _rms(theirs[fold == k]) for k in range(5)]
    our_time, their_time = np.mean(times, axis=0)
    yield (
        f"RMSE {_rms(ours):.0f} m, {_rms(ours) / _rms(theirs):.2f} of Verde's "
        f"({min(by_fold):.2f} to {max(by_fold):.2f} by fold), in {our_time:.1f} s, "
        f"{our_time / their_time:.2f} of its time; cv_rmse {_rms(np.array(claims)):.0f} m"
    )


def million_points(options: Namespace) -> Iterator[str]:
    """100,000 and a million points of the geoid over Asia, with noise of 0.5 m."""
    geoid, random, times = interpolant(geocub.datasets.geoid()), np.random.default_rng(0), []
    for count in 100_000, 1_000_000:
        lon, lat = random.uniform(ASIA[:2], ASIA[2:], (count, 2)).T
        points = _points(lon, lat, geoid(lon, lat) + random.normal(0, 0.5, count))
        fit, took = _timed_fit(_box(ASIA), points, edges="planar")
        error = _rms(fit(lon[:50_000], lat[:50_000]) - geoid(lon[:50_000], lat[:50_000]))
        times.append(took)
        yield f"{count:,}: {in_baselines(took, options)}, {megabytes():,.0f} MB, RMSE {error:.3f} m"
    yield f"ten times the points take {times[1] / times[0]:.1f} times as long"


def noisy_world(options: Namespace) -> Iterator[str]:
    """The geoid with noise of 0.5 m over all 177 countries, as one field."""
    geoid = geocub.datasets.geoid()
    noisy = geoid + np.random.default_rng(0).normal(0, 0.5, geoid.shape)
    fit, took = _timed_fit(geocub.datasets.countries().geometry, noisy)
    error = np.sqrt(np.nanmean((fit(*np.meshgrid(geoid["lon"], geoid["lat"])) - geoid.values) ** 2))
    yield f"{in_baselines(took, options)}, {len(fit.tiles):,} tiles, RMSE {error:.3f} m"
    yield f"the countries' means: {in_baselines(cpu_seconds(fit.mean), options)}"


def fitted_functions(options: Namespace) -> Iterator[str]:
    """Functions on Australia: the largest error at 100,000 random points, over that allowed."""
    region, peak = australia(options), np.array(geocub.to_xyz(133, -24))[:, None]
    lon, lat = np.random.default_rng(0).uniform((112, -40), (155, -10), (400_000, 2)).T
    functions = FUNCTIONS | {
        "peak 13 km wide": lambda *xyz: np.exp(
            -((np.array(xyz) - peak) ** 2).sum(axis=0) / 0.002**2
        ),
        "front 30 km wide": lambda x, y, z: np.tanh(200 * (z + 0.2 * x + 0.52)),
    }
    for name, function in functions.items():
        results = []
        for rtol in 1e-6, 1e-10:
            fit, took = _timed_fit(region, function, coords="xyz", rtol=rtol)
            values = fit(lon, lat)
            inside = np.flatnonzero(np.isfinite(values))[:100_000]
            right = function(*geocub.to_xyz(lon[inside], lat[inside]))
            share = np.abs(values[inside] - right).max() / np.abs(right).max() / rtol
            calls = fit.summary["used"].sum()
            results.append(f"rtol {rtol:g}: {share:.1g}, {calls:,} values, {took:.2f} s")
        yield f"{name}: " + "; ".join(results)


def untuned_fields(options: Namespace) -> Iterator[str]:
    """Other fields, as noisy grids and as scattered points, beside the same peers."""
    import iris_sample_data

    sea = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc")["surface_temperature"][10]
    sea = sea.rename(latitude="lat", longitude="lon").sel(lon=slice(195, 265)).astype(float)
    air = geocub.datasets.air_temperature()[100].astype(float)
    air = air.rename(dict(zip(air.dims, ("lat", "lon"), strict=True)))
    coast = get_sample_data("topobathy.npz")
    axes = {
        "lat": np.linspace(*coast["latitude"][[0, -1]], 91),
        "lon": np.linspace(*coast["longitude"][[0, -1]], 120),
    }
    relief = xr.DataArray(coast["topo"].astype(float), axes, ("lat", "lon"))
    for name, field, noise, count in (
        ("Pacific sea temperature", sea, 0.2, 1000),
        ("North American air temperature", air, 1.0, 600),
        ("relief round Vancouver Island", relief, 100.0, 3000),
    ):
        axes = {"lat": field["lat"].values.astype(float), "lon": field["lon"].values - 360.0}
        truth = xr.DataArray(field.values, axes, ("lat", "lon"))
        bounds = tuple(float(end(axes[dim])) for end in (min, max) for dim in ("lon", "lat"))
        ratio = _denoising(_box(bounds), truth, noise, METHODS[:1])["classical"]
        yield f"{name}, as a grid with noise of {noise:g}: {ratio:.3f} of the filter's RMSE"
        yield f"  as {count:,} points with a fifth of that noise: " + _scattered(
            interpolant(truth), bounds, count, noise / 5, options
        )
