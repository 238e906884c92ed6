"""Quantiles of the normal distribution. scipy.special has them too, but is slow to import."""

from statistics import NormalDist

import numpy as np

from fadecast.tasks.core.arrays import Floats


def normal_scores(probabilities: Floats) -> Floats:
    """Return the standard normal distribution's quantile at each of `probabilities`."""
    return np.array([NormalDist().inv_cdf(probability) for probability in probabilities])
