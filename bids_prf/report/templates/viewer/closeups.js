// The pictures of one location that viewer/closeups.py describes. Each function draws one kind into an SVG.

const LINE_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7"];

const openCloseup = remembered(async (packed) => {
  const opened = (tables) => Promise.all(tables.map(async ([name, table]) => [name, await openRows(table)]));
  return { ...(await withArrays(packed, "rows")), parts: await opened(packed.parts), shared: Object.fromEntries(await opened(packed.shared)) };
});

// Blends a list of colours, from 0 to 1.
const ramp = (...stops) => (share) => {
  const at = Math.min(0.9999, Math.max(0, share)) * (stops.length - 1), from = stops[Math.floor(at)], to = stops[Math.floor(at) + 1];
  return [...from.map((level, channel) => Math.round(level + (at % 1) * (to[channel] - level))), 255];
};
const BLUE_TO_RED = ramp([33, 102, 172], [146, 197, 222], [247, 247, 247], [244, 165, 130], [178, 24, 43]);
const MAGMA = ramp([0, 0, 4], [81, 18, 124], [183, 55, 121], [252, 137, 97], [252, 253, 191]);

// Draws the axes of a plot, and returns the functions that place a value along each.
function axesIn(svg, width, height, { x, labels, ticks }, [low, high]) {
  const [left, right, top, bottom] = [50, width - 10, 15, height - 29], small = { "font-size": 10.5 };
  const across = (value) => +(left + 3 + ((right - left - 6) * (value - x[0])) / (x.at(-1) - x[0] || 1)).toFixed(1);
  const up = (value) => +(bottom - ((bottom - top) * (value - low)) / (high - low)).toFixed(1);
  drawIn(svg, "path", { d: `M${left} ${top}V${bottom}H${right}`, stroke: INK, fill: "none", "stroke-width": 0.8 });
  const every = Math.ceil(ticks.reduce((sum, tick) => sum + 6 * tick.length + 8, 0) / (right - left));
  const marks = ticks.length
    ? ticks.map((text, n) => [x[n], text]).filter((_, n) => n % every === 0)
    : roundTicks(x[0], x.at(-1), (right - left) / 55).map((value) => [value, tickText(value)]);
  for (const [value, text] of marks) writeIn(svg, text, across(value), bottom + 12, "middle", small);
  for (const value of roundTicks(low, high, 5)) {
    drawIn(svg, "path", { d: `M${left} ${up(value)}H${right}`, stroke: value ? "#edf0f3" : GUIDE, "stroke-width": 0.7 });
    writeIn(svg, tickText(value), left - 4, up(value) + 3.5, "end", small);
  }
  writeIn(svg, labels[0], (left + right) / 2, height - 3, "middle");
  writeIn(svg, labels[1], 0, 0, "middle", { transform: `translate(11 ${height / 2}) rotate(-90)`, ...small });
  return { across, up, top, bottom };
}

function drawCurves(svg, width, height, closeup, parts, { responds }) {
  const { x, lines, measured, breaks } = closeup, errors = parts.errors ?? [], shown = responds ? lines : measured;
  const values = shown.flatMap((name) => parts[name].flatMap((value, n) => [value - (errors[n] || 0), value + (errors[n] || 0)])).filter(Number.isFinite);
  const low = values.reduce((a, b) => Math.min(a, b), 0), high = values.reduce((a, b) => Math.max(a, b), low + 1e-3);
  const { across, up, top, bottom } = axesIn(svg, width, height, closeup, [low - 0.04 * (high - low), high]);
  for (const at of breaks) drawIn(svg, "path", { d: `M${across(at)} ${top}V${bottom}`, stroke: FAINT, "stroke-width": 0.7 });
  let legend = 56;
  shown.forEach((name, number) => {
    const isData = measured.includes(name) && measured.length < lines.length, stroke = isData ? "#7d868f" : LINE_COLOURS[number % 4];
    const points = parts[name].flatMap((value, n) => (Number.isNaN(value) ? [] : [`${across(x[n])},${up(value)}`])).join(" ");
    drawIn(svg, "polyline", { points, stroke, "stroke-width": isData ? 0.8 : 1.5, fill: "none" });
    for (const [n, value] of closeup.ticks.length ? parts[name].entries() : []) {
      if (!Number.isNaN(value)) drawIn(svg, "circle", { cx: across(x[n]), cy: up(value), r: 2, fill: stroke });
    }
    if (lines.length > 1) writeIn(svg, name, legend, 10, "start", { fill: stroke });
    legend += 6 * name.length + 12;
  });
  errors.forEach((error, n) => {
    const value = parts[lines[0]][n];
    if (error > 0) drawIn(svg, "path", { d: `M${across(x[n])} ${up(value - error)}V${up(value + error)}`, stroke: LINE_COLOURS[0] });
  });
}

function sectorPath([inner, outer, start, span], scale) {
  const steps = Math.ceil(span / 5), angles = Array.from({ length: steps + 1 }, (_, n) => ((start + (span * n) / steps) * Math.PI) / 180);
  const arc = (radius) => angles.map((angle) => `${(scale * radius * Math.cos(angle)).toFixed(1)} ${(-scale * radius * Math.sin(angle)).toFixed(1)}`);
  return `M${[...arc(outer), ...arc(inner).reverse()].join("L")}Z`;
}

function drawSectors(svg, width, height, { shapes, unit }, { responses }, { fields }) {
  const radius = Math.max(...shapes.map((shape) => shape[1])), plot = fieldIn(svg, height, radius);
  const limit = Math.max(1e-3, ...responses.filter(Number.isFinite).map(Math.abs)), colourAt = (value) => BLUE_TO_RED(0.5 + (value || 0) / limit / 2);
  shapes.forEach((shape, n) => drawIn(plot.under, "path", { class: "sector", d: sectorPath(shape, plot.scale), fill: `rgb(${colourAt(responses[n]).slice(0, 3)})` }));
  drawFields(plot, fields, INK);
  drawFieldBar(plot, radius, colourAt, [-limit, limit], unit);
}

function drawProbes(svg, width, height, { shape: [rows, columns], extent, shared }, { weights }, { fields, direct }) {
  const radius = Math.max(...extent) / 2, plot = fieldIn(svg, height, radius), [across, down] = extent.map((degrees) => degrees * plot.scale);
  const r2 = Array.from({ length: rows * columns }, (_, at) => Math.max(0, shared.patterns(at).reduce((sum, value, n) => sum + value * weights[n], 0)) ** 2);
  const best = Math.max(1e-3, ...r2.filter(Number.isFinite)), colourAt = (value) => (Number.isNaN(value) ? [0, 0, 0, 0] : MAGMA(value / best));
  const href = imageAddress(columns, rows, (at) => colourAt(r2[at]));
  drawIn(plot.under, "image", { class: "probes", href, x: -across / 2, y: -down / 2, width: across, height: down, preserveAspectRatio: "none" });
  drawFields(plot, direct, "#00a651");
  drawFields(plot, fields, "#2fd3e8");
  drawFieldBar(plot, radius, colourAt, [0, best], "R²");
}

function drawPrf(svg, width, height, { radius }, _, { fields }) {
  const plot = fieldIn(svg, height, radius ?? Math.ceil(1.5 * Math.max(1, ...fields.map(({ x, y }) => Math.hypot(x, y)))));
  drawFields(plot, fields);
  if (!fields.length) wrapIn(plot.legend, "No position", 0, 0, 50);
  else if (fields[0].major > 0) wrapIn(plot.legend, "Outline at 1 SD", 0, 0, 50);
}

const CLOSEUP_KINDS = { curves: drawCurves, sectors: drawSectors, probes: drawProbes, prf: drawPrf };
