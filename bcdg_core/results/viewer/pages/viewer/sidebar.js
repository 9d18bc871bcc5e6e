// The panel beside the map: what a search finds, the chosen place, or the rejected reports.

const MOST_LISTED = 100;

/** `goTo` is given a station, or a town or other place, that was picked from a list. */
function showSidebar(scene, state, goTo) {
  const query = byId("search").value.trim();
  const isChosen = Boolean(state.station || state.at) && !query;
  byId("chosen").hidden = !isChosen;
  byId("list").hidden = isChosen;
  fill(byId("card"), scene && isChosen && card(scene, state));
  fill(
    byId("list"),
    scene &&
      !isChosen &&
      (query ? searchResults(query, scene, state.units, goTo) : overview(scene, state.units, goTo)),
  );
}

function listOf(items, describe, goTo) {
  const listed = items
    .slice(0, MOST_LISTED)
    .map((item) => button(() => goTo(item), describe(item)));
  const more = items.length - listed.length;
  return [listed, more && node("p.faint", `and ${figure(more)} more`)];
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

function overview(scene, units, goTo) {
  const { problems } = scene.manifest;
  const stations = scene.rejected.map((report) => report.station);
  return [
    problems.length &&
      node(
        "div.problems",
        node("strong", "This run is degraded"),
        node(
          "ul",
          problems.map((text) => node("li", text)),
        ),
      ),
    node("div.counts", counts(scene)),
    listOf(stations, (station) => stationLines(station, scene, units), goTo),
  ];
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
