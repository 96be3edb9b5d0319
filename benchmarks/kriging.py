"""Kriging: its accuracy beside Thiessen polygons and Verde, and its speed beside PyKrige."""

import time
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

import geocub
from benchmarks.measure import in_baselines, peak_megabytes, us_counties
from geocub.support.arrays import Array

STATIONS, NETWORKS = 150, 20
# The noise of the stations, as a share of the field's standard deviation.
NOISE = 0.05


def _cpu(call: Callable[[], object]) -> tuple[float, object]:
    """CPU seconds on one thread, and the result."""
    with threadpool_limits(1):
        start = time.process_time()
        result = call()
        return time.process_time() - start, result


def _points(lon: Array, lat: Array, values: Array) -> gpd.GeoDataFrame:
    return gpd.GeoDataFrame({"v": values}, geometry=gpd.points_from_xy(lon, lat), crs=4326)


def _xyz(lon: Array, lat: Array) -> Array:
    return np.stack(geocub.to_xyz(lon, lat), axis=-1)


def random_field(rng: np.random.Generator, km: float, steps: int = 1) -> Callable[..., Array]:
    """Nearly Gaussian fields of unit variance: waves from the spectrum of Matérn's ν = 3/2."""
    count = 400
    waves = rng.normal(size=(3, count)) / np.sqrt(rng.chisquare(3, count) / 3) * 6371 / km
    cosines, sines = rng.normal(size=(2, count, steps)) / np.sqrt(count)

    def field(lon: Array, lat: Array) -> Array:
        phases = _xyz(lon, lat) @ waves
        return np.cos(phases) @ cosines + np.sin(phases) @ sines

    return field


def _true_means(regions: gpd.GeoSeries, field: Callable[..., Array], degree: int) -> Array:
    nodes = regions.sphcub.rule(degree, per="feature", n_jobs=1).groupby("feature")
    return np.array(
        [np.average(field(one["lon"], one["lat"]), 0, one["weight"]) for _, one in nodes]
    )


def _held(value: Array, error: Array, truth: Array) -> str:
    return f"95% intervals hold {np.mean(np.abs(value - truth) <= 1.96 * error):.1%}"


def station_series(options: Namespace) -> Iterator[str]:
    """1,000 stations by 365 days with 10% gaps, over 250 regions, with errors"""
    rng, frame = np.random.default_rng(0), shapely.box(0, 40, 20, 55)
    seeds = shapely.multipoints(rng.uniform([0, 40], [20, 55], (250, 2)))
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds)), frame)
    regions = gpd.GeoSeries(shapely.segmentize(cells, 0.05), crs=4326)
    (lon, lat), field = rng.uniform([0, 40], [20, 55], (1000, 2)).T, random_field(rng, 200, 365)
    values = field(lon, lat) + rng.normal(0, 0.2, (1000, 365))
    station, day = np.nonzero(rng.random(values.shape) > 0.1)
    table = _points(lon[station], lat[station], values[station, day]).assign(day=day)
    took, found = _cpu(
        lambda: regions.sphcub.mean(table, column="v", time="day", error=True, n_jobs=1)
    )
    yield f"CPU time: {in_baselines(took, options)}, target 10 B"
    yield _held(found["value"].values, found["error"].values, _true_means(regions, field, 12))


def county_network(options: Namespace) -> Iterator[str]:
    """20,000 stations over the 3,221 US counties, with errors"""
    counties, rng = us_counties(), np.random.default_rng(0)
    # Each county is as likely as another, so the east is crowded, as in real networks.
    counts = rng.multinomial(20_000, np.full(len(counties), 1 / len(counties)))
    lon, lat = counties.make_valid().sample_points(counts, rng=rng).get_coordinates().to_numpy().T
    field = random_field(rng, 150)
    points = _points(lon, lat, field(lon, lat)[:, 0] + rng.normal(0, 0.2, len(lon)))
    took, found = _cpu(lambda: counties.sphcub.mean(points, column="v", error=True, n_jobs=1))
    yield f"CPU time: {in_baselines(took, options)}, target 20 B"
    yield f"{peak_megabytes():,.0f} MB so far, target 2,000"
    yield _held(found["value"], found["error"], _true_means(counties, field, 6)[:, 0])


def masked_grid(options: Namespace) -> Iterator[str]:
    """400 geoid points to a 0.1° grid of Australia with errors, beside PyKrige"""
    from pykrige.ok import OrdinaryKriging

    australia = geocub.datasets.countries().loc[["Australia"]]
    points = geocub.datasets.geoid_points()
    australia.sphcub.krige(points[:20], column="height").to_grid(5)  # This pays for the imports.
    took, ours = _cpu(lambda: australia.sphcub.krige(points, column="height").to_grid(0.1, True))
    outside, axes = ours["value"].isnull().values, (ours["lon"].values, ours["lat"].values)
    truth = geocub.datasets.geoid().interp(lon=ours["lon"], lat=ours["lat"]).values

    def rmse(grid: Array) -> float:
        return float(np.sqrt(np.mean((grid - truth)[~outside] ** 2)))

    def theirs(model: str, backend: str) -> Array:
        data = (points[name] for name in ("lon", "lat", "height"))
        kriging = OrdinaryKriging(*data, model, coordinates_type="geographic")
        return kriging.execute("masked", *axes, mask=outside, backend=backend)[0].data

    error = rmse(ours["value"].values)
    yield f"{np.count_nonzero(~outside):,} cells: {took:.2f} s, RMSE {error:.3f}"
    for model in "linear", "power", "spherical", "exponential":
        runs = (_cpu(partial(theirs, model, backend)) for backend in ("vectorized", "C"))
        peer, grid = min(runs, key=lambda run: run[0])
        yield (
            f"PyKrige, {model}: {peer:.2f} s, RMSE {rmse(grid):.3f}; ratios {took / peer:.2f} and "
            f"{error / rmse(grid):.2f}, target under 1"
        )


def _terrain() -> xr.DataArray:
    """The Met Office's sample of real hills, laid on a lon-lat grid of about a kilometre."""
    import iris_sample_data

    with xr.open_dataset(f"{iris_sample_data.path}/hybrid_height.nc") as file:
        land = file["surface_altitude"].values
    axes = {"lat": 50 + 0.01 * np.arange(len(land)), "lon": 0.015 * np.arange(land.shape[1])}
    return xr.DataArray(land, axes, ("lat", "lon"))


def covariate(options: Namespace) -> Iterator[str]:
    """held-out RMSE of a temperature that falls with real terrain, beside Verde's SplineCV"""
    import verde

    dem, rng = _terrain(), np.random.default_rng(0)
    lon, lat = rng.uniform([0, 50], [1.45, 50.95], (3 * STATIONS, 2)).T
    height = dem.interp(lon=xr.DataArray(lon), lat=xr.DataArray(lat)).values
    weather = 0.3 * random_field(rng, 60)(lon, lat)[:, 0] + rng.normal(0, 0.05, len(lon))
    points = _points(lon, lat, 15 - 0.0065 * height + weather)
    known, held = points[:STATIONS], points[STATIONS:]
    region = gpd.GeoSeries([shapely.box(0, 50, 1.45, 50.95)], crs=4326)
    ours = region.sphcub.krige(known, covariates={"height": dem}).predict(held)
    xy = points.to_crs(32631).get_coordinates().to_numpy().T
    with warnings.catch_warnings(action="ignore"):
        spline = verde.SplineCV().fit(tuple(xy[:, :STATIONS]), known["v"].to_numpy())
        theirs = spline.predict(tuple(xy[:, STATIONS:]))
    ratio = np.linalg.norm(ours - held["v"]) / np.linalg.norm(theirs - held["v"])
    yield f"with height as a covariate: ratio {ratio:.2f}, target 0.5"


def _real_grids() -> Iterator[tuple[str, xr.DataArray, gpd.GeoSeries, float]]:
    """Grids with their regions, and the target for the ratio to Thiessen polygons."""

    def within(*box: float) -> gpd.GeoSeries:
        parts = geocub.datasets.countries().geometry.clip(box).explode()
        return parts[parts.sphcub.area(units="km2") > 15_000]

    def boxes(west: float, south: float, side: float, across: int, up: int) -> gpd.GeoSeries:
        x, y = np.mgrid[:across, :up].reshape(2, -1) * side + [[west], [south]]
        return gpd.GeoSeries(shapely.box(x, y, x + side, y + side), crs=4326)

    geoid = geocub.datasets.geoid()
    europe = geocub.datasets.countries().query("continent == 'Europe'").geometry
    europe = europe.drop(["France", "Iceland", "Norway", "Russia"])  # These reach far beyond.
    yield "the geoid over 35 countries of Europe", geoid, europe, 0.85
    yield (
        "the geoid over countries cut to a box, and their islands",
        geoid,
        within(-10, 36, 30, 60),
        0.85,
    )
    air = geocub.datasets.air_temperature().isel(time=140, drop=True)
    air = air.assign_coords(lon=(air["lon"] + 180) % 360 - 180)
    yield "air temperature over North America", air, boxes(-125, 22, 8, 7, 4), 0.95
    yield "hilly terrain", _terrain(), boxes(0, 50, 0.24, 6, 4), 0.95
    rough = geoid.sel(lon=slice(55, 115)).sortby("lat").sel(lat=slice(15, 55))
    rough = rough - rough.rolling(lon=21, lat=21, center=True, min_periods=1).mean()
    yield "the geoid's short waves over High Asia", rough, boxes(68, 24, 5, 7, 4), 0.95


def real_grids(options: Namespace) -> Iterator[str]:
    """regional means of grids from 150 noisy stations, in 20 networks, beside Thiessen polygons"""
    for name, grid, regions, target in _real_grids():
        truth, (west, south, east, north) = regions.sphcub.mean(grid).values, regions.total_bounds
        axes = {"lat": np.linspace(south, north, 300), "lon": np.linspace(west, east, 400)}
        lattice = _xyz(*np.meshgrid(axes["lon"], axes["lat"]))
        weights = regions.sphcub.grid_weights(xr.DataArray(lattice[..., 0], axes))
        found = []
        for seed in range(NETWORKS):
            rng = np.random.default_rng(seed)
            lon, lat = rng.uniform([west, south], [east, north], (STATIONS, 2)).T
            values = grid.interp(lon=xr.DataArray(lon), lat=xr.DataArray(lat)).values
            values = values + rng.normal(0, NOISE * values.std(), STATIONS)
            nearest = values[KDTree(_xyz(lon, lat)).query(lattice)[1]]
            kriged = regions.sphcub.mean(_points(lon, lat, values), error=True, n_jobs=1)
            found.append([*kriged.to_numpy().T, weights.mean(xr.DataArray(nearest, axes))])
        value, error, thiessen = np.swapaxes(found, 0, 1)
        ratio = np.sqrt(np.mean((value - truth) ** 2) / np.mean((thiessen - truth) ** 2))
        yield (
            f"{name}: RMSE {ratio:.2f} of Thiessen's, target {target}; "
            f"{_held(value, error, truth)}, target 88 to 99%"
        )
