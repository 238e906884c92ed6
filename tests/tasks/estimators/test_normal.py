import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtri

from fadecast.tasks.estimators.normal import gaussian_smoothed, normal_scores


def test_the_scores_are_scipys():
    probabilities = np.array([0.001, 0.05, 0.5, 0.99])
    assert normal_scores(probabilities) == pytest.approx(ndtri(probabilities))


@pytest.mark.parametrize(("ends", "mode"), [("symmetric", "reflect"), ("edge", "nearest")])
@pytest.mark.parametrize("deviation", [0.1, 2.5, 30])
def test_the_smoothing_is_scipys_also_where_it_is_wider_than_the_values(ends, mode, deviation):
    values = np.random.default_rng(0).random(40)
    assert gaussian_smoothed(values, deviation, ends) == pytest.approx(gaussian_filter1d(values, deviation, mode=mode))
