"""``max_distance``, against distances from pyproj."""

from dataclasses import replace

import cartopy.crs as ccrs
import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from shapes import series

import geocub

FRAME = series(shapely.box(178, 50, 182, 53)).set_axis(["sea"])
SPHERE = pyproj.Geod(a=6371.0087714, b=6371.0087714)
LON, LAT = np.random.default_rng(0).uniform((178.1, 50.1), (181.9, 52.9), (60, 2)).T
STEP = (LON > 180).astype(int)
DATA = gpd.GeoDataFrame({"z": LAT, "step": STEP}, geometry=shapely.points(LON, LAT), crs=4326)
GIVEN = {"time": "step", "edges": "planar"}
MAKERS = {
    "Fit": lambda: FRAME.sphcub.hyperinterpolate(DATA, 1, **GIVEN),
    "PiecewiseFit": lambda: FRAME.sphcub.hyperinterpolate(DATA, **GIVEN),
    "Kriging": lambda: FRAME.sphcub.krige(
        DATA, smoothness=1.5, range=200, signal=1, noise=0.01, **GIVEN
    ),
}


def within(lon, lat, step, km):
    pairs = np.broadcast_arrays(
        lon[..., None], lat[..., None], *np.array([LON, LAT])[:, step == STEP]
    )
    return SPHERE.inv(*pairs)[2].min(axis=-1) <= km


@pytest.mark.filterwarnings("ignore::geocub.diagnostics.CoverageWarning")
@pytest.mark.parametrize("kind", MAKERS)
def test_each_step_reaches_as_far_as_its_own_data(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("geocub.fields.exports.BANDS_AT_ONCE", 1)
    monkeypatch.setattr("geocub.plotting.canvas.PIXELS", 10_000)
    field = MAKERS[kind]()
    whole, grid = field.to_grid(0.1), field.to_grid(0.1, max_distance=20)
    near = [within(*np.meshgrid(grid["lon"], grid["lat"]), step, 20) for step in (0, 1)]
    np.testing.assert_allclose(grid, np.where(near, whole, np.nan))
    field.to_raster(tmp_path / "z.tif", 0.1, max_distance=20)
    with rasterio.open(tmp_path / "z.tif") as raster:
        np.testing.assert_allclose(raster.read()[:, ::-1], grid)
    plt.switch_backend("agg")
    view = {"projection": ccrs.PlateCarree(180), "extent": (178, 182, 50, 53), "countries": False}
    for step, ax in enumerate(field.plot(col="step", max_distance=20, **view)):
        shown = ~ax.images[0].get_array().mask
        lat, lon = (np.indices(shown.shape).T + 0.5).T / np.reshape(shown.shape, (2, 1, 1))
        np.testing.assert_array_equal(shown, within(178 + 4 * lon, 50 + 3 * lat, step, 20))
    plt.close("all")


def test_a_field_without_all_its_data_refuses():
    for degree in 1, None:
        fit = FRAME.sphcub.hyperinterpolate(lambda lon, lat: lat, degree, edges="planar")
        with pytest.raises(ValueError, match="fitted to a function"):
            fit.to_grid(1, max_distance=20)
    fit = FRAME.sphcub.hyperinterpolate(DATA, 1, column="z", edges="planar")
    with pytest.raises(ValueError, match="kept a sample"):
        geocub.Fit(replace(fit._model, thinned=True)).to_grid(1, max_distance=20)
    with pytest.warns(geocub.diagnostics.CoverageWarning, match="distance from the data"):
        fit.to_grid(1, max_distance=0.001)
