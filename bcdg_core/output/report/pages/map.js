/** A frame on a canvas that zooms and pans. Positions are (column, row), with rows going north. */
class GridMap {
  constructor(canvas, columns, rows) {
    Object.assign(this, { canvas, columns, rows, showStations: true, chosen: null });
    this.showAll();
    new ResizeObserver(() => this.draw()).observe(canvas);
    canvas.addEventListener("wheel", (event) => {
      const pixels = event.deltaMode ? 30 * event.deltaY : event.deltaY;
      if (pixels > 0 && this.zoom === 1) return; // lets the page scroll on
      event.preventDefault();
      this.zoomBy(Math.exp(-pixels / 400), event.offsetX, event.offsetY);
    });
    canvas.addEventListener("dblclick", (event) => this.zoomBy(2, event.offsetX, event.offsetY));
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.grabbed = this.toGrid(event.offsetX, event.offsetY);
    });
    canvas.addEventListener("pointermove", (event) => {
      if (canvas.hasPointerCapture(event.pointerId)) this.hold(this.grabbed, event.offsetX, event.offsetY);
    });
  }

  /** Pixels for each gridlength. */
  get scale() {
    const { clientWidth, clientHeight } = this.canvas;
    return this.zoom * Math.min(clientWidth / this.columns, clientHeight / this.rows);
  }

  toScreen(column, row) {
    const { canvas, centre, scale } = this;
    return [canvas.clientWidth / 2 + (column - centre[0]) * scale, canvas.clientHeight / 2 - (row - centre[1]) * scale];
  }

  toGrid(left, top) {
    const [left0, top0] = this.toScreen(0, 0);
    return [(left - left0) / this.scale, (top0 - top) / this.scale];
  }

  showAll() {
    this.zoom = 1;
    this.moveTo((this.columns - 1) / 2, (this.rows - 1) / 2);
  }

  zoomBy(factor, left = this.canvas.clientWidth / 2, top = this.canvas.clientHeight / 2) {
    const anchor = this.toGrid(left, top);
    this.zoom = Math.min(this.zoom * factor, Math.max(this.columns / 20, 4));
    if (this.zoom <= 1) this.showAll();
    else this.hold(anchor, left, top);
  }

  /** Move the map so that a position lies under a pixel. */
  hold([column, row], left, top) {
    const [under, over] = this.toGrid(left, top);
    this.moveTo(this.centre[0] + column - under, this.centre[1] + row - over);
  }

  moveTo(column, row) {
    const within = (value, size) => Math.min(Math.max(value, 0), size - 1);
    this.centre = [within(column, this.columns), within(row, this.rows)];
    this.draw();
  }

  /** Ring a station, and go there. */
  choose(place) {
    this.chosen = place;
    this.zoom = Math.max(this.zoom, this.columns / 300);
    this.moveTo(this.places.x[place], this.places.y[place]);
  }

  show(places, frame) {
    if (!this.places) {
      this.outlines = new Path2D();
      for (const line of places.lines) {
        this.outlines.moveTo(line[0], line[1]);
        for (let at = 2; at < line.length; at += 2) this.outlines.lineTo(line[at], line[at + 1]);
      }
    }
    Object.assign(this, { places, frame });
    this.draw();
  }

  /** The frame's reports at the station nearest to a pixel, if one is close. */
  reportsAt(left, top) {
    const [column, row] = this.toGrid(left, top);
    let [nearest, reach] = [null, 7 / this.scale];
    for (const place of this.showStations ? this.frame.place : []) {
      const distance = Math.hypot(this.places.x[place] - column, this.places.y[place] - row);
      if (distance < reach) [nearest, reach] = [place, distance];
    }
    return [...this.frame.place.keys()].filter((report) => this.frame.place[report] === nearest);
  }

  /** The field's own colour at a pixel, as six hexadecimal digits. */
  colourAt(left, top) {
    const { image, stride } = this.frame;
    const [column, row] = this.toGrid(left, top).map((position) => Math.round(position / stride));
    const probe = new OffscreenCanvas(1, 1).getContext("2d");
    probe.drawImage(image, column, image.height - 1 - row, 1, 1, 0, 0, 1, 1);
    const channels = [...probe.getImageData(0, 0, 1, 1).data].slice(0, 3);
    return channels.map((channel) => channel.toString(16).padStart(2, "0")).join("");
  }

  draw() {
    const { canvas, frame, scale } = this;
    canvas.width = canvas.clientWidth * devicePixelRatio; // which also clears it
    canvas.height = canvas.clientHeight * devicePixelRatio;
    if (!frame) return;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);

    const { image, stride } = frame;
    const corner = this.toScreen(-stride / 2, (image.height - 0.5) * stride);
    pen.imageSmoothingEnabled = scale < 10;
    pen.drawImage(image, ...corner, image.width * stride * scale, image.height * stride * scale);

    pen.save();
    pen.transform(scale, 0, 0, -scale, ...this.toScreen(0, 0));
    Object.assign(pen, { strokeStyle: "#1b2430", lineWidth: (this.zoom > 2 ? 1.1 : 0.7) / scale, lineJoin: "round" });
    pen.stroke(this.outlines);
    pen.restore();
    if (this.showStations) this.drawStations(pen);
  }

  drawStations(pen) {
    const { frame, places, scale } = this;
    const [left, top] = this.toScreen(0, 0);
    const { clientWidth, clientHeight } = this.canvas;
    const spot = (place) => [left + places.x[place] * scale, top - places.y[place] * scale];
    const inView = ([x, y]) => x > 0 && y > 0 && x < clientWidth && y < clientHeight;
    const visible = [...frame.place.keys()].filter((report) => inView(spot(frame.place[report])));
    const rejected = visible.filter((report) => report in frame.rejected);
    const radius = Math.min(Math.max(50 / Math.sqrt(visible.length), 0.6), 3.5);
    const dot = (place, size, fill, edge) => {
      Object.assign(pen, { fillStyle: fill, strokeStyle: edge ?? fill, lineWidth: 1.5 });
      pen.beginPath();
      pen.arc(...spot(place), size, 0, 2 * Math.PI);
      pen.fill();
      if (edge) pen.stroke();
    };
    for (const report of visible) dot(frame.place[report], radius, "#1b2430");
    for (const report of rejected) dot(frame.place[report], radius + 3, "#e0001b", "white");
    if (this.chosen !== null) dot(this.chosen, 11, "#fff4", "#1b2430");
    if (visible.length > 250) return;

    Object.assign(pen, { font: "600 11px system-ui", fillStyle: "#1b2430", strokeStyle: "#fffd", lineWidth: 3, lineJoin: "round" });
    const taken = [];
    for (const report of [...rejected, ...visible]) {
      const [x, y] = spot(frame.place[report]);
      if (taken.some((other) => Math.abs(other[0] - x) < 30 && Math.abs(other[1] - y) < 12)) continue;
      taken.push([x, y]);
      pen.strokeText(figure(frame.value[report]), x + 6, y - 5);
      pen.fillText(figure(frame.value[report]), x + 6, y - 5);
    }
  }
}

/** A number to about three digits. */
function figure(value) {
  if (value === null) return "–";
  const size = Math.abs(value);
  return value.toLocaleString("en-US", { maximumFractionDigits: size < 1 ? 2 : size < 100 ? 1 : 0 });
}
