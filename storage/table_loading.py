"""Brings one table of the DuckDB catalog up to date, at a cost that follows what changed in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import duckdb
import polars as pl

from fadecast.storage.artifacts import Artifacts
from fadecast.storage.schemas import TableSchema
from fadecast.storage.sql_text import read_parquet, sql_literal
from fadecast.storage.tables import Revision

# DuckDB's row group, the least that it rewrites. A smaller table is loaded whole, which keeps its rows sorted.
_MIN_ROWS_TO_PATCH = 122_880
_MAX_STORED_PER_LIVE_ROW = 2  # chosen: replaced rows keep their space until the table is next loaded whole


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
        if self.table.name == "rul_history" and self.loaded and self.versions[: len(self.loaded)] == self.loaded:
            return f"insert into {self.target} by name from {read_parquet(self.paths[len(self.loaded) - 1 :])}"
        cells = self._changed_cells(revisions)
        if cells is None or not self._is_worth_patching(connection):
            return None
        listed = self.scratch.path(self.scratch.put_table(pl.DataFrame({"cell_id": cells}, {"cell_id": pl.String})))
        changed = f"where cell_id in (from {read_parquet([listed])})"
        return f"delete from {self.target} {changed}; insert into {self.target} from {self._source} {changed}"

    def whole(self) -> str:
        """Return the SQL that creates the table, with its comments."""
        return f"create table {self.target} as from {self._source}; {comments(self.table, 'table', self.target)}"

    @property
    def _source(self) -> str:
        return read_parquet(self.paths or [self.scratch.path(self.scratch.put_table(self.table.empty()))])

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

    def _is_worth_patching(self, connection: duckdb.DuckDBPyConnection) -> bool:
        [(live, stored)] = connection.execute(f"select count(*), max(rowid) from {self.target}").fetchall()
        if live < _MIN_ROWS_TO_PATCH or stored > _MAX_STORED_PER_LIVE_ROW * live:
            return False
        old, new = (connection.sql(f"from {source}") for source in (self.target, self._source))
        return (old.columns, old.types) == (new.columns, new.types)


def comments(table: TableSchema, kind: str, target: str) -> str:
    """Return the SQL that gives the descriptions of `table` to `target`, a "table" or a "view" as `kind` says."""
    subjects = {f'column {target}."{column.name}"': column.description for column in table.columns}
    subjects[f"{kind} {target}"] = table.description
    return ";".join(f"comment on {subject} is {sql_literal(text)}" for subject, text in subjects.items())
