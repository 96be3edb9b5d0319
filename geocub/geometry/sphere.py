"""Coordinates on the unit sphere, global and local.

Coordinates in the local frame at an origin (lon0, lat0) are computed from differences of angles, so
a parcel keeps as many digits as a continent. Arrays of vectors hold their three components on the
first axis.
"""

import numpy as np
from numpy.typing import ArrayLike

from geocub.support.arrays import Array, Vectors

# A product with these gives what np.radians and np.degrees do, in a third of the time.
RADIAN, DEGREE = np.pi / 180, 180 / np.pi


def cos_lat(lat: ArrayLike) -> Array:
    """Cosine of a latitude in degrees, with full relative accuracy up to the poles."""
    return np.sin((90.0 - np.abs(lat)) * RADIAN)


def to_xyz(lon: ArrayLike, lat: ArrayLike) -> tuple[Array, Array, Array]:
    """Convert longitude and latitude to points of the unit sphere.

    Parameters
    ----------
    lon, lat : array_like
        Degrees. They are broadcast against each other.

    Returns
    -------
    x, y, z : ndarray
        x points to (0°E, 0°N), y to (90°E, 0°N) and z to the north pole.

    Examples
    --------
    >>> import geocub
    >>> [round(float(value), 3) for value in geocub.to_xyz(90, 30)]
    [0.0, 0.866, 0.5]
    """
    lon, lat = np.broadcast_arrays(np.asarray(lon, dtype=float), np.asarray(lat, dtype=float))
    radius, angle = cos_lat(lat), np.radians(lon)
    return radius * np.cos(angle), radius * np.sin(angle), np.sin(np.radians(lat))


def to_lonlat(x: ArrayLike, y: ArrayLike, z: ArrayLike) -> tuple[Array, Array]:
    """Convert directions in space to longitude and latitude.

    Parameters
    ----------
    x, y, z : array_like
        Vectors of any length. They are broadcast against each other.

    Returns
    -------
    lon, lat : ndarray
        Degrees, with ``lon`` in [-180, 180].

    Examples
    --------
    >>> import geocub
    >>> [float(value) for value in geocub.to_lonlat(0, 1, 1)]
    [90.0, 45.0]
    """
    x, y, z = np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in (x, y, z)))
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def unit_vectors(lon: ArrayLike, lat: ArrayLike) -> Vectors:
    """Convert degrees to global unit vectors, shape (3, ...)."""
    return np.array(to_xyz(lon, lat))


def wrap(lon: Array, centre: ArrayLike = 0.0) -> Array:
    """Move longitudes by whole turns to within 180° of ``centre``."""
    return lon - 360.0 * np.round((lon - centre) / 360.0)


def offsets_to_local(
    dlon: Array, dlat: Array, lat0: Array, cosine: Array, which: Array | None = None
) -> Array:
    """Convert offsets in degrees from an origin at latitude ``lat0`` to its local unit vectors.

    ``cosine`` is that of the points' own latitude. With several origins, ``which`` gives the number
    of each point's. Returns shape (3, ...).
    """
    sine0, cosine0 = np.sin(np.radians(lat0)), cos_lat(lat0)
    if which is not None:
        sine0, cosine0 = sine0.take(which), cosine0.take(which)
    dlon, dlat = dlon * RADIAN, dlat * RADIAN
    drop = 2.0 * cosine * np.sin(0.5 * dlon) ** 2
    return np.array(
        [cosine * np.sin(dlon), np.sin(dlat) + sine0 * drop, np.cos(dlat) - cosine0 * drop]
    )


def to_local(lon: Array, lat: Array, origin: Array, which: Array | None = None) -> Vectors:
    """Convert degrees to unit vectors, shape (3, ...), in the local frame at ``origin``.

    ``origin`` is one (lon0, lat0), or one for each point. With ``which`` it is a table of shape
    (origins, 2), and ``which`` gives the row of each point.
    """
    lon0, lat0 = origin[..., 0], origin[..., 1]
    east_of, north_of = (lon0, lat0) if which is None else (lon0.take(which), lat0.take(which))
    return offsets_to_local(wrap(lon, east_of) - east_of, lat - north_of, lat0, cos_lat(lat), which)


def from_local(points: Array, origin: Array, which: Array | None = None) -> tuple[Array, Array]:
    """Convert local unit vectors, shape (3, ...), to longitude and latitude in degrees.

    This is the inverse of `to_local`, and takes ``origin`` and ``which`` in the same way.
    """
    if which is not None and which.size < len(origin):
        origin, which = origin[which], None
    lon0, lat0 = origin[..., 0], origin[..., 1]
    east, north, up = points
    sine, cosine = np.sin(np.radians(lat0)), cos_lat(lat0)
    if which is not None:
        lon0, lat0, sine, cosine = (values.take(which) for values in (lon0, lat0, sine, cosine))
    outward, square = up * cosine - north * sine, east * east
    drop = np.sqrt(outward * outward + square) + np.abs(outward)
    ahead = outward > 0
    drop = square / drop if ahead.all() else np.where(ahead, square / (drop + ~ahead), drop)
    lat = lat0 + DEGREE * np.arctan2(north - sine * drop, up + cosine * drop)
    return wrap(lon0 + DEGREE * np.arctan2(east, outward)), np.clip(lat, -90.0, 90.0)


def frame_axes(origin: Array) -> Array:
    """Return east, north and up at each (lon, lat) as the rows of a matrix, shape (3, 3, ...)."""
    lon, lat = np.radians(origin[..., 0]), origin[..., 1]
    sin_lon, cos_lon, sine, cosine = np.sin(lon), np.cos(lon), np.sin(np.radians(lat)), cos_lat(lat)
    return np.array(
        [
            [-sin_lon, cos_lon, np.zeros_like(lon)],
            [-sine * cos_lon, -sine * sin_lon, cosine],
            [cosine * cos_lon, cosine * sin_lon, sine],
        ]
    )


def dot(a: Array, b: Array) -> Array:
    """Scalar products of vectors."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Array, b: Array) -> Array:
    """Vector products of vectors."""
    return np.array(
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    )


def norm(a: Array) -> Array:
    """Lengths of vectors."""
    return np.sqrt(dot(a, a))


def normalised(a: Array) -> Array:
    """Vectors scaled to length one; a zero vector stays zero."""
    return a / np.maximum(norm(a), 1e-300)


def angle_between(a: Array, b: Array) -> Array:
    """Angles between unit vectors, in radians."""
    return 2.0 * np.arctan2(norm(a - b), norm(a + b))


def from_gnomonic(xy: Array) -> Vectors:
    """Convert points (..., 2) of the gnomonic plane at an origin to its local unit vectors."""
    x, y = xy[..., 0], xy[..., 1]
    up = 1.0 / np.sqrt(1.0 + x * x + y * y)
    return np.array([x * up, y * up, up])


def local_to_global(points: Array, axes: Array) -> Array:
    """Rotate local vectors into the global frame, given one `frame_axes` or one for each."""
    return np.array([dot(points, axes[:, column]) for column in range(3)])


def global_to_local(points: Array, axes: Array) -> Array:
    """Rotate global vectors into local frames: the inverse of `local_to_global`."""
    return np.array([dot(points, row) for row in axes])


def middle(vectors: Array, starts: Array) -> Array:
    """Find a central (lon, lat) for each run of unit vectors, shape (runs, 2).

    It is the direction of the middle of their bounding box. ``starts`` has each run's first vector.
    """
    low = np.minimum.reduceat(vectors, starts, axis=1)
    high = np.maximum.reduceat(vectors, starts, axis=1)
    return np.column_stack(to_lonlat(*(low + high)))


def chord(angle: Array | float) -> Array:
    """The straight distance between points of the unit sphere that are this many radians apart."""
    return np.asarray(2 * np.sin(np.minimum(angle, np.pi) / 2))


def arc(distance: Array) -> Array:
    """The inverse of `chord`."""
    return 2 * np.arcsin(np.minimum(distance / 2, 1.0))
