// Making elements. Children that are strings become text, so no name is ever read as markup.

export const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== undefined) element.setAttribute(name, value);
  }
  return fill(element, children);
}

/** Replaces what is in an element. Lists are flattened, and null and false are left out. */
export function fill(element, ...children) {
  element.replaceChildren();
  for (const child of children.flat(Infinity)) if (child) element.append(child);
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const remark = (...children) => html("p", { class: "quiet" }, children);

export const caution = (...children) => html("p", { class: "caution" }, children);

export const nameButton = (text, click) =>
  html("button", { type: "button", class: "name", click }, text);

/** A small table, whose first column takes the room that the others leave. */
export function facts(label, header, rows) {
  const row = (cells, role) =>
    html(
      "div",
      { role: "row" },
      cells.map((cell) => html("div", { role }, cell)),
    );
  const style = `grid-template-columns: minmax(4.5rem, 1fr) repeat(${header.length - 1}, auto)`;
  return html(
    "div",
    { class: "facts", role: "table", "aria-label": label, style },
    row(header, "columnheader"),
    rows.map((cells) => row(cells, "cell")),
  );
}

/** A legend, from pairs of a colour and its meaning. */
export function key(title, entries, shape = "") {
  const swatch = (colour) => html("i", { class: shape, style: `background: ${colour}` });
  return html(
    "div",
    { class: "key" },
    title && html("span", {}, title),
    entries.map(([colour, text]) => html("span", {}, swatch(colour), text)),
  );
}
