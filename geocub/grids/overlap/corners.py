"""The corners of cells of which only the centres are known. All points are unit vectors.

In a curvilinear grid, a corner is the normalised mean of the four centres round it. The array is
first extended by a ring of ghost centres, so that the outermost cells have four too. A centre of
NaN is a hole. A *lattice* is the array of a panel's corners, shape (3, rows + 1, columns + 1).

Centres that come in no order get Voronoi cells: each place belongs to the nearest centre.
"""

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, KDTree, QhullError

from geocub.geometry import sphere
from geocub.grids.overlap.intervals import dropped_steps
from geocub.support.arrays import Array, expand

# A centre this share of a step from where the grid would go on is its true neighbour.
NEIGHBOUR = 0.45
# Corners of two panels within this share of a step are one corner.
WELD = 0.3
LOW, HIGH = slice(-1), slice(1, None)
# The (row, column) slices of a lattice that give each cell's four corners, in order round it.
ROUND_A_CELL = (LOW, LOW), (LOW, HIGH), (HIGH, HIGH), (HIGH, LOW)

# An empty circle this many times wider than the spacing round it lies outside the grid.
VOID = 3.0
# Radii of empty (Delaunay) circles, in steps between neighbouring centres. A mesh is regular if
# nine circles in ten are under REGULAR. A circle then lies outside it if it is over COASTAL_VOID,
# or over INLAND_VOID where the test by VOID found no border at all, as in a global mesh.
REGULAR, COASTAL_VOID, INLAND_VOID = 0.8, 1.35, 2.0
NEIGHBOURS = 6
MAX_ROUNDS = 4


def _with_ghosts(centres: Array) -> Array:
    """Add a ring of ghost centres to an array of shape (3, rows, columns).

    A ghost continues its grid line. If a real centre lies there, as across a periodic seam or the
    fold of a tripolar grid, the ghost is that centre.
    """
    points = centres.reshape(3, -1).T
    points = points[np.isfinite(points[:, 0])]
    tree = KDTree(points, balanced_tree=False)
    for _ in range(2):
        ghosts = []
        for last, before in (centres[:, 0], centres[:, 1]), (centres[:, -1], centres[:, -2]):
            ghost = 2 * last * sphere.dot(last, before) - before
            distance, nearest = tree.query(np.nan_to_num(ghost.T))
            near = distance < NEIGHBOUR * sphere.norm(last - before)
            ghost = np.where(near, points[nearest].T, ghost)
            # A row that is one point lies on a pole, and the grid ends there.
            known = last[:, np.isfinite(last[0])]
            polar = known.shape[1] > 1 and np.ptp(known, axis=1).max() < 1e-6
            ghosts.append((last if polar else ghost)[:, None])
        centres = np.concatenate([ghosts[0], centres, ghosts[1]], axis=1).swapaxes(1, 2)
    return centres


def _steps(centres: Array, axis: int) -> dict[bool, Array]:
    """Return the vector to the next centre (key True) and to the previous one (key False).

    Beside a hole, the nearest known step stands in.

    Both have the shape of ``centres``, (3, rows, columns). ``axis`` is 1 to go from row to row, or
    2 from column to column.
    """
    ahead = np.diff(centres, axis=axis, append=np.nan)
    behind = np.roll(ahead, 1, axis=axis)
    either = np.where(np.isnan(ahead), behind, ahead)
    unknown = np.isnan(either[0])
    if not unknown.all():
        rows, columns = ndimage.distance_transform_edt(
            unknown, return_distances=False, return_indices=True
        )
        either = either[:, rows, columns]
    return {True: either, False: -np.where(np.isnan(behind), either, behind)}


def _lattice(ring: Array) -> Array:
    """Place a corner between each four centres. Beside holes, extrapolate it from the others.

    ``ring`` holds a panel's centres with a border of ghosts or NaN: (3, rows + 2, columns + 2).
    Returns shape (3, rows + 1, columns + 1).
    """
    corners = (ring[:, 1:, 1:] + ring[:, :-1, :-1]) + (ring[:, 1:, :-1] + ring[:, :-1, 1:])
    lost = np.isnan(corners[0])
    if lost.any():
        up, along = _steps(ring, 1), _steps(ring, 2)
        guesses = [
            (2 * ring + up[j is LOW] + along[i is LOW])[:, j, i][:, lost] for j, i in ROUND_A_CELL
        ]
        corners[:, lost] = np.nansum(guesses, axis=0)
    return np.where(corners.any(axis=0), sphere.normalised(corners), np.nan)


def _with_room(centres: Array) -> tuple[Array, list[Array]]:
    """Insert two rows or columns of holes wherever some were dropped from the grid.

    ``centres`` has shape (3, rows, columns). Returns the wider array, and the indices in it of the
    original rows and of the original columns.
    """
    places = []
    for axis in 1, 2:
        steps = sphere.norm(np.diff(centres, axis=axis))
        usual = np.ma.median(np.ma.masked_invalid(steps), axis=2 - axis).filled(0)
        known = np.flatnonzero(usual > 0)
        jumps = known[dropped_steps(usual[known])] if len(known) else known
        count = centres.shape[axis]
        places.append(np.arange(count) + 2 * np.searchsorted(jumps, np.arange(count)))
        centres = np.insert(centres, np.repeat(jumps + 1, 2), np.nan, axis=axis)
    return centres, places


def _welded(lattices: Array) -> Array:
    """Merge the corners that neighbouring panels share. The shape is (3, panels, rows, columns)."""
    border = np.ones(lattices.shape[1:], dtype=bool)
    border[:, 1:-1, 1:-1] = False
    border &= np.isfinite(lattices[0])
    points = lattices[:, border]
    step = np.fmin(*(sphere.norm(np.gradient(lattices, axis=axis)) for axis in (2, 3)))[border]
    distance, other = KDTree(points.T).query(points.T, 4)
    corner, rank = np.nonzero(distance < WELD * step[:, None])
    links = coo_array(
        (np.ones(len(corner)), (corner, np.asarray(other)[corner, rank])), (len(step),) * 2
    )
    group = connected_components(links, directed=False)[1]
    sums = np.array([np.bincount(group, component) for component in points])
    lattices[:, border] = sphere.normalised(sums)[:, group]
    return lattices


def estimated_corners(centres: Array) -> Array:
    """Estimate corners (3, 4, cells) from centres (3, panels..., rows, columns). Holes give NaN."""
    panels = centres.reshape(3, -1, *centres.shape[-2:])
    if panels.shape[1] == 1:
        roomy, (rows, columns) = _with_room(panels[:, 0])
        lattices = _lattice(_with_ghosts(roomy))[:, None]
    else:
        # Grid lines kink between panels, so each panel is carried on by itself to its border.
        rings = np.pad(panels, ((0, 0), (0, 0), (1, 1), (1, 1)), constant_values=np.nan)
        lattices = _welded(np.stack([_lattice(ring) for ring in rings.swapaxes(0, 1)], axis=1))
        rows, columns = map(np.arange, panels.shape[2:])
    corners = [lattices[..., j, i][..., rows[:, None], columns] for j, i in ROUND_A_CELL]
    return np.where(np.isnan(panels[0]), np.nan, np.stack(corners, axis=1)).reshape(3, 4, -1)


def voronoi_corners(centres: Array) -> Array:
    """Compute the corners (3, corners, cells) of the cells round distinct unit vectors (3, cells).

    On the sphere the convex hull is the Delaunay triangulation, and its normals are the corners. At
    the border of a regional grid, ghost centres one step out close the cells. A cell with fewer
    corners than others repeats its last.
    """
    count, points = centres.shape[1], centres.T
    too_few_error = ValueError(
        "The cell centres are too few, or lie on one line, to give cells. Add CF bounds, or pass "
        "them to hyperinterpolate() as a GeoDataFrame of points."
    )
    if count <= NEIGHBOURS:
        raise too_few_error
    distances = np.asarray(KDTree(points).query(points, NEIGHBOURS + 1)[0])
    step, spacing = distances[:, 1:3].mean(axis=1), distances[:, -1]
    limit = VOID * spacing
    for number in range(MAX_ROUNDS):
        try:
            hull = ConvexHull(points)
        except QhullError as error:
            raise too_few_error from error
        normals, real = hull.equations[:, :3].T, hull.simplices < count
        triangle, cell = np.nonzero(real)[0], hull.simplices[real]
        radius = sphere.norm(normals - points[hull.simplices[:, 0]].T)
        if number == 0 and np.quantile(radius / step[hull.simplices].max(axis=1), 0.9) < REGULAR:
            coastal = (radius > limit[hull.simplices].max(axis=1)).any()
            limit = (COASTAL_VOID if coastal else INLAND_VOID) * step
        void = (radius > np.where(real, limit[hull.simplices % count], 0).max(axis=1))[triangle]
        if not void.any():
            break
        border, towards = centres[:, cell[void]], normals[:, triangle[void]]
        outward = sphere.normalised(towards - border * sphere.dot(towards, border))
        points = np.vstack([points, sphere.normalised(border + step[cell[void]] * outward).T])

    axes = sphere.frame_axes(np.column_stack(sphere.to_lonlat(*centres)))
    east, north, _ = sphere.global_to_local(normals[:, triangle], axes[..., cell])
    order = np.lexsort((np.arctan2(north, east), cell))
    cell, place = expand(np.bincount(cell, minlength=count))
    corners = np.repeat(centres[:, None], place.max() + 1, axis=1)
    corners[:, :, cell] = normals[:, None, triangle[order]]  # Later corners overwrite earlier ones.
    corners[:, place, cell] = normals[:, triangle[order]]
    return corners
