"""Turns projected paths of future health into a forecast of remaining life."""

from dataclasses import dataclass, replace

import numpy as np
from numba import njit

from fadecast.tasks.core.arrays import Floats
from fadecast.tasks.prognosis.forecast import (
    P05,
    P50,
    P95,
    Z_SCORES,
    Forecast,
    Trajectory,
    trajectory_grid,
    weighted_quantiles,
)

_BAND = np.array([P05, P50, P95])
_MIN_RUL_CYCLES = 0.5  # a floor, so that remaining life has a logarithm


@dataclass(frozen=True)
class Projection:
    """A method's projection for one cell.

    Attributes:
        quantiles: Remaining life in cycles at `LEVELS`; infinite where the limit is not reached.
        cycles_ahead: Cycles after the track's last, increasing from 0.
        soh: The central path of state of health, at each of `cycles_ahead`.
    """

    quantiles: Floats
    cycles_ahead: Floats
    soh: Floats

    @classmethod
    def of_gaussian(cls, cycles_ahead: Floats, mean: Floats, deviation: Floats, limit: float) -> "Projection":
        """From the `mean` and standard `deviation` of health at each of `cycles_ahead`.

        Each quantile of remaining life is where the same quantile of health reaches `limit`.
        """
        return cls(first_passage(cycles_ahead, mean + Z_SCORES[:, None] * deviation, limit), cycles_ahead, mean)

    @classmethod
    def of_particles(cls, cycles_ahead: Floats, paths: Floats, limit: float) -> "Projection":
        """From equally weighted `paths` of health, [particle, cycles_ahead], and where each reaches `limit`."""
        lives = first_passage(cycles_ahead, paths, limit)
        return cls(weighted_quantiles(lives), cycles_ahead, np.sort(paths, axis=0)[len(paths) // 2])

    def widened(self, log_deviation: float | Floats) -> "Projection":
        """Adds an independent normal error to log(RUL), with one standard `log_deviation` or one for each level."""
        logs = np.log(np.maximum(self.quantiles, _MIN_RUL_CYCLES))
        if np.isinf(logs[P50]):
            return self
        distances = np.hypot(logs - logs[P50], Z_SCORES * log_deviation)
        return replace(self, quantiles=np.exp(logs[P50] + np.sign(Z_SCORES) * distances))

    def forecast(self, limit: float, horizon_cycles: int) -> Forecast:
        """The forecast, with a trajectory of at most `horizon_cycles`.

        Its three rows are the central path, stretched in time to reach `limit` at the 5th, 50th and 95th percentiles of
        life.
        """
        lives = np.maximum(self.quantiles[_BAND], _MIN_RUL_CYCLES)
        grid = trajectory_grid(min(lives[2], 3 * lives[1], horizon_cycles))
        paths = _stretched(np.array(self.cycles_ahead, float), np.array(self.soh, float), float(limit), lives, grid)
        return Forecast("forecast", self.quantiles, Trajectory(grid, np.sort(paths, axis=0)))


def first_passage(cycles_ahead: Floats, paths: Floats, limit: float) -> Floats:
    """The cycles ahead at which each row of `paths` first reaches `limit`: 0 if it starts there, infinite if never."""
    return _passages(np.array(cycles_ahead, dtype=float), np.ascontiguousarray(paths, dtype=float), float(limit))


@njit(nogil=True, cache=True)
def _passages(cycles_ahead: Floats, paths: Floats, limit: float) -> Floats:
    lives = np.empty(len(paths))
    for row in range(len(paths)):
        lives[row] = _passage(cycles_ahead, paths[row], limit)
    return lives


@njit(nogil=True, cache=True, error_model="numpy")
def _passage(cycles_ahead: Floats, path: Floats, limit: float) -> float:
    for after in range(len(path)):
        if path[after] <= limit:
            before = max(after - 1, 0)
            share = (path[before] - limit) / (path[before] - path[after]) if after else 0.0
            return float(cycles_ahead[before] + share * (cycles_ahead[after] - cycles_ahead[before]))
    return np.inf


@njit(nogil=True, cache=True, error_model="numpy")
def _stretched(cycles_ahead: Floats, soh: Floats, limit: float, lives: Floats, grid: Floats) -> Floats:
    """The path `soh` on `grid`, run so as to reach `limit` after each of `lives`. It is straight if it never does."""
    own_life, paths = _passage(cycles_ahead, soh, limit), np.empty((len(lives), len(grid)))
    crosses = 0 < own_life < np.inf
    last_fall = (_value_at(cycles_ahead, soh, 0.9 * own_life) - limit) / 0.1 if crosses else 0.0
    for row in range(len(lives)):
        for column in range(len(grid)):
            spent = min(grid[column] / lives[row], 1.5)
            if crosses:
                value = _value_at(cycles_ahead, soh, min(spent, 1.0) * own_life) - last_fall * max(spent - 1, 0.0)
            else:
                value = soh[0] - max(soh[0] - limit, 0.0) * spent
            paths[row, column] = 0.0 if value < 0 else value
    return paths


@njit(nogil=True, cache=True, error_model="numpy")
def _value_at(cycles_ahead: Floats, soh: Floats, ahead: float) -> float:
    before, after = 0, len(soh) - 1
    while after - before > 1:
        middle = (before + after) // 2
        before, after = (middle, after) if cycles_ahead[middle] < ahead else (before, middle)
    share = (ahead - cycles_ahead[before]) / (cycles_ahead[after] - cycles_ahead[before])
    return float(soh[before] + max(share, 0.0) * (soh[after] - soh[before]))


def future_cycles(age: int, horizon_cycles: int, count: int = 64) -> Floats:
    """Cycles ahead at which to project a cell `age` cycles old: 0, then `count` values up to `horizon_cycles`.

    They are spaced geometrically, so that a forecast costs the same for any length of life.
    """
    first = min(max(age / 100, 1.0), horizon_cycles / 2)
    return np.concatenate([[0], first * (horizon_cycles / first) ** (np.arange(count) / (count - 1))])
