"""Colour scales. Each is fixed to its unit, so a colour means the same on every map."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

# A picture holds one byte for each point: a level, or this where the field is missing.
MISSING_LEVEL = 255


@dataclass(frozen=True)
class Palette:
    """Colours at stops, which lie evenly along the legend whatever their values."""

    stops: tuple[float, ...]
    colours: tuple[str, ...]
    stepped: bool = False  # each colour holds from its stop to the next
    top_label: str | None = None
    zero_label: str | None = None  # where zero is no value on the scale, and is left white

    @property
    def levels_per_stop(self) -> int:
        return (MISSING_LEVEL - 1) // (len(self.stops) - 1)

    @property
    def labels(self) -> list[str]:
        labels = [f"{stop:,g}".replace("-", "\N{MINUS SIGN}") for stop in self.stops]
        return [self.zero_label or labels[0], *labels[1:-1], self.top_label or labels[-1]]

    def levels(self, values: NDArray[np.floating]) -> NDArray[np.uint8]:
        positions = np.arange(len(self.stops)) * self.levels_per_stop
        levels = np.interp(values, self.stops, positions + (0.0 if self.stepped else 0.5))
        return np.fmin(levels, MISSING_LEVEL, out=levels).astype(np.uint8)

    @cached_property
    def table(self) -> NDArray[np.uint8]:
        """Red, green and blue for each of the 256 levels."""
        at_stops = np.array([list(bytes.fromhex(colour)) for colour in self.colours])
        position = np.arange(256) / self.levels_per_stop
        position = np.floor(position) if self.stepped else position
        channels = [np.interp(position, range(len(at_stops)), channel) for channel in at_stops.T]
        table = np.rint(np.stack(channels, axis=-1)).astype(np.uint8)
        table[MISSING_LEVEL] = (236, 239, 242)
        if self.zero_label:
            table[0] = 255
        return table

    def picture(self, levels: NDArray[np.uint8]) -> Image.Image:
        """One pixel for each gridpoint, north at the top."""
        image = Image.fromarray(np.ascontiguousarray(levels[::-1]))
        image.putpalette(self.table.tobytes())
        return image

    def stops_around(self, levels: NDArray[np.uint8]) -> range:
        """The stops that a legend needs in order to show these levels."""
        present = levels[levels != MISSING_LEVEL]
        if self.stepped or not present.size:
            return range(len(self.stops))
        first = min(int(present.min()) // self.levels_per_stop, len(self.stops) - 2)
        last = max(math.ceil(present.max() / self.levels_per_stop), first + 1)
        return range(first, last + 1)


def _palette(pairs: str, **options: Any) -> Palette:
    stops, colours = zip(*(pair.split(":") for pair in pairs.split()), strict=True)
    return Palette(tuple(map(float, stops)), colours, **options)


# Lightness swings up and down along the long scales. A hill's two or three degrees then show at
# any temperature, which a scale from dark to light over 170 degrees cannot do.
PALETTES = {
    "temperature": _palette(
        "-50:1d4a52 -40:5fa8a6 -30:e3f1ee -20:e6a5d3 -10:a8439f 0:4b1f82 10:3a55c0 20:5fa9ea "
        "30:d3f0f7 40:35a79c 50:2f8a3d 60:b9d65a 70:fbe98a 80:f6a03a 90:d83f27 100:7f0f33 "
        "110:d9769f 120:f8e3ee"
    ),
    "dewpoint": _palette(
        "-40:f3e6ee -30:b98bb0 -20:6a3d63 -10:40220f 0:7a4a1d 10:b98240 20:e4c488 30:f7f3dc "
        "40:a8d58d 50:3f9e50 60:0b5f46 70:2a8fb0 80:2b3a94 90:b48ad6"
    ),
    "humidity": _palette(
        "0:4a2408 10:82490f 20:b97c2d 30:ddb769 40:f4e5b5 50:d9edc2 60:94d2a5 70:4bb0a2 "
        "80:22829b 90:1b5087 100:1a2260"
    ),
    "wind": _palette(
        "0:f7fbfd 5:bfe0ee 10:62a9d8 15:2f9c8b 20:7cc653 25:f3e04d 30:f59d33 35:dd4a2b "
        "40:a0153e 50:6b1c8c 60:c77fd6 80:f5dff3 100:4a4a4a"
    ),
    "direction": _palette(
        "0:3b4aa8 45:8d54b5 90:d9638f 135:f39a62 180:f4df7a 225:8fca74 270:2ea596 315:2a7db5 "
        "360:3b4aa8",
        zero_label="calm",
    ),
    "signed": _palette(
        "-40:0b2a5b -30:1f5ba5 -20:4a97cb -10:abd2e6 0:f8f8f6 10:f8bb9b 20:dd6c53 30:ad2131 "
        "40:5e0620"
    ),
    # An analysis less its background: small differences are the usual ones, and must show.
    "increment": _palette(
        "-12:0b2a5b -8:1f5ba5 -4:5ba3d0 -2:a5cfe4 -1:d9e9f1 0:f8f8f6 1:fbe3d4 2:f7b799 4:dd6c53 "
        "8:ad2131 12:5e0620"
    ),
    # Lows are purple and blue, highs orange and red; a hurricane's core keeps its gradient.
    "sea_level_pressure": _palette(
        "900:fbe9f5 940:d873bd 960:6a1f86 980:2f3f9e 990:3379c2 1000:6dbadb 1005:b3e0e0 "
        "1010:eaf5e4 1015:fbf2bd 1020:f9d57e 1025:f2a450 1030:dc6b35 1040:a82a2c 1060:4d0d1f"
    ),
    "surface_pressure": _palette(
        "550:fbf6fb 600:d2b7dc 650:8e5fa8 700:5b3a78 750:8a5a44 800:c08f55 850:e8cf8a 900:c5dd8f "
        "950:6fb877 975:2f9585 1000:2f74ad 1025:a9d2ee 1050:f0f7fc"
    ),
    "cloud": _palette("0:4f9fe0 20:92c4ec 40:d5e7f5 60:d9dcdf 80:a3a9b1 100:666d78"),
    # The colours of the flight categories: magenta, red, blue, then green.
    "ceiling": _palette(
        "0:7a1470 200:cf4fc0 500:dc3b33 1000:2f62c4 2000:79a8e8 3100:4fa85e 6600:9fd394 "
        "12100:d9eecb 45000:fbfdf8",
        stepped=True,
        top_label="unlimited",
    ),
    "visibility": _palette(
        "0:7a1470 0.5:cf4fc0 1:b8231f 2:ef7059 3:4c82d8 6:9fd394 7:fbfdf8",
        stepped=True,
        top_label="7 or more",
    ),
    "flight_category": _palette("0:cf4fc0 1:dc3b33 2:2f62c4 3:4fa85e", stepped=True),
    "probability": _palette(
        "0:fcfcf9 10:e7f3d3 20:c2e4a6 30:8ed08b 40:52b583 50:279a8e 60:1c7b98 70:245a9c "
        "80:383a92 90:5c2483 100:8f1a72"
    ),
    "thunder": _palette(
        "0:fcfcf9 5:fdf3c2 10:fde187 20:fbb750 30:f58634 40:e1512a 50:ba2535 60:8c1552 "
        "80:531568 100:1f0f45"
    ),
    "rain": _palette(
        "0:fcfcf9 0.01:d9efcf 0.05:a6da9b 0.1:62bb6e 0.25:1f8f5a 0.5:1f7fb0 1:2a449c 2:8a3aa8 "
        "3:d6408b 5:f58b4c 10:fbe57c"
    ),
    "snow": _palette(
        "0:fcfcf9 0.1:dcebf6 1:a5cde9 2:66a6d9 4:3272bd 6:2b429b 8:6538a5 12:a944ad 18:e176b4 "
        "24:f7c0cf 48:8c2a2a"
    ),
    "error": _palette(
        "0:fdfdf0 1:f9efb4 2:f9c96c 3:f3953f 4:e05a35 5:b52b48 6:7f1a60 8:47156a 12:150b33"
    ),
}
_PLAIN = _palette("0:e6f3f0 1:7cc08a 2:e9dc7c 3:dd9a4b 4:a8502f 5:6b2a4a 6:2f1c4e")


def palette_for(name: str, values: NDArray[np.floating]) -> Palette:
    """The scale of this name, or else a plain one that is stretched over the values."""
    if name in PALETTES:
        return PALETTES[name]
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    high = high if high > low else low + 1
    decade = 10 ** math.floor(math.log10((high - low) / 10))
    step = next(size * decade for size in (1, 2, 5, 10, 20) if (high - low) / (size * decade) <= 10)
    stops = np.arange(math.floor(low / step), math.ceil(high / step) + 1) * step
    top = _PLAIN.levels_per_stop * (len(_PLAIN.stops) - 1)
    colours = _PLAIN.table[np.linspace(0, top, len(stops)).astype(int)]
    return Palette(tuple(stops.tolist()), tuple(colour.tobytes().hex() for colour in colours))
