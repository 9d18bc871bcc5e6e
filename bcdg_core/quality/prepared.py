"""What preparing a product's reports gives."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import TYPE_CHECKING

import pandas as pd

from bcdg_core.analysis.consistency import make_consistent

if TYPE_CHECKING:
    from bcdg_core.quality.providers import ProviderRecord

_DROPPED_COLUMNS = ["station", "time", "network", "reason"]


@dataclass(frozen=True)
class Prepared:
    points: pd.DataFrame  # at most one value for each station, valid time and element
    dropped: pd.DataFrame  # station, time, network, reason
    warnings: list[str]
    lacking: list[str]  # missing input that makes the run degraded
    counts: dict[str, int]  # station values changed, by rule
    guidance: dict[str, str]  # each kind of forecast in gridded MOS, and as what it serves
    networks: "list[ProviderRecord]"  # if observations had to be calibrated on the way

    def after(self, first: "Prepared") -> "Prepared":
        """Another preparation's result, with this one's points and what it dropped at the end."""
        points = pd.concat([first.points, self.points], ignore_index=True)
        dropped = pd.concat([first.dropped, self.dropped], ignore_index=True)
        return replace(first, points=points, dropped=dropped.drop_duplicates())


@dataclass
class Log:
    """Gathers what the steps of a preparation leave out and have to say."""

    dropped: list[pd.DataFrame] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    lacking: list[str] = field(default_factory=list)
    guidance: dict[str, str] = field(default_factory=dict)
    networks: "list[ProviderRecord]" = field(default_factory=list)

    def drop(self, rows: pd.DataFrame, reason: str | pd.Series) -> None:
        """List rows as left out. A station's many valid times make one entry."""
        if len(rows):
            listed = rows.filter([*_DROPPED_COLUMNS, "cycle"]).assign(reason=reason)
            if "cycle" in listed:
                repeated = listed.duplicated(["station", "network", "cycle", "reason"])
                listed = listed[listed["cycle"].isna() | ~repeated]
            self.dropped.append(listed[_DROPPED_COLUMNS])

    def lack(self, what: str, warning: str, *, expected: bool = True) -> None:
        """It is no fault to lack what was never configured."""
        if expected:
            self.lacking.append(what)
        self.warnings.append(warning)

    def commonest_reason(self) -> str:
        if not self.dropped:
            return "the reports hold no value"
        return str(pd.concat(self.dropped)["reason"].mode()[0])

    def finish(self, points: pd.DataFrame, *, until: datetime | None = None) -> Prepared:
        """Make the points consistent, and hand them over with all that was gathered."""
        points, counts = make_consistent(points)
        if until is not None:
            points = points[points["time"] <= until]
        none = points[:0].assign(reason="")[_DROPPED_COLUMNS]
        dropped = pd.concat([none, *self.dropped], ignore_index=True)
        return Prepared(
            points, dropped, self.warnings, self.lacking, counts, self.guidance, self.networks
        )
