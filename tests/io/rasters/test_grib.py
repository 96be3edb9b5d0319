"""GRIB files: every message is kept, on its own grid and in its own scanning order."""

import os
import pickle

import numpy as np
import pytest
from rasters import boxes

import geocub

PLACE = {"Ni": 11, "Nj": 11, "iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1}
PLACE |= {"latitudeOfFirstGridPointInDegrees": 50, "latitudeOfLastGridPointInDegrees": 40}
PLACE |= {"longitudeOfFirstGridPointInDegrees": 0, "longitudeOfLastGridPointInDegrees": 10}


def grib(path, *messages, edition=2):
    """Write a message for each set of keys. All the cells of the k-th hold k + 1."""
    import eccodes

    with path.open("wb") as file:
        for value, keys in enumerate(messages, 1):
            message = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
            for key, setting in (PLACE | keys).items():
                eccodes.codes_set(message, key, setting)
            eccodes.codes_set_values(message, np.full(121, float(value)))
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    return path


def means(path):
    with geocub.open_grid(path) as grid:
        result = boxes((2, 42, 8, 48)).mean(grid, edges="planar")
    return {name: array.values.round(9).ravel().tolist() for name, array in result.items()}


def test_variables_at_different_heights(tmp_path):
    path = grib(tmp_path / "forecast", {"paramId": 167}, {"paramId": 165})
    assert means(path) == {"t2m": [1], "u10": [2]}
    with geocub.open_grid(path) as grid:
        assert [grid[name].heightAboveGround for name in ("t2m", "u10")] == [2, 10]
    assert os.listdir(tmp_path) == ["forecast"]


def test_variables_with_different_levels_and_steps(tmp_path):
    aloft = {"typeOfLevel": "isobaricInhPa"}
    messages = [aloft | {"paramId": 130, "level": level} for level in (850, 500)]
    messages += [aloft | {"paramId": 131, "level": level} for level in (850, 500, 200)]
    messages += [{"paramId": 130, "typeOfLevel": "surface", "step": step} for step in (0, 6)]
    expected = {"t": [1, 2], "u": [3, 4, 5], "t_surface": [6, 7]}
    assert means(grib(tmp_path / "a.grib2", *messages)) == expected


def test_parameters_that_have_no_name(tmp_path):
    unnamed = [{"discipline": 0, "parameterCategory": 1, "parameterNumber": k} for k in (250, 251)]
    path = grib(tmp_path / "a.grb", {"paramId": 167}, *unnamed)
    assert means(path) == {"t2m": [1], "parameter_0_1_250": [2], "parameter_0_1_251": [3]}


def test_a_padded_file_is_read_and_a_cut_one_refused(tmp_path, caplog):
    path = grib(
        tmp_path / "a.grib", *({"paramId": 167, "dataDate": 20200101 + k} for k in range(4))
    )
    path.write_bytes(path.read_bytes() + bytes(8))
    assert means(path) == {"t2m": [1, 2, 3, 4]}
    os.truncate(path, path.stat().st_size * 6 // 10)
    with pytest.raises(ValueError, match="cut short"):
        geocub.open_grid(path)
    assert not caplog.records


def test_an_unnamed_parameter_of_edition_1(tmp_path):
    local = {"centre": 7, "table2Version": 2, "indicatorOfParameter": 250}
    path = grib(tmp_path / "a.grb", {"paramId": 167}, local, edition=1)
    assert means(path) == {"t2m": [1], "parameter_2_250": [2]}


def test_sums_from_the_start_and_over_the_last_hour_are_two_variables(tmp_path):
    rain = {"productDefinitionTemplateNumber": 8, "paramId": 228228}
    spans = "0-5", "4-5", "5-6", "0-6"
    path = grib(tmp_path / "a.grb", *(rain | {"stepRange": span} for span in spans))
    assert means(path) == {"tp": [1, 4], "tp_2": [2, 3]}
    with geocub.open_grid(path) as grid:
        assert [grid[name].GRIB_stepRange for name in grid] == ["0-5", "4-5"]


def test_layers_with_one_top_are_two_variables(tmp_path):
    layer = {"paramId": 157, "typeOfFirstFixedSurface": 104, "typeOfSecondFixedSurface": 104}
    layer |= {"scaleFactorOfFirstFixedSurface": 2, "scaledValueOfFirstFixedSurface": 44}
    layer |= {"scaleFactorOfSecondFixedSurface": 2}
    layers = [layer | {"scaledValueOfSecondFixedSurface": bottom} for bottom in (100, 72, 94)]
    layers[2]["scaledValueOfFirstFixedSurface"] = 72
    assert means(grib(tmp_path / "a.grb", *layers)) == {"r": [1, 3], "r_2": [2]}


def test_messages_that_no_key_tells_apart_are_announced_unless_they_are_copies(tmp_path):
    with pytest.warns(geocub.DataWarning, match="order of the file"):
        found = means(grib(tmp_path / "a.grb", {"paramId": 167}, {"paramId": 167}))
    assert found == {"t2m": [1], "t2m_2": [2]}
    path = grib(tmp_path / "b.grb", {"paramId": 167})
    path.write_bytes(2 * path.read_bytes())
    assert means(path) == {"t2m": [1]}


def test_a_step_on_another_grid_is_another_variable(tmp_path):
    moved = {"longitudeOfFirstGridPointInDegrees": 100, "longitudeOfLastGridPointInDegrees": 110}
    steps = {"step": 0}, {"step": 6} | moved, {"step": 12, "shapeOfTheEarth": 0}
    with geocub.open_grid(grib(tmp_path / "a.grb", *({"paramId": 167} | s for s in steps))) as grid:
        assert grid["t2m"].values[:, 0, 0].tolist() == [1, 3]
        assert boxes((102, 42, 108, 48)).mean(grid["t2m_2"]).item() == pytest.approx(2)


def test_each_field_of_one_message_is_read(tmp_path):
    import eccodes

    whole = eccodes.codes_grib_multi_new()
    with grib(tmp_path / "a.grb", {"paramId": 165}, {"paramId": 166}).open("rb") as file:
        for _ in range(2):
            eccodes.codes_grib_multi_append(eccodes.codes_grib_new_from_file(file), 4, whole)
    with (tmp_path / "b.grb").open("wb") as file:
        eccodes.codes_grib_multi_write(whole, file)
    assert (tmp_path / "b.grb").read_bytes().count(b"GRIB") == 1
    assert means(tmp_path / "b.grb") == {"u10": [1], "v10": [2]}


def test_a_filter_and_a_copy_for_a_worker(tmp_path):
    path = grib(tmp_path / "a.grb", {"paramId": 167}, {"paramId": 165})
    wanted = {"filter_by_keys": {"shortName": "10u"}}
    for options in wanted, {"backend_kwargs": wanted | {"indexpath": ""}, "chunks": {}}:
        grid = pickle.loads(pickle.dumps(geocub.open_grid(path, **options)))
        assert {name: float(array.mean()) for name, array in grid.items()} == {"u10": 2}


CONE = {"gridType": "lambert", "LoVInDegrees": 0, "Latin1InDegrees": 50, "Latin2InDegrees": 50}
GRIDS = {
    "regular_ll": ("regular_ll", {}),
    "regular_gg": ("regular_gg", {}),
    "rotated_ll": ("rotated_ll", {"latitudeOfSouthernPoleInDegrees": -40}),
    "rotated_gg": ("rotated_gg", {"latitudeOfSouthernPoleInDegrees": -40}),
    "polar": ("polar_stereographic", {}),
    "lambert": ("polar_stereographic", CONE),
    "mercator": ("regular_ll", {"gridType": "mercator", "DiInMetres": 1e5, "DjInMetres": 1e5}),
}


def scanned(kind, mode):
    """Make a message of 4 columns and 3 rows across Greenwich, with a number of each point's own.

    The number is its position in scanning mode 64, where rows run east and follow northwards.
    """
    import eccodes

    sample, keys = GRIDS[kind]
    lons, lats = [358, 1][:: -1 if mode & 128 else 1], [1.395, 6.977][:: 1 if mode & 64 else -1]
    keys = keys | {"Nx": 4, "Ny": 3, "scanningMode": mode}
    for end, lon, lat in zip(("First", "Last"), lons, lats, strict=True):
        if end == "First" or sample != "polar_stereographic":
            keys[f"longitudeOf{end}GridPointInDegrees"] = lon
            keys[f"latitudeOf{end}GridPointInDegrees"] = lat
    if kind.endswith(("ll", "gg")):
        keys |= {"iDirectionIncrementInDegrees": 1}
        keys |= {"jDirectionIncrementInDegrees": 2.791} if kind.endswith("ll") else {"N": 32}
    message = eccodes.codes_grib_new_from_samples(
        f"{sample}_{'pl' if kind == 'rotated_gg' else 'sfc'}_grib2"
    )
    for key, setting in keys.items():
        eccodes.codes_set(message, key, setting)
    columns, rows = range(4)[:: -1 if mode & 128 else 1], range(3)[:: 1 if mode & 64 else -1]
    lines = [[4 * row + column for column in columns] for row in rows]
    lines = list(zip(*lines, strict=True)) if mode & 32 else lines
    lines = [line[:: -1 if mode & 16 and k % 2 else 1] for k, line in enumerate(lines)]
    eccodes.codes_set_values(message, np.ravel(lines).astype(float))
    return message


@pytest.mark.parametrize("kind", GRIDS)
def test_every_scanning_order_is_read_or_refused(tmp_path, kind):
    import eccodes

    lons, lats = (
        eccodes.codes_get_array(scanned(kind, 64), key) for key in ("longitudes", "latitudes")
    )
    for mode in *range(0, 256, 16), 72:
        (path := tmp_path / f"{mode}.grb").write_bytes(
            eccodes.codes_get_message(scanned(kind, mode))
        )
        if mode == 72 or (kind in ("polar", "lambert", "mercator") and mode & 192 != 64):
            with pytest.raises(ValueError, match=f"scanning mode {mode}.*Convert"):
                geocub.open_grid(path)
            continue
        (field,) = geocub.open_grid(path).values()
        number = field.values.astype(int)
        east = field.longitude.broadcast_like(field).values - lons[number]
        np.testing.assert_allclose((east + 180) % 360, 180, atol=1e-5)
        np.testing.assert_allclose(field.latitude.broadcast_like(field), lats[number], atol=1e-5)
        assert field.ndim == 1 or (abs(np.diff(number)) == 1).all()
