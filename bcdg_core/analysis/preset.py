"""How an element is analysed. The values are data, in `presets/`; users override any of them.

Lengths are in kilometres, so that they carry over between grids. Amounts are in the element's unit.
"""

from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator
from pydantic import NonNegativeFloat as NonNegative
from pydantic import PositiveFloat as Positive

from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.settings import Settings
from bcdg_core.base.settings.section import Section, first_problem, merged, read_toml

PRESET_FOLDER = Path(__file__).parent / "presets"
PRESET_FORMAT_VERSION = 1
_OWN_KINDS = ("own_smooth", "own_amount", "own_category")

Term = Literal[
    "height", "ridge", "floor", "relief", "basin", "roughness", "shore", "slope_east", "slope_north"
]
# These gained nothing at withheld stations. Stored presets may name them.
_RETIRED = {
    "crowding_km",
    "free_air",
    "crest",
    "coast",
    "sea",
    "tilt_east",
    "tilt_north",
    "water_east",
    "water_north",
}
_DOMAIN_DAMPING = 30.0  # times a region's, as a domain has so many more stations
Extremes = Literal["unknown", "temperature", "dewpoint", "wind"]
Share = Annotated[float, Field(ge=0, le=1)]


class Slope(Section):
    """How the element changes with one term of the landscape."""

    usual: float = 0.0
    """The change per unit of the term where the stations cannot tell. Height is in km."""
    least: float | None = None
    """The slope is nowhere less than this."""
    damping: tuple[Positive, Positive, Positive]
    """Holds the slope of the whole domain, of a region and of a locality to the one before.
    One number stands for the last two, and 30 times it for the first."""

    @field_validator("damping", mode="before")
    @classmethod
    def _from_one_number(cls, given: Any) -> Any:
        return (_DOMAIN_DAMPING * given, given, given) if isinstance(given, int | float) else given


class LatticeSettings(Section):
    """Passes on lattices of nodes, each half as far apart as the one before."""

    first_spacing_km: Positive = 1280.0
    """The distance between the nodes of the first pass."""
    damping: tuple[Positive, ...] = Field((0.1, 0.1, 0.05, 0.05, 0.05, 0.1, 0.2, 0.3), min_length=1)
    """By pass: the weight of making no correction, against 1 for a station."""
    adaptive: bool = True
    """Whether to scale the damping to each field, by the error at withheld stations."""
    rough_weight: Positive = 1.0
    """The weight of a station in rugged terrain, against 1 on a plain."""
    scatter: Positive = 2.0
    """A station's typical departure from what its neighbours suggest."""
    robustness: NonNegative = 0.04
    """How fast a station loses weight as it departs from its neighbours."""
    limit: Positive | None = None
    """Quality control: the least departure that makes a report suspect. Unset, none is rejected."""
    extremes: Extremes = "unknown"
    """Whose physical causes, such as a cold pool or a gale on a summit, can vouch for a report."""
    slopes: dict[Term, Slope] = Field(default_factory=dict)
    """The terms of the landscape that the element follows."""
    summit_vce: tuple[float, float] = (0.0, 0.0)
    """The range of the change per km above the highest station around."""
    heating: NonNegative = 0.0
    """What an overhead sun adds at the stations, but not on summits far above them."""

    @model_validator(mode="before")
    @classmethod
    def _without_retired(cls, table: Any) -> Any:
        return _current(table)


def _current(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    return {key: _current(value) for key, value in table.items() if key not in _RETIRED}


class CressmanPass(Section):
    radius_km: Positive
    """Over land. With radii by station, only its ratio to the first pass's counts."""
    type: Literal[1, 2, 3] = 3
    """1: the plain mean correction. 2: weighted, over the count. 3: the weighted mean."""
    elcorr: Share = 0.0
    """The share of the elevation term."""
    limit: Positive | None = None
    """Quality control: the departure that makes a report suspect. Unset, none is rejected."""
    smoothing: NonNegative = 0.0
    """The strength b of the contour-following smoother after this pass."""
    closest: Positive | None = None
    """Caps the radius at this many times the mean distance to the two closest stations."""


class CressmanSettings(Section):
    """Passes on the grid itself, as published."""

    passes: tuple[CressmanPass, ...] = Field((CressmanPass(radius_km=185.0),), min_length=1)
    """The passes, broadest first."""
    radii: Literal["fixed", "density"] = "fixed"
    """The same for every station, or by station so that each gridpoint has enough of them."""
    water_factor: Positive = 3.5
    """Fixed radii are this much larger over water."""
    stations_per_point: int = Field(20, ge=1, le=200)
    """Radii by density: how many stations the first pass brings to each gridpoint."""
    first_guess: float | None = None
    """A constant first guess. Unset, it is the mean of the reports."""
    usual_vce: float = 0.0
    """The change per km of height at a station with too few pairs."""
    unusual_sign: Literal[-1, 0, 1] = 0
    """The sign of VCE that holds only close to its station; 0 if neither."""
    unusual_radius_km: NonNegative = 25.0
    """Where a VCE of the unusual sign has faded out."""


class CloudSettings(Section):
    """The vote on ceiling or visibility at each gridpoint's height."""

    background_km: Positive = 60.0
    """A first guess counts about as much as a station this far away."""


class OrographySettings(Section):
    """How the terrain multiplies precipitation, or the odds of it. Slopes are of its logarithm."""

    relief: float = 0.0
    """The usual slope per km of height above the region."""
    roughness: float = 0.0
    """The usual difference between high mountains and a plain."""
    damping: Positive = 0.3
    """How firmly their sum is held, against about 1 for each wet station in the mountains."""
    light: Positive = 0.05
    """Amounts, or odds, well below this tell nothing about the terrain."""


class SmoothingSettings(Section):
    """Smoothers for the finished grid, in the order in which they are applied."""

    spots: NonNegative = 0.0
    """The spot remover's radius, as a multiple of the distance to the nearest station."""
    terrain: bool = False
    """Whether to apply the two-gridlength terrain smoother."""
    contours: NonNegative = 0.0
    """The strength b of the contour-following smoother."""
    mix_coasts: bool = False
    """Whether that smoother lets land and water adjust to each other along the coast."""
    rays_km: NonNegative = 0.0
    """The radius of the ray smoother over water."""
    height_m: Positive = 100.0
    """Gridpoints that differ by more than this in height are not smoothed together."""

    @property
    def is_used(self) -> bool:
        return bool(self.spots or self.terrain or self.contours or self.rays_km)


class AnalysisSettings(Section):
    method: Literal["lattice", "cressman", "vote", "cloud"] = "lattice"
    """Which successive correction to use. `vote` is for elements that come in categories, and
    `cloud` votes on ceiling or visibility at each gridpoint's own height."""
    vce: Literal["data", "none"] = "data"
    """Whether the element follows the terrain, by a lapse rate that is found in the data."""
    surfaces: Literal["apart", "coupled", "together"] = "apart"
    """Whether land and water keep to their own stations, feel each other's near the coast, as for
    wind, or are one, as for rain and cloud."""
    reach_km: Positive = 450.0
    """A land gridpoint farther than this from every report is missing, except on islands."""
    water_reach_km: Positive = 1200.0
    """The same over water."""
    shoreline_km: NonNegative = 12.0
    """A land station this close to the water can stand in for marine reports."""
    marine_gap_km: NonNegative = 400.0
    """It does so where no marine report is within this distance."""
    square_root: bool = False
    """Analyse the square root, which keeps the largest values from spreading."""
    zero_as: float = Field(0.0, le=0)
    """Analyse zero as this negative value, so that an area of zeros stays zero."""
    trace: NonNegative = 0.0
    """Gridpoints below this become zero."""
    overshoot: NonNegative | None = None
    """How far the field may leave the range of the reports. Unset, it is free to."""
    background: bool = True
    """Whether a model's forecast is used, as far as it helps at withheld stations."""
    calibrate: bool = True
    """Whether each provider's temperatures, dew points and winds are brought to the reference's."""
    history: bool = True
    """Whether stations' past departures correct them, show their faults and add to forecasts."""
    lattice: LatticeSettings = LatticeSettings()
    cressman: CressmanSettings = CressmanSettings()
    cloud: CloudSettings = CloudSettings()
    orography: OrographySettings | None = None
    """If set, precipitation follows the terrain, windward and lee."""
    smoothing: SmoothingSettings = SmoothingSettings()

    @model_validator(mode="after")
    def _summit_range_is_ordered(self) -> Self:
        if self.lattice.summit_vce[0] > self.lattice.summit_vce[1]:
            raise ValueError("lattice.summit_vce must name the lower bound first")
        return self


def analysis_settings(
    element: Element, preset: str | Path = "best", overrides: dict[str, Any] | None = None
) -> AnalysisSettings:
    """An element's settings from a preset's name or file, with the user's departures."""
    if element.analysis is None:
        raise InputError(f"{element.name} is derived from other elements, not analysed")
    overrides = overrides or {}
    values = merged(_section(_preset(str(preset)), element.analysis), _traits(element), overrides)
    try:
        settings = AnalysisSettings(**values)
    except ValidationError as error:
        raise InputError(f"setting analysis.{element.name}.{first_problem(error)}") from None
    if problem := _why_unusable(settings, element) or _why_idle(overrides, settings, element):
        raise InputError(f"setting analysis.{element.name}.{problem}")
    return settings


def method_of(element: Element, settings: Settings) -> AnalysisSettings:
    """The same from a user's whole settings."""
    return analysis_settings(element, settings.preset, settings.analysis.get(element.name))


def _traits(element: Element) -> dict[str, Any]:
    """What the element's own row decides, whatever the preset."""
    traits: dict[str, Any] = {} if element.follows_terrain else {"vce": "none"}
    if element.analysis == "own_category":  # no code may come of mixing others
        traits |= {"method": "vote", "smoothing": SmoothingSettings().model_dump()}
    if element.chance_of:  # no paper has these
        smoothing = SmoothingSettings().model_dump()
        traits |= {"method": "cloud", "surfaces": "together", "smoothing": smoothing}
    return traits if element.orographic else traits | {"orography": None}


def _why_unusable(settings: AnalysisSettings, element: Element) -> str:
    if settings.method in ("vote", "cloud") and not (element.categories or element.chance_of):
        is_code = settings.method == "vote" and element.analysis == "own_category"
        return "" if is_code else f"method: {element.name} has no categories to vote on"
    return ""


def _why_idle(wishes: dict[str, Any], settings: AnalysisSettings, element: Element) -> str:
    """Which of the user's own settings can have no effect, and why.

    A preset may hold such values, since its sections serve many elements. So may the table of a
    method that another preset would use, since `--preset` changes between them.
    """
    method, lattice = settings.method, settings.lattice
    has_terms = {
        "lattice": lattice.slopes,
        "cressman": any(each.elcorr for each in settings.cressman.passes),
        "vote": False,
        "cloud": True,
    }
    if wishes.get("vce") == "data" and not (has_terms[method] or settings.orography):
        lacks = {"lattice": "lattice.slopes is empty", "cressman": "no pass has an elcorr"}
        return f'vce: "data" can have no effect, as {lacks.get(method, "a vote knows no terrain")}'
    if "orography" in wishes and not element.orographic:
        return f"orography: can have no effect, as {element.name} is not precipitation"
    tables = ("lattice", "cressman", "cloud")
    usable = {method} if "method" in wishes else {"cloud"} if element.categories else {*tables[:2]}
    if idle := sorted(wishes.keys() & set(tables) - {method, *usable}):
        return f'{idle[0]}: can have no effect, as the method is "{method}"'
    return ""


def _section(preset: dict[str, Any], name: str) -> dict[str, Any]:
    """A section over those that it is `like`, over the section `all`."""
    chain = [name]
    while (like := preset.get(chain[0], {}).get("like")) and like not in chain:
        chain.insert(0, like)
    values = merged(*(preset.get(link, {}) for link in ("all", *chain)))
    return {key: value for key, value in values.items() if key != "like"}


def _preset(name: str) -> dict[str, Any]:
    if name in _shipped():
        return _shipped()[name]
    if not Path(name).is_file():
        raise InputError(f"unknown preset {name!r}; choose {', '.join(_shipped())} or a file")
    return _read_preset(Path(name))


@cache
def _shipped() -> dict[str, dict[str, Any]]:
    return {path.stem: _read_preset(path) for path in sorted(PRESET_FOLDER.glob("*.toml"))}


def _read_preset(path: Path) -> dict[str, Any]:
    preset = read_toml(path)
    if preset.pop("format_version", None) != PRESET_FORMAT_VERSION:
        raise InputError(f"{path}: a preset starts with format_version = {PRESET_FORMAT_VERSION}")
    base = preset.pop("extends", None)
    if loose := [key for key, section in preset.items() if not isinstance(section, dict)]:
        raise InputError(f"{path}: {loose[0]} must stand in a section, such as [temperature]")
    families = sorted({"all", *_OWN_KINDS, *(e.analysis for e in ELEMENTS.values() if e.analysis)})
    for name in (*preset, *(section.get("like", "all") for section in preset.values())):
        if name not in families:
            raise InputError(f"{path}: no section {name!r}; choose from {', '.join(families)}")
    if base is None:
        return preset
    if not (PRESET_FOLDER / f"{base}.toml").is_file():
        raise InputError(f"{path}: extends {base!r}, which is not one of bcdg's presets")
    return merged(_read_preset(PRESET_FOLDER / f"{base}.toml"), preset)
