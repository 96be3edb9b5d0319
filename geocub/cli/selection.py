"""The flag ``--sel DIM=LABEL``, which chooses a slice of a grid or of a field."""

from argparse import ArgumentTypeError
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np


class Choice(NamedTuple):
    """One ``--sel``, with its label still as it was typed."""

    dim: str
    label: str

    @classmethod
    def parsed(cls, text: str) -> "Choice":
        """Split the flag's value, for argparse."""
        dim, equals, label = text.partition("=")
        if not equals:
            raise ArgumentTypeError(f"{text!r} must be DIM=LABEL, such as time=2020-01-31")
        return cls(dim, label)


def _dimension_of(name: str, data: Any) -> Any:
    """The dimension of this name, or the one along which a coordinate of this name lies."""
    if name in data.sizes:
        return name
    if name in data.coords and data.coords[name].ndim == 1:
        return data.coords[name].dims[0]
    raise ValueError(f"--sel {name}=... must name one of the dimensions {[*data.sizes]}.")


def selected(data: Any, choices: Iterable[Choice], date_format: str | None) -> Any:
    """Cut a Dataset or a field down to the chosen labels. A dimension with none counts from 0."""
    import xarray as xr

    from geocub.results.selection import as_label

    for name, text in choices:
        dim = _dimension_of(name, data)
        positions = np.arange(data.sizes[dim])
        coordinate = data.coords[name] if name in data.coords else xr.DataArray(positions)
        labels = coordinate.values
        try:
            if name not in data.coords:
                chosen = positions[int(text)]
            else:
                # 0.1 must become the very float32 that the file holds.
                label = labels.dtype.type(text) if labels.dtype.kind in "iuf" else text
                lookup = xr.DataArray(positions, {"label": labels})
                chosen = lookup.sel(label=as_label(label, coordinate, date_format)).values
        except (LookupError, ValueError, TypeError, OverflowError) as error:
            first, last = xr.DataArray(labels[[0, -1]], dims="end").to_index().astype(str)
            raise ValueError(
                f"Found no {name} {text!r}. Give --sel one of DATA's, from {first} to {last}."
            ) from error
        data = data.isel(**{dim: chosen})
    return data
