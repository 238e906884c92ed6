"""The charges and energies of a per-cycle table: their units, their signs, and whether they add up."""

import numpy as np
import polars as pl

from fadecast.tasks.ingest.readers.columns.layout import FileColumn
from fadecast.tasks.ingest.readers.columns.table_format import Role
from fadecast.tasks.ingest.readers.text import units
from fadecast.tasks.ingest.readers.text.units import Unit
from fadecast.tasks.ingest.reading_settings import ReadingSettings

CAPACITY = "discharge_capacity_ah"
AMOUNTS: dict[Role, str] = {
    "charge_capacity": "charge_capacity_ah",
    "discharge_energy": "discharge_energy_wh",
    "charge_energy": "charge_energy_wh",
}
# These thresholds are chosen, not fitted.
FIRST_CYCLES = 5  # a capacity with no unit is sized by the largest of this many first values
MAX_SHARE = 5  # a relative capacity that starts higher is in percent
MIN_STEADY_SHARE = 0.7  # a column is cumulative if more of its increments than this are within 25 % of their median


def unit_of_capacity(
    rows: pl.DataFrame, role: Role, column: FileColumn, settings: ReadingSettings, notes: list[str]
) -> Unit:
    """Return the unit of `column`, which has this `role`: from its heading, from `settings`, or else from `rows`.

    A guess is explained in `notes`.
    """
    if column.unit in units.SPECIFIC_CAPACITY.values() and column.unit:
        notes.append(units.specific_note(column.heading, column.unit))
    if column.unit:
        return column.unit
    if role != "relative_capacity" and settings.capacity_unit:
        return units.named(units.CAPACITY, settings.capacity_unit) or units.PERCENT
    measured = rows.drop_nulls(CAPACITY).sort("cycle")
    by_cell = measured.group_by("cell_id" if "cell_id" in rows else pl.lit(0))
    starts = by_cell.agg(first=pl.first(CAPACITY), usual=pl.col(CAPACITY).abs().head(FIRST_CYCLES).max())
    usual = float(starts.select(pl.median("usual").fill_null(1)).item())
    if role == "relative_capacity":
        unit = units.PERCENT if usual > MAX_SHARE else units.SHARE["1"]
    elif starts.height and (starts["first"] == 100).all():
        unit = units.PERCENT
    elif starts.height > 1 and (starts["first"] == 1).all():
        unit = units.SHARE["1"]
    else:
        unit = units.CAPACITY["mah" if units.is_in_mah(usual, column.heading, "capacity_unit") else "ah"]
    advice = "" if role == "relative_capacity" else "; set ingest.capacity_unit if that is wrong"
    notes.append(f"Capacity has no unit, starts near {usual:.4g}, and was taken to be in {unit.name}{advice}.")
    return unit


def matching_unit(capacity_unit: Unit, role: Role) -> Unit:
    """Return the unit of an amount of this `role` that states none. It goes with `capacity_unit`: mWh beside mAh."""
    prefix = "m" if capacity_unit.name.startswith("mAh") else ""
    return units.CAPACITY[prefix + "ah"] if role == "charge_capacity" else units.ENERGY[prefix + "wh"]


def in_si(values: pl.Series, unit: Unit) -> pl.Series:
    """Return `values` in `unit` as Ah or Wh, rounded so that 1070.7 mAh is the very number that 1.0707 Ah is."""
    return values if unit.factor == 1 else (values * unit.factor).round_sig_figs(15)


def as_amounts(rows: pl.DataFrame, notes: list[str]) -> pl.DataFrame:
    """Return `rows` with each cycle's own positive amounts, saying in `notes` what was changed.

    Some tables write what is taken out as negative, and some cyclers' summaries add up from cycle to cycle.
    """
    for name in (CAPACITY, *AMOUNTS.values()):
        if name not in rows:
            continue
        if (rows[name] < 0).any() and (rows[name] <= 0).all():
            notes.append(f"{name} is negative throughout, so its sign was dropped.")
            rows = rows.with_columns(pl.col(name).abs())
        if "cell_id" not in rows and _accumulates(rows["cycle"], rows[name]):
            notes.append(f"{name} adds up from cycle to cycle, so each cycle's own gain was taken.")
            rows = rows.with_columns(pl.col(name).diff().fill_null(pl.col(name)))
    return rows


def _accumulates(cycles: pl.Series, values: pl.Series) -> bool:
    if len(values) < 3 or values.has_nulls() or not values.is_sorted() or (cycles.diff() != 1).any():
        return False
    increments = np.diff(values.to_numpy())
    usual = np.median(increments)
    return bool(usual > values[0] / 2 and np.mean(np.abs(increments - usual) < usual / 4) > MIN_STEADY_SHARE)
