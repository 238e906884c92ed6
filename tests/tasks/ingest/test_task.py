"""What each kind of change to the files does to the store."""

import gzip
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from fadecast.flows import pipeline
from fadecast.flows.batches import LocalBatches
from fadecast.flows.request import resumed_request
from fadecast.storage.ledger import Ledger
from fadecast.storage.samples import scan_samples
from fadecast.storage.store import Store
from fadecast.tasks.ingest import assembly
from fadecast.tasks.ingest.sources import source_reader
from support.cycler_files import CYCLE_ROWS, cycle_table, fading, samples, write_samples
from support.runs import run_direct, sql

A, B = samples(fading(8)), samples(fading(8, 0.9))


def table(root, name):
    """A table as the stage stored it, in order."""
    store = Store(root)
    if name == "samples":
        return scan_samples(store, table(root, "sample_index")).collect().sort("cell_id", maintain_order=True)
    return store.objects.scan(Ledger(store).output("ingest").tables[name]).collect()


class Lab:
    def __init__(self, root, monkeypatch):
        self.folder, self.store, self.read = root / "lab", root / "store", []
        self.folder.mkdir()
        monkeypatch.setattr(pipeline.Publisher, "publish", lambda *_: None)  # it would take most of these tests' time
        read_file = source_reader.read_file
        monkeypatch.setattr(
            source_reader, "read_file", lambda path, how: self.read.append(path.name) or read_file(path, how)
        )

    def write(self, name, rows):
        return write_samples(self.folder / name, rows)

    def night(self, paths=None, **settings):
        self.read.clear()
        return run_direct(paths or self.folder, self.store, "ingest", **settings)

    def forget(self, cell):
        changes = {"forget": (cell,), "until": "ingest", "look_at_files": True}
        pipeline.run_pipeline(resumed_request(self.store).model_copy(update=changes))

    def last_cycles(self):
        return dict(table(self.store, "cells").select("cell_id", "last_cycle").rows())

    def statuses(self):
        return {Path(path).name: status for path, status in table(self.store, "files")["path", "status"].rows()}

    def assert_as_one_run(self):
        fresh = self.store.with_name("fresh")
        run_direct(self.folder, fresh, "ingest")
        for name in ("files", "cells", "cycles", "cycle_extras", "samples"):
            assert_frame_equal(table(self.store, name), table(fresh, name), check_exact=True)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    return Lab(tmp_path, monkeypatch)


@pytest.fixture
def two_cells(lab):
    lab.write("a.csv", A.head(3 * CYCLE_ROWS + 50))
    lab.write("b.csv", B)
    lab.night()
    return lab


def test_a_quiet_night_reads_and_computes_nothing(two_cells):
    assert two_cells.night().stages["ingest"].status == "cached"
    assert two_cells.read == []


def test_a_touched_file_is_not_read_again(two_cells):
    two_cells.write("b.csv", B)
    assert two_cells.night().stages["ingest"].cells_computed == 0
    assert two_cells.read == []


def test_a_grown_file_rebuilds_its_cell_alone(two_cells):
    two_cells.write("a.csv", A)
    assert two_cells.night().stages["ingest"].cells_computed == 1
    assert two_cells.read == ["a.csv"]
    two_cells.assert_as_one_run()


def test_only_reading_settings_have_files_read_again(two_cells):
    two_cells.night(eol_ah=0.885)
    assert two_cells.read == []
    assert table(two_cells.store, "cells")["eol_cycle"].to_list() == [None, 5]
    two_cells.night(ingest={"day_first": True})
    assert sorted(two_cells.read) == ["a.csv", "b.csv"]


def test_data_outlive_their_file_and_follow_new_settings(two_cells):
    (two_cells.folder / "b.csv").unlink()
    assert two_cells.night().exit_status == 0
    two_cells.night(ingest={"cell_pattern": r"(lab)/(\w)\.csv$"})
    assert two_cells.last_cycles() == {"lab_a": 4, "lab_b": 8}
    assert two_cells.statuses() == {"a.csv": "ok", "b.csv": "kept"}


def test_runs_over_different_paths_add_up(lab):
    lab.night([lab.write("one/a.csv", A)])
    lab.night([lab.write("two/b.csv", B)])
    assert lab.last_cycles() == {"a": 8, "b": 8}


def test_a_renamed_file_takes_its_data_along(two_cells):
    (two_cells.folder / "b.csv").rename(two_cells.folder / "c.csv")
    two_cells.night()
    two_cells.assert_as_one_run()


def test_a_file_compressed_in_place_counts_once(two_cells):
    plain = two_cells.folder / "b.csv"
    plain.with_suffix(".csv.gz").write_bytes(gzip.compress(plain.read_bytes()))
    plain.unlink()
    assert two_cells.night().stages["ingest"].cells_computed == 0
    two_cells.assert_as_one_run()


def test_a_file_that_turns_corrupt_is_rejected_until_mended_and_its_data_stay(two_cells):
    (two_cells.folder / "b.csv").write_bytes(b"PAR1 and nothing more")
    assert [two_cells.night().exit_status for _ in range(2)] == [3, 3]
    assert two_cells.last_cycles() == {"a": 4, "b": 8}
    two_cells.write("b.csv", B)
    assert two_cells.night().exit_status == 0


def test_a_rejected_file_that_is_removed_is_no_longer_reported(two_cells):
    (two_cells.folder / "bad.parquet").write_bytes(b"PAR1")
    (two_cells.folder / "README.md").write_text("Two cells.\n")
    assert two_cells.night().exit_status == 3
    (two_cells.folder / "bad.parquet").unlink()
    assert two_cells.night().exit_status == 0
    assert two_cells.statuses() == {"README.md": "ignored", "a.csv": "ok", "b.csv": "ok"}


def test_a_file_that_could_not_be_opened_is_tried_again(lab, monkeypatch):
    def locked(path, _settings):
        raise PermissionError(13, "Permission denied")

    lab.write("a.csv", A)
    with monkeypatch.context() as patch:
        patch.setattr(source_reader, "read_file", locked)
        assert "Permission denied" in lab.night().stages["ingest"].error
    assert lab.night().exit_status == 0


def test_with_nothing_readable_the_run_fails_and_names_the_file(lab):
    (lab.folder / "bad.parquet").write_bytes(b"PAR1")
    run = lab.night()
    assert run.exit_status == 1
    assert "bad.parquet" in run.stages["ingest"].error
    assert sql(lab.store, "select status from files").item() == "rejected"


def test_a_cell_that_cannot_be_built_costs_only_itself(lab, monkeypatch):
    measure = assembly.measure
    monkeypatch.setattr(assembly, "measure", lambda joined, ah: measure(joined, ah) if joined.row_count > 99 else 1 / 0)
    lab.write("a.csv", A.head(99))
    lab.write("b.csv", B)
    assert lab.night().exit_status == 3
    assert lab.last_cycles() == {"a": None, "b": 8}


def test_a_changed_archive_has_only_its_changed_members_read_and_keeps_the_lost(two_cells, tmp_path):
    def pack():
        return shutil.make_archive(tmp_path / "all", "zip", two_cells.folder)

    two_cells.store = tmp_path / "of_archive"
    two_cells.write("c.csv", samples(fading(2, 0.8)))
    two_cells.night([pack()])
    two_cells.write("a.csv", A)
    (two_cells.folder / "c.csv").unlink()
    two_cells.night([pack()])
    assert two_cells.read == ["a.csv"]
    assert two_cells.night([tmp_path / "all.zip"]).stages["ingest"].status == "cached"
    assert two_cells.statuses() == {"a.csv": "ok", "b.csv": "ok", "c.csv": "kept"}


def test_a_rewritten_table_replaces_its_content_and_rebuilds_the_cells_that_differ(lab):
    table = lab.folder / "cycles.parquet"
    cycle_table({"a": [1, 0.99, 0.98], "b": [1, 0.99], "c": [1]}).write_parquet(table)
    lab.night()
    cycle_table({"b": [1, 0.99], "a": [1]}).write_parquet(table)
    assert lab.night().stages["ingest"].cells_computed == 1
    lab.assert_as_one_run()


def test_a_column_that_leaves_the_sheet_leaves_the_cells(two_cells):
    for text in ("cell_id,lot\na,7\n", "cell_id,group\na,x\n"):
        (two_cells.folder / "cells.csv").write_text(text)
        two_cells.night()
    two_cells.assert_as_one_run()


def test_a_removed_sheet_still_rates_the_cells_that_left_with_it(two_cells):
    (two_cells.folder / "cells.csv").write_text("cell_id,group\na,x\nb,x\n")
    two_cells.night()
    for name in ("cells.csv", "b.csv"):
        (two_cells.folder / name).unlink()
    two_cells.night()
    assert table(two_cells.store, "cells")["cell_group"].to_list() == ["default", "x"]


def test_samples_that_are_overwritten_are_replaced_with_a_warning(two_cells):
    two_cells.write("a.csv", A)
    two_cells.write("b.csv", samples(fading(2, 0.7)))
    assert two_cells.night().stages["ingest"].notes[0].endswith(f"before from {two_cells.folder / 'b.csv'}.")
    two_cells.assert_as_one_run()


def warnings(run):
    return run.stages["ingest"].warnings


def test_an_empty_input_folder_is_warned_of_but_archiving_some_files_is_not(two_cells):
    (two_cells.folder / "a.csv").unlink()
    assert warnings(two_cells.night()) == []
    (two_cells.folder / "b.csv").unlink()
    for _ in range(2):
        assert f"{two_cells.folder} is empty" in warnings(two_cells.night())[0]
    two_cells.write("b.csv", B)
    assert not any("empty" in note for note in two_cells.night().stages["ingest"].notes)


@pytest.mark.parametrize("share", [0.31, 0.5, 0.97])
@pytest.mark.parametrize("kind", ["samples", "one cell", "by cell", "by cycle"])
def test_a_half_copied_file_does_not_replace_its_longer_self(lab, kind, share):
    path, cycles = lab.folder / "b.csv", cycle_table({cell: 1 - np.arange(90) / 777 for cell in "xyz"})
    tables = {
        "one cell": cycles.filter(cell_id="x").drop("cell_id"),
        "by cell": cycles,
        "by cycle": cycles.sort("cycle"),
    }
    lab.write("b.csv", B) if kind == "samples" else tables[kind].write_csv(path)
    lab.night()
    whole, before = path.read_bytes(), table(lab.store, "cycles")
    path.write_bytes(whole[: int(share * len(whole))])
    assert lab.night().exit_status == 3
    assert "only the start" in table(lab.store, "files")["message"].item()
    assert_frame_equal(table(lab.store, "cycles"), before)
    path.write_bytes(whole)
    assert lab.night().exit_status == 0


def test_a_file_shortened_on_purpose_is_taken_once_its_cell_is_forgotten(two_cells):
    two_cells.write("b.csv", B.head(4 * CYCLE_ROWS))
    two_cells.night()
    two_cells.forget("b")
    assert two_cells.night().exit_status == 0
    two_cells.assert_as_one_run()


def test_a_cell_removed_from_a_table_goes_with_a_warning_on_that_night(lab):
    cycles = cycle_table({cell: 1 - np.arange(40) / 777 for cell in "xyz"})
    for rows in (cycles, cycles.filter(pl.col("cell_id") != "y")):
        rows.write_csv(lab.folder / "t.csv")
        run = lab.night()
    assert lab.last_cycles() == {"x": 40, "z": 40}
    assert "shrunk" in warnings(run)[0]
    assert warnings(lab.night()) == []


def test_files_that_a_worker_cannot_see_are_not_taken_for_moved(two_cells, monkeypatch):
    def on_a_worker_without_the_drive(_self, _stage, function, items):
        hidden = two_cells.folder.rename(two_cells.folder.with_name("unmounted"))
        results = list(map(function, items))
        hidden.rename(two_cells.folder)
        return results

    two_cells.write("a.csv", A)
    monkeypatch.setattr(LocalBatches, "map", on_a_worker_without_the_drive)
    assert "worker could not see" in warnings(two_cells.night())[0]
    assert two_cells.last_cycles() == {"a": 8, "b": 8}


def test_a_forgotten_cell_stays_out_when_a_new_reader_stores_it_otherwise(two_cells, monkeypatch):
    def with_a_new_column(path, how):
        found = read_file(path, how)
        return replace(found, rows=found.rows.with_columns(ambient_temperature_c=20.0))

    two_cells.forget("b")
    read_file = source_reader.read_file
    monkeypatch.setattr(source_reader, "read_file", with_a_new_column)
    with (two_cells.folder / "b.csv").open("a") as file:
        file.write("\n")
    two_cells.night()
    assert (two_cells.read, two_cells.last_cycles()) == (["b.csv"], {"a": 4})


def test_an_excluded_cell_is_in_no_table(two_cells):
    two_cells.night(ingest={"exclude_cells": ["a"]})
    for name in ("cells", "cycles", "samples"):
        assert set(table(two_cells.store, name)["cell_id"]) == {"b"}


@pytest.mark.parametrize("place", ["store", "."])
def test_a_store_among_the_inputs_is_not_read(lab, place):
    lab.store = lab.folder / place
    lab.write("a.csv", A)
    lab.night()
    assert lab.night().exit_status == 0
    assert lab.statuses() == {"a.csv": "ok"}


def test_a_deleted_recording_is_read_again(two_cells):
    shutil.rmtree(Store(two_cells.store).recordings.folder)
    two_cells.night(eol_soh=0.7)
    assert two_cells.last_cycles() == {"a": 4, "b": 8}


@pytest.mark.parametrize("seed", range(3))
def test_any_order_of_nights_ends_as_one_run(lab, seed):
    rng, rows = np.random.default_rng(seed), {}
    files = {"a_part1.csv": A[:300], "a_part2.csv": A[250:], "a_copy.csv": A[:120], "b.csv": B}
    for _ in range(4):
        for name in rng.choice(list(files), 2, replace=False):
            rows[name] = max(rows.get(name, 0), rng.integers(30, 400))
            lab.write(name, files[name].head(rows[name]))
        capacities = {
            cell: rng.uniform(0.9, 1) - 0.01 * np.arange(rng.integers(1, 30)) for cell in rng.choice(list("xyz"), 2)
        }
        cycle_table(capacities).with_columns(pl.lit(1.0).alias(rng.choice(["p", "q"]))).write_csv(lab.folder / "t.csv")
        lab.night()
    lab.assert_as_one_run()
