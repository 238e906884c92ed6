"""Runs batches of cells on this machine: on threads, and in a long run in worker processes too."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from fadecast.flows.environment import environment
from fadecast.flows.graph import Stage
from fadecast.flows.preloading import preloading
from fadecast.flows.process_pool import ProcessPool
from fadecast.flows.progress import Progress
from fadecast.flows.thread_pool import ThreadPool
from fadecast.tasks.core.context import BatchRunner, Item, Result

_CPU_S_PER_CELL = 0.02  # in all stages together, for a cell of 800 cycles in a per-cycle table; measured
ONE_MATH_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Batches(BatchRunner, Protocol):
    """A `BatchRunner` as the scheduler sees it, which has to time the stages."""

    def is_waiting(self, stage: str) -> bool:
        """Return whether all batches of `stage` wait for workers that other stages hold."""
        ...

    def expect(self, cells: int) -> None:
        """Get ready for that many `cells` to pass through all stages."""
        ...

    def abandon(self, stage: str) -> None:
        """Start no further batch of `stage`, and free its workers as far as that is possible."""
        ...


def usable_cores() -> int:
    """Return how many cores this process may use. A cluster's scheduler may allow fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def one_math_thread() -> Iterator[None]:
    """Limit BLAS and OpenMP to one thread within the block.

    More threads would compete with the workers for cores, and change the last digits of sums.
    """
    # threadpool_limits covers the libraries already loaded, and the variables cover those that a stage loads later.
    with environment(ONE_MATH_THREAD), threadpool_limits(1):
        yield


def results_in_order(
    stage: str, futures: Sequence[Any], progress: Progress, drop: Callable[[Any], object]
) -> list[Any]:
    """Return the results of the `futures` of `stage`, telling `progress`. `drop` then ends each, also on an error."""
    results = []
    try:
        for future in futures:
            results.append(future.result())
            progress.batches_done(stage, len(results), len(futures))
    finally:
        for future in futures:
            drop(future)
    return results


@dataclass(frozen=True)
class LocalBatches:
    """A `BatchRunner` for this machine.

    Attributes:
        pool: The threads, shared by all stages.
        processes: Take over the threads' batches where they can.
        workers: The number of threads.
        progress: Told of each finished batch.
        on_work: Called whenever a stage has batches to run.
    """

    pool: ThreadPool
    processes: ProcessPool
    workers: int
    progress: Progress
    on_work: Callable[[], None]

    def map(self, stage: str, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Apply `function` to each of `items`, and return the results in order. `stage` labels the progress."""
        if items:
            self.on_work()
        jobs = (partial(self.processes.run, stage, partial(function, item)) for item in items)
        return results_in_order(stage, [self.pool.submit(stage, job) for job in jobs], self.progress, Future.cancel)

    def is_waiting(self, stage: str) -> bool:
        """Return whether all batches of `stage` wait for threads that other stages hold."""
        return self.pool.is_waiting(stage)

    def expect(self, cells: int) -> None:
        """Start the worker processes that so many `cells` will repay, while the first stages leave cores idle."""
        self.processes.expect(cells * _CPU_S_PER_CELL)

    def abandon(self, stage: str) -> None:
        """Start no further batch of `stage`, and give its threads' places to the other stages."""
        self.pool.abandon(stage)
        self.processes.abandon(stage)


@contextmanager
def local_batches(
    workers: int, progress: Progress, first_job: Callable[[], object], stages: Sequence[Stage]
) -> Iterator[LocalBatches]:
    """Yield a runner of `workers` batches at a time that reports to `progress`, and shut it down afterwards.

    This process is one of the workers. `first_job` is as for `ProcessPool`. With a second worker, the code of `stages`
    is imported ahead, as soon as there is any work.
    """
    pool, children = ThreadPool(workers), workers - 1 if os.name == "posix" else 0
    processes = ProcessPool(children, ONE_MATH_THREAD | {"POLARS_MAX_THREADS": "1"}, first_job)
    try:
        with preloading(stages if workers > 1 else ()) as preload:
            yield LocalBatches(pool, processes, workers, progress, preload)
    finally:
        pool.close()  # an interrupted run does not wait for its batches
        processes.close()
