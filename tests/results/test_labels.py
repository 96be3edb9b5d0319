"""Results keep the data's labels beside the frame's, and geometries lie in the CRS they claim."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from networks import FIXED, frame, scattered
from shapes import box_area

import geocub

YEARS = [2001, 2002, 2003]
AXES = {"year": YEARS, "lat": np.arange(38.0, 52), "lon": np.arange(8.0, 22)}
GRID = xr.DataArray(np.arange(3.0)[:, None, None] + np.zeros((14, 14)), AXES, name="rain")
POINTS = pd.concat([scattered(40).assign(t=k, year=year) for k, year in enumerate(YEARS)])
CALLS = {
    "mean": lambda rows: rows.sphcub.mean(GRID),
    "dataset": lambda rows: rows.sphcub.mean(GRID.to_dataset())["rain"],
    "stats": lambda rows: rows.sphcub.stats(GRID, "mean")["mean"],
    "weights": lambda rows: rows.sphcub.grid_weights(GRID).mean(GRID),
    "fit": lambda rows: rows.sphcub.hyperinterpolate(GRID, 0).mean(),
    "kriging": lambda rows: rows.sphcub.mean(POINTS, time="year", error=True, **FIXED)["value"],
    "points": lambda rows: (
        rows.sphcub.hyperinterpolate(GRID, 0)
        .predict(rows.representative_point())
        .rename(point="region")
        .transpose()
    ),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("other", ["id", "mean", "rain", "value", "year"])
def test_a_level_of_the_index_replaces_nothing(call, other):
    index = pd.MultiIndex.from_tuples([("a", 1990), ("b", 2000)], names=[other, "year"])
    result = CALLS[call](frame((12, 42, 15, 45), (15, 42, 18, 45)).set_axis(index))
    assert result["year"].values.tolist() == YEARS
    assert result.indexes["region"].tolist() == index.tolist()
    np.testing.assert_allclose(result, [[0, 1, 2]] * 2, atol=1e-9)


@pytest.mark.filterwarnings("ignore:In the CRS")
@pytest.mark.parametrize(
    ("plain", "crs"),
    [
        (4326, 32631),
        (4326, 4807),
        (4326, 27572),
        (4326, "EPSG:4326+5773"),
        (4326, "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +lon_0=10 +datum=WGS84"),
        ("IAU_2015:49900", "IAU_2015:49901"),
        ("IAU_2015:49900", "IAU_2015:49902"),
    ],
)
def test_every_geometry_lies_on_its_frame(plain, crs, tmp_path):
    box = gpd.GeoSeries([shapely.box(1, 44, 3, 46)], crs=plain)
    rows = box.segmentize(0.2).to_crs(crs)
    rows.sphcub.hyperinterpolate(lambda lon, lat: lon, rtol=1e-3).to_netcdf(tmp_path / "a.nc")
    fit = geocub.open_fit(tmp_path / "a.nc")
    results = [rows.sphcub.rule(2), rows.sphcub.triangles(), rows.sphcub.centroid()]
    for result in [*results, fit.contours(3), fit.contours(3, filled=True)]:
        assert result.to_crs(plain).within(box.iloc[0].buffer(0.02)).all()
    tiles = fit.tiles
    assert tiles.to_crs(plain).union_all().contains(box.iloc[0])
    middles = tiles.to_crs(plain).bounds[["minx", "maxx"]].mean(axis=1)
    np.testing.assert_allclose(middles, tiles["lon"], atol=0.1)


def test_planetocentric_axes_are_settled_by_the_coordinates_or_announced():
    def area(*corners):
        rows = gpd.GeoSeries([shapely.box(*corners)], crs="IAU_2015:49902")
        return rows.sphcub.area(edges="planar").iloc[0]

    # Planetocentric latitudes differ from the ellipsoid's own by up to a third of a degree.
    expected = pytest.approx(box_area(100, -60, 140, -40), rel=0.01)
    assert area(100, -60, 140, -40) == expected and area(-60, 100, -40, 140) == expected
    with pytest.warns(geocub.DataWarning, match="x was read as the latitude"):
        assert area(-60, 20, -40, 60) == expected
