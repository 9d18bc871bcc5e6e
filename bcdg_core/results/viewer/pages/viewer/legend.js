// The colour scale under a map. It is always whole, so that it stands still while the map plays.

const LABEL_PIXELS = 44;

/** `range` is the field's least and greatest value. */
function drawLegend(element, { palette, quantity }, range, note) {
  const { stops, colours, stepped } = palette;
  // The last class of a stepped scale has no upper edge, but needs a width.
  const percent = (position) => `${(100 * position) / (stops.length - (stepped ? 0 : 1))}%`;
  const bar = node("div.bar");
  const bands = colours.map(
    (colour, stop) => `#${colour} ${percent(stop)} ${stepped ? percent(stop + 1) : ""}`,
  );
  bar.style.background = `linear-gradient(to right, ${bands})`;
  const unit = [quantity.isDirection ? "from" : quantity.label, note].filter(Boolean).join(" · ");
  fill(
    element,
    palette.zeroLabel && node("span.zero", palette.zeroLabel),
    bar,
    node("span.unit", unit),
  );

  const ticks = legendTicks(palette, quantity, range);
  const every = Math.ceil((LABEL_PIXELS * ticks.length) / (bar.clientWidth || 1));
  // When labels must go, one that is more than a number stays, or else zero.
  const special = ticks.findLastIndex(({ text }) => /^[^−+\d]/.test(text));
  const kept = special >= 0 ? special : ticks.findIndex(({ text }) => text === "0");
  for (const { position, text } of ticks.filter((_, n) => (n - kept) % every === 0)) {
    bar.appendChild(node("span", text)).style.left = percent(position);
  }
}

function legendTicks(palette, quantity, [least, greatest]) {
  const { stops, stepped } = palette;
  if (quantity.isDirection)
    return stops.map((stop, position) => ({ position, text: compass(stop) }));
  if (quantity.classes.length)
    return quantity.classes.map((text, stop) => ({ position: stop + 0.5, text }));

  const top = stops.length - 1;
  const width = stops[1] - stops[0];
  const isEven = stops.every((stop, n) => Math.abs(stop - stops[0] - n * width) < 1e-6 * width);
  const isConverted = quantity.scale !== 1;
  const values =
    isConverted && isEven ? quantity.roundValues(stops[0], stops[top], 1.2 * top) : stops;
  const number = (value) =>
    quantity.number(value, isConverted ? Number(Math.abs(quantity.convert(value)) < 10) : 6);
  const ticks = values.map((value) => ({ position: palette.position(value), text: number(value) }));

  // Where the field runs past an end, the end's colour stands for more than its value.
  if (least < stops[0] - width / 1000) ticks[0] = { position: 0, text: `≤ ${number(stops[0])}` };
  if (stepped || greatest > stops[top] + width / 1000) {
    const text = quantity.word(stops[top]) ?? `≥ ${number(stops[top])}`;
    ticks[ticks.length - 1] = { position: stepped ? top + 0.5 : top, text };
  }
  return ticks;
}
