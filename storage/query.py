"""Read-only SQL on the published catalog."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import duckdb
import polars as pl
from duckdb.sqltypes import DuckDBPyType

from fadecast.storage.catalog import OFFLINE, samples_query, write_catalog
from fadecast.storage.errors import UsageError
from fadecast.storage.migrations import format_version
from fadecast.storage.results import last_publication, latest_tables, published_folder
from fadecast.storage.sql_text import literal_pattern, sql_literal
from fadecast.storage.store import Store
from fadecast.storage.tables import Tables

LIST_TABLES = """
    select * from (
        select table_name as "table", estimated_size as "rows", comment from duckdb_tables()
        where database_name = 'fadecast' and schema_name = 'main'
        union all
        select view_name, (select sum(sample_count)::bigint from internal.sample_index), comment from duckdb_views()
        where database_name = 'fadecast' and schema_name = 'main'
    ) order by 1
"""
LIST_COLUMNS = """
    select column_name as "column", lower(data_type) as type, comment from duckdb_columns()
    where database_name = 'fadecast' and schema_name = 'main' and table_name = lower(?) order by column_index
"""

_BATCH_ROWS = 250_000  # chosen to bound the memory of a streamed result
_CALENDAR_DAYS = (-719_162, 2_932_897)  # the years 1 to 9999, counted from 1970
_QUERY_TYPES = {"SELECT", "MULTI"}  # DuckDB expands a PIVOT into several statements
_EXPLAIN = re.compile(r"\s*explain(\s+analy[sz]e)?\s", re.IGNORECASE)
_PLAIN_TYPE = re.compile(
    r"boolean|u?(tinyint|smallint|integer|bigint)|hugeint|float|double|decimal|varchar|date|time(stamp.*)?"
)


def query(store: Store, sql: str, parameters: Sequence[object] = ()) -> pl.DataFrame:
    """Run one read-only `sql` query on `store`, and return its whole result. Each `?` takes one of `parameters`.

    Raises UsageError if the query is invalid, would write, or reads a file outside the store.
    """
    return pl.concat(query_batches(store, sql, parameters))


def query_batches(store: Store, sql: str, parameters: Sequence[object] = ()) -> Iterator[pl.DataFrame]:
    """Like `query`, but yield the result in batches, so that it need not fit in memory.

    There is always at least one batch, which may be empty.
    """
    with _read_only_connection(store, sql) as connection:
        try:
            _check_only_reads(connection, sql)
            reader = _with_plain_types(connection.sql(sql, params=parameters or None)).to_arrow_reader(_BATCH_ROWS)
            first = next(reader, None)
            yield _frame(reader.schema.empty_table() if first is None else first)
            yield from map(_frame, reader)
        except duckdb.PermissionException:
            raise UsageError("A query can read only the store's tables, and no other file.") from None
        except (duckdb.Error, OSError) as error:  # an error in mid-stream comes through Arrow as an OSError
            raise UsageError(_with_suggestions(str(error), sql, connection)) from None


@contextmanager
def _read_only_connection(store: Store, sql: str) -> Iterator[duckdb.DuckDBPyConnection]:
    """Attach the catalog to a private in-memory database, so that restricting it affects no other connection."""
    format_version(store)
    if not store.catalog.exists() and published_folder(store) is None:
        raise UsageError(f"The store {store.root} has no results yet. `fadecast status` says how its runs ended.")
    with tempfile.TemporaryDirectory() as spill, duckdb.connect(config=OFFLINE | {"temp_directory": spill}) as db:
        try:
            _attach(db, store, Path(spill))
            db.execute("use fadecast; set enable_progress_bar = false; set python_enable_replacements = false")
            if "samples" in sql.lower():
                # The stored view names the place where the store lay when it was published.
                db.execute(f"create temp view samples as {samples_query(store, db)}")
        except duckdb.Error as error:
            raise UsageError(f"Cannot open {store.catalog}: {error}. `fadecast check` rebuilds it.") from None
        folder = store.sample_packs.folder.absolute()
        db.execute(f"set allowed_directories = [{sql_literal(str(folder))}, {sql_literal(literal_pattern(folder))}]")
        db.execute("set enable_external_access = false; set lock_configuration = true")
        yield db


def _attach(connection: duckdb.DuckDBPyConnection, store: Store, scratch: Path) -> None:
    """Attach the catalog or, if it cannot be opened or a client has locked it, one made from the same results."""
    attach = "attach {} as fadecast (read_only)"
    try:
        connection.execute(attach.format(sql_literal(str(store.catalog.absolute()))))
    except duckdb.Error:
        if (publication := last_publication(store)) is None:
            raise
        # Results of format 1 have their sample index only in the cache.
        index = tuple(map(store.objects.path, publication.tables.get("sample_index", ())))
        tables = Tables({"sample_index": index, **latest_tables(store).files})
        if not all((store.results / publication.run.run_id / file).exists() for file in publication.digests):
            raise
        write_catalog(store, tables, scratch / "copy.duckdb", scratch)
        connection.execute(attach.format(sql_literal(str(scratch / "copy.duckdb"))))


def _check_only_reads(connection: duckdb.DuckDBPyConnection, sql: str) -> None:
    explain = _EXPLAIN.match(sql)
    statements = connection.extract_statements(sql[explain.end() :] if explain else sql)
    if len(statements) != 1:
        raise UsageError(f"Give one query; this text holds {len(statements)}.")
    kind, text = statements[0].type.name, statements[0].query
    if kind not in _QUERY_TYPES or (kind == "MULTI" and not re.match(r"\s*(pivot|select|with|from|\()", text, re.I)):
        raise UsageError("The store is read-only: only queries such as SELECT run. To save a result, use --output.")


def _with_plain_types(result: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyRelation:
    """Make column names unique, and cast to text any type that Polars lacks."""
    names: list[str] = []
    columns = []
    for place, (name, kind) in enumerate(zip(result.columns, result.types, strict=True), 1):
        names.append(f"{name}_{place}" if name in names else name)
        value = duckdb.SQLExpression(f"#{place}" if _is_plain(kind) else f"#{place}::varchar")
        columns.append(value.alias(names[-1]))
    return result if names == result.columns and all(map(_is_plain, result.types)) else result.select(*columns)


def _frame(batch: Any) -> pl.DataFrame:
    """Convert an Arrow batch to a frame. Dates that Python cannot hold, such as infinity, become null."""
    rows = pl.DataFrame(batch)
    return rows.with_columns(_within_calendar(pl.nth(place), kind) for place, kind in enumerate(rows.dtypes))


def _within_calendar(value: pl.Expr, kind: object) -> pl.Expr:
    if isinstance(kind, pl.List):
        return value.list.eval(_within_calendar(pl.element(), kind.inner))
    if not isinstance(kind, pl.Date | pl.Datetime):
        return value
    ticks_per_day = 86_400 * {"ms": 1e3, "us": 1e6, "ns": 1e9}[kind.time_unit] if isinstance(kind, pl.Datetime) else 1
    return pl.when((value.to_physical() / ticks_per_day).is_between(*_CALENDAR_DAYS, closed="left")).then(value)


def _is_plain(kind: DuckDBPyType) -> bool:
    if kind.id in ("list", "array", "struct"):
        return all(_is_plain(child) for _, child in kind.children if isinstance(child, DuckDBPyType))
    return bool(_PLAIN_TYPE.fullmatch(kind.id))


def _with_suggestions(message: str, sql: str, connection: duckdb.DuckDBPyConnection) -> str:
    """Add the existing table or column names to DuckDB's message about one that is missing."""
    missing_table = re.search(r"Table with name \"?(.+?)\"? does not exist", message)
    missing_column = re.search(r"Referenced column|does not have a column named", message)
    if not (missing_table or missing_column):
        return message
    tables = [row[0] for row in connection.execute(LIST_TABLES).fetchall()]
    if missing_table:
        close = "".join(f" Did you mean {name}?" for name in get_close_matches(missing_table[1].lower(), tables, 1))
        return f"There is no table {missing_table[1]}.{close}\nThe tables are {', '.join(tables)}."
    named = set(re.findall(r"(?:from|join|,)\s*\"?(\w+)", sql.lower()))
    for table in sorted(named.intersection(tables)):
        columns = [row[0] for row in connection.execute(LIST_COLUMNS, [table]).fetchall()]
        message += f"\nThe columns of {table} are {', '.join(columns)}."
    return message
