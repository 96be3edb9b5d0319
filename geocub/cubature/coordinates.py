"""Whitened coordinates, in which any region, however small or thin, has unit size in 3-D.

A small region is nearly flat: east and north vary by its size r, and up by only r². Shifting,
rotating and stretching the three to unit variance keeps polynomials in them well conditioned.
Points have shape (3, points), or (regions, 3, points) for a stack of regions.
"""

from dataclasses import dataclass

import numpy as np

from geocub.support.arrays import Array

# Local unit vectors carry this relative error, so no direction is stretched to show finer detail.
RESOLUTION = 1e-15


def lifted(nodes: Array) -> Array:
    """Convert local unit vectors to (east, north, 1 - up), the last without cancellation."""
    east, north, up = nodes[..., 0, :], nodes[..., 1, :], nodes[..., 2, :]
    points = nodes.copy()
    np.divide(east * east + north * north, 1.0 + np.abs(up), out=points[..., 2, :])
    if not (up > 0).all():
        points[..., 2, :] = np.where(up > 0, points[..., 2, :], 1.0 - up)
    return points


def principal_axes(centred: Array) -> Array:
    """Find the directions along and across centred points (..., 2, points), as rows (..., 2, 2)."""
    x, y = centred[..., 0, :], centred[..., 1, :]
    angle = 0.5 * np.arctan2(2 * np.vecdot(x, y), np.vecdot(x, x) - np.vecdot(y, y))
    axes = np.empty((*angle.shape, 2, 2))
    axes[..., 0, 0] = axes[..., 1, 1] = np.cos(angle)
    axes[..., 0, 1] = np.sin(angle)
    axes[..., 1, 0] = -axes[..., 0, 1]
    return axes


@dataclass(frozen=True)
class Whitening:
    """The affine map ``matrix @ (lifted(nodes) - centre)``, which keeps a polynomial's degree."""

    centre: Array
    matrix: Array

    @classmethod
    def of(cls, nodes: Array) -> "Whitening":
        """Fit the map that gives these nodes uncorrelated coordinates of unit variance.

        The coordinates run along the nodes, across them, and normal to them.
        """
        points, count = lifted(nodes), nodes.shape[-1]
        centre = points.sum(axis=-1) / count
        sizes = RESOLUTION * np.maximum(np.abs(points).max(axis=-1), 1e-100)
        points -= centre[..., None]
        matrix = np.zeros((*centre.shape, 3))
        matrix[..., :2, :2], matrix[..., 2, 2] = principal_axes(points[..., :2, :]), 1.0
        # Gram-Schmidt. The matrix stands beside the values, and undergoes the same steps.
        both = np.concatenate([matrix @ points, matrix], axis=-1)
        whitened, matrix = both[..., :count], both[..., count:]
        for axis in range(3):
            row, values = both[..., axis : axis + 1, :], whitened[..., axis : axis + 1, :]
            if axis:
                row -= (values @ whitened[..., :axis, :].mT / count) @ both[..., :axis, :]
            least = np.abs(row[..., count:]) @ sizes[..., None]
            row /= np.maximum(np.sqrt(values @ values.mT / count), least)
        return cls(centre, matrix.copy())

    def __getitem__(self, which: Array | slice | int) -> "Whitening":
        return Whitening(self.centre[which], self.matrix[which])

    def __call__(self, nodes: Array) -> Array:
        points = lifted(nodes)
        points -= self.centre[..., None]
        return self.matrix @ points
