"""Writes users' text and paths into DuckDB's SQL, so that they stay text."""

from collections.abc import Iterable
from pathlib import Path


def sql_literal(text: str) -> str:
    """Return `text` as a quoted SQL string."""
    return "'" + text.replace("'", "''") + "'"


def literal_pattern(path: Path) -> str:
    """Return a DuckDB glob pattern that matches only `path`, whatever the reader's working directory."""
    return "".join(f"[{c}]" if c in "*?[" else c for c in str(path.absolute()))


def read_parquet(paths: Iterable[Path], with_filename: bool = False) -> str:
    """Return the SQL that reads the files `paths` as one table, with a column `filename` if `with_filename`."""
    patterns = ", ".join(sql_literal(literal_pattern(path)) for path in paths)
    return f"read_parquet([{patterns}], hive_partitioning = false, union_by_name = true, filename = {with_filename})"
