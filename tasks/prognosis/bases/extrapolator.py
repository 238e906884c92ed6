"""The base of the methods that extrapolate a cell's own record, and so need no failed cell.

Extrapolation has a systematic error: it overestimates life before a knee, and underestimates it before a plateau. Where
cells have failed, the method forecasts them from earlier ages, and a regression on its errors then corrects the
forecasts of the living cells.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from fadecast.tasks.core.arrays import Floats, NamedArrays
from fadecast.tasks.core.track import Track
from fadecast.tasks.prognosis.curves.normalised import life_of
from fadecast.tasks.prognosis.curves.projection import Projection
from fadecast.tasks.prognosis.curves.trajectory import trajectory_to_limit
from fadecast.tasks.prognosis.forecast import P50, Z_SCORES, Forecast
from fadecast.tasks.prognosis.prognoser import History, Prognoser

# All of these are chosen. The papers make no correction.
_MAX_TRAINING_FORECASTS = 150
_MAX_FORECASTS_PER_CELL = 16
_EFFECTIVE_SAMPLES_PER_CELL = 4  # forecasts of one cell are correlated, so together they count as this many at most
_PRIOR_ERROR = 0.6  # the standard deviation of log(RUL) before any training
_KNEE_ERROR = 0.45  # added to it on the short side, for each unit of log(1 + RUL / age)
_PRIOR_SAMPLES = 2  # how many samples _PRIOR_ERROR counts as
_PRIOR_PRECISION = np.array([0.1, 0.3, 0.3, 3.0, 3.0, 3.0])  # of each regression coefficient, in samples
_LIFE_TO_AGE = (0.01, 20.0)  # RUL / age is clipped to this range, beyond which an extrapolation says little


class Extrapolator(Prognoser):
    """Corrects the forecast of `project`, which a subclass supplies, unless `learn_errors` is off."""

    @abstractmethod
    def project(self, track: Track, rng: np.random.Generator) -> Projection:
        """The method's own extrapolation of `track`, before any correction."""

    def fit(self, history: History, rng: np.random.Generator) -> None:
        """Fits the regression of the method's errors on the failed cells, if there are any."""
        lives = [life_of(track) for track in history.failed] if self.settings.learn_errors else []
        self.longest_life = max(lives, default=0)
        if lives:
            self.typical_life = float(np.median(lives))
            self.errors: dict[str, Any] = history.remember("errors", lambda: self._learn_errors(history.failed, rng))

    def predict(self, track: Track, rng: np.random.Generator) -> Forecast:
        """The corrected forecast for `track`. Where no correction was fitted, the method's own, widened."""
        projection, horizon = self.project(track, rng), self.horizon_cycles(track)
        if not self.settings.learn_errors:
            return projection.forecast(track.eol_soh, horizon)
        if not 0 < track.age < self.longest_life or not self.errors["training_forecasts"]:
            # The regression holds only at the ages that it was trained on.
            return _widened_for_a_knee(projection, track.age).forecast(track.eol_soh, horizon)
        terms = self._terms(track, projection)
        centre = terms[1] + terms @ self.errors["coefficients"]
        deviation = self.errors["deviation"] * np.sqrt(1 + terms @ self.errors["covariance"] @ terms)
        quantiles = np.minimum(track.age * np.exp(centre + deviation * Z_SCORES), horizon)
        return Forecast("forecast", quantiles, trajectory_to_limit(track, quantiles))

    def _terms(self, track: Track, projection: Projection) -> Floats:
        """The regressors: a full quadratic in log(extrapolated RUL / age) and log(age / typical life)."""
        life = np.log(np.clip(projection.quantiles[P50] / track.age, *_LIFE_TO_AGE))
        age = np.clip(np.log(track.age / self.typical_life), -4, 2)
        return np.array([1, life, age, life**2, life * age, age**2])

    def _learn_errors(self, failed: Sequence[Track], rng: np.random.Generator) -> NamedArrays:
        """Bayesian linear regression of the error in log(RUL), with a prior of no error."""
        count = min(_MAX_TRAINING_FORECASTS, _MAX_FORECASTS_PER_CELL * len(failed))
        rows, truths = [], []
        for index in range(count):
            whole = failed[index % len(failed)]
            seen = whole.until(life_of(whole) * (0.05 + 0.9 * (index + 0.5) / count))
            if len(seen) >= self.fewest_points and seen.age > 0:
                rows.append(self._terms(seen, self.project(seen, rng)))
                truths.append(np.log(life_of(whole) / seen.age - 1))
        if not rows:
            return {"training_forecasts": np.array(0)}
        terms = np.array(rows)
        errors, effective_samples = (
            np.array(truths) - terms[:, 1],
            min(len(rows), _EFFECTIVE_SAMPLES_PER_CELL * len(failed)),
        )
        weight = effective_samples / len(rows)
        covariance = np.linalg.inv(weight * terms.T @ terms + np.diag(_PRIOR_PRECISION))
        coefficients = covariance @ (weight * terms.T @ errors)
        squares = weight * np.sum((errors - terms @ coefficients) ** 2) + _PRIOR_SAMPLES * _PRIOR_ERROR**2
        deviation = np.sqrt(squares / (effective_samples + _PRIOR_SAMPLES))
        return {
            "training_forecasts": np.array(len(rows)),
            "coefficients": coefficients,
            "covariance": covariance,
            "deviation": np.array(deviation),
        }


def _widened_for_a_knee(projection: Projection, age: int) -> Projection:
    reach = np.log1p(min(projection.quantiles[P50] / max(age, 1), _LIFE_TO_AGE[1]))
    return projection.widened(_PRIOR_ERROR / 2 + _KNEE_ERROR * reach * (Z_SCORES < 0))
