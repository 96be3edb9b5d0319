"""Hyperinterpolation with one polynomial for each feature: the paper's method, and its `Fit`.

`orthonormal` builds a basis that is orthonormal on a feature. In it, `hyperinterpolation` finds the
coefficients of a function, and `least_squares` those of data, by way of `observations` and
`smoothing`, with the penalty of `bending`. The result is a `model`, which `fit` presents,
`parallels` evaluates on grids, `slopes` differentiates and `files` saves.

Points are unit vectors, shape (3, points), in a feature's *local frame*, whose axes point east,
north and up at its *origin*. A site is here a small cube of space.
"""
