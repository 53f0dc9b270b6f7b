// Set-points that a person fixes for a time.

import { send } from "./api.js";
import { ask, labelled, numberIn, select, textInput } from "./dialog.js";
import { action, badge, el } from "./dom.js";
import { duration, pending, quantity, unitOf } from "./format.js";

const DURATIONS_S = [60, 300, 900, 3600, 4 * 3600, 12 * 3600, 24 * 3600];
const USUAL_DURATION_S = 900;

function controls(site) {
  const of = (device) => device.controls.map((c) => [`${device.name}.${c.name}`, c]);
  return new Map(site.devices.flatMap(of));
}

export function holds(site) {
  const all = controls(site);
  return site.holds.map(({ control, value, remaining_s }) => {
    const at = quantity(value, unitOf(all.get(control)));
    const text = ` ${control} at ${at}, ${duration(remaining_s)} left`;
    const end = action("end-hold", control, "End", `End the hold of ${control}`);
    return el("div.standing", el("span", badge("warn", "held"), text), end);
  });
}

function guide({ name, unit, states, device_min, device_max }, kind) {
  if (states) return `Write one of: ${states.map((state) => state.name).join(", ")}.`;
  if (name === "enabled") return "1 is on, and 0 is off.";
  const range = pending({ min: device_min, max: device_max }, unit, "any value");
  const sign = kind === "battery" ? " Above 0 it discharges, and below 0 it charges." : "";
  return `${unit && `In ${unit}. `}The device takes ${range}.${sign}`;
}

export async function beginHold(site) {
  const all = controls(site);
  const names = [...all.keys()].sort((a, b) => all.get(b).driven - all.get(a).driven);
  const control = select(
    "control",
    names.map((name) => [name, name]),
  );
  const length = select(
    "duration",
    DURATIONS_S.map((seconds) => [seconds, duration(seconds)]),
  );
  length.value = USUAL_DURATION_S;
  const [value, note] = [textInput({ name: "value" }), el("span")];
  control.onchange = () => {
    const device = site.devices.find(({ name }) => control.value.startsWith(`${name}.`));
    note.textContent = guide(all.get(control.value), device.kind);
  };
  control.onchange();
  const contents = [
    el("p.quiet", "Protective plugins and the device's own limits still have the last word."),
    labelled("Set-point", control),
    labelled("Value", value, note),
    labelled("For", length),
  ];
  await ask("Hold a set-point", contents, "Hold", async () => {
    const held = all.get(control.value).states ? value.value : numberIn(value, "Value");
    const hold = { value: held, duration_s: Number(length.value) };
    await send("PUT", `holds/${control.value}`, hold);
  });
}

export const endHold = (control) => send("DELETE", `holds/${control}`);
