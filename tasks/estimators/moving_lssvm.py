"""LS-SVM on a moving window, kept up to date without solving (Lskaafi 2015, equations 3.25 to 3.33).

With H = K + I/γ, a sample of kernel column k joins by bordering, and sample j leaves by pruning:

    q = H⁻¹k,  t = 1 / (1 + 1/γ − kᵀq)      H⁻¹ ← ⎡H⁻¹ + t·qqᵀ   −t·q⎤
                                                  ⎣−t·qᵀ           t ⎦
    H⁻¹ ← H⁻¹ − H⁻¹[:, j] H⁻¹[j, :] / H⁻¹[j, j]

The solutions H⁻¹1 and H⁻¹y follow in the same two steps. A sample's rounding errors leave the window with it, and one
step of iterative refinement of q against H itself keeps them small meanwhile, so the solution does not drift.
"""

import math

import numpy as np
from numba import njit

from fadecast.tasks.core.arrays import Floats
from fadecast.tasks.estimators.vector_math import decay, dot

_LANES = 16  # the slots are a multiple of this, so that vector instructions leave no remainder


def moving_lssvm(inputs: Floats, targets: Floats, gamma: float, width: float, window: int, delay: int = 1) -> Floats:
    """Predict each sample from an LS-SVM fitted to a window of earlier samples.

    Args:
        inputs: The (samples, columns) inputs, in time order.
        targets: The target of each sample.
        gamma: γ; a larger value regularises less.
        width: The Gaussian kernel's σ².
        window: The number of samples in the window.
        delay: How many samples before the predicted one the window ends.

    Returns:
        The predictions, NaN for the first `delay` samples.
    """
    if window < 1 or delay < 1 or len(inputs) != len(targets):
        raise ValueError("window and delay must be positive, and inputs and targets equally long")
    samples, values = np.array(inputs, dtype=float, order="C"), np.array(targets, dtype=float)
    return _slide(samples, values, float(gamma), float(width), window, delay)


@njit(nogil=True, cache=True, error_model="numpy", fastmath={"contract"})
def _slide(inputs: Floats, targets: Floats, gamma: float, width: float, window: int, delay: int) -> Floats:
    # Samples take turns in `window` slots. An empty slot's row and column of the inverse are zero.
    size = -(-window // _LANES) * _LANES
    matrix, inverse, held = np.zeros((size, size)), np.zeros((size, size)), np.zeros((inputs.shape[1], size))
    column, pruned, solved, remainder = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    of_ones, of_targets, predicted = np.zeros(size), np.zeros(size), np.full(len(targets), np.nan)
    for k in range(len(targets)):
        slot = k % window
        if k >= window:  # H⁻¹ loses pruned·prunedᵀ, which is put off until it also gains the new sample
            scale = 1 / math.sqrt(inverse[slot, slot])
            one, target = of_ones[slot] * scale, of_targets[slot] * scale
            for i in range(size):
                pruned[i] = inverse[slot, i] * scale
                of_ones[i] -= pruned[i] * one
                of_targets[i] -= pruned[i] * target
            for i in range(size):
                inverse[slot, i] = inverse[i, slot] = 0.0
            pruned[slot] = of_ones[slot] = of_targets[slot] = 0.0

        _kernel_column(held, inputs, k, width, column)
        for i in range(size):
            solved[i], remainder[i] = 0.0, column[i]
        _add_solution(solved, inverse, pruned, column)
        _add_product(remainder, matrix, solved, -1.0)
        _add_solution(solved, inverse, pruned, remainder)
        scale = 1 / math.sqrt(1 + 1 / gamma - dot(column, solved))
        one, target = (1 - dot(column, of_ones)) * scale, (targets[k] - dot(column, of_targets)) * scale
        solved[slot], column[slot] = -1.0, 1 + 1 / gamma
        for i in range(size):
            solved[i] *= scale
            of_ones[i] -= solved[i] * one
            of_targets[i] -= solved[i] * target
        _swap_outer(inverse, solved, pruned, window)
        for i in range(size):
            matrix[slot, i] = matrix[i, slot] = column[i]
        for j in range(len(held)):
            held[j, slot] = inputs[k, j]

        if k + delay < len(targets):
            bias = _total(of_targets) / _total(of_ones)
            _kernel_column(held, inputs, k + delay, width, column)
            predicted[k + delay] = dot(column, of_targets) + bias * (1 - dot(column, of_ones))
    return predicted


@njit(nogil=True, cache=True, fastmath={"contract"})
def _add_solution(total: Floats, inverse: Floats, pruned: Floats, right: Floats) -> None:
    _add_product(total, inverse, right, 1.0)
    along = dot(pruned, right)
    for i in range(len(total)):
        total[i] -= along * pruned[i]


@njit(nogil=True, cache=True, fastmath={"contract"})
def _add_product(total: Floats, symmetric: Floats, vector: Floats, sign: float) -> None:
    for i in range(0, len(vector), 4):  # four rows at a time, since storing `total` is what takes longest
        a, b, c, d = sign * vector[i], sign * vector[i + 1], sign * vector[i + 2], sign * vector[i + 3]
        first, second, third, fourth = symmetric[i], symmetric[i + 1], symmetric[i + 2], symmetric[i + 3]
        for j in range(len(total)):
            total[j] += a * first[j] + b * second[j] + c * third[j] + d * fourth[j]


@njit(nogil=True, cache=True, fastmath={"contract"})
def _swap_outer(matrix: Floats, gained: Floats, lost: Floats, rows: int) -> None:
    for i in range(rows):
        row, plus, minus = matrix[i], gained[i], lost[i]
        for j in range(len(gained)):
            row[j] += plus * gained[j] - minus * lost[j]


@njit(nogil=True, cache=True, error_model="numpy", fastmath={"contract"})
def _kernel_column(held: Floats, inputs: Floats, row: int, width: float, column: Floats) -> None:
    for i in range(len(column)):
        column[i] = 0.0
    for j in range(len(held)):
        value = inputs[row, j]
        for i in range(len(column)):
            column[i] += (held[j, i] - value) ** 2
    rate = 0.5 / width
    for i in range(len(column)):
        column[i] = decay(column[i] * rate)


@njit(nogil=True, cache=True, fastmath={"reassoc"})
def _total(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total
