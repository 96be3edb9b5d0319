"""The name and non-horizontal dimensions of some data, kept in order to label results.

Fits and krigings compute on plain arrays with one axis of slices. A `Layout` turns that axis back
into labelled dimensions.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geocub.diagnostics import name_rows
from geocub.grids.reduction.metadata import grid_coords, own_attrs, without_dangling
from geocub.results.selection import as_label
from geocub.support.arrays import Array
from geocub.support.labels import with_labels

# The variables and coordinates that a result may gain after its regions are labelled.
RESULT_NAMES = ("value", "error", "lon", "lat", "degree")


@dataclass(frozen=True)
class Layout:
    """The name, attributes and extra dimensions of some data, such as time and depth.

    Slices are numbered in the C order of ``sizes``, and data with no extra dimension have one.
    """

    name: Hashable = None
    sizes: dict[Hashable, int] = field(default_factory=dict)
    coords: xr.Coordinates = field(default_factory=xr.Coordinates)
    attrs: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, data: xr.DataArray, horizontal: tuple[Hashable, ...]) -> "Layout":
        """Describe an array without its ``horizontal`` dimensions, and what lies along them."""
        sizes = {dim: size for dim, size in data.sizes.items() if dim not in horizontal}
        coords = without_dangling(data.drop_vars(grid_coords(data, horizontal))).coords
        return cls(data.name, sizes, coords.to_dataset().compute().coords, own_attrs(data))

    @property
    def slices(self) -> int:
        return prod(self.sizes.values())

    def index(self) -> pd.Index:
        """Label each slice. With no extra dimensions, the one label is the name of the data."""
        if not self.sizes:
            return pd.Index([0 if self.name is None else self.name], tupleize_cols=False)
        return self.labelled(np.zeros(self.slices)).to_series().index

    def name_steps(self, slices: Array) -> str:
        """Name some slices for a message, such as ``steps '2020-01-01', '2020-01-02'``."""
        return name_rows(self.index().to_flat_index().astype(str), slices).replace("row", "step", 1)

    def labelled(
        self, values: Array, regions: pd.Index | None = None, **trailing: int
    ) -> xr.DataArray:
        """Label values of shape (regions, slices, *trailing) as a DataArray.

        The slices unfold into the extra dimensions. Without ``regions`` there is no first axis, and
        ``trailing`` gives the name and length of each further one.
        """
        sizes = ({} if regions is None else {"region": len(regions)}) | self.sizes | trailing
        array = xr.DataArray(values.reshape(tuple(sizes.values())), dims=tuple(sizes))
        array = array.rename(self.name).assign_coords(self.coords)
        return array if regions is None else with_labels(array, regions, taken=RESULT_NAMES)

    def select(self, method: str, choices: dict[str, Any]) -> tuple["Layout", Array]:
        """Apply xarray's ``sel`` or ``isel``. Returns the new layout and the slices it keeps."""
        if unknown := set(choices) - {*self.sizes, *self.coords, "method", "tolerance", "drop"}:
            raise ValueError(
                f"The fit has no extra dimension {unknown.pop()!r}: it has {list(self.sizes)}. "
                "To choose regions, select rows of the frame before fitting."
            )
        if method == "sel":
            choices = choices | {
                name: as_label(choices[name], self.coords[name])
                for name in choices.keys() & self.coords.keys()
            }
        left = getattr(self.labelled(np.arange(self.slices)), method)(**choices)
        attrs = own_attrs(left.assign_attrs(self.attrs))
        layout = replace(self, sizes=dict(left.sizes), coords=left.coords, attrs=attrs)
        return layout, left.values.ravel()

    def caption(self) -> tuple[str | None, str | None]:
        """Give the name and units for a map, and refuse unless there is just one slice."""
        if self.slices != 1:
            raise ValueError(
                f"The fit has the extra dimensions {self.sizes}, and a map shows one slice. "
                f"Choose it first, as in fit.sel({next(iter(self.sizes))}=...).plot()."
            )
        name = self.attrs.get("long_name", self.name)
        return None if name is None else str(name), self.attrs.get("units")
