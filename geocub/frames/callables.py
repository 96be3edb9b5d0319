"""Calling a user's function, and checking what it returns.

A function may have many values at each point, such as one for each month. Their layout is learnt
from trial calls, before the work is shared out::

    function = UserFunction.checked(f, "lonlat").probed(regions)
    values = function.slices_at(lon, lat)  # (slices, points)
    function.layout.labelled(values, point=len(lon))
"""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from geocub.diagnostics import AccuracyWarning, name_rows, warn
from geocub.geometry.crs import Globe
from geocub.geometry.datums import shifted
from geocub.geometry.regions import Regions
from geocub.geometry.sphere import to_xyz
from geocub.support.arrays import Array, batches

if TYPE_CHECKING:
    from geocub.results.layout import Layout

ARGUMENTS = {"lonlat": ("lon", "lat"), "xyz": ("x", "y", "z")}
# Points in the first trial call. Any small number serves.
TRIAL_POINTS = 7
# A value has moved once it changes by this share of the largest, and by this much in itself. The
# first is far above the rounding of float32, and the second above that of a fit's residuals.
MOVED_SHARE, MOVED_AMOUNT = 1e-3, 1e-9
# Points in one call of a function, and values that it returns: 32 MB.
POINTS_IN_A_CALL, VALUES_IN_A_CALL = 100_000, 4_000_000


class ShapeError(ValueError):
    """A function returned an array of another shape than was expected."""


def _accepts(function: Callable[..., Any], count: int) -> bool:
    """Tell whether ``function`` can be called with ``count`` positional arguments.

    One whose signature cannot be inspected is assumed to accept them.
    """
    if isinstance(function, np.ufunc):
        return function.nin == count  # One more argument would be taken as its output.
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # Some built-in functions have no signature to inspect.
        pass
    return True


def _is_instance(value: Any, module: str, name: str) -> bool:
    """Test for a class without importing its module: until that is loaded, it has no instances."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def _trial_points(regions: Regions) -> tuple[Array, Array]:
    """Points inside the first patch. They avoid its middle, where a singularity is likeliest.

    Returns their longitudes and latitudes in degrees, each of shape (`TRIAL_POINTS`,).
    """
    shape = regions.patches.shapes[0]
    inside = shapely.point_on_surface(shape)
    angles = np.arange(1.0, TRIAL_POINTS + 1)
    circle = np.column_stack([np.cos(angles), np.sin(angles)]) * shape.boundary.distance(inside) / 2
    xy = shapely.get_coordinates(inside) + circle
    lon, lat = regions.patches.to_lonlat(xy, np.zeros(TRIAL_POINTS, dtype=int)).T
    return (lon + 180) % 360 - 180, lat


def _point_dimension(result: Any, shorter: Any) -> Hashable:
    """The dimension of a DataArray that shrinks with the points, or None unless there is one."""
    if not all(_is_instance(array, "xarray", "DataArray") for array in (result, shorter)):
        return None
    shrunk = [dim for dim, size in result.sizes.items() if shorter.sizes.get(dim) != size]
    return shrunk[0] if len(shrunk) == 1 else None


def _as_array(result: Any) -> Array:
    """Stack a function's components. Unlike np.asarray, this keeps the mask of each in a list."""
    if isinstance(result, list | tuple) and result and not np.isscalar(result[0]):
        return np.ma.stack([_as_array(component) for component in result])
    return result if np.ma.isMaskedArray(result) else np.asarray(result)


def _layout_of(result: Any) -> Layout:
    """The labels of all but the last axis. Those of a bare array get xarray's default names."""
    import xarray as xr

    from geocub.results.layout import Layout

    array = result if isinstance(result, xr.DataArray) else xr.DataArray(np.asarray(result))
    return Layout.of(array, array.dims[-1:])


@dataclass(frozen=True, eq=False)
class UserFunction:
    """A user's function, called with longitude and latitude. It gives finite floats, or raises."""

    function: Callable[..., Any]
    coords: str
    # What messages call the function, and how they name the rows that it is called for.
    role: str = "function"
    where: str = ""
    # In a batch: the labels of its rows, and the place among those of each of its regions.
    labels: Any = None
    rows: Array | None = None
    # None for a function with one value at each point.
    extra_dimensions: Layout | None = None
    # The dimension that holds the points, for a function that returns a DataArray.
    point_dimension: Hashable = None
    # Whether the trial call returned floats of under 64 bits.
    is_single_precision: bool = False
    # For a field: its datum, after that of the points.
    datums: tuple[Globe, Globe] | None = None

    @classmethod
    def checked(cls, function: Any, coords: str, role: str = "function") -> UserFunction:
        """Wrap a function, after checking that it takes the arguments that ``coords`` names."""
        names = ", ".join(ARGUMENTS[coords])
        if not callable(function):
            raise TypeError(
                f"The {role} must be a callable of ({names}), not {type(function).__name__}."
            )
        if not _accepts(function, len(ARGUMENTS[coords])):
            raise TypeError(
                f"The {role} must take the {len(ARGUMENTS[coords])} arguments ({names}), as "
                f'coords="{coords}". Use coords="lonlat" for f(lon, lat) in degrees, and '
                'coords="xyz" for f(x, y, z) on the unit sphere.'
            )
        return cls(function, coords, role)

    def on_datum(self, globe: Globe) -> UserFunction:
        """Return the same function for points on this datum, from which a field's may differ."""
        if not _is_instance(self.function, "geocub.fields.field", "Field"):
            return self
        own = self.function._model.regions.globe  # type: ignore[attr-defined]
        return replace(self, datums=(globe, own))

    def probed(self, regions: Regions) -> UserFunction:
        """Return the same function with its extra dimensions known, ready for `slices_at`.

        A field states its own. Any other function is tried at a few points of the first region.
        It may return an array (..., points), or a DataArray with a dimension for the points.
        """
        if _is_instance(self.function, "geocub.fields.field", "Field"):
            layout = self.function._model.layout  # type: ignore[attr-defined]
            return replace(self, extra_dimensions=layout if layout.sizes else None)
        if not len(regions.patches):
            return self
        trial = self.on(name_rows(regions.labels, regions.patches.feature[:1]))
        lon, lat = _trial_points(regions)
        result, values = trial._call(lon, lat, None)
        # Values of another length may be those at a rule's nodes, which `slices_at` will check.
        if values.ndim < 2 and values.shape != lon.shape:
            return self
        # A second call, without the last points, shows which axis holds the points.
        fewer = len(lon) - 2
        result_of_fewer, shorter = trial._call(lon[:fewer], lat[:fewer], None)
        if values.ndim > 1:
            if (dim := _point_dimension(result, result_of_fewer)) is not None:
                result = result.transpose(..., dim)
                values, shorter = result.to_numpy(), result_of_fewer.transpose(..., dim).to_numpy()
            layout = _layout_of(result)
            if "region" in (*layout.sizes, *layout.coords) or not layout.slices:
                raise ValueError(
                    f"The {self.role} returned the extra dimensions {layout.sizes}. None may be "
                    "empty, and the name 'region' is kept for the rows of the result: rename it."
                )
            trial = replace(trial, extra_dimensions=layout, point_dimension=dim)
        trial._check_shape(values.shape, len(lon), None)
        trial._check_shape(shorter.shape, fewer, None)
        trial._check_pointwise(values, shorter, lon, lat)
        single = values.dtype.kind == "f" and values.dtype.itemsize < 8
        return replace(trial, where=self.where, is_single_precision=single)

    @property
    def layout(self) -> Layout:
        """The labels of the slices. It has no dimensions if there is one value at each point."""
        from geocub.results.layout import Layout

        return self.extra_dimensions or Layout()

    @property
    def extra_shape(self) -> tuple[int, ...]:
        return tuple(self.extra_dimensions.sizes.values()) if self.extra_dimensions else ()

    @property
    def slices(self) -> int:
        """The number of values at each point."""
        return prod(self.extra_shape)

    @property
    def points_in_a_call(self) -> int:
        """How many points to pass at once, so that their values take little memory."""
        return min(POINTS_IN_A_CALL, VALUES_IN_A_CALL // self.slices + 1)

    def calls(self, points: int) -> list[slice]:
        """Cut so many points into the runs that are passed at once."""
        return list(batches(np.ones(points), 2 * self.points_in_a_call)) if points else []

    def on(self, rows: str) -> UserFunction:
        """Return the same function, with errors that name these rows."""
        return replace(self, where=f" in {rows}")

    def over(self, labels: Any, rows: Array) -> UserFunction:
        """Return the same function for a batch whose regions lie in these rows, for its errors."""
        used, place = np.unique(rows, return_inverse=True)
        return replace(self, labels=labels.take(used), rows=place)

    def __call__(self, lon: Array, lat: Array, region: Array | None = None) -> Array:
        """As `slices_at`, for a function with one value at each point. Returns (points,)."""
        (values,) = self.slices_at(lon, lat, region)
        return values

    def slices_at(self, lon: Array, lat: Array, region: Array | None = None) -> Array:
        """Evaluate at points in degrees, each with shape (points,). Returns (slices, points).

        ``region`` is the number of each point's region in a batch, by which errors name the row.
        The result may be the function's own array, so it is read-only.
        """
        _, values = self._call(lon, lat, region)
        mask, values = np.ma.getmask(values), np.ma.getdata(values)
        if values.ndim or self.extra_shape:
            self._check_shape(values.shape, len(lon), region)
            values = values.reshape(self.slices, len(lon))
        elif len(lon) > 1 and np.isfinite(values) and not self._is_constant(values, lon, lat):
            raise ValueError(
                f"The {self.role} returned one number for {len(lon)} points{self._in(region)}, and "
                "is not a constant. It is given arrays, which calls such as np.max and "
                "np.linalg.norm reduce to one number. Give them axis=0, or wrap the "
                f"{self.role} in numpy.vectorize."
            )
        values = np.broadcast_to(values.astype(float, copy=False), (self.slices, len(lon)))
        bad = ~np.isfinite(values)
        if mask.any():
            bad |= mask.reshape(self.slices, -1)
        fault, remedy = "NaN, infinite or masked", "Make it finite over the whole region"
        if self.role == "density" and not bad.any():
            bad, fault, remedy = values < 0, "negative", "A density must be positive"
        if bad.any():
            step, point = np.unravel_index(np.argmax(bad), bad.shape)
            where = self._in(None if region is None else region[bad.any(axis=0)])
            if self.extra_dimensions:
                where += f" at the {self.layout.name_steps(np.flatnonzero(bad.any(axis=1)))}"
            raise ValueError(
                f"The {self.role} returned {fault} values{where}, such as {values[step, point]:g} "
                f"at lon={lon[point]:.6g}, lat={lat[point]:.6g}. {remedy}."
            )
        return values

    def _in(self, region: Array | None) -> str:
        if self.rows is None or region is None:
            return self.where
        return f" in {name_rows(self.labels, np.unique(self.rows[region]))}"

    def _arguments(self, lon: Array, lat: Array) -> tuple[Array, ...]:
        if self.datums:
            lon, lat = shifted(np.column_stack([lon, lat]), *self.datums).T
        # Copies, since a function may change its arguments.
        return to_xyz(lon, lat) if self.coords == "xyz" else (lon.copy(), lat.copy())

    def _call(self, lon: Array, lat: Array, region: Array | None) -> tuple[Any, Array]:
        """What the function returns, and the same as real numbers, which may be masked."""
        try:
            result = self.function(*self._arguments(lon, lat))
        except Exception as error:
            error.add_note(
                f"geocub called the {self.role} with arrays of {len(lon)} points"
                f"{self._in(region)}. If it takes one point at a time, wrap it in numpy.vectorize."
            )
            raise
        if _is_instance(result, "xarray", "DataArray") and self.point_dimension in result.dims:
            result = result.transpose(..., self.point_dimension)
        try:
            values = _as_array(result)
        except ValueError as error:
            raise ValueError(
                f"The {self.role} returned components of different shapes{self._in(region)}. Give "
                "each one value for each point, a constant too: np.ones_like(lon)."
            ) from error
        if values.dtype.kind not in "biuf":
            raise TypeError(
                f"The {self.role} returned {values.dtype} values ({type(result).__name__})"
                f"{self._in(region)}. Return real numbers, in one array or a list of arrays; treat "
                "real and imaginary parts separately."
            )
        return result, values

    def _check_shape(self, shape: tuple[int, ...], points: int, region: Array | None) -> None:
        """Raise `ShapeError` unless a result's ``shape`` is the extra shape, then ``points``.

        ``region`` is the number of each point's region, by which the error names the row.
        """
        if shape == (*self.extra_shape, points):
            return
        remedy = "Return one value for each point. Of a field with steps, choose one with sel()."
        if self.role == "function":
            remedy = (
                "Return one value for each point, or many with the points on the last axis and the "
                "same other axes in every call. To sample a grid, give its interp() DataArrays "
                "that share one dimension."
            )
        raise ShapeError(
            f"The {self.role} returned shape {shape} for {points} points{self._in(region)}. "
            + remedy
        )

    def _check_pointwise(self, values: Array, shorter: Array, lon: Array, lat: Array) -> None:
        """Warn if the values at the first points moved when the last points were left out.

        Those of a function that draws random numbers move in any case, so it is let through.

        ``values`` (..., points) came from a call with all of ``lon`` and ``lat``, and ``shorter``
        from a call with only the first of them.
        """
        values, shorter = (np.ma.filled(array.astype(float), np.nan) for array in (values, shorter))
        if not (np.isfinite(values).all() and np.isfinite(shorter).all()):
            return
        slack = np.maximum(MOVED_SHARE * np.abs(values).max(axis=-1, keepdims=True), MOVED_AMOUNT)
        moved = (np.abs(values[..., : shorter.shape[-1]] - shorter) > slack).any()
        if moved and np.array_equal(self._call(lon, lat, None)[1], values):
            warn(
                AccuracyWarning(
                    f"The {self.role}'s value at a point{self.where} changes with the other points "
                    "in the call, so the result depends on how they are batched. Calls such as "
                    "np.linalg.norm and np.max reduce over all points. Give them axis=0, or wrap "
                    f"the {self.role} in numpy.vectorize."
                )
            )

    def _is_constant(self, value: Array, lon: Array, lat: Array) -> bool:
        """Whether the function gives the same number for the first point, the last, and none.

        Having no points changes what np.any and np.all return, however few points decide them.
        """
        try:
            return all(
                np.array_equal(self.function(*self._arguments(lon[points], lat[points])), value)
                for points in (slice(1), slice(-1, None), slice(0))
            )
        except Exception:  # A constant does not mind which points it is given.
            return False
