"""A frame's row labels as an xarray coordinate."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

if TYPE_CHECKING:
    import xarray as xr

Labelled = TypeVar("Labelled", "xr.DataArray", "xr.Dataset")


def with_labels(
    data: Labelled, labels: pd.Index, dim: str = "region", taken: Iterable[Hashable] = ()
) -> Labelled:
    """Make a frame's index the coordinate of ``dim``.

    Each level of a MultiIndex becomes a coordinate too. One with no name, or with a name that the
    data have or that is ``taken`` for later, is called by its number, as ``region_level_1``.
    """
    import xarray as xr

    if not isinstance(labels, pd.MultiIndex):
        return data.assign_coords(xr.Coordinates({dim: (dim, labels.to_numpy())}))
    own = data.variables if isinstance(data, xr.Dataset) else [data.name, *data.coords]
    used = {"None", *map(str, [*data.dims, *own, *taken])}
    names = []
    for number, name in enumerate(map(str, labels.names)):
        names.append(f"{dim}_level_{number}" if name in used else name)
        used.add(name)
    return data.assign_coords(xr.Coordinates.from_pandas_multiindex(labels.set_names(names), dim))
