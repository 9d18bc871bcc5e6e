"""The pressures and the hour's precipitation in METARs, for a whole table of reports at once."""

import numpy as np
import pandas as pd

from bcdg_core.base.units import convert

_ALTIMETER = r" ([AQ])(\d{4})(?![\w/])"
_SEA_LEVEL = r" SLP ?(\d{3})(?![\w/])"
_PRECIPITATION = r" RMK .*?(?<= )P(\d{3,4})(?![\w/])"
_HAS_GAUGE = r" A[O0]2A?\b"
_GAUGE_FAILS = r" (?:PNO|P/{3,4})(?!\S)"
_FALLING = r" [-+]?(?:TS|SH|FZ)?(?:RA|DZ|SN|SG|PL|GR|GS|UP)+ "
_STANDARD_HPA = 1000.0
# Gauges are emptied with the routine report, which is made in the last quarter of the hour.
_QUARTER = pd.Timedelta(minutes=15)


def with_remarks(
    table: pd.DataFrame, texts: pd.Series, special: pd.Series | bool = False
) -> pd.DataFrame:
    """The table with what its reports' texts give, where it has no value of its own.

    `special` marks reports that are known to be SPECIs although their text does not say so.
    """
    texts = texts.str.upper()
    altimeter = _altimeter_hpa(texts)
    found = pd.DataFrame(
        {
            "altimeter_hpa": altimeter,
            "sea_level_pressure_hpa": _sea_level_hpa(texts, altimeter),
            "precip01_in": _precipitation_in(texts),
        }
    )
    table = table.assign(**table.reindex(columns=found.columns).astype(float).fillna(found))
    amounts = table["precip01_in"].mask(texts.str.startswith("SPECI") | special)
    return table.assign(precip01_in=whole_hours(amounts, table))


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
    dry = texts.str.contains(_HAS_GAUGE) & ~texts.str.contains(f"{_GAUGE_FAILS}|{_FALLING}")
    return amounts.mask(amounts.isna() & dry, 0.0)


def whole_hours(amounts: pd.Series, table: pd.DataFrame) -> pd.Series:
    """Amounts run from the last routine report, so that only the next one covers an hour.

    Where several reports may be the routine one, it is the one with the most.
    """
    times = pd.to_datetime(table["time"], utc=True)
    hours = times.dt.ceil("h")
    amounts = amounts.where(hours - times <= _QUARTER)
    most = amounts.groupby([table["station"], hours]).transform("max")
    return amounts.mask(amounts < most, np.nan)
