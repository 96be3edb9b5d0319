"""The methods of ``.sphcub`` that need only the geometry: cubature rules, areas and triangles."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import geopandas as gpd
import pandas as pd

from geocub.api.base import Accessor
from geocub.support.options import (
    Coords,
    Edges,
    Units,
    check_choices,
    check_degree,
)

# Beyond this degree, elimination would take many minutes for one part.
MAX_MINIMAL_DEGREE = 30


def _check_minimal(degree: int, compress: bool) -> None:
    if not compress:
        raise ValueError(
            "minimal=True asks for the fewest nodes, and compress=False for all. Leave one out."
        )
    if degree > MAX_MINIMAL_DEGREE:
        raise ValueError(
            f"The degree {degree} is over the limit of {MAX_MINIMAL_DEGREE} for a minimal rule. "
            "Lower the degree, or take the standard rule."
        )


class RuleMethods(Accessor):
    """The accessor's methods that need only the geometry."""

    def rule(
        self,
        n: int,
        *,
        per: Literal["part", "feature"] = "part",
        minimal: bool = False,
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
        with the width in radians. That holds to degree 24 on a part, and to degree 20 on a feature
        of several parts. Above that, an error over 1e-8 brings an `AccuracyWarning`.

        Parameters
        ----------
        n : int
            The degree, from 0 to 50.
        per : {"part", "feature"}
            Give at most (n+1)² nodes to each polygon, or to each row.
        minimal : bool
            True moves the nodes until about a third of them suffice, under the same promise, up to
            degree 30. It is far slower. The rule is near-minimal: a smaller one may exist. Where
            the search stalls, it returns the smallest valid rule that it reached.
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
        >>> few = geocub.datasets.countries().loc[["Brazil"]].sphcub.rule(10, minimal=True)
        >>> len(few) <= 45
        True
        """
        from geocub.cubature.construction import RuleOptions
        from geocub.frames.callables import UserFunction
        from geocub.frames.rules import rule_frame
        from geocub.support.parallel import Runner

        n, runner = check_degree(n), Runner(n_jobs, progress)
        check_choices(per=per, base=base, solver=solver, units=units, coords=coords)
        if minimal:
            _check_minimal(n, compress)
        weight = None if density is None else UserFunction.checked(density, coords, "density")
        regions = self._regions(edges)
        options = RuleOptions(n, regions.globe.measure(units), base, solver, bool(compress))
        if not minimal:
            return rule_frame(regions, options, per, weight, runner, self._frame.crs)
        from geocub.frames.minimal import minimal_frame  # This loads much more of SciPy.

        return minimal_frame(regions, options, per, weight, runner, self._frame.crs)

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
        from geocub.frames.rules import triangle_frame

        check_choices(units=units)
        regions = self._regions(edges)
        return triangle_frame(regions, regions.globe.measure(units), self._frame.crs)
