"""The accessor's method ``krige``, and its options as ``mean`` and ``integrate`` take them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

from geocub.api.base import Accessor, is_grid, is_polygons
from geocub.api.options import ARRAY, POINTS, POLYGONS, applicable
from geocub.diagnostics import gathered
from geocub.support.options import Edges, Units, check_choices, flag

if TYPE_CHECKING:
    import geopandas as gpd
    import xarray as xr

    from geocub.kriging.result import Kriging

Parameter: TypeAlias = float | Literal["auto"]


class KrigingOptions(TypedDict, total=False):
    """The options of ``krige`` that ``mean`` and ``integrate`` take for points alone."""

    time: Hashable | Sequence[Hashable]
    date_format: str | None
    covariates: Mapping[Any, xr.DataArray] | None
    smoothness: Parameter
    range: Parameter
    signal: Parameter
    noise: float | str
    anisotropy: Parameter
    angle: Parameter
    trend: Literal["auto", "constant", "linear"]
    transform: Literal["sqrt", "log"] | None


class StationMethods(Accessor):
    def krige(
        self,
        data: gpd.GeoDataFrame | xr.DataArray | xr.Dataset | None = None,
        *,
        column: Hashable = None,
        extensive: bool = False,
        time: Hashable | Sequence[Hashable] = None,
        date_format: str | None = None,
        covariates: Mapping[Any, xr.DataArray] | None = None,
        smoothness: Parameter = "auto",
        range: Parameter = "auto",
        signal: Parameter = "auto",
        noise: float | str = "auto",
        anisotropy: Parameter = "auto",
        angle: Parameter = "auto",
        trend: Literal["auto", "constant", "linear"] = "auto",
        transform: Literal["sqrt", "log"] | None = None,
        nodata: float | None = None,
        axes: tuple[Hashable, Hashable] | None = None,
        grid_crs: Any = None,
        edges: Edges = None,
        units: Units = "sr",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Kriging:
        """One field from stations or polygons, with a mean and a standard error for every row.

        The field is a trend plus a Gaussian process with a Matérn covariance of chord distance.
        Whatever is left at ``"auto"`` is chosen by restricted likelihood. Unless ``signal`` is
        given, errors follow the local roughness, and a series is a lasting field plus departures.

        Parameters
        ----------
        data : GeoDataFrame of points or polygons, DataArray or Dataset, optional
            The stations, inside the features or not. An array has longitude and latitude along
            one dimension, and steps along any others. NaN is a gap. A polygon's value is the mean
            of the field over it, exactly unless there is a ``noise``. By default the frame is its
            own data, and one of points gets their hull as its one region.
        column : str
            The column of the frame, or the variable of the Dataset, if there are several.
        extensive : bool
            The polygons' values are totals, such as people, and so is their ``noise``. The field
            is then a density for each of the ``units`` of area, and its integrals are totals.
        time : str or list of str, optional
            The column that gives a long table its steps, or several: ``["year", "month"]``. Each
            step has a trend and a variance of its own, and they share the rest of the covariance.
        date_format : str, optional
            How the times are written, such as ``"%d/%m/%Y"``, where they could mean two things.
        covariates : dict of DataArray, optional
            External drifts: grids that explain part of the field, as ``{"height": dem}`` does. At
            the stations, a column or coordinate of the same name is preferred to the grid.
        smoothness : {0.5, 1.5, 2.5}
            Matérn's ν, from rough to smooth.
        range : float
            In km. The correlation is a function of √(2ν) distance / range, and is near 0.14 at
            twice the range.
        signal : float
            The standard deviation of the field about its trend: the root of the partial sill.
        noise : float or str
            That of a measurement's error: the root of the nugget. With ``noise=0`` the field
            passes through the data. A name is that of a column or variable that holds each
            reading's standard error, in the data's units.
        anisotropy, angle : float
            The range holds along ``angle``, in degrees clockwise from north, and is ``anisotropy``
            times shorter across it. 1 makes all directions alike, as polygons do by default.
        trend : {"constant", "linear"}
            Beside the covariates: a constant, or a plane.
        transform : {"sqrt", "log"}, optional
            Krige the root, as for rain, or the logarithm, as for concentrations. Results are means
            and errors in the data's units, and never negative. ``signal`` and a number for
            ``noise`` are those of the transformed values. Polygons take only "log", with zeros.

        Examples
        --------
        >>> import geocub
        >>> australia = geocub.datasets.countries().loc[["Australia"]]
        >>> field = australia.sphcub.krige(geocub.datasets.geoid_points()[::3], column="height")
        >>> field.mean(error=True).loc["Australia"].round(1).to_dict()
        {'value': 15.8, 'error': 0.2}
        """
        from geocub.grids.reading.variables import with_nodata
        from geocub.kriging.building import StationSource, build
        from geocub.kriging.covariance import FixedParameters
        from geocub.kriging.polygons import build_from_polygons
        from geocub.kriging.result import Kriging
        from geocub.kriging.transforms import Transform
        from geocub.samples.steps import TimeColumns
        from geocub.support.parallel import Runner

        check_choices(units=units)
        data = self._own_data() if data is None else data
        kind = ARRAY if is_grid(data) else POLYGONS if is_polygons(data) else POINTS
        given = {"nodata": nodata, "axes": axes, "grid_crs": grid_crs, "extensive": extensive}
        nodata, axes, grid_crs, extensive = applicable(self.krige, kind, given).values()
        noise_column = noise if isinstance(noise, str) and noise != "auto" else None
        fixed = FixedParameters.checked(
            smoothness=smoothness,
            range=range,
            signal=signal,
            noise=noise if noise_column is None else None,
            anisotropy=anisotropy,
            angle=angle,
            trend=trend,
        )
        times = TimeColumns.given(time, date_format)
        marked = data if kind == POLYGONS else with_nodata(data, nodata)
        source = StationSource(marked, column, times, covariates, noise_column, axes, grid_crs)
        runner = Runner(n_jobs, progress)
        with gathered():
            regions, scale = self._regions_for(data, edges), Transform.checked(transform)
            if kind != POLYGONS:
                return Kriging(build(regions, source, fixed, scale, units), runner)
            flag(extensive, "extensive")
            options = {"extensive": extensive, "nodata": nodata, "edges": edges, "units": units}
            return Kriging(build_from_polygons(regions, source, fixed, scale, options), runner)
