"""Finding a grid's horizontal coordinates, and what they are measured in."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyproj
import xarray as xr
from pyproj.exceptions import CRSError

from geocub.arrays import Array
from geocub.geometry.crs import Globe, globe_of

Gridded: TypeAlias = xr.DataArray | xr.Dataset
Variables: TypeAlias = Mapping[Hashable, xr.Variable]


@dataclass(frozen=True)
class _Signs:
    """What marks a variable as one axis, the surest sign first."""

    standard_names: str
    units: str
    names: str
    axis: str = "none"


LONLAT = (
    _Signs(
        "longitude",
        "degrees_east degree_east degrees_e degree_e degreese degreee",
        "lon longitude long lons longitudes lng nav_lon xlong xlon glon geolon clon tlon tlong "
        "loncell lon_rho lon_0 lon2d",
    ),
    _Signs(
        "latitude",
        "degrees_north degree_north degrees_n degree_n degreesn degreen",
        "lat latitude lats latitudes nav_lat xlat glat geolat clat tlat latcell lat_rho "
        "lat_0 lat2d",
    ),
)
NATIVE = (
    _Signs(
        "projection_x_coordinate grid_longitude projection_x_angular_coordinate",
        "",
        "x rlon grid_longitude projection_x_coordinate easting xc",
        "X",
    ),
    _Signs(
        "projection_y_coordinate grid_latitude projection_y_angular_coordinate",
        "",
        "y rlat grid_latitude projection_y_coordinate northing yc",
        "Y",
    ),
)
METRES = dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0) | dict.fromkeys(
    ("km", "kilometre", "kilometres", "kilometer", "kilometers"), 1e3
)
RADIANS = ("rad", "radian", "radians")
MAPPING_ATTRS = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
NAME_THEM = 'Name them with axes=("x name", "y name"), and give grid_crs= unless they are lon-lat.'


@dataclass(frozen=True)
class Axes:
    """Cell centres, and their bounds if known, in the units of ``globe``.

    ``separable`` coordinates are one-dimensional: y along ``dims[0]`` and x along ``dims[1]``.
    Others have the grid's shape. Cells are numbered in the C order of ``dims``.
    """

    dims: tuple[Hashable, ...]
    x: Array
    y: Array
    x_bounds: Array | None
    y_bounds: Array | None
    globe: Globe

    @property
    def separable(self) -> bool:
        return len(self.dims) == 2 and self.x.ndim == 1

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.y), len(self.x)) if self.separable else self.x.shape

    def centres(self, cells: Array) -> Array:
        """Longitude and latitude of these cells, shape (cells, 2)."""
        if self.separable:
            row, column = np.divmod(cells, len(self.x))
            return self.globe.to_lonlat(np.column_stack([self.x[column], self.y[row]]))
        return self.globe.to_lonlat(np.column_stack([self.x.flat[cells], self.y.flat[cells]]))


def _text(variable: xr.Variable, key: str) -> str:
    return str(variable.attrs.get(key, variable.encoding.get(key, ""))).strip()


def bounds_names(variables: Variables) -> set[str]:
    return {_text(variable, "bounds") for variable in variables.values()}


def is_mapping(variable: xr.Variable) -> bool:
    return bool(MAPPING_ATTRS & set(variable.attrs)) and variable.size <= 1


def _is_native(name: Hashable, variable: xr.Variable) -> bool:
    """Whether a variable says that it is a rotated or projected axis."""
    return (
        any(_text(variable, "standard_name") in signs.standard_names.split() for signs in NATIVE)
        or str(name).lower() in ("rlon", "rlat", "grid_longitude", "grid_latitude")
        or "rotated" in _text(variable, "long_name").lower()
        or _text(variable, "units").lower() in METRES
    )


def _ranked(variables: Variables, signs: _Signs) -> list[Hashable]:
    scores = {
        name: (
            _text(variable, "standard_name") in signs.standard_names.split(),
            _text(variable, "units").lower() in signs.units.split(),
            str(name).lower() in signs.names.split(),
            _text(variable, "axis").upper() == signs.axis,
        )
        for name, variable in variables.items()
    }
    return sorted((n for n in scores if any(scores[n])), key=scores.__getitem__, reverse=True)


def _pair(variables: Variables, signs: tuple[_Signs, _Signs]) -> tuple[Hashable, Hashable] | None:
    """The best x and y that belong together."""
    for x in _ranked(variables, signs[0]):
        for y in _ranked(variables, signs[1]):
            a, b = variables[x], variables[y]
            if x != y and (a.ndim == b.ndim == 1 or set(a.dims) == set(b.dims)):
                return x, y
    return None


def _declared_crs(variables: Variables, fields: list[xr.Variable]) -> tuple[pyproj.CRS | None, str]:
    """The CRS of the grid mapping, and the name of a mapping that is referred to but absent."""
    named = next(filter(None, (_text(field, "grid_mapping") for field in fields)), "")
    named = named.split(":")[0]
    present = [variables[named]] if named in variables else []
    for mapping in filter(is_mapping, present or variables.values()):
        try:
            return pyproj.CRS.from_cf(mapping.attrs), ""
        except (CRSError, KeyError) as error:
            raise ValueError(
                f"The grid mapping cannot be read ({error}). Give the grid's CRS as grid_crs=."
            ) from error
    return None, named


def _most_used_first(variables: Variables, fields: list[xr.Variable]) -> Variables:
    """A mesh has coordinates for faces, edges and nodes; a tie goes to those that carry data."""
    measured = [set(field.dims) for field in fields if field.dtype.kind == "f"]
    uses = {
        name: sum(set(one.dims) <= dims for dims in measured) for name, one in variables.items()
    }
    return {name: variables[name] for name in sorted(uses, key=uses.__getitem__, reverse=True)}


def _may_be_rotated(variables: Variables, names: tuple[Hashable, Hashable], mapping: str) -> bool:
    """Whether axes named like longitude and latitude could belong to a grid mapping instead."""
    x, y = variables[names[0]], variables[names[1]]
    vouched = _text(x, "standard_name") == "longitude" or "east" in _text(x, "units").lower()
    return x.dims != y.dims and ("rot" in mapping.lower() or not vouched)


def _choose(
    variables: Variables, crs: pyproj.CRS | None, absent: str
) -> tuple[tuple[Hashable, Hashable], pyproj.CRS | None]:
    """The names of the coordinates to use, and their CRS."""
    geographic = _pair({n: v for n, v in variables.items() if not _is_native(n, v)}, LONLAT)
    if crs is not None and globe_of(crs).is_lonlat:
        plain = {n: v for n, v in variables.items() if not _is_native(n, v)}
        if found := geographic or _pair(plain, NATIVE):
            return found, crs
    elif crs is not None:
        if found := _pair({n: v for n, v in variables.items() if v.ndim == 1}, NATIVE):
            return found, crs
        if geographic is None:
            found = _pair(variables, NATIVE) or _pair(variables, LONLAT)
        elif crs.is_geographic and variables[geographic[0]].dims != variables[geographic[1]].dims:
            found = geographic  # One-dimensional angles under a rotated pole are rotated.
        if found:
            return found, crs
    if geographic and not (absent and _may_be_rotated(variables, geographic, absent)):
        return geographic, None
    if native := geographic or _pair(variables, NATIVE):
        cause = (
            f"its grid mapping {absent!r} is not with it" if absent else "no CRS says what they are"
        )
        raise ValueError(
            f"The grid has the axes {native[0]!r} and {native[1]!r}, which may be projected or "
            f'rotated, and {cause}. Pass the whole Dataset, open it with decode_coords="all", or '
            "give grid_crs= (4326 for longitude and latitude)."
        )
    raise ValueError(
        f"Found no longitude and latitude among the coordinates {list(variables)}. {NAME_THEM}"
    )


def _scale(variable: xr.Variable, globe: Globe) -> float:
    """The factor from a coordinate's units to those of its CRS."""
    units, per_unit = (
        _text(variable, "units").lower(),
        globe.crs.axis_info[0].unit_conversion_factor,
    )
    if globe.crs.is_geographic:
        if re.fullmatch(r"degrees?[_ ]?(w|west|s|south)", units):
            return -float(np.sign(globe.degrees[0])) if "w" in units else -1.0
        return 1 / per_unit if units in RADIANS else 1.0
    if units in RADIANS:  # the scan angles of a geostationary satellite
        return float(globe.crs.to_cf().get("perspective_point_height", np.nan)) / per_unit
    return METRES[units] / per_unit if units in METRES else 1.0


def _fixed_in_time(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """Two-dimensional coordinates, from a model that repeats them at every time step."""
    while variable.ndim > 2:
        if not (variable == variable[0]).all():
            raise ValueError(
                f"The coordinate {name!r} changes along {variable.dims[0]!r}. Select one step."
            )
        variable = variable[0]
    return variable


def _bounds(name: Hashable, variable: xr.Variable, variables: Variables) -> Array | None:
    usual = (f"{name}_bnds", f"{name}_bounds", f"bounds_{name}")
    for bounds in (variables.get(key) for key in (_text(variable, "bounds"), *usual)):
        if bounds is not None and set(variable.dims) < set(bounds.dims):
            others = [dim for dim in bounds.dims if dim not in variable.dims]
            # Files joined along time repeat their bounds at every step.
            bounds = bounds.isel(dict.fromkeys(others[:-1], 0))
            return np.asarray(bounds.transpose(*variable.dims, ...).values, dtype=float)
    return None


def _checked(axes: Axes, names: tuple[Hashable, Hashable]) -> Axes:
    if not (axes.x.size and axes.y.size):
        raise ValueError(
            f"The grid has no cells: its shape is {axes.shape}. A slice must run the same way as "
            "its coordinate, such as lat=slice(60, 30) where latitude falls."
        )
    if axes.separable and not (np.isfinite(axes.x).all() and np.isfinite(axes.y).all()):
        raise ValueError(f"The axes {names} hold NaN or unknown units. Drop or mend those values.")
    if axes.globe.is_lonlat:
        lon, lat = np.abs(axes.x * axes.globe.degrees[0]), np.abs(axes.y * axes.globe.degrees[1])
        # Curvilinear grids mark cells that do not exist with fill values.
        if (
            np.median(lat > 90.001)
            or np.median(lon > 1080)
            or (axes.separable and lat.max() > 90.001)
        ):
            raise ValueError(
                f"The coordinates {names} reach {np.nanmax(lon):g} and {np.nanmax(lat):g}, which "
                f"are no longitude and latitude. They may be swapped or projected. {NAME_THEM}"
            )
    return axes


def find_axes(
    grid: Gridded,
    names: tuple[Hashable, Hashable] | None = None,
    crs: Any = None,
    known: Any = None,
) -> Axes:
    """A grid's horizontal coordinates. ``crs`` overrides its CRS, and ``known`` fills a gap."""
    if isinstance(grid, xr.Dataset):
        variables, fields = dict(grid.variables), [grid.variables[name] for name in grid.data_vars]
    else:
        variables, fields = dict(grid.coords.variables), [grid.variable]
    declared, absent = _declared_crs(variables, fields) if crs is None else (pyproj.CRS(crs), "")
    declared = declared or known
    if names is None:
        skipped = bounds_names(variables)
        usable = {
            name: variable
            for name, variable in variables.items()
            if variable.ndim and variable.dtype.kind in "fiu" and name not in skipped
        }
        names, declared = _choose(_most_used_first(usable, fields), declared, absent)
    elif isinstance(names, str) or len(names) != 2 or not set(names) <= set(variables):
        raise ValueError(f"axes={names!r} must name two of the coordinates {list(variables)}.")
    elif declared is None and any(_is_native(name, variables[name]) for name in names):
        raise ValueError(f"The axes {names} are projected or rotated. Give their CRS as grid_crs=.")
    elif (
        crs is None
        and _pair({n: variables[n] for n in names}, LONLAT)
        and variables[names[0]].ndim > 1
    ):
        declared = None

    globe = globe_of(declared)
    x, y = (_fixed_in_time(name, variables[name]) for name in names)
    if x.ndim > 1:
        y = y.transpose(*x.dims)
    values, bounds = [], []
    for name, variable in zip(names, (x, y), strict=True):
        scale, edges = _scale(variable, globe), _bounds(name, variable, variables)
        values.append(np.asarray(variable.values, dtype=float) * scale)
        bounds.append(None if edges is None else edges * scale)
    dims = x.dims if x.dims == y.dims else y.dims + x.dims
    return _checked(
        _simplified(Axes(dims, values[0], values[1], bounds[0], bounds[1], globe)), names
    )


def _simplified(axes: Axes) -> Axes:
    """Separable axes for two-dimensional coordinates that merely repeat one row and one column."""
    if axes.x.ndim == 2 and min(axes.shape) > 1:
        for order in (0, 1), (1, 0):
            x, y = axes.x.transpose(order), axes.y.transpose(order)
            if (x == x[:1]).all() and (y == y[:, :1]).all():
                dims = (axes.dims[order[0]], axes.dims[order[1]])
                x_bounds = y_bounds = None
                if axes.x_bounds is not None and axes.y_bounds is not None:
                    x_bounds = axes.x_bounds.transpose(*order, 2)[0]
                    y_bounds = axes.y_bounds.transpose(*order, 2)[:, 0]
                return Axes(dims, x[0], y[:, 0], x_bounds, y_bounds, axes.globe)
    return axes
