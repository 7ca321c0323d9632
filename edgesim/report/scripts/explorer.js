// What is chosen, pressed and played, and the controls that change it.

import { keepAddress, stateInTheAddress } from "./address.js";
import { showDistribution, showSplit } from "./breakdown.js";
import { peekAtDetails, revealDetails, showDetails } from "./details.js";
import { byId, fill, html } from "./dom.js";
import { showGraph } from "./graph.js";
import { makeMap } from "./map.js";
import { makePlayer } from "./player.js";
import { showFront, showScatter } from "./points.js";
import { makeSearch } from "./search.js";
import { ALL, everyApp, hostedOf, indices, peakLoadOf, selectionOf } from "./selection.js";
import { pressRows } from "./tables.js";
import { showCurves } from "./timeline.js";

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
  const apps = everyApp(data);
  const services = indices(data.apps.name).slice(apps.length);
  const list = fill(
    byId("choice"),
    html("option", { value: "all" }, "All apps"),
    html(
      "optgroup",
      { label: "Classes" },
      indices(data.classes).map(option("class", data.classes)),
    ),
    html("optgroup", { label: "Apps" }, apps.map(option("app", data.apps.name))),
    services.length > 0 &&
      html("optgroup", { label: "Services" }, services.map(option("app", data.apps.name))),
  );
  list.addEventListener("change", () => {
    const [kind, index] = list.value.split(" ");
    choose(kind === "all" ? ALL : { kind, index: Number(index) });
  });
}

/** What it changes of the state to take an app, a class, a node, a link or a slot. */
function changeFor(data, { kind, index }) {
  if (kind === "slot") return { step: data.timeline.steps.findIndex(({ slot }) => slot === index) };
  if (kind === "node" || kind === "link") return { pressed: { kind, index } };
  return { choice: { kind, index }, pressed: null };
}

function explore(data) {
  if (!data.losses) byId("colouring").querySelector("[value=loss]").remove();
  const state = stateInTheAddress(data);
  const record = keepAddress(data, state);
  const showMap = makeMap(data, (pressed) => {
    change({ pressed });
    if (pressed) peekAtDetails();
  });
  const pause = makePlayer(data, (step) => change({ step }, false));
  let [selection, peakLoad, moveCurves, markApp, markPlan] = [];

  /** Draws what depends on the `changed` parts of the state. */
  function draw(changed) {
    const { choice, pressed, step, colouring, plan } = state;
    if ("choice" in changed) {
      byId("choice").value = valueOfChoice(choice);
      peakLoad = peakLoadOf(data, hostedOf(data, choice));
      moveCurves = showCurves(data, choice);
      markApp(choice.kind === "app" ? choice.index : -1);
    }
    if ("choice" in changed || "step" in changed) {
      selection = selectionOf(data, choice, step);
      moveCurves(selection);
      showGraph(data, selection, (index) =>
        reveal({ choice: { kind: "app", index }, pressed: null }),
      );
      showSplit(data, selection);
      showDistribution(data, selection);
    }
    if ("colouring" in changed) byId("colouring").value = colouring;
    if ("plan" in changed) markPlan(plan);
    showMap(selection, { by: colouring, peakLoad }, pressed);
    showDetails(data, selection, pressed, reveal);
  }
  function change(changes, isNewEntry = true) {
    Object.assign(state, changes);
    draw(changes);
    record(isNewEntry);
  }
  function reveal(changes) {
    if ("step" in changes) pause();
    change(changes);
    revealDetails();
  }
  function drawAll() {
    markApp = showScatter(data, (choice) => reveal({ choice, pressed: null }));
    markPlan = showFront(data, (plan) => {
      change({ plan }, false);
      byId("command").scrollIntoView({ block: "nearest" });
    });
    draw(state);
  }

  makeList(data, (choice) => change({ choice, pressed: null }));
  makeSearch(data, (found) => reveal(changeFor(data, found)));
  pressRows((things) => reveal(Object.assign(...things.map((thing) => changeFor(data, thing)))));
  byId("colouring").addEventListener("change", ({ target }) => change({ colouring: target.value }));
  byId("map").addEventListener("keydown", ({ key, ctrlKey, metaKey, altKey }) => {
    if (ctrlKey || metaKey || altKey) return;
    const [count, way] = [data.nodes.name.length, { n: 1, p: -1 }[key.toLowerCase()]];
    const from = state.pressed?.kind === "node" ? state.pressed.index : Math.min(-way, 0);
    if (way) change({ pressed: { kind: "node", index: (from + way + count) % count } }, false);
    if (key === "Escape") change({ pressed: null });
  });
  addEventListener("popstate", () => {
    pause();
    draw(Object.assign(state, stateInTheAddress(data)));
  });

  const section = byId("explore");
  section.hidden = false;
  drawAll();
  if (location.hash.includes("=")) revealDetails();
  let width = section.clientWidth;
  addEventListener("resize", () => {
    if (section.clientWidth !== width) drawAll();
    width = section.clientWidth;
  });
}

explore(await unpacked(byId("data").textContent));
