"""Fits in which data reach a place only by paths inside the regions, here called the *water*.

The water is cut into *parcels*: connected polygons that are about as wide as the data's spacing by
the shore, and wider off it. Those that touch are linked. So the graph of parcels holds the thinnest
dike and the narrowest strait, while an islet or an inlet within a parcel leaves no trace in it.

The parcels that meet a disc fall into connected *pieces*. Each piece gets a tile, whose weight is
*barred* from the other pieces. Only land lies between them, so the field stays smooth in the water.
A *detour* is the length by which the shortest path in the graph exceeds the straight line. A tile
is split while its piece holds long detours, and other data count as further off by theirs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from geocub.diagnostics import CoverageWarning, warn_rows
from geocub.geometry import sphere
from geocub.geometry.intersections import halved, squeeze
from geocub.geometry.nearness import point_tree
from geocub.geometry.patches import Patches
from geocub.geometry.regions import Regions
from geocub.piecewise.discs import Discs
from geocub.piecewise.quadtree import OVERLAP
from geocub.samples.pooling import distinct_rows
from geocub.support.arrays import Array, LonLat, Vectors, expand, offsets_of

# By the shore, a parcel's radius is at most this share of the distance to the place of this rank:
# 0.6 of the spacing. Anywhere, it is at most the last share of the water's own radius.
PARCEL_SHARE, SPACING_RANK, COARSEST = 0.3, 12, 0.05
# Radians: 6 cm on the Earth. Parcels that are closer than this touch.
TOUCHING = 1e-8
# The nearest shore is sought in so many parcels.
CANDIDATES = 12
# A piece *winds* if a detour from its middle comes to this share of its disc's radius. A disc under
# the second number of parcels' radii is too small for the graph to tell.
WINDING, SMALLEST_WINDING = 0.25, 4.0
# A detour up to this share of the straight line may be the graph's own. The rest counts so many
# times over when data are ranked by their distance.
CROOKED, PENALTY = 0.15, 10.0


@dataclass(frozen=True)
class Parcels:
    """The parcels as ``patches``. Each one in degrees has its own middle as its origin."""

    patches: Patches

    def __len__(self) -> int:
        return len(self.patches)

    @cached_property
    def caps(self) -> Discs:
        centres, radii = self.patches.caps()
        return Discs(np.column_stack(sphere.to_lonlat(*centres)), radii + 2 * TOUCHING)

    @cached_property
    def centres(self) -> Array:
        """Unit vectors, with shape (parcels, 3)."""
        return np.ascontiguousarray(self.caps.axes[:, 2])

    def gaps(self, point: Vectors) -> Array:
        """For each parcel, a chord that is no longer than the one from a unit vector to it."""
        return np.sqrt((2 - 1e-15 - 2 * (self.centres @ point)).clip(0)) - self.caps.radii

    def _in_charts(self, vectors: Vectors, parcel: Array) -> Array:
        """Draw each unit vector in the chart of its ``parcel``. Returns (2, points)."""
        (lon, lat), origins = sphere.to_lonlat(*vectors), self.patches.origins[parcel]
        east, north, up = sphere.to_local(lon, lat, origins)
        lon = np.where(np.abs(lat) == 90, origins[:, 0], sphere.wrap(lon, origins[:, 0]))
        return np.where(self.patches.planar[parcel], [lon, lat], [east, north] / up.clip(1e-6))

    def _candidates(self, vectors: Vectors) -> Iterator[tuple[Array, Array, Array]]:
        """Yield runs of points, parcels in whose caps they lie, and their places in the charts."""
        shapely.prepare(self.patches.shapes)
        for parcels, counts, point in self.caps.member_lists(point_tree(vectors)):
            parcel = parcels.repeat(counts)
            yield point, parcel, self._in_charts(vectors[:, point], parcel)

    def holding(self, vectors: Vectors) -> Array:
        """Find the parcel that holds each unit vector (3, points), or -1 on land."""
        holders = np.full(vectors.shape[1], -1)
        for point, parcel, xy in self._candidates(vectors):
            inside = shapely.intersects_xy(self.patches.shapes[parcel], *xy)
            np.maximum.at(holders, point[inside], parcel[inside])
        return holders

    def nearest(self, vectors: Vectors) -> tuple[Array, Vectors]:
        """Find the nearest parcel to each unit vector (3, points), and the nearest point in it."""
        holders, feet = self.holding(vectors), vectors.copy()
        if len(ashore := np.flatnonzero(holders < 0)):
            count = min(CANDIDATES, len(self))
            parcel = np.ravel(point_tree(self.centres.T).query(feet.T[ashore], count)[1])
            points, (used, again) = feet[:, ashore.repeat(count)], np.unique(parcel, False, True)
            # Longitude is drawn to the scale of latitude.
            scales = np.column_stack([squeeze(self.patches[used]), np.ones(len(used))])
            xy, owner = shapely.get_coordinates(self.patches.shapes[used], return_index=True)
            shapes = np.asarray(
                shapely.set_coordinates(self.patches.shapes[used], xy * scales[owner])
            )
            drawn = shapely.points(self._in_charts(points, parcel).T * scales[again])
            xy = shapely.get_coordinates(shapely.shortest_line(shapes[again], drawn))[::2]
            found = sphere.unit_vectors(*self.patches.to_lonlat(xy / scales[again], parcel).T)
            best = sphere.norm(found - points).reshape(-1, count).argmin(axis=1)
            best += count * np.arange(len(ashore))
            holders[ashore], feet[:, ashore] = parcel[best], found[:, best]
        return holders, feet

    def links(self) -> sparse.csr_array:
        """Mark the pairs that touch, in any charts: a vertex of one then lies on the other."""
        shapes, pairs = self.patches.shapes, []
        xy, owner = shapely.get_coordinates(shapes, return_index=True)
        vertices = sphere.unit_vectors(*self.patches.to_lonlat(xy, owner).T)
        reach = np.where(self.patches.planar, np.degrees(TOUCHING), TOUCHING)
        for point, parcel, xy in self._candidates(vertices):
            touch = owner[point] == parcel
            others, drawn = parcel[~touch], shapely.points(*xy[:, ~touch])
            touch[~touch] = shapely.dwithin(shapes[others], drawn, reach[others])
            pairs.append([owner[point[touch]], parcel[touch]])
        first, second = np.hstack(pairs)
        links = sparse.csr_array((np.ones(len(first), bool), (first, second)), (len(self),) * 2)
        return links + links.T


@dataclass(frozen=True)
class Barred:
    """Where tiles have no weight: each has one of the ``lists`` of ascending parcels."""

    parcels: Parcels
    lists: Sequence[Array]

    @cached_property
    def counts(self) -> Array:
        return np.array(list(map(len, self.lists)))

    @cached_property
    def _keys(self) -> Array:
        """One ascending number for each pair of a tile and a parcel, and a last one for none."""
        firsts = len(self.parcels) * np.arange(len(self.lists) + 1)
        return np.append(firsts[:-1].repeat(self.counts) + np.concatenate(self.lists), firsts[-1])

    def allows(self, tile: Array, parcel: Array) -> Array:
        """Mark the pairs in which the tile has weight in the parcel. The two are broadcast."""
        keys = len(self.parcels) * tile + parcel
        return np.asarray(self._keys[self._keys.searchsorted(keys)] != keys)

    def holders(self, discs: Discs, tree: KDTree) -> Array:
        """Find the parcels of the points of a `point_tree`, or 0 where no tile is ever barred."""
        holders = np.zeros(tree.n, int)
        for _, _, points in discs[self.counts > 0].member_lists(tree):
            holders[points] = -1
        if (needed := holders < 0).any():
            holders[needed] = self.parcels.nearest(tree.data[needed].T)[0]
        return holders


@dataclass(frozen=True)
class Water:
    """Parcels, with the ``lengths`` of the straight steps between those up to two ``links`` apart.

    ``finest`` (parcels,) is the radius that the data's spacing asks of each, ``shore`` marks those
    that may lie on the shore, and ``bodies`` numbers the connected body of water of each.
    """

    parcels: Parcels
    links: sparse.csr_array
    lengths: sparse.csr_array
    finest: Array
    shore: Array
    bodies: Array

    @classmethod
    def of(cls, patches: Patches, data: LonLat) -> "Water":
        """Cut up the patches as finely as data at these places need."""
        tree = point_tree(sphere.unit_vectors(*data[distinct_rows(data)[1]].T))
        coarsest = COARSEST * min(float(np.linalg.norm(patches.caps()[1])), np.pi)
        outlines, done = shapely.boundary(patches.shapes), []
        shapely.prepare(outlines)
        while len(patches):
            centres, radii = patches.caps()
            spacing = np.ravel(tree.query(centres.T, [SPACING_RANK])[0])
            finest = np.minimum(PARCEL_SHARE * spacing, coarsest).clip(100 * TOUCHING)
            low, high = np.hsplit(shapely.bounds(patches.shapes), 2)
            middles, reach = shapely.points((low + high) / 2), np.hypot(*(high - low).T) / 2
            shore = shapely.dwithin(outlines, middles, 1.01 * reach)
            large = radii > np.where(shore, finest, np.maximum(finest, coarsest))
            done.append((patches[~large], finest[~large], shore[~large]))
            patches, parent = halved(patches[large])
            outlines = outlines[large][parent]
        groups, finests, shores = zip(*done, strict=True)
        parcels = Parcels(Patches.chain(groups))
        links = parcels.links()
        first, second = (links @ links).nonzero()
        steps = sphere.angle_between(parcels.centres[first].T, parcels.centres[second].T)
        lengths = sparse.csr_array((steps + 1e-300, (first, second)), links.shape)
        bodies = csgraph.connected_components(links, directed=False)[1]
        return cls(parcels, links, lengths, np.concatenate(finests), np.concatenate(shores), bodies)

    def may_meet_shore(self, discs: Discs) -> Array:
        """Mark the discs that may hold any shore."""
        caps, meet = self.parcels.caps[self.shore], np.zeros(len(discs), bool)
        for octave in np.unique(octaves := np.ceil(np.log2(caps.radii))):
            tree = point_tree(caps.axes[octaves == octave, 2].T)
            meet |= tree.query(discs.axes[:, 2])[0] < discs.radii + 2**octave
        return meet

    def cut_off(self, data: LonLat) -> Array:
        """Mark the parcels that no path joins to data at these places."""
        holders = self.parcels.nearest(sphere.unit_vectors(*data.T))[0]
        return ~np.isin(self.bodies, self.bodies[holders])

    def detours(self, source: int, among: Array) -> tuple[Array, Array]:
        """Measure the detours and the straight lines from one parcel to others, in radians.

        Paths keep to the ascending parcels ``among``, which include the ``source``. A detour is
        less the size of a parcel, which the graph does not resolve, and infinite with no path.
        """
        graph = self.lengths[among][:, among]
        paths = csgraph.dijkstra(graph, indices=among.searchsorted([source]))[0]
        centres, radii = self.parcels.centres, self.parcels.caps.radii
        straight = sphere.angle_between(centres[among].T, centres[source, :, None])
        return paths - straight - np.maximum(self.finest[source], radii[among]), straight


class Piece(NamedTuple):
    """The ascending numbers of the parcels that are a piece's ``own``, and of those ``barred``.

    ``middle`` is the parcel in its middle.
    """

    own: Array
    barred: Array
    middle: int
    winds: bool


class Paths:
    """The ways through some ``water`` to data at unit ``vectors``, which lie in its ``holders``."""

    def __init__(self, water: Water, vectors: Vectors, holders: Array) -> None:
        self.water, self.vectors, self.holders = water, vectors, holders
        self.counts = np.bincount(holders, minlength=len(water.parcels))
        self.order, self.starts = np.argsort(holders, kind="stable"), offsets_of(self.counts)
        # The data in each parcel's body of water.
        self.supply = np.bincount(water.bodies, self.counts)[water.bodies]

    def pieces(self, gaps: Array, radius: float, core: float) -> Iterator[Piece]:
        """Yield the pieces of a disc that come within ``core`` of its centre and can reach data.

        ``gaps`` are the `Parcels.gaps` from that centre. All are radians.
        """
        water, radii = self.water, self.water.parcels.caps.radii
        met = np.flatnonzero(gaps < sphere.chord(radius))
        labels = csgraph.connected_components(water.links[met][:, met], connection="strong")[1]
        for label in np.unique(labels[(gaps[met] < core) & (self.supply[met] > 0)]):
            own = met[labels == label]
            # Towards the rim the tile has little weight, and detours do no harm.
            inner = (offsets := gaps[own] + radii[own]) <= max(radius / OVERLAP, offsets.min())
            spots = water.parcels.centres[own[inner]]
            middle = own[inner][(spots @ (radii[own[inner]] ** 2 @ spots)).argmax()]
            winds = radius > SMALLEST_WINDING * np.median(water.finest[own])
            winds = winds and water.detours(middle, own)[0][inner].max() > WINDING * radius
            yield Piece(own, met[labels != label], middle, bool(winds))

    def ranked(
        self, centre: Vectors, gaps: Array, piece: Piece, reach: float, count: int, most: float
    ) -> tuple[Array, Array, Array]:
        """Rank data by their distance from a ``centre`` in a piece, with the penalty for detours.

        That is done for all within ``reach``, and then until there are ``count`` or ``most`` is
        passed. Returns their positions, those distances, and their straight ones plus the detours.
        """
        while True:
            near = np.union1d(np.flatnonzero(gaps < reach), piece.own)
            detours, lines = self.water.detours(piece.middle, near)
            excess = (detours - CROOKED * lines).clip(0)
            excess[near.searchsorted(piece.own)] = 0
            parcel, place = expand(self.counts[near] * np.isfinite(excess))
            points = self.order[self.starts[near[parcel]] + place]
            straight = sphere.angle_between(self.vectors[:, points], centre[:, None])
            distances = straight + PENALTY * excess[parcel]
            found = len(points) == self.supply[piece.middle] or reach >= most
            if found or np.count_nonzero(distances <= reach) >= count:
                order = distances.argsort()
                return points[order], distances[order], (straight + excess[parcel])[order]
            reach = min(2 * reach, most)

    def neighbours(self, data: Array, nearest: Array) -> Array:
        """Replace the ``nearest`` (data, count) to some data in a straight line by those by water.

        In a lake with too few, they repeat.
        """
        centres, nearest = self.vectors[:, data], nearest.copy()
        radii = sphere.angle_between(centres, self.vectors[:, nearest[:, -1]]) + TOUCHING
        discs = Discs(np.column_stack(sphere.to_lonlat(*centres)), radii)
        for k in np.flatnonzero(self.water.may_meet_shore(discs)):
            own, gaps = self.holders[data[[k]]], self.water.parcels.gaps(centres[:, k])
            piece, count = Piece(own, own[:0], own[0], False), nearest.shape[1]
            points = self.ranked(centres[:, k], gaps, piece, 2 * radii[k], count, np.inf)[0]
            nearest[k] = np.resize(points, count)
        return nearest


def warn_of_lakes(regions: Regions, lakes: Patches) -> None:
    """Issue one warning for the parcels that data do not reach, if there are any."""
    if len(lakes):
        largest = lakes.caps()[1].argmax(0, keepdims=True)
        spot = shapely.get_coordinates(shapely.point_on_surface(lakes.shapes[largest]))
        lon, lat = lakes.to_lonlat(spot, largest)[0]
        message = (
            "No path leads from any datum to some or all of {rows}, such as at "
            f"lon={sphere.wrap(lon):.6g}, lat={lat:.6g}. The fit is NaN there. Add data, drop "
            "those parts, or join them to the rest."
        )
        warn_rows(CoverageWarning, regions.labels, np.unique(lakes.feature), message)
