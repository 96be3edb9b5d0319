"""``--raster`` and ``--contours`` of ``geocub fit`` and ``geocub krige``."""

from pathlib import Path

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

COMMANDS = {
    "fit": "fit town.gpkg wells.csv --data-crs EPSG:27700 --column z -n 2 ",
    "krige": "krige town.gpkg wells.csv --data-crs EPSG:27700 --column z --trend linear "
    "--smoothness 2.5 --range 9 --signal 1 --noise 0.001 ",
}


@pytest.fixture
def town(run):
    """A square of 4 km on the British grid, with wells whose z is the km east of its side."""
    square = shapely.box(400e3, 300e3, 404e3, 304e3)
    gpd.GeoDataFrame({"name": ["Town"]}, geometry=[square], crs=27700).to_file("town.gpkg")
    x, y = np.random.default_rng(0).uniform(0, 4000, (2, 30))
    pd.DataFrame({"x": x + 400e3, "y": y + 300e3, "z": x / 1000}).to_csv("wells.csv", index=False)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_plane_comes_back_in_its_place(run, town, command):
    flags = (
        "--raster z.tif --cell-size 1000 --raster-crs EPSG:27700 --contours z.gpkg --levels -1,1,3"
    )
    for _ in range(2):  # The second run replaces the files of the first.
        assert run(COMMANDS[command] + flags + " --raster-errors" * (command == "krige"))[::2] == (
            0,
            "",
        )
    with rasterio.open("z.tif") as raster:
        assert raster.count == 1 + (command == "krige") and raster.crs == "EPSG:27700"
        assert next(raster.sample([(402_500, 301_500)]))[0] == pytest.approx(2.5, abs=1e-3)
    lines = gpd.read_file("z.gpkg")
    assert lines[["name", "level"]].to_numpy().tolist() == [["Town", 1], ["Town", 3]]
    np.testing.assert_allclose(lines.bounds[["minx", "maxx"]].T, [[401e3, 403e3]] * 2, atol=1)


def test_bands_in_geojson(run, town):
    assert "WGS 84" in run(COMMANDS["fit"] + "--contours z.geojson --filled --levels 1.0")[2]
    bands = gpd.read_file("z.geojson").to_crs(27700)
    np.testing.assert_allclose(bands.area, [4e6, 12e6], rtol=1e-3)
    np.testing.assert_array_equal(bands["upper"], [1, np.nan])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--raster z.tif", "--raster needs --cell-size"),
        ("--filled", "--filled needs --contours"),
        ("--levels 5", "needs --contours or --plot"),
        ("--contours z.gpkg --levels 0", "must be a count"),
        ("--raster z.png --cell-size 1", ".tif, .tiff"),
        ("--raster z.tif --cell-size 0.001 --raster-crs EPSG:27700", "larger --cell-size"),
        ("--contours town.gpkg", "overwrite an input"),
        ("--contours regions.gpkg", "would be lost"),
    ],
)
def test_what_cannot_be_written_is_refused_before_the_data_are_read(run, town, flags, words):
    Path("wells.csv").write_text("")
    before = sorted(Path().iterdir())
    status, _, errors = run(COMMANDS["fit"] + flags)
    assert status and words in errors and sorted(Path().iterdir()) == before


def test_an_empty_layer_of_contours_is_pointed_out(run, town):
    status, _, errors = run(COMMANDS["fit"] + "--contours z.gpkg --levels 500.0")
    assert status == 0 and "z.gpkg holds no contours" in errors
    assert gpd.read_file("z.gpkg").empty


@pytest.mark.parametrize("command", COMMANDS)
def test_the_flags_of_maps_and_bands(run, town, command):
    flags = (
        "--raster z.tif --cell-size 100 --raster-crs EPSG:27700 --max-distance 0.2 "
        "--contours z.gpkg --filled --finite --levels 1,3 --plot z.png --robust-colours "
        "--edgecolor red --linewidth 3 --extent -2.01,-1.96,52.59,52.62"
    )
    assert run(COMMANDS[command] + flags)[::2] == (0, "")
    bands = gpd.read_file("z.gpkg")
    np.testing.assert_allclose(bands[["lower", "upper"]], [[0, 1], [1, 3], [3, 4]], atol=2e-3)
    assert list(bands["label"]) == ["0 to 1", "1 to 3", "3 to 4"]
    wells = shapely.multipoints(pd.read_csv("wells.csv")[["x", "y"]])
    with rasterio.open("z.tif") as raster:
        metres = shapely.distance(wells, shapely.points(*raster.xy(*np.indices(raster.shape))))
        blank = np.isnan(raster.read(1)).ravel()
    assert blank[metres.ravel() > 201].all() and not blank[metres.ravel() < 199].any()
    assert (plt.imread("z.png")[..., :3] == (1, 0, 0)).all(axis=2).sum() > 5000
    assert "--extent needs --plot" in run(COMMANDS[command] + "--extent 0,1,0,1")[2]
