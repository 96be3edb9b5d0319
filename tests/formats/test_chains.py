"""Every field and grid weights, old or new, survives any chain of opening, selecting and saving."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from networks import frame, scattered

import geocub

RELEASED = sorted(Path(__file__).parent.rglob("*.nc"))
REGIONS = frame((12, 42, 15, 47), (15, 42, 18, 47)).set_axis(["West", "East"])
MAKERS = {
    "fit": lambda data: REGIONS.sphcub.hyperinterpolate(data, 2, time="Date/Time"),
    "piecewise": lambda data: REGIONS.sphcub.hyperinterpolate(data, time="Date/Time"),
    "kriging": lambda data: REGIONS.sphcub.krige(data, time="Date/Time"),
}


def name_of(source):
    return source if isinstance(source, str) else f"{source.parent.name}-{source.stem}"


def opened(path):
    return (geocub.open_grid_weights if "weights" in path.name else geocub.open_fit)(path)


def made(source):
    if isinstance(source, Path):
        return opened(source)
    days = pd.date_range("2020-01-29", periods=6).strftime("%d/%m/%Y")
    points = scattered(60, (12, 42, 18, 47))
    steps = [
        points.assign(t=points["t"] + np.sin(k * points.geometry.y), **{"Date/Time": day})[k:]
        for k, day in enumerate(days)
    ]
    return MAKERS[source](pd.concat(steps, ignore_index=True))


def contents(result):
    """All that a user can see of a field or of grid weights."""
    if isinstance(result, geocub.GridWeights):
        return [repr(result), result.matrix.toarray()]
    lon, lat = [13, 16, -102, -175], [44, 46, 23, -20]
    summary = result.summary.select_dtypes("number")
    steps = {
        name: (steps.to_series().tolist(), steps.attrs)
        for name, steps in result.coords.items()
        if steps.ndim
    }
    return [repr(result), repr(steps), result(lon, lat), summary.to_numpy(dtype=float)]


def assert_same(found, expected):
    for one, other in zip(contents(found), contents(expected), strict=True):
        if isinstance(one, str):
            assert one == other
        else:
            np.testing.assert_allclose(one, other, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("source", [*MAKERS, *RELEASED], ids=name_of)
def test_random_chains_keep_the_values(source, tmp_path):
    rng, path = np.random.default_rng(len(name_of(source))), tmp_path / f"{name_of(source)}.nc"
    in_memory = through_files = made(source)
    for link in ["save", *rng.choice(["save", "reorder", "pick"], 4), "save"]:
        sizes = getattr(in_memory, "sizes", {})
        if link == "save":
            through_files.to_netcdf(path)
            through_files = opened(path)
            assert_same(through_files, in_memory)
        elif sizes:
            dim, size = next(iter(sizes.items()))
            order = rng.permutation(size)
            choice = {dim: order[: max(size - 1, 1)] if link == "reorder" else order[0]}
            in_memory, through_files = in_memory.isel(**choice), through_files.isel(**choice)


def test_the_periods_of_an_opened_kriging_can_be_saved(tmp_path):
    made("kriging").to_netcdf(path := tmp_path / "a.nc")
    months = geocub.open_fit(path).resample(**{"Date/Time": "MS"})
    months.to_netcdf(path)
    assert_same(geocub.open_fit(path), months)


@pytest.mark.parametrize("source", RELEASED[:7], ids=name_of)
def test_zeros_are_refused_or_harmless(source, tmp_path):
    path, whole = tmp_path / source.name, opened(source)
    whole.to_netcdf(path)
    good, refused = path.read_bytes(), 0
    tails = [(len(good) - lost, lost) for lost in (1, 16, 64, 512, 2048, 4096, 9000)]
    heap = good.index(b"GCOL") + 16
    for start, count in [*tails, (heap, 512), *((at, 512) for at in range(0, len(good), 19_001))]:
        path.write_bytes(good[:start] + bytes(count) + good[start + count :])
        try:
            assert_same(opened(path), whole)
        except ValueError as error:
            assert "damaged" in str(error)
            refused += 1
    assert refused > len(tails) / 2


def test_zeros_at_the_end_of_an_older_file_are_announced(tmp_path):
    good = Path(__file__).with_name("release-3").joinpath("piecewise-grid.nc").read_bytes()
    (path := tmp_path / "a.nc").write_bytes(good[:-512] + bytes(512))
    with pytest.warns(geocub.DataWarning, match="ends in zeros, in 'fit_summary_cv_rmse'"):
        geocub.open_fit(path)


def test_an_attribute_may_be_added(tmp_path):
    field = made("fit")
    field.to_netcdf(path := tmp_path / "a.nc")
    xr.Dataset(attrs={"history": "checked"}).to_netcdf(path, "a")
    assert_same(geocub.open_fit(path), field)


def test_threads_may_open_and_save(tmp_path):
    code = """
import sys, concurrent.futures as futures, geocub
def copy(number, source):
    geocub.open_fit(source).to_netcdf(f"{number}.nc")
    return geocub.open_fit(f"{number}.nc")
with futures.ThreadPoolExecutor(4) as pool:
    print(len(list(pool.map(copy, range(99), sys.argv[1:]))))
"""
    sources = [path for path in RELEASED if "weights" not in path.name]
    said = subprocess.check_output([sys.executable, "-c", code, *sources], cwd=tmp_path)
    assert int(said) == len(sources)


@pytest.mark.parametrize("source", RELEASED, ids=name_of)
def test_a_lost_heap_or_a_cut_is_refused(source, tmp_path):
    good, path = source.read_bytes(), tmp_path / source.name
    heap = good.index(b"GCOL")
    for damaged in good[:heap] + bytes(512) + good[heap + 512 :], b"", good[:heap], good[:-1]:
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            opened(path)


def test_a_refused_file_can_be_replaced(tmp_path):
    folder, path = Path(__file__).with_name("release-3"), tmp_path / "a.nc"
    good = (folder / "fit.nc").read_bytes()
    path.write_bytes(good[:1536] + bytes(512) + good[2048:])
    with pytest.raises(ValueError, match="damaged"):
        opened(path)
    path.write_bytes((folder / "kriging.nc").read_bytes())
    assert_same(opened(path), opened(folder / "kriging.nc"))
