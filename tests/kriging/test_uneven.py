"""Networks that one variogram of all the data would misjudge: uneven roughness, and lines."""

import numpy as np
import pandas as pd
import pytest
from networks import FIXED, assert_differentiates, frame, krige, scattered, stations

import geocub

BOX = (0, 0, 10, 10)


def waves(length, rng):
    """An isotropic field of unit variance, with this length in degrees."""
    numbers, phases = rng.normal(0, 1 / length, (2, 300)), rng.uniform(0, 2 * np.pi, 300)
    return lambda xy: np.sqrt(2 / 300) * np.cos(xy @ numbers + phases).sum(axis=1)


def mountains_beside_plains(count, seed):
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 10, (count, 2))
    relief = waves(1, rng)(xy) + 0.4 * waves(0.3, rng)(xy)
    return stations(*xy.T, relief * (3 - 2 * np.tanh(2 * (xy[:, 0] - 5))))


def test_intervals_hold_in_the_rough_and_in_the_smooth_half():
    held, west = [], []
    for seed in range(4):
        points = mountains_beside_plains(900, seed)
        field, unseen = krige([BOX], points[:300]), points[300:]
        value, error = field.predict(unseen, error=True).to_numpy().T
        held.extend(
            abs(value - unseen["t"]) < 1.96 * np.hypot(error, field.summary["noise"].item())
        )
        west.extend(unseen.geometry.x < 5)
    for half in np.array(west), ~np.array(west):
        assert 0.90 < np.mean(held, where=half) < 0.98


def test_regions_follow_the_roughness_unless_the_signal_is_given(tmp_path):
    points, boxes = mountains_beside_plains(300, 0), [(1, 1, 4, 9), (6, 1, 9, 9)]
    krige(boxes, points).to_netcdf(tmp_path / "field.nc")
    west, east = geocub.open_fit(tmp_path / "field.nc").mean(error=True)["error"]
    assert 2.5 < west / east < 8
    west, east = krige(boxes, points, signal=3).mean(error=True)["error"]
    assert 0.6 < west / east < 1.6


def test_an_even_field_keeps_one_variogram():
    assert not any("roughness" in repr(krige([BOX], scattered(120, BOX, k))) for k in range(5))


def test_the_gradient_of_a_transformed_field_with_local_errors():
    points = mountains_beside_plains(200, 0)
    field = krige([BOX], points.assign(t=np.exp(points["t"] / 8)), transform="log")
    assert "roughness" in repr(field)
    assert_differentiates(field, np.random.default_rng(9).uniform(0, 10, (12, 2)), 2e-6)
    on, beside = (field.predict(points.translate(shift), True) for shift in (0, 1e-11))
    np.testing.assert_allclose(on, beside, rtol=1e-6)


def test_dense_lines_do_no_worse_than_a_tenth_of_them():
    rng = np.random.default_rng(0)
    deep, shallow = waves(1.5, rng), waves(0.15, rng)
    flown = [*np.arange(0, 5.1, 0.5), 2.015, 3.515]
    xy = np.array(
        [(x + 0.01 * np.sin(2 * y + 7 * x), y) for x in flown for y in np.arange(0, 6, 0.05)]
    )
    levelling = np.repeat(rng.normal(0, 10, len(flown)), 120)
    points = stations(*xy.T, 90 * deep(xy) + 20 * shallow(xy) + levelling)
    between = rng.uniform(0, 5, (600, 2))
    truth = 90 * deep(between) + 20 * shallow(between)
    whole, tenth = (krige([(0, 0, 5, 6)], points[::step]) for step in (1, 10))
    misses = [np.sqrt(np.mean((field(*between.T) - truth) ** 2)) for field in (whole, tenth)]
    assert misses[0] < 1.05 * misses[1]
    held = np.isin(np.arange(len(xy)) // 120, [2, 5, 9])
    rest = krige([(0, 0, 5, 6)], points[~held])
    miss = np.sqrt(np.mean((rest.predict(points[held]) - points["t"][held]) ** 2))
    along = frame(*((x, y, x + 0.01, y + 0.01) for x, y in xy[held]))
    assert 1 / 1.5 < rest.over(along, edges="planar").summary["cv_rmse"].item() / miss < 1.5


def test_a_network_that_crowds_in_a_town_is_judged_by_all_its_stations():
    points = pd.concat([scattered(90, (4, 4, 6, 6)), scattered(70, BOX, 1)], ignore_index=True)
    field = krige([BOX], points)
    fixed = krige([BOX], points, **field.summary.iloc[0][[*FIXED, "angle"]])
    assert field.summary["cv_rmse"].item() == pytest.approx(fixed.summary["cv_rmse"].item(), 0.01)
