// The viewer's whole state lives in the address, so that links, reload and Back work:
// #element=dewpoint&time=2017-01-11T18:00Z&view=39.7,-105,400&station=KDEN

function numberList(text, count) {
  const numbers = text?.split(",").map(parseFloat);
  return numbers?.length === count && numbers.every(Number.isFinite) && Math.abs(numbers[0]) <= 90
    ? numbers
    : null;
}

/** What is missing or cannot be read is null, and falls back on what the page shows by itself. */
function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  const time = given.get("time");
  return {
    element: given.get("element"),
    time: time === "latest" ? time : typedTime(time ?? ""),
    forecast: given.get("forecast"), // "latest", or a run such as mos/2021010312
    view: numberList(given.get("view"), 3), // latitude, longitude, and kilometres across
    station: given.get("station"),
    at: numberList(given.get("at"), 2), // the gridpoint of the meteogram
    beside: given.get("beside"), // "error", "background", "increment", or a chance's element
    reason: given.get("reason"), // the kind of rejection that is listed
    units: given.get("units") === "metric" ? "metric" : "us",
    stations: given.get("stations") !== "off",
  };
}

function addressOf(state) {
  const rounded = (numbers) => numbers?.map((number) => Number(number.toFixed(4))).join(",");
  const entries = Object.entries({
    ...state,
    time: typeof state.time === "number" ? `${isoMinutes(state.time)}Z` : state.time,
    view: rounded(state.view),
    at: rounded(state.at),
    units: state.units === "metric" ? "metric" : null,
    stations: state.stations ? null : "off",
  });
  const escaped = (text) => encodeURIComponent(text).replace(/%(2C|2F|3A)/g, decodeURIComponent);
  return `#${entries
    .filter(([, value]) => value)
    .map(([key, value]) => `${key}=${escaped(value)}`)
    .join("&")}`;
}

/** A `step` is one that Back undoes. Panning and playing would make hundreds, so they are none. */
function writeAddress(state, { step }) {
  const hash = addressOf(state);
  if (hash !== location.hash) history[step ? "pushState" : "replaceState"](null, "", hash);
}
