"""What a prognoser returns: a distribution of remaining useful life, or the reason that there is none."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np

from fadecast.tasks.core.arrays import Floats

# The 21 probabilities at which every forecast gives a quantile of remaining life.
LEVELS: Floats = np.round([0.01, *np.arange(0.05, 0.96, 0.05), 0.99], 2)
Z_SCORES: Floats = np.array([NormalDist().inv_cdf(level) for level in LEVELS])  # the standard normal's quantiles
P05, P50, P95 = 1, 10, 19  # indices into LEVELS
TRAJECTORY_POINTS = 40  # chosen: enough for a smooth plot

Status = Literal["forecast", "failed", "beyond_horizon", "insufficient_data", "no_history"]


@dataclass(frozen=True)
class Trajectory:
    """A cell's forecast state of health, with a 90 % band.

    Attributes:
        cycles_ahead: Increasing numbers of cycles after the track's last cycle. Shape (n,).
        soh: State of health at each of those, as a fraction of nominal capacity. Shape (3, n): the rows are the 5th,
            50th and 95th percentiles.
    """

    cycles_ahead: Floats
    soh: Floats


@dataclass(frozen=True)
class Forecast:
    """One cell's remaining useful life (RUL), counted in cycles from its track's last cycle.

    Attributes:
        status: `forecast` if there is one. Otherwise why not: `failed` (the cell has reached its limit),
            `beyond_horizon` (the median lies past the horizon), `insufficient_data` (the record is too short or
            unusable) or `no_history` (the method has no failed cell to learn from).
        quantiles: RUL in cycles at the 21 probabilities 0.01, 0.05, 0.10, ..., 0.95 and 0.99, so the median is
            `quantiles[10]`. A prognoser may give infinity where the limit is not reached; the pipeline clips that to
            the horizon. None if there is no distribution.
        trajectory: The forecast state of health, or None if the method gives none.
        note: A sentence for the user, such as the reason for the status. It goes in the `note` column of `rul`.
    """

    status: Status
    quantiles: Floats | None = None
    trajectory: Trajectory | None = None
    note: str | None = None

    @classmethod
    def from_samples(
        cls, lives: Floats, trajectory: Trajectory | None, weights: Floats | None = None, note: str | None = None
    ) -> "Forecast":
        """A forecast with status `forecast`, from samples of remaining life.

        Args:
            lives: Samples of remaining life in cycles. Infinity means that the limit is not reached.
            trajectory: The forecast state of health, or None.
            weights: A non-negative weight for each sample, on any scale. By default they are equal.
            note: A sentence for the user.
        """
        return cls("forecast", weighted_quantiles(lives, weights), trajectory, note)


def weighted_quantiles(values: Floats, weights: Floats | None = None, levels: Floats = LEVELS) -> Floats:
    """Quantiles of `values` at the probabilities `levels`, under `weights` (equal by default).

    Each value stands at the midpoint of its cumulative weight, with linear interpolation between. A level that falls
    among infinite values gives infinity.
    """
    weights = np.ones(len(values)) if weights is None else weights
    order = np.argsort(values, kind="stable")
    order = order[weights[order] > 0]
    values, weights = values[order], weights[order]
    positions = (np.cumsum(weights) - weights / 2) / weights.sum()
    finite = np.isfinite(values)
    if not finite.any():
        return np.full(len(levels), np.inf)
    quantiles = np.interp(levels, positions[finite], values[finite])
    return np.where(levels <= weights[finite].sum() / weights.sum(), quantiles, np.inf)


def trajectory_grid(longest_life: float) -> Floats:
    """Up to `TRAJECTORY_POINTS` whole numbers of cycles ahead, evenly spread from 1 to `longest_life`."""
    if longest_life <= TRAJECTORY_POINTS:
        return np.arange(1.0, np.ceil(max(longest_life, 1)) + 1)
    return np.asarray(np.ceil(1 + (longest_life - 1) * np.arange(TRAJECTORY_POINTS) / (TRAJECTORY_POINTS - 1)))
