// The panel beside the map: the chosen apps, or what a pressed node holds or a link carries.

import { ofTheChoice } from "./choice_details.js";
import { byId, fill, html, nameButton } from "./dom.js";
import { ofALink, ofANode } from "./place_details.js";
import { ALL, nameOf, selectionOf } from "./selection.js";

/** The panel is in view if it begins within this share of the window's height. */
const IN_VIEW = 0.6;

function buttonsFor(data, change) {
  const button = (text, changes) => nameButton(text, () => change(changes));
  const { apps, nodes, timeline } = data;
  return {
    app: (index) => button(apps.name[index], { choice: { kind: "app", index }, pressed: null }),
    node: (index) => button(nodes.name[index], { pressed: { kind: "node", index } }),
    link: (index, end) => button(nodes.name[end], { pressed: { kind: "link", index } }),
    step: (index) => button(timeline.steps[index].label, { step: index }),
    back: (choice) => button(`← ${nameOf(data, choice)}`, { pressed: null }),
  };
}

/** Tells a button from the others, so that its like can take the focus after a redrawing. */
const placeOf = (button) =>
  `${button.closest("[role=table]")?.getAttribute("aria-label")} ${button.textContent}`;

/** `change` is told what a press in the panel changes of the explorer's state. */
export function showDetails(data, selection, pressed, change) {
  const buttons = buttonsFor(data, change);
  const panel = byId("details");
  const focused = panel.contains(document.activeElement) && placeOf(document.activeElement);
  if (pressed) {
    const everything = selectionOf(data, ALL, selection.stepIndex);
    const describe = pressed.kind === "node" ? ofANode : ofALink;
    const back = html("p", {}, buttons.back(selection.choice));
    fill(panel, back, describe(data, everything, pressed.index, buttons));
  } else {
    fill(panel, ofTheChoice(data, selection, buttons));
  }
  if (focused) {
    const heir = [...panel.querySelectorAll("button")].find((each) => placeOf(each) === focused);
    (heir ?? panel).focus({ preventScroll: true });
  }
}

const isInView = (panel) => {
  const { top } = panel.getBoundingClientRect();
  return top >= -1 && top < IN_VIEW * innerHeight;
};

/** Scrolls to the panel unless it is in view, with the map if there is room, and focuses it. */
export function revealDetails() {
  const panel = byId("details");
  if (!isInView(panel)) byId("explore").scrollIntoView();
  if (!isInView(panel)) panel.scrollIntoView();
  panel.focus({ preventScroll: true });
}

/** Scrolls just so far that the panel's first lines show, for someone who is still on the map. */
export const peekAtDetails = () => byId("summary").scrollIntoView({ block: "nearest" });
