"""The result of piecewise hyperinterpolation.

A *tile* is a disc on the sphere with a polynomial of its own, and a piecewise fit blends many that
overlap. The *frame* is the user's GeoDataFrame, and a *feature* is one of its rows. A *slice* is
one set of values, such as a time step, and a *layout* holds the slices' labels. A *mosaic* is the
set of tiles that covers all the regions, or one of them, for slices that have data at the same
places. A *site* is a small cell of a tile, whose data are averaged and treated as one.

The private methods are those that the base class `Field` builds its public ones on. They take
points in degrees, shape (points, 2), and return values with shape (1, slices, points).
"""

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


@dataclass(frozen=True, repr=False, eq=False)
class PiecewiseFit(Field):
    """One smooth field over a frame, blended from polynomials on overlapping tiles.

    Made by ``gdf.sphcub.hyperinterpolate`` with no degree, or by `open_fit`. Call it with
    longitude and latitude. Its value, slope and curvature are continuous.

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
        data that are NaN, have no weight or lie in no feature. ``rmse`` is the weighted misfit.
        ``cv_rmse`` is the error of predicting each site from the others or, along tracks and in
        clusters, blocks of sites from the rest. It includes the data's own noise. For a function,
        ``max_error`` is the largest error found on any tile, which the blend seldom reaches.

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

    def to_netcdf(self, path: PathLike) -> None:
        """Save to a file that `open_fit` reads."""
        save_model(self._model, path)

    def _values_at(self, lonlat: LonLat, error: bool) -> Array:
        rows = locate_features(self._model.regions.patches, lonlat)
        vectors = sphere.unit_vectors(*np.where(rows >= 0, lonlat.T, 0.0))
        return self._model.values(vectors, rows)[None]

    def _values_near(self, lonlat: LonLat, error: bool, feature: int) -> Array:
        rows = np.where(np.isfinite(lonlat).all(axis=1), feature, -1)
        return self._model.values(sphere.unit_vectors(*np.nan_to_num(lonlat).T), rows)[None]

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
        return slopes

    def _regional_means(self, error: bool) -> Array:
        return self._own_means.copy()

    @cached_property
    def _own_means(self) -> Array:
        return self._means_over(self._model.regions, self._model.units, False, Runner())[0]

    def _integrals(self, pieces: Patches, rows: Array, measure: Measure) -> Array:
        return self._model.integrals(pieces, rows, measure)

    def _with_slices(self, layout: Layout, slices: Array) -> PiecewiseFit:
        return PiecewiseFit(self._model.restricted(layout, slices))

    def _data(self) -> Array:
        return self._model.points[~np.isnan(self._model.points[:, 2])]

    def _surface(self, view: View) -> Surface:
        from geocub.plotting.fields import Surface

        return Surface(self._model.regions, self, self._data(), *self._model.layout.caption())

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
        for column in "rmse", "cv_rmse", "max_error":
            if column in summary and len(known := summary[column].dropna()):
                facts[column] = f"{'up to ' if len(known) > 1 else ''}{known.max():.3g}"
        name = model.layout.name
        return "PiecewiseFit" if name is None else f"PiecewiseFit {name!r}", facts
