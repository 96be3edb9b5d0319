import numpy as np
import pyproj
import pytest
import rioxarray
import xarray as xr
from rasters import ROTATED, curvilinear, middles, noise, rotated_grid
from shapely import box
from shapes import GLOBE, box_area, degrees, series

import geocub


@pytest.fixture
def europe(world):
    return world.loc[["Luxembourg", "Poland", "Italy"]]


def field(result):
    return result["field"] if isinstance(result, xr.Dataset) else result


def ones(grid):
    return (
        grid.assign(field=xr.ones_like(grid["field"]))
        if isinstance(grid, xr.Dataset)
        else xr.ones_like(grid)
    )


def projected_grid(crs=3035, x=(3.5e6, 5.6e6), y=(1.3e6, 3.7e6), step=3e4):
    x, y = np.arange(*x, step), np.arange(*y, step)[::-1]
    return xr.DataArray(noise(len(y), len(x)), {"y": y, "x": x}, name="field").rio.write_crs(crs)


def flattened(dataset):
    return dataset.stack(cell=("j", "i"), create_index=False).transpose("cell", ...)


KINDS = {
    "rotated": rotated_grid,
    "projected": projected_grid,
    "corners": lambda: curvilinear(rotated_grid(), bounds=True),
    "centres": lambda: curvilinear(rotated_grid()),
    "unstructured corners": lambda: flattened(curvilinear(rotated_grid(), bounds=True)),
    "unstructured centres": lambda: flattened(curvilinear(rotated_grid())),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("edges", "units"), [("spherical", "km2"), ("planar", "sr")])
def test_ones_integrate_to_the_area(europe, kind, edges, units):
    found = field(europe.sphcub.integrate(ones(KINDS[kind]()), edges=edges, units=units))
    np.testing.assert_allclose(found, europe.sphcub.area(edges=edges, units=units), rtol=1e-8)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "projected"])
def test_a_box_on_the_rotated_map_matches_the_closed_form(kind):
    grid, region = (
        rotated_grid(),
        series(box(-5.1, 3.3, 4.4, 12.2), crs=pyproj.CRS.from_cf(ROTATED)),
    )
    across = np.diff(np.clip(np.arange(-20.25, 15, 0.5), -5.1, 4.4))
    up = np.diff(np.sin(np.radians(np.clip(np.arange(-18.25, 22, 0.5), 3.3, 12.2))))
    expected = up @ grid.values @ across / (up.sum() * across.sum())
    assert field(region.sphcub.mean(KINDS[kind](), edges="planar")).item() == pytest.approx(
        expected, rel=1e-5
    )


def test_a_geotiff_with_nodata_and_axes_in_kilometres(tmp_path):
    grid = (100 * projected_grid()).astype("i2")
    grid[40, 30] = -1
    grid.rio.write_nodata(-1).rio.to_raster(tmp_path / "grid.tif")
    cells = grid[35:45, 25:35]
    region = series(box(*cells.rio.bounds()), crs=3035)
    options = {"edges": "planar", "units": "m2"}
    with rioxarray.open_rasterio(tmp_path / "grid.tif") as opened:
        found = region.sphcub.mean(opened, **options)
    assert found.dims == ("region", "band")
    assert found.item() == pytest.approx(cells.where(cells > 0).mean().item(), rel=1e-6)
    in_km = grid.assign_coords({k: (grid[k] / 1000).assign_attrs(units="km") for k in "xy"})
    assert region.sphcub.mean(in_km.where(in_km > 0), **options).item() == pytest.approx(
        found.item()
    )


def test_a_polar_grid_and_the_rest_of_the_world(world):
    grid = xr.ones_like(projected_grid(3031, (-3.2e6, 3.2e6), (-3.2e6, 3.2e6), 1e5))
    share = world.sphcub.coverage(grid).to_series()
    assert share["Antarctica"] == pytest.approx(1, rel=1e-9)
    assert share.drop("Antarctica").max() < 0.02


def global_rotated(step):
    x, y = middles(np.arange(-180, 181, step)), middles(np.arange(-90, 91, step))
    grid = xr.DataArray(np.ones((len(y), len(x))), {"rlat": y, "rlon": x}, name="field")
    return grid.assign_coords(pole=((), 0, ROTATED))


@pytest.mark.parametrize("bounds", [False, True])
def test_halo_cells_count_once_and_the_inner_copy_holds_the_data(world, bounds):
    grid = curvilinear(global_rotated(5), bounds).isel(i=[-1, *range(72), 0]).copy(deep=True)
    grid["field"][:, [0, -1]] = np.nan
    np.testing.assert_allclose(
        world.sphcub.integrate(grid)["field"], world.sphcub.area(), rtol=1e-9
    )


def scattered(count):
    lon, lat = degrees(np.random.default_rng(0).normal(size=(count, 3))).T
    return xr.DataArray(np.ones(count), {"lon": ("cell", lon), "lat": ("cell", lat)}, "cell")


@pytest.mark.parametrize(
    "grid", [global_rotated(5), global_rotated(30), scattered(40), scattered(3000)]
)
def test_global_grids_cover_the_sphere(world, grid):
    frame = series(GLOBE, world.geometry["Russia"], world.geometry["Antarctica"])
    np.testing.assert_allclose(frame.sphcub.integrate(grid), frame.sphcub.area(), rtol=1e-8)


def test_an_unstructured_regional_grid_ends_at_its_rim():
    grid = KINDS["unstructured centres"]()
    assert field(series(GLOBE).sphcub.coverage(grid)).item() * 4 * np.pi == pytest.approx(
        box_area(0, -18.25, 35, 21.75), rel=0.01
    )


def test_rotated_and_projected_axes_are_never_read_as_lonlat(europe):
    bare = rotated_grid().drop_vars("pole")
    renamed = bare.rename(rlon="lon", rlat="lat")
    disguised = renamed.assign_coords(
        lon=renamed["lon"].assign_attrs(standard_name="grid_longitude"),
        lat=renamed["lat"].assign_attrs(standard_name="grid_latitude"),
    )
    for grid in bare, renamed, disguised, bare.rename(rlon="x", rlat="y").drop_attrs():
        with pytest.raises(ValueError, match="grid_crs"):
            europe.sphcub.mean(grid)
    expected = europe.sphcub.mean(rotated_grid())
    xr.testing.assert_allclose(
        europe.sphcub.mean(bare, grid_crs=pyproj.CRS.from_cf(ROTATED)), expected
    )
    xr.testing.assert_allclose(
        europe.sphcub.mean(rotated_grid().rename(rlon="lon", rlat="lat")), expected
    )


def test_cells_that_overlap_bring_a_warning(europe):
    grid = KINDS["unstructured corners"]()
    shifted = grid.assign(lon_corners=grid["lon_corners"] + 0.2)
    with pytest.warns(geocub.DataWarning, match="overlap each other"):
        europe.sphcub.mean(xr.concat([grid, shifted], "cell"))
