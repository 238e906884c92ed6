"""What a run costs, stage by stage, and beside an earlier release.

    python -m benchmarks.nightly --release FOLDER              every part but `large`
    python -m benchmarks.nightly table large                   1,000 cells, and 10,000

FOLDER is a checkout of the release, which `make bench` provides. Each night is a `fadecast run --direct` in a process
of its own, with every prognoser. The cells are simulated: about 800 cycles each, 30 % of them failed. A small run
beforehand compiles the kernels, as happens once per install.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from statistics import median

import psutil

from fadecast.flows.batches import usable_cores
from fadecast.simulator import FleetPlan, simulate_fleet
from fadecast.simulator.fleet import SimulatedFleet
from fadecast.storage.ledger import Ledger
from fadecast.storage.store import Store

GROWING_SHARE, CYCLES_PER_NIGHT = 0.05, 10
REPEATS = 3  # of each short measurement, whose median counts
TABLE_CELLS, RAW_CELLS = 1000, 50
NIGHTS = ("first run", "5 % night", "no change")
PARTS = ("table", "raw", "workers", "demo", "large")
POLL_S = 0.05
POLLS_PER_SEARCH = 10  # finding the worker processes reads all of /proc, which takes time from the run


@dataclass(frozen=True)
class Cost:
    """A command's wall-clock and CPU time, and the peak memory of all its processes together."""

    wall_s: float
    cpu_s: float
    peak_gb: float


@dataclass(frozen=True)
class Version:
    """This code, or with a `checkout`, the code there. Each has its own stores in `folder`, and the same inputs."""

    folder: Path
    checkout: Path | None = None

    def store(self, name: str) -> Path:
        return self.folder / f"{name}-{'release' if self.checkout else 'today'}"

    def call(self, *words: str | Path) -> Cost:
        environment = os.environ | {"FADECAST_WEBHOOK_URL": "", "PYTHONDONTWRITEBYTECODE": ""}
        environment |= {"PYTHONPATH": str(self.checkout.resolve() / ".typing")} if self.checkout else {}
        with tempfile.TemporaryFile("w+") as output:
            started, before, peak_bytes = time.perf_counter(), os.times(), 0
            command = [Path(sys.executable).with_name("fadecast"), *words]
            process = psutil.Popen(command, cwd=self.folder, stdout=output, stderr=subprocess.STDOUT, env=environment)
            children: list[psutil.Process] = []
            for poll in count():
                if process.poll() is not None:
                    break
                with suppress(psutil.Error):
                    children = children if poll % POLLS_PER_SEARCH else process.children()
                    peak_bytes = max(peak_bytes, sum(one.memory_info().rss for one in (process, *children)))
                time.sleep(POLL_S)
            if process.returncode:
                output.seek(0)
                raise SystemExit(output.read())
        return Cost(time.perf_counter() - started, sum(os.times()[2:4]) - sum(before[2:4]), peak_bytes / 1e9)

    def night(self, data: Path, store: str, settings: str = "") -> Cost:
        (config := self.folder / "settings.toml").write_text(settings)
        return self.call("run", data, "--direct", "--nominal-ah", "2", "--store", self.store(store), "--config", config)


def write_input(cells: int, raw: bool, folder: Path, nights: int = 0) -> Path:
    """Write that many simulated `cells` to `folder`, as cycler files if `raw` and otherwise as a per-cycle table.

    GROWING_SHARE of them have gained the cycles of that many `nights`.
    """
    fleet = simulate_fleet(FleetPlan(cells=cells, typical_life=1200))
    if nights:
        far_from_failing = [
            cell.cell_id for cell in fleet.cells if cell.age + REPEATS * CYCLES_PER_NIGHT < 0.9 * cell.life
        ]
        growing = set(far_from_failing[: max(1, round(GROWING_SHARE * cells))])
        fleet = fleet.later(nights * CYCLES_PER_NIGHT, growing)
        if raw:  # a cycler leaves the other files alone
            fleet = SimulatedFleet(tuple(cell for cell in fleet.cells if cell.cell_id in growing))
    folder.mkdir(exist_ok=True)
    if raw:
        fleet.write_raw(folder)
    else:
        fleet.cycle_table().write_parquet(folder / "cycles.parquet")
    return folder


def three_nights(versions: list[Version], cells: int, raw: bool) -> Cost:
    """Print what each of NIGHTS costs, and how that compares with the release. Return the cost of the first."""
    today, name = versions[0], f"{cells}-cells"
    data = write_input(cells, raw, today.folder / name)
    costs = [[version.night(data, name) for version in versions]]
    tries = []
    for night in range(1, REPEATS + 1):
        write_input(cells, raw, data, night)
        tries.append([version.night(data, name) for version in versions])
    costs.append([sorted(own, key=lambda cost: cost.wall_s)[REPEATS // 2] for own in zip(*tries, strict=True)])
    costs.append([version.night(data, name) for version in versions])
    first, *grown, idle = Ledger(Store(today.store(name))).runs()
    runs, own = [first, grown[[night[0] for night in tries].index(costs[1][0])], idle], [night[0] for night in costs]

    def row(label: str, values: list[str]) -> None:
        print(f"| {label:<28} | {' | '.join(f'{value:>10}' for value in values)} |", flush=True)

    print(f"\n{cells:,} cells in {'raw files' if raw else 'a per-cycle table'}, on {usable_cores()} cores\n")
    row("Seconds", list(NIGHTS))
    row("---", ["---:"] * len(NIGHTS))
    for stage in runs[0].stages:  # stages overlap, so these add up to more than the whole
        row(stage, [f"{run.stages[stage].seconds:.1f}" for run in runs])
    row("start-up and publishing", [f"{cost.wall_s - run.seconds:.1f}" for cost, run in zip(own, runs, strict=True)])
    row("whole run", [f"{cost.wall_s:.1f}" for cost in own])
    row("CPU seconds", [f"{cost.cpu_s:.1f}" for cost in own])
    row("peak memory, GB", [f"{cost.peak_gb:.2f}" for cost in own])
    if len(versions) > 1:
        row("the release", [f"{release.wall_s:.1f}" for _, release in costs])
        row("times as fast", [f"{release.wall_s / cost.wall_s:.2f}" for cost, release in costs])
    return own[0]


def workers(today: Version) -> None:
    """Print the gain from a second worker, and what a change to one prognoser's setting costs."""
    data = write_input(TABLE_CELLS, False, today.folder / "workers")
    pairs = [
        [today.night(data, f"{number}-workers-{repeat}", f"[run]\nworkers = {number}").wall_s for number in (1, 2)]
        for repeat in range(REPEATS)
    ]
    one, two = map(median, zip(*pairs, strict=True))
    print(f"\nOne worker takes {one:.1f} s and two {two:.1f} s: {one / two:.2f} times as fast.")
    changed = today.night(data, "2-workers-0", "[run]\nworkers = 2\n[prognosis.holt]\npoints = 50")
    stages = Ledger(Store(today.store("2-workers-0"))).runs()[-1].stages
    redone = ", ".join(f"{name} {stage.seconds:.1f}" for name, stage in stages.items() if stage.status == "done")
    print(f"A changed setting of holt takes {changed.wall_s:.1f} s: {redone}.")


def demo(versions: list[Version]) -> None:
    """Print how long `fadecast demo` takes. It runs twice, and the first time compiles whatever is left to compile."""
    seconds = [[v.call("demo", "--store", v.store(name)).wall_s for v in versions] for name in ("warm-up", "demo")][1]
    against = f", against the release's {seconds[1]:.1f} s: {seconds[0] / seconds[1]:.2f} of it" if seconds[1:] else ""
    print(f"\nThe demo takes {seconds[0]:.1f} s{against}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=PARTS[:-1], help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release, to run side by side")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")

    with tempfile.TemporaryDirectory(prefix="fadecast-bench-") as name:
        today = Version(Path(name))
        versions = [today, Version(today.folder, options.release)] if options.release else [today]
        for version in versions:
            version.night(write_input(12, True, today.folder / "small"), "small")
        if {"table", "large"} & set(options.parts):
            first = three_nights(versions, TABLE_CELLS, raw=False)
        if "raw" in options.parts:
            three_nights(versions, RAW_CELLS, raw=True)
        if "workers" in options.parts:
            workers(today)
        if "demo" in options.parts:
            demo(versions)
        if "large" in options.parts:
            large = three_nights([today], 10 * TABLE_CELLS, raw=False)
            print(f"\nTen times the cells take {large.wall_s / first.wall_s:.1f} times as long.")


if __name__ == "__main__":
    main()
