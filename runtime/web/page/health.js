// The state of devices and plugins, alarms, and events.

import { commandButtons } from "./commands.js";
import { action, badge, disclosure, el, orElse, row, table } from "./dom.js";
import { duration, moment, quantity } from "./format.js";

const PLUGIN_TONES = { running: "good", waiting: "warn", failed: "bad" };
const EVENT_TONES = { warning: "warn", alarm: "bad" };
/** A user may have entered these, so they do not show that a charger is alive. */
const ENTERED = ["departure", "requested_energy", "target_soc"];

function channelTable(channels) {
  const rows = channels.map((c) => row(c.name, quantity(c.value, c.unit), duration(c.age_s)));
  return rows.length > 0 && table(["Channel", "Value", "Age"], rows);
}

/** Says what something is, unless its name already does. */
const aside = (name, kind, fact) =>
  el("span.aside.quiet", name === kind ? fact : `${kind} · ${fact}`);

function deviceBadge(problem, channels) {
  const silent = channels.length > 0 && channels.every((channel) => channel.value == null);
  if (problem != null) return badge("bad", silent ? "lost" : "problem");
  return silent ? badge("plain", "no values") : badge("good", "ok");
}

function device(view) {
  const isCharger = view.kind === "ev-charger";
  const read = view.channels.filter(({ name }) => !ENTERED.includes(name) || !isCharger);
  const ages = read.map((channel) => channel.age_s).filter((age) => age != null);
  const heard = ages.length ? `heard ${duration(Math.min(...ages))} ago` : "not heard yet";
  const fact = view.members ? `a group of ${view.members.join(", ")}` : heard;
  return disclosure(
    view.name,
    [
      el("span.name", view.name, " ", aside(view.name, view.kind, fact)),
      deviceBadge(view.problem, read),
      view.problem && el("small", view.problem),
    ],
    channelTable(view.channels),
  );
}

function plugin(view) {
  const protective = view.protective ? ", protective" : "";
  const facts = `Version ${view.version}, every ${view.period_s} s${protective}.`;
  const details = disclosure(
    view.name,
    [
      el("span.name", view.name, " ", aside(view.name, view.program, `priority ${view.priority}`)),
      el(
        "span",
        view.shadow && badge("shadow", "shadow"),
        view.alarms.length > 0 && badge("bad", "alarm"),
        badge(PLUGIN_TONES[view.state], view.state),
      ),
      el("small.quiet", view.status),
      view.alarms.map((alarm) => el("small", alarm.message)),
      view.last_failure &&
        el("small", `Failures: ${view.failures}. The last: ${view.last_failure}`),
    ],
    el("p.quiet", facts, ` ${view.steps} steps.`),
    channelTable(view.outputs),
  );
  const settings = action("settings", view.name, "Settings", `Settings of ${view.name}`);
  return el("div.with-action", details, settings, commandButtons(view));
}

export const devices = (site) => orElse(site.devices.map(device), "The site has no devices.");
export const plugins = (site) => orElse(site.plugins.map(plugin), "The site has no plugins.");
export const alarms = (site) => site.alarms.map((alarm) => el("p", alarm));

export function summary(site) {
  const idle = site.plugins.filter((view) => view.state !== "running" && !view.shadow);
  const count = site.alarms.length + idle.length + site.devices.filter((d) => d.problem).length;
  if (count === 0) return badge("good", "All is well");
  return badge("bad", count === 1 ? "1 problem" : `${count} problems`);
}

export function counts({ uptime_s, cycles, missed_cycles, outbox }) {
  const waiting = outbox?.waiting_messages;
  const backlog = waiting ? ` · ${waiting} messages wait for the broker` : "";
  return `Up ${duration(uptime_s)} · ${cycles} cycles, ${missed_cycles} missed${backlog}`;
}

export function events(list) {
  const line = ({ unix_s, level, subject, message }) =>
    el(
      "p",
      el("time.quiet", moment(unix_s)),
      el(
        "span",
        level !== "info" && [badge(EVENT_TONES[level], level), " "],
        `${subject}: ${message}`,
      ),
    );
  return orElse(list.map(line), "Nothing has happened since the start.");
}
