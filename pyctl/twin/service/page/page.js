
// Polls the twin's state and health every two seconds, and submits the what-if form.
// The service joins this file to drawing.js, in one script.

const byId = id => document.getElementById(id);
let channel = null, lastDrawn = "";

// Sends a POST if there is a body, and else a GET. An error's message is for the user.
async function request(route, body) {
  const headers = {"Content-Type": "application/json"}, token = sessionStorage.getItem("token");
  if (token) headers.Authorization = `Bearer ${token}`;
  const response = await fetch(route, {method: body ? "POST" : "GET", headers, body: JSON.stringify(body)})
    .catch(() => { throw new Error("The twin does not answer. What is shown may be out of date."); });
  byId("sign-in").hidden = response.status !== 401;
  if (response.status === 401) throw new Error(token ? "That token is wrong." : "This twin needs its token.");
  const content = await response.json(), detail = content.detail;
  if (response.ok) return content;
  throw new Error(Array.isArray(detail) ? detail.map(fault => [...fault.loc.slice(1), fault.msg].join(": ")).join("; ") : detail);
}

function formatNumber(value, unit) {
  const scaled = value / unit.factor, text = scaled.toFixed(unit.digits ?? (Math.abs(scaled) < 100 ? 2 : 0));
  return +text ? text.replace("-", "−") : text.replace("-", "");
}

function formatDuration(seconds) {
  const minutes = Math.round(seconds / 60), days = Math.floor(minutes / 1440);
  return `${days ? `${days} d ` : ""}${Math.floor(minutes / 60) % 24} h ${minutes % 60} min`;
}

// Returns the band in m, or 0.1 m while the form has no valid one.
function selectedBand() {
  return Math.max(byId("band").valueAsNumber * channel.units.error.factor, 0) || 0.1;
}

function showChannel() {
  document.title = byId("name").textContent = channel.name;
  for (const label of document.querySelectorAll("[data-unit]")) label.textContent = channel.units[label.dataset.unit].name;
  channel.pools.forEach((_, n) => addElement(byId("pool"), "option", {value: n + 1}, poolName(channel, n)));
  byId("band").value = ((channel.band ?? 0.1) / channel.units.error.factor).toPrecision(2);
  byId("main").hidden = false;
}

function showState(state) {
  const {depth, error, discharge} = channel.units, errors = state.levels.map((level, n) => level - state.setpoints[n]);
  const date = state.timestamp ? `${state.timestamp.replace("T", " ")} · ` : "";
  byId("clock").textContent = `${date}${formatDuration(state.time)} from the start`;
  byId("inflow").textContent = `The supply is ${formatNumber(state.supply, discharge)} ${discharge.name}.`;
  drawLongSection(byId("side"), channel, state);
  drawErrors(byId("errors"), channel, errors, selectedBand());
  byId("rows").replaceChildren();
  errors.forEach((levelError, n) => {
    const row = addElement(byId("rows"), "tr", {}), flows = [state.gates, state.offtakes, state.unmeasured_offtakes];
    const cells = [poolName(channel, n), formatNumber(state.levels[n], depth), formatNumber(levelError, error)];
    for (const text of [...cells, ...flows.map(flow => formatNumber(flow[n], discharge))]) addElement(row, "td", {}, text);
    addElement(row, "td", {class: state.sensors[n]}, state.sensors[n] === "none" ? "–" : state.sensors[n]);
  });
}

async function refresh() {
  try {
    if (!channel) {
      channel = await request("channel");
      showChannel();
    }
    const state = await request("state"), current = JSON.stringify([state, selectedBand()]);
    if (current !== lastDrawn) showState(state);
    lastDrawn = current;
    const {problems} = await request("health");
    byId("trouble").textContent = problems.map(({text}) => `${text[0].toUpperCase()}${text.slice(1)}.`).join(" ");
    byId("trouble").hidden = !problems.length;
  } catch (error) {
    byId("trouble").textContent = error.message;
    byId("trouble").hidden = false;
  }
  setTimeout(refresh, 2000);
}

function describeForecast(forecast) {
  const unit = channel.units.error, limit = `±${formatNumber(forecast.band, unit)} ${unit.name}`;
  const times = forecast.leaves.filter(time => time !== null), first = Math.min(...times);
  if (!times.length) return `Every pool stays within ${limit}.`;
  const when = first > forecast.time[0] ? `leaves it first, in ${formatDuration(first - forecast.time[0])}` : "is outside it now";
  return `${times.length} of ${channel.pools.length} pools go beyond ${limit}. ` +
    `${poolName(channel, forecast.leaves.indexOf(first))} ${when}.`;
}

byId("what-if").addEventListener("submit", async event => {
  event.preventDefault();
  const flow = id => byId(id).value === "" ? null : byId(id).valueAsNumber * channel.units.discharge.factor;
  const query = {seconds: 3600 * byId("hours").valueAsNumber, band: selectedBand(), supply: flow("supply")};
  byId("ask").disabled = true;
  try {
    const forecast = await request("forecast", {...query, offtakes: {[byId("pool").value]: flow("offtake")}});
    drawForecast(byId("ahead"), channel, forecast);
    byId("outcome").textContent = [describeForecast(forecast), ...forecast.notes.map(note => note.text)].join(" ");
  } catch (error) {
    byId("ahead").setAttribute("hidden", "");
    byId("outcome").textContent = error.message;
  }
  byId("ask").disabled = false;
});

byId("sign-in").addEventListener("submit", event => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.trim());
});

refresh();
