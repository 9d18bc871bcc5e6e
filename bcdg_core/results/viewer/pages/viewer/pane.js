// One map with its caption and legend. It shows a sheet of a scene, or else only a notice.

const NUMBERS_BELOW_KM = 2.2; // for each pixel: further out, they would hide the field
const CITIES = 6; // in view, whose names come before the stations' numbers
const POINTING_PIXELS = matchMedia("(pointer: coarse)").matches ? 16 : 8;

class Pane {
  drawn = []; // the reports on the map, with their pixels

  constructor(frame, view) {
    const part = (selector) => frame.querySelector(selector);
    Object.assign(this, {
      frame,
      view,
      canvas: part("canvas"),
      legend: part(".legend"),
      notice: part(".notice"),
    });
    Object.assign(this, { title: part(".title"), caption: part(".caption") });
    new ResizeObserver(() => this.refresh()).observe(this.canvas);
  }

  /** `marks`: whether to draw `stations`, and the `station` and the position that are `chosen`. */
  show(scene, sheet, marks) {
    if (sheet.field !== this.sheet?.field) this.picture = sheet.field.paint(sheet.palette);
    Object.assign(this, { scene, sheet, marks });
    this.notice.hidden = true;
    fill(this.title, sheet.title);
    fill(this.caption, scene.caption);
    this.frame.dataset.showing = `${scene.element} ${isoMinutes(scene.time)} ${sheet.kind}`;
    this.refresh();
  }

  clear(...notice) {
    Object.assign(this, { scene: null, sheet: null, drawn: [] });
    delete this.frame.dataset.showing;
    for (const part of [this.title, this.caption, this.legend]) fill(part);
    fill(this.notice, notice).hidden = false;
    this.draw();
  }

  refresh() {
    if (this.sheet)
      drawLegend(this.legend, this.sheet, this.picture.range, this.#hasBarbs && "barbs in kt");
    this.draw();
  }

  get #hasBarbs() {
    return this.sheet.kind === "value" && this.scene.hasBarbs;
  }

  draw() {
    const { canvas, view, scene, sheet } = this;
    canvas.width = canvas.clientWidth * devicePixelRatio; // which also clears it
    canvas.height = canvas.clientHeight * devicePixelRatio;
    if (!sheet || !canvas.width) return;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    this.#drawField(pen);
    if (this.#hasBarbs) drawBarbs(pen, view, scene);
    const { stations, station, chosen } = this.marks;
    this.drawn = stations ? placeStations(view, scene, scene.reportOf({ id: station })) : [];
    drawStations(pen, view, this.drawn);
    if (chosen) drawRing(pen, view.toScreen(chosen));
    this.#drawLabels(pen);
  }

  /** In their order of claim to the room: numbers that matter, cities, other numbers, towns. */
  #drawLabels(pen) {
    const { view, scene } = this;
    const isClose = scene.manifest.geometry.spacing_m / 1000 / view.scale < NUMBERS_BELOW_KM;
    const numbered = isClose ? this.drawn : [];
    const matters = ({ item }) => !item.used || item.station.id === this.marks.station;
    const towns = placeTowns(view, scene.baseMap.towns);
    const [room, label] = [new Room(view, 4), (report) => this.#label(report)];
    drawNumbers(pen, numbered.filter(matters), room, label);
    drawTowns(pen, towns.slice(0, CITIES), room);
    drawNumbers(
      pen,
      numbered.filter((placed) => !matters(placed)),
      room,
      label,
    );
    drawTowns(pen, towns.slice(CITIES), room);
  }

  #drawField(pen) {
    const { scale } = this.view;
    const { stride, columns, rows } = this.sheet.field;
    pen.save();
    pen.transform(scale, 0, 0, -scale, ...this.view.toScreen([0, 0]));
    // Close up, the cells show what the grid can resolve.
    pen.imageSmoothingEnabled = scale * stride < 12;
    pen.drawImage(this.picture.canvas, -stride / 2, -stride / 2, columns * stride, rows * stride);
    Object.assign(pen, {
      strokeStyle: `${INK}c0`,
      lineWidth: (this.view.across ? 1 : 0.7) / scale,
      lineJoin: "round",
    });
    pen.stroke(this.scene.baseMap.outlines);
    pen.restore();
  }

  /** The element's map has the reports. The others have their own value at the stations. */
  #label(report) {
    const { kind, field, quantity } = this.sheet;
    const { gridpoint, position } = report.station;
    const value = kind === "value" ? asReported(report) : field.at(gridpoint ?? position);
    if (Number.isNaN(value) || report.origin === "bogus") return [];
    return [quantity.brief(value), kind === "value" && !report.used ? REJECTED : INK];
  }

  /** The report that is drawn nearest to a pixel, if one is close. */
  reportAt(pixel) {
    const close = this.drawn.filter((drawn) => distance(drawn.pixel, pixel) < POINTING_PIXELS);
    return close.sort((one, other) => distance(one.pixel, pixel) - distance(other.pixel, pixel))[0]
      ?.item;
  }
}
