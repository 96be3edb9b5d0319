"""A frame's row labels as an xarray coordinate."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, TypeVar, cast

import pandas as pd

if TYPE_CHECKING:
    import xarray as xr

Labelled = TypeVar("Labelled", bound="xr.DataArray | xr.Dataset")


def with_labels(
    data: Labelled, labels: pd.Index, dim: str = "region", taken: Iterable[Hashable] = ()
) -> Labelled:
    """Make a frame's index the coordinate of ``dim``.

    Each level of a MultiIndex becomes a coordinate too. One with no name, or with a name that the
    data have or that is ``taken`` for later, is called by its number, as ``region_level_1``.
    """
    import xarray as xr

    coords = xr.Coordinates({dim: (dim, labels.to_numpy())})
    if isinstance(labels, pd.MultiIndex):
        own = [*data.data_vars] if isinstance(data, xr.Dataset) else [data.name]
        used, names = {"None", *map(str, [*data.dims, *data.coords, *own, *taken])}, []
        for number, name in enumerate(map(str, labels.names)):
            names.append(f"{dim}_level_{number}" if name in used else name)
            used.add(name)
        coords = xr.Coordinates.from_pandas_multiindex(labels.set_names(names), dim)
    return cast(Labelled, data.assign_coords(coords))
