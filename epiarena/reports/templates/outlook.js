// The charts and the table of places, from the data of outlook.py.
// Words from the data only ever become text nodes, never HTML.
const [INK, FORECAST, LIMIT, NOWCAST, EARLIER, REPAIR, YEARS] =
  ["#22272e", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#9aa3ad"];
const FIRST_SHOWN = { table: 12, gallery: 60, cards: Infinity };
const MORE = 60;

function element(parent, tag, text = "", properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }, properties));
}

// One place's lines in a layer. A layer is by place, line and date, from the date at `first`.
function linesOf(data, name, place) {
  const layer = data.layers[name];
  if (!layer) return [];
  const [, count, length] = layer.shape;
  return Array.from({ length: count }, (_, line) => {
    const start = (place.at * count + line) * length;
    return Array.from(layer.values.subarray(start, start + length), (value, at) => [data.days[layer.first + at] * DAY, value]);
  });
}

const isDrawn = (points) => points.some(([, value]) => !Number.isNaN(value));

function drawOutlook(holder, data, place) {
  const of = (name) => linesOf(data, name, place);
  const [[observed], levels, years, limits] = ["observed", "forecast", "years", "limits"].map(of);
  const marks = (name) => (place.marks[name] ?? []).map(([at, ...values]) => [data.days[at] * DAY, ...values]);
  const nowcast = [1, 2, 3].map((column) => marks("nowcast").map((row) => [row[0], row[column] ?? NaN]));
  const earlier = data.earlier.map((_, at) => of(`earlier ${at}`));

  // The whole interval is always in view. Context that is far higher must not flatten it.
  const own = highest([observed, levels[4], ...nowcast].flat());
  const context = highest([...years, ...limits, ...earlier.flat()].flat());
  const near = limits.map(highest).filter((limit) => limit <= 2 * HEADROOM * own);
  const axis = axisUpTo(Math.min(data.bound ?? Infinity, 1.02 * Math.max(own, ...near, Math.min(context, HEADROOM * own))) || 1);
  const { line, dot, band, write } = drawFrame(holder, {
    axis,
    from: data.days[0] * DAY,
    to: data.days.at(-1) * DAY,
    monthly: data.monthly,
    label: `${data.target} in ${place.name}: observed and forecast`,
    least: data.layout === "gallery" ? 190 : 280,
  });
  const key = new Map([["observed", ["●", INK]], ["median, 50% and 95%", ["▬", FORECAST]]]);

  const [lower, middle, upper] = of("channel");
  if (middle && isDrawn(middle)) {
    band(lower, upper, REPAIR, 0.12);
    line(middle, { stroke: REPAIR, class: "channel" });
    key.set("endemic channel", ["▬", REPAIR]);
  }
  years.forEach((points, back) => {
    if (!isDrawn(points)) return;
    line(points, { stroke: YEARS, "stroke-width": back ? 0.8 : 1.4, opacity: back ? 0.6 : 1, class: "year" });
    key.set("earlier years, the last in bold", ["—", YEARS]);
  });
  band(levels[0], levels[4], FORECAST, 0.14);
  band(levels[1], levels[3], FORECAST, 0.28);
  for (const points of of("paths").filter(isDrawn)) {
    line(points, { stroke: FORECAST, "stroke-width": 0.7, opacity: 0.55, class: "path" });
    key.set("possible paths", ["—", FORECAST]);
  }
  earlier.forEach(([low, median, high], at) => {
    if (!isDrawn(median)) return;
    if (!at) for (const end of [low, high]) line(end, { stroke: EARLIER, "stroke-dasharray": "2 3" });
    line(median, { stroke: EARLIER, "stroke-width": at ? 1 : 2, class: "earlier" });
    dot(unbroken(median)[0][0], { r: 2.2, fill: EARLIER });
    key.set(at ? "older forecasts" : `forecast from ${data.earlier[0]}, 95%`, [at ? "—" : "▬", EARLIER]);
  });
  limits.forEach((points, at) => {
    if (!isDrawn(points)) return;
    line(points, { stroke: LIMIT, "stroke-width": 1.6, "stroke-dasharray": at % 2 ? "2 3" : "7 4", class: "limit" });
    const off = unbroken(points).flat().every(([, value]) => value > axis.top);
    key.set(data.limits[at].replace(/^(?=\d)/, "limit of ") + (off ? " (above the chart)" : ""), [at % 2 ? "┈" : "╌", LIMIT]);
  });
  line(observed, { stroke: INK, "stroke-width": 1.3, class: "observed" });
  for (const point of unbroken(observed).flat()) dot(point, { r: observed.length > 60 ? 1.2 : 2.2, fill: INK });
  if (isDrawn(nowcast[0])) {
    band(nowcast[1], nowcast[2], NOWCAST, 0.25);
    line(nowcast[0], { stroke: NOWCAST, "stroke-width": 1.6, class: "nowcast" });
    for (const point of unbroken(nowcast[0]).flat()) dot(point, { r: 2.2, fill: NOWCAST });
    key.set("nowcast, 95%", ["●", NOWCAST]);
  }
  for (const [name, sign, colour] of [
    ["in doubt", "×", LIMIT],
    ["unusual", "○", LIMIT],
    ["level by a second signal", "+", NOWCAST],
    ["share of a report", "–", REPAIR],
    ["as repaired", "•", REPAIR],
  ]) {
    for (const point of marks(name)) {
      write(point, sign, { fill: colour, "font-size": 17, "text-anchor": "middle", "dominant-baseline": "central" });
      key.set(name, [sign, colour]);
    }
  }
  line(levels[2], { stroke: FORECAST, "stroke-width": 2.4, class: "median" });

  const legend = element(holder, "p", "", { className: "outlook-key" });
  for (const [words, [sign, colour]] of key) {
    const entry = element(legend, "span");
    element(entry, "b", sign).style.color = colour;
    entry.append(words);
  }
}

function addTable(parent, headings, rows) {
  const table = element(element(parent, "div", "", { className: "scroll" }), "table");
  const head = table.createTHead().insertRow();
  headings.forEach((text, at) => element(head, "th", text, { className: at ? "" : "text" }));
  const body = table.createTBody();
  for (const cells of rows) {
    const row = body.insertRow();
    cells.forEach((text, at) => element(row, "td", text, { className: at ? "" : "text" }));
  }
}

function addCard(parent, data, place) {
  const card = element(parent, "figure");
  element(card, "h4", place.name);
  if (place.flag) element(card, "p", place.flag, { className: "note warning" });
  const holder = element(card, "div");
  for (const line of place.sentences) element(card, "p", line);
  let width = 0;
  const draw = () => {
    if (!holder.clientWidth || holder.clientWidth === width) return;
    width = holder.clientWidth;
    if (place.dates.length) drawOutlook(holder, data, place);
    else holder.textContent = "No forecast. failures.csv gives the reason.";
  };
  if (data.layout !== "gallery") addTable(card, data.dateHeadings, place.dates);
  // A frame later, as drawing changes the holder's height.
  new ResizeObserver(() => requestAnimationFrame(draw)).observe(holder);
  queueMicrotask(draw); // once its neighbours have taken their share of the width
}

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

// Undefined values stay last either way.
function sorted(places, column, sign) {
  return [...places].sort((...pair) => {
    const [a, b] = pair.map((place) => place.keys[column]);
    if (a === null || b === null) return (a === null) - (b === null);
    return sign * (typeof a === "string" ? a.localeCompare(b, "en", { numeric: true }) : a - b);
  });
}

async function start(root) {
  const find = (selector) => root.querySelector(selector);
  const data = JSON.parse(find("script").textContent);
  const all = JSON.parse(new TextDecoder().decode(await inflate(data.places, Uint8Array)));
  for (const layer of Object.values(data.layers)) layer.values = await inflate(layer.values, Float32Array);
  const [cards, body, search, more] = [".outlook-cards", "tbody", "input", ".more"].map(find);
  let [places, count, chosen] = [all, FIRST_SHOWN[data.layout], null];

  function open(place) {
    chosen = place;
    cards.replaceChildren();
    addCard(cards, data, place);
    for (const row of body.rows) row.ariaCurrent = row.place === place ? "true" : null;
  }

  function addRow(place) {
    const row = Object.assign(body.insertRow(), { place, ariaCurrent: place === chosen ? "true" : null });
    place.cells.forEach((text, at) => {
      if (at === 1) element(element(row, "th", "", { className: "text", scope: "row" }), "button", text, { type: "button" });
      else element(row, "td", text);
    });
  }

  function list() {
    const sought = folded(search?.value.trim() ?? "");
    const found = places.filter((place) => folded(`${place.name} ${place.location}`).includes(sought));
    const shown = found.slice(0, count);
    (body ?? cards).replaceChildren();
    for (const place of shown) body ? addRow(place) : addCard(cards, data, place);
    if (more) {
      more.hidden = shown.length === found.length;
      find("[role=status]").textContent = found.length
        ? `${shown.length.toLocaleString("en")} of ${found.length.toLocaleString("en")} shown.`
        : "No place has that name.";
    }
    return shown;
  }

  root.hidden = false;
  const [first] = list();
  search?.addEventListener("input", list);
  more?.addEventListener("click", () => {
    const next = count;
    count += MORE;
    list();
    body?.rows[next].querySelector("button").focus();
  });
  if (body) {
    open(first);
    search.addEventListener("keydown", ({ key }) => key === "Enter" && body.rows[0]?.click());
    body.addEventListener("click", ({ target }) => {
      open(target.closest("tr").place);
      find("h4").nextElementSibling.scrollIntoView({ block: "nearest" });
    });
    body.addEventListener("keydown", (event) => {
      const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      const row = step && body.rows[event.target.closest("tr").sectionRowIndex + step];
      if (!row) return;
      event.preventDefault();
      row.querySelector("button").focus();
      open(row.place);
    });
    for (const heading of root.querySelectorAll(".outlook-places thead th")) {
      heading.firstChild.addEventListener("click", () => {
        // Ranks and names start from the top, and amounts from the highest.
        const sign = { ascending: -1, descending: 1 }[heading.ariaSort] ?? (heading.cellIndex < 2 ? 1 : -1);
        find("[aria-sort]").ariaSort = null;
        heading.ariaSort = sign > 0 ? "ascending" : "descending";
        places = sorted(all, heading.cellIndex, sign);
        list();
      });
    }
  }
  // The static charts stay open for a reader whose browser did not get this far.
  root.parentElement.querySelector(":scope > details.static")?.removeAttribute("open");
}

// Every block brings this script, and the first to run starts them all.
for (const root of document.querySelectorAll(".outlook:not([data-started])")) {
  root.dataset.started = "";
  start(root);
}
