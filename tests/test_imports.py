"""Imports run one way: src/fadecast -> flows -> tasks -> storage, and from later stages to earlier ones."""

import ast
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

from fadecast.flows.graph import stage_graph
from fadecast.flows.settings import Settings
from fadecast.tasks.prognosis import registry

ROOT = Path(__file__).resolve().parents[1]
ALLOWED = {"storage": {"storage"}, "tasks": {"tasks", "storage"}, "flows": {"flows", "tasks", "storage"}}
READ_ONLY = tuple(f"fadecast.storage.{name}" for name in ("errors", "digest", "schemas", "tables", "ledger.Run"))
SHARED = ("core", "estimators")
STAGE_FOLDERS = list(dict.fromkeys(stage.task.split(":")[0] for stage in stage_graph(Settings())))


@cache
def imports(path):
    """Every dotted name that a file imports, also inside functions and for type checking."""
    names = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return names


def importing(folder, is_wrong):
    files = sorted((ROOT / folder).rglob("*.py"))
    assert files
    return [(path.relative_to(ROOT).as_posix(), name) for path in files for name in imports(path) if is_wrong(name)]


def task_folders_imported_by(folder):
    found = importing(f"tasks/{folder}", lambda name: name.startswith("fadecast.tasks."))
    return {name.split(".")[2] for _, name in found} - {folder}


@pytest.mark.parametrize("layer", ALLOWED)
def test_a_layer_imports_only_those_below(layer):
    assert (
        importing(layer, lambda name: name.startswith("fadecast.") and name.split(".")[1] not in ALLOWED[layer]) == []
    )


@pytest.mark.parametrize("layer", ["tasks", "storage"])
def test_only_the_flows_know_prefect(layer):
    assert importing(layer, lambda name: name.startswith("prefect")) == []


def test_a_stage_is_a_folder_and_a_folder_is_a_stage():
    modules = {path.relative_to(ROOT / "tasks").parts[0] for path in (ROOT / "tasks").rglob("*.py")}
    assert modules == {"__init__.py", *SHARED, *STAGE_FOLDERS}
    assert len({stage.task for stage in stage_graph(Settings())}) == len(STAGE_FOLDERS)


def test_core_imports_no_stage():
    assert task_folders_imported_by("core") == set()


def test_estimators_know_only_arrays():
    own = ("fadecast.tasks.estimators", "fadecast.tasks.core.arrays")
    assert importing("tasks/estimators", lambda name: name.startswith("fadecast.") and not name.startswith(own)) == []


@pytest.mark.parametrize("folder", STAGE_FOLDERS)
def test_a_stage_imports_only_earlier_stages(folder):
    assert task_folders_imported_by(folder) <= {*SHARED, *STAGE_FOLDERS[: STAGE_FOLDERS.index(folder)]}


def test_no_modules_import_each_other_in_a_circle():
    files = {
        ".".join(("fadecast", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(".__init__"): path
        for layer in ALLOWED
        for path in (ROOT / layer).rglob("*.py")
    }
    graph = {
        module: {name if name in files else name.rpartition(".")[0] for name in imports(path)} - {module}
        for module, path in files.items()
    }
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as circle:
        pytest.fail(" <- ".join(circle.args[1]))


def test_each_built_in_prognoser_has_a_file_or_folder_of_its_name():
    folder = ROOT / "tasks/prognosis/prognosers"
    present = {path.relative_to(folder).parts[0].removesuffix(".py") for path in folder.rglob("*.py")} - {"__init__"}
    assert present == {name for name, point in registry.installed().items() if point.value.startswith("fadecast.")}


def test_apart_from_ingest_a_stage_writes_only_from_its_task():
    def can_write(name):
        return name.startswith(("fadecast.storage", "fadecast.tasks.core.context")) and not name.startswith(READ_ONLY)

    writers = {path for path, _ in importing("tasks", can_write) if not path.startswith("tasks/ingest/")}
    assert {path for path in writers if not path.endswith("/task.py")} == {
        "tasks/core/context.py",
        "tasks/core/cell_batches.py",
    }
