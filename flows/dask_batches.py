"""Batches on a Dask cluster. Its workers read and write Parquet in the store, which they must see at the same path."""

import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import Context, copy_context
from dataclasses import dataclass, field
from functools import partial
from operator import methodcaller
from typing import Any
from urllib.parse import urlsplit
from uuid import uuid4

import dask
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits

from fadecast.flows.batches import ONE_MATH_THREAD, results_in_order
from fadecast.flows.progress import Progress
from fadecast.flows.worker_check import Requirements, require
from fadecast.storage.errors import FadecastError
from fadecast.storage.store import Store
from fadecast.tasks.core.context import Item, Result

_LOOPBACK = "127.0.0.1"
_CONNECT_S = 30  # chosen wait for the scheduler to answer
_WORKERS_S = 300  # chosen wait for the first worker, which takes minutes on a cluster that scales on demand


@dataclass(frozen=True)
class DaskBatches:
    """A `BatchRunner` backed by a Dask cluster.

    Attributes:
        client: The connected Dask client.
        workers: The total number of worker threads.
        requirements: What a worker must meet. Each batch checks them, since workers may join at any time.
        progress: Told of each finished batch.
        flow: The Prefect flow's context, in which each batch is submitted as a Prefect task, or None for plain Dask
            tasks. The context of a stage's own task cannot be used, since it does not pickle.
    """

    client: Any
    workers: int
    requirements: Requirements
    progress: Progress
    flow: Context | None
    _futures: dict[str, list[Any]] = field(default_factory=dict)

    def map(self, stage: str, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Apply `function` to each of `items`, and return the results in order. `stage` names the Dask tasks.

        Dask repeats the batches of a worker that dies. That is safe, since a batch only adds files.
        """
        if self.flow is None:
            submit = partial(self.client.submit, _run_batch)
        else:
            submit = partial(self.flow.copy().run, self.client.submit, _prefect_task(stage))
        batches = [partial(_checked, self.requirements, function, item) for item in items]
        futures = self._futures[stage] = [submit(batch, key=f"{stage}-{uuid4().hex}") for batch in batches]
        return results_in_order(stage, futures, self.progress, methodcaller("release"))

    def is_waiting(self, stage: str) -> bool:
        """Return False: waiting counts against the time limit of `stage`, as the cluster may be stuck."""
        return False

    def expect(self, cells: int) -> None:
        """Do nothing, however many `cells` are to come: the cluster is running already."""

    def abandon(self, stage: str) -> None:
        """Cancel the batches of `stage`. Dask cannot stop one that has started."""
        for future in self._futures.get(stage, ()):
            future.release()


@contextmanager
def dask_batches(
    where: str, workers: int, store: Store, prognosers: list[str], progress: Progress, in_flow: bool
) -> Iterator[DaskBatches]:
    """Connect to a Dask cluster, check its workers, and yield a batch runner for it.

    Args:
        where: A scheduler's address, or "local" to start a cluster on this machine.
        workers: The number of processes of a local cluster.
        store: The store, which every worker must see at the same path.
        prognosers: The names of those that the run uses, whose code every worker must have.
        progress: Told of each finished batch.
        in_flow: Whether the caller is a Prefect flow, so that batches should appear as Prefect tasks.

    Raises:
        FadecastError: No worker answers, or one has other code or cannot see the store.
    """
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Sending large graph")  # a fitted model goes with each batch
        address = stack.enter_context(_local_cluster(workers, store)) if where == "local" else where
        client_type: Any = Client
        if in_flow:
            from prefect_dask.client import PrefectDaskClient

            client_type = PrefectDaskClient
        try:
            client = client_type(address, timeout=_CONNECT_S, set_as_default=False)
            stack.callback(client.close, timeout=5)
            client.wait_for_workers(1, timeout=_WORKERS_S)
        except (OSError, ValueError) as error:
            raise FadecastError(f"No Dask scheduler with a worker answers at {address}: {error}.") from None
        requirements = Requirements.of_run(store, prognosers)
        _check_workers(client, requirements)
        threads = sum(client.nthreads().values())
        yield DaskBatches(
            client,
            threads,
            requirements,
            progress,
            copy_context() if in_flow and _workers_reach_prefect(address) else None,
        )


@contextmanager
def _local_cluster(workers: int, store: Store) -> Iterator[str]:
    cluster_type: Any = LocalCluster
    with (
        dask.config.set({"temporary-directory": str(store.scratch), "logging.distributed": "critical"}),
        cluster_type(
            n_workers=workers,
            threads_per_worker=1,
            host=_LOOPBACK,
            # The scheduler always opens a port for health checks. This keeps it on loopback, with no dashboard.
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
            env=ONE_MATH_THREAD | {"POLARS_MAX_THREADS": "1"},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster.scheduler_address


def _check_workers(client: Any, requirements: Requirements) -> None:
    try:
        client.run(require, requirements)
    except (ImportError, AttributeError, TypeError):  # it cannot even load the check
        raise FadecastError(f"A Dask worker needs fadecast {requirements.release}, as installed here.") from None


def _workers_reach_prefect(scheduler: str) -> bool:
    """Workers on other machines cannot report to a server on this machine's loopback."""
    from prefect.settings import get_current_settings

    return _is_loopback(scheduler) or not _is_loopback(get_current_settings().api.url or "")


def _is_loopback(address: str) -> bool:
    return urlsplit(address if "://" in address else f"//{address}").hostname in (_LOOPBACK, "localhost", "::1")


def _prefect_task(stage: str) -> Callable[..., Any]:
    from prefect import Task
    from prefect.cache_policies import NO_CACHE

    return Task(_run_batch, name=f"{stage} batch", cache_policy=NO_CACHE, persist_result=False)


def _checked(requirements: Requirements, function: Callable[[Item], Result], item: Item) -> Result:
    require(requirements)
    return function(item)


def _run_batch(batch: Callable[[], Result]) -> Result:
    threadpool_limits(1)  # not undone, since the worker's other threads may be in a batch too
    return batch()
