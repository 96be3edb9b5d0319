"""`Fit`, the result of hyperinterpolation: one polynomial for each feature."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from geocub.cubature.basis import term_count, term_degrees
from geocub.cubature.gauss import GaussBase
from geocub.cubature.weighting import WeightedBase
from geocub.fields.field import Field
from geocub.fields.hooks import data_counts, points_of_slices
from geocub.fields.lattice import checked_degrees
from geocub.fitting.files import save_model
from geocub.fitting.model import FitModel, Polynomial
from geocub.fitting.parallels import values_by_parallels
from geocub.fitting.slopes import polynomial_slopes
from geocub.geometry import sphere
from geocub.geometry.crs import Measure
from geocub.geometry.locate import locate_features
from geocub.geometry.patches import Patches
from geocub.geometry.triangulation import triangulate
from geocub.io.paths import PathLike
from geocub.results.layout import Layout
from geocub.support.arrays import Array, LonLat, runs
from geocub.support.parallel import one_blas_thread

if TYPE_CHECKING:
    from geocub.plotting.fields import Surface, View


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Field):
    """One polynomial for each feature, in a basis that is orthonormal on that feature.

    Made by ``gdf.sphcub.hyperinterpolate`` or `open_fit`. Call it with longitude and latitude.

    Examples
    --------
    >>> import geocub
    >>> kenya = geocub.datasets.countries().loc[["Kenya"]]
    >>> fit = kenya.sphcub.hyperinterpolate(lambda x, y, z: 100 * z, 3, coords="xyz")
    >>> fit([37.0, 0.0], [1.0, 0.0]).round(4).tolist()
    [1.7452, nan]
    """

    _model: FitModel

    @property
    def degree(self) -> int:
        """The degree; with ``n="auto"``, the highest that any feature chose."""
        return int(self._model.summary["degree"].to_numpy().max(initial=0))

    @property
    def summary(self) -> pd.DataFrame:
        """One row for each feature.

        ``used`` counts the data in the fit. ``dropped`` counts those that are NaN, have no weight
        or lie in no feature. ``rmse`` is the weighted misfit, and ``cv_rmse`` the error to expect
        of a new reading in the feature. That is found by holding out each site, or along tracks
        blocks as wide as the gaps. ``nonzero`` counts terms. Over extra dimensions, errors are
        pooled, and ``smoothing`` and ``lam`` are medians.
        """
        return self._model.summary.copy()

    @property
    def coefficients(self) -> xr.DataArray:
        """The coefficients, with dimensions ``region``, any extra ones, and ``term``."""
        model, terms = self._model, term_count(self.degree)
        values = np.full((len(model.regions), model.layout.slices, terms), np.nan)
        for row, polynomial in model.polynomials.items():
            coefficients = polynomial.coefficients
            # Terms above the feature's own degree are 0, or NaN in a slice that had no data.
            values[row] = 0 * coefficients[:, :1]
            values[row, :, : coefficients.shape[1]] = coefficients
        array = model.layout.labelled(values, model.regions.labels, term=terms)
        return array.assign_coords(degree=("term", term_degrees(self.degree)))

    def basis(self, lon: ArrayLike, lat: ArrayLike, feature: Hashable = 0) -> Array:
        """The orthonormal terms of one feature at any points, with shape (points, terms).

        ``feature`` is a row position, or a label that is not an integer.
        """
        polynomial = self._model.polynomials.get(self._position(feature))
        if polynomial is None:
            raise ValueError(f"The feature {feature!r} has no area, and so no basis.")
        lon, lat = checked_degrees(lon, lat)
        with one_blas_thread():
            return polynomial.terms(sphere.to_local(lon.ravel(), lat.ravel(), polynomial.origin)).T

    def operator_norm(self) -> pd.Series[float]:
        """For each feature, the most by which hyperinterpolation can magnify a function.

        This is the maximum over x of Σ wᵢ |K(xᵢ, x)| for the rule of degree 2n, where the
        reproducing kernel K includes the method's filter. It is sampled at the corners and at up
        to 50,000 inner points.
        """
        norms = np.full(len(self._model.regions), np.nan)
        measure = self._model.regions.globe.measure(self._model.units)
        with one_blas_thread():
            for group in self._model.regions.groups("feature"):
                if polynomial := self._model.polynomials.get(group.feature[0]):
                    norms[group.feature[0]] = polynomial.operator_norm(group, measure)
        return pd.Series(norms, self._model.regions.labels, name="operator_norm")

    def to_netcdf(self, path: PathLike) -> None:
        """Save to a file that `open_fit` reads."""
        save_model(self._model, path)

    def _lacks_errors(self, of_means: bool) -> str | None:
        return (
            "One polynomial has no standard errors, but only the cv_rmse of its summary. For an "
            "error at each place, leave out n. For errors of means, use krige()."
        )

    def _values_at(self, lonlat: LonLat, error: bool) -> Array:
        """Evaluate the fit at ``lonlat`` (points, 2), in degrees. ``error`` is ignored.

        Returns shape (1, slices, points), with NaN at points outside every feature.
        """
        values = np.full((1, self._model.layout.slices, len(lonlat)), np.nan)
        with one_blas_thread():
            for polynomial, points in self._polynomials_at(lonlat):
                values[0][:, points] = values_by_parallels(polynomial, *lonlat.T[:, points])
        return values

    def _values_near(self, lonlat: LonLat, error: bool, feature: int) -> Array:
        with one_blas_thread():
            return self._model.polynomials[feature](*lonlat.T)[None]

    def _gradient_at(self, lonlat: LonLat) -> Array:
        """Find the slopes at ``lonlat`` (points, 2), in degrees.

        Returns shape (2, slices, points), eastward then northward, with NaN outside every feature.
        """
        slopes = np.full((2, self._model.layout.slices, len(lonlat)), np.nan)
        with one_blas_thread():
            for polynomial, points in self._polynomials_at(lonlat):
                slopes[..., points] = polynomial_slopes(polynomial, lonlat[points])
        return slopes

    def _polynomials_at(self, lonlat: LonLat) -> Iterator[tuple[Polynomial, Array]]:
        """Yield each polynomial with its points: those that no earlier feature holds."""
        feature = locate_features(self._model.regions.patches, lonlat)
        by_feature = np.argsort(feature, kind="stable")
        for run in runs(feature[by_feature]):
            points = by_feature[run]
            if polynomial := self._model.polynomials.get(feature[points[0]]):
                yield polynomial, points

    def _regional_means(self, error: bool) -> Array:
        """Every term but the constant has a mean of zero."""
        means = np.full((1, len(self._model.regions), self._model.layout.slices), np.nan)
        for row, polynomial in self._model.polynomials.items():
            means[0, row] = polynomial.coefficients[:, 0] * polynomial.constant
        return means

    def _integrals(self, pieces: Patches, rows: Array, measure: Measure) -> Array:
        integrals = np.zeros((len(pieces), self._model.layout.slices))
        with one_blas_thread():
            for piece, row in enumerate(rows.tolist()):
                polynomial, mesh = (
                    self._model.polynomials[row],
                    triangulate(pieces[piece : piece + 1]),
                )
                if not len(mesh):
                    continue
                for rule in WeightedBase(
                    GaussBase(mesh, polynomial.terms.degree), measure
                ).batches():
                    values = polynomial(*sphere.from_local(rule.nodes, mesh.origin))
                    integrals[piece] += values @ rule.weights
        return integrals

    def _with_slices(self, layout: Layout, slices: Array) -> Fit:
        polynomials = {
            row: replace(polynomial, coefficients=polynomial.coefficients[slices])
            for row, polynomial in self._model.polynomials.items()
        }
        points = points_of_slices(self._model.points, slices)
        return Fit(replace(self._model, polynomials=polynomials, layout=layout, points=points))

    def _data(self) -> Array:
        return self._model.points[~np.isnan(self._model.points[:, 2])]

    def _surface(self, view: View) -> Surface:
        from geocub.plotting.fields import Surface

        return Surface(self._model.regions, self, self._data(), *self._model.layout.caption())

    def _position(self, feature: Hashable) -> int:
        """Find the row position of ``feature``.

        An integer is a position, counted from the end if negative. Anything else must be the label
        of exactly one row.
        """
        count = len(self._model.regions)
        if isinstance(feature, Integral) and -count <= int(feature) < count:
            return int(feature) % count
        matches = [row for row, label in enumerate(self._model.regions.labels) if label == feature]
        if isinstance(feature, Integral) or len(matches) != 1:
            raise ValueError(
                f"feature={feature!r} must be a position below {count}, or the label of one row."
            )
        return matches[0]

    def _facts(self) -> tuple[str, dict[str, str]]:
        summary, layout = self._model.summary, self._model.layout
        terms = term_count(self.degree)
        facts = {
            "regions": self._list(self._model.regions.labels),
            "method": f"{self._model.method}, degree {self.degree} ({terms} terms)",
            "data": data_counts(summary, None if self._model.thinned else self._model.points),
        }
        if layout.sizes:
            facts["extra"] = ", ".join(f"{dim}: {size}" for dim, size in layout.sizes.items())
        for column in "rmse", "cv_rmse":
            if len(known := summary[column].dropna()):
                facts[column] = f"{'up to ' if len(known) > 1 else ''}{known.max():.3g}"
        return "Fit" if layout.name is None else f"Fit {layout.name!r}", facts
