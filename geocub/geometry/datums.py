"""Moving points and regions from one datum to another, as ``to_crs`` would."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import pyproj
import shapely
from pyproj.exceptions import ProjError

from geocub.diagnostics import Message
from geocub.geometry import sphere
from geocub.geometry.crs import SAME_PLANET, Globe, geodetic_crs, globe_of, transform
from geocub.geometry.outlines import dense_outlines
from geocub.geometry.patches import Patches
from geocub.geometry.polygons import polygons_in
from geocub.support.arrays import Array, LonLat
from geocub.support.remedies import remedy

# Longitude and latitude, shape (n, 2), from one datum to another.
Shift: TypeAlias = Callable[[LonLat], LonLat]

# Radians. A shift of 500 m bends an edge this long by under a centimetre.
EDGE_STEP = 0.01
# Degrees (0.1 mm). A smaller shift is rounding.
NO_SHIFT = 1e-9


@lru_cache(maxsize=32)
def _shift(source: str, target: str) -> Shift | None:
    """Make the function that moves longitude and latitude between the datums of two CRSs.

    ``source`` and ``target`` are CRS definitions. The function takes and returns degrees, shape
    (points, 2), and leaves a point that PROJ cannot move where it is. Returns None if the datums
    are the same, or PROJ knows no way between them.
    """
    here, there = (globe_of(geodetic_crs(pyproj.CRS(srs))) for srs in (source, target))
    here, there = (replace(globe, swapped=globe.counts_west) for globe in (here, there))
    if here.crs == there.crs:
        return None
    try:
        transformer = pyproj.Transformer.from_crs(here.crs, there.crs, always_xy=True)
    except ProjError:  # PROJ knows no way between two figures of one planet, so there is no shift.
        return None

    def shift(lonlat: Array) -> Array:
        x, y = here.from_lonlat(*lonlat.T).T
        moved = there.to_lonlat(np.column_stack(transform(transformer, x, y, "FORWARD")))
        moved = np.where(np.isfinite(moved).all(axis=1, keepdims=True), moved, lonlat)
        return np.column_stack([sphere.wrap(moved[:, 0], lonlat[:, 0]), moved[:, 1]])

    return shift


def datum_shift(source: Globe, target: Globe) -> Shift | None:
    """Return the function that moves degrees from one datum to another, or None if none is due.

    Raises if the two globes are different planets.
    """
    if abs(source.semi_major / target.semi_major - 1) > SAME_PLANET:
        raise ValueError(
            f"The CRSs {source.crs.name!r} and {target.crs.name!r} are of different planets, with "
            f"radii of {source.semi_major:,.0f} and {target.semi_major:,.0f} m. Correct a frame's "
            + Message("with set_crs(..., allow_override=True), ", "with --crs, ")
            + remedy("or a grid's with $grid_crs.")
        )
    return None if source is target else _shift(source.crs.srs, target.crs.srs)


def shifted(lonlat: LonLat, source: Globe, target: Globe) -> LonLat:
    """Move longitude and latitude in degrees, shape (points, 2), on to the target's datum."""
    shift = datum_shift(source, target)
    return lonlat if shift is None else shift(lonlat)


def shifted_patches(patches: Patches, source: Globe, target: Globe) -> Patches:
    """Move patches on to the target's datum. Returns the same object if nothing moves.

    Edges are subdivided first, since the shift bends them.
    """
    shift = datum_shift(source, target)
    if shift is None or not len(patches):
        return patches
    outlines = dense_outlines(patches, EDGE_STEP)
    flat = patches.planar[outlines.owner, None]
    # A lon-lat patch reaches a pole along a whole side, and must still end there.
    lonlat = np.where(flat & (np.abs(outlines.xy[:, 1:]) == 90), outlines.xy, shift(outlines.xy))
    if np.abs(lonlat - outlines.xy).max() < NO_SHIFT:
        return patches
    local = sphere.to_local(lonlat[:, 0], lonlat[:, 1], patches.origins[outlines.owner])
    xy = np.where(flat, lonlat, (local[:2] / np.maximum(local[2], 1e-3)).T)
    shapes, patch = polygons_in(shapely.make_valid(outlines.moved(xy).polygons()))
    moved = replace(patches[patch], shapes=shapes)
    # A lon-lat patch's origin is the middle of its box, which has moved too.
    middles = Patches.lonlat(shapes, moved.feature, moved.part).origins
    return replace(moved, origins=np.where(moved.planar[:, None], middles, moved.origins))
