"""The stage context: gives a stage its input tables, and stores its output, recomputing only the cells that changed."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from io import BytesIO
from pathlib import Path
from threading import Event
from typing import Protocol, TypeVar

import numpy as np
import polars as pl

from fadecast.storage.artifacts import Artifacts, scan_file
from fadecast.storage.checked_files import read_checked, write_checked
from fadecast.storage.digest import digest
from fadecast.storage.io_errors import is_disk_full, is_transient
from fadecast.storage.ledger import StageOutput
from fadecast.storage.schemas import TABLES
from fadecast.storage.store import Store
from fadecast.storage.tables import Revision, Tables, among
from fadecast.tasks.core.arrays import NamedArrays

Item = TypeVar("Item")
Result = TypeVar("Result")
# Takes a batch of cell ids and returns their rows, by table name. It may run on another machine, so it must pickle.
ComputeCells = Callable[[list[str]], Mapping[str, pl.DataFrame]]

STAGE_ERRORS = (Exception, SystemExit, pl.exceptions.PanicException)  # what a faulty stage or plug-in can raise

_MAX_BATCH_ROWS = 3_000_000  # input rows; chosen to be a few hundred megabytes of samples


class BatchRunner(Protocol):
    """Runs a stage's batches in parallel, on threads or on a Dask cluster."""

    @property
    def workers(self) -> int:
        """The number of batches that can run at once."""
        ...

    def map(self, stage: str, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Apply `function` to every item on behalf of the named `stage`, and return the results in the items' order."""
        ...


@dataclass
class StageContext:
    """What one stage reads from and writes to during one run.

    Attributes:
        stage: The stage's name.
        store: The store that the run writes to.
        inputs: The tables of the stages that it depends on.
        batches: Runs its work in parallel.
        batch_cells: The maximum number of cells in one batch.
        salt: A hash of the stage's code and settings. It is part of every cache key, so a change to either recomputes
            everything.
        previous: The output of its last successful run, up to date or not; None if there was none.
        output: The output of this run so far.
        called_salts: The salt of each upstream stage whose code it runs, by name.
        forced: Whether to recompute even what is up to date.
        worked: Whether anything was computed. If not, the stage is reported as cached.
        cells_computed: The number of cells that `update_cells` recomputed.
        revisions: How the files that `update_cells` wrote differ from the earlier ones, by file name.
        warnings: The sentences given to `warn`.
        upstream_errors: The errors caught by `on_behalf_of`, by the upstream stage that is to blame.
        abandoned: Set once the run no longer waits for the stage, which may then save nothing.
    """

    stage: str
    store: Store
    inputs: Tables
    batches: BatchRunner
    batch_cells: int
    salt: str
    previous: StageOutput | None
    output: StageOutput
    called_salts: Mapping[str, str] = field(default_factory=dict)
    forced: bool = False
    worked: bool = False
    cells_computed: int = 0
    revisions: dict[str, Revision] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    upstream_errors: dict[str, BaseException] = field(default_factory=dict)
    abandoned: Event = field(default_factory=Event)

    def note(self, sentence: str) -> None:
        """Add a `sentence` to the run's notes, to tell the user what the stage fell back on or left out."""
        self.output.notes.append(sentence)

    def warn(self, sentence: str) -> None:
        """Add a `sentence` to the notes that also needs someone's attention tonight, and so sends an alert."""
        self.note(sentence)
        self.warnings.append(sentence)

    @contextmanager
    def on_behalf_of(self, upstream: str) -> Iterator[None]:
        """Let an error in the block fail the stage `upstream`, whose code it runs, and not this one.

        That stage's tables are then withdrawn from the run. Trouble with the disk is nobody's fault, and is raised.
        """
        try:
            yield
        except STAGE_ERRORS as error:
            if is_disk_full(error) or (is_transient(error) and not isinstance(error, ConnectionError | TimeoutError)):
                raise
            self.upstream_errors[upstream] = error
            self.note(f"{upstream} failed here, so it is left out of this run's forecasts.")

    def save(self, name: str, table: pl.DataFrame | pl.LazyFrame) -> None:
        """Store `table` as the whole of the stage's table `name`, conformed to that table's schema."""
        if self.abandoned.is_set():
            raise CancelledError
        self.output.tables[name] = self.store.objects.put_table(TABLES[name].conform(table.lazy()))

    def saved(self) -> Tables:
        """The tables that the stage has stored so far."""
        return Tables({name: (self.store.objects.path(file),) for name, file in self.output.tables.items()})

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Apply `function` to `items` in parallel, and return the results in the items' order."""
        self.worked |= bool(items)
        return self.batches.map(self.stage, function, items)

    def update_cells(
        self, keys: Mapping[str, object], compute: ComputeCells, input_rows: Mapping[str, int] | None = None
    ) -> None:
        """Recompute the cells whose key changed, keep the stored rows of the others, and save the merged tables.

        Call it at most once in a stage.

        Args:
            keys: Each cell's cache key, which must cover everything that its rows depend on. Cells without a key are
                dropped.
            compute: Takes a batch of cell ids and returns their rows, by table name.
            input_rows: Each cell's number of input rows, to keep batches of large cells within memory.
        """
        self.fit_and_update_cells(keys, lambda _stale: compute, input_rows)

    def fit_and_update_cells(
        self,
        keys: Mapping[str, object],
        fit: Callable[[list[str]], ComputeCells],
        input_rows: Mapping[str, int] | None = None,
    ) -> None:
        """As `update_cells` with `keys` and `input_rows`, but `fit` takes all the changed cells and gives `compute`."""
        salted = {cell: digest(self.salt, keys[cell]) for cell in sorted(keys)}
        stale = [cell for cell, key in salted.items() if self._stored_keys.get(cell) != key]
        current = sorted(keys.keys() - set(stale))
        earlier = self._reusable_tables if current else {}
        parts, batches = Artifacts(self.store.scratch / self.stage, False), list(self._split(stale, input_rows or {}))
        spill = parts if len(batches) > self.batches.workers else None  # all of them might not fit in memory
        written = self.map(partial(_compute_batch, spill, fit(stale)), batches)
        self.cells_computed = len(stale)
        self.output.cell_tables = sorted(set(earlier).union(*written) - {"cell_keys"})
        for name in self.output.cell_tables:
            if not stale and len(current) == len(self._stored_keys):
                self.output.tables[name] = earlier[name]
                continue
            fresh = [rows[name] for rows in written if name in rows]
            kept = self.store.objects.scan(earlier[name]).filter(among(current)) if name in earlier else None
            self.save(name, _merge(kept, fresh))
            if name in earlier and keys.keys() >= self._stored_keys.keys():
                self.revisions[self.output.tables[name]] = Revision(earlier[name], stale)
        self.save("cell_keys", pl.DataFrame([[*salted], [*salted.values()]], TABLES["cell_keys"].schema, orient="col"))

    def remember_arrays(self, key: object, build: Callable[[], NamedArrays]) -> NamedArrays:
        """Return the arrays cached under `key`, or else call `build` and cache them. It keeps models between runs."""
        with np.load(
            self._remember(("arrays", key), lambda file: np.savez(file, allow_pickle=False, **build()))
        ) as stored:
            return dict(stored)

    def remember_table(self, key: object, build: Callable[[], pl.DataFrame]) -> pl.DataFrame:
        """Return the table cached under `key`, or else call `build` and cache it."""
        return pl.read_parquet(self._remember(("table", key), lambda file: build().write_parquet(file)))

    def recall_table(self, key: object) -> pl.DataFrame | None:
        """Return the table that `remember_table` has cached under `key`, or None if there is none."""
        content = self._recall(("table", key))[1]
        return None if content is None else pl.read_parquet(BytesIO(content))

    def _recall(self, key: object) -> tuple[str, bytes | None]:
        name = digest(self.salt, key) + ".memo"
        content = None if self.forced else read_checked(self.store.objects.path(name))
        if content is not None:
            self.output.memos.append(name)
        return name, content

    def _remember(self, key: object, write: Callable[[BytesIO], object]) -> BytesIO:
        name, content = self._recall(key)
        if content is None:
            write(file := BytesIO())
            content, self.worked = file.getvalue(), True
            write_checked(self.store.objects.path(name), content)
            self.output.memos.append(name)
        return BytesIO(content)

    @cached_property
    def _reusable_tables(self) -> dict[str, str]:
        if self.forced or self.previous is None or "cell_keys" not in self.previous.tables:
            return {}
        files = {name: self.previous.tables[name] for name in (*self.previous.cell_tables, "cell_keys")}
        return files if all(map(self.store.objects.exists, files.values())) else {}

    @cached_property
    def _stored_keys(self) -> dict[str, str]:
        if not self._reusable_tables:
            return {}
        return dict(self.store.objects.scan(self._reusable_tables["cell_keys"]).collect().iter_rows())

    def _split(self, cells: list[str], input_rows: Mapping[str, int]) -> Iterator[list[str]]:
        # Equal batches, as many for each worker, so that none waits for the last.
        workers = self.batches.workers
        size = math.ceil(len(cells) / max(workers * math.ceil(len(cells) / self.batch_cells / workers), 1))
        batch: list[str] = []
        rows = 0
        for cell in cells:
            if batch and (len(batch) == size or rows + input_rows.get(cell, 0) > _MAX_BATCH_ROWS):
                yield batch
                batch, rows = [], 0
            batch.append(cell)
            rows += input_rows.get(cell, 0)
        if batch:
            yield batch


def _compute_batch(spill: Artifacts | None, compute: ComputeCells, cells: list[str]) -> dict[str, pl.DataFrame | Path]:
    """The rows of `cells` by table: in files of `spill`, or without that in memory."""
    tables = {name: _by_cell(TABLES[name].conform(rows)) for name, rows in compute(cells).items()}
    return {name: spill.path(spill.put_table(rows)) if spill else rows for name, rows in tables.items()}


def _by_cell(rows: pl.DataFrame) -> pl.DataFrame:
    return rows if rows["cell_id"].is_sorted() else rows.sort("cell_id", maintain_order=True)


def _merge(kept: pl.LazyFrame | None, fresh: Iterable[pl.DataFrame | Path]) -> pl.LazyFrame:
    """Merge the kept and the new rows in order of cell id. Both are sorted already, so the merge can stream."""
    sides = [kept] if kept is not None else []
    if batches := [scan_file(rows) if isinstance(rows, Path) else rows.lazy() for rows in fresh]:
        sides.append(pl.concat(batches, how="diagonal_relaxed"))
    if len(sides) == 1:
        return sides[0]
    shape = pl.concat([side.head(0) for side in sides], how="diagonal_relaxed")
    first, second = (pl.concat([shape, side], how="diagonal_relaxed") for side in sides)
    return first.merge_sorted(second, "cell_id", maintain_order=True)
