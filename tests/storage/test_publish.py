import errno
import os
import signal
import threading

import duckdb
import polars as pl
import pytest

from fadecast.storage.cleanup import collect_garbage, prune
from fadecast.storage.history import drop_from_history
from fadecast.storage.ledger import Ledger, StageOutput
from fadecast.storage.query import query
from fadecast.storage.results import latest_tables, result_folders
from fadecast.storage.schemas import PUBLISHED
from fadecast.storage.store import Store
from fadecast.storage.table_loading import TableLoad
from support.publishing import publish_rows


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store")


def night(store, cycles_left):
    return publish_rows(store, rul=[{"cell_id": cell, "rul_p50": cycles_left} for cell in "ab"])


def history(store):
    in_sql = query(store, "from rul_history")
    assert in_sql.equals(latest_tables(store).read("rul_history"))
    return in_sql.select("cell_id", "rul_p50").rows()


def test_every_table_is_published_with_its_columns_even_if_empty(store):
    publish_rows(store)
    for table in PUBLISHED:
        assert query(store, f"from {table.name}").schema == table.schema
        assert pl.read_parquet(store.latest / f"{table.name}.parquet").schema == table.schema


def test_the_catalog_opens_in_old_clients(store):
    publish_rows(store)
    header = store.catalog.read_bytes()[:20]
    assert (header[8:12], int.from_bytes(header[12:], "little")) == (b"DUCK", 64)  # the format of DuckDB 1.0


def test_a_night_adds_to_the_history_and_loads_no_unchanged_table(store, monkeypatch):
    night(store, 9)
    loaded, whole = [], TableLoad.whole
    monkeypatch.setattr(TableLoad, "whole", lambda load: loaded.append(load.table.name) or whole(load))
    night(store, 8)
    assert set(loaded) == {"rul", "runs"}
    assert history(store) == [("a", 9), ("b", 9), ("a", 8), ("b", 8)]
    assert pl.read_parquet(store.latest / "rul_history.parquet").height == 4


def test_a_forgotten_cell_leaves_the_history(store):
    night(store, 9)
    drop_from_history(store, ["a"])
    publish_rows(store)
    assert history(store) == [("b", 9)]


def test_ctrl_c_stops_a_statement_that_is_loading_a_table(store, monkeypatch):
    interrupt = threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGUSR1))

    def endless(load):
        if load.table.name == "rul":
            interrupt.start()
        return f"create table {load.target} as select sum(hash(i) % 7) from range(1e15::bigint) r(i)"

    night(store, 9)
    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    monkeypatch.setattr(TableLoad, "whole", endless)
    with pytest.raises(KeyboardInterrupt):
        night(store, 8)
    monkeypatch.undo()
    signal.signal(signal.SIGUSR1, before)
    assert query(store, "select distinct rul_p50 from rul").item() == 9
    night(store, 7)
    assert query(store, "select distinct rul_p50 from rul").item() == 7


def test_a_damaged_private_catalog_is_built_anew(store):
    night(store, 9)
    store.private_catalog.write_bytes(b"damaged" * 1000)
    night(store, 8)
    assert len(history(store)) == 4


def test_a_write_ahead_log_left_by_someone_who_wrote_to_the_catalog_does_no_harm(store):
    night(store, 9)
    with duckdb.connect(store.catalog) as connection:
        connection.execute("pragma disable_checkpoint_on_shutdown; delete from rul")
    assert store.catalog.with_name("fadecast.duckdb.wal").exists()
    night(store, 8)
    assert query(store, "from rul").height == 2


def test_a_file_system_without_links_gets_copies(store, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EPERM, "no links here")

    monkeypatch.setattr(os, "link", refuse)
    monkeypatch.setattr(os, "symlink", refuse)
    night(store, 9)
    night(store, 8)
    assert not store.latest.is_symlink()
    assert latest_tables(store).read("rul")["rul_p50"].to_list() == [8, 8]


def test_garbage_is_what_neither_a_stage_nor_the_publication_names(store):
    night(store, 9)
    table, memo, orphan = (store.objects.put_table(pl.DataFrame({"x": [x]})) for x in range(3))
    only_copy = store.recordings.put_table(pl.DataFrame({"x": [0]}))
    Ledger(store).save_output("holt", StageOutput(key="k", tables={"rul": table}, memos=[memo]))
    collect_garbage(store)
    assert [store.objects.exists(name) for name in (table, memo, orphan)] == [True, True, False]
    assert len(list(store.objects.folder.iterdir())) == 5, "with rul, runs and stage_runs"
    assert store.recordings.exists(only_copy), "without ingest's index, it is not known to be unused"


def test_prune_keeps_the_newest_results_and_all_history_unless_told(store):
    runs = [night(store, cycles_left).run_id for cycles_left in (9, 8, 7)]
    (store.results / "my notes").mkdir()
    assert prune(store, keep=2, history=False) == 1
    assert prune(store, keep=2, history=False) == 0
    assert [folder.name for folder in result_folders(store)] == runs[1:]
    assert (store.results / "my notes").exists()
    night(store, 6)
    assert len(history(store)) == 8

    assert prune(store, keep=1, history=True) == 3
    night(store, 5)
    assert history(store) == [("a", 6), ("b", 6), ("a", 5), ("b", 5)]
    assert query(store, "from runs").height == 2


def test_the_catalog_has_no_index_since_duckdb_1_0_0_cannot_read_one(store):
    publish_rows(store)
    assert query(store, "from duckdb_constraints() where database_name = 'fadecast'").is_empty()


def test_a_client_that_opens_the_catalog_for_writing_does_not_lock_out_queries(store):
    night(store, 9)
    with duckdb.connect(store.catalog):
        assert query(store, "from rul").height == 2


def test_attaching_shows_the_new_night_while_another_connection_is_open(store):
    night(store, 9)
    with duckdb.connect(store.catalog, read_only=True), duckdb.connect() as fresh:
        night(store, 8)
        fresh.execute(f"attach '{store.catalog}' as fadecast (read_only); use fadecast")
        assert fresh.sql("select distinct rul_p50 from rul").fetchall() == [(8,)]


def test_editing_the_results_reaches_neither_the_cache_nor_the_history(store):
    night(store, 9)
    for path in (store.latest / "rul.parquet", *(store.latest / "rul_history.parquet").iterdir()):
        path.write_bytes(b"edited")
    assert all(map(store.objects.is_intact, store.objects.names()))
    assert pl.read_parquet(store.history).height == 2


def test_the_newest_run_is_published_even_if_the_clock_was_set_back(store):
    first = store.results / night(store, 9).run_id
    first.rename(first.with_name(f"2999{first.name[4:]}"))
    night(store, 8)
    assert latest_tables(store).read("rul")["rul_p50"].to_list() == [8, 8]
