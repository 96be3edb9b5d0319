"""The CRS that the attributes of a grid mapping spell out, by Appendix F of the CF conventions.

Its parameters are attributes such as ``standard_parallel``, or the false easting and northing,
which together are called the false origin.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import pyproj
from pyproj.crs import BoundCRS, DerivedGeographicCRS, ProjectedCRS
from pyproj.crs.coordinate_operation import PoleRotationNetCDFCFConversion, ToWGS84Transformation

# Text, or numbers in a tuple, so that the whole is hashable.
Value: TypeAlias = str | tuple[float, ...]

# For each CF projection: PROJ's name, and the parameters it requires, as keys of `SYNONYMS`.
PROJECTIONS = {
    "albers_conical_equal_area": ("aea", "parallels lon lat"),
    "azimuthal_equidistant": ("aeqd", "lon lat"),
    "geostationary": ("geos", "lon height"),
    "lambert_azimuthal_equal_area": ("laea", "lon lat"),
    "lambert_conformal_conic": ("lcc", "parallels lon lat"),
    "lambert_cylindrical_equal_area": ("cea", ""),
    "mercator": ("merc", ""),
    "oblique_mercator": ("omerc", "lon lat azimuth"),
    "orthographic": ("ortho", "lon lat"),
    "polar_stereographic": ("stere", "lon"),
    "sinusoidal": ("sinu", ""),
    "stereographic": ("stere", "lon lat"),
    "transverse_mercator": ("tmerc", "lon"),
    "vertical_perspective": ("nsper", "lon lat height"),
}
# A short key for each parameter, and the attribute names accepted for it, best first. Files mix
# these names up, which is harmless: no projection gives two of them different meanings.
SYNONYMS = {
    "lon": "straight_vertical_longitude_from_pole longitude_of_central_meridian "
    "longitude_of_projection_origin",
    "lat": "latitude_of_projection_origin",
    "scale": "scale_factor_at_projection_origin scale_factor_at_central_meridian",
    "parallels": "standard_parallel standard_parallels",
    "height": "perspective_point_height",
    "azimuth": "azimuth_of_central_line",
}
DATUM_NAMES = "horizontal_datum_name reference_ellipsoid_name prime_meridian_name"
DATUM_NUMBERS = "semi_major_axis semi_minor_axis inverse_flattening longitude_of_prime_meridian"
KNOWN = {
    *f"{' '.join(SYNONYMS.values())} {DATUM_NAMES} {DATUM_NUMBERS} geographic_crs_name".split(),
    *("grid_mapping_name", "earth_radius", "towgs84", "false_easting", "false_northing"),
    *("grid_north_pole_latitude", "grid_north_pole_longitude", "north_pole_grid_longitude"),
    *("sweep_angle_axis", "fixed_angle_axis", "standard_parallel_1", "standard_parallel_2"),
}
# An Earth's radius in this range was written in kilometres.
KILOMETRES = (6300.0, 6400.0)


def _value(value: Any) -> Value:
    """Turn an attribute into a tuple of floats if it holds only numbers, and else into text."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    try:
        items = value.replace(",", " ").split() if isinstance(value, str) else np.ravel(value)
        # By way of text, a float32 such as 0.9996 keeps the digits that were meant.
        return tuple(float(str(item)) for item in items) or ""
    except ValueError:
        return str(value).strip()


def parameters_of(attrs: Mapping[Any, Any]) -> dict[str, Value]:
    """Pick out the attributes that CF defines for a grid mapping, as text or tuples of numbers."""
    lowered = {str(key).lower(): value for key, value in attrs.items()}
    return {key: _value(value) for key, value in lowered.items() if key in KNOWN}


def number(parameters: Mapping[str, Value], key: str, default: float | None = None) -> float:
    """Read one numeric parameter. Raises ValueError if it is missing and has no default."""
    value = parameters.get(key)
    if isinstance(value, tuple):
        return value[0]
    if value is None and default is not None:
        return default
    raise ValueError(f"it has no number for {SYNONYMS.get(key, key).split()[-1]}")


def geographic_crs(parameters: Mapping[str, Value]) -> pyproj.CRS:
    """Make the lon-lat CRS on a mapping's ellipsoid, which is WGS 84 where it gives none."""
    shape = {key: number(parameters, key) for key in DATUM_NUMBERS.split() if key in parameters}
    if "earth_radius" in parameters and "semi_major_axis" not in shape:
        shape["semi_major_axis"] = number(parameters, "earth_radius")
    for key in {"semi_major_axis", "semi_minor_axis"} & set(shape):
        shape[key] *= 1e3 if KILOMETRES[0] < shape[key] < KILOMETRES[1] else 1
    if not 0 < shape.get("inverse_flattening", 0) < np.inf:
        shape.pop("inverse_flattening", None)
        if "semi_major_axis" in shape:
            shape.setdefault("semi_minor_axis", shape["semi_major_axis"])
    else:
        shape.pop("semi_minor_axis", None)
    names = {key: parameters.get(key) for key in [*DATUM_NAMES.split(), "geographic_crs_name"]}
    named = {key: name for key, name in names.items() if name and isinstance(name, str)}
    plain = {"grid_mapping_name": "latitude_longitude"} | shape
    try:
        crs = pyproj.CRS.from_cf(plain | named)
    except pyproj.exceptions.CRSError:
        return pyproj.CRS.from_cf(plain)
    # PROJ matches a datum's name loosely. The numbers have the last word.
    stated = shape.get("semi_major_axis")
    if stated and crs.ellipsoid and abs(crs.ellipsoid.semi_major_metre - stated) > 1:
        return pyproj.CRS.from_cf(plain)
    return crs


def _short_names(parameters: Mapping[str, Value]) -> dict[str, Value]:
    """Rename the parameters to the keys of `SYNONYMS`."""
    short_parameters = {
        short: parameters[name]
        for short, names in SYNONYMS.items()
        for name in reversed(names.split())
        if name in parameters
    }
    numbered = [key for key in ("standard_parallel_1", "standard_parallel_2") if key in parameters]
    if numbered:
        short_parameters.setdefault("parallels", tuple(number(parameters, key) for key in numbered))
    if (
        isinstance(short_parameters.get("parallels"), tuple)
        and len(short_parameters["parallels"]) == 1
    ):
        name = str(parameters["grid_mapping_name"]).lower()
        if name == "lambert_conformal_conic":  # pyproj writes a tangent cone without its origin.
            short_parameters.setdefault("lat", short_parameters["parallels"])
    return short_parameters


def _proj_terms(name: str, parameters: Mapping[str, Value]) -> dict[str, float | str]:
    """Translate a CF projection to the terms of a PROJ string, without its false origin."""
    (proj, required), short = PROJECTIONS[name], _short_names(parameters)
    for key in required.split():
        number(short, key)
    terms: dict[str, float | str] = {"proj": proj, "lon_0": number(short, "lon", 0.0)}
    terms |= {"lat_0": number(short, "lat", 0.0), "k_0": number(short, "scale", 1.0)}
    parallel = number(short, "parallels") if "parallels" in short else None
    if proj in ("aea", "lcc"):
        terms |= {"lat_1": short["parallels"][0], "lat_2": short["parallels"][-1]}
        if terms["k_0"] != 1 and terms["lat_1"] == terms["lat_2"] == terms["lat_0"]:
            del terms["lat_2"]
    elif name == "polar_stereographic":
        pole = np.sign(number(short, "lat", parallel))
        terms["lat_0"] = 90 * pole
        if parallel is not None and not (abs(parallel) == 90 and "scale" in short):
            terms |= {"lat_ts": abs(parallel) * pole, "k_0": 1.0}
    elif proj in ("cea", "merc"):
        del terms["lat_0"]
        if parallel:
            terms["lat_ts"] = parallel
            del terms["k_0"]
    elif proj == "omerc":
        azimuth = number(short, "azimuth")
        terms |= {"lonc": terms.pop("lon_0"), "alpha": azimuth, "gamma": azimuth}
    elif proj in ("geos", "nsper"):
        terms["h"] = number(short, "height")
    if proj == "geos":
        fixed = {"x": "y", "y": "x"}.get(str(parameters.get("fixed_angle_axis")).lower(), "")
        terms["sweep"] = str(parameters.get("sweep_angle_axis", fixed)).lower()
        if terms["sweep"] not in ("x", "y"):
            raise ValueError("it has neither sweep_angle_axis nor fixed_angle_axis")
    return terms


def _bound(crs: pyproj.CRS, base: pyproj.CRS, shift: Value | None) -> pyproj.CRS:
    """Attach the datum shift that the attribute towgs84 gives, if any."""
    if not isinstance(shift, tuple):
        return crs
    if len(shift) not in (3, 6, 7):
        raise ValueError(f"its towgs84 has {len(shift)} numbers, and not 3, 6 or 7")
    return BoundCRS(crs, "EPSG:4326", ToWGS84Transformation(base, *shift))


@lru_cache(maxsize=32)
def _crs(items: tuple[tuple[str, Value], ...], metres: float) -> pyproj.CRS:
    """Do the work of `crs_of`, with the parameters as (name, value) pairs for the cache."""
    parameters = dict(items)
    name, base = str(parameters.get("grid_mapping_name", "")).lower(), geographic_crs(parameters)
    if name == "latitude_longitude":
        crs = base
    elif name == "rotated_latitude_longitude":
        rotation = PoleRotationNetCDFCFConversion(
            number(parameters, "grid_north_pole_latitude"),
            number(parameters, "grid_north_pole_longitude"),
            number(parameters, "north_pole_grid_longitude", 0.0),
        )
        crs = DerivedGeographicCRS(base, rotation)
    elif name in PROJECTIONS:
        terms = _proj_terms(name, parameters)
        terms["x_0"] = number(parameters, "false_easting", 0.0) * metres
        terms["y_0"] = number(parameters, "false_northing", 0.0) * metres
        words = " ".join(f"+{key}={value}" for key, value in terms.items())
        conversion = pyproj.CRS(f"{words} +ellps=WGS84").coordinate_operation
        crs = ProjectedCRS(conversion, name.replace("_", " "), geodetic_crs=base)
    else:
        raise ValueError(f"CF defines no grid_mapping_name {name!r}")
    return pyproj.CRS(_bound(crs, base, parameters.get("towgs84")).to_wkt())


def crs_of(parameters: Mapping[str, Value], metres: float = 1.0) -> pyproj.CRS:
    """Make the CRS of a grid mapping, with axes in metres or degrees.

    ``metres`` is the length of the unit in which the false easting and northing are given.
    """
    return _crs(tuple(sorted(parameters.items())), metres)
