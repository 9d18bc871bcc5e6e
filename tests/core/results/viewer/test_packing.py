import base64

import numpy as np
import pytest

from bcdg_core.results.viewer.codec import pack


def unpack_numpy(packed, count):
    """The format as codec.py describes it, read with NumPy."""
    content, folded = base64.b64decode(packed["blocks"]), []
    while content:
        width, content = content[0], content[1:]
        if width >= 32:
            folded += [0] * 32 * (width - 31)
        else:
            bits = np.unpackbits(np.frombuffer(content[: 4 * width], np.uint8), bitorder="little")
            folded += list(bits.reshape(32, width) @ 2 ** np.arange(width))
            content = content[4 * width :]
    folded = np.array(folded[:count])
    codes = np.cumsum(np.where(folded % 2, -(folded + 1) // 2, folded // 2))
    return np.where(codes, packed["low"] + (codes - 1) * packed["step"], np.nan)


RANDOM = np.random.default_rng(0)
FIELDS = {
    "smooth": np.cumsum(RANDOM.integers(-3, 4, 1001)) * 0.25,
    "holes": np.where(RANDOM.random(500) < 0.3, np.nan, RANDOM.integers(0, 900_000, 500) * 0.25),
    "long calm": np.r_[np.zeros(20_000), 5.25, np.zeros(70)],
    "missing": np.full(100, np.nan),
    "one point": np.array([-7.5]),
}


@pytest.mark.parametrize("name", FIELDS)
def test_packing_loses_nothing(name):
    values = FIELDS[name]
    packed = pack(values.astype(np.float32), 0.25)
    np.testing.assert_array_equal(unpack_numpy(packed, len(values)), values)


def test_a_range_too_wide_for_the_step_gets_a_coarser_one():
    packed = pack(np.array([0, 1e9, 3e8], np.float32), 1.0)
    assert unpack_numpy(packed, 3) == pytest.approx([0, 1e9, 3e8], abs=1e9 / 2**22)
