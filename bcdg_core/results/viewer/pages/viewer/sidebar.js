// The panel beside the map: what a search finds, the chosen place, or the rejected reports.

const FIRST_LISTED = 100;

/** `goTo` is given a station, or a town or other place, that was picked from a list. */
function showSidebar(scene, state, view, goTo) {
  const query = byId("search").value.trim();
  const isChosen = Boolean(state.station || state.at) && !query;
  byId("chosen").hidden = !isChosen;
  byId("list").hidden = isChosen;
  fill(byId("card"), scene && isChosen && card(scene, state));
  fill(
    byId("list"),
    scene &&
      !isChosen &&
      (query ? searchResults(query, scene, state.units, goTo) : overview(scene, state, view, goTo)),
  );
}

function listOf(items, describe, goTo) {
  const entry = (item) => button(() => goTo(item), describe(item));
  const rest = items.slice(FIRST_LISTED);
  const showRest = ({ target }) => target.replaceWith(...rest.map(entry));
  const more = rest.length && button(showRest, `Show the other ${figure(rest.length)}`);
  return [items.slice(0, FIRST_LISTED).map(entry), more];
}

function searchResults(query, scene, units, goTo) {
  const place = typedPlace(query);
  const position = place && scene.projection.position(place);
  if (place && !covers(scene.manifest.geometry, position)) {
    return node("p.faint", `${placeLabel(place)} is off the grid. South and west are negative.`);
  }
  const items = place
    ? [{ label: placeLabel(place), position }]
    : search(query, scene.stations, scene.baseMap.towns);
  if (!items.length)
    return node(
      "p.faint",
      "No station in this run's input, and no town on the grid, has such a name.",
    );
  return listOf(
    items,
    (item) => (item.label ? node("strong", item.label) : stationLines(item, scene, units)),
    goTo,
  );
}

function overview(scene, state, view, goTo) {
  const problems = scene.manifest.problems.map((text) => node("li", text));
  return [
    problems.length &&
      node("div.problems", node("strong", "This run is degraded"), node("ul", problems)),
    node("div.counts", counts(scene)),
    scene.rejected.length && rejections(scene, state, view, goTo),
  ];
}

/** Reasons that differ only in their figures and stations are of one kind. */
const kindOf = ({ reason }) => reason.replace(/[^\s()]*\d[^\s()]*|\b[A-Z]{3,}\b/g, "…");

/** Those in view, under a menu of their kinds. A duplicate, which fits the grid, comes last. */
function rejections(scene, { reason, units }, view, goTo) {
  const { toScreen, size } = view;
  const isInView = ({ station }) =>
    toScreen(station.position).every((at, axis) => at >= 0 && at <= size[axis]);
  const miss = ({ value, analysis }) => Math.abs(value - analysis) || 0;
  const shown = scene.rejected.filter(isInView).sort((one, other) => miss(other) - miss(one));

  const kinds = new Map(reason ? [[reason, 0]] : []);
  for (const kind of shown.map(kindOf)) kinds.set(kind, (kinds.get(kind) ?? 0) + 1);
  const choices = [...kinds].map(([kind, count]) => [kind, `${figure(count)}: ${kind}`]);
  const menu = Object.assign(node("select"), { ariaLabel: "Which rejections to list" });
  const all = `${figure(shown.length)} rejected in view, the furthest off first`;
  showMenu(menu, [["", all], ...choices], reason ?? "");

  const listed = shown.filter((report) => !reason || kindOf(report) === reason);
  const stations = listed.map((report) => ({ ...report.station, report }));
  const lines = ({ report }) => [
    stationHeading(report.station, units),
    reportLines(report, scene, units),
  ];
  return [node("div.filter", menu), listOf(stations, lines, goTo)];
}

/** The counts of the table of elements, for this valid time, and what they are made of. */
function counts({ reports, rejected, layer, run }) {
  if (layer.madeFrom) return node("p", `Made from the grids of ${layer.madeFrom}.`);
  const count = (test) => reports.filter(test).length;
  const used = (origin) => count((report) => report.used && report.origin === origin);
  const parts = [
    [used("reported"), run.isForecast ? "station forecasts" : "stations' own reports"],
    [used("carried"), "carried from the hour before"],
    [used("observation"), "observations moved to this time"],
    [used("mos"), "MOS forecasts that fill gaps"],
    [used("record"), "stations that join by their usual departure"],
    [used("bogus"), "made-up points"],
  ].filter(([amount]) => amount);
  const offGrid = count((report) => !report.used) - rejected.length;
  return [
    node(
      "h2",
      `${counted(
        count((report) => report.used),
        "value",
      )} used, ${figure(rejected.length)} rejected`,
    ),
    node(
      "p.faint",
      parts.length &&
        `Used: ${parts.map(([amount, what]) => `${figure(amount)} ${what}`).join(", ")}. `,
      offGrid && `Neither: ${figure(offGrid)} off the grid. `,
      "Click the map for a meteogram.",
    ),
  ];
}

function card(scene, { station: id, at, units }) {
  const station = scene.reportOf({ id })?.station ?? scene.stations.byId.get(id);
  if (station) {
    const record = node("div.record");
    const failure = (error) => node("p.faint", `Its record could not be loaded. ${error.message}`);
    recordLines(station, scene, units)
      .catch(failure)
      .then((lines) => fill(record, lines));
    return [stationLines(station, scene, units), providerLines(station, scene, units), record];
  }
  if (id) return [node("strong", id), node("div", "This station is not in this run's input.")];
  const position = scene.projection.position(at);
  const name = whereabouts(scene, position, units) ?? placeLabel(at);
  const isWater = scene.baseMap.land?.at(position) === 0;
  const heading = node("div", node("strong", name), isWater && node("span.faint", " over water"));
  // A thinned map may lack the very gridpoint that the meteogram has.
  const [value, ...more] = scene.field.stride === 1 ? gridLines(scene, position, units) : [];
  value?.prepend(`${scene.layer.title} `);
  return [heading, value, more];
}
