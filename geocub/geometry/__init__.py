"""Turns a column of geometries into regions of the sphere, with their areas and triangles.

Every part becomes one or more patches, whose edges are straight in their charts. So Shapely's
planar operations can serve for regions of the sphere. The rest of the package works on patches.
In the order of the work:

- `sphere` has the vector arithmetic. `crs` and `datums` lead from a CRS to longitude and latitude.
- `regions` is the entry point. It unpacks and checks the coordinates with `polygons`, and hands
  them to `spherical` (great-circle edges) or `planar` (edges that are straight on the map).
- Those two call `rings` and `arrangement` for poles, seams and invalid rings, and `curves` for bent
  edges. `ambiguity` warns where the two readings differ.
- `patches` holds the result.
- `area`, `outlines`, `locate` and `nearness` answer questions about patches.
- `intersections` cuts out what two sets of patches share, and `shared_areas` only measures it.
- `triangulation` cuts patches into the triangles of `mesh`, on which rules are built.

Words of this folder:

- A patch is ``planar`` if its chart is longitude and latitude. Otherwise its chart is the gnomonic
  plane that touches the unit sphere at the patch's origin, where great circles are straight.
- A *group* is the patches of one part or one feature, which are integrated together.
- A *local frame* has axes that point east, north and up at an origin in or near a region.
- To *lift* a point is to map it from its flat triangle to the unit sphere.
- A *lon-lat line* is an edge that is straight in longitude and latitude, as a parallel is.
- The *seam* is the meridian at which the user's map is cut. A *cap* is a disc on the sphere.
- A *face* is an area that some rings enclose and none crosses. A ring's *winding number* counts how
  often it goes round a point, and is taken to be 0 outside.
"""
