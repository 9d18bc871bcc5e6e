// One gridpoint through time: a day of analyses with the station's reports, then the forecasts.

const PAST = 24 * HOUR;
const LONGEST_GAP = 2 * DAY; // a run that is further from the one shown is of other weather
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
async function loadSeries(timeline, shown, place, station) {
  const newest = timeline.analyses.at(-1)?.time ?? -Infinity;
  const last = Math.min(shown.time + PAST / 2, newest);
  const forecasts = last < newest ? [] : timeline.forecasts;
  const analyses = timeline.analyses.filter((run) => run.time >= last - PAST && run.time <= last);
  const isNear = (run) => run === shown.run || Math.abs(run.time - shown.run.time) <= LONGEST_GAP;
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
        return { run, time, value: values?.get(time) ?? NaN, report: report ?? NaN, used };
      });
  }
  return { series, place, layers: timeline.layers, unread: runs.length - read.size };
}
