"""What each rule and term gains: the rise in the error at withheld stations without it.

    python benchmarks/ablation.py DATA [--only TEXT...] [--in TEXT...] [--all]

DATA holds data/hourly-2017/, samples/mos/, and yardstick/ with its cases/, trials/ and abroad/.
A switch is a setting or a patch, and is tried on the sets that it bears on. Unless it changes the
verdicts, it shares them with the whole method, which saves most of the time.
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from measure import print_table

import bcdg_core
from bcdg_core.analysis.background import Background
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.settings import Settings
from bcdg_core.chain import Chain
from bcdg_core.grids import Grid, load_grid
from bcdg_core.grids.landscape import HEIGHT, terms_at
from bcdg_core.grids.sampling import bilinear
from bcdg_core.quality.selection import complete

NEVER = 1e9
LOW_CEILING_FT = 1000
SUMMIT_KM = 0.15  # above its region


@dataclass(frozen=True)
class Switch:
    label: str
    bears_on: str  # any of these tags
    settings: dict[str, Any] = field(default_factory=dict)
    patches: dict[str, Any] = field(default_factory=dict)  # by name within bcdg_core
    changes_verdicts: bool = False


def lattice(label: str, bears_on: str, **settings: Any) -> Switch:
    return Switch(label, bears_on, {"lattice": settings})


def term(label: str, bears_on: str, *names: str) -> Switch:
    return lattice(label, bears_on, slopes={name: {"usual": 0, "damping": NEVER} for name in names})


def patched(label: str, bears_on: str, name: str, value: Any) -> Switch:
    return Switch(label, bears_on, patches={name: value})


def checking(label: str, name: str, value: Any) -> Switch:
    return Switch(label, "mesonet", patches={f"quality.{name}": value}, changes_verdicts=True)


def given_weight(calibration: Any) -> Any:
    return calibration.comparison.stations.weight


SMOOTH = "temp dewpoint wind_speed"
SWITCHES = [
    term("The lapse rate", SMOOTH, "height"),
    term("Term `ridge`", SMOOTH, "ridge"),
    term("Term `floor`", SMOOTH, "floor"),
    term("Term `basin`", "temp dewpoint", "basin"),
    term("Term `roughness`", "temp dewpoint", "roughness"),
    term("Term `shore`", SMOOTH, "shore"),
    term("Windward and lee terms", "temp dewpoint", "slope_east", "slope_north"),
    patched("Regional slopes", SMOOTH, "analysis.lattice.slopes.correct_slopes", lambda *_: 0),
    lattice("The bound on `ridge`", "temp dewpoint", slopes={"ridge": {"least": -NEVER}}),
    patched("The summits' lapse rate", SMOOTH, "analysis.lattice.fit._FITTED_HOLDS_KM", 100),
    patched("Leaving faint stations out", "mesonet", "analysis.engine._FAINT", 0),
    lattice("The sun's heating", "temp", heating=0),
    lattice("Adaptive damping", f"{SMOOTH} rain", adaptive=False),
    lattice("Less weight in rough ground", SMOOTH, rough_weight=1),
    lattice("Less weight for outliers", SMOOTH, robustness=0),
    Switch("Land and water apart", SMOOTH, {"surfaces": "together"}),
    Switch("Wind across the coast", "wind_speed", {"surfaces": "apart"}),
    patched(
        "Cut-off water's own shores",
        "sea",
        "analysis.lattice.layer.with_own_shores",
        lambda level, *_: level,
    ),
    Switch("Terrain's factor on rain", "rain", {"vce": "none"}),
    Switch("Its earned share", "rain", {"orography": {"damping": NEVER}}),
    patched("Its windward side", "rain", "analysis.orography._ASPECT_DAMPING", NEVER),
    patched("Its robustness", "rain", "analysis.orography._OUTLIER", NEVER),
    Switch("Zero rain as negative", "rain", {"zero_as": 0}),
    Switch("Level cloud", "ceiling", {"vce": "none"}),
    patched("The depth of storms", "ceiling", "analysis.cloud._STORM_DEPTH_M", 0),
    patched("Even votes from afar", "ceiling", "analysis.cloud._EVEN_KM", NEVER),
    patched("Height as a voter's distance", "ceiling", "analysis.cloud._KM_PER_M", 0),
    patched("A station's own ground", "ceiling", "analysis.cloud._SAME_GROUND_M", 0),
    Switch("The model", "model", {"background": False}),
    patched("Its earned trust", "model", "analysis.background.trust._DOMAIN_SPREAD", 1 / NEVER),
    patched("Its trust by region", "model", "analysis.background.trust._REGIONS_KM", ()),
    patched("Its trust far from stations", "model", "analysis.background.trust._REMOTE_KM", NEVER),
    patched("Its own lapse rate", "model", "analysis.background.downscaling._TELLING_M", 1e6),
    Switch("Rejection", SMOOTH, {"lattice": {"limit": NEVER}}, changes_verdicts=True),
    Switch("Calibration", "mesonet", {"calibrate": False}, changes_verdicts=True),
    checking("Calibration by region", "calibration._REGIONS_KM", ()),
    checking("Weights by scatter", "calibration.Calibration.quality", property(given_weight)),
    checking(
        "A crowd's one vote", "calibration.Calibration.weight", property(attrgetter("quality"))
    ),
    checking("Earned trust in networks", "screening._ROUNDS", 0),
    checking("High ground spared by it", "screening._BEYOND_JUDGING", NEVER),
    checking("Networks as each other's buddies", "departures.Comparison.among_all", lambda c, _: c),
]


@dataclass(frozen=True)
class Set:
    """`reports` have a `fold`, which is negative if never withheld, and a `judge` or NaN."""

    name: str
    element: str
    reports: pd.DataFrame
    grid: Grid
    tags: str = ""
    model: Path | None = None

    def is_borne_on_by(self, switch: Switch) -> bool:
        element = ELEMENTS[self.element]
        kind = "rain" if element.orographic else self.element.removeprefix("max_")
        tags = {"model"} if self.model else {kind, *self.tags.split()}
        return bool(tags & set(switch.bears_on.split()))


def table(*paths: Path) -> pd.DataFrame:
    read = (pd.read_csv(path, dtype={"station": str}) for path in paths)
    return with_folds(pd.concat(read, ignore_index=True))


def with_folds(reports: pd.DataFrame) -> pd.DataFrame:
    """By cells of a tenth of a degree, so that twins go together, unless the table has its own."""
    if "withheld" in reports:
        reports["fold"] = reports.pop("withheld") - 1
    if "fold" not in reports:
        cells = (reports[["lat", "lon"]] * 10).round().astype(int).to_numpy()
        reports["fold"] = [zlib.crc32(f"0 {lat} {lon}".encode()) % 5 for lat, lon in cells]
    reports["time"] = pd.to_datetime(reports["time"], utc=True, format="ISO8601").dt.round("h")
    defaults = {"judge": "", "network": "table", "elevation_m": np.nan}
    reports = reports.assign(**{name: defaults[name] for name in defaults.keys() - set(reports)})
    return reports.assign(
        weight=reports["network"].map(Settings().prepare.network_weights).fillna(1)
    )


def mos(data: Path, day: str, grid: Grid) -> pd.DataFrame:
    reports = bcdg_core.read(data / f"samples/mos/whole/gfsmav.{day}.t12z.txt.gz")
    on_grid = grid.geometry.covers(*grid.geometry.position(reports["lat"], reports["lon"]))
    return with_folds(reports[on_grid])


def from_below(reports: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """All summits are withheld at once. Those judge that the grid's terrain has."""
    x, y = grid.geometry.position(reports["lat"], reports["lon"])
    ground = bilinear(grid.terrain, x, y)
    high = terms_at(grid, x, y, reports["elevation_m"].to_numpy(float))[:, HEIGHT] > SUMMIT_KM
    judge = np.where(np.abs(reports["elevation_m"] - ground) < 200, "", None)
    return reports.assign(fold=high - 1, judge=judge)


def own_grid(terrain: Path, *flags: str) -> Grid:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "bcdg_cli", "grid", "build", "--terrain", terrain, *flags]
        subprocess.run([*command, "-o", f"{folder}/grid.nc"], check=True, capture_output=True)
        return load_grid(Path(folder, "grid.nc"))


def sets(data: Path) -> Iterator[Set]:
    conus, folder = load_grid("conus"), data / "yardstick"
    for prefix, element in {"temp": "temp", "maxt": "max_temp", "dewpoint": "dewpoint"}.items():
        yield Set(element, element, table(*sorted(folder.glob(f"cases/{prefix}-*"))), conus)
    yield Set("wind", "wind_speed", table(*sorted(folder.glob("cases/wind-*"))), conus)

    for kind, element in {"temp": "temp", "wind": "wind_speed"}.items():
        reports = table(max(folder.glob(f"trials/{kind}/reports_*")))
        # A whole stretch of water goes without its reports at once.
        at_sea, stretch = reports["network"] == "marine", reports[["lat", "lon"]] // 5
        reports.loc[at_sea, "fold"] = (stretch["lat"] * 2 + stretch["lon"]) % 5
        reports.loc[at_sea, "judge"] = "sea"
        # Mesonet stations judge the grid of the airports too, and so stay, with no weight.
        airports = reports.assign(weight=1.0 * (reports["network"] != "mesonet"))
        airports = airports[(airports["weight"] > 0) | airports["judge"].notna()]
        model = max(folder.glob(f"trials/{kind}/model_*"))
        yield Set(f"{kind} from airports", element, airports, conus, "sea")
        yield Set(f"{kind} with a model", element, airports, conus, model=model)
        yield Set(f"{kind} with mesonets", element, reports, conus, "mesonet")

    gauges = table(*folder.glob("trials/rain/*")).rename(columns={"qpf12_in": "precip24_in"})
    yield Set("western rain", "precip24", gauges.assign(judge=""), conus)
    hours = sorted(data.glob("data/hourly-2017/*.gz"))[12 : 14 * 24 : 29]
    reports = table(*hours).drop_duplicates(["station", "time"])
    yield Set("ceiling", "ceiling", complete(reports), conus)
    for element in ("temp", "wind_speed", "ceiling"):
        yield Set(
            f"summits' {element.removesuffix('_speed')}",
            element,
            from_below(complete(reports), conus),
            conus,
        )
    july, january = (mos(data, day, conus) for day in ("20220715", "20210103"))
    yield Set("summits in July", "temp", from_below(july, conus), conus)
    yield Set("MOS chance of rain", "pop12", january, conus)

    abroad = folder / "abroad"
    swiss, oslo = (own_grid(abroad / name / "terrain.nc") for name in ("sic97", "oslo"))
    nordic = own_grid(abroad / "nordic/terrain.nc", "--bbox=5,54.5,30,71.3", "--spacing-km=5")
    read = {path.parent.name: table(path) for path in abroad.glob("*/reports.csv.gz")}
    for name in ("oslo", "norway-rain"):
        read[name]["judge"] = np.where(read[name]["network"] == "metar", "", None)
    yield Set("Swiss rain", "precip24", read["sic97"], swiss)
    yield Set("Norwegian rain", "precip01", read["norway-rain"], nordic, "mesonet")
    yield Set("Oslo", "temp", read["oslo"], oslo, "mesonet")
    some = read["nordic"][read["nordic"]["time"].isin(read["nordic"]["time"].unique()[12:37:6])]
    yield Set("Nordic temp", "temp", some, nordic)
    yield Set("Nordic temp with a model", "temp", some, nordic, model=abroad / "nordic/model.nc")
    yield Set("Nordic wind", "wind_speed", some, nordic)
    some = read["srft"][read["srft"]["time"].isin(read["srft"]["time"].unique()[::10])]
    yield Set("Northwest", "temp", some, load_grid("conus5km"), "mesonet")


def withheld(of: Set, switches: list[Switch]) -> Iterator[pd.DataFrame]:
    """The judges' `value`, and their errors in a column for each switch."""
    element, chains = ELEMENTS[of.element], []
    background = Background([of.model]) if of.model else None
    for switch in switches:
        settings = Settings(analysis={element.name: switch.settings})
        chains.append(Chain.of(element, of.grid, settings, background=background))
    for _, points in of.reports.dropna(subset=element.column).groupby("time"):
        for _, fold in points[points["fold"] >= 0].groupby("fold"):
            found = pd.DataFrame({"judge": fold["judge"], "value": fold[element.column]})
            screened = chains[0].screen(points.drop(fold.index))
            for switch, chain in zip(switches, chains, strict=True):
                with ExitStack() as stack:
                    if not switch.changes_verdicts:
                        stack.enter_context(patch.object(Chain, "screen", return_value=screened))
                    for name, value in switch.patches.items():
                        stack.enter_context(patch(f"bcdg_core.{name}", value))
                    found[switch.label] = chain.withheld_errors(points, fold.index)
            yield found.dropna()


def scores(found: pd.DataFrame, element: str) -> pd.Series:
    """The mean absolute error or, for the ceiling, one minus the threat score."""
    errors = found.drop(columns=["judge", "value"])
    if element != "ceiling":
        return errors.abs().mean()
    seen, analysed = (
        found["value"] < LOW_CEILING_FT,
        errors.add(found["value"], axis=0) < LOW_CEILING_FT,
    )
    return analysed.ne(seen, axis=0).sum() / analysed.add(seen, axis=0).astype(bool).sum()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="*", default=[""], help="switches whose labels hold this")
    parser.add_argument("--in", nargs="*", default=[""], dest="sets", help="sets, likewise")
    parser.add_argument("--all", action="store_true", help="print each set's figures too")
    options = parser.parse_args()
    warnings.simplefilter("ignore")

    chosen = [each for each in SWITCHES if any(text in each.label for text in options.only)]
    rises: dict[str, dict[str, float]] = defaultdict(dict)
    for each in sets(options.data):
        if not any(text in each.name for text in options.sets):
            continue
        switches = [Switch("Error", ""), *filter(each.is_borne_on_by, chosen)]
        for judge, found in pd.concat(withheld(each, switches)).groupby("judge"):
            name, score = ", ".join(filter(None, [each.name, judge])), scores(found, each.element)
            for label, rise in (100 * (score / score["Error"] - 1)).iloc[1:].items():
                rises[label][name] = rise
            if options.all:
                print(f"{name}: {score['Error']:.4g} at {len(found)}", file=sys.stderr)
    rows = []
    for label, rise in ((each.label, pd.Series(rises[each.label], dtype=float)) for each in chosen):
        if options.all:
            print(label, rise.round(1).to_dict(), file=sys.stderr)
        if len(rise):
            rows.append([label, f"{rise.mean():.1f}", f"{rise.max():.1f}", rise.idxmax()])
    print_table(["Without", "Mean", "Most", "Where"], rows)


if __name__ == "__main__":
    main()
