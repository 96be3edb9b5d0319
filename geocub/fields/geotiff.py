"""Writing a field as a GeoTIFF, one square block of cells at a time.

So memory does not grow with the size of the file.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from geocub.diagnostics import Message
from geocub.fields.lattice import Lattice
from geocub.geometry.crs import globe_of
from geocub.io.drafts import replacing
from geocub.io.paths import PathLike
from geocub.support.arrays import Array, LonLat

# About an hour of one core for a fit of degree 10, and up to 16 GB of disk.
MAX_RASTER_VALUES = 2_000_000_000
# TIFF counts its bands in 16 bits.
MAX_BANDS = 65_535
# Cells along the side of a block: GDAL's default.
BLOCK = 256
# Bands that are evaluated together: a block of them takes 34 MB.
BANDS_AT_ONCE = 64
# Bytes of finished blocks that GDAL may hold back. Its default is 5% of the machine's memory.
CACHE_BYTES = 64_000_000
# Centres count as evenly spaced if they are so to this share of a cell, as in float32.
EVEN = 0.01


@dataclass(frozen=True)
class BandGroup:
    """Bands that are evaluated together. ``values_at`` returns shape (..., points)."""

    # Counted from 1, as GDAL does.
    numbers: list[int]
    values_at: Callable[[LonLat], Array]


@dataclass(frozen=True)
class BandLabels:
    """The description and units of each band, and the type in which values are stored."""

    descriptions: Sequence[str]
    units: Sequence[str]
    dtype: str


def _rasterio() -> Any:
    try:
        import rasterio
    except ImportError as error:
        raise ImportError(
            "Writing a GeoTIFF needs rasterio. Install it with: pip install 'geocub[geotiff]'"
        ) from error
    return rasterio


def _eastings(lattice: Lattice) -> Array:
    """The x of each column. Longitudes run on across a seam that splits the grid, as 180° may."""
    x, globe = lattice.cells.x, lattice.cells.globe
    if not (lattice.cells.separable and globe.crs.is_geographic and len(x) > 2):
        return x
    ordered, turn = np.sort(x), 360 / abs(globe.degrees[0])
    gaps = np.diff(ordered)
    if gaps.max() < 2 * (1 - EVEN) * gaps.min():
        return x
    west = ordered[gaps.argmax() + 1]
    return np.where(x < west, x + turn, x) - (turn if west >= turn / 2 else 0)


def _spacing(centres: Array, lattice: Lattice) -> float:
    """The distance from one centre to the next, which must be the same all along the axis."""
    if lattice.resolution is not None:
        return lattice.resolution
    if lattice.cells.separable and len(centres) > 1:
        even, step = np.linspace(centres.min(), centres.max(), len(centres), retstep=True)
        if np.abs(np.sort(centres) - even).max() < EVEN * step:
            return float(step)
    raise ValueError(
        "A north-up GeoTIFF has evenly spaced rows and columns along the axes of its CRS, and the "
        "grid given as like= does not. Give a resolution, or save to_grid(like=...) as netCDF."
    )


def geotiff_profile(lattice: Lattice) -> dict[str, Any]:
    """Return rasterio's options for a file on these cells, or raise if no GeoTIFF can hold them."""
    cells, x, rasterio = lattice.cells, _eastings(lattice), _rasterio()
    width, height = _spacing(x, lattice), _spacing(cells.y, lattice)
    left, top = x.min() - width / 2, cells.y.max() + height / 2
    crs = cells.datum(lattice.datums[1]).crs
    return {
        "driver": "GTiff",
        "width": len(cells.x),
        "height": len(cells.y),
        "nodata": np.nan,
        "crs": _storable_crs(crs, cells.x[0], cells.y[0]),
        "transform": rasterio.Affine(width, 0, left, 0, -height, top),
        "tiled": True,
        "blockxsize": BLOCK,
        "blockysize": BLOCK,
        "interleave": "band",
        "compress": "deflate",
        "zlevel": 1,
        "predictor": 3,
        "bigtiff": "if_safer",
    }


def _storable_crs(crs: pyproj.CRS, x: float, y: float) -> Any:
    """The CRS as rasterio takes it, if GeoTIFF's own keys can hold it.

    This is tried on a file in memory: the point ``x``, ``y``, in the units of the CRS, must keep
    its longitude and latitude when the CRS is read back. Otherwise it raises ValueError.
    """
    rasterio = _rasterio()
    code = crs.to_authority(min_confidence=100)
    given = rasterio.CRS.from_user_input(":".join(code) if code else crs.to_wkt())
    shape = {"width": 1, "height": 1, "count": 1, "transform": rasterio.Affine.translation(1, 1)}
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.MemoryFile() as memory:
        memory.open(driver="GTiff", dtype="uint8", crs=given, **shape).close()
        with memory.open() as trial:
            stored = trial.crs
    if stored is not None and (stored.is_geographic or stored.is_projected):
        ours, theirs = globe_of(crs), globe_of(pyproj.CRS(stored.to_wkt(version="WKT2_2019")))
        corner = np.array([[x, y]])
        if np.allclose(ours.to_lonlat(corner), theirs.to_lonlat(corner), rtol=0, atol=1e-7):
            return given
    raise ValueError(
        f"A GeoTIFF cannot hold the CRS {crs.name!r}. Choose another"
        + Message(", or save to_grid() as netCDF.", " --raster-crs.")
    )


def _write_blocks(raster: Any, lattice: Lattice, group: BandGroup) -> bool:
    """Write these bands, and return whether any cell has a value."""
    cells, has_values = lattice.cells, False
    north_to_south, west_to_east = np.argsort(-cells.y), np.argsort(_eastings(lattice))
    for top, left in product(range(0, len(cells.y), BLOCK), range(0, len(cells.x), BLOCK)):
        rows, columns = north_to_south[top : top + BLOCK], west_to_east[left : left + BLOCK]
        values = group.values_at(lattice.centres((rows[:, None] * len(cells.x) + columns).ravel()))
        window = ((top, top + len(rows)), (left, left + len(columns)))
        block = values.reshape(-1, len(rows), len(columns)).astype(raster.dtypes[0], copy=False)
        raster.write(block, group.numbers, window=window)
        has_values = has_values or not np.isnan(block).all()
    return has_values


def _is_complete(draft: Path) -> bool:
    """Look for every block: GDAL only logs a failure to write the last ones, as on a full disk."""
    rasterio, size = _rasterio(), draft.stat().st_size
    with rasterio.open(draft) as raster:
        rows, columns = (range(-(-length // BLOCK)) for length in raster.shape)
        for band, row, column in product(raster.indexes, rows, columns):
            start, length = (
                int(raster.get_tag_item(f"BLOCK_{key}_{column}_{row}", "TIFF", band) or 0)
                for key in ("OFFSET", "SIZE")
            )
            if not length or start + length > size:
                return False
    return True


def write_geotiff(
    path: PathLike, lattice: Lattice, labels: BandLabels, groups: Iterable[BandGroup]
) -> bool:
    """Write a north-up GeoTIFF of compressed blocks, whole or not at all.

    NaN means no data. Returns whether any cell has a value.
    """
    if (count := len(labels.descriptions)) > MAX_BANDS or not count:
        raise ValueError(
            f"A GeoTIFF holds from 1 to {MAX_BANDS:,} bands, and this would have {count:,}. Choose "
            "steps with sel()."
        )
    rasterio, profile = _rasterio(), geotiff_profile(lattice)
    cut_short = OSError(f"Could not write all of {path}. Check that its disk has room.")
    # With no sidecar allowed, all that the file says is within it.
    with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES, GDAL_PAM_ENABLED="NO"), replacing(path) as draft:
        try:
            with rasterio.open(draft, "w", count=count, dtype=labels.dtype, **profile) as raster:
                raster.descriptions, raster.units = labels.descriptions, labels.units
                have_values = [_write_blocks(raster, lattice, group) for group in groups]
            if not _is_complete(draft):
                raise cut_short
        except rasterio.RasterioIOError as error:
            raise cut_short from error
    return any(have_values)
