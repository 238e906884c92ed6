"""Runs one stage, unless the ledger shows that its stored results are up to date.

A stage's cache key is a hash of its source code, the settings that it reads and its input tables.
"""

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from functools import cache
from operator import attrgetter
from pathlib import Path
from threading import Event, Lock

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from fadecast import tasks
from fadecast.flows.batches import Batches
from fadecast.flows.graph import Stage
from fadecast.flows.request import RunRequest
from fadecast.flows.run_record import RunRecord
from fadecast.flows.settings import Settings
from fadecast.storage import schemas
from fadecast.storage.digest import digest, tree_digest
from fadecast.storage.ledger import Ledger, Run, StageOutput, StageRun
from fadecast.storage.store import Store
from fadecast.storage.tables import Revision, Tables
from fadecast.tasks.core.context import StageContext
from fadecast.tasks.core.importing import load_by_name

# Runs for which an unused cached model is kept, since a group that is idle tonight will need it when its cells are next
# cycled. A chosen value.
_MAX_IDLE_RUNS = 7


@dataclass
class StageRunner:
    """Computes or reuses the stages of one run, and collects their outputs.

    Attributes:
        record: The run's entry in the ledger.
        request: What the run was asked to do.
        store: Where outputs are stored.
        settings: All settings; each stage is given its own sections.
        batches: Runs a stage's batches, on threads or Dask.
        forced: Stages to recompute even if they are up to date.
        outputs: The output of each stage that has been computed or reused so far.
        files: The `files` table, which lists the input files even if none was readable.
        revisions: How the files that this run updated cell by cell differ from the earlier ones, by file name.
        blamed: For each stage, the errors that it met in upstream stages' code, by the stage that is to blame.
    """

    record: RunRecord
    request: RunRequest
    store: Store
    settings: Settings
    batches: Batches
    forced: set[str]
    outputs: dict[str, StageOutput] = field(default_factory=dict)
    files: Tables = field(default_factory=lambda: Tables({}))
    revisions: dict[str, Revision] = field(default_factory=dict)
    blamed: dict[str, dict[str, BaseException]] = field(default_factory=dict)
    _abandoned: defaultdict[str, Event] = field(default_factory=lambda: defaultdict(Event))
    _lock: Lock = field(default_factory=Lock)

    def tables(self, stages: Iterable[str], with_revisions: bool = False) -> Tables:
        """Return the tables of those `stages` that have an output in this run, and `with_revisions` if asked."""
        files: dict[str, tuple[Path, ...]] = {}
        for stage in stages:
            for name, file in self.outputs[stage].tables.items() if stage in self.outputs else ():
                files[name] = (*files.get(name, ()), self.store.objects.path(file))
        return Tables(files, dict(self.revisions) if with_revisions else {})

    def outcome(self) -> Run:
        """Return the run's record as it would be if the run ended now."""
        return self.record.outcome(self.files.read("files").filter(status="rejected").height)

    def abandon(self, stage: str) -> bool:
        """Discard whatever `stage` goes on to compute. Return False if it is too late, since it has its output."""
        with self._lock:
            if stage in self.outputs:
                return False
            self._abandoned[stage].set()
        self.batches.abandon(stage)
        return True

    def is_abandoned(self, stage: str) -> bool:
        """Return whether the run has given up on `stage`, or is over."""
        return self.record.closed or self._abandoned[stage].is_set()

    def reuse(self, stage: Stage) -> StageRun | None:
        """Adopt the stored output of `stage` and return a "cached" result, or return None if it must be computed."""
        output = Ledger(self.store).output(stage.name)
        must_run = stage.always and (bool(stage.upstream) or self.request.look_at_files)
        if must_run or stage.name in self.forced or output is None or output.key != self._key(stage):
            return None
        if not all(map(self.store.objects.exists, output.tables.values())):
            return None
        self._update_file_list(output)
        self._adopt(stage, output)
        return StageRun(stage=stage.name, status="cached", notes=output.notes)

    def compute(self, stage: Stage) -> StageRun:
        """Call the task of `stage`, save its output in the ledger, and return its result. Its errors propagate."""
        started, ledger = time.perf_counter(), Ledger(self.store)
        context = StageContext(
            stage=stage.name,
            store=self.store,
            batch_cells=self.settings.run.batch_cells,
            inputs=self.tables(stage.upstream),
            batches=self.batches,
            salt=self._salt(stage),
            called_salts={called.name: self._salt(called) for called in stage.calls},
            previous=ledger.output(stage.name),
            output=StageOutput(key=self._key(stage)),
            forced=stage.name in self.forced,
            abandoned=self._abandoned[stage.name],
        )
        output, previous = context.output, context.previous
        try:
            load_by_name(stage.function)(context, *self._arguments(stage))
        finally:
            self._update_file_list(output)
        if self.is_abandoned(stage.name):
            raise CancelledError
        if context.upstream_errors:
            self.blamed[stage.name] = context.upstream_errors
            for name in context.upstream_errors:
                self.outputs.pop(name, None)
            output.key = ""  # never up to date, so the next run tries again
        output.idle_memos = _idle_memos(previous, output) if previous else {}
        ledger.save_output(stage.name, output)
        self._adopt(stage, output)
        self.revisions.update(context.revisions)
        if not stage.upstream:
            self.batches.expect(context.cells_computed)
        unchanged = previous is not None and previous.tables == output.tables
        return StageRun(
            stage=stage.name,
            status="cached" if unchanged and not (context.worked or context.forced) else "done",
            seconds=time.perf_counter() - started,
            cells_computed=context.cells_computed,
            notes=output.notes,
            warnings=context.warnings,
        )

    def _adopt(self, stage: Stage, output: StageOutput) -> None:
        with self._lock:
            if self.is_abandoned(stage.name):
                raise CancelledError
            self.outputs[stage.name] = output

    def _arguments(self, stage: Stage) -> list[object]:
        """What the stage's function takes after its context: its own settings, then what it needs of the run."""
        sections = dict.fromkeys(name.partition(".")[0] for name in (*stage.settings, *stage.final_settings))
        of_run = (self.outcome() if name == "run" else getattr(self.request, name) for name in stage.run_inputs)
        return [*(getattr(self.settings, name) for name in sections), *of_run]

    def _update_file_list(self, output: StageOutput) -> None:
        if "files" in output.tables:
            self.files = Tables({"files": (self.store.objects.path(output.tables["files"]),)})

    def _salt(self, stage: Stage) -> str:
        """Hash the stage's name, code and settings: the part of its cache key that does not depend on data."""
        code = [_code_digest(folder) for folder in (stage.task.split(":")[0], *stage.code)]
        read = {name: attrgetter(name)(self.settings) for name in stage.settings}
        # Ingest follows the changes of its own files, cell by cell.
        values = read if "paths" in stage.run_inputs else _with_file_digests(read)
        return digest(stage.name, stage.version, code, to_jsonable_python(values))

    def _key(self, stage: Stage) -> str:
        tables = {name: self.outputs[name].tables for name in stage.upstream if name in self.outputs}
        final = to_jsonable_python([attrgetter(name)(self.settings) for name in stage.final_settings])
        return digest([self._salt(one) for one in (stage, *stage.calls)], final, tables)


def _with_file_digests(value: object) -> object:
    """A setting or a section, with a hash of the content in place of each path that exists."""
    if isinstance(value, Path):
        return tree_digest(value) if value.exists() else value
    if isinstance(value, BaseModel | Mapping):
        return {name: _with_file_digests(inner) for name, inner in dict(value).items()}
    return [_with_file_digests(inner) for inner in value] if isinstance(value, list | tuple) else value


def _idle_memos(previous: StageOutput, output: StageOutput) -> dict[str, int]:
    """Count the consecutive runs in which each cached model went unused, dropping those past _MAX_IDLE_RUNS."""
    earlier, used = previous.idle_memos | dict.fromkeys(previous.memos, 0), set(output.memos)
    return {name: runs + 1 for name, runs in earlier.items() if name not in used and runs < _MAX_IDLE_RUNS}


@cache
def _code_digest(folder: str) -> str:
    """Hash all files of tasks/`folder`, such as code and weights, and the code that all stages share."""
    root = Path(tasks.__file__).parent
    return digest([tree_digest(path) for path in (root / folder, root / "core", Path(schemas.__file__).parent)])
