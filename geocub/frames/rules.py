"""Rules and triangulations of a whole frame, as GeoDataFrames.

The groups go in batches, which workers can share. All those of a batch take each step together, as
flat arrays.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geocub.cubature.basis import term_count
from geocub.cubature.construction import RuleOptions
from geocub.cubature.rule import PlacedRule, PlacedRules
from geocub.diagnostics import AccuracyWarning, name_rows, warn_rows
from geocub.frames.callables import UserFunction
from geocub.geometry import sphere
from geocub.geometry.area import patch_areas
from geocub.geometry.crs import Measure
from geocub.geometry.locate import locate
from geocub.geometry.patches import Groups, Patches
from geocub.geometry.regions import Regions
from geocub.geometry.triangulation import triangles_of, triangulate_all
from geocub.support.arrays import Array, batches, batches_by_key
from geocub.support.garbage import collector_paused
from geocub.support.parallel import Runner
from geocub.support.remedies import remedy

Result = TypeVar("Result")

# Microseconds of work in a batch. A small one gains little from vectorising. A large one holds more
# memory, and holds back the progress bar and the choice of workers. A user's function may be
# far slower than is reckoned here, and so deserve workers for only a few rows.
LEAST_COST, LEAST_WITH_A_FUNCTION, MOST_COST = 40_000, 5000, 400_000


def in_batches(
    job: Callable[[Groups, UserFunction | None], Result],
    regions: Regions,
    groups: Groups,
    function: UserFunction | None,
    costs: Array,
    runner: Runner,
    unit: str,
) -> list[tuple[Array, Result]]:
    """Call ``job(batch, function)`` on batches of the groups.

    ``costs`` is each group's rough time in microseconds, and ``unit`` the progress bar's word for a
    group. A batch holds groups of like cost and one kind of edge. Returns for each batch the
    numbers of its groups, and the job's result.
    """
    members: list[Array] = []
    least = LEAST_COST if function is None else LEAST_WITH_A_FUNCTION
    for planar in False, True:
        same = np.flatnonzero(groups.planar == planar)
        same = same[np.argsort(-costs[same], kind="stable")]
        members += [np.sort(same[run]) for run in runner.split(costs[same], least, MOST_COST)]
    tasks = [
        (batch, function and function.over(regions.labels, batch.feature))
        for batch in (groups[numbers] for numbers in members)
    ]
    totals, sizes = (
        [costs[numbers].sum() for numbers in members],
        [len(numbers) for numbers in members],
    )
    return list(zip(members, runner.map(job, tasks, totals, unit, sizes), strict=True))


# An uncompressed rule of this many nodes takes about 5 GB as a GeoDataFrame.
MAX_NODES = 20_000_000
# A compression costs about as much as this many more vertices.
VERTICES_PER_RULE = 100
# Vertices that are triangulated at once.
VERTICES_AT_ONCE = 2000


def costs_of(groups: Sequence[Patches]) -> list[float]:
    """Estimate the relative run time of a job on each group, from its vertices."""
    return (VERTICES_PER_RULE + Groups.of(groups).vertex_counts()).tolist()


def _microseconds(groups: Groups, degree: int) -> Array:
    """Estimate the time of each group's rule, by a formula fitted on cells and counties."""
    terms = term_count(degree)
    return 80 + 4 * terms + 0.05 * terms**2 + (5 + terms / 10) * groups.vertex_counts()


def row_of(regions: Regions, group: Patches) -> str:
    """Name the row that a group belongs to, for a message."""
    return name_rows(regions.labels, group.feature[:1])


def warn_of_shortfalls(
    regions: Regions, groups: Sequence[Patches], errors: Sequence[float] | Array
) -> None:
    """Give one `AccuracyWarning` for the groups whose rules miss the documented tolerance.

    ``errors``, shape (groups,), is 0 for a rule that meets it. Otherwise it is the measured error
    in the integral of a polynomial p, as a share of area times max|p|.
    """
    # No positive rule with the right area errs by more than 2, whatever its check found.
    worst = min(np.max(errors, initial=0), 2)
    warn_rows(
        AccuracyWarning,
        regions.labels,
        [groups[number].feature[0] for number in np.flatnonzero(errors).tolist()],
        f"The rule for {{rows}} is less accurate than promised: errors may reach "
        f"{worst:.0e} of area times max|p|. Lower the degree, take each part "
        + remedy("by itself ($per_part, or explode()), or smooth the density if there is one."),
    )


def build_rules(
    regions: Regions,
    groups: Sequence[Patches],
    options: RuleOptions,
    runner: Runner,
    density: UserFunction | None = None,
) -> PlacedRules:
    """Build a rule for each group of patches, with one warning for all that miss the tolerance.

    ``density`` is folded into the weights. Raises if it is zero all over a feature.
    """
    groups = Groups.of(groups)
    costs = _microseconds(groups, options.degree) * (1 if density is None else 3)
    by_batch = in_batches(options.build_all, regions, groups, density, costs, runner, "rule")
    rules = PlacedRules.merged(by_batch, len(groups))
    if density is not None:
        weightless = np.setdiff1d(groups.feature, groups.feature[rules.rules.counts > 0])
        if len(weightless):
            raise ValueError(
                f"The density is zero all over {name_rows(regions.labels, weightless)}. "
                "A density must be positive: drop such rows."
            )
    warn_of_shortfalls(regions, groups, rules.shortfalls)
    return rules


def _refuse_oversize(groups: Groups, options: RuleOptions) -> None:
    """Count the nodes without making them, and stop as soon as they are too many."""
    total = 0
    for batch in batches_by_key(groups.planar, groups.vertex_counts(), VERTICES_AT_ONCE):
        mesh = triangulate_all(groups[batch])
        total += len(options.base_rule(mesh)) if len(mesh) else 0
        if total > MAX_NODES:
            raise ValueError(
                f"The uncompressed rule would have more than the limit of {MAX_NODES:,} nodes. "
                "Use compress=True, a lower degree, simpler outlines or fewer rows at a time."
            )


def _frame(
    regions: Regions, feature: Array, columns: dict[str, Array], geometry: Array, crs: CRS | None
) -> gpd.GeoDataFrame:
    """Make a GeoDataFrame with the columns ``feature``, then ``columns``, then ``geometry``.

    ``feature`` holds, for each new row, the position of the region that it belongs to. That
    region's label becomes the row's index.
    """
    table = {"feature": feature, **columns, "shapes": gpd.array.GeometryArray(geometry, crs=crs)}
    # Naming the geometry afterwards takes a third of the time that the constructor needs for it.
    frame = gpd.GeoDataFrame(table, index=regions.labels.take(feature), copy=False)
    frame.columns = pd.Index([*list(table)[:-1], "geometry"])
    frame.set_geometry("geometry", inplace=True)
    return frame


def _parts_of(groups: Groups, offsets: Array, lon: Array, lat: Array) -> Array:
    """Find the part that holds each node. ``offsets`` divides the nodes among the groups.

    Group k has the nodes ``offsets[k]:offsets[k + 1]`` of ``lon`` and ``lat``, which are in
    degrees. Returns the part numbers, shape (nodes,).
    """
    parts = np.repeat(groups.patches.part[groups.offsets[:-1]], np.diff(offsets))
    for number in np.flatnonzero(groups.has_several_parts).tolist():
        group, nodes = groups[number], slice(offsets[number], offsets[number + 1])
        parts[nodes] = group.part[locate(group, lon[nodes], lat[nodes])]
    return parts


def rule_frame(
    regions: Regions,
    options: RuleOptions,
    per: str,
    density: UserFunction | None,
    runner: Runner,
    crs: CRS | None,
) -> gpd.GeoDataFrame:
    """Build a rule for each ``"part"`` or ``"feature"``, as a GeoDataFrame of nodes in ``crs``."""
    groups = regions.groups(per if options.compress else "part")
    if not options.compress:
        _refuse_oversize(groups, options)
    return node_frame(regions, groups, build_rules(regions, groups, options, runner, density), crs)


def node_frame(
    regions: Regions, groups: Sequence[Patches], rules: Sequence[PlacedRule], crs: CRS | None
) -> gpd.GeoDataFrame:
    """Lay out the groups' rules with a row for each node, under its feature's label.

    The columns are ``feature`` (the row's position), ``part``, ``lon`` and ``lat`` in degrees,
    ``weight`` in the rules' units of area, and the point in ``crs``.
    """
    groups, placed = Groups.of(groups), PlacedRules.of(rules)
    (lon, lat), weight = placed.lonlat(), placed.rules.joined.weights
    feature = np.repeat(groups.feature, placed.rules.counts)
    part = _parts_of(groups, placed.rules.offsets, lon, lat)
    with collector_paused():
        points = shapely.points(regions.globe.from_lonlat(lon, lat, regions.middles[feature]))
    table = {"part": part, "lon": lon, "lat": lat, "weight": weight}
    return _frame(regions, feature, table, np.asarray(points), crs)


def triangle_patches(patches: Patches) -> Patches:
    """Triangulate patches, and return each triangle as a patch in the chart that it came from."""
    runs = batches(shapely.get_num_coordinates(patches.shapes), VERTICES_AT_ONCE)
    by_batch = [(*triangles_of(patches.shapes[run]), run.start) for run in runs]
    source = patches[np.concatenate([patch + first for _, patch, first in by_batch])]
    shapes = np.concatenate([shapely.polygons(corners) for corners, _, _ in by_batch])
    return Patches(shapes, source.origins, source.planar, source.feature, source.part)


def triangle_frame(regions: Regions, measure: Measure, crs: CRS | None) -> gpd.GeoDataFrame:
    """Triangulate every row, as a GeoDataFrame with a polygon in ``crs`` for each triangle.

    The other columns are ``feature`` (the row's position), ``part``, and ``area``, for which
    ``measure`` gives the figure of the globe and the units.
    """
    triangles = triangle_patches(regions.patches)
    areas = patch_areas(triangles, measure)
    triangles, areas = triangles[areas > 0], areas[areas > 0]
    xy, number = shapely.get_coordinates(triangles.shapes, return_index=True)
    lon, lat = triangles.to_lonlat(xy, number).T.reshape(2, -1, 4)
    # Keep each triangle in one piece on the map, on the side where its feature was drawn.
    lon = np.where(triangles.planar[:, None], lon, sphere.wrap(lon, lon[:, :1]))
    middle = lon[:, :3].mean(axis=1)
    xy = regions.globe.from_lonlat(lon.ravel(), lat.ravel()).reshape(-1, 4, 2)
    if regions.globe.is_lonlat:
        anchor = regions.globe.from_lonlat(middle, lat[:, 0], regions.middles[triangles.feature])
        axis = int(regions.globe.swapped)
        xy[..., axis] = anchor[:, axis, None] + (lon - middle[:, None]) / regions.globe.degrees[0]
    table = {"part": triangles.part, "area": areas}
    return _frame(regions, triangles.feature, table, np.asarray(shapely.polygons(xy)), crs)
