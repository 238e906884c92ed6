"""Estimates the measurement noise of a series, robustly to its trend, uneven spacing and occasional jumps."""

import math

import numpy as np
from numba import njit

from fadecast.tasks.core.arrays import Floats, Integers

MIN_NOISE = 1e-4  # a chosen floor, as a fraction of nominal capacity: smoothed tables understate noise
MIN_POINTS_TO_DESPIKE = 15  # chosen: in a shorter record a spike cannot be told from fade
MEDIAN_TO_DEVIATION = 1.4826  # a Gaussian's standard deviation over its median absolute value


def roughness(cycle: Integers, values: Floats) -> Floats:
    """Return the distance of each inner one of `values` from the line through its two neighbours, at their `cycle`.

    The result is two shorter than `values`. It is scaled so that, for white noise, its root mean square is the noise's
    standard deviation.
    """
    return _roughness(np.array(cycle, dtype=float), np.array(values, dtype=float))


def measurement_noise(cycle: Integers, values: Floats) -> float:
    """Return one robust standard deviation of the noise in SOH `values` at their `cycle`, as a fraction of nominal."""
    if len(values) < 3:
        return MIN_NOISE
    ordered = np.sort(roughness(cycle, values))  # several times as fast as np.median
    median = (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
    return max(MIN_NOISE, MEDIAN_TO_DEVIATION * float(median))


@njit(nogil=True, cache=True, inline="always")
def median_of_five(values: Floats, centre: int) -> float:
    """Return the median of the five `values` around the index `centre`."""
    a, b, c, d = values[centre - 2], values[centre - 1], values[centre + 1], values[centre + 2]
    one, other = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))  # the middle two of those four
    return float(min(max(values[centre], min(one, other)), max(one, other)))


@njit(nogil=True, cache=True, error_model="numpy")
def _roughness(cycle: Floats, values: Floats) -> Floats:
    distances = np.empty(max(len(values) - 2, 0))
    for i in range(len(distances)):
        weight = (cycle[i + 2] - cycle[i + 1]) / (cycle[i + 2] - cycle[i])
        distance = weight * values[i] + (1 - weight) * values[i + 2] - values[i + 1]
        distances[i] = abs(distance) / math.sqrt(1 + weight**2 + (1 - weight) ** 2)
    return distances
