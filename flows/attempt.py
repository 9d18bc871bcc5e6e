"""One product run whose failure is a result, so that its caller can carry on."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from bcdg_core.base.errors import BcdgError
from bcdg_core.base.settings import Settings
from bcdg_core.runs.record import describe
from bcdg_core.runs.reruns import BetterRunStands
from bcdg_core.runs.run import log
from flows.frame import flow_of
from tasks.orchestration import is_recorded


@dataclass(frozen=True)
class Outcome:
    time: datetime
    status: Literal["done", "degraded", "skipped", "failed"]
    problems: tuple[str, ...] = ()
    why: str = ""  # a run that was already there was skipped, or made again


def attempt(
    product: str, time: datetime, settings: Settings, overwrite: bool = False, subflow: bool = True
) -> Outcome:
    """In Prefect the run is a subflow, or else its steps are those of the calling flow."""
    flow = flow_of(product)
    try:
        record = (flow if subflow else flow.fn)(time, settings, overwrite=overwrite)
    except Exception as error:
        is_bug = not isinstance(error, BcdgError)
        if not subflow or (is_bug and not is_recorded()):  # or else its caller or Prefect does
            log.error("%s", describe(error), exc_info=is_bug)
        # The outcome has the time already, which a run's own error repeats around its cause.
        cause = error.__cause__ if isinstance(error, BcdgError) else None
        is_kept = isinstance(cause, BetterRunStands)
        return Outcome(time, "degraded" if is_kept else "failed", (describe(cause or error),))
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
