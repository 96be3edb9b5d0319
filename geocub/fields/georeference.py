"""The coordinates that tell rioxarray, GDAL and CF readers where an exported grid lies.

CF is the Climate and Forecast convention for netCDF. Its *grid mapping* is a scalar variable whose
attributes describe the CRS. A `Globe` converts between a CRS and longitude and latitude on that
CRS's datum.
"""

import re
from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pyproj
import xarray as xr
from pyproj.crs import GeographicCRS
from pyproj.exceptions import CRSError

from geocub.geometry.crs import Globe, lonlat_crs
from geocub.grids.reading.mappings import mapping_attributes
from geocub.grids.reading.units import AxisUnit, spelled
from geocub.support.arrays import Array

# The name under which rioxarray looks for a CRS, even after arithmetic has dropped the encoding.
GRID_MAPPING = "spatial_ref"


def greenwich_crs(globe: Globe) -> pyproj.CRS:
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


def axis_coords(globe: Globe, x: Array, y: Array) -> dict[Hashable, xr.Variable]:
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


def grid_mapping(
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
