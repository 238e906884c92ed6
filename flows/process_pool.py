"""Moves batches to worker processes, where Python code does not wait for the GIL, once a run is long enough to gain."""

import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TypeVar, cast

from fadecast.flows.worker_process import NotPortableError, WorkerProcess

Result = TypeVar("Result")

_START_UP_S = 3.0  # the CPU time that a worker takes to start and to load its kernels; measured


class ProcessPool:
    """Runs each job in an idle worker process if there is one, and otherwise on the calling thread.

    One more worker starts whenever jobs on threads have cost, or will, what starting one does. A short run starts none.

    Args:
        size: The most workers to start.
        variables: Their further environment variables.
        first_job: Called once to get the job that prepares and checks a worker. A worker that fails it is not used.
    """

    def __init__(self, size: int, variables: Mapping[str, str], first_job: Callable[[], object]) -> None:
        self._size, self._variables, self._first_job = size, variables, first_job
        self._lock = threading.Lock()
        self._started: list[WorkerProcess] = []
        self._idle: list[WorkerProcess] = []
        self._owners: dict[WorkerProcess, str] = {}
        self._thread_seconds = 0.0

    def run(self, owner: str, job: Callable[[], Result]) -> Result:
        """Call `job` on behalf of the stage `owner`, and return its result."""
        if worker := self._take(owner):
            try:
                with suppress(NotPortableError):
                    return cast(Result, worker.run(job))
            finally:
                self._give_back(worker)
        started = time.thread_time()
        result = job()
        self.expect(time.thread_time() - started)
        return result

    def expect(self, seconds: float) -> None:
        """Count that many CPU `seconds` of work, done or to come, and start the workers that all of it justifies."""
        with self._lock:
            self._thread_seconds += seconds
            while len(self._started) < min(self._size, int(self._thread_seconds / _START_UP_S)):
                try:
                    self._started.append(worker := WorkerProcess(self._variables))
                except OSError:  # the threads can do the same work
                    self._size = 0
                else:
                    threading.Thread(target=self._prepare, args=(worker,), daemon=True).start()

    def abandon(self, owner: str) -> None:
        """End the workers that are running jobs of `owner`."""
        with self._lock:
            for worker in [worker for worker, name in self._owners.items() if name == owner]:
                worker.stop()

    def close(self) -> None:
        """End all workers, and start no more."""
        with self._lock:
            self._size, self._idle = 0, []
            for worker in self._started:
                worker.stop()

    def _take(self, owner: str) -> WorkerProcess | None:
        with self._lock:
            while self._idle:
                if (worker := self._idle.pop()).is_alive:
                    self._owners[worker] = owner
                    return worker
        return None

    def _give_back(self, worker: WorkerProcess) -> None:
        with self._lock:
            self._owners.pop(worker, None)
            self._idle.append(worker)

    def _prepare(self, worker: WorkerProcess) -> None:
        try:
            worker.run(self._first_job())
        except Exception:
            worker.stop()
        else:
            self._give_back(worker)
