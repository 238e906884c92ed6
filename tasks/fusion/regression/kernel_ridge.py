"""Kernel ridge regression, with exact leave-one-cell-out fits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import inv

from fadecast.tasks.core.arrays import Floats
from fadecast.tasks.estimators.matern import matern_kernel

# The kernel's constant term and the ridge penalty were chosen on the hust and xjtu fleets.
_CONSTANT = 1.0
_RIDGE = 0.003
_CHUNK_ROWS = 64  # keeps the kernel block in the processor's cache


@dataclass(frozen=True)
class HealthRegressor:
    """A fitted regressor: f(x) = Σ weights(i) k(x, points(i)), with a Matérn 3/2, a linear and a constant kernel.

    Attributes:
        points: The standardised training inputs, rows by inputs.
        weights: The dual coefficient of each training row.
    """

    points: Floats
    weights: Floats

    def novelty(self, points: Floats) -> Floats:
        """How far each row of `points` lies outside the training range, in standard deviations (RMS over inputs)."""
        outside = points - np.clip(points, self.points.min(axis=0), self.points.max(axis=0))
        return np.asarray(np.sqrt((outside**2).sum(axis=1)))

    def predict(self, points: Floats) -> Floats:
        """The predicted target for each row of `points`, which are standardised as the training inputs were."""
        chunks = (points[start : start + _CHUNK_ROWS] for start in range(0, len(points), _CHUNK_ROWS))
        return np.concatenate(
            [np.empty(0), *(matern_kernel(chunk, self.points, _CONSTANT) @ self.weights for chunk in chunks)]
        )


def fit_kernel_ridge(
    points: Sequence[Floats], targets: Sequence[Floats]
) -> tuple[HealthRegressor, list[HealthRegressor]]:
    """Fit to `points` (rows by inputs) and `targets`, each given as one array per cell.

    Returns the regressor, and for each cell the one that would have been fitted without it. These need no refit: with
    P the inverse of the regularised kernel matrix, leaving out rows J takes P[:, J] P[J, J]⁻¹ w[J] off the weights w.
    """
    pooled = np.concatenate(points)
    inverse = inv(
        matern_kernel(pooled, pooled, _CONSTANT) + _RIDGE * np.eye(len(pooled)), assume_a="pos", check_finite=False
    )
    weights = inverse @ np.concatenate(targets)
    leave_one_out, start = [], 0
    for cell in points:
        own = slice(start, start + len(cell))
        correction = inverse[:, own] @ np.linalg.solve(inverse[own, own], weights[own])
        leave_one_out.append(HealthRegressor(pooled, weights - correction))
        start = own.stop
    return HealthRegressor(pooled, weights), leave_one_out
