"""The accuracy promise, against long-double fans."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import Ridges, gauss, xyz
from shapely import box
from shapes import geod_area, holds, largest, series, stars

import geocub
from geocub.cubature import compression, construction

DEGREES = (*range(13), 16, 19, 20, 24, 30)
AWKWARD = {
    "parcel": box(151.2, -33.9, 151.201, -33.899),
    "thin spit": box(0, 0, 1, 1) | box(0.5, 0.5, 30, 0.501),
    "corridor with a corner": box(0, 0, 10, 10) - box(0.01, 0.01, 11, 11),
    "far islet": box(0, 0, 5, 5) | box(70, 20, 70.05, 20.05),
}


def region(world, name):
    if name == "Americas":
        both = world[world["continent"].str.contains("America")]
        return largest(shapely.union_all(both.geometry.values)).simplify(0.3)
    if name in AWKWARD:
        return AWKWARD[name]
    return world.geometry[name] if name == "France" else largest(world.geometry[name])


def error_of(ridges, geometry, n, **options):
    nodes = series(geometry).sphcub.rule(n, per="feature", edges="spherical", **options)
    assert (nodes["weight"] > 0).all()
    assert len(nodes) <= (n + 1) ** 2 or options.get("compress") is False
    return ridges.error(nodes["lon"], nodes["lat"], nodes["weight"], n)


@pytest.mark.parametrize(
    "name", ["Australia", "Americas", "Chile", "Luxembourg", "France", "parcel"]
)
def test_ridge_polynomials_up_to_degree_30(world, name):
    geometry = region(world, name)
    ridges = Ridges(geometry, 30)
    for n in DEGREES:
        promised = n <= (20 if name == "France" else 24)
        allowed = ridges.tolerance(n) if promised else max(ridges.tolerance(n), 1e-8)
        assert error_of(ridges, geometry, n) <= allowed, n


@pytest.mark.parametrize(
    ("name", "n"),
    [("thin spit", 12), ("thin spit", 20), ("corridor with a corner", 24), ("far islet", 20)],
)
def test_shapes_on_which_float64_drifts(name, n):
    ridges = Ridges(AWKWARD[name], n)
    assert error_of(ridges, AWKWARD[name], n) <= ridges.tolerance(n)


@settings(max_examples=60)
@given(stars(), st.integers(0, 14))
def test_random_polygons_from_metres_to_continents(polygon, n):
    ridges = Ridges(polygon, n)
    nodes = series(polygon).sphcub.rule(n, edges="spherical")
    assert ridges.error(nodes["lon"], nodes["lat"], nodes["weight"], n) <= ridges.tolerance(n)
    assert holds(polygon, nodes["lon"], nodes["lat"]).all()


def test_a_polynomial_that_is_small_on_the_region_and_huge_beside_it():
    arms = box(0, 0, 10, 0.01), box(0, 0.01, 0.01, 10)
    nodes = series(arms[0] | arms[1]).sphcub.rule(10, edges="planar")

    def bent(lon, lat):  # y z vanishes along both arms, and is 1e15 times larger between them
        points = xyz(lon, lat)
        return (points[..., 1] * points[..., 2] / (np.radians(10) * np.radians(0.01))) ** 5

    expected = 0
    t, weights = gauss(30)
    for west, south, east, north in shapely.bounds(arms):
        lon, lat = np.meshgrid(west + t * (east - west), south + t * (north - south))
        values = bent(lon, lat) * np.cos(np.radians(lat))
        expected += weights @ values @ weights * np.radians(east - west) * np.radians(north - south)
    found = nodes["weight"] @ bent(nodes["lon"], nodes["lat"])
    assert abs(found - expected) < 1e-12 * nodes["weight"].sum()


@pytest.mark.parametrize("options", [{"base": "sectors"}, {"solver": "nnls"}, {"compress": False}])
@pytest.mark.parametrize("name", ["Australia", "Luxembourg", "parcel"])
def test_the_other_constructions_keep_the_promise(world, name, options):
    geometry = region(world, name)
    ridges = Ridges(geometry, 10)
    for n in (0, 3, 10):
        assert error_of(ridges, geometry, n, **options) <= ridges.tolerance(n)


def test_above_degree_30_a_rule_that_cannot_be_shown_accurate_warns():
    with pytest.warns(geocub.AccuracyWarning, match=r"errors may reach \de[+-]0\d of area"):
        nodes = series(AWKWARD["far islet"]).sphcub.rule(32, per="feature", edges="spherical")
    assert (nodes["weight"] > 0).all()
    assert nodes["weight"].sum() == pytest.approx(geod_area(AWKWARD["far islet"]), rel=1e-10)


def test_above_the_limit_of_pieces_a_rule_is_recombined_in_float64(monkeypatch):
    monkeypatch.setattr(construction, "PIECES_LIMIT", 10)
    with pytest.warns(geocub.AccuracyWarning, match="errors may reach"):
        nodes = series(AWKWARD["far islet"]).sphcub.rule(16, per="feature", edges="spherical")
    assert len(nodes) <= 17**2 and (nodes["weight"] > 0).all()
    assert nodes["weight"].sum() == pytest.approx(geod_area(AWKWARD["far islet"]), rel=1e-10)


def spoiled(solver):
    def solve(columns):
        kept, scale = solver(columns)
        return kept, scale * (1 + 1e-6 * np.cos(np.arange(len(scale))))

    return solve


def test_a_failed_solver_brings_a_warning_that_names_the_row(world, monkeypatch):
    monkeypatch.setitem(compression.SOLVERS, "nnls", spoiled(compression.lawson_hanson))
    with pytest.warns(geocub.AccuracyWarning, match="row 'Luxembourg'"):
        world.loc[["Luxembourg"]].sphcub.rule(4, solver="nnls")


def test_recombination_takes_over_when_the_exchange_finds_nothing(world, monkeypatch):
    monkeypatch.setattr("geocub.cubature.exchange.DualSimplex.run", lambda _: False)
    geometry = region(world, "Chile")
    ridges = Ridges(geometry, 10)
    assert error_of(ridges, geometry, 10) <= ridges.tolerance(10)


def test_a_base_rule_that_arrives_in_pieces(world, monkeypatch):
    monkeypatch.setattr("geocub.cubature.weighting.NODES_AT_ONCE", 900)
    geometry = region(world, "Australia")
    ridges = Ridges(geometry, 8)
    assert error_of(ridges, geometry, 8) <= ridges.tolerance(8)
