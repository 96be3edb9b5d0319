"""Converting coordinates from the units that they claim to those of their CRS.

The claim is checked against their *reach*, their largest magnitude. Values that cannot be in the
claimed unit are read in one that fits, with a warning, or refused.
"""

from collections.abc import Hashable

import numpy as np

from geocub.geometry.crs import Globe
from geocub.grids.cells import MAX_LATITUDE, MAX_LONGITUDE
from geocub.grids.reading.mappings import WIDEST_MAP
from geocub.grids.reading.source import NAME_THEM, CoordinatePair, GridSource, text_attribute
from geocub.grids.reading.units import RADIAN, AxisUnit, is_unstated, unit_of
from geocub.support.arrays import Array
from geocub.support.remedies import remedy

# Radians. The Earth spans 0.31 as a geostationary satellite sees it.
WIDEST_SCAN = 1.0
# MPAS keeps these in radians, and older files do not say so.
IN_RADIANS = ("lonCell", "lonVertex", "lonEdge")
# Fewer values than this may span a turn in radians by chance.
MANY = 12


def _claimed(source: GridSource, name: Hashable, kinds: tuple[str, ...]) -> AxisUnit | None:
    """Read a coordinate's unit, which must be of one of these ``kinds``; None if it states none."""
    spelling = text_attribute(source.variables[name], "units")
    unit = unit_of(spelling)
    if is_unstated(spelling) or (unit and unit.kind in kinds):
        return unit
    cause = "are no known unit" if unit is None else f"are no {kinds[0]}, as the grid's CRS needs"
    if source.options.axes and source.options.crs:
        source.announce(
            f"The units {spelling!r} of {name!r} {cause}: "
            + remedy("those of $grid_crs were used.")
        )
        return None
    raise ValueError(
        f"The units {spelling!r} of the coordinate {name!r} {cause}. Correct its attribute "
        '"units", such as to "degrees" or "m". To read it in the units of a CRS, give both '
        + remedy("$axes and $grid_crs.")
    )


def _reach(values: Array) -> float:
    """Return the largest magnitude among the values, ignoring NaN."""
    return float(np.fmax.reduce(np.abs(values), None, initial=0))


def _spans_a_turn(x: Array, y: Array) -> bool:
    """Tell whether longitude and latitude would just cover the globe if they were radians."""
    if min(x.size, y.size) < MANY or not 1 < _reach(y) < np.pi / 2 + 1e-4:
        return False
    span = float(np.nanmax(x) - np.nanmin(x))
    # Scattered points need only come near a turn. A regular axis must span one, with or
    # without its last step.
    if x.shape == y.shape and len(np.unique(x[:1000])) > min(x.size, 1000) / 2:
        return 0.97 < span / (2 * np.pi) < 1.001 and bool(np.nanmin(y) < -1 < 1 < np.nanmax(y))
    count = len(np.unique(x))
    return any(abs(turn - 2 * np.pi) < 1e-4 for turn in (span, span * count / max(count - 1, 1)))


def _sign(name: Hashable, unit: AxisUnit | None, values: Array, globe: Globe, axis: int) -> float:
    """Return the factor of 1 or -1 for a coordinate that may count degrees west or south.

    ``axis`` is 0 for x and 1 for y. Such a coordinate is refused if it has negative values and no
    positive ones, since the sign may have been applied already.
    """
    if unit is None or unit.towards != ("west", "south")[axis]:
        return 1.0
    if np.nanmax(values) <= 0 < _reach(values):
        raise ValueError(
            f"The coordinate {name!r} counts degrees {unit.towards} and is negative, so it could "
            f'lie on either side. If it is {unit.towards}, set its attribute "units" to "degrees".'
        )
    return -float(np.sign(globe.degrees[axis]))


def _angle_scales(
    source: GridSource, pair: CoordinatePair, values: tuple[Array, Array], globe: Globe
) -> Array:
    """Return the signed scales (2,) of longitude and latitude, for a geographic CRS.

    Claimed radians that reach too far are read in the CRS's unit. Apparent degrees are read as
    radians if they have MPAS's names, no units and a range that fits, or if they just span the
    globe in radians and the user gave no CRS. Values that are still out of range are refused.
    """
    units = [_claimed(source, name, ("angle",)) for name in pair]
    crs_unit = float(f"{np.degrees(globe.crs.axis_info[0].unit_conversion_factor):.13g}")
    # rioxarray writes "degrees" for any geographic CRS, even one in grads.
    sizes = np.array([crs_unit if unit is None or unit.size == 1 else unit.size for unit in units])
    reach = np.array([_reach(coordinate) for coordinate in values])
    stale = np.array([bool(unit and unit.is_radian) for unit in units])
    if (stale & (reach * sizes > (MAX_LONGITUDE, MAX_LATITUDE))).any():
        sizes[stale] = crs_unit
        source.announce(
            f"The coordinates {pair} claim radians but reach {reach[0]:g} and {reach[1]:g}, so "
            'they were read as degrees. Correct their attribute "units".'
        )
    elif not any(units) and pair[0] in IN_RADIANS and (reach < (6.284, 1.571)).all():
        sizes[:] = RADIAN
        source.assume(f"The coordinates {pair} state no units, and are radians as in MPAS.")
    elif (sizes == crs_unit).all() and source.options.crs is None and _spans_a_turn(*values):
        sizes[:] = RADIAN
        source.announce(
            f"The coordinates {pair} span the globe in radians, and were read so. Say so in their "
            + remedy('attribute "units"; if they are degrees, give $grid_crs (4326).')
        )
    elif not any(units):
        source.assume(f"The coordinates {pair} state no units, and are read as degrees.")
    if (reach * sizes > (MAX_LONGITUDE, MAX_LATITUDE)).any():
        raise ValueError(
            f"The coordinates {pair} reach {reach[0]:g} and {reach[1]:g}, which are no longitude "
            "and latitude. They may be swapped or projected. " + NAME_THEM
        )
    signs = [_sign(pair[k], units[k], values[k], globe, k) for k in range(2)]
    return np.array(signs) * sizes / crs_unit


def _satellite_height(globe: Globe) -> float | None:
    """Return the satellite's height in a geostationary CRS, or None if the CRS has none."""
    crs = globe.crs.source_crs if globe.crs.is_bound else globe.crs
    parameters = crs.coordinate_operation.params if crs and crs.coordinate_operation else []
    return next(
        (
            float(parameter.value)
            for parameter in parameters
            if parameter.name.lower() == "satellite height"
        ),
        None,
    )


def _length_scales(
    source: GridSource, pair: CoordinatePair, values: tuple[Array, Array], globe: Globe
) -> Array:
    """Return the scales (2,) of x and y, for a projected CRS.

    A geostationary grid may give *scan angles*, as seen from the satellite: radians times its
    height are map coordinates. There, values under `WIDEST_SCAN` that claim no angle are read so
    too. Values too large for any map are read as metres if they then fit, or else refused.
    """
    height, crs_unit = _satellite_height(globe), globe.crs.axis_info[0].unit_conversion_factor
    units = [
        _claimed(source, name, ("length", "angle") if height else ("length",)) for name in pair
    ]
    sizes = np.array([crs_unit if unit is None else unit.size for unit in units])
    # "ft" is said of the survey foot too.
    sizes[np.abs(sizes / crs_unit - 1) < 1e-5] = crs_unit
    scans = np.array([bool(unit and unit.kind == "angle") for unit in units])
    sizes[scans] = np.radians(sizes[scans]) * (height or 1)
    reach = np.array([_reach(coordinate) for coordinate in values])
    limit = min(WIDEST_SCAN * (height or np.inf), WIDEST_MAP * max(globe.semi_major / 6.4e6, 1))
    caveat = f"The coordinates {pair} reach {reach[0]:g} and {reach[1]:g}"
    if height and reach.max() < WIDEST_SCAN and not scans.any():
        sizes[:] = height
        (source.announce if any(units) else source.assume)(
            f"{caveat}, and are read as scan angles."
        )
    elif (reach * sizes).max() > limit:
        if reach.max() > limit:
            raise ValueError(f"{caveat}, beyond any map of the globe. Check their units.")
        sizes[:] = 1.0
        source.announce(
            f"{caveat}, too far for the units that they claim, so they were read as metres. "
            'Correct their attribute "units".'
        )
    elif not any(units):
        source.assume(f"The coordinates {pair} state no units, and are read in those of the CRS.")
    return sizes / crs_unit


def scales_of(
    source: GridSource, pair: CoordinatePair, values: tuple[Array, Array], globe: Globe
) -> Array:
    """Return the two factors that turn the ``values`` of x and y into the units of the CRS.

    ``values`` are the two arrays of centres, in the file's units and with NaN for holes. The result
    has shape (2,). Guesses are noted on ``source``, and values that fit no unit raise ValueError.
    """
    method = _angle_scales if globe.crs.is_geographic else _length_scales
    return method(source, pair, values, globe)
