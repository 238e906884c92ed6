"""Brings one table of the DuckDB catalog up to date, at a cost that follows what changed in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import duckdb
import polars as pl

from fadecast.storage.artifacts import Artifacts
from fadecast.storage.schemas import TableSchema
from fadecast.storage.sql_text import read_parquet, sql_literal
from fadecast.storage.tables import Revision, Tables, among

_ROW_GROUP_ROWS = 122_880  # DuckDB's
# The rest are chosen.
_MIN_ROWS_TO_PATCH = _ROW_GROUP_ROWS  # a smaller table is quick to load whole, which keeps its rows sorted
_MAX_PATCHED_SHARE = 0.5
_MAX_SPARE_ROW_GROUPS = 10


@dataclass(frozen=True)
class TableLoad:
    """A table whose files are not those from which the catalog has it.

    Attributes:
        table: Its declaration.
        paths: Its Parquet files.
        versions: What identifies the declaration, and then each of those files.
        loaded: The same, at the last load; empty if there was none.
        scratch: Takes temporary files.
    """

    table: TableSchema
    paths: Sequence[Path]
    versions: Sequence[str]
    loaded: Sequence[str]
    scratch: Artifacts

    @property
    def target(self) -> str:
        """The table's name in the catalog."""
        return self.table.name if self.table.published else f"internal.{self.table.name}"

    def patch(self, connection: duckdb.DuckDBPyConnection, revisions: Mapping[str, Revision]) -> str | None:
        """Return the SQL that loads only the new rows, or None if the table must be loaded whole.

        `revisions` says how new files differ from earlier ones, by file name. `connection` is only read.
        """
        if self.table.name == "rul_history":
            has_grown = self.loaded and self.versions[: len(self.loaded)] == self.loaded
            if not has_grown or self._is_scattered(connection):
                return None
            return f"insert into {self.target} by name from {read_parquet(self.paths[len(self.loaded) - 1 :])}"
        cells = self._changed_cells(revisions)
        if (
            cells is None
            or (live := self._live_rows(connection)) < _MIN_ROWS_TO_PATCH
            or self._is_scattered(connection)
        ):
            return None
        # Polars picks the rows, because a join in DuckDB may reorder them.
        changed = Tables({self.table.name: tuple(self.paths)}).scan(self.table.name).filter(among(cells))
        if changed.select(pl.len()).collect().item() > _MAX_PATCHED_SHARE * live:
            return None
        rows = self._as_source(changed)
        old, new = (connection.sql(f"from {source}") for source in (self.target, rows))
        if (old.columns, old.types) != (new.columns, new.types):
            return None
        listed = self._as_source(pl.DataFrame({"cell_id": cells}, {"cell_id": pl.String}))
        return f"delete from {self.target} where cell_id in (from {listed}); insert into {self.target} from {rows}"

    def whole(self) -> str:
        """Return the SQL that creates the table, with its comments."""
        source = read_parquet(self.paths) if self.paths else self._as_source(self.table.empty())
        return f"create table {self.target} as from {source}; {comments(self.table, 'table', self.target)}"

    def _as_source(self, rows: pl.DataFrame | pl.LazyFrame) -> str:
        return read_parquet([self.scratch.path(self.scratch.put_table(rows))])

    def _changed_cells(self, revisions: Mapping[str, Revision]) -> list[str] | None:
        """The only cells whose rows may differ from those loaded, or None if that is not known."""
        if len(self.versions) != len(self.loaded):
            return None
        cells: set[str] = set()
        for old, new in zip(self.loaded, self.versions, strict=True):
            if old != new:
                if new not in revisions or revisions[new].base != old:
                    return None
                cells.update(revisions[new].cells)
        return sorted(cells)

    def _live_rows(self, connection: duckdb.DuckDBPyConnection) -> int:
        return int(connection.execute(f"select count(*) from {self.target}").fetchall()[0][0])

    def _is_scattered(self, connection: duckdb.DuckDBPyConnection) -> bool:
        """Whether patches waste too much space. Each adds a row group, and the rows that it replaces stay."""
        query = f"select count(distinct row_group_id) from pragma_storage_info({sql_literal(self.target)})"
        [(groups,)] = connection.execute(query).fetchall()
        return bool(groups > _MAX_SPARE_ROW_GROUPS + 2 * self._live_rows(connection) / _ROW_GROUP_ROWS)


def comments(table: TableSchema, kind: str, target: str) -> str:
    """Return the SQL that gives the descriptions of `table` to `target`, a "table" or a "view" as `kind` says."""
    subjects = {f'column {target}."{column.name}"': column.description for column in table.columns}
    subjects[f"{kind} {target}"] = table.description
    return ";".join(f"comment on {subject} is {sql_literal(text)}" for subject, text in subjects.items())
