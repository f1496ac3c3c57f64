
// Asks the twin for its state and health every two seconds, and sends the what-if form.

const byId = id => document.getElementById(id);
let channel = null, shown = "";

async function call(route, body) {
  const headers = {"Content-Type": "application/json"}, token = sessionStorage.getItem("token");
  if (token) headers.Authorization = `Bearer ${token}`;
  const answer = await fetch(route, {method: body ? "POST" : "GET", headers, body: JSON.stringify(body)})
    .catch(() => { throw new Error("The twin does not answer. What is shown may be out of date."); });
  byId("sign-in").hidden = answer.status !== 401;
  if (answer.status === 401) throw new Error(token ? "That token is wrong." : "This twin needs its token.");
  const content = await answer.json(), detail = content.detail;
  if (answer.ok) return content;
  throw new Error(Array.isArray(detail) ? detail.map(own => [...own.loc.slice(1), own.msg].join(": ")).join("; ") : detail);
}

function number(value, unit) {
  const size = value / unit.factor, text = size.toFixed(unit.digits ?? (Math.abs(size) < 100 ? 2 : 0));
  return +text ? text.replace("-", "−") : text.replace("-", "");
}

function span(seconds) {
  const minutes = Math.round(seconds / 60), days = Math.floor(minutes / 1440);
  return `${days ? `${days} d ` : ""}${Math.floor(minutes / 60) % 24} h ${minutes % 60} min`;
}

function band() {
  return Math.max(byId("band").valueAsNumber * channel.units.error.factor, 0) || 0.1;
}

function introduce() {
  document.title = byId("name").textContent = channel.name;
  for (const place of document.querySelectorAll("[data-unit]")) place.textContent = channel.units[place.dataset.unit].name;
  channel.pools.forEach((_, n) => add(byId("pool"), "option", {value: n + 1}, poolName(channel, n)));
  byId("band").value = ((channel.band ?? 0.1) / channel.units.error.factor).toPrecision(2);
  byId("main").hidden = false;
}

function show(state) {
  const {depth, error, discharge} = channel.units, errors = state.levels.map((level, n) => level - state.setpoints[n]);
  const date = state.timestamp ? `${state.timestamp.replace("T", " ")} · ` : "";
  byId("clock").textContent = `${date}${span(state.time)} from the start`;
  byId("inflow").textContent = `The supply is ${number(state.supply, discharge)} ${discharge.name}.`;
  drawSide(byId("side"), channel, state);
  drawErrors(byId("errors"), channel, errors, band());
  byId("rows").replaceChildren();
  errors.forEach((own, n) => {
    const row = add(byId("rows"), "tr", {}), flows = [state.gates, state.offtakes, state.unmeasured_offtakes];
    const cells = [poolName(channel, n), number(state.levels[n], depth), number(own, error)];
    for (const text of [...cells, ...flows.map(flow => number(flow[n], discharge))]) add(row, "td", {}, text);
    add(row, "td", {class: state.sensors[n]}, state.sensors[n] === "none" ? "–" : state.sensors[n]);
  });
}

async function refresh() {
  try {
    if (!channel) {
      channel = await call("channel");
      introduce();
    }
    const state = await call("state"), now = JSON.stringify([state, band()]);
    if (now !== shown) show(state);
    shown = now;
    const {problems} = await call("health");
    byId("trouble").textContent = problems.map(({text}) => `${text[0].toUpperCase()}${text.slice(1)}.`).join(" ");
    byId("trouble").hidden = !problems.length;
  } catch (error) {
    byId("trouble").textContent = error.message;
    byId("trouble").hidden = false;
  }
  setTimeout(refresh, 2000);
}

function outcome(forecast) {
  const unit = channel.units.error, limit = `±${number(forecast.band, unit)} ${unit.name}`;
  const times = forecast.leaves.filter(time => time !== null), first = Math.min(...times);
  if (!times.length) return `Every pool stays within ${limit}.`;
  const when = first > forecast.time[0] ? `leaves it first, in ${span(first - forecast.time[0])}` : "is outside it now";
  return `${times.length} of ${channel.pools.length} pools go beyond ${limit}. ` +
    `${poolName(channel, forecast.leaves.indexOf(first))} ${when}.`;
}

byId("what-if").addEventListener("submit", async event => {
  event.preventDefault();
  const flow = id => byId(id).value === "" ? null : byId(id).valueAsNumber * channel.units.discharge.factor;
  const asked = {seconds: 3600 * byId("hours").valueAsNumber, band: band(), supply: flow("supply")};
  byId("ask").disabled = true;
  try {
    const forecast = await call("forecast", {...asked, offtakes: {[byId("pool").value]: flow("offtake")}});
    drawForecast(byId("ahead"), channel, forecast);
    byId("outcome").textContent = [outcome(forecast), ...forecast.notes.map(note => note.text)].join(" ");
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
