"""Where a grid's cells lie: the result of reading a grid, and the input to overlapping it."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from geocub.geometry import sphere
from geocub.geometry.crs import Globe
from geocub.grids.healpix import HealpixPixels
from geocub.support.arrays import Array, LonLat, Vectors

# Coordinates that agree to this share are the same but for float32 rounding.
FLOAT32_ROUNDING = 2e-7
# Degrees. Coordinates beyond these are fill values, or no longitude and latitude.
MAX_LONGITUDE, MAX_LATITUDE = 1080.0, 90.001


@dataclass(frozen=True)
class GatheredCells:
    """A subset of the cells of a fuller grid, such as its land cells.

    ``owner`` has shape (cells of ``whole``,). It gives the number that each of those cells has in
    the subset, or -1 if it was left out.
    """

    whole: Cells
    owner: Array


@dataclass(frozen=True)
class CellPolygons:
    """Cells that each consist of one or more spherical polygons, as those of a mesh do.

    ``corners`` holds unit vectors with shape (3, corners, polygons). ``owner`` gives the cell that
    each polygon belongs to, with shape (polygons,).
    """

    corners: Vectors
    owner: Array


@dataclass(frozen=True, eq=False)
class Cells:
    """Cell centres, and their bounds if known, in the units of the CRS of ``globe``.

    If the grid is `separable`, y lies along ``dims[0]`` and x along ``dims[1]``. Otherwise both
    have the grid's shape. Bounds add a last axis for the vertices. A centre of NaN marks a hole.
    Cells are numbered in the C order of ``dims``. A ``footprint`` gives their outlines where
    centres and bounds cannot.
    """

    dims: tuple[Hashable, ...]
    x: Array
    y: Array
    globe: Globe
    x_bounds: Array | None = None
    y_bounds: Array | None = None
    footprint: GatheredCells | CellPolygons | HealpixPixels | None = None
    # False where nothing named a CRS, and ``globe`` is a stand-in.
    has_crs: bool = True

    @property
    def separable(self) -> bool:
        """Whether the grid has rows and columns, with one-dimensional x and y."""
        return len(self.dims) == 2 and self.x.ndim == 1

    @property
    def is_graticule(self) -> bool:
        """Whether the cells lie between true meridians and parallels."""
        return self.separable and self.globe.is_lonlat

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.y), len(self.x)) if self.separable else self.x.shape

    def datum(self, regions_globe: Globe) -> Globe:
        """The globe that the cells lie on, when they are used with regions on another.

        A grid that names no CRS is in WGS 84, unless the regions are on another planet.
        """
        return self.globe if self.has_crs or regions_globe.is_earth else regions_globe

    def centres(self, numbers: Array) -> LonLat:
        """Return the longitude and latitude of the numbered cells, in degrees: (cells, 2)."""
        if self.separable:
            row, column = np.divmod(numbers, len(self.x))
            return self.globe.to_lonlat(np.column_stack([self.x[column], self.y[row]]))
        return self.globe.to_lonlat(np.column_stack([self.x.flat[numbers], self.y.flat[numbers]]))


def vectors_of(globe: Globe, x: Array, y: Array) -> Vectors:
    """Convert map coordinates to unit vectors, with shape (3, ...).

    x and y broadcast together. Points that are off the map or hold fill values give NaN.
    """
    x, y = np.broadcast_arrays(x, y)
    lon, lat = globe.to_lonlat(np.column_stack([x.ravel(), y.ravel()])).T
    known = (np.abs(lon) <= MAX_LONGITUDE) & (np.abs(lat) <= MAX_LATITUDE)
    lon, lat = np.where(known, [lon, np.clip(lat, -90, 90)], np.nan)
    return sphere.unit_vectors(lon, lat).reshape(3, *x.shape)


def evenly_spaced(count: int, most: int) -> Array:
    """Pick up to ``most`` indices below ``count``, evenly spaced from the first to the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))
