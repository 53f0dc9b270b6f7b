// One form at a time, over the page.

import { byId, el, show, withAttributes } from "./dom.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

/** What is wrong with an input, which then gets the focus. */
export const complaint = (input, message) => Object.assign(new Error(message), { input });

/** Numbers are typed as text, since a browser's own field may read "0,05" as 5. */
export function numberIn(input, name) {
  const text = input.value.trim();
  if (NUMBER.test(text) && Number.isFinite(Number(text))) return Number(text);
  throw complaint(input, `${name}: write a number such as 1500 or 0.05, with no comma or unit`);
}

export const textInput = (attributes) =>
  withAttributes(el("input"), { autocomplete: "off", spellcheck: false, ...attributes });

export function select(name, choices) {
  const options = choices.map(([value, label]) => new Option(label, value));
  return withAttributes(el("select", options), { name });
}

export const labelled = (label, input, ...notes) =>
  el(
    "label.field",
    el("span.name", label),
    input,
    notes.map((note) => note && el("small.quiet", note)),
  );

function complain({ message, input }) {
  show("refusal", message);
  input?.setAttribute("aria-invalid", true);
  input?.focus();
}

/**
 * Shows a form until `submit` succeeds or the user gives up, and says which. What `submit` throws
 * is shown beside the buttons. With no `submit` there is only something to read.
 */
export function ask(title, contents, verb, submit) {
  const [dialog, form, button] = ["dialog", "form", "submit"].map(byId);
  show("title", title);
  show("submit", verb);
  show("cancel", submit ? "Cancel" : "Close");
  show("refusal");
  byId("fields").replaceChildren(el("div", contents));
  button.hidden = !submit;
  let [done, busy] = [false, false];
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (busy || !submit) return;
    busy = true;
    form.setAttribute("aria-busy", true);
    for (const input of form.querySelectorAll("[aria-invalid]")) input.ariaInvalid = null;
    const own = form.onsubmit;
    const failure = await submit().catch((error) => error);
    form.removeAttribute("aria-busy");
    busy = false;
    // The user may have gone on to another form meanwhile.
    if (form.onsubmit !== own) return;
    if (failure instanceof Error) return complain(failure);
    done = true;
    dialog.close();
  };
  byId("cancel").onclick = () => dialog.close();
  dialog.showModal();
  (form.querySelector("#fields :is(input, select):enabled") ?? byId("cancel")).focus();
  return new Promise((resolve) => (dialog.onclose = () => resolve(done)));
}

export const tell = (title, text) => ask(title, el("p", text));
