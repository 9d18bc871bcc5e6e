"""`bcdg serve`"""

import os
from dataclasses import asdict

from bcdg_cli import serving
from bcdg_cli.child import Child
from bcdg_cli.options import ForecastOptions
from bcdg_core.base.settings import Settings, load_settings
from bcdg_core.runs.operations import products_on, served_grids
from flows.served import check_service
from tasks.environment import set_defaults

# For glibc: the runs' threads share one heap, which keeps the fields that they free for the next.
_ONE_HEAP = {
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(512 * 2**20),
}


def serve(
    *,
    port: int | None = None,
    host: str | None = None,
    options: ForecastOptions = ForecastOptions(),  # noqa: B008
) -> None:
    """Start Prefect's server and UI, and run the schedules until Ctrl-C.

    With PREFECT_API_URL set, that server is used instead.

    Parameters
    ----------
    port
        The port of the UI (default: 4200).
    host
        The address to listen on (default: 127.0.0.1). Any but loopback needs a password in
        PREFECT_SERVER_API_AUTH_STRING.
    """
    set_defaults()
    _export(asdict(options) | {"serve__port": port, "serve__host": host})
    settings = load_settings()
    check_service(settings)

    with serving.Supervisor() as supervisor:
        if api_url := os.environ.get("PREFECT_API_URL"):
            serving.check_reachable(api_url)
        else:
            child = serving.own_server(settings.serve)
            os.environ.update(serving.client_environment(settings.serve))
            api_url = os.environ["PREFECT_API_URL"]
            print("Starting Prefect's server.", flush=True)
            supervisor.start(child, ready=lambda: serving.is_up(api_url))
        supervisor.start(Child("the runner", ["flows.deployments"], _ONE_HEAP | dict(os.environ)))
        if not supervisor.stopping:
            _announce(settings, api_url)
        supervisor.watch()
        print("Stopping.", flush=True)


def _export(flags: dict[str, object]) -> None:
    """Each run is a process that loads the settings anew, so flags travel as variables."""
    if flags["grid"]:
        flags["serve__grids"] = "[]"  # the flag wins over a list in the settings file
    for name, value in flags.items():
        if value is not None:
            text = os.pathsep.join(map(str, value)) if isinstance(value, list) else str(value)
            os.environ[f"BCDG_{name.upper()}"] = text


def _announce(settings: Settings, api_url: str) -> None:
    grids = served_grids(settings).items()
    plans = (f"{', '.join(products_on(each)) or 'no product'} on {name}" for name, each in grids)
    print(
        f"Scheduled: {'; '.join(plans)}",
        f"Output:    {settings.out.absolute()}",
        f"UI:        {api_url.rstrip('/').removesuffix('/api')}/v2/deployments",
        "Ctrl-C stops everything.",
        sep="\n",
        flush=True,
    )
