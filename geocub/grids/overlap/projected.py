"""The overlap of regions with a projected or rotated grid.

Fine grids are split into blocks on which the projection is smooth, and each block is overlapped in
the map's plane. An equal-area world map is overlapped there in one piece. Coarse grids, and the
cells of blocks that are not smooth, are clipped on the sphere.
"""

from collections.abc import Iterator
from math import prod

import numpy as np
import shapely

from geocub.geometry import sphere
from geocub.geometry.crs import Measure
from geocub.geometry.nearness import may_reach
from geocub.geometry.patches import Patches
from geocub.geometry.planar import with_great_circles
from geocub.geometry.polygons import Vertices
from geocub.grids.overlap.clipping import clipped_tables, inside_ring
from geocub.grids.overlap.coverage_table import CoverageTable
from geocub.grids.overlap.plane import LONGEST, MapProjection, PlaneOverlapper, project_outlines
from geocub.grids.overlap.rectilinear import RectilinearGrid
from geocub.grids.overlap.scanline import PIECES_AT_ONCE
from geocub.grids.overlap.smooth_blocks import GridBlock, blocks_of
from geocub.grids.overlap.spherical_cells import map_batches
from geocub.grids.overlap.world_maps import WorldMap
from geocub.support.arrays import Array, batches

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
