"""The accessor's methods for spherical harmonics: of the regions, and of series over them."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from geocub.api.base import Accessor, is_grid
from geocub.api.grids import GridCall
from geocub.api.options import ignore
from geocub.diagnostics import gathered
from geocub.support.options import Edges, whole_number

if TYPE_CHECKING:
    import xarray as xr
    from cartopy.crs import Projection
    from cartopy.mpl.geoaxes import GeoAxes

Normalization: TypeAlias = Literal["4pi", "ortho", "schmidt", "unnorm"]


def is_coefficients(data: Any) -> bool:
    """Whether data are meant as spherical harmonic coefficients, even if they cannot be read."""
    if is_grid(data):
        names = {*data.dims, *data.coords}
        is_marked = not {"kind", "nm"}.isdisjoint(data.dims) or "normalization" in data.attrs
        # Other programs call the dimensions n and m, or degree and order.
        has_degrees = "m" in names and not names.isdisjoint({"l", "n"})
        return (is_marked and has_degrees) or {"degree", "order"} <= set(data.dims)
    kinds = ("SHCoeffs", "SHGravCoeffs", "SHMagCoeffs")
    pyshtools = sys.modules.get("pyshtools")
    if pyshtools and isinstance(data, tuple(getattr(pyshtools, kind) for kind in kinds)):
        return True
    return isinstance(data, np.ndarray) and data.shape[-3:] == (2, *data.shape[-1:] * 2)


class HarmonicMethods(Accessor):
    def harmonics(
        self,
        lmax: int,
        *,
        normalization: Normalization = "4pi",
        csphase: int = 1,
        edges: Edges = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> xr.DataArray:
        """The spherical harmonic coefficients of the function that is 1 on each row, 0 elsewhere.

        They come from line integrals round the outline, with no grid, and are exact but for
        rounding. Latitudes are those of the frame's own datum, put on the unit sphere.

        Parameters
        ----------
        lmax : int
            The highest degree, up to 3,000. The result may have 250 million values.
        normalization : {"4pi", "ortho", "schmidt", "unnorm"}
            As in pyshtools. ``"unnorm"`` reaches degree 85.
        csphase : {1, -1}
            -1 includes the Condon-Shortley phase (-1)^m in the harmonics.

        Returns
        -------
        DataArray
            The dimensions are ``region``, ``kind`` (``"cos"`` and ``"sin"``), the degree ``l`` and
            the order ``m``; the attributes state the convention. One region's values are the
            array that ``pyshtools.SHCoeffs.from_array`` takes. A missing geometry gets NaN.

        Examples
        --------
        >>> import geocub
        >>> kernel = geocub.datasets.countries().loc[["Brazil"]].sphcub.harmonics(60)
        >>> print(kernel.shape, kernel.values[0, 0, 0, 0].round(4))  # Its share of the sphere.
        (1, 2, 61, 61) 0.0167
        """
        from geocub.harmonics.conventions import Convention
        from geocub.harmonics.results import check_result_size, region_harmonics
        from geocub.support.parallel import Runner

        convention, runner = Convention(normalization, csphase), Runner(n_jobs, progress)
        lmax = convention.checked_degree(lmax)
        check_result_size(
            (len(self._frame), 2, lmax + 1, lmax + 1),
            "Lower lmax, or take fewer rows at a time. mean(coefficients) needs no such array.",
        )
        return region_harmonics(self._regions(edges), lmax, convention, runner)

    def slepian(
        self,
        lmax: int,
        *,
        count: int | None = None,
        normalization: Normalization = "4pi",
        csphase: int = 1,
        edges: Edges = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """The fields up to degree ``lmax`` that have most of their energy within each row.

        They are orthogonal both over the sphere and over the region, and each has a mean square of
        1 over the sphere. `geocub.expand` evaluates them, and `plot_harmonics` maps them.

        Parameters
        ----------
        lmax : int
            The bandwidth, up to 250. A region of any size reaches 83, and Australia 185.
        count : int, optional
            Functions for each row. The default is its Shannon number, (lmax + 1)² times its share
            of the sphere, rounded and at least 1. About so many have a concentration over a half.
        normalization, csphase
            The convention of the coefficients, as in `harmonics`.

        Returns
        -------
        Dataset
            ``coefficients`` (region, function, kind, l, m); ``concentration`` (region, function),
            the share of each function's energy that lies in the region, largest first; and
            ``shannon`` (region). A row with fewer functions than another is padded with NaN.

        Examples
        --------
        >>> import geocub
        >>> basis = geocub.datasets.countries().loc[["Australia"]].sphcub.slepian(15)
        >>> basis["concentration"].round(2).values
        array([[0.92, 0.83, 0.62, 0.45]])
        """
        from geocub.harmonics.conventions import Convention
        from geocub.harmonics.results import region_slepians
        from geocub.harmonics.slepian import MAX_SLEPIAN_DEGREE
        from geocub.support.parallel import Runner

        convention, runner = Convention(normalization, csphase), Runner(n_jobs, progress)
        lmax = convention.checked_degree(lmax, MAX_SLEPIAN_DEGREE)
        if count is not None:
            remedy = f"Use 1 to {(lmax + 1) ** 2}, the number of harmonics up to degree {lmax}."
            count = whole_number(count, "count", remedy)
            if not 1 <= count <= (lmax + 1) ** 2:
                raise ValueError(f"count={count} is out of range. {remedy}")
        return region_slepians(self._regions(edges), lmax, count, convention, runner)

    def plot_harmonics(
        self,
        coefficients: Any,
        *,
        col: Hashable = None,
        col_wrap: int | None = None,
        ax: GeoAxes | Sequence[GeoAxes] | None = None,
        projection: Projection | None = None,
        label: str | None = None,
        colorbar: bool = True,
        countries: bool = True,
        edges: Edges = None,
        **kwargs: Any,
    ) -> Any:
        """Draw the field of some coefficients in and around the regions, and return the axes.

        The map reaches a wavelength of the highest degree beyond the regions.

        Parameters
        ----------
        coefficients : DataArray or pyshtools.SHCoeffs
            Such as a Slepian function or a region's `harmonics`: one, or several along ``col``.
        col, col_wrap, ax, projection, label, colorbar, countries, **kwargs
            As in `Field.plot`. By default the colours are centred on zero, and span all values.
        """
        from geocub.harmonics.conventions import read_coefficients
        from geocub.harmonics.results import values_at
        from geocub.plotting.fields import Panel, Surface, View, plot_panels
        from geocub.plotting.options import ColourOptions, MapOptions
        from geocub.plotting.panels import axes_of, panel_steps
        from geocub.plotting.scales import about_zero
        from geocub.results.layers import check_panel_dim

        whole = read_coefficients(coefficients)
        check_panel_dim(whole.layout.sizes, col, "coefficients.sel({}=...)")
        regions, wavelength = self._regions(edges), 2 * np.pi / max(whole.lmax, 1)
        panels = []
        for title, step in panel_steps(coefficients, col):
            field = read_coefficients(step)
            name, units = field.layout.caption()
            name, no_data = None if name == "coefficients" else name, np.empty((0, 3))
            sample = partial(values_at, field)
            panels.append(
                Panel(Surface(regions, sample, no_data, name, units, room=wavelength), title)
            )
        options = MapOptions.checked(ax, projection, countries, kwargs, col_wrap)
        kwargs.setdefault("robust", False)  # The peak is what such a map is to show.
        colours = about_zero(ColourOptions.checked(kwargs))
        view = View(label=label, colorbar=colorbar, contours=kwargs.pop("contours", False))
        return axes_of(plot_panels(panels, view, options, colours, kwargs), col is not None)

    def _of_coefficients(self, mean: bool, data: Any, call: GridCall) -> Any:
        """Average or integrate a harmonic series, or each one of a Dataset."""
        import xarray as xr

        from geocub.frames.integrals import finished, labelled_integrals
        from geocub.harmonics.conventions import read_coefficients
        from geocub.harmonics.results import integrate_coefficients
        from geocub.support.parallel import Runner

        if isinstance(data, xr.Dataset):
            names = [name for name in data if is_coefficients(data[name])] or list(data)
            if call.column is None:
                with gathered():
                    return xr.Dataset(
                        {name: self._of_coefficients(mean, data[name], call) for name in names}
                    )
            if call.column not in names:
                raise ValueError(f"{call.column!r} holds no coefficients. Use one of {names}.")
            data, call = data[call.column], replace(call, column=None)
        if call.column is not None:
            ignore("one array of coefficients", "column")
        fields, runner = read_coefficients(data), Runner(call.n_jobs, call.progress)
        regions = self._regions(call.edges)
        measure = regions.globe.measure(call.units)
        integrals = integrate_coefficients(regions, fields, measure, runner)
        values = finished(integrals, regions, measure, mean)
        if isinstance(data, xr.DataArray):
            return labelled_integrals(values, fields.layout, regions.labels, mean, call.units)
        return pd.Series(values[:, 0], regions.labels, name="mean" if mean else "integral")
