"""The normal distribution's quantiles, and smoothing by its density. SciPy has both, but takes long to import them."""

from statistics import NormalDist
from typing import Literal

import numpy as np

from fadecast.tasks.core.arrays import Floats

_REACH = 4  # standard deviations, as in scipy.ndimage


def normal_scores(probabilities: Floats) -> Floats:
    """Return the standard normal distribution's quantile at each of `probabilities`."""
    return np.array([NormalDist().inv_cdf(probability) for probability in probabilities])


def gaussian_smoothed(values: Floats, deviation: float, ends: Literal["symmetric", "edge"] = "symmetric") -> Floats:
    """Return `values` convolved with a Gaussian of this standard `deviation` in samples, padded as `ends` says."""
    radius = int(_REACH * deviation + 0.5)
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / deviation) ** 2)
    return np.asarray(np.convolve(np.pad(values, radius, ends), weights / weights.sum(), "valid"), dtype=float)
