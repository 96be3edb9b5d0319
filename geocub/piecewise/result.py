"""`PiecewiseFit`, the result of piecewise hyperinterpolation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd

from geocub.fields.field import Field
from geocub.fields.hooks import data_counts
from geocub.geometry import sphere
from geocub.geometry.crs import Measure
from geocub.geometry.locate import locate_features
from geocub.geometry.patches import Patches
from geocub.io.paths import PathLike
from geocub.piecewise.files import save_model
from geocub.piecewise.footprints import tile_table
from geocub.piecewise.model import PiecewiseModel
from geocub.results.layout import Layout
from geocub.support.arrays import Array, LonLat
from geocub.support.parallel import Runner, one_blas_thread

if TYPE_CHECKING:
    from geocub.plotting.fields import Surface, View

OLDER_FILE = "This fit was saved by an older geocub, with no {}. Fit its data again."
NO_ERRORS_OF_MEANS = (
    "A fit has standard errors at points, as in predict() and to_grid(), but none for means, since "
    "it does not know how its errors are correlated. For those, use krige()."
)


@dataclass(frozen=True, repr=False, eq=False)
class PiecewiseFit(Field):
    """One smooth field over a frame, blended from polynomials on overlapping tiles.

    Made by ``gdf.sphcub.hyperinterpolate`` with no degree, or by `open_fit`. Call it with
    longitude and latitude. Its value, slope and curvature are continuous, except where it meets
    one of its bounds. A fit to data knows the standard error of the true field at each place.

    Examples
    --------
    >>> import geocub
    >>> kenya = geocub.datasets.countries().loc[["Kenya"]]
    >>> fit = kenya.sphcub.hyperinterpolate(lambda lon, lat: lon * lat)
    >>> fit([37.0, 0.0], [2.0, 0.0]).round(6).tolist()
    [74.0, nan]
    """

    _model: PiecewiseModel

    @property
    def degree(self) -> int:
        """The degree of the polynomial on each tile."""
        return self._model.degree

    @property
    def summary(self) -> pd.DataFrame:
        """One row for each feature.

        ``used`` counts the feature's data, or the calls of a function in it. ``dropped`` counts
        data that are NaN, have no weight or lie in no feature, and the outliers of a robust fit.
        ``rmse`` is the weighted misfit.
        ``cv_rmse`` is the error to expect of a new reading anywhere in the feature, gaps included:
        the root mean square of the standard error and of the readings' own ``noise``. For a
        function, ``max_error`` is the largest error on any tile, which the blend seldom reaches.

        Over extra dimensions, errors are pooled. After `sel`, the errors of a fit to data are those
        of the steps that are left, and ``used`` is the most that any of them has.
        """
        return self._model.summary.copy()

    @property
    def tiles(self) -> gpd.GeoDataFrame:
        """The tiles as discs in longitude and latitude, with one row for each.

        ``lon``, ``lat`` and ``radius`` (km) place the disc. ``used`` counts the data or values that
        its polynomial of this ``degree`` was fitted to. ``error`` is their root mean square error
        when held out, or for a function the largest error. ``region`` names the feature if each has
        its own tiles. ``steps`` lists the positions of the steps, if they do not all share tiles.
        """
        return tile_table(self._model)

    @property
    def outliers(self) -> gpd.GeoDataFrame:
        """The data that plainly disagree with their neighbours, as points in the frame's CRS.

        They have their own row labels, or their cells' numbers row by row with x fastest, and the
        labels of any steps. ``prediction`` is what the others give in place of their ``value``, and
        ``miss`` is the difference in standard errors. A robust fit has left them out.
        """
        if (table := self._model.outliers) is None:
            raise ValueError(OLDER_FILE.format("list of outliers"))
        steps = self._step_columns(
            table["slice"].to_numpy(), [*table, *table.index.names, "geometry"]
        )
        xy = self._model.regions.globe.from_lonlat(table["lon"].to_numpy(), table["lat"].to_numpy())
        columns = steps | {name: table[name].to_numpy() for name in ("value", "prediction", "miss")}
        points = gpd.points_from_xy(xy[:, 0], xy[:, 1], crs=self._model.regions.globe.crs)
        return gpd.GeoDataFrame(columns, geometry=points).set_axis(table.index)

    def _lacks_errors(self, of_means: bool) -> str | None:
        if not self._model.is_of_data:
            return "A fit to a function has no standard errors. Its summary has the max_error."
        if self._model.outliers is None:
            return OLDER_FILE.format("standard errors")
        return NO_ERRORS_OF_MEANS if of_means else None

    def to_netcdf(self, path: PathLike) -> None:
        """Save to a file that `open_fit` reads."""
        save_model(self._model, path)

    def _values_at(self, lonlat: LonLat, error: bool) -> Array:
        rows = locate_features(self._model.regions.patches, lonlat)
        vectors = sphere.unit_vectors(*np.where(rows >= 0, lonlat.T, 0.0))
        return self._model.values(vectors, rows, error)

    def _values_near(self, lonlat: LonLat, error: bool, feature: int) -> Array:
        rows = np.where(np.isfinite(lonlat).all(axis=1), feature, -1)
        return self._model.values(sphere.unit_vectors(*np.nan_to_num(lonlat).T), rows, error)

    def _gradient_at(self, lonlat: LonLat) -> Array:
        """Find the slopes per radian at ``lonlat`` (points, 2), in degrees.

        Returns shape (2, slices, points), eastward then northward, with NaN where no mosaic
        applies.
        """
        rows = locate_features(self._model.regions.patches, lonlat)
        slopes = np.full((2, self._model.layout.slices, len(lonlat)), np.nan)
        with one_blas_thread():
            for mosaic, points in self._model.covering(rows):
                axes = sphere.frame_axes(lonlat[points])
                in_space = mosaic.tiles.gradients(axes[2])
                along_axes = np.einsum("agp,gsp->asp", axes[:2], in_space)
                slopes[:, mosaic.slices[:, None], points] = along_axes
        if np.isfinite(self._model.bounds).any():
            slopes[:, np.isin(self._values_at(lonlat, False)[0], self._model.bounds)] = 0.0
        return slopes

    def _regional_means(self, error: bool) -> Array:
        return self._own_means.copy()

    @cached_property
    def _own_means(self) -> Array:
        return self._means_over(self._model.regions, self._model.units, False, Runner())[0]

    def _integrals(self, pieces: Patches, rows: Array, measure: Measure) -> Array:
        return self._model.integrals(pieces, rows, measure)

    def _has_lakes(self) -> bool:
        return any(mosaic.tiles.barred for mosaic in self._model.mosaics)

    def _with_slices(self, layout: Layout, slices: Array) -> PiecewiseFit:
        return PiecewiseFit(self._model.restricted(layout, slices))

    def _data(self) -> Array:
        return self._model.points[~np.isnan(self._model.points[:, 2])]

    def _surface(self, view: View) -> Surface:
        from geocub.plotting.fields import Surface

        def sample(lon: Array, lat: Array) -> Array:
            lonlat = np.column_stack([lon.ravel(), lat.ravel()])
            return self._values_at(lonlat, view.error)[-1].reshape(lon.shape)

        return Surface(self._model.regions, sample, self._data(), *self._model.layout.caption())

    def _facts(self) -> tuple[str, dict[str, str]]:
        model, summary = self._model, self._model.summary
        radii = np.concatenate([np.empty(0), *(mosaic.tiles.radii for mosaic in model.mosaics)])
        facts = {
            "regions": self._list(model.regions.labels),
            "method": f"{model.method}, degree {self.degree}",
            "tiles": f"{len(radii):,}",
            "data": data_counts(summary, model.points),
        }
        if len(radii):
            least, most = (
                f"{km:,.{3 * (km < 10)}f}"
                for km in model.regions.globe.km * radii[[radii.argmin(), radii.argmax()]]
            )
            facts["tiles"] += f", of radius {least} to {most} km"
        if model.layout.sizes:
            facts["extra"] = ", ".join(f"{dim}: {size}" for dim, size in model.layout.sizes.items())
        if np.isfinite(model.bounds).any():
            facts["bounds"] = "{:g} to {:g}".format(*model.bounds)
        if self._has_lakes():
            facts["method"] += ", with barriers"
        if model.outliers is not None and len(model.outliers):
            facts["outliers"] = f"{len(model.outliers):,}"
        for column in "rmse", "cv_rmse", "noise", "max_error":
            if column in summary and len(known := summary[column].dropna()):
                facts[column] = f"{'up to ' if len(known) > 1 else ''}{known.max():.3g}"
        name = model.layout.name
        return "PiecewiseFit" if name is None else f"PiecewiseFit {name!r}", facts
