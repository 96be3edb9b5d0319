"""Opening a grid file with the settings that keep its mapping and its decoding."""

import warnings
from collections.abc import Hashable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals

from geocub.io.paths import PathLike, existing, first_bytes
from geocub.io.rasters.formats import GridFormat, check_whole, grid_format
from geocub.io.rasters.grib import open_grib
from geocub.support.remedies import remedy

# For each format: xarray's engine, the package that it needs, and how to install that.
READERS: dict[GridFormat, tuple[str | None, str, str]] = {
    "netCDF": (None, "netCDF4", "netCDF4"),
    "Zarr": ("zarr", "zarr", "zarr"),
    "GRIB": ("cfgrib", "cfgrib", "'geocub[grib]'"),
    "GDAL": ("rasterio", "rioxarray", "'geocub[geotiff]'"),
}
# What the libraries raise for a file that they cannot read.
UNREADABLE = (OSError, ValueError, RuntimeError, KeyError, ImportError, TypeError)
# How files start that gzip, bzip2, xz, zstd and zip have made.
COMPRESSED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"PK\x03\x04")


class PaddedTimeCoder(xr.coders.CFDatetimeCoder):
    """xarray's decoder of times, for which netCDF's default fill value is no time.

    CF's ``time(station, obs)`` pads stations that have fewer readings with that value, and xarray
    overflows on it.
    """

    def decode(self, variable: xr.Variable, name: Hashable = None) -> xr.Variable:
        is_time = "time" in (str(name).lower(), variable.attrs.get("standard_name"))
        if is_time and variable.ndim == 2 and " since " in str(variable.attrs.get("units")):
            numbers = variable.values
            padding = numbers == default_fillvals.get(numbers.dtype.str[1:])
            if padding.any():
                variable = variable.copy(data=np.where(padding, np.nan, numbers))
        return super().decode(variable, name)


def _open_zarr(path: Path, options: dict[str, Any]) -> xr.Dataset:
    """Open a Zarr store, without letting its default fill value of 0 blank an axis's origin."""
    from zarr import open_group
    from zarr.storage import ZipStore

    def store() -> Any:
        return ZipStore(path, mode="r") if path.is_file() else path

    dataset = xr.open_dataset(store(), **options)
    group = open_group(store(), mode="r", path=options.get("group"))
    for name, variable in dataset.data_vars.items():
        if variable.encoding.get("serializer"):  # Older xarray drops the fill_value of Zarr 3.
            array: Any = group[str(name)]
            variable.encoding["fill_value"] = array.fill_value
    blanked = [
        str(name)
        for name in dataset.indexes
        if dataset[name].encoding.get("_FillValue") == 0 and dataset[name].isnull().any()
    ]
    if blanked:
        options = options | {"mask_and_scale": False}
        with xr.open_dataset(store(), **options) as unmasked:
            axes = {name: unmasked.variables[name] for name in blanked}
        for axis in axes.values():
            axis.attrs.pop("_FillValue", None)
        dataset.coords.update(axes)
    return dataset


def _open(path: Path, options: dict[str, Any]) -> xr.Dataset:
    if options["engine"] == "cfgrib":
        return open_grib(path, options)
    if options["engine"] == "zarr":
        return _open_zarr(path, options)
    if options["engine"] == "rasterio":
        from rioxarray.exceptions import RioXarrayError

        try:
            return xr.open_dataset(path, **options)
        except RioXarrayError as error:  # Such as for a GeoPackage with rasters of several sizes.
            raise ValueError(error) from error
    return xr.open_dataset(path, **options)


def _refusal(path: Path, format_: GridFormat, group: str | None, error: Exception) -> ValueError:
    """Word the reason why a file could not be opened."""
    start, said = first_bytes(path), str(error).partition("\n")[0].rstrip(".")
    if path.is_file() and not start:
        return ValueError(f"{path} is empty. Copy it again.")
    _, package, requirement = READERS[format_]
    if find_spec(package) is None:
        what = "not netCDF, Zarr or GRIB" if format_ == "GDAL" else format_
        return ValueError(f"{path} is {what}, and needs {package}: pip install {requirement}")
    if group and group.strip("/").split("/")[-1] in said:
        return ValueError(f"{path} has no group {group!r}. " + remedy("Check $group."))
    if format_ == "GDAL" and start.startswith(COMPRESSED):
        return ValueError(f"{path} is compressed. Unpack it first.")
    if format_ == "GDAL" and "not recognized as" in said:
        return ValueError(
            f"Cannot read {path} as a grid: it is not netCDF, Zarr, GRIB or a raster that GDAL "
            "knows. A raw binary raster needs its .hdr file beside it."
        )
    if format_ == "GDAL" and "same dtype" in said:
        return ValueError(
            f"The bands of {path} differ in type. Give them one: gdal_translate -ot Float64."
        )
    advice = " It may be damaged or cut short: copy it again." if isinstance(error, OSError) else ""
    return ValueError(f"Cannot read {path} as a grid. {format_} says: {said}.{advice}")


def open_grid(path: PathLike, *, group: str | None = None, **options: Any) -> xr.Dataset:
    """Open netCDF, Zarr, GRIB or any raster that GDAL reads, lazily, as ``geocub mean`` does.

    The format is told from the content. A file that is cut short is refused, and nothing is written
    beside it. Fill values, masks and packing are decoded. Grid mappings and bounds become
    coordinates, so that they stay with each variable and arithmetic leaves them alone. Times that
    cannot be decoded stay numbers.

    GeoTIFF and GDAL's other formats need the extra ``geotiff``, and have the one variable
    ``band_data``. GRIB needs the extra ``grib``.

    Parameters
    ----------
    group : str, optional
        The group of a netCDF or Zarr file.
    **options
        For `xarray.open_dataset`, such as ``chunks="auto"``.

    Examples
    --------
    >>> import tempfile
    >>> import geocub
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     geocub.datasets.geoid()[:4, :6].to_netcdf(f"{folder}/geoid.nc")
    ...     with geocub.open_grid(f"{folder}/geoid.nc") as grid:
    ...         grid["geoid"].shape
    (4, 6)
    """
    file = existing(path)
    format_ = grid_format(file)
    engines = [options.pop("engine", READERS[format_][0])]
    if engines == ["rasterio"]:  # xarray may know a format that GDAL does not, such as .nc.gz.
        engines.append(None)
    if group and format_ == "GRIB":
        raise ValueError(f"{path} is GRIB, which has no groups. " + remedy("Leave out $group."))
    options = {"decode_coords": "all"} | ({"group": group} if group else {}) | options
    # Older xarray takes numbers in "days" or "hours", such as days of frost, for time spans.
    times: dict[str, Any] = {"decode_timedelta": xr.coders.CFTimedeltaCoder(decode_via_units=False)}
    times["decode_times"] = PaddedTimeCoder()
    errors = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Variable.*referenced in|(Scales|Offsets) differ")
        warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
        warnings.filterwarnings("ignore", "angle from rectified to skew grid")  # The WKT has it.
        with warnings.catch_warnings(action="ignore"):  # Opening it gives any warning again.
            check_whole(file)
        for engine in engines:
            settings = ({} if engine == "rasterio" else times) | options | {"engine": engine}
            with suppress(*UNREADABLE):
                return _open(file, settings)
            try:  # Times such as "months since 1960" cannot be decoded.
                return _open(file, settings | {"decode_times": False})
            except UNREADABLE as error:
                errors.append(error)
    raise _refusal(file, format_, group, errors[0]) from errors[0]
