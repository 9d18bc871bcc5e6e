// A run's stations and a frame's reports as objects, the towns, and searching among them.

const stationLists = new WeakMap(); // by the data that they were made from

/** `places` in the order that frames count them, and each station once `byId`. */
function stationsOf(data) {
  if (stationLists.has(data)) return stationLists.get(data);
  const [names, setAside] = [new Map(data.names), new Map(data.setAside)];
  const basics = (id) => ({ id, name: names.get(id) ?? "", setAside: setAside.get(id) ?? [] });
  const places = data.station.map((id, n) => ({
    ...basics(id),
    network: data.network[n],
    provider: data.provider[n],
    elevation: data.elevation[n],
    position: [data.x[n] ?? NaN, data.y[n] ?? NaN],
    gridpoint: data.column[n] === null ? null : [data.column[n], data.row[n]],
  }));
  const byId = new Map(
    [...[...setAside.keys()].map(basics), ...places].map((station) => [station.id, station]),
  );
  stationLists.set(data, { places, byId });
  return { places, byId };
}

/** Reference stations come first, so that they are the ones left when the map is crowded. */
function reportsOf({ reports }, stations) {
  const local = new Set(reports.local);
  const all = reports.place.map((place, n) => ({
    station: stations.places[place],
    value: reports.value[n] ?? NaN,
    analysis: reports.analysis[n] ?? NaN,
    origin: reports.origin[n] ?? "reported",
    adjustment: reports.adjustment[n] ?? 0,
    ruleChange: reports.ruleChange[n] ?? 0,
    isLocal: local.has(n),
    used: !(n in reports.unused),
    reason: reports.unused[n],
  }));
  const rank = ({ station, origin }) =>
    origin === "bogus" ? 2 : station.network === "mesonet" ? 1 : 0;
  return all.sort((one, other) => rank(one) - rank(other));
}

const asReported = (report) => report.value - report.adjustment - report.ruleChange;

/** A station far off the grid is not used, but nothing is wrong with it. */
const isRejected = (report) => !report.used && report.station.gridpoint !== null;

/** The outlines, the land if it is known, and the towns from the largest to the smallest. */
function baseMapOf({ lines, land, agroundKm, towns }, geometry) {
  const outlines = new Path2D();
  for (const line of lines) {
    outlines.moveTo(line[0], line[1]);
    for (let n = 2; n < line.length; n += 2) outlines.lineTo(line[n], line[n + 1]);
  }
  const town = (name, n) => ({
    name,
    label: `${name}, ${towns.region[n]}`,
    state: towns.state?.[n] ?? "",
    position: [towns.x[n], towns.y[n]],
  });
  return {
    outlines,
    land: land && new Field(land, geometry),
    agroundKm,
    towns: towns.name.map(town),
  };
}

/** The gridpoint of a town or of typed coordinates: as in `bcdg point`, ashore if land is close. */
function gridpointAshore({ land, agroundKm }, position) {
  const own = position.map(Math.round);
  if (land?.at(own) !== 0) return own;
  const reach = Math.max((1000 * agroundKm) / land.geometry.spacing_m, 1);
  const steps = Array.from(
    { length: 2 * Math.floor(reach) + 3 },
    (_, n) => n - Math.floor(reach) - 1,
  );
  const around = steps.flatMap((north) => steps.map((east) => [own[0] + east, own[1] + north]));
  const ashore = around.filter(
    (point) => land.at(point) === 1 && distance(point, position) <= reach,
  );
  return ashore.sort((one, other) => distance(one, position) - distance(other, position))[0] ?? own;
}

function nearestTown(towns, position) {
  const away = (town) => distance(town.position, position);
  return towns.reduce((best, town) => (away(town) < away(best) ? town : best), towns[0]);
}

const searchable = (text) =>
  text
    .normalize("NFD")
    .replace(/\p{M}/gu, "")
    .toLowerCase()
    .replace(/[\s,.]+/g, " ")
    .trim();

/** The stations and towns that have every word of a query, the likeliest first. */
function search(query, stations, towns) {
  const wanted = searchable(query);
  const words = wanted.split(" ");
  const matches = (item, text) =>
    words.every((word) => (item.searchable ??= searchable(text)).includes(word));
  const startsWith = (item) =>
    [item.searchable, searchable(`${item.name} ${item.state}`)].some((text) =>
      text.startsWith(wanted),
    );
  const isItsId = ({ id }) => [wanted, `k${wanted}`].includes(id.toLowerCase());
  const foundStations = [...stations.byId.values()].filter((station) =>
    matches(station, `${station.id} ${station.name}`),
  );
  const foundTowns = towns.filter((town) => matches(town, `${town.label} ${town.state}`));
  const leading = foundTowns.filter(startsWith).slice(0, 3);
  return [
    ...new Set([...foundStations.filter(isItsId), ...leading, ...foundStations, ...foundTowns]),
  ];
}

/** A latitude and a longitude as people type them, or null. */
function typedPlace(query) {
  const angle = String.raw`([-+]?\d+(?:\.\d+)?)\s*°?\s*`;
  const found = query
    .replaceAll("−", "-")
    .match(new RegExp(String.raw`^${angle}([NS])?[,\s]+${angle}([EW])?$`, "i"));
  if (!found) return null;
  const signed = (degrees, side = "") =>
    /[SW]/i.test(side) ? -Math.abs(degrees) : Number(degrees);
  const place = [signed(found[1], found[2]), signed(found[3], found[4])];
  return Math.abs(place[0]) <= 90 ? place : null;
}
