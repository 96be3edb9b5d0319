"""What each datum is the mean over: a point, or the nodes of a polygon.

A covariance with a polygon is the mean of those with its nodes, and nothing else in the equations
changes. This is area-to-point kriging (Kyriakidis, 2004). A station is a polygon of one node.

A source's nodes come from a fine rule on its triangles, which is halved along its longest axis,
again and again. Each cell then keeps four nodes. A cell adds to the error of the mean by its share
of the source times its length, over the scale on which the field varies there. That scale is the
size of the source, or less beside a smaller one.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from geocub.geometry import sphere
from geocub.geometry.area import feature_areas
from geocub.geometry.crs import Measure
from geocub.geometry.even_sample import feature_meshes, global_vectors, triangle_centroids
from geocub.geometry.patches import Patches
from geocub.kriging.covariance import Covariance
from geocub.kriging.nodes import LONGEST_SIDE, four_nodes
from geocub.support.arrays import Array, Vectors, gather, offsets_of, offsets_of_keys, owners

# A polygon counts as this many stations, where their number is limited for the sake of time.
POLYGON_COST = 5
# Correlations of nodes with points that are held at once.
AT_ONCE = 200_000
# The barycentric coordinates of a rule of degree two on a triangle.
THREE_POINTS = np.eye(3) / 2 + 1 / 6


@dataclass(frozen=True, eq=False)
class Support:
    """The ``nodes`` (nodes, 3) of some sites, as unit vectors or in stretched coordinates.

    Site k has those from ``offsets[k]`` to ``offsets[k + 1]``, with ``weights`` that sum to one.
    """

    nodes: Array
    weights: Array
    offsets: Array
    _stretched: dict[Covariance, "Support"] = field(default_factory=dict, init=False)

    @classmethod
    def of_points(cls, points: Vectors) -> "Support":
        return cls(points.T, np.ones(points.shape[1]), np.arange(points.shape[1] + 1))

    @classmethod
    def of_cells(cls, points: Vectors, weights: Array, cell: Array, site: Array) -> "Support":
        """Keep four nodes of each cell. ``cell`` and ``site`` (points,) number each point's."""
        nodes, weights, _ = four_nodes(points, weights, cell)
        owner = np.empty(len(weights) // 4, int)
        owner[cell] = site
        order = np.argsort(owner := np.tile(owner, 4), kind="stable")
        weights /= np.bincount(owner, weights)[owner]
        return cls(nodes.T[order], weights[order], offsets_of(np.bincount(owner)))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, sites: Array) -> "Support":
        members, offsets = gather(self.offsets, sites)
        return Support(self.nodes[members], self.weights[members], offsets)

    @property
    def is_areal(self) -> bool:
        return len(self.nodes) > len(self)

    @property
    def cost(self) -> int:
        """The number of stations that each site counts as."""
        return POLYGON_COST if self.is_areal else 1

    @cached_property
    def site(self) -> Array:
        """The site of each node."""
        return owners(self.offsets)

    @cached_property
    def _averaging(self) -> Any:
        return sparse.csr_array((self.weights, np.arange(len(self.nodes)), self.offsets))

    def means(self, table: Array) -> Array:
        """Average a table (nodes, ...) over each site, to (sites, ...)."""
        return np.asarray(self._averaging @ table) if self.is_areal else table

    def spread(self, weights: Any) -> Any:
        """Hand the weights (sites, ...) of some sums on to the nodes, as (nodes, ...)."""
        return self._averaging.T @ weights if self.is_areal else weights

    @cached_property
    def spacings(self) -> Array:
        """The mean distance from each node of polygons to the next four."""
        return np.asarray(KDTree(self.nodes).query(self.nodes, [2, 3, 4, 5])[0]).mean(axis=1)

    def coarsened(self) -> "Support":
        """Keep four nodes of each site, with its centroid and its spread."""
        return self.of_cells(self.nodes.T, self.weights, self.site, self.site)

    def stretched(self, covariance: Covariance) -> "Support":
        """Move to the coordinates in which the methods below work. The result is kept."""
        if covariance not in self._stretched:
            nodes = covariance.stretched(self.nodes.T)
            self._stretched[covariance] = Support(nodes, self.weights, self.offsets)
        return self._stretched[covariance]

    def with_points(self, covariance: Covariance, points: Array) -> Array:
        """Compute the correlations of points (points, 3) with the sites: (points, sites)."""
        if not self.is_areal:
            return covariance.matrix(points, self.nodes)
        table, step = np.empty((len(points), len(self))), 1 + AT_ONCE // len(self.nodes)
        for run in (slice(start, start + step) for start in range(0, len(points), step)):
            table[run] = self.means(covariance.matrix(self.nodes, points[run])).T
        return table

    @cached_property
    def _known(self) -> Array:
        """The correlations of the pairs of polygons that have been needed so far, or else 0."""
        return np.zeros((len(self), len(self)))

    def among(self, covariance: Covariance, sites: Array) -> Array:
        """Compute the correlations of some sites with each other: (sites, sites)."""
        if not self.is_areal:
            return covariance.matrix(self.nodes[sites], self.nodes[sites])
        lacking = np.tril(self._known[np.ix_(sites, sites)] == 0)
        for row in np.flatnonzero(lacking.any(axis=1)):
            site, others = sites[row], sites[lacking[row]]
            own, support = slice(*self.offsets[site : site + 2]), self[others]
            sums = covariance.matrix_product(support.nodes, self.nodes[own], self.weights[own])
            means = np.add.reduceat(sums * support.weights, support.offsets[:-1])
            self._known[site, others] = self._known[others, site] = means.clip(1e-300)
        return self._known[np.ix_(sites, sites)]

    def variance_of_sums(self, covariance: Covariance, sites: Array, weights: Array) -> Array:
        """Compute wᵀK w for each column w of the ``weights`` (sites, sums) of some sites."""
        if not self.is_areal:
            return covariance.variance_of_sums(self.nodes[sites], weights)
        return (weights * (self.among(covariance, sites) @ weights)).sum(axis=0)


@dataclass(frozen=True)
class _Sizes:
    """Each source's area in steradians, and a tree of their centres."""

    areas: Array
    tree: KDTree

    def errors(self, site: Array, centres: Vectors, areas: Array, lengths: Array) -> Array:
        """Estimate what cells or triangles of these sites add to the errors of their means."""
        distances, nearest = map(np.asarray, self.tree.query(centres.T))
        beside = np.sqrt(self.areas[nearest]) + (distances - lengths / 2).clip(0)
        scales = np.minimum(np.sqrt(self.areas[site]), beside)
        return np.where(lengths > LONGEST_SIDE, np.inf, areas / self.areas[site] * lengths / scales)


def _fine_rule(patches: Patches, sizes: _Sizes, tolerance: float) -> tuple[Vectors, Array, Array]:
    """Cover the sources with points (3, points), and give the area and the site of each."""
    parts = []
    for mesh, rows in feature_meshes(patches):
        while len(mesh):
            errors = sizes.errors(rows[mesh.owner], *triangle_centroids(mesh), mesh.sides().max(0))
            done, mesh = mesh[errors <= tolerance], mesh[errors > tolerance].halved()
            for shares in THREE_POINTS:
                local, jacobian = done.lift(shares @ done.corners, done.owner)
                points = global_vectors(done, local, done.owner)
                parts.append((points, jacobian * done.measure / 6, rows[done.owner]))
    points, areas, site = map(np.hstack, zip(*parts, strict=True))
    return points[:, areas > 0], areas[areas > 0], site[areas > 0]


def _halved(
    points: Vectors, areas: Array, site: Array, cell: Array, sizes: _Sizes, tolerance: float
) -> Array:
    """Halve the cells of some points until none errs by over the tolerance, and number them."""
    cell, active = cell.copy(), np.arange(len(cell))
    while len(active):
        number = pd.factorize(cell[active])[0]
        weights, owner = areas[active], np.empty(number.max() + 1, int)
        masses, owner[number] = np.bincount(number, weights), site[active]
        away = points[:, active]
        centres = np.array([np.bincount(number, weights * axis) for axis in away]) / masses
        away -= centres[:, number]
        moments = np.zeros((len(masses), 3, 3))
        for i, j in zip(*np.tril_indices(3), strict=True):
            moments[:, i, j] = np.bincount(number, weights * away[i] * away[j]) / masses
        spreads, axes = np.linalg.eigh(moments)
        lengths = np.sqrt(12 * spreads[:, -1].clip(0))
        split = sizes.errors(owner, centres, masses, lengths) > tolerance
        ahead = sphere.dot(away, axes[:, :, -1].T[:, number]) > 0
        cell[active] = cell.max() + 1 + 2 * number + ahead * split[number]
        active = active[split[number]]
    return pd.factorize(cell)[0]


def polygon_supports(patches: Patches, measure: Measure, tolerances: list[float]) -> list[Support]:
    """Give every feature nodes, once for each of some falling tolerances. All must have area.

    A square of k² cells has the error 1 / k³.
    """
    areas = feature_areas(patches, Measure(), patches.feature.max() + 1)
    centres = sphere.middle(patches.caps()[0], offsets_of_keys(patches.feature)[:-1])
    sizes = _Sizes(areas, KDTree(sphere.unit_vectors(*centres.T).T))
    points, areas, site = _fine_rule(patches, sizes, tolerances[-1] / 3)
    weights, cell, supports = areas * measure.density(points[2]), site, []
    for tolerance in tolerances:
        cell = _halved(points, areas, site, cell, sizes, tolerance)
        supports.append(Support.of_cells(points, weights, cell, site))
    return supports
