"""What a fit consists of: a polynomial for each feature, in that feature's orthonormal basis."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geocub.cubature.basis import term_degrees
from geocub.cubature.construction import RuleOptions
from geocub.fields.shrinkage import Shrinkage
from geocub.fitting.orthonormal import Orthonormal, chunks
from geocub.geometry import sphere
from geocub.geometry.crs import Measure
from geocub.geometry.patches import Patches
from geocub.geometry.regions import Regions
from geocub.geometry.triangulation import triangulate
from geocub.results.layout import Layout
from geocub.support.arrays import Array

# Points at which the Lebesgue function is sampled, beside every corner.
NORM_POINTS = 50_000


@dataclass(frozen=True)
class Polynomial:
    """One polynomial for each slice of the data, with ``coefficients`` of shape (slices, terms).

    ``terms`` takes points in the local frame at ``origin`` (lon, lat). ``gains``, shape (terms,),
    are the filter's factors, which the coefficients already include.
    """

    origin: Array
    terms: Orthonormal
    coefficients: Array
    gains: Array

    def __call__(self, lon: Array, lat: Array) -> Array:
        """Evaluate at points in degrees. Returns shape (slices, points)."""
        return self.terms.combine(self.coefficients, sphere.to_local(lon, lat, self.origin))

    @property
    def constant(self) -> float:
        """The value of the first term: one over the root of the area."""
        return float(self.terms.triangle[0, 0])

    def operator_norm(self, patches: Patches, measure: Measure) -> float:
        """Estimate the Lebesgue constant: the most by which the fit can magnify its data.

        That is the maximum over x of Σ wᵢ |K(xᵢ, x)|, for the rule of twice the degree and the
        basis's reproducing kernel K. It is sampled at every corner and many inner points.
        """
        degree = self.terms.degree
        rule = RuleOptions(2 * degree, measure).build(patches).rule
        kernel = (self.terms(rule.nodes) * rule.weights).T * self.gains
        mesh = triangulate(patches)
        base = RuleOptions(max(degree, 10), measure).base_rule(mesh)
        stride = 1 + len(base) // NORM_POINTS
        corners = mesh.lift(mesh.corners.reshape(len(mesh.corners), -1))[0]
        inner = (piece.nodes[:, ::stride] for piece in base.batches(5 * NORM_POINTS))
        points = np.hstack([np.unique(corners, axis=1), *inner])
        sums = (
            np.abs(kernel @ self.terms(points[:, run])).sum(axis=0)
            for run in chunks(points.shape[1])
        )
        return float(max(batch.max() for batch in sums))


@dataclass(frozen=True)
class FeatureFit:
    """A feature's polynomial, and its row of the summary."""

    polynomial: Polynomial
    summary: dict[str, float]
    # The share of the feature that lies beyond the reach of any datum.
    remote: float = 0.0


@dataclass(frozen=True)
class FitOptions:
    """A ``degree`` or a ``smoothing`` of None is chosen from the data. ``units`` are of area."""

    degree: int | None
    shrinkage: Shrinkage
    smoothing: float | None
    units: str


def finite_median(values: Array) -> float:
    """The lower median of the values that are not NaN, or NaN if there are none."""
    values = values[~np.isnan(values)]
    return float(np.quantile(values, 0.5, method="lower")) if len(values) else np.nan


def shrunk_polynomial(
    origin: Array, terms: Orthonormal, shrinkage: Shrinkage, classical: Array, variances: Array
) -> tuple[Polynomial, dict[str, float]]:
    """Filter or threshold the ``classical`` coefficients, whose noise has these ``variances``.

    Both have shape (slices, terms). Returns the polynomial, and what the summary says of it.
    """
    degrees = term_degrees(terms.degree)
    shrunk = [shrinkage.apply(*pair, degrees) for pair in zip(classical, variances, strict=True)]
    coefficients = np.array([row for row, _ in shrunk]).reshape(classical.shape)
    summary = {
        "degree": terms.degree,
        "lam": finite_median(np.array([lam for _, lam in shrunk])),
        "nonzero": int((np.nan_to_num(coefficients) != 0).any(axis=0).sum()),
    }
    return Polynomial(origin, terms, coefficients, shrinkage.gains(degrees)), summary


@dataclass(frozen=True, eq=False)
class FitModel:
    """The state of a fit. ``units`` are of area; ``layout`` labels extra dimensions, as time."""

    regions: Regions
    # By row position; a row with no area has none.
    polynomials: Mapping[int, Polynomial]
    summary: pd.DataFrame
    method: str
    units: str
    layout: Layout
    # The data that were kept: see `Samples.kept`. Of a large grid they are ``thinned``.
    points: Array
    thinned: bool

    @property
    def has_all_data(self) -> bool:
        """Whether ``points`` are all the data. A function has no smoothing, and they are nodes."""
        return not self.thinned and bool(self.summary["smoothing"].notna().any())
