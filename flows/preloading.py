"""Imports the later stages' code on a spare core, while the first stages wait for Polars."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from fadecast.flows.graph import Stage
from fadecast.tasks.core.importing import IMPORTING, load_by_name
from fadecast.tasks.prognosis import registry

_MAX_WAIT_S = 10  # chosen: for the import in progress, which may itself wait for a plug-in's that hangs


@contextmanager
def preloading(stages: Sequence[Stage]) -> Iterator[Callable[[], None]]:
    """Yield a function that starts to import the code of `stages` in the background, the first time it is called."""
    wanted, over = threading.Event(), threading.Event()

    def load() -> None:
        wanted.wait()
        with suppress(Exception):  # a stage reports what is wrong with its own code
            for stage in stages:
                if not over.is_set():
                    _load(stage)

    thread = threading.Thread(target=load, name="preloading", daemon=True)
    thread.start()
    try:
        yield wanted.set
    finally:
        over.set()
        wanted.set()
        thread.join(_MAX_WAIT_S)


def _load(stage: Stage) -> None:
    load_by_name(stage.function)
    if registry.is_built_in(stage.name):  # a plug-in's import may hang, which must cost only its own stage
        registry.load(stage.name)
    if "estimators" in stage.code:
        with IMPORTING:  # Numba imports much of itself, and of SciPy, when it loads its first kernel
            load_by_name("fadecast.tasks.estimators.running_quantile:running_quantile")([0.0], 1)
