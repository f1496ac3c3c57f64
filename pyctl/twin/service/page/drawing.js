"use strict";
// Draws the long section, the level errors and the forecast as SVG.
// Values arrive in SI units, and are shown in the units of the study's reports.

// The edges of the plot area, in a viewBox that is 1000 wide.
const LEFT = 60, RIGHT = 985;

function addElement(parent, tag, attributes, text) {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

// Returns up to about `count` round values between `low` and `high`.
function ticks(low, high, count) {
  const roughStep = (high - low) / count, power = 10 ** Math.floor(Math.log10(roughStep));
  const step = power * [1, 2, 5, 10].find(factor => factor * power >= roughStep), values = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) values.push(+(n * step).toPrecision(9));
  return values;
}

// Clears the SVG and draws its axes. Returns the functions that map values to SVG coordinates.
// An axis has `low` and `high` in SI units, the `factor` of its display unit, and a `label`.
function drawAxes(svg, xAxis, yAxis) {
  const bottom = svg.viewBox.baseVal.height - 38;
  const x = value => LEFT + (RIGHT - LEFT) * (value - xAxis.low) / (xAxis.high - xAxis.low);
  const y = value => bottom - (bottom - 24) * (value - yAxis.low) / (yAxis.high - yAxis.low);
  svg.replaceChildren();
  for (const tick of ticks(yAxis.low / yAxis.factor, yAxis.high / yAxis.factor, 5)) {
    const at = y(tick * yAxis.factor);
    addElement(svg, "line", {x1: LEFT, x2: RIGHT, y1: at, y2: at, class: "rule"});
    addElement(svg, "text", {x: LEFT - 8, y: at + 4, "text-anchor": "end"}, String(tick).replace("-", "−"));
  }
  for (const tick of ticks(xAxis.low / xAxis.factor, xAxis.high / xAxis.factor, 17)) {
    if (xAxis.whole && !Number.isInteger(tick)) continue;
    addElement(svg, "text", {x: x(tick * xAxis.factor), y: bottom + 16, "text-anchor": "middle"}, tick);
  }
  addElement(svg, "text", {x: LEFT, y: 13}, yAxis.label);
  addElement(svg, "text", {x: (LEFT + RIGHT) / 2, y: bottom + 33, "text-anchor": "middle"}, xAxis.label);
  return {x, y, points: pairs => pairs.map(([a, b]) => `${x(a)},${y(b)}`).join(" ")};
}

function poolName(channel, n) {
  return `Pool ${n + 1}` + (channel.pools[n].name ? ` (${channel.pools[n].name})` : "");
}

// The twin reports the depth at a pool's two ends only. Between them, the steady profile is
// shifted linearly to match.
function waterSurface(outline, level, upstreamLevel) {
  const first = outline.chainage[0], length = outline.chainage.at(-1) - first;
  const downstreamShift = outline.foot + level - outline.surface.at(-1);
  const upstreamShift = upstreamLevel === null ? downstreamShift : outline.bed[0] + upstreamLevel - outline.surface[0];
  return outline.surface.map((steady, k) => {
    const shifted = steady + upstreamShift + (downstreamShift - upstreamShift) * (outline.chainage[k] - first) / length;
    return Math.min(Math.max(shifted, outline.bed[k]), outline.soffit[k] ?? Infinity);
  });
}

function drawLongSection(svg, channel, state) {
  const {depth, distance} = channel.units, {outlines, pools} = channel;
  const surfaces = outlines.map((outline, n) => waterSurface(outline, state.levels[n], state.upstream_levels[n]));
  const tops = outlines.map((outline, n) => outline.bank.at(-1) ?? outline.foot + 1.15 * pools[n].setpoint);
  const heights = [surfaces, tops, outlines.map(outline => [outline.bed, outline.bank])].flat(3).filter(Number.isFinite);
  const high = heights.reduce((a, b) => Math.max(a, b)), lowest = heights.reduce((a, b) => Math.min(a, b));
  const low = lowest - 0.06 * (high - lowest), first = outlines[0].chainage[0], last = outlines.at(-1).chainage.at(-1);
  const height = pools[0].bed_level === null ? "Height above the last bed" : "Elevation";
  const {x, y, points} = drawAxes(svg,
    {low: first, high: last, factor: distance.factor, label: `Distance [${distance.name}]`},
    {low, high, factor: depth.factor, label: `${height} [${[depth.name, channel.datum].filter(Boolean).join(" ")}]`});
  const profile = (outline, values) => outline.chainage.map((chainage, k) => [chainage, values[k]]);
  const ground = outlines.flatMap(outline => profile(outline, outline.bed));
  addElement(svg, "polygon", {points: points([[first, low], ...ground, [last, low]]), class: "ground"});
  outlines.forEach((outline, n) => {
    const corners = [...profile(outline, outline.bed), ...profile(outline, surfaces[n]).reverse()], end = x(outline.chainage.at(-1));
    addElement(addElement(svg, "polygon", {points: points(corners), class: "water"}), "title", {}, poolName(channel, n));
    for (const kind of ["bank", "soffit"]) {
      const line = profile(outline, outline[kind]);
      const steps = line.map(([chainage, top], k) => top === null ? "" : `${Number.isFinite(line[k - 1]?.[1]) ? "L" : "M"}${x(chainage)},${y(top)}`);
      if (steps.some(Boolean)) addElement(svg, "path", {d: steps.join(""), class: kind});
    }
    addElement(svg, "line", {x1: end, x2: end, y1: y(outline.foot), y2: y(tops[n]), class: "gate"});
  });
}

// Draws axes that are symmetric about zero error, and shades the band.
function drawErrorAxes(svg, xAxis, unit, band, errors) {
  const high = 1.15 * errors.reduce((largest, error) => Math.max(largest, Math.abs(error)), band);
  const axes = drawAxes(svg, xAxis, {low: -high, high, factor: unit.factor, label: `Level − setpoint [${unit.name}]`});
  addElement(svg, "rect", {x: LEFT, width: RIGHT - LEFT, y: axes.y(band), height: axes.y(-band) - axes.y(band), class: "band"});
  return axes;
}

function drawErrors(svg, channel, errors, band) {
  const xAxis = {low: 0.5, high: errors.length + 0.5, factor: 1, whole: true, label: "Pool"};
  const {x, y} = drawErrorAxes(svg, xAxis, channel.units.error, band, errors);
  errors.forEach((error, n) => addElement(svg, "rect", {
    x: x(n + 0.7), width: x(0.6) - x(0), y: y(Math.max(error, 0)), height: Math.abs(y(error) - y(0)) + 0.5,
    class: Math.abs(error) > band ? "outside" : "inside",
  }));
}

function drawForecast(svg, channel, forecast) {
  const elapsed = forecast.time.map(time => time - forecast.time[0]);
  const label = "Hours from now. A line for each pool: the darker, the further upstream";
  const {points} = drawErrorAxes(svg, {low: 0, high: elapsed.at(-1), factor: 3600, label},
    channel.units.error, forecast.band, forecast.worst_errors);
  channel.pools.forEach((_, n) => {
    const share = n / channel.pools.length, stroke = `hsl(${265 - 160 * share} 55% ${25 + 30 * share}%)`;
    const line = elapsed.map((time, row) => [time, forecast.levels[row][n] - forecast.setpoints[row][n]]);
    addElement(addElement(svg, "polyline", {points: points(line), stroke, class: "line"}), "title", {}, poolName(channel, n));
  });
  svg.removeAttribute("hidden");
}
