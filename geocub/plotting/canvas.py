"""A map framed on some regions, and ways to draw on it.

Lines are projected point by point, and areas are painted pixel by pixel. No polygon is ever cut
at the edge of the map, which is where streaks and spills come from.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import shapely
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.cbook import normalize_kwargs
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from geocub import datasets
from geocub.arrays import Array, offsets_of
from geocub.geometry import sphere
from geocub.geometry.locate import locate
from geocub.geometry.outlines import lonlat_extent, outer_lines
from geocub.geometry.regions import Regions, read_regions

# Radians between the points of a line.
STEP = 0.004
# Regions within this many radians of their middle get an azimuthal map, and others a world map.
REGIONAL = 1.3
# On a smaller map, the bundled countries are too coarse to help.
COUNTRIES_FROM = 0.004
# Inches along the longer side of a map, and its margin as a share of that side.
SIZE, MARGIN = 6.4, 0.04
# Pixels of a painted area: about 200 to the inch.
PIXELS = 1_200_000
# A step of this share of the map's width has jumped across a cut.
JUMP = 0.05
# Round spacings of the graticule.
STEPS = [1, 2, 3, 5, 10]


def _lines_of(regions: Regions) -> list[Array]:
    return [line for group in regions.groups("feature") for line in outer_lines(group, STEP)]


@cache
def _country_lines() -> list[Array]:
    return _lines_of(read_regions(datasets.countries().geometry, "spherical"))


def _spread_points(regions: Regions, lines: Sequence[Array]) -> Array:
    """The outlines, and points of the inside that lie far from any, as (lon, lat)."""
    lon, lat = (axis.ravel() for axis in np.mgrid[-180:181:4.0, -90:91:3.0])
    inside = locate(regions.patches, lon, lat, slack=0) >= 0
    return np.vstack([*lines, np.column_stack([lon, lat])[inside]])


def _default_projection(lon: float, lat: float, radius: float, west: float, east: float) -> Any:
    """An equal-area map of regions within ``radius`` radians of their middle."""
    if radius > REGIONAL:
        meridian = 0 if east - west > 300 else float(sphere.wrap(np.array((west + east) / 2)))
        return ccrs.EqualEarth(meridian)
    if east - west == 360 and abs(lat) > 75:
        return ccrs.LambertAzimuthalEqualArea(0, np.copysign(90, lat))
    return ccrs.LambertAzimuthalEqualArea(lon, lat)


class Canvas:
    """Opens a figure unless ``ax`` is given. An ``ax`` whose extent was set keeps it."""

    def __init__(
        self, regions: Regions, ax: Any, projection: Any, countries: bool, style: dict[str, Any]
    ) -> None:
        """Takes the keywords that concern the whole map out of ``style``."""
        title, figsize = style.pop("title", None), style.pop("figsize", None)
        style.pop("transform", None)  # Everything is drawn in the map's own coordinates.
        if ax is not None and not isinstance(ax, GeoAxes):
            raise TypeError(
                "ax must be a Cartopy GeoAxes. Make one with "
                'plt.subplots(subplot_kw={"projection": cartopy.crs.EqualEarth()}).'
            )
        if ax is not None and projection not in (None, ax.projection):
            raise ValueError("ax already has another projection. Give ax or projection, not both.")
        if projection is not None and not isinstance(projection, ccrs.Projection):
            raise TypeError(
                "projection must come from cartopy.crs, such as cartopy.crs.Robinson()."
            )
        west, _, east, _ = lonlat_extent(regions.patches)
        self.outlines = _lines_of(regions)
        spread = _spread_points(regions, self.outlines)
        vectors = sphere.unit_vectors(*spread.T)
        lon, lat = sphere.middle(vectors, np.zeros(1, dtype=int))[0]
        self.radius = sphere.angle_between(vectors, sphere.unit_vectors(lon, lat)[:, None]).max()
        if ax is not None:
            projection = ax.projection
        elif projection is None:
            projection = _default_projection(lon, lat, self.radius, west, east)
        self.projection, self.geodetic = projection, projection.as_geodetic()

        fresh = ax is None or ax.get_autoscale_on()
        extent = self._frame(self.project(*spread.T)) if fresh else None
        self.ax: GeoAxes = self._new_axes(extent) if ax is None else ax
        if extent is not None:
            self.ax.set_xlim(extent[:2])
            self.ax.set_ylim(extent[2:])
        if ax is None:
            self._graticule(west, east)
        self.resizable = ax is None and figsize is None
        if ax is None and figsize is not None:
            self.ax.figure.set_size_inches(figsize)
        if title is not None:
            self.ax.set_title(title)
        if (
            countries
            and self.radius > COUNTRIES_FROM
            and abs(regions.globe.semi_major / 6.37e6 - 1) < 0.01
        ):
            self.lines(_country_lines(), color="0.72", linewidth=0.4, zorder=0.5)

    def project(self, lon: Array, lat: Array) -> Array:
        """Map coordinates, shape (points, 2); NaN where the map does not show a point."""
        xy = self.projection.transform_points(self.geodetic, lon, lat)[:, :2]
        return np.where(np.isfinite(xy), xy, np.nan)

    def _frame(self, xy: Array) -> Array:
        if np.isnan(xy).any(axis=1).all():
            raise ValueError("The projection shows none of the regions. Centre it on them.")
        low, high = np.nanmin(xy, axis=0), np.nanmax(xy, axis=0)
        size = high - low
        # A sliver gets a frame wide enough for its labels.
        half = np.maximum(size, 0.3 * size.max()) / 2 + MARGIN * size.max()
        limits = np.array([self.projection.x_limits, self.projection.y_limits])
        if self.radius > REGIONAL and (size > 0.7 * np.ptp(limits, axis=1)).all():
            return limits.ravel()
        frame = ((low + high) / 2)[:, None] + half[:, None] * (-1, 1)
        return np.clip(frame, limits[:, :1], limits[:, 1:]).ravel()

    def _new_axes(self, extent: Any) -> GeoAxes:
        size = np.array([extent[1] - extent[0], extent[3] - extent[2]])
        size *= SIZE * (1.3 if self.radius > REGIONAL else 1) / max(size[0], 1.15 * size[1])
        figure = plt.figure(figsize=tuple(size + np.array([0.8, 0.6])), layout="compressed")
        return figure.add_subplot(projection=self.projection)

    def _graticule(self, west: float, east: float) -> None:
        """Labelled meridians and parallels, spaced for regions between these longitudes."""
        width, height = np.ptp(self.ax.get_xlim()), np.ptp(self.ax.get_ylim())
        # Cartopy's own choice is for the whole globe wherever the antimeridian is in view.
        span = max(
            east - west, np.degrees(self.radius) / 2, 180 * width / np.ptp(self.projection.x_limits)
        )
        ticks = MaxNLocator(6 if width > 0.6 * height else 3, steps=STEPS).tick_values(0, span)
        step = ticks[1] if ticks[1] <= 30 else 60 if self.radius > REGIONAL else 30
        near = step * (round((west + east) / 2 / step) + np.arange(-40, 41))
        meridians = np.unique(sphere.wrap(near).round(9))
        lines = self.ax.gridlines(
            draw_labels={"left": "y", "bottom": "x"},
            x_inline=False,
            y_inline=False,
            rotate_labels=False,
            color="0.6",
            linewidth=0.3,
            linestyle=":",
            xlocs=meridians,
            ylocs=MaxNLocator(6, steps=STEPS),
        )
        lines.xlabel_style = lines.ylabel_style = {"size": 8, "color": "0.25"}

    def lines(self, lines: Sequence[Array], **style: Any) -> None:
        """Draw lon-lat lines whose points are about STEP apart."""
        if not len(lines):
            return
        xy = self.project(*np.vstack(lines).T)
        steps = np.hypot(*np.diff(xy, axis=0).T)
        cuts = np.flatnonzero(~(steps <= JUMP * np.ptp(self.projection.x_limits))) + 1
        cuts = np.union1d(cuts, offsets_of(np.array([len(line) for line in lines]))[1:-1])
        collection = LineCollection([one for one in np.split(xy, cuts) if len(one) > 1], **style)
        self.ax.add_collection(collection, autolim=False)
        collection.set_transform(self.ax.transData)

    def outline(self, **style: Any) -> None:
        """Draw the regions' outlines; Matplotlib's short and long names for a style both work."""
        style = normalize_kwargs(style, LineCollection)
        colour = {} if "edgecolor" in style else {"color": "0.1"}
        self.lines(
            self.outlines,
            **colour | {"linewidth": 0.4 if self.radius > REGIONAL else 0.7, "zorder": 3} | style,
        )

    def pixels(self) -> tuple[Array, Array]:
        """Longitude and latitude of an image that fills the frame; NaN off the globe."""
        (left, right), (bottom, top) = self.ax.get_xlim(), self.ax.get_ylim()
        side = np.sqrt(abs((right - left) * (top - bottom)) / PIXELS)
        counts = np.ceil(np.abs([right - left, top - bottom]) / side).astype(int)
        x, y = np.meshgrid(
            *(
                a + (b - a) * (np.arange(n) + 0.5) / n
                for a, b, n in ((left, right, counts[0]), (bottom, top, counts[1]))
            )
        )
        # Some projections give a longitude even to a point beyond their edge.
        on_map = shapely.contains_xy(self.projection.domain, x, y)
        lonlat = np.full((*x.shape, 2), np.nan)
        lonlat[on_map] = self.geodetic.transform_points(self.projection, x[on_map], y[on_map])[
            :, :2
        ]
        lonlat[~(np.abs(lonlat[..., 1]) <= 90)] = np.nan
        return lonlat[..., 0], lonlat[..., 1]

    def paint(self, image: Array, **style: Any) -> Any:
        """Draw values at `pixels`, leaving NaN clear."""
        limits = (*self.ax.get_xlim(), *self.ax.get_ylim())
        style = {"interpolation": "nearest", "zorder": 1} | style
        return self.ax.imshow(
            image, extent=limits, origin="lower", transform=self.projection, **style
        )

    def dots(self, lon: Array, lat: Array, **style: Any) -> Any:
        return self.ax.scatter(*self.project(lon, lat).T, **{"zorder": 4} | style)

    def colorbar(self, artist: Any, label: str) -> None:
        figure = self.ax.figure
        if self.resizable:
            figure.set_figwidth(figure.get_figwidth() + 0.9)
        inches = figure.get_figwidth() - 1.7 if self.resizable else self.ax.bbox.width / figure.dpi
        bar = figure.colorbar(
            artist, cax=self.ax.inset_axes((1 + 0.12 / inches, 0, 0.16 / inches, 1))
        )
        bar.set_label(label)
        bar.ax.tick_params(labelsize=8)
