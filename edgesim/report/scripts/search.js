// The box that finds an app, a class or a node by its name.

import { byId, fill, html } from "./dom.js";

const MOST_MATCHES = 30;

/**
 * Enter takes the whole name, or else the first that has the text in it. Typing takes nothing,
 * since one name may be the beginning of another.
 */
export function makeSearch(data, take) {
  const names = { app: data.apps.name, class: data.classes, node: data.nodes.name };
  const entries = Object.entries(names).flatMap(([kind, own]) =>
    own.map((name, index) => ({ kind, index, name, folded: name.toLowerCase() })),
  );
  const box = byId("search");
  const search = (isFinal) => {
    const text = box.value.trim().toLowerCase();
    const matches = text ? entries.filter(({ folded }) => folded.includes(text)) : [];
    fill(
      byId("matches"),
      matches.slice(0, MOST_MATCHES).map(({ name, kind }) => html("option", { value: name }, kind)),
    );
    byId("no-match").textContent = text && !matches.length ? "No match" : "";
    const found = matches.find(({ folded }) => folded === text) ?? matches[0];
    if (isFinal && found) take({ kind: found.kind, index: found.index });
  };
  // A pick from the list of matches comes as one of these.
  const isPicked = ({ inputType }) => [undefined, "insertReplacementText"].includes(inputType);
  box.addEventListener("input", (event) => search(isPicked(event)));
  box.addEventListener("keydown", (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    search(true);
  });
}
