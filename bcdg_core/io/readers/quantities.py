"""The value columns of the reports table, their units, and values worked out from others."""

import re
import unicodedata
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from bcdg_core.base.derived import dewpoint_from_humidity
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.units import UNIT_SPELLINGS

_SCALES = {"tenth": 0.1, "hundredth": 0.01, "hundred": 100}
_SCALED = re.compile(r"(?:in)?(tenth|hundredth|hundred)s?(?:of(?:an?)?)?(.+)")


@lru_cache(maxsize=65_536)
def squeezed(name: str) -> str:
    """A name without what people vary: letter case, spaces and punctuation."""
    name = unicodedata.normalize("NFKC", name.replace("º", "°")).casefold()
    return re.sub(r"[\W_]+", "", name.replace("%", "pct").replace("°", "deg"))


def unit_named(text: str) -> str | None:
    """The CF spelling of a unit, or None if the text is not one."""
    spelt_out = squeezed(text.replace("/", "per"))
    return UNIT_SPELLINGS.get(squeezed(text)) or UNIT_SPELLINGS.get(spelt_out)


def scaled_unit(text: str) -> str | None:
    """As `unit_named`, but `0.1 °C` and `tenths of °C` give `0.1*degC`."""
    return unit_named(text) or unit_spelled(squeezed(with_scale_in_words(text).replace("/", "per")))


def with_scale_in_words(text: str) -> str:
    """Without its point, 0.1 could not be told from the number of a sensor."""
    text = re.sub(r"(?<![\d.])(?:0[.,]1|1/10)(?!\d)", "tenths", text)
    return re.sub(r"(?<![\d.])(?:0[.,]01|1/100)(?!\d)", "hundredths", text)


def unit_spelled(word: str) -> str | None:
    """The unit, perhaps with a scale, of a squeezed word."""
    if word in ("okta", "oktas", "octas", "eighths"):
        return "12.5*percent"
    scaled = _SCALED.fullmatch(word)
    if scaled and scaled[2] in UNIT_SPELLINGS:
        return f"{_SCALES[scaled[1]]}*{UNIT_SPELLINGS[scaled[2]]}"
    return UNIT_SPELLINGS.get(word)


def scale_and_unit(unit: str) -> tuple[float, str]:
    scale, _, plain = unit.rpartition("*")
    return float(scale or 1), plain


# It becomes the surface pressure once the station's elevation is known.
ALTIMETER = replace(ELEMENTS["sea_level_pressure"], name="altimeter")
QUANTITIES = ELEMENTS | {ALTIMETER.name: ALTIMETER}
CREDIBLE_PCT = (0.5, 105.0)  # hygrometers read a little over 100% in fog, and 0 once they fail
STANDARD_WIND_HEIGHT_M = 10.0


def dewpoint_f(temp_f: pd.Series, humidity_pct: pd.Series) -> pd.Series:
    """Missing where a value is not credible."""
    dewpoint: pd.Series = dewpoint_from_humidity(
        temp_f.where(temp_f.between(*ELEMENTS["temp"].limits)),
        humidity_pct.where(humidity_pct.between(*CREDIBLE_PCT)).clip(upper=100),
    )
    return dewpoint.where(dewpoint.between(*ELEMENTS["dewpoint"].limits))


def with_wind_at_10_m(table: pd.DataFrame, speed_kt: pd.Series) -> pd.DataFrame:
    """`speed_kt` where it is known. Gusts exceed the mean by about as much at any height."""
    known = speed_kt.notna()
    old = table.reindex(columns=["wind_speed_kt", "wind_gust_kt", "wind_height_m"]).astype(float)
    return table.assign(
        wind_speed_kt=speed_kt.fillna(old["wind_speed_kt"]),
        wind_gust_kt=old["wind_gust_kt"] + (speed_kt - old["wind_speed_kt"]).fillna(0),
        wind_height_m=old["wind_height_m"].mask(known, STANDARD_WIND_HEIGHT_M),
    )


# The elements that are made from these.
_DOUBTED_AS = {"relative_humidity": "dewpoint", "altimeter": "surface_pressure"}


def add_doubt(table: pd.DataFrame, element: str, doubted: pd.Series) -> None:
    """Name the element in the column `doubted` of these rows."""
    if doubted.any():
        if "doubted" not in table:
            table["doubted"] = pd.Series(index=table.index, dtype="str")
        element = _DOUBTED_AS.get(element, element)
        earlier = table["doubted"].array[doubted.to_numpy()].fillna("")
        names = [" ".join(dict.fromkeys([*each.split(), element])) for each in earlier]
        table.loc[doubted, "doubted"] = names


# The middle of each code's range in eighths: FEW 1-2, SCT 3-4, BKN 5-7. VV is an obscured sky.
COVER_PERCENT = {"CLR": 0.0, "FEW": 18.75, "SCT": 43.75, "BKN": 75.0, "OVC": 100.0, "VV": 100.0}
_CODES = list(COVER_PERCENT)
_SYNONYMS = {"SKC": "CLR", "NSC": "CLR", "NCD": "CLR", "CAVOK": "CLR", "OVX": "VV"}
_RANKS = {name: _CODES.index(_SYNONYMS.get(name, name)) for name in (*_CODES, *_SYNONYMS)}


def cover_code(text: str) -> str | None:
    """The code as the reports table spells it, or None if the text is no sky cover."""
    rank = _RANKS.get(squeezed(text).upper())
    return None if rank is None else _CODES[rank]


def sky_columns(covers: pd.DataFrame, bases_ft: pd.DataFrame) -> pd.DataFrame:
    """The greatest cover, and the lowest base that is at least broken. Each column is a layer."""
    codes, distinct = pd.factorize(covers.to_numpy(object).ravel())
    known = [_RANKS.get(squeezed(str(text)).upper(), -1) for text in distinct]
    ranks = np.array([*known, -1])[codes].reshape(covers.shape)
    greatest = pd.Series(ranks.max(axis=1, initial=-1), covers.index)
    closed = ranks >= _RANKS["BKN"]
    # If the lowest such layer has no height, a higher one is not the ceiling either.
    known_base = bases_ft.notna().to_numpy()[np.arange(len(ranks)), closed.argmax(axis=1)]
    cover = greatest.map(dict(enumerate(_CODES))).astype("str")
    ceiling = bases_ft.where(closed).min(axis=1).where(known_base)
    return pd.DataFrame({"sky_cover": cover, "ceiling_ft": ceiling})
