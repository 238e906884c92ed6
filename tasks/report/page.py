"""Renders the report: the template, its style and scripts, and the data, as one HTML file."""

import base64
import hashlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePath

import jinja2
import polars as pl
import polars.selectors as cs

from fadecast.storage.ledger import Run
from fadecast.storage.schemas import TABLES
from fadecast.storage.tables import Tables, among
from fadecast.tasks.report.accuracy import accuracy_summary
from fadecast.tasks.report.ages import on_clock
from fadecast.tasks.report.cells import FORECAST_COLUMNS
from fadecast.tasks.report.changes import Changes
from fadecast.tasks.report.overview import overview
from fadecast.tasks.report.packing import as_series, pack
from fadecast.tasks.report.settings import ReportSettings
from fadecast.tasks.report.wording import plural

_ASSETS = Path(__file__).parent / "assets"
_LIBRARIES = ("vendor/chart.min.js", "vendor/zoom.min.js")
# They share one scope, in this order. The views' scripts follow, each in a scope of its own, and then main.js.
_SCRIPTS = "dom data marks chart views overview table cell comparison"
_MAX_LIST_ITEMS = 200  # rejected files or changes; chosen to keep the page small


@dataclass(frozen=True)
class PackedView:
    """A view's `name`, and its data `for_fleet` and `for_cells` as `pack` gives them."""

    name: str
    for_fleet: str
    for_cells: str


@dataclass(frozen=True)
class Page:
    """Everything that the report shows.

    Attributes:
        run: The run that it describes.
        settings: The [report] settings.
        alpha: The backtests' α-λ tolerance, as a share of the true remaining life.
        risk: The probability of failure accepted at the just-in-time point.
        tables: The run's tables, in which `rul_history` holds earlier runs only.
        cells: One row per cell, from `cell_rows`.
        changes: What changed since the last run.
        views: The data of the plots.
    """

    run: Run
    settings: ReportSettings
    alpha: float
    risk: float
    tables: Tables
    cells: pl.DataFrame
    changes: Changes
    views: list[PackedView]

    def render(self) -> str:
        """Return the report's HTML."""
        shared = [_asset(f"{name}.js") for name in _SCRIPTS.split()]
        views = ["{\n" + _asset(f"../views/{view.name}.js") + "}" for view in self.views]
        script, libraries = "\n".join([*shared, *views, _asset("main.js")]), "\n".join(map(_asset, _LIBRARIES))
        style = _asset("report.css")
        rejected = self.tables.read("files").filter(status="rejected").sort("path")
        return _template().render(
            run=self.run,
            settings=self.settings,
            stages=[stage for stage in self.run.stages.values() if stage.stage != "report"],
            rejected=[file | {"name": PurePath(file["path"]).name} for file in rejected.to_dicts()],
            overview=overview(self.cells, self.tables),
            changes=self.changes,
            cell_count=self.cells.height,
            max_list_items=_MAX_LIST_ITEMS,
            plural=plural,
            fleet_data=[pack(self._fleet_tables()), *(view.for_fleet for view in self.views)],
            cell_data=[view.for_cells for view in self.views],
            libraries=libraries,
            libraries_hash=_policy_hash(libraries),
            script=script,
            script_hash=_policy_hash(script),
            style=style,
            style_hash=_policy_hash(style),
        )

    def _fleet_tables(self) -> dict[str, pl.LazyFrame]:
        comparison = self.tables.read("comparison").sort(
            "cell_group", "error_pct_of_life", "prognoser", nulls_last=True
        )
        groups = sorted(
            self.cells.partition_by("cell_group"), key=lambda cells: (-cells.height, cells["cell_group"][0])
        )
        return {
            "settings": pl.LazyFrame(
                {"alpha": self.alpha, "risk": self.risk, "detailed_cells": self.settings.detailed_cells}
            ),
            "cells": self.cells.lazy()
            .drop("latest_fault", cs.starts_with("rul_", "lead_time_", "horizon_", "as_of_"))
            .with_columns(pl.col(pl.Float64).round_sig_figs(6)),
            "groups": pl.LazyFrame(
                [
                    {
                        "cell_group": cells["cell_group"][0],
                        "accuracy": accuracy_summary(cells, comparison),
                    }
                    for cells in groups
                ]
            ),
            "comparison": comparison.lazy(),
            "calibration": as_series(self.tables.scan("calibration"), ["cell_group", "prognoser"]),
            "expected_failures": as_series(
                TABLES["expected_failures"].conform(self.tables.scan("expected_failures")), ["cell_group"]
            ),
            "forecast_history": self._forecast_history(),
        }

    def _forecast_history(self) -> pl.LazyFrame:
        """The ensemble's newest forecast at each age, for each living cell that has plots."""
        detailed = self.cells.head(self.settings.detailed_cells).filter(pl.col("state") != "failed")["cell_id"]
        columns = {name: on_clock(self.tables, *columns) for name, columns in FORECAST_COLUMNS.items()}
        runs = [
            TABLES[name]
            .conform(self.tables.scan(name))
            .filter(among(detailed), prognoser="ensemble", status="forecast")
            .select("cell_id", **columns)
            for name in ("rul_history", "rul")
        ]
        newest = pl.concat(runs).drop_nulls("forecast_age").unique(["cell_id", "forecast_age"], keep="last")
        return as_series(newest.sort("forecast_age"), ["cell_id"], 1)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    return environment.from_string(_asset("report.html"))


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _policy_hash(text: str) -> str:
    """Hash a script or style for the Content Security Policy, which allows only these and no network request."""
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
