// What the user does, as changes of the state. The viewer starts at the end of this file.

const POLL_MS = 60e3;
const ADDRESS_MS = 150; // browsers limit how often the address may change
let nextDrawing, nextAddress;

function viewMoved() {
  state.view = view.address;
  showLink();
  cancelAnimationFrame(nextDrawing);
  nextDrawing = requestAnimationFrame(() => {
    for (const pane of panes) pane.draw();
    showTooltip(pointer, state.units);
  });
  clearTimeout(nextAddress);
  nextAddress = setTimeout(() => {
    writeAddress(state, { step: false });
    if (!byId("list").hidden) showSidebar(scene, state, view, chooseFromList);
  }, ADDRESS_MS);
}

function pointTo(pane, pixel) {
  pointer = pixel && { pane, pixel };
  showTooltip(pointer, state.units);
}

function goToTime(time, options) {
  return change(time === "latest" ? { time, forecast: "latest" } : { time }, options);
}

/** Show the meteogram of a station, or else of a bare gridpoint. */
function choose({ id = null, gridpoint }, changes) {
  byId("search").value = "";
  change({ station: id, at: gridpoint ? scene.projection.place(gridpoint) : null, ...changes });
}

function chooseOnMap(pane, pixel) {
  if (!pane.scene) return;
  const [report, position] = [pane.reportAt(pixel), view.toGrid(pixel)];
  if (report) choose(report.station);
  else if (covers(scene.manifest.geometry, position))
    choose({ gridpoint: scene.field.gridpoint(position) });
}

/** Choose a station or a town from a list, and bring it into view. */
function chooseFromList(item) {
  pointTo(null, null);
  if (!item.position || !covers(scene.manifest.geometry, item.position)) return choose(item);
  const chosen = item.id ? item : { gridpoint: gridpointAshore(scene.baseMap, item.position) };
  choose(chosen, { view: view.around(item.position) });
  byId("map").scrollIntoView({ block: "nearest" });
}

function followAddress() {
  clearTimeout(nextAddress);
  timebar.stop();
  byId("clock").blur();
  byId("search").value = "";
  state = readAddress();
  render();
}

function listen() {
  for (const pane of panes) {
    view.listenTo(pane.canvas, {
      point: (pixel) => pointTo(pane, pixel),
      pick: (pixel) => chooseOnMap(pane, pixel),
    });
  }
  byId("viewer").onsubmit = (event) => event.preventDefault();
  byId("search").onkeydown = ({ key, target }) => {
    if (key === "Enter" && target.value.trim()) byId("list").querySelector("button")?.click();
  };
  byId("element").onchange = ({ target }) => change({ element: target.value });
  byId("beside").onchange = ({ target }) => change({ beside: target.value || null });
  byId("forecast").onchange = ({ target }) => {
    const staysAtTime = target.value === "latest" || scene?.run.isForecast;
    change({ forecast: target.value, time: staysAtTime ? state.time : null });
  };
  byId("stations").onchange = ({ target }) => change({ stations: target.checked }, { step: false });
  byId("metric").onchange = ({ target }) =>
    change({ units: target.checked ? "metric" : "us" }, { step: false });
  byId("search").oninput = () => showSidebar(scene, state, view, chooseFromList);
  byId("list").onchange = ({ target }) => change({ reason: target.value || null }, { step: false });
  byId("link").onclick = async (event) => {
    event.preventDefault();
    if (!scene) return;
    await change(fixedOn(scene, state));
    // A page on a plain web server has no clipboard, and then the address bar has the link.
    const copying = navigator.clipboard?.writeText(location.href) ?? Promise.reject();
    const said = await copying.then(() => "Link copied").catch(() => "Now copy the address");
    fill(byId("link"), said);
  };
  byId("close").onclick = () => change({ station: null, at: null });
  byId("zoom-in").onclick = () => view.move(2);
  byId("zoom-out").onclick = () => view.move(0.5);
  byId("zoom-all").onclick = () => view.move(0);
  document.onkeydown = ({ key, target, repeat }) => {
    const direction = { ",": -1, ".": 1 }[key];
    if (direction && !target.matches("#search, #clock")) timebar.step(direction, { step: !repeat });
  };
  addEventListener("scroll", () => pointTo(null, null));
  // A page that comes back from the browser's cache may have missed a change of address.
  for (const event of ["popstate", "pageshow"]) addEventListener(event, followAddress);
  new ResizeObserver(() => scene && render()).observe(byId("search"));
}

showNotice("Loading…");
archive.refresh().then(() => {
  listen();
  followAddress();
  setInterval(async () => (await archive.refresh()) && render(), POLL_MS);
});
