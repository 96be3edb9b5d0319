"""Recognising HEALPix, as CF, the climate models and xdggs each describe it.

HEALPix divides the sphere into 12 × nside² pixels of equal area. Its *scheme* numbers them in
rings, nested, or with the resolution coded into each number (nuniq and zuniq).
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from math import isqrt
from typing import Any

import numpy as np

from geocub.geometry import sphere
from geocub.geometry.crs import globe_of
from geocub.grids.cells import Cells, evenly_spaced
from geocub.grids.healpix import HealpixPixels, nested_pixels, ring_pixels
from geocub.grids.reading import projections
from geocub.grids.reading.source import GridSource, text_attribute
from geocub.support.arrays import Array

CELL_NAMES = ("cell", "cells", "cell_ids", "value", "values", "ncells", "pixel", "pix", "ipix")
# The deepest level of refinement whose pixel numbers fit in 64 bits.
FINEST_LEVEL = 29


def healpix_variable(source: GridSource, mappings: tuple[Hashable, ...]) -> Hashable | None:
    """Name the variable whose attributes describe the field's HEALPix pixels, if there is one."""
    for name, variable in source.variables.items():
        if text_attribute(variable, "grid_mapping_name").lower() == "healpix" and name in mappings:
            return name
        if text_attribute(variable, "grid_name").lower() == "healpix" and set(variable.dims) & set(
            source.field.dims
        ):
            return name
    return None


def _is_whole_sphere(count: int) -> bool:
    """Tell whether ``count`` is 12 × nside² for some whole nside."""
    return count > 0 and 12 * isqrt(count // 12) ** 2 == count


def _numbers(source: GridSource) -> tuple[Hashable, Array | None]:
    """Find the dimension of the pixels, and their numbers if a coordinate holds them."""
    sizes = source.field.sizes
    lists = {n: v for n, v in source.variables.items() if v.ndim == 1 and v.dims[0] in sizes}
    for name, variable in lists.items():
        if (
            text_attribute(variable, "standard_name") == "healpix_index"
            or text_attribute(variable, "grid_name") == "healpix"
        ):
            return variable.dims[0], lists[name].values
    dims = [dim for dim in sizes if str(dim).lower() in CELL_NAMES]
    dims = dims or [d for d, n in sizes.items() if _is_whole_sphere(n) and not source.is_time(d)]
    if not dims:
        raise ValueError(f"None of the dimensions {tuple(sizes)} holds its pixels.")
    return dims[-1], lists[dims[-1]].values if dims[-1] in lists else None


def _first(attrs: Mapping[Hashable, Any], *keys: str) -> Any:
    """Return the first value of the first of these attributes that is present, or None."""
    return next((np.ravel(attrs[key])[0] for key in keys if key in attrs), None)


def _nside(
    source: GridSource, attrs: Mapping[Hashable, Any], count: int, numbers: Array | None
) -> int:
    """Return nside from the attributes, or from the count of a whole sphere's pixels.

    The field has ``count`` pixels, with these ``numbers`` if a coordinate holds them. A whole
    sphere that is unnumbered, or numbered in order from 0, overrules the attributes with a warning.
    """
    level, nside = (
        _first(attrs, "refinement_level", "level"),
        _first(attrs, "healpix_nside", "nside"),
    )
    stated = int(nside) if nside is not None else None if level is None else 2 ** int(level)
    counted = numbers is None or np.array_equal(numbers, np.arange(count))
    if counted and _is_whole_sphere(count) and stated != isqrt(count // 12):
        if stated is not None:
            source.announce(
                f"The {count:,} HEALPix pixels were read as the whole sphere, though the mapping "
                f"has nside {stated}. Correct the mapping, or give them their true numbers."
            )
        return isqrt(count // 12)
    if stated is None or (numbers is None and count != 12 * stated**2):
        raise ValueError(f"Nothing says which pixels, of what nside, its {count:,} values are for.")
    return stated


def _pixels(scheme: str, numbers: Array, nside: int) -> HealpixPixels:
    """Decode integer pixel ``numbers`` (pixels,) into the pixels' places and sizes.

    In nuniq and zuniq each pixel has its own *level*, with nside = 2**level, so the argument
    ``nside`` is ignored. An unknown scheme or a number out of range raises ValueError.
    """
    if scheme == "nuniq":
        # The number is 4**(level + 1) plus the nested number.
        level = np.searchsorted(4 ** np.arange(2, FINEST_LEVEL + 2), numbers, "right")
        numbers, sides = numbers - 4 ** (level + 1), 2**level
    elif scheme == "zuniq":
        # The number is (2 * nested + 1) * 4**(FINEST_LEVEL - level), so its lowest set bit is
        # that power of 4.
        last = numbers & -numbers
        numbers, sides = numbers // (2 * last), 2**FINEST_LEVEL // np.sqrt(last).round().astype(int)
    elif scheme in ("nest", "nested", "ring"):
        sides = np.asarray(nside)
    else:
        raise ValueError("It does not say whether the pixels are nested or in rings.")
    if (numbers < 0).any() or (numbers >= 12 * sides**2).any():
        raise ValueError("The numbers of its pixels do not fit its resolution.")
    return ring_pixels(numbers, nside) if scheme == "ring" else nested_pixels(numbers, sides)


def read_pixels(source: GridSource, name: Hashable) -> Cells:
    """Read the field's HEALPix pixels, which the attributes of the variable ``name`` describe.

    Returns cells along one dimension, with centres in degrees and the pixels as their footprint.
    Raises ValueError if the description is incomplete or does not fit the field.
    """
    attrs = source.variables[name].attrs
    dim, numbers = _numbers(source)
    count = source.field.sizes[dim]
    if numbers is not None and (numbers.dtype.kind not in "iuf" or (numbers % 1 != 0).any()):
        raise ValueError(f"The coordinate along {dim!r} holds no numbers of pixels.")
    scheme = str(_first(attrs, "indexing_scheme", "healpix_order", "ordering")).lower()
    nside = 1 if scheme.endswith("uniq") else _nside(source, attrs, count, numbers)
    pixels = _pixels(scheme, np.arange(count) if numbers is None else numbers.astype(int), nside)
    shape = projections.parameters_of(attrs)
    shaped = not {"earth_radius", "semi_major_axis", "reference_ellipsoid_name"}.isdisjoint(shape)
    globe = globe_of(projections.geographic_crs(shape) if shaped else None)
    if shaped:
        pixels = replace(pixels, e2=1 - (globe.semi_minor / globe.semi_major) ** 2)
    lon, lat = pixels.lonlat(slice(None), 0.0, 0.0)
    return Cells((dim,), lon, lat, globe, footprint=pixels, has_crs=shaped)


def match_listed(cells: Cells, listed: Cells) -> bool:
    """Tell whether listed longitudes and latitudes lie in the pixels that they are listed for.

    ``cells`` come from `read_pixels`, and ``listed`` from the field's own coordinates of longitude
    and latitude. The centres of an even sample must agree to within a fraction of a pixel.
    """
    assert isinstance(cells.footprint, HealpixPixels)
    if listed.dims != cells.dims:
        return False
    probes = evenly_spaced(len(cells.x), 500)
    ours, theirs = (sphere.unit_vectors(*grid.centres(probes).T) for grid in (cells, listed))
    return not (sphere.norm(ours - theirs) > cells.footprint.reach[probes] / 2).any()
