"""Statistics against NumPy on overlaps from GEOS, and against exactextract."""

import warnings

import dask
import numpy as np
import pytest
import shapely
import xarray as xr
from exactextract import exact_extract
from exactextract.raster import NumPyRasterSource
from rasters import (
    boxes,
    curvilinear,
    fine_grid,
    lonlat_grid,
    noise,
    planar_shares,
    ragged,
    rotated_grid,
)
from shapes import box_area, series

import geocub
from geocub.grids.reduction import accumulator, batches, lazy, streaming, windows

PLANAR = {"edges": "planar", "units": "m2"}
ALL = ["mean", "std", "var", "min", "max", "sum", "count", "median", "q0", "q12.5", "q100"]
ALL += ["majority"]


@pytest.fixture(scope="module")
def scene():
    grid = fine_grid(3035, (4e6, 3e6), 100.0)
    frame = ragged(grid, 3035)
    shares = planar_shares(frame, grid)
    cube = xr.concat([grid, (9 * grid).round(), (1e6 + grid).where(grid < 1.8)], "time")
    return frame, cube.assign_coords(time=[1, 2, 3]), np.where(shares > 1e-9, shares, 0)


def by_numpy(values, shares):
    valid = (shares > 0) & ~np.isnan(values)
    values, shares = values[valid], shares[valid]
    if not len(values):
        return [0 if name == "count" else np.nan for name in ALL]
    mean = np.average(values, weights=shares)
    var = np.average((values - mean) ** 2, weights=shares)
    distinct, code = np.unique(values, return_inverse=True)
    areas = np.bincount(code, shares)
    majority = distinct[areas > areas.max() * (1 - 1e-9)][-1]
    quantiles = np.quantile(
        values, [0.5 - 1e-9, 0, 0.125 - 1e-9, 1], weights=shares, method="inverted_cdf"
    )
    sums = [values @ shares, shares.sum()]
    return [mean, var**0.5, var, values.min(), values.max(), *sums, *quantiles, majority]


def check(found, cube, shares):
    expected = np.array([[by_numpy(one, own) for one in cube.values] for own in shares])
    for name, values in zip(ALL, np.moveaxis(expected, -1, 0), strict=True):
        if name == "majority":  # Among distinct values, whole cells tie but for rounding.
            found, values = found.isel(time=1), values[:, 1]
        if name in found:
            np.testing.assert_allclose(found[name], values, 1e-7, 1e-9, err_msg=name)


@pytest.fixture(params=["whole", "pieces", "dask"])
def layout(request, monkeypatch):
    if request.param == "pieces":
        monkeypatch.setattr(windows, "READ_AT_ONCE", 1000)
        monkeypatch.setattr(streaming, "IN_A_TASK", 700)
        monkeypatch.setattr(batches, "CELLS_AT_ONCE", 300)
    if request.param == "dask":
        return lambda cube: cube.transpose("x", "time", "y").chunk(x=25, y=17, time=2)
    return lambda cube: cube


def test_every_statistic(scene, layout):
    frame, cube, shares = scene
    before = cube.copy(deep=True)
    check(frame.sphcub.stats(layout(cube), ALL, **PLANAR).compute(), cube, shares)
    # Rows that do not overlap are read in place.
    check(frame[2:3].sphcub.stats(layout(cube), ALL, **PLANAR).compute(), cube, shares[2:3])
    xr.testing.assert_identical(cube, before)


def test_every_statistic_with_weights(scene, layout):
    frame, cube, shares = scene
    weights = cube[0].drop_vars("time").copy(data=np.maximum(noise(64, 71, seed=1) - 1.2, 0))
    found = frame.sphcub.stats(layout(cube), ALL, weights=weights, **PLANAR).compute()
    check(found, cube, shares * weights.values)


def test_quantiles_in_passes_are_the_same(scene, monkeypatch):
    frame, cube, _ = scene
    wild = cube.where(cube[0] > 1.1, -(1e10 ** cube[0])).where(cube[0] < 1.95, 1e15 ** cube[0])
    names = ["q0", "q1", "median", "q99", "q100"]
    expected = [frame.sphcub.stats(data, names, **PLANAR) for data in (cube, wild)]
    monkeypatch.setattr(accumulator, "MAX_HISTOGRAM_ROWS", 50)
    monkeypatch.setattr(streaming, "IN_A_TASK", 700)
    for data, known in zip((cube, wild), expected, strict=True):
        xr.testing.assert_identical(frame.sphcub.stats(data, names, **PLANAR), known)


def test_fractions(scene, layout):
    frame, cube, shares = scene
    classes = (cube[:2] * [[[3]], [[0.5]]]).round().where(cube[0] < 1.9)
    found = frame.sphcub.fractions(layout(classes), **PLANAR)
    assert found.dims == ("region", "time", "category")
    assert found["category"].values.tolist() == [3, 4, 5, 6, 7, 8]
    valid = np.einsum("ryx,tyx->rt", shares, classes.notnull())[..., None]
    areas = np.einsum("ryx,tyxc->rtc", shares, classes.values[..., None] == range(3, 9))
    np.testing.assert_allclose(found, areas / valid, atol=1e-8)
    binned = frame.sphcub.fractions(layout(classes), bins=[4, 5.5, 7], **PLANAR)
    assert (binned["category"].values.tolist(), binned["upper"].values.tolist()) == (
        [4, 5.5],
        [5.5, 7],
    )
    expected = np.stack([areas[..., 1:3].sum(-1), areas[..., 3:5].sum(-1)], -1) / valid
    np.testing.assert_allclose(binned, expected, atol=1e-8)


def test_exactextract_agrees(scene):
    frame, cube, _ = scene
    grid = cube[1].where(cube[0] < 1.9)
    source = NumPyRasterSource(
        grid.values, 4e6, 3e6 - 6400, 4e6 + 7100, 3e6, srs_wkt=frame.crs.to_wkt()
    )
    names = {"stdev": "std", "variance": "var"}
    names |= {name: name for name in ("mean", "min", "max", "sum", "count", "majority")}
    regions = frame.to_frame("geometry")
    theirs = exact_extract(source, regions, [*names, "unique", "frac"], output="pandas")
    ours, shares = (
        frame.sphcub.stats(grid, names.values(), **PLANAR),
        frame.sphcub.fractions(grid, **PLANAR),
    )
    for name, own in names.items():
        np.testing.assert_allclose(ours[own], theirs[name], 1e-5, 1e-12, err_msg=name)
    for row, (values, fractions) in theirs[["unique", "frac"]].iterrows():
        np.testing.assert_allclose(shares[row].sel(category=values), fractions, 1e-5)


def test_cells_weigh_by_their_true_area():
    grid = xr.DataArray([[1.0, 1], [5, 5]], {"lat": [15, 45], "lon": [5, 15]})
    found = boxes((0, 0, 20, 60)).stats(grid, ["median", "q58", "majority", "sum"], edges="planar")
    assert [one.item() for one in found.values()] == [1, 5, 1, 12]
    share = boxes((0, 0, 20, 60)).fractions(grid, edges="planar").sel(category=1)
    assert share.item() == pytest.approx(box_area(0, 0, 20, 30) / box_area(0, 0, 20, 60))


@pytest.mark.parametrize(
    "grid",
    [
        lonlat_grid(),
        rotated_grid(),
        curvilinear(rotated_grid(), True)["field"],
        lonlat_grid().stack(cell=["lat", "lon"]),
    ],
    ids=["lonlat", "rotated", "curvilinear", "stacked"],
)
def test_sums_over_a_partition_of_the_globe_count_each_cell_once(grid):
    parts = boxes((-180, -90, 7.3, 50.1), (7.3, -90, 180, 50.1), (-180, 50.1, 180, 90))
    with warnings.catch_warnings(action="ignore", category=geocub.CoverageWarning):
        found = parts.stats(grid, ["sum", "count"], edges="planar").sum()
    assert found["count"].item() == pytest.approx(grid.size, rel=1e-8)
    assert found["sum"].item() == pytest.approx(grid.values.sum(), rel=1e-8)


def test_min_coverage():
    grid = lonlat_grid().where(lambda one: one["lon"] != 3)
    frame = boxes((0, 0, 2, 2), (0, 0, 4, 2), (0, 0, 8, 2), (2, 0, 4, 2))
    for least, kept in (
        (0, [1, 1, 1, 0]),
        (0.5, [1, 1, 1, 0]),
        (0.6, [1, 0, 1, 0]),
        (1, [1, 0, 0, 0]),
    ):
        options = {"min_coverage": least, "edges": "planar"}
        results = frame.mean(grid, **options), frame.integrate(grid, **options)
        results += frame.stats(grid, **options)["max"], frame.fractions(grid, **options)[:, 0]
        assert [one.notnull().values.tolist() for one in results] == [kept] * 4
    with pytest.raises(ValueError, match="min_coverage must be finite and from 0 to 1"):
        frame.mean(grid, min_coverage=80)
    with pytest.warns(geocub.OptionWarning, match="min_coverage does not apply"):
        frame.mean(lambda lon, lat: lat, min_coverage=0.5)


def test_names_and_attributes():
    grid = lonlat_grid().assign_attrs(units="m", long_name="height", standard_name="altitude")
    frame = boxes((0, 0, 4, 2))
    found = frame.stats(grid, ["mean", "var", "count", "q90"], edges="planar")
    assert found["mean"].attrs == grid.attrs
    assert found["var"].attrs == {"long_name": "var of height", "units": "(m)^2"}
    assert (found["q90"].attrs["units"], "units" in found["count"].attrs) == ("m", False)
    both = xr.Dataset({"a": grid.round(), "b": grid.round() + 5})
    assert list(frame.stats(both, ["min", "max"], edges="planar")) == [
        "a_min",
        "a_max",
        "b_min",
        "b_max",
    ]
    shares = frame.fractions(both, edges="planar")
    assert shares["b"].sel(category=slice(0, 3)).sum() == 0
    assert shares["b"].sum(skipna=False) == pytest.approx(1)


def test_what_lies_between_the_rows_is_not_judged():
    grid = fine_grid(3035, (4e6, 3e6), 100.0)
    frame = series(shapely.box(4e6 + 500, 3e6 - 6000, 4e6 + 6500, 3e6), crs=3035)
    spoilt = grid.where(grid["x"] > 4e6 + 500, -9999)
    found = frame.sphcub.mean(spoilt, weights=spoilt, **PLANAR)
    inner = grid.values[:60, 5:65]
    assert found.item() == pytest.approx((inner**2).sum() / inner.sum(), rel=1e-9)
    spoilt[30, 30] = -9999
    with pytest.warns(geocub.DataWarning, match="-9999"):
        frame.sphcub.stats(spoilt, **PLANAR)


def test_refusals(scene, monkeypatch):
    frame, cube, _ = scene
    for stats, words in (
        ("average", "no statistic 'average'"),
        ([], "no statistic"),
        ("q0.9", "q90"),
    ):
        with pytest.raises(ValueError, match=words):
            frame.sphcub.stats(cube, stats)
    for bins in 5, [3, 1], [1], "ab":
        with pytest.raises(ValueError, match="rising edges"):
            frame.sphcub.fractions(cube, bins=bins)
    monkeypatch.setattr(accumulator, "MAX_CATEGORIES", 100)
    with pytest.raises(ValueError, match=r"100 distinct values.*bins="):
        frame.sphcub.fractions(cube, **PLANAR)
    monkeypatch.setattr(accumulator, "MAX_HISTOGRAM_ROWS", 200)
    with pytest.raises(ValueError, match=r"majority of over 200 cells.*round"):
        frame.sphcub.stats(cube, "majority", **PLANAR)
    monkeypatch.setattr(lazy, "MAX_SORTED", 200)
    with pytest.raises(ValueError, match=r"limit of 200.*without chunks"):
        frame.sphcub.stats(cube.chunk(), "median", **PLANAR)


def test_only_chunks_under_the_rows_are_read_and_none_early(scene):
    frame, cube, _ = scene
    read = []

    def spy(block):
        read.append(block.shape)
        return block

    chunked = cube[0].chunk(x=10, y=10)
    chunked = chunked.copy(data=chunked.data.map_blocks(spy, meta=np.empty((0, 0))))
    with dask.config.set(scheduler="synchronous"):
        found = frame[:1].sphcub.stats(chunked, ALL, **PLANAR)
        assert not read
        assert found.compute()["median"].item() == cube[0, -6, 5]
    assert read == [(10, 10)]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_tiled_file_is_read_by_its_blocks(scene, n_jobs, tmp_path, monkeypatch, capsys):
    import rioxarray

    frame, cube, shares = scene
    tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16}
    cube.rename(time="band").rio.to_raster(tmp_path / "cube.tif", **tiles)
    monkeypatch.setattr(windows, "WINDOW", 600)
    monkeypatch.setattr(streaming, "IN_A_TASK", 1500)
    with rioxarray.open_rasterio(tmp_path / "cube.tif") as opened:
        assert windows._steps(opened.variable, ("y", "x")) == [16, 32]
        found = frame.sphcub.stats(opened, ALL, n_jobs=n_jobs, progress=True, **PLANAR)
        assert not windows.in_memory(opened.variable)
    check(found.rename(band="time"), cube, shares)
    assert "block" in capsys.readouterr().err


def test_a_fishnet_with_unnamed_edges_warns():
    grid = fine_grid(32632, (2e5, 52e5), 30.0)
    frame = ragged(grid, 32632)
    with pytest.warns(geocub.AmbiguousEdgesWarning, match='row 2 .*edges="planar"'):
        frame.sphcub.stats(grid)
    found = frame.sphcub.stats(grid, "max", edges="planar")["max"]
    assert found[2] == grid[-41:-4, 3:60].max()


def _of_row(values, **attrs):
    coords = {"lat": [-1, 1], "lon": [1, 3, 5, 7]}
    return xr.DataArray(np.tile(values, (2, 1)), coords, attrs=attrs)


def test_values_on_the_edge_of_a_bin():
    packed = _of_row(np.array([1000, 3000, 6000, 7000], "i2"), scale_factor=np.float32(1e-4))
    decoded = xr.decode_cf(packed.to_dataset(name="v"))["v"]
    for grid in _of_row(np.array([0.1, 0.3, 0.6, 0.7], "f4")), packed, decoded:
        for bins, shares in ([0.1, 0.3, 0.6, 0.7], [1, 1, 2]), ([0, 0.3], [2]), ([0.7, 1], [1]):
            found = boxes((0, -2, 8, 2)).fractions(grid, bins=bins, edges="planar")
            np.testing.assert_allclose(4 * found[0], shares)


def test_codes_and_labels_that_would_be_lost():
    frame, codes = boxes((0, -2, 8, 2)), _of_row(612 * 10**15 + np.arange(4))
    with pytest.raises(ValueError, match="cannot tell apart"):
        frame.fractions(codes, edges="planar")
    with pytest.raises(ValueError, match="label 'count', like the statistic"):
        frame.stats(codes.assign_coords(count=3), "count", edges="planar")
    sunk = _of_row([1, 2, 3, -np.inf], _FillValue=-np.inf)
    assert frame.mean(sunk, edges="planar").item() == pytest.approx(2)
