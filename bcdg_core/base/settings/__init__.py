"""Settings: command-line flags win over `BCDG_*` variables, which win over one TOML file."""

import os
import re
import warnings
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator
from pydantic_settings import (
    BaseSettings,
    EnvSettingsSource,
    NoDecode,
    SettingsConfigDict,
    SettingsError,
)

from bcdg_core.base.elements import Element, element_named
from bcdg_core.base.errors import InputError
from bcdg_core.base.settings.download import DownloadSettings
from bcdg_core.base.settings.equations import EquationSettings
from bcdg_core.base.settings.own_elements import OwnElement, OwnName
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.base.settings.reading import ReadingSettings
from bcdg_core.base.settings.running import OutputSettings, RunSettings, UncertaintySettings
from bcdg_core.base.settings.section import first_problem, merged, read_toml
from bcdg_core.base.settings.serve import BackfillSettings, ServeSettings

# Settings of version 1 that version 2 lacks, by table. A file with no version may be of either.
_RETIRED: dict[str, set[str]] = {
    "download": {"deadline_s", "max_retry_after_s", "max_mb", "refresh_s"},
    "equations": {"overlap_days", "harmonics", "primary_projections", "calm_below_kt"},
}
_OTHER_VARIABLES = ("config", "home", "threads", "samples")
_OF_KUBERNETES = re.compile(r"(.*_)?(service_host|port)(_.*)?")  # set for a service named bcdg


def _split_at(separator: str) -> BeforeValidator:
    """Let a list be one text too, as flags and variables are."""

    def split(value: Any) -> Any:
        if isinstance(value, os.PathLike):
            return [value]
        if isinstance(value, str):
            return [part.strip() for part in value.split(separator) if part.strip()]
        return value

    return BeforeValidator(split)


UserPath = Annotated[Path, AfterValidator(Path.expanduser)]
NameOrFile = Annotated[str, BeforeValidator(lambda v: str(v) if isinstance(v, Path) else v)]
Paths = Annotated[list[UserPath], NoDecode, _split_at(os.pathsep)]
Names = Annotated[list[str], NoDecode, _split_at(",")]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="BCDG_", env_nested_delimiter="__", extra="forbid", frozen=True
    )

    format_version: Literal[1, 2] = 2
    """The version of the settings file's format."""
    grid: NameOrFile = "conus"
    """A grid's name or file."""
    preset: NameOrFile = "best"
    """A preset's name or file."""
    out: UserPath = Path("output")
    """The folder to publish in."""
    input: Paths = []
    """Files and folders to read. With any, nothing is downloaded."""
    also: Paths = []
    """Files and folders of your own to read beside the downloads."""
    stations: Paths = []
    """Tables of station positions."""
    elements: Names = []
    """The elements to make. Empty: all of the product's."""
    own_elements: dict[OwnName, OwnElement] = {}
    """The `[elements.NAME]` tables, under a name that can stand beside a list of `elements`."""
    max_hours: int | None = Field(default=None, ge=1)
    """The last projection of a forecast to grid."""
    analysis: dict[str, dict[str, Any]] = {}
    """By element: departures from the preset."""

    reading: ReadingSettings = ReadingSettings()
    download: DownloadSettings = DownloadSettings()
    prepare: PrepareSettings = PrepareSettings()
    uncertainty: UncertaintySettings = UncertaintySettings()
    equations: EquationSettings = EquationSettings()
    output: OutputSettings = OutputSettings()
    run: RunSettings = RunSettings()
    serve: ServeSettings = ServeSettings()
    backfill: BackfillSettings = BackfillSettings()

    @model_validator(mode="before")
    @classmethod
    def _from_version_1(cls, given: dict[str, Any]) -> dict[str, Any]:
        if given.get("format_version", 1) != 1:
            return given
        for table, retired in _RETIRED.items():
            if isinstance(section := given.get(table), dict):
                for name in sorted(section.keys() & retired):
                    warnings.warn(f"{table}.{name} is retired, and has no effect", stacklevel=1)
                given = given | {table: {k: v for k, v in section.items() if k not in retired}}
        if isinstance(out := given.get("output"), dict) and out.get("packing") == "complex-eccodes":
            given = merged(given, {"output": {"packing": "complex"}})  # the same template
        return given | {"format_version": 2}

    @model_validator(mode="after")
    def _reading_own_columns(self) -> Self:
        columns = tuple(dict.fromkeys([*self.reading.extra_columns, *self.own_elements]))
        self.__dict__["reading"] = self.reading.model_copy(update={"extra_columns": columns})
        return self

    @property
    def own(self) -> tuple[Element, ...]:
        """The rows of the user's own elements."""
        return tuple(table.row(name) for name, table in self.own_elements.items())

    def element(self, name: str) -> Element:
        """The row of a built-in element, or of one of the user's own."""
        return element_named(name, self.own)


def load_settings(config: Path | None = None, **flags: Any) -> Settings:
    """Settings from `config` (or `BCDG_CONFIG`), the environment and the flags that were given."""
    if config is None and os.environ.get("BCDG_CONFIG"):
        config = Path(os.environ["BCDG_CONFIG"])
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        layers = [read_toml(config) if config else {}, EnvSettingsSource(Settings)(), given]
        settings = Settings(**merged(*map(_tables_apart, layers)))
    except SettingsError as error:
        raise InputError(f"a BCDG_* variable cannot be read: {error}") from None
    except ValidationError as error:
        where = f"{config}: " if config else ""
        problem = first_problem(error).removeprefix("own_").replace(".[key]", "")
        raise InputError(f"{where}setting {problem}") from None
    _warn_of_unknown_variables()
    return settings


def _warn_of_unknown_variables() -> None:
    """Not an error, for the environment is not bcdg's alone."""
    known = [*Settings.model_fields, *_OTHER_VARIABLES]
    for variable in os.environ:
        name = variable.lower().removeprefix("bcdg_").partition("__")[0]
        is_ours = variable.upper().startswith("BCDG_") and not _OF_KUBERNETES.fullmatch(name)
        if is_ours and name not in known:
            guesses = get_close_matches(name, known, 1)
            hint = "".join(f"; is it BCDG_{guess.upper()}?" for guess in guesses)
            warnings.warn(f"{variable} is no setting, and has no effect{hint}", stacklevel=1)


def _tables_apart(layer: dict[str, Any]) -> dict[str, Any]:
    """`elements` is a list of names or tables by name, and a flag's list must not hide those."""
    if not isinstance(layer.get("elements"), dict):
        return layer
    others = {key: value for key, value in layer.items() if key != "elements"}
    return merged(others, {"own_elements": layer["elements"]})
