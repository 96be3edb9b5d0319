"""The transfer of values from polygons to other polygons."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr
from networks import frame
from shapes import box_area

import geocub

SOURCES = gpd.GeoDataFrame(
    {"a": [10.0, 30.0], "b": [np.nan, 2.0], "name": ["south", "north"]},
    geometry=frame((0, 0, 10, 30), (0, 30, 10, 60)),
)
TARGETS = frame((0, 0, 10, 45), (0, 45, 10, 60)).sphcub
SOUTH, MIDDLE, NORTH = (box_area(0, low, 10, high) for low, high in [(0, 30), (30, 45), (45, 60)])
SHARE = MIDDLE / (MIDDLE + NORTH)


def test_values_are_weighted_by_true_areas():
    means = TARGETS.mean(SOURCES, edges="planar")
    first = (10 * SOUTH + 30 * MIDDLE) / (SOUTH + MIDDLE)
    np.testing.assert_allclose(means[["a", "b"]], [[first, 2], [30, 2]], rtol=1e-12)
    found = TARGETS.integrate(SOURCES, column="b", min_coverage=0.9, edges="planar")
    np.testing.assert_allclose(found, [np.nan, 2 * NORTH], rtol=1e-12)


def test_totals_are_shared_out():
    options = {"column": "a", "extensive": True, "edges": "planar"}
    expected = np.array([10 + 30 * SHARE, 30 * (1 - SHARE)])
    np.testing.assert_allclose(TARGETS.integrate(SOURCES, **options), expected, rtol=1e-12)
    densities = expected / [SOUTH + MIDDLE, NORTH]
    np.testing.assert_allclose(TARGETS.mean(SOURCES, **options), densities, rtol=1e-12)


def test_weights_share_totals_and_a_source_with_none_goes_by_area():
    axes = {"lat": np.arange(2.5, 60, 5), "lon": np.arange(2.5, 10, 5)}
    built = xr.DataArray(np.outer(axes["lat"] > 50, [1.0, 2.0]), axes)
    with pytest.warns(geocub.CoverageWarning, match=r"row 0, so 10 of 'a' \(25%\) went by area"):
        found = TARGETS.integrate(
            SOURCES, column="a", extensive=True, weights=built, edges="planar"
        )
    np.testing.assert_allclose(found, [10, 30], rtol=1e-12)


@pytest.mark.parametrize(("crs", "x", "y"), [(3413, 0, 0), (3994, 6.7e6, -3e6)])
def test_nothing_is_lost_over_a_pole_or_the_antimeridian(crs, x, y):
    def squares(side, count):
        left, low = (np.mgrid[:count, :count].reshape(2, -1) - count / 2.1) * side + [[x], [y]]
        return gpd.GeoDataFrame(geometry=shapely.box(left, low, left + side, low + side), crs=crs)

    targets, sources = squares(7e5, 4).to_crs(4326), squares(3e5, 5).assign(v=4.0).to_crs(4326)
    with pytest.warns(geocub.CoverageWarning, match="do not cover all"):
        found = targets.sphcub.integrate(sources, extensive=True, edges="spherical")
    assert found.sum() == pytest.approx(100, rel=1e-11)


def test_totals_outside_are_reported():
    lost = f"{30 * (1 - SHARE):.6g} of 'a'"
    with pytest.warns(geocub.CoverageWarning, match=lost + ".*fell outside"):
        frame((0, 0, 10, 45)).sphcub.integrate(SOURCES, column="a", extensive=True, edges="planar")


@pytest.mark.parametrize("box", [(2, 2, 4, 4), (362, 2, 364, 4), (0, 0, 10, 30)])
def test_sources_that_overlap_are_reported(box):
    sources = gpd.GeoDataFrame({"a": [1.0, 2, 3]}, geometry=[*SOURCES.geometry, shapely.box(*box)])
    area = frame(box).sphcub.area(edges="planar", units="km2").item()
    with pytest.warns(geocub.DataWarning, match=f"on {area:,.6g} km²".replace("+", ".")):
        TARGETS.mean(sources.set_crs(4326), edges="planar")


def test_a_code_for_no_data_is_left_out():
    coded = SOURCES.assign(b=np.float32([-99.9, 2]))
    np.testing.assert_allclose(TARGETS.mean(coded, column="b", nodata=-99.9, edges="planar"), 2)


def test_what_overlapping_rows_miss_is_a_lower_bound():
    twice = frame((0, 0, 10, 45), (0, 0, 10, 30)).sphcub
    with (
        pytest.warns(geocub.DataWarning, match="at least 10 of 'a'.* counted again"),
        pytest.warns(geocub.CoverageWarning, match=f"at least {30 * (1 - SHARE):.6g} of 'a'"),
    ):
        twice.integrate(SOURCES, column="a", extensive=True, edges="planar")
