"""Networks and options that must give a sound result or a clear message."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from networks import FIXED, block, frame, krige, scattered, stations
from rasters import lonlat_grid

import geocub

BOXES = [(12, 42, 17, 47), (18, 48, 20, 50)]


def test_constant_data():
    found = krige(BOXES, scattered(30).assign(t=0.1)).mean(error=True)
    np.testing.assert_allclose(found, [[0.1, 0]] * 2, atol=1e-15)


def test_one_station_and_two():
    with pytest.warns(geocub.AccuracyWarning, match="errors are NaN"):
        found = krige(BOXES[:1], stations([15], [45], [3.0])).mean(error=True)
    np.testing.assert_allclose(found, [[3, np.nan]])
    pair = stations([13, 17], [44, 46], [1.0, 3.0])
    with pytest.warns(geocub.AccuracyWarning, match="little more than a guess"):
        found = krige(BOXES, pair).mean(error=True)
    assert found["value"].between(1, 3).all() and (found["error"] > 0.5).all()
    found = krige(BOXES[:1], pair, **FIXED).mean(error=True)
    np.testing.assert_allclose(found, [block(pair, BOXES[0], count=30)], atol=2e-3)


@pytest.mark.parametrize(("east", "north"), [(1, 0), (0, 1), (0.7, 0.7)])
def test_stations_on_one_line(east, north):
    along = np.linspace(-4, 4, 80)
    values = 2 * np.sin(along) + along + np.random.default_rng(0).normal(0, 0.2, 80)
    field = krige(BOXES, stations(15 + east * along, 45 + north * along, values))
    grid = field.to_grid(0.25, mask=False)
    assert values.min() - 1 < grid.min() < grid.max() < values.max() + 1
    on, off = field.predict(stations([15, 15 - 3 * north], [45, 45 + 3 * east], 0), True)["error"]
    assert on < 0.2 and off > 1


def test_a_linear_trend_needs_more_than_a_line():
    with pytest.raises(ValueError, match="on one line"):
        krige(BOXES, stations([15] * 9, np.linspace(41, 49, 9), np.arange(9.0)), trend="linear")


def test_a_table_given_twice_is_the_same_table():
    points = scattered(40)
    twice = krige(BOXES, pd.concat([points, points])).mean(error=True)
    np.testing.assert_allclose(twice, krige(BOXES, points).mean(error=True), rtol=1e-9)


@pytest.mark.parametrize("rounded", [np.float32, lambda xy: xy.round(3)])
def test_copies_with_rounded_coordinates_are_copies(rounded):
    points = scattered(60)
    copies = stations(*rounded(points.get_coordinates().to_numpy()[:20].T), points["t"][:20])
    found = krige(BOXES, pd.concat([points, copies])).mean(error=True)
    np.testing.assert_allclose(found, krige(BOXES, points).mean(error=True), rtol=1e-9)


@pytest.mark.filterwarnings("ignore::geocub.DataWarning")
def test_a_shower_at_the_edge_of_the_network_is_not_carried_on():
    points = scattered(45)
    xy = points.get_coordinates()
    for edge in xy["x"].nsmallest(6).index:
        shower = 25 * np.exp(-3 * ((xy - xy.loc[edge]) ** 2).sum(axis=1))
        grid = krige([(5, 40, 20, 50)], points.assign(t=shower.round(1))).to_grid(0.25)
        assert -2.5 < grid.min() < grid.max() <= 25  # Screened stations have negative weights.


def test_a_field_too_smooth_to_pass_through_its_data():
    with pytest.warns(geocub.AccuracyWarning, match="cannot pass through the data"):
        krige(BOXES, scattered(150), noise=0, smoothness=2.5, range=5000)


def test_a_field_over_other_regions():
    points, box = scattered(30), (11, 41, 13, 44)
    field, other = krige(BOXES, points, **FIXED), frame(box)
    found = other.sphcub.mean(field, error=True, edges="planar")
    np.testing.assert_allclose(found, [block(points, box)], atol=2e-3)
    # Longitudes from Paris are 2.3° less.
    moved = other.segmentize(0.02).to_crs(4807).sphcub
    total = moved.integrate(field, error=True, units="km2")
    np.testing.assert_allclose(total / moved.area(units="km2").item(), found, atol=2e-3)


def test_over_says_when_it_changes_the_units_of_area():
    field, other = krige(BOXES, scattered(30), units="km2", **FIXED), frame(*BOXES)
    with pytest.warns(geocub.OptionWarning, match='areas in km2.*units="km2"'):
        default = field.over(other, edges="planar").integral()
    np.testing.assert_allclose(default, field.over(other, edges="planar", units="sr").integral())
    kept = field.over(other, edges="planar", units="km2").integral()
    np.testing.assert_allclose(kept, field.integral())


def test_repeats_measure_the_noise():
    points, rng = scattered(40), np.random.default_rng(1)
    twice = pd.concat(points.assign(t=points["t"] + rng.normal(0, 2, 40)) for _ in range(2))
    scatter = np.sqrt(twice["t"].groupby(level=0).var().mean())
    assert krige(BOXES, twice).summary["noise"].item() == pytest.approx(scatter, rel=0.1)
    exact = krige(BOXES, twice, noise=0).predict(points)
    np.testing.assert_allclose(exact, twice["t"].groupby(level=0).mean(), atol=1e-6)


def test_a_smooth_field_with_no_noise():
    def field(lon, lat):
        return np.sin(lon / 3) * np.cos(lat / 4)

    points = scattered(200)
    found = krige(BOXES, points.assign(t=field(points.geometry.x, points.geometry.y))).mean(True)
    miss = np.abs(found["value"] - frame(*BOXES).sphcub.mean(field, edges="planar"))
    assert (miss < 2 * found["error"]).all() and (found["error"] < 2e-3).all()


def test_a_field_a_few_metres_wide():
    box = (15, 45, 15.0001, 45.0001)
    wide = scattered(40, (10, 40, 20, 50))
    x, y = ((wide.get_coordinates() - [10, 40]) * 1e-5 + [15, 45]).to_numpy().T
    points, model = stations(x, y, wide["t"]), FIXED | {"range": 0.003}
    found = krige([box], points, **model).mean(error=True)
    np.testing.assert_allclose(found, [block(points, box, model)], atol=1e-3)
    assert 0.001 < krige([box], points).summary["range"].item() < 0.05


@pytest.mark.parametrize("fill", [-9999.0, -99.0])
def test_a_fill_value_is_named(fill):
    points = scattered(30)
    points.loc[[4, 7], "t"] = fill
    with pytest.warns(geocub.DataWarning, match="fill value") as caught:
        krige(BOXES, points)
    assert caught[0].message.rows == (4, 7)


def test_stations_with_no_place_and_rows_with_no_area():
    points = scattered(30)
    regions = gpd.GeoSeries([None, shapely.box(*BOXES[0]), shapely.Polygon()], crs=4326)
    lost = points.copy()
    lost.loc[5, "geometry"] = None
    with pytest.warns(geocub.DataWarning, match="row 5 have no place"):
        field = regions.sphcub.krige(lost, edges="planar")
    expected = krige(BOXES[:1], points.drop(5)).mean(error=True).iloc[0]
    np.testing.assert_allclose(field.mean(error=True), [[np.nan] * 2, expected, [np.nan] * 2])
    np.testing.assert_allclose(field.integral()[[0, 2]], [np.nan, 0])
    assert field.predict(lost).isna().sum() == 1
    assert regions[:0].sphcub.mean(points, error=True).shape == (0, 2)


def test_regions_far_from_the_network_are_named():
    with pytest.warns(geocub.CoverageWarning, match="km of row 2") as caught:
        krige([*BOXES, (-100, 30, -90, 40)], scattered(30))
    assert caught[0].message.rows == (2,)


def test_the_input_is_left_as_it_was():
    points = scattered(30)
    krige(BOXES, points).mean(error=True)
    assert points.equals(scattered(30))


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (scattered(9).assign(t=np.nan), {}, "No station has"),
        (scattered(9)[:0], {}, "No station has"),
        (scattered(9).assign(u=1.0), {}, r"column= must name one column.*\['t', 'u'\]"),
        (pd.DataFrame({"t": [1.0]}), {}, "points_from_xy"),
        (lonlat_grid(), {}, "stations lie along one dimension"),
        (scattered(9), {"smoothness": 1}, "0.5, 1.5, 2.5"),
        (scattered(9), {"range": -1}, "range must be finite"),
        (scattered(9), {"noise": "none"}, "noise='none' must name one column"),
        (scattered(9), {"trend": "cubic"}, "not an option"),
    ],
)
def test_bad_input(data, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        krige(BOXES, data, **options)


def test_a_misspelt_option_is_refused():
    with pytest.raises(TypeError, match="unexpected keyword argument 'colum'"):
        frame(*BOXES).sphcub.integrate(np.add, colum="t")
