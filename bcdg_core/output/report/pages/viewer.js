// The controls around the map. Whatever came from the input enters the page through textContent.

const byId = (id) => document.getElementById(id);
const viewer = JSON.parse(byId("viewer").textContent);
const map = new GridMap(byId("map"), viewer.columns, viewer.rows);
const MOST_LISTED = 200;
let layer = viewer.layers[0];
let wantedTime = layer.frames[0].time;

function node(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// A page opened from a disk may not fetch files, so its data comes as scripts that call receive().
const received = new Map();
const receive = (key, data) => received.set(key, data);

function load(key) {
  return new Promise((resolve, reject) => {
    const script = document.createElement("script");
    script.src = `report/${key}.js?${viewer.version}`;
    script.onerror = reject;
    script.onload = () => {
      resolve(received.get(key));
      received.delete(key);
      script.remove();
    };
    document.head.append(script);
  });
}

const places = load("places");

async function showFrame() {
  const current = () => layer.frames[byId("projection").value];
  const wanted = current();
  byId("caption").textContent = wanted.caption;
  try {
    const [shared, frame] = await Promise.all([places, load(wanted.key)]);
    frame.image = Object.assign(new Image(), { src: frame.picture });
    await frame.image.decode();
    if (wanted !== current()) return;
    map.show(shared, frame);
    map.canvas.dataset.frame = wanted.key;
    byId("notice").hidden = true;
    listStations();
  } catch {
    map.frame = null;
    map.draw();
    byId("notice").hidden = false;
  }
}

function showLayer() {
  layer = viewer.layers[byId("element").selectedIndex];
  const gaps = layer.frames.map((frame) => Math.abs(frame.time - wantedTime));
  byId("projection").max = gaps.length - 1;
  byId("projection").value = gaps.indexOf(Math.min(...gaps));
  byId("steps").hidden = gaps.length === 1;
  drawLegend();
  showFrame();
}

function colourOf(level) {
  return layer.colours.slice(6 * level, 6 * level + 6);
}

function drawLegend() {
  const [first, last] = layer.legend;
  const percent = (stop) => `${(100 * (stop - first)) / (last - first + layer.stepped)}%`;
  const stops = [...layer.stops.keys()].slice(first, last + 1);
  const bands = stops.map((stop) => {
    const colour = `#${colourOf(stop * layer.levelsPerStop)} ${percent(stop)}`;
    return layer.stepped ? `${colour} ${percent(stop + 1)}` : colour;
  });
  const labels = stops.map((stop) => {
    const label = node("span", layer.labels[stop]);
    label.style.left = percent(layer.stepped && stop === last ? stop + 0.5 : stop);
    return label;
  });
  byId("legend").style.background = `linear-gradient(to right, ${bands})`;
  byId("legend").replaceChildren(...labels);
  byId("unit").textContent = layer.unit;
}

function describe(report) {
  const { frame, places } = map;
  const place = frame.place[report];
  const height = places.elevation[place] === null ? "" : `${figure(places.elevation[place])} m`;
  const facts = [places.network[place], height, frame.origin[report]].filter(Boolean).join(" · ");
  const heading = node("div", "");
  heading.append(node("strong", places.station[place]), " ", node("span", facts, "faint"));
  const amount = (value) => (value === null ? "none" : `${figure(value)} ${layer.unit}`);
  const lines = [heading, node("div", `Report ${amount(frame.value[report])}, analysis ${amount(frame.analysis[report])}`)];
  return report in frame.rejected ? [...lines, node("div", frame.rejected[report], "bad")] : lines;
}

function listStations() {
  const { frame, places } = map;
  if (!frame) return;
  const rejected = Object.keys(frame.rejected).map(Number);
  const used = (frame.place.length - rejected.length).toLocaleString("en-US");
  byId("counts").textContent = frame.place.length
    ? `${used} reports used, ${rejected.length.toLocaleString("en-US")} rejected`
    : "Derived from other elements";

  const query = byId("search").value.trim().toLowerCase();
  const matches = (report) => places.station[frame.place[report]].toLowerCase().includes(query);
  const reports = query ? [...frame.place.keys()].filter(matches) : rejected;
  const items = reports.slice(0, MOST_LISTED).map((report) => {
    const item = node("button", "");
    item.append(...describe(report));
    item.onclick = () => map.choose(frame.place[report]);
    return item;
  });
  if (reports.length > MOST_LISTED) items.push(node("p", `and ${reports.length - MOST_LISTED} more`, "faint"));
  byId("list-title").textContent = query ? "Found" : "Rejected";
  byId("list").replaceChildren(...(items.length ? items : [node("p", "None", "faint")]));
}

/** What a colour stands for: the frames hold colours, not values. */
function meaningOf(colour) {
  const { stops, labels, levelsPerStop, unit } = layer;
  const top = stops.length - 1;
  const level = [...Array(top * levelsPerStop + 1).keys()].find((level) => colourOf(level) === colour);
  if (level === undefined) return null;
  const stop = Math.floor(level / levelsPerStop);
  if (layer.stepped) return stop === top ? labels[top] : `${labels[stop]} to under ${figure(stops[stop + 1])} ${unit}`;
  const rise = stop === top ? 0 : stops[stop + 1] - stops[stop];
  const value = stops[stop] + rise * (level / levelsPerStop - stop);
  return `about ${figure(rise >= 5 ? Math.round(value) : value)} ${unit}`;
}

function showTooltip({ offsetX, offsetY, buttons, type }) {
  const tooltip = byId("tooltip");
  tooltip.hidden = true;
  if (!map.frame || (buttons && type === "pointermove")) return;
  const lines = map.reportsAt(offsetX, offsetY).slice(0, 4).flatMap(describe);
  const value = meaningOf(map.colourAt(offsetX, offsetY));
  if (!lines.length && !value) return;
  tooltip.replaceChildren(...(lines.length ? lines : [value]));
  tooltip.hidden = false;
  const beside = (at, size, room) => `${at + size + 20 < room ? at + 14 : at - size - 14}px`;
  tooltip.style.left = beside(offsetX, tooltip.offsetWidth, map.canvas.clientWidth);
  tooltip.style.top = beside(offsetY, tooltip.offsetHeight, map.canvas.clientHeight);
}

function slide() {
  wantedTime = layer.frames[byId("projection").value].time;
  return showFrame();
}

let playing = null;
async function togglePlay() {
  const mine = (playing = playing ? null : Symbol());
  byId("play").setAttribute("aria-pressed", Boolean(mine));
  while (mine && mine === playing) {
    byId("projection").value = (byId("projection").valueAsNumber + 1) % layer.frames.length;
    await Promise.all([slide(), new Promise((resolve) => setTimeout(resolve, 400))]);
  }
}

byId("element").onchange = showLayer;
byId("projection").oninput = slide;
byId("play").onclick = togglePlay;
byId("search").oninput = listStations;
byId("zoom-in").onclick = () => map.zoomBy(2);
byId("zoom-out").onclick = () => map.zoomBy(0.5);
byId("zoom-all").onclick = () => map.showAll();
byId("stations").onchange = (event) => {
  map.showStations = event.target.checked;
  map.draw();
};
map.canvas.onpointermove = map.canvas.onclick = showTooltip;
map.canvas.onpointerleave = () => (byId("tooltip").hidden = true);
showLayer();
