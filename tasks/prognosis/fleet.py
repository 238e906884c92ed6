"""Builds the prognosers' inputs, tracks and histories, from the tables of the earlier stages."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
import polars as pl
import xxhash

from fadecast.storage.digest import digest
from fadecast.storage.tables import Tables, among
from fadecast.tasks.core.arrays import Floats
from fadecast.tasks.core.conditions import CONDITIONS
from fadecast.tasks.core.randomness import shuffled
from fadecast.tasks.core.track import CELL_COLUMNS, Track, build_tracks
from fadecast.tasks.prognosis.censoring import survivor_weights
from fadecast.tasks.prognosis.clocks import CellTime, ClockSetting, cell_times, on_the_days_clock
from fadecast.tasks.prognosis.forecast import Forecast
from fadecast.tasks.prognosis.forecast_tables import DatedForecast
from fadecast.tasks.prognosis.hindsight import hindsight, is_proportional
from fadecast.tasks.prognosis.prognoser import History, Prognoser
from fadecast.tasks.prognosis.resistance_limit import nearer_to_resistance, with_resistance

_MAX_CELLS = 300  # of failed and of living cells in a history; chosen, as more cost time and add little accuracy
_AMPLE_FAILED_CELLS = 150  # chosen: with this many, living cells add little and would force a refit every night
_READ = {"cycles": ("cycle", "doubted", "age_days", "resistance_ratio"), "health": ("cycle", "soh", "source")}
_TRACK_TABLES = ("cells", "cycles", "features", "health", "faults", "withdrawn_faults", "service_cycles")
_MIN_CELLS_TO_JUDGE_FEATURES = 5  # chosen: among fewer, one of dozens of features follows life by chance

_Files = tuple[tuple[str, tuple[Path, ...]], ...]


def _usable_health(health: pl.LazyFrame, cycles: pl.LazyFrame) -> pl.DataFrame:
    """The `cell_id`, `cycle` and `soh` to forecast from.

    Leaves out rows of `health` that were only carried forward, and measurements that `cycles` flagged as suspected
    outliers when they arrived.
    """
    key, known = ["cell_id", "cycle"], health.filter(pl.col("source") != "carried", pl.col("soh").is_finite())
    if (doubted := cycles.filter("doubted").select(*key, source=pl.lit("measured")).collect()).height:
        known = known.join(doubted.lazy(), on=[*key, "source"], how="anti")
    return known.select(*key, "soh").collect()


@dataclass(frozen=True)
class Fleet:
    """A view of the cells in `tables`. It holds only references to files, so it is cheap to send to a worker.

    `clock` is the setting of that name. Every age and life that it returns is on the clock of the cell's group.
    """

    tables: Tables
    clock: ClockSetting = "auto"

    @cached_property
    def cells(self) -> pl.DataFrame:
        """The `cells` table, sorted by cell id."""
        return _cells(self._files)

    @cached_property
    def group_of(self) -> dict[str, str]:
        """Each cell's group, by cell id."""
        return dict(self.cells.select("cell_id", "cell_group").iter_rows())

    @cached_property
    def groups(self) -> list[str]:
        """The names of the groups, sorted."""
        return sorted(set(self.group_of.values()))

    @property
    def times(self) -> dict[str, CellTime]:
        """Each cell's clock, age and pace, by cell id."""
        return _times(self._files, self.clock)

    @cached_property
    def _files(self) -> _Files:
        return tuple((name, self.tables.files.get(name, ())) for name in _TRACK_TABLES)

    @cached_property
    def _failed(self) -> set[str]:
        return set(self.cells.drop_nulls("eol_cycle")["cell_id"])

    def living(self, cell_ids: Iterable[str]) -> list[str]:
        """Those of `cell_ids` that have not reached end of life."""
        return [cell_id for cell_id in cell_ids if cell_id not in self._failed]

    def by_group(self, cell_ids: Iterable[str]) -> dict[str, list[str]]:
        """Splits `cell_ids` into a list for each group."""
        groups: dict[str, list[str]] = {}
        for cell_id in cell_ids:
            groups.setdefault(self.group_of[cell_id], []).append(cell_id)
        return groups

    def tracks(self, cell_ids: Collection[str], with_features: bool = False) -> list[Track]:
        """The tracks of `cell_ids`, sorted by id, and `with_features` if asked.

        A failed cell's track is cut at its end of life. No track has a column that gives life away.
        """
        if with_features:  # too large to keep
            return self._read_tracks(cell_ids, with_features)
        return list(_plain_tracks(self._files, self.clock, tuple(cell_ids)))

    def _read_tracks(self, cell_ids: Collection[str], with_features: bool) -> list[Track]:
        tracks = []
        for group, members in self.by_group(cell_ids).items():
            left_out = _hindsight(self._files, self.clock, group, with_features).keys()
            for track in self._whole_tracks(members, with_features):
                attributes = {name: value for name, value in track.attributes.items() if name not in left_out}
                features = {name: values for name, values in track.features.items() if name not in left_out}
                track = replace(track, attributes=attributes, features=features)
                tracks.append(track if track.eol_cycle is None else track.until(track.eol_cycle))
        return sorted(tracks, key=lambda track: track.cell_id)

    def _whole_tracks(self, cell_ids: list[str], with_features: bool) -> list[Track]:
        """`cell_ids` are of one group."""
        cells, clock = self.cells.filter(among(cell_ids)), self.times[cell_ids[0]].clock
        points = self._points(cells).drop("by_resistance", strict=False)
        if with_features:
            points = points.join(self.tables.read("features", cell_ids), on=["cell_id", "cycle"], how="left")
        faults = pl.concat(
            [self.tables.read(name, cell_ids) for name in ("faults", "withdrawn_faults")], how="diagonal"
        )
        if clock == "days":
            cells, points, faults = on_the_days_clock(cells, points, faults, self._rows("cycles", cells).collect())
        return build_tracks(cells, points, faults, clock)

    def _points(self, cells: pl.DataFrame) -> pl.DataFrame:
        """The values to forecast from for these rows of `cells`."""
        cycles = self._rows("cycles", cells)
        points = _usable_health(self._rows("health", cells), cycles)
        return with_resistance(points, cells, cycles.collect()) if cells["eol_resistance_ratio"].count() else points

    def _rows(self, table: str, cells: pl.DataFrame) -> pl.LazyFrame:
        return self.tables.scan(table).filter(among(cells["cell_id"].to_list())).select("cell_id", *_READ[table])

    @cached_property
    def limited_by_resistance(self) -> set[str]:
        """The cells that have reached their limit of resistance, or are nearer to it than to that of capacity."""
        limited = self.cells.drop_nulls("eol_resistance_ratio")
        living = limited.filter(pl.col("eol_cycle").is_null())
        nearer = nearer_to_resistance(self._points(living)) if living.height else set()
        return nearer | set(limited.filter(eol_limit="resistance")["cell_id"])

    def failed_tracks(self, group: str, with_features: bool = False) -> list[Track]:
        """The tracks of the group's failed cells, or of a fixed sample of `_MAX_CELLS` if there are more."""
        return list(_failed_tracks(self._files, self.clock, group, with_features))

    def failed_key(self, group: str, with_features: bool = False) -> str:
        """The `tracks_key` of those tracks."""
        return _failed_key(self._files, self.clock, group, with_features)

    def living_ages(self, group: str) -> Floats:
        """The age of each living cell of `group`."""
        living = self.cells.filter(pl.col("eol_cycle").is_null(), pl.col("last_cycle").is_not_null(), cell_group=group)
        return np.array([self.times[cell_id].age for cell_id in living["cell_id"]], dtype=float)

    def lives(self, group: str) -> dict[str, int]:
        """The life of each failed cell of `group`, by id.

        A cell that was at its limit from the first cycle says nothing about fade, and is left out.
        """
        failed = self.cells.filter(pl.col("eol_cycle") > 1, cell_group=group)
        if failed.is_empty() or self.times[failed["cell_id"][0]].clock == "cycles":
            return dict(failed.select("cell_id", "eol_cycle").rows())
        tracks = self._whole_tracks(failed["cell_id"].to_list(), with_features=False)
        return {track.cell_id: track.eol_cycle for track in tracks if track.eol_cycle}

    def hindsight(self, group: str) -> dict[str, str]:
        """The attributes and features that would give away the life of the cells of `group`, each with the reason."""
        return _hindsight(self._files, self.clock, group, True)

    def history(self, group: str, prognoser: type[Prognoser]) -> History:
        """The training data of `group`, with features and living cells only if `prognoser` reads them."""
        failed = self.failed_tracks(group, prognoser.reads_features)
        if not prognoser.reads_living:
            return History(failed)
        lives = self.lives(group)
        weights = survivor_weights(np.array([*lives.values()], dtype=float), self.living_ages(group))
        alive = self.living(self.by_group(self.group_of)[group]) if len(failed) < _AMPLE_FAILED_CELLS else []
        living = self.tracks(shuffled(alive)[:_MAX_CELLS], prognoser.reads_features)
        return History(
            failed, [track for track in living if len(track)], dict(zip(lives, weights.tolist(), strict=True))
        )

    def time_without_health(self, track: Track) -> float:
        """How many cycles or days the cell has aged since the last point of its `track`."""
        return max(round(self.times[track.cell_id].age) - track.age, 0)

    def dated(self, track: Track, prognoser: str, forecast: Forecast) -> DatedForecast:
        """Labels a `forecast` of `track` with its cell, the `prognoser`'s name and the cell's age tonight."""
        time = self.times[track.cell_id]
        if track.cell_id in self.limited_by_resistance:
            forecast = replace(forecast, trajectory=None)  # it is a curve of resistance, on the scale of health
        return DatedForecast(track.cell_id, prognoser, time, forecast, self.time_without_health(track))

    def failed_forecasts(self, prognoser: str, cell_ids: Iterable[str]) -> list[DatedForecast]:
        """A forecast with status `failed`, under the name `prognoser`, for each of `cell_ids` that has failed."""
        failed = (cell_id for cell_id in cell_ids if cell_id in self._failed)
        return [DatedForecast(cell_id, prognoser, self.times[cell_id], Forecast("failed")) for cell_id in failed]

    def cell_keys(self, with_features: bool) -> dict[str, str]:
        """For each cell id, a hash of everything that its track is built from."""
        return _cell_keys(self._files, self.clock, with_features)

    def _hash_cells(self, with_features: bool) -> dict[str, str]:
        sources = [
            self.tables.cell_digests("cells"),
            self.tables.cell_digests("health", _READ["health"]),
            self.tables.cell_digests("service_cycles", ("cycle", "equivalent_full_cycles")),
            self.tables.cell_digests("cycles", _READ["cycles"]),
            self.tables.cell_digests("faults", ("kind", "detected_cycle")),
            self.tables.cell_digests("withdrawn_faults", ("kind", "detected_cycle", "withdrawn_cycle")),
            self.tables.cell_digests("features") if with_features else {},
        ]
        return {
            cell_id: digest([source.get(cell_id) for source in sources], self.times[cell_id].clock)
            for cell_id in self.group_of
        }


# The files never change, and every prognoser asks the same of them.
@lru_cache(maxsize=2)
def _cells(files: _Files) -> pl.DataFrame:
    return Tables(dict(files)).read("cells").sort("cell_id")


@lru_cache(maxsize=2)
def _times(files: _Files, clock: ClockSetting) -> dict[str, CellTime]:
    tables = Tables(dict(files))
    return cell_times(tables.read("cells"), tables.scan("cycles"), clock, tables.scan("service_cycles"))


@lru_cache(maxsize=2)
def _cell_keys(files: _Files, clock: ClockSetting, with_features: bool) -> dict[str, str]:
    return Fleet(Tables(dict(files)), clock)._hash_cells(with_features)


@lru_cache(maxsize=8)
def _plain_tracks(files: _Files, clock: ClockSetting, cell_ids: tuple[str, ...]) -> list[Track]:
    return Fleet(Tables(dict(files)), clock)._read_tracks(cell_ids, with_features=False)


@lru_cache(maxsize=256)
def _failed_key(files: _Files, clock: ClockSetting, group: str, with_features: bool) -> str:
    return tracks_key(_failed_tracks(files, clock, group, with_features))


@lru_cache(maxsize=256)
def _hindsight(files: _Files, clock: ClockSetting, group: str, with_features: bool) -> dict[str, str]:
    fleet = Fleet(Tables(dict(files)), clock)
    cells, life_of = fleet.cells.filter(cell_group=group), fleet.lives(group)
    lives = np.array([life_of.get(cell_id, np.nan) for cell_id in cells["cell_id"]], dtype=float)
    reasons = hindsight(cells, [name for name in cells.columns if name not in CELL_COLUMNS], lives, CONDITIONS)
    if with_features and life_of:
        # A per-cycle table may repeat the life on every row, or count down to it.
        rows = fleet.tables.scan("features").filter(among(life_of)).drop("cycle")
        first = rows.group_by("cell_id").first().collect()
        lives = np.array([life_of[cell_id] for cell_id in first["cell_id"]], dtype=float)
        restating = (own.name for own in first.drop("cell_id") if is_proportional(own.to_numpy().astype(float), lives))
        reasons |= dict.fromkeys(restating if len(lives) >= _MIN_CELLS_TO_JUDGE_FEATURES else (), "it restates life")
    return reasons


@lru_cache(maxsize=4)
def _failed_tracks(files: _Files, clock: ClockSetting, group: str, with_features: bool) -> list[Track]:
    fleet = Fleet(Tables(dict(files)), clock)
    tracks = fleet.tracks(shuffled(fleet.lives(group))[:_MAX_CELLS], with_features)
    return [track for track in tracks if len(track) > 1]


def tracks_key(tracks: Iterable[Track]) -> str:
    """A fingerprint of tracks. A failed cell that is cycled on past its end keeps the same one."""
    hasher = xxhash.xxh3_128()
    for track in tracks:
        fields = (
            track.cell_id,
            track.clock,
            track.eol_soh,
            track.eol_cycle,
            track.attributes,
            track.abrupt_cycles,
            track.withdrawn_abrupt,
            [*track.features],
        )
        hasher.update(digest(fields).encode())
        for values in (track.cycle, track.soh, *track.features.values()):
            hasher.update(values.tobytes())
    return hasher.hexdigest()
