import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from bcdg_core.base.errors import InputError
from bcdg_core.base.settings.equations import EquationSettings
from bcdg_core.verification.equations.apply import apply
from bcdg_core.verification.equations.cases import PREDICTANDS, as_times, extremes
from bcdg_core.verification.equations.develop import develop
from tests.equation_tables import wind_table

DEFAULTS = EquationSettings()
ALL_YEAR = EquationSettings(seasons={"year": range(1, 13)})


def causes(developed, station):
    return {note.cause for note in developed.notes if note.station == station}


def assert_is_least_squares(equation, table, name="wind_speed_kt"):
    cases = table.dropna(subset=[*equation.predictors, name])
    design = np.column_stack([np.ones(len(cases)), cases[equation.predictors]])
    fit = equation.predictands[name]
    assert equation.cases == len(cases)
    assert fit.mean == pytest.approx(cases[name].mean())
    expected = np.linalg.lstsq(design, cases[name])[0]
    np.testing.assert_allclose([fit.constant, *fit.coefficients], expected, atol=1e-9)


def test_u_v_and_speed_share_the_planted_predictors():
    table = wind_table()

    (equation,) = develop(table, "wind", ALL_YEAR).equations

    assert set(equation.predictors) == {"model_u_kt", "model_v_kt", "model_speed_kt"}
    assert list(equation.predictands) == ["wind_u_kt", "wind_v_kt", "wind_speed_kt"]
    assert_is_least_squares(equation, table)


def test_seasons_take_two_weeks_from_each_side():
    equations = develop(wind_table(days=365), "wind", DEFAULTS).equations

    assert {each.season: each.cases for each in equations} == {"cool": 182 + 28, "warm": 183 + 28}


def test_seasons_must_cover_each_month_once():
    with pytest.raises(ValidationError, match="exactly one season"):
        EquationSettings(seasons={"winter": (12, 1, 2)})


def test_each_cycle_and_projection_has_its_own_equations_with_primaries_from_6_to_15_hours():
    projections = [3, 6, 15, 18]
    table = pd.concat(
        wind_table(days=220, projections=projections, start=f"2022-01-01T{hour}:00")
        for hour in ("00", "12")
    )

    equations = develop(table, "wind", ALL_YEAR).equations

    kinds = {3: ["standard"], 6: ["primary", "secondary"], 18: ["standard"]}
    kinds[15] = kinds[6]
    assert sorted((each.cycle_hour, each.projection_hours, each.kind) for each in equations) == [
        (hour, lead, kind) for hour in (0, 12) for lead in projections for kind in kinds[lead]
    ]


@pytest.mark.parametrize("in_own_columns", [False, True])
def test_only_the_primary_equation_uses_the_observation_3_hours_after_the_cycle(in_own_columns):
    table = wind_table(days=300, projections=[3, 9])
    early, late = table[::2], table[1::2]
    table.loc[late.index, "wind_speed_kt"] = 1 + 0.5 * early["wind_speed_kt"].to_numpy()
    if in_own_columns:
        given = early[["wind_speed_kt", "wind_dir_deg"]].add_prefix("obs_").set_axis(late.index)
        table = table[1::2].join(given)

    by_kind = {each.kind: each for each in develop(table, "wind", ALL_YEAR).equations}

    primary = by_kind["primary"]
    slopes = dict(
        zip(primary.predictors, primary.predictands["wind_speed_kt"].coefficients, strict=True)
    )
    assert slopes["obs_wind_speed_kt"] == pytest.approx(0.5)
    assert not any(name.startswith("obs_") for name in by_kind["secondary"].predictors)


def test_both_harmonics_of_the_day_of_the_year_are_offered():
    table = wind_table()
    angle = 2 * np.pi * table["time"].dt.day_of_year / 365.25
    table["temp_f"] = 50 - 20 * np.cos(angle) + 5 * np.sin(2 * angle)

    (equation,) = develop(table, "temp", ALL_YEAR).equations

    assert equation.predictors == ["cos_day_1", "sin_day_2"]
    assert equation.predictands["temp_f"].coefficients == pytest.approx([-20, 5])


def test_a_sample_of_a_few_weeks_does_not_extend_its_trend_over_the_season():
    table = wind_table(days=300)
    table["time"] = pd.date_range("2022-01-01", periods=300, freq="h", tz="UTC")
    table["temp_f"] = np.linspace(20, 40, 300)

    (equation,) = develop(table, "temp", ALL_YEAR).equations

    assert not any("_day_" in name for name in equation.predictors)


def test_each_station_gets_its_own_reason_and_the_others_go_on():
    table = wind_table(["CONSTANT", "COPY", "FEW", "GAPS", "GOOD", "SILENT"], days=300)
    at = {name: table["station"] == name for name in table["station"].unique()}
    table.loc[at["CONSTANT"], "model_noise"] = 1013.2
    table.loc[at["COPY"], "model_noise"] = table["model_speed_kt"] * 0.5144
    table.loc[at["GAPS"] & (table.index % 10 == 0), "model_speed_kt"] = np.nan
    table.loc[at["SILENT"], "wind_speed_kt"] = np.nan
    table = table.drop(table.index[at["FEW"]][199:])

    developed = develop(table, "wind", ALL_YEAR)

    assert {name: causes(developed, name) for name in at} == {
        "CONSTANT": {"constant predictor"},
        "COPY": {"duplicated predictor"},
        "FEW": {"too few cases"},
        "GAPS": {"gaps"},
        "GOOD": set(),
        "SILENT": {"gaps", "too few cases"},
    }
    assert [each.station for each in developed.equations] == ["CONSTANT", "COPY", "GAPS", "GOOD"]
    for equation in developed.equations:
        assert_is_least_squares(equation, table[table["station"] == equation.station])


def test_gaps_in_predictors_that_are_not_chosen_cost_no_case():
    table, random = wind_table(days=400), np.random.default_rng(1)
    for number in range(30):
        gaps = random.random(400) < 0.1
        table[f"model_patchy_{number}"] = np.where(gaps, np.nan, random.normal(size=400))
    table["model_absent"] = np.nan

    developed = develop(table, "wind", ALL_YEAR)

    assert developed.equations[0].cases == 400
    assert any("model_absent is missing" in note.detail for note in developed.notes)


def test_predictors_that_are_never_there_together_do_not_share_an_equation():
    table = wind_table(days=420)
    table.loc[:199, "model_u_kt"] = table.loc[220:, "model_v_kt"] = np.nan

    (equation,) = develop(table, "wind", ALL_YEAR).equations

    assert equation.cases == 220
    assert_is_least_squares(equation, table)


@given(seed=st.integers(0, 10_000), shares=st.lists(st.floats(0, 1), min_size=4, max_size=4))
def test_any_pattern_of_gaps_gives_an_equation_or_a_reason(seed, shares):
    table = wind_table(days=40, projections=[3, 6], seed=seed)
    columns = ["wind_speed_kt", "model_u_kt", "model_speed_kt", "model_noise"]
    gaps = np.random.default_rng(seed).random((80, 4)) < shares
    table[columns] = table[columns].mask(gaps)
    table = table.drop(columns="model_v_kt")

    developed = develop(table, "wind", EquationSettings(min_cases=10))
    forecasts = apply(developed, table, DEFAULTS)

    assert developed.equations or "too few cases" in causes(developed, "A")
    assert all(equation.cases >= 10 for equation in developed.equations)
    assert (forecasts["wind_speed_kt"].isna() == (forecasts["reason"] != "")).all()


def test_a_calm_needs_no_direction_but_a_variable_wind_is_no_case():
    table = wind_table(days=300)
    table.loc[:19, "wind_dir_deg"] = np.nan
    table.loc[:4, "wind_speed_kt"] = 0

    assert develop(table, "wind", ALL_YEAR).equations[0].cases == 285


@pytest.mark.parametrize(
    ("predictand", "dropped", "message"),
    [
        ("wind", "wind_dir_deg", "no column wind_dir_deg"),
        ("wind", "model_", "must begin with model_"),
        ("max_temp", "wind", "no column max_temp_f of observations, nor temp_f"),
    ],
)
def test_a_table_without_the_columns_is_refused(predictand, dropped, message):
    table = wind_table(days=3).filter(regex=f"^(?!{dropped})")

    with pytest.raises(InputError, match=message):
        develop(table, predictand, DEFAULTS)


@pytest.mark.parametrize(
    ("name", "valid", "lon", "first", "last"),
    [
        ("max_temp", 48, -105, 24 + 14, 48 + 2),  # 07 to 19 MST
        ("min_temp", 36, -105, 24 + 2, 24 + 15),  # 19 to 08 MST
        ("max_temp", 48, 15, 24 + 6, 24 + 18),  # 07 to 19 CET
        ("max_temp", 48, np.nan, 24 + 12, 48),
    ],
)
def test_extremes_span_their_local_period(name, valid, lon, first, last):
    hours = as_times(pd.Series(pd.date_range("2024-01-01", periods=72, freq="h", tz="UTC")))
    times, rising = hours - np.timedelta64(7, "m"), np.arange(72.0)
    extreme = PREDICTANDS[name].extreme

    def found(temperatures):
        return extremes(times, temperatures, hours[[valid, valid + 3]], extreme, lon)

    assert {found(rising)[0], -found(-rising)[0]} == {first, last}
    assert np.isnan(found(rising)[1])
    assert np.isnan(found(np.where(abs(rising - first - 5) < 2, np.nan, rising))[0])


def test_maxima_are_derived_from_hourly_reports_and_forecast_from_the_afternoon():
    table = wind_table(days=220, projections=list(range(1, 25))).assign(lon=-75.0)
    warmth = np.repeat(np.random.default_rng(2).uniform(5, 25, 220), 24)
    table["temp_f"] = 40 + warmth * (table["time"].dt.hour == 21)
    table["model_temp_f"] = table["temp_f"] - 3

    developed = develop(table, "max_temp", ALL_YEAR)
    forecasts = apply(developed, table.drop(columns="temp_f"), DEFAULTS)

    (equation,) = developed.equations
    assert (equation.projection_hours, equation.predictors) == (24, ["model_temp_f_3h_before"])
    np.testing.assert_allclose(forecasts["max_temp_f"][23::24], 40 + warmth[::24], atol=0.01)
    assert forecasts["reason"][0] == "other hour: max_temp is valid at 00Z"


@pytest.mark.parametrize(
    ("name", "lon", "valid_hour", "occurs", "predictor"),
    [
        ("max_temp", 150.0, 24, 30, "model_temp_f_6h_after"),  # 16 h local time
        ("max_temp", 15.0, 24, 15, "model_temp_f_9h_before"),
        ("min_temp", 150.0, 12, 18, "model_temp_f_6h_after"),  # 04 h
    ],
)
def test_an_extreme_is_offered_the_model_of_its_own_time_of_day(
    name, lon, valid_hour, occurs, predictor
):
    cycles = pd.DataFrame({"cycle": pd.date_range("2023-01-01", periods=250, tz="UTC")})
    table = cycles.merge(pd.DataFrame({"hours": range(0, 39, 3)}), how="cross")
    table["time"] = table["cycle"] + pd.to_timedelta(table["hours"], "h")
    table["model_temp_f"] = np.random.default_rng(0).normal(60, 10, len(table))
    truth = table["model_temp_f"][table["hours"] == occurs].to_numpy() + 2
    table.loc[table["hours"] == valid_hour, f"{name}_f"] = truth

    developed = develop(table.assign(station="A", lon=lon), name, ALL_YEAR)

    assert [equation.predictors for equation in developed.equations] == [[predictor]]
