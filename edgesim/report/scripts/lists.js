// The short lists of the panel beside the map.

import { facts, fill, html, nameButton, remark } from "./dom.js";
import { number } from "./words.js";

const [MOST_LISTED, MOST_EXPANDED] = [8, 200];

/** The first rows of a list that is in order, and a button for more. `file` has them all. */
export function listed(title, header, items, cellsOf, file) {
  if (!items.length) return null;
  const holder = html("div");
  const show = (count) => {
    const more = items.length - count;
    const text = (amount) => `${number(amount)} more`;
    const expand = () => {
      show(MOST_EXPANDED);
      holder.querySelector("button")?.focus({ preventScroll: true });
    };
    const rest =
      count < MOST_EXPANDED
        ? nameButton(`Show ${text(Math.min(more, MOST_EXPANDED - count))}`, expand)
        : `And ${text(more)}${file ? `, in ${file}` : ""}.`;
    return fill(
      holder,
      html("h3", {}, title),
      facts(title, header, items.slice(0, count).map(cellsOf)),
      more > 0 && remark(rest),
    );
  };
  return show(MOST_LISTED);
}

export const byFalling = (items, amountOf) => [...items].sort((a, b) => amountOf(b) - amountOf(a));

/** The run may have sent other loads than these, and to other replicas. */
export const loadHeading = (data) => `${data.isOverTime ? "Load" : "Planned"} (${data.units.rate})`;
