// The order in time: the analyses, then each forecast product from where the one before ends.

class Timeline {
  /** With a `pinned` forecast, the timeline is the one that there was at its cycle. */
  static async of(archive, pinned, wantedTime) {
    const until = pinned?.time ?? Infinity;
    const products = SETTINGS.forecasts.slice(
      pinned ? SETTINGS.forecasts.indexOf(pinned.product) : 0,
    );
    const forecasts = products
      .map((product) => archive.cycles(product).findLast((run) => run.time <= until))
      .filter(Boolean);
    const analyses = archive.runs.filter((run) => !run.isForecast && run.time <= until);
    // These tell which elements there are. One that cannot be read fails only if it is asked for.
    const samplesOf = (product) => {
      const shown = archive.cycles(product).filter((run) => run.time <= until);
      return [shown.at(-1), nearest(shown, wantedTime)];
    };
    const analysed = Object.keys(SETTINGS.analysed).flatMap(samplesOf);
    const samples = [archive.home, ...analysed, ...forecasts].filter(Boolean);
    await Promise.all([
      Promise.allSettled(samples.map((run) => run.manifest())),
      pinned?.manifest(),
    ]);
    const layers = Object.assign({}, ...samples.map((run) => run.loaded?.layers));
    return Object.assign(new Timeline(), { analyses, forecasts, pinned, samples, layers });
  }

  /** The runs of the one product, hourly or daily, that analyses an element. */
  analysesOf(element) {
    const product =
      this.samples.find((run) => !run.isForecast && run.loaded?.layers?.[element])?.product ??
      Object.keys(SETTINGS.analysed).find((name) => SETTINGS.analysed[name].includes(element));
    return this.analyses.filter((run) => run.product === product);
  }

  /** Names and titles: those of bcdg's table in its order, then the user's own. */
  get elements() {
    const known = SETTINGS.elements.map(([name]) => name).filter((name) => name in this.layers);
    return [...new Set([...known, ...Object.keys(this.layers)])].map((name) => [
      name,
      this.layers[name].title,
    ]);
  }

  /** Each valid time of an element, with the run to show for it. */
  steps(element) {
    const timesOf = (run) => run?.loaded?.layers?.[element]?.times ?? [];
    const before = timesOf(this.pinned)[0] ?? Infinity;
    const analyses = this.analysesOf(element).filter((run) => run.time < before);
    const steps = new Map(analyses.map((run) => [run.time, { run, time: run.time }]));
    // Forecasts begin after the last analysis that can be shown, and stand in for those that cannot.
    const hasIt = (run) => run.hasMaps && (!run.loaded || run.loaded.layers?.[element]);
    let after = analyses.findLast(hasIt)?.time ?? -Infinity;
    for (const run of this.forecasts) {
      for (const time of timesOf(run)) {
        if (time > after) steps.set((after = time), { run, time });
      }
    }
    return [...steps.values()].sort((one, other) => one.time - other.time);
  }
}

/** The run or step that is nearest to a time. */
function nearest(items, time) {
  const gap = (item) => Math.abs(item.time - time);
  return items.reduce((best, item) => (gap(item) < gap(best) ? item : best), items[0]);
}

/** The newest analysis that has maps or, if there is none, the first forecast. */
function latestStep(steps) {
  return (
    steps.findLast(({ run }) => !run.isForecast && run.hasMaps) ??
    steps.find(({ run }) => run.hasMaps) ??
    steps.at(-1)
  );
}
