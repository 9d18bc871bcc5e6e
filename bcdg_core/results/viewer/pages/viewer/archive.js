// The runs of a grid, and their data. A page opened from a disk may not fetch files, so each piece
// of data is a script that calls receive().

const KEPT_FILES = 100;
const keptFiles = new Map(); // by address, the least recently used first

function receive(data) {
  Object.assign(document.currentScript.received, data);
}

function load(address) {
  return new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), { src: address, received: {} });
    script.onload = script.onerror = () => {
      script.remove();
      // A file that is cut off loads, but hands nothing over.
      if (Object.keys(script.received).length) resolve(script.received);
      else
        reject(
          new Error(
            `${decodeURIComponent(address.replace(/^[./]*|\?.*/g, ""))} is missing or damaged.`,
          ),
        );
    };
    document.head.append(script);
  });
}

function loadAndKeep(address) {
  const data = keptFiles.get(address) ?? load(address);
  keptFiles.delete(address);
  keptFiles.set(address, data);
  data.catch(() => keptFiles.delete(address));
  if (keptFiles.size > KEPT_FILES) keptFiles.delete(keptFiles.keys().next().value);
  return data;
}

class Run {
  /** `kind` is as in the catalog. `signature` changes whenever the run may have been made again. */
  constructor(product, stamp, kind, signature, failed = false) {
    Object.assign(this, { product, stamp, kind, signature, failed, key: `${product}/${stamp}` });
    this.time = Date.parse(stamp.replace(/(....)(..)(..)(..)/, "$1-$2-$3T$4:00Z"));
    this.isHome = product === SETTINGS.home?.product && stamp === SETTINGS.home.stamp;
    this.isForecast = SETTINGS.forecasts.includes(product);
    this.cadence = SETTINGS.cadences[product];
    this.label = this.isForecast
      ? `${SETTINGS.labels[product]} of ${dayLabel(this.time)} ${hourLabel(this.time)}`
      : "Analysis";
  }

  get hasMaps() {
    return this.kind === "maps";
  }

  /** The page's own run may have been copied out of the tree. */
  get folder() {
    return this.isHome
      ? "./"
      : `${SETTINGS.root}runs/${this.product}/${encodeURIComponent(SETTINGS.grid)}/${this.stamp}/`;
  }

  get page() {
    return this.kind === "record"
      ? gridPage(`${this.product}-${this.stamp}.html`)
      : `${this.folder}report.html`;
  }

  async manifest() {
    this.loaded ??= await load(`${this.folder}report/run.js?${this.signature}`);
    if (this.loaded.format === SETTINGS.format) return this.loaded;
    throw new Error("This run's report was made by another version of bcdg.");
  }

  async file(name) {
    const { version } = await this.manifest();
    return loadAndKeep(`${this.folder}report/${encodeURIComponent(name)}.js?${version}`);
  }

  frame(name, time) {
    return this.file(`${name}-${isoMinutes(time).replace(/\D/g, "")}`);
  }
}

const gridPage = (name) => `${SETTINGS.root}pages/${encodeURIComponent(SETTINGS.grid)}/${name}`;

class Archive {
  runs = []; // oldest first

  /** Read the catalog again. Says whether anything changed. */
  async refresh() {
    const catalog = await load(`${gridPage("catalog.js")}?${Date.now()}`).catch(() => null);
    if (!catalog && this.runs.length) return false;
    const before = new Map(this.runs.map((run) => [run.key, run]));
    const found = new Map();
    const add = (run) =>
      found.set(
        run.key,
        before.get(run.key)?.signature === run.signature ? before.get(run.key) : run,
      );
    for (const [product, days] of Object.entries(
      catalog?.format === SETTINGS.format ? catalog.products : {},
    )) {
      for (const [day, { signature, runs, failed }] of Object.entries(days)) {
        for (const [hour, kind] of Object.entries(runs))
          add(new Run(product, day + hour, kind, signature, failed?.includes(hour)));
      }
    }
    // The catalog is written after a report, and a copied run has none.
    const home =
      SETTINGS.home &&
      new Run(SETTINGS.home.product, SETTINGS.home.stamp, "maps", performance.timeOrigin);
    if (home && !found.get(home.key)?.hasMaps) add(home);
    this.runs = [...found.values()].sort((one, other) => one.time - other.time);
    return this.runs.length !== before.size || this.runs.some((run) => run !== before.get(run.key));
  }

  get home() {
    return this.runs.find((run) => run.isHome);
  }

  /** The cycles of a forecast product that can be shown, oldest first. */
  cycles(product) {
    return this.runs.filter((run) => run.product === product && run.hasMaps);
  }
}
