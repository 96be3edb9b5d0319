"""The derivative of a kriged field, against differences of its values along great circles."""

import numpy as np
import pandas as pd
import pytest
from networks import FIXED, assert_differentiates, differences, krige, scattered, stations
from rasters import lonlat_grid

BOX = (10, 40, 20, 50)
PLACES = np.random.default_rng(5).uniform(BOX[:2], BOX[2:], (12, 2))


@pytest.mark.parametrize("smoothness", [0.5, 1.5, 2.5])
def test_with_a_plane_and_anisotropy(smoothness):
    model = FIXED | {"smoothness": smoothness, "anisotropy": 2, "angle": 30, "trend": "linear"}
    assert_differentiates(krige([BOX], scattered(60), **model), PLACES)


def test_at_a_pole():
    cap = (-180, 80, 180, 90)
    field = krige([cap], scattered(40, cap), **FIXED | {"trend": "linear"})
    assert_differentiates(field, np.array([[0.0, 90], [70, 90], [180, 85]]))


def test_across_subnets():
    assert_differentiates(krige([BOX], scattered(2100), **FIXED), PLACES, step=2e-6)


def test_a_cusp_has_the_mean_of_its_slopes_and_no_place_has_none():
    field = krige([BOX], stations([15, 16], [45, 45], [1, 2]), **FIXED | {"smoothness": 0.5})
    slopes = field._gradient_at(np.array([[15.0, 45], [np.nan, 45]]))
    expected = differences(field, np.array([[15.0, 45]]))
    np.testing.assert_allclose(slopes[..., :1], expected, atol=1e-6)
    assert np.isnan(slopes[..., 1]).all()


def test_a_gridded_covariate_has_no_gradient():
    field = krige([BOX], scattered(30), covariates={"z": lonlat_grid()}, **FIXED)
    with pytest.raises(ValueError, match=r"no gradient.*'z'"):
        field._gradient_at(PLACES)


@pytest.mark.parametrize("transform", [None, "sqrt"])
def test_a_series_with_a_lasting_field_and_gaps(transform):
    points, rng = scattered(40), np.random.default_rng(0)
    days = [points.assign(day=k, t=points["t"] + rng.normal(6, 0.2, 40)) for k in range(5)]
    field = krige(
        [BOX], pd.concat(days).sample(170, random_state=0), time="day", transform=transform
    )
    assert "lasting" in repr(field)
    assert_differentiates(field, PLACES)
