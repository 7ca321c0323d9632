// Sorting the tables, and pressing their rows.

import { nameButton } from "./dom.js";

const collator = new Intl.Collator("en", { numeric: true });

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = (a, b) =>
    "order" in a.dataset
      ? a.dataset.order - b.dataset.order
      : collator.compare(a.firstChild?.textContent, b.firstChild?.textContent);
  const column = heading.cellIndex;
  body.append(...[...body.rows].sort((a, b) => sign * compare(a.cells[column], b.cells[column])));
}

/**
 * `take` gets a list of things, each with a `kind`, such as "app", and an `index`. A name becomes a
 * button, for the keyboard.
 */
export function pressRows(take) {
  for (const cell of document.querySelectorAll("[data-choice]")) {
    cell.firstChild.replaceWith(nameButton(cell.firstChild.textContent));
  }
  document.querySelector("main").addEventListener("click", ({ target }) => {
    const first = target.closest("tbody tr")?.querySelector("[data-choice]");
    const cell = target.closest("[data-choice]") ?? first;
    if (!cell || (!getSelection().isCollapsed && !target.closest("button"))) return;
    const pairs = [...cell.dataset.choice.matchAll(/(\w+) (\d+)/g)];
    take(pairs.map(([, kind, index]) => ({ kind, index: Number(index) })));
  });
}

for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => sortBy(heading));
}
for (const element of document.querySelectorAll("[data-needs-script]")) element.hidden = false;
