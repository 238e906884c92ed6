import itertools
import shutil
import subprocess
import sys
import time
from types import SimpleNamespace

import polars as pl
import pytest

from fadecast.flows import process_pool, scheduler
from fadecast.flows.graph import stage_graph, with_downstream, with_upstream
from fadecast.flows.pipeline import run_pipeline
from fadecast.flows.request import new_request, resumed_request
from fadecast.flows.settings import Settings
from fadecast.storage import catalog, table_loading
from fadecast.storage.errors import FadecastError, UsageError
from fadecast.storage.lock import locked
from fadecast.storage.store import Store
from fadecast.storage.table_loading import TableLoad
from fadecast.tasks.backtest import task as backtest_task
from support.nights import (
    CHEAP_SETTINGS,
    assert_same_results,
    catalog_tables,
    living,
    small_fleet,
    statuses,
    wait_for,
    write_config,
    write_fleet,
)
from support.runs import run_direct, sql

WITH_PLUGIN = CHEAP_SETTINGS | {"prognosers": ["fleet_median", "scripted"]}


def recomputed(run):
    """The report is left out: it describes the run, so it is written anew every time."""
    return {name for name, status in statuses(run).items() if status != "cached"} - {"report"}


def test_every_stage_comes_after_what_it_waits_for():
    stages = stage_graph(Settings())
    names = [stage.name for stage in stages]
    assert all(names.index(before) < names.index(stage.name) for stage in stages for before in stage.upstream)
    assert with_upstream(stages, "segmentation") == {"ingest", "modes", "features", "segmentation"}
    assert with_downstream(stages, "holt") == {"holt", "backtest", "ensemble", "scenarios", "report"}


def test_a_second_run_recomputes_nothing(data, store):
    assert run_direct(data, store, **CHEAP_SETTINGS).exit_status == 0
    first = catalog_tables(store)
    second = run_direct(data, store, **CHEAP_SETTINGS)
    assert recomputed(second) == set()
    assert_same_results(store, first)
    assert sql(store, "select count(*) from rul_history").item() == 2 * first["rul"].height


def test_a_night_patches_the_catalog_to_what_one_run_gives(tmp_path, store, monkeypatch):
    fleet, settings = (
        small_fleet(),
        CHEAP_SETTINGS | {"prognosers": ["fleet_median", "holt", "rs_ekf"], "run": {"workers": 2}},
    )
    run_direct(write_fleet(fleet, tmp_path / "data"), store, **settings)
    reloaded, whole = set(), TableLoad.whole
    with monkeypatch.context() as patch:
        patch.setattr(table_loading, "_MIN_ROWS_TO_PATCH", 0)
        patch.setattr(TableLoad, "whole", lambda load: reloaded.add(load.table.name) or whole(load))
        run_direct(write_fleet(fleet.later(3, living(fleet)[:1]), tmp_path / "data"), store, **settings)
    assert "fleet" in reloaded
    assert not reloaded & {"cycles", "features", "residuals", "rul_history"}
    run_direct(tmp_path / "data", tmp_path / "once", **settings)
    patched, expected = catalog_tables(store), catalog_tables(tmp_path / "once")
    assert all(patched[name].sort(pl.all()).equals(rows.sort(pl.all())) for name, rows in expected.items())


def test_trouble_while_loading_ahead_costs_nothing_but_time(data, store, monkeypatch):
    write, tries = catalog.write_catalog, []

    def failing_ahead(store, tables, database, scratch, workers, ahead):
        write(store, tables, database, scratch, workers, ahead)
        if ahead:
            tries.append(database.write_bytes(b"half written"))
            raise OSError("the share is away")

    monkeypatch.setattr(catalog, "write_catalog", failing_ahead)
    assert run_direct(data, store, **CHEAP_SETTINGS, run={"workers": 2}).status == "done"
    assert tries
    assert sql(store, "from fleet").height == 6


def test_work_follows_the_cells_that_changed(tmp_path, store):
    fleet = small_fleet()
    run_direct(write_fleet(fleet, tmp_path / "data"), store, **CHEAP_SETTINGS)
    run = run_direct(write_fleet(fleet.later(3, living(fleet)[:1]), tmp_path / "data"), store, **CHEAP_SETTINGS)
    counts = {name: run.stages[name].cells_computed for name in ("ingest", "features", "diagnosis", "fleet_median")}
    assert set(counts.values()) == {1}, counts


def test_a_changed_setting_redoes_only_the_stages_that_read_it(data, store):
    run_direct(data, store, **CHEAP_SETTINGS)
    assert recomputed(run_direct(data, store, **CHEAP_SETTINGS, decisions={"risk": 0.2})) == {"ensemble"}
    assert (
        recomputed(run_direct(data, store, **CHEAP_SETTINGS, decisions={"risk": 0.2}, run={"batch_cells": 1})) == set()
    )


def test_batch_size_and_worker_count_change_no_table(data, store, plugin, undisturbed):
    run_direct(data, store, **WITH_PLUGIN, run={"batch_cells": 1, "workers": 3})
    assert_same_results(store, undisturbed)


def test_a_failing_prognoser_spares_the_others_and_a_rerun_does_only_the_rest(data, store, plugin, undisturbed):
    plugin.cue("fail")
    run = run_direct(data, store, **WITH_PLUGIN)
    assert run.exit_status == 1
    assert [stage.stage for stage in run.failed_stages] == ["scripted"]
    assert set(sql(store, "from rul")["prognoser"]) == {"fleet_median", "ensemble"}
    assert "planted" in sql(store, "select error from stage_runs where status = 'failed'").item()
    assert Store(store).log(run.run_id).read_text().count("Traceback") == 1

    plugin.clear()
    rerun = run_pipeline(resumed_request(store))
    assert rerun.exit_status == 0
    assert recomputed(rerun) == {"scripted", "backtest", "ensemble"}
    assert_same_results(store, undisturbed)


def test_a_prognoser_that_fails_only_in_the_backtest_is_named_and_changes_nothing(data, store, plugin, undisturbed):
    run_direct(data, store, **CHEAP_SETTINGS)
    without_it = catalog_tables(store)
    failed_cells = without_it["cells"].drop_nulls("eol_cycle")["cell_id"]
    (plugin.folder / "fail_in_backtest").write_text(" ".join(failed_cells))
    for _ in range(2):
        run = run_direct(data, store, **WITH_PLUGIN)
        assert (run.exit_status, [stage.stage for stage in run.failed_stages]) == (1, ["scripted"])
        assert "scripted: In the backtest: RuntimeError" in run.failure
        assert "scripted" in run.stages["backtest"].notes[0]
        assert_same_results(store, without_it)
    plugin.clear()
    assert run_pipeline(resumed_request(store)).exit_status == 0
    assert_same_results(store, undisturbed)


def test_no_ensemble_is_published_without_its_backtests(data, store, monkeypatch):
    monkeypatch.setattr("fadecast.tasks.backtest.task.backtest", lambda *_: 1 / 0)
    assert statuses(run_direct(data, store, "ensemble", **CHEAP_SETTINGS))["ensemble"] == "blocked"


def test_a_failed_stage_does_not_publish_its_older_results(tmp_path, store, plugin):
    fleet = small_fleet()
    run_direct(write_fleet(fleet, tmp_path / "data"), store, **WITH_PLUGIN)
    plugin.cue("fail")
    run_direct(write_fleet(fleet.later(2), tmp_path / "data"), store, **WITH_PLUGIN)
    for table in ("rul", "trajectories", "backtests"):
        assert set(sql(store, f"from {table}")["prognoser"]) == {"fleet_median", "ensemble"}


def test_a_failed_stage_blocks_those_that_need_it(data, store, monkeypatch):
    calls = []
    monkeypatch.setattr("fadecast.tasks.fusion.task.fuse", lambda *_: calls.append(1) or 1 / 0)
    run = run_direct(data, store, **CHEAP_SETTINGS)
    assert calls == [1], "a bug is not tried again"
    assert [statuses(run)[name] for name in ("features", "fusion", "fleet_median")] == ["done", "failed", "blocked"]
    assert sql(store, "from cycles").height
    assert sql(store, "from rul").is_empty()


def test_a_stage_that_hangs_fails_at_the_time_limit_and_spares_the_others(data, store, plugin, monkeypatch):
    def hurried():
        """A clock that leaps ahead while the plug-in hangs, so that the test waits for no real limit."""
        nonlocal ahead_s
        if next(ends_a_poll) and plugin.held_processes():
            ahead_s = 20_000
        return time.monotonic() + ahead_s

    ahead_s, ends_a_poll = 0, itertools.cycle([False, True])
    monkeypatch.setattr(scheduler, "time", SimpleNamespace(monotonic=hurried, perf_counter=time.perf_counter))
    plugin.cue("hold")
    run = run_direct(data, store, "ensemble", **WITH_PLUGIN, run={"workers": 1})
    assert [stage.stage for stage in run.failed_stages] == ["scripted"]
    assert "time limit of 240 minutes" in run.failure
    assert set(sql(store, "from rul")["prognoser"]) == {"fleet_median", "ensemble"}


def test_a_transient_io_error_is_retried(data, store, plugin):
    plugin.cue("io_error")
    assert run_direct(data, store, "scripted", **WITH_PLUGIN, run={"workers": 1}).status == "done"
    assert not (plugin.folder / "io_error").exists()


def test_if_ingest_fails_the_last_results_stay_whole(data, store, monkeypatch):
    run_direct(data, store, **CHEAP_SETTINGS)
    before = catalog_tables(store)
    monkeypatch.setattr("fadecast.tasks.ingest.task.ingest", lambda *_: 1 / 0)
    assert run_direct(data, store, **CHEAP_SETTINGS).exit_status == 1
    assert_same_results(store, before)
    assert sql(store, "select status from runs order by run_id")["status"].to_list() == ["done", "failed"]
    assert sql(store, "select count(distinct run_id) from rul_history").item() == 1
    assert "ZeroDivisionError" in (store / "report.html").read_text()


def test_the_report_sees_how_the_other_stages_ended(data, store, plugin, monkeypatch):
    seen = []
    monkeypatch.setattr("fadecast.tasks.report.task.report", lambda *arguments: seen.append(arguments[-1]))
    plugin.cue("fail")
    run = run_direct(data, store, **WITH_PLUGIN)
    assert seen[0].status == "failed"
    assert list(seen[0].stages.values()) == list(run.stages.values())[:-1]


def test_until_stops_early_and_a_rerun_goes_on(data, store):
    run = run_direct(data, store, "features", **CHEAP_SETTINGS)
    assert (run.exit_status, statuses(run)["fusion"]) == (0, "skipped")
    assert sql(store, "from health").is_empty()
    assert "features" not in recomputed(run_pipeline(resumed_request(store)))
    assert sql(store, "from rul").height


def test_rerun_from_a_stage_redoes_it_and_all_after_it(data, store):
    run_direct(data, store, **CHEAP_SETTINGS)
    before = catalog_tables(store)
    run = run_pipeline(resumed_request(store, from_stage="diagnosis"))
    assert recomputed(run) == {"diagnosis", "fleet_median", "backtest", "ensemble", "scenarios"}
    assert_same_results(store, before)


@pytest.mark.parametrize("relocate", [shutil.move, shutil.copytree])
def test_rerun_needs_neither_the_files_nor_the_settings_nor_the_same_place(tmp_path, store, plugin, relocate):
    data, config = tmp_path / "data", write_config(tmp_path, "fleet_median", "scripted")
    small_fleet(4).write_raw(data, samples_per_step=6)
    plugin.cue("fail")
    run_pipeline(new_request([data], store, config, {}))
    samples = sql(store, "select count(*) from samples").item()
    plugin.clear()
    elsewhere = tmp_path / "it's [new] here"
    relocate(store, elsewhere)
    for path in (data, store):
        shutil.rmtree(path, ignore_errors=True)
    config.unlink()

    assert sql(elsewhere, "select count(*) from samples").item() == samples > 0
    run = run_pipeline(resumed_request(elsewhere))
    assert (run.status, recomputed(run)) == ("done", {"scripted", "backtest", "ensemble", "scenarios"})
    assert sql(elsewhere, "select count(*) from samples").item() == samples
    assert (elsewhere / "results" / "latest").resolve().name == run.run_id


def test_rerun_uses_a_corrected_setting(data, store, tmp_path):
    run_pipeline(new_request([data], store, write_config(tmp_path), {}, until="ingest"))
    write_config(tmp_path, more="eol_ah = 1.7")
    run_pipeline(resumed_request(store))
    assert sql(store, "select distinct eol_capacity_ah from cells").item() == 1.7


def test_a_run_publishes_while_another_process_holds_the_catalog_open(tmp_path, store):
    fleet = small_fleet(2)
    fleet.write_raw(tmp_path / "data", samples_per_step=6)
    run_direct(tmp_path / "data", store, "ingest")
    analyst = (
        "import duckdb, sys; c = duckdb.connect(sys.argv[1]); c.sql('create table mine as select 1');"
        "count = lambda: print(c.sql('select count(*) from samples').fetchall()[0][0], flush=True);"
        "count(); input(); count()"
    )
    words = [sys.executable, "-c", analyst, store / "fadecast.duckdb"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        before = int(process.stdout.readline())
        fleet.later(5).write_raw(tmp_path / "data", samples_per_step=6)
        assert run_direct(tmp_path / "data", store, "ingest").exit_status == 0
        assert sql(store, "select count(*) from samples").item() > before
        assert int(process.communicate("\n")[0]) == before, "the old connection still sees last night's samples"
    assert sql(store, "select count(*) from runs").item() == 2


def test_a_busy_store_says_who_holds_it(data, store):
    run_direct(data, store, "ingest")
    with locked(Store(store)), pytest.raises(FadecastError, match=r"busy.*process \d+ on .* since"):
        run_direct(data, store, "ingest")


@pytest.mark.parametrize(("until", "settings"), [("fuson", {}), (None, {"prognosers": ["hlot"]}), (None, {"sed": 1})])
def test_a_bad_request_is_refused_before_a_store_is_made(data, store, until, settings):
    with pytest.raises(UsageError, match=r"fuson|hlot|sed"):
        run_direct(data, store, until, **settings)
    assert not store.exists()


def test_only_what_is_still_needed_stays_on_disk(tmp_path, store):
    fleet, counts = small_fleet(2), []
    for night in range(5):
        fleet.later(night).write_raw(tmp_path / "data", samples_per_step=6)
        run_direct(tmp_path / "data", store, "features")
        counts.append([len(list((store / folder).iterdir())) for folder in ("objects", "samples", "recordings")])
    assert counts[4] == counts[2] == counts[1]
    assert not list(store.rglob("*.partial"))
    assert not Store(store).scratch.exists()
    assert sql(store, "select count(distinct cell_id) from samples").item() == 2


def test_one_prognosers_setting_leaves_the_others_alone(data, store):
    settings = {"nominal_ah": 2.0, "prognosers": ["holt", "fleet_median"]}
    run_direct(data, store, "prognosis", **settings)
    changed = statuses(run_direct(data, store, "prognosis", **settings, prognosis={"holt": {"alpha": 0.3}}))
    assert (changed["holt"], changed["fleet_median"]) == ("done", "cached")


def test_a_changed_setting_redoes_only_the_backtests_that_read_it(data, store, monkeypatch):
    settings, redone = {"nominal_ah": 2.0, "prognosers": ["holt", "fleet_median"]}, []
    before = run_direct(data, store, "backtest", **settings) and sql(store, "from backtests")

    def recording(name, *more, backtest_fold=backtest_task.backtest_fold):
        redone.append(name)
        return backtest_fold(name, *more)

    monkeypatch.setattr(backtest_task, "backtest_fold", recording)
    for change, expected in (
        ({"backtest": {"alpha": 0.5}}, set()),
        ({"prognosis": {"learn_errors": False}}, {"holt"}),
        ({"prognosis": {"holt": {"alpha": 0.3}}}, {"holt"}),
        ({"prognosis": {"horizon_cycles": 30}}, {"holt", "fleet_median"}),
    ):
        redone.clear()
        run_direct(data, store, "backtest", **settings, **change)
        assert set(redone) == expected
        assert sql(store, "from backtests").equals(before) == (not expected)


def test_worker_processes_change_no_table(data, store, plugin, undisturbed, monkeypatch):
    monkeypatch.setattr(process_pool, "_START_UP_S", 1e-9)
    take, taken = process_pool.ProcessPool._take, []

    def waiting_for_the_worker(pool, owner):
        worker = wait_for(lambda: take(pool, owner)) if pool._started else None
        taken.append(owner if worker else None)
        return worker

    monkeypatch.setattr(process_pool.ProcessPool, "_take", waiting_for_the_worker)
    run_direct(data, store, **WITH_PLUGIN, run={"workers": 2})
    assert {"diagnosis", "backtest", "ensemble"} <= set(taken)
    assert_same_results(store, undisturbed)
