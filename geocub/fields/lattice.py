"""The places at which a field is asked for: points in degrees, or the cells of an exported grid.

`regular_lattice` lays square cells round the regions, in longitude and latitude or in any CRS, and
`lattice_like` takes the cells of another grid. Their coordinates follow the CF conventions for
netCDF, with the CRS in a scalar grid mapping, so that rioxarray and GDAL know where they lie.
"""

import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from numpy.typing import ArrayLike
from pyproj.crs import GeographicCRS
from pyproj.exceptions import CRSError

from geocub.diagnostics import Message
from geocub.geometry import sphere
from geocub.geometry.crs import Globe, globe_of, lonlat_crs
from geocub.geometry.datums import datum_shift, shifted_patches
from geocub.geometry.locate import locate
from geocub.geometry.outlines import dense_outlines, lonlat_extent
from geocub.geometry.regions import Regions
from geocub.grids.cells import MAX_LATITUDE, MAX_LONGITUDE, Cells, evenly_spaced
from geocub.grids.reading.grid import read_grids
from geocub.grids.reading.mappings import is_mapping, mapping_attributes
from geocub.grids.reading.source import GridOptions
from geocub.grids.reading.units import AxisUnit, spelled
from geocub.grids.reduction.metadata import without_dangling
from geocub.support.arrays import Array, LonLat
from geocub.support.options import real_number
from geocub.support.remedies import setting

# A grid of this many values takes 2 GB.
MAX_GRID_VALUES = 250_000_000
# Radians (6 km) between the points of an outline that give its extent on a map.
OUTLINE_STEP = 1e-3
# An extent may pass a cell's edge by this share of a cell and not gain a row: it is rounding.
ROUNDING = 1e-9
# A centre is on the map if projecting its longitude and latitude misses it by less than this share
# of the Earth's radius (6 km). Rough inverse projections miss by less, and wrong ones by far more.
ROUND_TRIP = 1e-3
# Centres along each axis that are tried, to learn whether any lie off the map.
PROBES = 64
# The name under which rioxarray looks for a CRS, even after arithmetic has dropped the encoding.
GRID_MAPPING = "spatial_ref"
IN_METRES = Message(
    "For cells in metres or feet, give a projected CRS as crs=.",
    "For cells in metres or feet, give a projected CRS as --raster-crs.",
)


def checked_degrees(lon: ArrayLike, lat: ArrayLike) -> tuple[Array, Array]:
    """Broadcast longitudes and latitudes to float arrays, and refuse a latitude beyond ±90°."""
    lon, lat = np.broadcast_arrays(np.asarray(lon, dtype=float), np.asarray(lat, dtype=float))
    if (np.abs(lat) > 90 + 1e-9).any():
        raise ValueError("Found a latitude beyond ±90°. Give longitude first, and both in degrees.")
    return lon, np.clip(lat, -90, 90)


@dataclass(frozen=True, eq=False)
class Lattice:
    """The cells of an exported grid.

    Attributes
    ----------
    cells : Cells
        Their centres and CRS. Cells are numbered in the C order of ``cells.dims``.
    coords : xarray.Coordinates
        The coordinates of the result, among which ``mapping`` names the one that holds the CRS.
    datums : tuple of two Globes
        The datum of the cells, and that of the field.
    resolution : float or None
        The side of a cell in the units of the CRS; None for the cells of another grid.
    """

    cells: Cells
    coords: xr.Coordinates
    mapping: Hashable
    datums: tuple[Globe, Globe]
    resolution: float | None = None

    def centres(self, numbers: Array) -> LonLat:
        """Return these cells' centres in degrees on the field's datum; NaN where off the map.

        ``numbers``, shape (cells,), are flat positions in the grid. The result is (cells, 2).
        """
        lonlat = self.cells.centres(numbers)
        on_map = (np.abs(lonlat[:, 0]) <= MAX_LONGITUDE) & (np.abs(lonlat[:, 1]) <= MAX_LATITUDE)
        if self._leaves_the_map:
            on_map &= self._projects_back(numbers, lonlat)
        lonlat[:, 1] = lonlat[:, 1].clip(-90, 90)
        lonlat[~on_map] = np.nan
        if on_map.any() and (shift := datum_shift(*self.datums)):
            lonlat[on_map] = shift(lonlat[on_map])
        return lonlat

    @cached_property
    def _leaves_the_map(self) -> bool:
        """Some projections give a longitude and latitude even to a point beyond their edge."""
        if not self.cells.separable or self.cells.globe.crs.is_geographic:
            return False
        rows, columns = (evenly_spaced(size, PROBES) for size in self.cells.shape)
        numbers = (rows[:, None] * len(self.cells.x) + columns).ravel()
        return not self._projects_back(numbers, self.cells.centres(numbers)).all()

    def _projects_back(self, numbers: Array, lonlat: LonLat) -> Array:
        """Mark the cells whose ``lonlat``, (cells, 2) in degrees, projects back to their centre.

        ``numbers`` are the cells' flat positions in the grid. Returns a mask of shape (cells,).
        """
        globe, (row, column) = self.cells.globe, np.divmod(numbers, len(self.cells.x))
        x, y = globe.from_lonlat(*lonlat.T).T
        misses = np.hypot(x - self.cells.x[column], y - self.cells.y[row])
        metres = globe.crs.axis_info[0].unit_conversion_factor
        return misses * metres < ROUND_TRIP * globe.semi_major


@dataclass(frozen=True)
class SizeLimit:
    """The most values that an export may have, how many each cell adds, and what else to try."""

    values: int
    per_cell: int
    remedy: str

    def check(self, cells: float) -> None:
        """Raise if a grid of this many cells is over the limit."""
        if (count := cells * max(self.per_cell, 1)) > self.values:
            raise ValueError(
                f"The grid would have {count:,.0f} values, over the limit of {self.values:,}. "
                + self.remedy
            )


def _greenwich_crs(globe: Globe) -> pyproj.CRS:
    """Return the CRS of degrees east of Greenwich and north, on a globe's own datum."""
    crs = lonlat_crs(globe.crs)
    if not globe.meridian:
        return crs
    # EPSG lists such a datum twice, as in "NTF (Paris)" and "NTF". Only a listed one has shifts.
    if crs.datum is not None and not crs.is_bound:
        name = re.sub(r" \(.*\)$", "", crs.datum.name)
        with suppress(CRSError):
            twin = GeographicCRS(name, datum=name)
            if twin.datum is not None and twin.datum.name == name != crs.datum.name:
                return pyproj.CRS(twin.to_wkt())
    definition = crs.to_json_dict()
    geographic = definition.get("source_crs", definition)
    geographic["datum"].pop("prime_meridian", None)
    for part in geographic, geographic["datum"]:
        part.pop("id", None)
        part["name"] = "unknown"
    return pyproj.CRS(definition)


def _axis_coords(globe: Globe, x: Array, y: Array) -> dict[Hashable, xr.Variable]:
    """Label the centres of rows and then columns, as ``lat`` and ``lon`` or as ``y`` and ``x``."""
    if globe.is_lonlat and globe.degrees == (1, 1):
        return {
            "lat": xr.Variable("lat", y, {"standard_name": "latitude", "units": "degrees_north"}),
            "lon": xr.Variable("lon", x, {"standard_name": "longitude", "units": "degrees_east"}),
        }
    size = globe.crs.axis_info[0].unit_conversion_factor
    if not globe.crs.is_geographic:
        unit = spelled(AxisUnit("length", size))
        names = "projection_y_coordinate", "projection_x_coordinate"
    else:
        unit = spelled(AxisUnit("angle", np.degrees(size)))
        names = (
            ("latitude", "longitude") if globe.is_lonlat else ("grid_latitude", "grid_longitude")
        )
    return {
        dim: xr.Variable(dim, centres, {"standard_name": name, "units": unit, "axis": dim.upper()})
        for dim, centres, name in zip("yx", (y, x), names, strict=True)
    }


def _grid_mapping(
    crs: pyproj.CRS, x: Array | None = None, y: Array | None = None, step: float = 0.0
) -> xr.Variable:
    """Describe a CRS as CF's grid mapping variable.

    A lone row or column of centres ``x`` and ``y`` cannot show its cells' size ``step``, so that
    is then added as GDAL's transform. Other grids get none, since slicing would leave it stale.
    """
    attrs = mapping_attributes(crs)
    attrs["spatial_ref"] = attrs["crs_wkt"]
    if x is not None and y is not None and min(len(x), len(y)) == 1:
        transform = (x[0] - step / 2, step, 0.0, y[0] - step / 2, 0.0, step)
        attrs["GeoTransform"] = " ".join(repr(float(term)) for term in transform)
    return xr.Variable((), 0, attrs)


def _extent(regions: Regions, globe: Globe) -> Array:
    """The regions' extent in the CRS of ``globe``, as ``[[xmin, xmax], [ymin, ymax]]``."""
    patches = shifted_patches(regions.patches, regions.globe, globe)
    west, south, east, north = lonlat_extent(patches)
    if globe.is_lonlat:
        corners = np.array([[west - globe.meridian, south], [east - globe.meridian, north]])
        return np.sort(corners / globe.degrees, axis=0).T
    # A region that the edge of the map cuts through reaches further than its outline does.
    lon, lat = np.reshape(np.mgrid[west:east:721j, south:north:361j], (2, -1))
    inner = np.column_stack([lon, lat])[locate(patches, lon, lat, slack=0) >= 0]
    lon, lat = np.vstack([dense_outlines(patches, OUTLINE_STEP).xy, inner]).T
    xy = globe.from_lonlat(sphere.wrap(lon, globe.meridian), lat)
    if not np.isfinite(xy).all():
        raise ValueError(
            f"Part of the regions lies beyond what the CRS {globe.crs.name!r} can show. Choose "
            "another CRS, or fewer rows of the frame."
        )
    return np.array([xy.min(axis=0), xy.max(axis=0)]).T


def regular_lattice(regions: Regions, resolution: Any, crs: Any, limit: SizeLimit) -> Lattice:
    """Lay square cells round the regions, with their edges at whole multiples of ``resolution``.

    With no ``crs``, they are in degrees east of Greenwich and north on the regions' own datum.
    Both axes ascend.
    """
    if crs is None:
        globe = globe_of(_greenwich_crs(regions.globe))
        datums = (regions.globe, regions.globe)
        extent = np.reshape(lonlat_extent(regions.patches), (2, 2)).T
    else:
        globe = _checked_globe(crs)
        datums, extent = (globe, regions.globe), _extent(regions, globe)
    half_turn = 180 / abs(globe.degrees[0]) if globe.crs.is_geographic else np.inf
    step = real_number(resolution, "The resolution of the cells", 1e-12)
    if step > half_turn:
        raise ValueError(
            f"The resolution of the cells is an angle, so it is at most {half_turn:g}, not "
            f"{step:g}. " + IN_METRES
        )
    first, last = np.floor(extent[:, 0] / step + ROUNDING), np.ceil(extent[:, 1] / step - ROUNDING)
    counts = np.maximum(last - first, 1)
    limit.check(prod(counts.tolist()))
    x, y = ((first[axis] + np.arange(counts[axis]) + 0.5) * step for axis in (0, 1))
    x, y = x[x < x[0] + 2 * half_turn - ROUNDING], y[np.abs(y) <= half_turn / 2]
    axes = _axis_coords(globe, x, y)
    coords = xr.Coordinates(axes | {GRID_MAPPING: _grid_mapping(globe.crs, x, y, step)})
    return Lattice(Cells(tuple(axes), x, y, globe), coords, GRID_MAPPING, datums, step)


def _checked_globe(crs: Any) -> Globe:
    with suppress(CRSError):
        return globe_of(pyproj.CRS(crs))
    raise ValueError(
        setting("crs", repr(crs)) + " is no CRS that PROJ knows. Give one such as 'EPSG:3035'."
    )


def lattice_like(regions: Regions, like: Any, limit: SizeLimit) -> Lattice:
    """Take the cells of a DataArray or Dataset, with their own coordinates and order."""
    if not isinstance(like, xr.DataArray | xr.Dataset):
        raise TypeError(
            f"like must be a grid, as a DataArray or Dataset, not {type(like).__name__}. Open a "
            "file with geocub.open_grid()."
        )
    grid, *other_grids = read_grids(like, GridOptions()).grids
    if other_grids:
        raise ValueError(
            f"like holds {len(other_grids) + 1} different grids. Choose a variable, as in "
            f"like=dataset[{grid.fields[0]!r}]."
        )
    grid.announce()
    cells = grid.cells
    limit.check(prod(cells.shape))
    variables = like.variables if isinstance(like, xr.Dataset) else like.coords.variables
    names = [
        name
        for name, variable in variables.items()
        if (name in like.coords or name in grid.coordinates)
        and variable.dims
        and set(variable.dims) <= set(cells.dims)
    ]
    coords = without_dangling(xr.Dataset(coords={name: like[name].variable for name in names}))
    mappings = [name for name, variable in variables.items() if is_mapping(variable)]
    datum = cells.datum(regions.globe)
    if len(mappings) == 1 and not variables[mappings[0]].dims:
        name, mapping = mappings[0], variables[mappings[0]].copy()
    else:
        name, mapping = GRID_MAPPING, _grid_mapping(datum.crs)
    if cells.separable and min(cells.shape) > 1 and set(cells.dims) <= set(names):
        # Slicing leaves GDAL's transform stale. Without it, GDAL reads axes that have CF's names.
        mapping.attrs.pop("GeoTransform", None)
        axes = _axis_coords(datum, cells.x, cells.y).values()
        for dim, axis in zip(cells.dims, axes, strict=True):
            if np.array_equal(coords[dim], axis):
                named = coords[dim].assign_attrs(axis.attrs | coords[dim].attrs)
                coords = coords.assign_coords({dim: named})
    return Lattice(
        cells, coords.assign_coords({name: mapping}).coords, name, (datum, regions.globe)
    )


def chosen_lattice(
    regions: Regions, resolution: Any, crs: Any, like: Any, limit: SizeLimit
) -> Lattice:
    """Make the lattice that the options of ``to_grid`` or ``to_raster`` ask for."""
    if like is None and resolution is None:
        raise TypeError("Give a resolution, such as 0.5 degrees, or another grid's cells as like=.")
    if like is None:
        return regular_lattice(regions, resolution, crs, limit)
    if resolution is not None or crs is not None:
        raise ValueError("like= brings its own cells and CRS. Leave out resolution and crs.")
    return lattice_like(regions, like, limit)
