"""The `[serve]` and `[backfill]` settings: schedules and housekeeping."""

from typing import Annotated, Literal

from pydantic import Field, SecretStr, field_validator

from bcdg_core.base.settings.section import Section

ProductName = Literal["hourly", "lamp", "mos", "forecast", "daily"]


class ServeSettings(Section):
    host: str = "127.0.0.1"
    """The address to listen on. Any but loopback needs PREFECT_SERVER_API_AUTH_STRING."""
    port: int = Field(default=4200, ge=1, le=65535)
    """The port of Prefect's server and UI."""
    products: list[ProductName] | None = None
    """The products that run on a schedule, and that `bcdg status` expects to be fresh. Unset:
    hourly, with lamp and mos on a grid that they cover and forecast on any other; `bcdg status`
    then expects those that have run before."""
    grids: list[str] = Field(default=[])
    """The grids to run, by name or file, in this order. Empty: the one that `grid` names."""
    delay_minutes: dict[ProductName, Annotated[float, Field(ge=0, le=4320)]] = Field(default={})
    """How long after its nominal time a run starts. Unset: hourly 20, lamp 42, mos 285,
    forecast 30, daily 2,520."""
    reanalyse_after_hours: int = Field(default=1, ge=0, le=23)
    """Analyse each hour again this much later, when the mesonets have arrived. 0: never."""
    catch_up_hours: int = Field(default=24, ge=0, le=24 * 31)
    """How far back a scheduled run fills gaps and mends degraded runs. 0: not at all."""
    stale_after_minutes: float = Field(default=45, ge=0)
    """A product is stale when a run is still missing this long after it was to start."""
    keep_days: float | None = Field(default=None, ge=2)
    """Delete what the schedules made this long after it was written. Unset: keep everything."""
    history_days: float = Field(default=14, ge=1, le=3650)
    """How long the server that `bcdg serve` starts remembers runs, logs and artifacts."""
    webhook_url: SecretStr | None = None
    """Where to POST a JSON message about failed and degraded runs."""

    @field_validator("webhook_url")
    @classmethod
    def _is_web_address(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not url.get_secret_value().startswith(("http://", "https://")):
            raise ValueError("must begin with http:// or https://")
        return url


class BackfillSettings(Section):
    parallel: int | None = Field(default=None, ge=1, le=64)
    """How many times are made at once, each with a run's memory. Unset: two, but one on a small
    grid, where each further worker is a process."""
    reports: bool = False
    """Make each run's report.html and maps, which takes longer than its GRIB2."""
    nice: int = Field(default=10, ge=0, le=19)
    """How far a backfill lowers its CPU priority, so that live runs go first."""
