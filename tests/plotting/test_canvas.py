"""Places on every projection, calls that add up, and text that fits."""

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pyproj
import pytest
import shapely
from shapes import series


def southing(world, name):
    return world.loc[[name]].sphcub.hyperinterpolate(lambda lon, lat: -lat, 3)


@pytest.mark.parametrize("crs", [4326, 27700, 4807])
@pytest.mark.parametrize(
    "projection",
    [
        ccrs.RotatedPole(177.5, 37.5),
        ccrs.OSGB(),
        ccrs.epsg(27700),
        ccrs.PlateCarree(100),
        ccrs.Mercator(),
    ],
    ids=lambda one: type(one).__name__,
)
def test_a_region_is_drawn_where_to_crs_puts_it(projection, crs):
    london = series(shapely.Point(0, 51.5).buffer(0.002)).to_crs(crs)
    ax = london.sphcub.plot(projection=projection)
    drawn = np.vstack(ax.collections[-1].get_segments())
    middle = (drawn.min(axis=0) + drawn.max(axis=0)) / 2
    x, y = series(shapely.Point(0, 51.5)).to_crs(projection).get_coordinates().iloc[0]
    assert middle == pytest.approx((x, y), abs=0.02 * np.ptp(drawn[:, 0]))
    image = ax.images[0].get_array()
    assert not np.ma.is_masked(image[image.shape[0] // 2, image.shape[1] // 2])


def test_two_fits_share_a_frame_and_a_colour_bar(world):
    ax = plt.axes(projection=ccrs.PlateCarree())
    for name in "Australia", "New Zealand":
        southing(world, name).plot(ax=ax)
    assert ax.get_xlim()[0] < 113.4 and ax.get_xlim()[1] > 178.5
    assert len(ax.child_axes) == 1
    for image in ax.images:
        assert image.get_clim() == pytest.approx((10.7, 46.6), abs=0.2)


def test_an_extent_that_the_user_set_stays(world):
    ax = southing(world, "Australia").plot(projection=ccrs.PlateCarree())
    ax.set_extent((120, 150, -40, -20), ccrs.PlateCarree())
    before = ax.get_xlim()
    assert southing(world, "New Zealand").plot(ax=ax).get_xlim() == before


def test_coasts_lie_over_the_field():
    fit = series(shapely.box(0, 40, 20, 60)).sphcub.hyperinterpolate(
        lambda lon, lat: lat, 1, edges="planar"
    )
    ax = fit.plot()
    assert ax.collections[0].get_zorder() > ax.images[0].get_zorder()


@pytest.mark.parametrize("metres", [0.1, 1, 100, 1e4])
def test_grid_labels_differ_at_any_scale(metres):
    ax = series(shapely.box(5e5, 5e6, 5e5 + metres, 5e6 + metres), crs=32633).sphcub.plot()
    ax.figure.canvas.draw()
    labels = [one.get_text() for one in ax.artists[0].label_artists if one.get_visible()]
    assert len(set(labels)) == len(labels) >= 4


@pytest.mark.parametrize("own_axes", [False, True])
def test_labels_stay_text_and_within_the_figure(world, own_axes):
    ax = plt.axes(projection=ccrs.PlateCarree()) if own_axes else None
    label = r"The cost in $ of a very long label, in \nonsense $ for each square kilometre of land"
    ax = southing(world, "Russia").plot(ax=ax, label=label, title=r"From $5 \to $10_")
    ax.figure.canvas.draw()
    text, page = ax.child_axes[0].yaxis.label, ax.figure.bbox
    assert text.get_text().split() == label.split()
    assert all(page.contains(*corner) for corner in text.get_window_extent().corners())


@pytest.mark.parametrize(
    ("name", "projection"),
    [
        ("Antarctica", ccrs.NorthPolarStereo()),
        ("Iceland", ccrs.SouthPolarStereo()),
        ("Chad", ccrs.OSGB()),
    ],
)
def test_a_region_beyond_the_edge_of_the_map_is_refused(world, name, projection):
    with pytest.raises(ValueError, match="shows none of the regions"):
        world.loc[[name]].sphcub.plot(projection=projection)
    assert not plt.get_fignums()


def test_a_map_that_lies_within_the_region():
    projection = ccrs.Mercator(min_latitude=0.5, max_latitude=2.5)
    band = series(shapely.box(10, -5, 60, 10)).sphcub.plot(projection=projection, edges="planar")
    assert band.images[0].get_array().count() / band.images[0].get_array().size > 0.8
    ax = series(shapely.box(-20, 40, 20, 70)).sphcub.plot(
        projection=ccrs.epsg(2169), edges="planar"
    )
    assert not np.ma.is_masked(ax.images[0].get_array())


def test_the_scale_bar_of_a_town_is_as_long_as_it_says():
    town = series(shapely.box(5e5, 5e6, 5e5 + 6000, 5e6 + 4000), crs=32633)
    bar = town.sphcub.plot().artists[-1]
    assert bar.txt_label.get_text() == "1 km"
    assert bar.size_bar.get_children()[0].get_width() == pytest.approx(1000, rel=1e-3)


def test_a_country_is_not_doubled_by_its_coarse_copy(world):
    def grey_points(frame):
        ax = frame.sphcub.plot(projection=ccrs.PlateCarree())
        lines = shapely.MultiLineString(ax.collections[0].get_segments())
        return shapely.get_num_coordinates(shapely.clip_by_rect(lines, -25, 63, -13, 67))

    assert grey_points(world.loc[["Iceland"]].translate(0.1)) == 0
    assert grey_points(series(shapely.box(-30, 60, -10, 70)).segmentize(1)) > 20


@pytest.mark.parametrize(("name", "lmax"), [("Fiji", 60), ("Antarctica", 30), ("Fiji", 2)])
def test_harmonics_get_a_wavelength_of_room(world, name, lmax):
    region = world.loc[[name]]
    ax = region.sphcub.plot_harmonics(region.sphcub.harmonics(lmax), countries=False)
    corners = region.get_coordinates().to_numpy()
    lon, lat, bearing = np.broadcast_arrays(*corners.T[..., None], np.arange(0, 360, 7.0))
    lon, lat, _ = pyproj.Geod(a=1, b=1).fwd(lon, lat, bearing, np.full(lon.shape, 2 * np.pi / lmax))
    x, y, _ = ax.projection.transform_points(ccrs.PlateCarree(), lon.ravel(), lat.ravel()).T
    for shown, (low, high) in (x, ax.get_xlim()), (y, ax.get_ylim()):
        assert low <= shown.min() and shown.max() <= high
        assert lmax == 2 or high - low < 1.2 * np.ptp(shown)


def test_a_coast_is_left_out_only_where_the_frame_has_its_own(world):
    coast = world.geometry["Australia"].intersection(shapely.box(110, -36, 125, -15))
    ax = series(shapely.affinity.translate(coast, 0.1)).sphcub.plot(projection=ccrs.PlateCarree())
    grey = shapely.MultiLineString(ax.collections[0].get_segments())
    assert not grey.intersects(shapely.box(110, -33, 120, -18))
    assert grey.intersects(shapely.box(126, -34, 130, -30))


@pytest.mark.parametrize("sharey", [False, True])
def test_shared_axes_grow_to_hold_all_their_maps(sharey):
    view = {"projection": ccrs.PlateCarree()}
    _, axes = plt.subplots(1, 2, sharex=True, sharey=sharey, subplot_kw=view)
    for ax, corner in zip(axes, (0, 20), strict=True):
        series(shapely.box(corner, corner, corner + 4, corner + 4)).sphcub.plot(ax=ax)
        assert ax.images[0].get_array().count()
    assert axes[0].get_xlim() == pytest.approx((0, 24), abs=1)
    assert axes[1].get_ylim() == pytest.approx((0 if sharey else 20, 24), abs=1)
    axes[0].set_xlim(1, 2)
    assert series(shapely.box(40, 0, 44, 4)).sphcub.plot(ax=axes[1]).get_xlim() == (1, 2)


def test_an_extent_frames_the_map_and_sets_the_colours(world):
    fit = southing(world, "Australia")
    ax = fit.plot(extent=(120, 140, -30, -20), projection=ccrs.PlateCarree())
    assert (*ax.get_xlim(), *ax.get_ylim()) == pytest.approx((120, 140, -30, -20))
    assert ax.images[0].get_clim() == pytest.approx((20, 30), abs=0.03)
    assert fit.plot(ax=ax).get_xlim() == pytest.approx((120, 140))
    rows = world.loc[["Fiji", "Chad", "New Zealand"]]
    ax = rows.sphcub.plot(values=[1, 9, 2], extent=(160, -170, -50, -10))
    assert ax.images[0].get_clim() == (1, 2) and np.ptp(ax.get_xlim()) < 4e6


def test_inner_borders_grow_thinner_and_show_on_any_colour():
    def outlines(side, **style):
        x, y = np.reshape(np.mgrid[:side, :side], (2, -1)) / side
        cells = series(*shapely.box(x, y, x + 1 / side, y + 1 / side))
        return cells.sphcub.plot(values=x, edges="planar", countries=False, **style).collections

    (few, rim), (many, same_rim) = outlines(4), outlines(16)
    assert many.get_linewidth() < few.get_linewidth() < rim.get_linewidth()
    assert rim.get_linewidth() == same_rim.get_linewidth()
    assert many.get_color()[16 * 2 + 8, 0] > 0.7 and many.get_color()[-8, 0] < 0.2
    [given] = outlines(16, edgecolor="r", linewidth=2)
    assert given.get_linewidth() == 2 and given.get_edgecolor().tolist() == [[1, 0, 0, 1]]


def test_a_strip_fills_its_frame():
    strip = series(shapely.box(160, -5, 270, 5))
    ax = strip.sphcub.plot(values=[1], edges="planar", label="temperature (K)")
    ax.figure.canvas.draw()
    assert ax.images[0].get_array().count() > 0.6 * ax.images[0].get_array().size
    bar, page = ax.child_axes[0].get_tightbbox(), ax.figure.bbox
    assert bar.height > ax.figure.dpi and all(page.contains(*at) for at in bar.corners())


def test_harmonics_in_panels(world):
    rows = world.loc[["Kenya", "Chad"]]
    kernels = rows.sphcub.harmonics(8)
    axes = rows.sphcub.plot_harmonics(kernels, col="region", countries=False)
    assert [ax.get_title() for ax in axes] == ["region = Kenya", "region = Chad"]
    alone = rows.sphcub.plot_harmonics(kernels.sel(region="Chad"), countries=False)
    np.testing.assert_array_equal(axes[1].images[0].get_array(), alone.images[0].get_array())
    assert axes[0].images[0].norm is axes[1].images[0].norm


def test_the_antimeridian_on_the_equator_is_not_called_greenwich():
    ax = series(shapely.box(170, -5, 190, 5)).sphcub.plot(edges="planar", countries=False)
    ax.figure.canvas.draw()
    labels = {one.get_text() for one in ax.artists[0].xlabel_artists if one.get_visible()}
    assert "180°" in labels and "0°" not in labels


def test_a_coast_stays_beside_the_straight_side_of_a_survey():
    hull = series(shapely.Polygon([(-112.8, 30), (-112.44, 29.63), (-105.6, 22.6), (-115, 20)]))
    ax = hull.sphcub.plot(projection=ccrs.PlateCarree(), edges="spherical")
    grey = shapely.MultiLineString(ax.collections[0].get_segments())
    assert grey.intersects(shapely.box(-107.5, 23.5, -106, 24.5))
