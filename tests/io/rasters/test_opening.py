"""Opening grid files: those cut short, those whose name hides their format, and time spans."""

import gzip
import os
import shutil

import geopandas as gpd
import netCDF4
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rioxarray
import shapely
import xarray as xr
from rasters import boxes

import geocub
from geocub.cli.main import main


@pytest.mark.parametrize("records", [(), ("i1",), ("i2", "f4")], ids=str)
@pytest.mark.parametrize("kind", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
def test_a_classic_file_is_whole_or_refused(tmp_path, kind, records):
    path = tmp_path / "a.nc"
    with netCDF4.Dataset(path, "w", format=f"NETCDF3_{kind}") as file:
        file.title, file.numbers = "odd", np.int16([1, 2, 3])
        file.createDimension("time", None), file.createDimension("x", 3)
        file.createVariable("one", "f8")[:] = 1
        file.createVariable("x", "f4", "x")[:] = [1, 2, 3]
        for one in records:
            file.createVariable(one, one, ("time", "x"))[:] = np.full((4, 3), 7)
            file[one].units = "m"
    with geocub.open_grid(path) as grid:
        assert grid["x"].values.tolist() == [1, 2, 3] and all(grid[k].sum() == 84 for k in records)
    content = path.read_bytes()
    last = {(): b"\x40\x40\0\0", ("i1",): b"\7", ("i2", "f4"): b"\x40\xe0\0\0"}[records]
    for length in content.rindex(last) + len(last) - 1, 30:
        path.write_bytes(content[:length])
        with pytest.raises(ValueError, match="cut short"):
            geocub.open_grid(path)


def raster(path, driver="GTiff", dtype="uint8", **options):
    """Write noise on 60 by 40 degrees, and return the sum that GDAL reads back."""
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1, 0, 0, 0, -1, 40)}
    with rasterio.open(path, "w", driver, 60, 40, 1, dtype=dtype, **place, **options) as file:
        file.write(np.random.default_rng(0).integers(1, 99, (1, 40, 60)).astype(dtype))
    with rasterio.open(path) as file:
        return file.read().sum()


def cut(path):
    os.truncate(path, path.stat().st_size * 9 // 10)


FORMATS = "a.tif:GTiff a.cog:COG a.asc:AAIGrid a.txt:AAIGrid a.img:ENVI a.dat:ENVI a.bsq:ENVI"
FORMATS += " a:ENVI a.bil:EHdr a.img:HFA a.rst:RST a.sdat:SAGA a.grd:GSBG a.png:PNG a.jpg:JPEG"


@pytest.mark.parametrize("format_", FORMATS.split())
def test_a_raster_is_whole_or_refused(tmp_path, format_):
    name, driver = format_.split(":")
    total = raster(path := tmp_path / name, driver)
    before = sorted(tmp_path.iterdir())
    with geocub.open_grid(path) as grid:
        assert grid["band_data"].sum() == total
    assert sorted(tmp_path.iterdir()) == before
    cut(path) if driver != "HFA" else os.truncate(path, 3000)
    with pytest.raises(ValueError, match="cut short"):
        geocub.open_grid(path)


def test_an_envi_header_offset_counts(tmp_path):
    raster(path := tmp_path / "a.dat", "ENVI")
    header = tmp_path / "a.hdr"
    header.write_text(header.read_text().replace("header offset = 0", "header offset = 100"))
    with pytest.raises(ValueError, match="2400 of 2500 bytes"):
        geocub.open_grid(path)


@pytest.mark.parametrize("format_", ["a.tif:GTiff", "a.bil:ENVI", "a.asc:AAIGrid", "a.nc:netCDF"])
def test_the_sources_of_a_vrt_are_checked(tmp_path, format_):
    name, driver = format_.split(":")
    total = raster(tmp_path / "first.tif", dtype="int16")
    rasterio.shutil.copy(tmp_path / "first.tif", source := tmp_path / name, driver)
    rasterio.shutil.copy(source, path := tmp_path / "a.vrt", "VRT")
    with geocub.open_grid(path) as grid:
        assert grid.to_dataarray().sum() == total
    cut(source)
    with pytest.raises(ValueError, match=f"{name} is.* cut short"):
        geocub.open_grid(path)
    source.unlink()
    with pytest.raises(ValueError, match=f"{name}, which does not exist"):
        geocub.open_grid(path)


def test_raw_cells_behind_a_vrt(tmp_path):
    (cells := tmp_path / "cells").write_bytes(bytes([3]) * 2400)
    (path := tmp_path / "a.vrt").write_text(
        '<VRTDataset rasterXSize="60" rasterYSize="40"><GeoTransform>0,1,0,40,0,-1</GeoTransform>'
        '<VRTRasterBand dataType="Byte" band="1" subClass="VRTRawRasterBand">'
        '<SourceFilename relativeToVRT="1">cells</SourceFilename></VRTRasterBand></VRTDataset>'
    )
    with geocub.open_grid(path) as grid:
        assert grid["band_data"].sum() == 7200
    cut(cells)
    with pytest.raises(ValueError, match="cut short"):
        geocub.open_grid(path)


def test_a_cut_file_that_the_user_opened_is_named(tmp_path):
    raster(path := tmp_path / "a.tif")
    cut(path)
    with (
        rioxarray.open_rasterio(path) as grid,
        pytest.raises(ValueError, match=r"a\.tif.*cut short"),
    ):
        boxes((1, 1, 50, 39)).mean(grid, edges="planar")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (b"<html>Sign in</html>", "is not netCDF, Zarr, GRIB or a raster"),
        (gzip.compress(b"CDF", mtime=0), "Unpack it"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "netCDF says.*cut short"),
    ],
)
def test_the_true_cause_is_named(tmp_path, content, words):
    (path := tmp_path / "a.nc").write_bytes(content)
    with pytest.raises(ValueError, match=words):
        geocub.open_grid(path)


def test_a_missing_group_and_a_misleading_name(tmp_path):
    xr.Dataset({"t": ("lon", [3.0])}).to_netcdf(path := tmp_path / "a.img", group="land")
    with geocub.open_grid(path, group="land") as grid:
        assert grid["t"].item() == 3
    with pytest.raises(ValueError, match="has no group 'sea'"):
        geocub.open_grid(path, group="sea")


@pytest.mark.parametrize("format_", ["a.dat:ENVI", "a:ENVI", "a.txt:AAIGrid"])
def test_the_command_reads_a_raster_that_is_named_like_a_table(tmp_path, capsys, format_):
    name, driver = format_.split(":")
    total = raster(tmp_path / name, driver)
    gpd.GeoSeries([shapely.box(0, 0, 60, 40)], crs=4326).to_file(regions := tmp_path / "r.gpkg")
    assert not main(["stats", str(regions), str(tmp_path / name), "-s", "sum", "--edges", "planar"])
    assert float(capsys.readouterr().out.split(",")[-1]) == pytest.approx(total)


@pytest.mark.parametrize("name", ["a.zarr", "store", "a.zip"])
def test_a_zarr_store_of_any_name(tmp_path, name):
    grid = xr.Dataset({"t": ("lon", [3.0, 4.0])}, {"lon": [1.0, 2.0]})
    grid.to_zarr(store := tmp_path / name.removesuffix(".zip"), consolidated=False)
    if name == "a.zip":
        shutil.make_archive(store, "zip", store)
    with geocub.open_grid(tmp_path / name) as found:
        xr.testing.assert_equal(found, grid)


def test_numbers_of_days_stay_numbers_and_time_spans_stay_spans(tmp_path):
    axes = {"step": np.array([6], "m8[h]").astype("m8[ns]"), "lat": [0.5, 1.5], "lon": [0.5, 1.5]}
    frost = xr.DataArray(np.full((1, 2, 2), 40.0), axes, name="frost", attrs={"units": "days"})
    frost.to_netcdf(tmp_path / "frost.nc")
    with geocub.open_grid(tmp_path / "frost.nc") as grid:
        mean = boxes((0.2, 0.2, 1.8, 1.8)).mean(grid["frost"])
    assert mean.sel(step=np.timedelta64(6, "h")).item() == pytest.approx(40, rel=1e-14)


def test_bands_of_several_types_are_told_the_remedy(tmp_path):
    bands = '<VRTRasterBand dataType="Int16" band="1"/><VRTRasterBand dataType="Float32" band="2"/>'
    (tmp_path / "stack.vrt").write_text(
        '<VRTDataset rasterXSize="4" rasterYSize="4"><SRS>EPSG:4326</SRS>'
        f"<GeoTransform>10,1,0,47,0,-1</GeoTransform>{bands}</VRTDataset>"
    )
    with pytest.raises(ValueError, match=r"differ in type.*gdal_translate"):
        geocub.open_grid(tmp_path / "stack.vrt")


@pytest.mark.parametrize("scale", [1, 0.5])
def test_chunks_of_zarr_3_that_were_never_written_are_left_out(tmp_path, scale):
    zarr = pytest.importorskip("zarr", minversion="3")
    root = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=3)
    for name in "lat", "lon":
        root.create_array(name, shape=(4,), dtype="f8", dimension_names=[name])[:] = range(4)
    layout = {"shape": (4, 4), "chunks": (2, 2), "dtype": "u1", "dimension_names": ["lat", "lon"]}
    packing = {"scale_factor": scale} if scale != 1 else {}
    root.create_array("cover", fill_value=255, attributes=packing, **layout)[:, 2:] = 40
    root.create_array("count", **layout)[:, 2:] = 40
    grid = geocub.open_grid(tmp_path / "a.zarr")
    with pytest.warns(geocub.DataWarning, match="fill_value for cells never written"):
        means = boxes((0, 0, 3, 3)).mean(grid, edges="planar")
    assert [means["cover"].item(), means["count"].item()] == pytest.approx([40 * scale, 20])
