// The site as a busbar, with what can supply it on the left and what draws from it on the right.

import { el } from "./dom.js";
import { quantity } from "./format.js";

/** For each kind, the words for positive and for negative power. */
const SUPPLIES = {
  grid: ["importing", "exporting"],
  pv: ["producing", "drawing"],
  battery: ["discharging", "charging"],
  genset: ["generating", "drawing"],
};
const DEMANDS = { "ev-charger": ["charging", "discharging"], load: ["drawing", "feeding"] };
const IDLE_W = 10;

const reading = (device, name) => device.channels.find((c) => c.name === name)?.value ?? null;

function nodes(site, kinds) {
  return Object.entries(kinds).flatMap(([kind, words]) =>
    site.devices
      // A group stands for its members.
      .filter((device) => device.kind === kind && !device.group)
      .map((device) => ({
        name: device.name,
        kind,
        words,
        watts: reading(device, "power"),
        soc: reading(device, "soc"),
        cutOff: reading(device, "connected") === 0,
      })),
  );
}

/** What no device measures, which is known only if the grid and all the others are. */
function remainder(supplies, demands) {
  const sum = (some) => some.reduce((total, node) => total + node.watts, 0);
  const known = [...supplies, ...demands].every((node) => node.watts != null);
  if (supplies.filter((node) => node.kind === "grid").length !== 1) return [];
  const watts = known ? sum(supplies) - sum(demands) : null;
  return [{ name: "rest of site", kind: "rest", words: ["by balance", "by balance"], watts }];
}

function draw({ name, kind, words, watts, soc, cutOff }, largest) {
  const size = watts == null ? null : Math.abs(watts);
  const flows = size >= IDLE_W;
  const still = watts == null ? "no reading" : cutOff ? "disconnected" : "idle";
  const note = [flows ? words[Number(watts < 0)] : still, soc != null && quantity(soc, "%")];
  const wire = `${watts > 0 ? "right" : "left"}.size${Math.ceil((3 * size) / largest)}`;
  return el(
    `li.${kind}`,
    el(
      "div.node",
      el("span.name", name),
      el("strong", quantity(size, "W")),
      el("small.quiet", note.filter(Boolean).join(" · ")),
    ),
    el(`div.wire.${flows ? wire : "still"}`),
  );
}

export function flow(site) {
  const [supplies, demands] = [nodes(site, SUPPLIES), nodes(site, DEMANDS)];
  demands.push(...remainder(supplies, demands));
  const all = [...supplies, ...demands];
  if (!all.length) return el("p.quiet", "No device carries power.");
  const largest = Math.max(...all.map((node) => Math.abs(node.watts)));
  const side = (some) => some.map((node) => draw(node, largest));
  return [el("ul.supplies", side(supplies)), el("div.bus"), el("ul.demands", side(demands))];
}
