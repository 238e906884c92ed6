"""The extended Kalman filter with Lebesgue sampling (PHM Society European Conference 2016, section 3.2)."""

from dataclasses import dataclass

import numpy as np

from fadecast.tasks.core.arrays import Floats
from fadecast.tasks.core.track import Track
from fadecast.tasks.estimators import lebesgue
from fadecast.tasks.estimators.ekf import rs_ekf
from fadecast.tasks.estimators.state_space import Estimates
from fadecast.tasks.prognosis.bases.extrapolator import Extrapolator
from fadecast.tasks.prognosis.bases.fade_filter import state_model
from fadecast.tasks.prognosis.curves.curve import Curve, midpoints
from fadecast.tasks.prognosis.curves.normalised import LIFE_SHARES, NormalisedCurves
from fadecast.tasks.prognosis.curves.projection import Projection
from fadecast.tasks.prognosis.forecast import Z_SCORES
from fadecast.tasks.prognosis.prognoser import History

_FADE_EDGES = np.linspace(0, 1, 21)  # in shares of a lifetime's fade
_MAX_LEVELS = 2000  # chosen, to bound the cost of a forecast
_MAX_PACE_DEVIATION = 3.0  # chosen: a cap on the standard deviation of log(RUL)


@dataclass(frozen=True)
class _FilteredState:
    """One cell after filtering.

    Attributes:
        estimates: The filter's state after each measurement.
        first_spacing: The initial distance between Lebesgue levels, in state of health.
        spacing: That distance now.
        levels: Increasing states of health, at which `dwell` is given.
        dwell: The inverse of the expected rate of fade, in cycles per unit of state of health.
        rate_walk: The standard deviation, over one cycle, of the random walk of the log rate.
    """

    estimates: Estimates
    first_spacing: float
    spacing: float
    levels: Floats
    dwell: Floats
    rate_walk: float


class LebesgueKalmanFilter(Extrapolator):
    """Filters only where health crosses a level, then adds up the time to each level down to the limit."""

    def fit(self, history: History, rng: np.random.Generator) -> None:
        """Learns from the failed cells how long each stage of fade takes, or else the paper's one constant."""
        self.fleet_dwell: Floats | None = None  # cycles for a lifetime's fade, at the pace of each stage of it
        self.dwell_constant: float | None = None  # p of equation 9, in cycles per (state of health)²
        if history.failed:
            normalised = NormalisedCurves.of(history.failed, [Curve.of(track) for track in history.failed])
            if self.settings.ls_ekf.learn_dwell:
                shares = [np.interp(_FADE_EDGES, spent, LIFE_SHARES) for spent in normalised.fade_spent]
                mean_shares = np.mean(shares, axis=0)
                self.fleet_dwell = np.median(normalised.lives) * np.diff(mean_shares) / np.diff(_FADE_EDGES)
            else:
                self.dwell_constant = _fit_dwell_constant(normalised)
        super().fit(history, rng)

    def _filter(self, track: Track) -> _FilteredState:
        curve = Curve.of(track)
        fade = curve.lifetime_fade(track.eol_soh)
        levels = track.eol_soh + fade * midpoints(_FADE_EDGES)
        if self.fleet_dwell is None:  # in proportion to capacity, as in equation 9, at the cell's own pace
            straight_life = fade / max(curve.mean_rate, fade / (10 * self.horizon_cycles(track)))
            dwell = straight_life / fade * levels / levels[-1]
        else:
            dwell = self.fleet_dwell[::-1] / fade
        changes = -np.diff(curve.cycle, prepend=curve.cycle[0]) / np.interp(curve.soh, levels, dwell)
        model = state_model(changes, curve.noise_soh, fade * float(dwell.mean()), fade)
        first_spacing = max(self.settings.ls_ekf.spacing_soh or fade / lebesgue.LEVELS, fade / _MAX_LEVELS)
        run = lebesgue.ls_ekf(track.cycle, curve.soh, model, first_spacing)
        # A forecast is an event too: a long wait for the next level says that fade has slowed.
        executed = np.append(run.executed[:-1], True)
        estimates = rs_ekf(track.cycle, curve.soh, model, executed)
        return _FilteredState(estimates, first_spacing, run.spacing[-1], levels, dwell, model.rate_walk)

    def project(self, track: Track, rng: np.random.Generator) -> Projection:
        """Filters `track`, and sums the time from each level to the next down to its limit."""
        state = self._filter(track)
        health, rate, health_variance, _, rate_variance = (values[-1] for values in state.estimates)
        levels = _levels_to_limit(state, max(health, track.eol_soh + 1e-6), track.eol_soh)
        dwell = np.interp(midpoints(levels), state.levels, state.dwell) / np.exp(rate)
        # Figure 1: the spread of health becomes the time that it takes to fade by that much.
        time_deviation = np.sqrt(health_variance) * dwell[0]
        if self.dwell_constant is not None:  # the paper's form: the filter gives only the starting point
            dwell = self.dwell_constant * midpoints(levels)
        ahead = np.append(0, np.cumsum(-np.diff(levels) * dwell))  # equation 6
        projection = Projection(np.maximum(ahead[-1] + Z_SCORES * time_deviation, 0), ahead, levels)
        if self.dwell_constant is not None:
            return projection
        pace_deviation = np.sqrt(rate_variance + state.rate_walk**2 * ahead[-1] / 3)
        return projection.widened(min(pace_deviation, _MAX_PACE_DEVIATION))


def _fit_dwell_constant(failed: NormalisedCurves) -> float:
    """The least-squares p of equation 9, over the whole lives of the `failed` cells.

    The equation takes p · C · D cycles to fall by D from health C, so remaining life is p · (C² − limit²) / 2.
    """
    regressor = (failed.soh**2 - failed.soh[:, -1:] ** 2) / 2
    remaining = np.outer(failed.lives, 1 - LIFE_SHARES)
    return float(np.sum(regressor * remaining) / np.sum(regressor**2))


def _levels_to_limit(state: _FilteredState, health: float, limit: float) -> Floats:
    """The Lebesgue levels from `health` down to `limit`. Their spacing narrows where fade quickens, down to a floor."""
    levels, spacing = [health], state.spacing
    while levels[-1] > limit:
        levels.append(max(levels[-1] - spacing, limit))
        before, after = np.interp(levels[-2:], state.levels, state.dwell)
        spacing = lebesgue.adapted_spacing(spacing, state.first_spacing, before / after)
    return np.array(levels)
