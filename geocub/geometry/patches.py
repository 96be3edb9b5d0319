"""Patches: the one form that every region takes once it has been read."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import shapely

from geocub.geometry import sphere
from geocub.support.arrays import Array, LonLat


@dataclass(frozen=True)
class Patches:
    """Valid Shapely polygons that do not overlap within a feature, each in its own chart.

    A ``planar`` patch is in degrees of longitude and latitude. Any other is in the gnomonic plane
    that touches the unit sphere at its origin, where great circles are straight. A feature's
    patches are all of one kind.

    ``origins`` is (lon, lat) in degrees, shape (patches, 2). The other fields have shape
    (patches,): ``feature`` is the row of the frame, and ``part`` the polygon within that row.
    """

    shapes: Array
    origins: Array
    planar: Array
    feature: Array
    part: Array

    def __len__(self) -> int:
        return len(self.shapes)

    def __getitem__(self, which: Array | slice) -> "Patches":
        return Patches(*(getattr(self, field.name)[which] for field in fields(self)))

    @classmethod
    def gnomonic(cls, shapes: Array, origins: Array, feature: Array, part: Array) -> "Patches":
        """Make patches of polygons in the gnomonic planes at ``origins``."""
        return cls(shapes, origins, np.zeros(len(shapes), dtype=bool), feature, part)

    @classmethod
    def lonlat(cls, shapes: Array, feature: Array, part: Array) -> "Patches":
        """Make patches of polygons in degrees. The origins are the middles of their bounds."""
        bounds = shapely.bounds(shapes).reshape(-1, 4)
        origins = (bounds[:, :2] + bounds[:, 2:]) / 2
        return cls(shapes, origins, np.ones(len(shapes), dtype=bool), feature, part)

    @classmethod
    def chain(cls, groups: Sequence["Patches"]) -> "Patches":
        """Concatenate patches in the order given."""
        if not len(groups):
            return cls.lonlat(np.empty(0, dtype=object), np.empty(0, int), np.empty(0, int))
        columns = ([getattr(group, field.name) for group in groups] for field in fields(cls))
        return cls(*map(np.concatenate, columns))

    @classmethod
    def join(cls, groups: Sequence["Patches"]) -> "Patches":
        """Concatenate patches, and sort them by feature and part."""
        joined = cls.chain(groups)
        return joined[np.lexsort((joined.part, joined.feature))]

    @property
    def has_several_parts(self) -> bool:
        """Whether the patches, which are those of one feature, come from more than one polygon."""
        return bool(self.part[0] != self.part[-1])

    def to_lonlat(self, xy: Array, patch: Array) -> LonLat:
        """Convert chart coordinates to degrees, both with shape (points, 2).

        ``patch`` gives the patch in whose chart each point is.
        """
        lifted = sphere.from_local(sphere.from_gnomonic(xy), self.origins[patch])
        return np.where(self.planar[patch, None], xy, np.column_stack(lifted))

    def caps(self) -> tuple[Array, Array]:
        """Bound each patch by a spherical cap.

        Returns the centres as global unit vectors, shape (3, patches), and the radii in radians.
        """
        bounds = shapely.bounds(self.shapes).reshape(-1, 4)
        corners = sphere.from_gnomonic(bounds[:, [0, 1, 2, 1, 2, 3, 0, 3]].reshape(-1, 4, 2))
        centres = sphere.normalised(corners.sum(axis=2))
        radii = sphere.angle_between(corners, centres[..., None]).max(axis=1)
        centres[:, self.planar] = [[0.0], [0.0], [1.0]]
        # No point of a lon-lat box is further than the path along its middle parallel and up.
        half = np.radians(bounds[:, 2:] - bounds[:, :2]) / 2
        path = np.minimum(half[:, 0] * sphere.cos_lat(self.origins[:, 1]) + half[:, 1], np.pi)
        return (
            sphere.local_to_global(centres, sphere.frame_axes(self.origins)),
            np.where(self.planar, path, radii),
        )
