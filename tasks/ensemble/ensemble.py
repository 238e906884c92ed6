"""The ensemble: it starts from the prior, and the other prognosers earn weight on the group's backtests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fadecast.tasks.core.arrays import Floats
from fadecast.tasks.core.track import Track
from fadecast.tasks.prognosis.forecast import LEVELS, Forecast
from fadecast.tasks.prognosis.forecaster import within_horizon
from fadecast.tasks.prognosis.learning.life_scale import from_log_rul, to_log_rul
from fadecast.tasks.prognosis.learning.stacker import MemberPredictions, Stacker
from fadecast.tasks.prognosis.prior.inference import Outlook
from fadecast.tasks.prognosis.prognosers.prior import Prior

NAME, PRIOR, FLEET_MODEL = "ensemble", "prior", "fleet_model"
# The weights before any evidence; the other members share the rest. Chosen by cross-validation on the public fleets.
_START = {PRIOR: 0.3, FLEET_MODEL: 0.3, "memory_pf": 0.25}
_FAILURES_TO_LEARN_FROM = (5, 20)  # chosen: too few for `fleet_model`, and enough
_NOVELTY_SPAN = 0.5  # chosen: support ends this far beyond the usual distance, which is about a factor of e
_UNFAMILIAR = 0.25  # chosen: the support below which a cell is flagged
_NO_MEMBER = Forecast("insufficient_data", note="No prognoser gave a forecast.")

ByMember = Mapping[str, Floats]  # one cell's quantiles of remaining life, by prognoser


@dataclass(frozen=True)
class EnsembleForecast:
    """A forecast, a sentence on what it rests on, and whether the failed cells are too unlike the cell to count."""

    forecast: Forecast
    basis: str | None = None
    unfamiliar: bool = False


def member_predictions(members: Sequence[str], tracks: Sequence[Track], given: Sequence[ByMember]) -> MemberPredictions:
    """The quantiles that were `given` for each of `tracks`, side by side in the order of `members`."""
    missing, age = np.full(len(LEVELS), np.nan), np.array([max(track.age, 1.0) for track in tracks])
    quantiles = np.reshape(
        [[own.get(name, missing) for name in members] for own in given], (-1, len(members), len(LEVELS))
    )
    return MemberPredictions(to_log_rul(quantiles, age[:, None, None]), age)


def starting_weights(members: Sequence[str]) -> Floats:
    """The weight of each of `members` before any evidence, on any scale."""
    others = len(set(members) - _START.keys())
    return np.array([_START.get(name) or (1 - sum(_START.values())) / others for name in members])


@dataclass(frozen=True)
class Evidence:
    """What a group's backtests have shown.

    Attributes:
        stacker: The members' weights and the widths.
        usual_distance: How far a held-out cell's curve lay at most, but for outliers, from the nearest failed cell's.
    """

    stacker: Stacker
    usual_distance: float


@dataclass(frozen=True)
class Ensemble:
    """One group's ensemble. The published forecasts and the backtest's both come from `forecast`.

    Attributes:
        members: The prognosers' names, the prior first.
        prior: The prior, with the group as its context.
        evidence: What the backtests have shown.
        failed_cells: How many cells of the group have failed.
        representativeness: How far those stand for the whole group, from 0 to 1. The first to fail are the weakest.
    """

    members: Sequence[str]
    prior: Prior
    evidence: Evidence
    failed_cells: int
    representativeness: float

    def forecast(self, tracks: Sequence[Track], given: Sequence[ByMember]) -> list[EnsembleForecast]:
        """A forecast for each of `tracks`, from the prior and from the quantiles that the others have `given`."""
        needed = [1 if own else self.prior.fewest_points for own in given]
        rows = [row for row, track in enumerate(tracks) if len(track) >= needed[row] and np.isfinite(track.eol_soh)]
        results = [EnsembleForecast(_NO_MEMBER)] * len(tracks)
        if not rows:
            return results
        tracks = [tracks[row] for row in rows]
        stacker, outlook = self.evidence.stacker, self.prior.outlook(tracks)
        given = with_prior(self.prior, tracks, outlook, [given[row] for row in rows])
        predictions = member_predictions(self.members, tracks, given)
        # The earned weights hold for cells whose curve, and whose expected life, are like the failed cells'.
        novelty = (np.minimum(outlook.inputs.distance_to_failed, 1e9) - self.evidence.usual_distance) / _NOVELTY_SPAN
        support = stacker.support(predictions) * np.clip(1 - novelty, 0, 1)
        scaled, weights = stacker.combine(predictions, support * self.representativeness, self._fallback_weights())
        lives = from_log_rul(scaled, predictions.age[:, None])
        horizons = np.array([self.prior.horizon_cycles(track) for track in tracks])
        curves = outlook.trajectories(lives, horizons)
        for place, row in enumerate(rows):
            unfamiliar = bool(stacker.life_range.any() and support[place] < _UNFAMILIAR)
            forecast = Forecast("forecast", lives[place], curves[place], self._note(unfamiliar))
            forecast = within_horizon(forecast, int(horizons[place]), tracks[place].clock)
            results[row] = EnsembleForecast(forecast, self._basis(weights[place, 0]), unfamiliar)
        return results

    def weights(self) -> Floats:
        """The members' weights as (life stage, member), for a cell that is like the failed ones."""
        share = self.representativeness * self.evidence.stacker.life_range.any()
        return np.asarray(share * self.evidence.stacker.weights + (1 - share) * self._fallback_weights())

    def _fallback_weights(self) -> Floats:
        """Who answers where the backtests say nothing: the prior, and in a large young group `fleet_model` too.

        Only those two allow for living cells, and the prior sees just twelve of them.
        """
        large = np.interp(self.failed_cells, _FAILURES_TO_LEARN_FROM, [0, 1]) * (FLEET_MODEL in self.members)
        share = large * (1 - self.representativeness)
        return np.array([{PRIOR: 1 - share, FLEET_MODEL: share}.get(name, 0) for name in self.members])

    def _note(self, unfamiliar: bool) -> str | None:
        if not self.failed_cells:
            return "No cell of this group has failed yet, so the forecast is untested on it."
        return (
            "It is unlike the failed cells, or will outlive them, so the backtests do not speak for its forecast."
            if unfamiliar
            else None
        )

    def _basis(self, weight_of_prior: float) -> str:
        count, percent = self.failed_cells, round(100 * weight_of_prior)
        cells = f"{count} failed cell{'s' * (count != 1)} of its group"
        if not count:
            return "The prior alone, with no failed cell of its group."
        return f"The prior, given {cells}." if percent == 100 else f"{cells} ({100 - percent} %), and the prior."


def with_prior(prior: Prior, tracks: Sequence[Track], outlook: Outlook, given: Sequence[ByMember]) -> list[ByMember]:
    """`given`, with the quantiles in the `outlook` of `prior` for those of `tracks` that are long enough.

    The ensemble asks the prior itself, so that it starts from it whichever prognosers are chosen.
    """
    # Finite, so that it can be averaged, and still beyond the horizon.
    return [
        {**own, PRIOR: lives.clip(max=2 * prior.horizon_cycles(track))} if len(track) >= prior.fewest_points else own
        for track, lives, own in zip(tracks, outlook.remaining_lives(), given, strict=True)
    ]
