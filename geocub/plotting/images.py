"""The image of a continuous field that is costly to evaluate: sampled coarsely and interpolated.

The field is evaluated at every few pixels.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from geocub.plotting.basemap import Pixels
from geocub.support.arrays import Array

# Takes arrays of longitude and latitude, and returns the values there; NaN where there are none.
Sampler: TypeAlias = Callable[[Array, Array], Array]

# The most pixels from one sample to the next.
WIDEST = 5


def interpolated_image(sample: Sampler, pixels: Pixels, budget: float) -> Array:
    """Fill the pixels within the regions bilinearly, from about ``budget`` values of the field."""
    lon, lat, inside = pixels.lon, pixels.lat, pixels.feature >= 0
    image, (rows, columns) = np.full(lon.shape, np.nan), np.nonzero(inside)
    if (step := min(int(np.ceil(np.sqrt(len(rows) / budget))), WIDEST)) > 1:
        top, left = rows - rows % step, columns - columns % step
        bottom = np.minimum(top + step, lon.shape[0] - 1)
        right = np.minimum(left + step, lon.shape[1] - 1)
        corners = [(row, column) for row in (top, bottom) for column in (left, right)]
        wanted, coarse = np.zeros(lon.shape, dtype=bool), image.copy()
        for corner in corners:
            wanted[corner] = True
        coarse[wanted] = sample(lon[wanted], lat[wanted]).ravel()
        down = (rows - top) / np.maximum(bottom - top, 1)
        across = (columns - left) / np.maximum(right - left, 1)
        shares = [a * b for a in (1 - down, down) for b in (1 - across, across)]
        image[inside] = sum(coarse[at] * share for at, share in zip(corners, shares, strict=True))
    # Beside the edge of the globe or of a covariate, a corner has no value.
    lacking = inside & np.isnan(image)
    image[lacking] = sample(lon[lacking], lat[lacking]).ravel()
    return image
