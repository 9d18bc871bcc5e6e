// One chart of a meteogram. It draws curves, each with a `label`, a `colour`, its `layer` and
// `quantity`, and the `points` that series.js gives.

const MARGIN = { left: 36, right: 10, top: 6, bottom: 4 };
const PLOT_HEIGHT = 66;
const BARBS_HEIGHT = 28;

function svg(kind, attributes, ...children) {
  const [tag, ...classes] = kind.split(".");
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return fill(element, ...children);
}

const pointAt = (points, time) => points?.find((point) => point.time === time);

/** The horizontal scale that all charts share. */
class TimeAxis {
  /** `steps` are in order of time. */
  constructor(steps, width) {
    this.width = Math.max(width, 200);
    this.last = Math.max(...steps.map(({ end }) => end)) + HOUR;
    this.first = Math.min(steps[0].time - HOUR, this.last - 6 * HOUR);
    const lastAnalysis = steps.findLast(({ run }) => !run.isForecast)?.end ?? this.first;
    this.forecastsFrom = steps.at(-1).run.isForecast ? lastAnalysis : this.last;

    const hasRoom = (hours) => this.x(this.first + hours * HOUR) - this.x(this.first) > 40;
    const every = HOUR * ([1, 3, 6, 12, 24, 48, 96].find(hasRoom) ?? 168);
    this.ticks = [];
    for (let time = Math.ceil(this.first / every) * every; time < this.last; time += every) {
      this.ticks.push(time);
    }
  }

  x(time) {
    const share = (time - this.first) / (this.last - this.first);
    return MARGIN.left + share * (this.width - MARGIN.left - MARGIN.right);
  }

  timeAt(x) {
    const [left, right] = [this.x(this.first), this.x(this.last)];
    return this.first + ((x - left) / (right - left)) * (this.last - this.first);
  }

  picture() {
    const label = (time) => {
      const [kind, text] = time % DAY ? ["hour", hourLabel(time)] : ["day", dayLabel(time)];
      return svg(`text.${kind}`, { x: this.x(time), y: 11 }, text);
    };
    return svg("svg", { width: this.width, height: 15 }, this.ticks.map(label));
  }
}

/** Ceiling and visibility go by their categories, of which the low ones matter most. */
function steppedScale({ layer, quantity }) {
  const palette = new Palette(layer.palette);
  const top = palette.stops.length - 1;
  const isOpen = (stop) => stop === palette.stops[top] && !quantity.word(stop);
  const labelled = palette.stops.filter((_, n) => top < 4 || (top - n) % 2 === 0);
  return {
    share: (value) => palette.position(value) / top,
    ticks: labelled.map((stop) => [stop, `${isOpen(stop) ? "≥" : ""}${quantity.brief(stop)}`]),
  };
}

/** A rejected report must not flatten the curves, so it may end up at an edge. */
function linearScale(curves) {
  const { layer, quantity } = curves[0];
  const points = curves.flatMap((curve) => curve.points);
  const values = points.flatMap(({ value, report, used }) => [value, used ? report : NaN]);
  if (layer.palette.stops[0] === 0) values.push(0);
  if (quantity.label === "%") values.push(100);
  const known = values.filter(Number.isFinite);
  const low = known.length ? Math.min(...known) : 0;
  // Steady weather should look steady, not fill the chart with its last decimal.
  const high = Math.max(...known, low + 30 / 10 ** quantity.decimals / quantity.scale);
  return {
    share: (value) => clamp((value - low) / (high - low), 0, 1),
    ticks: quantity.roundValues(low, high, 4).map((value) => [value, quantity.number(value)]),
  };
}

class Chart {
  /** With the wind's `directions`, the first curve is its speed, and the chart has barbs. */
  constructor(axis, curves, { directions, lat }) {
    Object.assign(this, { axis, curves, directions, lat });
    this.scale = curves[0].layer.palette.stepped ? steppedScale(curves[0]) : linearScale(curves);
    this.height = MARGIN.top + (directions ? BARBS_HEIGHT : 0) + PLOT_HEIGHT + MARGIN.bottom;
    this.key = node("div.key");
    this.cursor = svg("path.cursor", {});
    const name = curves.map(({ label }) => label).join(", ");
    const frame = { width: axis.width, height: this.height, role: "img", "aria-label": name };
    const marks = curves.map((curve) => svg("g", { color: curve.colour }, this.#marks(curve)));
    const barbs = directions && this.#barbs();
    const picture = svg("svg", frame, this.#rules(), this.cursor, marks.reverse(), barbs);
    this.element = node("div.chart", this.key, picture);
  }

  /** Move the cursor to a time, and put that time's values in the key. */
  point(time) {
    this.cursor.setAttribute("d", `M${this.axis.x(time)} 0V${this.height}`);
    const entries = this.curves.map(({ label, colour, points, quantity }, n) => {
      const value = pointAt(points, time)?.value;
      const from = n === 0 && pointAt(this.directions, time)?.value;
      const text = Number.isFinite(value) && ` ${quantity.text(value)}`;
      const entry = node("span", label, node("strong", text, from >= 0.5 && ` ${compass(from)}`));
      entry.style.color = colour;
      return entry;
    });
    fill(this.key, entries);
  }

  #y(value) {
    return this.height - MARGIN.bottom - this.scale.share(value) * PLOT_HEIGHT;
  }

  #rules() {
    const { axis, height } = this;
    const [left, shaded, right] = [axis.first, axis.forecastsFrom, axis.last].map(axis.x, axis);
    return [
      svg("rect.forecast", { x: shaded, width: right - shaded, height }),
      axis.ticks.map((time) => svg("path.rule", { d: `M${axis.x(time)} 0V${height}` })),
      this.scale.ticks.map(([value, text]) => [
        svg("path.rule", { d: `M${left} ${this.#y(value)}H${right}` }),
        svg("text.value", { x: left - 4, y: this.#y(value) + 3 }, text),
      ]),
    ];
  }

  #marks({ points, layer }) {
    const values = points.map((point, n) => {
      if (Number.isNaN(point.value)) return null;
      return layer.periodHours ? this.#period(point, layer) : this.#line(points[n - 1], point);
    });
    const reported = points.filter(({ report }) => Number.isFinite(report));
    return [values, reported.map((point) => this.#report(point))];
  }

  /** A gap among the analyses stays a gap. */
  #line(before, { run, time, value }) {
    const [x, y] = [this.axis.x(time), this.#y(value)];
    const follows = run.isForecast || time - before?.time <= run.cadence;
    const isJoined = follows && Number.isFinite(before?.value);
    if (!isJoined) return svg("path.line", { d: `M${x - 4} ${y}h8` });
    const start = `${this.axis.x(before.time)} ${this.#y(before.value)}`;
    return svg(run.isForecast ? "path.line.dashed" : "path.line", { d: `M${start}L${x} ${y}` });
  }

  /** An amount or a chance is a bar over its period. A maximum or a minimum is a level. */
  #period({ end, value }, { periodHours, palette }) {
    const x = Math.max(this.axis.x(end - periodHours * HOUR), MARGIN.left);
    const y = this.#y(value);
    const height = palette.stops[0] === 0 ? this.#y(0) - y : 2;
    return svg("rect.period", { x, y, width: Math.max(this.axis.x(end) - x - 1, 1), height });
  }

  #report({ time, end, report, used }) {
    const [x, y] = [this.axis.x((time + end) / 2), this.#y(report)];
    if (used) return svg("circle.report", { cx: x, cy: y, r: 1.9 });
    return svg("path.rejected", { d: `M${x - 3} ${y - 3}l6 6m0 -6l-6 6` });
  }

  #barbs() {
    let freeFrom = 0;
    return this.directions.map(({ time, value: from }) => {
      const [x, knots] = [this.axis.x(time), pointAt(this.curves[0].points, time)?.value];
      if (x < freeFrom || Number.isNaN(from + knots)) return null;
      freeFrom = x + 19;
      const { strokes, pennants } = barbOutline(knots, this.lat);
      const centred = from >= 0.5 ? "translate(0 11)" : "";
      const transform = `translate(${x} 16) rotate(${from}) scale(0.85) ${centred}`;
      const paths = [svg("path", { d: strokes }), svg("path.filled", { d: pennants })];
      return svg("g.barb", { transform }, paths);
    });
  }
}
