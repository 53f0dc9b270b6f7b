// Each set-point, the plugin that decided it, and the chain of requests behind it.

import { badge, disclosure, el, orElse, row, table, withAttributes } from "./dom.js";
import { pending, request, unitOf } from "./format.js";

const same = (a, b) =>
  ["value", "min", "max"].every((key) => (a[key] ?? null) === (b[key] ?? null));

/** The last live plugin that set a target or changed the chain, as in `sitewatt explain`. */
function decider(chain) {
  const live = chain.filter((link) => !link.shadow);
  return live.findLast(
    (link, index) =>
      link.request.target != null || !same(link.result, live[index - 1]?.result ?? {}),
  );
}

function cause(control, link) {
  if (!link) return "No plugin asks otherwise";
  const limited = same(link.result, control.setpoint) ? "" : "; then what the device can take";
  return `${link.plugin}${link.reason && ": "}${link.reason}${limited}`;
}

function linkRows(link, unit, decides) {
  const marks = [
    link.shadow && badge("shadow", "shadow"),
    link.fallback && badge("warn", "fallback"),
  ];
  const who = [link.plugin, marks];
  const reason = withAttributes(el("td.reason.quiet", link.reason), { colspan: 3 });
  const rows = [
    row(String(link.priority), who, request(link.request, unit), pending(link.result, unit)),
    el("tr", el("td.reason"), reason),
  ];
  for (const each of rows) each.classList.toggle("decides", decides);
  return rows;
}

function setpoint(device, control) {
  const [chain, unit] = [control.chain, unitOf(control)];
  const [name, deciding] = [`${device.name}.${control.name}`, decider(chain)];
  const result = pending(control.setpoint, unit);
  const limits = pending({ min: control.device_min, max: control.device_max }, unit, "no limits");
  const shadows = chain
    .filter((link) => link.shadow)
    .map((link) =>
      el(
        "small",
        badge("shadow", "shadow"),
        ` ${link.plugin} would give ${pending(link.result, unit)}`,
      ),
    );
  return disclosure(
    name,
    [
      el("span.name", `${device.name}.`, el("wbr"), control.name),
      el("strong", result),
      el("small.quiet", cause(control, deciding)),
      shadows,
    ],
    table(
      ["Priority", "Plugin", "Asks", "Result"],
      [
        chain.map((link) => linkRows(link, unit, link === deciding)),
        row("", "device", limits, result),
      ],
    ),
  );
}

export function setpoints(site) {
  const inUse = (control) => control.driven || control.chain.length;
  const all = site.devices.flatMap((d) => d.controls.filter(inUse).map((c) => setpoint(d, c)));
  return orElse(all, "No plugin is bound to a control.");
}
