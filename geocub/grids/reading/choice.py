"""Choosing the coordinates that place the cells, where a file offers several.

A file may have axes of longitude and latitude, a longitude and latitude listed for each cell, and
native axes on a map. Where two of them describe the same cells they are compared, and a conflict is
announced with the one that was used.

Axes that only label the rows and columns of a curvilinear grid are called *nominal*.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pyproj
import xarray as xr

from geocub.diagnostics import message_of
from geocub.geometry import sphere
from geocub.geometry.crs import globe_of, lonlat_crs
from geocub.geometry.datums import datum_shift
from geocub.grids.cells import MAX_LATITUDE, MAX_LONGITUDE, Cells, evenly_spaced
from geocub.grids.reading.centres import CellCentres, read_centres
from geocub.grids.reading.mappings import declared_crs
from geocub.grids.reading.roles import LONLAT, CoordinateRoles, is_native, marks, pair_dims
from geocub.grids.reading.source import (
    NAME_THEM,
    CoordinatePair,
    GridSource,
    is_stored,
    text_attribute,
)
from geocub.support.arrays import Array
from geocub.support.remedies import remedy

# Two accounts of a centre agree within this share of a cell, or within float32 rounding (radians).
AGREE, ROUNDING = 0.5, 6e-7
# Centres that are sampled to compare two sets of coordinates.
PROBES = 900
# Degrees. A rotated grid is laid near its own equator.
ROTATED_EQUATOR = 25.0
# Parts of the names that a mapping of plain longitude and latitude usually has.
PLAIN_MAPPINGS = ("crs", "spatial_ref", "lat", "wgs", "geo", "4326", "mapping", "proj")


class NoCoordinatesError(ValueError):
    """Nothing says where a variable's values are."""


def _marks(source: GridSource, pair: CoordinatePair) -> Array:
    """Test whether standard name, unit and name fit longitude and latitude. The shape is (2, 3).

    The rows are the two coordinates of ``pair``, tested as longitude and as latitude. The columns
    are those three tests, in that order.
    """
    return np.array(
        [marks(n, source.variables[n], s)[:3] for n, s in zip(pair, LONLAT, strict=True)]
    )


def _is_declared_lonlat(source: GridSource, pair: CoordinatePair) -> bool:
    """Tell whether attributes, and not names alone, say that these are longitude and latitude."""
    return bool(_marks(source, pair)[:, :2].any(axis=1).all())


def _lonlat(source: GridSource, pair: CoordinatePair, crs: pyproj.CRS | None) -> CellCentres:
    """Read longitude and latitude. If names and attributes are swapped, their range decides."""
    if not _marks(source, pair[::-1])[:, 2].all():
        return read_centres(source, pair, crs)
    fits = []
    for order in pair, pair[::-1]:
        try:
            fits.append(read_centres(replace(source, notes=[]), order, crs))
        except ValueError:
            continue
    conflict = f"The names of the coordinates {pair} and their attributes are swapped"
    if len(fits) != 1:
        raise ValueError(f"{conflict}. " + NAME_THEM)
    source.announce(f"{conflict}. By its range, {fits[0].pair[0]!r} was read as the longitude.")
    return fits[0]


def misfit(cells: Cells, listed: Cells) -> float:
    """Measure how far ``listed`` centres lie from those of separable ``cells``.

    Returns the 90th percentile of a sample of distances, divided by the distance allowed: half a
    cell, or the rounding of the coordinates if that is more. So up to 1 they agree. The result is
    infinite if no sampled centre can be compared.
    """
    # On a cylindrical map, the lists have been reduced to a row and a column.
    known = np.flatnonzero(
        np.isfinite(listed.x + (listed.y[:, None] if listed.separable else listed.y))
    )
    numbers = known[evenly_spaced(len(known), PROBES)]
    index = dict(zip(listed.dims, np.unravel_index(numbers, listed.shape), strict=True))
    cell_numbers = np.ravel_multi_index([index[dim] for dim in cells.dims], cells.shape)
    ours, theirs = cells.centres(cell_numbers), listed.centres(numbers)
    both = np.isfinite(ours).all(axis=1)
    if not both.any():
        return np.inf
    ours, theirs = ours[both], theirs[both]
    steps = [np.diff(np.unique(axis[np.isfinite(axis)])) for axis in (cells.x, cells.y)]
    step = max(
        (float(np.median(differences)) for differences in steps if len(differences)), default=0.0
    )
    step *= cells.globe.crs.axis_info[0].unit_conversion_factor
    step /= 1 if cells.globe.crs.is_geographic else cells.globe.semi_major
    digits = next((d for d in (2, 3, 4) if np.allclose(theirs, theirs.round(d), 0, 2e-5 / d)), 9)
    allowed = max(AGREE * step, ROUNDING, float(np.radians(10.0**-digits)))
    # Some writers list WGS 84 degrees beside a map on another datum.
    shift = datum_shift(cells.globe, globe_of(None)) if cells.globe.is_earth else None
    there = sphere.unit_vectors(*theirs.T)
    apart = [
        np.quantile(sphere.norm(sphere.unit_vectors(*lonlat.T) - there), 0.9)
        for lonlat in ([ours, shift(ours)] if shift else [ours])
    ]
    return float(min(apart)) / allowed


def _listed(
    source: GridSource, roles: CoordinateRoles, crs: pyproj.CRS | None
) -> CellCentres | None:
    """Read the longitudes and latitudes listed for each cell, or return None if that fails."""
    try:
        return roles.listed and _lonlat(source, roles.listed, crs)
    except ValueError as error:
        source.assume(f"The coordinates {roles.listed} were passed over. {error}")
        return None


def _true_lonlat(source: GridSource, roles: CoordinateRoles, crs: pyproj.CRS | None) -> CellCentres:
    """Read longitude and latitude from the axes, or from the lists if the axes are only nominal."""
    if roles.axes is None:
        assert roles.listed is not None
        return _lonlat(source, roles.listed, crs)
    listed = _listed(source, roles, crs)
    try:
        axes = _lonlat(source, roles.axes, crs)
    except ValueError:
        if listed is None:
            raise
        return listed
    if listed is None or misfit(axes.cells, listed.cells) < 0.01:
        return axes
    conflict = f"The axes {axes.pair} and the coordinates {listed.pair} differ"
    if source.is_altered(listed.pair[0]):
        source.announce(
            f"{conflict}. The axes were used, since arithmetic may have moved the others."
        )
        return axes
    described = text_attribute(source.variables[axes.pair[0]], "long_name").lower()
    admitted = any(word in described for word in ("nominal", "pseudo", "fake"))
    claims = _is_declared_lonlat(source, axes.pair) and not admitted and len(listed.cells.dims) == 2
    (source.announce if claims else source.assume)(
        f"{conflict}, so the axes were taken as nominal. To choose, name the true ones with "
        + remedy("$axes.")
    )
    return listed


def _checked_map(
    source: GridSource, roles: CoordinateRoles, native: CoordinatePair, crs: pyproj.CRS
) -> CellCentres:
    """Read native axes, and check them against any longitudes and latitudes listed with them."""
    if source.options.crs is not None or roles.listed is None:
        return read_centres(source, native, crs)
    if not pair_dims(source, native) <= pair_dims(source, roles.listed):
        return read_centres(source, native, crs)
    listed = _listed(source, roles, lonlat_crs(crs))
    try:
        mapped = read_centres(source, native, crs)
    except ValueError as error:
        if listed is None:
            raise
        source.assume(f"The axes {native} were passed over. {error}")
        return listed
    if listed is None or misfit(mapped.cells, listed.cells) <= 1:
        return mapped
    trusted = all(n in source.coords or is_stored(source.variables[n]) for n in listed.pair)
    source.announce(
        f"The grid mapping puts the cells of {native} elsewhere than the coordinates {listed.pair} "
        f"do. {'Those coordinates were' if trusted else 'The mapping was'} used. To choose, name "
        + remedy("one pair with $axes.")
    )
    return listed if trusted else mapped


def _in_range(source: GridSource, pair: CoordinatePair) -> bool:
    """Tell whether the values of (x, y) are small enough to be longitude and latitude."""
    x, y = (np.abs(source.variables[name].values) for name in pair)
    return not ((x > MAX_LONGITUDE).any() or (y > MAX_LATITUDE).any())


def _axes_under_a_map(source: GridSource, pair: CoordinatePair, crs: pyproj.CRS) -> CellCentres:
    """Read axes that are called longitude and latitude, though the CRS is projected or rotated."""
    kind = "rotated" if crs.is_geographic else "projected"
    caveat = f"The axes {pair} are called longitude and latitude, but the CRS is {kind}."
    on_map = source.options.crs is not None and crs.is_geographic
    if crs.is_geographic and not on_map:
        near = np.nanmin(np.abs(source.variables[pair[1]].values)) < ROTATED_EQUATOR
        on_map = bool(near and not _marks(source, pair)[:, 0].all())
        if on_map and _is_declared_lonlat(source, pair):
            source.announce(
                f"{caveat} They were read as rotated. " + remedy("If not, give $grid_crs (4326).")
            )
    elif not on_map and not _in_range(source, pair):
        source.assume(f"{caveat} By their range they are on its map.")
        bare = {n: xr.Variable(source.variables[n].dims, source.variables[n].values) for n in pair}
        return read_centres(replace(source, variables={**source.variables, **bare}), pair, crs)
    if on_map:
        return read_centres(source, pair, crs)
    source.announce(
        f"{caveat} They were read as true longitude and latitude. To choose, give both "
        + remedy("$axes and $grid_crs.")
    )
    return _lonlat(source, pair, lonlat_crs(crs))


def _under_a_map(source: GridSource, roles: CoordinateRoles, crs: pyproj.CRS) -> CellCentres | None:
    """Read the best coordinates of a grid whose CRS is projected or rotated, if it has any."""
    native = roles.native
    if native and (native in (roles.axes, roles.listed)):
        native = None
    if native and roles.axes and pair_dims(source, native) == pair_dims(source, roles.axes):
        native = native if is_native(native[0], source.variables[native[0]]) else None
    if native and (source.variables[native[0]].ndim == 1 or not (roles.listed or roles.axes)):
        return _checked_map(source, roles, native, crs)
    if roles.listed:
        return _true_lonlat(source, roles, lonlat_crs(crs))
    return roles.axes and _axes_under_a_map(source, roles.axes, crs)


def _named(source: GridSource, pair: CoordinatePair, mappings: tuple[Hashable, ...]) -> CellCentres:
    """Read the coordinates that the option ``axes`` names."""
    if not set(pair) <= set(source.variables):
        raise ValueError(
            f"axes={pair!r} must name two of the coordinates {list(source.variables)}."
        )
    if not all(set(source.variables[name].dims) & set(source.field.dims) for name in pair):
        raise NoCoordinatesError(f"The data do not lie along the coordinates {pair}. " + NAME_THEM)
    native = any(is_native(name, source.variables[name]) for name in pair)
    listed = source.variables[pair[0]].dims == source.variables[pair[1]].dims
    is_lonlat = not native and listed and _marks(source, pair).any(axis=1).all()
    try:
        crs = declared_crs(source, mappings, pair)
    except ValueError:
        if not is_lonlat:
            raise
        crs = None
    if crs is None and native:
        raise ValueError(
            f"The axes {pair} are projected or rotated. " + remedy("Give their CRS as $grid_crs.")
        )
    if crs is not None and source.options.crs is None and not globe_of(crs).is_lonlat:
        if is_lonlat:
            crs = lonlat_crs(crs)
        elif not native and _is_declared_lonlat(source, pair):
            return _axes_under_a_map(source, pair, crs)
    return read_centres(source, pair, crs)


def _refusal(source: GridSource, pair: CoordinatePair | None, absent: Hashable) -> ValueError:
    """Make the error for a field whose cells cannot be placed.

    ``pair`` names its best axes, or is None if it has none. ``absent`` names the grid mapping that
    gave no CRS, or is "" if there is no such mapping.
    """
    if pair is None:
        return NoCoordinatesError(
            f"Found no longitude and latitude along {source.field.dims} among the coordinates "
            f"{list(source.variables)}. " + NAME_THEM
        )
    if absent in source.variables:  # rioxarray makes a mapping even for a file without a CRS.
        return ValueError(
            f"The grid names no CRS for its axes {pair[0]!r} and {pair[1]!r}. "
            + remedy("Give it as $grid_crs (4326 for longitude and latitude).")
        )
    cause = f"its grid mapping {absent!r} is not with it" if absent else "no CRS says what they are"
    return ValueError(
        f"The grid has the axes {pair[0]!r} and {pair[1]!r}, which may be projected or rotated, "
        f'and {cause}. Pass the whole Dataset, open it with decode_coords="all", or give '
        + remedy("$grid_crs (4326 for longitude and latitude).")
    )


def choose_centres(
    source: GridSource, roles: CoordinateRoles, mappings: tuple[Hashable, ...]
) -> CellCentres:
    """Read the centres from the best of a field's coordinates, or raise with the remedy.

    ``mappings`` names the grid mappings that could be the field's.
    """
    if source.options.axes is not None:
        return _named(source, source.options.axes, mappings)
    try:
        crs = declared_crs(source, mappings, roles.native)
    except ValueError as error:
        if not (roles.listed or (roles.axes and _is_declared_lonlat(source, roles.axes))):
            raise
        (source.assume if roles.listed else source.announce)(
            "Longitude and latitude were used without a mapping. " + message_of(error)
        )
        return _true_lonlat(source, roles, None)
    absent = "" if crs or not mappings else mappings[0]
    if crs is not None and not globe_of(crs).is_lonlat:
        if centres := _under_a_map(source, roles, crs):
            return centres
    elif roles.listed:
        return _true_lonlat(source, roles, crs)
    elif roles.axes:
        if not absent or (
            _is_declared_lonlat(source, roles.axes) and "rot" not in str(absent).lower()
        ):
            if absent and not any(word in str(absent).lower() for word in PLAIN_MAPPINGS):
                source.announce(
                    f"The grid mapping {absent!r} is not with the data, and {roles.axes} were read "
                    "as true longitude and latitude. "
                    + remedy("Pass the whole Dataset, or give $grid_crs.")
                )
            return _true_lonlat(source, roles, crs)
    elif crs and roles.native and not any(is_native(n, source.variables[n]) for n in roles.native):
        return read_centres(source, roles.native, crs)
    raise _refusal(source, roles.axes or roles.native, absent)
