"""Near-minimal rules keep the promise, against long-double references and closed forms."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import DEGREE, Ridges, fan, gauss, xyz
from shapely import box
from shapes import GLOBE, holds, largest, series, stars

import geocub
from geocub.cubature import minimal as elimination
from geocub.cubature import moments

DISC = shapely.Point(0, 0)
SHAPES = {
    "parcel": box(151.2, -33.9, 151.201, -33.899),
    "triangle": shapely.Polygon([(0, 0), (20, 0), (5, 20)]),
    "sliver": shapely.Polygon([(0, 0), (20, 20), (20, 20.001)]),
    "thin ring": DISC.buffer(10) - DISC.buffer(9.9),
    "thin spit": box(0, 0, 1, 1) | box(0.5, 0.5, 30, 0.501),
    "far islet": box(0, 0, 5, 5) | box(70, 20, 70.05, 20.05),
    "round the pole": shapely.Polygon([(0, 70), (90, 75), (180, 65), (-90, 80)]),
}


def minimal(geometry, n, **options):
    options = {"per": "feature", "edges": "spherical"} | options
    nodes = series(geometry).sphcub.rule(n, minimal=True, **options)
    assert (nodes["weight"] > 0).all()
    return nodes


def assert_keeps_the_promise(nodes, geometry, n):
    ridges = Ridges(geometry, n)
    assert ridges.error(nodes["lon"], nodes["lat"], nodes["weight"], n) <= ridges.tolerance(n)
    assert holds(geometry, nodes["lon"], nodes["lat"]).all()


def on_box(west, south, east, north, order=60):
    """Longitudes, latitudes and weights of a Gauss product between meridians and parallels."""
    t, weights = gauss(order)
    lon, lat = np.meshgrid(west + t * (east - west), south + t * (north - south))
    size = (east - west) * (north - south) * DEGREE**2
    return np.reshape([lon, lat, np.outer(weights, weights) * np.cos(lat * DEGREE) * size], (3, -1))


def monomial_error(nodes, lon, lat, weights, n):
    """The worst error over the area on monomials, in coordinates that span [-1, 1] each."""
    points = xyz(lon, lat)
    middle, half = (points.max(axis=0) + points.min(axis=0)) / 2, np.ptp(points, axis=0) / 2

    def sums(points, weights):
        x, y, z = ((points - middle) / half).T[:, None] ** np.arange(n + 1)[:, None]
        table = np.einsum("ip,jp,kp->ijk", x * np.asarray(weights), y, z)
        return table[np.indices(table.shape).sum(axis=0) <= n]

    found = sums(xyz(nodes["lon"], nodes["lat"]), nodes["weight"])
    return np.abs(found - sums(points, weights)).max() / weights.sum()


@pytest.mark.parametrize(("n", "most"), [(0, 1), (1, 2), (2, 4), (5, 14), (10, 43), (16, 102)])
def test_australia_needs_a_third_of_the_nodes(world, n, most):
    mainland = largest(world.geometry["Australia"])
    nodes = minimal(mainland, n)
    assert len(nodes) <= most
    assert_keeps_the_promise(nodes, mainland, n)


@pytest.mark.parametrize("name", ["Chile", "France", "Indonesia", "South Africa", "Fiji"])
def test_countries_that_are_thin_scattered_or_holed(world, name):
    nodes = minimal(world.geometry[name], 10)
    assert len(nodes) <= 50
    assert_keeps_the_promise(nodes, world.geometry[name], 10)
    parts = shapely.get_parts(world.geometry[name])
    for part, own in nodes.groupby("part"):
        assert holds(parts[part], own["lon"], own["lat"]).all()


@pytest.mark.parametrize("name", SHAPES)
def test_awkward_shapes(name):
    nodes = minimal(SHAPES[name], 8)
    assert len(nodes) <= 81 / 2
    assert_keeps_the_promise(nodes, SHAPES[name], 8)


def test_the_highest_degree_of_the_full_promise():
    nodes = minimal(SHAPES["triangle"], 20)
    assert len(nodes) <= 160
    assert_keeps_the_promise(nodes, SHAPES["triangle"], 20)


@settings(max_examples=15)
@given(stars(), st.integers(1, 7))
def test_random_polygons_from_metres_to_continents(polygon, n):
    nodes = minimal(polygon, n)
    assert len(nodes) <= (n + 1) ** 2 / 3 + 4
    assert_keeps_the_promise(nodes, polygon, n)


def test_a_polynomial_that_lives_on_a_far_islet():
    main, islet = box(0, 0, 5, 5), box(70, 20, 70.05, 20.05)
    nodes = minimal(main | islet, 10)

    def peaked(points):  # one on the islet, and under 1e-10 on the mainland
        return (((points - xyz(2.5, 2.5)) @ xyz(70, 20)) / (1 - xyz(2.5, 2.5) @ xyz(70, 20))) ** 10

    points, weights = fan(main | islet, 30)
    found = nodes["weight"].to_numpy() @ peaked(xyz(nodes["lon"], nodes["lat"]))
    assert len(nodes) <= 50 and found == pytest.approx(weights @ peaked(points), rel=1e-9)


@pytest.mark.parametrize(
    "bounds", [(160, -5, 210, 5), (-180, 60, 180, 90), (-160, -50, 160, 70), GLOBE.bounds]
)
def test_boxes_between_parallels_up_to_the_whole_globe(bounds):
    nodes = minimal(box(*bounds), 6, edges="planar")
    assert len(nodes) <= 20 and monomial_error(nodes, *on_box(*bounds), 6) < 1e-12
    west, south, east, north = bounds
    assert ((nodes["lon"] - west) % 360 < east - west).all()
    assert nodes["lat"].between(south, north, inclusive="neither").all()


def test_great_circles_round_more_than_a_hemisphere():
    hole = shapely.Polygon([(0, 0), (60, 0), (50, 50), (0, 40)])
    nodes = minimal(GLOBE - hole, 6)
    points, weights = fan(hole, 30)
    inside = np.array([*geocub.to_lonlat(*points.T), -weights])
    assert len(nodes) <= 20
    assert monomial_error(nodes, *np.hstack([on_box(*GLOBE.bounds), inside]), 6) < 1e-12
    near = nodes[xyz(nodes["lon"], nodes["lat"]) @ xyz(28, 24) > 0.3]
    assert not holds(hole, near["lon"], near["lat"]).any()


def test_edges_that_are_straight_in_a_projection():
    plot = box(3e5, 5e6, 7e5, 5.3e6) - box(4e5, 5.1e6, 6e5, 5.2e6)
    region = series(plot, crs=6933)  # equal-area
    nodes = region.sphcub.rule(6, minimal=True, edges="planar", units="m2")
    assert len(nodes) <= 20 and nodes.crs == region.crs and nodes.within(plot).all()
    assert nodes["weight"].sum() == pytest.approx(plot.area, rel=1e-8)


def test_weights_on_the_ellipsoid():
    nodes = minimal(box(10, 20, 50, 70), 6, edges="planar", units="km2")
    lon, lat, weights = on_box(10, 20, 50, 70)
    e2 = (2 - 1 / 298.257223563) / 298.257223563
    weights *= 6378.137**2 * (1 - e2) / (1 - e2 * np.sin(lat * DEGREE) ** 2) ** 2
    assert len(nodes) <= 20 and monomial_error(nodes, lon, lat, weights, 6) < 1e-12


@pytest.mark.parametrize("spread", [400, 9])
def test_a_density_that_is_broad_or_falls_by_many_orders(spread):
    def density(lon, lat):
        return np.exp(-((lon - 12) ** 2 + (lat - 38) ** 2) / spread)

    nodes = minimal(box(0, 30, 30, 50), 8, edges="planar", density=density)
    lon, lat, weights = on_box(0, 30, 30, 50, 70)
    assert len(nodes) <= 34
    assert monomial_error(nodes, lon, lat, weights * density(lon, lat), 8) < 1e-12


def test_a_search_wholly_in_multiple_precision(monkeypatch):
    monkeypatch.setattr(moments, "HARMLESS", 0.0)
    monkeypatch.setattr(moments, "DRIFT_OF_VALUES", 0.0)
    nodes = minimal(SHAPES["far islet"], 5)
    assert len(nodes) <= 15
    assert_keeps_the_promise(nodes, SHAPES["far islet"], 5)


@pytest.mark.parametrize(
    ("module", "name", "value"), [(elimination, "MOST_STEPS", 0), (moments, "SETTLED", -1.0)]
)
def test_a_search_that_gets_nowhere_returns_the_standard_rule(monkeypatch, module, name, value):
    monkeypatch.setattr(module, name, value)
    standard = series(SHAPES["triangle"]).sphcub.rule(5, edges="spherical")
    assert minimal(SHAPES["triangle"], 5).equals(standard)


def test_a_rule_that_cannot_be_polished_gives_way_to_the_one_before(monkeypatch):
    descent, sizes = elimination._descent, []

    def too_far(iterate):
        reached = descent(iterate)
        sizes.append(len(reached[-1]))
        return [*reached, reached[-1][:8]]

    monkeypatch.setattr(elimination, "_descent", too_far)
    nodes = minimal(SHAPES["triangle"], 5)
    assert [len(nodes)] == sizes
    assert_keeps_the_promise(nodes, SHAPES["triangle"], 5)


def test_ridges_catch_a_basis_of_too_low_a_degree(monkeypatch):
    build = moments.multiprecision_arnoldi

    def last_block_lost(*arguments):
        basis = build(*arguments)
        basis.steps[-1][:] = 0.0
        return basis

    monkeypatch.setattr(moments, "multiprecision_arnoldi", last_block_lost)
    assert_keeps_the_promise(minimal(SHAPES["triangle"], 5), SHAPES["triangle"], 5)


def test_a_node_that_strays_outside_is_never_returned(monkeypatch):
    def unchecked(nodes, moves, _):
        return (nodes + moves) / np.linalg.norm(nodes + moves, axis=0)

    monkeypatch.setattr(elimination, "_moved", unchecked)
    monkeypatch.setattr(elimination, "NEAR", 1e-9)
    grille = shapely.MultiPolygon([box(x, 0, x + 0.3, 10) for x in range(10)])
    assert_keeps_the_promise(minimal(grille, 5), grille, 5)
