"""The ``.sphcub`` accessor: it checks the options, reads the geometry, and hands both on.

The modules behind each method are imported on first use, which keeps ``import geocub`` quick.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

import geopandas as gpd
import pandas as pd

from geocub.options import Coords, Edges, Units, check_choices, check_degree, real_number

if TYPE_CHECKING:
    from geocub.geometry.regions import Regions

DEFAULT_RTOL = 1e-10
MIN_RTOL = 1e-14


@pd.api.extensions.register_dataframe_accessor("sphcub")
@pd.api.extensions.register_series_accessor("sphcub")
class SphericalCubature:
    """Cubature and fitting over the polygons of a GeoDataFrame or GeoSeries.

    A row is a *feature*, and each polygon of it is a *part*. These options mean the same in every
    method that takes them.

    Other Parameters
    ----------------
    edges : {None, "spherical", "planar"}
        ``"spherical"`` joins vertices by great circles, and ``"planar"`` by straight lines in the
        frame's CRS. None is spherical, with a warning where the two differ by over 1% of the area.
    units : {"sr", "m2", "km2"}
        Area on the unit sphere, or on the ellipsoid of the frame's CRS.
    coords : {"lonlat", "xyz"}
        A callable takes arrays ``(lon, lat)`` in degrees, or ``(x, y, z)`` on the unit sphere.
    n_jobs : int, optional
        Worker processes; -1 for one on each core. By default they start once a job has more than
        a few seconds left. The results do not depend on it.
    progress : bool, optional
        Show a progress bar. By default one appears on long jobs, in a terminal or notebook.
    """

    def __init__(self, frame: gpd.GeoDataFrame | gpd.GeoSeries) -> None:
        if not isinstance(frame, gpd.GeoDataFrame | gpd.GeoSeries):
            raise AttributeError(
                f".sphcub needs a GeoDataFrame or a GeoSeries, not a {type(frame).__name__}."
            )
        self._frame = frame

    def _regions(self, edges: Edges) -> Regions:
        from geocub.geometry.regions import read_regions

        check_choices(edges=edges)
        return read_regions(self._frame.geometry, edges)

    def rule(
        self,
        n: int,
        *,
        per: Literal["part", "feature"] = "part",
        compress: bool = True,
        density: Callable[..., Any] | None = None,
        base: Literal["gauss", "sectors"] = "gauss",
        solver: Literal["recombination", "nnls"] = "recombination",
        edges: Edges = None,
        units: Units = "sr",
        coords: Coords = "lonlat",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> gpd.GeoDataFrame:
        """A cubature rule of degree n with positive weights and interior nodes.

        For every polynomial p of degree up to n in x, y and z, the sum of ``weight * p`` is the
        integral of p to within ``1e-12 + 1e-15 n² / width`` of area times max|p| on the region,
        with the width in radians. That holds to degree 20 on a part, and to degree 12 on a feature
        of several parts. Above that, an error over 1e-8 brings an `AccuracyWarning`.

        Parameters
        ----------
        n : int
            The degree, from 0 to 50.
        per : {"part", "feature"}
            Give at most (n+1)² nodes to each polygon, or to each row.
        compress : bool
            False returns the base rule, which has thousands of nodes.
        density : callable, optional
            A smooth, positive function to fold into the weights.
        base : {"gauss", "sectors"}
            Gauss products on the triangles, or the paper's elliptical sectors.
        solver : {"recombination", "nnls"}
            How nodes are removed. ``"nnls"`` is the paper's Lawson-Hanson method.

        Returns
        -------
        GeoDataFrame
            One row for each node, under its feature's label. The columns are ``feature`` (the row
            position), ``part``, ``lon``, ``lat``, ``weight`` and the point in the frame's CRS.

        Examples
        --------
        >>> import geocub
        >>> nodes = geocub.datasets.countries().loc[["Brazil"]].sphcub.rule(10, units="km2")
        >>> len(nodes), round(nodes["weight"].sum())
        (121, 8508556)
        """
        from geocub.callables import UserFunction
        from geocub.cubature.recipe import Recipe
        from geocub.parallel import Runner
        from geocub.rules import rule_frame

        n, runner = check_degree(n), Runner(n_jobs, progress)
        check_choices(per=per, base=base, solver=solver, units=units, coords=coords)
        weight = None if density is None else UserFunction.checked(density, coords, "density")
        regions = self._regions(edges)
        recipe = Recipe(n, regions.globe.measure(units), base, solver, bool(compress))
        return rule_frame(regions, recipe, per, weight, runner, self._frame.crs)

    def area(self, *, edges: Edges = None, units: Units = "sr") -> pd.Series[float]:
        """The area of each row: 0 for an empty geometry, and NaN for a missing one.

        Examples
        --------
        >>> import geocub
        >>> round(geocub.datasets.countries().sphcub.area(units="km2")["Fiji"])
        19290
        """
        check_choices(units=units)
        regions = self._regions(edges)
        return pd.Series(regions.areas(regions.globe.measure(units)), regions.labels, name="area")

    def triangles(self, *, edges: Edges = None, units: Units = "sr") -> gpd.GeoDataFrame:
        """The triangulation that the rules are built on.

        Returns
        -------
        GeoDataFrame
            One row for each triangle, under its feature's label, with ``feature``, ``part``,
            ``area`` and the corners as a polygon in the frame's CRS. The sides are great circles,
            or lon-lat lines where the outline follows those.

        Examples
        --------
        >>> import geocub
        >>> len(geocub.datasets.countries().loc[["Luxembourg"]].sphcub.triangles())
        4
        """
        from geocub.rules import triangle_frame

        check_choices(units=units)
        regions = self._regions(edges)
        return triangle_frame(regions, regions.globe.measure(units), self._frame.crs)

    def integrate(
        self,
        data: Any,
        *,
        degree: int | None = None,
        rtol: float = DEFAULT_RTOL,
        error: bool = False,
        edges: Edges = None,
        units: Units = "sr",
        coords: Coords = "lonlat",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Any:
        """The integral of a function over each row.

        Parameters
        ----------
        data : callable
            It takes arrays, and returns one value for each point or one scalar.
        degree : int, optional
            Use the rule of this degree. By default the integration is adaptive.
        rtol : float
            The relative error that adaptive integration aims for, from 1e-14 up. Where its work
            limit comes first, it gives an `AccuracyWarning`.
        error : bool
            Also return an estimate of the absolute error.

        Returns
        -------
        Series or DataFrame
            With ``error=True``, a DataFrame with the columns ``value`` and ``error``.

        Examples
        --------
        >>> import geocub
        >>> peru = geocub.datasets.countries().loc[["Peru"]]
        >>> print(peru.sphcub.integrate(lambda x, y, z: z * z, coords="xyz")["Peru"].round(5))
        0.001
        """
        return self._reduce(
            False, data, degree, rtol, error, edges, units, coords, n_jobs, progress
        )

    def mean(
        self,
        data: Any,
        *,
        degree: int | None = None,
        rtol: float = DEFAULT_RTOL,
        error: bool = False,
        edges: Edges = None,
        units: Units = "sr",
        coords: Coords = "lonlat",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Any:
        """The area-weighted mean over each row; NaN where there is no area. See `integrate`.

        Examples
        --------
        >>> import geocub
        >>> chile = geocub.datasets.countries().loc[["Chile"]]
        >>> print(chile.sphcub.mean(lambda lon, lat: lat)["Chile"].round(2))
        -37.29
        """
        return self._reduce(True, data, degree, rtol, error, edges, units, coords, n_jobs, progress)

    def _reduce(
        self,
        mean: bool,
        data: Any,
        degree: int | None,
        rtol: float,
        error: bool,
        edges: Edges,
        units: Units,
        coords: Coords,
        n_jobs: int | None,
        progress: bool | None,
    ) -> Any:
        from geocub.callables import UserFunction
        from geocub.integrals import integrate_callable
        from geocub.parallel import Runner

        check_choices(units=units, coords=coords)
        runner, rtol = Runner(n_jobs, progress), real_number(rtol, "rtol", MIN_RTOL, 1.0)
        degree = None if degree is None else check_degree(degree)
        function = UserFunction.checked(data, coords)
        regions = self._regions(edges)
        measure = regions.globe.measure(units)
        return integrate_callable(
            regions, function, measure, runner, mean=mean, degree=degree, rtol=rtol, error=error
        )
