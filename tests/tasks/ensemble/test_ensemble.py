"""The ensemble through the whole pipeline, on simulated fleets whose true lives are known."""

import polars as pl
import pytest

from fadecast.simulator import FleetPlan, simulate_fleet
from fadecast.tasks.backtest.folds import backtest_fold, make_folds
from fadecast.tasks.backtest.settings import BacktestSettings
from fadecast.tasks.ensemble.backtests import GroupBacktests
from fadecast.tasks.prognosis.settings import PrognosisSettings
from support.fade_tracks import failed_cells
from support.runs import run_direct, sql

MEMBERS = ["prior", "fleet_model", "memory_pf", "holt", "rs_ekf", "fleet_median"]


def run(table, folder, **settings):
    table.write_parquet(folder / "cycles.parquet")
    settings = {"nominal_ah": 2.0, "prognosers": MEMBERS} | settings
    result = run_direct(folder / "cycles.parquet", folder / "store", "ensemble", **settings)
    assert result.exit_status == 0, result.stages
    return result


def living_forecasts(fleet, folder):
    rows = sql(folder / "store", "from fleet where status != 'failed'").join(fleet.true_lives(), on="cell_id")
    return rows.with_columns(true=pl.col("life") - pl.col("as_of_cycle"))


def coverage(rows):
    return rows.select(pl.col("true").is_between("rul_p05", "rul_p95").fill_null(False).mean()).item()


@pytest.fixture(scope="module")
def mature(tmp_path_factory):
    fleet, folder = (
        simulate_fleet(FleetPlan(cells=50, typical_life=300, failed_share=0.7)),
        tmp_path_factory.mktemp("m"),
    )
    outlier = pl.DataFrame({"cell_id": "outlier", "cycle": range(1, 61)}).with_columns(
        discharge_capacity_ah=2.5 - 0.06 * pl.col("cycle").sqrt()
    )
    table = pl.concat([fleet.cycle_table(), outlier], how="diagonal_relaxed")
    run(table, folder)
    return fleet, table, folder


def test_it_is_about_as_good_as_its_best_member_and_its_intervals_hold(mature):
    scores = sql(mature[2] / "store", "from comparison")
    ensemble, members = (
        scores.filter(prognoser="ensemble").row(0, named=True),
        scores.filter(pl.col("prognoser") != "ensemble"),
    )
    assert ensemble["answered"] == 1
    assert ensemble["error_pct_of_life"] <= 1.1 * members["error_pct_of_life"].min()
    assert 0.85 <= ensemble["coverage"] <= 0.97
    assert ensemble["curve_error_pct"] <= 1.1 * members["curve_error_pct"].min()
    assert ensemble["curve_coverage"] >= 0.84


def test_the_failed_cells_have_earned_weight_and_each_forecast_says_so(mature):
    assert sql(mature[2] / "store", "select avg(weight) from ensemble_weights where prognoser = 'prior'").item() < 0.65
    bases = sql(mature[2] / "store", "select basis from fleet where status = 'forecast'")["basis"]
    assert bases.str.contains(f"{mature[0].true_lives()['failed'].sum()} failed cells").all()


def test_the_backtest_leans_on_the_prior_as_far_as_the_published_forecasts_do():
    failed, settings = failed_cells(count=6), (PrognosisSettings(), BacktestSettings())
    folds = make_folds(failed, settings[1])
    rows = {
        name: pl.concat(backtest_fold(name, settings[0], 8, 0, fold) for fold in folds) for name in ("prior", "holt")
    }
    backtests = GroupBacktests(["prior", "holt"], failed, pl.concat(rows.values()), *settings)
    young, mature = (backtests.held_out(share)["rul_p50"].to_numpy() for share in (0.0, 1.0))
    assert young == pytest.approx(rows["prior"]["rul_p50"].to_numpy(), abs=0.02)
    assert mature != pytest.approx(young, abs=1)


def test_a_column_that_gives_life_away_is_named_and_changes_no_forecast(tmp_path):
    fleet, forecasts = simulate_fleet(FleetPlan(cells=12, typical_life=150, failed_share=0.7)), []
    table = fleet.cycle_table().select("cell_id", "cycle", "discharge_capacity_ah")
    known = fleet.true_lives().select("cell_id", n80=pl.when("failed").then("life"))
    for folder in (tmp_path / "plain", tmp_path / "hindsight"):
        folder.mkdir()
        if forecasts:
            known.write_csv(folder / "cells.csv")
            table = table.join(known.select("cell_id", left="n80"), on="cell_id").with_columns(
                pl.col("left") - pl.col("cycle")
            )
        notes = " ".join(run(table, folder, prognosers=["fleet_model"]).stages["ensemble"].notes)
        forecasts.append(sql(folder / "store", "from rul order by all"))
    assert "column n80" in notes
    assert "column left" in notes
    assert forecasts[0].equals(forecasts[1])


def test_a_cell_unlike_the_history_is_flagged(mature):
    flagged = sql(mature[2] / "store", "select cell_id, note from fleet where unfamiliar")
    assert "unlike" in flagged.filter(cell_id="outlier")["note"].item()
    assert flagged.height <= 3


def test_the_backtest_is_redone_only_when_the_history_changes(mature):
    fleet, table, folder = mature
    youngest = fleet.true_lives().sort("age")["cell_id"][0]
    shorter = table.filter((pl.col("cell_id") != youngest) | (pl.col("cycle") < pl.col("cycle").max().over("cell_id")))
    stages = run(shorter, folder).stages
    assert (stages["backtest"].status, stages["holt"].cells_computed) == ("cached", 1)


@pytest.mark.parametrize("observed", [{"failed_share": 0.2}, {"age": 252}], ids=["staggered", "same age"])
def test_intervals_hold_when_only_the_weakest_cells_have_failed(tmp_path, observed):
    forecasts = []
    for seed in (1, 2, 3):  # one fleet's coverage varies by 0.04 either way
        fleet, folder = (
            simulate_fleet(FleetPlan(cells=100, typical_life=300, seed=seed, **observed)),
            tmp_path / str(seed),
        )
        assert 0.1 <= fleet.true_lives()["failed"].mean() <= 0.3
        folder.mkdir()
        run(fleet.cycle_table(), folder)
        forecasts.append(living_forecasts(fleet, folder))
    assert coverage(pl.concat(forecasts)) >= 0.85


@pytest.mark.parametrize("knees", [True, False])
def test_with_no_failed_cell_it_says_so_and_is_wide(tmp_path, knees):
    fleet = simulate_fleet(FleetPlan(cells=20, typical_life=400, age=130, knees=knees))
    run(fleet.cycle_table(), tmp_path)
    rows = living_forecasts(fleet, tmp_path)
    assert rows["note"].str.contains("No cell of this group has failed").all()
    assert rows["basis"].str.starts_with("The prior alone").all()
    assert (rows["rul_p95"] > 2 * rows["rul_p05"]).all()
    assert coverage(rows) >= 0.8


def test_a_cell_that_does_not_fade_gets_no_invented_life(tmp_path):
    run(pl.DataFrame({"cell_id": "flat", "cycle": range(1, 201), "discharge_capacity_ah": 2.0}), tmp_path)
    assert sql(tmp_path / "store", "select status, rul_p50, advice from fleet").rows() == [
        ("beyond_horizon", None, "ok")
    ]
