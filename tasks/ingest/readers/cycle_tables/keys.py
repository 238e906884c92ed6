"""Reads the cell and cycle of each row of a per-cycle table. No row is merged or dropped without a note or an error.

Here `raw` is the table as loaded, `mark` is its decimal mark, and messages for the user are appended to `notes`.
"""

import polars as pl

from fadecast.storage.errors import InputError
from fadecast.tasks.ingest.readers.columns.layout import FileColumn
from fadecast.tasks.ingest.readers.tables.table import LINE, as_names, as_text
from fadecast.tasks.ingest.readers.text.headings import heading_key
from fadecast.tasks.ingest.readers.text.numbers import quoted, read_numbers

# A larger number is no cycle. Chosen.
MAX_CYCLE = 1e9
# If more of a cell's rows than this share repeat a cycle number, they may be two cells. Chosen.
MAX_REPEATED_SHARE = 0.25


def data_rows(
    raw: pl.DataFrame, key: FileColumn, what: str, capacity: FileColumn, mark: str, notes: list[str]
) -> pl.DataFrame:
    """Return `raw` without blank rows, repeated headers and remarks.

    `key` is the column that orders the rows, and `what` it holds: cycle number, age or date. A row that has a number
    under `capacity` but nothing valid under `key` raises InputError.
    """
    if what == "date":
        numberless = ~as_text(raw[key.key]).str.contains(r"^[^#]*\d").fill_null(False)
    else:
        numberless = read_numbers(raw[key.key], mark).values.is_null()
    if not numberless.any():
        return raw
    odd = raw.filter(numberless)
    first_text = odd.select(pl.coalesce(as_text(column) for column in odd.drop(LINE))).to_series()
    remark = read_numbers(odd[capacity.key], mark).values.is_null() | first_text.str.starts_with("#")
    if len(lost := odd.filter(~remark.fill_null(False))):
        value = lost[key.key][0]
        article = "an" if what == "age" else "a"
        found = "nothing" if value is None else quoted(value)
        raise InputError(f"line {lost[LINE][0]:,} has {found} under {key.heading!r}, where {article} {what} must be")
    if len(skipped := odd[LINE].filter(first_text.is_not_null())):
        notes.append(f"{len(skipped):,} rows with no {what} were left out, the first at line {skipped[0]:,}.")
    return raw.filter(~numberless)


def cycle_numbers(raw: pl.DataFrame, column: FileColumn, mark: str, notes: list[str]) -> pl.Series:
    """Return `column` of `raw` as whole numbers from 0, or raise InputError. Equivalent full cycles are rounded."""
    cycles = read_numbers(raw[column.key], mark).values
    if heading_key(column.heading) in ("efc", "equivalentfullcycles") and (cycles != cycles.round()).any():
        notes.append(f"{column.heading!r} was rounded to whole cycles.")
        cycles = cycles.round()
    wrong = (cycles != cycles.round()) | ~cycles.is_between(0, MAX_CYCLE)
    if wrong.any():
        first = wrong.arg_true()[0]
        raise InputError(
            f"line {raw[LINE][first]:,} has the cycle {quoted(raw[column.key][first])}; cycles are whole numbers from 0"
        )
    return cycles.cast(pl.Int64)


def cell_names(raw: pl.DataFrame, column: FileColumn, cycles: pl.Series, notes: list[str]) -> pl.Series | None:
    """Return the cell of each row of `raw`, or None if `column` is empty or only numbers the rows.

    A blank takes the name above it while `cycles` rise, and otherwise raises InputError.
    """
    names = as_names(raw[column.key])
    numbers_rows = (
        heading_key(column.heading) in ("id", "sample") and names.n_unique() == len(names) == cycles.n_unique() > 1
    )
    if names.null_count() == len(names) or numbers_rows:
        return None
    if names.has_nulls():
        # Spreadsheets merge a cell's rows under one name.
        unplaced = names.is_null() & ~(names.forward_fill().is_not_null() & (cycles > cycles.shift())).fill_null(False)
        if unplaced.any():
            raise InputError(f"line {raw[LINE].filter(unplaced)[0]:,} has nothing under {column.heading!r}; fill it in")
        notes.append(f"Where {column.heading!r} is blank, the name above was carried down.")
    return names.forward_fill()


def one_row_per_cycle(rows: pl.DataFrame, notes: list[str]) -> pl.DataFrame:
    """Return `rows` sorted by cell and cycle, without exact repeats. Two that differ for one cycle raise InputError.

    If their dates put such rows in order, the later is counted on instead, and `source_cycle` keeps its number.
    """
    keys = [name for name in ("cell_id", "cycle") if name in rows]
    rows = rows[rows.select(pl.arg_sort_by(_place(rows), maintain_order=True)).to_series()]
    again = pl.all_horizontal(pl.col(keys) == pl.col(keys).shift()).fill_null(False)
    repeats = rows.select(again).to_series()
    if repeats.any():
        same = pl.all_horizontal(pl.exclude(LINE).eq_missing(pl.exclude(LINE).shift()))
        if len(clashes := rows.select(again & ~same).to_series().arg_true()):
            if (counted := _counted_on(rows.filter(~rows.select(again & same).to_series()), notes)) is not None:
                return counted.drop(LINE)
            before, row = rows.row(clashes[0] - 1, named=True), rows.row(clashes[0], named=True)
            whose = f" of {quoted(row['cell_id'])}" if "cell_id" in row else ""
            advice = "" if whose else ", or name the column of cells in ingest.columns.cell_id"
            raise InputError(
                f"lines {before[LINE]:,} and {row[LINE]:,} give different values for cycle {row['cycle']}{whose};"
                f" remove or renumber one{advice}"
            )
        notes.append(f"{repeats.sum():,} rows that repeat earlier ones were left out.")
        rows = rows.filter(~repeats)
    return rows.drop(LINE)


def _place(rows: pl.DataFrame) -> pl.Expr:
    """One number in the order of cell and cycle, which sorts in far less memory than those two."""
    if "cell_id" not in rows:
        return pl.col("cycle")
    number = pl.col("cell_id").cast(pl.Enum(rows["cell_id"].unique().sort())).to_physical().cast(pl.Int64)
    return number * int(MAX_CYCLE + 1) + pl.col("cycle")


def _counted_on(rows: pl.DataFrame, notes: list[str]) -> pl.DataFrame | None:
    """`rows` with each cycle above the one before, if their dates agree with their cycles and settle the few ties."""
    if "start_time" not in rows or rows["start_time"].has_nulls():
        return None
    cell = pl.col("cell_id") if "cell_id" in rows else pl.lit(0)
    rows = rows.sort(*(name for name in ("cell_id", "cycle", "start_time") if name in rows))
    cycle, start, place = pl.col("cycle"), pl.col("start_time"), pl.int_range(pl.len())
    repeats = cycle == cycle.shift()
    # Dates without a time of day may be equal from one cycle to the next, but not within one.
    in_order = ((start > start.shift()) | ((start == start.shift()) & ~repeats)).all()
    if not rows.select((in_order & (repeats.sum() <= MAX_REPEATED_SHARE * pl.len())).over(cell).all()).item():
        return None
    counted = rows.with_columns(source_cycle=cycle, cycle=((cycle - place).cum_max() + place).over(cell))
    first = counted.filter(cycle != pl.col("source_cycle")).row(0, named=True)
    notes.append(
        f"Line {first[LINE]:,} repeats cycle {first['source_cycle']} at a later date, so cycles were counted on."
    )
    return counted
