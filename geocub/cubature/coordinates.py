"""Coordinates in which a region, however small or thin, has unit size in three directions."""

from dataclasses import dataclass

import numpy as np

from geocub.arrays import Array

# Local unit vectors carry this relative error, so no direction is stretched to show finer detail.
RESOLUTION = 1e-15


def lifted(nodes: Array) -> Array:
    """(east, north, 1 - up) of local unit vectors, the last without cancellation."""
    east, north, up = nodes
    near = (east * east + north * north) / (1.0 + np.abs(up))
    return np.array([east, north, np.where(up > 0, near, 1.0 - up)])


@dataclass(frozen=True)
class Whitening:
    """An affine map of `lifted` coordinates, so that it keeps the degree of a polynomial."""

    centre: Array
    matrix: Array

    @classmethod
    def of(cls, nodes: Array) -> "Whitening":
        """Uncorrelated with unit variance on these nodes: along, across and normal to them."""
        points = lifted(nodes)
        centre = points.mean(axis=1)
        sizes = np.maximum(np.abs(points).max(axis=1), 1e-100)
        points -= centre[:, None]
        (xx, xy), (_, yy) = points[:2] @ points[:2].T
        angle = 0.5 * np.arctan2(2 * xy, xx - yy)
        cosine, sine = np.cos(angle), np.sin(angle)
        matrix = np.array([[cosine, sine, 0.0], [-sine, cosine, 0.0], [0.0, 0.0, 1.0]])
        white = matrix @ points
        for axis in range(3):  # Gram-Schmidt
            overlap = white[:axis] @ white[axis] / points.shape[1]
            white[axis] -= overlap @ white[:axis]
            matrix[axis] -= overlap @ matrix[:axis]
            spread = np.sqrt(white[axis] @ white[axis] / points.shape[1])
            spread = max(spread, RESOLUTION * (np.abs(matrix[axis]) @ sizes))
            white[axis] /= spread
            matrix[axis] /= spread
        return cls(centre, matrix)

    def __call__(self, nodes: Array) -> Array:
        return self.matrix @ (lifted(nodes) - self.centre[:, None])
