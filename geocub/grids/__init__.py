"""Statistics of gridded data over regions.

A call such as ``mean(grid)`` takes three steps, each with a folder:

1. `reading` finds where the cells of an xarray object lie, and how to decode its values.
2. `overlap` computes the area that each region shares with each cell.
3. `reduction` reads the values window by window and sums them up for each region.

`zonal` joins the steps. `weights` adds a second grid of weights to the overlaps, and keeps overlaps
for reuse. `cells` and `healpix` hold the geometry that reading hands to overlapping, and
`description` tells a user how a grid was read.

Words of these folders:

- A grid is *separable* if its x and y are 1-D axes, and a *graticule* if those are longitude and
  latitude. A *hole* is a place in the array, or an interval of an axis, that has no cell.
- *Panels* are 2-D grids that lie side by side, as on a cubed sphere.
- A grid's *footprint* gives the outlines that centres and bounds cannot: mesh polygons, HEALPix
  pixels, or the fuller grid from which its cells were picked (*gathered*), such as its land cells.
- A *decoder* unpacks stored numbers and turns fill values into NaN.
- A *zone* is a feature as the frame has it, which need not have been read on to the globe yet.
- A *coverage table* holds overlaps as *entries*: cells on an outline are *listed* one by one, and
  whole cells form *runs* along a row. A ``measure`` gives the ellipsoid and the units of its areas.
- A *window* is a rectangle of cells that is read or worked on at once. It is given as a Python
  slice for each horizontal axis.
- To *reduce* is to turn the values of cells into statistics for each region.
"""
