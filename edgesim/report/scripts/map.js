// The map: links, flows, nodes and names, in that order.

import { asPercent } from "./chart.js";
import { withRoom } from "./crowding.js";
import { byId, fill, key, remark, svg } from "./dom.js";
import { indices, pairsOf } from "./selection.js";
import { viewport } from "./viewport.js";
import { number, plural, shortened } from "./words.js";

// ColorBrewer's YlOrRd and PuBuGn, which also rise evenly in grey.
const NODE_COLOURS = ["#ffffb2", "#fecc5c", "#fd8d3c", "#f03b20", "#99001f"];
const LINK_COLOURS = ["#bdc9e1", "#67a9cf", "#1c9099", "#016c59", "#000"];
const [FLOW_COLOUR, NO_VALUE, NEW_COLOUR] = ["#5e3c99", "#fff", "#009e73"];
const LATE_STEPS = [0.01, 0.05, 0.2, 0.5];
const LINK_STEPS = [0.2, 0.5, 0.8, 1];
const MOST_FLOWS = { app: 400, class: 20, all: 12 };
const MOST_NAMES = 45;
const MOST_IDLE = 300;
const FEW_NODES = 10;
const REACH = { node: 14, link: 8 };

const stepOf = (value, steps) => steps.filter((step) => value >= step).length;
const at = (point) => point.map((value) => value.toFixed(1)).join();
const greatest = (values) => values.reduce((a, b) => Math.max(a, b), 0);

function scaleKey(title, colours, steps, format, shape) {
  const texts = [...steps.map((step) => `< ${format(step)}`), `≥ ${format(steps.at(-1))}`];
  return key(
    title,
    colours.map((colour, k) => [colour, texts[k]]),
    shape,
  );
}

function colouringOf({ units, losses }, { nodes }, { by, peakLoad }) {
  if (by === "late") {
    const title = "Users' requests that are late or lost, by the model:";
    const value = (node) => nodes.late[node] / nodes.sent[node];
    return { title, value, steps: LATE_STEPS, format: asPercent };
  }
  if (by === "loss") {
    const title = "More of all apps' requests late or lost while it is down, by the model:";
    const value = (node) => losses.damage[node];
    return { title, value, steps: LATE_STEPS, format: asPercent, isOfAllNodes: true };
  }
  const top = 10 ** Math.ceil(Math.log10(peakLoad || 1));
  const steps = [0.01, 0.03, 0.1, 0.3].map((share) => share * top);
  return {
    title: `Load on its replicas, by the plan (${units.rate}):`,
    value: (v) => nodes.served[v] || NaN,
    steps,
    format: number,
  };
}

/** Each has its place in `LINK_COLOURS`, or -1. Idle links to a core beside the map are left out. */
function linksOf({ nodes, links }, { frame, carried, choice }) {
  const isUsed = new Set(carried.map((row) => frame.carried.direction[row] >> 1));
  return indices(links.one).flatMap((link) => {
    const ends = [links.one[link], links.other[link]];
    const busy = Math.max(...[0, 1].map((way) => frame.utilisation?.[2 * link + way] ?? 0));
    const isBusy = busy > 0 && (choice.kind === "all" || isUsed.has(link));
    const isSpoke = ends.some((end) => nodes.isAside[end]) && !ends.includes(nodes.cloud);
    const isFew = nodes.name.length <= FEW_NODES;
    const matters = isBusy && (nodes.name.length <= MOST_NAMES || busy >= LINK_STEPS[0]);
    if (isSpoke && !isFew && !matters) return [];
    return [{ link, ends, step: isBusy ? stepOf(busy, LINK_STEPS) : -1 }];
  });
}

function drawLinks(links, places, pressed) {
  const path = (own) =>
    own.map(({ ends }) => `M${ends.map((v) => at(places[v])).join("L")}`).join("");
  const layers = [-1, ...indices(LINK_COLOURS)].map((step) =>
    svg("path", {
      d: path(links.filter((link) => link.step === step)),
      stroke: LINK_COLOURS[step] ?? "#ccc",
      "stroke-width": step < 0 ? 1 : 2 + 0.7 * step,
    }),
  );
  const halo = { stroke: "#ffd400", "stroke-width": 9, "stroke-linecap": "round" };
  return [pressed && svg("path", { d: path([pressed]), ...halo }), layers];
}

/** It bends to the right, so that it is told from a link and from the way back. */
function drawFlow(pair, places, radii, widest, count) {
  const [from, to] = [places[pair.source], places[pair.target]];
  const [dx, dy] = [to[0] - from[0], to[1] - from[1]];
  const bend = [(from[0] + to[0]) / 2 - 0.14 * dy, (from[1] + to[1]) / 2 + 0.14 * dx];
  const angle = Math.atan2(to[1] - bend[1], to[0] - bend[0]);
  const back = ([x, y], length, turn = 0) => [
    x - length * Math.cos(angle + turn),
    y - length * Math.sin(angle + turn),
  ];
  const tip = back(to, radii[pair.target] + 3);
  const head = `M${at(back(tip, 7, 0.4))}L${at(tip)}L${at(back(tip, 7, -0.4))}`;
  const hasRoom = Math.hypot(dx, dy) > radii[pair.target] + 12;
  return svg("path", {
    class: "flow",
    d: `M${at(from)}Q${at(bend)} ${at(hasRoom ? tip : to)}${hasRoom ? head : ""}`,
    "stroke-width": 0.7 + (count > 60 ? 0.8 : 2.3) * (pair.rate / widest),
    opacity: Math.min(Math.max(25 / count, 0.2), 0.75),
  });
}

/** The fewer nodes the chosen apps use, the larger. Neighbours shrink, so as not to overlap. */
function radiiOf({ gap, isAside }, { sent, hosted }, visible, view) {
  const active = visible.filter((node) => sent[node] || hosted[node]).length;
  const room = Math.sqrt((view.width * view.height) / Math.max(active, 1));
  const usual = Math.min(Math.max(room / 9, 1.8), 12, view.width / 45);
  const most = greatest(sent) || 1;
  return gap.map((apart, node) => {
    if (isAside[node]) return Math.max(usual, 9);
    const full = Math.min(usual, Math.max(0.36 * apart * view.scale, 2.2));
    return (
      full * (hosted[node] ? 1 : sent[node] ? 0.55 + 0.45 * Math.sqrt(sent[node] / most) : 0.35)
    );
  });
}

function drawNode(name, node, [x, y], r, { nodes }, colouring) {
  const value = colouring.value(node);
  const isActive = nodes.sent[node] > 0 || nodes.hosted[node] > 0;
  const isColoured = isActive || (colouring.isOfAllNodes && value > 0);
  const colour = Number.isNaN(value) ? NO_VALUE : NODE_COLOURS[stepOf(value, colouring.steps)];
  const look = { "data-node": node, fill: isColoured ? colour : "#bbb" };
  if (isActive) Object.assign(look, { stroke: "#333", "stroke-width": Math.min(r / 7, 1.2) });
  const title = svg("title", {}, name);
  const square = { x: x - r, y: y - r, width: 2 * r, height: 2 * r };
  const kind = nodes.served[node] > 0 ? "replica" : "replica unused";
  return nodes.hosted[node]
    ? svg("rect", { class: kind, ...square, ...look }, title)
    : svg("circle", { class: isActive ? "users" : "idle", cx: x, cy: y, r, ...look }, title);
}

function drawMarks(node, [x, y], r, { nodes }, isPressed) {
  const ring = (kind, gap, stroke) =>
    svg("circle", { class: kind, cx: x, cy: y, r: 1.42 * r + gap, stroke, "stroke-width": 2.5 });
  const arm = r + 5;
  const cross = `M${x - arm},${y - arm}l${2 * arm},${2 * arm}m0,${-2 * arm}l${-2 * arm},${2 * arm}`;
  return [
    nodes.started[node] > 0 && ring("started", 2, NEW_COLOUR),
    isPressed && ring("pressed", 5, "#0072b2"),
    nodes.down.has(node) &&
      svg("path", { class: "down", d: cross, stroke: "#000", "stroke-width": 3 }),
  ];
}

/** The first of `wanted`, and those that cover no node and no other name. */
function drawNames(names, wanted, visible, places, radii, view) {
  const boxes = visible.map((node) => [...places[node], radii[node], radii[node]]);
  return wanted.map((node, rank) => {
    const text = shortened(names[node], 16);
    const half = [...text].reduce((sum, letter) => sum + (letter > "\u2e7f" ? 6.2 : 3.6), 0);
    const x = Math.min(Math.max(places[node][0], half + 2), view.width - half - 2);
    const isFree = (y) =>
      y > 8 &&
      y < view.height - 8 &&
      boxes.every(([a, b, w, h]) => Math.abs(x - a) > half + w || Math.abs(y - b) > 7 + h);
    const sides = [1, -1].map((side) => places[node][1] + side * (radii[node] + 10));
    const y = sides.find(isFree) ?? (rank ? undefined : sides[0]);
    if (y === undefined) return null;
    boxes.push([x, y, half, 7]);
    return svg("text", { x, y: y + 4, "text-anchor": "middle" }, text);
  });
}

function distanceToSegment([x, y], [ax, ay], [bx, by]) {
  const along = ((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / ((bx - ax) ** 2 + (by - ay) ** 2);
  const share = Math.min(Math.max(along || 0, 0), 1);
  return Math.hypot(x - ax - share * (bx - ax), y - ay - share * (by - ay));
}

function nearest(items, distanceOf, reach) {
  let best = { distance: reach };
  for (const item of items) {
    const distance = distanceOf(item);
    if (distance < best.distance) best = { item, distance };
  }
  return best.item;
}

/** Where there is not room for all: those that are always shown, replicas, then the darkest. */
function byImportance(nodes, { selection, colouring }, isAlways) {
  const kind = (v) => (isAlways(v) ? 2 : Math.min(selection.nodes.hosted[v], 1));
  const value = (v) => colouring.value(v) || 0;
  return [...nodes].sort((a, b) => kind(b) - kind(a) || value(b) - value(a));
}

const crowdingInWords = (count) =>
  count
    ? `Where nodes crowd, replicas go first, then the darkest. Zoom or search for ${number(count)} more.`
    : "";

function flowsInWords(shown, all, isOfANode, areCalls) {
  const where = isOfANode ? " from or to this node" : "";
  if (!all) return `No request travels${where}.`;
  if (areCalls) {
    const some = shown < all ? `the busiest ${shown} of ${number(all)}` : plural(all, "arrow");
    return `Arrows are the calls to these services, from any app: ${some}${where}.`;
  }
  const which =
    shown < all
      ? `the ${shown} of ${number(all)}${where} with the most late requests`
      : plural(all, "flow") + where;
  return `Arrows go from users to their replica: ${which}.`;
}

/** Returns a function that shows a selection. `press` is told of a node or a link, or of null. */
export function makeMap(data, press) {
  const element = byId("map");
  const every = indices(data.nodes.name);
  let [scene, places, radii] = [null, [], []];

  const view = viewport(element, data.nodes, draw, (point) => {
    const gap = (v) => Math.hypot(places[v][0] - point[0], places[v][1] - point[1]) - radii[v];
    const along = ({ ends }) => distanceToSegment(point, places[ends[0]], places[ends[1]]);
    const [hit, near] = [2, REACH.node].map((reach) => nearest(every, gap, reach));
    const link = nearest(scene.links, along, REACH.link)?.link;
    if (hit === undefined && link !== undefined) press({ kind: "link", index: link });
    else press(near === undefined ? null : { kind: "node", index: near });
  });

  function draw() {
    const { selection, colouring, links, pairs, pressed } = scene;
    const { sent, served, hosted } = selection.nodes;
    view.measure();
    places = every.map(view.place);
    const visible = every.filter((node) => view.shows(places[node]));
    radii = radiiOf(data.nodes, selection.nodes, visible, view);
    const isPressed = (node) => pressed?.kind === "node" && pressed.index === node;
    const isAlways = (v) => isPressed(v) || data.nodes.isAside[v];
    const rank = (v) =>
      isAlways(v) ? Number.MAX_VALUE / (isPressed(v) ? 1 : 2) : served[v] + 1e-6 * sent[v];
    const wanted = visible.filter(
      (v) => visible.length <= MOST_IDLE || sent[v] || hosted[v] || isAlways(v),
    );
    const drawn = new Set(withRoom(byImportance(wanted, scene, isAlways), places, radii));
    radii = radii.map((radius, v) => (drawn.has(v) ? radius : 0));
    byId("crowded").textContent = crowdingInWords(wanted.length - drawn.size);
    const named = [...drawn]
      .filter((v) => visible.length < 10 * MOST_NAMES || isAlways(v))
      .sort((a, b) => rank(b) - rank(a));
    const link = pressed?.kind === "link" && pressed.index;
    const pressedLink = link !== false && { ends: [data.links.one[link], data.links.other[link]] };
    const widest = greatest(pairs.map((pair) => pair.rate));
    fill(
      element,
      svg("g", { fill: "none" }, drawLinks(links, places, pressedLink)),
      svg(
        "g",
        { fill: "none", stroke: FLOW_COLOUR },
        pairs.map((pair) => drawFlow(pair, places, radii, widest, pairs.length)),
      ),
      svg("path", {
        d: visible.map((v) => (drawn.has(v) ? "" : `M${at(places[v])}h0`)).join(""),
        stroke: "#bbb",
        "stroke-width": 2,
        "stroke-linecap": "round",
      }),
      [...drawn].map((v) =>
        drawNode(data.nodes.name[v], v, places[v], radii[v], selection, colouring),
      ),
      svg(
        "g",
        { fill: "none" },
        visible.map((v) => drawMarks(v, places[v], radii[v], selection, isPressed(v))),
      ),
      drawNames(data.nodes.name, named.slice(0, MOST_NAMES), visible, places, radii, view),
    );
  }

  return (selection, colours, pressed) => {
    const [colouring, links] = [colouringOf(data, selection, colours), linksOf(data, selection)];
    // Many apps have too many flows to follow, but those of one node are few.
    const node = pressed?.kind === "node" && selection.choice.kind !== "app" ? pressed.index : null;
    const all = pairsOf(selection).filter(({ source, target }) =>
      [null, source, target].includes(node),
    );
    const pairs = all.slice(0, MOST_FLOWS[node === null ? selection.choice.kind : "app"]);
    if (pressed?.kind === "node" && pressed !== scene?.pressed) view.bringIntoView(pressed.index);
    scene = { selection, colouring, links, pairs, pressed };
    draw();
    const source = selection.frame.isMeasured
      ? "simulated, or the model's if overloaded"
      : "by the model";
    fill(
      byId("legend"),
      scaleKey(colouring.title, NODE_COLOURS, colouring.steps, colouring.format),
      selection.frame.utilisation &&
        scaleKey(`Link utilisation, ${source}:`, LINK_COLOURS, LINK_STEPS, asPercent, "line"),
      remark(
        "A square holds a replica, and a dashed one is idle. A circle only has users. ",
        "White has no value. ",
        data.isOverTime && "A green ring marks a migration: a replica that is new. ",
        data.timeline?.spans.length > 0 && "A cross marks a node that is down. ",
        flowsInWords(pairs.length, all.length, node !== null, data.graphs),
      ),
    );
  };
}
