// The explorer's state in the page's address, so that it outlasts a reload and can be shared.

import { byId } from "./dom.js";
import { ALL } from "./selection.js";

/** Browsers refuse to rewrite the address much more often than once in so many ms. */
const BETWEEN_REWRITES = 120;

const namesIn = (data) => ({
  app: data.apps.name,
  class: data.classes,
  node: data.nodes.name,
  link: data.links.one.map((_, link) => String(link)),
});

/** What the address does not have, or the page does not know, is as at the start. */
export function stateInTheAddress(data) {
  const given = new URLSearchParams(location.hash.slice(1));
  const names = namesIn(data);
  const named = (...kinds) =>
    kinds
      .map((kind) => ({ kind, index: names[kind].indexOf(given.get(kind)) }))
      .find(({ index }) => index >= 0);
  const step = data.timeline?.steps.findIndex(({ label }) => label === given.get("time")) ?? 0;
  const colourings = [...byId("colouring").options].map((option) => option.value);
  const plan = Number.parseInt(given.get("plan"), 10);
  return {
    choice: named("app", "class") ?? ALL,
    pressed: named("node", "link") ?? null,
    step: Math.max(step, 0),
    colouring: colourings.find((value) => value === given.get("colour")) ?? colourings[0],
    plan: plan >= 0 && plan < data.front?.x.length ? plan : data.front?.chosen,
  };
}

function addressOf(data, { choice, pressed, step, colouring, plan }) {
  const names = namesIn(data);
  const parts = new URLSearchParams();
  for (const { kind, index } of [choice, pressed ?? ALL]) {
    if (kind !== "all") parts.set(kind, names[kind][index]);
  }
  if (step > 0) parts.set("time", data.timeline.steps[step].label);
  if (colouring !== byId("colouring").options[0].value) parts.set("colour", colouring);
  if (plan !== data.front?.chosen) parts.set("plan", plan);
  return `#${parts}`;
}

/** Returns a function that records the `state`: in a new entry of the history, or in this one. */
export function keepAddress(data, state) {
  let rewritten = -Infinity;
  let timer = null;
  const rewrite = () => {
    timer = null;
    rewritten = performance.now();
    history.replaceState(null, "", addressOf(data, state));
  };
  // A link to a section would put its own name in the address.
  for (const link of document.querySelectorAll("nav a")) {
    link.addEventListener("click", (event) => {
      event.preventDefault();
      const section = document.querySelector(link.hash);
      section.tabIndex = -1;
      section.focus({ preventScroll: true });
      section.scrollIntoView();
    });
  }
  return (isNewEntry) => {
    const address = addressOf(data, state);
    const wait = rewritten + BETWEEN_REWRITES - performance.now();
    if (address === (location.hash || "#")) return;
    if (isNewEntry) history.pushState(null, "", address);
    else if (wait <= 0) rewrite();
    else if (timer === null) timer = setTimeout(rewrite, wait);
  };
}
