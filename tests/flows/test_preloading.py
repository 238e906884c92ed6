import sys
from types import SimpleNamespace

import pytest

from fadecast.flows.preloading import preloading
from support.nights import wait_for


@pytest.fixture
def stage(tmp_path, monkeypatch, request):
    name = f"late_{request.node.name}"
    (tmp_path / f"{name}.py").write_text("def work(): pass")
    monkeypatch.syspath_prepend(tmp_path)
    return SimpleNamespace(name=name, function=f"{name}:work", code=())


def test_a_night_without_work_imports_nothing(stage):
    with preloading([stage]):
        pass
    assert stage.name not in sys.modules


def test_work_starts_the_imports(stage):
    with preloading([stage]) as start:
        start()
        assert wait_for(lambda: stage.name in sys.modules)
