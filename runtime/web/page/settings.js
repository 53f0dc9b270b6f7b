// Changes a plugin's settings in the site file.

import { send } from "./api.js";
import { ask } from "./dialog.js";
import { byId, el, orElse } from "./dom.js";
import { entry, form, isTable } from "./schema.js";

/** The JSON merge patch that turns one table into another. */
function patch(before, after) {
  const change = (key) => {
    const [old, next] = [entry(before, key), entry(after, key)];
    if (JSON.stringify(old) === JSON.stringify(next)) return [];
    return [[key, isTable(old) && isTable(next) ? patch(old, next) : (next ?? null)]];
  };
  return Object.fromEntries(Object.keys({ ...before, ...after }).flatMap(change));
}

/** Each line of a refusal starts with its key, which leads to the input at fault. */
function placed(error, plugin) {
  const prefix = `plugins.${plugin}.config.`;
  const key = error.message.split(":")[0].replace(prefix, "");
  const message = error.message.replaceAll(new RegExp(`^${prefix}\\S+: plugin \\S+: `, "gm"), "");
  const input = byId("fields").querySelector(`[name="${CSS.escape(key)}"]`);
  const outcome = error.status ? "Nothing was changed." : "The outcome is not known.";
  return Object.assign(new Error(`${message.replaceAll("`", "")}\n${outcome}`), { input });
}

export async function editSettings(plugin) {
  const route = `plugins/${plugin}/config`;
  const { schema, config, revision, overridden, read_only } = await (
    await send("GET", route)
  ).json();
  const { element, read } = form(schema, config, overridden);
  const note = read_only ?? "Saving edits the site file. An empty field takes its default.";
  const fields = el("fieldset.bare", orElse(element, "Its schema names no settings."));
  fields.disabled = read_only != null;
  const save = async () => {
    const edit = { config: patch(config, read()), revision };
    await send("PATCH", route, edit).catch((error) => Promise.reject(placed(error, plugin)));
  };
  const contents = [el("p.quiet", note), fields];
  await ask(`Settings of ${plugin}`, contents, "Save", fields.disabled ? undefined : save);
}
