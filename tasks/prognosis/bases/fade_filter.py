"""The base of `rs_ekf` and `model_pf`, the filters whose state model is the empirical fade law."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fadecast.tasks.core.arrays import Floats, Integers, NamedArrays
from fadecast.tasks.core.track import Track
from fadecast.tasks.estimators.fade_law import COMMON_KNEE, STRAIGHT, FadeLaw, fit_fade_law
from fadecast.tasks.estimators.state_space import FadeModel
from fadecast.tasks.prognosis.bases.extrapolator import Extrapolator
from fadecast.tasks.prognosis.curves.curve import Curve
from fadecast.tasks.prognosis.curves.normalised import LIFE_SHARES, NormalisedCurves, life_of
from fadecast.tasks.prognosis.prognoser import History

# All of these are chosen. They are relative to the cell's life and fade, where the papers' suit one type of cell.
_RATE_SPREAD = 0.3  # standard deviation between cells of the log of the law's multiplier
_RATE_WALK = 0.5  # standard deviation of its random walk over a whole life
_HEALTH_WALK = 0.06  # the same for health, as a share of a lifetime's fade
_OUTLIER_DEVIATIONS = 3.0  # a measurement further off than this is down-weighted
_MISFIT = 0.3  # relative standard deviation of the fade over a part of the record, about the law's
_LIFE_SPREAD = 0.2  # standard deviation added to the prior of log life, for one failed cell; shrinks as 1/√cells
_PARTS = 12  # the record is averaged into this many points to fit the cell's life
_PRIOR_LIFE_IN_AGES = 3  # with no failed cell, the prior's median life as a multiple of the cell's age


@dataclass(frozen=True)
class CellLaw:
    """The fade law, scaled to one cell.

    Attributes:
        law: The share of a lifetime's fade that is lost by each share of life.
        life_cycles: The cell's estimated life.
        lifetime_fade: The state of health that it loses over that life.
    """

    law: FadeLaw
    life_cycles: float
    lifetime_fade: float

    def changes(self, cycles: Floats | Integers) -> Floats:
        """The change of health between each cycle and the one before; 0 for the first."""
        lost = self.law.lost(cycles / self.life_cycles)
        return -self.lifetime_fade * np.diff(lost, prepend=lost[0])


def state_model(changes: Floats, noise_soh: float, life_cycles: float, lifetime_fade: float) -> FadeModel:
    """The state-space model of one cell.

    Args:
        changes: The expected change in state of health since the measurement before, for each measurement.
        noise_soh: The standard deviation of a measurement.
        life_cycles: The cell's estimated life, which scales the process noise in time.
        lifetime_fade: The state of health lost over that life, which scales its size.
    """
    per_cycle = 1 / np.sqrt(life_cycles)
    health_walk, rate_walk = _HEALTH_WALK * lifetime_fade * per_cycle, _RATE_WALK * per_cycle
    return FadeModel(changes, noise_soh, health_walk, rate_walk, _RATE_SPREAD, True, _OUTLIER_DEVIATIONS)


class FadeFilter(Extrapolator):
    """Fits the law's shape to the failed cells, and its length in cycles to each cell's own record."""

    @property
    @abstractmethod
    def stretches(self) -> bool:
        """Whether the length is fitted to each cell. Otherwise it is the geometric mean of the failed cells' lives."""

    def fit(self, history: History, rng: np.random.Generator) -> None:
        """Fits the law to the failed cells' median curve, and a log-normal prior to their lives."""
        self.fleet_law: FadeLaw | None = None
        if history.failed:
            self.fleet_law = FadeLaw(history.remember("law", lambda: _fit_law(history.failed))["law"].astype(float))
            logs = np.log([life_of(track) for track in history.failed])
            self.log_life = float(logs.mean())
            self.log_life_deviation = float(np.sqrt(logs.var() + _LIFE_SPREAD**2 / len(logs)))
        super().fit(history, rng)

    def cell_law(self, track: Track, curve: Curve) -> CellLaw:
        """The law scaled to `track` and its `curve`. With no failed cell, the likelier of a knee and a line."""
        fade = curve.lifetime_fade(track.eol_soh)
        if self.fleet_law is None:
            centre = np.log(_PRIOR_LIFE_IN_AGES * max(track.age, 1))
            fits = [_stretched(law, curve, fade, centre, 1.0) for law in (COMMON_KNEE, STRAIGHT)]
            return max(fits, key=lambda fit: fit[1])[0]
        if not self.stretches:
            return CellLaw(self.fleet_law, np.exp(self.log_life), fade)
        return _stretched(self.fleet_law, curve, fade, self.log_life, self.log_life_deviation)[0]


def _fit_law(failed: Sequence[Track]) -> NamedArrays:
    normalised = NormalisedCurves.of(failed, [Curve.of(track) for track in failed])
    return {"law": fit_fade_law(LIFE_SHARES, np.median(normalised.fade_spent, axis=0)).parameters}


def _stretched(law: FadeLaw, curve: Curve, fade: float, centre: float, deviation: float) -> tuple[CellLaw, float]:
    """The law at the posterior mean of its log life, whose prior is given, and the log evidence for it.

    Life is searched on a grid, with the law's multiplier integrated out.
    """
    cycle, soh = curve.evenly(_PARTS)
    log_age = np.log(max(curve.cycle[-1], 1))
    log_lives = np.linspace(log_age - 0.3, max(log_age + 4, centre + 2), 96)
    expected = fade * np.diff(law.lost(cycle / np.exp(log_lives)[:, None]))
    lost = -np.diff(soh)
    noise_variance = 2 * curve.noise_soh**2 * len(soh) / len(curve.soh)
    # Cells differ most while they break in, so the first parts count least.
    break_in = 0.05 * fade / np.arange(1, len(lost) + 1) ** 2
    precision = 1 / (noise_variance + (_MISFIT * lost) ** 2 + break_in**2 + (0.002 * fade) ** 2)
    errors = lost - expected
    leverage = expected**2 @ precision + _RATE_SPREAD**-2
    misfit = errors**2 @ precision - ((errors * expected) @ precision) ** 2 / leverage + np.log(leverage)
    log_posterior = -misfit / 2 - 2.5 * np.log1p(((log_lives - centre) / deviation) ** 2 / 4)  # Student's t
    weights = np.exp(log_posterior - log_posterior.max())
    life = float(np.exp(weights @ log_lives / weights.sum()))
    return CellLaw(law, life, fade), float(log_posterior.max() + np.log(weights.sum()))
