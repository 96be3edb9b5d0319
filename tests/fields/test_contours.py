"""Contours of fields whose true contours are known, measured with pyproj and Shapely."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from shapes import GLOBE, SPHERE, geod_area, series

from geocub.fields.hooks import FieldHooks
from geocub.fitting.fit import Fit

RING = "POLYGON ((0 75, 100 70, -170 78, -60 72, 0 75))"
# A shape or a country, the frame's CRS, and the centre of the circles that are the contours.
CASES = {
    "country": ("South Africa", 4326, (25, -29)),
    "far parts": ("France", 4326, (3, 46)),
    "split": ("Fiji", 4326, (179, -17)),
    "split on a map": ("Fiji", 3857, (179, -17)),
    "polar": ("Antarctica", 4326, (40, -85)),
    "polar map": (RING, 3413, (40, 85)),
    "round a pole": (RING, 4326, (0, 90)),
    "corner on a pole": ("POLYGON ((170 70, -120 70, 0 90, 170 70))", 4326, (180, 80)),
    "unsplit": ("POLYGON ((170 -5, -170 -5, -170 5, 170 5, 170 -5))", 4326, (180, 0)),
    "past 180": ("POLYGON ((170 -5, 190 -5, 190 5, 170 5, 170 -5))", 4326, (180, 0)),
    "town": (shapely.Point(-0.1, 51.5).buffer(0.02), 27700, (-0.095, 51.5)),
    "grads": (shapely.box(0, 45, 4, 48), 4807, (2, 46)),
    "several charts": (shapely.Polygon([(-85, -9), (0, -30), (85, -9), (0, 40)]), 4326, (9, 9)),
}


def distance(lon, lat, centre):
    return SPHERE.inv(lon, lat, 0 * lon + centre[0], 0 * lat + centre[1])[2]


def circles(world, case):
    """A frame, a fit of 1 - cos(distance from the centre), and radii that cross the frame."""
    shape, crs, centre = CASES[case]
    frame = world.geometry[[shape]] if shape in world.index else series(shape)
    frame = frame.to_crs(crs)
    datum = {27700: 4277, 4807: 4275}.get(crs, 4326)
    lon, lat = frame.to_crs(datum).get_coordinates().to_numpy().T
    radii = np.median(distance(lon, lat, centre)) * np.array([0.5, 0.8, 1.02])
    fit = frame.sphcub.hyperinterpolate(
        lambda lon, lat: 2 * np.sin(distance(lon, lat, centre) / 2) ** 2, 1, edges="spherical"
    )

    def distances(geometries):
        return distance(*geometries.to_crs(datum).get_coordinates().to_numpy().T, centre)

    return frame, fit, radii, distances


@pytest.mark.parametrize("case", CASES)
def test_lines_are_in_place_and_bands_tile_the_feature(world, case):
    frame, fit, radii, distances = circles(world, case)
    levels, area = 2 * np.sin(radii / 2) ** 2, frame.sphcub.area(edges="spherical").item()
    lines, bands = fit.contours(levels), fit.contours(levels, filled=True)
    assert lines.crs == bands.crs == frame.crs and len(lines) >= 2
    assert lines.is_valid.all() and bands.is_valid.all()
    for row, level in enumerate(lines["level"]):
        # Points along the straight segments, which would show one that crosses the map.
        line = lines.geometry.iloc[[row]]
        misses = distances(line.segmentize(line.item().length / 3000)) - radii[levels == level]
        assert np.abs(misses).max() < 1e-3 * np.sqrt(area)
    for edges in "spherical", "planar":
        assert bands.sphcub.area(edges=edges).sum() == pytest.approx(area, rel=2e-5)
    assert bands.union_all().area == pytest.approx(shapely.area(bands.geometry.values).sum(), 1e-10)
    inner = 2 * np.sin(distances(bands.representative_point()) / 2) ** 2
    assert ((bands["lower"] < inner) & (inner <= bands["upper"])).all()


@pytest.mark.parametrize(("case", "x"), [("unsplit", (-180, 180)), ("past 180", (170, 190))])
def test_longitudes_run_as_the_frame_has_them(world, case, x):
    assert tuple(circles(world, case)[1].contours(3, filled=True).total_bounds[::2]) == x


def test_zones_of_the_globe_have_their_areas():
    fit = series(GLOBE).sphcub.hyperinterpolate(lambda x, y, z: x, 1, coords="xyz")
    bands = fit.contours([-0.5, 0.2, 0.9], filled=True)
    expected = 2 * np.pi * np.diff([-1, -0.5, 0.2, 0.9, 1])
    np.testing.assert_allclose(bands.sphcub.area(edges="planar"), expected, rtol=1e-3)
    assert bands.union_all().equals(GLOBE)


@pytest.mark.parametrize("extrapolated", [False, True])
def test_lines_end_on_the_outline_and_neighbours_may_jump(monkeypatch, extrapolated):
    if extrapolated:
        monkeypatch.setattr(Fit, "_values_near", FieldHooks._values_near)
    west, east = shapely.Polygon([(0, 0), (4, 0), (5, 4), (1, 5)]), "POLYGON ((4 0, 8 1, 5 4, 4 0))"
    frame = series(west, east, None, index=["a", "a", "none"])

    def jump(lon, lat):
        return lat + 0.1 * np.sin(lon) + 10 * shapely.contains_xy(frame.iloc[1], lon, lat)

    fit = frame.sphcub.hyperinterpolate(jump, 9, edges="planar")
    lines = fit.contours([2, 7, 12])
    assert lines[["feature", "level"]].to_numpy().tolist() == [[0, 2], [1, 12]]
    for shape, line in zip(frame.iloc[:2], lines.geometry, strict=True):
        lon, lat = shapely.get_coordinates(line).T
        np.testing.assert_allclose(lat + 0.1 * np.sin(lon), 2, atol=2e-4)
        assert len(line.geoms) == 1
        assert (shapely.distance(line.boundary.geoms, shape.exterior) < 1e-9).all()


def test_the_mesh_is_refined_for_fine_detail(monkeypatch):
    def ripples(field, lonlat, error, feature):
        return (lonlat[:, 1] - 0.03 * np.sin(400 * lonlat[:, 0]))[None, None]

    fit = series(shapely.box(0, -0.5, 1, 0.5)).sphcub.hyperinterpolate(lambda lon, lat: lat, 0)
    monkeypatch.setattr(Fit, "_values_near", ripples)
    lon = np.linspace(0, 1, 4001)
    true = shapely.points(lon, 0.03 * np.sin(400 * lon))
    line = fit.contours([0.0]).geometry.item()
    assert shapely.distance(true, line).max() < 1e-3


def test_a_level_along_the_outline_and_a_constant_field():
    box = series(shapely.box(0, 0, 10, 10))
    bands = box.sphcub.hyperinterpolate(lambda lon, lat: lon, 12, edges="planar").contours(
        [0, 2.5, 5], filled=True
    )
    wide = bands[shapely.area(bands.geometry.values) > 1e-6]
    assert bands.is_valid.all() and wide["upper"].tolist() == [2.5, 5, np.inf]
    np.testing.assert_allclose(shapely.area(wide.geometry.values), [25, 25, 50], rtol=1e-6)
    flat = box.sphcub.hyperinterpolate(lambda lon, lat: 3 + 0 * lon, 4)
    assert flat.contours(5).empty and flat.contours([3]).empty and flat.contours(5).crs == 4326
    whole = flat.contours([3], filled=True)
    assert geod_area(whole.geometry.item()) == pytest.approx(geod_area(box.item()), rel=1e-9)


def test_steps_share_round_levels():
    axis, days = np.arange(0.25, 10, 0.5), pd.date_range("2020-01-01", periods=3)
    values = np.array([0, 10, np.nan])[:, None, None] + axis + 0 * axis[:, None]
    grid = xr.DataArray(values, {"time": days, "lat": axis, "lon": axis})
    with pytest.warns(match="no data"):
        fit = series(shapely.box(1, 1, 9, 9)).sphcub.hyperinterpolate(grid, 3, edges="planar")
    lines = fit.contours(3)
    assert lines[["time", "level"]].to_numpy().tolist() == [[days[0], 5], [days[1], 15]]
    assert pyproj.CRS(lines.crs) == 4326


@pytest.mark.parametrize("levels", [0, 2.5, True, [], [1, np.nan], ["a"], [[1, 2]], 10_000])
def test_bad_levels_are_refused(levels):
    fit = series(shapely.box(0, 0, 1, 1)).sphcub.hyperinterpolate(lambda lon, lat: lat, 1)
    with pytest.raises((ValueError, TypeError), match="Give a count"):
        fit.contours(levels)


def test_bands_have_labels_in_order_and_may_end_at_the_extremes():
    fit = series(shapely.box(0, -10, 20, 10)).sphcub.hyperinterpolate(
        lambda lon, lat: 100 * np.cos(np.radians(lon - 7.123)) * np.cos(np.radians(lat)) - 99,
        1,
        edges="planar",
    )
    bands = fit.contours([-2, -1, 0.5, 7], filled=True)
    assert list(bands["label"]) == ["≤ −2", "−2 to −1", "−1 to 0.5", "0.5 to 7"]
    assert bands["label"].cat.ordered and list(bands["label"].cat.codes) == [0, 1, 2, 3]
    bands = fit.contours([-2, 0.5], filled=True, finite=True)
    least = 100 * np.cos(np.radians(20 - 7.123)) * np.cos(np.radians(10)) - 99
    np.testing.assert_allclose([bands["lower"], bands["upper"]], [[least, -2, 0.5], [-2, 0.5, 1]])
    assert list(bands["label"]) == ["−3 to −2", "−2 to 0.5", "0.5 to 1"]
    with pytest.raises(ValueError, match="Add filled=True"):
        fit.contours(finite=True)


def test_levels_span_a_narrow_feature():
    disc = shapely.Point(10, 5).buffer(5.05)
    ring = series(disc.difference(disc.buffer(-1e-4)))
    fit = ring.sphcub.hyperinterpolate(lambda lon, lat: lat, 3, edges="planar")
    assert fit.contours(10)["level"].tolist() == list(range(11))
