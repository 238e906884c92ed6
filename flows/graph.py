"""The stage graph, declared once. Stages are named by import path, so one that is up to date costs no import."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import EntryPoint

from fadecast.flows.settings import Settings
from fadecast.storage.errors import UsageError
from fadecast.tasks.core.source_code import plug_in_version
from fadecast.tasks.prognosis import registry
from fadecast.tasks.prognosis.settings import PrognosisSettings

_READ_BY_ENSEMBLE = ("horizon_cycles", "horizon_days", "clock", "prior")
_UP_TO_DIAGNOSIS = ("ingest", "features", "fusion", "diagnosis")


@dataclass(frozen=True)
class Stage:
    """One node of the pipeline's graph.

    Attributes:
        name: Its name in the ledger, in `stage_runs` and on the command line.
        task: "folder:function", for a function in tasks/folder/task.py.
        needs: Required upstream stages. It is blocked unless all of them succeed.
        uses: Optional upstream stages. It waits for them, and runs without any that fail.
        settings: The settings that it reads, such as "seed" or "prognosis.holt". Its function is given their top-level
            sections, in this order.
        final_settings: Further settings, read only by its last step, so that a change keeps what it has cached.
        calls: Upstream stages whose code it runs with their settings, so that a change to those concerns it too.
        code: Further folders of tasks/ whose source code affects its results, and so its cache key.
        version: The version of any code outside this package that affects its results.
        run_inputs: What its function takes after the settings: any of "paths", "forget" and "run".
        always: Whether it runs even when its cache key is unchanged, because it reads the input files or the state of
            the run.
    """

    name: str
    task: str
    needs: tuple[str, ...] = ()
    uses: tuple[str, ...] = ()
    settings: tuple[str, ...] = ()
    final_settings: tuple[str, ...] = ()
    calls: tuple["Stage", ...] = ()
    code: tuple[str, ...] = ()
    version: str = ""
    run_inputs: tuple[str, ...] = ()
    always: bool = False

    @property
    def function(self) -> str:
        """The import path of its function, as "package.module:function"."""
        return f"fadecast.tasks.{self.task.replace(':', '.task:')}"

    @property
    def upstream(self) -> tuple[str, ...]:
        """The names of all the stages that it waits for, required or optional."""
        return self.needs + self.uses


def stage_graph(settings: Settings) -> list[Stage]:
    """Return every stage in topological order, with one for each prognoser that `settings` selects."""
    installed = registry.installed()
    prognosers = tuple(registry.chosen(settings.prognosers))
    forecasting = tuple(_prognoser_stage(name, installed) for name in prognosers)
    stages = [
        Stage("ingest", "ingest:ingest", settings=("ingest", "ratings"), run_inputs=("paths", "forget"), always=True),
        Stage("modes", "modes:analyse", ("ingest",), settings=("modes",)),
        Stage("features", "features:extract", ("ingest",), uses=("modes",), settings=("features",)),
        Stage(
            "segmentation",
            "segmentation:segment",
            ("ingest", "features"),
            settings=("segmentation",),
            code=("features", "estimators"),
        ),
        Stage(
            "fusion",
            "fusion:fuse",
            ("ingest", "features", "segmentation"),
            settings=("segmentation", "fusion"),
            code=("features", "segmentation", "estimators"),
        ),
        Stage(
            "diagnosis",
            "diagnosis:diagnose",
            ("ingest", "features", "fusion"),
            settings=("diagnosis", "seed"),
            code=("estimators",),
        ),
        *forecasting,
        Stage(
            "backtest",
            "backtest:backtest",
            _UP_TO_DIAGNOSIS,
            uses=prognosers,
            settings=("prognosis.clock", "seed", "backtest.max_cells", "backtest.points", "backtest.folds"),
            final_settings=("backtest.alpha",),
            calls=forecasting,
        ),
        Stage(
            "ensemble",
            "ensemble:combine",
            (*_UP_TO_DIAGNOSIS, "backtest"),
            uses=prognosers,
            settings=(*(f"prognosis.{name}" for name in _READ_BY_ENSEMBLE), "backtest", "decisions"),
            code=("prognosis", "backtest"),
        ),
        Stage("scenarios", "scenarios:answer", ("ingest", "features", "fusion", "ensemble"), settings=("seed",)),
    ]
    names = tuple(stage.name for stage in stages)
    if clash := [name for name in prognosers if names.count(name) > 1 or name == "report"]:
        raise UsageError(f"A prognoser cannot be called {clash[0]!r}: that is a stage.")
    report_settings = ("report", "backtest.alpha", "decisions.risk")
    report = Stage("report", "report:report", ("ingest",), names[1:], report_settings, run_inputs=("run",), always=True)
    return [*stages, report]


def _prognoser_stage(name: str, installed: Mapping[str, EntryPoint]) -> Stage:
    others = installed.keys() - {name}
    if not registry.reads_learn_errors(name):
        others.add("learn_errors")
    read = (*(f"prognosis.{field}" for field in PrognosisSettings.model_fields if field not in others), "seed")
    version = plug_in_version(installed[name])
    return Stage(name, "prognosis:forecast", _UP_TO_DIAGNOSIS, settings=read, code=("estimators",), version=version)


def with_upstream(stages: list[Stage], name: str) -> set[str]:
    """Return the names of the stage `name` and of all the `stages` that it depends on, directly or not."""
    found = _named(stages, name)
    for stage in reversed(stages):
        if stage.name in found:
            found.update(stage.upstream)
    return found


def with_downstream(stages: list[Stage], name: str) -> set[str]:
    """Return the names of the stage `name` and of all the `stages` that depend on it, directly or not."""
    found = _named(stages, name)
    for stage in stages:
        if found.intersection(stage.upstream):
            found.add(stage.name)
    return found


def _named(stages: list[Stage], name: str) -> set[str]:
    """The stage of that name; `prognosis` stands for all the prognosers."""
    found = {s.name for s in stages if s.name == name or (name == "prognosis" and s.task.startswith("prognosis:"))}
    if not found:
        raise UsageError(f"There is no stage {name!r}. The stages are {', '.join(stage.name for stage in stages)}.")
    return found
