// What a station's past and its provider's calibration say, to go with a verdict on its report.

const VERDICTS = {
  ok: "sound",
  new: "too new to judge",
  stuck: "stuck",
  jumped: "it has jumped",
  drifting: "drifting",
  indoor: "it seems to be indoors",
  sunlit: "it seems to stand in the sun",
  noisy: "noisy",
  offset: "always far off",
};

/** Gusts and directions are judged by the wind speed, so the figures may be of another element. */
function judgedQuantities({ layer, manifest }, units) {
  const judged = manifest.layers[layer.judgedAs] ?? layer;
  const quantity = (signed) => new Quantity(judged, units, { difference: true, signed });
  return { title: judged.title.toLowerCase(), shift: quantity(true), size: quantity(false) };
}

/** How the station's provider was calibrated against the reference stations in this run. */
function providerLines({ network, provider }, scene, units) {
  const ofNetwork = scene.manifest.providers.filter(
    (each) => each.network === network && each.element === scene.layer.judgedAs,
  );
  // Providers with only a few stations are judged together, under no name.
  const found =
    ofNetwork.find((each) => each.provider === provider) ??
    ofNetwork.find((each) => !each.provider);
  if (!found) return null;
  const { shift, size } = judgedQuantities(scene, units);
  const { stations, offset, factor, scatter, weight, set_aside, reason } = found;
  const calibration = sentence(
    offset !== null && `${shift.text(offset)} added on average`,
    factor !== null && `winds multiplied by ${figure(factor, 2)}`,
    scatter !== null && `scatter ${size.text(scatter)}`,
    weight !== null && `weight ${figure(weight, 2)} of an airport's`,
  );
  return [
    node("h3", found.provider ? `Provider ${found.provider}` : `Other ${network} stations`),
    node("div", counted(stations, "station"), calibration && `: ${calibration}`),
    set_aside && node("div.bad", `${figure(set_aside)} set aside: ${reason}`),
  ];
}

/** The station's record, from the columns of `bcdg stations` that the run has kept. */
async function recordLines({ id }, scene, units) {
  if (!scene.manifest.hasRecords) return null;
  const columns = (await scene.run.file("records"))[scene.layer.judgedAs];
  const row = columns?.station.indexOf(id) ?? -1;
  if (row < 0) return null;
  const record = Object.fromEntries(
    Object.entries(columns).map(([name, cells]) => [name, cells[row]]),
  );
  const { hours, bias, bias_night, bias_day, exposure, noise, weight, verdict, since } = record;
  const { title, shift, size } = judgedQuantities(scene, units);
  const byTime =
    bias_night !== null && bias_day !== null
      ? ` (${shift.number(bias_night)} by night, ${shift.number(bias_day)} by day)`
      : "";
  const figures = sentence(
    bias !== null && `usually ${shift.text(bias)} from the reference stations${byTime}`,
    exposure !== null && `reads ${figure(100 * exposure)} % of the reference stations' wind`,
    noise !== null && `noise ${size.text(noise)}`,
    weight !== null && `weight ${figure(weight, 2)}`,
  );
  const isFault = !["ok", "new"].includes(verdict);
  return [
    node("h3", `Record of ${title}`),
    node("div", `${counted(hours, "hour")}: ${figures}`),
    node(
      isFault ? "div.bad" : "div",
      `Verdict: ${VERDICTS[verdict] ?? verdict}`,
      isFault && since && `, since ${timeLabel(since)}`,
    ),
  ];
}
