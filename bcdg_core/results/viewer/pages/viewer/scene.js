// All that is shown for one element at one time. Maps, captions, legends and tooltips are made from
// one scene that has wholly arrived, so none of them can run ahead of another.

const WINDS = ["wind_speed", "wind_gust", "wind_dir"];
const baseMaps = new Map(); // by geometry: the runs of a grid share one

/** There is nothing to show, though nothing went wrong in the page. */
class NothingToShow extends Error {}

/** Load a step's files. This is all that playing does ahead of time. */
async function loadStep(step, element) {
  const { run } = step;
  if (run.failed) throw new NothingToShow(`The run of ${timeLabel(run.time)} failed.`);
  if (!run.hasMaps)
    throw new NothingToShow(`The run of ${timeLabel(run.time)} has no maps for this viewer.`);
  const manifest = await run.manifest();
  const layer = manifest.layers[element];
  if (!layer)
    throw new NothingToShow(`The run of ${timeLabel(run.time)} does not have this element.`);
  // A day's fields are valid when it ends, which is not the time that names its run.
  const time = run.isForecast ? step.time : layer.times[0];
  // The element's own map is worth showing without these.
  const extra = (name, exists) => (exists ? run.frame(name, time).catch(() => null) : null);
  const wind = (name) =>
    extra(name, WINDS.includes(element) && manifest.layers[name]?.times.includes(time));
  const named = layer.chances ?? [];
  const [frame, stations, baseMap, error, background, speed, direction, ...chances] = await Promise.all([
    run.frame(element, time),
    run.file("stations"),
    loadBaseMap(run, manifest.geometry),
    extra(`${element}-error`, layer.error),
    extra(`${element}-background`, layer.background),
    wind("wind_speed"),
    wind("wind_dir"),
    ...named.map((name) => extra(name, true)),
  ]);
  return {
    manifest,
    layer,
    frame,
    stations,
    baseMap,
    others: { error, background, speed, direction },
    chances: named.map((name, n) => [name, chances[n]]).filter(([, chance]) => chance),
  };
}

async function loadBaseMap(run, geometry) {
  const key = JSON.stringify(geometry);
  if (!baseMaps.has(key)) baseMaps.set(key, baseMapOf(await run.file("map"), geometry));
  return baseMaps.get(key);
}

class Scene {
  constructor({ run, time }, element, loaded) {
    const { manifest, layer, frame, stations, baseMap, others, chances } = loaded;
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
    this.chances = new Map(chances.map(([name, chance]) => [name, new Field(chance, geometry)]));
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
    const { layer, run, time } = this;
    if (!run.isForecast) return layer.captions[0];
    const period = layer.captions[layer.times.indexOf(time)];
    return `${period} · ${run.label} + ${(time - run.time) / HOUR} h`;
  }

  /** What a pane draws: the "value", its "error", "background" or "increment", or a chance. */
  sheet(kind, units) {
    if (this.chances.has(kind)) {
      const { title, palette } = this.manifest.layers[kind];
      const quantity = new Quantity(this.manifest.layers[kind], units);
      return { kind, field: this.chances.get(kind), title, quantity, palette: new Palette(palette) };
    }
    const { layer } = this;
    const name = layer.title.toLowerCase();
    const sheets = {
      value: [this.field, layer.title, layer.palette],
      error: [this.error, `Expected error of ${name}`, layer.error?.palette],
      background: [this.background, `Background: ${layer.background}`, layer.palette],
      increment: [
        this.increment,
        `${layer.title}: analysis minus background`,
        this.manifest.incrementPalette,
      ],
    };
    const [field, title, palette] = Object.hasOwn(sheets, kind) ? sheets[kind] : [];
    if (!field) return null;
    const quantity = new Quantity(layer, units, {
      difference: kind === "error" || kind === "increment",
      signed: kind === "increment",
    });
    return { kind, field, title, quantity, palette: new Palette(palette) };
  }
}
