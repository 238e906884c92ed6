"""The series of a battery in service: its evidence of capacity, its use, its resistance and its pack's cells."""

from collections.abc import Collection

import polars as pl

from fadecast.storage.tables import Tables, among
from fadecast.tasks.report.packing import as_series, downsampled, points_per_cell
from fadecast.tasks.report.view import PageData, View

_CELL = ("cell_id",)
# Bounds on a heat map's columns, and the squares of all heat maps together; chosen to keep the page small.
_MIN_COLUMNS, _MAX_COLUMNS, _FLEET_SQUARES = 4, 60, 300_000


def _for_cells(tables: Tables, detailed: Collection[str]) -> PageData:
    in_service = tables.read("health_basis", detailed)["cell_id"].to_list()
    if not in_service:
        return {"service_basis": pl.LazyFrame()}
    points = points_per_cell(in_service) // 3
    health = tables.scan("health").filter(among(in_service))

    def dated(name: str) -> pl.LazyFrame:
        days = health.select("cell_id", "cycle", day=pl.col("age_days").round(1))
        return tables.scan(name).join(days, ["cell_id", "cycle"]).sort("cell_id", "cycle", maintain_order=True)

    def series(rows: pl.LazyFrame, *columns: str | pl.Expr, by: tuple[str, ...] = _CELL) -> pl.LazyFrame:
        return as_series(downsampled(rows.select(*by, "day", *columns), by, points).drop("count"), by, 3)

    conditions = ("depth", "charge_c_rate", "discharge_c_rate", "temperature_c", "equivalent_full_cycles")
    return {
        "service_basis": tables.scan("health_basis").filter(among(in_service)),
        "service_health": series(dated("health").drop_nulls("soh"), "soh", "soh_low", "soh_high"),
        "service_readings": series(dated("capacity_evidence"), "soh", by=("cell_id", "kind")),
        "service_use": series(dated("service_cycles"), *conditions),
        "service_resistance": series(dated("service_resistance"), pl.col("resistance_ohm", "measured_ohm") * 1000),
        "pack_spread": series(dated("pack_spread"), "spread_v"),
        "pack_map": _heat_map(dated("pack_cells")),
    }


def _heat_map(offsets: pl.LazyFrame) -> pl.LazyFrame:
    """Each cell's median offset in mV, in equal spans of days."""
    rows = offsets.select(pl.struct("cell_id", "pack_cell").n_unique()).collect().item()
    columns = min(max(_FLEET_SQUARES // max(rows, 1), _MIN_COLUMNS), _MAX_COLUMNS)
    width = ((pl.col("day").max().over(_CELL) + 1) / columns).ceil()
    squares = (
        offsets.with_columns(width=width, day=pl.col("day") // width * width)
        .group_by("cell_id", "pack_cell", "width", "day")
        .agg(offset_mv=1000 * pl.col("offset_v").median())
    )
    return as_series(squares.sort("day"), ("cell_id", "pack_cell", "width"), 0)


VIEW = View(
    (
        "health",
        "health_basis",
        "capacity_evidence",
        "service_cycles",
        "service_resistance",
        "pack_cells",
        "pack_spread",
    ),
    _for_cells,
)
