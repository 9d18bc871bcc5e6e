"""bcdg's packing of GRIB2 beside that of ecCodes, on the same fields.

    python benchmarks/packing.py RUN

RUN is the folder of a run, such as the demo's. The time is all of encoding a message.
"""

import argparse
from functools import partial
from pathlib import Path

from measure import best_seconds, machine, print_table

from bcdg_core.base.settings.running import OutputSettings
from bcdg_core.io.grib.decoding import list_messages
from bcdg_core.io.grib.encoding import encode


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", type=Path)
    messages = [m for file in parser.parse_args().run.glob("ds.*.bin") for m in list_messages(file)]
    seconds = dict.fromkeys(("complex-eccodes", "complex"), 0.0)
    octets = dict.fromkeys(seconds, 0)
    for message in messages:
        field, time = (message.values(), message.element, message.geometry), message.valid
        kind = "error" if message.is_error else "analysis"
        for packing in seconds:
            how = {"kind": kind, "settings": OutputSettings(packing=packing)}
            packed = partial(encode, *field, reference=time, valid=time, **how)
            octets[packing] += len(packed())
            seconds[packing] += best_seconds(packed)
    print(f"{len(messages)} fields; {machine()}\n")
    rows = [[name, f"{seconds[name]:.3f}", f"{octets[name] / 1e6:.2f}"] for name in seconds]
    ratios = [each["complex"] / each["complex-eccodes"] for each in (seconds, octets)]
    print_table(["Packing", "Seconds", "MB"], [*rows, ["ratio", *(f"{r:.3f}" for r in ratios)]])


if __name__ == "__main__":
    main()
