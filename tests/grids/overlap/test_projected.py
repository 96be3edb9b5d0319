"""Overlaps with fine grids, against GEOS on equal-area maps, closed forms and Geod."""

import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from rasters import fine_grid, noise, planar_shares, ragged
from shapes import box_area, series

import geocub
from geocub.grids.overlap import coverage_table, zones
from geocub.grids.reduction import finalizer

PLANAR = {"edges": "planar"}
# A CRS, the corner in the north-west, and the size of a cell.
EQUAL_AREA = {
    "Europe": (3035, (4e6, 3e6), 100.0),
    "centimetres": (3035, (4e6, 3e6), 0.25),
    "over the pole": (6931, (-20e3, 19e3), 500.0),
    "at the antimeridian": (6933, (17.29e6, 7e6), 1000.0),
}


@pytest.mark.parametrize("case", EQUAL_AREA.values(), ids=EQUAL_AREA)
def test_shares_of_an_equal_area_map_are_planar(case):
    grid = fine_grid(*case)
    frame = ragged(grid, case[0])
    weights = frame.sphcub.grid_weights(grid, units="m2", **PLANAR)
    expected = planar_shares(frame, grid)
    for label, shares in zip(frame.index, expected, strict=True):
        np.testing.assert_allclose(weights.mask(label), shares, atol=1e-7)
    np.testing.assert_allclose(
        weights.matrix.toarray() / case[2] ** 2, expected.reshape(len(frame), -1), atol=2e-6
    )
    np.testing.assert_allclose(weights.coverage(grid), 1, atol=1e-9)


@pytest.mark.parametrize("case", EQUAL_AREA.values(), ids=EQUAL_AREA)
def test_outlines_are_carried_from_the_globe(case):
    grid = fine_grid(*case)
    frame = ragged(grid, case[0])
    # Another spelling of the map, so that the rows go by way of the globe.
    moved = pyproj.CRS(case[0]).to_json_dict()
    moved.pop("id")
    moved["conversion"]["parameters"][-1]["value"] += 1000
    frame = frame.translate(0, 1000).set_crs(moved, allow_override=True)
    expected = (planar_shares(ragged(grid, case[0]), grid) * grid.values).sum(axis=(1, 2))
    found = frame.sphcub.stats(grid, "sum", **PLANAR)["sum"]
    # PROJ's inverse of these maps is good to a millimetre or two.
    np.testing.assert_allclose(found, expected, rtol=1e-6 + 2e-3 / case[2])


@pytest.mark.parametrize(
    "case",
    [
        (32632, (2e5, 52e5), 30.0),
        (3413, (-2e4, 2e4), 500.0),
        (3857, (20.02e6, 9e6), 400.0),
        (2263, (1e6, 2e5), 50.0),
        (2053, (1e4, 29e5), 100.0),
    ],
    ids=["UTM", "pole", "past the seam", "feet", "mirrored"],
)
def test_overlaps_are_true_on_the_ellipsoid(case):
    grid, (crs, (west, north), step) = fine_grid(*case), case
    block = shapely.box(west + 3 * step, north - 50 * step, west + 60 * step, north - 7 * step)
    ring = series(block.segmentize(step / 16), crs=crs).to_crs(pyproj.CRS(crs).geodetic_crs)
    geod = pyproj.CRS(crs).get_geod()
    expected = abs(geod.geometry_area_perimeter(ring[0])[0])
    for frame, edges in (series(block, crs=crs), "planar"), (ring, "spherical"):
        found = frame.sphcub.integrate(xr.ones_like(grid), edges=edges, units="m2")
        assert found.item() == pytest.approx(expected, rel=2e-8)
        found = frame.sphcub.stats(grid, ["sum", "count"], edges=edges)
        assert found["count"].item() == pytest.approx(43 * 57, rel=1e-7)
        assert found["sum"].item() == pytest.approx(grid.values[7:50, 3:60].sum(), rel=1e-7)


def test_lonlat_runs_are_exact():
    grid = fine_grid(4326, (179.99, 60.01), 1 / 3600)
    lon, lat = 179.99 + np.arange(72) / 3600, 60.01 - np.arange(65) / 3600
    corners = 179.9912, 59.9951, 180.0071, 60.0093
    lon, lat = np.clip(lon, *corners[::2]), np.clip(lat, *corners[1::2])[:, None]
    areas = box_area(lon[:-1], lat[1:], lon[1:], lat[:-1])
    frame = series(shapely.box(*corners))
    found = frame.sphcub.integrate(grid, **PLANAR).item()
    assert found == pytest.approx((areas * grid.values).sum(), rel=1e-10)


def test_rows_that_are_invalid_stick_out_or_are_missing():
    grid = fine_grid(3035, (4e6, 3e6), 100.0)
    x, y = 4e6, 3e6 - 6400
    bow_tie = shapely.Polygon([(x, y), (x + 2000, y + 2000), (x + 2000, y), (x, y + 2000)])
    rows = bow_tie, shapely.box(x - 500, y, x + 1500, y + 900), None, "POLYGON EMPTY"
    with pytest.warns(geocub.RepairWarning, match="row 0"):
        share = series(*rows, crs=3035).sphcub.coverage(grid, units="m2", **PLANAR)
    np.testing.assert_allclose(share, [1, 0.75, np.nan, np.nan], rtol=1e-6)
    with pytest.warns(geocub.CoverageWarning, match="row 0.*7[45]"):
        found = series(*rows[1:], crs=3035).sphcub.stats(grid, ["count", "sum"], **PLANAR)
    np.testing.assert_allclose(found["count"], [135, np.nan, 0])
    np.testing.assert_allclose(found["sum"], [grid[-9:, :15].sum(), np.nan, 0])


def test_dropped_columns_are_holes():
    grid = fine_grid(3035, (4e6, 3e6), 100.0).drop_isel(x=range(20, 30))
    frame = series(shapely.box(4e6 + 1000, 3e6 - 3000, 4e6 + 5000, 3e6), crs=3035)
    share = frame.sphcub.coverage(grid, units="m2", **PLANAR)
    assert share.item() == pytest.approx(0.75, rel=1e-6)


@pytest.mark.parametrize("edges", ["planar", "spherical"])
def test_rows_in_groups_and_on_workers(edges, monkeypatch):
    grid = (4 * fine_grid(32632, (2e5, 52e5), 30.0)).round()
    frame = ragged(grid, 32632)
    expected = frame.sphcub.fractions(grid, edges=edges)
    monkeypatch.setattr(zones, "IN_A_GROUP", 200)
    monkeypatch.setattr(zones, "IN_A_TASK", 20)
    for data in grid, grid.chunk(x=30):
        xr.testing.assert_allclose(frame.sphcub.fractions(data, edges=edges), expected, rtol=1e-12)


def test_a_vast_grid_has_small_weights(tmp_path):
    side, corner = 60_000, np.array([3e5, 54e5])
    offsets = 10.0 * np.arange(side) + 5
    grid = xr.DataArray(
        np.broadcast_to(np.float32(1), (side, side)),
        {"y": corner[1] - offsets, "x": corner[0] + offsets},
    )
    disc = series(shapely.Point(6e5, 51e5).buffer(2.9e5), crs=32632)
    weights = disc.sphcub.grid_weights(grid, grid_crs=32632)
    weights.to_netcdf(tmp_path / "weights.nc")
    assert (tmp_path / "weights.nc").stat().st_size < 15e6
    assert "least coverage  100.0%" in repr(geocub.open_grid_weights(tmp_path / "weights.nc"))
    with pytest.raises(ValueError, match=r"limit of 50,000,000.*stats"):
        _ = weights.matrix
    with pytest.raises(ValueError, match=r"limit of 250,000,000.*Select"):
        weights.mask(0)
    with pytest.raises(ValueError, match=r"limit of 50,000,000.*coarsen"):
        disc.sphcub.hyperinterpolate(grid, 2, grid_crs=32632)


def test_outlines_beyond_the_limit_are_refused(monkeypatch):
    grid = fine_grid(32632, (2e5, 52e5), 30.0)
    monkeypatch.setattr(coverage_table, "MAX_LISTED", 100)
    with pytest.raises(ValueError, match=r"limit of 100\. Take fewer rows"):
        ragged(grid, 32632).sphcub.grid_weights(grid)


def test_masks_and_runs_survive_saving(tmp_path):
    grid = fine_grid(32632, (2e5, 52e5), 30.0)
    frame = ragged(grid, 32632)
    frame.index = ["a", "b", "b", "c", "d"]
    weights = frame.sphcub.grid_weights(grid, weights=grid.copy(data=noise(64, 71, seed=3)))
    weights.to_netcdf(tmp_path / "weights.nc")
    reopened = geocub.open_grid_weights(tmp_path / "weights.nc")
    names = ["mean", "sum", "median"]
    xr.testing.assert_identical(reopened.stats(grid, names), weights.stats(grid, names))
    xr.testing.assert_identical(reopened.mask("c"), weights.mask("c"))
    # A mask is a grid in its own right.
    assert frame[["c"]].sphcub.stats(reopened.mask("c"), "max")["max"].item() == 1
    with pytest.raises(ValueError, match="2 regions are labelled 'b'"):
        weights.mask("b")
    with pytest.raises(KeyError, match="No region is labelled 'z'"):
        weights.mask("z")


@pytest.mark.parametrize(
    ("crs", "step", "corners"),
    [
        ("ESRI:54009", 4000.0, (178.5, 64, 181.5, 66)),
        ("+proj=sinu +R=6371007.181", 4000.0, (178.5, -18, 181.5, -16)),
        ("ESRI:54052", 4000.0, (-41.5, 64, -38.5, 66)),
        (3857, 4000.0, (179, 64, 183, 66)),
        ("+proj=ortho +R=6371000", 4000.0, (80, -1, 89.5, 1)),
    ],
    ids=["Mollweide", "sinusoidal", "Goode", "overhanging Mercator", "horizon"],
)
def test_a_row_at_the_rim_of_a_world_raster_counts_once(crs, step, corners):
    x, y = np.arange(-20.2e6, 20.2e6, step), np.arange(10e6, -10e6, -step)
    grid = xr.DataArray(np.broadcast_to(True, (len(y), len(x))), {"y": y, "x": x})
    frame = series(shapely.box(*corners), crs=pyproj.CRS(crs).geodetic_crs)
    found = frame.sphcub.integrate(grid, grid_crs=crs, **PLANAR)
    assert found.item() == pytest.approx(box_area(*corners), rel=1e-5)


@pytest.mark.parametrize("step", [4633.127, 50_000.0])
@pytest.mark.parametrize("west", [-20.02e6, 18.9e6])
def test_cells_beyond_the_rim_of_a_map_count_for_nothing(west, step):
    crs, radius = "+proj=sinu +R=6371007.181", 6371007.181
    grid = fine_grid(crs, (west, -1.7e6), step, (int(3e5 / step), int(1.2e6 / step)))
    side = np.sign(west)
    drawn = shapely.box(178.7 * side, -17, 180 * side, -16).segmentize(0.005)
    flat = shapely.transform(
        drawn, lambda p: radius * np.radians(p) * np.cos(np.radians(p[:, 1:] * [1, 0]))
    )
    shares = planar_shares(series(flat, crs=crs), grid)[0]
    both = series(shapely.box(178.7, -17, 181.3, -16), crs=pyproj.CRS(crs).geodetic_crs)
    with pytest.warns(geocub.CoverageWarning):
        found = both.sphcub.stats(grid, ["sum", "min"], **PLANAR)
    assert found["sum"].item() == pytest.approx((shares * grid.values).sum(), rel=1e-3)
    assert found["min"].item() == grid.values[shares > 0].min()


def test_windows_are_the_same_when_cut_row_by_row(monkeypatch):
    grid = fine_grid(32632, (2e5, 52e5), 30.0).chunk(x=20, y=25)
    frame = ragged(grid, 32632)
    expected = frame.sphcub.stats(grid, **PLANAR).compute()
    monkeypatch.setattr(coverage_table, "CUT_AT_ONCE", 0)
    xr.testing.assert_identical(frame.sphcub.stats(grid, **PLANAR).compute(), expected)


def test_the_limit_on_a_result_counts_all_rows_and_variables(monkeypatch):
    grid = fine_grid(32632, (2e5, 52e5), 30.0)
    frame, both = ragged(grid, 32632), xr.Dataset({"a": grid, "b": grid})
    monkeypatch.setattr(zones, "IN_A_GROUP", 200)
    monkeypatch.setattr(finalizer, "MAX_RESULT_SIZE", 9)
    with pytest.raises(ValueError, match="would hold 10 numbers"):
        frame.sphcub.mean(both, **PLANAR)
    assert frame.sphcub.mean(both.chunk(), **PLANAR).sizes["region"] == 5
