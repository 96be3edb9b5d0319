"""Reading a DataArray or Dataset: the cells of each grid that it holds.

The cells of a numeric variable come from the first of these that serves: a mesh or HEALPix pixels,
a list that picks cells from a full grid (CF's compression by gathering), or a pair of coordinates
and their bounds.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from geocub.diagnostics import DataWarning, message_of, warn
from geocub.grids.cells import Cells
from geocub.grids.reading import gathering
from geocub.grids.reading.bounds import with_bounds
from geocub.grids.reading.centres import CellCentres
from geocub.grids.reading.choice import NoCoordinatesError, choose_centres
from geocub.grids.reading.mappings import WHOLE_CRS, is_mapping, mapping_names
from geocub.grids.reading.meshes import MeshTopology, mesh_of, meshes_in, read_mesh
from geocub.grids.reading.pixels import healpix_variable, match_listed, read_pixels
from geocub.grids.reading.roles import CoordinateRoles, bounds_names, roles_of
from geocub.grids.reading.source import (
    Assumption,
    Gridded,
    GridOptions,
    GridSource,
    Variables,
    text_attribute,
)
from geocub.support.remedies import remedy


@dataclass(frozen=True)
class ParsedGrid:
    """Cells, the assumptions made in reading them, and the variables that lie on them."""

    cells: Cells
    # The coordinates that placed the cells, each with the units that it states.
    coordinates: dict[Hashable, str]
    notes: tuple[Assumption, ...]
    fields: list[Hashable] = field(default_factory=list)

    def announce(self) -> None:
        """Warn of each assumption that could change a result."""
        for note in self.notes:
            if note.loud:
                warn(DataWarning(note.text))


@dataclass(frozen=True)
class ParsedGrids:
    """The grids, most variables first, and the error for each variable that lies on none."""

    grids: list[ParsedGrid]
    failures: dict[Hashable, ValueError]


@dataclass(frozen=True)
class _GridMetadata:
    """All that names and attributes say of a field's grid. Fields that agree in it share cells."""

    roles: CoordinateRoles
    # The names of the grid mapping variables, which describe the CRS.
    mappings: tuple[Hashable, ...]
    # The mesh, and the kind of its elements on which the field lies.
    mesh: tuple[MeshTopology, str] | None
    # The name of the variable that describes HEALPix pixels.
    healpix: Hashable | None
    # The dimension that is compressed by gathering.
    compressed: Hashable | None
    # What else tells grids apart: the field's own CRS attributes, and at times its dimensions.
    rest: tuple[Any, ...]


def _grid_metadata(source: GridSource) -> _GridMetadata:
    """Collect what identifies a field's grid, as a key under which its cells are read once."""
    roles, field = roles_of(source), source.field
    mappings = mapping_names(source, roles)
    rest: tuple[Any, ...] = tuple(str(field.attrs.get(key)) for key in WHOLE_CRS)
    if source.options.axes is not None:
        named = [source.variables[name] for name in source.options.axes if name in source.variables]
        rest += tuple(dim in field.dims for variable in named for dim in variable.dims)
        return _GridMetadata(
            CoordinateRoles(None, None, None, None), mappings, None, None, None, rest
        )
    mesh, healpix = mesh_of(source), healpix_variable(source, mappings)
    if not mesh and (healpix or not (roles.axes or roles.listed or roles.native)):
        rest += tuple(dim for dim in field.dims if not source.is_time(dim))
    return _GridMetadata(roles, mappings, mesh, healpix, gathering.compressed_dim(source), rest)


def _listed_cells(source: GridSource, cells: Cells) -> Cells:
    """Put centres without bounds back on the grid that they were picked from, if there is one."""
    if picked := gathering.on_lattice(cells):
        return picked
    levels = gathering.stacked_levels(source, cells.dims[0]) if len(cells.dims) == 1 else None
    return (levels and gathering.unstacked(cells, *levels)) or cells


def _by_coordinates(source: GridSource, metadata: _GridMetadata) -> CellCentres:
    """Read cells from a pair of coordinates and their bounds."""
    centres = choose_centres(source, metadata.roles, metadata.mappings)
    cells, rival = with_bounds(source, centres), metadata.roles.rival
    if centres.pair == metadata.roles.listed and rival is not None:
        ours, theirs = (source.variables[pair[0]] for pair in (centres.pair, rival))
        if not ours.equals(theirs):
            source.announce(
                f"Both {centres.pair} and {rival} could place the cells, and the first were used. "
                + remedy("To choose, name one pair with $axes.")
            )
    if altered := [name for name in centres.pair if source.is_altered(name)]:
        source.announce(
            f"The coordinates {altered} are data variables, which arithmetic on a Dataset changes "
            "too, and they were used as they are. Protect them first with set_coords()."
        )
    if not cells.separable and cells.x_bounds is None:
        cells = _listed_cells(source, cells)
    return replace(centres, cells=cells)


def _by_layout(source: GridSource, metadata: _GridMetadata) -> CellCentres | None:
    """Read a mesh or HEALPix pixels. Returns None if that fails and centres can serve instead."""
    try:
        if metadata.mesh is not None:
            return read_mesh(source, *metadata.mesh, metadata.mappings)
        cells = read_pixels(source, metadata.healpix)
        if metadata.roles.listed is not None:
            listed = choose_centres(replace(source, notes=[]), metadata.roles, ())
            if not match_listed(cells, listed.cells):
                raise ValueError(f"Its pixels are not where {listed.pair} put them.")
        return CellCentres(cells, (metadata.healpix, metadata.healpix), np.ones(2))
    except ValueError as error:
        what = "mesh" if metadata.mesh else "HEALPix grid"
        advice = (
            "Arithmetic on a Dataset and selection of nodes both spoil connectivity: apply them to "
            "the one variable, and put it back in the Dataset."
            if metadata.mesh
            else "Correct the attributes healpix_nside and healpix_order of its mapping."
        )
        centres = metadata.roles.listed or metadata.roles.axes
        if centres is None or (metadata.mesh and not set(centres) <= source.coords):
            raise ValueError(
                f"The {what} cannot be read. " + message_of(error) + f" {advice}"
            ) from error
        bare = not metadata.mesh and len(source.variables[metadata.healpix].attrs) == 1
        (source.assume if bare else source.announce)(
            f"The {what} was read by its centres {centres} alone. "
            + message_of(error)
            + f" {advice}"
        )
        return None


def _by_gathering(source: GridSource, dim: Hashable) -> CellCentres | None:
    """Read the cells that a list picks from a full grid; None if that grid has no coordinates."""
    full = gathering.uncompressed(source, dim)
    metadata = full and _grid_metadata(full)
    if not (
        full
        and metadata
        and (metadata.roles.axes or metadata.roles.listed or metadata.roles.native)
    ):
        return None
    centres = _by_coordinates(full, metadata)
    return replace(centres, cells=gathering.compressed(source, dim, full.field, centres.cells))


def _is_on_usual_cells(source: GridSource, metadata: _GridMetadata) -> bool:
    """Tell whether a field without coordinates is as long as the 1-D grid that it should match."""
    cells, roles = source.options.usual_cells, metadata.roles
    if (
        cells is None
        or len(cells.dims) > 1
        or source.options.axes
        or metadata.mesh
        or metadata.healpix
    ):
        return False
    placed = roles.axes or roles.listed or roles.native or metadata.compressed
    return not placed and source.field.sizes.get(cells.dims[0]) == cells.shape[0]


def _read(source: GridSource, metadata: _GridMetadata) -> ParsedGrid:
    """Read one field's cells. ``usual_cells`` are those of a grid that it is expected to match."""
    usual = source.options.usual_cells
    if usual is not None and _is_on_usual_cells(source, metadata):
        return ParsedGrid(usual, {}, ())
    if text_attribute(source.field, "coordinate_interpolation") and not metadata.roles.listed:
        raise ValueError(
            "The coordinates are stored as tie points (CF's compression by subsampling). Restore "
            "them in full first, such as with cfdm."
        )
    centres = _by_layout(source, metadata) if metadata.mesh or metadata.healpix else None
    if centres is None and metadata.compressed is not None:
        centres = _by_gathering(source, metadata.compressed)
    if centres is None:
        centres = _by_coordinates(source, metadata)
        mesh_name = text_attribute(source.field, "mesh")
        if mesh_name and not metadata.mesh and centres.cells.x_bounds is None:
            source.announce(
                f"The mesh {mesh_name!r} is not with the data, so each place went "
                "to the nearest centre. Pass the whole Dataset."
            )
    units = {name: text_attribute(source.variables[name], "units") for name in centres.pair}
    return ParsedGrid(centres.cells, units, tuple(dict.fromkeys(source.notes)))


def support_names(variables: Variables) -> set[Hashable]:
    """Name the variables that describe a grid or a mesh, and hold no data."""
    # UGRID's roles are "mesh_topology" and such as "face_node_connectivity".
    roles = {name: text_attribute(variable, "cf_role") for name, variable in variables.items()}
    names: set[Hashable] = {n for n, role in roles.items() if role.endswith(("topology", "ivity"))}
    for mesh in meshes_in(variables):
        names |= {mesh.faces, mesh.edges, mesh.counts, *(n for p in mesh.places for n in p or ())}
        if mesh.counts is not None:  # MPAS has a dozen more, such as cellsOnEdge.
            names |= {n for n in variables if str(n).endswith(("OnCell", "OnEdge", "OnVertex"))}
    return (
        names
        | bounds_names(variables)
        | {n for n, variable in variables.items() if is_mapping(variable)}
    )


def require_grid(data: Any, role: str = "grid") -> None:
    """Raise TypeError unless the data are an xarray object."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise TypeError(
            f"The {role} must be an xarray DataArray or Dataset, not {type(data).__name__}."
        )


def _fields(data: Gridded) -> dict[Hashable, xr.Variable]:
    """Return by name a DataArray's variable, or a Dataset's numeric variables that hold data."""
    if isinstance(data, xr.DataArray):
        return {data.name: data.variable}
    skipped = support_names(data.variables)
    return {
        name: data.variables[name]
        for name in data.data_vars
        if name not in skipped and data.variables[name].dtype.kind in "biuf"
    }


def _blank_fields(data: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """Make a blank field for a Dataset that holds only coordinates."""
    meshes = meshes_in(data.variables)
    dims = [meshes[0].dims[0]] if meshes else list(data.dims)
    return {None: xr.Variable(dims, np.broadcast_to(0.0, [data.sizes[dim] for dim in dims]))}


def _read_fields(
    data: Gridded, fields: dict[Hashable, xr.Variable], options: GridOptions
) -> ParsedGrids:
    """Group ``fields`` by grid and read each grid once, keeping the error of any that fails."""
    is_dataset = isinstance(data, xr.Dataset)
    variables = dict(data.variables if isinstance(data, xr.Dataset) else data.coords.variables)
    read: dict[_GridMetadata, ParsedGrid | ValueError] = {}
    failures = {}
    for name, variable in fields.items():
        source = GridSource(
            variable, variables, frozenset(data.coords), data.attrs if is_dataset else {}, options
        )
        metadata = _grid_metadata(source)
        if metadata not in read:
            try:
                read[metadata] = _read(source, metadata)
            except ValueError as error:
                read[metadata] = error
        parsed = read[metadata]
        if isinstance(parsed, ValueError):
            failures[name] = parsed
        elif set(parsed.cells.dims) <= set(variable.dims):
            parsed.fields.append(name)
        else:
            failures[name] = NoCoordinatesError(f"The data do not lie along {parsed.cells.dims}.")
    grids = [grid for grid in read.values() if isinstance(grid, ParsedGrid) and grid.fields]
    return ParsedGrids(sorted(grids, key=lambda grid: -_data_variable_count(grid)), failures)


def _data_variable_count(grid: ParsedGrid) -> int:
    return len(set(grid.fields) - set(grid.coordinates))


def read_grids(data: Gridded, options: GridOptions, only: Hashable = None) -> ParsedGrids:
    """Read every grid of the data, or that of the variable ``only``. Raises if there is none."""
    require_grid(data)
    fields = _fields(data) if only is None else {only: data[only].variable}
    reading = _read_fields(data, fields, options)
    errors = [
        error for error in reading.failures.values() if not isinstance(error, NoCoordinatesError)
    ]
    if isinstance(data, xr.Dataset) and only is None and not (reading.grids or errors):
        reading = _read_fields(data, _blank_fields(data), options)
        for grid in reading.grids:
            grid.fields.clear()
    if not reading.grids:
        raise [*errors, *reading.failures.values()][0]
    return reading
