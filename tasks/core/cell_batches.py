"""Splits cells into batches, computes a batch's rows, and merges them with the rows that are kept."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

import polars as pl

from fadecast.storage.artifacts import Artifacts, scan_file
from fadecast.storage.schemas import TABLES

# Takes a batch of cell ids and returns their rows, by table name. It may run on another machine, so it must pickle.
ComputeCells = Callable[[list[str]], Mapping[str, pl.DataFrame]]

_MAX_BATCH_ROWS = 3_000_000  # input rows; chosen to be a few hundred megabytes of samples


def split(cells: list[str], max_cells: int, workers: int, input_rows: Mapping[str, int]) -> Iterator[list[str]]:
    """Yield equal batches of up to `max_cells` of `cells`, as many for each of the `workers`, so that none waits.

    A batch ends early if its cells have too many `input_rows`.
    """
    size = math.ceil(len(cells) / max(workers * math.ceil(len(cells) / max_cells / workers), 1))
    batch: list[str] = []
    rows = 0
    for cell in cells:
        if batch and (len(batch) == size or rows + input_rows.get(cell, 0) > _MAX_BATCH_ROWS):
            yield batch
            batch, rows = [], 0
        batch.append(cell)
        rows += input_rows.get(cell, 0)
    if batch:
        yield batch


def compute_batch(spill: Artifacts | None, compute: ComputeCells, cells: list[str]) -> dict[str, pl.DataFrame | Path]:
    """Return the rows that `compute` gives for `cells`, sorted, by table: in files of `spill`, or else in memory."""
    tables = {name: _by_cell(TABLES[name].conform(rows)) for name, rows in compute(cells).items()}
    return {name: spill.path(spill.put_table(rows)) if spill else rows for name, rows in tables.items()}


def merge(kept: pl.LazyFrame | None, fresh: Iterable[pl.DataFrame | Path]) -> pl.LazyFrame:
    """Merge the `kept` rows and the `fresh` batches in order of cell id. Both are sorted already, so it can stream."""
    sides = [kept] if kept is not None else []
    if batches := [scan_file(rows) if isinstance(rows, Path) else rows.lazy() for rows in fresh]:
        sides.append(pl.concat(batches, how="diagonal_relaxed"))
    if len(sides) == 1:
        return sides[0]
    shape = pl.concat([side.head(0) for side in sides], how="diagonal_relaxed")
    first, second = (pl.concat([shape, side], how="diagonal_relaxed") for side in sides)
    return first.merge_sorted(second, "cell_id", maintain_order=True)


def _by_cell(rows: pl.DataFrame) -> pl.DataFrame:
    return rows if rows["cell_id"].is_sorted() else rows.sort("cell_id", maintain_order=True)
