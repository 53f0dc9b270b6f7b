// Charts of the history, and of the series that look ahead.

import { get } from "./api.js";
import { byId, el, offer } from "./dom.js";
import { moment, quantity } from "./format.js";

const HEIGHT = 230;
const REDRAW_MS_PER_STEP_S = 100;
const AHEAD_S = 36 * 3600;
const KIND_COLOURS = ["grid", "pv", "battery", "ev-charger", "genset", "load"];
const COLOURS = [...KIND_COLOURS, "spare", "rest"];

/** The canvas cannot follow the style sheet by itself, so uPlot asks each time it draws. */
const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(`--${name}`);

/** A device has its colour from the power flow, unless a line before it took that. */
function strokes(lines) {
  const free = new Set(COLOURS);
  const own = lines.map(({ kind }) => free.delete(kind) && kind);
  const spare = [...free].reverse().concat(COLOURS);
  let taken = 0;
  return own.map((name) => colour(name || spare[taken++ % spare.length]));
}

class Chart {
  constructor(id, paths) {
    this.holder = byId(id);
    this.paths = paths;
    new ResizeObserver(() => this.plot?.setSize(this.size())).observe(this.holder);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () =>
      this.plot?.redraw(),
    );
  }

  size() {
    return { width: this.holder.clientWidth, height: HEIGHT };
  }

  /** Keeps the plot, and the lines that the user hid, for as long as it has the same lines. */
  draw(times, lines, unit) {
    const shape = JSON.stringify([unit, lines.map((line) => line.name)]);
    const data = [times, ...lines.map((line) => line.values)];
    if (shape === this.shape) return this.plot.setData(data);
    this.clear();
    this.shape = shape;
    this.plot = new uPlot(this.options(lines, unit), data, this.holder);
  }

  clear(note) {
    this.plot?.destroy();
    this.plot = this.shape = undefined;
    this.holder.replaceChildren(...(note ? [el("p.quiet", note)] : []));
  }

  options(lines, unit) {
    const rule = { stroke: colour("line"), width: 1 };
    const axis = { stroke: colour("quiet"), grid: rule, ticks: rule };
    const colours = strokes(lines);
    const series = lines.map(({ name, foreseen }, index) => ({
      label: name,
      stroke: colours[index],
      width: foreseen ? 1.25 : 2,
      dash: foreseen ? [4, 3] : undefined,
      paths: this.paths,
      points: { show: false },
      value: (_plot, value, _series, at) => (at == null ? "" : quantity(value, unit)),
    }));
    const labels = (_plot, values) => values.map((value) => quantity(value, unit));
    return {
      ...this.size(),
      cursor: { drag: { x: false } },
      axes: [
        { ...axis, space: 70 },
        { ...axis, size: 72, values: labels },
      ],
      series: [
        { label: " ", value: (_plot, time) => (time == null ? "" : moment(time)) },
        ...series,
      ],
    };
  }
}

const past = new Chart("history");
const ahead = new Chart("plans", uPlot.paths.stepped({ align: 1 }));

function channels(site) {
  const of = (owner, list, more) =>
    list.map((c) => ({ ...c, ...more, name: `${owner.name}.${c.name}` }));
  return [
    ...site.devices.flatMap((d) =>
      of(d, [...d.channels, ...d.controls], { kind: d.kind, group: d.group }),
    ),
    ...site.plugins.flatMap((p) => of(p, p.outputs, { steers: steeredKind(site, p) })),
  ];
}

/** Of the first device that a plugin steers. */
function steeredKind(site, { ports }) {
  const control = ports.find(({ role, channels }) => role === "control" && channels.length);
  return site.devices.find(({ name }) => control?.channels[0].startsWith(`${name}.`))?.kind;
}

/** The history on show. */
let drawn;

export async function drawHistory(site) {
  const all = channels(site).filter((channel) => channel.driven !== false);
  offer("channel", [["", "All power"], ...all.map(({ name }) => [name, name])]);
  const chosen = byId("channel").value;
  const isPower = ({ name, kind, group }) =>
    KIND_COLOURS.includes(kind) && name.endsWith(".power") && !group;
  const lines = all.filter((channel) => (chosen ? channel.name === chosen : isPower(channel)));
  if (!lines.length) {
    drawn = undefined;
    return past.clear("Choose a channel.");
  }
  const query = { channels: lines.map(({ name }) => name).join(), seconds: byId("range").value };
  const route = `history?${new URLSearchParams(query)}`;
  byId("csv").href = `api/v1/${route}&format=csv`;
  if (drawn?.route === route && performance.now() < drawn.staleAt) return;
  drawn = undefined;
  try {
    const table = await get(route);
    if (byId("range").value !== query.seconds || byId("channel").value !== chosen) return;
    // A long range is read from the disk, and hardly changes.
    drawn = { route, staleAt: performance.now() + table.step_s * REDRAW_MS_PER_STEP_S };
    const started = Date.now() / 1000 - site.uptime_s;
    const times = table.uptime_s.map((uptime, row) => table.unix_s[row] ?? started + uptime);
    if (times.length < 2) return past.clear("There is too little history for this range yet.");
    past.draw(
      times,
      lines.map((line) => ({ ...line, values: table.channels[line.name] })),
      lines[0].unit,
    );
  } catch (error) {
    past.clear(error.message);
  }
}

export function drawPlans(site) {
  const now = site.unix_s;
  const near = (slot) => slot.end > now && slot.start < now + AHEAD_S;
  const all = channels(site)
    .map((channel) => ({ ...channel, slots: (channel.series ?? []).filter(near) }))
    .filter(({ slots }) => slots.length);
  const units = [...new Set(all.map(({ unit }) => unit))].sort((a, b) => (b === "W") - (a === "W"));
  const names = new Map([
    ["W", "Power"],
    ["%", "Per cent"],
    ["/kWh", "Prices"],
    ["", "No unit"],
  ]);
  offer(
    "unit",
    units.map((unit) => [unit, names.get(unit) ?? unit]),
  );
  byId("unit").hidden = !all.length;
  if (!all.length) return ahead.clear("No plugin or device gives a series.");
  const lines = all.filter((one) => one.unit === byId("unit").value && !repeats(one, all));
  const edges = lines.flatMap(({ slots }) => slots.flatMap(({ start, end }) => [start, end]));
  const within = edges.map((time) => Math.min(Math.max(time, now), now + AHEAD_S));
  const times = [...new Set(within)].sort((a, b) => a - b);
  // A plan has the colour of what it steers. What is only foreseen is dashed.
  const line = ({ name, steers, slots }) => ({
    name,
    kind: steers,
    foreseen: !steers,
    values: steps(slots, times),
  });
  ahead.draw(times, lines.map(line), lines[0].unit);
}

/** With one charger, `car.plan_of_wallbox` would only cover `car.plan`. */
function repeats({ name, slots }, all) {
  const isSame = (other) => JSON.stringify(other.slots) === JSON.stringify(slots);
  return all.some((other) => name.startsWith(`${other.name}_`) && isSame(other));
}

/** The value at each time. A slot before a gap reaches its own end, so that its step is drawn. */
function steps(slots, times) {
  let index = 0;
  return times.map((time) => {
    while (slots[index + 1]?.start <= time) index += 1;
    const { start, end, value } = slots[index];
    return start <= time && time <= end ? value : null;
  });
}
