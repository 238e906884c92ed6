"""Reads a per-cycle table: its known columns in Ah and Wh, and its other numeric columns as features."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import polars as pl

from fadecast.storage.errors import InputError
from fadecast.tasks.ingest.readers.columns.layout import (
    UNITS_OF,
    FileColumn,
    Layout,
    refuse_duplicate_headings,
    refuse_unknown_unit,
)
from fadecast.tasks.ingest.readers.columns.rating_headings import LIMIT_SOH, RATINGS
from fadecast.tasks.ingest.readers.columns.table_format import Role
from fadecast.tasks.ingest.readers.cycle_tables import ages, keys
from fadecast.tasks.ingest.readers.cycle_tables.amounts import (
    AMOUNTS,
    CAPACITY,
    as_amounts,
    in_si,
    matching_unit,
    unit_of_capacity,
)
from fadecast.tasks.ingest.readers.cycle_tables.ratings import one_value_per_cell, rating_columns
from fadecast.tasks.ingest.readers.tables.table import LINE, RawTable, as_text, without_totals
from fadecast.tasks.ingest.readers.text import units
from fadecast.tasks.ingest.readers.text.checkup_marks import read_checkup_marks
from fadecast.tasks.ingest.readers.text.clock import read_clock
from fadecast.tasks.ingest.readers.text.headings import snake_case
from fadecast.tasks.ingest.readers.text.numbers import (
    FAILED,
    detect_decimal_mark,
    quoted,
    read_numbers,
    read_quantities,
)
from fadecast.tasks.ingest.readers.text.states import read_states
from fadecast.tasks.ingest.readers.text.units import Unit
from fadecast.tasks.ingest.reading_settings import ReadingSettings
from fadecast.tasks.ingest.recording import AGE_TABLE, CYCLE_COLUMNS, Recording

LABELS: tuple[Role, ...] = ("cycle", "cell_id", "timestamp", "state")
ORDERED_BY: dict[Role, str] = {"cycle": "cycle number", "age": "age", "timestamp": "date"}
NOT_MEASURED = re.compile(r"|unnamed_\d+|index|level_0|row|row_number|source_cycle")
# These tell a cell's future, which no estimate may see.
FUTURE_COLUMNS = re.compile(
    r"(^|_)(rul|eol|remaining_(useful_life|life|cycles)|cycle_life|cycles_to_\w+|lifetime)(_|$)"
)
RELATIVE_START_TOLERANCE = 0.03  # chosen: a relative capacity starts within this share of 1


@dataclass(frozen=True)
class _Loaded:
    """The table's rows as written, with their decimal mark and the notes so far."""

    raw: pl.DataFrame
    decimal_mark: str
    notes: list[str]

    def numbers(self, column: FileColumn) -> pl.Series:
        """Return `column` as floats in its heading's unit, as `quantities` does."""
        return self.quantities(column, {})[0]

    def quantities(self, column: FileColumn, known: Mapping[str, Unit]) -> tuple[pl.Series, FileColumn]:
        """Return `column` as floats, and the column with its unit, which may be one of `known` that its values carry.

        Blanks are null, and so, with a note, are failed calculations. Anything else raises InputError.
        """
        (values, unreadable), unit = read_quantities(self.raw[column.key], self.decimal_mark, known, column.unit)
        odd = self.raw.filter(unreadable).select(LINE, as_text(self.raw[column.key].filter(unreadable)))
        if len(garbled := odd.filter(~pl.nth(1).str.contains(FAILED).fill_null(False))):
            line, value = garbled.row(0)
            raise InputError(f"line {line:,} has {quoted(value)} under {column.heading!r}, which is not a number")
        if len(odd):
            line, value = odd.row(0)
            self.notes.append(
                f"Line {line:,} has {quoted(value)} under {column.heading!r}; {len(odd):,} such values were left empty."
            )
        return values, replace(column, unit=unit)


def read_cycles(table: RawTable, layout: Layout, settings: ReadingSettings) -> Recording:
    """Return the cycles in `table`, whose columns are as in `layout`. `settings` decide what it leaves open.

    Capacities are in Ah, or shares of nominal if the result is `relative`. What could be misread raises InputError.
    """
    layout, twins = _without_relative_twin(table, layout)
    refuse_duplicate_headings(layout, ("cycle", "discharge_capacity", "cell_id"))
    columns = _label_columns(layout)
    role, capacity = _capacity_column(layout)
    amounts = {role: layout[role][0] for role in AMOUNTS if role in layout and not layout[role][0].unknown_unit}
    order = next(role for role in ORDERED_BY if role in columns)
    loaded = _load(table, columns, order, capacity, settings)
    raw, notes = loaded.raw, loaded.notes

    dates = None
    if "timestamp" in columns:
        dates = read_clock(raw[columns["timestamp"].key], loaded.decimal_mark, None, settings, notes)
    if order == "cycle":
        cycles = keys.cycle_numbers(raw, columns[order], loaded.decimal_mark, notes)
    else:  # ranks stand in for the cycles until each row's cell is known
        cycles = (dates if order == "timestamp" and dates is not None else loaded.numbers(columns[order])).rank("dense")
    capacities, capacity = loaded.quantities(capacity, UNITS_OF[role])
    rows = pl.DataFrame({LINE: raw[LINE], "cycle": cycles, CAPACITY: capacities})
    notes += _empty_in_workbook(table, raw, capacity)
    origins = [f"cycle: {'' if order == 'cycle' else 'the order of '}{columns[order].heading!r}"]
    if "cell_id" in columns and (names := keys.cell_names(raw, columns["cell_id"], cycles, notes)) is not None:
        rows = rows.select(names.alias("cell_id"), pl.all())
        origins.insert(0, f"cell_id: {columns['cell_id'].heading!r}")
    unit = unit_of_capacity(rows, role, capacity, settings, notes)
    rows = rows.with_columns(in_si(rows[CAPACITY], unit))
    origins.append(f"{CAPACITY}: {capacity.heading!r} in {unit.name}")
    for amount, column in amounts.items():
        values, labelled = loaded.quantities(column, UNITS_OF[amount])
        own = labelled.unit or matching_unit(unit, amount)
        rows = rows.with_columns(in_si(values, own).alias(AMOUNTS[amount]))
        origins.append(f"{AMOUNTS[amount]}: {column.heading!r} in {own.name}")
    if dates is not None:
        if dates.null_count() < len(dates) or order == "timestamp":
            rows = rows.with_columns(start_time=dates)
            origins.append(f"start_time: {columns['timestamp'].heading!r}")
        else:
            del columns["timestamp"]
    used = {column.position for column in [*columns.values(), capacity, *amounts.values(), *twins]}
    for values, column in _ages_and_marks(loaded, layout, rows, settings):
        rows = rows.with_columns(values)
        origins.append(f"{values.name}: {column.heading!r}")
        # Under any other name it stays a feature too, since queries and settings may refer to it.
        if snake_case(column.heading) == values.name or not _holds_numbers(raw[column.key], loaded.decimal_mark):
            used.add(column.position)
    rated = {name: column for name, column in rating_columns(table).items() if column.position not in used}
    ratings = _ratings(loaded, rated, rows.get_column("cell_id", default=None), unit, origins) if rated else None
    used.update(column.position for column in rated.values())
    features = _features(loaded, {at: heading for at, heading in enumerate(table.headings) if at not in used}, origins)
    rows = rows.with_columns(features)
    del loaded, raw  # or sorting would make a third copy of a table that may be large
    if order != "cycle":
        rows = ages.numbered_by_age(rows, columns[order].heading, notes)
    rows = as_amounts(keys.one_row_per_cycle(rows, notes), notes)
    relative = unit in units.SHARE.values()
    return Recording(
        "cycle_table" if order == "cycle" else AGE_TABLE,
        "cycles",
        rows,
        ratings,
        tuple(origins),
        tuple(notes),
        relative,
    )


def _empty_in_workbook(table: RawTable, raw: pl.DataFrame, capacity: FileColumn) -> list[str]:
    """A note on the rows of a sheet without a capacity, since a workbook's failed calculations load as blanks."""
    lines = raw[LINE].filter(raw[capacity.key].is_null())
    if not table.sheet or lines.is_empty():
        return []
    return [
        f"{capacity.heading!r} is blank or an error, such as #DIV/0!, on {len(lines):,} rows from line {lines[0]:,}."
    ]


def _label_columns(layout: Layout) -> dict[Role, FileColumn]:
    """The columns that say which cell and measurement a row is. An age is one of them only if there are no cycles."""
    columns = {role: layout[role][0] for role in LABELS if role in layout}
    if "cycle" not in columns and (age := ages.age_column(layout)):
        columns["age"] = age
    return columns


def _ages_and_marks(
    loaded: _Loaded, layout: Layout, rows: pl.DataFrame, settings: ReadingSettings
) -> Iterator[tuple[pl.Series, FileColumn]]:
    """The columns `age_days` and `is_checkup`, if the table has them, each with the column that it came from."""
    if age := ages.age_column(layout):
        days = ages.in_days(read_numbers(loaded.raw[age.key], loaded.decimal_mark).values, age)
        is_certain = "cycle" not in layout or "age" in settings.columns or snake_case(age.heading) == days.name
        if days.count() and (is_certain or ages.rises_with_cycles(rows, days)):
            yield days, age
    for column in layout.get("checkup", []):
        if (marks := read_checkup_marks(loaded.raw[column.key])) is not None:
            yield marks, column
            return


def _without_relative_twin(table: RawTable, layout: Layout) -> tuple[Layout, list[FileColumn]]:
    """Of two capacities whose headings differ only in case, as Q_dis and q_dis do, drop the one that starts at 1."""
    columns = layout.get("discharge_capacity", [])
    headings = {column.heading for column in columns[:2]}
    if len(headings) < 2 or len(set(map(str.lower, headings))) > 1:
        return layout, []
    firsts = [pl.Series(table.previewed(column.position)[:1], dtype=pl.String) for column in columns[:2]]
    starts = [float(read_numbers(first, detect_decimal_mark(firsts, ".")).values.sum()) for first in firsts]
    for tolerance in (0, RELATIVE_START_TOLERANCE):
        is_relative = [min(abs(start - 1), abs(start / 100 - 1)) <= tolerance for start in starts]
        if sum(is_relative) == 1:
            twin = columns[is_relative.index(True)]
            return layout | {"discharge_capacity": [column for column in columns if column != twin]}, [twin]
    return layout, []


def _capacity_column(layout: Layout) -> tuple[Role, FileColumn]:
    roles: tuple[Role, ...] = ("discharge_capacity", "relative_capacity", "specific_capacity")
    found = [(role, layout[role][0]) for role in roles if role in layout]
    role, column = min(found, key=lambda pair: pair[1].unknown_unit)
    refuse_unknown_unit(column, role)
    return role, column


def _load(
    table: RawTable, columns: dict[Role, FileColumn], order: Role, capacity: FileColumn, settings: ReadingSettings
) -> _Loaded:
    beyond = len(table.headings)
    names = [columns["cell_id"].position] if "cell_id" in columns else []
    groups = [column.position for name, column in rating_columns(table).items() if name not in RATINGS]
    raw = table.load(range(beyond + 1), [beyond, *names, *groups])
    notes = list(table.notes)
    raw = without_totals(raw, notes)
    if len(overfull := raw[LINE].filter(as_text(raw[str(beyond)]).is_not_null())):
        raise InputError(
            f"line {overfull[0]:,} has more fields than the header; if commas are also its decimal marks, save it with"
            " semicolons between the columns"
        )
    mark = settings.decimal_mark or detect_decimal_mark(raw.drop(map(str, names)), table.usual_decimal_mark)
    raw = keys.data_rows(raw, columns[order], ORDERED_BY[order], capacity, mark, notes)
    if "state" in columns:
        states = read_states(raw[columns["state"].key])
        # A column that calls whole cells C and D gives their type, not the direction of their current.
        cells = raw[str(names[0])].forward_fill() if names else pl.zeros(raw.height, eager=True)
        if (states > 0).any() and cells.filter(states > 0).is_in(cells.filter(states < 0).implode()).any():
            notes.append(f"Only the rows that {columns['state'].heading!r} calls a discharge were read.")
            raw = raw.filter(states < 0)
        elif (states > 0).any() or not (states < 0).any():
            del columns["state"]
    if raw.is_empty():
        raise InputError("it has a header but no rows yet")
    return _Loaded(raw, mark, notes)


def _ratings(
    loaded: _Loaded, columns: dict[str, FileColumn], cells: pl.Series | None, capacity_unit: Unit, origins: list[str]
) -> pl.DataFrame:
    values = {}
    for name, column in columns.items():
        if name not in RATINGS:
            values[name] = as_text(loaded.raw[column.key])
        elif name == LIMIT_SOH:
            values[name] = loaded.numbers(column)
        else:
            values[name] = in_si(loaded.numbers(column), column.unit or matching_unit(capacity_unit, "charge_capacity"))
    ratings = one_value_per_cell(values, cells)
    for name, column in columns.items():
        if name in ratings:
            origins.append(f"{name}: {column.heading!r}")
        else:
            loaded.notes.append(f"{column.heading!r} changes within a cell, so it was not used.")
    return ratings


def _holds_numbers(written: pl.Series, decimal_mark: str) -> bool:
    values, unreadable = read_numbers(written, decimal_mark)
    return written.dtype != pl.Boolean and values.count() >= max(1, unreadable.sum())


def _features(loaded: _Loaded, headings: dict[int, str], origins: list[str]) -> list[pl.Series]:
    features: dict[str, pl.Series] = {}
    for position, heading in headings.items():
        name, written = snake_case(heading), loaded.raw[str(position)]
        if NOT_MEASURED.fullmatch(name) or written.null_count() == len(written):
            continue
        values, unreadable = read_numbers(written, loaded.decimal_mark)
        if not _holds_numbers(written, loaded.decimal_mark):
            loaded.notes.append(f"{heading!r} holds no numbers and was not used.")
        elif FUTURE_COLUMNS.search(name):
            loaded.notes.append(f"{heading!r} tells the cell's future and was not used.")
        else:
            if unreadable.any():
                line, value = loaded.raw.filter(unreadable).select(LINE, str(position)).row(0)
                count = f"{unreadable.sum():,} such values were left empty"
                loaded.notes.append(f"Line {line:,} has {quoted(value)} under {heading!r}; {count}.")
            while name in features or name in CYCLE_COLUMNS or name in ("cell_id", LINE):
                name += "_2"
            features[name] = values.alias(name)
            origins.append(f"{name}: {heading!r}")
    return list(features.values())
