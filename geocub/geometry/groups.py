"""Patches in groups, each of which gets one rule or one integral, in a local frame of its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, overload

import numpy as np
import shapely

from geocub.geometry import sphere
from geocub.geometry.patches import Patches
from geocub.support.arrays import Array
from geocub.support.ragged import gather, offsets_of_keys, owners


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
