"""What surrounds every product's flow: its name, its time and settings, and its outcome."""

import errno
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from importlib import import_module
from typing import Any, Literal, ParamSpec

from bcdg_core.base.errors import BcdgError, InputError
from bcdg_core.base.settings import Settings, load_settings
from bcdg_core.base.times import iso, now
from bcdg_core.grids import load_grid
from bcdg_core.products import Product
from bcdg_core.runs.checks import check_analysis, check_paths, whole_hour
from bcdg_core.runs.operations import run_times
from bcdg_core.runs.publishing import publish_failure
from bcdg_core.runs.record import RunRecord, describe
from bcdg_core.runs.reruns import BetterRunStands, as_rerun
from bcdg_core.runs.run import Run, begin, log
from tasks.extras import present
from tasks.orchestration import Pipeline, is_recorded, pipeline, run_parameters

Parameters = ParamSpec("Parameters")


def product_flow(
    product: Product,
) -> Callable[[Callable[Parameters, RunRecord]], Pipeline[Parameters, RunRecord]]:
    """Make a flow whose runs are named for the product and their time."""

    def run_name() -> str:
        time, settings, *_ = run_parameters().values()
        with suppress(BcdgError):  # which the flow itself will report
            name = f"{product.name} {iso(_time_of(product, time))}"
            if isinstance(settings, Settings) and len(settings.serve.grids) > 1:
                return f"{name} on {load_grid(settings.grid).name}"
            return name
        return product.name

    # Our own checks of the parameters give better messages than Prefect's.
    return pipeline(name=product.name, flow_run_name=run_name, validate_parameters=False)


def flow_of(product: str) -> Pipeline[..., RunRecord]:
    """A product's flow has its name, in the module of its name."""
    return getattr(import_module(f"flows.{product}"), product)


@contextmanager
def running(
    product: Product,
    time: datetime | str | None,
    settings: Settings | None,
    options: dict[str, Any],
    overwrite: bool,
) -> Iterator[Run]:
    """Check what was asked and begin the run. If it publishes nothing, record why and raise."""
    settings = given_settings(settings, options)
    product.select(settings.elements, settings.own)
    check_paths(settings)
    check_analysis(settings)
    time = _time_of(product, time)
    with begin(product, time, as_rerun(product, time, settings), overwrite=overwrite) as run:
        try:
            yield run
        except Exception as error:
            if isinstance(error, OSError) and error.errno == errno.ENOSPC:
                error.filename = run.settings.out  # a write that fails names no file
            with suppress(OSError):  # on a full disk, the first error is the one to report
                if record := publish_failure(run, describe(error)):
                    present(run, record)
            if isinstance(error, BcdgError | OSError):
                raise BcdgError(f"{run} published nothing: {describe(error)}") from error
            raise


def given_settings(settings: Settings | None, options: dict[str, Any]) -> Settings:
    if settings and options:
        raise TypeError(f"give either settings or options such as {min(options)}, not both")
    return settings or load_settings(**options)


def _time_of(product: Product, time: datetime | str | None) -> datetime:
    hour = product.latest(now()) if time is None else whole_hour(time)
    if product.period_hours and not run_times(product, hour, hour):
        raise InputError(f"{time}: {product.name} takes a date alone, such as {hour:%Y-%m-%d}")
    return hour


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
    return Outcome(time, "degraded" if record.problems else "done", tuple(record.problems))


def with_run(settings: Settings, **changes: Any) -> Settings:
    """The settings, with changes to `[run]`."""
    return settings.model_copy(update={"run": settings.run.model_copy(update=changes)})


def tally(outcomes: list[Outcome]) -> str:
    """Such as "46 done (3 degraded), 1 skipped, 1 failed"."""
    count = Counter(outcome.status for outcome in outcomes)
    degraded = f" ({count['degraded']} degraded)" if count["degraded"] else ""
    done = count["done"] + count["degraded"]
    return f"{done} done{degraded}, {count['skipped']} skipped, {count['failed']} failed"
