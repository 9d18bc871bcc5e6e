"""The scores as pictures: of analyses at withheld stations, of forecast grids, and of equations."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bcdg_core.base.elements import Element
from bcdg_core.base.files import replacing
from bcdg_core.base.units import unit_label
from bcdg_core.grids import Grid
from bcdg_core.results.annotations import outlines
from bcdg_core.results.palettes import PALETTES
from bcdg_core.verification.scores import ALL, SPEEDS, THREATS, score_table

_RED, _GREY, _BLUE = "#c8502d", "#5b6675", "#5b84b1"
_ROLES = {"withheld": _RED, "used": _BLUE}
_SOURCES = (_RED, _GREY)  # the equations, then the raw model
_ACROSS = 3  # panels
_WIND_PANELS = {
    "mae": "Speed: mean absolute error (kt)",
    "detection": "Detection of winds above 22 kt",
    "heidke": "Heidke skill over all speed categories",
    "direction_mae": "Direction: mean absolute error (°)",
    "within_30": "Direction: share within 30°",
}
_TEMPERATURE_PANELS = {"mae": "Mean absolute error (°F)", "bias": "Bias (°F)"}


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
    _save(figure, path)


def _draw_groups(axes: Axes, errors: pd.DataFrame) -> None:
    table = score_table(errors)
    rows = np.arange(len(table))
    for shift, (role, colour) in zip((-0.2, 0.2), _ROLES.items(), strict=True):
        sizes = [scores[role].get("mae", np.nan) for scores in table.values()]
        axes.bar_label(axes.barh(rows + shift, sizes, 0.4, color=colour, label=role), fmt=" %.2f")
    axes.set_yticks(rows, list(table))
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.set_title("Mean absolute error")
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
    axes.set(xlim=(0, grid.geometry.columns), ylim=(0, grid.geometry.rows), aspect="equal")
    axes.set(xticks=[], yticks=[], frame_on=False, title="Mean error at each withheld station")


def _draw_series(axes: Axes, errors: pd.DataFrame) -> None:
    for role, colour in _ROLES.items():
        rows = errors[errors["withheld"] == (role == "withheld")]
        axes.plot(rows["error"].abs().groupby(rows["time"]).mean(), ".-", color=colour)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    axes.set(ylim=(0, None), title="Mean absolute error by time (UTC)")


def plot_forecast_scores(scores: pd.DataFrame, elements: Sequence[Element], path: Path) -> None:
    """Draw the rows that `score_forecasts` gives: a panel for each element, by lead."""
    elements = [element for element in elements if (scores["element"] == element.name).any()]
    columns, rows = min(len(elements), _ACROSS), math.ceil(len(elements) / _ACROSS)
    figure = Figure((1 + 4.6 * columns, 0.6 + 3.4 * rows), layout="constrained")
    figure.suptitle("Forecast grids against observations", size=15)
    for number, element in enumerate(elements, start=1):
        axes = figure.add_subplot(rows, columns, number)
        own = scores[scores["element"] == element.name].set_index("lead_hours")
        _draw_panel(axes, own)
        axes.set_title(element.title, parse_math=False)
        axes.set_xlabel("Lead (hours)")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2.4, 3, 6, 10]))
        axes.legend(frameon=False, fontsize=9)
    _save(figure, path)


def _draw_panel(axes: Axes, scores: pd.DataFrame) -> None:
    """The score that is usual for the element's kind."""
    known = scores.dropna(axis=1, how="all")
    if known.columns.isin(THREATS).any():
        for column, colour in zip(THREATS, PALETTES["flight_category"].colours, strict=False):
            label = f"{column.removeprefix('threat_').upper()} or worse"
            axes.plot(scores[column], ".-", color=f"#{colour}", label=label)
            axes.plot(scores[f"persistence_{column}"], ".--", color=f"#{colour}", alpha=0.5, ms=3)
        axes.plot([], "--", color=_GREY, label="persistence")
        axes.set(ylim=(-0.03, 1.03), ylabel="Threat score (1 is perfect)")
        return
    column = "brier" if "brier" in known else "mae"
    axes.plot(scores[column], ".-", color=_RED, label="forecast")
    axes.plot(scores[f"persistence_{column}"], ".--", color=_GREY, label="persistence")
    if f"model_{column}" in known:
        axes.plot(scores[f"model_{column}"], ".-", color=_GREY, label="raw model")
    axes.axhline(0, color=_GREY, linewidth=0.5)
    if column == "brier":
        axes.set_ylabel("Brier score (0 is perfect)")
    else:
        axes.plot(scores["bias"], ".:", color=_BLUE, label="bias of the forecast")
        unit = unit_label(scores["unit"].iloc[0])
        axes.set_ylabel(f"Mean absolute error{f' ({unit})' * bool(unit)}", parse_math=False)


def plot_equation_scores(scores: pd.DataFrame, path: Path) -> None:
    """Each score by projection, or as bars where there are no projections."""
    is_wind = "heidke" in scores
    panels = _WIND_PANELS if is_wind else _TEMPERATURE_PANELS
    figure = Figure(figsize=(12, 7) if is_wind else (9, 4), layout="constrained")
    all_axes = figure.subplots(*((2, 3) if is_wind else (1, 2))).ravel()
    for axes, (column, title) in zip(all_axes, panels.items(), strict=False):
        _draw_score(axes, scores, column)
        axes.set_title(title, loc="left")
    if is_wind:
        _draw_categories(all_axes[-1], scores[scores["projection"] == ALL])
    handles, labels = all_axes[0].get_legend_handles_labels()
    legend = figure.legend(handles, labels, loc="outside upper center", ncols=2, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)  # a column's name is not a formula
    _save(figure, path)


def _draw_score(axes: Axes, scores: pd.DataFrame, column: str) -> None:
    for number, (source, rows) in enumerate(scores.groupby("source", sort=False)):
        style = {"color": _SOURCES[number], "label": source}
        series = rows[rows["projection"] != ALL]
        if len(series) > 1:
            axes.plot(series["projection"].astype(int), series[column], marker="o", **style)
            axes.set_xlabel("Projection (h)")
        else:
            axes.bar_label(axes.bar(number, rows[column].iloc[-1], **style), fmt="%.2f")
            axes.set_xticks([])
    axes.margins(y=0.1)
    axes.update_datalim([(0, 0)], updatex=False)


def _draw_categories(axes: Axes, overall: pd.DataFrame) -> None:
    for number, (_, row) in enumerate(overall.iterrows()):
        places = [place + 0.4 * number - 0.2 for place in range(len(SPEEDS))]
        axes.bar(places, row[list(SPEEDS)], 0.4, color=_SOURCES[number])
    axes.set_xticks(range(len(SPEEDS)), SPEEDS.values())
    axes.set_xlabel("Speed (kt)")
    axes.set_title("Heidke skill in each category", loc="left")


def _save(figure: Figure, path: Path) -> None:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    with replacing(path) as partial:
        figure.savefig(partial, format=path.suffix[1:], dpi=110)
