"""Equal-area world rasters, against true areas and against GEOS on the map."""

import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from rasters import noise, planar_shares
from shapes import box_area, series

from geocub.geometry.crs import globe_of
from geocub.grids.cells import Cells
from geocub.grids.overlap.projected import WorldMap
from geocub.grids.overlap.rectilinear import RectilinearGrid

MAPS = {
    "Mollweide": "ESRI:54009",
    "sinusoidal on the ellipsoid": "ESRI:54008",
    "Equal Earth": "EPSG:8857",
    "Eckert IV, Pacific, in km": "+proj=eck4 +lon_0=150 +x_0=1e5 +datum=WGS84 +units=km",
}


def world_grid(crs, step):
    unit = pyproj.CRS(crs).axis_info[0].unit_conversion_factor
    x, y = np.arange(-20.3e6, 20.3e6, step) / unit, np.arange(10.2e6, -10.2e6, -step) / unit
    return xr.DataArray(noise(len(y), len(x)), {"y": y, "x": x})


@pytest.mark.parametrize("crs", [*MAPS.values(), "ESRI:54030", "ESRI:54052", "ESRI:54042", 6933])
def test_which_maps_are_taken_whole(crs):
    grid = world_grid(crs, 1e5)
    cells = Cells(("y", "x"), grid["x"].values, grid["y"].values, globe_of(pyproj.CRS(crs)))
    assert (WorldMap.of(RectilinearGrid.of(cells)) is not None) == (crs in MAPS.values())


@pytest.mark.parametrize("units", ["sr", "km2"])
@pytest.mark.parametrize("crs", MAPS.values(), ids=MAPS)
def test_every_country_keeps_its_area(world, crs, units):
    ones = xr.ones_like(world_grid(crs, 5e4))
    areas = world.sphcub.integrate(ones, grid_crs=crs, units=units)
    np.testing.assert_allclose(areas, world.sphcub.area(units=units), rtol=3e-8)


@pytest.mark.parametrize("crs", MAPS.values(), ids=MAPS)
def test_the_globe_caps_and_rings_round_a_pole(crs):
    ones = xr.ones_like(world_grid(crs, 1e5))
    corners = [(-180, -90, 180, 90), (-180, 80, 180, 90), (100, -90, 200, -85), (170, 5, 180, 9)]
    frame = series(*(shapely.box(*box) for box in corners))
    areas = frame.sphcub.integrate(ones, grid_crs=crs, edges="planar")
    np.testing.assert_allclose(areas, [box_area(*box) for box in corners], rtol=1e-7)
    rings = [(10, 80), (130, 86), (-100, 83)], [(0, 90), (170, 80), (-165, 80)]
    frame = series(*map(shapely.Polygon, rings))
    areas = frame.sphcub.integrate(ones, grid_crs=crs, edges="spherical")
    np.testing.assert_allclose(areas, frame.sphcub.area(edges="spherical"), rtol=1e-7)


@pytest.mark.parametrize("crs", ["ESRI:54009", "EPSG:8857"])
def test_each_cell_has_its_share_on_both_sides_of_the_seam(crs):
    grid = world_grid(crs, 1.5e5)
    halves = series(shapely.box(171, 58, 180, 72) | shapely.box(-180, 58, -173, 72))
    drawn = halves.segmentize(0.005).to_crs(crs)
    expected = planar_shares(drawn, grid)[0]
    # Equal Earth keeps areas on the ellipsoid, and PROJ's Mollweide on the sphere.
    options = {"grid_crs": crs, "edges": "planar", "units": "sr" if "54009" in crs else "m2"}
    for frame in series(shapely.box(171, 58, 187, 72)), halves, drawn:
        mask = frame.sphcub.grid_weights(grid, **options).mask(0)
        np.testing.assert_allclose(mask, expected, atol=1e-4)
        assert ((mask > 0) == (expected > 0)).all()
