"""The normalisations and phases of pyshtools, and reading coefficients that state theirs.

Coefficients are converted to 4π normalisation, in which each harmonic has a mean square of 1 over
the sphere. Dimensions other than ``kind``, ``l`` and ``m`` are flattened into slices.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import factorial

from geocub.harmonics.legendre import MAX_DEGREE, real_factors
from geocub.results.layout import Layout
from geocub.support.arrays import Array
from geocub.support.options import whole_number

NORMALIZATIONS = ("4pi", "ortho", "schmidt", "unnorm")
# The factorial of twice this degree is the last that a float holds.
MAX_UNNORMALIZED_DEGREE = 85
DIMENSIONS = ("kind", "l", "m")
KINDS = ["cos", "sin"]


@dataclass(frozen=True)
class Convention:
    """How real harmonics are scaled. A ``csphase`` of -1 includes the Condon-Shortley (-1)^m."""

    normalization: str
    csphase: int

    def __post_init__(self) -> None:
        if not isinstance(self.normalization, str) or self.normalization not in NORMALIZATIONS:
            raise ValueError(
                f"normalization={self.normalization!r} is not an option. Use one of "
                f"{', '.join(map(repr, NORMALIZATIONS))}."
            )
        if isinstance(self.csphase, bool) or np.ndim(self.csphase) or self.csphase not in (1, -1):
            raise ValueError(
                f"csphase={self.csphase!r} is not an option. Use 1 to leave out the "
                "Condon-Shortley phase, or -1 to include it."
            )

    @property
    def attrs(self) -> dict[str, Any]:
        return {"normalization": self.normalization, "csphase": int(self.csphase)}

    def checked_degree(self, lmax: Any, limit: int = MAX_DEGREE) -> int:
        """Return ``lmax`` as an integer, or raise if it is none or is out of reach."""
        remedy = f"Use a whole number from 0 to {limit}."
        if self.normalization == "unnorm":
            limit = min(limit, MAX_UNNORMALIZED_DEGREE)
            remedy = f'Unnormalised harmonics overflow beyond degree {limit}: use "4pi" there.'
        degree = whole_number(lmax, "lmax", remedy)
        if degree > limit:
            raise ValueError(f"The degree {degree} is over the limit of {limit}. {remedy}")
        return degree

    def scales(self, lmax: int) -> Array:
        """Compute the ratio of each harmonic to its 4π-normalised form without the phase.

        Returns shape (lmax + 1, lmax + 1), by degree and order. Coefficients in this convention
        times these ratios are 4π-normalised.
        """
        degree, order = np.ogrid[: lmax + 1, : lmax + 1]
        scales = np.ones((lmax + 1, 1)) * float(self.csphase) ** order
        if self.normalization == "ortho":
            scales /= np.sqrt(4 * np.pi)
        elif self.normalization != "4pi":
            scales /= np.sqrt(2 * degree + 1)
        if self.normalization == "unnorm":
            ratio = factorial(degree + order) / factorial(np.abs(degree - order))
            scales *= np.sqrt(ratio) / real_factors(lmax)
        return scales


def harmonic_coords(lmax: int) -> dict[str, Any]:
    """The labels of the three `DIMENSIONS` of coefficients."""
    numbers = np.arange(lmax + 1)
    return {
        "kind": KINDS,
        "l": ("l", numbers, {"long_name": "degree"}),
        "m": ("m", numbers, {"long_name": "order"}),
    }


def _pieces(data: xr.Variable, slices: int) -> Iterator[xr.Variable]:
    """Cut an array (..., kind, l, m), in order, into pieces of at most so many slices."""
    if prod(data.shape[:-3]) <= slices:
        yield data
    elif step := slices // prod(data.shape[1:-3]):
        yield from (data[start : start + step] for start in range(0, len(data), step))
    else:
        for position in range(len(data)):
            yield from _pieces(data[position], slices)


@dataclass(frozen=True)
class Coefficients:
    """A user's series of coefficients, which may still be on disk.

    ``given`` has the shape (..., kind, l, m), and ``numbers`` holds the kinds, degrees and orders
    along those three.
    """

    given: xr.Variable
    numbers: tuple[Array, Array, Array]
    convention: Convention
    layout: Layout

    @property
    def lmax(self) -> int:
        return int(self.numbers[1].max())

    def batches(self, most: int) -> Iterator[tuple[slice, Array]]:
        """Yield runs of slices, with about ``most`` 4π-normalised values (slices, 2, l, m)."""
        (kinds, degrees, orders), size, start = self.numbers, self.lmax + 1, 0
        exists, scales = orders < size, self.convention.scales(self.lmax)
        for piece in _pieces(self.given, max(most // (2 * size**2), 1)):
            given = piece.to_numpy().reshape(-1, *piece.shape[-3:])
            if np.nan_to_num(given[..., orders > degrees[:, None]]).any():
                raise ValueError(
                    "Some coefficients with m > l are not zero, but no such harmonic exists. Check "
                    "that l is the degree and m the order, or clear them with "
                    "where(data.m <= data.l, 0)."
                )
            values: Array = np.zeros((len(given), 2, size, size))
            kind, degree, order = np.ix_(kinds, degrees, orders[exists])
            values[:, kind, degree, order] = given[..., exists]
            # Where there is no harmonic, a table may hold NaN.
            values = np.tril(values)
            values[:, 1, :, 0] = 0
            values *= scales
            yield slice(start, start := start + len(values)), values


def _from_pyshtools(data: Any) -> xr.DataArray:
    if not any(base.__name__ == "SHCoeffs" for base in type(data).__mro__):
        raise TypeError(
            "Coefficients must be a pyshtools.SHCoeffs, or a DataArray with the dimensions kind, l "
            f"and m, not {type(data).__name__}. Give those of the one scalar field that you mean, "
            "as pyshtools.SHCoeffs.from_array(array, normalization=..., csphase=...)."
        )
    attrs = {"normalization": data.normalization, "csphase": data.csphase}
    attrs |= {"units": data.units} if data.units else {}
    return xr.DataArray(data.coeffs, dims=DIMENSIONS, name=data.name, attrs=attrs)


def _numbers_along(data: xr.DataArray, dim: str) -> Array:
    """The degrees or orders: the labels, or without any the positions."""
    numbers = data[dim].to_numpy()
    whole = numbers.dtype.kind in "iuf" and ((numbers >= 0) & (numbers % 1 == 0)).all()
    if not (whole and 0 < len(numbers) == len(np.unique(numbers))):
        raise ValueError(
            f"The labels of {dim} must be different whole numbers from 0 up, and at least one. "
            'Sine terms go under kind="sin", not under negative orders.'
        )
    return numbers.astype(int)


def _kinds_along(data: xr.DataArray) -> Array:
    """Read the labels of ``kind`` as 0 for cosine and 1 for sine."""
    labels = data["kind"].to_numpy().tolist()
    if len(labels) == 2 or "kind" in data.coords:  # A lone kind needs its label.
        for known in KINDS, [0, 1]:
            if 0 < len(labels) == len(set(labels) & set(known)):
                return np.array([known.index(label) for label in labels])
    raise ValueError(f"The dimension kind must have the labels {KINDS}, or 0 and 1, not {labels}.")


def read_coefficients(data: Any) -> Coefficients:
    """Read pyshtools' SHCoeffs, or a DataArray (..., kind, l, m) whose attrs state its convention.

    Kinds, degrees and orders are taken by their labels, so those that were left out count as zero.
    """
    if isinstance(data, xr.Dataset):
        raise TypeError(f"Give one variable of the Dataset as coefficients: it has {list(data)}.")
    if not isinstance(data, xr.DataArray):
        data = _from_pyshtools(data)
    if not set(DIMENSIONS) <= set(data.dims):
        raise ValueError(
            f"Coefficients need the dimensions kind (cosine and sine), l and m, not {data.dims}. "
            "Rename them if they are called otherwise. To keep one degree, order or kind, select "
            "it with a list: sel(l=[2]). For shxarray's layout, with sines under negative m, give "
            "the SHCoeffs of pyshtools that hold the same numbers."
        )
    if not {"normalization", "csphase"} <= set(data.attrs):
        raise ValueError(
            "The coefficients do not state their convention, and another one is another field. Add "
            'it, as in assign_attrs(normalization="4pi", csphase=1) for geodesy, or "schmidt" '
            "and 1 for geomagnetism."
        )
    if data.dtype.kind not in "iuf":
        raise TypeError(
            f"The coefficients are {data.dtype}. Give real ones, of cosines and sines: "
            'SHCoeffs.convert(kind="real") makes them.'
        )
    convention = Convention(data.attrs["normalization"], data.attrs["csphase"])
    degrees, orders = _numbers_along(data, "l"), _numbers_along(data, "m")
    convention.checked_degree(degrees.max())
    layout = Layout.of(data, DIMENSIONS)
    if not {"l", "m"} <= set(data.coords) and degrees.max() != orders.max():
        raise ValueError(
            f"The coefficients have {len(degrees)} degrees and {len(orders)} orders, and no labels "
            "that say which. Label l and m with assign_coords() before you select from them."
        )
    attrs = {key: value for key, value in layout.attrs.items() if key not in convention.attrs}
    given, numbers = (
        data.variable.transpose(..., *DIMENSIONS),
        (_kinds_along(data), degrees, orders),
    )
    return Coefficients(given, numbers, convention, replace(layout, attrs=attrs))
