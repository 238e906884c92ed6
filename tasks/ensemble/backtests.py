"""Fits the ensemble's weights to a group's backtests, and backtests the ensemble itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from fadecast.tasks.backtest.comparison import quantile_matrix
from fadecast.tasks.backtest.folds import BacktestCase, cases_of, make_folds, result_rows
from fadecast.tasks.backtest.settings import BacktestSettings
from fadecast.tasks.core.arrays import Floats
from fadecast.tasks.core.track import Track
from fadecast.tasks.ensemble.ensemble import (
    NAME,
    ByMember,
    Ensemble,
    Evidence,
    member_predictions,
    starting_weights,
    with_prior,
)
from fadecast.tasks.prognosis.learning.stacker import Stacker
from fadecast.tasks.prognosis.prognoser import History
from fadecast.tasks.prognosis.prognosers.prior import Prior
from fadecast.tasks.prognosis.settings import PrognosisSettings

_USUAL_SHARE, _MIN_CELLS = 0.98, 5  # chosen; among fewer cells there is no usual distance to compare with


@dataclass(frozen=True)
class _FoldForecasts:
    prior: Prior
    trained_on: int  # cells
    cases: list[BacktestCase]
    given: list[ByMember]
    distances: Sequence[float]


@dataclass(frozen=True)
class GroupBacktests:
    """One group's backtests.

    Attributes:
        members: The prognosers' names, the prior first.
        failed: The tracks of the group's failed cells.
        results: The prognosers' rows of `backtest_quantiles` for those cells.
        prognosis: The settings of the prior and the horizon.
        settings: Those with which the backtests were made.
    """

    members: Sequence[str]
    failed: Sequence[Track]
    results: pl.DataFrame
    prognosis: PrognosisSettings
    settings: BacktestSettings

    def evidence(self, without_fold: int | None = None) -> Evidence:
        """What the folds show, leaving out that one if it is named."""
        # A fold with no history says nothing about forecasts that have one.
        folds = [fold for number, fold in enumerate(self._folds) if number != without_fold and fold.trained_on]
        cases, given = [case for fold in folds for case in fold.cases], [own for fold in folds for own in fold.given]
        predictions = member_predictions(self.members, [case.past for case in cases], given)
        cells = np.unique([case.past.cell_id for case in cases], return_inverse=True)[1]
        remaining = np.array([case.true_rul for case in cases], dtype=float)
        distances = [distance for fold in folds for distance in fold.distances if np.isfinite(distance)]
        usual = np.quantile(distances, _USUAL_SHARE) if distances and len(set(cells)) >= _MIN_CELLS else np.inf
        return Evidence(Stacker.fit(predictions, remaining, cells, starting_weights(self.members)), float(usual))

    def held_out(self, representativeness: float) -> pl.DataFrame:
        """The ensemble's own rows of the backtest. Each cell is forecast by an ensemble that never saw it."""
        by_case = self.results.group_by("cell_id", "as_of_cycle").agg(pl.col("seconds").sum())
        seconds = {(cell_id, age): total for cell_id, age, total in by_case.iter_rows()}
        parts = []
        for number, fold in enumerate(self._folds):
            ensemble = Ensemble(self.members, fold.prior, self.evidence(number), fold.trained_on, representativeness)
            forecasts = [own.forecast for own in ensemble.forecast([case.past for case in fold.cases], fold.given)]
            spent = [seconds.get((case.past.cell_id, case.past.age), 0.0) for case in fold.cases]
            parts.append(result_rows(NAME, fold.cases, forecasts, spent))
        return pl.concat(parts or [result_rows(NAME, [], [], [])])

    @cached_property
    def _folds(self) -> list[_FoldForecasts]:
        answered = self.results.drop_nulls("quantiles")
        stored: dict[tuple[str, int], dict[str, Floats]] = {}
        keys = answered.select("cell_id", "as_of_cycle", "prognoser").iter_rows()
        for (cell_id, age, name), quantiles in zip(keys, quantile_matrix(answered), strict=True):
            stored.setdefault((cell_id, age), {})[name] = quantiles
        folds = []
        for fold in make_folds(self.failed, self.settings):
            prior, cases = Prior(self.prognosis), cases_of(fold, self.settings.points)
            prior.fit(History(fold.history))
            pasts = [case.past for case in cases]
            given: list[ByMember] = [stored.get((past.cell_id, past.age), {}) for past in pasts]
            distances = []
            if pasts:
                outlook = prior.outlook(pasts)
                given, distances = with_prior(prior, pasts, outlook, given), outlook.inputs.distance_to_failed.tolist()
            folds.append(_FoldForecasts(prior, len(fold.history), cases, given, distances))
        return folds
