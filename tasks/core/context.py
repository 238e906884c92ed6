"""The stage context: gives a stage its input tables, and stores its output, recomputing only the cells that changed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from io import BytesIO
from threading import Event
from typing import Protocol, TypeVar

import numpy as np
import polars as pl

from fadecast.storage.artifacts import Artifacts
from fadecast.storage.checked_files import read_checked, write_checked
from fadecast.storage.digest import digest
from fadecast.storage.io_errors import is_disk_full, is_transient
from fadecast.storage.ledger import StageOutput
from fadecast.storage.schemas import TABLES
from fadecast.storage.store import Store
from fadecast.storage.tables import Revision, Tables, among
from fadecast.tasks.core.arrays import NamedArrays
from fadecast.tasks.core.cell_batches import ComputeCells, compute_batch, merge, split

Item = TypeVar("Item")
Result = TypeVar("Result")

STAGE_ERRORS = (Exception, SystemExit, pl.exceptions.PanicException)  # what a faulty stage or plug-in can raise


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
        batches = list(split(stale, self.batch_cells, self.batches.workers, input_rows or {}))
        fits_in_memory = len(batches) <= self.batches.workers
        spill = None if fits_in_memory else Artifacts(self.store.scratch / self.stage, durable=False)
        written = self.map(partial(compute_batch, spill, fit(stale)), batches)
        self.cells_computed = len(stale)
        self.output.cell_tables = sorted(set(earlier).union(*written) - {"cell_keys"})
        for name in self.output.cell_tables:
            if not stale and len(current) == len(self._stored_keys):
                self.output.tables[name] = earlier[name]
                continue
            fresh = [rows[name] for rows in written if name in rows]
            kept = self.store.objects.scan(earlier[name]).filter(among(current)) if name in earlier else None
            self.save(name, merge(kept, fresh))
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
