"""A setting that has no effect is named."""

import warnings

import pandas as pd
import pytest

from bcdg_core.base.settings import load_settings
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.products.request import Request
from bcdg_core.quality.selection import unmatched_names
from tests.grids import make_grid


@pytest.mark.parametrize(
    ("variable", "hint"),
    [("BCDG_GIRD", "is it BCDG_GRID"), ("BCDG_RAEDING__TIME_ZONE", "is it BCDG_READING")],
)
def test_a_variable(monkeypatch, variable, hint):
    monkeypatch.setenv(variable, "x")
    with pytest.warns(UserWarning, match=f"{variable} is no setting.*{hint}"):
        load_settings()


def test_the_variables_of_kubernetes_are_no_mistake(monkeypatch):
    for variable in ("BCDG_SERVICE_HOST", "BCDG_PORT_4200_TCP", "BCDG_THREADS"):
        monkeypatch.setenv(variable, "1")
    with warnings.catch_warnings(action="error"):
        load_settings()


def test_a_section_for_no_element():
    with pytest.warns(UserWarning, match=r"\[analysis\.tmp\] names no element"):
        Request("temp", make_grid(), load_settings(analysis={"tmp": {"vce": "none"}}))


def test_listed_stations_and_networks_without_reports():
    reports = pd.DataFrame({"station": ["kden", "A1"], "network": ["metar", "farms"]})
    settings = PrepareSettings(
        reject=["KDEN", "KDNE"],
        trust=["a1"],
        reference=["farm", "FARMS"],
        network_weights={"Farms": 0.5, "mesonte": 0},
    )
    assert unmatched_names(reports, settings) == [
        "prepare.reject matches no report for KDNE",
        "prepare.reference matches no report for farm",
        "prepare.network_weights matches no report for mesonte",
    ]
