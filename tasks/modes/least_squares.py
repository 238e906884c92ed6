"""The compiled least-squares fit of two half-cell curves to a full cell's.

At a share s of the way from the curve's empty end to its full end, the cell's voltage is

    V(s) = U_positive(y0 + (y1 - y0) s) - U_negative(x0 + (x1 - x0) s) + η.

The five parameters are the lithiations x0, x1, y0 and y1, and the overpotential η in V, in that order. An electrode is
given as an array whose three rows are the fields of a `HalfCell`.
"""

import numpy as np
from numba import njit

from fadecast.tasks.core.arrays import Floats

PARAMETERS = 5
_MAX_ITERATIONS = 60
_TOLERANCE = 1e-4  # chosen: the fit stops once a step takes less than this off χ², or as a share of it
_OVERRUN_SD = 0.005  # chosen: lithiation may pass the end of a half-cell curve by about this much


@njit(nogil=True, cache=True, inline="always")
def _potential(electrode: Floats, lithiation: float) -> tuple[float, float]:
    """The potential and its slope. Past its ends the curve goes on in a straight line."""
    place = (lithiation - electrode[0, 0]) / (electrode[0, 1] - electrode[0, 0])
    below = int(min(max(place, 0.0), electrode.shape[1] - 2.0))
    return electrode[1, below] + (place - below) * (electrode[1, below + 1] - electrode[1, below]), electrode[2, below]


@njit(nogil=True, cache=True)
def linearise(
    negative: Floats, positive: Floats, points: Floats, prior: Floats, at: Floats, normal: Floats, rows: Floats
) -> float:
    """Return χ² for the parameters `at`, and fill in the equations of a Gauss-Newton step from there.

    Args:
        negative: The negative electrode.
        positive: The positive electrode.
        points: Three rows: s, the measured voltage, and its weight in 1/V².
        prior: Two rows: each parameter's expected value, and the weight of that.
        at: The parameters.
        normal: Receives JᵀWJ, with JᵀWr as a sixth column.
        rows: Receives the Jacobian J, with the residual r in V as a sixth column.
    """
    chi_square = 0.0
    for i in range(PARAMETERS):
        for j in range(PARAMETERS + 1):
            normal[i, j] = 0.0
    for k in range(points.shape[1]):
        s, weight, row = points[0, k], points[2, k], rows[k]
        negative_v, negative_slope = _potential(negative, at[0] + (at[1] - at[0]) * s)
        positive_v, positive_slope = _potential(positive, at[2] + (at[3] - at[2]) * s)
        row[0], row[1] = -negative_slope * (1 - s), -negative_slope * s
        row[2], row[3] = positive_slope * (1 - s), positive_slope * s
        row[4], row[5] = 1.0, points[1, k] - (positive_v - negative_v + at[4])
        chi_square += weight * row[5] ** 2
        for i in range(PARAMETERS):
            for j in range(PARAMETERS + 1):
                normal[i, j] += weight * row[i] * row[j]
    for i in range(PARAMETERS):
        covered = negative if i < 2 else positive
        overrun = min(max(at[i], covered[0, 0]), covered[0, -1]) - at[i] if i < 4 else 0.0
        gap, overrun_weight = prior[0, i] - at[i], (overrun != 0) / _OVERRUN_SD**2
        chi_square += prior[1, i] * gap**2 + overrun_weight * overrun**2
        normal[i, i] += prior[1, i] + overrun_weight
        normal[i, PARAMETERS] += prior[1, i] * gap + overrun_weight * overrun
    return chi_square


@njit(nogil=True, cache=True)
def _step(normal: Floats, damping: float, start: Floats) -> Floats:
    """Solve the damped normal equations by Gauss-Jordan elimination, which compiles far sooner than np.linalg."""
    system, moved = normal.copy(), start.copy()
    for i in range(PARAMETERS):
        system[i, i] *= 1 + damping
    for pivot in range(PARAMETERS):
        for i in range(PARAMETERS):
            factor = system[i, pivot] / system[pivot, pivot] * (i != pivot)
            for j in range(PARAMETERS + 1):
                system[i, j] -= factor * system[pivot, j]
    for i in range(PARAMETERS):
        moved[i] += system[i, PARAMETERS] / system[i, i]
    return moved


@njit(nogil=True, cache=True)
def best_fit(negative: Floats, positive: Floats, points: Floats, prior: Floats, starts: Floats) -> Floats:
    """Run Levenberg-Marquardt from each row of `starts`, and return the parameters with the lowest χ².

    The other arguments are those of `linearise`.
    """
    normal, trial_normal = np.empty((PARAMETERS, PARAMETERS + 1)), np.empty((PARAMETERS, PARAMETERS + 1))
    rows, lowest = np.empty((points.shape[1], PARAMETERS + 1)), np.inf
    best: Floats = starts[0]
    for start in range(len(starts)):
        at, damping = starts[start], 1e-3
        chi_square = linearise(negative, positive, points, prior, at, normal, rows)
        for _ in range(_MAX_ITERATIONS):
            trial = _step(normal, damping, at)
            gain = chi_square - linearise(negative, positive, points, prior, trial, trial_normal, rows)
            if gain > 0:
                at, chi_square, normal, trial_normal = trial, chi_square - gain, trial_normal, normal
            damping *= 0.2 if gain > 0 else 6.0
            if abs(gain) < _TOLERANCE * max(chi_square, 1.0):
                break
        if chi_square < lowest:
            best, lowest = at, chi_square
    return best
