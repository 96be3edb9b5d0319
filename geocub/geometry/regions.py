"""Reading a geometry column: what each row means on the sphere.

`regions_of` turns every part into one or more patches. An edge can be read as a great circle
(``"spherical"``) or as a straight line in the frame's CRS (``"planar"``).
"""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from geocub.diagnostics import (
    Message,
    MissingCRSWarning,
    RepairWarning,
    warn,
    warn_rows,
)
from geocub.geometry.ambiguity import Drawing, warn_of_edges
from geocub.geometry.area import feature_areas
from geocub.geometry.crs import Globe, Measure, frame_globe, globe_of
from geocub.geometry.patches import Groups, Patches
from geocub.geometry.planar import lonlat_patches, projected_patches
from geocub.geometry.polygons import ROUNDING, Vertices, checked_lonlat, split_features
from geocub.geometry.rings import is_degenerate_edge, read_edges, without_repeats
from geocub.geometry.spherical import SphericalPolygons, with_part_numbers
from geocub.support.arrays import Array

NO_CRS = (
    "The geometries have no CRS, so every row is read as WGS 84 longitude and latitude. "
    "Name the CRS with " + Message("set_crs(), such as set_crs(4326).", "--crs, such as EPSG:4326.")
)
REPAIRED = (
    "Repaired invalid geometry in {rows}: every loop of a ring was kept, and overlapping parts "
    "count once. See is_valid_reason() for the cause, and make_valid() to choose another repair."
)


@dataclass(frozen=True)
class Regions:
    """The rows of a frame as patches, ordered by feature and part.

    ``labels`` is the frame's index. ``missing``, shape (rows,), marks the rows whose geometry is
    None. Those and the empty rows have no patches.
    """

    patches: Patches
    labels: Any
    missing: Array
    globe: Globe
    # The longitude or x in the middle of each row as it was drawn.
    middles: Array

    def __len__(self) -> int:
        return len(self.missing)

    def groups(self, per: str) -> Groups:
        """Group the patches by ``"part"`` or by ``"feature"``. Rows without area get no group."""
        return Groups.by(self.patches, per)

    def areas(self, measure: Measure) -> Array:
        """Compute the area of each row: 0 for an empty geometry, and NaN for a missing one."""
        return np.where(self.missing, np.nan, feature_areas(self.patches, measure, len(self)))


def _classify_edges(lonlat: Vertices) -> tuple[Array, Array]:
    """Find the edges that are not simply the great circle which the map suggests.

    Returns a mask of the vertices whose edge follows its lon-lat line, and a mask of the polygons
    with an edge that was rerouted the short way round the globe.
    """
    xy, edges = lonlat.xy, lonlat.edges
    follows_line = np.zeros(len(xy), dtype=bool)
    rerouted = np.zeros(len(lonlat.starts), dtype=bool)
    degenerate = edges[is_degenerate_edge(xy[:-1], xy[1:])[edges]]
    for number in np.unique(np.searchsorted(lonlat.ring_offsets, degenerate, "right") - 1):
        first = lonlat.ring_offsets[number]
        ring, edge = without_repeats(lonlat.ring(number))
        turns, lines = read_edges(ring)
        follows_line[first + edge[lines]] = True
        rerouted[lonlat.owner[first]] |= turns.any()
    return follows_line, rerouted


def _on_graticule(lonlat: Vertices, follows_line: Array, rerouted: Array, feature: Array) -> Array:
    """Mark the polygons of features, such as latitude bands, that only have lon-lat lines.

    Such a feature has an edge that no great circle can follow, and all its others lie on meridians,
    the equator or a pole.

    ``follows_line`` marks each vertex of ``lonlat`` that starts such an edge. ``feature`` is each
    polygon's row, and the polygons that ``rerouted`` selects rule their feature out. Returns a
    boolean mask of shape (polygons,).
    """
    if not follows_line.any():
        return np.zeros(len(feature), dtype=bool)
    edges, owner = lonlat.edges, lonlat.owner
    start, end = lonlat.xy[edges], lonlat.xy[edges + 1]
    level = (start[:, 1] == end[:, 1]) & np.isin(start[:, 1], (-90.0, 0.0, 90.0))
    agrees = follows_line[edges] | level | (np.abs(end[:, 0] - start[:, 0]) <= ROUNDING)
    differing = np.concatenate([feature[owner[edges[~agrees]]], feature[rerouted]])
    return np.isin(feature, np.setdiff1d(feature[owner[follows_line]], differing))


def _great_circle_patches(
    polygons: Array, feature: Array, part: Array, lonlat: Vertices, follows_line: Array
) -> tuple[Patches, list[int]]:
    """Make patches of polygons with great-circle edges, and list the rows that needed repair.

    ``polygons`` are the shapes as drawn, ``feature`` and ``part`` give each one's row and part
    number, and ``lonlat`` holds their vertices in degrees. ``follows_line`` marks each vertex that
    starts an edge to be read as a straight lon-lat line instead.
    """
    unbounded = np.logical_or.reduceat(follows_line, lonlat.starts)
    patches, invalid, overlaps = SphericalPolygons(lonlat, unbounded).patches(feature)
    # What is valid as drawn was only disturbed by reading its edges as great circles.
    repaired = [feature[polygon] for polygon in invalid if not polygons[polygon].is_valid]
    repaired += [
        feature[a] for a, b in overlaps if not shapely.MultiPolygon(polygons[[a, b]]).is_valid
    ]
    return with_part_numbers(patches, part), repaired


def _spherical_patches(
    polygons: Array,
    feature: Array,
    part: Array,
    lonlat: Vertices,
    follows_line: Array,
    on_graticule: Array,
) -> tuple[Patches, list[int]]:
    """Make patches for the great-circle reading, and list the rows that needed repair.

    ``polygons`` are the shapes as drawn, ``feature`` and ``part`` give each one's row and part
    number, and ``lonlat`` holds their vertices in degrees. ``follows_line`` marks each vertex that
    starts a straight lon-lat edge. ``on_graticule`` marks the polygons whose edges are all such
    lines, which keep a lon-lat chart.
    """
    if not on_graticule.any():
        return _great_circle_patches(polygons, feature, part, lonlat, follows_line)
    # Both readings agree on these, and the planar one follows parallels exactly.
    shapes, rest = lonlat.polygons(), ~on_graticule
    patches, repaired = lonlat_patches(
        shapes[on_graticule], feature[on_graticule], part[on_graticule]
    )
    if not rest.any():
        return patches, repaired
    vertices, lines = Vertices.of(shapes[rest]), follows_line[rest[lonlat.owner]]
    others, also_repaired = _great_circle_patches(
        polygons[rest], feature[rest], part[rest], vertices, lines
    )
    return Patches.join([patches, others]), repaired + also_repaired


def regions_of(geometry: gpd.GeoSeries, edges: str | None) -> Regions:
    """Read every row as a region of the sphere.

    ``edges`` is ``"spherical"``, ``"planar"``, or None for spherical with a warning where the two
    differ. Raises for what cannot be read, and warns of a missing CRS and of repairs.
    """
    geometries, labels = np.asarray(geometry.array), geometry.index
    globe, has_crs = globe_of(geometry.crs), geometry.crs is not None
    polygons, feature, part = split_features(geometries, labels)
    missing = shapely.is_missing(geometries)
    if not len(polygons):
        nothing = Patches.lonlat(polygons, feature, part)
        return Regions(nothing, labels, missing, globe, np.zeros(len(labels)))

    def to_lonlat(xy: Array, row: Array) -> Array:
        return checked_lonlat(xy, row, labels, globe, has_crs)

    drawn = Vertices.of(polygons)
    globe = frame_globe(geometry.crs, drawn.xy)
    lonlat = drawn.moved(to_lonlat(drawn.xy, feature[drawn.owner]))
    if not has_crs:
        warn(MissingCRSWarning(NO_CRS))
    if edges == "planar" and globe.is_lonlat:
        patches, repaired = lonlat_patches(lonlat.polygons(), feature, part)
    elif edges == "planar":
        patches, repaired = projected_patches(drawn.polygons(), feature, part, to_lonlat)
    else:
        lines, rerouted = _classify_edges(lonlat)
        on_graticule = _on_graticule(lonlat, lines, rerouted, feature)
        patches, repaired = _spherical_patches(polygons, feature, part, lonlat, lines, on_graticule)
        if edges is None:
            drawing = Drawing(polygons, feature, drawn, lonlat.xy, lines, globe)
            warn_of_edges(drawing, patches, rerouted, labels)
    warn_rows(RepairWarning, labels, repaired, REPAIRED)
    middles = shapely.bounds(geometries)[:, int(globe.swapped) :: 2].mean(axis=1)
    return Regions(patches, labels, missing, globe, middles)


def with_shared_corners(geometry: gpd.GeoSeries) -> gpd.GeoSeries:
    """Give each row the corners of others that lie on its edges.

    Rows that touch on the map then touch on the globe too, where a long edge bows away.
    """
    shapes = geometry.to_numpy().copy()
    xy, owner = shapely.get_coordinates(shapes, return_index=True)
    corners, tolerance = xy @ [1, 1j], 1e-12 * np.abs(xy).max(initial=0)
    points = np.asarray(shapely.points(xy))
    row, corner = shapely.STRtree(points).query(shapely.boundary(shapes), "dwithin", tolerance)
    for one in np.unique(row[row != owner[corner]]):
        met = corner[row == one]
        if len(lacking := met[~np.isin(corners[met], corners[met[owner[met] == one]])]):
            shapes[one] = shapely.snap(shapes[one], shapely.multipoints(xy[lacking]), tolerance)
    return gpd.GeoSeries(shapes, geometry.index, geometry.crs)
