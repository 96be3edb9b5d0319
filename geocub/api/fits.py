"""The method ``hyperinterpolate``, which fits polynomials to a function, a grid or points."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict, Unpack, overload

import geopandas as gpd
import numpy as np

from geocub.api.base import Accessor, is_grid, is_polygons
from geocub.api.options import CALLABLE, GRID, POINTS, applicable, is_default
from geocub.diagnostics import Message, gathered
from geocub.support.options import (
    MAX_FIT_DEGREE,
    Coords,
    Edges,
    Method,
    Units,
    check_choices,
    check_degree,
    flag,
    real_number,
)

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from geocub.fields.shrinkage import Shrinkage
    from geocub.fitting.fit import Fit
    from geocub.piecewise.result import PiecewiseFit

Degree: TypeAlias = int | Literal["auto"]
Bounds: TypeAlias = tuple[float | None, float | None]

# The tolerance of a piecewise fit to a callable, and the least that rounding allows.
DEFAULT_RTOL, LEAST_RTOL = 1e-8, 1e-13


def _is_piecewise(options: dict[str, Any]) -> bool:
    """Decide the kind of fit, and refuse the options that do not go with it."""
    n, piecewise, per = options["n"], options["piecewise"], options["per"]
    if per not in (None, "frame", "feature"):
        raise ValueError(f'per must be "frame" or "feature" for a fit, not {per!r}.')
    if (n is None) if piecewise is None else flag(piecewise, "piecewise"):
        return True
    if n is None:
        raise ValueError("With piecewise=False, give the degree n of each row's polynomial.")
    given = {
        "resolution": options["resolution"] is not None,
        "rtol": options["rtol"] != DEFAULT_RTOL,
        "bounds": options["bounds"] is not None,
        "robust": options["robust"],
        "barriers": options["barriers"],
        "per": per == "frame",
    }
    for name in filter(given.get, given):
        raise ValueError(
            f"The option {name} is for piecewise fits, and a degree alone asks for one polynomial "
            + Message(
                "on each row. Leave out n, or give piecewise=True.",
                "on each row. Give --piecewise.",
            )
        )
    return False


def _kind_of(data: Any) -> str:
    if is_polygons(data):
        raise ValueError(
            "The data are polygons, and a fit takes points or a grid. For a smooth field that "
            "keeps each polygon's value, use " + Message("krige().", "geocub krige.")
        )
    if isinstance(data, gpd.GeoDataFrame):
        return POINTS
    if not (callable(data) or is_grid(data)):
        raise TypeError(
            f"The data must be a callable, an xarray grid or a GeoDataFrame of points, not "
            f"{type(data).__name__}. For a table, make points with geopandas.points_from_xy()."
        )
    return CALLABLE if callable(data) else GRID


def _degree_and_smoothing(options: dict[str, Any]) -> tuple[int | None, float | None]:
    """Check the two options, each of which is None if it is left open."""
    n, smoothing = options["n"], options["smoothing"]
    return (
        None if n is None or is_default(n, "auto") else check_degree(n, MAX_FIT_DEGREE),
        None if is_default(smoothing, "auto") else real_number(smoothing, "smoothing"),
    )


def _shrinkage(options: dict[str, Any], terms: int | None) -> Shrinkage:
    from geocub.fields.shrinkage import Shrinkage

    method, lam, keep, mu = (options[name] for name in ("method", "lam", "keep", "mu"))
    return Shrinkage.checked(method, lam, keep, mu, options["filter"], terms)


def _checked_bounds(bounds: Any) -> tuple[float, float]:
    """Check the option, and make its open ends infinite."""
    ends: Any = (None, None) if bounds is None else bounds
    if np.shape(ends) != (2,):
        raise TypeError(f"bounds must be two numbers or None, such as (0, None), not {bounds!r}.")
    lowest, highest = (
        open_end if end is None or end == open_end else real_number(end, "A bound", -np.inf)
        for end, open_end in zip(ends, (-np.inf, np.inf), strict=True)
    )
    if lowest >= highest:
        raise ValueError(f"bounds={bounds!r} leave no room. Give the lower one first.")
    return lowest, highest


def _polynomial(options: dict[str, Any]) -> tuple[Any, Any]:
    """Return the engine of one polynomial for each feature, and its checked options."""
    from geocub.cubature.basis import term_count
    from geocub.fitting import hyperinterpolation, model

    degree, smoothing = _degree_and_smoothing(options)
    shrinkage = _shrinkage(options, None if degree is None else term_count(degree))
    return hyperinterpolation, model.FitOptions(degree, shrinkage, smoothing, options["units"])


def _piecewise(options: dict[str, Any]) -> tuple[Any, Any]:
    """Return the engine of tiles, and its checked options."""
    from geocub.piecewise import from_data, from_function, model, zernike

    (degree, smoothing), resolution = _degree_and_smoothing(options), options["resolution"]
    degree = model.DEFAULT_DEGREE if degree is None else degree
    return from_function if callable(options["data"]) else from_data, model.PiecewiseOptions(
        degree,
        # Shrinking each tile's level towards zero would make the fit depend on the data's zero.
        _shrinkage(options, zernike.term_count(degree)).for_data(),
        smoothing,
        options["units"],
        None if resolution is None else real_number(resolution, "resolution", 1e-9),
        real_number(options["rtol"], "rtol", LEAST_RTOL, 1.0),
        options["per"] == "feature",
        _checked_bounds(options["bounds"]),
        flag(options["robust"], "robust"),
        flag(options["barriers"], "barriers"),
    )


class FitOptions(TypedDict, total=False):
    """The options of ``hyperinterpolate`` that do not change the type of the result."""

    column: Hashable
    time: Hashable | Sequence[Hashable]
    weights: Any
    bounds: Bounds | None
    robust: bool
    barriers: bool
    smoothing: float | Literal["auto"]
    resolution: float | None
    per: Literal["frame", "feature"] | None
    margin: float
    rtol: float
    date_format: str | None
    nodata: float | None
    axes: tuple[Hashable, Hashable] | None
    grid_crs: Any
    edges: Edges
    units: Units
    coords: Coords
    n_jobs: int | None
    progress: bool | None
    method: Method
    lam: float | None
    keep: int | None
    mu: ArrayLike
    filter: Callable[[Any], Any] | None


class FitMethods(Accessor):
    @overload
    def hyperinterpolate(
        self,
        data: Any = None,
        n: None = None,
        *,
        piecewise: Literal[True] | None = None,
        **options: Unpack[FitOptions],
    ) -> PiecewiseFit: ...
    @overload
    def hyperinterpolate(
        self, data: Any, n: Degree, *, piecewise: Literal[True], **options: Unpack[FitOptions]
    ) -> PiecewiseFit: ...
    @overload
    def hyperinterpolate(
        self,
        data: Any,
        n: Degree,
        *,
        piecewise: Literal[False] | None = None,
        **options: Unpack[FitOptions],
    ) -> Fit: ...
    @overload
    def hyperinterpolate(
        self, *, n: Degree, piecewise: bool | None = None, **options: Unpack[FitOptions]
    ) -> Any: ...
    def hyperinterpolate(
        self,
        data: Any = None,
        n: Degree | None = None,
        *,
        column: Hashable = None,
        time: Hashable | Sequence[Hashable] = None,
        weights: Any = None,
        bounds: Bounds | None = None,
        robust: bool = False,
        barriers: bool = False,
        smoothing: float | Literal["auto"] = "auto",
        resolution: float | None = None,
        per: Literal["frame", "feature"] | None = None,
        margin: float = 0,
        piecewise: bool | None = None,
        rtol: float = DEFAULT_RTOL,
        date_format: str | None = None,
        nodata: float | None = None,
        axes: tuple[Hashable, Hashable] | None = None,
        grid_crs: Any = None,
        edges: Edges = None,
        units: Units = "sr",
        coords: Coords = "lonlat",
        n_jobs: int | None = None,
        progress: bool | None = None,
        method: Method = "classical",
        lam: float | None = None,
        keep: int | None = None,
        mu: ArrayLike = 1.0,
        filter: Callable[[Any], Any] | None = None,
    ) -> Any:
        """Fit a smooth field to a grid, to points or to a function.

        With no ``n`` the result is a `PiecewiseFit`: one field for the whole frame, blended from
        polynomials on tiles that are as small as the data support. With ``n`` alone it is a `Fit`:
        the paper's single polynomial of degree n in x, y and z over each row.

        Parameters
        ----------
        data : callable, DataArray, Dataset or GeoDataFrame of points, optional
            Cells and points are fitted by smoothed least squares. A callable is called on arrays
            of points inside the regions, and may return many values at each, with the points last.
            By default a frame of points is its own data, with their hull as its one region.
        n : int or "auto", optional
            The degree, from 0 to 25. For cells and points, cross-validation can choose it.
        time : str or list of str, optional
            The column or columns that give a long table its steps, each with a fit of its own.
        weights : str, array or DataArray, optional
            Relative weights of the points or the cells.
        bounds : (float or None, float or None), optional
            The least and the greatest possible value, such as ``(0, None)`` for rain. A piecewise
            fit is cut off at them, in every output.
        robust : bool
            Leave a piecewise fit's `PiecewiseFit.outliers` out of it. By default they are used, and
            named in a warning.
        barriers : bool
            In a piecewise fit, let data reach a place only by paths inside the frame's polygons,
            as in a sea or a lake. Rows that touch are connected, unless ``per="feature"``.
        smoothing : float or "auto"
            The weight of the bending energy; 0 is plain least squares. Cross-validation chooses it
            by default. In a piecewise fit it is the variance of the noise over that of the field
            on a tile, and each tile chooses its own by default. A callable is never smoothed.
        resolution : float, optional
            The finest detail wanted of a piecewise fit, in km. It makes large grids quick to fit.
        per : {"frame", "feature"}, optional
            With "feature", each row of a piecewise fit sees only its own data, and the field may
            jump at borders.
        margin : float
            Points up to this many km outside a feature count for it too.
        piecewise : bool, optional
            True gives a piecewise fit even with ``n``, which is then the degree of its tiles.
        rtol : float
            For a piecewise fit to a callable: the largest error over the largest value.
        date_format : str, optional
            How the times are written, such as ``"%d/%m/%Y"``, where they could mean two things.
        method : {"classical", "filtered", "lasso", "hybrid", "hard", "tikhonov"}
            What becomes of each coefficient c: it is kept; multiplied by the filter; moved
            towards zero by λμ; both; dropped if |c| ≤ λμ; or divided by 1 + λμ².
        lam, keep : float or int, optional
            λ itself, or the number of coefficients that lie above it. With neither, λ is chosen
            from the noise in the data.
        mu : float or array
            The positive penalty μ, for all terms or for each. With one number, the constant term
            of a fit to cells or points is not shrunk.
        filter : callable, optional
            A function of a term's degree over n. The default is 1 up to ½, and sin²(πx) after.

        Examples
        --------
        >>> import geocub
        >>> australia = geocub.datasets.countries().loc[["Australia"]]
        >>> fit = australia.sphcub.hyperinterpolate(geocub.datasets.geoid())
        >>> round(float(fit(145.0, -20.0)), 1)
        55.2
        """
        data = self._own_data() if data is None else data
        given = locals()
        check_choices(units=units, coords=coords, edges=edges)
        with gathered():
            kind = _kind_of(data)
            options = applicable(self.hyperinterpolate, kind, given)
            is_piecewise = _is_piecewise(given)
            engine, settings = (_piecewise if is_piecewise else _polynomial)(options)
            return self._fitted(engine, settings, kind, options)

    def _fitted(self, engine: Any, settings: Any, kind: str, options: dict[str, Any]) -> Any:
        """Read the data and fit them.

        An ``engine`` is a module with ``fit_function``, ``grid_samples`` and ``fit_data``.
        """
        from geocub.frames.callables import UserFunction
        from geocub.geometry.regions import regions_of, with_shared_corners
        from geocub.grids.reading.source import GridOptions
        from geocub.grids.reading.variables import with_nodata
        from geocub.samples.cells import GridData
        from geocub.samples.stations import point_samples
        from geocub.samples.steps import TimeColumns
        from geocub.support.parallel import Runner

        data, column, weights = (options[name] for name in ("data", "column", "weights"))
        runner = Runner(options["n_jobs"], options["progress"])
        margin = real_number(options["margin"], "margin")
        times = TimeColumns.given(options["time"], options["date_format"])
        frame, barriers = self._frame, options["barriers"]
        if barriers and data is not frame:
            regions = regions_of(with_shared_corners(frame.geometry), options["edges"])
        else:
            regions = self._regions_for(data, options["edges"])
        if kind == CALLABLE:
            function = UserFunction.checked(data, options["coords"]).on_datum(regions.globe)
            return engine.fit_function(regions, function, settings, runner)
        if kind == POINTS:
            samples = point_samples(
                regions,
                data,
                column,
                weights,
                margin,
                times,
                robust=options["robust"],
                barriers=barriers,
            )
        else:
            reading = GridOptions.given(options["axes"], options["grid_crs"])
            data = with_nodata(data, options["nodata"])
            grid = GridData.read(regions, data, column, weights, reading)
            samples = engine.grid_samples(regions, grid, settings)
        return engine.fit_data(regions, samples, settings, runner)
