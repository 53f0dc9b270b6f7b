// The commands that plugins declare: a button for each, and a form made from its schema.

import { send } from "./api.js";
import { ask, tell } from "./dialog.js";
import { action, el } from "./dom.js";
import { form } from "./schema.js";

export function commandButtons(plugin) {
  const button = ({ name }) =>
    action("command", `${plugin.name}.${name}`, name, `Tell ${plugin.name} to ${name}`);
  return plugin.commands.length > 0 && el("div.commands", plugin.commands.map(button));
}

/** Even a command with no arguments is asked about first, since a tap can go astray. */
export async function giveCommand(site, wholeName) {
  const [plugin, name] = wholeName.split(".");
  const { commands } = site.plugins.find((view) => view.name === plugin);
  const { summary, schema } = commands.find((command) => command.name === name);
  const { element, read } = form(schema, {}, []);
  const title = `${plugin}: ${name}`;
  let answer;
  const submit = async () => {
    const response = await send("POST", `plugins/${plugin}/commands/${name}`, read());
    ({ answer } = await response.json());
  };
  const isSent = await ask(title, [el("p.quiet", summary), element], "Send", submit);
  if (isSent && answer) await tell(title, answer);
}
