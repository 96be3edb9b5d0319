"""The overlap of regions with a projected or rotated grid.

Fine grids are split into blocks on which the projection is smooth, and each block is overlapped in
the map's plane. Coarse grids, and the cells of blocks that are not smooth, are clipped on the
sphere.

Mollweide, sinusoidal, Equal Earth and Eckert world maps are pseudocylindrical and equal-area. With
λ the longitude from the central meridian,

    x = x0 + λ w(lat),    y = y(lat).

The formula holds right up to the edge of the map, and the area element is known without
differentiating it. So the whole grid is overlapped in one piece, where `smooth_blocks` would halve
it down to single cells along that edge. Only the regions that reach the seam at λ = ±180° need
cutting.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np
import shapely

from geocub.geometry import sphere
from geocub.geometry.crs import Measure
from geocub.geometry.nearness import may_reach
from geocub.geometry.patches import Patches
from geocub.geometry.planar import with_great_circles
from geocub.geometry.polygons import Vertices, polygons_in
from geocub.grids.overlap.clipping import clipped_tables, inside_ring
from geocub.grids.overlap.coverage_table import CoverageTable
from geocub.grids.overlap.plane import (
    LONGEST,
    NOISE,
    MapProjection,
    PlaneOverlapper,
    project_outlines,
)
from geocub.grids.overlap.rectilinear import RectilinearGrid
from geocub.grids.overlap.scanline import HAIRLINE, PIECES_AT_ONCE
from geocub.grids.overlap.smooth_blocks import NEGLIGIBLE, GridBlock, blocks_of
from geocub.grids.overlap.spherical_cells import map_batches
from geocub.support.arrays import Array, LonLat, batches

# Degrees from the central meridian and the equator at which a projection is tested. They reach
# into each lobe of Goode's interrupted map.
PROBE_LON = np.array([-179.0, -130.0, -60.0, -10.0, 30.0, 120.0, 179.0])
PROBE_LAT = np.array([-85.0, -60.0, -25.0, 3.0, 35.0, 55.0, 85.0])
# The relative error that those tests allow, and the degrees over which they differentiate.
TOLERANCE, STEP = 1e-6, 1e-3
# Three Gauss points across a row, from -1/2 to 1/2.
ACROSS_A_ROW = np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])


def _central_meridian(grid: RectilinearGrid) -> float:
    """Read the longitude of a projection's origin, in degrees from Greenwich."""
    crs = grid.globe.crs.source_crs if grid.globe.crs.is_bound else grid.globe.crs
    parameters = crs.coordinate_operation.params if crs and crs.coordinate_operation else []
    radians = (
        float(parameter.value) * parameter.unit_conversion_factor
        for parameter in parameters
        if parameter.name.lower() == "longitude of natural origin"
    )
    return float(np.degrees(next(radians, 0.0))) + grid.globe.meridian


@dataclass(frozen=True)
class WorldMap:
    """A grid on such a map. ``centre`` is the (x, y) of the equator at the central meridian.

    ``map_measure`` is the measure of the globe whose areas the map keeps, in square map units.
    """

    grid: RectilinearGrid
    central_meridian: float
    centre: Array
    map_measure: Measure

    @classmethod
    def of(cls, grid: RectilinearGrid) -> "WorldMap | None":
        """Recognise the map by projecting some points; None if it is of another kind.

        A grid that is under half as wide as its map gives None too. Most outlines may then lie off
        it, and blocks leave those out.
        """
        globe = grid.globe
        if globe.crs.is_geographic or np.ptp(grid.columns.edges) * grid.radians < np.pi:
            return None
        meridian = _central_meridian(grid)
        lon, lat = np.meshgrid(PROBE_LON, PROBE_LAT[:, None] + [0, -STEP, STEP])
        xy = globe.from_lonlat(np.append(lon, 0) + meridian, np.append(lat, 0))
        if not np.isfinite(xy).all():
            return None
        x, y = (xy[:-1] - xy[-1]).T.reshape(2, len(PROBE_LAT), 3, -1)
        widths, z = x[:, 0] / np.radians(PROBE_LON), np.sin(np.radians(PROBE_LAT))
        # A cylindrical map is smooth everywhere, and a grid may go on past its seam.
        is_cylindrical = np.allclose(widths, widths[0], TOLERANCE)
        if is_cylindrical or widths.min() <= 0 or not np.allclose(y, y[..., :1], TOLERANCE):
            return None
        rise = 2 * np.radians(STEP) * sphere.cos_lat(PROBE_LAT)[:, None]
        area_element = widths * (y[:, 2] - y[:, 1]) / rise
        # PROJ draws some of these maps on a sphere even if the CRS has an ellipsoid.
        radius, ratio = 1 / grid.radians, globe.semi_minor / globe.semi_major
        for measure in Measure(radius**2), Measure((radius * ratio) ** 2, 1 - ratio**2):
            if np.allclose(area_element, measure.density(z)[:, None], TOLERANCE):
                return cls(grid, meridian, xy[-1], measure)
        return None

    def holds(self, xy: Array) -> Array:
        """Mark the points (points, 2) that lie on the map, its very edge included."""
        return self.grid.domain.holds(self.centre + (xy - self.centre) * (1 - 1e-9))

    def _density(self, measure: Measure) -> Array:
        """Expand the area element across each row, as powers of v from -1/2 to 1/2.

        Returns coefficients with shape (powers, rows), in units of ``measure`` per square map unit.
        """
        globe, edges = self.grid.globe, self.grid.rows.edges
        if measure.e2 == self.map_measure.e2:
            return np.full((1, len(edges) - 1), measure.scale / self.map_measure.scale)
        poles = globe.from_lonlat(np.full(2, self.central_meridian), np.array([-89.999, 89.999]))
        on_map, heights = np.clip(edges, *poles[:, 1]), np.diff(edges)
        y = on_map[:-1, None] + np.diff(on_map)[:, None] * (0.5 + ACROSS_A_ROW)
        lat = globe.to_lonlat(np.column_stack([np.full(y.size, self.centre[0]), y.ravel()]))[:, 1]
        z = np.sin(np.radians(lat)).reshape(y.shape)
        v = (y - edges[:-1, None]) / heights[:, None] - 0.5
        # A row that is all but off the map has one value, wherever that is taken to be sampled.
        v[np.diff(on_map) < 0.01 * heights] = ACROSS_A_ROW
        samples = measure.density(z) / self.map_measure.density(z)
        density = np.linalg.solve(v[..., None] ** np.arange(3), samples[..., None])[..., 0].T
        while np.abs(density[-1]).max() < NEGLIGIBLE * density[0].max():
            density = density[:-1]
        return density

    def overlapper(self, measure: Measure, shape: tuple[int, ...]) -> PlaneOverlapper:
        """Prepare to overlap the whole grid, whose area element depends on y alone."""
        rows, columns = self.grid.rows, self.grid.columns
        heights, density = np.diff(rows.edges), self._density(measure)
        down, across = (
            [(power * heights)[None] for power in density],
            [np.diff(columns.edges)[None]],
        )
        hairline = (HAIRLINE / self.grid.radians / self.grid.steps).sum()
        return PlaneOverlapper(shape, rows, columns, down, across, hairline)

    def _to_plane(self, side: int, lonlat: LonLat) -> Array:
        """Project degrees (points, 2) to map units (points, 2).

        ``side`` is 1 or -1 for points east or west of the central meridian, which decides the edge
        of the map for a point on the seam. It is 0 for patches that do not reach the seam.
        """
        lon = sphere.wrap(lonlat[:, 0] - self.central_meridian, 90 * side)
        # PROJ would take a point on the seam to either edge of the map, so it gives only w and y.
        xy = self.grid.globe.from_lonlat(
            np.full(len(lon), self.central_meridian + 90), lonlat[:, 1]
        )
        xy[:, 0] = self.centre[0] + (xy[:, 0] - self.centre[0]) * np.clip(lon / 90, -2, 2)
        return xy

    def _reach_the_seam(self, patches: Patches) -> Array:
        """Mark the patches whose caps meet the seam, which runs from pole to pole."""
        centres, radii = patches.caps()
        lon, lat = sphere.to_lonlat(*centres)
        apart = np.minimum(np.abs(sphere.wrap(lon - self.central_meridian + 180)), 90)
        return np.arcsin(np.sin(np.radians(apart)) * sphere.cos_lat(lat)) <= radii + HAIRLINE

    def _half(self, patches: Patches, side: int) -> Patches:
        """Clip gnomonic patches to the hemisphere east (1) or west (-1) of the central meridian."""
        middle = sphere.unit_vectors([self.central_meridian + 90 * side], [0.0])
        # In a patch's chart, the hemisphere is the half plane a x + b y + c > 0.
        a, b, c = sphere.global_to_local(middle, sphere.frame_axes(patches.origins))
        reach = 2 * np.abs(shapely.bounds(patches.shapes)).max(axis=1)
        slope, angle = np.maximum(np.hypot(a, b), 1e-300), np.arctan2(b, a)
        border = np.clip(-c, -reach * slope, reach * slope) / slope
        inward = np.array([border, border, 2 * reach, 2 * reach])
        corners = (inward + 1j * reach * np.array([[1], [-1], [-1], [1]])) * np.exp(1j * angle)
        halves = shapely.polygons(np.array([corners.real, corners.imag]).T)
        shapes, source = polygons_in(shapely.intersection(patches.shapes, halves))
        # A region that ends on the seam leaves a sliver of rounding beyond it.
        is_real = shapely.area(shapes) > NOISE * shapely.length(shapes)
        return replace(patches[source[is_real]], shapes=shapes[is_real])

    def outlines(self, patches: Patches) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Project patches on the grid's datum, and yield their edges in batches.

        A batch holds the edges' starts and ends in map units, each (edges, 2), then each edge's
        polygon, and each polygon's region.
        """
        is_cut = self._reach_the_seam(patches)
        groups = {0: patches[~is_cut]}
        if is_cut.any():
            curved = with_great_circles(patches[is_cut])
            groups |= {side: self._half(curved, side) for side in (-1, 1)}
        for side, group in groups.items():
            to_plane, cell = partial(self._to_plane, side), self.grid.steps.min()
            yield from project_outlines(group, MapProjection(to_plane, self.grid.radians, cell))


# A grid of no more cells than this, each over this many radians (5 km), is clipped cell by cell.
FEW_CELLS, COARSE = 1_000_000, 8e-4
# Radians. Over a larger cell, the area element is no short series.
COARSEST = 0.03
# Radians. No smaller patch reaches a block from where that block's chart cannot show its middle.
SMALL_PATCH = 0.5


def is_fine(grid: RectilinearGrid) -> bool:
    """Tell whether the cells are small enough to be overlapped in the map's plane."""
    return grid.domain.size * grid.radians <= COARSEST


def is_clipped(grid: RectilinearGrid, shape: tuple[int, ...]) -> bool:
    """Tell whether the cells are so large that clipping each is the faster or the only way."""
    few = prod(shape) <= FEW_CELLS and grid.domain.size * grid.radians > COARSE
    return few or not is_fine(grid)


def _clipped_to_block(patches: Patches, block: GridBlock) -> Patches:
    """Cut back the patches that reach beyond a block's margin, where it may not be smooth."""
    ring, (centres, radii) = block.footprint(), patches.caps()
    axes = sphere.frame_axes(np.array(sphere.to_lonlat(*ring.sum(axis=1))))
    local, centres = sphere.global_to_local(ring, axes), sphere.global_to_local(centres, axes)
    outline = shapely.Polygon((local[:2] / local[2]).T)
    shapely.prepare([outline, border := outline.exterior])
    middles = shapely.points((centres[:2] / np.maximum(centres[2], 0.1)).T)
    # The chart stretches the way from a patch's middle to the border by no more than this.
    stretch = np.clip(centres[2], 0.1, local[2].min()) ** -2.0
    is_near_border = shapely.dwithin(border, middles, radii * stretch)
    is_inside = (centres[2] > 0.1) & shapely.contains(outline, middles)
    crossing = patches[is_near_border | (~is_inside & (radii > SMALL_PATCH))]
    inside = patches[is_inside & ~is_near_border]
    return Patches.join([inside, inside_ring(with_great_circles(crossing), ring)])


def projected_tables(
    patches: Patches, grid: RectilinearGrid, measure: Measure, shape: tuple[int, ...]
) -> Iterator[CoverageTable]:
    """Yield the coverage tables of a few patches at a time. They must be on the grid's datum."""
    if is_fine(grid) and (world := WorldMap.of(grid)):
        plane = world.overlapper(measure, shape)
        yield from (plane.table(*edges) for edges in world.outlines(patches))
        return
    if is_clipped(grid, shape):
        yield from clipped_tables(patches, map_batches(grid, shape[1]), measure, shape)
        return
    centres, radii = patches.caps()

    def near(block: GridBlock, chosen: Array) -> Array:
        assert block.cap is not None
        centre, radius = block.cap
        apart = sphere.angle_between(centres[:, chosen], centre[:, None])
        chosen = chosen[apart <= radii[chosen] + radius]
        keep = radii[chosen] < radius
        keep[~keep] = may_reach(patches[chosen[~keep]], centre, radius)
        return chosen[keep]

    rough, touching = [], np.zeros(len(patches), dtype=bool)
    for block, chosen in blocks_of(grid, len(patches), near):
        if not block.is_smooth:
            rough.append(block.window)
            touching[chosen] = True
            continue
        plane = PlaneOverlapper.of_block(block, measure, shape)
        longest = min(LONGEST, block.half.min() * block.scale / 4)
        projection = MapProjection(
            block.to_plane, block.scale, grid.steps.min(), block.is_mirrored, longest
        )
        for edges in project_outlines(_clipped_to_block(patches[chosen], block), projection):
            yield plane.table(*edges)
    if rough:
        rough_cells = map_batches(grid, shape[1], rough)
        yield from clipped_tables(patches[touching], rough_cells, measure, shape)


def planar_tables(
    polygons: Array, feature: Array, grid: RectilinearGrid, measure: Measure, shape: tuple[int, ...]
) -> tuple[Iterator[CoverageTable], Array]:
    """Overlap valid polygons whose edges are straight on the grid's own map.

    ``feature`` gives each polygon's region. Returns the coverage tables, and the regions that were
    left out because they leave the map, or reach a block where the projection is not smooth.
    """
    if world := WorldMap.of(grid):
        xy, polygon = shapely.get_coordinates(polygons, return_index=True)
        left_out = np.unique(feature[polygon[~world.holds(xy)]])
        planes = iter([(world.overlapper(measure, shape), np.arange(len(polygons)))])
    else:
        bounds = shapely.bounds(polygons)

        def near(block: GridBlock, chosen: Array) -> Array:
            boxes = bounds[chosen]
            return chosen[((boxes[:, :2] < block.high) & (boxes[:, 2:] > block.low)).all(axis=1)]

        blocks = list(blocks_of(grid, len(polygons), near))
        rough = [feature[chosen] for block, chosen in blocks if not block.is_smooth]
        left_out = np.unique(np.concatenate([feature[:0], *rough]))
        planes = (
            (PlaneOverlapper.of_block(block, measure, shape), chosen)
            for block, chosen in blocks
            if not np.isin(feature[chosen], left_out).all()
        )

    def tables() -> Iterator[CoverageTable]:
        shapes = shapely.orient_polygons(polygons)
        pieces = shapely.get_num_coordinates(shapes) + shapely.length(shapes) / grid.steps.min()
        for plane, chosen in planes:
            if len(chosen := chosen[~np.isin(feature[chosen], left_out)]):
                for run in batches(pieces[chosen], PIECES_AT_ONCE):
                    rings = Vertices.of(shapes[chosen[run]])
                    start, end = rings.xy[rings.edges], rings.xy[rings.edges + 1]
                    yield plane.table(start, end, rings.owner[rings.edges], feature[chosen[run]])

    return tables(), left_out
