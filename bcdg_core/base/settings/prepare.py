"""The `[prepare]` settings: how reports become the points of an analysis."""

from datetime import timedelta
from functools import cache
from pathlib import Path
from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat, StringConstraints, field_validator

from bcdg_core.base.elements import element_named
from bcdg_core.base.reports import Network, Surface
from bcdg_core.base.settings.section import Section, read_toml

Share = Annotated[float, Field(gt=0, le=1)]
StationName = Annotated[str, StringConstraints(strip_whitespace=True, to_upper=True, min_length=1)]
NetworkName = Annotated[str, StringConstraints(strip_whitespace=True, to_lower=True)]

_NETWORK_WEIGHTS = {Network.MESONET.value: 0.21}


class BogusPoint(Section):
    """A made-up point: `scale` times the weighted mean of named stations, plus `offset`."""

    name: StationName
    """What stations.csv calls it."""
    lat: float = Field(ge=-90, le=90)
    """Degrees north."""
    lon: float = Field(ge=-180, le=180)
    """Degrees east."""
    elevation_m: float | None = None
    """Its height; the grid's terrain if not given."""
    surface: Surface = Surface.WATER
    """What it stands on: `land`, `water` or `shore`."""
    stations: dict[StationName, PositiveFloat] = Field(min_length=1)
    """The stations that it is the mean of, each with its weight."""
    otherwise: dict[StationName, PositiveFloat] = Field(default={})
    """The stations to use where none of `stations` has a value."""
    scale: dict[str, float] = Field(default={})
    """A factor on the mean, by element."""
    offset: dict[str, float] = Field(default={})
    """An amount added last, by element and in its unit."""

    @field_validator("scale", "offset")
    @classmethod
    def _by_element(cls, amounts: dict[str, float]) -> dict[str, float]:
        return {element_named(name).name: amount for name, amount in amounts.items()}


@cache
def _great_lakes() -> tuple[BogusPoint, ...]:
    path = Path(__file__).parents[2] / "data" / "bogus-points.toml"
    return tuple(BogusPoint(**point) for point in read_toml(path)["prepare"]["bogus"])


class PrepareSettings(Section):
    window_minutes: int = Field(default=15, ge=0, le=30)
    """How far from the hour an observation may be."""
    previous_hour: bool = True
    """Whether a station that is silent this hour keeps last hour's values, adjusted."""
    neighbours: int = Field(default=5, ge=2, le=50)
    """How many surrounding stations an adjustment is the mean of."""
    neighbour_km: PositiveFloat = 500
    """How far away those stations may be."""

    reject: tuple[StationName, ...] = ()
    """Stations that are never used."""
    reject_file: Path | None = None
    """A file that names more of them, one a line."""
    trust: tuple[StationName, ...] = ()
    """Stations that quality control never rejects or adjusts."""
    trust_file: Path | None = None
    """A file that names more of them, one a line."""
    reference: tuple[NetworkName, ...] = (Network.METAR.value, "synop", Network.MARINE.value)
    """Networks or providers that set the standard beside these three, and are never adjusted."""
    network_weights: dict[NetworkName, NonNegativeFloat] = _NETWORK_WEIGHTS
    """The weight of a network's reports; 1 if not named, and 0 leaves the network out."""

    bulletins: tuple[Network, ...] = (Network.MAV, Network.MARINE_MOS, Network.MEX)
    """The kinds of MOS bulletin to join; the first with a value wins."""
    merge_cycles: bool = True
    """Whether gridded MOS averages each forecast with the previous cycle's."""
    cycle_weights: tuple[PositiveFloat, PositiveFloat] = (1, 1)
    """The weights of this cycle and the previous one in that average."""

    observation_weights: tuple[Share, Share] = (0.9, 0.1)
    """The weight of observations in gridded LAMP at 1 hour, and from `fade_hours` on."""
    fade_hours: int = Field(default=8, ge=2)
    """The projection at which observations reach their lower weight."""
    gap_km: NonNegativeFloat = 50
    """In the hourly analysis, MOS fills in where no observation is this near."""
    bogus: tuple[BogusPoint, ...] = Field(default_factory=_great_lakes)
    """Made-up points for gridded LAMP; by default a set for the Great Lakes, and `[]` for none."""

    @field_validator("network_weights")
    @classmethod
    def _beside_the_defaults(cls, weights: dict[str, float]) -> dict[str, float]:
        return _NETWORK_WEIGHTS | weights

    @field_validator("reference")
    @classmethod
    def _beside_the_standard(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*cls.model_fields["reference"].default, *names)))

    @property
    def window(self) -> timedelta:
        return timedelta(minutes=self.window_minutes)
