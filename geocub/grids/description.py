"""How a grid was read, for its user to check.

`describe_grid` reads where the cells lie and how the values are stored, and puts both into words.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import pyproj
import xarray as xr

from geocub.grids.cells import CellPolygons, Cells, GatheredCells
from geocub.grids.healpix import HealpixPixels
from geocub.grids.overlap.extent import Extent, cell_size, extent_of
from geocub.grids.reading.attributes import UNLIMITED, Decoder
from geocub.grids.reading.encoded import encoded_variable, variable_of
from geocub.grids.reading.grid import ParsedGrid
from geocub.grids.reading.source import Gridded, GridOptions
from geocub.grids.reading.variables import read_chosen, with_nodata
from geocub.support.reprs import Described


@dataclass(frozen=True, repr=False)
class GridDescription(Described):
    """What `describe_grid` found.

    Attributes
    ----------
    kind : str
        Lon-lat, rotated pole, projected, curvilinear, tiled, mesh, HEALPix or unstructured.
    sizes : dict
        The horizontal dimensions and their lengths.
    axes : dict
        The coordinates that place the cells, each with the units that it states.
    crs : pyproj.CRS
    edges : str
        Where the edges of the cells came from.
    extent : tuple
        West, south, east and north in degrees. Across the antimeridian, east is over 180.
    cell_size : str
    values : dict
        For each variable on the grid, the fill values and packing that are applied to it.
    assumptions : tuple of str
    others : tuple of GridDescription
        The other grids of a Dataset.
    """

    kind: str
    sizes: dict[Hashable, int]
    axes: dict[Hashable, str]
    crs: pyproj.CRS
    edges: str
    extent: Extent
    cell_size: str
    values: dict[Hashable, str]
    assumptions: tuple[str, ...]
    others: tuple["GridDescription", ...] = ()

    def _facts(self) -> tuple[str, dict[str, str]]:
        facts = {
            "kind": self.kind,
            "cells": ", ".join(f"{dim}: {size}" for dim, size in self.sizes.items()),
            "axes": ", ".join(f"{name} ({unit or 'no units'})" for name, unit in self.axes.items()),
            "CRS": _crs_name(self.crs),
            "edges": self.edges,
            "extent": str(self.extent),
            "cell size": self.cell_size,
        }
        alike: dict[str, list[str]] = {}
        for name, decoding in self.values.items():
            alike.setdefault(decoding, []).append(str(name))
        lines = [
            how if names == ["None"] else f"{', '.join(names)}: {how}"
            for how, names in alike.items()
        ]
        facts["values"] = "\n".join(lines) or "none"
        facts["assumed"] = "\n".join(self.assumptions) or "nothing"
        return "GridDescription", facts

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *map(repr, self.others)])

    def _repr_html_(self) -> str:
        return "".join([super()._repr_html_(), *(other._repr_html_() for other in self.others)])


def _crs_name(crs: pyproj.CRS) -> str:
    """Name a CRS by its authority code, or else by its projection and parameters."""
    if code := crs.to_authority(min_confidence=100):
        return f"{crs.name} ({':'.join(code)})"
    operation = (crs.source_crs if crs.is_bound and crs.source_crs else crs).coordinate_operation
    terms = (
        [
            f"{parameter.name.partition(' (')[0].lower()} {parameter.value:g}"
            for parameter in operation.params
            if parameter.value
        ]
        if operation
        else []
    )
    shape = f"semi-major axis {crs.ellipsoid.semi_major_metre:.9g} m" if crs.ellipsoid else ""
    return ", ".join(
        [operation.method_name if operation else "longitude and latitude", *terms, shape]
    )


def _kind_and_edges(cells: Cells) -> tuple[str, str]:
    """Say in words what kind of grid this is, and where its cell edges come from."""
    if isinstance(cells.footprint, GatheredCells):
        kind, edges = _kind_and_edges(cells.footprint.whole)
        return f"{kind}, with only some of its cells", edges
    if isinstance(cells.footprint, HealpixPixels):
        return "HEALPix", "the pixels' own outlines"
    if isinstance(cells.footprint, CellPolygons):
        return "mesh", "its connectivity"
    count = (cells.x_bounds is not None) + (cells.y_bounds is not None)
    edges = ("half way between the centres", "bounds along one axis, else half way", "its bounds")[
        count
    ]
    if cells.separable:
        mapped = "rotated pole" if cells.globe.crs.is_geographic else "projected"
        return "lon-lat" if cells.is_graticule else mapped, edges
    if cells.x.ndim == 1 or (not count and min(cells.shape[-2:]) == 1):
        return "unstructured", edges if count else "each place goes to the nearest centre"
    return "curvilinear" if cells.x.ndim == 2 else "tiled", edges


def _decoding(decoder: Decoder) -> str:
    """Say in words what a decoder does to stored numbers."""
    steps = {
        "read as unsigned": decoder.wraparound > 0,
        "read as signed": decoder.wraparound < 0,
        f"without the fill {', '.join(f'{fill:g}' for fill in decoder.fills)}": decoder.fills,
        f"without the given {(decoder.given or (0,))[0]:g}": decoder.given,
        "without netCDF's default fill": decoder.unwritten,
        "only from {:.6g} to {:.6g}".format(*decoder.valid): decoder.valid != UNLIMITED,
        f"times {decoder.scale:g} plus {decoder.offset:g}": decoder.packed,
    }
    return ", ".join(step for step, applies in steps.items() if applies) or "as they are"


def _described(data: Gridded, grid: ParsedGrid) -> GridDescription:
    cells, values, notes = grid.cells, {}, [note.text for note in grid.notes]
    for name in grid.fields:
        field = variable_of(data, name)
        decoders = encoded_variable(field).computed()
        values[name] = "; ".join(dict.fromkeys(map(_decoding, decoders)))
        keys = ("_FillValue", "missing_value", "scale_factor", "add_offset")
        if applied := [f"{key} {field.encoding[key]!s}" for key in keys if key in field.encoding]:
            values[name] += f" (xarray has applied {', '.join(applied)})"
        notes += [f"{decoder.label} {decoder.caveat}" for decoder in decoders if decoder.caveat]
    if not cells.has_crs:
        notes.append("Nothing names a CRS, so longitude and latitude are those of WGS 84.")
    kind, edges = _kind_and_edges(cells)
    return GridDescription(
        kind=kind,
        sizes=dict(zip(cells.dims, cells.shape, strict=True)),
        axes=grid.coordinates,
        crs=cells.globe.crs,
        edges=edges,
        extent=extent_of(cells),
        cell_size=cell_size(cells),
        values=values,
        assumptions=tuple(dict.fromkeys(notes)),
    )


def describe_grid(
    grid: xr.DataArray | xr.Dataset,
    *,
    column: Hashable = None,
    nodata: float | None = None,
    axes: tuple[Hashable, Hashable] | None = None,
    grid_crs: Any = None,
) -> GridDescription:
    """Say how a grid is read: its kind, place, cell edges and decoding, and each assumption.

    The options are those of ``mean``. A grid that ``mean`` would refuse raises the same error here.
    Of a Dataset with several grids, the one with most variables comes first.

    Examples
    --------
    >>> import geocub
    >>> description = geocub.describe_grid(geocub.datasets.air_temperature())
    >>> description.kind, description.cell_size
    ('lon-lat', '1.875 by 1.25 degrees')
    """
    data, reading = read_chosen(
        with_nodata(grid, nodata), column, GridOptions.given(axes, grid_crs)
    )
    first, *others = (_described(data, each) for each in reading.grids)
    return replace(first, others=tuple(others))
