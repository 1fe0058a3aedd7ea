// Line charts in SVG, over time or over outer iterations.

const CHART = { width: 320, height: 180, left: 44, right: 306, top: 10, bottom: 148 };
const SMALLEST_POWER = -6;

function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function addKey(parent, name, colour) {
  const entry = add(parent, "span");
  add(entry, "i", { style: `background: ${colour}` });
  entry.append(name);
}

// Round values, about five, that cover `values`.
function ticksOver(values, wholeNumbers) {
  const low = Math.min(...values), high = Math.max(...values);
  const rough = (high - low || 1) / 5, power = 10 ** Math.floor(Math.log10(rough));
  const spacing = Math.max(wholeNumbers ? 1 : 0, [1, 2, 5, 10].find((k) => k * power >= 0.999 * rough) * power);
  const first = Math.floor(low / spacing + 1e-3), last = Math.max(first + 1, Math.ceil(high / spacing - 1e-3));
  return Array.from({ length: last - first + 1 }, (_, i) => Number(((first + i) * spacing).toPrecision(8)));
}

// Draws a chart, and returns the function that moves its cursor to a step.
function drawChart(parent, { title, x, series, timed, logarithmic }) {
  const { width, height, left, right, top, bottom } = CHART;
  const level = (y) => (logarithmic ? Math.max(SMALLEST_POWER, Math.log10(Math.abs(y))) : y);
  const xTicks = ticksOver(x, !timed);
  const levels = series.flatMap(({ y }) => y.filter((value) => value !== null).map(level));
  const yTicks = ticksOver([0, ...levels], logarithmic);
  const scale = (ticks, from, to) => (value) => from + ((to - from) * (value - ticks[0])) / (ticks.at(-1) - ticks[0]);
  const across = scale(xTicks, left, right), up = scale(yTicks, bottom, top);

  const figure = add(parent, "figure");
  add(figure, "figcaption", {}, title);
  const svg = add(figure, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  for (const tick of yTicks) {
    add(svg, "line", { x1: left, x2: right, y1: up(tick), y2: up(tick), stroke: "#ececea" });
    add(svg, "text", { x: left - 6, y: up(tick) + 3, "text-anchor": "end" }, logarithmic ? `1e${tick}` : tick);
  }
  for (const tick of xTicks) add(svg, "text", { x: across(tick), y: bottom + 14, "text-anchor": "middle" }, tick);
  const xName = timed ? "time (s)" : "outer iteration";
  add(svg, "text", { x: (left + right) / 2, y: height - 3, "text-anchor": "middle" }, xName);

  const key = add(figure, "p", { class: "key" });
  for (const { name, colour, y } of series) {
    const points = y.flatMap((value, i) => (value === null ? [] : [[across(x[i]), up(level(value))]]));
    add(svg, "polyline", { points: points.join(" "), fill: "none", stroke: colour, "stroke-width": 1.6 });
    if (points.length <= 30) for (const [cx, cy] of points) add(svg, "circle", { cx, cy, r: 2, fill: colour });
    addKey(key, name, colour);
  }
  if (!timed) return () => {};
  const cursor = add(svg, "line", { class: "cursor", y1: top, y2: bottom, stroke: "#22272e" });
  return (step) => ["x1", "x2"].forEach((end) => cursor.setAttribute(end, across(x[step])));
}
