// Forecasts over observations, as SVG. Points are [time in ms, value].
const DAY = 86400000;
const HEADROOM = 2; // how far above the highest observation the axis follows a forecast
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

// The reverse of `deflated` in rendering.py.
async function inflate(text, Type) {
  // Plain loops, as there may be millions of bytes.
  const letters = atob(text);
  const packed = new Uint8Array(letters.length);
  for (let at = 0; at < letters.length; at++) packed[at] = letters.charCodeAt(at);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const size = Type.BYTES_PER_ELEMENT;
  const count = planes.length / size;
  if (size === 1) return planes;
  const bytes = new Uint8Array(planes.length);
  for (let plane = 0; plane < size; plane++) {
    for (let at = 0; at < count; at++) bytes[at * size + plane] = planes[plane * count + at];
  }
  return new Type(bytes.buffer);
}

function add(parent, tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  parent.append(node);
  return node;
}

function highest(points) {
  return points.reduce((most, [, value]) => (value > most ? value : most), 0);
}

// Missing values break a line rather than being bridged.
function unbroken(points) {
  const runs = [[]];
  for (const point of points) {
    if (Number.isNaN(point[1])) runs.push([]);
    else runs.at(-1).push(point);
  }
  return runs.filter((run) => run.length);
}

function valueAxis(observed, forecasts) {
  const peaks = forecasts.map((levels) => highest(levels[4])).sort((a, b) => a - b);
  const seen = highest(observed);
  const reach = peaks.at(-1) ?? 0;
  const limit = HEADROOM * (seen || peaks[(peaks.length - 1) >> 1] || 1);
  return { ...axisUpTo(Math.max(seen, Math.min(reach, limit)) || 1), reach };
}

function axisUpTo(needed) {
  const power = 10 ** Math.floor(Math.log10(needed / 8));
  const step = power * [1, 2, 5, 10].find((size) => size * power * 8 >= needed);
  const steps = Math.ceil(needed / step);
  return { step, steps, top: step * steps };
}

function dateTicks(from, to, most, monthly) {
  const days = (to - from) / DAY;
  const label = (time, parts) =>
    new Date(time).toLocaleDateString("en-GB", { timeZone: "UTC", month: "short", ...parts });
  const ticks = [];
  const gap = !monthly && [1, 2, 7, 14, 28].find((size) => days / size <= most);
  if (gap) {
    for (let time = from; time <= to; time += gap * DAY) {
      ticks.push([time, label(time, { day: "numeric", year: ticks.length ? undefined : "numeric" })]);
    }
    return ticks;
  }
  const months = [1, 2, 3, 4, 6].find((size) => days / 30.4 / size <= most) ?? 12 * Math.ceil(days / 365 / most);
  const year = new Date(from).getUTCFullYear();
  for (let month = 0, time; (time = Date.UTC(year, month)) <= to; month += months) {
    if (time >= from) ticks.push([time, label(time, { year: "numeric" })]);
  }
  return ticks;
}

// Draws the axes, and returns the pens that draw inside them.
function drawFrame(holder, { axis, from, to, monthly, label, least = 280 }) {
  const width = Math.max(200, holder.clientWidth);
  const height = Math.max(least, Math.min(380, width * 0.4));
  const [left, right, top, bottom] = [42, width - 8, 10, height - 24];
  const x = (time) => left + ((time - from) / (to - from)) * (right - left);
  // Browsers misdraw huge coordinates, so values far off the chart are drawn nearer.
  const y = (value) => bottom - Math.max(-1, Math.min(value / axis.top, 100)) * (bottom - top);
  const path = (points) => "M" + points.map(([t, v]) => `${x(t).toFixed(1)},${y(v).toFixed(1)}`).join("L");

  holder.replaceChildren();
  const svg = add(holder, "svg", { width, height, role: "img", "aria-label": label, fill: "#59626d" });
  for (let at = 0; at <= axis.steps; at++) {
    const level = y(at * axis.step);
    add(svg, "path", { d: `M${left},${level}H${right}`, stroke: at ? "#e3e6ea" : "#8b939c" });
    add(svg, "text", { x: left - 5, y: level + 4, "text-anchor": "end", class: "value" }, compact.format(at * axis.step));
  }
  for (const [time, text] of dateTicks(from, to, (right - left) / 80, monthly)) {
    add(svg, "path", { d: `M${x(time)},${bottom}v4`, stroke: "#8b939c" });
    add(svg, "text", { x: Math.min(x(time), width - 34), y: height - 6, "text-anchor": "middle" }, text);
  }
  const clip = add(svg, "clipPath", { id: `area-${Math.random().toString(36).slice(2)}` }); // a page has many charts
  add(clip, "rect", { x: left - 3, y: top, width: right - left + 6, height: bottom - top + 3 });
  const area = add(svg, "g", { "clip-path": `url(#${clip.id})`, "stroke-linejoin": "round" });
  const line = (points, style) => {
    const d = unbroken(points).map((run) => path(run) + "h0").join("");
    add(area, "path", { d, fill: "none", "stroke-linecap": "round", ...style });
  };
  const dot = ([time, value], style) => add(area, "circle", { cx: x(time), cy: y(value), ...style });
  const band = (lower, upper, colour, opacity) => {
    const uppers = unbroken(upper);
    unbroken(lower).forEach((run, at) => {
      // A single date has no area, so its interval is a bar.
      const bar = run.length === 1 ? { stroke: colour, "stroke-width": 6 } : {};
      add(area, "path", { d: path([...run, ...uppers[at].reverse()]), fill: colour, opacity, class: "band", ...bar });
    });
  };
  const write = ([time, value], text, style) => add(area, "text", { x: x(time), y: y(value), ...style }, text);
  return { width, line, dot, band, write };
}

// Each forecast is five series: the 2.5%, 25%, 50%, 75% and 97.5% quantiles. Returns the value axis.
function drawChart(holder, { observed, forecasts, from, to, monthly, colour, label }) {
  const axis = valueAxis(observed, forecasts);
  const { width, line, dot, band } = drawFrame(holder, { axis, from, to, monthly, label });
  for (const levels of forecasts) {
    band(levels[0], levels[4], colour, 0.16);
    band(levels[1], levels[3], colour, 0.3);
  }
  const spacious = observed.length * 4 < width;
  line(observed, { stroke: "#22272e", "stroke-width": spacious ? 1 : 0.7, class: "observed" });
  if (spacious) unbroken(observed).flat().forEach((point) => dot(point, { r: width < 500 ? 1.6 : 2.4, fill: "#fff", stroke: "#22272e" }));
  for (const levels of forecasts) {
    line(levels[2], { stroke: colour, "stroke-width": width < 500 && !spacious ? 1.2 : 1.8, class: "median" });
    dot(unbroken(levels[2])[0][0], { r: 2.6, fill: colour });
  }
  return axis;
}
