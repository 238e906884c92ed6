"""The DuckDB catalog: kept up to date in private, and published as a copy.

DuckDB lets a file have one writer or many readers. Only a run ever opens the private file, and the
published one is replaced by renaming, so a connection left open overnight blocks nothing, except on Windows.
"""

import errno
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path

import duckdb

from fadecast.storage.artifacts import Artifacts
from fadecast.storage.digest import file_digest
from fadecast.storage.errors import FadecastError
from fadecast.storage.schemas import PUBLISHED, TABLES, TableSchema
from fadecast.storage.sql_text import read_parquet, sql_literal
from fadecast.storage.store import Store
from fadecast.storage.table_loading import TableLoad, comments
from fadecast.storage.tables import Tables

# DuckDB would otherwise download extensions on demand.
OFFLINE: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
}
# This storage version lets every client from DuckDB 1.0 on open the file. The memory limit is chosen. Vacuuming would
# rewrite rows that did not change.
_WRITE_CONFIG = OFFLINE | {"storage_compatibility_version": "v1.0.0", "memory_limit": "1GB", "max_vacuum_tasks": "0"}
_POLL_S = 0.1  # how often the main thread wakes to handle signals


def update_private_catalog(
    store: Store, tables: Tables, expected_digest: str, workers: int, ahead: bool = False
) -> None:
    """Load `tables` into the private catalog of `store`: only the changes if it has the `expected_digest`, else all.

    `workers` and `ahead` are as for `write_catalog`.
    """
    private = store.private_catalog
    private.parent.mkdir(parents=True, exist_ok=True)
    _wal_path(private).unlink(missing_ok=True)
    if private.exists() and file_digest(private) != expected_digest:
        private.unlink()
    write_catalog(store, tables, private, store.scratch, workers, ahead)


def replace_catalog(store: Store, staged: Path) -> None:
    """Rename the database `staged` to the catalog of `store`. Raises FadecastError if the system refuses."""
    try:
        # A write-ahead log left by someone who wrote to the old catalog would make the new one unopenable.
        _wal_path(store.catalog).unlink(missing_ok=True)
        staged.replace(store.catalog)
    except PermissionError as error:
        # Windows refuses while the file is open. Marked as busy, the error counts as transient and is retried.
        raise FadecastError(
            f"{store.catalog} cannot be replaced ({error.strerror}). Close any program that has it open."
        ) from OSError(errno.EBUSY, str(error))


def samples_query(store: Store, connection: duckdb.DuckDBPyConnection) -> str:
    """Return the SQL of the `samples` view, with the paths that the sample files of `store` have now.

    `connection` is open on the store's catalog, whose sample index says which file holds each cell.
    """
    packs = connection.execute("select distinct pack from internal.sample_index order by pack").fetchall()
    if not packs or not all(store.sample_packs.exists(pack) for (pack,) in packs):
        rows = "error('Sample files are missing. `fadecast rerun` rebuilds them.')" if packs else "false"
        return f"select {', '.join(_typed_nulls(TABLES['samples'], connection))} where {rows}"
    files = read_parquet((store.sample_packs.path(pack) for (pack,) in packs), with_filename=True)
    return (
        f"select s.* exclude (filename) from {files} as s semi join internal.sample_index as i "
        "on s.cell_id = i.cell_id and parse_filename(s.filename) = i.pack"
    )


def write_catalog(
    store: Store, tables: Tables, database: Path, scratch: Path, workers: int = 1, ahead: bool = False
) -> None:
    """Make the DuckDB file `database` hold `tables` and the samples of `store`, loading `workers` tables at a time.

    With `ahead` of publishing, it leaves the tables that have no files yet as they are. It may spill to `scratch`.
    If this raises, the file may be half updated.
    """
    config = _WRITE_CONFIG | {"temp_directory": str(scratch / "duckdb")}
    scratch.mkdir(parents=True, exist_ok=True)
    with duckdb.connect(database, config=config) as connection:
        execute = partial(_execute, connection, workers)
        loads = _outdated_tables(connection, store, tables, Artifacts(scratch / "catalog", durable=False))
        loads = [load for load in loads if load.paths or not ahead]
        patches = [load.patch(connection, tables.revisions) for load in loads]
        # The old tables' blocks are freed before the new ones are written, or the file would be twice the size.
        dropped = (load.target for load, patch in zip(loads, patches, strict=True) if patch is None and load.loaded)
        execute([f"begin; {' '.join(f'drop table {name};' for name in dropped)} commit; checkpoint"])
        execute([f"begin; {patch or load.whole()}; commit" for load, patch in zip(loads, patches, strict=True)])
        steps = [_record(load) for load in loads]
        if not ahead:
            view = f"create or replace view samples as {samples_query(store, connection)}"
            steps += [view, comments(TABLES["samples"], "view", "samples")]
        execute([f"begin; {'; '.join(steps)}; commit; checkpoint"])


def _execute(connection: duckdb.DuckDBPyConnection, workers: int, scripts: list[str]) -> None:
    """Run the `scripts` on other threads: on this one, DuckDB would swallow Ctrl-C and finish its statement first."""
    cursors = [connection.cursor().execute("set enable_progress_bar = false") for _ in scripts]
    with ThreadPoolExecutor(workers) as pool:
        running = [pool.submit(cursor.execute, script) for cursor, script in zip(cursors, scripts, strict=True)]
        try:
            for future in running:
                while not wait([future], _POLL_S).done:
                    continue
                future.result()
        finally:
            while wait([future for future in running if not future.cancel()], _POLL_S).not_done:
                for cursor in cursors:
                    cursor.interrupt()


def _outdated_tables(
    connection: duckdb.DuckDBPyConnection, store: Store, tables: Tables, scratch: Artifacts
) -> list[TableLoad]:
    """The tables whose files or schema differ from what internal.sources recorded at the last load, largest first."""
    connection.execute("set enable_progress_bar = false; create schema if not exists internal")
    # No primary key: DuckDB 1.0.0 cannot open a newer file that has one.
    connection.execute("create table if not exists internal.sources (name varchar, files varchar)")
    loaded = dict(connection.execute("select name, files from internal.sources").fetchall())
    loads = []
    for table in (*PUBLISHED, TABLES["sample_index"]):
        paths = tables.files.get(table.name, ())
        versions = [table.fingerprint, *(_file_version(store, path) for path in paths)]
        loads.append(TableLoad(table, paths, versions, loaded.get(table.name, "").split(), scratch))
    outdated = (load for load in loads if load.versions != load.loaded)
    return sorted(outdated, key=lambda load: -sum(path.stat().st_size for path in load.paths))


def _record(load: TableLoad) -> str:
    # Written out, because binding a parameter makes DuckDB import pandas.
    name, files = sql_literal(load.table.name), sql_literal(" ".join(load.versions))
    return f"delete from internal.sources where name = {name}; insert into internal.sources values ({name}, {files})"


def _file_version(store: Store, path: Path) -> str:
    """Identify a file's content: by name if it is content-addressed, and otherwise also by size and time.

    A forecast history file keeps its name when a forgotten cell is removed from it.
    """
    if path.parent == store.objects.folder:
        return path.name
    status = path.stat()
    return f"{path.name}:{status.st_size}:{status.st_mtime_ns}"


def _typed_nulls(table: TableSchema, connection: duckdb.DuckDBPyConnection) -> list[str]:
    empty = connection.from_arrow(table.empty().to_arrow())
    return [f'null::{kind} as "{name}"' for name, kind in zip(empty.columns, empty.types, strict=True)]


def _wal_path(database: Path) -> Path:
    return database.with_name(database.name + ".wal")
