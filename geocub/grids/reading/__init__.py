"""Reading an xarray object: where its cells lie, and what its stored numbers mean.

`grid` is the entry for the cells, and `variables` for the options ``column`` and ``nodata``. Each
variable becomes a `source`, which also collects the assumptions made on the way:

1. `roles` ranks the variables that could be its coordinates.
2. `mappings` finds its CRS, with `projections` for CF's attributes.
3. `choice` picks the coordinates, and checks them against each other.
4. `centres` reads them, with `units` and `scales`, and `bounds` adds edges.

`meshes`, `pixels` and `gathering` read the grids that coordinates alone do not describe.

For the values, `attributes` makes a decoder of what is declared, `staleness` judges what still
holds after arithmetic, and `encoded` pairs a variable with its decoder.

A *source* is one data variable, its ``field``, with the other variables of its Dataset. A *pair*
names an x and a y coordinate. A *role* is a way in which a pair can place the cells: ``axes`` are
1-D longitude and latitude, ``listed`` gives both for each cell, ``rival`` is a second such pair,
and ``native`` is the x and y of a map. A grid is *separable* if its pair reduces to two 1-D axes. A
*mapping* is a CF variable that describes the CRS. A *hole* is a cell with no centre or no data, and
a *placeholder* is a point such as (0, 0) that a file writes for a missing centre.

*Packed* numbers stand for stored × scale + offset, and *fills* are the codes for missing data. A
*decoder* unpacks the former and turns the latter into NaN, or *gaps*. A *caveat* is the rest of a
warning that starts with the grid's label.
"""
