"""What every saved field holds: its regions and layout. ``docs/files.md`` describes the format."""

import json
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pyproj
import xarray as xr

from geocub.geometry.crs import globe_of
from geocub.geometry.patches import Patches
from geocub.geometry.polygons import Vertices
from geocub.geometry.regions import Regions
from geocub.io.labels import labels_from_json, labels_to_json
from geocub.io.saved import variables_of
from geocub.results.layout import Layout
from geocub.support.arrays import Array

# Every name of the format starts with this, so none can clash with the data's own coordinates.
PREFIX = "fit_"
PATCH_NAMES = (
    "vertices",
    "ring_offsets",
    *(f"patch_{name}" for name in ("offsets", "origins", "planar", "feature", "part")),
)


def as_json(value: Any) -> str:
    """Write a value as JSON, with NumPy's arrays as lists and any other unknown type as text."""
    return json.dumps(
        value, default=lambda item: item.tolist() if hasattr(item, "tolist") else str(item)
    )


def summary_arrays(summary: pd.DataFrame) -> dict[str, Array]:
    """The columns of a fit's summary, under the names that they have in a file."""
    return {f"summary_{name}": column.to_numpy() for name, column in summary.items()}


def patch_arrays(patches: Patches, prefix: str = "") -> dict[str, Array]:
    """The arrays that hold some patches, under the names that they have in a file."""
    vertices = Vertices.of(patches.shapes)
    outlines = vertices.xy, vertices.ring_offsets, vertices.polygon_offsets
    arrays = *outlines, patches.origins, patches.planar, patches.feature, patches.part
    return {prefix + name: array for name, array in zip(PATCH_NAMES, arrays, strict=True)}


def patches_from(arrays: dict[str, Array], prefix: str = "") -> Patches:
    """Rebuild the patches that `patch_arrays` took apart."""
    xy, rings, polygons, *others = (arrays[prefix + name] for name in PATCH_NAMES)
    return Patches(Vertices(xy, rings, polygons).polygons(), *others)


@dataclass(frozen=True)
class SavedField:
    """A field's regions and layout, with the ``arrays`` and ``attrs`` that its own kind adds."""

    regions: Regions
    layout: Layout
    arrays: dict[str, Array]
    attrs: dict[Any, Any]

    def summary(self) -> pd.DataFrame:
        """Rebuild the table, with a row for each region, that `summary_arrays` took apart."""
        names = [name for name in self.arrays if name.startswith("summary_")]
        columns = {name.removeprefix("summary_"): self.arrays[name] for name in names}
        return pd.DataFrame(columns, self.regions.labels)

    def points(self) -> Array:
        """The data that a fit kept. Older fits with steps kept none."""
        return self.arrays["points"].reshape(-1, 2 + self.layout.slices)

    def dataset(self) -> xr.Dataset:
        """Lay it all out for netCDF. A MultiIndex of steps is stored as its levels."""
        regions, layout = self.regions, self.layout
        arrays = {"missing": regions.missing, "middles": regions.middles}
        arrays |= patch_arrays(regions.patches)
        stacked = {
            dim: list(index.names)
            for dim, index in layout.coords.indexes.items()
            if isinstance(index, pd.MultiIndex) and dim in layout.sizes
        }
        attrs = {
            "labels": labels_to_json(regions.labels),
            "crs": regions.globe.crs.to_wkt(),
            "swapped": int(regions.globe.swapped),
            "layout": as_json([layout.name, list(layout.sizes.items()), layout.attrs, stacked]),
        }
        extra = layout.coords.to_dataset().reset_index(list(stacked))
        variables = variables_of(arrays | self.arrays, PREFIX)
        return extra.assign(variables).assign_attrs(attrs | self.attrs)

    @classmethod
    def read(cls, saved: xr.Dataset) -> "SavedField":
        """Rebuild it from a Dataset that `dataset` made."""
        stored = [str(name) for name in saved.data_vars if str(name).startswith(PREFIX)]
        arrays = {name.removeprefix(PREFIX): saved[name].values for name in stored}
        name, sizes, attrs, stacked = json.loads(saved.attrs["layout"])
        name = tuple(name) if isinstance(name, list) else name
        # Coordinates would carry the file's own attributes into the next file.
        steps = saved.drop_vars(stored).drop_attrs(deep=False).set_index(stacked)
        layout = Layout(name, dict(sizes), steps.coords, attrs)
        labels = labels_from_json(saved.attrs["labels"])
        globe = globe_of(pyproj.CRS(saved.attrs["crs"]))
        globe = replace(globe, swapped=bool(saved.attrs.get("swapped", globe.counts_west)))
        regions = Regions(patches_from(arrays), labels, arrays["missing"], globe, arrays["middles"])
        return cls(regions, layout, arrays, saved.attrs)
