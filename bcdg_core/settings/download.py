"""The `[download]` settings: where live data comes from."""

from typing import Annotated, Literal, get_args
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr

from bcdg_core.settings.section import Section

SourceName = Literal[
    "aviationweather",
    "iem",
    "madis-mesonet",
    "madis-marine",
    "ndbc",
    "synoptic",
    "mav",
    "mex",
    "marine-mos",
    "lamp",
    "gfs",
]


def _base_url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("a base URL starts with https:// or http:// and a host")
    if parts.username or parts.password or parts.query:
        raise ValueError("a base URL is written to run.json, so it may hold no password or query")
    return url.rstrip("/")


BaseUrl = Annotated[str, AfterValidator(_base_url)]


class DownloadSettings(Section):
    sources: tuple[SourceName, ...] = get_args(SourceName)
    """The sources that a run may ask. One that is left out is not missed."""
    synoptic_token: SecretStr | None = Field(default=None, exclude=True)
    """A Synoptic token, or else `SYNOPTIC_TOKEN`. Without one, Synoptic is not asked."""
    contact: str = Field(default="", pattern=r"^[ -~]*$")
    """An e-mail address for the User-Agent, so that a service can reach you."""

    timeout_s: float = Field(default=30, gt=0)
    """How long a service may stay silent."""
    deadline_s: float = Field(default=600, gt=0)
    """How long one transfer may take."""
    retries: int = Field(default=3, ge=0, le=10)
    """Further tries after a failure that may pass."""
    backoff_s: float = Field(default=2, ge=0)
    """The wait before the first retry. It doubles with each one."""
    max_retry_after_s: float = Field(default=120, ge=0)
    """A service that asks for a longer wait than this counts as down."""
    max_mb: float = Field(default=500, gt=0)
    """The largest reply that is accepted."""
    refresh_s: float = Field(default=300, ge=0)
    """The age at which a kept file that was still growing is fetched again."""
    nomads_interval_s: float = Field(default=1, ge=0)
    """The least time between two requests to NOMADS."""
    iem_interval_s: float = Field(default=3, ge=0)
    """The least time between two requests to IEM."""

    aviationweather_url: BaseUrl = "https://aviationweather.gov"
    """The latest METARs."""
    iem_url: BaseUrl = "https://mesonet.agron.iastate.edu"
    """METARs of any hour."""
    madis_url: BaseUrl = "https://madis-data.ncep.noaa.gov/madisPublic1/data"
    """Mesonet and marine reports."""
    ndbc_url: BaseUrl = "https://www.ndbc.noaa.gov"
    """The latest reports of buoys and coastal stations."""
    synoptic_url: BaseUrl = "https://api.synopticdata.com"
    """Mesonet reports, with a token."""
    nomads_url: BaseUrl = "https://nomads.ncep.noaa.gov/pub/data/nccf/com"
    """MOS and LAMP bulletins of today and yesterday."""
    mos_archive_url: BaseUrl = "https://sats.nws.noaa.gov/~mos/archives"
    """MOS bulletins of past months."""
    lamp_archive_url: BaseUrl = "https://lamp.mdl.nws.noaa.gov/lamp/Data/archives"
    """LAMP bulletins of past months."""
    gfs_url: BaseUrl = "https://noaa-gfs-bdp-pds.s3.amazonaws.com"
    """GFS winds and heights."""
    rtma_url: BaseUrl = "https://noaa-rtma-pds.s3.amazonaws.com"
    """Terrain for `bcdg grid build --area`."""
