"""Layers in batches: awkward shapes among plain cells get what they would get alone."""

import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from reference import Ridges, fan
from shapely import box
from shapes import box_area, geod_area, holds, rotated, series, star, turn_to

import geocub
from benchmarks.layers import voronoi_cells, wave
from geocub.cubature import compression, exchange
from geocub.frames import integrals, rules
from geocub.geometry.regions import regions_of

CELLS = 300


def awkward_shapes(random):
    def somewhere(shape, lon=None, lat=None):
        lon = random.uniform(-180, 180) if lon is None else lon
        lat = random.uniform(-70, 70) if lat is None else lat
        spun = shapely.affinity.rotate(shape, random.uniform(0, 360), origin=(0, 0))
        return rotated(spun, turn_to(lon, lat))

    disc = shapely.Point(0, 0).buffer(1, quad_segs=4)
    ell = box(0, 0, 1, 1) - box(0.01, 0.01, 2, 2)
    shapes = {
        "sliver": somewhere(shapely.Polygon([(0, 0), (1, 0), (0.4, 1e-4)])),
        "long sliver": somewhere(box(0, 0, 20, 0.002)),
        "parcel": somewhere(box(0, 0, 3e-4, 2e-4)),
        "thin ring": somewhere(disc - shapely.affinity.scale(disc, 0.995, 0.995)),
        "L": somewhere(box(0, 0, 1, 1) - box(0.3, 0.3, 2, 2)),
        "thin L": somewhere(ell),
        "spit": somewhere(box(0, 0, 0.3, 0.3) | box(0.1, 0.1, 5, 0.1005)),
        "round the north pole": star(random.integers(1000), 0.02, 1, 30, 89.9),
        "ring round the south pole": somewhere(disc - disc.buffer(-0.05), 0, -90),
        "beside a pole": somewhere(ell, 100, 88),
        "on the antimeridian": star(random.integers(1000), 0.01, 2, 180, -17),
        "sliver on the antimeridian": somewhere(box(-1, 0, 1, 0.001), 180, 50),
    }
    return gpd.GeoSeries(shapes, crs=4326)


@pytest.fixture(scope="module")
def layer():
    random = np.random.default_rng(14)
    cells = voronoi_cells(CELLS, (0, 40, 12, 50)).rename(lambda number: f"cell {number}")
    both = pd.concat([cells, awkward_shapes(random)])
    return both.iloc[random.permutation(len(both))]


@pytest.fixture(scope="module")
def watched(layer):
    """Every awkward row, and one cell in fifteen."""
    return [name for name in layer.index if "cell" not in name or int(name[5:]) % 15 == 0]


@pytest.fixture(scope="module")
def ridges(layer, watched):
    return {name: Ridges(layer[name], 10) for name in watched}


def assert_promise(nodes, layer, ridges, n):
    assert (nodes["weight"] > 0).all()
    assert nodes.groupby("feature").size().between(1, (n + 1) ** 2).sum() == len(layer)
    for name, reference in ridges.items():
        own = nodes.loc[[name]]
        error = reference.error(own["lon"], own["lat"], own["weight"], n)
        assert error <= max(reference.tolerance(n), reference.tolerance(1)), name
        assert holds(layer[name], own["lon"], own["lat"]).all(), name


@pytest.mark.parametrize("n", [1, 2, 3, 4, 7, 10])
def test_awkward_shapes_among_plain_cells_keep_the_promise(layer, ridges, n):
    nodes = layer.sphcub.rule(n, edges="spherical", n_jobs=1)
    assert_promise(nodes, layer, ridges, n)
    cells = layer[layer.index.str.startswith("cell")]
    areas = nodes.groupby(level=0)["weight"].sum()[cells.index]
    np.testing.assert_allclose(areas, cells.map(geod_area), rtol=1e-10)


def test_a_wrong_rule_in_a_stack_is_caught_and_made_again(layer, ridges, monkeypatch):
    among, attempts, again = exchange._compress_candidates, compression._attempts, []

    def spoiled(*arguments):
        kept, weights, errors = among(*arguments)
        weights[::3, :2] += 1e-6 * weights[::3].min(axis=1, keepdims=True) * (1, -1)
        return kept, weights, errors

    monkeypatch.setattr(exchange, "_compress_candidates", spoiled)
    monkeypatch.setattr(compression, "_attempts", lambda *one: again.append(1) or attempts(*one))
    assert_promise(layer.sphcub.rule(3, edges="spherical", n_jobs=1), layer, ridges, 3)
    assert 10 < len(again) < len(layer) / 2


def test_rules_fits_and_means_against_the_reference(layer, watched):
    def smooth(x, y, z):
        return np.exp(x + 2 * y * z)

    options = {"coords": "xyz", "edges": "spherical", "n_jobs": 1}
    found = layer.sphcub.mean(smooth, error=True, **options)
    fit = layer.sphcub.hyperinterpolate(lambda x, y, z: 2 + x * y - z, 2, **options).mean()
    triangles = layer.sphcub.triangles(edges="spherical").groupby(level=0)["area"].sum()
    for name in watched:
        points, weights = fan(layer[name], 14)
        (x, y, z), area = points.T, weights.sum()
        assert found["value"][name] == pytest.approx(weights @ smooth(x, y, z) / area, rel=1e-11)
        assert fit[name] == pytest.approx(weights @ (2 + x * y - z) / area, rel=1e-11)
        assert triangles[name] == pytest.approx(area, rel=1e-9, abs=0)
    assert (found["error"] < 1e-10 * found["value"]).all()


JOBS = {
    "rule": lambda one, **options: one.rule(4, **options),
    "odd rule": lambda one, **options: one.rule(3, units="km2", **options),
    "density": lambda one, **options: one.rule(2, density=lambda x, y: 200 + y, **options),
    "sectors": lambda one, **options: one.rule(1, base="sectors", **options),
    "base": lambda one, **options: one.rule(1, compress=False, **options),
    "mean": lambda one, **options: one.mean(wave, error=True, units="m2", **options),
    "mean by rule": lambda one, **options: one.mean(wave, degree=2, **options),
    "fit": lambda one, **options: one.hyperinterpolate(wave, 2, **options).coefficients.to_pandas(),
}


@pytest.mark.parametrize("job", JOBS)
def test_a_row_gets_the_same_bits_in_any_company(layer, watched, job, monkeypatch):
    def run(rows):
        table = pd.DataFrame(JOBS[job](rows.sphcub, edges="spherical", n_jobs=1))
        return table.drop(columns=["feature", "geometry"], errors="ignore")

    whole = run(layer)
    alone = pd.concat([run(layer[[name]]) for name in watched])
    np.testing.assert_array_equal(alone, whole.loc[watched])
    monkeypatch.setattr(rules, "MOST_COST", 9000)
    np.testing.assert_array_equal(run(layer[::-1]).loc[layer.index], whole)


def test_workers_take_batches(layer):
    for job in "rule", "mean", "fit":
        serial, shared = (JOBS[job](layer.sphcub, edges="spherical", n_jobs=n) for n in (1, 2))
        assert serial.equals(shared)


def test_both_kinds_of_edges_holes_and_gaps_in_one_layer(world):
    band = box(-180, 10, 180, 20)
    rows = series(band, None, world.geometry["Fiji"], "POLYGON EMPTY", star(3, 0.1, 2), band)
    expected = [box_area(*band.bounds), 0, geod_area(rows[2]), 0, geod_area(rows[4])]
    expected.append(expected[0])
    for per in "part", "feature":
        nodes = rows.sphcub.rule(3, per=per, edges="spherical")
        assert nodes["feature"].is_monotonic_increasing
        areas = np.bincount(nodes["feature"], nodes["weight"])
        np.testing.assert_allclose(areas, expected, rtol=1e-11)
    found = rows.sphcub.integrate(lambda lon, lat: 1, edges="spherical")
    np.testing.assert_allclose(found, np.where(rows.isna(), np.nan, expected), rtol=1e-11)


def test_groups_behave_as_a_sequence_and_travel_exactly(world):
    groups = regions_of(world.geometry[:5], None).groups("feature")
    assert [group.feature[0] for group in groups] == list(range(5)) == list(groups.feature)
    assert (len(groups[0]), groups[-1].feature[0], len(groups[1:3])) == (3, 4, 2)
    copy = pickle.loads(pickle.dumps(groups))
    assert shapely.equals_identical(copy.patches.shapes, groups.patches.shapes).all()


@pytest.mark.parametrize("degree", [None, 4])
def test_the_function_is_called_a_few_times_on_large_arrays(degree):
    sizes = []
    voronoi_cells(1000).sphcub.mean(
        lambda lon, lat: sizes.append(len(lon)) or wave(lon, lat),
        degree=degree,
        edges="spherical",
        n_jobs=1,
    )
    assert len(sizes) <= 15 and sum(sizes) < 1200 * 1000


@pytest.mark.parametrize("options", [{}, {"degree": 4}])
def test_an_error_names_only_the_rows_at_fault(layer, options):
    def broken(lon, lat):
        return np.where(lat < -85, np.nan, 1)

    with pytest.raises(ValueError, match=r"NaN.* in row 'ring round the south pole', such as"):
        layer.sphcub.mean(broken, edges="spherical", **options)


def squares(count):
    west = np.arange(count) % 20
    south = np.arange(count) // 20
    return gpd.GeoSeries(box(west, south, west + 1, south + 1), crs=4326)


def peak_excess(rows, width, lon, lat, **options):
    """What a peak adds to the integral over each row, over the peak's integral on the sphere."""
    centre, sharpness = geocub.to_xyz(lon, lat), np.radians(width) ** -2

    def peak(x, y, z):
        return 1 + np.exp(
            -sharpness * sum((a - b) ** 2 for a, b in zip((x, y, z), centre, strict=True))
        )

    found = rows.sphcub.integrate(peak, coords="xyz", edges="planar", n_jobs=1, **options)
    return (found - box_area(*rows.bounds.to_numpy().T)) / (np.pi / sharpness)


@pytest.mark.parametrize(
    ("count", "width", "options"),
    [(300, 1 / 60, {}), (28, 1 / 300, {}), (integrals.FEW_FEATURES + 1, 1 / 300, {"rtol": 9e-13})],
)
def test_a_narrow_peak_is_found_in_its_row(count, width, options):
    for lon, lat in np.random.default_rng(1).uniform(0.15, 0.85, (1 if options else 5, 2)):
        excess = peak_excess(squares(count), width, 7 + lon, 1 + lat, **options)
        np.testing.assert_allclose(excess, np.arange(count) == 27, atol=1e-5)


def test_a_large_row_gets_a_close_look_in_any_layer():
    rows = pd.concat([squares(300), series(box(40, 0, 60, 20), index=[300])])
    for lon, lat in np.random.default_rng(2).uniform(3, 17, (5, 2)):
        assert peak_excess(rows, 20 / 300, 40 + lon, lat)[300] == pytest.approx(1, abs=1e-5)


def test_a_jump_that_clips_one_corner_of_one_cell_is_found():
    rows, cut = squares(300), 1e-3
    found = rows.sphcub.integrate(
        lambda lon, lat: 1 + (lon + lat < cut), edges="planar", rtol=1e-9, error=True
    )
    extra = found["value"] - box_area(*rows.bounds.to_numpy().T)
    assert extra[0] == pytest.approx(np.radians(cut) ** 2 / 2, rel=1e-2, abs=0)
    assert abs(extra[0] - np.radians(cut) ** 2 / 2) <= found["error"][0]
    assert np.abs(extra[1:]).max() < 1e-17
