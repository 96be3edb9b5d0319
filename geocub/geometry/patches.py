"""Patches: the one form that every region takes once it has been read, and their groups.

Each group gets one rule or one integral, in a local frame of its own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Any, overload

import numpy as np
import shapely

from geocub.geometry import sphere
from geocub.support.arrays import Array, LonLat, gather, offsets_of_keys, owners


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


@dataclass(frozen=True, eq=False)
class Groups(Sequence[Patches]):
    """A sequence of `Patches`, held in flat arrays.

    Group i is ``patches[offsets[i]:offsets[i + 1]]``. None is empty, and each lies within one
    feature.
    """

    patches: Patches
    offsets: Array

    @classmethod
    def by(cls, patches: Patches, per: str) -> "Groups":
        """Make a group of each ``"part"`` or each ``"feature"``, from patches in that order."""
        keys = (patches.feature, patches.part) if per == "part" else (patches.feature,)
        return cls(patches, offsets_of_keys(*keys))

    @classmethod
    def of(cls, groups: Sequence[Patches]) -> "Groups":
        """Pack a sequence of `Patches` into flat arrays, unless it is packed already."""
        if isinstance(groups, cls):
            return groups
        sizes = [len(group) for group in groups]
        return cls(Patches.chain(groups), np.cumsum([0, *sizes]))

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle would write the shapes one by one, which takes a fifth of the time of their rules.
        packed = replace(self.patches, shapes=shapely.to_wkb(self.patches.shapes))
        return _unpacked, (packed, self.offsets)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @overload
    def __getitem__(self, which: int) -> Patches: ...
    @overload
    def __getitem__(self, which: slice | Array) -> "Groups": ...
    def __getitem__(self, which: int | slice | Array) -> "Patches | Groups":
        if isinstance(which, int | np.integer):
            number = range(len(self))[which]
            return self.patches[self.offsets[number] : self.offsets[number + 1]]
        members, offsets = gather(self.offsets, which)
        return Groups(self.patches[members], offsets)

    def __iter__(self) -> Iterator[Patches]:
        return (self.patches[start:stop] for start, stop in pairwise(self.offsets.tolist()))

    @property
    def feature(self) -> Array:
        """The row of each group."""
        return self.patches.feature[self.offsets[:-1]]

    @property
    def planar(self) -> Array:
        """Whether each group has lon-lat edges, as opposed to great circles."""
        return self.patches.planar[self.offsets[:-1]]

    @property
    def has_several_parts(self) -> Array:
        return self.patches.part[self.offsets[:-1]] != self.patches.part[self.offsets[1:] - 1]

    def vertex_counts(self) -> Array:
        """Count the vertices of each group."""
        return np.add.reduceat(shapely.get_num_coordinates(self.patches.shapes), self.offsets[:-1])

    def origins(self) -> Array:
        """Choose the origin of each group's local frame, as (lon, lat) with shape (groups, 2).

        It is the origin of the group's chart if all its patches share one, and else their middle.
        """
        charts, group = self.patches.origins, owners(self.offsets)
        origins = charts[self.offsets[:-1]]
        mixed = np.unique(group[(charts != origins[group]).any(axis=1)])
        if len(mixed):
            several = self[mixed]
            origins[mixed] = sphere.middle(several.patches.caps()[0], several.offsets[:-1])
        return origins


def _unpacked(packed: Patches, offsets: Array) -> Groups:
    return Groups(replace(packed, shapes=np.asarray(shapely.from_wkb(packed.shapes))), offsets)
