"""Grids for the tests."""

import numpy as np
import pyproj
import xarray as xr

ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


def middles(edges):
    return (edges[1:] + edges[:-1]) / 2


def noise(*shape, seed=0):
    return np.random.default_rng(seed).uniform(1, 2, shape)


def lonlat_grid(step=2.0, west=-180.0):
    lon, lat = west + middles(np.arange(0, 360.001, step)), middles(np.arange(-90, 90.001, step))
    return xr.DataArray(noise(len(lat), len(lon)), {"lat": lat, "lon": lon}, name="field")


def rotated_grid(step=0.5):
    rlon, rlat = np.arange(-20, 15, step), np.arange(-18, 22, step)
    grid = xr.DataArray(noise(len(rlat), len(rlon)), {"rlat": rlat, "rlon": rlon}, name="field")
    return grid.assign_coords(pole=((), 0, ROTATED)).assign_attrs(grid_mapping="pole")


def unrotate(x, y):
    crs = pyproj.CRS.from_cf(ROTATED)
    return pyproj.Transformer.from_crs(crs, crs.source_crs, always_xy=True).transform(x, y)


def curvilinear(grid, bounds=False):
    """A rotated grid, known only by the longitude and latitude of its cells."""
    x, y = np.meshgrid(grid["rlon"], grid["rlat"])
    lon, lat = unrotate(x, y)
    result = xr.Dataset(
        {"field": (("j", "i"), grid.values)}, {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}
    )
    if bounds:
        half = (x[0, 1] - x[0, 0]) / 2
        corners = unrotate(
            x[..., None] + half * np.array([-1, 1, 1, -1]),
            y[..., None] + half * np.array([-1, -1, 1, 1]),
        )
        for name, values in zip(("lon", "lat"), corners, strict=True):
            result[f"{name}_corners"] = ("j", "i", "corner"), values
            result[name].attrs["bounds"] = f"{name}_corners"
    return result
