"""Builds the diagnosis stage's tables: first each cell's own, then the fleet's faults."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from fadecast.storage.schemas import TABLES
from fadecast.tasks.core.track import build_tracks
from fadecast.tasks.diagnosis.alarm import Alarm
from fadecast.tasks.diagnosis.cell import diagnose_track
from fadecast.tasks.diagnosis.outliers import find_outliers
from fadecast.tasks.diagnosis.settings import DiagnosisSettings
from fadecast.tasks.diagnosis.stored_cells import diagnose_by_days

_Columns = Mapping[str, ArrayLike]
_KEY = ("cell_id", "cycle")
_DISTURBED_ROWS = 2  # after a check-up, so many regular cycles begin no abrupt fault; chosen


def cell_tables(
    cells: pl.DataFrame,
    health: pl.DataFrame,
    features: pl.DataFrame,
    settings: DiagnosisSettings,
    seed: int = 0,
    checkups: pl.DataFrame | None = None,
) -> dict[str, pl.DataFrame]:
    """Diagnose each cell on its own, from the tables `cells`, `health` and `features`, and the `checkups` in `cycles`.

    Returns the tables `cell_events`, `fade_checkpoints`, `residuals` and `filter_states` by name. No cell's rows depend
    on another cell, so any batch of cells gives the same rows.
    """
    points = _points(health, TABLES["cycles"].empty() if checkups is None else checkups)
    own_rows = points.partition_by("cell_id", as_dict=True)
    inputs = points.select(*_KEY, "soh").join(features, on=_KEY, how="left")
    stored = set(cells.filter(usage="storage")["cell_id"]) if "usage" in cells else set()

    events: list[tuple[str, Alarm]] = []
    parts: dict[str, list[tuple[str, _Columns]]] = defaultdict(list)
    for track in filter(len, build_tracks(cells.sort("cell_id"), inputs)):
        rows = own_rows[track.cell_id,]
        if track.cell_id in stored and not rows["age_days"].has_nulls():
            diagnosis = diagnose_by_days(track, rows["age_days"].to_numpy(), settings, seed)
        else:
            diagnosis = diagnose_track(track, settings, seed, rows["source"].to_numpy())
        disturbed = set(rows["cycle"].filter(rows["follows_checkup"]))
        events += [(track.cell_id, a) for a in diagnosis.events if a.kind != "abrupt" or a.onset_cycle not in disturbed]
        for name, columns in diagnosis.tables:
            parts[name].append((track.cell_id, columns))

    tables = {"cell_events": _event_table(events)}
    for name, key in (("fade_checkpoints", "age"), ("residuals", "cycle"), ("filter_states", "filter")):
        tables[name] = _stack(name, parts[name]).unique(["cell_id", key], keep="last").sort("cell_id", key)
    return tables


def fault_tables(
    cells: pl.DataFrame, cell_events: pl.DataFrame, checkpoints: pl.DataFrame, settings: DiagnosisSettings
) -> dict[str, pl.DataFrame]:
    """Return the tables `faults` and `withdrawn_faults` by name, from all cells' `cell_events` and `checkpoints`.

    They hold each cell's own events, and the outliers that no active knee or slide of the same cell explains.
    """
    outliers = _event_table(find_outliers(checkpoints, cells, settings))
    detected = pl.col("detected_cycle")
    explained = outliers.join(
        cell_events.filter(pl.col("kind").is_in(["incipient", "knee"])), on="cell_id", suffix="_own"
    ).filter(pl.col("detected_cycle_own") <= detected, (pl.col("withdrawn_cycle_own") > detected).fill_null(True))
    outliers = outliers.join(explained, on=["cell_id", "detected_cycle"], how="anti")
    events = pl.concat([cell_events, outliers]).sort("cell_id", "detected_cycle", "kind", "onset_cycle")
    active = pl.col("reason").is_null()
    return {
        "faults": events.filter(active).select(TABLES["faults"].schema.names()),
        "withdrawn_faults": events.filter(~active),
    }


def _points(health: pl.DataFrame, checkups: pl.DataFrame) -> pl.DataFrame:
    """The rows of `health` that the detectors judge.

    A filtered estimate of a battery in service moves with its evidence, so only its real tests count. Check-ups among
    regular cycles are left out, and `follows_checkup` marks the rows that their rest and slow current disturb.
    """
    # Prefer soh_measured: it keeps the first cycles of a large step, which `soh` rejected as spikes on arrival.
    measured, is_checkup = pl.col("soh_measured").is_not_null(), pl.col("is_checkup").fill_null(False)
    rows = (
        health.select(
            *_KEY,
            soh=pl.coalesce("soh_measured", "soh"),
            source=pl.when(measured).then(pl.lit("measured")).otherwise("source"),
            age_days="age_days" if "age_days" in health else None,
        )
        .join(checkups.select(*_KEY, "is_checkup"), on=_KEY, how="left")
        .sort(_KEY)
    )
    judged = ~pl.col("source").is_in(["carried", "partial_cycles"]) & pl.col("soh").is_finite()
    among_regular = is_checkup & (judged & ~is_checkup).any().over("cell_id")
    if checkups.is_empty():
        return rows.filter(judged).with_columns(follows_checkup=False)
    rows = rows.with_columns(judged=judged & ~among_regular, passed=among_regular.cum_sum().over("cell_id"))
    earlier = pl.col("passed").shift(_DISTURBED_ROWS, fill_value=0).over("cell_id")
    return rows.filter("judged").with_columns(follows_checkup=pl.col("passed") > earlier)


def _event_table(events: Iterable[tuple[str, Alarm]]) -> pl.DataFrame:
    return TABLES["cell_events"].from_rows({"cell_id": cell_id, **asdict(alarm)} for cell_id, alarm in events)


def _stack(name: str, parts: list[tuple[str, _Columns]]) -> pl.DataFrame:
    """Concatenate all cells' rows of a table. Building a frame for each cell would cost more than most detectors."""
    if not parts:
        return TABLES[name].empty()
    columns = {column: np.concatenate([np.asarray(part[column]) for _, part in parts]) for column in parts[0][1]}
    part_of_row = np.repeat(np.arange(len(parts)), [np.size(next(iter(part.values()))) for _, part in parts])
    cell_ids = pl.Series([cell_id for cell_id, _ in parts]).gather(part_of_row)
    return TABLES[name].conform(pl.DataFrame({"cell_id": cell_ids, **columns}, nan_to_null=True))
