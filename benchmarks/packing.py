"""bcdg's packing of GRIB2 beside that of ecCodes, on the same fields.

    python benchmarks/packing.py RUN

RUN is the folder of a run, such as the demo's. The time is all of encoding a message.
"""

import argparse
from functools import partial
from pathlib import Path

import eccodes
import numpy as np
from measure import best_seconds, machine, print_table

from bcdg_core.base.settings.running import OutputSettings
from bcdg_core.io.grib.reading import list_messages
from bcdg_core.io.grib.writing import encode, scaling_of


def by_eccodes(message: bytes, values: np.ndarray, bits: int) -> bytes:
    """The same whole numbers, in the same template."""
    handle = eccodes.codes_new_from_message(message)
    eccodes.codes_set_key_vals(handle, {"bitsPerValue": bits, "missingValue": 1e20})
    eccodes.codes_set_values(handle, np.nan_to_num(values.ravel(), nan=1e20))
    packed = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return packed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", type=Path)
    messages = [m for file in parser.parse_args().run.glob("ds.*.bin") for m in list_messages(file)]
    seconds = dict.fromkeys(("ecCodes", "bcdg"), 0.0)
    octets = dict.fromkeys(seconds, 0)
    for message in messages:
        field, time = (message.values(), message.element, message.geometry), message.valid
        kind = "error" if message.is_error else "analysis"
        how = {"reference": time, "valid": time, "kind": kind, "settings": OutputSettings()}
        ours, scaling = partial(encode, *field, **how), scaling_of(message.element)
        counts = np.rint(field[0].astype(float) * scaling.scale)
        bits = max(int(np.nanmax(counts) - np.nanmin(counts)).bit_length(), 1)
        for name, pack in {
            "ecCodes": partial(by_eccodes, ours(), counts, bits),
            "bcdg": ours,
        }.items():
            octets[name] += len(pack())
            seconds[name] += best_seconds(pack)
    print(f"{len(messages)} fields; {machine()}\n")
    rows = [[name, f"{seconds[name]:.3f}", f"{octets[name] / 1e6:.2f}"] for name in seconds]
    ratios = [each["bcdg"] / each["ecCodes"] for each in (seconds, octets)]
    print_table(["Packing", "Seconds", "MB"], [*rows, ["ratio", *(f"{r:.3f}" for r in ratios)]])


if __name__ == "__main__":
    main()
