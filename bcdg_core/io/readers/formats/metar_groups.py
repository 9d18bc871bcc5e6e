"""The values in METARs.

The `metar` package is given one group at a time. Given a whole report, it drops every group
after a garbled or misplaced one; and a file has few distinct groups, so this is faster too.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bcdg_core.base.units import convert
from bcdg_core.io.readers.quantities import cover_code, sky_columns
from bcdg_core.io.readers.routine import mark
from bcdg_core.io.readers.tidy import fill

# What 9999 and CAVOK mean. "More than 6 miles" gets it too, and so stays above 6.
TEN_KILOMETRES_MI = convert(10, "km", "mile")

_BODY = re.compile(r"\d{6}Z(.*)", re.DOTALL)
_GROUP = re.compile(r"(?<!\S)\d \d/\d\d?SM|\S+")
_STRAY_SPACE = re.compile(r" (?:(?<=\d )(?=(?:SM|KT|MPS)\b)|(?<=(?:FEW|SCT|BKN|OVC) )(?=\d{3}\b))")
# Military airfields follow their colour state with a forecast that has no keyword.
_END_OF_OBSERVATION = re.compile(
    r"(?:RMK|TEMPO|BECMG|NOSIG).*|INTER|FCST|TREND|FM\d{4,6}|PROB\d\d|"
    r"(?:BLACK|BLU\+?|WHT|GRN|YLO[12]?|AMB|RED)+"
)
# Loose enough to tell what a garbled group was meant to be. The first that fits counts.
_SHAPES = {
    "wind_speed_kt": re.compile(r".{4,}(KTS?|MPS|KMH|MPH)|(\d{3}|VRB)\d\d(G\d\d)?K?"),
    "visibility_mi": re.compile(r".+(SM|KM)|\d{4}(NDV|[NSEW][EW]?)?|CAVOK"),
    "sky_cover": re.compile(r"(FEW|SCT|BKN|[O0]VC|VV).*|CLR|SKC|NSC|NCD"),
    "temp_f": re.compile(r"[M-]?\w\w/.{0,4}|[M-]?\d/M?\d\d|(M|//)?/M?\d\d"),
    "pressure": re.compile(r"[AQ][\d/]{4}"),
}
_NOT_OBSERVED = re.compile(r"[/MX]+(G[/M]+)?(KT|MPS|SM)?")
_TENTHS = re.compile(r"(?<!\S)T[01]\d{3}(?:[01]\d{3})?(?=[\s/]|$)")
_TENTHS_MAY_DIFFER_F = 2.0
_MOST_LAYERS = 6
_KNOTS_GO_WITHOUT_SAYING = tuple("KPTC")  # first letters of US and Canadian ids
_ALTIMETER = r" ([AQ])(\d{4})(?![\w/])"
_SEA_LEVEL = r" SLP ?(\d{3})(?![\w/])"
_PRECIPITATION = r" RMK(?: .*?)?? P(\d{3,4})(?![\w/])"
_HAS_GAUGE = r" A[O0]2A?\b"
_GAUGE_FAILS = r" (?:PNO|P/{3,4})(?!\S)"
FALLING = r" [-+]?(?:TS|SH|FZ)?(?:RA|DZ|SN|SG|PL|GR|GS|UP)+ "
_STANDARD_HPA = 1000.0


class Decoded(NamedTuple):
    values: dict[str, float]  # by column of the reports table
    layers: list[tuple[str, float | None]]  # cover and base in feet
    garbled: list[tuple[str, str]]  # column and group


def decode(station: str, body: str) -> Decoded:
    """`body` is what follows the report's time."""
    report = Decoded({}, [], [])
    for kind, group in _observed_groups(body):
        if kind == "wind_speed_kt" and group[-1].isdigit():
            group += "KT" if station.startswith(_KNOTS_GO_WITHOUT_SAYING) else "?"
        if kind == "sky_cover" or group == "CAVOK":
            report.layers.append(_layer(group))
        values = _values(kind, group)
        if values is None:
            report.garbled.append((kind, group))
        else:
            report.values.update(values)
    if tenths := _TENTHS.search(body):
        for column, value in (_values("tenths", tenths[0]) or {}).items():
            if abs(report.values.get(column, value) - value) <= _TENTHS_MAY_DIFFER_F:
                report.values[column] = value
    return report


def decode_whole(station: str, text: str) -> Decoded:
    body = _BODY.search(text)
    return decode(station, " ".join(body[1].split()) if body else "")


def sky_of(decoded: list[Decoded]) -> pd.DataFrame:
    """Sky cover and ceiling, with a row for each of one or more reports."""
    depth = min(max(1, *(len(each.layers) for each in decoded)), _MOST_LAYERS)
    layers = np.array([(each.layers + [("", None)] * depth)[:depth] for each in decoded], object)
    bases = pd.DataFrame(layers[..., 1].astype(float))
    return sky_columns(pd.DataFrame(layers[..., 0], dtype=object), bases)


def _observed_groups(body: str) -> Iterator[tuple[str, str]]:
    """The first group of each kind, and every cloud layer, up to the remarks or a forecast."""
    seen: set[str] = set()
    for group in _GROUP.findall(_STRAY_SPACE.sub("", body)):
        kind = _kind(group)
        if kind == "end" or (kind == "wind_speed_kt" and kind in seen and len(seen) > 1):
            return
        # Bare digits are a wind or a visibility only in their proper place.
        misplaced = group.isdigit() and seen - {"wind_speed_kt"}
        if kind is None or misplaced or (kind in seen and kind != "sky_cover"):
            continue
        seen.add(kind)
        if kind != "pressure" and not _NOT_OBSERVED.fullmatch(group):
            yield kind, group


@lru_cache(maxsize=65_536)
def _kind(group: str) -> str | None:
    if _END_OF_OBSERVATION.fullmatch(group):
        return "end"
    return next((kind for kind, shape in _SHAPES.items() if shape.fullmatch(group)), None)


@lru_cache(maxsize=65_536)
def _values(kind: str, group: str) -> dict[str, float] | None:
    """None if the group is garbled."""
    if kind == "temp_f":
        # The package loses the temperature of "32/M", and of any other odd dew point.
        group = re.sub(r"(?<=\d)/(?![M-]?\d\d$).*", "/", re.sub("^M?/(?!/)|^///", "MM/", group))
    elif kind == "wind_speed_kt":
        group = group.removeprefix("E")  # estimated
    report = _parsed(kind, group)
    if report is None:
        return None
    if kind == "wind_speed_kt":
        found = {
            "wind_dir_deg": report.wind_dir and report.wind_dir.value(),
            "wind_speed_kt": report.wind_speed and report.wind_speed.value("KT"),
            "wind_gust_kt": report.wind_gust and report.wind_gust.value("KT"),
        }
    elif kind == "visibility_mi":
        miles = report.vis and report.vis.value("SM")
        found = {"visibility_mi": TEN_KILOMETRES_MI if group == "P6SM" else miles}
    else:
        found = {
            "temp_f": report.temp and report.temp.value("F"),
            "dewpoint_f": report.dewpt and report.dewpt.value("F"),
        }
    return {column: value for column, value in found.items() if value is not None}


@lru_cache(maxsize=65_536)
def _layer(group: str) -> tuple[str, float | None]:
    """A layer whose height is garbled still has its cover."""
    cover = cover_code(group) or cover_code(group[:3].replace("0VC", "OVC")) or "VV"
    report = _parsed("sky_cover", group) if re.match(r"\w?[A-Z]+\d{3}(?!\d)", group) else None
    base = report.sky[0][1] if report and report.sky else None
    return cover, base and base.value("FT")


def _parsed(kind: str, group: str) -> Any:
    from metar.Metar import Metar, ParserError

    # The package knows a group by its place, so a calm wind has to stand before all others.
    before = {"wind_speed_kt": "", "tenths": "00000KT RMK"}.get(kind, "00000KT")
    try:
        return Metar(f"KXXX {before} {group}", strict=True)
    except (ParserError, TypeError):
        return None


def with_remarks(table: pd.DataFrame, texts: pd.Series) -> pd.DataFrame:
    """The table with what its reports' texts give, where it has no value of its own."""
    texts = texts.str.upper()
    altimeter = _altimeter_hpa(texts)
    table = table.copy(deep=False)
    fill(table, "altimeter_hpa", altimeter)
    fill(table, "sea_level_pressure_hpa", _sea_level_hpa(texts, altimeter))
    fill(table, "precip01_in", _precipitation_in(texts))
    return mark(table, texts)


def _altimeter_hpa(texts: pd.Series) -> pd.Series:
    group = texts.str.extract(_ALTIMETER)
    number = group[1].astype(float)
    return number.where(group[0] == "Q", convert(number / 100, "inch_Hg", "hPa"))


def _sea_level_hpa(texts: pd.Series, altimeter_hpa: pd.Series) -> pd.Series:
    """The group lacks the hundreds. The altimeter setting tells a hurricane's 945 from 1045."""
    rest = texts.str.extract(_SEA_LEVEL)[0].astype(float) / 10
    return rest + 100 * ((altimeter_hpa.fillna(_STANDARD_HPA) - rest) / 100).round()


def _precipitation_in(texts: pd.Series) -> pd.Series:
    """A station with a working gauge leaves the group out when it is dry."""
    amounts = texts.str.extract(_PRECIPITATION)[0].astype(float) / 100
    dry = texts.str.contains(_HAS_GAUGE) & ~texts.str.contains(f"{_GAUGE_FAILS}|{FALLING}")
    return amounts.mask(amounts.isna() & dry, 0.0)
