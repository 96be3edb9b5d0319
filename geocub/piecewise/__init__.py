"""Piecewise hyperinterpolation: one smooth field, made of polynomials on overlapping tiles.

The tiles. `quadtree` places them, and `outline` says which meet the regions. Each is one of the
`discs`, with an expansion in `zernike` polynomials, and `tiles` blends them into one field.

Fitting data. `regression` fits a tile under one of the `priors`. `tile_fit` averages over those,
checks the `overshoot`, and asks `splitting` whether the tile is too large. `data_refinement` splits
tiles for as long as that is so, and on a grid fits many at once by their `stencils`. `mosaics`
judges the result and finds outliers, and `from_data` does all this for a frame. `barriers` keeps
data from reaching across land.

Fitting a function. `function_refinement` splits tiles until a tolerance holds, and `from_function`
does that for a frame.

The result. `model` holds it, `result` is the public class, `quadrature` integrates it, `footprints`
outlines its tiles, and `files` saves it.

Each tile is centred on a *square* of the quadtree, and is split by quartering that. A *mosaic* is
the set of tiles that covers the frame, or one feature, for slices with the same gaps. A *prior* is
an assumed covariance of a tile's coefficients, and its *modes* are its eigenvectors, scaled by
their standard deviations. The *smoothing* λ is the variance of the noise over that of the field.
"""
