// Makes a form from a JSON Schema.
//
// Each part gives its `element` and a `read` that returns its value, or undefined for "not given",
// which leaves the plugin's default. An untouched part returns what it was given.

import { complaint, labelled, numberIn, select, textInput } from "./dialog.js";
import { el, withAttributes } from "./dom.js";

/** A bound this wide only keeps absurd numbers out, and is not worth telling. */
const NO_BOUND = 1e9;

export const isTable = (value) => typeof value === "object" && !!value && !Array.isArray(value);
export const entry = (table, key) =>
  isTable(table) && Object.hasOwn(table, key) ? table[key] : undefined;

/** Without the choice of null, which TOML cannot write. `optional` says that there was one. */
function simplify(schema) {
  if (!isTable(schema)) return {};
  const types = [schema.type].flat();
  const forms = schema.anyOf ?? schema.oneOf;
  const real = forms?.filter((form) => form.type !== "null");
  const optional = types.includes("null") || real?.length < forms?.length;
  if (real?.length === 1) {
    const inner = simplify(real[0]);
    return { ...inner, ...schema, anyOf: inner.anyOf, oneOf: inner.oneOf, optional };
  }
  const kinds = types.filter((type) => type !== "null");
  return { ...schema, type: kinds.length === 1 ? kinds[0] : undefined, optional };
}

/** The values to choose from, if that is all that the schema allows. */
function choices(schema) {
  if (schema.type === "boolean") return [true, false];
  if (schema.const !== undefined) return [schema.const];
  if (schema.enum) return schema.enum.filter((value) => value != null);
  const forms = (schema.anyOf ?? schema.oneOf)?.filter((form) => form.type !== "null").map(choices);
  return forms?.every(Boolean) ? forms.flat() : undefined;
}

const plain = (value) => (typeof value === "string" ? value : (JSON.stringify(value) ?? ""));

function range({ minimum, maximum }) {
  const [least, most] = [minimum, maximum].map((end) => (Math.abs(end) < NO_BOUND ? end : null));
  if (least != null && most != null) return `From ${least} to ${most}.`;
  if (least != null) return `At least ${least}.`;
  return most != null ? `At most ${most}.` : "";
}

/** What a choice means, where the schema says. */
function meanings(schema) {
  return (schema.anyOf ?? schema.oneOf ?? []).flatMap((form) =>
    form.const != null && form.description
      ? [`${form.const}: ${form.description}`]
      : meanings(form),
  );
}

const prose = (text) => text?.replaceAll("`", "").replaceAll("\n", " ");

/** An input, and how to read it once it has been changed. */
function editor(schema, value, name) {
  const offered = choices(schema);
  const usual = schema.default == null ? undefined : plain(schema.default);
  if (offered) {
    const all = [...new Set([...offered, value])].filter((choice) => choice !== undefined);
    const options = all.map((choice) => [JSON.stringify(choice), plain(choice)]);
    const input = select(name, [["", usual ? `default (${usual})` : "not given"], ...options]);
    input.value = JSON.stringify(value) ?? "";
    return [input, () => JSON.parse(input.value)];
  }
  const example = schema.examples?.length ? `such as ${plain(schema.examples[0])}` : "";
  const input = textInput({ name, placeholder: usual ?? example });
  input.value = schema.type === "string" ? plain(value) : (JSON.stringify(value) ?? "");
  if (schema.type === "string") return [input, () => input.value];
  if (["number", "integer"].includes(schema.type)) return [input, () => numberIn(input, name)];
  const json = () => {
    try {
      return JSON.parse(input.value);
    } catch {
      throw complaint(input, `${name}: write it as JSON, with text in double quotes`);
    }
  };
  return [input, json];
}

function single(schema, value, { label, path, overrides }) {
  const override = overrides.find(({ key }) => key.join(".") === path.join("."));
  const [input, parse] = editor(schema, override ? override.value : value, path.join("."));
  const before = input.value;
  input.disabled = Boolean(override);
  const about = [prose(schema.description), range(schema)].filter(Boolean).join(" ");
  const notes = [about, ...meanings(schema).map(prose), override && `Set by ${override.by}.`];
  const read = () => {
    if (input.value === before) return value;
    return input.value.trim() === "" ? undefined : parse();
  };
  return { element: labelled(label, input, ...notes), read };
}

/** What the file gives comes first, and inner tables and lists last. */
function table(schema, value, place) {
  const rank = ([key, inner]) => 2 * isGroup(simplify(inner)) + (entry(value, key) === undefined);
  const properties = Object.entries(schema.properties ?? {}).sort((a, b) => rank(a) - rank(b));
  const parts = properties.map(([key, inner]) => {
    const usual = { default: entry(schema.default, key) ?? inner.default };
    const at = { ...place, label: key, path: [...place.path, key] };
    return [key, field(isTable(inner) ? { ...inner, ...usual } : {}, entry(value, key), at)];
  });
  const read = () => {
    const all = { ...value, ...Object.fromEntries(parts.map(([key, part]) => [key, part.read()])) };
    return Object.fromEntries(Object.entries(all).filter(([, given]) => given !== undefined));
  };
  return { element: parts.map(([, part]) => part.element), read };
}

function button(text, onclick) {
  return Object.assign(withAttributes(el("button", text), { type: "button" }), { onclick });
}

/** Rows that can be added and removed. `make` gives a row's part from an item, or from nothing. */
function rows(items, make) {
  const [parts, holder] = [new Set(), el("div")];
  const more = button("Add", () => add().querySelector("input, select")?.focus());
  const add = (item) => {
    const part = make(item, parts.size);
    const remove = button("Remove", () => {
      parts.delete(part);
      row.remove();
      more.focus();
    });
    const row = el("div.item", el("div", part.element), remove);
    parts.add(part);
    return holder.appendChild(row);
  };
  for (const item of items) add(item);
  return { element: [holder, more], read: () => [...parts].map((part) => part.read()) };
}

function item(schema, value, place, index) {
  const at = { ...place, label: `${index + 1}`, path: [...place.path, index] };
  const inner = simplify(schema);
  return isGroup(inner) ? contents(inner, value, at) : single(inner, value, at);
}

function list(schema, value, place) {
  const size = schema.minItems === schema.maxItems ? schema.minItems : undefined;
  if (!(size <= 8)) return rows(value ?? [], (one, i) => item(schema.items, one, place, i));
  const part = (_, i) => item(schema.prefixItems?.[i] ?? schema.items, value?.[i], place, i);
  const parts = Array.from({ length: size }, part);
  const elements = parts.map(({ element }) => element);
  return { element: el("div.tuple", elements), read: () => parts.map((one) => one.read()) };
}

/** A table whose keys the user chooses. */
function map(schema, value, place) {
  const named = ([key, inner] = ["", undefined]) => {
    const input = Object.assign(textInput({ required: "" }), { value: key });
    const at = { ...place, label: "value", path: [...place.path, key] };
    const shape = simplify(schema.additionalProperties);
    const part = (isGroup(shape) ? contents : single)(shape, inner, at);
    const read = () => [input.value.trim(), part.read()];
    return { element: [labelled("name", input), part.element], read };
  };
  const { element, read } = rows(Object.entries(value ?? {}), named);
  return { element, read: () => Object.fromEntries(read()) };
}

const isMap = (schema) => !schema.properties && isTable(schema.additionalProperties);
const isGroup = (schema) =>
  schema.type === "array" || (schema.type === "object" && (!!schema.properties || isMap(schema)));

function contents(schema, value, place) {
  if (schema.type === "array") return list(schema, value, place);
  return (isMap(schema) ? map : table)(schema, value, place);
}

/** A tick says whether the file has it at all, since an empty table can turn a function on. */
function group(schema, value, place) {
  const start = value ?? (schema.type === "array" ? schema.default : undefined);
  const part = contents(schema, start, place);
  const tick = withAttributes(el("input"), { type: "checkbox", name: place.path.join(".") });
  tick.checked = value !== undefined;
  const state = schema.optional ? "off unless ticked" : "default unless ticked";
  const legend = el("legend", el("label", tick, el("span.name", place.label)));
  const about = el("small.quiet", prose(schema.description), ` (${state})`);
  const element = el("fieldset", legend, about, el("div.contents", part.element));
  tick.onchange = () => (element.disabled = !tick.checked);
  tick.onchange();
  return { element, read: () => (tick.checked ? part.read() : undefined) };
}

function field(schema, value, place) {
  const simple = simplify(schema);
  return (isGroup(simple) ? group : single)(simple, value, place);
}

/** `overrides` are the keys that cannot be changed, each with its `value` and who set it. */
export const form = (schema, config, overrides) =>
  table(simplify(schema), config, { path: [], overrides });
