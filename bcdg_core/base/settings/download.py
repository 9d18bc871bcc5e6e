"""The `[download]` settings: where live data comes from."""

from string import Formatter
from typing import Annotated, Any, Literal, get_args
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    ValidationInfo,
    field_validator,
)
from pydantic_settings import NoDecode

from bcdg_core.base.settings.section import Section

_Observed = Literal["aviationweather", "iem", "madis-mesonet", "madis-marine", "ndbc", "synoptic"]
SourceName = Literal[
    _Observed, "mav", "mex", "marine-mos", "nbs", "nbe", "lamp", "stations", "hrrr", "gfs"
]
OBSERVATION_SOURCES = get_args(_Observed)


def _base_url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("a base URL starts with https:// or http:// and a host")
    if parts.username or parts.password or parts.query:
        raise ValueError("a base URL is written to run.json, so it may hold no password or query")
    return url.rstrip("/")


def _listed(paths: Any) -> Any:
    return paths.split() if isinstance(paths, str) else paths


def _placeholders(path: str) -> set[str]:
    return {name for _, name, _, _ in Formatter().parse(path) if name is not None}


BaseUrl = Annotated[str, AfterValidator(_base_url)]
Alternatives = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_listed), Field(min_length=1)]

_GFS_MOS = "gfs_mos/prod/gfs_mos.%Y%m%d/mdl_gfs"
_GFS_V16 = "gfs.%Y%m%d/%H/atmos/gfs.t%Hz.pgrb2.0p25.f{lead:03}"
_GFS_V17 = "gfs.%Y%m%d/%H/products/atmos/grib2/0p25/gfs.t%Hz.pres_a.0p25.f{lead:03}.grib2"
_GFS = (_GFS_V16, _GFS_V17, _GFS_V16.replace("atmos/", ""))  # the last until March 2021


class PathSettings(Section):
    """Where the files lie under their services' base URLs. Several paths are tried in turn.

    `strftime` codes stand for the file's time or cycle.
    """

    aviationweather: Alternatives = ("data/cache/metars.cache.csv.gz",)
    """The latest METARs, under `aviationweather_url`."""
    aviationweather_stations: Alternatives = ("data/cache/stations.cache.json.gz",)
    """The list of airports and other stations, under `aviationweather_url`."""
    iem: Alternatives = ("cgi-bin/request/asos.py",)
    """The script that gives past METARs, under `iem_url`."""
    madis_mesonet: Alternatives = ("LDAD/mesonet/netCDF/%Y%m%d_%H00.gz",)
    """An hour of mesonet reports from the last days, under `madis_url`."""
    madis_mesonet_archive: Alternatives = ("archive/%Y/%m/%d/LDAD/mesonet/netCDF/%Y%m%d_%H00.gz",)
    """An older hour of mesonet reports, under `madis_url`."""
    madis_marine: Alternatives = ("point/maritime/netcdf/%Y%m%d_%H00.gz",)
    """An hour of marine reports from the last days, under `madis_url`."""
    madis_marine_archive: Alternatives = ("archive/%Y/%m/%d/point/maritime/netcdf/%Y%m%d_%H00.gz",)
    """An older hour of marine reports, under `madis_url`."""
    ndbc: Alternatives = ("data/latest_obs/latest_obs.txt",)
    """The latest buoy reports, under `ndbc_url`."""
    ndbc_stations: Alternatives = ("activestations.xml",)
    """The list of buoys and coastal stations, under `ndbc_url`."""
    ndbc_buoy_heights: Alternatives = ("data/stations/buoyht.txt",)
    """The heights of the anemometers on NDBC's buoys, under `ndbc_url`."""
    ndbc_coastal_heights: Alternatives = ("data/stations/cmanht.txt",)
    """The same for its coastal stations."""
    ndbc_partner_heights: Alternatives = ("data/stations/non_ndbc_heights.txt",)
    """The same for its partners' stations."""
    synoptic: Alternatives = ("v2/stations/timeseries",)
    """The time series service, under `synoptic_url`."""

    mav: Alternatives = (_GFS_MOS + "mav.t%Hz",)
    """Short-range GFS MOS, under `nomads_url`."""
    mav_archive: Alternatives = ("avnmav/mav%Y%m.t%Hz.Z",)
    """A month of it, under `mos_archive_url`."""
    pacific_mav: Alternatives = (_GFS_MOS + "pacmav.t%Hz",)
    """Short-range GFS MOS for the western Pacific, under `nomads_url`."""
    mex: Alternatives = (_GFS_MOS + "mex.t%Hz",)
    """Extended GFS MOS, under `nomads_url`."""
    mex_archive: Alternatives = ("mrfmex/mex%Y%m.t%Hz.Z",)
    """A month of it, under `mos_archive_url`."""
    marine_mos: Alternatives = (_GFS_MOS + "mmg.t%Hz",)
    """Marine MOS, under `nomads_url`."""
    nbs: Alternatives = ("blend.%Y%m%d/%H/text/blend_nbstx.t%Hz",)
    """The National Blend's short-range bulletin, under `blend_url`."""
    nbe: Alternatives = ("blend.%Y%m%d/%H/text/blend_nbetx.t%Hz",)
    """The National Blend's extended bulletin, under `blend_url`."""
    lamp: Alternatives = ("lmp/prod/lmp.%Y%m%d/lmp.t%H30z.lavtxt.ascii",)
    """The LAMP bulletin, under `nomads_url`."""
    lamp_extended: Alternatives = ("lmp/prod/lmp.%Y%m%d/lmp.t%H30z.lavtxt_ext.ascii",)
    """Its extension from 26 to 38 hours, under `nomads_url`."""
    lamp_archive: Alternatives = ("lmp_lavtxt.%Y%m.%H30z.gz", "lmp_lavtxt.%Y%m.%Hz.gz")
    """A month of the bulletin, under `lamp_archive_url`."""

    hrrr: Alternatives = ("hrrr.%Y%m%d/conus/hrrr.t%Hz.wrfsfcf{lead:02}.grib2",)
    """The HRRR's forecast for `{lead}` hours, under `hrrr_url`."""
    hrrr_alaska: Alternatives = ("hrrr.%Y%m%d/alaska/hrrr.t%Hz.wrfsfcf{lead:02}.ak.grib2",)
    """The same for Alaska."""
    gfs: Alternatives = _GFS
    """The GFS at 0.25 degrees, under `gfs_url`: the layouts of versions 16, 17 and 15."""
    gfs_winds: Alternatives = (_GFS_V16.replace("0p25", "0p50"), *_GFS)
    """The GFS for LAMP's winds: the smaller 0.5 degree files while they exist, then as `gfs`."""
    rtma: Alternatives = (
        "{area}rtma.20240101/{area}rtma.t06z.2dvaranl_ndfd.grb2",
        "{area}rtma.20240101/{area}rtma.t06z.2dvaranl_ndfd_3p0.grb2",
    )
    """Any analysis of the `{area}` ak, hi, pr or gu, for its terrain, under `rtma_url`."""
    terrain_tiles: Alternatives = ("terrarium/{zoom}/{x}/{y}.png",)
    """An elevation tile in the Terrarium encoding, under `terrain_tiles_url`."""

    @field_validator("*")
    @classmethod
    def _can_be_filled_in(cls, paths: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        known = _placeholders(cls.model_fields[str(info.field_name)].default[0])
        for path in paths:
            if "://" in path or "?" in path or not path.isprintable():
                raise ValueError("a path is what follows the base URL, with no host and no query")
            if unknown := _placeholders(path) - known:
                raise ValueError(f"nothing can be filled in for {{{min(unknown)}}}")
            path.format(lead=0, area="", zoom=0, x=0, y=0)  # raises at a format that cannot be
        return tuple(path.lstrip("/") for path in paths)


class DownloadSettings(Section):
    sources: tuple[SourceName, ...] = get_args(SourceName)
    """The sources that a run may ask. One that is left out is not missed."""
    synoptic_token: SecretStr | None = Field(default=None, exclude=True)
    """A Synoptic token, or else `SYNOPTIC_TOKEN`. Without one, Synoptic is not asked."""
    contact: str = Field(default="", pattern=r"^[ -~]*$")
    """An e-mail address for the User-Agent, so that a service can reach you."""

    timeout_s: float = Field(default=30, gt=0)
    """How long a service may stay silent."""
    retries: int = Field(default=3, ge=0, le=10)
    """Further tries after a failure that may pass."""
    backoff_s: float = Field(default=2, ge=0)
    """The wait before the first retry. It doubles with each one."""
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
    blend_url: BaseUrl = "https://noaa-nbm-grib2-pds.s3.amazonaws.com"
    """The National Blend's bulletins, since late 2020."""
    hrrr_url: BaseUrl = "https://noaa-hrrr-bdp-pds.s3.amazonaws.com"
    """The HRRR model."""
    gfs_url: BaseUrl = "https://noaa-gfs-bdp-pds.s3.amazonaws.com"
    """The GFS model."""
    rtma_url: BaseUrl = "https://noaa-rtma-pds.s3.amazonaws.com"
    """Terrain for `bcdg grid build --area`."""
    terrain_tiles_url: BaseUrl = "https://s3.amazonaws.com/elevation-tiles-prod"
    """Terrain for a grid anywhere else."""

    paths: PathSettings = PathSettings()
