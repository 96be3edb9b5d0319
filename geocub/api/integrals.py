"""The accessor's integrals, means and centroids.

One dispatcher checks the options of `integrate` and `mean`, and takes the path for their data.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, TypedDict, Unpack, overload

import geopandas as gpd

from geocub.api.base import is_field, is_grid, is_kriging, is_polygons
from geocub.api.grids import GridCall, GridMethods
from geocub.api.harmonics import HarmonicMethods, is_coefficients
from geocub.api.options import (
    CALLABLE,
    COEFFICIENTS,
    FIT,
    GRID,
    KRIGING,
    POINTS,
    POLYGONS,
    applicable,
    ignore,
)
from geocub.api.stations import KrigingOptions, StationMethods
from geocub.diagnostics import OptionWarning, gathered, warn
from geocub.support.options import (
    MIN_RTOL,
    Coords,
    Edges,
    Units,
    check_choices,
    flag,
    real_number,
)

if TYPE_CHECKING:
    import xarray as xr


DEFAULT_RTOL = 1e-10
ONLY_QUADRATURE = (
    "This error is only that of integrating the field, and says nothing of the field's own. For "
    "means with standard errors, use krige()."
)


class HarmonicSeries(Protocol):
    """What marks pyshtools' SHCoeffs, which has no types of its own."""

    normalization: Any
    csphase: Any


# A callable gives pandas or xarray objects by the shape of its values, which no type tells.
AnyIntegrand: TypeAlias = Callable[..., Any] | HarmonicSeries


class Options(TypedDict, total=False):
    """The options of ``integrate`` and ``mean`` that do not change the type of the result."""

    degree: int | None
    rtol: float
    nodata: float | None
    weights: xr.DataArray | None
    min_coverage: float
    axes: tuple[Hashable, Hashable] | None
    grid_crs: Any
    edges: Edges
    units: Units
    coords: Coords
    n_jobs: int | None
    progress: bool | None


class PointOptions(Options, KrigingOptions):
    """The options for a GeoDataFrame, which include those of ``krige``."""

    extensive: bool


def _kind_of(data: Any, options: Mapping[str, Any]) -> str:
    if isinstance(data, gpd.GeoDataFrame):
        return POLYGONS if is_polygons(data) else POINTS
    if is_coefficients(data):
        return COEFFICIENTS
    if is_grid(data):
        return GRID
    if not callable(data):
        raise TypeError(
            f"The data must be a callable, an xarray grid or a GeoDataFrame, not "
            f"{type(data).__name__}. Open a file with geocub.open_grid() or read_stations() first."
        )
    if not is_field(data) or options["degree"] is not None:
        return CALLABLE
    if is_kriging(data):
        return KRIGING
    return CALLABLE if options["error"] or options["rtol"] != DEFAULT_RTOL else FIT


class IntegralMethods(GridMethods, HarmonicMethods, StationMethods):
    @overload
    def integrate(
        self,
        data: gpd.GeoDataFrame,
        *,
        column: Hashable | list[Any] = None,
        error: bool = False,
        **options: Unpack[PointOptions],
    ) -> Any: ...
    @overload
    def integrate(self, data: xr.DataArray, **options: Unpack[Options]) -> xr.DataArray: ...
    @overload
    def integrate(self, data: xr.Dataset, **options: Unpack[Options]) -> xr.Dataset: ...
    @overload
    def integrate(
        self, data: xr.Dataset, *, column: Hashable, **options: Unpack[Options]
    ) -> xr.DataArray: ...
    @overload
    def integrate(
        self, data: AnyIntegrand, *, error: bool = False, **options: Unpack[Options]
    ) -> Any: ...
    def integrate(
        self,
        data: Any,
        *,
        degree: int | None = None,
        rtol: float = DEFAULT_RTOL,
        error: bool = False,
        column: Hashable | list[Any] = None,
        extensive: bool = False,
        nodata: float | None = None,
        weights: xr.DataArray | None = None,
        min_coverage: float = 0,
        axes: tuple[Hashable, Hashable] | None = None,
        grid_crs: Any = None,
        edges: Edges = None,
        units: Units = "sr",
        coords: Coords = "lonlat",
        n_jobs: int | None = None,
        progress: bool | None = None,
        **kriging: Unpack[KrigingOptions],
    ) -> Any:
        """The integral of a function, a grid, points, polygons or harmonics over each row.

        Parameters
        ----------
        data : callable, field, DataArray, Dataset, GeoDataFrame or pyshtools.SHCoeffs
            A callable takes arrays, and returns one value for each point, or a constant. For many
            values at each point it returns an array (..., points), or a DataArray with a
            dimension for the points.
            Each cell of a grid counts by its true overlap with the row, and NaN cells are left out.
            Spherical harmonic coefficients are integrated exactly: pyshtools' ``SHCoeffs``, or a
            DataArray with the dimensions and attributes that `harmonics` gives, and any others.
            Points are short for ``krige(points, ...).integral(error)``, and take its options.
            A polygon's value holds all over it, as a cell's does. ``column`` may list several,
            and by default takes all that hold numbers.
            A fit or a kriging, on any datum, is integrated over the part of each row that it
            covers. With a ``degree`` it is taken as a callable, as is a fit with ``rtol``.
        degree : int, optional
            Use the rule of this degree. By default the integration is adaptive.
        rtol : float
            The relative error that adaptive integration aims for, from 1e-14 up, in each of a
            function's values. Where its work limit comes first, it gives an `AccuracyWarning`.
        error : bool
            Also return an estimate of the absolute error; for points, the standard error.
        extensive : bool
            The polygons' values are totals, such as people, and are shared out among the rows.
            Their mean is then a density, for each of the ``units`` of area.
        weights : DataArray, optional
            A grid, such as of population density, that multiplies each area. Totals are shared out
            by it. Points and krigings take it for means only.
        min_coverage : float
            A row with data, or a fit, on less than this share of its area gets NaN.

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            A callable gives a Series, or with ``error=True`` the columns ``value`` and ``error``.
            With many values at each point these are a DataArray and a Dataset, which have
            ``region`` and the extra dimensions. A grid or an array of coefficients keeps its type,
            with ``region`` in place of the dimensions that it is integrated over. ``SHCoeffs``
            give a Series, and polygons a Series or for several columns a DataFrame.

        Examples
        --------
        >>> import geocub
        >>> peru = geocub.datasets.countries().loc[["Peru"]]
        >>> print(peru.sphcub.integrate(lambda x, y, z: z * z, coords="xyz")["Peru"].round(5))
        0.001
        """
        return self._integral_of("integrate", locals())

    @overload
    def mean(
        self,
        data: gpd.GeoDataFrame,
        *,
        column: Hashable | list[Any] = None,
        error: bool = False,
        **options: Unpack[PointOptions],
    ) -> Any: ...
    @overload
    def mean(self, data: xr.DataArray, **options: Unpack[Options]) -> xr.DataArray: ...
    @overload
    def mean(self, data: xr.Dataset, **options: Unpack[Options]) -> xr.Dataset: ...
    @overload
    def mean(
        self, data: xr.Dataset, *, column: Hashable, **options: Unpack[Options]
    ) -> xr.DataArray: ...
    @overload
    def mean(
        self, data: AnyIntegrand, *, error: bool = False, **options: Unpack[Options]
    ) -> Any: ...
    def mean(
        self,
        data: Any,
        *,
        degree: int | None = None,
        rtol: float = DEFAULT_RTOL,
        error: bool = False,
        column: Hashable | list[Any] = None,
        extensive: bool = False,
        nodata: float | None = None,
        weights: xr.DataArray | None = None,
        min_coverage: float = 0,
        axes: tuple[Hashable, Hashable] | None = None,
        grid_crs: Any = None,
        edges: Edges = None,
        units: Units = "sr",
        coords: Coords = "lonlat",
        n_jobs: int | None = None,
        progress: bool | None = None,
        **kriging: Unpack[KrigingOptions],
    ) -> Any:
        """The area-weighted mean over each row; NaN where there is no area. See `integrate`.

        Examples
        --------
        >>> import geocub
        >>> chile = geocub.datasets.countries().loc[["Chile"]]
        >>> print(chile.sphcub.mean(lambda lon, lat: lat)["Chile"].round(2))
        -37.29
        """
        return self._integral_of("mean", locals())

    def centroid(
        self, *, edges: Edges = None, n_jobs: int | None = None, progress: bool | None = None
    ) -> gpd.GeoSeries:
        """The centre of each row's area on the sphere, as a point in the frame's CRS.

        It is the direction of the mean of (x, y, z), so the antimeridian and the poles do not
        disturb it. It may lie outside the region. A row without area gets an empty point, as does,
        with a warning, one that has no centre, such as the whole sphere.

        Examples
        --------
        >>> import geocub
        >>> fiji = geocub.datasets.countries().loc[["Fiji"]].sphcub.centroid()["Fiji"]
        >>> round(fiji.x, 1), round(fiji.y, 1)
        (178.6, -17.3)
        """
        from geocub.frames.integrals import centroids
        from geocub.support.parallel import Runner

        runner = Runner(n_jobs, progress)
        return centroids(self._regions(edges), self._frame.geometry.crs, runner)

    def _integral_of(self, method: Literal["integrate", "mean"], given: dict[str, Any]) -> Any:
        """Check the arguments of either method alike, and take the path for the kind of data."""
        from geocub.support.parallel import Runner

        data, kriging = given["data"], given["kriging"]
        if unknown := [name for name in kriging if name not in KrigingOptions.__annotations__]:
            raise TypeError(
                f"Got an unexpected keyword argument {unknown[0]!r}. Check its spelling."
            )
        check_choices(coords=given["coords"], units=given["units"], edges=given["edges"])
        real_number(given["rtol"], "rtol", MIN_RTOL, 1)
        real_number(given["min_coverage"], "min_coverage", 0, 1)
        with gathered():
            kind, mean = _kind_of(data, given), method == "mean"
            options = applicable(getattr(self, method), kind, given | kriging)
            call = GridCall(*(options[field.name] for field in fields(GridCall)))
            if kind == GRID:
                return self._of_grid(method, data, call, options["min_coverage"])
            if kind == COEFFICIENTS:
                return self._of_coefficients(mean, data, call)
            if kind == POLYGONS:
                from geocub.samples.polygons import transfer

                flag(options["extensive"], "extensive")
                return transfer(self._regions(call.edges), data, mean, options)
            if call.weights is not None and not mean:
                ignore(f"integrals of {kind}", "weights")
            weights, runner = call.weights if mean else None, Runner(call.n_jobs, call.progress)
            if kind == KRIGING and weights is not None:
                field = data._on(self._regions(call.edges), call.units, runner)
                return field.mean(options["error"], weights=weights)
            if kind == POINTS:
                shared = {name: options[name] for name in ("edges", "units", "n_jobs", "progress")}
                field = self.krige(data, column=call.column, **shared, **kriging)
                error = options["error"]
                return field.mean(error, weights=weights) if mean else field.integral(error)

            from geocub.frames.callables import UserFunction
            from geocub.frames.integrals import Integration, integrate_callable

            degree, rtol, error = (options[name] for name in ("degree", "rtol", "error"))
            asked = Integration.checked(mean, degree, rtol, error, call.units)
            if kind != CALLABLE:
                return data._over(self._regions(call.edges), asked, options["min_coverage"], runner)
            if degree is not None and rtol != DEFAULT_RTOL:
                ignore("a rule of fixed degree", "rtol")
            if error and is_field(data):
                warn(OptionWarning(ONLY_QUADRATURE))
            function, regions = (
                UserFunction.checked(data, options["coords"]),
                self._regions(call.edges),
            )
            return integrate_callable(regions, function.on_datum(regions.globe), asked, runner)
