"""One data variable with its Dataset's other variables, and the guesses made in reading it.

The others may be its coordinates, cell bounds or CRS. The readers of a grid pass a `GridSource` to
each other, and note in it whatever they had to assume.
"""

import dataclasses
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import pyproj
import xarray as xr

from geocub.grids.cells import Cells
from geocub.support.remedies import remedy

Gridded: TypeAlias = xr.DataArray | xr.Dataset
Variables: TypeAlias = Mapping[Hashable, xr.Variable]
# The names of an x and a y coordinate.
CoordinatePair: TypeAlias = tuple[Hashable, Hashable]

NAME_THEM = remedy("Name them with $axes, and give $grid_crs unless they are lon-lat.")
TIME_NAMES = ("t", "step", "valid_time", "xtime", "ocean_time", "date")


@dataclass(frozen=True)
class GridOptions:
    """The user's ``axes`` and ``crs`` for a grid, and what to fall back on if it names none.

    ``usual_crs`` and ``usual_cells`` are those of a grid that this one is expected to match.
    """

    axes: CoordinatePair | None = None
    crs: pyproj.CRS | None = None
    usual_crs: pyproj.CRS | None = None
    usual_cells: Cells | None = None

    @classmethod
    def given(cls, axes: Any, crs: Any) -> "GridOptions":
        """Check the options ``axes`` and ``grid_crs`` as a user gave them."""
        if axes is not None and (isinstance(axes, str) or len(axes) != 2):
            raise ValueError(f"axes={axes!r} must name two of the coordinates, x and then y.")
        return cls(
            None if axes is None else (axes[0], axes[1]), None if crs is None else pyproj.CRS(crs)
        )


@dataclass(frozen=True)
class Assumption:
    """Something that was assumed. If ``loud``, it could change the result, and gives a warning."""

    text: str
    loud: bool = False


@dataclass(frozen=True)
class GridSource:
    """A data variable, ``field``, with the other ``variables`` of its Dataset or DataArray.

    ``coords`` names those that are coordinates, and ``attrs`` are the Dataset's own.
    """

    field: xr.Variable
    variables: Variables
    coords: frozenset[Hashable]
    attrs: Mapping[Hashable, Any]
    options: GridOptions
    notes: list[Assumption] = dataclasses.field(default_factory=list)

    def assume(self, what: str) -> None:
        """Note an assumption that only `describe_grid` shows."""
        self.notes.append(Assumption(what))

    def announce(self, what: str) -> None:
        """Note an assumption that gives a warning when the grid is used."""
        self.notes.append(Assumption(what, loud=True))

    def is_time(self, dim: Hashable) -> bool:
        """Tell whether a dimension is time, by its name or its coordinate."""
        name, values = str(dim).lower(), self.variables.get(dim)
        if name.startswith("time") or name in TIME_NAMES:
            return True
        return values is not None and (
            values.dtype.kind in "mM"
            or " since " in text_attribute(values, "units")
            or text_attribute(values, "axis").upper() == "T"
        )

    def is_altered(self, name: Hashable) -> bool:
        """Tell whether a data variable has been through an operation since its file was opened."""
        return (
            name not in self.coords
            and not is_stored(self.variables[name])
            and any(is_stored(self.variables[other]) for other in self.coords)
        )


def text_attribute(variable: xr.Variable, key: str) -> str:
    """Read an attribute as text, from the attributes or the encoding. It is "" if absent."""
    value = variable.attrs.get(key, variable.encoding.get(key))
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return "" if value is None else str(value).strip(" \t\n\0")


def referenced_names(variable: xr.Variable, key: str) -> list[str]:
    """List the variables that an attribute names, without the paths of their groups."""
    return [
        word.rpartition("/")[2] for word in text_attribute(variable, key).replace(",", " ").split()
    ]


def is_stored(variable: xr.Variable) -> bool:
    """Tell whether a variable is as its file gave it. xarray's operations drop the encoding."""
    return "dtype" in variable.encoding or "rasterio_dtype" in variable.encoding
