// What each party that may configure the site has last pushed.

import { badge, disclosure, el, row, table } from "./dom.js";
import { moment, quantity } from "./format.js";

const TONES = { applied: "good", refused: "bad", "rolled-back": "bad", shadowing: "shadow" };

function differences(shadow) {
  const line = ({ control, cycles, cycles_differing, lowest, highest }) =>
    row(control, `${cycles_differing} of ${cycles}`, `${quantity(lowest)} to ${quantity(highest)}`);
  return table(["In shadow", "Cycles that differ", "By"], shadow.map(line));
}

function push([party, report]) {
  if (!report) return el("div.standing", el("span.name", party), el("span.quiet", "no push yet"));
  const { state, version, active_version, on_probation, key, reason, shadow } = report;
  const which = version == null ? "not signed" : `version ${version}`;
  const inForce = active_version == null ? "Nothing" : `Version ${active_version}`;
  return disclosure(
    `push of ${party}`,
    [
      el("span.name", party, " ", el("span.aside.quiet", `${which} · ${moment(report.unix_s)}`)),
      badge(TONES[state] ?? "plain", state),
      reason && el("small", key ? `${key}: ${reason}` : reason),
      el("small.quiet", `${inForce} is in force${on_probation ? ", on probation" : ""}.`),
    ],
    el("p.quiet", `Digest ${report.digest}`),
    shadow && differences(shadow),
  );
}

export function pushes(reports) {
  const all = Object.entries(reports);
  return all.length > 0 && [el("h2.later", "Pushes"), all.map(push)];
}
