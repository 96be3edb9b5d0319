"""Meshes whose cells are given by connectivity: UGRID, MPAS and FVCOM.

Connectivity lists the nodes round each face, or at the ends of each edge. Data may lie on faces,
nodes or edges. A face is its own cell; the cell of a node or an edge is put together from pieces of
the faces beside it.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from geocub.geometry import sphere
from geocub.grids.cells import CellPolygons, Cells, vectors_of
from geocub.grids.reading.bounds import STALE, misplaced
from geocub.grids.reading.centres import CellCentres, read_centres
from geocub.grids.reading.mappings import declared_crs
from geocub.grids.reading.roles import LONLAT, NATIVE, is_native, marks
from geocub.grids.reading.source import (
    CoordinatePair,
    GridSource,
    Variables,
    referenced_names,
    text_attribute,
)
from geocub.support.arrays import Array
from geocub.support.remedies import remedy

LOCATIONS = ("face", "node", "edge")


@dataclass(frozen=True)
class MeshTopology:
    """The names of a mesh's variables. ``dims`` and coordinates (``places``) follow `LOCATIONS`."""

    dims: tuple[Hashable, Hashable, Hashable]
    places: tuple[CoordinatePair | None, CoordinatePair, CoordinatePair | None]
    # The nodes round each face, the two of each edge, and the count for each face.
    faces: Hashable
    edges: Hashable = None
    counts: Hashable = None
    # The number of the first node, where the connectivity does not say.
    start: int = 0


def _pair(variables: Variables, names: list[str]) -> CoordinatePair | None:
    """Order two coordinates with x first, whichever way the file lists them."""
    if len(names) < 2 or not set(names[:2]) <= set(variables):
        return None
    first = names[0]
    northward = any(any(marks(first, variables[first], markers[1])) for markers in (LONLAT, NATIVE))
    return (names[1], first) if northward else (first, names[1])


def _ugrid(variables: Variables, name: Hashable) -> MeshTopology | None:
    """Read the UGRID topology variable ``name``; None if its nodes or faces are missing."""
    topology = variables[name]
    face, node, edge = (
        _pair(variables, referenced_names(topology, f"{k}_coordinates")) for k in LOCATIONS
    )
    links = [
        next(
            (n for n in referenced_names(topology, f"{k}_node_connectivity") if n in variables),
            None,
        )
        for k in ("face", "edge")
    ]
    if node is None or links[0] is None:
        return None
    face_dim, edge_dim = (
        text_attribute(topology, f"{k}_dimension") or (link and variables[link].dims[0])
        for k, link in zip(("face", "edge"), links, strict=True)
    )
    return MeshTopology(
        (face_dim, variables[node[0]].dims[0], edge_dim), (face, node, edge), links[0], links[1]
    )


def meshes_in(variables: Variables) -> list[MeshTopology]:
    """Find every UGRID, MPAS or FVCOM mesh among the variables of a Dataset."""
    names = [
        name
        for name, variable in variables.items()
        if text_attribute(variable, "cf_role") == "mesh_topology"
    ]
    meshes = [mesh for name in names if (mesh := _ugrid(variables, name))]
    if {"verticesOnCell", "lonVertex", "latVertex"} <= set(variables):
        face, edge = (_pair(variables, [f"lon{k}", f"lat{k}"]) for k in ("Cell", "Edge"))
        places, dims = (face, ("lonVertex", "latVertex"), edge), ("nCells", "nVertices", "nEdges")
        meshes.append(
            MeshTopology(dims, places, "verticesOnCell", "verticesOnEdge", "nEdgesOnCell", 1)
        )
    elif not meshes and {"nv", "lon", "lat"} <= set(variables) and "nele" in variables["nv"].dims:
        places = (_pair(variables, ["lonc", "latc"]), ("lon", "lat"), None)
        meshes.append(MeshTopology(("nele", variables["lon"].dims[0], None), places, "nv", start=1))
    return meshes


def mesh_of(source: GridSource) -> tuple[MeshTopology, str] | None:
    """Find the mesh that the field lies on and its location there, one of `LOCATIONS`."""
    for mesh in meshes_in(source.variables):
        for dim, location in zip(mesh.dims, LOCATIONS, strict=True):
            if dim in source.field.dims and (location != "edge" or mesh.edges in source.variables):
                return mesh, location
    return None


def _links(
    source: GridSource, mesh: MeshTopology, name: Hashable, dim: Hashable, nodes: int
) -> Array:
    """Read connectivity as node numbers from zero: (elements, most nodes), padded with -1.

    ``name`` is the connectivity variable, ``dim`` the dimension of its faces or edges, and
    ``nodes`` the number of nodes in the mesh.
    """
    variable = source.variables[name]
    variable = variable.isel({d: 0 for d in variable.dims if source.is_time(d)})
    if variable.ndim != 2 or dim not in variable.dims:
        raise ValueError(f"The connectivity {name!r} lies along {variable.dims}.")
    links = variable.transpose(dim, ...).values.astype(float)
    links[np.isin(links, np.ravel(variable.attrs.get("_FillValue", np.nan)))] = np.nan
    if name == mesh.faces and mesh.counts in source.variables:
        counts = source.variables[mesh.counts]
        counts = counts.isel({d: 0 for d in counts.dims if d != dim})
        links[np.arange(links.shape[1]) >= counts.values[:, None]] = np.nan
    links[(links < 0) | (links >= 2**31 - 1)] = np.nan
    start = (
        text_attribute(variable, "start_index")
        or mesh.start
        or np.nanmax(links, initial=0) == nodes
    )
    if (
        not text_attribute(variable, "start_index")
        and not start
        and np.nanmin(links, initial=nodes) > 0
    ):
        source.announce(
            f"The connectivity {name!r} does not say whether it counts from 0 or from 1, and was "
            'read from 0. Set its attribute "start_index".'
        )
    links -= float(start)
    if (links % 1 > 0).any() or (links >= nodes).any():
        raise ValueError(f"The connectivity {name!r} does not count the mesh's {nodes:,} nodes.")
    links = np.where(links >= 0, links, -1).astype(int)
    return np.take_along_axis(links, np.argsort(links < 0, axis=1, kind="stable"), axis=1)


def _sides(faces: Array) -> tuple[Array, Array, Array, Array]:
    """List each corner of each face: the face, and the nodes before, at and after the corner.

    ``faces`` holds node numbers (faces, most nodes), padded with -1. Each result has shape
    (corners,). Faces with under three nodes are left out.
    """
    counts = (faces >= 0).sum(axis=1)
    face, place = np.nonzero((faces >= 0) & (counts > 2)[:, None])
    before, after = (faces[face, (place + step) % counts[face]] for step in (-1, 1))
    return face, before, faces[face, place], after


def _node_pieces(nodes: Array, faces: Array, middles: Array) -> CellPolygons:
    """Give each node a quadrilateral from each face round it (the median dual).

    It joins the node, the midpoints of the two sides that meet there, and the face's middle.
    ``nodes`` (3, nodes) and ``middles`` (3, faces) are unit vectors. ``faces`` holds node numbers
    (faces, most nodes), padded with -1.
    """
    face, before, node, after = _sides(faces)
    here = nodes[:, node]
    ahead, behind = (sphere.normalised(here + nodes[:, other]) for other in (after, before))
    return CellPolygons(np.stack([here, ahead, middles[:, face], behind], axis=1), node)


def _edge_pieces(nodes: Array, faces: Array, middles: Array, edges: Array) -> CellPolygons:
    """Give each edge the triangle between itself and the middle of each face beside it.

    ``nodes`` (3, nodes) and ``middles`` (3, faces) are unit vectors. ``faces`` (faces, most nodes)
    and ``edges`` (edges, 2) hold node numbers. A triangle on a side that ``edges`` does not list
    belongs to cell -1.
    """
    face, _, node, after = _sides(faces)
    count = nodes.shape[1]
    keys = edges.min(axis=1) * count + edges.max(axis=1)
    wanted = np.minimum(node, after) * count + np.maximum(node, after)
    order = np.argsort(keys)
    edge = order[np.searchsorted(keys, wanted, sorter=order) % len(keys)]
    corners = np.stack([nodes[:, node], nodes[:, after], middles[:, face]], axis=1)
    return CellPolygons(corners, np.where(keys[edge] == wanted, edge, -1))


def _placed(nodes: Cells, dim: Hashable, vectors: Array) -> Cells:
    """Make cells along ``dim`` in the CRS of ``nodes``, centred at ``vectors`` (3, cells)."""
    x, y = nodes.globe.from_lonlat(*sphere.to_lonlat(*vectors)).T
    return replace(nodes, dims=(dim,), x=x, y=y)


def read_mesh(
    source: GridSource, mesh: MeshTopology, location: str, mappings: tuple[Hashable, ...]
) -> CellCentres:
    """Read the cells of a mesh's faces, nodes or edges, as ``location`` says."""
    pair, which = mesh.places[1], LOCATIONS.index(location)
    crs = declared_crs(source, mappings, pair)
    if crs is None and is_native(pair[0], source.variables[pair[0]]):
        raise ValueError(
            f"The mesh's nodes {pair} are projected. " + remedy("Give their CRS as $grid_crs.")
        )
    node_centres = read_centres(source, pair, crs)
    nodes = vectors_of(node_centres.cells.globe, node_centres.cells.x, node_centres.cells.y)
    faces = _links(source, mesh, mesh.faces, mesh.dims[0], nodes.shape[1])
    # A face with fewer corners repeats its first.
    corners = nodes[:, np.where(faces >= 0, faces, faces[:, :1])]
    corners[:, (faces >= 0).sum(axis=1) < 3] = np.nan
    middles = sphere.normalised((corners * (faces >= 0)).sum(axis=2))
    cells = _placed(node_centres.cells, mesh.dims[0], middles)
    if mesh.places[0] is not None:
        cells = read_centres(replace(source, notes=[]), mesh.places[0], crs).cells
        if misplaced(vectors_of(cells.globe, cells.x, cells.y), corners).mean() > STALE:
            raise ValueError(f"The connectivity {mesh.faces!r} misses the centres of its faces.")
    if location == "face":
        pieces = CellPolygons(corners.swapaxes(1, 2), np.arange(len(faces)))
    elif location == "node":
        cells, pieces = node_centres.cells, _node_pieces(nodes, faces, middles)
    else:
        edges = _links(source, mesh, mesh.edges, mesh.dims[2], nodes.shape[1])
        pieces = _edge_pieces(nodes, faces, middles, edges)
        cells = _placed(node_centres.cells, mesh.dims[2], nodes[:, edges].sum(axis=2))
        if mesh.places[2] is not None:
            cells = read_centres(replace(source, notes=[]), mesh.places[2], crs).cells
    return replace(
        node_centres, cells=replace(cells, footprint=pieces), pair=mesh.places[which] or pair
    )
