"""Real fields, and the ways in which surveys sample them, for the benchmarks of error bars.

The geoid over Asia and the Jacksboro terrain were used to calibrate the errors, and no others.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from matplotlib.cbook import get_sample_data
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import gaussian_filter

import geocub
from geocub.support.arrays import Array

CALIBRATING = ("geoid over Asia", "Jacksboro terrain")
PATTERNS = ("even", "sparse tracks", "tracks", "dense tracks", "lines", "clouds")


@dataclass(frozen=True)
class RealField:
    """A grid that is taken as the truth within ``bounds``, and the noise of a reading of it."""

    name: str
    grid: xr.DataArray
    bounds: tuple[float, float, float, float]
    noise: float

    @property
    def region(self) -> gpd.GeoSeries:
        return gpd.GeoSeries([shapely.box(*self.bounds)], crs=4326)

    def truth(self, shares: Array) -> tuple[Array, Array, Array]:
        """Longitude, latitude and true value at points (points, 2) of the unit square."""
        west, south, east, north = self.bounds
        lon, lat = west + shares[:, 0] * (east - west), south + shares[:, 1] * (north - south)
        return lon, lat, interpolant(self.grid)(lon, lat)


def interpolant(grid: xr.DataArray) -> Callable[[Array, Array], Array]:
    """The bicubic spline through a (lat, lon) grid."""
    grid = grid.sortby(list(grid.dims))
    spline = RectBivariateSpline(*(grid[dim].values for dim in grid.dims), grid.values)
    return lambda lon, lat: np.asarray(spline.ev(lat, lon))


def terrain() -> xr.DataArray:
    """The Jacksboro fault in Tennessee, in 3-second cells (USGS, as shipped with Matplotlib)."""
    heights = get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float)
    lat, lon = (np.arange(size) / 1200 for size in heights.shape)
    return xr.DataArray(heights, {"lat": 36.73 - lat, "lon": lon - 84.41}, ("lat", "lon"))


def real_fields() -> Iterator[RealField]:
    """Two fields to calibrate on, and three to report on."""
    import iris_sample_data

    geoid, coast = geocub.datasets.geoid(), get_sample_data("topobathy.npz")
    yield RealField(CALIBRATING[0], geoid, (65, 12, 135, 48), 0.1)
    yield RealField(CALIBRATING[1], terrain(), (-84.4, 36.45, -84.08, 36.72), 2.0)
    yield RealField("geoid over the Atlantic", geoid, (-70, -30, 0, 30), 0.3)
    axes = {
        "lat": np.linspace(*coast["latitude"][[0, -1]], 91),
        "lon": np.linspace(*coast["longitude"][[0, -1]], 120) - 360,
    }
    relief = xr.DataArray(coast["topo"].astype(float), axes, ("lat", "lon"))
    yield RealField("Vancouver relief", relief, (-125.9, 48.1, -122.1, 49.9), 10.0)
    sea = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc")["surface_temperature"][10]
    sea = sea.rename(latitude="lat", longitude="lon").sel(lon=slice(195, 265)).astype(float)
    sea = sea.assign_coords(lon=sea["lon"].astype(float) - 360, lat=sea["lat"].astype(float))
    yield RealField("Pacific sea temperature", sea, (-140, -4.9, -115, 4.3), 0.05)


def _tracks(count: int, random: np.random.Generator) -> Array:
    """Straight tracks across the unit square, with a reading every 250th of its side."""
    angles, along = random.uniform(0, np.pi, (count, 1)), np.linspace(-0.75, 0.75, 376)
    across = random.uniform(-0.6, 0.6, (count, 1))
    x = 0.5 + along * np.cos(angles) - across * np.sin(angles)
    y = 0.5 + along * np.sin(angles) + across * np.cos(angles)
    points = np.column_stack([x.ravel(), y.ravel()])
    return points[((points > 0) & (points < 1)).all(axis=1)]


def places(pattern: str, random: np.random.Generator) -> Array:
    """Lay out one of the `PATTERNS` in the unit square, with shape (points, 2)."""
    if "tracks" in pattern:
        return _tracks({"sparse tracks": 10, "tracks": 25, "dense tracks": 60}[pattern], random)
    if pattern == "lines":
        x, y = np.meshgrid((np.arange(20) + 0.5) / 20, (np.arange(200) + 0.5) / 200)
        return np.column_stack([x.ravel(), y.ravel()]) + random.normal(0, 3e-4, (x.size, 2))
    if pattern == "even":
        return random.random((3000, 2))
    cloud = gaussian_filter(random.normal(size=(80, 80)), 4)
    return (np.argwhere(cloud < np.quantile(cloud, 0.65)) + 0.5) / 80


def survey(field: RealField, pattern: str, seed: int = 0) -> gpd.GeoDataFrame:
    """Take noisy readings of a field, in the column ``value``."""
    random = np.random.default_rng(seed)
    lon, lat, truth = field.truth(places(pattern, random))
    values = truth + random.normal(0, field.noise, len(truth))
    return gpd.GeoDataFrame({"value": values}, geometry=gpd.points_from_xy(lon, lat), crs=4326)


def honesty(fit: geocub.Field, field: RealField) -> tuple[float, float, float]:
    """Judge a fit or a kriging at 4,000 random places.

    Returns the share of the 95% intervals that hold the truth, ``cv_rmse`` over the true error of
    new readings, and the RMSE.
    """
    lon, lat, truth = field.truth(np.random.default_rng(99).random((4000, 2)))
    found = fit.predict(gpd.GeoSeries.from_xy(lon, lat, crs=4326), error=True)
    misses, areas = found["value"].to_numpy() - truth, np.cos(np.radians(lat))
    rmse = float(np.sqrt(np.average(misses**2, weights=areas)))
    held = float(np.average(np.abs(misses) <= 1.96 * found["error"], weights=areas))
    return held, fit.summary["cv_rmse"].iloc[0] / np.hypot(rmse, field.noise), rmse
