// Which part of the grid the maps show, and the gestures and keys that change it.

const FEWEST_GRIDLENGTHS = 8;
const TAP_PIXELS = 6; // a pointer that moves further is dragging

class View {
  centre = [0, 0];
  across = null; // gridlengths from side to side, or null for the whole grid

  /** `canvas` gives the size of every map. */
  constructor(canvas, onMove) {
    Object.assign(this, { canvas, onMove });
  }

  /** Show a view as the address has it. */
  set(projection, address) {
    this.projection = projection;
    const across = address && (1000 * address[2]) / projection.geometry.spacing_m;
    this.#place(address && projection.position(address), across);
  }

  get address() {
    return (
      this.across && [
        ...this.projection.place(this.centre),
        (this.across * this.projection.geometry.spacing_m) / 1000,
      ]
    );
  }

  get size() {
    return [this.canvas.clientWidth, this.canvas.clientHeight];
  }

  get #wholeAcross() {
    const [{ columns, rows }, [width, height]] = [this.projection.geometry, this.size];
    return Math.max(columns, (rows * width) / height);
  }

  /** Pixels for each gridlength. */
  get scale() {
    return this.size[0] / (this.across ?? this.#wholeAcross);
  }

  /** A function from positions to pixels. It is quick, because it does not measure the page. */
  get toScreen() {
    const { scale, size, centre } = this;
    const [left, top] = [size[0] / 2 - centre[0] * scale, size[1] / 2 + centre[1] * scale];
    return (position) => [left + position[0] * scale, top - position[1] * scale];
  }

  toGrid([left, top]) {
    const [left0, top0] = this.toScreen([0, 0]);
    return [(left - left0) / this.scale, (top0 - top) / this.scale];
  }

  #place(centre, across) {
    const { columns, rows } = this.projection.geometry;
    const isWhole = !(across > 0 && across < this.#wholeAcross && centre.every(Number.isFinite));
    this.across = isWhole ? null : Math.max(across, FEWEST_GRIDLENGTHS);
    this.centre = [columns, rows].map((size, axis) =>
      isWhole ? (size - 1) / 2 : clamp(centre[axis], 0, size - 1),
    );
  }

  /** Zoom about one pixel, and move what lies there to another. */
  move(factor, from = this.size.map((pixels) => pixels / 2), to = from) {
    if (!this.projection) return;
    const [[column, row], [width, height]] = [this.toGrid(from), this.size];
    const scale = Math.min(this.scale * factor, width / FEWEST_GRIDLENGTHS);
    this.#place(
      [column - (to[0] - width / 2) / scale, row + (to[1] - height / 2) / scale],
      (width / scale) * (1 + 1e-9),
    );
    this.onMove();
  }

  /** The address of a view that is close enough to a position to see its surroundings. */
  around(position) {
    const kilometre = 1000 / this.projection.geometry.spacing_m;
    const across = Math.min(
      this.across ?? Infinity,
      0.6 * this.size[0] * kilometre,
      this.#wholeAcross / 2,
    );
    return [...this.projection.place(position), across / kilometre];
  }

  /** Let a canvas move the view. `point` and `pick` get a pixel of it, and `point` also null. */
  listenTo(canvas, { point, pick }) {
    const pixelOf = (event) => [event.offsetX, event.offsetY];
    const pointers = new Map();
    let pressedAt = null; // until the pointer drags or another joins it

    canvas.onpointerdown = (event) => {
      if (event.button) return;
      canvas.setPointerCapture(event.pointerId);
      pointers.set(event.pointerId, pixelOf(event));
      pressedAt = pointers.size === 1 ? pixelOf(event) : null;
    };
    canvas.onpointermove = (event) => {
      if (!pointers.has(event.pointerId)) return point(pixelOf(event));
      if (pressedAt && distance(pressedAt, pixelOf(event)) < TAP_PIXELS) return;
      pressedAt = null;
      const before = grip(pointers);
      const after = grip(pointers.set(event.pointerId, pixelOf(event)));
      point(null);
      this.move(after.spread / before.spread, before.middle, after.middle);
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => {
      if (pointers.delete(event.pointerId) && pressedAt && event.type === "pointerup") {
        point(pressedAt);
        pick(pressedAt);
      }
    };
    // A finger leaves as it lifts, and its tooltip should stay to be read.
    canvas.onpointerleave = (event) => event.pointerType === "touch" || point(null);
    canvas.ondblclick = (event) => this.move(2, pixelOf(event));
    canvas.onwheel = (event) => {
      const pixels = event.deltaMode ? 30 * event.deltaY : event.deltaY;
      if (pixels > 0 && !this.across) return; // lets the page scroll on
      event.preventDefault();
      this.move(Math.exp(-pixels / 400), pixelOf(event));
    };
    canvas.onkeydown = (event) => {
      const middle = this.size.map((pixels) => pixels / 2);
      const pan = (right, down) => () =>
        this.move(1, middle, [middle[0] - 80 * right, middle[1] - 80 * down]);
      const zoom = (factor) => () => this.move(factor);
      const action = {
        ArrowLeft: pan(-1, 0),
        ArrowRight: pan(1, 0),
        ArrowUp: pan(0, -1),
        ArrowDown: pan(0, 1),
        "+": zoom(2),
        "=": zoom(2),
        "-": zoom(0.5),
        0: zoom(0),
        Enter: () => pick(middle),
      }[event.key];
      if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      action();
    };
  }
}

/** The middle of one or two pointers, and how far apart they are. */
function grip(pointers) {
  const [one, other = one] = pointers.values();
  return {
    middle: [(one[0] + other[0]) / 2, (one[1] + other[1]) / 2],
    spread: distance(one, other) || 1,
  };
}
