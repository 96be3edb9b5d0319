"""Bands, contour lines, panels, and the scale that several maps share."""

import cartopy.crs as ccrs
import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.contour import ContourSet
from shapes import series

from geocub.plotting.panels import step_titles

PLAIN = {"projection": ccrs.PlateCarree(), "countries": False}


@pytest.fixture(scope="module")
def months():
    """The longitude from 0 to 10, plus 10 for each month."""
    axis, time = np.arange(0.25, 10, 0.5), pd.date_range("2020-01-01", periods=3, freq="MS")
    values = 10 * np.arange(3)[:, None, None] + axis + 0 * axis[:, None]
    grid = xr.DataArray(values, {"time": time, "lat": axis, "lon": axis}, name="t")
    return series(shapely.box(0, 0, 10, 10)).sphcub.hyperinterpolate(grid, 4, edges="planar")


def bars(figure):
    drawn = [*figure.axes, *(child for ax in figure.axes for child in ax.child_axes)]
    return [ax._colorbar for ax in drawn if hasattr(ax, "_colorbar")]


def lines_of(ax):
    [contours] = [artist for artist in ax.collections if isinstance(artist, ContourSet)]
    return contours


def test_bands_have_one_colour_and_lines_lie_on_their_levels(months):
    ax = months.isel(time=0).plot(levels=[2, 5, 8], contours=True, **PLAIN)
    image, lines = ax.images[0], lines_of(ax)
    colours = [tuple(colour) for colour in image.to_rgba(np.array([1, 2.1, 4.9, 5.1, 9]))]
    assert colours[1] == colours[2] and len(set(colours)) == 4
    assert image.colorbar.extend == "both" and image.colorbar.get_ticks().tolist() == [2, 5, 8]
    for level, path in zip(lines.levels, lines.get_paths(), strict=True):
        np.testing.assert_allclose(path.vertices[:, 0], level, atol=2e-3)
    assert sorted(text.get_text() for text in lines.labelTexts) == ["2", "5", "8"]


def test_panels_share_one_scale_and_one_bar(months):
    axes = months.plot(col="time", col_wrap=2, levels=6, title="All", **PLAIN)
    assert [ax.get_title() for ax in axes] == ["2020-01", "2020-02", "2020-03"]
    assert axes[2].get_subplotspec().get_geometry() == (2, 2, 2, 2)
    [bar] = bars(axes[0].figure)
    assert all(ax.images[0].norm is bar.norm for ax in axes)
    assert axes[0].figure.get_suptitle() == "All" and 5 in bar.norm.boundaries
    assert [round(ax.images[0].get_array().mean()) for ax in axes] == [5, 15, 25]


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_calls_on_several_axes_share_them_too(months, layout):
    figure, axes = plt.subplots(1, 3, subplot_kw={"projection": ccrs.PlateCarree()}, layout=layout)
    for step, ax in enumerate(axes):
        months.isel(time=step).plot(ax=ax, contours=3, countries=False)
    figure.canvas.draw()
    [bar] = bars(figure)
    assert all(ax.images[0].get_clim() == pytest.approx((0, 30), abs=0.1) for ax in axes)
    assert bar.ax.bbox.x0 > axes[2].bbox.x1 and bar.ax.get_tightbbox().x1 <= figure.bbox.x1
    assert np.ptp([ax.bbox.width for ax in axes]) < 1
    axes[2].clear()
    months.isel(time=0).plot(ax=axes[2], label="another", countries=False)
    assert axes[2].images[0].get_clim() == pytest.approx((0, 10), abs=0.1)


def test_a_difference_diverges_about_zero(months):
    axes = months.plot(col="time", reference=months.isel(time=0), **PLAIN)
    assert axes[0].images[0].get_clim() == pytest.approx((-20, 20))
    last = months.isel(time=2)
    assert last.plot(reference=lambda lon, lat: lon, vmax=xr.DataArray(3)).images[0].get_clim() == (
        -3,
        3,
    )
    image = last.plot(center=22, levels=[21, 22, 23, 25, 28], **PLAIN).images[0]
    below, above = image.to_rgba(np.array([21.9, 22.1]))
    assert below[2] > below[0] and above[0] > above[2]


@pytest.mark.parametrize("levels", [None, 5])
def test_rounding_is_not_drawn_as_a_pattern(levels):
    fit = series(shapely.box(0, 0, 1, 1)).sphcub.hyperinterpolate(lambda lon, lat: 7 + 0 * lat, 5)
    image = fit.plot(contours=True, levels=levels, **PLAIN).images[0]
    assert np.ptp(image.norm(image.get_array()).compressed()) < 1e-9
    assert image.colorbar.get_ticks().tolist() == [7]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"level": 3}, "no keyword 'level'.*Did you mean 'levels'"),
        ({"colormap": "gray"}, "no keyword 'colormap'"),
        ({"cmap": "virdis"}, "Did you mean 'viridis'"),
        ({"origin": "upper"}, "sets 'origin' itself"),
        ({"extent": (0, 1, 5, 1)}, "west, east, south, north"),
        ({"edgecolor": "blak"}, "is no colour"),
        ({"linewidth": -1}, "linewidth must be"),
        ({"robust": "yes"}, "robust"),
        ({"max_distance": -1}, "max_distance must be"),
        ({"norm": LogNorm(), "vmin": 1}, "has its own limits"),
        ({"levels": 0}, "Give a count"),
        ({"contours": "yes"}, "contours='yes'"),
        ({"vmin": 2, "vmax": 1}, "below vmax"),
        ({"norm": "log", "levels": 4}, "Leave out levels"),
        ({"col": "depth"}, "must name an extra dimension"),
        ({"col": None}, "col='time'"),
        ({"col_wrap": 0}, "at least 1"),
    ],
)
def test_a_bad_option_gets_our_message_and_opens_no_figure(months, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        months.plot(**{"col": "time"} | options)
    assert not plt.get_fignums()


def row_of_boxes(count):
    return series(*(shapely.box(k / 10, 0, (k + 1) / 10, 3) for k in range(count)))


def test_robust_colours(months):
    image = months.isel(time=0).plot(robust=True, **PLAIN).images[0]
    assert image.get_clim() == pytest.approx((0.2, 9.8), abs=0.03)
    assert image.colorbar.extend == "both"
    values = np.append(np.arange(100.0), 500)  # The percentiles are 2 and 98.
    for robust, limits in (True, (2, 98)), (False, (0, 500)), (None, (0, 98 + 25)):
        image = row_of_boxes(101).sphcub.plot(values=values, robust=robust, **PLAIN).images[0]
        assert image.get_clim() == pytest.approx(limits)
    image = row_of_boxes(101).sphcub.plot(values=values, robust=True, norm="log", **PLAIN).images[0]
    assert image.get_clim() == pytest.approx((2, 98)) and image.colorbar.extend == "both"


def test_a_lone_peak_on_a_flat_field_keeps_a_scale():
    ax = row_of_boxes(101).sphcub.plot(values=np.append(np.zeros(100), 20), robust=True, **PLAIN)
    assert ax.images[0].get_clim() == (0, 1)


@pytest.mark.parametrize("values", [[5, 15, 25], [-5, 15, 25], [-5, 15, 35]])
@pytest.mark.parametrize(
    "options",
    [
        {"cmap": ListedColormap(["red", "lime", "blue"])},
        {"cmap": ListedColormap(["red", "lime", "blue"]).with_extremes(under="k", over="w")},
        {"cmap": plt.get_cmap("magma").with_extremes(under="c")},
        {"vmin": -30, "vmax": 90},
    ],
)
def test_bands_are_coloured_as_by_contourf(values, options):
    options = options | {"levels": [0, 10, 20, 30]}
    image = row_of_boxes(3).sphcub.plot(values=values, **options, **PLAIN).images[0]
    theirs = plt.figure().gca().contourf([[-5, 35]] * 2, extend="both", **options).get_facecolor()
    count = 4 + (max(values) > 30)
    ours = image.to_rgba(np.array([-5, 5, 15, 25, 35]))
    np.testing.assert_allclose(ours[:count], theirs[:count])


@pytest.mark.parametrize(
    ("steps", "titles"),
    [
        (pd.DatetimeIndex(["2006-12-16 12:00", "2007-12-16 12:00"]), ["2006", "2007"]),
        (pd.DatetimeIndex(["2006-01-16 12:00", "2006-02-15"]), ["2006-01", "2006-02"]),
        (pd.DatetimeIndex(["2006-01-16 12:00"]), ["2006-01-16"]),
        (pd.date_range("2020", periods=2, freq="6h"), ["2020-01-01 00:00", "2020-01-01 06:00"]),
        (xr.date_range("0850-02-29", periods=2, calendar="360_day"), ["0850-02-29", "0850-02-30"]),
        (pd.to_timedelta([1, 2], "D"), ["t = 1 days", "t = 2 days"]),
    ],
)
def test_titles_tell_the_steps_apart_and_no_more(steps, titles):
    assert step_titles("t", steps) == titles


def test_a_list_of_colours_goes_to_the_bands():
    options = {"values": [5, 15], "levels": [0, 10, 20], "cmap": ["red", "blue"]}
    image = row_of_boxes(2).sphcub.plot(**options, **PLAIN).images[0]
    assert image.to_rgba(np.array([5, 15])).tolist() == [[1, 0, 0, 1], [0, 0, 1, 1]]


@pytest.mark.parametrize("decades", [1, 4])
def test_logarithms_that_span_decades_get_their_own_scale(decades):
    lon, lat = np.random.default_rng(0).uniform(size=(2, 40))
    data = gpd.GeoDataFrame(
        {"v": 10 ** (decades * lon)}, geometry=shapely.points(lon, lat), crs=4326
    )
    field = series(shapely.box(0, 0, 1, 1)).sphcub.krige(data, column="v", transform="log")
    ax = field.plot(contours=True, **PLAIN)
    assert isinstance(ax.images[0].norm, LogNorm) == (decades > 2)
    if decades > 2:
        lines = next(one for one in ax.collections if isinstance(one, ContourSet))
        assert lines.levels[:3].tolist() == [10, 100, 1000]
        assert field.plot(vmin=0, **PLAIN).images[0].norm(0) == 0
