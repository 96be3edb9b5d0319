"""What every kind of field shares.

A kind of field supplies the few methods in `hooks`, such as its values at points, and inherits all
else from `Field`: prediction, slopes, means and selection from `field`, maps from `maps`, and
grids, GeoTIFFs and contours from `exports`. `reach` limits those to the surroundings of the data.

For a grid, `lattice` chooses the cells and says where they lie, and `geotiff` writes them. For
contours, `footprints` draws each feature in the frame's CRS, `tracing` traces the lines within it,
and `contours` gathers them in a frame. `shrinkage` holds the methods of both kinds of fit, and
`saved` the part of a saved file that all fields have in common.

A *band* is the area in which the values lie between two successive levels.
"""
