// The order in time: the analyses, LAMP from where they end, and MOS from where that ends.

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
    const analyses = archive.analyses.filter((run) => run.time <= until);
    const shown = analyses.filter((run) => run.hasMaps);
    // These tell which elements there are. One that cannot be read fails only if it is asked for.
    const samples = [shown.at(-1), nearest(shown, wantedTime), ...forecasts].filter(Boolean);
    await Promise.all([
      Promise.allSettled(samples.map((run) => run.manifest())),
      pinned?.manifest(),
    ]);
    const layers = Object.assign({}, ...samples.map((run) => run.loaded?.layers));
    return Object.assign(new Timeline(), { analyses, forecasts, pinned, layers });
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
    const analyses = SETTINGS.onlyForecast.includes(element) ? [] : this.analyses;
    const steps = analyses
      .filter((run) => run.time < before)
      .map((run) => ({ run, time: run.time }));
    for (const run of this.forecasts) {
      const after = steps.at(-1)?.time ?? -Infinity;
      steps.push(
        ...timesOf(run)
          .filter((time) => time > after)
          .map((time) => ({ run, time })),
      );
    }
    return steps;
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
