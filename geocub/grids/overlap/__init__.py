"""The area that each region shares with each cell of a grid.

`zones` is the entry. It hands the regions' patches to `engines`, which picks one of three:

- `graticule` is exact for cells between meridians and parallels.
- `projected` serves fine projected and rotated grids. `smooth_blocks` splits the grid, unless it
  is an equal-area world map. `plane` brings the regions on to the map and integrates there.
- `clipping` intersects spherical polygons, and serves every other grid. `spherical_cells` makes
  those polygons, with `corners` where the file gives only centres.

The first two share the algorithm in `scanline`, and the axes that `intervals` and `rectilinear`
make from centres and bounds. All three give a `coverage_table`, which `zones` joins with the
regions' labels. `extent` describes a grid for messages.

Words of this folder:

- An *interval* is the stretch between two sorted edges of an axis. It belongs to one of the grid's
  own rows or columns, or is a hole. A *step* is here the distance between neighbouring centres.
- A *piece* is the stretch of a patch's edge within one cell. In clipping, it is the polygon that a
  patch shares with one cell.
- A *block* is a rectangle of cells. It is *smooth* if the projection has no cut or singular point
  in it or in a margin round it.
- A map's *domain* is the part of its plane that shows the globe, and its *area element* the true
  area of one square unit. A *round trip* takes a point to longitude and latitude and back.

*Cap* and ``planar`` are words of `geocub.geometry`.
"""
