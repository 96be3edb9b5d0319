"""Piecewise fits of functions, against the functions themselves."""

import re

import numpy as np
import pytest
import shapely
import xarray as xr
from shapes import series

import geocub

RING = shapely.Point(20, 50).buffer(6) - shapely.Point(22, 51).buffer(2)
SHAPES = {
    "a ring with an islet": RING | shapely.box(40, 30, 40.01, 30.01),
    "a polar cap": shapely.box(-180, -90, 180, -65),
    "across the antimeridian": shapely.box(170, -20, 195, -5),
    "the globe": shapely.box(-180, -90, 180, 90),
    "a garden": shapely.box(5, 52, 5.0002, 52.0001),
    "a sliver": shapely.Polygon([(0, 0), (30, 20), (30, 20.001)]),
}


def wave(lon, lat):
    x, y, z = geocub.to_xyz(lon, lat)
    return np.sin(7 * x + 3 * y) * np.exp(z)


def points_in(shape, count=3000):
    """Random points of a lon-lat polygon, as many in each of its triangles, and its vertices."""
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(shape))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    shares = np.random.default_rng(0).dirichlet([0.5] * 3, (len(corners), count // len(corners)))
    return np.vstack([(shares @ corners).reshape(-1, 2), shapely.get_coordinates(shape)]).T


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("rtol", [1e-5, 1e-10])
def test_the_tolerance_holds_everywhere_from_calls_inside_alone(name, rtol):
    shape, calls = SHAPES[name], []

    def recorded(lon, lat):
        calls.append((lon, lat))
        return wave(lon, lat)

    fit = series(shape).sphcub.hyperinterpolate(recorded, rtol=rtol, edges="planar")
    lon, lat = points_in(shape)
    assert np.abs(fit(lon, lat) - wave(lon, lat)).max() <= rtol * np.abs(wave(lon, lat)).max()
    lon, lat = np.hstack(calls)
    reach = shape.buffer(1e-12)
    assert (
        shapely.intersects_xy(reach, lon, lat) | shapely.intersects_xy(reach, lon + 360, lat)
    ).all()
    assert len(lon) > 500 * len(calls)
    assert fit.summary["used"].iloc[0] == len(lon) - 12  # Less the two trial calls.


def test_a_narrow_peak_and_a_cusp_are_found(world):
    def peaked(lon, lat):
        return (
            np.exp(-((lon - 133) ** 2 + (lat + 24) ** 2) / 0.01)
            + np.hypot(lon - 120, lat + 25) / 99
        )

    fit = world.loc[["Australia"]].sphcub.hyperinterpolate(peaked, rtol=1e-7)
    random = np.random.default_rng(0)
    offsets = random.normal(size=(2, 4000)) * 10 ** random.uniform(-8, -0.5, 4000)
    for centre in (133, -24), (120, -25):
        lon, lat = np.array(centre)[:, None] + offsets
        assert np.abs(fit(lon, lat) - peaked(lon, lat)).max() < 1e-7


def test_a_jump_ends_with_a_warning_that_says_where(monkeypatch):
    monkeypatch.setattr("geocub.piecewise.from_function.MOST_TILES", 1000)
    frame = series(shapely.box(0, 0, 10, 10), shapely.box(10, 0, 20, 10), index=["west", "east"])
    with pytest.warns(geocub.AccuracyWarning, match="work limit in row 'east'") as caught:
        fit = frame.sphcub.hyperinterpolate(lambda lon, lat: 1.0 * (lon > 14.3), edges="planar")
    assert float(re.search(r"lon=([\d.]+)", str(caught[0].message))[1]) == pytest.approx(
        14.3, abs=0.3
    )
    assert len(fit.tiles) <= 1000
    np.testing.assert_allclose(fit([3, 13, 16], 5), [0, 0, 1], atol=1e-8)
    values = fit(*np.meshgrid(np.linspace(14, 14.6, 300), [0, 0.01, 5, 10]))
    assert values.min() > -0.5 and values.max() < 1.5


def test_a_jump_at_a_border_is_no_trouble_per_feature():
    frame = series(shapely.box(0, 0, 10, 10), shapely.box(10, 0, 20, 10), index=["west", "east"])
    fit = frame.sphcub.hyperinterpolate(
        lambda lon, lat: lat + (lon > 10), per="feature", edges="planar"
    )
    np.testing.assert_allclose(fit([10 - 1e-6, 10 + 1e-6], 5), [5, 6], atol=1e-7)
    assert set(fit.tiles["region"]) == {"west", "east"}


def test_a_resolution_ends_the_refinement_in_silence():
    box = series(shapely.box(0, 0, 10, 10))
    fit = box.sphcub.hyperinterpolate(lambda lon, lat: abs(lon - 4), resolution=20, edges="planar")
    assert 10 < fit.tiles["radius"].min() <= 20
    assert 1e-4 < fit.summary["max_error"].iloc[0] < 0.1


def test_a_resolution_keeps_all_detail_of_that_size():
    def ripples(lon, lat):
        return np.sin(3 * lon) * np.sin(3 * lat)  # Each hill is 116 km wide.

    shape = shapely.box(0, 0, 5, 5)
    fit = series(shape).sphcub.hyperinterpolate(ripples, resolution=100, edges="planar")
    assert np.abs(fit(*points_in(shape)) - ripples(*points_in(shape))).max() < 1e-6


def test_single_precision_gets_the_tolerance_that_it_can_meet():
    shape = shapely.box(0, 0, 20, 20)
    with pytest.warns(geocub.AccuracyWarning, match="single precision.*rtol=1e-05"):
        fit = series(shape).sphcub.hyperinterpolate(
            lambda lon, lat: wave(lon, lat).astype(np.float32), edges="planar"
        )
    assert len(fit.tiles) < 20
    assert np.abs(fit(*points_in(shape)) - wave(*points_in(shape))).max() < 1e-5


def test_means_integrals_and_slopes_have_their_closed_forms():
    frame = series(shapely.box(10, 20, 40, 50), None, shapely.box(-180, 70, 180, 90))
    fit = frame.sphcub.hyperinterpolate(
        lambda x, y, z: np.cos(25 * z), coords="xyz", rtol=1e-11, edges="planar"
    )
    heights = np.sin(np.radians([[20, 50], [np.nan, np.nan], [70, 90]]))
    integrals = np.diff(np.sin(25 * heights))[:, 0] / 25
    np.testing.assert_allclose(fit.mean(), integrals / np.diff(heights)[:, 0], atol=1e-11)
    np.testing.assert_allclose(fit.integral(), integrals * np.radians([30, 0, 360]), atol=1e-11)
    lonlat = np.array([[10.0, 20.0], [25.0, 33.0], [-100.0, 89.99], [180.0, 75.0]])
    lat = np.radians(lonlat[:, 1])
    northward = -25 * np.sin(25 * np.sin(lat)) * np.cos(lat)
    np.testing.assert_allclose(fit._gradient_at(lonlat)[:, 0], [0 * lat, northward], atol=25e-8)


@pytest.mark.parametrize("degree", [8, None])
def test_a_function_with_many_values_keeps_its_dimensions(world, degree):
    def scaled(x, y, z):
        return xr.DataArray(np.array([x * y, 1e-9 * z**3]), {"band": ["a", "b"]}, ("band", "point"))

    fit = world.loc[["Kenya", "Peru"]].sphcub.hyperinterpolate(scaled, degree, coords="xyz")
    x, y, z = geocub.to_xyz([37, -75], [2, -10])
    # Each band is within 1e-8 of its own largest value: 0.5, and 3e-11 at 18° south.
    np.testing.assert_allclose(fit([37, -75], [2, -10])[0], x * y, rtol=0, atol=0.5e-8)
    np.testing.assert_allclose(
        fit.sel(band="b")([37, -75], [2, -10]), 1e-9 * z**3, rtol=0, atol=3e-19
    )


def test_a_given_degree_is_that_of_the_tiles():
    box = series(shapely.box(0, 0, 10, 10))
    fit = box.sphcub.hyperinterpolate(wave, 4, piecewise=True, rtol=1e-5, edges="planar")
    assert fit.degree == 4 and set(fit.tiles["degree"]) == {4} and len(fit.tiles) > 4
    assert fit(3, 4) == pytest.approx(wave(3, 4), abs=1e-5)
