"""Makes gnomonic patches of polygons with great-circle edges.

Most polygons are valid in the gnomonic chart at their middle, and are their own patch there. Those
that are too large, invalid or overlapping are rebuilt from their rings by `arrangement`.
To find the parts that overlap, two patches are compared only if the caps that bound them meet.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import shapely

from geocub.geometry import sphere
from geocub.geometry.area import VERTICES_AT_ONCE
from geocub.geometry.arrangement import CUBE_WINDOW, Faces, spherical_faces
from geocub.geometry.patches import Patches
from geocub.geometry.polygons import Vertices
from geocub.geometry.rings import Ring, read_ring, ring_around
from geocub.support.arrays import Array, gather

# An overlap under this share of the smaller patch is rounding along a shared edge.
TOUCHING = 1e-13
# A patch is redrawn in another chart only if it stays this far above that chart's horizon.
HORIZON = 0.02

# One gnomonic chart holds a polygon whose vertices all have this cosine (75°) to its middle.
CHART_REACH = 0.25
# Degrees. A lon-lat box of this size is so nearly flat that its middle serves as the polygon's.
SMALL_BOX = 5.0


def _near_pairs(patches: Patches) -> tuple[Array, Array]:
    """Pair the patches of one feature and different parts whose caps meet, the larger first.

    Returns two arrays of patch indices: the one with the larger cap in each pair, and the other.
    """
    centres, radii = patches.caps()
    # The features are set side by side, so that one tree serves them all.
    x, y, pad = centres[0] + 10.0 * patches.feature, centres[1], radii + 1e-6
    boxes = shapely.box(x - pad, y - pad, x + pad, y + pad)
    large, small = shapely.STRtree(boxes).query(boxes)
    ordered = (radii[large] > radii[small]) | ((radii[large] == radii[small]) & (large < small))
    keep = ordered & (patches.part[large] != patches.part[small])
    large, small = large[keep], small[keep]
    near = sphere.angle_between(centres[:, large], centres[:, small]) <= radii[large] + radii[small]
    return large[near], small[near]


def overlapping_pairs(patches: Patches) -> tuple[Array, Array]:
    """Find the pairs of gnomonic patches that overlap, as two arrays of patch numbers.

    The smaller of a pair is redrawn in the chart of the larger. A pair for which that fails is
    listed too, so the caller has to confirm each overlap.
    """
    large, small = _near_pairs(patches)
    axes = sphere.frame_axes(patches.origins)
    xy, pair = shapely.get_coordinates(patches.shapes[small], return_index=True)
    points = sphere.local_to_global(sphere.from_gnomonic(xy), axes[..., small[pair]])
    points = sphere.global_to_local(points, axes[..., large[pair]])
    suspect = np.bincount(pair, points[2] < HORIZON, len(small)) > 0
    flat = (points[:2] / np.maximum(points[2], HORIZON)).T
    redrawn = shapely.set_coordinates(patches.shapes[small], flat)
    hosts = patches.shapes[large]
    shapely.prepare(hosts)
    meet = np.flatnonzero(~suspect & shapely.intersects(hosts, redrawn))
    shapely.destroy_prepared(hosts)
    guests = shapely.make_valid(redrawn[meet])
    shared = shapely.area(shapely.intersection(hosts[meet], guests))
    suspect[meet] = shared > TOUCHING * shapely.area(guests)
    return large[suspect], small[suspect]


def _middles(lon: Array, lat: Array, offsets: Array) -> Array:
    """A central (lon, lat) for each run of vertices."""
    low, high = (
        np.column_stack([end.reduceat(axis, offsets[:-1]) for axis in (lon, lat)])
        for end in (np.minimum, np.maximum)
    )
    middles = (low + high) / 2
    middles[:, 0] = sphere.wrap(middles[:, 0])
    large = np.flatnonzero((high - low).max(axis=1) > SMALL_BOX)
    if len(large):
        vertices, starts = gather(offsets, large)
        middles[large] = sphere.middle(
            sphere.unit_vectors(lon[vertices], lat[vertices]), starts[:-1]
        )
    return middles


class SphericalPolygons:
    """Polygons with great-circle edges, each drawn in the gnomonic chart at its middle.

    ``vertices`` are in degrees. ``unbounded``, shape (polygons,), marks those that reach beyond the
    hull of their vertices, as a latitude band does. ``inner``, shape (rings, 2), gives a (lon, lat)
    inside each ring, where that is known from a map.
    """

    def __init__(self, vertices: Vertices, unbounded: Array, inner: Array | None = None) -> None:
        self.vertices, self.inner = vertices, inner
        lon, lat = np.ascontiguousarray(vertices.xy.T)
        self.origins = _middles(lon, lat, vertices.ring_offsets[vertices.polygon_offsets])
        xy, up = np.empty((len(lon), 2)), np.empty(len(lon))
        for start in range(0, len(lon), VERTICES_AT_ONCE):
            run = slice(start, start + VERTICES_AT_ONCE)
            owner = vertices.owner[run]
            origins = self.origins[owner[0] : owner[-1] + 1]
            east, north, up[run] = sphere.to_local(lon[run], lat[run], origins, owner - owner[0])
            height = np.maximum(up[run], CHART_REACH)
            xy[run, 0], xy[run, 1] = east / height, north / height
        self.in_one_chart = ~unbounded & (np.minimum.reduceat(up, vertices.starts) >= CHART_REACH)
        self.shapes = vertices.moved(xy).polygons()
        if inner is not None:
            lon, lat = inner[vertices.polygon_offsets[:-1]].T
            point = sphere.to_local(lon, lat, self.origins)
            shells = shapely.polygons(shapely.get_exterior_ring(self.shapes))
            x, y = point[:2] / np.maximum(point[2], CHART_REACH)
            self.in_one_chart &= (point[2] >= CHART_REACH) & shapely.contains_xy(shells, x, y)

    def rings(self, polygon: int) -> list[Ring]:
        """Read the rings of one polygon as curves with an inside."""
        numbers, ring = self.vertices.ring_numbers(polygon), self.vertices.ring
        if self.inner is None:
            return [read_ring(ring(number)) for number in numbers]
        return [ring_around(ring(number), self.inner[number]) for number in numbers]

    def faces(self, polygon: int, without: tuple[int, ...] = ()) -> Faces:
        """Rebuild one polygon as valid faces, less the polygons numbered in ``without``."""
        chart = None
        if self.in_one_chart[polygon]:
            xy = shapely.get_coordinates(self.shapes[polygon])
            window = np.concatenate([xy.min(axis=0), xy.max(axis=0)])
            chart = (
                self.origins[polygon],
                window + CUBE_WINDOW * max(0.05 * np.abs(window).max(), 1e-15),
            )
        return spherical_faces(self.rings(polygon), chart, [self.rings(other) for other in without])

    def is_polar(self, polygon: int) -> bool:
        """Tell whether a ring of the polygon circles a pole or touches one."""
        rings = self.rings(polygon)
        return any(ring.lap[-1] != 0 or np.abs(ring.lat).max() == 90 for ring in rings)

    def patches(self, feature: Array) -> tuple[Patches, list[int], list[tuple[int, int]]]:
        """Make the patches, given each polygon's row. Their ``part`` is the polygon's number.

        Also returns the polygons that are invalid on the sphere, and the pairs that overlap.
        """

        def labelled(faces: Faces, polygon: int) -> Patches:
            number = np.full(len(faces.shapes), polygon)
            return Patches.gnomonic(faces.shapes, faces.origins, feature[number], number)

        simple = self.in_one_chart.copy()
        simple[simple] = shapely.is_valid(self.shapes[simple])
        number = np.flatnonzero(simple)
        groups = [
            Patches.gnomonic(self.shapes[number], self.origins[number], feature[number], number)
        ]
        invalid = []
        for polygon in np.flatnonzero(~simple).tolist():
            faces = self.faces(polygon)
            groups.append(labelled(faces, polygon))
            # A ring that is closed through a pole runs there and back, which is no fault.
            if faces.invalid or (self.in_one_chart[polygon] and not self.is_polar(polygon)):
                invalid.append(polygon)
        patches = Patches.join(groups)

        shared = np.bincount(feature)[patches.feature] > 1
        if not shared.any():
            return patches, invalid, []
        earlier = defaultdict(set)
        for pair in patches.part[shared][np.column_stack(overlapping_pairs(patches[shared]))]:
            earlier[int(pair.max())].add(int(pair.min()))
        groups, overlaps = [], []
        for polygon, others in earlier.items():
            faces = self.faces(polygon, tuple(sorted(others)))
            whole = shapely.area(patches.shapes[patches.part == polygon]).sum()
            if shapely.area(faces.shapes).sum() < (1 - TOUCHING) * whole:
                groups.append(labelled(faces, polygon))
                overlaps += [(other, polygon) for other in others]
        untouched = patches[~np.isin(patches.part, [polygon for _, polygon in overlaps])]
        return Patches.join([untouched, *groups]), invalid, overlaps


def with_part_numbers(patches: Patches, part: Array) -> Patches:
    """Replace the polygon numbers that `SphericalPolygons` leaves in ``part`` by part numbers."""
    return replace(patches, part=part[patches.part])
