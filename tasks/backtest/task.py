"""The backtest stage: cross-validates every prognoser on each group's failed cells."""

from collections.abc import Sequence
from functools import partial

import polars as pl

from fadecast.storage.schemas import TABLES
from fadecast.storage.tables import Tables
from fadecast.tasks.backtest.comparison import calibration, comparison
from fadecast.tasks.backtest.folds import RESULT_SCHEMA, backtest_fold, make_folds
from fadecast.tasks.backtest.settings import BacktestSettings
from fadecast.tasks.core.context import STAGE_ERRORS, StageContext
from fadecast.tasks.prognosis import registry
from fadecast.tasks.prognosis.fleet import Fleet
from fadecast.tasks.prognosis.settings import PrognosisSettings


def backtest(context: StageContext, prognosis: PrognosisSettings, seed: int, settings: BacktestSettings) -> None:
    """Backtests the prognosers that succeeded, and saves the results and their scores.

    A group's results are reused until its failed cells, or the prognoser's code or settings, change. A prognoser
    whose backtest raises counts as failed, so the run goes on as if it were not installed.
    """
    fleet, names = Fleet(context.inputs, prognosis.clock), succeeded_prognosers(context.inputs)
    reads_features: dict[str, bool] = {}
    for name in names:
        with context.on_behalf_of(name):
            reads_features[name] = registry.load(name).reads_features
    results: list[tuple[str, pl.DataFrame]] = []
    for group in filter(fleet.failed_tracks, fleet.groups):
        working = {name: reads for name, reads in reads_features.items() if name not in context.upstream_errors}
        tracks = {reads: fleet.failed_key(group, reads) for reads in set(working.values())}
        keys = {name: (tracks[reads], context.called_salts[name]) for name, reads in working.items()}
        folds = range(len(make_folds(fleet.failed_tracks(group), settings)))
        stored = {name: context.recall_table(key) for name, key in keys.items()}
        # All prognosers' folds at once, so that no worker waits for another's.
        jobs = [(name, fold) for name in keys if stored[name] is None for fold in folds]
        outcomes = context.map(partial(_run_fold, context.inputs, group, prognosis, seed, settings), jobs)
        for name, key in keys.items():
            own = [outcome for job, outcome in zip(jobs, outcomes, strict=True) if job[0] == name]
            with context.on_behalf_of(name):
                if (table := stored[name]) is None:
                    table = context.remember_table(key, partial(_joined, own))
                results.append((name, table.with_columns(cell_group=pl.lit(group))))
    if names and not results and not context.upstream_errors:
        context.note("No cell has failed yet, so there is nothing to test the forecasts on.")
    save_backtests(context, [table for name, table in results if name not in context.upstream_errors], settings.alpha)


def succeeded_prognosers(inputs: Tables) -> list[str]:
    """The sorted names of the prognosers that have rows in the `rul` table of `inputs`."""
    return sorted(inputs.scan("rul").select("prognoser").unique().collect()["prognoser"])


def _run_fold(
    tables: Tables,
    group: str,
    prognosis: PrognosisSettings,
    seed: int,
    settings: BacktestSettings,
    job: tuple[str, int],
) -> pl.DataFrame | BaseException:
    """One prognoser's results on one fold. Its error is returned, so that it stops no other prognoser's folds."""
    name, fold = job
    failed = Fleet(tables, prognosis.clock).failed_tracks(group, registry.load(name).reads_features)
    try:
        return backtest_fold(name, prognosis, settings.points, seed, make_folds(failed, settings)[fold])
    except STAGE_ERRORS as error:
        return error


def _joined(outcomes: Sequence[pl.DataFrame | BaseException]) -> pl.DataFrame:
    for outcome in outcomes:
        if isinstance(outcome, BaseException):
            raise outcome
    return pl.concat(outcome for outcome in outcomes if isinstance(outcome, pl.DataFrame))


def save_backtests(context: StageContext, parts: Sequence[pl.DataFrame], alpha: float) -> None:
    """Saves `backtests`, `backtest_quantiles`, `comparison` and `calibration`.

    `parts` are frames of `RESULT_SCHEMA`, and `alpha` is the metrics' relative tolerance.
    """
    results = pl.concat([pl.DataFrame(schema=RESULT_SCHEMA), *parts]).sort("cell_id", "prognoser", "as_of_cycle")
    for name in ("backtests", "backtest_quantiles"):
        context.save(name, results.select(TABLES[name].schema.names()))
    key = (context.output.tables["backtests"], context.output.tables["backtest_quantiles"], alpha)
    context.save("comparison", context.remember_table(key, partial(comparison, results, alpha)))
    context.save("calibration", calibration(results))
