"""Whether kriging's 95% intervals hold on real networks. The target is 90 to 98% throughout."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import wraps

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.interpolate import LinearNDInterpolator

import geocub
from benchmarks import station_sets, surveys
from benchmarks.kriging import random_field
from geocub.support.arrays import Array

NETWORKS = 12


def needs(option: str) -> Callable[..., Callable[..., Iterator[str]]]:
    def decorate(job: Callable[..., Iterator[str]]) -> Callable[..., Iterator[str]]:
        @wraps(job)
        def run(options: Namespace) -> Iterator[str]:
            if getattr(options, option.replace("-", "_")):
                yield from job(options)
            else:
                yield f"skipped: it needs --{option}"

        return run

    return decorate


def _points(lon: Array, lat: Array, **columns: Array) -> gpd.GeoDataFrame:
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(lon, lat), crs=4326)


def _krige(data: gpd.GeoDataFrame | xr.DataArray, **options: object) -> geocub.Kriging:
    places = data if isinstance(data, gpd.GeoDataFrame) else _points(data["lon"], data["lat"])
    box = gpd.GeoSeries([shapely.box(*places.total_bounds)], crs=4326)
    return box.sphcub.krige(data, edges="planar", n_jobs=1, **options)


def _misses(field: geocub.Kriging, held: xr.DataArray) -> Array:
    """The misses at held-out stations and their expected sizes, shape (2, readings)."""
    kriged = field.predict(_points(held["lon"], held["lat"]), error=True)
    spread = np.hypot(kriged["error"].values, field.summary[["noise"]].to_numpy())
    pairs = np.array([kriged["value"].values - held.values, spread]).reshape(2, -1)
    return pairs[:, np.isfinite(pairs).all(axis=0)]


def _score(misses: Array, spreads: Array) -> str:
    rmse, held = np.sqrt(np.mean(misses**2)), np.mean(np.abs(misses) <= 1.96 * spreads)
    return f"{held:.1%} hold, RMSE {rmse:.3g}"


def _splits(count: int, known: int) -> Iterator[tuple[Array, Array]]:
    """Stations to krige from and to hold out: each alone in turn, or else at random."""
    for seed in range(NETWORKS):
        order = np.random.default_rng(seed).permutation(count)
        order = np.roll(np.arange(count), seed) if known == count - 1 else order
        yield order[:known], order[known:]


def held_out_series(data: xr.DataArray, known: int, period: str) -> str:
    steps, periods = [], []
    for train, test in _splits(data.sizes["station"], known):
        field, held = _krige(data[:, train]), data[:, test]
        steps.append(_misses(field, held))
        complete = held.notnull().resample(time=period).mean() > 0.9
        means = held.resample(time=period).mean().where(complete)
        periods.append(_misses(field.resample(time=period), means))
    return f"steps {_score(*np.hstack(steps))}; periods {_score(*np.hstack(periods))}"


@needs("r-library")
def station_errors(options: Namespace) -> Iterator[str]:
    """long series kriged to held-out stations, for each step and for the means of periods"""
    ozone = station_sets.midwest_ozone(options)
    cold, rain = (station_sets.colorado(options, name) for name in ("tmin", "ppt"))
    for name, data, known, period in [
        ("Irish wind, days and months", station_sets.irish_wind(options), 11, "MS"),
        ("Midwest ozone, days and weeks", ozone, 12, "7D"),
        ("Midwest ozone, days and weeks", ozone, 100, "7D"),
        ("Colorado minimum temperature, months and years", cold, 12, "YS"),
        ("Colorado rain, months and years", rain, 12, "YS"),
        ("Colorado rain, months and years", rain, 100, "YS"),
    ]:
        yield f"{name}, {known} stations: {held_out_series(data, known, period)}"


def _boxes(west: float, south: float, side: float, across: int, up: int) -> gpd.GeoSeries:
    x, y = np.mgrid[:across, :up].reshape(2, -1) * side + [[west], [south]]
    return gpd.GeoSeries(shapely.box(x, y, x + side, y + side), crs=4326)


def _sampled(grid: xr.DataArray, bounds: Array, count: int, seed: int) -> gpd.GeoDataFrame:
    lon, lat = np.random.default_rng(seed).uniform(bounds[:2], bounds[2:], (count, 2)).T
    cells = grid.sel(lon=xr.DataArray(lon), lat=xr.DataArray(lat), method="nearest")
    return _points(lon, lat, v=cells.values).dropna()


def _halves(misses: Array, spreads: Array, rough: Array) -> str:
    scores = (_score(misses[half], spreads[half]) for half in (rough, ~rough))
    return "rough half {}; smooth half {}".format(*scores)


def halves_of_grid(grid: xr.DataArray, boxes: gpd.GeoSeries, divide: float) -> Iterator[str]:
    truth, at_points, of_means = boxes.sphcub.mean(grid, edges="planar"), [], []
    for seed in range(NETWORKS):
        sample = _sampled(grid, boxes.total_bounds, 800, seed)
        field = boxes.sphcub.krige(sample[:400], edges="planar", n_jobs=1)
        held, means = sample[400:], field.mean(error=True)
        value, error = field.predict(held, error=True).to_numpy().T
        spread = np.hypot(error, field.summary["noise"].item())
        at_points.append([value - held["v"], spread, held.geometry.x])
        of_means.append([means["value"] - truth, means["error"], boxes.bounds["minx"]])
    for name, results in ("points", at_points), ("regional means", of_means):
        misses, spreads, lon = np.hstack(results)
        yield f"{name}: {_halves(misses, spreads, lon < divide)}"


@needs("r-library")
def rough_and_smooth(options: Namespace) -> Iterator[str]:
    """one network over mountains in the west and plains in the east"""
    heights = station_sets.us_heights(options)
    for line in halves_of_grid(heights, _boxes(-116, 42.5, 1.5, 14, 4), -105.5):
        yield f"heights from Idaho to Minnesota, 400 stations, {line}"
    cold, results = station_sets.colorado(options, "tmin"), []
    for train, test in _splits(cold.sizes["station"], 130):
        field = _krige(cold[:, train])
        for rough in True, False:
            pairs = _misses(field, cold[:, test[(cold["lon"].values[test] < -104.8) == rough]])
            results.append([*pairs, np.full(pairs.shape[1], rough)])
    misses, spreads, rough = np.hstack(results)
    yield f"Colorado minimum temperature, 130 stations: {_halves(misses, spreads, rough > 0)}"


@needs("r-library")
def sums_of_regions(options: Namespace) -> Iterator[str]:
    """sums and differences of 28 regions' means, from 150 stations in 40 networks"""
    air = geocub.datasets.air_temperature().isel(time=60, drop=True)
    air = air.assign_coords(lon=(air["lon"] + 180) % 360 - 180)
    fine = air.interp(lon=np.arange(-126, -68, 0.1), lat=np.arange(21, 55, 0.1))
    # Sums of the western 2, 4, 8, 14 and 28 regions, of the eastern 14, and two differences.
    sums = np.arange(28) < np.array([[2], [4], [8], [14], [28]])
    sums = np.vstack([sums, ~sums[3], 2 * sums[3] - 1, np.eye(28)[13] - np.eye(28)[14]])
    for name, grid, boxes in [
        ("US heights", station_sets.us_heights(options), _boxes(-112, 33, 3, 7, 4)),
        ("air temperature", fine, _boxes(-125, 22, 8, 7, 4)),
        ("the geoid over Africa", geocub.datasets.geoid(), _boxes(0, -10, 5, 7, 4)),
    ]:
        truth, results = boxes.sphcub.mean(grid, edges="planar").to_numpy(), []
        for seed in range(40):
            sample = _sampled(grid, boxes.total_bounds, 150, seed)
            field = boxes.sphcub.krige(sample, edges="planar", n_jobs=1)
            covariance = field.covariance().to_numpy()
            spreads = np.sqrt(np.einsum("sa,ab,sb->s", sums, covariance, sums))
            results.append([sums @ (field.mean().to_numpy() - truth), spreads])
        yield f"{name}: {_score(*np.hstack(results))}"


def transformed_rain(options: Namespace) -> Iterator[str]:
    """regional means of simulated rain and concentrations, from 80 gauges over 60 days"""
    boxes, rng = _boxes(0, 40, 2, 4, 3), np.random.default_rng(0)
    latent = random_field(rng, 150, 60)
    axes = {"lat": np.arange(40.05, 46, 0.1), "lon": np.arange(0.05, 8, 0.1)}
    lattice = latent(*np.meshgrid(axes["lon"], axes["lat"]))
    lon, lat = rng.uniform([0, 40], [8, 46], (80, 2)).T
    for transform, name, law in [
        ("sqrt", "rain that is dry half of the time", lambda z: 5 * z.clip(0) ** 1.6),
        ("sqrt", "rain that is dry 80% of the time", lambda z: 9 * (z - 0.84).clip(0) ** 1.6),
        ("log", "lognormal concentrations", np.exp),
    ]:
        grid = xr.DataArray(law(lattice), axes, ("lat", "lon", "time"))
        truth = boxes.sphcub.mean(grid, edges="planar").values
        gauges = station_sets.series(lon, lat, np.arange(60), law(latent(lon, lat)).T)
        field = boxes.sphcub.krige(gauges, transform=transform, edges="planar", n_jobs=1)
        value, error = field.mean(error=True).to_dataarray().values
        yield (
            f"{name}, {transform}: bias {value.mean() / truth.mean() - 1:+.1%}, least value "
            f"{field.to_grid(0.2).min().item():.2g}, {_score(value - truth, error)}"
        )


def held_out_lines(points: gpd.GeoDataFrame, line: Array) -> str:
    lines, xy = np.unique(line), points.to_crs(points.estimate_utm_crs()).get_coordinates().values
    values, results = points["v"].to_numpy(), []
    for fold in range(5):
        held = np.isin(line, np.random.default_rng(0).permutation(lines)[fold::5])
        linear = LinearNDInterpolator(xy[~held], values[~held])(xy[held]) - values[held]
        field = _krige(points[~held])
        value, error = field.predict(points[held], error=True).to_numpy().T
        noise, claimed = field.summary[["noise", "cv_rmse"]].iloc[0]
        rows = [value - values[held], np.hypot(error, noise), linear, np.full(len(value), claimed)]
        results.append(np.array(rows)[:, np.isfinite(linear)])
    misses, spreads, linear, claimed = np.hstack(results)
    linear, claimed = np.sqrt(np.mean(linear**2)), np.sqrt(np.mean(claimed**2))
    return f"{_score(misses, spreads)}; linear interpolation {linear:.3g}; cv_rmse {claimed:.3g}"


def expected_errors(options: Namespace) -> Iterator[str]:
    """cv_rmse over the true error of new readings: target 0.6 to 1.6, if even 0.85 to 1.2"""
    for field in surveys.real_fields():
        results = []
        for pattern in surveys.PATTERNS:
            fit = field.region.sphcub.krige(
                surveys.survey(field, pattern), edges="planar", n_jobs=1
            )
            held, ratio, _ = surveys.honesty(fit, field)
            results.append(f"{pattern} {ratio:.2f} ({held:.0%} hold)")
        yield f"{field.name}: {', '.join(results)}"


@needs("survey")
def survey_lines(options: Namespace) -> Iterator[str]:
    """a survey with each fifth of its lines held out in turn, beside linear interpolation"""
    path, column, line = options.survey
    table = pd.read_csv(path)
    points = _points((table["longitude"] + 180) % 360 - 180, table["latitude"], v=table[column])
    yield held_out_lines(points, table[line].to_numpy())
