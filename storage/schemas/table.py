"""How a table is declared. Descriptions become the catalog's comments and the manual's reference."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import polars as pl

from fadecast.storage.digest import digest

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)


@dataclass(frozen=True)
class ColumnSchema:
    """A column's `name`, its Polars `dtype`, and the `description` that users see."""

    name: str
    dtype: pl.DataType
    description: str


@dataclass(frozen=True)
class TableSchema:
    """The declaration of a table.

    Attributes:
        name: Its name in SQL, and of its Parquet file.
        description: What users are told that a row is.
        columns: The declared columns, in order.
        extensible: Whether further columns, such as the user's own, may follow the declared ones.
        published: Whether it is a table of the catalog and of results/. Otherwise only the stages read it.
    """

    name: str
    description: str
    columns: tuple[ColumnSchema, ...]
    extensible: bool = False
    published: bool = True

    @cached_property
    def schema(self) -> pl.Schema:
        """The names and types of the declared columns. Every caller gets the same object, and must not change it."""
        return pl.Schema({column.name: column.dtype for column in self.columns})

    @property
    def fingerprint(self) -> str:
        """A hash of the declaration. The catalog reloads the table when it changes."""
        return digest(self.description, self.columns)

    def empty(self) -> pl.DataFrame:
        """Return a frame with the declared columns and no rows."""
        return pl.DataFrame(schema=self.schema)

    def from_rows(self, rows: Iterable[Mapping[str, object]]) -> pl.DataFrame:
        """Build a frame from `rows` that map column names to values. Missing values are null; others are ignored."""
        schema = self.schema
        return pl.DataFrame([[row.get(name) for name in schema] for row in rows], schema, orient="row")

    def conform(self, frame: Frame) -> Frame:
        """Return `frame` with the declared columns, types and order. A missing column is null.

        Undeclared columns follow in alphabetical order if the table is extensible, and otherwise raise ValueError.
        """
        present = frame.collect_schema()
        if present == self.schema:
            return frame
        extra = sorted(set(present) - set(self.schema))
        if extra and not self.extensible:
            raise ValueError(f"{self.name} does not declare {', '.join(extra)}")
        missing = [pl.lit(None).alias(name) for name in self.schema if name not in present]
        declared = [pl.col(name).cast(dtype) for name, dtype in self.schema.items()]
        return frame.with_columns(missing).select(*declared, *extra)


def text(name: str, description: str) -> ColumnSchema:
    """Declare a string column with this `name` and `description`."""
    return ColumnSchema(name, pl.String(), description)


def integer(name: str, description: str) -> ColumnSchema:
    """Declare a 64-bit integer column with this `name` and `description`."""
    return ColumnSchema(name, pl.Int64(), description)


def number(name: str, description: str) -> ColumnSchema:
    """Declare a 64-bit floating-point column with this `name` and `description`."""
    return ColumnSchema(name, pl.Float64(), description)


def boolean(name: str, description: str) -> ColumnSchema:
    """Declare a boolean column with this `name` and `description`."""
    return ColumnSchema(name, pl.Boolean(), description)


def timestamp(name: str, description: str) -> ColumnSchema:
    """Declare a column of microsecond timestamps, without a time zone, with this `name` and `description`."""
    return ColumnSchema(name, pl.Datetime("us"), description)


CELL_ID = text("cell_id", "The cell's name.")
CELL_GROUP = text("cell_group", "Cells of one group learn from each other.")
CYCLE = integer("cycle", "The cell's cycle number.")
RUN_ID = text("run_id", "The run. Ids sort by time.")
