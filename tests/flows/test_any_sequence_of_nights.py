import shutil

import polars as pl
import pytest
from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from fadecast.simulator.fleet import SimulatedFleet
from support.nights import CHEAP_SETTINGS, assert_same_results, catalog_tables, small_fleet
from support.runs import run_direct, sql

FLEET = small_fleet(4, abrupt_share=0.5, dips_per_1000_cycles=20)
SETTINGS = CHEAP_SETTINGS | {"prognosers": ["fleet_median", "memory_pf"], "backtest": {"points": 2, "folds": 2}}

# A cell's file appears or grows by some cycles, or is delivered once more under another name.
changes = st.tuples(st.integers(0, 3), st.integers(1, 60) | st.just("repeat"))
nights = st.lists(st.lists(changes, min_size=1, max_size=4), min_size=2, max_size=3)


def deliver(cell, folder, raw):
    fleet = SimulatedFleet((cell,))
    if raw:
        fleet.write_raw(folder, samples_per_step=6)
    else:
        folder.mkdir(parents=True, exist_ok=True)
        fleet.cycle_table().write_csv(folder / f"{cell.cell_id}.csv")


@pytest.mark.parametrize("raw", [False, True], ids=["per-cycle tables", "raw files"])
@settings(
    max_examples=2,
    deadline=None,
    derandomize=True,
    phases=(Phase.explicit, Phase.generate),
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@example([[(0, 60), (0, 60), (1, 55), (2, 30)], [(1, 60), (2, "repeat"), (3, 20)], [(2, 4)]])  # a cell fails overnight
@given(nights)
def test_any_sequence_of_nights_ends_as_one_run_on_the_final_files(tmp_path, raw, nights):
    shutil.rmtree(tmp_path)
    data, ages = tmp_path / "data", [0, 0, 0, 0]
    for number, night in enumerate(nights):
        for index, change in night:
            ages[index] = max(ages[index], 5) if change == "repeat" else ages[index] + change
            folder = data / f"again-{number}" if change == "repeat" else data
            deliver(FLEET.cells[index].at(ages[index]), folder, raw)
        run = run_direct(data, tmp_path / "nightly", **SETTINGS)
        assert run.status == "done", run.failure

    run_direct(data, tmp_path / "once", **SETTINGS)
    assert_same_results(tmp_path / "nightly", catalog_tables(tmp_path / "once"))
    samples = [sql(tmp_path / name, "from samples").sort(pl.all()) for name in ("nightly", "once")]
    assert_frame_equal(*samples, check_exact=True)
