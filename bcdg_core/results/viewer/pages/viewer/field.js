// A field's values, from the blocks that codec.py describes, and their colours.

const BLOCK = 32;

function unpack({ blocks }, count) {
  const bytes = atob(blocks);
  const codes = new Int32Array(Math.ceil(count / BLOCK) * BLOCK);
  let [next, filled, code] = [0, 0, 0];
  while (filled < count && next < bytes.length) {
    const width = bytes.charCodeAt(next++);
    if (width >= BLOCK) {
      const end = filled + (width - BLOCK + 1) * BLOCK;
      codes.fill(code, filled, end);
      filled = end;
      continue;
    }
    const mask = (1 << width) - 1;
    for (let n = 0, waiting = 0, bits = 0; n < BLOCK; n++) {
      for (; bits < width; bits += 8) waiting |= bytes.charCodeAt(next++) << bits;
      const folded = waiting & mask;
      waiting >>>= width;
      bits -= width;
      codes[filled++] = code += (folded >>> 1) ^ -(folded & 1);
    }
  }
  return codes;
}

const valueOf = ({ low, step }, code) => (code ? low + (code - 1) * step : NaN);

/** One value of packed rows, without unpacking those that follow it. */
const packedValue = (packed, index) => valueOf(packed, unpack(packed, index + 1)[index]);

/** Every `stride`th row and column of a grid. It is unpacked when it is first read. */
class Field {
  #codes;

  constructor({ field, stride }, geometry) {
    Object.assign(this, field, { stride, geometry });
    this.columns = Math.ceil(geometry.columns / stride);
    this.rows = Math.ceil(geometry.rows / stride);
  }

  get codes() {
    return (this.#codes ??= this.blocks
      ? unpack(this, this.rows * this.columns)
      : this.makeCodes());
  }

  /** The nearest gridpoint that the field has kept. */
  gridpoint(position) {
    const sizes = [this.columns, this.rows];
    return position.map(
      (at, axis) => clamp(Math.round(at / this.stride), 0, sizes[axis] - 1) * this.stride,
    );
  }

  at(position) {
    if (!covers(this.geometry, position)) return NaN;
    const [column, row] = this.gridpoint(position);
    return valueOf(this, this.codes[(row * this.columns + column) / this.stride]);
  }

  minus(other) {
    const { stride, step, geometry } = this;
    const [low, high] = [this.low - other.high, this.high - other.low];
    const makeCodes = () => {
      const theirs = other.codes;
      return this.codes.map(
        (code, n) => Math.round((valueOf(this, code) - valueOf(other, theirs[n]) - low) / step) + 1,
      );
    };
    return new Field({ field: { low, high, step, makeCodes }, stride }, geometry);
  }

  /** A canvas with a pixel for each value, the southern row first, and the values' range. */
  paint(palette) {
    const colours = new Uint32Array(Math.round((this.high - this.low) / this.step) + 3);
    const channels = new Uint8Array(colours.buffer);
    for (let code = 1; code < colours.length; code++)
      channels.set(palette.colour(valueOf(this, code)), 4 * code);
    const image = new ImageData(this.columns, this.rows);
    const [pixels, codes] = [new Uint32Array(image.data.buffer), this.codes];
    let [least, greatest] = [colours.length, 0];
    for (let n = 0; n < pixels.length; n++) {
      const code = codes[n];
      pixels[n] = colours[code];
      if (code > greatest) greatest = code;
      if (code < least && code) least = code;
    }
    const canvas = Object.assign(document.createElement("canvas"), {
      width: this.columns,
      height: this.rows,
    });
    canvas.getContext("2d").putImageData(image, 0, 0);
    return { canvas, range: [valueOf(this, least), valueOf(this, greatest)] };
  }
}

/** Colours at stops, which lie evenly along the legend whatever their values. */
class Palette {
  constructor(description) {
    Object.assign(this, description);
    this.channels = this.colours.map((colour) =>
      colour.match(/../g).map((pair) => parseInt(pair, 16)),
    );
  }

  /** How many stops along the scale a value lies. */
  position(value) {
    const { stops } = this;
    // Unpacking may leave a value a hair below the stop that it lies on.
    const above = stops.findIndex((stop) => stop - 1e-5 * Math.abs(stop) > value);
    if (above <= 0) return above ? stops.length - 1 : 0;
    return above - 1 + Math.max((value - stops[above - 1]) / (stops[above] - stops[above - 1]), 0);
  }

  colour(value) {
    if (this.zeroLabel && value < 0.5) return [255, 255, 255, 255];
    const position = this.position(value);
    const [below, above] = [Math.floor(position), Math.ceil(position)].map(
      (stop) => this.channels[stop],
    );
    const share = this.stepped ? 0 : position % 1;
    return [...below.map((channel, n) => Math.round(channel + share * (above[n] - channel))), 255];
  }
}
