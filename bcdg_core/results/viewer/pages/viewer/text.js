// Numbers, times and page elements as people read them. Text enters the page through node(),
// never as HTML, so that a station's name stays a name.

const HOUR = 3600e3;
const DAY = 24 * HOUR;
const COMPASS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW".split(" ");

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** An element from "tag.class". Children that are null, false or empty are left out. */
function node(kind, ...children) {
  const [tag, ...classes] = kind.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  return fill(element, ...children);
}

function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(Boolean));
  return element;
}

function button(onclick, ...children) {
  return Object.assign(node("button", children), { type: "button", onclick });
}

const numberFormats = [];

function figure(value, decimals = 0) {
  numberFormats[decimals] ??= new Intl.NumberFormat("en-US", { maximumFractionDigits: decimals });
  return numberFormats[decimals].format(value).replace(/^-0$/, "0").replace("-", "−");
}

const sentence = (...parts) => parts.filter(Boolean).join(", ");
const counted = (count, thing) => `${figure(count)} ${thing}${count === 1 ? "" : "s"}`;
const compass = (degrees) => COMPASS[Math.round((degrees + 360) / 22.5) % 16];
const isoMinutes = (time) => new Date(time).toISOString().slice(0, 16);
const hourLabel = (time) => `${isoMinutes(time).slice(11, 13)}Z`;
const dayLabel = (time) => new Date(time).toUTCString().replace(/, 0?(\d+).*/, " $1");
const timeLabel = (time) => `${isoMinutes(time).replace("T", " ")} UTC`;

/**
 * A time in UTC, such as 2017-01-11T18:00Z, 2017-01-11 18 or 2017011118. Null if it is none.
 * An hour alone, such as 15Z or 15:00, is on the day of `around`.
 */
function typedTime(text, around) {
  const pattern =
    /^(?:(\d{4})[-/]?(\d\d)[-/]?(\d\d))?(?:[T ]*(\d\d?)(?::?(\d\d))?(?::00)?)? ?(?:Z|UTC)?$/i;
  const [, year, month, day, hour, minute = "00"] = text.trim().match(pattern) ?? [];
  const date = year ? `${year}-${month}-${day}` : hour && around && isoMinutes(around).slice(0, 10);
  const written = `${date}T${(hour ?? "0").padStart(2, "0")}:${minute}`;
  const time = Date.parse(`${written}Z`);
  // The browser would take 31 February for a day in March.
  return Number.isFinite(time) && isoMinutes(time) === written ? time : null;
}

function placeLabel([lat, lon]) {
  const angle = (degrees) => `${Math.abs(degrees).toFixed(2)}°`;
  return `${angle(lat)}${lat < 0 ? "S" : "N"} ${angle(lon)}${lon < 0 ? "W" : "E"}`;
}

/** How a layer's values are written in the chosen units. Values are given in the layer's own. */
class Quantity {
  constructor(layer, units, { difference = false, signed = false } = {}) {
    Object.assign(this, layer.units[units], { difference, signed, unlimited: layer.unlimited });
    this.classes = layer.classes ?? [];
    this.isDirection = layer.palette.zeroLabel === "calm";
    if (difference) this.shift = 0;
  }

  convert(value) {
    return this.scale * value + this.shift;
  }

  /** At most about `count` values from `low` to `high` that are round in the chosen units. */
  roundValues(low, high, count) {
    const rough = (this.scale * (high - low)) / count;
    const decade = 10 ** Math.floor(Math.log10(rough));
    const step = decade * [1, 2, 5, 10].find((size) => size * decade >= rough);
    const values = [];
    for (
      let n = Math.ceil(this.convert(low) / step - 1e-9);
      n <= this.convert(high) / step + 1e-9;
      n++
    ) {
      values.push((n * step - this.shift) / this.scale);
    }
    return values;
  }

  isUnlimited(value) {
    return this.unlimited !== null && value >= this.unlimited - 0.5;
  }

  /** A value that is told by a word. */
  word(value) {
    if (this.classes.length) return this.classes[Math.round(value)];
    if (this.isUnlimited(value)) return "unlimited";
    return this.isDirection && value < 0.5 ? "calm" : null;
  }

  number(value, decimals = this.decimals) {
    const digits = figure(this.convert(value), decimals);
    return this.word(value) ?? (this.signed && value > 0 && digits !== "0" ? `+${digits}` : digits);
  }

  /** As few digits as will do on a map: whole degrees and knots, but hundredths of an inch. */
  brief(value) {
    if (this.isUnlimited(value)) return "unl";
    const isFine = this.decimals > 1 && Math.abs(this.convert(value)) < 10;
    return this.number(value, isFine || this.difference ? this.decimals : 0);
  }

  text(value) {
    if (!Number.isFinite(value)) return "no value";
    if (this.word(value)) return this.word(value);
    return this.isDirection
      ? `${this.number(value)}° (${compass(value)})`
      : `${this.number(value)}\u00a0${this.label}`.trim();
  }
}
