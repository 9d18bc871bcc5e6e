"""Dew point for stations that measure relative humidity."""

import numpy as np
import pandas as pd

from bcdg_core.elements import ELEMENTS
from bcdg_core.units import convert

# Hygrometers read a little over 100% in fog, and zero when they have failed.
_CREDIBLE_PCT = (0.5, 105.0)


def dewpoint_f(temp_f: pd.Series, humidity_pct: pd.Series) -> pd.Series:
    """Bolton's (1980) form of Magnus's formula, solved for the dew point."""
    celsius = convert(temp_f.where(temp_f.between(*ELEMENTS["temp"].limits)), "degF", "degC")
    saturation = humidity_pct.where(humidity_pct.between(*_CREDIBLE_PCT)).clip(upper=100) / 100
    exponent = np.log(saturation) + 17.67 * celsius / (243.5 + celsius)
    dewpoint = convert(243.5 * exponent / (17.67 - exponent), "degC", "degF")
    return dewpoint.where(dewpoint.between(*ELEMENTS["dewpoint"].limits))
