"""Tracing the contours of a function within a planar polygon.

The function is sampled on a mesh over the polygon, and ContourPy's marching squares join the
places where it crosses a level. The mesh is halved until the new values show that the lines have
stopped moving. After the first halving, only nodes near a contour are evaluated. The cells on the
outline need values just beyond it; where the function has none, they are extrapolated. Lines and
bands are then clipped to the polygon, so they end exactly on it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import contourpy
import numpy as np
import shapely
from scipy import ndimage
from shapely.geometry.base import BaseGeometry

from geocub.support.arrays import Array

# Takes points of the plane with shape (points, 2), and returns a value for each, or NaN.
PlaneFunction: TypeAlias = Callable[[Array], Array]

# The share of the polygon's width by which a line may be off: a tenth of the promised thousandth,
# since a lon-lat map round a pole is three times as wide as the region.
TOLERANCE = 1e-4
# The share of the lines that must be within it. At a saddle or a flat, no mesh is fine enough.
SETTLED = 0.999
# Cells along a side. The finest mesh takes about 400 MB, and its cells are smaller than the
# promised thousandth of the width.
FEWEST_CELLS, MOST_CELLS = 8, 2048
# Parts share a mesh if they lie within twice this share of the largest part's width.
NEARBY = 0.1
# A value within this share of the largest from a level is on it, so that rounding draws no lines.
ROUNDING = 1e-12
# In units of a cell's side. Extrapolation starts `INSET` within the outline, and takes its slope
# over the distance `BASELINE`.
INSET, BASELINE = 0.05, 0.25
# A mesh overhangs its polygon by these shares of the width and height, as [[left, bottom], [right,
# top]]. They are irrational so that no node lies exactly on a border, where two features have a
# value.
OVERHANG = 1e-5 * np.sqrt([[2, 3], [5, 7]]) * [[-1], [1]]
# Vertices keep this many decimals of a cell, so that two bands share the line between them exactly.
VERTEX_DECIMALS = 6
NODES_AT_ONCE = 65_536
# The points round which each extreme is sought: the highest node may not be on the highest peak.
CANDIDATES = 16


@dataclass(frozen=True)
class _Mesh:
    """Nodes at ``x`` and ``y``, with masks of shape (y, x): in the polygon, and in or beside it."""

    x: Array
    y: Array
    inside: Array
    needed: Array

    @classmethod
    def over(cls, shape: BaseGeometry, cells: int) -> "_Mesh":
        """Lay ``cells`` by ``cells`` cells over a polygon's bounding box."""
        bounds = np.reshape(shape.bounds, (2, 2))
        corner, far_corner = bounds + OVERHANG * (bounds[1] - bounds[0])
        x, y = np.linspace(corner, far_corner, cells + 1).T
        inside = shapely.intersects_xy(shape, x, y[:, None])
        outline = shapely.transform(
            shape.boundary, lambda xy: (xy - corner) / (far_corner - corner)
        )
        nearest = np.rint(shapely.get_coordinates(outline.segmentize(0.5 / cells)) * cells)
        beside = np.zeros_like(inside)
        beside[tuple(nearest.astype(int).T[::-1])] = True
        return cls(x, y, inside, inside | ndimage.maximum_filter(beside, 3))

    @property
    def cell(self) -> Array:
        """The width and height of a cell."""
        return np.array([np.ptp(self.x), np.ptp(self.y)]) / (len(self.x) - 1)


def _extrapolated(
    function: PlaneFunction, shape: BaseGeometry, mesh: _Mesh, points: Array
) -> Array:
    """Continue the function along straight lines from the nearest places within the polygon.

    ``points``, shape (points, 2), are in the polygon's coordinates. Returns shape (points,).
    """
    cell = mesh.cell
    in_cells, points = shapely.transform(shape, lambda xy: xy / cell), points / cell
    inset = in_cells.buffer(-INSET, quad_segs=1)
    parts = shapely.get_parts(in_cells)
    islets = shapely.point_on_surface(parts[~shapely.intersects(parts, inset)])
    core = shapely.GeometryCollection([*shapely.get_parts(inset), *islets])
    shapely.prepare(core)
    near = shapely.get_coordinates(shapely.shortest_line(core, shapely.points(points)))[::2]
    distance = np.hypot(*(near - points).T)
    further = near + (near - points) * (BASELINE / np.maximum(distance, INSET))[:, None]
    at_near = function(near * cell)
    return at_near + np.nan_to_num(at_near - function(further * cell)) * distance / BASELINE


def _evaluate(function: PlaneFunction, shape: BaseGeometry, mesh: _Mesh, nodes: Array) -> Array:
    """The values at the nodes that a mask picks, in C order."""
    rows, columns = np.nonzero(nodes)
    points, values = np.column_stack([mesh.x[columns], mesh.y[rows]]), np.empty(len(rows))
    for start in range(0, len(points), NODES_AT_ONCE):
        values[start : start + NODES_AT_ONCE] = function(points[start : start + NODES_AT_ONCE])
    # Rounding may put a node that is on the outline to either side of it.
    inland = ndimage.minimum_filter(mesh.inside, 3, mode="constant")[nodes]
    if (lacking := np.isnan(values) & ~inland).any():
        values[lacking] = _extrapolated(function, shape, mesh, points[lacking])
    return values


def _halved(values: Array) -> Array:
    """Interpolate values (n, n) bilinearly on to the mesh of half-size cells, (2n - 1, 2n - 1)."""
    fine = np.empty((2 * len(values) - 1,) * 2)
    fine[::2, ::2] = values
    fine[1::2, ::2] = (values[:-1] + values[1:]) / 2
    fine[:, 1::2] = (fine[:, :-2:2] + fine[:, 2::2]) / 2
    return fine


def _near_a_level(values: Array, margin: Array | float, levels: Array) -> tuple[Array, Array]:
    """Compare the ascending ``levels`` with the values in the 3 by 3 nodes round each node.

    Returns two arrays shaped as ``values``: whether a level lies in the range of those nine values,
    widened by ``margin`` at both ends, and their greatest minus their least.
    """
    known = ~np.isnan(values)
    low = ndimage.minimum_filter(np.where(known, values, np.inf), 3)
    high = ndimage.maximum_filter(np.where(known, values, -np.inf), 3)
    crossed = np.searchsorted(levels, low - margin) < np.searchsorted(levels, high + margin)
    return crossed, high - low


def _on_levels(values: Array, levels: Array) -> Array:
    """Move the values that differ from a level by rounding alone on to it."""
    if not len(levels):
        return values
    nearest = levels[np.searchsorted((levels[:-1] + levels[1:]) / 2, values)]
    noise = ROUNDING * np.nanmax(np.abs(values), initial=0)
    return np.where(np.abs(values - nearest) <= noise, nearest, values)


class _MarchingSquares:
    """The contours of values on a mesh, as geometries."""

    def __init__(self, mesh: _Mesh, values: Array) -> None:
        self.corner = np.array([mesh.x[0], mesh.y[0]])
        self.cell = mesh.cell
        self.generator: Any = contourpy.contour_generator(
            z=values, corner_mask=False, line_type="Separate", fill_type="OuterOffset"
        )

    def _on_map(self, in_cells: Array) -> Array:
        """Convert points (n, 2), counted in cells from the first node, to the mesh's x and y."""
        return self.corner + self.cell * in_cells.round(VERTEX_DECIMALS)

    def lines(self, level: float) -> BaseGeometry:
        lines = self.generator.lines(level)
        return shapely.MultiLineString([self._on_map(line) for line in lines if len(line) > 1])

    def band(self, lower: float, upper: float) -> BaseGeometry:
        polygons = []
        for points, offsets in zip(*self.generator.filled(lower, upper), strict=True):
            shell, *holes = np.split(self._on_map(points), offsets[1:-1])
            polygons.append(shapely.Polygon(shell, holes))
        # A node that lies exactly on a level can make a ring touch itself.
        band = shapely.MultiPolygon(polygons)
        return band if band.is_valid else shapely.make_valid(band, method="structure")


def _sampled(
    function: PlaneFunction, shape: BaseGeometry, levels: Array, cells: int, tolerance: float
) -> _MarchingSquares:
    """Refine a mesh of ``cells`` a side until the lines are within ``tolerance`` of its width."""
    mesh = _Mesh.over(shape, cells)
    values = np.full(mesh.needed.shape, np.nan)
    values[mesh.needed] = _on_levels(_evaluate(function, shape, mesh, mesh.needed), levels)
    active = mesh.needed
    while 2 * cells <= MOST_CELLS:
        cells, guesses = 2 * cells, _halved(values)
        mesh = _Mesh.over(shape, cells)
        nodes = mesh.needed & ((_halved(active.astype(float)) > 0) | np.isnan(guesses))
        values = np.where(mesh.needed, guesses, np.nan)
        values[nodes] = _on_levels(_evaluate(function, shape, mesh, nodes), levels)
        errors = np.nan_to_num(np.abs(values - guesses))
        crossed, spread = _near_a_level(values, 0.0, levels)
        # An error over the slope is how many cells a line moved. A quarter of that is still to go.
        measured = crossed & nodes & mesh.inside
        moves = errors[measured] / (spread[measured] / 2)
        if not len(moves) or np.quantile(moves, SETTLED) / 4 <= tolerance * cells:
            break
        active = _near_a_level(values, ndimage.maximum_filter(errors, 5), levels)[0]
    return _MarchingSquares(mesh, values)


def _width(shapes: Array | BaseGeometry) -> Array:
    """The longer side of each geometry's bounding box."""
    bounds = shapely.bounds(shapes)
    return (bounds[..., 2:] - bounds[..., :2]).max(axis=-1)


def _clusters(shape: BaseGeometry) -> Array:
    """Group a polygon's parts, so that no mesh is spent on the ocean between far ones.

    Returns an array of multipolygons, one for each group of nearby parts.
    """
    parts = shapely.get_parts(shape)
    margin = NEARBY * _width(parts).max() * np.array([-1, -1, 1, 1])
    boxes = shapely.box(*(shapely.bounds(parts) + margin).T)
    groups = shapely.get_parts(shapely.union_all(boxes))
    group, part = shapely.STRtree(parts).query(groups, predicate="intersects")
    clusters = np.asarray(shapely.multipolygons(parts[part], indices=group))
    shapely.prepare(clusters)
    return clusters


def value_range(
    function: PlaneFunction, shape: BaseGeometry, cells: int, zooms: int
) -> tuple[float, float]:
    """Estimate the least and greatest value in a polygon, from ``cells`` points along a side.

    The outline is sampled too, since a narrow polygon may hold no node. Then the surroundings of
    the lowest and highest points are sampled ``zooms`` times, each four times as finely.
    """
    inner, clusters = shapely.point_on_surface(shapely.get_parts(shape)), _clusters(shape)
    spacings = _width(clusters) / cells
    places = [shapely.get_coordinates([*inner, *shapely.segmentize(clusters, spacings)])]
    for cluster in clusters:
        mesh = _Mesh.over(cluster, cells)
        rows, columns = np.nonzero(mesh.inside)
        places.append(np.column_stack([mesh.x[columns], mesh.y[rows]]))
    points = np.vstack(places)
    values, around = function(points), np.reshape(np.mgrid[-1:1:9j, -1:1:9j], (2, -1)).T
    for zoom in range(zooms):
        order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
        best = np.append(order[:CANDIDATES], order[-CANDIDATES:])
        near = (points[best, None] + around * spacings.max() / 4**zoom).reshape(-1, 2)
        near = near[shapely.intersects_xy(shape, *near.T)]
        points, values = np.vstack([points[best], near]), np.append(values[best], function(near))
    return np.nanmin(values, initial=np.inf), np.nanmax(values, initial=-np.inf)


def _parts_of(clipped: BaseGeometry, dimension: int) -> list[Any]:
    """List the lines (``dimension`` 1) or the polygons (2) among what clipping has left."""
    parts = shapely.get_parts(shapely.get_parts(clipped))
    return list(parts[(shapely.get_dimensions(parts) == dimension) & ~shapely.is_empty(parts)])


def trace(
    function: PlaneFunction, shape: BaseGeometry, levels: Array, filled: bool, cells: int
) -> list[BaseGeometry]:
    """Trace the contours at ascending ``levels`` within a polygon, from ``cells`` along a side.

    Returns a multi-line for each level. With ``filled``, it returns a multipolygon for the values
    up to the first level, for those up to each next one, and for those above the last.
    """
    clusters, bounds = _clusters(shape), list(pairwise([-np.inf, *levels, np.inf]))
    widths = _width(clusters)
    pieces: list[list[Any]] = [[] for _ in range(len(levels) + filled)]
    for cluster, share in zip(clusters, widths / widths.max(), strict=True):
        first_cells = max(round(cells * share), FEWEST_CELLS)
        squares = _sampled(function, cluster, levels, first_cells, TOLERANCE / share)
        for number, gathered in enumerate(pieces):
            whole = squares.band(*bounds[number]) if filled else squares.lines(levels[number])
            gathered += _parts_of(shapely.intersection(whole, cluster), 1 + filled)
    if filled:
        return [shapely.MultiPolygon(polygons) for polygons in pieces]
    merged = (shapely.line_merge(shapely.MultiLineString(lines)) for lines in pieces)
    return [shapely.MultiLineString(list(shapely.get_parts(lines))) for lines in merged]
