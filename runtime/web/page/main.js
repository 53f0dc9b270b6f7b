// Asks the gateway each second, shows what it says, and passes the user's wishes on.

import { learnAccess, showLock, takeTokenFromLink, toggleLock, unlock } from "./access.js";
import { download, get } from "./api.js";
import { drawHistory, drawPlans } from "./charts.js";
import { giveCommand } from "./commands.js";
import { offerScenes } from "./demo.js";
import { clearDeparture, departures, setDeparture } from "./departures.js";
import { tell } from "./dialog.js";
import { badge, byId, el, show } from "./dom.js";
import { flow } from "./flow.js";
import { moment } from "./format.js";
import * as health from "./health.js";
import { beginHold, endHold, holds } from "./holds.js";
import { pushes } from "./pushes.js";
import { setpoints } from "./setpoints.js";
import { editSettings } from "./settings.js";

const PERIOD_MS = 1000;

let site;

/** By a button's `data-action`. Each is given the button's `data-name`, and needs the token. */
const ACTIONS = {
  settings: editSettings,
  command: (name) => giveCommand(site, name),
  hold: () => beginHold(site),
  "end-hold": endHold,
  "set-departure": setDeparture,
  "clear-departure": clearDeparture,
};

async function drawCharts() {
  if (!site) return;
  drawPlans(site);
  await drawHistory(site);
}

async function refresh() {
  await learnAccess();
  const [status, events, reports] = await Promise.all(
    ["status", "events", "pushes"].map((route) => get(route)),
  );
  const hasCharger = status.devices.some(({ kind }) => kind === "ev-charger");
  const chargers = hasCharger ? await get("departures") : {};
  if (!site || status.uptime_s < site.uptime_s) await offerScenes();
  site = status;
  document.title = `${site.site} · sitewatt`;
  document.body.classList.remove("stale", "locked");
  byId("hold").hidden = site.devices.every((device) => !device.controls.length);
  show("site", site.site);
  show("summary", health.summary(site));
  show("alarms", health.alarms(site));
  show("flow", flow(site));
  show("holds", holds(site));
  show("setpoints", setpoints(site));
  show("departures", departures(chargers));
  show("devices", health.devices(site));
  show("plugins", health.plugins(site));
  show("events", health.events(events));
  show("pushes", pushes(reports));
  show("counts", health.counts(site));
  await drawCharts();
}

/** Old numbers must not pass for live ones. */
function markStale(error) {
  const locked = error.status === 401;
  document.body.classList.add("stale");
  document.body.classList.toggle("locked", locked);
  show("summary", locked ? badge("warn", "Locked") : badge("bad", "No contact"));
  const since = site ? ` What is shown is from ${moment(site.unix_s)}.` : "";
  const silence = `The gateway does not answer (${error.message}).${since}`;
  show("alarms", el("p", locked ? "This gateway needs its token. Press Unlock." : silence));
}

const update = () => refresh().catch(markStale).then(showLock);

async function poll() {
  if (!site || !document.hidden) await update();
  setTimeout(poll, PERIOD_MS);
}

async function obey(event) {
  const target = event.target.closest("#lock, [data-action], main a[download]");
  if (!target) return;
  event.preventDefault();
  try {
    if (target.id === "lock") await toggleLock();
    else if (target.matches("a")) await download(target);
    else if (await unlock()) await ACTIONS[target.dataset.action](target.dataset.name);
  } catch (error) {
    await tell("That did not work", error.message);
  }
  await update();
}

for (const id of ["channel", "range", "unit"]) byId(id).addEventListener("change", drawCharts);
document.addEventListener("click", obey);
addEventListener("hashchange", takeTokenFromLink);
takeTokenFromLink();
poll();
