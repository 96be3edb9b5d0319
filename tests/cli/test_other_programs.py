"""What the commands write, as programs that follow the formats' standards read it."""

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyogrio
import pytest
import shapely
import xarray as xr
from shapely import box
from shapely.geometry import shape

import geocub

MAP = box(-180, -90, 180, 90)
FIJI = box(175, -20, 180, -12) | box(-180, -20, -175, -12)
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +lon_0=10 +datum=WGS84"


@pytest.fixture(autouse=True)
def latitudes(run):
    lon, lat = np.arange(-179, 180, 2.0), np.arange(-89, 90, 2.0)
    xr.DataArray(lat[:, None] + 0 * lon, {"lat": lat, "lon": lon}, name="v").to_netcdf("lat.nc")


def save(polygon, crs):
    gpd.GeoDataFrame(geometry=[polygon], crs=4326).to_crs(crs).to_parquet("r.parquet")


def features():
    return json.loads(Path("out.geojson").read_text())["features"]


def written(run, line):
    status, _, errors = run(f"{line} out.geojson")
    assert status == 0, errors
    shapes = [shape(feature["geometry"]) for feature in features()]
    assert all(each.is_valid and MAP.buffer(1e-9).covers(each) for each in shapes)
    for polygon in shapely.get_parts([each for each in shapes if each.area]):
        assert polygon.exterior.is_ccw and not any(hole.is_ccw for hole in polygon.interiors)
    return shapes


def parallel(lat, start=-180):
    return [(lon, lat) for lon in range(start, start + 360)]


def dense(*bounds):
    return box(*bounds).segmentize(0.5)


@pytest.mark.parametrize(
    ("polygon", "crs", "expected"),
    [
        *[(dense(175, -20, 185, -12), crs, FIJI) for crs in (4326, 4720, 3832, ROTATED)],
        (dense(-185, -20, -175, -12), 4326, FIJI),
        (box(175, -1, -175, 0), 4326, box(175, -1, 180, 0) | box(-180, -1, -175, 0)),
        (box(0, -10, 360, 10), 4326, box(-180, -10, 180, 10)),
        *[(shapely.Polygon(parallel(80)), c, box(-180, 80, 180, 90)) for c in (4326, 3413, 6931)],
        (shapely.Polygon(parallel(-80, 0)), 4326, box(-180, -90, 180, -80)),
        (shapely.Polygon(parallel(-70), [parallel(-80)]), 3031, box(-180, -80, 180, -70)),
        (shapely.Polygon([*parallel(-80, 0)[:91], (0, -90)]), 3031, box(0, -90, 90, -80)),
    ],
)
def test_geojson_is_cut_at_the_antimeridian_and_closed_at_the_poles(run, polygon, crs, expected):
    save(polygon, crs)
    (result,) = written(run, "stats r.parquet lat.nc -s max -o")
    assert (result ^ expected).area < 0.003 * expected.area


@pytest.mark.parametrize(
    ("polygon", "expected"),
    [
        *[(same, same) for same in (FIJI, MAP, box(-180, -90, 180, -60), box(-180, 0, 180, 9))],
        (box(0, 0, 5, 5) - box(2, 2, 3, 3),) * 2,
        (box(200, 0, 210, 10, ccw=False), box(-160, 0, -150, 10)),
    ],
)
def test_what_fits_the_map_keeps_its_vertices(run, polygon, expected):
    save(polygon, 4326)
    (result,) = written(run, "stats r.parquet lat.nc -s max -o")
    assert result.normalize() == expected.normalize()


@pytest.mark.parametrize("edges", ["spherical", "planar"])
def test_a_projected_polygon_beside_a_pole_keeps_its_ground(run, edges):
    boxes = [box(-1e6, -1e6, 1e6, top) for top in (0, -1e3, -1e5)] + [box(0, -1e6, 1e4, -9.9e5)]
    gpd.GeoDataFrame(geometry=boxes, crs=3413).to_parquet("r.parquet")
    shapes = written(run, f"stats r.parquet lat.nc -s max --edges {edges} -o")
    back = gpd.GeoSeries(shapes, crs=4326).segmentize(0.05).to_crs(3413)
    np.testing.assert_allclose(back.area, shapely.area(boxes), rtol=0.02)
    assert shapely.get_num_coordinates(shapes[-1]) == 5


def test_a_vertex_on_the_rim_of_a_map_is_written(run, world):
    world.loc[["Fiji", "Russia"]].to_crs("ESRI:54009").to_parquet("r.parquet")
    areas = [each.area for each in written(run, "stats r.parquet lat.nc -s max -o")]
    np.testing.assert_allclose(areas, shapely.area(world.geometry[["Fiji", "Russia"]]), rtol=1e-3)


def test_planar_edges_keep_the_long_way(run):
    save(box(-175, 0, 175, 10), 4326)
    (result,) = written(run, "stats r.parquet lat.nc -s max --edges planar -o")
    assert (result ^ box(-175, 0, 175, 10)).area < 1e-6


@pytest.mark.parametrize(
    ("polygon", "crs", "level", "width", "height"),
    [
        (dense(175, -20, 185, -12), 4326, -16, 10, 8),
        (dense(175, -20, 185, -12), 3832, -16, 10, 8),
        (shapely.Polygon(parallel(70)), 6931, 76, 360, 20),
    ],
)
def test_contours_and_nodes_lie_on_the_map(run, polygon, crs, level, width, height):
    save(polygon, crs)
    command = f"fit r.parquet lat.nc -n 2 --levels={level}.0"
    (line,) = written(run, f"{command} --contours")
    bands = written(run, f"{command} --filled --contours")
    assert line.length == pytest.approx(width, rel=0.01)
    assert sum(band.area for band in bands) == pytest.approx(width * height, rel=0.01)
    assert shapely.union_all(bands).covers(written(run, "rule r.parquet -n 3 -o")).all()


@pytest.mark.parametrize(
    ("name", "column", "options"),
    [
        ("r.gpkg", "fid", {}),
        ("r.gdb", "OBJECTID", {"driver": "OpenFileGDB", "FID": "OBJECTID"}),
        ("r.sqlite", "ogc_fid", {"driver": "SQLite"}),
    ],
)
@pytest.mark.parametrize("ids", [[501, 777], [1, 2]])
def test_a_feature_keeps_its_id(run, name, column, options, ids):
    columns = {column: np.int32(ids), "name": ["a", "b"]}
    regions = gpd.GeoDataFrame(columns, geometry=[box(0, 0, 2, 2), box(4, 4, 6, 6)], crs=4326)
    regions.to_file(name, **options)
    assert geocub.read_regions(name, name=column).index.tolist() == ids
    written(run, f"stats {name} lat.nc -s max --only b -o")
    assert [(row["id"], row["properties"][column]) for row in features()] == [(ids[1], ids[1])]
    assert run(f"stats {name} lat.nc -s max --only b -o out.gpkg")[0] == 0
    table = pyogrio.read_dataframe("out.gpkg", fid_as_index=True).reset_index()
    assert table[column].tolist() == ids[1:]


def test_a_feature_of_gml_keeps_its_id(run):
    gpd.GeoDataFrame({"gml_id": ["x7"]}, geometry=[box(0, 0, 2, 2)], crs=4326).to_file("r.gml")
    written(run, "stats r.gml lat.nc -s max -o")
    assert features()[0]["properties"]["gml_id"] == "x7"


@pytest.mark.parametrize("sidecar", ["out.nc.aux.xml", "out.gpkg-journal", "out.gpkg.aux.xml"])
def test_no_output_keeps_a_stale_sidecar(run, sidecar):
    Path(sidecar).write_text("old")
    output = sidecar.removesuffix(".aux.xml").removesuffix("-journal")
    assert run(f"stats regions.gpkg lat.nc -s max -o {output}")[0] == 0
    assert not Path(sidecar).exists()
