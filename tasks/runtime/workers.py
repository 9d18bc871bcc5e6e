"""A backfill's workers: threads, some of which may hand their work to a process that stays warm.

A large grid is mostly compiled kernels, which threads run side by side. A small one is mostly
Python, which takes a process for each core. Python's own pools would import the caller's script
again, and so run it twice unless it guards against that.
"""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from contextvars import copy_context
from typing import IO, Any

from bcdg_core.base.compiled import share_cores
from tasks.runtime import internals
from tasks.runtime.child import python_command

Call = Callable[..., Any]  # takes a function and its arguments


def side_by_side(work: Callable[[Call], None], count: int, *, nice: int, apart: bool) -> None:
    """Run `work` in this many threads, each with its own way of calling a function.

    With `apart`, all but the first thread call it in a process. If one thread fails or this one is
    interrupted, the others stop at their next step.
    """
    from tasks.runtime.engine import stoppable

    def worker(number: int) -> None:
        if hasattr(os, "nice"):  # of this thread, and of the threads and processes that it starts
            os.nice(max(0, nice - os.nice(0)))
        share_cores(None if apart else count)
        if not (apart and number):
            return work(_call)
        with _process() as call:
            return work(call)

    with stoppable() as stop, ThreadPoolExecutor(count) as threads:
        try:
            # With a copy of the context, a flow that a thread calls is a subflow of this one.
            started = [threads.submit(copy_context().run, worker, n) for n in range(count)]
            for each in as_completed(started):
                each.result()
        finally:
            stop.set()


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


@contextmanager
def _process() -> Iterator[Call]:
    """It ends when its input does, and so with its parent. If it dies, the thread takes over."""

    def ask(request: object) -> Any:
        assert process.stdin and process.stdout
        _send(request, process.stdin)
        return pickle.load(process.stdout)

    def call(function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            result, error = ask((function, arguments))
        except (EOFError, OSError):
            return function(*arguments)
        if error:
            raise error
        return result

    command, environment = python_command(__name__, os.environ)
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    # In a session of its own, Ctrl-C does not reach it in the middle of a run.
    process = subprocess.Popen(command, env=environment, start_new_session=True, **pipes)
    with suppress(BrokenPipeError), process:
        with suppress(EOFError, OSError):
            ask(internals.exported_context())
        yield call


def _send(value: object, pipe: IO[bytes]) -> None:
    pickle.dump(value, pipe)
    pipe.flush()


def _serve() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nothing else may write among the answers
    gc.set_threshold(100_000)
    internals.import_prefect()
    internals.prepare_process()
    share_cores()
    with suppress(EOFError, BrokenPipeError), internals.in_context(pickle.load(sys.stdin.buffer)):
        _send("ready", answers)
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            try:
                answer: tuple[Any, Exception | None] = function(*arguments), None
            except Exception as error:
                answer = None, error
            _send(answer, answers)
    internals.send_what_is_queued()
    gc.freeze()


if __name__ == "__main__":
    _serve()
