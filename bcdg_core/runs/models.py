"""A run's model background: where it comes from, and what the run keeps of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import mean
from typing import Any

import xarray as xr

from bcdg_core.analysis.background import Background
from bcdg_core.chain import Chain
from bcdg_core.io.grib.encoding import encode
from bcdg_core.runs import layout
from bcdg_core.runs.record import BackgroundRecord
from bcdg_core.runs.run import Notes, Run


def background_of(run: Run, model_files: Sequence[Path]) -> Background | None:
    """A later cycle is passed over, so that a run is the same whenever it is made."""
    return Background(model_files, latest_cycle=run.time) if model_files else None


@dataclass
class BackgroundLog:
    """What an element's analyses made of the model, one valid time after another."""

    run: Run
    chain: Chain
    used: list[dict[Any, Any]] = field(default_factory=list)
    file: str | None = None

    def add(self, background: xr.DataArray | None) -> None:
        """An analysis keeps the field, to show it. In a forecast it would double the size."""
        if background is None:
            return
        run, element = self.run, self.chain.element
        self.used.append(background.attrs)
        if not run.product.is_forecast and element.name in run.elements:
            self.file = layout.background_name(element)
            (run.work / self.file).write_bytes(
                encode(
                    background.to_numpy(),
                    element=element,
                    geometry=run.grid.geometry,
                    reference=run.time,
                    valid=run.time,
                    kind="analysis",
                    settings=run.settings.output,
                    process=run.product.noaa_process,
                )
            )

    def close(self, times: int, notes: Notes) -> BackgroundRecord | None:
        """The element's record, after `times` valid times. What it lacked is added to the notes."""
        if times and self.chain.takes_background and self.chain.background is None:
            notes.warnings.append("Made without a background: there is no model file.")
        if not self.used:
            return None
        if len(self.used) < times:
            notes.warnings.append("Some valid times were made without a background.")
        return BackgroundRecord(
            model=", ".join(dict.fromkeys(each["model"] for each in self.used)),
            cycle=self.used[0].get("cycle"),
            trust=round(mean(each["trust"] for each in self.used), 2),
            times=len(self.used),
            file=self.file,
        )
