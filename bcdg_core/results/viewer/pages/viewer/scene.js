// All that is shown for one element at one time. Maps, captions, legends and tooltips are made from
// one scene that has wholly arrived, so none of them can run ahead of another.

const WINDS = ["wind_speed", "wind_gust", "wind_dir"];
const baseMaps = new Map(); // by geometry: the runs of a grid share one

/** There is nothing to show, though nothing went wrong in the page. */
class NothingToShow extends Error {}

/** Load a step's files. This is all that playing does ahead of time. */
async function loadStep({ run, time }, element) {
  if (!run.hasMaps)
    throw new NothingToShow(`The run of ${timeLabel(run.time)} has no maps for this viewer.`);
  const manifest = await run.manifest();
  const layer = manifest.layers[element];
  if (!layer)
    throw new NothingToShow(`The run of ${timeLabel(run.time)} does not have this element.`);
  // The element's own map is worth showing without these.
  const extra = (name, exists) => (exists ? run.frame(name, time).catch(() => null) : null);
  const wind = (name) =>
    extra(name, WINDS.includes(element) && manifest.layers[name]?.times.includes(time));
  const [frame, stations, baseMap, error, background, speed, direction] = await Promise.all([
    run.frame(element, time),
    run.file("stations"),
    loadBaseMap(run, manifest.geometry),
    extra(`${element}-error`, layer.error),
    extra(`${element}-background`, layer.background),
    wind("wind_speed"),
    wind("wind_dir"),
  ]);
  return {
    manifest,
    layer,
    frame,
    stations,
    baseMap,
    others: { error, background, speed, direction },
  };
}

async function loadBaseMap(run, geometry) {
  const key = JSON.stringify(geometry);
  if (!baseMaps.has(key)) baseMaps.set(key, baseMapOf(await run.file("map"), geometry));
  return baseMaps.get(key);
}

class Scene {
  constructor({ run, time }, element, { manifest, layer, frame, stations, baseMap, others }) {
    const { geometry } = manifest;
    Object.assign(this, {
      run,
      time,
      element,
      manifest,
      layer,
      baseMap,
      projection: new Projection(geometry),
    });
    this.field = new Field(frame, geometry);
    for (const [name, other] of Object.entries(others))
      this[name] = other && new Field(other, geometry);
    this.increment = this.background && this.field.minus(this.background);
    this.stations = stationsOf(stations);
    this.reports = reportsOf(frame, this.stations);
    this.used = this.reports.filter((report) => report.used);
    this.rejected = this.reports.filter(isRejected);
  }

  isOf({ run, time }, element) {
    return run === this.run && time === this.time && element === this.element;
  }

  reportOf(station) {
    this.reportsById ??= new Map(this.reports.map((report) => [report.station.id, report]));
    return this.reportsById.get(station.id);
  }

  get hasBarbs() {
    return Boolean(this.speed && this.direction);
  }

  get caption() {
    const period = this.layer.captions[this.layer.times.indexOf(this.time)];
    return this.run.isForecast
      ? `${period} · ${this.run.label} + ${(this.time - this.run.time) / HOUR} h`
      : period;
  }

  /** What a pane draws: the element's "value", or its "error", "background" or "increment". */
  sheet(kind, units) {
    const { layer } = this;
    const name = layer.title.toLowerCase();
    const [field, title, palette] = {
      value: [this.field, layer.title, layer.palette],
      error: [this.error, `Expected error of ${name}`, layer.error?.palette],
      background: [this.background, `Background: ${layer.background}`, layer.palette],
      increment: [
        this.increment,
        `${layer.title}: analysis minus background`,
        this.manifest.incrementPalette,
      ],
    }[kind];
    if (!field) return null;
    const quantity = new Quantity(layer, units, {
      difference: kind === "error" || kind === "increment",
      signed: kind === "increment",
    });
    return { kind, field, title, quantity, palette: new Palette(palette) };
  }
}
