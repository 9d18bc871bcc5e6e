"""A withheld-station test as a picture: how large the errors are, where, and when."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from bcdg_core.base.elements import Element
from bcdg_core.base.files import replacing
from bcdg_core.base.units import unit_label
from bcdg_core.grids import Grid
from bcdg_core.results.annotations import outlines
from bcdg_core.verification.scores import score_table

_COLOURS = {"withheld": "#c8502d", "used": "#5b84b1"}


def plot_errors(errors: pd.DataFrame, element: Element, grid: Grid, path: Path) -> None:
    """Draw the rows of `withheld_test`, which have been given a `time`."""
    several = errors["time"].nunique() > 1
    layout = [["groups", "map"], ["series", "series"]] if several else [["groups", "map"]]
    figure = Figure((14, 8 if several else 5.4), layout="constrained")
    panels = figure.subplot_mosaic(layout, width_ratios=[1, 2], height_ratios=[2, 1][: len(layout)])  # type: ignore[arg-type]
    figure.suptitle(f"{element.title}: grid minus report ({unit_label(element.unit)})", size=16)
    _draw_groups(panels["groups"], errors)
    _draw_map(panels["map"], errors[errors["withheld"]], grid)
    if several:
        _draw_series(panels["series"], errors)
    with replacing(path) as partial:
        figure.savefig(partial, format=path.suffix[1:], dpi=110)


def _draw_groups(axes: Axes, errors: pd.DataFrame) -> None:
    table = score_table(errors)
    rows = np.arange(len(table))
    for shift, (role, colour) in zip((-0.2, 0.2), _COLOURS.items(), strict=True):
        sizes = [scores[role].get("mae", np.nan) for scores in table.values()]
        axes.bar_label(axes.barh(rows + shift, sizes, 0.4, color=colour, label=role), fmt=" %.2f")
    axes.set_yticks(rows, list(table))
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.set_title("Mean absolute error")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.06))


def _draw_map(axes: Axes, withheld: pd.DataFrame, grid: Grid) -> None:
    bias = withheld.groupby(["lat", "lon"], as_index=False)["error"].mean()
    x, y = grid.geometry.position(bias["lat"], bias["lon"])
    limit = float(bias["error"].abs().quantile(0.95)) or 1.0
    axes.add_collection(LineCollection(outlines(grid.geometry, grid), colors="0.5", linewidths=0.5))
    style = {"cmap": "RdBu_r", "edgecolors": "0.3", "linewidths": 0.3, "zorder": 2}
    size = np.clip(900 / np.sqrt(len(x)), 6, 60)
    dots = axes.scatter(x, y, size, bias["error"], vmin=-limit, vmax=limit, **style)  # type: ignore[arg-type]
    axes.figure.colorbar(dots, ax=axes, shrink=0.8, extend="both")
    axes.set(xlim=(0, grid.geometry.columns), ylim=(0, grid.geometry.rows), xticks=[], yticks=[])
    axes.set(aspect="equal", title="Mean error at each withheld station")


def _draw_series(axes: Axes, errors: pd.DataFrame) -> None:
    for role, colour in _COLOURS.items():
        rows = errors[errors["withheld"] == (role == "withheld")]
        axes.plot(rows["error"].abs().groupby(rows["time"]).mean(), ".-", color=colour)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    axes.set(ylim=(0, None), title="Mean absolute error by time (UTC)")
    axes.spines[["top", "right"]].set_visible(False)
