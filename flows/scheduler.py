"""Starts each stage once its upstream stages have ended. A failure blocks only the stages that need its results."""

import contextvars
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from functools import partial

from fadecast.flows.graph import Stage
from fadecast.flows.progress import Progress
from fadecast.flows.retries import with_retries
from fadecast.flows.run_log import RunLog
from fadecast.flows.stage_runner import StageRunner
from fadecast.flows.thread_pool import ThreadPool
from fadecast.storage.io_errors import is_disk_full
from fadecast.storage.ledger import StageRun

# Calls a stage's work: as it is, or as a Prefect task.
Launch = Callable[[Stage, Callable[[], StageRun]], StageRun]

_POLL_S = 0.2  # a signal is handled only while the main thread is awake


def call_directly(_stage: Stage, work: Callable[[], StageRun]) -> StageRun:
    """The `Launch` that runs without Prefect: call `work` and return its result."""
    return work()


@dataclass(frozen=True)
class Scheduler:
    """Runs the stages of a graph on threads, in order of their dependencies.

    Attributes:
        runner: Computes a stage, or reuses its stored results.
        wanted: The stages to bring up to date. Any other is reused if it is current, and otherwise skipped.
        launch: How each stage's work is called.
        progress: Told when stages start and end.
        log: Takes the tracebacks of failed stages.
    """

    runner: StageRunner
    wanted: set[str]
    launch: Launch
    progress: Progress
    log: RunLog

    def run(self, stages: list[Stage], max_parallel: int, meanwhile: Callable[[list[str]], None]) -> None:
        """Process all `stages`, at most `max_parallel` at a time. Their results are recorded in `runner`.

        A stage fails when it has been at work for longer than the time limit. Waiting for other stages does not count.
        When stages queue, and when the last has started, this thread calls `meanwhile` with those that have ended.
        """
        waiting, pool = list(stages), ThreadPool(max_parallel)
        running: dict[str, Future[None]] = {}
        seconds = dict.fromkeys((stage.name for stage in stages), 0.0)
        try:
            while waiting or running:
                unfinished = {*running, *(stage.name for stage in waiting)}
                ready = [stage for stage in waiting if unfinished.isdisjoint(stage.upstream)]
                for stage in ready:
                    waiting.remove(stage)
                    job = partial(contextvars.copy_context().run, self._process, stage)
                    running[stage.name] = pool.submit(stage.name, job)
                if ready and (len(running) > max_parallel or not waiting):
                    meanwhile([stage.name for stage in stages if stage.name not in unfinished])
                polled_at = time.monotonic()
                wait(running.values(), _POLL_S, FIRST_COMPLETED)
                elapsed_s = time.monotonic() - polled_at
                for name, future in list(running.items()):
                    if not (pool.is_waiting(name) or self.runner.batches.is_waiting(name)):
                        seconds[name] += elapsed_s
                    if future.done():
                        running.pop(name).result()
                    elif self._timed_out(name, seconds[name]):
                        pool.abandon(name)
                        del running[name]
        finally:
            pool.close()
            for name in running:
                self.runner.abandon(name)

    def _timed_out(self, name: str, seconds: float) -> bool:
        """Fail the stage `name` if `seconds` are over the limit, and say whether it did."""
        limit_minutes = self.runner.settings.run.stage_timeout_minutes
        if seconds <= 60 * limit_minutes or not self.runner.abandon(name):
            return False
        error = (
            f"It hit the time limit of {limit_minutes:g} minutes. If it needs longer, raise run.stage_timeout_minutes."
        )
        self._end(StageRun(stage=name, status="failed", seconds=seconds, error=error))
        return True

    def _process(self, stage: Stage) -> None:
        ready = all(name in self.runner.outputs for name in stage.needs)
        if stage.name not in self.wanted:
            self._end((self.runner.reuse(stage) if ready else None) or StageRun(stage=stage.name, status="skipped"))
        elif ready:
            self._attempt(stage)
        else:
            self._end(StageRun(stage=stage.name, status="blocked"))

    def _attempt(self, stage: Stage) -> None:
        started = time.perf_counter()
        work = partial(with_retries, stage.name, partial(self._bring_up_to_date, stage), self.progress)
        try:
            result = self.launch(stage, work)
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # a panic in Polars is no Exception
            if self.runner.is_abandoned(stage.name):
                return
            seconds, message = time.perf_counter() - started, self.log.explain(stage.name, error)
            result = StageRun(stage=stage.name, status="failed", seconds=seconds, error=message)
            if is_disk_full(error):  # abort the run, or partial results could replace the last complete ones
                self._end(result)
                raise
        for name, cause in self.runner.blamed.pop(stage.name, {}).items():
            message = f"In the {stage.name}: {self.log.explain(name, cause)}"
            self._end(StageRun(stage=name, status="failed", error=message))
        self._end(result)

    def _bring_up_to_date(self, stage: Stage) -> StageRun:
        if current := self.runner.reuse(stage):
            return current
        self.runner.record.stage_changed(StageRun(stage=stage.name, status="running"))
        self.progress.stage_started(stage.name)
        return self.runner.compute(stage)

    def _end(self, result: StageRun) -> None:
        self.runner.record.stage_changed(result)
        self.progress.stage_ended(result)
