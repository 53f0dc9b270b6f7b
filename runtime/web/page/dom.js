// Builds and updates elements. A string only ever becomes a text node.

export const byId = (id) => document.getElementById(id);

/** `el("p.quiet", "text", child)`. Children may come in arrays, and empty ones are left out. */
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  element.append(...children.flat(Infinity).filter(Boolean));
  return element;
}

export function withAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

/** Changes only what differs, so that focus, selection and open details survive each update. */
export function show(id, ...children) {
  updateChildren(byId(id), el("div", children));
}

function updateChildren(parent, model) {
  const wanted = [...model.childNodes];
  wanted.forEach((node, index) => {
    const present = parent.childNodes[index];
    if (!present) parent.append(node);
    else if (identity(present) !== identity(node)) present.replaceWith(node);
    else update(present, node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

const identity = (node) => `${node.nodeName} ${node.dataset?.name} ${node.dataset?.action}`;

function update(present, model) {
  if (present.nodeType === Node.TEXT_NODE) {
    if (present.data !== model.data) present.data = model.data;
    return;
  }
  if (present.className !== model.className) present.className = model.className;
  updateChildren(present, model);
}

/** A row that opens. `name` tells it from its neighbours. */
export function disclosure(name, summary, ...body) {
  return withAttributes(el("details", el("summary", summary), body), { "data-name": name });
}

/** A button for one of the page's actions. `label` says in full what `text` does. */
export const action = (kind, name, text, label) =>
  withAttributes(el("button", text), {
    "data-action": kind,
    "data-name": name,
    "aria-label": label,
  });

export const badge = (tone, text) => el(`span.badge.${tone}`, text);

export function table(headings, rows) {
  return el(
    "table",
    el(
      "thead",
      el(
        "tr",
        headings.map((h) => el("th", h)),
      ),
    ),
    el("tbody", rows),
  );
}

export const row = (...cells) =>
  el(
    "tr",
    cells.map((cell) => el("td", cell)),
  );

export const orElse = (items, text) => (items.length ? items : el("p.quiet", text));

/** Takes pairs of a value and its label, and keeps the user's choice while it is among them. */
export function offer(id, choices) {
  const select = byId(id);
  const before = [...select.options].map((option) => [option.value, option.textContent]);
  if (String(before) === String(choices)) return;
  const chosen = select.value;
  select.replaceChildren(...choices.map(([value, label]) => new Option(label, value)));
  if (choices.some(([value]) => value === chosen)) select.value = chosen;
}
