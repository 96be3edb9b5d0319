"""What a CRS says about the globe: the way to longitude and latitude, and the ellipsoid."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pyproj
from pyproj.crs import BoundCRS, GeographicCRS
from pyproj.exceptions import ProjError

from geocub.diagnostics import DataWarning, warn
from geocub.geometry.sphere import wrap
from geocub.support.arrays import Array, LonLat

SQUARE_METRES = {"m2": 1.0, "km2": 1e6}
EARTH_RADIUS = 6371e3
# Two figures of one planet have radii within this share of each other.
SAME_PLANET = 0.01


@dataclass(frozen=True)
class Measure:
    """How area is measured: the area element scale / (1 - e2 z²)² on the unit sphere.

    Here z is the sine of the geodetic latitude. The default gives steradians. For an ellipsoid,
    ``scale`` is the square of the semi-minor axis and ``e2`` that of the eccentricity.
    """

    scale: float = 1.0
    e2: float = 0.0

    def density(self, z: Array) -> Array:
        """Evaluate the area element at z = sin(latitude)."""
        return self.scale / (1.0 - self.e2 * z * z) ** 2

    def series(self) -> Array:
        """Expand the area element: return c with ∫₀ᶻ density = Σ c[k] z^(2k+1), to rounding."""
        terms = 1 if self.e2 == 0 else int(np.log(1e-18) / np.log(abs(self.e2))) + 2
        k = np.arange(terms)
        return self.scale * (k + 1) / (2 * k + 1) * self.e2**k


@dataclass(frozen=True)
class Globe:
    """Converts between a CRS and degrees east of Greenwich on the CRS's own datum.

    The ellipsoid's axes are in metres, and the prime ``meridian`` is in degrees east of Greenwich.
    ``transformer`` is None where the CRS is plain longitude and latitude.
    """

    crs: pyproj.CRS
    semi_major: float
    semi_minor: float
    meridian: float
    # Degrees east and north for one unit of x and y, where the CRS is plain longitude and latitude.
    degrees: tuple[float, float]
    transformer: pyproj.Transformer | None
    # Whether x and y come the other way round than `degrees` or ``transformer`` takes them.
    swapped: bool = False

    @property
    def is_lonlat(self) -> bool:
        return self.transformer is None

    @property
    def is_earth(self) -> bool:
        return abs(self.semi_major / EARTH_RADIUS - 1) <= SAME_PLANET

    @property
    def km(self) -> float:
        """Kilometres to the radian, on the sphere of the mean radius."""
        return (2 * self.semi_major + self.semi_minor) / 3e3

    @property
    def counts_west(self) -> bool:
        """Whether this is a lon-lat CRS of latitude, and then longitude west."""
        directions = [axis.direction for axis in self.crs.axis_info[:2]]
        return self.is_lonlat and directions == ["north", "west"]

    @property
    def has_latitude_first(self) -> bool:
        """Whether ``to_crs`` writes latitude first: also where that latitude is planetocentric."""
        return self.counts_west or self.crs.axis_info[0].name.endswith("centric latitude")

    def to_lonlat(self, xy: Array) -> LonLat:
        """Convert points of the CRS to degrees, both with shape (points, 2).

        A lon-lat CRS keeps its longitudes unwrapped. Points off the map come back infinite.
        """
        x, y = xy.T[::-1] if self.swapped else xy.T
        if self.transformer is None:
            return np.column_stack([x * self.degrees[0] + self.meridian, y * self.degrees[1]])
        lon, lat = transform(self.transformer, x, y, "FORWARD")
        return np.column_stack([lon + self.meridian, lat])

    def from_lonlat(self, lon: Array, lat: Array, near: Array | float = 0.0) -> Array:
        """Convert degrees to points of the CRS, shape (points, 2).

        In a lon-lat CRS, x lies within half a turn of ``near``, which is in the CRS's units.
        """
        lon = lon - self.meridian
        if self.transformer is None:
            east, north = self.degrees
            xy = np.column_stack([wrap(lon, near * east) / east, lat / north])
        else:
            xy = np.column_stack(transform(self.transformer, lon, lat, "INVERSE"))
        return xy[:, ::-1] if self.swapped else xy

    def measure(self, units: str) -> Measure:
        """Return the area element for ``"sr"`` (the unit sphere), ``"m2"`` or ``"km2"``."""
        if units == "sr":
            return Measure()
        a, b = self.semi_major, self.semi_minor
        return Measure(b * b / SQUARE_METRES[units], (a - b) * (a + b) / (a * a))


def transform(transformer: pyproj.Transformer, x: Array, y: Array, direction: str) -> list[Array]:
    """Apply a transformer ``"FORWARD"`` or ``"INVERSE"`` to 1-D arrays, and return x and y."""
    # pyproj reads an array of one element as a scalar, which NumPy deprecates.
    xx, yy = (x.tolist(), y.tolist()) if len(x) == 1 else (x, y)
    return [np.asarray(axis) for axis in transformer.transform(xx, yy, direction=direction)]


def _horizontal(crs: pyproj.CRS) -> pyproj.CRS:
    while crs.is_compound or crs.is_bound:
        crs = crs.sub_crs_list[0] if crs.is_compound else crs.source_crs or crs
    return crs


def _in_degrees(radians_per_unit: float) -> float:
    # PROJ stores the degree and the grad as rounded radians.
    return float(f"{np.degrees(radians_per_unit):.13g}")


def _base(crs: pyproj.CRS) -> pyproj.CRS | None:
    """The geodetic CRS under a projection or a rotated pole."""
    base = _horizontal(crs).geodetic_crs
    while base is not None and base.is_derived:
        base = base.source_crs
    return base


@lru_cache(maxsize=32)
def _geographic(crs: pyproj.CRS) -> pyproj.CRS:
    """Degrees east and north on the datum of a CRS."""
    return GeographicCRS(datum=(_base(crs) or crs).datum)


def _bound_like(crs: pyproj.CRS, base: pyproj.CRS) -> pyproj.CRS:
    """Give the geodetic CRS ``base`` the shift to WGS 84 that ``crs`` is bound to, if any."""
    while crs.is_compound:
        crs = crs.sub_crs_list[0]
    if crs.is_bound:
        base = BoundCRS(base, crs.target_crs, crs.coordinate_operation)
    return pyproj.CRS(base.to_wkt())


def lonlat_crs(crs: pyproj.CRS) -> pyproj.CRS:
    """Return the CRS of longitude and latitude in degrees on the datum of ``crs``."""
    base = _base(crs)
    in_degrees = base is not None and base.is_geographic and globe_of(base).degrees == (1, 1)
    return _bound_like(crs, base if base and in_degrees else _geographic(crs))


def geodetic_crs(crs: pyproj.CRS) -> pyproj.CRS:
    """Return the geographic CRS under a projection, by which PROJ finds its datum shifts."""
    base = _base(crs)
    return _bound_like(crs, base if base and base.is_geographic else _geographic(crs))


@lru_cache(maxsize=32)
def _globe(definition: str) -> Globe:
    """Read the ellipsoid, prime meridian and way to degrees from a CRS's ``definition``.

    Raises ValueError if the CRS is no map of a globe, or PROJ cannot turn it into degrees.
    """
    crs = pyproj.CRS(definition)
    plane, base = _horizontal(crs), _base(crs)
    if base is None or base.ellipsoid is None or plane.is_geocentric:
        raise ValueError(
            f"The CRS {crs.name!r} ({crs.type_name}) is no map of a globe. "
            "Use to_crs() or set_crs() to give the frame a geographic or projected CRS."
        )
    prime = base.prime_meridian
    meridian = prime.longitude * _in_degrees(float(prime.unit_conversion_factor)) if prime else 0.0
    shape = (base.ellipsoid.semi_major_metre, base.ellipsoid.semi_minor_metre)
    if plane.is_geographic and not plane.is_derived:
        unit = _in_degrees(plane.axis_info[0].unit_conversion_factor)
        westward = any(axis.direction == "west" for axis in plane.axis_info)
        return Globe(crs, *shape, meridian, (-unit if westward else unit, unit), None)
    try:
        transformer = pyproj.Transformer.from_crs(plane, _geographic(crs), always_xy=True)
    except ProjError as error:
        raise ValueError(
            f"PROJ cannot turn the CRS {crs.name!r} into longitude and latitude ({error}). "
            "Give the geometries in another CRS."
        ) from error
    return Globe(crs, *shape, meridian, (1.0, 1.0), transformer)


def globe_of(crs: pyproj.CRS | None) -> Globe:
    """Return the `Globe` of a CRS, or that of WGS 84 for None. Raises if it maps no globe."""
    return _globe("EPSG:4326" if crs is None else crs.srs)


def frame_globe(crs: pyproj.CRS | None, xy: Array) -> Globe:
    """Return the `Globe` for a frame with the coordinates ``xy``, shape (points, 2).

    The coordinates matter only in a CRS that PROJ writes with latitude first, whose axis order they
    settle. A `DataWarning` says so where they leave it open.
    """
    globe = globe_of(crs)
    if not globe.has_latitude_first:
        return globe
    beyond = np.any(np.abs(xy) > 90, axis=0).reshape(2)
    if len(xy) and not beyond.any():
        warn(
            DataWarning(
                f"In the CRS {globe.crs.name!r}, x was read as the latitude and y as the "
                "longitude, as to_crs() writes them. If longitude comes first, swap them with "
                "gdf.transform(lambda xy: xy[:, ::-1]). A geographic CRS that counts east leaves "
                "no doubt."
            )
        )
    return replace(globe, swapped=bool(beyond[0]) != globe.counts_west)
