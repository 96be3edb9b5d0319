"""Points spread evenly over regions, from the centroids of their triangles."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geocub.geometry import sphere
from geocub.geometry.mesh import TriangleMesh
from geocub.geometry.patches import Groups, Patches
from geocub.geometry.triangulation import triangulate_all
from geocub.support.arrays import Array, Vectors

# Radians. On a longer triangle, the area element varies too much for a few nodes.
LONGEST_SIDE = 0.5


@dataclass(frozen=True)
class Nodes:
    """Unit ``vectors`` (3, nodes) in the regions, each with its area and its row."""

    vectors: Vectors
    weights: Array
    rows: Array

    def __getitem__(self, which: Array) -> "Nodes":
        return Nodes(self.vectors[:, which], self.weights[which], self.rows[which])

    def means(self, values: Array) -> Array:
        """Average values (..., nodes) over each row that has nodes, in the order of the rows."""
        order = np.argsort(self.rows, kind="stable")
        starts, weights = np.unique(self.rows[order], return_index=True)[1], self.weights[order]
        sums = np.add.reduceat(values[..., order] * weights, starts, axis=-1)
        return sums / np.add.reduceat(weights, starts)


def feature_meshes(patches: Patches) -> Iterator[tuple[TriangleMesh, Array]]:
    """Yield a mesh for each kind of edge, with the row of each of its regions."""
    for planar in np.unique(patches.planar):
        groups = Groups.by(patches[patches.planar == planar], "feature")
        yield triangulate_all(groups), groups.feature


def global_vectors(mesh: TriangleMesh, local: Vectors, owner: Array) -> Vectors:
    """Turn unit vectors (3, points), each in the frame of its ``owner``, to the global frame."""
    return sphere.local_to_global(local, sphere.frame_axes(mesh.origins)[:, :, owner])


def triangle_centroids(mesh: TriangleMesh) -> tuple[Vectors, Array]:
    """Each triangle's centroid as a unit vector, and roughly its area in steradians."""
    local, jacobian = mesh.lift(mesh.corners.mean(axis=1), mesh.owner)
    return global_vectors(mesh, local, mesh.owner), jacobian * mesh.measure / 2


def even_sample(patches: Patches, count: int) -> Nodes:
    """About ``count`` points spread evenly over the patches, and at least one in each feature."""
    vectors, weights, rows = [], [], []
    meshes = list(feature_meshes(patches))
    area = sum(triangle_centroids(mesh.refined(LONGEST_SIDE))[1].sum() for mesh, _ in meshes)
    for mesh, mesh_rows in meshes:
        # Long slivers are halved for their length, and whole triangles for their area.
        while (
            large := (mesh.sides().max(axis=0) * mesh.measure > (4 * area / count) ** 1.5)
        ).any():
            mesh = mesh[~large] + mesh[large].halved()
        mesh = mesh.in_order()
        centroids, areas = triangle_centroids(mesh)
        # Of a run of small triangles, the first stands for all.
        step = np.floor(np.cumsum(areas) * (2 * count / area))
        first = np.flatnonzero(np.diff(step, prepend=-1) + np.diff(mesh.owner, prepend=-1))
        vectors.append(centroids[:, first])
        weights.append(np.add.reduceat(areas, first))
        rows.append(mesh_rows[mesh.owner[first]])
    return Nodes(np.hstack(vectors), np.concatenate(weights), np.concatenate(rows))
