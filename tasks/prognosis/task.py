"""The stage that each prognoser runs as. The stage's name says which prognoser it is."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import polars as pl

from fadecast.storage.digest import digest
from fadecast.tasks.core.arrays import NamedArrays
from fadecast.tasks.core.cell_batches import ComputeCells
from fadecast.tasks.core.context import StageContext
from fadecast.tasks.prognosis import registry
from fadecast.tasks.prognosis.fleet import Fleet, tracks_key
from fadecast.tasks.prognosis.forecast_tables import forecast_tables
from fadecast.tasks.prognosis.forecaster import Forecaster
from fadecast.tasks.prognosis.settings import PrognosisSettings


def forecast(context: StageContext, settings: PrognosisSettings, seed: int) -> None:
    """Saves `rul`, `rul_quantiles` and `trajectories` for the prognoser that `context.stage` names.

    It is fitted once for each group. A cell is forecast again only if its track or its group's history has changed.
    """
    name, fleet = context.stage, Fleet(context.inputs, settings.clock)
    prognoser = registry.load(name)
    living = fleet.by_group(fleet.living(fleet.group_of))
    histories = {group: fleet.history(group, prognoser) for group in living}

    cell_keys = fleet.cell_keys(prognoser.reads_features)
    keys: dict[str, object] = dict(cell_keys)
    for group, history in histories.items():
        failed_key = fleet.failed_key(group, prognoser.reads_features)
        histories[group] = replace(history, remember=partial(_remember, context, failed_key))
        group_key = digest(failed_key, tracks_key(history.living), history.weights)
        keys |= {cell_id: cell_keys[cell_id] + group_key for cell_id in living[group]}

    def fit(stale: list[str]) -> ComputeCells:
        groups = fleet.by_group(fleet.living(stale))
        forecasters = {group: Forecaster.fit(name, histories[group], settings, seed) for group in sorted(groups)}
        return partial(_forecast_cells, fleet, name, forecasters)

    context.fit_and_update_cells(keys, fit)


def _remember(context: StageContext, failed_key: str, label: str, build: Callable[[], NamedArrays]) -> NamedArrays:
    return context.remember_arrays((failed_key, label), build)


def _forecast_cells(
    fleet: Fleet, name: str, forecasters: Mapping[str, Forecaster], cell_ids: list[str]
) -> dict[str, pl.DataFrame]:
    dated = fleet.failed_forecasts(name, cell_ids)
    for group, members in fleet.by_group(fleet.living(cell_ids)).items():
        tracks = fleet.tracks(members, forecasters[group].prognoser.reads_features)
        forecasts = forecasters[group].forecast(tracks)
        dated += [fleet.dated(track, name, result) for track, result in zip(tracks, forecasts, strict=True)]
    return forecast_tables(dated)
