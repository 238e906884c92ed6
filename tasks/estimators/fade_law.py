"""The empirical fade law of both the Kalman-filter paper (equation 7) and Niu et al. (equation 26).

fade per cycle = |p₁ + p₂ u + p₃ u²| ^ p₄ / life,   where u = cycle / life
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import leastsq

from fadecast.tasks.core.arrays import Floats

# All of these are chosen.
_LIFE_FRACTIONS = np.linspace(0, 1.2, 121)  # the integration grid; the rate is held beyond it, as powers diverge
_EXPONENT_RANGE = (0.25, 4.0)  # of p₄
_PRIOR_WEIGHT = 0.002  # of the parameters' distance from COMMON_KNEE, in a fit


@dataclass(frozen=True)
class FadeLaw:
    """The shape of a fade curve, with age and fade both normalised to a lifetime. `parameters` holds p₁ to p₄."""

    parameters: Floats

    def lost(self, life_fractions: Floats) -> Floats:
        """Return the fraction of a lifetime's fade that has occurred at each of `life_fractions` (cycle / life)."""
        totals = self._cumulative_fade
        last_rate = (totals[-1] - totals[-2]) / _LIFE_FRACTIONS[1]
        return np.asarray(
            np.interp(life_fractions, _LIFE_FRACTIONS, totals)
            + last_rate * np.maximum(life_fractions - _LIFE_FRACTIONS[-1], 0)
        )

    @cached_property
    def _cumulative_fade(self) -> Floats:
        constant, linear, square, power = self.parameters
        life_fractions = _LIFE_FRACTIONS[1:] - _LIFE_FRACTIONS[1] / 2
        rates = np.abs(constant + linear * life_fractions + square * life_fractions**2) ** np.clip(
            power, *_EXPONENT_RANGE
        )
        return np.concatenate([[0], np.cumsum(rates) * _LIFE_FRACTIONS[1]])


# Chosen shapes, for when no cell has failed. The knee fades steadily for half a life and ends ten times as fast.
COMMON_KNEE = FadeLaw(np.array([0.67, 0.0, 0.78, 3.0]))
STRAIGHT = FadeLaw(np.array([1.0, 0.0, 0.0, 1.0]))


def fit_fade_law(life_fractions: Floats, lost: Floats) -> FadeLaw:
    """Fit and return the law, given the fraction of a lifetime's fade `lost` at each of `life_fractions`.

    It is least squares, with a weak penalty toward COMMON_KNEE for parameters that the curve does not determine.
    """

    def residuals(parameters: Floats) -> Floats:
        return np.append(
            FadeLaw(parameters).lost(life_fractions) - lost, _PRIOR_WEIGHT * (parameters - COMMON_KNEE.parameters)
        )

    fits = [leastsq(residuals, start.parameters, full_output=True)[0] for start in (COMMON_KNEE, STRAIGHT)]
    return FadeLaw(min(fits, key=lambda parameters: float(np.sum(residuals(parameters) ** 2))))
