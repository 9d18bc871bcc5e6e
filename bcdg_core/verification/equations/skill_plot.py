"""A picture of the scores."""

from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bcdg_core.base.files import replacing
from bcdg_core.verification.equations.skill import ALL, CATEGORIES

_WIND_PANELS = {
    "mae": "Speed: mean absolute error (kt)",
    "detection": "Detection of winds above 22 kt",
    "heidke": "Heidke skill over all speed categories",
    "direction_mae": "Direction: mean absolute error (°)",
    "within_30": "Direction: share within 30°",
}
_TEMPERATURE_PANELS = {"mae": "Mean absolute error (°F)", "bias": "Bias (°F)"}
_COLOURS = ("#0b6ab0", "#9a9a9a")  # the equations, then the raw model


def plot_scores(scores: pd.DataFrame, path: Path) -> None:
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
    for axes in all_axes:
        axes.spines[["top", "right"]].set_visible(False)
    handles, labels = all_axes[0].get_legend_handles_labels()
    legend = figure.legend(handles, labels, loc="outside upper center", ncols=2, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)  # a column's name is not a formula
    with replacing(path) as partial:
        figure.savefig(partial, format=path.suffix[1:], dpi=100)


def _draw_score(axes: Axes, scores: pd.DataFrame, column: str) -> None:
    for number, (source, rows) in enumerate(scores.groupby("source", sort=False)):
        style = {"color": _COLOURS[number], "label": source}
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
        places = [place + 0.4 * number - 0.2 for place in range(len(CATEGORIES))]
        axes.bar(places, row[list(CATEGORIES)], 0.4, color=_COLOURS[number])
    axes.set_xticks(range(len(CATEGORIES)), CATEGORIES.values())
    axes.set_xlabel("Speed (kt)")
    axes.set_title("Heidke skill in each category", loc="left")
