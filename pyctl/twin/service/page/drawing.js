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

// The twin knows the level at a pool's two ends. Between them the steady surface is moved to fit.
function surface(outline, level, above) {
  const first = outline.chainage[0], length = outline.chainage.at(-1) - first;
  const atFoot = outline.foot + level - outline.surface.at(-1);
  const atHead = above === null ? atFoot : outline.bed[0] + above - outline.surface[0];
  return outline.surface.map((steady, k) => {
    const moved = steady + atHead + (atFoot - atHead) * (outline.chainage[k] - first) / length;
    return Math.min(Math.max(moved, outline.bed[k]), outline.soffit[k] ?? Infinity);
  });
}

function drawSide(svg, channel, state) {
  const {depth, distance} = channel.units, {outlines, pools} = channel;
  const waters = outlines.map((outline, n) => surface(outline, state.levels[n], state.upstream_levels[n]));
  const tops = outlines.map((outline, n) => outline.bank.at(-1) ?? outline.foot + 1.15 * pools[n].setpoint);
  const heights = [waters, tops, outlines.map(outline => [outline.bed, outline.bank])].flat(3).filter(Number.isFinite);
  const high = heights.reduce((a, b) => Math.max(a, b)), least = heights.reduce((a, b) => Math.min(a, b));
  const low = least - 0.06 * (high - least), first = outlines[0].chainage[0], last = outlines.at(-1).chainage.at(-1);
  const height = pools[0].bed_level === null ? "Height above the last bed" : "Elevation";
  const {x, y, points} = frame(svg,
    {low: first, high: last, factor: distance.factor, label: `Distance [${distance.name}]`},
    {low, high, factor: depth.factor, label: `${height} [${[depth.name, channel.datum].filter(Boolean).join(" ")}]`});
  const along = (outline, values) => outline.chainage.map((place, k) => [place, values[k]]);
  const ground = outlines.flatMap(outline => along(outline, outline.bed));
  add(svg, "polygon", {points: points([[first, low], ...ground, [last, low]]), class: "ground"});
  outlines.forEach((outline, n) => {
    const corners = [...along(outline, outline.bed), ...along(outline, waters[n]).reverse()], end = x(outline.chainage.at(-1));
    add(add(svg, "polygon", {points: points(corners), class: "water"}), "title", {}, poolName(channel, n));
    for (const kind of ["bank", "soffit"]) {
      const line = along(outline, outline[kind]);
      const steps = line.map(([place, top], k) => top === null ? "" : `${Number.isFinite(line[k - 1]?.[1]) ? "L" : "M"}${x(place)},${y(top)}`);
      if (steps.some(Boolean)) add(svg, "path", {d: steps.join(""), class: kind});
    }
    add(svg, "line", {x1: end, x2: end, y1: y(outline.foot), y2: y(tops[n]), class: "gate"});
  });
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
