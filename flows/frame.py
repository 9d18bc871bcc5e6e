"""What surrounds every product's flow: its name, its time and settings, and its failure."""

import errno
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from importlib import import_module
from typing import Any, ParamSpec

from bcdg_core.base.errors import BcdgError, InputError
from bcdg_core.base.settings import Settings, load_settings
from bcdg_core.base.times import iso, now
from bcdg_core.grids import load_grid
from bcdg_core.products import Product
from bcdg_core.runs.checks import check_analysis, check_paths, whole_hour
from bcdg_core.runs.operations import run_times
from bcdg_core.runs.publishing import publish_failure
from bcdg_core.runs.record import RunRecord, describe
from bcdg_core.runs.reruns import as_rerun
from bcdg_core.runs.run import Run, begin
from tasks.extras import present
from tasks.orchestration import Pipeline, pipeline, run_parameters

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
            _record_failure(run, describe(error))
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


def _record_failure(run: Run, cause: str) -> None:
    with suppress(OSError):  # on a full disk, the first error is the one to report
        if record := publish_failure(run, cause):
            present(run, record)
