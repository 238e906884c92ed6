"""A Python process that runs pickled jobs one at a time, and ends with its parent.

It is no `multiprocessing` child: forking after Polars has run would hang, and spawning would run a user's script again.
"""

import gc
import os
import pickle
import subprocess
import sys
import threading
import traceback
import warnings
from collections.abc import Mapping
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any, NamedTuple

from fadecast.storage.errors import FadecastError

_START = f"import sys; sys.path[:] = sys.argv[4:]; from {__name__} import serve; serve(*map(int, sys.argv[1:4]))"


class NotPortableError(Exception):
    """A job or its outcome cannot pass between processes, so it has to run in the parent."""


class _Reply(NamedTuple):
    result: Any = None
    error: BaseException | None = None
    warnings: tuple[tuple[str, type[Warning], str, int], ...] = ()


class WorkerProcess:
    """The parent's end of one worker, which has the parent's import path and these further environment `variables`."""

    def __init__(self, variables: Mapping[str, str]) -> None:
        (job_out, job_in), (reply_out, reply_in) = os.pipe(), os.pipe()
        self._jobs, self._replies = Connection(job_in, readable=False), Connection(reply_out, writable=False)
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, *map(str, (job_out, reply_in, gc.get_threshold()[0])), *sys.path],
                stdin=subprocess.DEVNULL,
                env=os.environ | dict(variables),
                pass_fds=(job_out, reply_in),
                start_new_session=True,  # Ctrl-C is for the parent to handle
            )
        finally:
            os.close(job_out)
            os.close(reply_in)

    @property
    def is_alive(self) -> bool:
        """Whether it can take another job."""
        return self._process.poll() is None

    def run(self, job: object) -> Any:
        """Call `job` in the worker. Its result is returned, and its warnings and its error are raised here."""
        try:
            request = pickle.dumps(job)
        except Exception as error:
            raise NotPortableError from error
        try:
            self._jobs.send_bytes(request)
            answer = self._replies.recv_bytes()
        except (EOFError, OSError):
            raise FadecastError(
                f"A worker process ended with code {self._process.wait()}. If memory ran out, lower run.workers."
            ) from None
        try:
            reply: _Reply = pickle.loads(answer)
        except Exception as error:
            raise NotPortableError from error
        for warning in reply.warnings:
            warnings.warn_explicit(*warning)
        if reply.error is not None:
            raise reply.error
        return reply.result

    def stop(self) -> None:
        """End the process at once, also in the middle of a job."""
        self._process.kill()
        self._process.wait()


def serve(jobs_descriptor: int, replies_descriptor: int, collection_threshold: int) -> None:
    """The worker's main loop, on the two pipes to its parent, whose garbage `collection_threshold` it takes over."""
    gc.set_threshold(collection_threshold)
    requests: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, OSError), Connection(jobs_descriptor, writable=False) as jobs:
            while True:
                requests.put(jobs.recv_bytes())
        os._exit(0)  # the parent is gone, and so is its lock on the store

    threading.Thread(target=listen, daemon=True).start()
    with suppress(BrokenPipeError), Connection(replies_descriptor, readable=False) as replies:
        while True:
            replies.send_bytes(_answer(requests.get()))


def _answer(request: bytes) -> bytes:
    try:
        job = pickle.loads(request)
        with warnings.catch_warnings(record=True) as caught:
            try:
                reply = _Reply(job())
            except BaseException as error:  # a panic in Polars is no Exception
                error.add_note("In a worker process:\n" + "".join(traceback.format_tb(error.__traceback__)))
                reply = _Reply(error=error)
        seen = tuple((str(one.message), one.category, one.filename, one.lineno) for one in caught)
        return pickle.dumps(reply._replace(warnings=seen))
    except Exception:
        return pickle.dumps(_Reply(error=NotPortableError()))
