"""`bcdg equations errors`: new equations for the error grids."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter, validators

from bcdg_cli.inputs import over_times, read_reports
from bcdg_cli.options import AnalysisOptions, listed
from bcdg_cli.outputs import check_output
from bcdg_core.analysis.uncertainty.estimate import EquationFile, Surfaces
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.errors import InputError
from bcdg_core.grids import load_grid
from bcdg_core.products.request import Request
from bcdg_core.verification import Design
from bcdg_core.verification.error_equations import (
    FEWEST_CASES,
    Developed,
    develop_surfaces,
    withheld_sample,
)


def errors(
    *files: Path,
    output: Annotated[Path, Parameter(alias="-o")],
    elements: str | None = None,
    every: Annotated[int, Parameter(validator=validators.Number(gte=1))] = 1,
    withhold: int = 20,
    withhold_water: int = 1,
    replications: int = 1,
    seed: int = 0,
    as_published: Annotated[bool, Parameter(negative=())] = False,
    options: AnalysisOptions = AnalysisOptions(),  # noqa: B008
) -> None:
    """Develop equations for the error grids from an archive of reports.

    Parameters
    ----------
    files
        Files or folders of reports, for many times.
    output
        The JSON file to write. Name it in the setting uncertainty.equations.
    elements
        Separated by commas (default: those of temp, dewpoint and wind_speed that the input has).
    every
        Take only every nth time. The paper took every fifth hour.
    withhold
        Land stations withheld from each analysis, chosen evenly by area.
    withhold_water
        Water stations withheld from each analysis.
    replications
        Analyses of each time, each without other stations.
    seed
        Another seed withholds other stations.
    as_published
        Screen the paper's 19 predictors, the last of which sees the withheld station's own value.
    """

    check_output(output, (".json",), files)
    design = Design(withhold, withhold_water, replications, seed=seed)
    settings = options.settings()
    grid = load_grid(settings.grid)
    usual = [name for name, element in ELEMENTS.items() if element.error_grid]
    names = listed(elements) if elements else usual
    requests = [Request(name, grid, settings) for name in names]
    for request in requests:
        request.chain()  # refuses a derived element before any file is read
    reports = read_reports(files, None, *requests)
    there = [name for name in usual if ELEMENTS[name].column in reports]

    developed = {}
    for request in requests:
        element = request.element
        if elements or element.name in there or not there:
            sample = partial(withheld_sample, chain=request.chain(), design=design)
            cases = over_times(sample, reports, request, every=every)
            if surfaces := _announced(
                element, develop_surfaces(cases, element, as_published=as_published)
            ):
                developed[element.name] = surfaces
    if not developed:
        raise InputError(
            f"an equation needs {FEWEST_CASES} withheld reports: give more times, "
            "or raise --replications"
        )
    source = f"bcdg equations errors, preset {Path(settings.preset).name}, grid {grid.name}"
    EquationFile(format_version=1, source=source, elements=developed).write(output)
    print(f"wrote {output}")


def _announced(element: Element, results: dict[Any, Developed | int]) -> Surfaces:
    surfaces: Surfaces = {}
    for surface, result in results.items():
        if isinstance(result, int):
            print(f"{element.name} over {surface}: no equation from only {result} cases")
            continue
        surfaces[surface] = equation = result.equation
        terms = "".join(f" + {factor:g} {term}" for term, factor in equation.coefficients.items())
        print(
            f"{element.name} over {surface} = {equation.constant:g}{terms}",
            f"  {equation.cases:,} cases, {equation.reduction_of_variance:.1%} of their variance",
            "  developed on the earlier half and applied to the later as at gridpoints:",
            f"  estimated / real error {result.trial['calibration']:.2f}, "
            f"real error in the top / bottom fifth {result.trial['spread']:.1f}",
            sep="\n",
        )
    return surfaces
