"""Exponentials and products as plain arithmetic, which the compiler turns into vector instructions, unlike `exp`.

Numba's cache does not see an edit here in the kernels of other files, so delete their `__pycache__` after one.
"""

import math

import numpy as np
from numba import njit

from fadecast.tasks.core.arrays import Floats

_SQUARINGS, _TERMS = 10, 13
_MAX_DECAY = 700.0  # beyond this it is 0, since arithmetic on numbers below exp(−708) is slow
_TAYLOR = tuple(1 / math.factorial(power) for power in reversed(range(_TERMS)))


@njit(nogil=True, cache=True, fastmath={"contract"})
def decay(x: float) -> float:
    """Return exp(−x) for `x` ≥ 0, as the Taylor series of exp(−x / 1024) squared ten times. It errs by under 10⁻¹²."""
    small, result = -(_MAX_DECAY if x > _MAX_DECAY else x) / 2**_SQUARINGS, 0.0
    for term in range(_TERMS):
        result = result * small + _TAYLOR[term]
    for _ in range(_SQUARINGS):
        result *= result
    return 0.0 if x > _MAX_DECAY else result


@njit(nogil=True, cache=True, fastmath={"contract", "reassoc"})
def dot(first: Floats, second: Floats) -> float:
    """Return the inner product of the short vectors `first` and `second`, for which a call to BLAS costs more."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


def sigmoid(values: Floats) -> Floats:
    """Return the logistic function 1 / (1 + exp(−x)) of `values`."""
    return _logistic(values.ravel(), 1.0, 0.0).reshape(values.shape)


def tanh(values: Floats) -> Floats:
    """Return the hyperbolic tangent of `values`, which is 2·sigmoid(2x) − 1."""
    return _logistic(values.ravel(), 2.0, -1.0).reshape(values.shape)


@njit(nogil=True, cache=True, error_model="numpy", fastmath={"contract"})
def _logistic(values: Floats, scale: float, offset: float) -> Floats:
    results = np.empty(len(values))
    for i in range(len(values)):
        small = decay(scale * abs(values[i]))
        results[i] = scale * (1.0 if values[i] > 0 else small) / (1 + small) + offset
    return results
