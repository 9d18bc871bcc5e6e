// The charts of a gridpoint's series, and the same values as a table.

// Each chart's elements, with their names in its key and their colours.
const AMOUNTS = {
  precip01: ["Precipitation in 1 h", "#1f7fb0"],
  qpf06: ["Precipitation in 6 h", "#4f9a3c"],
  precip24: ["Precipitation in 24 h", "#2a449c"],
};
const CHARTS = [
  {
    temp: ["Temperature", "#c9372c"],
    dewpoint: ["Dew point", "#1f8048"],
    max_temp: ["Max", "#8a1c14"],
    min_temp: ["Min", "#2a56b8"],
  },
  { wind_speed: ["Wind", "#1f5fae"], wind_gust: ["Gust", "#8a4fb5"] },
  {
    sky_cover: ["Sky cover", "#66707d"],
    relative_humidity: ["Humidity", "#14858c"],
    pop06: ["Precip. chance", "#4f9a3c"],
    prob_precip: ["Precip. now", "#1f7fb0"],
  },
  AMOUNTS,
  { ceiling: ["Ceiling", "#7a4a1d"] },
  { visibility: ["Visibility", "#9a6a00"] },
  { sea_level_pressure: ["Sea-level pressure", INK] },
];

const KEY = "Lines are dashed where forecast. Dots are reports, and red crosses rejected ones.";

/** The page's elements for what loadSeries() gave. A click on a time is passed to `goTo`. */
function meteogram({ series, place, layers, unread }, { element, units, time, width, goTo }) {
  const isKnown = ({ value, report }) => Number.isFinite(value) || Number.isFinite(report);
  const curves = new Map();
  for (const [name, points] of Object.entries(series)) {
    const layer = layers[name];
    if (points.some(isKnown))
      curves.set(name, { points, layer, quantity: new Quantity(layer, units) });
  }
  const lacking = `${counted(unread, "run")} had no data for this, which bcdg report can make.`;
  const gaps = unread && node("p.note", lacking);
  if (!curves.size) return [node("p.faint", "The grids have no values here."), gaps];

  const steps = stepsOf(curves);
  const axis = new TimeAxis(steps, width);
  const charts = chartsOf(curves, element).map((styles) => {
    const own = styles.map(([name, [label, colour]]) => ({ ...curves.get(name), label, colour }));
    const directions = styles[0][0] === "wind_speed" ? curves.get("wind_dir")?.points : null;
    return new Chart(axis, own, { directions, lat: place[0] });
  });
  return [
    withCursor(charts, axis, steps, time, goTo),
    node("p.note", `The gridpoint at ${placeLabel(place)}. ${KEY}`),
    gaps,
    node("details", node("summary", "Values as a table"), tableOf([...curves.values()], steps)),
  ];
}

/** One point for each time that any curve has, in order. */
function stepsOf(curves) {
  const points = [...curves.values()].flatMap((curve) => curve.points);
  const byTime = new Map(points.reverse().map((point) => [point.time, point]));
  return [...byTime.values()].sort((one, other) => one.time - other.time);
}

/** The entries of the charts that have something to show, with that of the map's element first. */
function chartsOf(curves, element) {
  const shown = element === "wind_dir" ? "wind_speed" : element;
  const byItself = { [shown]: [curves.get(shown)?.layer.title, INK] };
  const first = CHARTS.find((chart) => shown in chart) ?? byItself;
  const isWet = (name) => curves.get(name)?.points.some(({ value }) => value > 0);
  const isDull = (chart) => chart === AMOUNTS && !Object.keys(chart).some(isWet);
  return [first, ...CHARTS.filter((chart) => chart !== first && !isDull(chart))]
    .map((chart) => Object.entries(chart).filter(([name]) => curves.has(name)))
    .filter((styles) => styles.length);
}

/** The charts under their axis. Their cursor follows the pointer, and rests at the map's time. */
function withCursor(charts, axis, steps, restingTime, goTo) {
  const when = node("div");
  const pictures = charts.map((chart) => chart.element);
  const all = node("div.charts", node("div.axis", when, axis.picture()), pictures);
  const timeUnder = ({ clientX }) =>
    nearest(steps, axis.timeAt(clientX - all.getBoundingClientRect().left)).time;
  const point = (time) => {
    const source = pointAt(steps, time)?.run.label;
    fill(when, node("strong", `${dayLabel(time)} ${hourLabel(time)}`), source && ` · ${source}`);
    for (const chart of charts) chart.point(time);
  };
  all.onpointermove = (event) => point(timeUnder(event));
  all.onpointerleave = () => point(restingTime);
  all.onclick = (event) => goTo(timeUnder(event));
  point(restingTime);
  return all;
}

function tableOf(curves, steps) {
  const heading = ({ layer, quantity }) => node("th.number", sentence(layer.title, quantity.label));
  const row = ({ time }) => {
    const cells = curves.map(({ points, quantity }) => {
      const value = pointAt(points, time)?.value;
      return node("td.number", Number.isFinite(value) && quantity.number(value));
    });
    return node("tr", node("td.whole", timeLabel(time)), cells);
  };
  const headings = node("tr", node("th", "Valid"), curves.map(heading));
  return node("div.scroll", node("table", headings, steps.map(row)));
}
