"""Regions on one projection: their outlines, the frame round them, and the pixels that show them.

Lines are projected point by point, and areas are painted pixel by pixel. No polygon is ever cut
at the edge of the map, which is where streaks and spills come from.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cartopy.crs as ccrs
import numpy as np
import pyproj
import shapely

from geocub.geometry import sphere
from geocub.geometry.crs import Globe, globe_of, lonlat_crs, transform
from geocub.geometry.datums import shifted
from geocub.geometry.locate import locate
from geocub.geometry.outlines import lonlat_extent, outer_lines
from geocub.geometry.regions import Regions
from geocub.support.arrays import Array, LonLat

# Radians between the points of a line.
STEP = 0.004
# Regions within this many radians of their middle get an azimuthal map, and others a world map.
REGIONAL = 1.3
# The margin round the regions, as a share of their longer side, and at most of the side it adds to.
MARGIN, WIDEST_MARGIN = 0.04, 0.14
# The least width and height of a frame, as shares of its longer side: room for a title and a label.
THINNEST = np.array([0.2, 0.04])
# To show extra room round the regions, points are laid out from them in `BEARINGS` directions and
# at `RINGS` distances. They start from places that are `SPACING` times the room apart, or that
# share of the regions' radius if it is larger. The margin makes up for what they miss.
BEARINGS, RINGS, SPACING = 24, 4, 1 / 32
UNSEEN = "The projection shows none of the regions. Centre it on them, or give no projection."


def outline_lines(regions: Regions) -> list[LonLat]:
    """Follow every feature's outline along its true edges, with points about `STEP` apart."""
    return [line for group in regions.groups("feature") for line in outer_lines(group, STEP)]


def enclosing_cap(places: LonLat) -> tuple[float, float, float]:
    """Return the longitude and latitude of some places' middle, and the radians to the furthest."""
    vectors = sphere.unit_vectors(*places.T)
    lon, lat = sphere.middle(vectors, np.zeros(1, dtype=int))[0]
    return lon, lat, sphere.angle_between(vectors, sphere.unit_vectors(lon, lat)[:, None]).max()


def _surroundings(places: LonLat, room: float) -> LonLat:
    """Return points (m, 2) all round ``places`` (n, 2), in degrees, up to ``room`` radians away."""
    spacing = SPACING * max(room, enclosing_cap(places)[2])
    boxes = np.round(sphere.unit_vectors(*places.T) / spacing)
    lon, lat = places[np.unique(boxes, axis=1, return_index=True)[1]].T[..., None, None]
    bearings = np.linspace(0, 360, BEARINGS, endpoint=False)[:, None]
    distances = np.linspace(0, min(room, np.pi), RINGS + 1)[1:]
    lon, lat, bearings, distances = np.broadcast_arrays(lon, lat, bearings, distances)
    lon, lat, _ = pyproj.Geod(a=1, b=1).fwd(lon, lat, bearings, distances)
    return np.column_stack([lon.ravel(), lat.ravel()])


def _default_projection(places: LonLat, west: float, east: float) -> Any:
    """An equal-area map, centred on places that lie between these longitudes."""
    lon, lat, radius = enclosing_cap(places)
    if radius > REGIONAL:
        meridian = 0 if east - west > 300 else float(sphere.wrap(np.array((west + east) / 2)))
        return ccrs.EqualEarth(meridian)
    if east - west == 360 and abs(lat) > 75:
        return ccrs.LambertAzimuthalEqualArea(0, np.copysign(90, lat))
    return ccrs.LambertAzimuthalEqualArea(lon, lat)


class MapTransform:
    """Converts between longitude and latitude on one globe and a Cartopy projection."""

    def __init__(self, globe: Globe, projection: Any) -> None:
        crs = pyproj.CRS(projection.srs)
        mapped, earth = globe_of(crs), globe_of(None)
        alike = (mapped.semi_major, mapped.semi_minor) == (globe.semi_major, globe.semi_minor)
        # Most of Cartopy's projections name no datum and mean WGS 84, so the way leads through it.
        via = earth if globe.is_earth and mapped.is_earth and not alike else mapped
        self.globes = (globe, via) if via is earth else (via, via)
        self.meridian = via.meridian
        self.transformer = pyproj.Transformer.from_crs(lonlat_crs(via.crs), crs, always_xy=True)

    def project(self, lon: Array, lat: Array) -> Array:
        """Return map coordinates, shape (points, 2); NaN where the map does not show a point."""
        lon, lat = shifted(np.column_stack([lon, lat]), *self.globes).T
        xy = np.column_stack(
            transform(self.transformer, sphere.wrap(lon - self.meridian), lat, "FORWARD")
        )
        return np.where(np.isfinite(xy), xy, np.nan)

    def unproject(self, x: Array, y: Array) -> LonLat:
        """Return the longitude and latitude of map points; NaN for those off the globe."""
        lon, lat = transform(self.transformer, x, y, "INVERSE")
        lonlat = np.column_stack([lon + self.meridian, lat])
        return shifted(np.where(np.isfinite(lonlat), lonlat, np.nan), *self.globes[::-1])


@dataclass(frozen=True, eq=False)
class Pixels:
    """The longitude and latitude of an image's pixels, shape (rows, columns); NaN off the globe."""

    lon: Array
    lat: Array
    regions: Regions

    @cached_property
    def feature(self) -> Array:
        """The row position of the feature under each pixel, or -1."""
        patches = self.regions.patches
        patch = locate(patches, self.lon.ravel(), self.lat.ravel(), slack=0)
        return np.append(patches.feature, -1)[patch].reshape(self.lon.shape)


class Basemap:
    """What all the panels of a figure share. With no ``projection``, an equal-area one is chosen.

    The frame also holds all that lies within ``room`` radians of the regions. With an ``extent``
    (west, east, south, north) in degrees, it holds just that.

    Attributes
    ----------
    outlines : list of arrays
        The regions' outlines in longitude and latitude.
    places, points : arrays with shape (n, 2)
        What a frame must hold, in degrees and on the map: the outlines, a grid of points in them,
        and points in the room round them; or a grid of points in the extent.
    radius : float
        The radians from the middle of those places to the furthest.
    """

    def __init__(
        self, regions: Regions, projection: Any, room: float, extent: tuple[float, ...] | None
    ) -> None:
        west, _, east, _ = lonlat_extent(regions.patches)
        self.regions, self.outlines, self.extent = regions, outline_lines(regions), extent
        if extent is not None:
            west, east, south, north = extent
            self.places = np.reshape(np.mgrid[west:east:91j, south:north:91j], (2, -1)).T
        else:
            lon, lat = (axis.ravel() for axis in np.mgrid[-180:181:4.0, -90:91:3.0])
            inside = locate(regions.patches, lon, lat, slack=0) >= 0
            self.places = np.vstack([*self.outlines, np.column_stack([lon, lat])[inside]])
            if room:
                self.places = np.vstack([self.places, _surroundings(self.places, room)])
        self.radius = enclosing_cap(self.places)[2]
        if projection is None:
            projection = _default_projection(self.places, west, east)
        self.projection, self.transform = projection, MapTransform(regions.globe, projection)
        self.points = self.transform.project(*self.places.T)
        self._pixels: dict[tuple[float, ...], Pixels] = {}

    @cached_property
    def rim(self) -> list[LonLat]:
        """The outline of all the regions together, without the borders between them."""
        return outer_lines(self.regions.patches, STEP) if len(self.regions) > 1 else self.outlines

    def check_shown(self) -> None:
        """Raise if all regions lie beyond the edge of the map, where they still get coordinates."""
        domain = self.projection.domain
        if shapely.intersects_xy(domain, *self.points.T).any():
            return
        # The whole map may lie within a region, or between two points of an outline.
        left, bottom, right, top = domain.bounds
        x, y = np.reshape(np.mgrid[left:right:40j, bottom:top:40j], (2, -1))
        on_map = shapely.contains_xy(domain, x, y)
        lon, lat = self.transform.unproject(x[on_map], y[on_map]).T
        if not (locate(self.regions.patches, lon, lat, slack=0) >= 0).any():
            raise ValueError(UNSEEN)

    def frame(self, points: Array, radius: float) -> Array:
        """Return left, right, bottom and top round map points that span ``radius`` radians."""
        if np.isnan(points).any(axis=1).all():
            raise ValueError(UNSEEN)
        low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
        size, limits = high - low, np.array([self.projection.x_limits, self.projection.y_limits])
        if self.extent is not None:
            half = size / 2
        elif radius > REGIONAL and (size > 0.7 * np.ptp(limits, axis=1)).all():
            return limits.ravel()
        else:
            size = np.maximum(size, THINNEST * size.max())
            half = size / 2 + np.minimum(MARGIN * size.max(), WIDEST_MARGIN * size)
        frame = ((low + high) / 2)[:, None] + half[:, None] * (-1, 1)
        return np.clip(frame, limits[:, :1], limits[:, 1:]).ravel()

    def pixels(self, window: tuple[float, ...], count: int) -> Pixels:
        """Lay about ``count`` square pixels over a window: left, right, bottom and top."""
        if (*window, count) in self._pixels:
            return self._pixels[*window, count]
        corner, size = np.array(window[::2]), np.subtract(window[1::2], window[::2])
        counts = np.ceil(np.abs(size) / np.sqrt(np.abs(size).prod() / count)).astype(int)
        centres = (corner[k] + size[k] * (np.arange(counts[k]) + 0.5) / counts[k] for k in (0, 1))
        x, y = np.meshgrid(*centres)
        # Some projections give a longitude even to a point beyond their edge.
        domain, lonlat = self.projection.domain, self.transform.unproject(x.ravel(), y.ravel())
        lonlat = lonlat.reshape(*x.shape, 2)
        if not domain.contains(shapely.box(window[0], window[2], window[1], window[3])):
            lonlat[~shapely.contains_xy(domain, x, y)] = np.nan
        lonlat[~(np.abs(lonlat[..., 1]) <= 90)] = np.nan
        pixels = self._pixels[*window, count] = Pixels(lonlat[..., 0], lonlat[..., 1], self.regions)
        return pixels
