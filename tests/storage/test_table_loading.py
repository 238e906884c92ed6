import duckdb
import polars as pl
import pytest

from fadecast.storage import table_loading
from fadecast.storage.catalog import write_catalog
from fadecast.storage.schemas import TABLES
from fadecast.storage.store import Store
from fadecast.storage.table_loading import TableLoad
from fadecast.storage.tables import Revision, Tables

CELLS = ["a", "b's", "c\0d", "e", "e2", "e3", "e4"]


class Catalog:
    """Loads a `features` table night after night. Each cell has three rows of one value."""

    def __init__(self, folder, monkeypatch):
        self.store, self.path, self.files, self.reloaded = Store(folder), folder / "test.duckdb", [], []
        whole = TableLoad.whole
        monkeypatch.setattr(TableLoad, "whole", lambda load: self.reloaded.append(load.table.name) or whole(load))
        monkeypatch.setattr(table_loading, "_MIN_ROWS_TO_PATCH", 10)

    def put(self, values, column="x"):
        rows = [{"cell_id": cell, "cycle": n, column: float(x)} for cell, x in values.items() for n in (1, 2, 3)]
        return self.store.objects.put_table(TABLES["features"].conform(pl.DataFrame(rows)))

    def load(self, *files, changed=None, bases=None):
        """Return whether the table was loaded whole. It must hold the rows of `files`, each cell's in their order."""
        pairs = zip(files, bases or self.files, strict=False) if changed else ()
        tables = Tables(
            {"features": tuple(map(self.store.objects.path, files))},
            {new: Revision(old, changed) for new, old in pairs if new != old},
        )
        self.reloaded.clear()
        write_catalog(self.store, tables, self.path, self.store.scratch, workers=2)
        with duckdb.connect(self.path) as connection:
            found = connection.sql("from features").pl().sort("cell_id", maintain_order=True)
            assert connection.sql("select comment from duckdb_tables() where table_name = 'features'").pl().item()
        assert found.equals(tables.read("features").sort("cell_id", maintain_order=True))
        self.files = files
        return "features" in self.reloaded


@pytest.fixture
def catalog(tmp_path, monkeypatch):
    catalog = Catalog(tmp_path, monkeypatch)
    assert catalog.load(catalog.put(dict.fromkeys(CELLS, 0)))
    return catalog


def test_only_the_changed_and_the_new_cells_rows_are_loaded(catalog):
    values = dict.fromkeys(CELLS, 0) | {"b's": 1, "c\0d": 2, "f": 3}
    assert not catalog.load(catalog.put(values), changed=["b's", "c\0d", "f"])


def test_a_cell_that_changed_in_one_file_keeps_its_rows_from_the_others(catalog):
    other = catalog.put(dict.fromkeys(CELLS, 7))
    catalog.load(*catalog.files, other)
    assert not catalog.load(catalog.put(dict.fromkeys(CELLS, 0) | {"a": 1}), other, changed=["a"])


def test_a_revision_of_a_file_that_was_never_published_is_loaded_whole(catalog):
    unpublished = dict.fromkeys(CELLS, 0) | {"a": 1}
    assert catalog.load(catalog.put(unpublished | {"e": 2}), changed=["e"], bases=[catalog.put(unpublished)])


def test_a_table_with_other_columns_is_loaded_whole(catalog):
    assert catalog.load(catalog.put(dict.fromkeys(CELLS, 0), column="y"), changed=["a"])


def test_a_table_that_has_mostly_changed_is_loaded_whole(catalog):
    assert catalog.load(catalog.put(dict.fromkeys(CELLS, 1)), changed=CELLS)


def test_a_small_table_is_loaded_whole_so_that_it_stays_sorted(catalog, monkeypatch):
    monkeypatch.setattr(table_loading, "_MIN_ROWS_TO_PATCH", 22)
    assert catalog.load(catalog.put(dict.fromkeys(CELLS, 0) | {"a": 1}), changed=["a"])


def test_the_space_of_replaced_rows_is_won_back_now_and_then(catalog):
    values, whole = dict.fromkeys(CELLS, 0), []
    for night in range(14):
        values[f"new {night}"] = night
        whole.append(catalog.load(catalog.put(values), changed=[f"new {night}"]))
    assert whole.count(True) == 1
