// One gridpoint through time: 24 analyses with the station's reports, then the forecasts.

const PAST_RUNS = 24;
const lastRead = new WeakMap(); // by band, so that stepping through time unpacks nothing again

/** A run's values at the gridpoint nearest to a place, and its stations' reports, by element. */
async function readGridpoint(run, place) {
  const { geometry, bandRows, layers } = await run.manifest();
  const position = new Projection(geometry).position(place);
  if (!covers(geometry, position)) return {};
  const [column, row] = position.map((at) => Math.max(Math.round(at), 0));
  const index = (row % bandRows) * geometry.columns + column;
  const band = await run.file(`band.${Math.floor(row / bandRows)}`);
  if (lastRead.get(band)?.index !== index) {
    const read = ([name, { fields, reports = [] }]) => {
      const values = new Map(
        fields.map((packed, n) => [layers[name].times[n], packedValue(packed, index)]),
      );
      return [name, { values, reports }];
    };
    lastRead.set(band, { index, elements: Object.fromEntries(Object.entries(band).map(read)) });
  }
  return lastRead.get(band).elements;
}

/** Each element's points around the step that is shown, and how many runs could not be read. */
async function loadSeries(timeline, element, shown, place, station) {
  // An element that is only forecast still has the weather before it.
  const own = timeline.analysesOf(element);
  const all = own.length ? own : timeline.analysesOf(timeline.elements[0][0]);
  const past = PAST_RUNS * (all[0]?.cadence ?? HOUR);
  const newest = all.at(-1)?.time ?? -Infinity;
  const last = Math.min(shown.time + past / 2, newest);
  const forecasts = last < newest ? [] : timeline.forecasts;
  const analyses = all.filter((run) => !run.failed && run.time >= last - past && run.time <= last);
  // A run that is far from the one shown is of other weather.
  const isNear = (run) => Math.abs(run.time - shown.run.time) <= 2 * past;
  const runs = [...analyses, ...forecasts].filter(isNear);
  const read = new Map();
  await Promise.allSettled(
    runs
      .filter((run) => run.hasMaps)
      .map(async (run) => read.set(run, await readGridpoint(run, place))),
  );

  const series = {};
  for (const [name] of timeline.elements) {
    series[name] = timeline
      .steps(name)
      .filter(({ run }) => runs.includes(run))
      .map(({ run, time }) => {
        const { values, reports } = read.get(run)?.[name] ?? {};
        const [, report, used] = reports?.find(([id]) => id === station) ?? [];
        const end = run.isForecast ? time : (values?.keys().next().value ?? time);
        return { run, time, end, value: values?.get(end) ?? NaN, report: report ?? NaN, used };
      });
  }
  return { series, place, layers: timeline.layers, unread: runs.length - read.size };
}
