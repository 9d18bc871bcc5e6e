// Stations, reports and places in words, for the tooltip and the side panel.

const ORIGINS = {
  carried: "Carried from the hour before:",
  observation: "An observation moved to this time:",
  mos: "MOS, filling a gap:",
  record: "Its neighbours' forecast, with its usual departure:",
  bogus: "A made-up point, from other stations:",
};

function stationHeading(station, units) {
  const { id, name, network, provider, elevation } = station;
  const height =
    Number.isFinite(elevation) &&
    (units === "metric" ? `${figure(elevation)} m` : `${figure(elevation / 0.3048)} ft`);
  const facts = [network, provider, height].filter(Boolean).join(" · ");
  return [
    node("div", node("strong", id), " ", node("span.faint", facts)),
    name && node("div.faint", name),
  ];
}

/** What a station reported, what was done to that, and whether it was used. */
function reportLines(report, scene, units) {
  const quantity = new Quantity(scene.layer, units);
  const { origin, value, adjustment, ruleChange, analysis } = report;
  const lead = ORIGINS[origin] ?? (scene.run.isForecast ? "Station forecast" : "Report");
  const source = scene.run.isForecast ? "grid" : "analysis";
  const analysed =
    Number.isFinite(analysis) && `, ${source} at the station ${quantity.text(analysis)}`;
  const causes = [adjustment && "calibration", ruleChange && "a consistency rule"].filter(Boolean);
  return [
    node("div", `${lead} ${quantity.text(asReported(report))}`, analysed),
    causes.length && node("div", `Changed to ${quantity.text(value)} by ${causes.join(" and ")}`),
    verdictLine(report, scene.layer, units),
  ];
}

function verdictLine({ used, reason, isLocal, station }, layer, units) {
  if (!station.gridpoint) {
    return node(
      "div.faint",
      `Off the grid, ${used ? "but near enough to be used" : "and not used"}`,
    );
  }
  if (used)
    return isLocal && node("div", "Kept as a local extreme, which shapes only its surroundings");
  return node("div.bad", `Rejected: ${inUnits(reason, layer, units)}`);
}

/** A reason's figures have no unit. One that leads is a departure, which its limit follows. */
function inUnits(reason, layer, units) {
  const [size, value] = [true, false].map((difference) => new Quantity(layer, units, { difference }));
  return reason
    .replace(
      /^([\d.]+)( \D+)([\d.]+)/,
      (_, departure, words, limit) => size.text(+departure) + words + size.number(+limit),
    )
    .replace(/(-?[\d.]+) to (-?[\d.]+)$/, (_, low, high) => `${value.number(+low)} to ${value.text(+high)}`);
}

/** A station as the scene has it: its report or else why it has none. */
function stationLines(station, scene, units) {
  const report = scene.reportOf(station);
  if (report) return [stationHeading(report.station, units), reportLines(report, scene, units)];
  const { madeFrom, title } = scene.layer;
  const heading = stationHeading(station, units);
  if (madeFrom && station.position)
    return [heading, node("div", `${title} is made from the grids of ${madeFrom}`)];
  return [
    heading,
    station.position && node("div", `No ${title.toLowerCase()} at this time`),
    station.position && !station.gridpoint && node("div.faint", "Off the grid"),
    station.setAside.slice(0, 4).map((reason) => node("div.bad", `Set aside: ${reason}`)),
  ];
}

/** The grid's values at a position: the element, its expected error, background and chances. */
function gridLines(scene, position, units) {
  const text = (kind) => {
    const sheet = scene.sheet(kind, units);
    const value = sheet?.field.at(position);
    return Number.isFinite(value) ? sheet.quantity.text(value) : null;
  };
  if (!text("value")) return [];
  const { stride } = scene.field;
  const from = scene.element !== "wind_dir" && scene.direction?.at(position);
  const wind = from >= 0.5 ? ` from ${figure(from)}° (${compass(from)})` : from === 0 && " (calm)";
  return [
    node("div", node("strong.value", text("value")), wind),
    stride > 1 && node("div.faint", `This map has one gridpoint in ${stride ** 2}.`),
    text("error") && node("div", `Expected error ${text("error")}`),
    text("increment") &&
      node("div", `Background ${text("background")}, analysis ${text("increment")} from it`),
    [...scene.chances.keys()].map((name) =>
      node("div", `${scene.manifest.layers[name].title}: ${text(name)}`),
    ),
  ];
}

/** Such as "12 km SW of Boulder, CO". Null far from any town. */
function whereabouts(scene, position, units) {
  const town = nearestTown(scene.baseMap.towns, position);
  const { km, bearing } = town ? scene.projection.way(town.position, position) : {};
  if (!(km < 150)) return null;
  const far = units === "metric" ? `${figure(km)} km` : `${figure(km / 1.609344)} mi`;
  return km < 3 ? town.label : `${far} ${compass(bearing)} of ${town.label}`;
}

/** Put the tooltip beside a pixel of a pane, and never off the screen. Null hides it. */
function showTooltip(pointer, units) {
  const tooltip = byId("tooltip");
  const { pane, pixel } = pointer ?? {};
  tooltip.hidden = !pane?.scene;
  if (tooltip.hidden) return void fill(tooltip);
  const { scene } = pane;
  const report = pane.reportAt(pixel);
  const position = report?.station.position ?? pane.view.toGrid(pixel);
  fill(
    tooltip,
    gridLines(scene, report?.station.gridpoint ?? position, units),
    node("div.faint", placeLabel(scene.projection.place(position))),
    report &&
      node("div.station", stationHeading(report.station, units), reportLines(report, scene, units)),
  );
  const box = pane.canvas.getBoundingClientRect();
  const beside = (at, size, room) =>
    clamp(at + size + 24 < room ? at + 16 : at - size - 16, 4, room - size - 4);
  const { clientWidth, clientHeight } = document.documentElement;
  tooltip.style.left = `${beside(box.left + pixel[0], tooltip.offsetWidth, clientWidth)}px`;
  tooltip.style.top = `${beside(box.top + pixel[1], tooltip.offsetHeight, clientHeight)}px`;
}
