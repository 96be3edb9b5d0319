"""Finding a field's grid mapping and its CRS, and checking its WKT against its attributes.

A mapping gives the CRS whole, as WKT or the like, or by single parameters.
"""

import re
import warnings
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from pyproj.exceptions import ProjError

from geocub.geometry import sphere
from geocub.geometry.crs import globe_of
from geocub.grids.cells import vectors_of
from geocub.grids.reading import projections
from geocub.grids.reading.roles import CoordinateRoles, pair_dims
from geocub.grids.reading.source import CoordinatePair, GridSource, text_attribute
from geocub.grids.reading.units import unit_of
from geocub.support.remedies import remedy

# Attributes that hold a whole CRS. Only the first two are CF's.
WHOLE_CRS: tuple[str, ...] = (
    "crs_wkt",
    "spatial_ref",
    "proj:wkt2",
    "proj:code",
    "epsg_code",
    "esri_pe_string",
)
WHOLE_CRS += ("proj4", "proj4_params", "proj4text", "proj4_string", "pyproj_srs", "crs")
# Attributes that give the figure of the Earth.
FIGURE = {"earth_radius", "semi_major_axis", "reference_ellipsoid_name", "horizontal_datum_name"}
# Metres. No map of the Earth reaches further from its origin, zone numbers included.
WIDEST_MAP = 6.5e7
# Radians (60 m): more than the rounding of float32 attributes.
SAME_PLACE = 1e-5
# Radians (6 cm): the most that the attributes which we write may differ from their WKT.
SAME_MAP = 1e-8


def is_mapping(variable: xr.Variable) -> bool:
    """Tell whether a variable is a grid mapping."""
    keys = {"grid_mapping_name", *WHOLE_CRS[:-2]}
    # Joining files repeats a mapping at every step.
    repeated = variable.ndim == 1 and "grid_mapping_name" in variable.attrs
    return (variable.size <= 1 or repeated) and not keys.isdisjoint(variable.attrs)


def _named(field: xr.Variable, roles: CoordinateRoles) -> str:
    """Name the mapping that a field refers to. CF's long form is "a: x y b: lat lon"."""
    named = text_attribute(field, "grid_mapping")
    entries = re.findall(r"([^\s:,]+)\s*:((?:[\s,]*[^\s:,]+(?![^\s,]|\s*:))*)", named)
    for pair in roles.native, roles.axes, roles.listed:
        for name, coordinates in entries:
            if pair and str(pair[0]) in coordinates.replace(",", " ").split():
                return str(name).rpartition("/")[2]
    return (str(entries[0][0]) if entries else named).rpartition("/")[2]


def mapping_names(source: GridSource, roles: CoordinateRoles) -> tuple[Hashable, ...]:
    """Name the mappings that could be the field's: its own, its siblings', or any that is there."""
    named = _named(source.field, roles)
    if named in source.variables and is_mapping(source.variables[named]):
        return (named,)
    present = [name for name, variable in source.variables.items() if is_mapping(variable)]
    pair = roles.native or roles.axes or roles.listed
    dims = pair_dims(source, pair) if pair else set(source.field.dims)
    users = {name: _named(variable, roles) for name, variable in source.variables.items()}
    siblings = {
        users[name] for name, variable in source.variables.items() if dims <= set(variable.dims)
    }
    if named:  # One that is named but absent has been renamed, if only one is left over.
        spare = [name for name in present if name not in users.values()]
        return (spare[0],) if len(spare) == 1 else (named,)
    if shared := [name for name in present if name in siblings]:
        return tuple(shared)
    # A mapping that only the variables of other grids name is theirs, unless these axes need one.
    return tuple(name for name in present if name not in users.values() or roles.native)


def _whole_crs(attrs: Mapping[Hashable, Any], keys: tuple[str, ...]) -> pyproj.CRS | None:
    """Read a CRS from the first of these attributes that holds one."""
    for key in keys:
        value = attrs.get(key)
        if isinstance(value, str | int | np.integer | pyproj.CRS) or hasattr(value, "to_wkt"):
            with suppress(ProjError), warnings.catch_warnings(action="ignore"):
                return pyproj.CRS(value)
    return None


def _origin_unit(
    source: GridSource, parameters: Mapping[str, Any], pair: CoordinatePair | None
) -> float:
    """Return the metres in a unit of the false origin, which CF counts in the units of the axes.

    ``parameters`` are the mapping's attributes, and ``pair`` names the x and y axes. An angle, such
    as a satellite's scan angle, is converted by the satellite's height. The result is 1 if the unit
    is unknown, or would put the origin beyond `WIDEST_MAP`.
    """
    unit = pair and unit_of(text_attribute(source.variables[pair[0]], "units"))
    if not unit:
        return 1.0
    height = projections.number(parameters, "perspective_point_height", 1.0)
    metres = unit.size if unit.kind == "length" else float(np.radians(unit.size)) * height
    keys = ("false_easting", "false_northing")
    if metres * max(abs(projections.number(parameters, key, 0.0)) for key in keys) > WIDEST_MAP:
        source.assume("The false origin is too large for the axes' units, and is read in metres.")
        return 1.0
    return metres


def _misfit(whole: pyproj.CRS, spelled: pyproj.CRS, parameters: Mapping[str, Any]) -> float:
    """Return the radians between the places that two CRSs give to points near the false origin.

    That origin is taken from the ``parameters`` of ``whole``.
    """
    ours, theirs = globe_of(whole), globe_of(spelled)
    if ours.is_lonlat or theirs.is_lonlat:
        return 0.0 if ours.is_lonlat == theirs.is_lonlat else np.inf
    keys = ("false_easting", "false_northing")
    size = [globe.crs.axis_info[0].unit_conversion_factor for globe in (ours, theirs)]
    origin = np.array([[projections.number(parameters, key, 0.0)] for key in keys])
    probes = origin + (10 if whole.is_geographic else 3e5 / size[0]) * np.eye(2)
    here, there = vectors_of(ours, *probes), vectors_of(theirs, *probes * size[0] / size[1])
    return float(np.fmax.reduce(sphere.norm(here - there), initial=0))


def _pyproj_attributes(crs: pyproj.CRS) -> dict[str, Any]:
    """Spell a CRS as pyproj does, which may warn of a parameter that it loses, or fail."""
    with warnings.catch_warnings(action="ignore"), suppress(KeyError):
        return crs.to_cf()
    return {}


def mapping_attributes(crs: pyproj.CRS) -> dict[str, Any]:
    """Describe a CRS by its WKT, and by the parameters of CF's Appendix F if they give its map.

    They cannot give every map: CF's Lambert cone, for one, has no scale factor.
    """
    attrs = _pyproj_attributes(crs)
    name, parallel = attrs.get("grid_mapping_name"), attrs.get("standard_parallel")
    if name == "polar_stereographic" and parallel is not None:
        attrs["latitude_of_projection_origin"] = float(np.copysign(90, parallel))
    elif name == "lambert_conformal_conic":
        attrs.setdefault("latitude_of_projection_origin", parallel)
    elif name == "mercator" and "scale_factor_at_projection_origin" in attrs:
        del attrs["standard_parallel"]  # CF takes one or the other.
    attrs["longitude_of_prime_meridian"] = globe_of(crs).meridian  # pyproj may give grads.
    parameters, metres = projections.parameters_of(attrs), crs.axis_info[0].unit_conversion_factor
    with suppress(ValueError, ProjError):
        if _misfit(crs, projections.crs_of(parameters, metres), parameters) < SAME_MAP:
            return attrs
    return {"crs_wkt": crs.to_wkt()}


def _agree(
    source: GridSource, whole: pyproj.CRS, parameters: dict[str, Any], pair: CoordinatePair | None
) -> bool:
    """Tell whether CF's single attributes describe the same map as the ``whole`` CRS.

    Attributes (``parameters``) that make no CRS of their own count as agreeing.
    """
    echo = projections.parameters_of(_pyproj_attributes(whole))
    if "grid_mapping_name" not in parameters or parameters.items() <= echo.items():
        return True
    try:
        ours = globe_of(whole)
        # The WKT's ellipsoid fills a gap, as it would for any reader of both.
        shape = {"semi_major_axis": (ours.semi_major,), "semi_minor_axis": (ours.semi_minor,)}
        stated = not {"earth_radius", "semi_major_axis"}.isdisjoint(parameters)
        spelled = parameters if stated else shape | parameters
        theirs = projections.crs_of(spelled, _origin_unit(source, parameters, pair))
        return _misfit(whole, theirs, echo) <= SAME_PLACE
    except (ValueError, ProjError):
        return True


def _mapping_crs(source: GridSource, name: Hashable, pair: CoordinatePair | None) -> pyproj.CRS:
    """Read the CRS of the grid mapping variable ``name``, or raise ValueError.

    CF's WKT comes first, and is checked against the single parameters. ``pair`` names the x and y
    axes, whose units are those of the false origin.
    """
    attrs = source.variables[name].attrs
    parameters = projections.parameters_of(attrs)
    if whole := _whole_crs(attrs, WHOLE_CRS[:2]):
        if not _agree(source, whole, parameters, pair):
            source.announce(
                f"The WKT of the grid mapping {name!r} and its other attributes are of different "
                + remedy("maps, and the WKT was used. To use another, give $grid_crs.")
            )
        return whole
    if FIGURE.isdisjoint(parameters):
        whole = _whole_crs(attrs, WHOLE_CRS)
        if whole and _agree(source, whole, parameters, pair):
            return whole
        source.assume(f"The grid mapping {name!r} gives no figure of the Earth: WGS 84 was used.")
    try:
        return projections.crs_of(parameters, _origin_unit(source, parameters, pair))
    except (ValueError, ProjError) as error:
        if whole := _whole_crs(attrs, WHOLE_CRS):
            return whole
        raise ValueError(
            f"The grid mapping {name!r} cannot be read: {error}. "
            + remedy("Give the grid's CRS as $grid_crs.")
        ) from error


def declared_crs(
    source: GridSource, names: tuple[Hashable, ...], pair: CoordinatePair | None
) -> pyproj.CRS | None:
    """Read a field's CRS from the options, the named mappings or its attributes; else None.

    ``pair`` names its coordinates on the map, whose units are those of a false origin.
    """
    if source.options.crs is not None:
        return source.options.crs
    present = [n for n in names if n in source.variables and is_mapping(source.variables[n])]
    candidates = [_mapping_crs(source, name, pair) for name in present]
    if pair is not None and len(candidates) > 1:
        candidates = [crs for crs in candidates if not globe_of(crs).is_lonlat] or candidates
    if any(crs != candidates[0] for crs in candidates[1:]):
        raise ValueError(
            f"The grid has the mappings {present}, and does not say which is its own. Name it in "
            + remedy('the variable\'s attribute "grid_mapping", or give $grid_crs.')
        )
    if candidates:
        return candidates[0]
    for attrs in source.field.attrs, source.attrs:
        if whole := _whole_crs(attrs, WHOLE_CRS):
            source.assume("There is no grid mapping, so the CRS comes from an attribute.")
            return whole
    return source.options.usual_crs
