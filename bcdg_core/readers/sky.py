"""Sky cover and ceiling from a METAR's cloud layers."""

import numpy as np
import pandas as pd

from bcdg_core.readers.tables.unit_names import squeezed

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
    return pd.DataFrame(
        {
            "sky_cover": greatest.map(dict(enumerate(_CODES))).astype("str"),
            "ceiling_ft": bases_ft.where(closed).min(axis=1).where(known_base),
        }
    )
