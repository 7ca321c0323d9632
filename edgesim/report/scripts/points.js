// The two plots whose points can be pressed: predicted against simulated, and the front.

import { asPercent, chart, colourOf, extent } from "./chart.js";
import { byId, fill, html, key, remark, svg } from "./dom.js";
import { indices } from "./selection.js";
import { measured, number } from "./words.js";

const ARROWS = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 };
const POINT_REACH = 20;
const MOST_CLASSES = 8;

/**
 * Each point has `x`, `y`, `colour`, `text` and `id`. The plot is one stop for the tab key, in
 * which the arrows go from point to point. A pointer that only passes over it changes nothing.
 * `take` is told of a pressed point. Returns the readout, and a function that rings a point.
 */
function addPoints(plot, unsorted, take, takesAtOnce = false) {
  const points = [...unsorted].sort((a, b) => a.x - b.x);
  const readout = html("p", { class: "readout quiet", "aria-live": "polite" });
  for (const point of points) {
    const place = { cx: plot.x(point.x), cy: plot.y(point.y), r: points.length > 60 ? 3 : 4.5 };
    const look = { class: "point", "data-id": point.id, fill: point.colour, stroke: "#fff" };
    plot.element.append(svg("circle", { ...place, ...look }, svg("title", {}, point.text)));
  }
  const ring = plot.add("circle", { r: 0, fill: "none", stroke: "#222", "stroke-width": 2 });
  let current = -1;
  const mark = (k) => {
    current = k;
    ring.setAttribute("r", k < 0 ? 0 : 9);
    if (k >= 0)
      ring.setAttribute("transform", `translate(${plot.x(points[k].x)}, ${plot.y(points[k].y)})`);
    readout.textContent = points[k]?.text ?? "Press a point, or use the arrow keys and Enter.";
  };
  const nearestTo = (event) => {
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(
      plot.element.getScreenCTM().inverse(),
    );
    const gaps = points.map((point) => Math.hypot(plot.x(point.x) - x, plot.y(point.y) - y));
    return Math.min(...gaps) < POINT_REACH ? gaps.indexOf(Math.min(...gaps)) : -1;
  };
  plot.element.addEventListener("click", (event) => {
    const k = nearestTo(event);
    if (k >= 0) take(points[k].id);
  });
  plot.element.addEventListener("keydown", (event) => {
    const isArrow = event.key in ARROWS;
    if (!isArrow && event.key !== "Enter") return;
    event.preventDefault();
    if (isArrow) mark(Math.min(Math.max(current + ARROWS[event.key], 0), points.length - 1));
    if (current >= 0 && (takesAtOnce || !isArrow)) take(points[current].id);
  });
  plot.element.setAttribute("tabindex", 0);
  plot.element.setAttribute("role", "application");
  mark(-1);
  return [readout, (id) => mark(points.findIndex((point) => point.id === id))];
}

/** Returns a function that rings the chosen app. */
export function showScatter(data, choose) {
  const points = indices(data.apps.name).flatMap((id) => {
    const { predicted: x, simulated: y, low, high, verdict } = data.groups.apps[id].mean ?? {};
    const text = `${data.apps.name[id]}: predicted ${number(x, 4)} ms, simulated ${measured(y, high === null, 4)} ms, ${verdict}.`;
    return x > 0 && y > 0
      ? [{ id, x, y, low, high, text, colour: colourOf(data.apps.class[id]) }]
      : [];
  });
  if (!points.length) return () => {};
  const holder = fill(byId("scatter"), html("h3", {}, "Mean response time of each app"));
  const range = extent(
    points.flatMap(({ x, y }) => [x, y]),
    true,
  );
  const plot = chart(
    holder,
    "Simulated against predicted mean response time",
    { range, isLog: true, title: "Predicted (ms)" },
    { range, isLog: true, title: "Simulated, with 95% interval (ms)" },
    280,
  );
  const [low, high] = range;
  const [under, over] = [1 - data.tolerance, 1 + data.tolerance];
  const corners = [
    [low, low],
    [low, low * over],
    [high / over, high],
    [high, high],
    [high, high * under],
    [low / under, low],
  ];
  const band = corners.map(([x, y]) => `${plot.x(x)},${plot.y(y)}`).join(" ");
  plot.add("polygon", { points: band, fill: "#ddd" });
  plot.line(range, range, { stroke: "#555", "stroke-width": 0.7 });
  for (const { x, y, low, high, colour } of points) {
    plot.line([x, x], [low ?? y, high ?? range[1]], { stroke: colour, "stroke-width": 1 });
  }
  const [readout, mark] = addPoints(plot, points, (index) => choose({ kind: "app", index }));
  const classes = data.classes.slice(0, MOST_CLASSES).map((name, k) => [colourOf(k), name]);
  classes.push(["#ddd", `model ± ${asPercent(data.tolerance)}`]);
  holder.append(key("", classes), plot.element, readout);
  return mark;
}

/** Returns a function that rings a plan, and gives the command that runs it. */
export function showFront({ front }, pick) {
  if (!(front?.x.length > 1)) return () => {};
  const holder = fill(byId("front"), html("h3", {}, "The plans on offer"));
  const points = indices(front.x).map((id) => ({
    id,
    x: front.x[id],
    y: front.y[id],
    colour: colourOf(id === front.chosen ? 3 : 0),
    text: `Plan ${id}: ${front.objectives[id]}.`,
  }));
  const across = { range: extent(front.x), title: "Cost" };
  const plot = chart(
    holder,
    "The front",
    across,
    { range: extent(front.y), title: front.title },
    280,
  );
  const [readout, mark] = addPoints(plot, points, pick, true);
  const command = html("code", { id: "command" });
  const entries = [
    [colourOf(3), "the plan of this run"],
    [colourOf(0), "others"],
  ];
  const offer = remark("To simulate it, run this in the report's folder:", command);
  holder.append(key("", entries), plot.element, readout, offer);
  return (id) => {
    mark(id);
    command.textContent = `edgesim scenario.toml --plan front.json --set placement.pick=${id} --out plan-${id}`;
  };
}
