"""Maps of one value for each region."""

import cartopy.crs as ccrs
import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

PLAIN = {"projection": ccrs.PlateCarree(), "countries": False, "edges": "spherical"}
LABELS = ["b", "a", "b"]
BOXES = [shapely.box(west, 40, west + 50, 60) for west in (0, 50, 100)]
FRAME = gpd.GeoDataFrame({"rain": [1, np.nan, 3]}, LABELS, geometry=BOXES, crs=4326)


def painted(image, lon, lat=52):
    left, right, bottom, top = image.get_extent()
    values = image.get_array().filled(np.nan)
    shares = np.array([(lat - bottom) / (top - bottom), (lon - left) / (right - left)])
    return values[tuple((shares * values.shape).astype(int))]


@pytest.mark.parametrize(
    "values",
    [
        "rain",
        FRAME["rain"].astype("Int64"),
        FRAME["rain"].to_numpy(),
        xr.DataArray([[1, np.nan, 3]], {"band": [1], "region": LABELS}),
    ],
    ids=["name", "series", "array", "xarray"],
)
def test_each_row_has_its_colour_up_to_its_true_edge(values):
    ax = FRAME.sphcub.plot(values=values, **PLAIN)
    colours, hatching = ax.images
    np.testing.assert_array_equal([painted(colours, lon) for lon in (25, 75, 125)], [1, np.nan, 3])
    assert [np.isfinite(painted(hatching, lon)) for lon in (25, 75)] == [False, True]
    # The great circles bulge to 42.8° and 62.4°.
    np.testing.assert_array_equal([painted(colours, 25, lat) for lat in (42, 61.5)], [np.nan, 1])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["no data"]


def test_a_kriged_mean_has_its_error_beside_it():
    places = shapely.points(np.random.default_rng(0).uniform((0, 40), (150, 60), (20, 2)))
    points = gpd.GeoDataFrame({"rain": shapely.get_x(places) ** 0.5}, geometry=places, crs=4326)
    means = FRAME.sphcub.krige(points, edges="spherical").mean(error=True)
    left, right = FRAME.sphcub.plot(values=means, vmin=0, **PLAIN)
    assert [painted(ax.images[0], 125) for ax in (left, right)] == means.iloc[2].tolist()
    labels = [" ".join(ax.images[0].colorbar.ax.get_ylabel().split()) for ax in (left, right)]
    assert labels == ["mean of rain", "standard error"]
    assert right.images[0].get_clim() == (means["error"].min(), means["error"].max())


def test_steps_are_panels():
    result = xr.DataArray([[1, 2, 3], [4, 5, 6]], {"year": [2000, 2010], "region": LABELS})
    axes = FRAME.sphcub.plot(values=result, col="year", **PLAIN)
    assert [ax.get_title() for ax in axes] == ["year = 2000", "year = 2010"]
    assert [painted(ax.images[0], 75) for ax in axes] == [2, 5]
    assert axes[0].images[0].get_clim() == (1, 6)
    with pytest.raises(ValueError, match=r"result\.sel\(year=.*col='year'"):
        FRAME.sphcub.plot(values=result, **PLAIN)


def test_classes_get_a_legend():
    ax = FRAME.sphcub.plot(values=pd.Series(["wood", None, "town"], LABELS), **PLAIN)
    legend, image = ax.get_legend(), ax.images[0]
    assert [text.get_text() for text in legend.get_texts()] == ["town", "wood", "no data"]
    assert legend.legend_handles[1].get_facecolor() == image.to_rgba(painted(image, 25))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"values": "snow"}, r"one column of the frame: \['rain'\]"),
        ({"values": [1, 2]}, "2 entries"),
        ({"values": ["a", "b", "c"], "levels": 3}, "holds classes"),
        ({"values": "rain", "triangles": True}, "does not apply"),
        ({"values": "rain", "legend": True}, "no keyword 'legend'"),
        ({"column": "rain"}, "no keyword 'column'.*values="),
        ({"nodes": "rain"}, "give it as values="),
    ],
)
def test_what_cannot_be_mapped_is_refused(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        FRAME.sphcub.plot(**options, **PLAIN)


def test_ordered_classes_get_ever_lighter_colours(world):
    rows = world.loc[["Kenya", "Uganda", "Tanzania", "Somalia"]]
    ax = rows.sphcub.plot(values=pd.cut(pd.Series([4, 1, 3, 2], rows.index), 4))
    colours = np.array([patch.get_facecolor()[:3] for patch in ax.get_legend().get_patches()])
    assert len(colours) == 4 and (np.diff(colours @ [0.2126, 0.7152, 0.0722]) > 0).all()


def test_a_grid_shows_its_own_cells_on_the_scale_of_its_fit():
    lon, lat = np.arange(5.0, 360, 10), np.arange(85.0, 0, -10)
    values = np.array([lon + lat[:, None] / 100, -lon + 0 * lat[:, None]])
    values[:, 3, 2] = -999
    grid = xr.DataArray(values, {"day": [1, 2], "lat": lat, "lon": lon}, name="t")
    first, second = FRAME.sphcub.plot(values=grid.to_dataset(), col="day", nodata=-999, **PLAIN)
    seen = [
        painted(first.images[0], *at) for at in [(11, 52), (19, 59), (21, 49), (25, 52), (25, 41)]
    ]
    np.testing.assert_array_equal(seen, [15.55, 15.55, 25.45, np.nan, np.nan])
    assert painted(second.images[0], 142) == -145
    _, (before, after) = plt.subplots(1, 2, subplot_kw={"projection": ccrs.PlateCarree()})
    day = grid.where(grid > -999).sel(day=1)
    FRAME.sphcub.plot(values=day, ax=before, edges="spherical")
    FRAME.sphcub.hyperinterpolate(day, 1, edges="spherical").plot(ax=after)
    assert before.images[0].norm is after.images[0].norm
    with pytest.raises(ValueError, match="col='day'"):
        FRAME.sphcub.plot(values=grid, **PLAIN)
