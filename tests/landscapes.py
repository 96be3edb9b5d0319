"""Fields over one box, and data drawn from them, for the tests of piecewise fits."""

import numpy as np
import shapely
import xarray as xr
from networks import stations
from shapes import series

BOX = series(shapely.box(0, 0, 10, 10))
HALVES = series(shapely.box(0, 0, 5, 10), shapely.box(5, 0, 10, 10), index=["land", "sea"])
PROBES = np.random.default_rng(9).uniform(0.2, 9.8, (2, 3000))


def hills(lon, lat):
    return np.sin(lon) * np.cos(0.8 * lat) + np.exp(-((lon - 6) ** 2 + (lat - 3) ** 2))


def sampled(count, noise=0.0, field=hills):
    random = np.random.default_rng(0)
    lon, lat = random.uniform(0, 10, (2, count))
    return stations(lon, lat, field(lon, lat) + random.normal(0, noise, count))


def gridded(field=hills, step=0.2):
    axis = np.arange(step / 2, 10, step)
    return xr.DataArray(field(axis, axis[:, None]), {"lat": axis, "lon": axis}, ("lat", "lon"))


def fit(data, frame=BOX, **options):
    return frame.sphcub.hyperinterpolate(data, edges="planar", **options)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def rough(lon, lat):
    """Waves of all lengths from 12 degrees down to a third of one, weaker as they are shorter."""
    random, numbers = np.random.default_rng(4), np.geomspace(0.5, 20, 80)
    angles, phases = random.uniform(0, 2 * np.pi, (2, 80))
    along = np.multiply.outer(lon, np.cos(angles)) + np.multiply.outer(lat, np.sin(angles))
    return np.cos(numbers * along + phases) @ (0.2 / numbers)
