"""Hyperinterpolation of functions, grids and points, and the `Fit` that it returns."""
