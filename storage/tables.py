"""Reading tables by name, wherever their Parquet files lie."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import polars as pl

from fadecast.storage.artifacts import scan_file
from fadecast.storage.digest import digest
from fadecast.storage.schemas import TABLES


@dataclass(frozen=True)
class Revision:
    """How a table's file differs from the earlier one named `base`: only in the rows of `cells`, and no cell left."""

    base: str
    cells: Sequence[str]


@dataclass(frozen=True)
class Tables:
    """References to stored tables, light enough to send to a worker.

    Several stages may add to one table, as each prognoser does to `rul`. A table that nobody wrote is empty.

    Attributes:
        files: The Parquet files that make up each table, by the table's name.
        revisions: How those that are known to be revised from earlier files differ from them, by the file's name.
    """

    files: Mapping[str, tuple[Path, ...]]
    revisions: Mapping[str, Revision] = field(default_factory=dict)

    def scan(self, name: str) -> pl.LazyFrame:
        """Return a lazy frame over all the files of the table `name`. A column newer than the files is null."""
        paths = self.files.get(name)
        if not paths:
            return TABLES[name].empty().lazy()
        rows = pl.concat([scan_file(path) for path in paths], how="diagonal_relaxed")
        stored = rows.collect_schema()
        newer = [
            pl.lit(None, dtype).alias(column) for column, dtype in TABLES[name].schema.items() if column not in stored
        ]
        return rows.with_columns(newer) if newer else rows

    def read(self, name: str, cells: Collection[str] | None = None) -> pl.DataFrame:
        """Return the table `name` in stored order: all of it, or only the rows of the given `cells`."""
        rows = self.scan(name)
        return (rows if cells is None else rows.filter(among(cells))).collect()

    def cell_digests(self, name: str, columns: Sequence[str] | None = None) -> dict[str, str]:
        """Return a hash of each cell's rows in the table `name`, over `columns` or all, by cell id.

        The order of the rows does not matter. Cells without rows are left out.
        """
        return _cell_digests(self.files.get(name, ()), None if columns is None else tuple(columns))


def among(cells: Collection[str]) -> pl.Expr:
    """Return a filter expression that is true for rows whose `cell_id` is one of `cells`."""
    return pl.col("cell_id").is_in(pl.Series(list(cells), dtype=pl.String).implode())


@lru_cache(maxsize=32)  # the files never change, and every prognoser asks for the same digests
def _cell_digests(paths: tuple[Path, ...], columns: tuple[str, ...] | None) -> dict[str, str]:
    if not paths:
        return {}
    rows = pl.concat([scan_file(path) for path in paths], how="diagonal_relaxed")
    names = [name for name in columns or rows.collect_schema().names() if name != "cell_id"]
    shape = digest(names, pl.__version__)
    # The sum wraps around, and does not depend on the order in which rows are met.
    sums = rows.group_by("cell_id").agg(pl.struct(names).hash().sum().alias("sum"), pl.len()).collect()
    return {cell_id: f"{shape}:{total}:{count}" for cell_id, total, count in sums.iter_rows()}
