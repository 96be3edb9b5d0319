"""The public class, which checks sizes and labels results. Its model does the numerical work."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, overload

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from geocub.diagnostics import OptionWarning, gathered, warn
from geocub.fields.field import Field
from geocub.fields.lattice import MAX_GRID_VALUES
from geocub.geometry import sphere
from geocub.geometry.regions import Regions, regions_of
from geocub.io.paths import PathLike
from geocub.kriging.covariates import covariate_columns
from geocub.kriging.files import save_model
from geocub.kriging.means import RegionalMeans, regional_means
from geocub.kriging.model import KrigingModel, facts, summary_of
from geocub.kriging.nodes import RegionWeights
from geocub.kriging.periods import period_means
from geocub.kriging.random_field import gradient
from geocub.results.layout import Layout
from geocub.samples.points import point_lonlat
from geocub.support.arrays import Array, LonLat, batches
from geocub.support.labels import with_labels
from geocub.support.options import DefaultText, Edges, Units, check_choices
from geocub.support.parallel import Runner

if TYPE_CHECKING:
    from geocub.plotting.fields import Surface, View

# The correlations that a map may take: a few seconds' worth. An error costs one more for each
# pair of this many stations.
MAP_WORK, PAIRS_PER_CORRELATION = 2e8, 200
# Values at points are computed this many at a time, which bounds the working memory.
VALUES_AT_ONCE = 10_000_000
# The working arrays of a result's size, by which its limit is lower than that of a grid.
MEAN_COPIES, COVARIANCE_COPIES = 5, 8
FEWER_ROWS = "take fewer rows of the frame"

# The default of `Kriging.over`, told apart from units="sr" by its identity.
STERADIANS: Any = DefaultText("sr")


@dataclass(frozen=True, repr=False, eq=False)
class Kriging(Field):
    """One field for the whole globe, from stations or polygons, with its means over a frame.

    Made by ``gdf.sphcub.krige`` or `open_fit`. Call it with longitude and latitude. With
    ``error=True`` a result holds ``value`` and ``error``: the standard error of the true field,
    without the noise of a measurement. That is a DataFrame, or with steps a Dataset.

    Examples
    --------
    >>> import geocub
    >>> australia = geocub.datasets.countries().loc[["Australia"]]
    >>> field = australia.sphcub.krige(geocub.datasets.geoid_points()[::4], column="height")
    >>> round(float(field(135.0, -25.0)), -1)
    10.0
    """

    _model: KrigingModel
    _runner: Runner = field(default_factory=Runner)
    # The regional means, with and without their errors, once they have been asked for.
    _means: dict[bool, RegionalMeans] = field(default_factory=dict)
    _defined_outside = True

    @property
    def summary(self) -> pd.DataFrame:
        """One row for each step, with the parameters under the names of their options.

        ``used`` and ``dropped`` count stations. ``per_height`` is the change of the field for one
        unit of a covariate ``height``. Columns that start with ``lasting_`` describe the lasting
        field of a series. ``cv_rmse`` is the error to expect of a new reading anywhere in the
        features, gaps and noise included. ``cv_ratio`` compares the errors of predicting each site
        from the others with those that the model expects: near 1, its error bars are of the right
        size.
        """
        return self._summary.copy()

    @overload
    def mean(
        self, error: Literal[False] = False, *, weights: xr.DataArray | None = None
    ) -> pd.Series[float] | xr.DataArray: ...
    @overload
    def mean(
        self, error: Literal[True], *, weights: xr.DataArray | None = None
    ) -> pd.DataFrame | xr.Dataset: ...
    @overload
    def mean(self, error: bool, *, weights: xr.DataArray | None = None) -> Any: ...
    def mean(self, error: bool = False, *, weights: xr.DataArray | None = None) -> Any:
        """The mean over each feature: a Series, or with steps a DataArray.

        Parameters
        ----------
        error : bool
            Add the standard error.
        weights : DataArray, optional
            A grid of densities, such as people per km². Each cell counts by its weight times its
            overlap with the feature. A feature with no weight is NaN.
        """
        if weights is None:
            return super().mean(error)
        error = self._checked_error(error)
        means = self._kriged({"errors"} if error else set(), weights)
        quantities = np.array([means.values, means.errors][: 1 + error])
        return self._by_region(quantities, "mean", self._model.layout.attrs)

    def covariance(self, *, weights: xr.DataArray | None = None) -> pd.DataFrame | xr.DataArray:
        """The covariance of the errors of the features' means. Its diagonal is their squares.

        A DataFrame of features by features, or with steps a DataArray along ``region``, the steps
        and ``other_region``. The error of a sum with the coefficients ``a``, such as areas for a
        total, is ``sqrt(a @ covariance @ a)``. ``weights`` is as for `mean`.
        """
        layout, labels = self._model.layout, self._model.regions.labels
        self._check_size(len(labels) ** 2, "covariances", FEWER_ROWS, COVARIANCE_COPIES)
        covariances = self._kriged({"errors", "covariances"}, weights).covariances
        if not layout.sizes:
            return pd.DataFrame(covariances[:, 0], labels, labels)
        array = layout.labelled(covariances, labels, other_region=len(labels))
        others = pd.Index(labels.to_flat_index(), name="other_region")
        return array.rename("covariance").assign_coords(other_region=others)

    def weights(self) -> pd.DataFrame | xr.DataArray:
        """Each station's weight in each feature's mean. They sum to one, and can be negative.

        A DataFrame of features by stations, or with steps a DataArray along ``region``, the steps
        and ``station``. A station with no value has the weight 0. A lasting field draws on other
        steps too; a step's weights are then changed as little as will make them give its mean.
        """
        model, readings = self._model, self._model.predictor.readings
        if model.field.transform is not None:
            raise ValueError(
                "With a transform, a mean is no weighted sum of the stations. For the weights of "
                "the transformed values, krige those."
            )
        self._check_size(len(model.regions) * len(model.labels), "weights", FEWER_ROWS)
        means = self._kriged({"weights"})
        site_weights = model.field.calibrated(means.weights, means.values)
        weights = site_weights[:, np.arange(model.layout.slices)[:, None], readings.site.T]
        weights *= (readings.share * readings.used).T
        if not model.layout.sizes:
            return pd.DataFrame(weights[:, 0], model.regions.labels, model.labels)
        array = model.layout.labelled(weights, model.regions.labels, station=len(model.labels))
        lon, lat = (("station", degrees) for degrees in model.lonlat.T)
        array = array.rename("weight").assign_coords(lon=lon, lat=lat)
        return with_labels(array, model.labels, "station")

    def resample(
        self,
        *,
        closed: Literal["left", "right"] | None = None,
        label: Literal["left", "right"] | None = None,
        offset: Any = None,
        **rule: str,
    ) -> Kriging:
        """The kriging of the means over each period, as in ``resample(time="MS")`` for months.

        The keyword is the name of the steps, and its value a frequency of pandas. ``closed``,
        ``label`` and ``offset`` are as in xarray. The errors allow for the correlation between
        steps. A station counts in a period if it has half of its steps, and its gaps are filled
        from this field.
        """
        options = {"closed": closed, "label": label, "offset": offset}
        with gathered():
            return Kriging(period_means(self._model, rule, options), self._runner)

    def to_netcdf(self, path: PathLike) -> None:
        """Save to a file that `open_fit` reads, with the stations and any covariates."""
        save_model(self._model, path)

    def over(
        self,
        frame: gpd.GeoDataFrame | gpd.GeoSeries,
        *,
        covariates: Mapping[Any, xr.DataArray] | None = None,
        edges: Edges = None,
        units: Units = STERADIANS,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Kriging:
        """The same field, with its means and maps over the features of another frame.

        ``units`` are steradians by default, whatever this field has. If that differs, an
        `OptionWarning` says so. The field keeps the cells of its covariates, but of a grid of over
        two million cells only those round its own features and stations. To go beyond those, give
        the ``covariates`` again.
        """
        check_choices(edges=edges, units=units)
        if units is STERADIANS and (before := self._model.units) != units:
            warn(
                OptionWarning(
                    f"This field has areas in {before}, but over() gives steradians by default. "
                    f'Pass units="{before}" to keep them, or units="sr".'
                )
            )
        with gathered():
            model = self._model.over(regions_of(frame.geometry, edges), str(units), covariates)
        return Kriging(model, Runner(n_jobs, progress))

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summary_of(self._model)

    def _check_size(self, per_step: int, what: str, remedy: str, copies: int = 1) -> None:
        """Refuse ``per_step`` values at each step if ``copies`` of them exceed the limit.

        ``what`` names the values in the message, and ``remedy`` says how to ask for fewer.
        """
        count, limit = per_step * self._model.layout.slices, MAX_GRID_VALUES // copies
        if count > limit:
            raise ValueError(
                f"There would be {count:,} {what}, over the limit of {limit:,}. Choose steps with "
                f"sel(), or {remedy}."
            )

    def _kriged(self, wanted: set[str], weights: Any = None) -> RegionalMeans:
        """Krige the regions' means, weighted by the grid ``weights`` if there is one.

        ``wanted`` names what to add: any of "errors", "covariances" and the sites' "weights".
        """
        model = self._model
        self._check_size(len(model.regions), "means", FEWER_ROWS, MEAN_COPIES)
        with gathered():
            if weights is not None:
                weights = RegionWeights.of(weights, model.regions, model.covariates, model.units)
            return regional_means(model, self._runner, wanted, weights)

    def _regional_means(self, error: bool) -> Array:
        """Return the cached means, and with ``error`` their errors: (1 or 2, regions, steps)."""
        if (means := self._means.get(True, self._means.get(error))) is None:
            means = self._means[error] = self._kriged({"errors"} if error else set())
        return np.array([means.values, means.errors][: 1 + error])

    def _on(self, regions: Regions, units: str, runner: Runner) -> Kriging:
        """The same field over any regions."""
        own = regions is self._model.regions
        model = replace(self._model, units=units) if own else self._model.over(regions, units, None)
        return Kriging(model, runner)

    def _means_over(
        self, regions: Regions, units: str, error: bool, runner: Runner
    ) -> tuple[Array, Array]:
        return self._on(regions, units, runner)._regional_means(error), np.ones(len(regions))

    def _at_data(self, values: Array) -> Array:
        """Put values (sites, 1) in a table after the longitude and latitude of their places."""
        readings, sources = self._model.predictor.readings, self._model.field.sources
        site = np.flatnonzero(readings.valid[:, 0]) if sources is None else sources.site
        places = readings.points[:, site] if sources is None else sources.places
        return np.column_stack([*sphere.to_lonlat(*places), values[site]])

    def _data(self) -> Array:
        return self._at_data(self._model.field.data)

    def _integral(self, means: Array, regions: Regions, units: str) -> Any:
        if (sources := self._model.field.sources) and sources.units not in ("", units):
            warn(
                OptionWarning(
                    f"This field is a density per {sources.units}, so its integrals in {units} are "
                    f'no totals. Pass units="{sources.units}".'
                )
            )
        return super()._integral(means, regions, units)

    def _values_at(self, lonlat: LonLat, error: bool, columns: Array | None = None) -> Array:
        """Krige at points in degrees, (points, 2). Returns (1 or 2, steps, points).

        The first axis holds the values, and with ``error`` their standard errors. ``columns``
        (points, covariates) take the place of the covariates' grids where they are not NaN.
        """
        self._check_size(len(lonlat), "values", "take fewer points at a time", 1 + error)
        lonlat = np.where(np.isfinite(lonlat), lonlat, np.nan)
        points, covariates = (
            sphere.unit_vectors(*lonlat.T),
            self._model.covariates.at(lonlat, columns),
        )
        results = np.empty((1 + error, self._model.layout.slices, len(lonlat)))
        for run in batches(np.full(len(lonlat), results.shape[1]), VALUES_AT_ONCE):
            results[..., run] = self._model.field.at(points[:, run], covariates[run], error)
        return results

    def _gradient_at(self, lonlat: LonLat) -> Array:
        """Differentiate the field at points in degrees, (points, 2). Returns (2, slices, points).

        These are the eastward and northward derivatives per radian of arc on the unit sphere:
        ∂f/∂lon / cos lat and ∂f/∂lat. At a pole, east and north are those of the given longitude.
        With a smoothness of 0.5 the field has a cusp at each station, and exactly there the result
        is the mean of the slopes on either side. A field with covariates has no gradient.
        """
        if names := self._model.covariates.names:
            raise ValueError(
                f"The field has no gradient: it jumps at the cells of the covariates {names}. "
                "Take differences of to_grid(), or krige without covariates."
            )
        placed = np.isfinite(lonlat).all(axis=1)
        points, axes = sphere.unit_vectors(*lonlat[placed].T), sphere.frame_axes(lonlat[placed])
        slopes = np.full((2, self._model.layout.slices, len(lonlat)), np.nan)
        slopes[..., placed] = gradient(self._model.field, points, axes[:2])
        return slopes

    def _values_at_rows(self, points: gpd.GeoDataFrame | gpd.GeoSeries, error: bool) -> Array:
        lonlat = point_lonlat(points, self._model.regions.globe)
        return self._values_at(
            lonlat, error, covariate_columns(points, self._model.covariates.names)
        )

    def _with_slices(self, layout: Layout, slices: Array) -> Kriging:
        model = replace(self._model, layout=layout, field=self._model.field.at_steps(slices))
        return Kriging(model, self._runner)

    def _surface(self, view: View) -> Surface:
        """Gather what a map of the one step needs: a sampler, the stations and any residuals."""
        from geocub.plotting.fields import EmptyStepError, Surface

        model, readings = self._model, self._model.predictor.readings
        name, units = model.layout.caption()
        if not model.predictor.answered.all():
            raise EmptyStepError("This step has no data to draw. Choose another with sel().")

        def sample(lon: Array, lat: Array) -> Array:
            return self._values_at(np.column_stack([lon, lat]), view.error)[-1]

        sites = np.concatenate([subnet.stations for subnet in model.predictor.subnets[0][:2]])
        pairs = (view.error or model.field.needs_variances) * len(sites) ** 2
        work = len(readings.support[sites].nodes) + pairs / PAIRS_PER_CORRELATION
        samples, misses = MAP_WORK / (work * len(model.field.components)), None
        if view.residuals:
            misses = self._at_data(model.field.cross_validation(thinned=False)[0])[:, 2]
        log = model.field.transform is not None and model.field.transform.name == "log"
        data = self._data()
        return Surface(model.regions, sample, data, name, units, samples, misses, logarithmic=log)

    def _facts(self) -> tuple[str, dict[str, str]]:
        name = self._model.layout.name
        lines = {"regions": self._list(self._model.regions.labels)} | facts(self._model)
        return "Kriging" if name is None else f"Kriging {name!r}", lines
