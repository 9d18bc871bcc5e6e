"""`bcdg backfill`"""

from itertools import groupby
from operator import attrgetter
from typing import Annotated

import pandas as pd
from cyclopts import Parameter
from rich.console import Console
from rich.table import Column, Table

from bcdg_cli.flow_command import flow_command
from bcdg_cli.options import ForecastOptions
from bcdg_core.base.errors import BcdgError
from bcdg_core.base.settings import Settings
from bcdg_core.base.settings.serve import ProductName
from bcdg_core.base.times import iso, now
from bcdg_core.products import PRODUCTS
from bcdg_core.runs.operations import backfill_times, with_elements_of
from flows.backfill import backfill as backfill_flow
from flows.frame import Outcome, tally


def backfill(
    *,
    product: ProductName,
    start: str,
    end: str,
    overwrite: Annotated[bool, Parameter(negative=())] = False,
    options: ForecastOptions = ForecastOptions(),  # noqa: B008
) -> None:
    """Make every run of a product in a range of times. Exits with 1 if one of them failed.

    Parameters
    ----------
    product
        Which product to make.
    start
        The first time, such as 2017-01-11T06:00Z.
    end
        The last time, which is included.
    overwrite
        Make complete runs again too, and replace them even by worse ones.
    """
    settings = options.settings()
    # The settings of `bcdg serve` mean here what they mean to the form in its UI.
    is_default = not options.grid and settings.grid == Settings.model_fields["grid"].default
    if settings.serve.grids and is_default:
        settings = settings.model_copy(update={"grid": settings.serve.grids[0]})
    if options.elements is None:
        settings = with_elements_of(PRODUCTS[product], settings)
    backfill_times(PRODUCTS[product], start, end, now())
    # Where pyarrow is installed pandas keeps text in it, which is slower for an hour's tables.
    with flow_command(settings), pd.option_context("mode.string_storage", "python"):
        outcomes = backfill_flow(product, start, end, overwrite, settings)

    console = Console(width=110, markup=False, highlight=False, emoji=False)
    stretches = [list(alike) for _, alike in groupby(outcomes, attrgetter("status", "why"))]
    console.print(_table(stretches))
    for first, *_ in stretches:
        for problem in first.problems:
            console.print(f"{iso(first.time)}: {problem}", soft_wrap=True)
    console.print(f"{tally(outcomes)}, in {settings.out.absolute()}", soft_wrap=True)
    if any(outcome.status == "failed" for outcome in outcomes):
        raise BcdgError("not every run was made; the same command tries the failed ones again")


def _table(stretches: list[list[Outcome]]) -> Table:
    times = (Column(title, no_wrap=True) for title in ("From", "To"))
    table = Table(*times, Column("Runs", justify="right"), "Result", "Why", box=None)
    for alike in stretches:
        first, last = alike[0], alike[-1]
        table.add_row(iso(first.time), iso(last.time), str(len(alike)), first.status, first.why)
    return table
