"use strict";
// The three pictures. Values come in SI units, and are shown in the study's.

const LEFT = 60, RIGHT = 985;

function add(parent, tag, attributes, text) {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find(factor => factor * power >= rough), found = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) found.push(+(n * step).toPrecision(9));
  return found;
}

// Clears the picture and draws its axes. Gives the functions from values to places.
function frame(svg, across, up) {
  const bottom = svg.viewBox.baseVal.height - 38;
  const x = value => LEFT + (RIGHT - LEFT) * (value - across.low) / (across.high - across.low);
  const y = value => bottom - (bottom - 24) * (value - up.low) / (up.high - up.low);
  svg.replaceChildren();
  for (const tick of ticks(up.low / up.factor, up.high / up.factor, 5)) {
    const at = y(tick * up.factor);
    add(svg, "line", {x1: LEFT, x2: RIGHT, y1: at, y2: at, class: "rule"});
    add(svg, "text", {x: LEFT - 8, y: at + 4, "text-anchor": "end"}, String(tick).replace("-", "−"));
  }
  for (const tick of ticks(across.low / across.factor, across.high / across.factor, 17)) {
    if (across.whole && !Number.isInteger(tick)) continue;
    add(svg, "text", {x: x(tick * across.factor), y: bottom + 16, "text-anchor": "middle"}, tick);
  }
  add(svg, "text", {x: LEFT, y: 13}, up.label);
  add(svg, "text", {x: (LEFT + RIGHT) / 2, y: bottom + 33, "text-anchor": "middle"}, across.label);
  return {x, y, points: pairs => pairs.map(([a, b]) => `${x(a)},${y(b)}`).join(" ")};
}

function poolName(channel, n) {
  return `Pool ${n + 1}` + (channel.pools[n].name ? ` (${channel.pools[n].name})` : "");
}

function drawSide(svg, channel, state) {
  const {depth, distance} = channel.units;
  let along = 0, bed = 0;
  const reaches = channel.pools.map((pool, n) => {
    const own = {from: along, to: along += pool.length, top: bed, end: bed -= pool.bed_slope * pool.length};
    bed -= pool.gate?.drop ?? 0;
    const level = own.end + state.levels[n], above = state.upstream_levels[n];
    const bank = own.end + (pool.bank_height ?? 1.15 * pool.setpoint);
    return {...own, level, bank, start: above === null ? Math.max(level, own.top) : own.top + above};
  });
  const heights = reaches.flatMap(own => [own.top, own.end, own.level, own.start, own.bank]);
  const high = Math.max(...heights), least = Math.min(...heights), low = least - 0.06 * (high - least);
  const {x, y, points} = frame(svg,
    {low: 0, high: along, factor: distance.factor, label: `Distance [${distance.name}]`},
    {low, high, factor: depth.factor, label: `Height above the bed at the head [${depth.name}]`});
  reaches.forEach((own, n) => {
    const corners = [[own.from, own.top], [own.from, own.start], [own.to, own.level], [own.to, own.end]];
    add(add(svg, "polygon", {points: points(corners), class: "water"}), "title", {}, poolName(channel, n));
  });
  const ground = reaches.flatMap(own => [[own.from, own.top], [own.to, own.end]]);
  add(svg, "polygon", {points: points([[0, low], ...ground, [along, low]]), class: "ground"});
  for (const own of reaches)
    add(svg, "line", {x1: x(own.to), x2: x(own.to), y1: y(own.end), y2: y(own.bank), class: "gate"});
}

function errorFrame(svg, across, unit, band, errors) {
  const high = 1.15 * errors.reduce((most, error) => Math.max(most, Math.abs(error)), band);
  const own = frame(svg, across, {low: -high, high, factor: unit.factor, label: `Level − setpoint [${unit.name}]`});
  add(svg, "rect", {x: LEFT, width: RIGHT - LEFT, y: own.y(band), height: own.y(-band) - own.y(band), class: "band"});
  return own;
}

function drawErrors(svg, channel, errors, band) {
  const across = {low: 0.5, high: errors.length + 0.5, factor: 1, whole: true, label: "Pool"};
  const {x, y} = errorFrame(svg, across, channel.units.error, band, errors);
  errors.forEach((error, n) => add(svg, "rect", {
    x: x(n + 0.7), width: x(0.6) - x(0), y: y(Math.max(error, 0)), height: Math.abs(y(error) - y(0)) + 0.5,
    class: Math.abs(error) > band ? "outside" : "inside",
  }));
}

function drawForecast(svg, channel, forecast) {
  const since = forecast.time.map(time => time - forecast.time[0]);
  const label = "Hours from now. A line for each pool: the darker, the further upstream";
  const {points} = errorFrame(svg, {low: 0, high: since.at(-1), factor: 3600, label},
    channel.units.error, forecast.band, forecast.worst_errors);
  channel.pools.forEach((_, n) => {
    const share = n / channel.pools.length, stroke = `hsl(${265 - 160 * share} 55% ${25 + 30 * share}%)`;
    const line = since.map((time, row) => [time, forecast.levels[row][n] - forecast.setpoints[row][n]]);
    add(add(svg, "polyline", {points: points(line), stroke, class: "line"}), "title", {}, poolName(channel, n));
  });
  svg.removeAttribute("hidden");
}
