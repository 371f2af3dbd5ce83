// The controls of the interactive figure, and the reverse of the packing in explorer.py.
const data = JSON.parse(document.getElementById("explorer-data").textContent);
const [chart, remark, targetMenu, modelMenu, locationMenu, originMenu] = [
  "chart", "remark", "target", "model", "location", "origin",
].map((id) => document.getElementById(id));
const timeAt = (position) => data.days[position] * DAY;
const LEVELS = 5;

async function codesOf(model) {
  const codes = await inflate(model.forecasts, Int16Array);
  for (let at = 1; at < codes.length; at++) codes[at] += codes[at - 1];
  return codes;
}

function forecastAt(codes, scale, place, origin) {
  return Array.from({ length: LEVELS }, (_, level) => {
    const first = ((place * data.origins.length + origin) * LEVELS + level) * data.horizon;
    return Array.from(codes.subarray(first, first + data.horizon), (code, step) => [
      timeAt(data.origins[origin] + step + 1),
      code === data.missing ? NaN : scale * Math.sinh(code / data.steps),
    ]);
  });
}

function chosenOrigins() {
  const all = [...data.origins.keys()];
  if (originMenu.value === "all") return all;
  if (originMenu.value !== "apart") return [Number(originMenu.value)];
  const apart = [];
  for (const at of all.reverse()) {
    if (!apart.length || data.origins[at] + data.horizon <= data.origins[apart[0]]) apart.unshift(at);
  }
  return apart;
}

let latest = 0;
async function show() {
  const turn = ++latest;
  const target = data.targets[targetMenu.selectedIndex];
  const model = target.models[modelMenu.selectedIndex];
  const place = locationMenu.selectedIndex;
  const counts = await (target.counts ??= inflate(target.observed, Float32Array));
  const codes = await (model.codes ??= codesOf(model));
  if (turn !== latest) return; // a later choice was unpacked sooner

  const origins = chosenOrigins();
  const from = timeAt(Math.max(0, data.origins[origins[0]] - data.lead));
  const to = timeAt(data.origins[origins.at(-1)] + data.horizon);
  const own = counts.subarray(place * data.dates, (place + 1) * data.dates);
  const observed = Array.from(own, (value, at) => [timeAt(at), value]).filter(([t]) => t >= from && t <= to);
  const forecasts = origins
    .map((origin) => forecastAt(codes, target.scales[place], place, origin))
    .filter((levels) => unbroken(levels[2]).length);
  const label = `${model.name}: ${target.name} in ${data.locations[place]}`;
  const axis = drawChart(chart, { observed, forecasts, from, to, monthly: data.monthly, colour: model.colour, label });

  const remarks = [];
  if (axis.reach > axis.top * 1.005) {
    const reach = axis.reach < 1e15 ? compact.format(axis.reach) : axis.reach.toExponential(0);
    remarks.push(`The axis is cut at ${compact.format(axis.top)}; the highest 95% interval reaches ${reach}.`);
  }
  if (forecasts.length < origins.length) {
    remarks.push(`No forecast from ${origins.length - forecasts.length} of the ${origins.length} origins chosen.`);
  }
  remark.textContent = remarks.join(" ");
  remark.hidden = !remarks.length;
}

function fill(menu, names) {
  menu.replaceChildren(...names.map((name) => new Option(name, name)));
}

// Models are listed by rank, which differs between targets.
function listModels() {
  const names = data.targets[targetMenu.selectedIndex].models.map((model) => model.name);
  const chosen = names.indexOf(modelMenu.value);
  fill(modelMenu, names);
  modelMenu.selectedIndex = Math.max(0, chosen);
}

fill(targetMenu, data.targets.map((target) => target.name));
listModels();
fill(locationMenu, data.locations);
locationMenu.selectedIndex = data.targets[0].largest;
originMenu.append(
  new Option("Without overlap", "apart"),
  new Option("All", "all"),
  ...data.labels.map((label, at) => new Option(label, at)),
);
targetMenu.addEventListener("change", listModels);
for (const menu of [targetMenu, modelMenu, locationMenu, originMenu]) menu.addEventListener("change", show);
new ResizeObserver(show).observe(chart);
