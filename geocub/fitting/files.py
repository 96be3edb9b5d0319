"""A fit as a netCDF file. ``docs/files.md`` describes the format.

The polynomials' degrees may differ, so each is flattened and all are laid end to end.
"""

import numpy as np
import xarray as xr

from geocub.cubature.basis import Basis, term_count
from geocub.cubature.coordinates import Whitening
from geocub.cubature.multiprecision import MultiprecisionBasis
from geocub.fields.saved import SavedField, summary_arrays
from geocub.fitting.model import FitModel, Polynomial
from geocub.fitting.orthonormal import Orthonormal
from geocub.io.paths import PathLike
from geocub.io.saved import SavedFormat, save_dataset
from geocub.support.arrays import Array


def _packed(polynomial: Polynomial) -> list[Array]:
    """Flatten a polynomial's arrays, in the order that the file holds them.

    They are: the (lon, lat) of its local frame; the affine map that scales the points; for each
    degree, the matrix that computes its terms from those of lower degree; the lower triangular
    matrix that then makes all terms orthonormal; the factor by which the "filtered" method damps
    each term, or else 1; and the coefficients, shape (slices, terms).
    """
    basis, triangle = polynomial.terms.basis, polynomial.terms.triangle
    arrays = [polynomial.origin, basis.whitening.centre, basis.whitening.matrix, *basis.steps]
    arrays += [triangle[np.tril_indices(len(triangle))], polynomial.gains, polynomial.coefficients]
    return [array.ravel() for array in arrays]


def _unpacked(numbers: Array, degree: int, limbs: int, slices: int) -> Polynomial:
    """Rebuild a polynomial from the numbers of `_packed`, for so many ``slices``, such as times.

    ``limbs`` is 0 for a basis in float64. For one in multiple precision, it counts the 20-bit
    digits of each number.
    """
    terms = term_count(degree)
    shapes = [(2,), (3,), (3, 3)]
    steps = [(2 * k + 3, term_count(k) + 3 * (2 * k + 1)) for k in range(degree)]
    shapes = [*shapes, *steps, (terms * (terms + 1) // 2,), (terms,), (slices, terms)]
    pieces = np.split(numbers, np.cumsum([np.prod(shape) for shape in shapes])[:-1])
    origin, centre, matrix, *recurrence, lower, gains, coefficients = map(
        np.reshape, pieces, shapes
    )
    parts = Whitening(centre, matrix), tuple(recurrence)
    triangle = np.zeros((terms, terms))
    triangle[np.tril_indices(terms)] = lower
    basis = MultiprecisionBasis(*parts, limbs) if limbs else Basis(*parts)
    return Polynomial(origin, Orthonormal(basis, triangle), coefficients, gains)


def save_model(fit: FitModel, path: PathLike) -> None:
    """Write the file whole, or not at all."""
    polynomials = fit.polynomials.values()
    packed = [np.concatenate(_packed(polynomial)) for polynomial in polynomials]
    arrays = {
        "rows": np.array(list(fit.polynomials), dtype=int),
        "limbs": np.array(
            [getattr(polynomial.terms.basis, "limbs", 0) for polynomial in polynomials], dtype=int
        ),
        "lengths": np.array([len(numbers) for numbers in packed], dtype=int),
        "numbers": np.concatenate([np.empty(0), *packed]),
        "points": fit.points,
    } | summary_arrays(fit.summary)
    attrs = {"method": fit.method, "units": fit.units, "thinned": int(fit.thinned)}
    saved = SavedField(fit.regions, fit.layout, arrays, attrs)
    save_dataset(saved.dataset(), path, FORMAT)


def _read(dataset: xr.Dataset) -> FitModel:
    saved = SavedField.read(dataset)
    regions, layout, arrays = saved.regions, saved.layout, saved.arrays
    summary = saved.summary()
    packed = np.split(arrays["numbers"], np.cumsum(arrays["lengths"]))[:-1]
    polynomials = {
        row: _unpacked(numbers, int(summary["degree"].iloc[row]), limbs, layout.slices)
        for row, limbs, numbers in zip(
            arrays["rows"].tolist(), arrays["limbs"].tolist(), packed, strict=True
        )
    }
    return FitModel(
        regions,
        polynomials,
        summary,
        saved.attrs["method"],
        saved.attrs["units"],
        layout,
        saved.points(),
        bool(saved.attrs.get("thinned", (summary["used"] > len(saved.points())).any())),
    )


FORMAT = SavedFormat("fit", 1, _read)
