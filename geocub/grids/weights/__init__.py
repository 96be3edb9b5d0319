"""Weights of cells: a user's second grid of weights, and overlaps that are kept for reuse.

- `overlay` lays regions over a grid, and decides how a grid of weights enters.
- `folding` multiplies weights into the overlaps. Where the cells differ, it intersects both grids.
- `reusable` is the public `GridWeights`, and `files` is its saved form.

To *fold in* weights is to give each overlap the area-weighted mean of the weights over it. Before
that, the overlap is *plain*.
"""
