import pickle

import dask
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from rasters import curvilinear, lonlat_grid, noise, rotated_grid
from shapely import box
from shapes import box_area, series

import geocub
from geocub.grids.reduction import windows

PLANAR = {"edges": "planar"}


@pytest.fixture
def frame():
    return series(box(0, 0, 4, 2), box(10, 40, 12, 42), None, "POLYGON EMPTY", index=list("abcd"))


@pytest.fixture
def cube():
    grid = lonlat_grid()
    steps = xr.DataArray(
        noise(3, 2), {"time": pd.date_range("2020", periods=3), "level": [850, 500]}
    )
    cube = (grid * steps).transpose("time", "lat", "level", "lon").rename("t").copy()
    cube.loc[{"time": "2020-01-02", "lon": 1}] = np.nan
    cube.loc[{"time": "2020-01-03", "lat": 41}] = np.nan
    return cube.assign_attrs(units="K", long_name="temperature")


def test_extra_dimensions_attributes_and_nan(frame, cube):
    before = cube.copy(deep=True)
    mean, total = frame.sphcub.mean(cube, **PLANAR), frame.sphcub.integrate(cube, **PLANAR)
    assert (mean.dims, mean.name, mean.attrs) == (("region", "time", "level"), "t", cube.attrs)
    assert total.attrs["units"] == "K sr"
    assert mean["region"].values.tolist() == list("abcd")
    cells = cube.sel(lat=1, lon=[1, 3], drop=True)
    xr.testing.assert_allclose(mean.sel(region="a", drop=True), cells.mean("lon"))
    np.testing.assert_allclose(total.sel(region="a"), cells.sum("lon") * box_area(0, 0, 2, 2))
    np.testing.assert_array_equal(total[1:, 2, 0], [np.nan, np.nan, 0])
    assert mean[1:, 2].isnull().all()
    np.testing.assert_allclose(
        frame.sphcub.coverage(cube, **PLANAR)[:2, :, 0], [[1, 0.5, 1], [1, 1, 0]]
    )
    xr.testing.assert_identical(cube, before)


def test_reading_in_pieces_changes_nothing(frame, cube, monkeypatch, tmp_path):
    expected = frame.sphcub.mean(cube, **PLANAR)
    monkeypatch.setattr(windows, "READ_AT_ONCE", 1)
    cube.to_netcdf(tmp_path / "cube.nc")
    with xr.open_dataarray(tmp_path / "cube.nc") as opened:
        xr.testing.assert_identical(frame.sphcub.mean(opened, **PLANAR), expected)


@pytest.mark.parametrize(
    "chunks", [{"time": 1}, {"lon": 91, "lat": 20, "level": 1}, {"lon": (1, 90, 89)}]
)
def test_dask_arrays_stay_lazy(frame, cube, chunks):
    def refuse(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        lazy = frame.sphcub.mean(cube.chunk(chunks), weights=lonlat_grid(), **PLANAR)
    xr.testing.assert_allclose(
        lazy.compute(), frame.sphcub.mean(cube, weights=lonlat_grid(), **PLANAR)
    )


def test_a_dataset_keeps_what_is_not_on_the_grid(frame, cube):
    variables = {"t": cube, "twice": 2 * cube, "hour": cube["time"].dt.hour}
    dataset = xr.Dataset(variables, attrs={"title": "x"})
    means = frame.sphcub.mean(dataset, **PLANAR)
    assert (set(means), means.attrs) == ({"t", "twice", "hour"}, {"title": "x"})
    np.testing.assert_allclose(means["twice"], 2 * means["t"])


def test_weights_on_the_same_grid_respelled_or_finer(frame, cube):
    people = lonlat_grid() ** 3
    cells, mass = (one.sel(lat=1, lon=[1, 3], drop=True) for one in (cube, people))
    expected = cells.weighted(mass).mean("lon")
    finer = people.reindex_like(lonlat_grid(0.5), method="nearest")
    growing = people * xr.DataArray([1, 2, 3], cube["time"].coords)
    for weights in people, people[::-1].T.rename(lon="longitude"), finer, growing:
        np.testing.assert_allclose(frame.sphcub.mean(cube, weights=weights, **PLANAR)[0], expected)
        total = frame.sphcub.integrate(cube, weights=weights, **PLANAR)[0, 0]
        np.testing.assert_allclose(total, (cells * mass).sum("lon")[0] * box_area(0, 0, 2, 2))
    with pytest.raises(ValueError, match="negative"):
        frame.sphcub.mean(cube, weights=-people, **PLANAR)


@pytest.mark.parametrize("fill", [9.969209968386869e36, 1e20, -9999])
def test_fill_values(frame, fill):
    grid = lonlat_grid().astype("f4")
    grid.loc[1, 1] = fill
    with pytest.warns(geocub.DataWarning, match="'field'.*fill"):
        frame.sphcub.mean(grid, **PLANAR)
    packed = grid.assign_attrs(missing_value=fill, scale_factor=2.0, add_offset=1.0)
    assert frame.sphcub.mean(packed, **PLANAR)[0] == pytest.approx(2 * grid.loc[1, 3].item() + 1)


@pytest.mark.parametrize(
    "grid", [lonlat_grid(), rotated_grid(), curvilinear(rotated_grid(), bounds=True)]
)
def test_saved_weights_give_the_same_means(world, grid, tmp_path):
    frame = world.loc[["Poland", "Italy"]].set_index("continent", append=True)
    frame.sphcub.grid_weights(grid).to_netcdf(tmp_path / "weights.nc")
    reopened = pickle.loads(pickle.dumps(geocub.open_grid_weights(tmp_path / "weights.nc")))
    xr.testing.assert_identical(reopened.mean(grid), frame.sphcub.mean(grid))
    xr.testing.assert_allclose(reopened.mean(grid.transpose()), frame.sphcub.mean(grid))
    assert "Poland" in repr(reopened)
    assert "Poland" in reopened._repr_html_()


def test_weights_refuse_another_grid(world):
    grid, frame = lonlat_grid(), world.loc[["Poland"]]
    weights = frame.sphcub.grid_weights(grid)
    for other in (
        grid[::-1],
        grid[1:],
        lonlat_grid(2, 0),
        grid.assign_coords(lon=grid["lon"] + 0.01),
    ):
        with pytest.raises(ValueError, match="different grids"):
            weights.mean(other)
    moved = rotated_grid()
    moved["pole"].attrs["grid_north_pole_latitude"] = 40.0
    with pytest.raises(ValueError, match="grid mapping differs"):
        frame.sphcub.grid_weights(rotated_grid()).mean(moved)


def test_grids_that_cannot_be_read(frame):
    grid = lonlat_grid()
    for bad, words in [
        (grid.rename(lon="a", lat="b"), "axes="),
        (grid.rename(lon="lat", lat="lon"), "swapped"),
        (grid.sel(lat=slice(60, 30)), "no cells"),
        (grid[:1], "one cell"),
        (grid.astype(str), "real numbers"),
        (grid.expand_dims(region=2), "Rename"),
    ]:
        with pytest.raises((ValueError, TypeError), match=words):
            frame.sphcub.mean(bad, **PLANAR)
    with pytest.warns(geocub.OptionWarning, match="degree does not apply"):
        frame.sphcub.mean(grid, degree=3)
    named = frame.sphcub.mean(grid.rename(lon="a", lat="b"), axes=("a", "b"), **PLANAR)
    xr.testing.assert_identical(named, frame.sphcub.mean(grid, **PLANAR))


@pytest.mark.parametrize("dims", [("y / km", "x/km"), (" Breite°", "länge "), ("x", "cell")])
def test_any_names_and_attributes_survive_saving(tmp_path, dims):
    attrs = {"long/name": "état", "step": 0.5, "nested": {"a": [1, None]}, "flag": True}
    coords = {dim: (dim, np.arange(0.5, 4), attrs) for dim in dims} | {"a/b": (dims[0], range(4))}
    grid = xr.DataArray(np.arange(16.0).reshape(4, 4), coords, dims)
    labels = pd.MultiIndex.from_tuples(
        [(pd.Timestamp("2020-03-01"), "a/b")], names=["Date/Time", " n°"]
    )
    frame = gpd.GeoSeries([shapely.box(1, 1, 2, 2)], labels, crs=4326)
    weights = frame.sphcub.grid_weights(grid, axes=dims[::-1], grid_crs=4326, edges="planar")
    weights.to_netcdf(tmp_path / "w.nc")
    reopened = geocub.open_grid_weights(tmp_path / "w.nc")
    assert reopened.mean(grid).item() == pytest.approx(5)
    xr.testing.assert_identical(reopened.mean(grid), weights.mean(grid))
    xr.testing.assert_equal(reopened.mask(labels[0]), weights.mask(labels[0]))


def test_a_flipped_bit_in_a_label_or_a_coordinate_is_refused(tmp_path):
    lon = np.array([0.123, 1.123, 2.123])
    grid = xr.DataArray(np.ones((2, 3)), {"lat": [0.5, 1.5], "lon": lon})
    frame = gpd.GeoSeries([shapely.box(0, 0, 2, 2)], ["Westland"], crs=4326)
    frame.sphcub.grid_weights(grid, edges="planar").to_netcdf(path := tmp_path / "w.nc")
    whole = path.read_bytes()
    for place in whole.index(b"Westland"), whole.index(lon.tobytes()), whole.rindex(lon.tobytes()):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        with pytest.raises(ValueError, match="damaged"):
            geocub.open_grid_weights(path)
