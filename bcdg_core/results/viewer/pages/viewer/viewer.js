// The viewer as a whole. Events only change `state`, and render() makes the page agree with it.

const GRACE_MS = 250; // so long, the last map and its caption may stand in for the next time's

const archive = new Archive();
const view = new View(document.querySelector("#map canvas"), viewMoved);
const panes = [new Pane(byId("map"), view), new Pane(byId("beside-pane"), view)];
const timebar = new Timebar(goToTime);
let state = readAddress();
let scene = null;
let pointer = null; // the pane and the pixel that the tooltip is for
let renderings = 0; // only the last may finish

function change(changes, { step = true } = {}) {
  state = { ...state, ...changes };
  writeAddress(state, { step });
  return render();
}

async function render() {
  const mine = ++renderings;
  const isCurrent = () => mine === renderings;
  const showLoading = () => isCurrent() && showNotice("Loading…");
  if (scene?.element !== state.element) showLoading();
  const grace = setTimeout(showLoading, GRACE_MS);
  let step;
  try {
    const timeline = await Timeline.of(archive, pinnedForecast(), state.time ?? archive.home?.time);
    if (!isCurrent()) return;
    step = settleOn(timeline);
    const { element } = state;
    const next = scene?.isOf(step, element)
      ? scene
      : new Scene(step, element, await loadStep(step, element));
    if (!isCurrent()) return;
    clearTimeout(grace);
    showScene(next);
    for (const neighbour of timebar.neighbours) loadStep(neighbour, element).catch(() => {});
    await showMeteogram(timeline, step, isCurrent);
  } catch (error) {
    if (isCurrent()) showFailure(error, step?.run);
  } finally {
    clearTimeout(grace);
  }
}

function pinnedForecast() {
  const key = state.forecast ?? archive.home?.key;
  return archive.runs.find((run) => run.key === key && run.isForecast && run.hasMaps);
}

/** Fill in what the address leaves open, set the controls, and give the step to show. */
function settleOn(timeline) {
  const names = [...timeline.elements, ...SETTINGS.elements].map(([name]) => name);
  const [own] = Object.keys(archive.home?.loaded?.layers ?? {});
  if (!names.includes(state.element)) state.element = own ?? names[0];
  const steps = timeline.steps(state.element);
  // A report opens on its own run, and a grid's viewer on the newest.
  const firstPinned = steps.find(({ run }) => run === timeline.pinned);
  state.time ??= firstPinned?.time ?? archive.home?.time ?? "latest";
  writeAddress(state, { step: false });

  const step = state.time === "latest" ? latestStep(steps) : nearest(steps, state.time);
  showToolbar(state, archive, timeline);
  timebar.show(steps, step, state.time === "latest" && !timeline.pinned);
  if (!step) throw new NothingToShow("No run with maps has this element.");
  const isGone = state.forecast?.includes("/") && !timeline.pinned;
  const isOther = state.time !== "latest" && state.time !== step.time;
  if (isGone) remark(`The forecast ${state.forecast} is not here any more, so this is another.`);
  else remark(isOther && `There is no map of ${timeLabel(state.time)}; this is the nearest.`);
  return step;
}

function showScene(next) {
  scene = next;
  view.set(scene.projection, state.view);
  const { station, at, beside, units, stations } = state;
  const chosen =
    scene.stations.byId.get(station)?.position ?? (at && scene.projection.position(at));
  panes[0].show(scene, scene.sheet("value", units), { stations, station, chosen });
  const second = beside && scene.sheet(beside, units);
  const lacking = { error: "expected error", background: "background", increment: "background" };
  if (second) panes[1].show(scene, second, { stations, station, chosen });
  else panes[1].clear(`This map has no ${lacking[beside] ?? "such chance"}.`);

  document.title = `${scene.layer.title}, ${timeLabel(scene.time)}, ${SETTINGS.grid} · bcdg`;
  offerSecondMaps(scene, beside);
  showLink();
  showDetails(scene.run);
  showSidebar(scene, state, view, chooseFromList);
  showTooltip(pointer, units);
}

function showLink() {
  if (scene) fill(byId("link"), "Link to this map").href = addressOf(fixedOn(scene, state));
}

function showNotice(...notice) {
  scene = null;
  panes[0].clear(notice);
  panes[1].clear();
  showSidebar(null, state);
  showTooltip(null);
}

function showFailure(error, run) {
  fill(byId("meteogram"));
  if (run) showDetails(run);
  if (error instanceof NothingToShow) {
    const link = run && Object.assign(node("a", "Open its page"), { href: run.page });
    showNotice(node("p", error.message), !run?.hasMaps && link);
  } else {
    const message = node("p.bad", `The map could not be loaded. ${error.message}`);
    showNotice(message, button(render, "Try again"));
  }
}

async function showMeteogram(timeline, step, isCurrent) {
  const { element, units, station, at } = state;
  const gridpoint = scene.stations.byId.get(station)?.gridpoint;
  const place = gridpoint ? scene.projection.place(gridpoint) : at;
  // While the time changes, the same place's meteogram may stay until the next is ready.
  const [holder, subject] = [byId("meteogram"), String([station, place, units])];
  if (holder.dataset.subject !== subject) fill(holder, place && node("p.faint", "Loading…"));
  holder.dataset.subject = subject;
  if (!place) return;

  const series = await loadSeries(timeline, element, step, place, station);
  if (!isCurrent()) return;
  const width = byId("search").offsetWidth;
  const wasOpen = Boolean(holder.querySelector("details[open]"));
  fill(holder, meteogram(series, { element, units, time: step.time, width, goTo: goToTime }));
  holder.querySelector("details")?.toggleAttribute("open", wasOpen);
}
