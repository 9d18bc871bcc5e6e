"""One product run whose failure is a result, so that its caller can carry on."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from inspect import unwrap
from typing import Any, Literal

from prefect import Flow

from bcdg_core.base.errors import BcdgError
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import iso
from bcdg_core.runs.record import RunRecord
from bcdg_core.runs.reruns import BetterRunStands
from bcdg_core.runs.run import log
from bcdg_core.runs.summary import describe
from flows.hourly import hourly
from flows.lamp import lamp
from flows.mos import mos
from tasks.runtime.engine import step

Shown = Literal["subflow", "task", "steps"]

_FLOWS: dict[str, Flow[..., RunRecord]] = {"hourly": hourly, "lamp": lamp, "mos": mos}


@dataclass(frozen=True)
class Outcome:
    time: datetime
    status: Literal["done", "degraded", "skipped", "failed"]
    problems: tuple[str, ...] = ()


def attempt(
    product: str,
    time: datetime,
    settings: Settings,
    overwrite: bool = False,
    shown_as: Shown = "subflow",
) -> Outcome:
    """In Prefect the run is a subflow, a task with its steps below it, or those steps alone."""
    flow = _FLOWS[product] if shown_as == "subflow" else unwrap(_FLOWS[product].fn)
    make = partial(flow, time, settings, overwrite=overwrite)
    try:
        return _as_task(f"{product} {iso(time)}", make) if shown_as == "task" else _outcome(make())
    except Exception as error:
        if shown_as == "steps":  # or else Prefect has logged it
            log.error("%s", describe(error), exc_info=not isinstance(error, BcdgError))
        # The outcome has the time already, which a run's own error repeats around its cause.
        cause = error.__cause__ if isinstance(error, BcdgError) else None
        is_kept = isinstance(cause, BetterRunStands)
        return Outcome(time, "degraded" if is_kept else "failed", (describe(cause or error),))


@step(name="run", task_run_name="{name}")
def _as_task(name: str, make: Callable[[], RunRecord]) -> Outcome:
    return _outcome(make())


def _outcome(record: RunRecord) -> Outcome:
    status: Literal["done", "degraded"] = "done" if record.status == "ok" else "degraded"
    return Outcome(record.time, status, tuple(record.problems))


def with_run(settings: Settings, **changes: Any) -> Settings:
    """The settings, with changes to `[run]`."""
    return settings.model_copy(update={"run": settings.run.model_copy(update=changes)})


def tally(outcomes: list[Outcome]) -> str:
    """Such as "46 done (3 degraded), 1 skipped, 1 failed"."""
    count = Counter(outcome.status for outcome in outcomes)
    degraded = f" ({count['degraded']} degraded)" if count["degraded"] else ""
    done = count["done"] + count["degraded"]
    return f"{done} done{degraded}, {count['skipped']} skipped, {count['failed']} failed"
