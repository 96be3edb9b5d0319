"""Many points at once get the patches that each would get alone."""

import geopandas as gpd
import numpy as np
import pytest
import shapely

import geocub
from geocub.geometry import locate
from geocub.geometry.regions import regions_of

WORLD = geocub.datasets.countries().geometry
BOXES = [(170, -20, 190, 20), (-180, 60, 180, 90), (0, 0, 40, 30), (20, 10, 60, 50)]


@pytest.mark.parametrize("slack", [0, locate.ON_OUTLINE, 0.01])
@pytest.mark.parametrize(
    ("frame", "edges", "window"),
    [
        (WORLD[["Antarctica", "Russia", "Chile", "Fiji"]], "spherical", (-180, 180, -90, 90)),
        (WORLD[["Fiji"]], "spherical", (176, 182, -19, -16)),
        (WORLD[["South Africa", "Lesotho"]], "planar", (375, 395, -36, -21)),
        (gpd.GeoSeries(shapely.box(*np.transpose(BOXES)), crs=4326), "planar", (0, 360, -90, 90)),
        (WORLD[["Kenya"]], "spherical", (30, 45, 1, 1)),
    ],
)
def test_boxes_change_no_answer(frame, edges, window, slack, monkeypatch):
    patches = regions_of(frame, edges).patches
    lon, lat = np.meshgrid(np.linspace(*window[:2], 361), np.linspace(*window[2:], 181))
    lon, lat = np.append(lon, [np.nan, 0]), np.append(lat, [0, 91])
    together = locate.locate(patches, lon, lat, slack)
    monkeypatch.setattr(locate, "FEWEST_BOXES", np.inf)
    np.testing.assert_array_equal(together, locate.locate(patches, lon, lat, slack))
    assert together.max() >= 0 > together[-2:].max()


@pytest.mark.parametrize("edges", ["spherical", "planar"])
def test_blocks_on_either_side_of_an_outline(edges):
    patches = regions_of(gpd.GeoSeries([shapely.box(170, 0, 190, 30)], crs=4326), edges).patches
    for west in np.arange(168.5, 171, 0.1):
        lon, lat = np.reshape(np.mgrid[0:0.95:60j, -1:0.1:60j], (2, -1)) + np.c_[[west, west - 169]]
        inside = locate.locate(patches, lon, lat) == 0
        np.testing.assert_array_equal(inside, (lon > 170 - 1e-12) & (lat > -1e-12))
