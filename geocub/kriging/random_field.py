"""The whole statistical model: its components, summed and taken back to the data's units.

A subnet's value is Σ dualᵢ ρ(rᵢ) plus the trend, so its derivative needs only ρ′. The product rule
adds the slopes of the subnets' shares. With a transform, the value also depends on the kriging
variance and the local factor on it, and those are differentiated too.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from geocub.kriging.component import Component
from geocub.kriging.predictor import Predictor, SubnetSolution
from geocub.kriging.series import LastingField
from geocub.kriging.system import KrigingSystem
from geocub.kriging.transforms import Transform
from geocub.support.arrays import Array, Vectors, batches
from geocub.support.parallel import one_blas_thread


@dataclass(frozen=True, eq=False)
class SourceValues:
    """The ``means`` (sites, 1) that polygons were given, before any correction.

    ``places`` (3, places) are spread all over them, and ``site`` (places,) tells whose each is. If
    the means come from totals, they are densities for each of the ``units`` of area; else "".
    """

    means: Array
    places: Vectors
    site: Array
    units: str


@dataclass(frozen=True, eq=False)
class RandomField:
    """The field at step t is ``departures`` at t, plus βₜ times the ``lasting`` field.

    With no lasting field, ``departures`` is the whole. With a ``transform``, both are those of the
    transformed values.
    """

    departures: Component
    lasting: LastingField | None = None
    transform: Transform | None = None
    sources: SourceValues | None = None

    @property
    def components(self) -> list[tuple[Component, Array]]:
        """Each component with its factor at each step. The lasting one has a single step."""
        components = [(self.departures, np.ones(self.departures.predictor.steps))]
        if self.lasting is not None:
            components.append((self.lasting.component, self.lasting.loadings))
        return components

    @property
    def lasting_part(self) -> Array | float:
        """What the readings hold beyond the departures, with shape (sites, steps)."""
        return 0.0 if self.lasting is None else np.outer(self.lasting.levels, self.lasting.loadings)

    @property
    def data(self) -> Array:
        """The value of each site at each step, in the data's own units."""
        if self.sources is not None:
            return self.sources.means
        values = self.departures.predictor.readings.values + self.lasting_part
        return values if self.transform is None else self.transform.inverse(values)

    @property
    def needs_variances(self) -> bool:
        """Whether the field's values depend on the kriging variances."""
        return self.transform is not None and not self.transform.corrected

    def at_steps(self, steps: Array) -> "RandomField":
        """Keep only the steps with these numbers."""
        lasting = self.lasting and replace(self.lasting, loadings=self.lasting.loadings[steps])
        return replace(self, departures=self.departures.at_steps(steps), lasting=lasting)

    def _mapped(self, change: Callable[[Component], Component]) -> "RandomField":
        lasting = self.lasting and replace(self.lasting, component=change(self.lasting.component))
        return replace(self, departures=change(self.departures), lasting=lasting)

    def moved(self, move: Callable[[Vectors], Vectors]) -> "RandomField":
        """Put the sites at other unit vectors, as on another datum."""
        field = self._mapped(lambda part: part.with_readings(part.predictor.readings.moved(move)))
        sources = self.sources and replace(self.sources, places=move(self.sources.places))
        return replace(field, sources=sources)

    def with_local_errors(self, fitted_noise: bool) -> "RandomField":
        """Let the errors of each component follow its local roughness."""
        return self._mapped(lambda component: component.with_local_errors(fitted_noise))

    def moments(self, points: Vectors, covariates: Array, variances: bool) -> Array:
        """Krige at finite points (3, points), before any transform is undone.

        Returns m, and if asked the kriging variance and the nugget: (1 or 3, steps, points).
        """
        moments = np.zeros((1 + 2 * variances, self.departures.predictor.steps, points.shape[1]))
        for component, loadings in self.components:
            powers = np.array([loadings, loadings**2, loadings**2])[: len(moments), :, None]
            moments += powers * component.moments(points, covariates, variances)
        return moments

    def at(self, points: Vectors, covariates: Array, error: bool) -> Array:
        """Evaluate at points (3, points) with ``covariates`` (points, covariates).

        Returns values, and if asked standard errors: (1 or 2, steps, points), NaN for NaN input.
        """
        known = np.isfinite(points).all(axis=0) & np.isfinite(covariates).all(axis=1)
        transform = self.transform
        moments = self.moments(points[:, known], covariates[known], error or self.needs_variances)
        results = np.full((1 + error, moments.shape[1], len(covariates)), np.nan)
        if transform is None:
            results[0][:, known] = moments[0]
        else:
            results[0][:, known] = transform.mean(moments[0], moments[1:].sum(axis=0))
        if error:
            variances = moments[1]
            if transform is not None:
                variances = (
                    transform.variance(*moments) + transform.dry_error(moments[1:].sum(0)) ** 2
                )
            results[1][:, known] = np.sqrt(variances)
        return results

    def reading_variances(self, points: Vectors, covariates: Array) -> Array:
        """Compute the expected squared error of a new reading at points: (steps, points)."""
        kriged, variance, nugget = self.moments(points, covariates, True)
        whole, transform = variance + nugget, self.transform
        if transform is None:
            return whole
        return transform.variance(kriged, whole, 0 * whole) + transform.dry_error(whole) ** 2

    def calibrated(self, weights: Array, means: Array) -> Array:
        """Adjust the departures' ``weights`` (regions, steps, sites) to give the ``means``.

        Of all changes that keep the trend, a multiple of P y adds the least variance. A step whose
        data the trend explains whole has no such change, and keeps its weights.
        """
        if self.lasting is None and self.sources is None:
            return weights
        predictor, data = self.departures.predictor, self.data
        whole = replace(predictor, readings=replace(predictor.readings, values=data))
        duals, squares = np.zeros(data.shape), np.zeros(predictor.steps)
        for subnet in chain.from_iterable(whole.subnets):
            duals[np.ix_(subnet.stations, subnet.steps)] += subnet.duals
            squares[subnet.steps] += subnet.squares
        shortfall = means - np.einsum("rts,st->rt", weights, np.nan_to_num(data))
        return weights + (shortfall / np.where(squares > 0, squares, np.inf))[..., None] * duals.T

    def _left_out(self, thinned: bool) -> tuple[Array, Array, Array]:
        """Compute each site's kriging from the others, its residual, and the variance of that.

        Each has the shape (sites, steps), on the transformed scale. If ``thinned``, only the
        judging sites take part.
        """
        residuals, variances = self.departures.cross_validation(thinned)
        readings = self.departures.predictor.readings
        if (lasting := self.lasting) is not None:
            place, first = readings.places()
            of_levels = lasting.component.cross_validation(thinned)[:, first[place]]
            kriged = lasting.component.predictor.readings.values[first[place]] - of_levels[0]
            residuals += (lasting.levels[:, None] - kriged) * lasting.loadings
            variances += of_levels[1] * lasting.loadings**2
        return readings.values + self.lasting_part - residuals, residuals, variances

    def balanced(self) -> "RandomField":
        """Make the back-transformed cross-validation add up to the readings."""
        if self.transform is None or self.transform.corrected:
            return self
        kriged, _, variances = self._left_out(thinned=True)
        return replace(self, transform=self.transform.balanced(self.data, kriged, variances))

    def cross_validation(self, thinned: bool) -> Array:
        """Predict each site from the others, with its whole record left out.

        Returns the residuals in the data's units, and over their standard errors before any
        transform is undone: (2, sites, steps). If ``thinned``, only the judging sites take part.
        """
        kriged, residuals, variances = self._left_out(thinned)
        scores = residuals / np.sqrt(np.where(variances > 0, variances, np.nan))
        if self.transform is not None:
            residuals = self.data - self.transform.mean(kriged, variances)
        return np.array([residuals, scores])


# Pairs of a point and a station that are differentiated at once.
AT_ONCE = 200_000


def _in_subnet(
    predictor: Predictor,
    subnet: SubnetSolution,
    system: KrigingSystem | None,
    points: Vectors,
    directions: Array,
) -> tuple[Array, Array]:
    """Evaluate a subnet's values, and given its ``system`` their errors: (1 or 2, steps, points).

    Returns those, and their derivatives with shape (1 or 2, directions, steps, points). ``points``
    (3, points) are unit vectors, and ``directions`` (directions, 3, points) unit tangents.
    Derivatives are per radian.
    """
    covariance, stations = predictor.covariance, predictor.stretched[subnet.stations]
    stretched = covariance.stretched(points)
    correlations = stations.with_points(covariance, stretched)
    terms = predictor.trend.terms(points, np.empty((len(stretched), 0)))
    of_nodes = covariance.derivatives(stretched, stations.nodes, directions)
    of_correlations = np.array([stations.means(along.T).T for along in of_nodes])
    of_terms = predictor.trend.slopes(directions)
    values = (correlations @ subnet.duals + terms @ subnet.coefficients).T
    slopes = (of_correlations @ subnet.duals + of_terms @ subnet.coefficients).swapaxes(1, 2)
    if system is None:
        return values[None], slopes[None]

    def variance(change: Array | float, term_change: Array | float) -> Array:
        explained = predictor.explained(subnet, system, correlations + change, terms + term_change)
        return (1 - explained) * predictor.sills[subnet.steps, None]

    # The variance is a quadratic form, so a central difference of any step is exact.
    step = min(covariance.range, 1.0) / 100
    changes = zip(step * of_correlations, step * of_terms, strict=True)
    of_variances = np.array([variance(a, b) - variance(-a, -b) for a, b in changes]) / (2 * step)
    errors = np.sqrt(variance(0.0, 0.0).clip(0))
    of_errors = of_variances / np.where(errors > 0, 2 * errors, np.inf)
    return np.array([values, errors]), np.array([slopes, of_errors])


def _blended(
    predictor: Predictor, points: Vectors, directions: Array, error: bool
) -> tuple[Array, Array]:
    """Blend all subnets' values, and with ``error`` their standard errors, at points (3, points).

    Returns those, (1 or 2, steps, points), and their derivatives per radian along the unit tangents
    ``directions`` (directions, 3, points), as (1 or 2, directions, steps, points).
    """
    values = np.zeros((1 + error, predictor.steps, points.shape[1]))
    slopes = np.zeros((1 + error, len(directions), *values.shape[1:]))
    for subnet, share in predictor.shares(points, directions):
        system = predictor.system(subnet.stations, subnet.steps) if error else None
        nodes = len(predictor.stretched[subnet.stations].nodes)
        for run in batches(np.full(len(share.points), nodes), AT_ONCE):
            where, weights = share.points[run], share.weights[run]
            value, slope = _in_subnet(
                predictor, subnet, system, points[:, where], directions[..., where]
            )
            values[..., subnet.steps[:, None], where] += value * weights
            slope = slope * weights + value[:, None] * share.slopes[:, None, run]
            slopes[..., subnet.steps[:, None], where] += slope
    slopes[:, :, ~predictor.answered] = np.nan
    return values, slopes


def gradient(field: RandomField, points: Vectors, directions: Array) -> Array:
    """Differentiate a field with no external drift at finite points (3, points).

    ``directions`` (directions, 3, points) are unit tangents. The result is per radian, with shape
    (directions, steps, points).
    """
    shape = (field.departures.predictor.steps, points.shape[1])
    (kriged, variance), (of_kriged, of_variance) = (
        np.zeros((2, *shape)),
        np.zeros((2, len(directions), *shape)),
    )
    for component, loadings in field.components:
        predictor, loading = component.predictor, loadings[:, None]
        with one_blas_thread():
            values, slopes = _blended(predictor, points, directions, field.needs_variances)
        kriged += loading * values[0]
        of_kriged += loading * slopes[0]
        if field.needs_variances:
            unscaled = values[1] ** 2 + predictor.covariance.nugget * predictor.sills[:, None]
            factors = loading**2 * component.factor_at(points)
            variance += factors * unscaled
            of_variance += factors * 2 * values[1] * slopes[1]
            if (roughness := component.roughness) is not None:
                of_variance += loading**2 * unscaled * roughness.slopes(points, directions)
    if field.transform is None:
        return of_kriged
    return field.transform.slopes(kriged, variance, of_kriged, of_variance)
