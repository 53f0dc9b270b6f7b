// When each car leaves, and what it needs by then.

import { get, send } from "./api.js";
import { ask, labelled, numberIn, textInput } from "./dialog.js";
import { action, el } from "./dom.js";
import { quantity, weekdayAndTime } from "./format.js";

const USUAL_STAY_S = 8 * 3600;

function wish({ unix_s, energy_wh, target_soc }) {
  const need =
    (energy_wh && `, needs ${quantity(energy_wh, "Wh")}`) ||
    (target_soc && `, charged to ${quantity(target_soc, "%")}`);
  return `leaves ${weekdayAndTime(unix_s)}${need ?? ""}`;
}

export function departures(chargers) {
  return Object.entries(chargers).map(([name, entered]) =>
    el(
      "div.standing",
      el("span", el("span.name", name), ": ", entered ? wish(entered) : "no departure is entered"),
      action("set-departure", name, "Set departure", `Set departure at ${name}`),
      entered && action("clear-departure", name, "Clear", `Clear the departure at ${name}`),
    ),
  );
}

/** As a `datetime-local` input wants it. */
function localTime(unixS) {
  const offsetMs = new Date(unixS * 1000).getTimezoneOffset() * 60000;
  return new Date(unixS * 1000 - offsetMs).toISOString().slice(0, 16);
}

export async function setDeparture(charger) {
  const entered = (await get("departures"))[charger];
  const time = textInput({ name: "leaves", type: "datetime-local", required: "" });
  time.value = localTime(entered?.unix_s ?? Date.now() / 1000 + USUAL_STAY_S);
  const [soc, energy] = ["target_soc", "energy"].map((name) => textInput({ name }));
  soc.value = entered?.target_soc ?? "";
  energy.value = entered?.energy_wh ? entered.energy_wh / 1000 : "";
  const contents = [
    el("p.quiet", "It holds for this stay, or for the next if no car is plugged in."),
    labelled("Leaves", time, "In this browser's time zone."),
    labelled("Charge to, in %", soc, "Leave both empty for the usual target."),
    labelled("Or add, in kWh", energy),
  ];
  const given = (input, name, scale) =>
    input.value.trim() ? numberIn(input, name) * scale : undefined;
  await ask(`Departure at ${charger}`, contents, "Set", async () => {
    await send("PUT", `departures/${charger}`, {
      unix_s: new Date(time.value).getTime() / 1000,
      target_soc: given(soc, "Charge to", 1),
      energy_wh: given(energy, "Add", 1000),
    });
  });
}

export const clearDeparture = (charger) => send("DELETE", `departures/${charger}`);
