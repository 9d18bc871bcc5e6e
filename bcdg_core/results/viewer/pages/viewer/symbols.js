// What is drawn over a field. Each kind is thinned to what can be read, the most important first.

const INK = "#1b2430";
const REJECTED = "#e0001b";

/** Hands out room on the map. Its cells move with the map, so panning reshuffles nothing. */
class Room {
  constructor(view, cell) {
    this.cell = cell;
    [this.left, this.top] = view.toScreen([0, 0]).map((origin) => (origin % cell) - cell);
    [this.columns, this.rows] = view.size.map((pixels) => Math.ceil(pixels / cell) + 2);
    this.taken = new Uint8Array(this.columns * this.rows);
  }

  /** Take a box around a pixel, unless some of it is taken. */
  take(pixel, width, height = width) {
    const { cell, columns, rows, taken } = this;
    const [x, y] = [(pixel[0] - this.left) / cell, (pixel[1] - this.top) / cell];
    const x0 = Math.max(Math.floor(x - width / 2 / cell), 0);
    const x1 = Math.min(Math.ceil(x + width / 2 / cell), columns);
    const y0 = Math.max(Math.floor(y - height / 2 / cell), 0);
    const y1 = Math.min(Math.ceil(y + height / 2 / cell), rows);
    for (let row = y0; row < y1; row++) {
      for (let column = x0; column < x1; column++) if (taken[row * columns + column]) return false;
    }
    for (let row = y0; row < y1; row++) taken.fill(1, row * columns + x0, row * columns + x1);
    return true;
  }
}

/** The items in view that can have a spot of so many pixels in `room`, each with its pixel. */
function spaced(view, items, positionOf, room, spot) {
  const { toScreen, size } = view;
  const found = [];
  for (const item of items) {
    const pixel = toScreen(positionOf(item));
    const isInView = pixel[0] > 0 && pixel[1] > 0 && pixel[0] < size[0] && pixel[1] < size[1];
    if (isInView && room.take(pixel, spot)) found.push({ item, pixel });
  }
  return found;
}

function write(pen, text, [left, top], font, colour) {
  Object.assign(pen, {
    font,
    fillStyle: colour,
    strokeStyle: "#ffffffd9",
    lineWidth: 3,
    lineJoin: "round",
  });
  Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
  pen.strokeText(text, left, top);
  pen.fillText(text, left, top);
}

function drawDots(pen, placed, radius, colour, edge) {
  Object.assign(pen, { fillStyle: colour, strokeStyle: edge, lineWidth: 1.6 });
  for (const { pixel } of placed) {
    pen.beginPath();
    pen.arc(pixel[0], pixel[1], radius, 0, 2 * Math.PI);
    if (edge) pen.stroke();
    pen.fill();
  }
}

/** The towns whose names stand well apart, with their pixels, the largest first. */
function placeTowns(view, towns) {
  // A city hides its suburbs, and a gap on a national map is no reason to name a village.
  const cities = spaced(view, towns, (town) => town.position, new Room(view, 4), 10);
  const largest = cities.slice(0, (view.size[0] * view.size[1]) / 3500);
  const apart = new Room(view, 4);
  return largest.filter(({ item, pixel }) => apart.take(pixel, nameWidth(item) + 16, 34));
}

const nameWidth = (town) => 6.2 * town.name.length;

function drawTowns(pen, placed, room) {
  for (const town of placed) {
    const below = [town.pixel[0], town.pixel[1] + 11];
    if (!room.take(below, nameWidth(town.item), 10)) continue;
    drawDots(pen, [town], 1.8, "white", INK);
    write(pen, town.item.name, below, "italic 11px system-ui, sans-serif", "#39434f");
  }
}

/** The reports that have room, with their pixels: the chosen one, the rejected, the used. */
function placeStations(view, scene, chosen) {
  const room = new Room(view, 4);
  const place = (reports, spot) =>
    spaced(view, reports, (report) => report.station.position, room, spot);
  return [
    ...place(chosen ? [chosen] : [], 5),
    ...place(scene.rejected, 5),
    ...place(scene.used, 7),
  ];
}

function drawStations(pen, view, placed) {
  const radius = clamp(Math.sqrt((view.size[0] * view.size[1]) / placed.length) / 18, 0.8, 2.6);
  const used = placed.filter(({ item }) => item.used);
  const rejected = placed.filter(({ item }) => !item.used);
  drawDots(pen, used, radius, radius < 1.2 ? `${INK}b0` : INK);
  drawDots(pen, rejected, radius + 1.6, REJECTED, "white");
}

/** `labelOf` gives a report's text and its colour. */
function drawNumbers(pen, placed, room, labelOf) {
  for (const { item: report, pixel } of placed) {
    const [text, colour] = labelOf(report);
    const above = [pixel[0], pixel[1] - 11];
    if (text && room.take(above, 7 * text.length + 14, 18)) {
      write(pen, text, above, "600 11px system-ui, sans-serif", colour);
    }
  }
}

/** Barbs on a lattice of gridpoints, turned from true north to the map's. */
function drawBarbs(pen, view, { speed, direction, projection }) {
  const every = Math.ceil(44 / view.scale / speed.stride) * speed.stride;
  const [[west, north], [east, south]] = [view.toGrid([0, 0]), view.toGrid(view.size)];
  const toScreen = view.toScreen;
  const [strokes, pennants] = [new Path2D(), new Path2D()];
  for (let row = Math.ceil(south / every) * every; row < north; row += every) {
    for (let column = Math.ceil(west / every) * every; column < east; column += every) {
      const position = [column, row];
      const [knots, from] = [speed.at(position), direction.at(position)];
      if (Number.isNaN(knots + from)) continue;
      const turned = new DOMMatrix()
        .translate(...toScreen(position))
        .rotate(from + projection.north(position));
      const barb = barbOutline(knots, projection.place(position)[0]);
      strokes.addPath(new Path2D(barb.strokes), turned);
      pennants.addPath(new Path2D(barb.pennants), turned);
    }
  }
  for (const [strokeStyle, lineWidth] of [
    ["#ffffff99", 3],
    [INK, 1.2],
  ]) {
    Object.assign(pen, { strokeStyle, lineWidth, fillStyle: INK, lineCap: "round" }).stroke(
      strokes,
    );
  }
  pen.fill(pennants);
}

/** SVG paths of a north wind's barb: a pennant for 50 kt, a feather for 10, half a one for 5. */
function barbOutline(knots, lat) {
  const fives = Math.round(knots / 5);
  if (knots < 0.5) return { strokes: "M3 0A3 3 0 1 0 -3 0A3 3 0 1 0 3 0", pennants: "" };
  const side = lat < 0 ? -8 : 8; // feathers point to low pressure
  let [strokes, pennants, y] = ["M0 0V-22", "", -22];
  for (let n = 0; n < Math.floor(fives / 10); n++, y += 6)
    pennants += `M0 ${y}h${side}L0 ${y + 5}Z`;
  for (let n = 0; n < Math.floor((fives % 10) / 2); n++, y += 3.5) strokes += `M0 ${y}l${side} -3`;
  if (fives % 2) strokes += `M0 ${fives === 1 ? y + 3.5 : y}l${side / 2} -1.5`;
  return { strokes: strokes + pennants, pennants };
}

function drawRing(pen, [left, top]) {
  pen.beginPath();
  pen.arc(left, top, 7, 0, 2 * Math.PI);
  for (const [strokeStyle, lineWidth] of [
    ["white", 5],
    ["#1f5fae", 2.5],
  ])
    Object.assign(pen, { strokeStyle, lineWidth }).stroke();
}
