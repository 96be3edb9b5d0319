"""Finds the patch that holds each point.

Points are sorted by latitude, so each patch tests only those in the cap round it. Many points
are first sorted into boxes of longitude and latitude. A box that no outline crosses lies wholly in
or out of each patch, so its middle answers for it, and the result is the same.
"""

from collections.abc import Iterator

import numpy as np
import shapely

from geocub.geometry import sphere
from geocub.geometry.patches import Patches
from geocub.support.arrays import Array

# Radians (0.06 mm on the Earth). A point this near an outline, such as a vertex, is inside.
ON_OUTLINE = 1e-11
# The fastest boxes for maps and rasters. They repay their cost if there are more of them than
# patches, by this many.
POINTS_PER_BOX, FEWEST_BOXES = 100, 30
UNSETTLED = -2


def _in_chart(patches: Patches, patch: int, lon: Array, lat: Array) -> tuple[Array, Array]:
    """Project degrees to x and y in one patch's chart. The far hemisphere lands far outside it."""
    origin = patches.origins[patch]
    if patches.planar[patch]:
        return np.where(np.abs(lat) == 90, origin[0], sphere.wrap(lon, origin[0])), lat
    east, north, up = sphere.to_local(lon, lat, origin)
    ahead = np.maximum(up, 1e-6)
    return np.where(up > 1e-6, east / ahead, 1e6), north / ahead


def _in_caps(patches: Patches, lon: Array, lat: Array, room: float) -> Iterator[tuple[int, Array]]:
    """Yield each patch with the numbers of the points within ``room`` radians of its cap."""
    order = np.argsort(lat, kind="stable")
    points, latitudes = sphere.unit_vectors(lon[order], lat[order]), np.radians(lat[order])
    centres, radii = patches.caps()
    radii = radii + room + 1e-7
    middle = np.radians(sphere.to_lonlat(*centres)[1])
    first, last = np.searchsorted(latitudes, [middle - radii, middle + radii])
    for patch in np.flatnonzero(last > first).tolist():
        band, least = slice(first[patch], last[patch]), np.cos(min(radii[patch], np.pi))
        if len(near := order[band][centres[:, patch] @ points[:, band] >= least]):
            yield patch, near


def _crossed(patches: Patches, lon: Array, lat: Array, radius: float) -> Array:
    """Mark the discs that an outline may cross, given their centres in degrees.

    A disc holds all within ``radius`` radians, or in a lon-lat chart within as many degrees.
    """
    crossed = np.zeros(len(lon), dtype=bool)
    for patch, near in _in_caps(patches, lon, lat, radius):
        near, shape = near[~crossed[near]], patches.shapes[patch]
        x, y = _in_chart(patches, patch, lon[near], lat[near])
        if patches.planar[patch]:
            reach = np.full(len(near), np.degrees(radius))
            torn = (np.abs(x - patches.origins[patch, 0]) + reach >= 180) | (abs(y) + reach >= 90)
        else:
            # The chart stretches most on the side away from its origin.
            angle = np.arctan(np.hypot(x, y))
            reach, torn = np.tan(angle + radius) - np.tan(angle), angle + radius > 1.5
        boxes = shapely.box(x - reach, y - reach, x + reach, y + reach)
        meets = shapely.intersects(shape, boxes)
        meets[meets] = ~shapely.contains_properly(shape, boxes[meets])
        crossed[near] = torn | meets
    return crossed


def _locate_by_boxes(patches: Patches, lon: Array, lat: Array, slack: float) -> Array:
    """As `_locate_each`, with one test for all the points of a box that no outline crosses."""
    places, count = (sphere.wrap(lon, lon[0]), lat), len(lon) / POINTS_PER_BOX
    corner, size = np.transpose([(axis.min(), np.ptp(axis)) for axis in places])
    x, y = (corner + size / 2)[:, None]  # Most blocks of a raster are one such box.
    if not _crossed(patches, x, y, np.radians(0.51 * np.hypot(*size) + 1e-7) + 2 * slack)[0]:
        return np.full(len(lon), _locate_each(patches, x, y, 0)[0])
    side = max(np.sqrt(size.prod() / count), size.max() / count, 1e-7)
    column, row = (((places[k] - corner[k]) / side).astype(int) for k in (0, 1))
    columns = column.max() + 1
    box = row * columns + column
    used = np.flatnonzero(counts := np.bincount(box))
    x, y = corner[:, None] + side * (np.array([used % columns, used // columns]) + 0.5)
    y = np.minimum(y, 90)
    # Half a diagonal is 0.707 of a side. The rest is for rounding.
    clear = ~_crossed(patches, x, y, np.radians(0.72 * side) + 2 * slack)
    holders = np.full(len(counts), UNSETTLED)
    holders[used[clear]] = _locate_each(patches, x[clear], y[clear], 0)
    holder = holders[box]
    rest = np.flatnonzero(holder == UNSETTLED)
    holder[rest] = _locate_each(patches, lon[rest], lat[rest], slack)
    return holder


def _locate_each(patches: Patches, lon: Array, lat: Array, slack: float) -> Array:
    """As `locate`, for points that are all on the globe."""
    holder, missed = np.full(len(lon), -1), []
    for patch, near in _in_caps(patches, lon, lat, slack):
        near = near[holder[near] < 0]
        inside = shapely.intersects_xy(
            patches.shapes[patch], *_in_chart(patches, patch, lon[near], lat[near])
        )
        holder[near[inside]] = patch
        missed.append((patch, near[~inside]))
    # Only points that no patch holds are given to a patch that they miss by less than the slack.
    for patch, near in missed if slack else ():
        near = near[holder[near] < 0]
        reach = np.degrees(slack) if patches.planar[patch] else slack
        x, y = _in_chart(patches, patch, lon[near], lat[near])
        left, bottom, right, top = shapely.bounds(patches.shapes[patch])
        boxed = (x > left - reach) & (x < right + reach) & (y > bottom - reach) & (y < top + reach)
        close = shapely.dwithin(patches.shapes[patch], shapely.points(x[boxed], y[boxed]), reach)
        holder[near[boxed][close]] = patch
    return holder


def locate(patches: Patches, lon: Array, lat: Array, slack: float = ON_OUTLINE) -> Array:
    """Return the number of the first patch that holds each point, shape (points,).

    ``lon`` and ``lat`` are 1-D, in degrees. A point in no patch gets one within ``slack`` radians
    of it, or else -1, as does a point that is not finite.
    """
    holder, placed = np.full(len(lon), -1), np.isfinite(lon) & (np.abs(lat) <= 90)
    lon, lat = np.asarray(lon[placed], dtype=float), np.asarray(lat[placed], dtype=float)
    shapely.prepare(patches.shapes)
    many = len(lon) > POINTS_PER_BOX * (FEWEST_BOXES + len(patches))
    holder[placed] = (_locate_by_boxes if many else _locate_each)(patches, lon, lat, slack)
    return holder


def locate_features(patches: Patches, lonlat: Array) -> Array:
    """Find the first feature that holds each point, in degrees with shape (points, 2), or -1."""
    return np.append(patches.feature, -1)[locate(patches, *lonlat.T)]
