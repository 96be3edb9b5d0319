"""Which variables could be the horizontal coordinates, judged by names and attributes.

Every possible pair is scored by its *marks*, the names and attributes that fit an axis, and the
best pair for each role is kept.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from difflib import SequenceMatcher
from itertools import product

import xarray as xr

from geocub.grids.reading.source import (
    CoordinatePair,
    GridSource,
    Variables,
    referenced_names,
    text_attribute,
)
from geocub.grids.reading.units import unit_of


@dataclass(frozen=True)
class AxisMarkers:
    """The words that mark a variable as one axis, parted by spaces, with the surest sign first."""

    standard_names: str
    towards: str
    names: str
    axis: str = "none"


LONLAT = (
    AxisMarkers(
        "longitude",
        "east west",
        "lon longitude long lons longitudes lng nav_lon xlong xlon glon geolon clon tlon tlong "
        "loncell lonvertex lonedge lon_rho lon_0 lon2d lonc glamt",
    ),
    AxisMarkers(
        "latitude",
        "north south",
        "lat latitude lats latitudes nav_lat xlat glat geolat clat tlat latcell latvertex latedge "
        "lat_rho lat_0 lat2d latc gphit",
    ),
)
NATIVE = (
    AxisMarkers(
        "projection_x_coordinate grid_longitude projection_x_angular_coordinate",
        "",
        "x rlon grid_longitude projection_x_coordinate easting eastings xc",
        "X",
    ),
    AxisMarkers(
        "projection_y_coordinate grid_latitude projection_y_angular_coordinate",
        "",
        "y rlat grid_latitude projection_y_coordinate northing northings yc",
        "Y",
    ),
)
ROTATED_NAMES = ("rlon", "rlat", "grid_longitude", "grid_latitude")


@dataclass(frozen=True)
class CoordinateRoles:
    """The best pair of coordinates of each sort that a field has, or None."""

    # Longitude and latitude, each along a dimension of its own.
    axes: CoordinatePair | None
    # Longitude and latitude for each cell, and another such pair with as good a claim.
    listed: CoordinatePair | None
    rival: CoordinatePair | None
    # x and y of some map.
    native: CoordinatePair | None


def bounds_candidates(name: Hashable, variable: xr.Variable) -> list[str]:
    """List the names that a coordinate's bounds may have, the declared one first."""
    forms = "{}_bnds {}_bounds bounds_{} {}_vertices vertices_{} {}_b corner_{}"
    usual = [form.format(name) for form in forms.split()]
    if "center" in str(name):  # SCRIP's grid files
        usual.append(str(name).replace("center", "corner"))
    return [
        *referenced_names(variable, "bounds"),
        *referenced_names(variable, "climatology"),
        *usual,
    ]


def bounds_names(variables: Variables) -> set[str]:
    """Name the variables that are the bounds of others."""
    return {
        bounds
        for name, variable in variables.items()
        for bounds in bounds_candidates(name, variable)
        if bounds in variables and not set(variables[bounds].dims) <= set(variable.dims)
    }


def is_native(name: Hashable, variable: xr.Variable) -> bool:
    """Tell whether a variable's name or attributes mark it as a rotated or projected axis."""
    unit = unit_of(text_attribute(variable, "units"))
    described = text_attribute(variable, "long_name").lower()
    return (
        any(
            text_attribute(variable, "standard_name") in signs.standard_names.split()
            for signs in NATIVE
        )
        or str(name).lower() in ROTATED_NAMES
        or ("rotated" in described and "unrotated" not in described and variable.ndim == 1)
        or (unit is not None and unit.kind == "length")
    )


def marks(name: Hashable, variable: xr.Variable, signs: AxisMarkers) -> tuple[bool, ...]:
    """Test whether the standard name, the unit, the name and the axis attribute each fit."""
    unit = unit_of(text_attribute(variable, "units"))
    return (
        text_attribute(variable, "standard_name").lower() in signs.standard_names.split(),
        unit is not None and unit.towards in signs.towards.split(),
        str(name).lower() in signs.names.split(),
        text_attribute(variable, "axis").upper() == signs.axis,
    )


def _is_hinted(source: GridSource, name: Hashable, signs: AxisMarkers) -> bool:
    """Tell whether part of a coordinate's name, as in ``lon_u``, or its long name fits."""
    words = {
        *str(name).lower().split("_"),
        text_attribute(source.variables[name], "long_name").lower(),
    }
    return bool(signs.towards) and name in source.coords and bool(words & set(signs.names.split()))


def _eligible(source: GridSource) -> Variables:
    """Select the numeric variables along the field's dimensions, and perhaps along time."""
    field_dims, skipped = set(source.field.dims), bounds_names(source.variables)
    return {
        name: variable
        for name, variable in source.variables.items()
        if variable.dtype.kind in "fiu"
        and name not in skipped
        and field_dims & set(variable.dims)
        and all(dim in field_dims or source.is_time(dim) for dim in variable.dims)
    }


def _scored_pairs(
    source: GridSource, variables: Variables, signs: tuple[AxisMarkers, AxisMarkers]
) -> Iterator[tuple[tuple[float, ...], CoordinatePair]]:
    """Yield (score, (x name, y name)) for each possible pair. Scores are compared item by item.

    ``signs`` is `LONLAT` or `NATIVE`. Items 0 to 6 count the pair's variables that: (0) lie along
    time alone, negated; (1) are the field's dimensions or in its attribute "coordinates"; (2) are
    coordinates of the Dataset; and fit by (3) standard name, (4) unit, (5) name and (6) axis
    attribute. Item 7 is the likeness of the two names, from 0 to 1.
    """
    listed = set(referenced_names(source.field, "coordinates"))
    xs, ys = (
        [
            n
            for n, v in variables.items()
            if any(marks(n, v, markers)) or _is_hinted(source, n, markers)
        ]
        for markers in signs
    )
    for x, y in product(xs, ys):
        a, b = set(variables[x].dims), set(variables[y].dims)
        apart = [{dim for dim in dims if not source.is_time(dim)} for dims in (a - b, b - a)]
        if x == y or max(map(len, apart)) > 1 or (all(apart) and a & b - _times(source, a)):
            continue
        both = zip(marks(x, variables[x], signs[0]), marks(y, variables[y], signs[1]), strict=True)
        score = (
            -sum(all(map(source.is_time, dims)) for dims in (a, b)),
            sum(name in listed or name in source.field.dims for name in (x, y)),
            sum(name in source.coords for name in (x, y)),
            *map(sum, both),
            SequenceMatcher(None, str(x), str(y)).ratio(),
        )
        yield score, (x, y)


def _times(source: GridSource, dims: set[Hashable]) -> set[Hashable]:
    return set(filter(source.is_time, dims))


def pair_dims(source: GridSource, pair: CoordinatePair) -> set[Hashable]:
    """Return the dimensions that either coordinate lies along."""
    return {dim for name in pair for dim in source.variables[name].dims}


def is_separable(source: GridSource, pair: CoordinatePair) -> bool:
    """Tell whether each coordinate has a dimension that the other lacks."""
    x, y = (set(source.variables[name].dims) for name in pair)
    return bool(x - y) and bool(y - x)


def _ranked(
    source: GridSource, variables: Variables, signs: tuple[AxisMarkers, AxisMarkers]
) -> dict[CoordinatePair, tuple[float, ...]]:
    """Map each possible pair of names to its score from `_scored_pairs`, with the best first."""
    scored = sorted(
        _scored_pairs(source, variables, signs), key=lambda entry: entry[0], reverse=True
    )
    return {pair: score for score, pair in scored}


def _rival(
    source: GridSource, best: CoordinatePair, scores: dict[CoordinatePair, tuple[float, ...]]
) -> CoordinatePair | None:
    """Find another pair for the same cells that only its names tell apart from the best."""
    for pair, score in scores.items():
        same_cells = pair_dims(source, pair) == pair_dims(source, best)
        if same_cells and not set(pair) & set(best) and score[:5] == scores[best][:5]:
            return pair
    return None


def roles_of(source: GridSource) -> CoordinateRoles:
    """Rank a field's possible coordinates, and return the names of the best pair for each role.

    Where there are both axes and lists of longitude and latitude, a list that covers the axes'
    dimensions is returned beside them. Failing that, only the one with the higher score is kept.
    Of native pairs, those with the fewest dimensions win, and then the score decides.
    """
    variables = _eligible(source)
    plain = {
        name: variable for name, variable in variables.items() if not is_native(name, variable)
    }
    scores = _ranked(source, plain, LONLAT)
    axes = next((pair for pair in scores if is_separable(source, pair)), None)
    lists = [pair for pair in scores if not is_separable(source, pair)]
    if axes is not None:
        # A list that covers the axes has the true places, unless it is a field of data.
        # It is no such field if the field refers to it (item 1 of the score), it is among the
        # coordinates (2), or both its names are usual ones (5).
        covering = [
            pair
            for pair in lists
            if not set(pair) & set(axes)
            and pair_dims(source, axes) <= pair_dims(source, pair)
            and (scores[pair][1] or scores[pair][2] or scores[pair][5] == 2)
        ]
        if not covering and lists and scores[lists[0]] > scores[axes]:
            axes = None
        else:
            lists = covering
    listed = next(iter(lists), None)
    natives = list(_ranked(source, variables, NATIVE))
    natives.sort(key=lambda pair: sum(variables[name].ndim for name in pair))
    return CoordinateRoles(
        axes, listed, listed and _rival(source, listed, scores), next(iter(natives), None)
    )
