import os
import signal
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import psutil
import pytest

from fadecast.flows import process_pool
from fadecast.flows.process_pool import ProcessPool
from fadecast.storage.errors import FadecastError
from support.nights import has_ended, start, wait_for


def worker_of(pool):
    return psutil.Process(wait_for(lambda: (pid := pool.run("stage", os.getpid)) != os.getpid() and pid))


@pytest.fixture
def pool(monkeypatch):
    monkeypatch.setattr(process_pool, "_START_UP_S", 1e-9)
    pool = ProcessPool(1, {"GIVEN": "yes"}, lambda: os.getpid)
    worker = worker_of(pool)
    yield pool
    pool.close()
    assert has_ended(worker)


def test_a_short_run_starts_no_process(monkeypatch):
    monkeypatch.setattr(process_pool, "_START_UP_S", 60)
    pool, before = ProcessPool(4, {}, lambda: os.getpid), psutil.Process().children()
    assert {pool.run("stage", os.getpid) for _ in range(50)} == {os.getpid()}
    assert psutil.Process().children() == before


def test_work_that_is_still_to_come_starts_a_worker(monkeypatch):
    monkeypatch.setattr(process_pool, "_START_UP_S", 60)
    pool = ProcessPool(1, {}, lambda: os.getpid)
    pool.expect(61)
    assert worker_of(pool).is_running()
    pool.close()


def test_results_warnings_and_errors_come_back(pool):
    assert pool.run("stage", partial(os.getenv, "GIVEN")) == "yes"
    with pytest.warns(RuntimeWarning, match="overflow"):
        pool.run("stage", partial(warnings.warn, "overflow", RuntimeWarning))
    with pytest.raises(ValueError, match="In a worker process"):
        pool.run("stage", partial(int, "x"))


def test_what_does_not_pickle_runs_here(pool):
    assert pool.run("stage", lambda: os.getpid()) == os.getpid()
    with pool.run("stage", partial(open, os.devnull)) as file:
        assert file.read() == ""
    assert pool.run("stage", os.getpid) != os.getpid()


def test_a_worker_that_dies_fails_its_job_and_no_other(pool):
    with pytest.raises(FadecastError, match="code -9"):
        pool.run("stage", partial(signal.raise_signal, signal.SIGKILL))
    assert pool.run("stage", os.getpid) == os.getpid()


def test_a_stage_that_hangs_loses_its_worker(pool):
    with ThreadPoolExecutor(1) as threads:
        hanging = threads.submit(pool.run, "stuck", partial(time.sleep, 600))
        wait_for(lambda: pool._owners)
        pool.abandon("another")
        assert not hanging.done()
        pool.abandon("stuck")
        assert isinstance(hanging.exception(60), FadecastError)


def test_a_worker_that_fails_its_check_gets_no_work(monkeypatch):
    monkeypatch.setattr(process_pool, "_START_UP_S", 1e-9)
    pool = ProcessPool(1, {}, lambda: partial(int, "x"))
    wait_for(lambda: pool.run("stage", os.getpid) and pool._started and not pool._started[0].is_alive)
    assert pool.run("stage", os.getpid) == os.getpid()


def test_a_busy_worker_ends_with_its_parent():
    script = (
        "import functools, os, time; from fadecast.flows.worker_process import WorkerProcess; "
        "worker = WorkerProcess({}); print(worker.run(os.getpid), flush=True); "
        "worker.run(functools.partial(time.sleep, 3000))"
    )
    with start("-c", script, program=sys.executable) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        time.sleep(0.2)
        parent.kill()
    assert wait_for(lambda: has_ended(worker))
