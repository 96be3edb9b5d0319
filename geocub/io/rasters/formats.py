"""Telling a grid file's format from its content, and refusing files that end before their data do.

The libraries read what is missing as zeros (netCDF-3, ENVI), hang on it (ASCII grids), or fail
only once that part is needed (GeoTIFF and most others). netCDF-4 and GRIB fail as they are opened.
"""

import re
from importlib.util import find_spec
from math import prod
from pathlib import Path
from typing import Any, BinaryIO, Literal, TypeAlias
from xml.etree import ElementTree

import numpy as np

from geocub.io.paths import first_bytes, is_zarr

# "GDAL" stands for every format that is none of the others.
GridFormat: TypeAlias = Literal["netCDF", "Zarr", "GRIB", "GDAL"]

NETCDF_3 = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
HDF_5 = b"\x89HDF"
# A GRIB message starts with its name and edition, perhaps after the heading of a WMO bulletin.
GRIB = re.compile(rb"[\0-\x7f]{0,200}?GRIB...[\x01\x02]", re.DOTALL)
ASCII_GRID = re.compile(rb"\s*(ncols|nrows)[ \t]+\d+\s+(ncols|nrows)\s", re.IGNORECASE)


def grid_format(path: Path) -> GridFormat:
    """Name the format of an existing file or folder, supposing that it holds a grid."""
    if is_zarr(path):
        return "Zarr"
    start = first_bytes(path)
    if start.startswith((*NETCDF_3, HDF_5)):
        return "netCDF"
    return "GRIB" if GRIB.match(start) else "GDAL"


def is_plainly_grid(path: Path) -> bool:
    """Tell whether a file is a grid even if it is named like a table, as .dat and .txt are."""
    if grid_format(path) != "GDAL" or ASCII_GRID.match(start := first_bytes(path)):
        return True
    # Raw binary rasters have their header in a second file.
    headers = path.parent / f"{path.stem}.hdr", path.parent / f"{path.name}.hdr"
    return bool(re.search(rb"[\0-\x08\x80-\xff]", start)) and any(map(Path.is_file, headers))


# Bytes of each netCDF-3 type, by its number from 1.
SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    """A netCDF-3 header, as the specification lays it out for CDF-1, CDF-2 and CDF-5."""

    def __init__(self, file: BinaryIO, version: int) -> None:
        self.file, self.width = file, 8 if version == 5 else 4

    def number(self, width: int = 0) -> int:
        """Read a big-endian integer of ``width`` bytes; by default 8 in CDF-5, and else 4."""
        if len(content := self.file.read(width or self.width)) < (width or self.width):
            raise EOFError
        return int.from_bytes(content, "big")

    def skip(self, size: int = 1) -> None:
        """Pass over a counted list of things of this size, such as a name."""
        self.file.seek(_padded(size * self.number()), 1)

    def entries(self) -> range:
        """Read the tag and the length of a list of dimensions, attributes or variables.

        Returns a range of that length. The caller reads the entries themselves.
        """
        self.number(4)
        return range(self.number())

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip()
            self.skip(SIZES[self.number(4)])


def _end_of_data(file: BinaryIO, version: int) -> int:
    """Read a netCDF-3 header, and return the offset at which its last variable ends."""
    header, lengths = _Header(file, version), []
    records = header.number()
    for _ in header.entries():
        header.skip()
        lengths.append(header.number())
    header.skip_attributes()
    # The start and size of each variable, or of its first record.
    fixed, growing = [], []
    for _ in header.entries():
        header.skip()
        shape = [lengths[header.number()] for _ in range(header.number())]
        header.skip_attributes()
        size = SIZES[header.number(4)] * prod(filter(None, shape))
        header.number()
        place = header.number(4 if version == 1 else 8), size
        if 0 in shape:
            growing.append(place)
        else:
            fixed.append(place)
    # A file written as a stream does not count its records.
    if 0 < records < 256**header.width - 1:
        stride = sum(_padded(size) if len(growing) > 1 else size for _, size in growing)
        fixed += [(start + (records - 1) * stride, size) for start, size in growing]
    return max((start + size for start, size in fixed), default=0)


def _end_of_raster(raster: Any) -> int:
    """Return the size in bytes that an open ENVI or TIFF file must have; 0 for other formats."""
    header = raster.tags(ns="ENVI")
    if raster.driver == "ENVI" and not int(header.get("file_compression", 0)):
        cell = sum(np.dtype(dtype).itemsize for dtype in raster.dtypes)
        return int(header.get("header_offset", 0)) + int(raster.width * raster.height * cell)
    rows, columns = raster.block_shapes[-1]
    last = f"{(raster.width - 1) // columns}_{(raster.height - 1) // rows}"
    return sum(
        int(raster.get_tag_item(f"BLOCK_{item}_{last}", "TIFF", bidx=raster.count) or 0)
        for item in ("OFFSET", "SIZE")
    )


def _read_corners(raster: Any) -> None:
    """Read the last band's corners, one of which is stored last in nearly every format."""
    for row in 0, raster.height - 1:
        for column in 0, raster.width - 1:
            raster.read(raster.count, window=((row, row + 1), (column, column + 1)))


def _end_of_raw_band(band: ElementTree.Element, raster: Any) -> int:
    """Return the size in bytes that the headerless file of a VRT's raw band must have."""
    cell = np.dtype(raster.dtypes[int(band.get("band", 1)) - 1]).itemsize
    across = int(band.findtext("PixelOffset", cell))
    down = int(band.findtext("LineOffset", across * raster.width))
    last = max(down, 0) * (raster.height - 1) + max(across, 0) * (raster.width - 1)
    return int(band.findtext("ImageOffset", 0)) + int(last) + int(cell)


def _check_sources(path: Path, raster: Any, checked: set[Path]) -> None:
    """Check the local files behind an open VRT."""
    for parent in ElementTree.parse(path).iter():
        for element in (*parent.findall("SourceFilename"), *parent.findall("SourceDataset")):
            # A variable of a file is named as in NETCDF:"file.nc":variable.
            name = re.sub(r'^\w+:"(.*)".*', r"\1", element.text or "")
            if re.match(r"/vsi|\w\w+:", name):
                continue
            source = path.parent / name if element.get("relativeToVRT") == "1" else Path(name)
            if not source.exists():
                raise ValueError(f"{path} needs {source}, which does not exist. Copy that too.")
            if parent.get("subClass") != "VRTRawRasterBand":
                check_whole(source, checked)
            elif source.stat().st_size < _end_of_raw_band(parent, raster):
                raise _damaged(source)


def _check_raster(path: Path, checked: set[Path]) -> int:
    """Check a file that GDAL reads. Returns the bytes that it must have, or 0 if unknown."""
    import rasterio

    # Without these, libjpeg fills a missing end with grey, and GDAL's raw formats with zeros.
    with rasterio.Env(GDAL_ERROR_ON_LIBJPEG_WARNING=True, GDAL_ONE_BIG_READ=False):
        try:
            raster = rasterio.open(path)
        except OSError as error:
            if len(checked) > 1:
                raise _damaged(path) from error
            return 0  # Opening it as a grid will say what is wrong.
        with raster:
            if raster.driver == "VRT":
                _check_sources(path, raster, checked)
            if raster.driver == "VRT" or not raster.count:
                return 0
            if not (needed := _end_of_raster(raster)):
                try:
                    _read_corners(raster)
                except OSError as error:
                    raise _damaged(path) from error
            return needed


def _numbers_of_ascii_grid(file: BinaryIO) -> tuple[int, int]:
    """Count the numbers that an ASCII grid has, and those that its header promises."""
    header: dict[bytes, bytes] = {}
    count = 0
    while block := file.read(1 << 20) + file.readline():
        if not header:
            header = dict(re.findall(rb"(?i)\b(ncols|nrows)\s+(\d+)", block[:1000]))
            block = re.sub(rb"(?i)^(\s*(?!nan|null|inf)[a-z_]+[ \t]+\S+)+", b"", block)
        count += len(block.split())
    return count, prod(map(int, header.values())) if len(header) == 2 else 0


def _damaged(path: Path) -> ValueError:
    return ValueError(f"{path} is damaged or cut short. Copy it again.")


def check_whole(path: Path, checked: set[Path] | None = None) -> None:
    """Refuse a file that is shorter than its header says, or a VRT with such a source.

    ``checked`` collects the files that have been seen, since a VRT may name one many times.
    """
    checked = set() if checked is None else checked
    if not path.is_file() or path.resolve() in checked:
        return
    checked.add(path.resolve())
    start, size, needed, unit = first_bytes(path), path.stat().st_size, 0, "bytes"
    if start.startswith(NETCDF_3):
        with path.open("rb") as file:
            try:
                needed = _end_of_data(file, file.read(4)[3])
            except (EOFError, LookupError, OverflowError, OSError) as error:
                raise _damaged(path) from error
    elif ASCII_GRID.match(start):
        with path.open("rb") as file:
            (size, needed), unit = _numbers_of_ascii_grid(file), "values"
    elif (grid_format(path) == "GDAL" or len(checked) > 1) and find_spec("rasterio"):
        needed = _check_raster(path, checked)
    if size < needed:
        raise ValueError(f"{path} is cut short: it has {size} of {needed} {unit}. Copy it again.")
