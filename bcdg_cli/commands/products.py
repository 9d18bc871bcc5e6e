"""`bcdg demo`, and a command for each product."""

import os
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from bcdg_cli.flow_command import flow_command, log
from bcdg_cli.options import AnalysisOptions, ForecastOptions, RunOptions

_DEMO_HOURS = [f"2017-01-11T{hour}:00Z" for hour in (16, 17, 18)]
_UNREPORTED = ("sea_level_pressure", "surface_pressure", "precip01")  # in the demo's archive


def demo(
    *,
    out: Path | None = None,
    elements: str | None = None,
    options: AnalysisOptions = AnalysisOptions(),  # noqa: B008
) -> None:
    """Analyse three real hours that ship with bcdg, and forecast six more. Needs no network.

    In place of a model, the forecast has what half of the airports went on to observe.

    Parameters
    ----------
    out
        The folder to publish in (default: output).
    elements
        Only these elements, separated by commas.
    """
    data = Path(str(resources.files("bcdg_core") / "data"))
    chosen = RunOptions(**vars(options), input=[data / "demo"], out=out, elements=elements)
    settings = chosen.settings()
    with flow_command(settings):
        from bcdg_cli.run_summary import print_summary
        from bcdg_core.products import FORECAST, HOURLY
        from flows.forecast import forecast
        from flows.hourly import hourly

        reported = settings.elements or [n for n in HOURLY.elements if n not in _UNREPORTED]
        for time in _DEMO_HOURS:
            log.info("Analysing %s", time)
            record = hourly(time, settings.model_copy(update={"elements": reported}))
        if ahead := [name for name in record.published if name in FORECAST.elements]:
            log.info("Forecasting from a stand-in for a model")
            files = [*settings.input, data / "stand-in-forecast.csv.gz"]
            forecast(time, settings.model_copy(update={"input": files, "elements": ahead}))
    print_summary(record, settings.out)


def _command(product: str, flag: str, form: str, flags: type[RunOptions]) -> Callable[..., None]:
    which = Parameter(name=flag, help=f"{form} The default is the newest that is due.")

    def command(*, time: Annotated[str | None, which] = None, options: flags = flags()) -> None:  # type: ignore[valid-type]  # noqa: B008
        _run(product, time, options)

    return command


hourly = _command("hourly", "--time", "The hour, such as 2017-01-11T18:00Z.", RunOptions)
mos = _command("mos", "--cycle", "Such as 2021-01-03T12:00Z.", ForecastOptions)
lamp = _command("lamp", "--cycle", "The hour: 18:00 for the bulletin of 1830 UTC.", ForecastOptions)
forecast = _command("forecast", "--cycle", "The hour of issue.", ForecastOptions)
daily = _command("daily", "--date", "Such as 2017-01-11.", RunOptions)


def restore(run: Path, /) -> None:
    """Let a run and the version in its folder `kept` change places.

    Parameters
    ----------
    run
        Its folder, such as output/runs/hourly/conus/2017011118.
    """
    from bcdg_cli.run_summary import print_summary
    from bcdg_core.runs import layout, publishing
    from tasks.extras import list_runs, show
    from tasks.orchestration import unrecorded

    had_report, record = (run / layout.REPORT).exists(), publishing.restore(run)
    out = Path(os.path.normpath(run.absolute())).parents[3]
    with unrecorded():
        show(out, record) if had_report else list_runs(out)
    print_summary(record, out)


def _run(product: str, time: str | None, options: RunOptions) -> None:
    settings = options.settings()
    with flow_command(settings, show_steps=True):
        from bcdg_cli.run_summary import print_summary
        from flows.frame import flow_of

        record = flow_of(product)(time, settings)
    print_summary(record, settings.out)
