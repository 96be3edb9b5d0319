"""What must not change a result."""

from itertools import product
from math import gamma

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from shapes import (
    GLOBE,
    geod_area,
    latitudes,
    longitudes,
    rotated,
    series,
    star,
    stars,
    turn_to,
    vectors,
)

from geocub.geometry import triangulation

UNTURNED = Rotation.identity()
examples = settings(max_examples=40)
sizeable = stars(1e-2, 1.5)


def powers(degree):
    return np.array([p for p in product(range(degree + 1), repeat=3) if sum(p) <= degree])


def moments(geometry, degree=4, edges="spherical", rotation=UNTURNED):
    nodes = series(geometry).sphcub.rule(degree, edges=edges)
    points = rotation.apply(vectors(nodes[["lon", "lat"]]))
    return nodes["weight"].to_numpy() @ np.prod(points[:, None] ** powers(degree), axis=2)


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12 * expected[0])


@examples
@given(sizeable, st.integers(1, 4), st.sampled_from([-360, 360, 720]))
def test_winding_starting_vertex_and_whole_turns(polygon, start, shift):
    expected = moments(polygon)
    rings = [np.roll(ring.coords[:-1], start, axis=0) for ring in shapely.get_rings(polygon)]
    assert_same(moments(polygon.reverse()), expected)
    assert_same(moments(shapely.Polygon(rings[0], rings[1:])), expected)
    assert_same(moments(shapely.transform(polygon, lambda xy: xy + np.array([shift, 0]))), expected)
    assert_same(
        moments(shapely.transform(polygon, lambda xy: xy % (360, 360) * (1, 0) + xy * (0, 1))),
        expected,
    )


@examples
@given(st.integers(0, 999), st.floats(0.01, 1.5), longitudes, latitudes)
def test_results_follow_a_rotation(seed, radius, lon, lat):
    polygon, rotation = star(seed, radius, 2), turn_to(lon, lat)
    assert_same(moments(rotated(polygon, rotation)), moments(polygon, rotation=rotation))


@examples
@given(st.integers(0, 999), st.floats(0.01, 1.5), longitudes, latitudes)
def test_two_pieces_add_up(seed, radius, lon, lat):
    # The star is star-shaped about its centre, so two spokes cut it.
    ring = list(star(seed, radius, 0, lon, lat).exterior.coords)
    middle = len(ring) // 2
    pieces = [shapely.Polygon([(lon, lat), *side]) for side in (ring[: middle + 1], ring[middle:])]
    assert_same(moments(pieces[0]) + moments(pieces[1]), moments(shapely.Polygon(ring)))


@examples
@given(st.floats(-400, 400), st.floats(1, 360), st.floats(-90, 80), st.floats(0.1, 0.9))
def test_planar_pieces_add_up(west, width, south, share):
    whole = shapely.box(west, south, west + width, 90)
    corner = shapely.Polygon([(west, south), (west + share * width, south), (west, 90)])
    pieces = moments(corner, edges="planar") + moments(whole - corner, edges="planar")
    assert_same(pieces, moments(whole, edges="planar"))


@pytest.mark.parametrize("edges", ["spherical", "planar"])
def test_ocean_and_land_make_the_sphere(world, edges):
    land = world.union_all()
    ocean = GLOBE - land
    nodes = series(ocean).sphcub.rule(10, per="feature", edges=edges)
    assert len(nodes) <= 121
    halves = (powers(10) + 1) / 2
    exact = [2 * np.prod([gamma(b) for b in row]) / gamma(row.sum()) for row in halves]
    exact = np.where((powers(10) % 2).any(axis=1), 0, exact)
    assert_same(moments(ocean, 10, edges) + moments(land, 10, edges), exact)


def test_a_polygon_that_is_cut_to_be_triangulated(world, monkeypatch):
    monkeypatch.setattr(triangulation, "MOST_VERTICES", 12)
    nodes = world.loc[["South Africa"]].sphcub.rule(3)
    assert len(nodes) <= 16
    assert nodes["weight"].sum() == pytest.approx(
        geod_area(world.geometry["South Africa"]), rel=1e-12
    )
