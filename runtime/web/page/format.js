// Numbers, times and set-points as text.

const DECIMALS = { W: 0, Wh: 0, var: 0, VA: 0, "W/m²": 0, "%": 1, V: 1, "°C": 1, Hz: 3, "/kWh": 3 };
const TAKE_PREFIX = ["W", "Wh", "var", "VA"];

const rounded = (value, decimals) => String(Number(value.toFixed(decimals)));

const SWITCH = Symbol("on or off");

/** A control with named states has their list in place of a unit. */
export const unitOf = (control) =>
  control?.states ?? (control?.name === "enabled" ? SWITCH : control?.unit);

export function quantity(value, unit) {
  if (value == null) return "–";
  if (unit === SWITCH) return value >= 0.5 ? "on" : "off";
  if (Array.isArray(unit)) return unit.find((s) => s.value === value)?.name ?? rounded(value, 2);
  if (TAKE_PREFIX.includes(unit) && Math.abs(value) >= 1000) {
    const [scale, prefix] = Math.abs(value) >= 1e6 ? [1e6, "M"] : [1e3, "k"];
    return `${rounded(value / scale, 2)}\u00a0${prefix}${unit}`;
  }
  const number = rounded(value, Object.hasOwn(DECIMALS, unit) ? DECIMALS[unit] : 2);
  return unit ? `${number}\u00a0${unit}` : number;
}

export function duration(seconds) {
  if (seconds == null) return "never";
  if (seconds < 1) return "<1\u00a0s";
  if (seconds < 120) return `${Math.round(seconds)}\u00a0s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)}\u00a0min`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)}\u00a0h`;
  return `${Math.round(seconds / 86400)}\u00a0d`;
}

export function moment(unixS) {
  if (unixS == null) return "–";
  const date = new Date(unixS * 1000);
  const today = date.toDateString() === new Date().toDateString();
  return today ? date.toLocaleTimeString() : date.toLocaleString();
}

export function weekdayAndTime(unixS) {
  const parts = { weekday: "short", hour: "numeric", minute: "2-digit" };
  return new Date(unixS * 1000).toLocaleString(undefined, parts);
}

/** A value, or else bounds on what the device does by itself. */
export function pending({ value, min, max }, unit, otherwise = "released") {
  if (value != null) return quantity(value, unit);
  if (min != null && max != null) return `${quantity(min, unit)} to ${quantity(max, unit)}`;
  if (min != null) return `at least ${quantity(min, unit)}`;
  return max != null ? `at most ${quantity(max, unit)}` : otherwise;
}

export function request(parts, unit) {
  const texts = Object.entries(parts).map(([part, value]) => `${part} ${quantity(value, unit)}`);
  return texts.join(", ") || "nothing";
}
