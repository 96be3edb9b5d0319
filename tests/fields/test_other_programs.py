"""Exported grids follow CF, are read back by GDAL and by us, and keep their bands' labels."""

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from shapes import series

import geocub

ORIGIN = "latitude_of_projection_origin longitude_of_projection_origin"
CENTRAL = "latitude_of_projection_origin longitude_of_central_meridian"
POLAR = "latitude_of_projection_origin straight_vertical_longitude_from_pole"
SCALE, PARALLEL = "scale_factor_at_projection_origin", "standard_parallel"
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +o_lon_p=0 +lon_0=10 +datum=WGS84"
# A CRS, a place on its map, the unit of its axes, and the parameters that CF's Appendix F asks for.
# None stands for a map that CF cannot describe.
MAPS = [
    (4326, 10, 50, "degrees_east", ""),
    (4807, 2, 47, "0.9 degrees", "longitude_of_prime_meridian"),
    (ROTATED, 10, 50, "degrees", "grid_north_pole_latitude grid_north_pole_longitude"),
    (3413, -45, 70, "m", f"{POLAR} {PARALLEL}"),
    (3031, 0, -80, "m", f"{POLAR} {PARALLEL}"),
    (5041, 0, 85, "m", f"{POLAR} {SCALE}"),
    (2263, -74, 40.6, "US_survey_foot", f"{CENTRAL} {PARALLEL}"),
    (3448, -77, 18, "m", f"{CENTRAL} {PARALLEL}"),
    (5070, -96, 40, "m", f"{CENTRAL} {PARALLEL}"),
    (2222, -110, 33, "ft", f"{CENTRAL} scale_factor_at_central_meridian"),
    (2314, -61.4, 10.3, "0.3047972654 m", None),
    (27700, -2, 53, "m", f"{CENTRAL} scale_factor_at_central_meridian"),
    (31283, 16, 48, "m", f"{CENTRAL} scale_factor_at_central_meridian"),
    (7405, -2, 53, "m", f"{CENTRAL} scale_factor_at_central_meridian"),
    (3035, 10, 50, "m", ORIGIN),
    (3395, 10, 50, "m", f"longitude_of_projection_origin {SCALE}"),
    (3994, 170, -41, "m", f"longitude_of_projection_origin {PARALLEL}"),
    (6933, 10, 50, "m", f"longitude_of_central_meridian {PARALLEL}"),
    (2056, 8, 47, "m", f"{ORIGIN} {SCALE} azimuth_of_central_line"),
    ("ESRI:54008", 10, 50, "m", "longitude_of_projection_origin"),
    ("+proj=aeqd +lat_0=50 +datum=WGS84 +units=km", 10, 50, "km", ORIGIN),
    ("+proj=geos +h=35785831 +datum=WGS84", 10, 20, "m", "perspective_point_height"),
    ("+proj=nsper +h=3000000 +lat_0=50 +datum=WGS84", 10, 50, "m", None),
    *[(crs, 2, 47, "m", None) for crs in (27572, 3857, "ESRI:54009")],
    (ROTATED.replace("+o_lon_p=0", ""), 10, 50, "degrees", None),
    (28992, 5, 52, "m", None),
    (29873, 116, 5, "m", None),
    (2053, 29, -26, "m", None),
]


def latitude_fit(lon, lat):
    region = series(shapely.box(lon, lat, lon + 0.4, lat + 0.3))
    return region.sphcub.hyperinterpolate(lambda _, lat: lat, 2)


@pytest.mark.parametrize(("crs", "lon", "lat", "unit", "required"), MAPS)
def test_a_grid_follows_cf_and_is_read_back(tmp_path, crs, lon, lat, unit, required):
    crs, fit = pyproj.CRS(crs), latitude_fit(lon, lat)
    size = 0.01 if crs.is_geographic else 1000 / crs.axis_info[0].unit_conversion_factor
    grid = fit.to_grid(size, crs=crs).rename("v")
    attrs = grid["spatial_ref"].attrs
    assert grid[grid.dims[1]].attrs["units"] == unit
    assert ("grid_mapping_name" in attrs) == (required is not None)
    assert set((required or "").split()) <= set(attrs) and not {SCALE, PARALLEL} <= set(attrs)
    grid.to_netcdf(tmp_path / "whole.nc")
    if required is not None:  # Some programs read the single attributes alone.
        del attrs["crs_wkt"], attrs["spatial_ref"]
        grid.to_netcdf(tmp_path / "single.nc")
    # GeoTIFF has no keys for the first two, and an older GDAL writes the third as another method.
    if not any(name in crs.srs for name in ("ob_tran", "nsper", "aeqd")):
        fit.to_raster(tmp_path / "v.tif", size, crs=crs)
    inner = series(shapely.box(lon + 0.1, lat + 0.1, lon + 0.3, lat + 0.2))
    for path in tmp_path.iterdir():
        with geocub.open_grid(path) as read:
            (values,) = read.values()
            assert inner.sphcub.mean(values).item() == pytest.approx(lat + 0.15, abs=1e-3), path


def test_the_values_of_cf_attributes():
    def attribute(crs, lon, lat, size, key):
        return latitude_fit(lon, lat).to_grid(size, crs=crs)["spatial_ref"].attrs[key]

    assert attribute(3413, -45, 70, 3000, "latitude_of_projection_origin") == 90
    assert attribute(3031, 0, -80, 3000, "latitude_of_projection_origin") == -90
    assert attribute(4807, 2, 47, 0.1, "longitude_of_prime_meridian") == pytest.approx(2.33722917)


def test_a_replaced_raster_loses_its_sidecars_and_nothing_else(tmp_path):
    fit, path = latitude_fit(0, 0), tmp_path / "map.tif"
    fit.to_raster(path, 0.1)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(path, "r+") as raster:
        raster.write_mask(np.eye(3, 4, dtype=bool))
    for name in "tif.msk.ovr", "tif.OVR", "tif.vat.dbf", "tfw", "tif.bak", "dbf":
        (tmp_path / f"map.{name}").touch()
    fit.to_raster(path, 0.1)
    assert {file.name for file in tmp_path.iterdir()} == {"map.tif", "map.tif.bak", "map.dbf"}


@pytest.fixture
def bands(tmp_path):
    place = {"width": 9, "height": 9, "crs": 4326, "transform": rasterio.Affine(1, 0, 0, 0, -1, 9)}
    with rasterio.open(tmp_path / "in.tif", "w", count=3, dtype="float32", **place) as raster:
        raster.write(np.ones((3, 9, 9), "float32"))
        raster.descriptions, raster.units = ("rain", "snow", "heat"), ("mm", "mm", "K")
    with geocub.open_grid(tmp_path / "in.tif") as grid:
        yield grid["band_data"]


def test_statistics_have_the_name_and_unit_of_their_band(bands):
    regions = series(shapely.box(2, 2, 4, 4)).sphcub
    for heat in bands.sel(band=3), bands[2:], bands.assign_coords(band=list(bands.long_name))[2]:
        assert regions.mean(heat).attrs == {"long_name": "heat", "units": "K"}
    assert regions.stats(bands[2], ["var"])["var"].attrs["units"] == "(K)^2"
    assert regions.integrate(bands[:2]).attrs["units"] == "mm sr"
    assert regions.integrate(bands).attrs["units"] == ("mm sr", "mm sr", "K sr")
    assert regions.mean(bands.isel(band=2, drop=True)).attrs == {}


@pytest.mark.parametrize("chosen", [[0, 1, 2], [2, 0], [1], 2])
def test_exports_have_the_name_and_unit_of_each_band(tmp_path, bands, chosen):
    fit = series(shapely.box(2, 2, 4, 4)).sphcub.hyperinterpolate(bands[chosen], 1)
    fit.to_raster(tmp_path / "out.tif", 1)
    with rasterio.open(tmp_path / "out.tif") as raster:
        assert raster.descriptions == tuple(np.ravel(np.take(bands.long_name, chosen)))
        assert raster.units == tuple(np.ravel(np.take(bands.units, chosen)))
    assert fit.to_grid(1).attrs["units"] == (raster.units[0] if raster.count == 1 else bands.units)
