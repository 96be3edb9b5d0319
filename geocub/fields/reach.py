"""The option ``max_distance``: which places lie near enough to the data of each slice."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from geocub.diagnostics import Message
from geocub.fields.hooks import FieldHooks
from geocub.geometry import sphere
from geocub.geometry.nearness import point_tree
from geocub.support.arrays import Array
from geocub.support.options import real_number

NAME = Message("max_distance", "--max-distance")


@dataclass(frozen=True)
class Reach:
    """A tree for each distinct set of data, the number of each slice's tree, and the ``chord``."""

    trees: list[KDTree]
    tree_of: Array
    chord: float

    @classmethod
    def of(cls, field: FieldHooks, max_distance: Any) -> "Reach | None":
        """Index a field's data for a distance in km. Returns None if there is no such limit."""
        if max_distance is None:
            return None
        angle = real_number(max_distance, NAME) / field._model.regions.globe.km
        numbers: dict[bytes, int] = {}
        tree_of = [
            numbers.setdefault(step._data()[:, :2].astype(float).tobytes(), len(numbers))
            for step in field._single_slices()
        ]
        if not (any(numbers) and getattr(field._model, "has_all_data", True)):
            raise ValueError(
                NAME + " is measured from the data, and this field does not hold them all: it "
                "has none, or was fitted to a function, or kept a sample of a large grid, or an "
                "older geocub saved it. Leave it out, or fit the data again with no degree."
            )
        places = (np.frombuffer(lonlat).reshape(-1, 2).T for lonlat in numbers)
        trees = [point_tree(sphere.unit_vectors(*lonlat)) for lonlat in places]
        # The tree's bound is exclusive, and a datum's own place is off by rounding.
        return cls(trees, np.array(tree_of), float(sphere.chord(angle)) + 1e-14)

    def of_slices(self, slices: Array) -> "Reach":
        return replace(self, tree_of=self.tree_of[slices])

    def __call__(self, lon: Array, lat: Array) -> Array:
        """Mark the points, in degrees, that are within reach. Returns shape (slices, points)."""
        placed = np.isfinite(lon + lat)
        vectors = sphere.unit_vectors(lon[placed], lat[placed]).T
        used, of_slice = np.unique(self.tree_of, return_inverse=True)
        near = np.zeros((len(used), len(lon)), dtype=bool)
        for row, tree in zip(near, used, strict=True):
            distances = self.trees[tree].query(vectors, distance_upper_bound=self.chord)[0]
            row[placed] = np.isfinite(distances)
        return near[of_slice]
