"""A forecast's scores as a picture: a panel for each element, by lead, beside persistence."""

import math
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bcdg_core.base.elements import Element
from bcdg_core.base.files import replacing
from bcdg_core.base.units import unit_label
from bcdg_core.verification.forecast_scores import THREATS

_ACROSS = 3
_FORECAST, _PERSISTENCE, _BIAS = "#c8502d", "#5b6675", "#5b84b1"
_CATEGORY_COLOURS = ("#cf4fc0", "#dc3b33", "#2f62c4")  # as on aviation's maps


def plot_scores(scores: pd.DataFrame, elements: Sequence[Element], path: Path) -> None:
    """Draw the rows that `score` gives."""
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
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, fontsize=9)
    with replacing(path) as partial:
        figure.savefig(partial, format=path.suffix[1:], dpi=110)


def _draw_panel(axes: Axes, scores: pd.DataFrame) -> None:
    """The score that is usual for the element's kind."""
    known = scores.dropna(axis=1, how="all")
    if known.columns.isin(THREATS).any():
        for column, colour in zip(THREATS, _CATEGORY_COLOURS, strict=True):
            label = f"{column.removeprefix('threat_').upper()} or worse"
            axes.plot(scores[column], ".-", color=colour, label=label)
            axes.plot(scores[f"persistence_{column}"], ".--", color=colour, alpha=0.5, ms=3)
        axes.plot([], "--", color=_PERSISTENCE, label="persistence")
        axes.set(ylim=(-0.03, 1.03), ylabel="Threat score (1 is perfect)")
        return
    column = "brier" if "brier" in known else "mae"
    axes.plot(scores[column], ".-", color=_FORECAST, label="forecast")
    axes.plot(scores[f"persistence_{column}"], ".--", color=_PERSISTENCE, label="persistence")
    axes.axhline(0, color=_PERSISTENCE, linewidth=0.5)
    if column == "brier":
        axes.set_ylabel("Brier score (0 is perfect)")
    else:
        axes.plot(scores["bias"], ".:", color=_BIAS, label="bias of the forecast")
        unit = unit_label(scores["unit"].iloc[0])
        axes.set_ylabel(f"Mean absolute error{f' ({unit})' * bool(unit)}", parse_math=False)
