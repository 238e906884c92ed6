from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from fadecast.flows.stage_runner import _idle_memos
from fadecast.storage.ledger import StageOutput
from fadecast.storage.store import Store
from fadecast.storage.tables import Revision, Tables
from fadecast.tasks.core.context import StageContext

ONE_BY_ONE = SimpleNamespace(workers=1, map=lambda stage, function, items: [function(item) for item in items])


class Nights:
    """One stage, night after night. A cell's key is also the value of its one feature."""

    def __init__(self, folder):
        self.store, self.context, self.batches = Store(folder), None, []

    def begin(self, salt="salt", forced=False):
        self.batches = []
        self.context = StageContext(
            stage="features",
            store=self.store,
            batch_cells=2,
            inputs=Tables({}),
            batches=ONE_BY_ONE,
            salt=salt,
            previous=self.context and self.context.output,
            output=StageOutput(key="key"),
            forced=forced,
        )
        return self.context

    def update(self, keys, feature="x", input_rows=None, **options):
        def compute(cells):
            self.batches.append(cells)
            rows = [{"cell_id": cell, "cycle": n, feature: keys[cell]} for cell in reversed(cells) for n in (1, 2)]
            return {"features": pl.DataFrame(rows)}

        self.begin(**options).update_cells(keys, compute, input_rows)
        return self.context.saved().read("features")


@pytest.fixture
def nights(tmp_path):
    return Nights(tmp_path)


def test_only_changed_and_new_cells_are_computed_and_the_table_stays_in_order(nights):
    nights.update({"a": 1, "c": 1, "d": 1, "e": 1})
    table = nights.update({"a": 1, "b": 2, "c": 1, "d": 2})
    assert nights.batches == [["b", "d"]]
    assert table.rows() == [(cell, n, x) for cell, x in zip("abcd", (1, 2, 1, 2), strict=True) for n in (1, 2)]


def test_a_revision_names_the_changed_cells_unless_one_has_left(nights):
    nights.update({"a": 1, "b": 1})
    nights.update({"a": 1, "b": 2, "c": 1})
    before, now = (output.tables["features"] for output in (nights.context.previous, nights.context.output))
    assert nights.context.revisions == {now: Revision(before, ["b", "c"])}
    nights.update({"a": 1, "b": 3})
    assert nights.context.revisions == {}


def test_with_no_change_the_same_files_are_kept(nights):
    nights.update({"a": 1})
    nights.update({"a": 1})
    assert (nights.context.worked, nights.context.output.tables) == (False, nights.context.previous.tables)


def test_a_cell_without_a_key_is_dropped(nights):
    nights.update({"a": 1, "b": 1})
    assert set(nights.update({"b": 1})["cell_id"]) == {"b"}
    assert nights.update({}).is_empty()


@pytest.mark.parametrize("options", [{"salt": "other"}, {"forced": True}])
def test_other_code_or_settings_or_force_redo_every_cell(nights, options):
    nights.update({"a": 1, "b": 1, "c": 1})
    nights.update({"a": 1, "b": 1, "c": 1}, **options)
    assert nights.batches == [["a", "b"], ["c"]]


def test_a_lost_file_is_computed_again(nights):
    table = nights.update({"a": 1, "b": 1})
    nights.store.objects.path(nights.context.output.tables["features"]).unlink()
    assert nights.update({"a": 1, "b": 1}).equals(table)


def test_a_new_cell_may_bring_a_new_column(nights):
    nights.update({"b": 1}, feature="y")
    table = nights.update({"a": 2, "b": 1}, feature="x")
    assert table.filter(cycle=1).rows() == [("a", 1, 2, None), ("b", 1, None, 1)]


def test_large_cells_get_a_batch_each(nights):
    nights.update({"a": 1, "b": 1}, input_rows={"a": 2_000_000, "b": 2_000_000})
    assert nights.batches == [["a"], ["b"]]


def test_a_memo_is_built_once_for_each_key(nights):
    def remember(key, value):
        context = nights.begin()
        arrays = context.remember_arrays(key, lambda: {"weights": np.array([value])})
        table = context.remember_table(key, lambda: pl.DataFrame({"x": [value]}))
        return arrays["weights"].item(), table.item(), context.worked

    assert [remember("k", 1), remember("k", 2), remember("other", 3)] == [(1, 1, True), (1, 1, False), (3, 3, True)]


def test_a_memo_outlives_a_few_idle_nights_but_not_many():
    output, kept = StageOutput(key="k", memos=["model"]), []
    for _ in range(10):
        output = StageOutput(key="k", idle_memos=_idle_memos(output, StageOutput(key="k")))
        kept.append("model" in output.objects)
    assert kept == [True] * 7 + [False] * 3
