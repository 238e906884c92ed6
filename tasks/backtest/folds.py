"""Cross-validation: failed cells are forecast from earlier ages, each by a prognoser trained without it."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from fadecast.storage.schemas import TABLES
from fadecast.tasks.backtest.settings import BacktestSettings
from fadecast.tasks.core.memo import kept_with_first_argument
from fadecast.tasks.core.randomness import random_stream, shuffled
from fadecast.tasks.core.track import Track
from fadecast.tasks.estimators.running_quantile import running_quantile
from fadecast.tasks.prognosis.clocks import CellTime
from fadecast.tasks.prognosis.forecast import Forecast
from fadecast.tasks.prognosis.forecast_tables import DatedForecast
from fadecast.tasks.prognosis.forecaster import Forecaster
from fadecast.tasks.prognosis.prognoser import History
from fadecast.tasks.prognosis.settings import PrognosisSettings

_LEAVE_ONE_OUT_CELLS = 6  # chosen: a group with no more failed cells than this cannot spare a whole fold
# The columns of `backtests` and of `backtest_quantiles` together.
RESULT_SCHEMA = pl.Schema({**TABLES["backtests"].schema, **TABLES["backtest_quantiles"].schema})


@dataclass(frozen=True)
class BacktestFold:
    """One split of a group's failed cells.

    Attributes:
        history: The whole tracks to train on.
        held_out: The whole tracks to forecast.
    """

    history: Sequence[Track]
    held_out: Sequence[Track]


@dataclass(frozen=True)
class BacktestCase:
    """One question about a failed cell, and its answers.

    Attributes:
        past: The track as it stood.
        true_rul: The cycles or days that the cell had left.
        soh_halfway: Its health halfway from then to its end of life, as the centred five-point median.
    """

    past: Track
    true_rul: int
    soh_halfway: float


def split_cells(cell_ids: Sequence[str], folds: int) -> list[list[str]]:
    """Deals `cell_ids` into `folds` lists in a fixed pseudo-random order, or one to a list if they are few."""
    count = len(cell_ids) if len(cell_ids) <= _LEAVE_ONE_OUT_CELLS else min(folds, len(cell_ids))
    return [shuffled(cell_ids)[fold::count] for fold in range(count)]


def make_folds(failed: Sequence[Track], settings: BacktestSettings) -> list[BacktestFold]:
    """Folds that hold out each of up to `settings.max_cells` of the `failed` tracks once, and train on the rest."""
    tested = shuffled(track.cell_id for track in failed)[: settings.max_cells]
    return [
        BacktestFold(
            [track for track in failed if track.cell_id not in names], [t for t in failed if t.cell_id in names]
        )
        for names in map(set, split_cells(tested, settings.folds))
    ]


def truncated_tracks(track: Track, points: int) -> list[Track]:
    """A failed cell's `track` as it stood at up to `points` ages, spread evenly from 5 % to 95 % of its life.

    The ages are shifted differently for each cell. A sparse record gives fewer, since duplicates are dropped.
    """
    shift = random_stream(0, "backtest", track.cell_id).random()
    shares = 0.05 + 0.9 * (np.arange(points) + shift) / points
    cut = (track.until(share * (track.eol_cycle or 0)) for share in shares)
    return list({past.age: past for past in cut if len(past)}.values())


def cases_of(fold: BacktestFold, points: int) -> list[BacktestCase]:
    """The questions about the held-out cells of `fold`, up to `points` for each."""
    return [case for track in fold.held_out for case in _cases(track, points)]


@kept_with_first_argument  # every prognoser is asked the same
def _cases(track: Track, points: int) -> list[BacktestCase]:
    life, smooth = track.eol_cycle or 0, running_quantile(np.pad(track.soh, 2, mode="edge"), 5)[4:]
    # A sparse record's last measurement may lie well before its end of life.
    ages, soh = np.append(track.cycle, life + 0.5), np.append(smooth, track.eol_soh)
    return [
        BacktestCase(past, life - past.age, float(np.interp((past.age + life) / 2, ages, soh)))
        for past in truncated_tracks(track, points)
    ]


def backtest_fold(name: str, prognosis: PrognosisSettings, points: int, seed: int, fold: BacktestFold) -> pl.DataFrame:
    """Fits the prognoser `name` to the history of `fold`, and forecasts each held-out cell from `points` ages.

    Returns a row of `RESULT_SCHEMA` for each forecast.
    """
    started, cases = time.thread_time(), cases_of(fold, points)
    forecasts = Forecaster.fit(name, History(fold.history), prognosis, seed).forecast([case.past for case in cases])
    return result_rows(name, cases, forecasts, [(time.thread_time() - started) / max(len(cases), 1)] * len(cases))


def result_rows(
    name: str, cases: Sequence[BacktestCase], forecasts: Sequence[Forecast], seconds: Sequence[float]
) -> pl.DataFrame:
    """Rows of `RESULT_SCHEMA` for the `forecasts` of `cases` by the prognoser `name`, which took these CPU `seconds`.

    Ages and lives stay on the cells' clock.
    """
    rows = []
    for case, forecast, spent in zip(cases, forecasts, seconds, strict=True):
        dated = DatedForecast(case.past.cell_id, name, CellTime(cycle=case.past.age), forecast)
        row = dated.row() | {"true_rul": case.true_rul, "seconds": spent, "clock": case.past.clock}
        row["quantiles"] = None if (quantiles := dated.quantiles) is None else quantiles.tolist()
        if (path := forecast.trajectory) is not None and len(path.cycles_ahead):
            low, middle, high = (np.interp(case.true_rul / 2, path.cycles_ahead, edge) for edge in path.soh)
            row |= {"curve_error": middle - case.soh_halfway, "curve_covered": bool(low <= case.soh_halfway <= high)}
        rows.append(row)
    return pl.DataFrame({column: [row.get(column) for row in rows] for column in RESULT_SCHEMA}, RESULT_SCHEMA)
