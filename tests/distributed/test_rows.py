"""However a dask frame is cut and labelled, each lazy result stays with its row."""

import dask
import dask_geopandas
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from rasters import lonlat_grid
from shapes import box_area

ROWS = 18
INDEXES = {
    "repeated": lambda rng: np.arange(ROWS) % 3,
    "constant": lambda rng: np.zeros(ROWS, dtype=int),
    "shuffled": lambda rng: rng.permutation(ROWS),
    "text": lambda rng: rng.choice(["a", "b", "c", "d"], ROWS),
    "sorted": lambda rng: np.arange(ROWS),
}


def boxes(rng, index):
    south = rng.permutation(ROWS) * 4.0
    geometry = shapely.box(0, south, 2, south + 2)
    return gpd.GeoDataFrame({"south": south}, INDEXES[index](rng), geometry=geometry, crs=4326)


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("source", ["memory", "folder", "filtered", "shuffle"])
def test_assign_gives_what_one_frame_gives(index, source, tmp_path):
    rng = np.random.default_rng([len(index), len(source)])
    frame = boxes(rng, index)
    if source == "folder":
        cuts = [0, *np.sort(rng.choice(range(1, ROWS), 5, replace=False)), ROWS]
        for number in range(6):
            frame.iloc[cuts[number] : cuts[number + 1]].to_parquet(tmp_path / f"{number}.parquet")
        lazy = dask_geopandas.read_parquet(tmp_path)
    else:
        count = int(rng.integers(2, 7))
        lazy = dask_geopandas.from_geopandas(frame, npartitions=count, sort=index == "sorted")
        lazy = lazy[lazy["south"] > 40] if source == "filtered" else lazy
        lazy = lazy.shuffle("south", shuffle_method="tasks") if source == "shuffle" else lazy
    found = lazy.assign(
        area=lazy.sphcub.area(edges="planar"),
        mean=lazy.sphcub.mean(lambda x, y, z: z, coords="xyz", edges="planar"),
        centre=lazy.sphcub.centroid(edges="planar").y,
    ).compute(scheduler="threads")
    south = found["south"].to_numpy()
    assert len(found) == (7 if source == "filtered" else ROWS)
    np.testing.assert_allclose(found["area"], [box_area(0, s, 2, s + 2) for s in south])
    np.testing.assert_allclose(found["mean"], np.sin(np.radians([south, south + 2])).mean(axis=0))
    np.testing.assert_allclose(found["centre"], south + 1, atol=0.05)


@pytest.mark.parametrize("index", ["shuffled", "text"])
def test_a_grid_s_result_keeps_its_labels_when_rows_move_between_runs(index):
    rng, grid = np.random.default_rng(0), lonlat_grid()
    frame = boxes(rng, index)
    lazy = dask_geopandas.from_geopandas(frame, npartitions=3, sort=False)
    lazy = lazy.map_partitions(lambda part: part.sample(frac=1), meta=lazy._meta)
    with dask.config.set(scheduler="sync"):
        found = lazy.sphcub.mean(grid, edges="planar").to_series()
    expected = frame.sphcub.mean(grid, edges="planar").to_series()
    pd.testing.assert_series_equal(
        found.sort_values(), expected.sort_values(), check_index_type=False
    )
