// What is chosen, pressed and played, and the controls that change it.

import { showDistribution, showSplit } from "./breakdown.js";
import { showDetails } from "./details.js";
import { byId, fill, html } from "./dom.js";
import { makeMap } from "./map.js";
import { showFront, showScatter } from "./points.js";
import { ALL, indices, selectionOf } from "./selection.js";
import { pressRows } from "./tables.js";
import { makePlayer, showCurves } from "./timeline.js";

const MOST_MATCHES = 30;

async function unpacked(base64) {
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  return new Response(
    new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")),
  ).json();
}

const valueOfChoice = ({ kind, index }) => (kind === "all" ? "all" : `${kind} ${index}`);

function makeList(data, choose) {
  const option = (kind, names) => (index) =>
    html("option", { value: valueOfChoice({ kind, index }) }, names[index]);
  const list = fill(
    byId("choice"),
    html("option", { value: "all" }, "All apps"),
    html(
      "optgroup",
      { label: "Classes" },
      indices(data.classes).map(option("class", data.classes)),
    ),
    html("optgroup", { label: "Apps" }, indices(data.apps.name).map(option("app", data.apps.name))),
  );
  list.addEventListener("change", () => {
    const [kind, index] = list.value.split(" ");
    choose(kind === "all" ? ALL : { kind, index: Number(index) });
  });
}

/** A whole name is taken at once, and Enter takes the first that has the text in it. */
function makeSearch(data, take) {
  const names = { app: data.apps.name, class: data.classes, node: data.nodes.name };
  const entries = Object.entries(names).flatMap(([kind, own]) =>
    own.map((name, index) => ({ kind, index, name, folded: name.toLowerCase() })),
  );
  const box = byId("search");
  const search = (isFinal) => {
    const text = box.value.trim().toLowerCase();
    const matches = text ? entries.filter(({ folded }) => folded.includes(text)) : [];
    const shown = matches.slice(0, MOST_MATCHES);
    fill(
      byId("matches"),
      shown.map(({ name, kind }) => html("option", { value: name }, kind)),
    );
    const found = matches.find(({ folded }) => folded === text) ?? (isFinal && matches[0]);
    if (found) take(found.kind, found.index);
  };
  box.addEventListener("input", () => search(false));
  box.addEventListener("keydown", (event) => event.key === "Enter" && search(true));
}

function explore(data) {
  const state = { choice: ALL, pressed: null, step: 0 };
  const showMap = makeMap(data, press);
  let [selection, moveCurves, markApp] = [];

  function showPlace() {
    showMap(selection, byId("colouring").value, state.pressed);
    showDetails(data, selection, state.pressed, { choose, press });
  }
  function press(pressed) {
    state.pressed = pressed;
    showPlace();
  }
  function goTo(step) {
    state.step = step;
    selection = selectionOf(data, state.choice, step);
    moveCurves(step);
    showSplit(data, selection);
    showPlace();
  }
  function choose(choice, pressed = null) {
    Object.assign(state, { choice, pressed });
    byId("choice").value = valueOfChoice(choice);
    moveCurves = showCurves(data, choice);
    markApp(choice.kind === "app" ? choice.index : -1);
    showDistribution(data, choice);
    goTo(state.step);
  }
  function take(kind, index) {
    if (kind === "slot") goTo(data.timeline.steps.findLastIndex((step) => step.slot <= index));
    else (kind === "node" || kind === "link" ? press : choose)({ kind, index });
  }
  function showAll() {
    markApp = showScatter(data, choose);
    showFront(data);
    choose(state.choice, state.pressed);
  }

  makeList(data, choose);
  makeSearch(data, take);
  makePlayer(data, goTo);
  pressRows((kind, index) => {
    take(kind, index);
    byId("explore").scrollIntoView();
    byId("map").focus({ preventScroll: true });
  });
  byId("colouring").addEventListener("change", showPlace);
  byId("map").addEventListener("keydown", ({ key, ctrlKey, metaKey, altKey }) => {
    if (ctrlKey || metaKey || altKey) return;
    const [count, way] = [data.nodes.name.length, { n: 1, p: -1 }[key.toLowerCase()]];
    const from = state.pressed?.kind === "node" ? state.pressed.index : Math.min(-way, 0);
    if (way) press({ kind: "node", index: (from + way + count) % count });
    if (key === "Escape") press(null);
  });

  const section = byId("explore");
  section.hidden = false;
  showAll();
  let width = section.clientWidth;
  addEventListener("resize", () => {
    if (section.clientWidth !== width) showAll();
    width = section.clientWidth;
  });
}

explore(await unpacked(byId("data").textContent));
