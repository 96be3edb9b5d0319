"""Rows of a grid have the values that scattered points would."""

import geopandas as gpd
import numpy as np
import pytest
import shapely

import geocub  # noqa: F401


@pytest.mark.parametrize(
    ("boxes", "step"),
    [
        ([(160, 60, 200, 63)], 0.1),
        ([(10, 45, 10.001, 45.0001)], 2e-6),
        ([(0, 0, 1, 0.1), (2, 0, 3, 0.1)], 0.01),
        ([(-180, 80, 180, 90)], 1),
    ],
)
def test_a_polynomial_is_exact_along_rows(boxes, step):
    frame = gpd.GeoSeries([shapely.multipolygons(shapely.box(*np.transpose(boxes)))], crs=4326)
    west, south, east, _ = frame.total_bounds

    def function(lon, lat):
        across = np.sin(np.radians(lon - west)) * np.cos(np.radians(lat))
        across /= np.radians(min(east - west, 60)) * np.cos(np.radians(south))
        return np.array([across**8, 1 - across**3])

    grid = frame.sphcub.hyperinterpolate(function, 8, edges="planar").to_grid(step)
    expected = function(*np.meshgrid(grid["lon"], grid["lat"]))
    assert np.nanmax(np.abs(grid.values - expected)) < 1e-9
    assert grid.count() > 0.6 * grid.size
