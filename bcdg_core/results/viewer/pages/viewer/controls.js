// What stands around the maps: the toolbar, and the shown run's heading and tables.

const CYCLES_OFFERED = 6;
const SECOND_MAPS = [
  ["", "One map"],
  ["error", "Beside its expected error"],
  ["background", "Beside its background"],
  ["increment", "Beside analysis minus background"],
];
let detailed = "home"; // the run whose details are shown, or null

function showToolbar(state, archive, timeline) {
  const elements = new Map(timeline.elements);
  // An element that a link asks for stays in the menu, though no run at hand may have it.
  if (!elements.has(state.element))
    elements.set(state.element, new Map(SETTINGS.elements).get(state.element));
  showMenu(byId("element"), [...elements], state.element);

  const latestCycles = (product) => archive.cycles(product).slice(-CYCLES_OFFERED).reverse();
  const cycles = [...SETTINGS.forecasts.flatMap(latestCycles), timeline.pinned].filter(Boolean);
  const forecasts = new Map(cycles.map((run) => [run.key, run.label]));
  showMenu(
    byId("forecast"),
    [["latest", "Latest forecasts"], ...forecasts],
    timeline.pinned?.key ?? "latest",
  );
  byId("forecast").hidden = !cycles.length;

  document.body.dataset.units = state.units;
  byId("beside-pane").hidden = !state.beside;
  byId("stations").checked = state.stations;
  byId("metric").checked = state.units === "metric";
}

function showMenu(menu, choices, chosen) {
  // Replacing the options of an open menu would close it while the map plays.
  if (menu.dataset.choices !== String(choices)) {
    menu.dataset.choices = choices;
    fill(
      menu,
      choices.map(([value, text]) => new Option(text, value)),
    );
  }
  menu.value = chosen;
}

function offerSecondMaps(scene, beside) {
  const chances = [...scene.chances.keys()].map((name) => {
    const { title } = scene.manifest.layers[name];
    return [name, `Beside the ${title[0].toLowerCase()}${title.slice(1)}`];
  });
  const choices = new Map([...SECOND_MAPS, ...chances]);
  if (beside && !choices.has(beside)) choices.set(beside, "Beside a chance");
  showMenu(byId("beside"), [...choices], beside ?? "");
  for (const option of byId("beside").options) {
    option.disabled = option.value && !option.selected && !scene.sheet(option.value, "us");
  }
}

/** The state that gives this very map, whatever runs are made later. */
function fixedOn({ run, time }, state) {
  return { ...state, time, forecast: run.isForecast ? run.key : state.forecast };
}

/** Say over the map what became of a request. With no text, say nothing. */
function remark(text) {
  fill(byId("remark"), text).hidden = !text;
}

/** The HTML is bcdg's own, in which input is escaped. A report's page starts with its own run's. */
function showDetails(run) {
  if (run === detailed || (run.isHome && !run.loaded && detailed === "home")) return;
  detailed = run.loaded ? run : null;
  if (!run.loaded) {
    fill(byId("heading"), node("h1", SETTINGS.grid), node("span", timeLabel(run.time)));
    fill(byId("details"));
    return;
  }
  byId("heading").innerHTML = run.loaded.heading;
  byId("details").innerHTML = run.loaded.details;
  for (const link of byId("details").querySelectorAll("a[data-file]")) {
    link.href = run.folder + link.dataset.file;
  }
}
