"""Opening one variable of a grid file for a command."""

import re
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np

from geocub.cli.inputs import existing

RASTER = {".tif", ".tiff"}


@dataclass(frozen=True)
class GridFile:
    """A Dataset with the variable ``name``, and the accessor's options for it."""

    dataset: Any
    name: str
    options: dict[str, Any]

    def stations(self) -> gpd.GeoDataFrame | None:
        """The variable as points, if it is a plain list of places."""
        from geocub.grids.axes import find_axes

        axes = find_axes(self.dataset, self.options["axes"], self.options["grid_crs"])
        if len(axes.dims) > 1 or axes.x_bounds is not None or self.dataset[self.name].ndim > 1:
            return None
        table = {key: one.values for key, one in self.dataset.data_vars.items() if one.ndim == 1}
        return gpd.GeoDataFrame(
            table, geometry=gpd.points_from_xy(axes.x, axes.y), crs=axes.globe.crs
        )


def _open(path: Path, group: str | None) -> Any:
    import xarray as xr

    options: dict[str, Any] = {"engine": "rasterio"} if path.suffix.lower() in RASTER else {}
    options |= {"decode_coords": "all"} | ({"group": group} if group else {})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Variable.*referenced in")
        with suppress(OSError, ValueError, RuntimeError):
            return xr.open_dataset(path, **options)
        try:  # Times such as "months since 1960" cannot be decoded, and stay numbers.
            return xr.open_dataset(path, decode_times=False, **options)
        except (OSError, ValueError, RuntimeError) as error:
            raise ValueError(
                f"Cannot read {path} as a grid. Check that the file is whole, and any --group. "
                "GeoTIFF needs the extra geotiff, and Zarr the package zarr."
            ) from error


def _named(dataset: Any, name: str | None, option: str) -> str:
    choices = [str(one) for one in dataset.data_vars]
    if not choices:
        raise ValueError("DATA has no variables. If they are in a group, name it with --group.")
    if name is None and len(choices) == 1:
        return choices[0]
    if name not in choices:
        raise ValueError(f"Give {option} one of the variables of DATA: {', '.join(choices)}.")
    return str(name)


def _alone(dataset: Any, name: str) -> Any:
    """Without other fields, and without the axes of other grids, which could pass for its own."""
    from geocub.grids.axes import bounds_names

    own, bounds = set(dataset[name].dims), bounds_names(dataset.variables)

    def is_foreign(key: str, dims: tuple[str, ...]) -> bool:
        if key == name or key in bounds or re.search("bnds|bounds", key):
            return False
        # With two dimensions or fewer, a variable may be a coordinate that is not marked as one.
        return not set(dims) <= own or (
            key in dataset.data_vars and len(dims) > 2 and not re.search("lon|lat", key.lower())
        )

    return dataset.drop_vars(
        [key for key, one in dataset.variables.items() if is_foreign(str(key), one.dims)]
    )


def _sliced(dataset: Any, choice: str) -> Any:
    dim, _, label = choice.partition("=")
    if dim not in dataset.dims:
        raise ValueError(f"--sel {choice} must be DIM=LABEL, for one of {list(dataset.dims)}.")
    kind = dataset[dim].dtype
    try:
        return dataset.sel({dim: kind.type(label) if kind.kind in "iuf" else label})
    except (KeyError, ValueError) as error:
        first, last = dataset[dim].values[[0, -1]]
        raise ValueError(
            f"Give --sel a {dim} of DATA, which runs from {first} to {last}."
        ) from error


@contextmanager
def open_grid(arguments: Namespace, name: str | None, option: str) -> Iterator[GridFile]:
    """``option`` is the flag that gives the variable's ``name``."""
    if (arguments.lon is None) != (arguments.lat is None):
        raise ValueError("For a grid, give both --lon and --lat, or neither.")
    with _open(existing(arguments.data), arguments.group) as dataset:
        name = _named(dataset, name, option)
        for choice in arguments.sel:
            dataset = _sliced(dataset, choice)
        weights = (
            dataset[_named(dataset, arguments.weights, "--weights")] if arguments.weights else None
        )
        dataset = _alone(dataset, name)
        if arguments.nodata is not None:
            field = dataset[name]
            if field.ndim == 1 or "scale_factor" in field.encoding:  # Unpacking has rounded it.
                near = abs(field.encoding.get("scale_factor", 0)) / 2 + 1e-7 * abs(arguments.nodata)
                dataset[name] = field.copy(
                    data=np.where(abs(field - arguments.nodata) <= near, np.nan, field)
                )
            else:  # This leaves the file to be read a piece at a time.
                field.attrs["nodata"] = arguments.nodata
        axes = None if arguments.lon is None else (arguments.lon, arguments.lat)
        yield GridFile(
            dataset, name, {"weights": weights, "axes": axes, "grid_crs": arguments.data_crs}
        )
