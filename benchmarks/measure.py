"""What the benchmarks share: time and peak memory of a process tree, and Markdown tables."""

import os
import platform
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import psutil

_SAMPLE_SECONDS = 0.1


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float  # of the command and the children that it waited for
    peak_mib: float  # the most that it and all its descendants held at one time


def run_command(command: Sequence[object], env: Mapping[str, str] | None = None) -> Cost:
    """Run a command to its end, with `env` added to the environment. Raises if it fails."""
    before, start, peak = os.times(), time.perf_counter(), 0
    with tempfile.TemporaryFile() as output:
        arguments, variables = [str(part) for part in command], os.environ | dict(env or {})
        process = psutil.Popen(arguments, env=variables, stdout=output, stderr=output)
        while process.poll() is None:
            peak = max(peak, tree_memory(process))
            with suppress(psutil.TimeoutExpired):
                process.wait(_SAMPLE_SECONDS)
        seconds, after = time.perf_counter() - start, os.times()
        if process.returncode:
            output.seek(0)
            print(output.read().decode(errors="replace"))
            raise subprocess.CalledProcessError(process.returncode, arguments)
    cpu = sum(after[2:4]) - sum(before[2:4])
    return Cost(seconds, cpu, peak / 2**20)


def tree_memory(process: psutil.Process) -> int:
    """Resident bytes of a process and its descendants. Pages that they share count for each."""
    total = 0
    with suppress(psutil.Error):
        for member in (process, *process.children(recursive=True)):
            with suppress(psutil.Error):
                total += member.memory_info().rss
    return total


def best_seconds(call: Callable[[], object], repeats: int = 3) -> float:
    """The quickest of several calls, which is the one least disturbed by other work."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print()


def machine() -> str:
    """One line about the hardware, to stand beside a table."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = psutil.virtual_memory().total / 2**30
    return (
        f"{cores} cores, {memory:.0f} GiB, {platform.machine()}, Python {platform.python_version()}"
    )
