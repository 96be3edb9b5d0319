"""A feature as a valid planar polygon in the frame's own CRS, which contours are clipped to.

The outline is followed along its true edges in short steps, so that it means the same whether its
edges are later read as great circles or as straight lines. It is drawn in the plane together with
the edge of the map. The lines divide the plane into faces, and those that lie in the feature are
kept. That cuts a feature at the antimeridian and closes it along a pole with no special case.
"""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from geocub.diagnostics import name_rows
from geocub.geometry import sphere
from geocub.geometry.crs import Globe
from geocub.geometry.locate import locate
from geocub.geometry.outlines import dense_outlines, lonlat_extent
from geocub.geometry.patches import Patches
from geocub.geometry.regions import Regions
from geocub.support.arrays import Array, LonLat

# An edge is at most this many radians (13 km) long, and at most this share of its feature's radius.
# The great circle and the straight line then differ by about a millionth of the feature's width.
LONGEST_EDGE, EDGE_SHARE = 2e-3, 0.01
# Beside a pole, edges are halved until they span fewer degrees of longitude than this.
WIDEST_TURN = 0.5
# Degrees (1 cm). A point this near a pole is on it.
AT_POLE = 1e-7
# Decimals of a degree (0.01 mm) that are kept, so that an edge along the antimeridian lies on it.
DECIMALS = 10


def _midpoints(ring: LonLat) -> LonLat:
    """The middle of each great-circle edge of a ring (n, 2), in degrees, with shape (n - 1, 2)."""
    vectors = sphere.unit_vectors(*ring.T)
    return np.column_stack(sphere.to_lonlat(*(vectors[:, :-1] + vectors[:, 1:])))


def _unwrapped(ring: LonLat) -> list[Array]:
    """Split a ring, (points, 2) in degrees, where it passes through a pole.

    Edges are first halved until they span at most `WIDEST_TURN` degrees of longitude. Returns
    arrays of shape (points, 3), with the columns lon, lat and turns. ``lon + 360 * turns`` has no
    jump at the antimeridian.
    """
    while True:
        polar = np.abs(ring[:, 1]) > 90 - AT_POLE
        along_pole = polar[:-1] & polar[1:]
        wide = np.flatnonzero(
            (np.abs(sphere.wrap(np.diff(ring[:, 0]))) > WIDEST_TURN) & ~along_pole
        )
        if not len(wide):
            break
        ring = np.insert(ring, wide + 1, _midpoints(ring)[wide], axis=0)
    turns = np.append(0, -np.cumsum(np.round(np.diff(ring[:, 0]) / 360)))
    lat = np.where(polar, np.copysign(90, ring[:, 1]), ring[:, 1])
    runs = np.split(np.column_stack([ring[:, 0], lat, turns]), np.flatnonzero(along_pole) + 1)
    return [run for run in runs if len(run) > 1]


def _faces(lines: list[BaseGeometry]) -> tuple[Array, Array]:
    """The polygons that some lines enclose, and a point in each, with shape (faces, 2)."""
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(lines)]))
    return faces, shapely.get_coordinates(shapely.point_on_surface(faces))


def _in_degrees(patches: Patches, rings: list[LonLat], centre: float) -> BaseGeometry:
    """The feature on the lon-lat map that reaches 180° to either side of ``centre``."""
    west, east = np.round([centre - 180, centre + 180], DECIMALS)
    lines: list[BaseGeometry] = [shapely.box(west, -90, east, 90).exterior]
    for run in (run for ring in rings for run in _unwrapped(ring)):
        lon, lat, turns = run.T
        laps = (lon + 360 * turns - west) // 360
        for lap in np.arange(laps.min(), laps.max() + 1):
            moved = np.column_stack([lon + 360 * (turns - lap), lat])
            lines.append(shapely.LineString(moved.round(DECIMALS)))
    faces, points = _faces(lines)
    inside = (locate(patches, points[:, 0], points[:, 1], slack=0) >= 0) & (
        np.abs(points[:, 0] - centre) < 180
    )
    return shapely.segmentize(shapely.union_all(faces[inside]), 2 * WIDEST_TURN)


def _map_centre(patches: Patches, globe: Globe, middle: float) -> float:
    """The central longitude of the map on which a lon-lat frame has drawn a feature.

    ``middle`` is the middle of its x as drawn. A feature that was drawn in one piece stays where
    it is. One that was split is split at the ends of a map from -180 to 180, or from 0 to 360.
    """
    west, _, east, _ = lonlat_extent(patches)
    drawn = middle * globe.degrees[0]
    offset = sphere.wrap(np.array((west + east) / 2 - globe.meridian - drawn))
    in_one_piece = abs(offset) < 1e-6 and east - west < 360
    return globe.meridian + (drawn if in_one_piece else 180 * round(drawn / 180))


def _central_meridian(globe: Globe) -> float:
    """The longitude at the centre of a projected CRS, in degrees east of Greenwich."""
    crs = globe.crs.to_2d()
    projection = (crs.source_crs if crs.is_bound and crs.source_crs else crs).coordinate_operation
    for parameter in projection.params if projection else ():
        if parameter.name.startswith("Longitude of"):
            radians = float(parameter.value) * parameter.unit_conversion_factor
            return globe.meridian + np.degrees(radians)
    return globe.meridian


def _is_torn(ring: LonLat, xy: Array, globe: Globe) -> bool:
    """Whether a ring jumps from one edge of the map to the other.

    ``ring`` is in degrees and ``xy`` is its projection, both (points, 2). At a jump, the projected
    middle of an edge lies far from the middle of its projected ends.
    """
    bends = globe.from_lonlat(*_midpoints(ring).T) - (xy[:-1] + xy[1:]) / 2
    lengths = np.hypot(*np.diff(xy, axis=0).T)
    return bool((np.hypot(*bends.T) > 0.25 * lengths + 1e-6 * lengths.max()).any())


def _projected(patches: Patches, rings: list[LonLat], globe: Globe) -> BaseGeometry | None:
    """The feature on a projected map; None if the map cannot show all of it."""
    drawn = [globe.from_lonlat(*ring.T) for ring in rings]
    if not all(np.isfinite(xy).all() for xy in drawn):
        return None
    if not any(_is_torn(ring, xy, globe) for ring, xy in zip(rings, drawn, strict=True)):
        faces, points = _faces([shapely.LineString(xy) for xy in drawn])
        lon, lat = globe.to_lonlat(points).T
        return shapely.union_all(faces[locate(patches, lon, lat, slack=0) >= 0])
    centre = _central_meridian(globe)

    def project(lonlat: LonLat) -> Array:
        lon = lonlat[:, 0].clip(centre - 180 + AT_POLE, centre + 180 - AT_POLE)
        return globe.from_lonlat(lon, lonlat[:, 1])

    shape = shapely.transform(_in_degrees(patches, rings, centre), project)
    if not np.isfinite(shapely.get_coordinates(shape)).all():
        return None
    return shapely.make_valid(shape, method="structure", keep_collapsed=False)


def footprint(regions: Regions, patches: Patches) -> BaseGeometry:
    """Draw one feature, given by its patches, as a valid polygon or multipolygon in its CRS."""
    globe, row = regions.globe, patches.feature[0]
    outlines = dense_outlines(patches, min(LONGEST_EDGE, EDGE_SHARE * patches.caps()[1].max()))
    rings = np.split(outlines.xy, outlines.ring_offsets[1:-1])
    if globe.is_lonlat:
        shape = _in_degrees(patches, rings, _map_centre(patches, globe, regions.middles[row]))
        order = [1, 0] if globe.swapped else [0, 1]
        origin = np.array([globe.meridian, 0])
        shape = shapely.transform(
            shape, lambda lonlat: ((lonlat - origin) / globe.degrees)[:, order]
        )
        return shapely.make_valid(shape, method="structure", keep_collapsed=False)
    if (projected := _projected(patches, rings, globe)) is None:
        raise ValueError(
            f"The CRS {globe.crs.name!r} cannot show all of {name_rows(regions.labels, [row])}, so "
            "no contours can be drawn in it. Convert the frame first, as with to_crs(4326)."
        )
    return projected
