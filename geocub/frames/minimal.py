"""Near-minimal rules of a whole frame: a step after the standard rules.

From a standard rule's (degree + 1)² nodes, some are removed and the rest are moved so that the rule
stays exact. This module is imported only on demand, since it loads much more of SciPy.
"""

import geopandas as gpd
from pyproj import CRS

from geocub.cubature.construction import RuleOptions
from geocub.cubature.minimal import minimise
from geocub.frames.callables import UserFunction
from geocub.frames.rules import build_rules, costs_of, node_frame, row_of
from geocub.geometry.regions import Regions
from geocub.support.parallel import Runner

# An elimination costs about as much as this many more vertices.
VERTICES_PER_ELIMINATION = 10_000


def minimal_frame(
    regions: Regions,
    options: RuleOptions,
    per: str,
    density: UserFunction | None,
    runner: Runner,
    crs: CRS | None,
) -> gpd.GeoDataFrame:
    """Build near-minimal rules, as a GeoDataFrame in ``crs`` with a row for each node.

    The columns are ``feature`` (the row's position), ``part``, ``lon`` and ``lat`` in degrees,
    ``weight`` and the point. There is a rule ``per`` ``"part"`` or ``"feature"``. ``density``, if
    given, is folded into the weights.
    """
    groups = regions.groups(per)
    standard = build_rules(regions, groups, options, runner, density)
    tasks = [
        (rule, group, options, density and density.on(row_of(regions, group)))
        for rule, group in zip(standard, groups, strict=True)
    ]
    costs = [VERTICES_PER_ELIMINATION + cost for cost in costs_of(groups)]
    return node_frame(regions, groups, runner.map(minimise, tasks, costs, "rule"), crs)
