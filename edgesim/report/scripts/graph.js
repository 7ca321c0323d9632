// An app's graph of calls, and its time at each service.

import { byId, fill, html, nameButton, remark, svg } from "./dom.js";
import { byFalling, listed } from "./lists.js";
import { indices, isService } from "./selection.js";
import { number, shortened } from "./words.js";

const BOX = { width: 116, height: 42, across: 70, down: 16 };
const USERS = -1;

/** The top left corner of each box, by its place in the list of services. */
function cornersOf(columns) {
  const tallest = Math.max(1, ...columns.map((column) => column.length));
  const corners = new Map();
  for (const [x, column] of columns.entries()) {
    for (const [y, box] of column.entries()) {
      const line = y + (tallest - column.length) / 2;
      corners.set(box, [1 + x * (BOX.width + BOX.across), 12 + line * (BOX.height + BOX.down)]);
    }
  }
  const size = [columns.length * (BOX.width + BOX.across) - BOX.across + 2];
  return [corners, [...size, tallest * (BOX.height + BOX.down) + 8]];
}

/** One that passes other columns runs in the gap below their boxes. */
function drawCall([caller, callee, isAwaited, count], corners) {
  const [from, to] = [corners.get(caller), corners.get(callee)];
  const [x0, y0] = [from[0] + BOX.width, from[1] + BOX.height / 2];
  const [x1, y1] = [to[0], to[1] + BOX.height / 2];
  const bend = (a, b, c, d) => `C${(a + c) / 2},${b} ${(a + c) / 2},${d} ${c},${d}`;
  const gap = y0 + (BOX.height + BOX.down) / 2;
  const way =
    x1 - x0 > BOX.across
      ? `${bend(x0, y0, x0 + BOX.across, gap)}H${x1 - BOX.across}${bend(x1 - BOX.across, gap, x1, y1)}`
      : bend(x0, y0, x1, y1);
  const look = { fill: "none", stroke: "#5e3c99", "stroke-width": 1.4 };
  const label = { class: "count", x: x1 - 9, y: y1 - 5, "text-anchor": "end" };
  return [
    svg("path", {
      d: `M${x0},${y0}${way}`,
      "stroke-dasharray": isAwaited ? undefined : 4,
      ...look,
    }),
    svg("path", { d: `M${x1 - 7},${y1 - 4}l7,4l-7,4`, ...look }),
    count !== 1 && svg("text", label, `×${number(count)}`),
  ];
}

function drawBox([x, y], name, detail, share, isChosen) {
  const size = { x, y, width: BOX.width, height: BOX.height, rx: 4 };
  const line = (text, below) =>
    svg("text", { x: x + BOX.width / 2, y: y + below, "text-anchor": "middle" }, text);
  return svg(
    "g",
    { class: "service" },
    svg("title", {}, name),
    svg("rect", { ...size, fill: "#fff" }),
    svg("rect", { ...size, fill: "#e69f00", "fill-opacity": 0.75 * share }),
    svg("rect", { ...size, fill: "none", stroke: "#333", "stroke-width": isChosen ? 2.5 : 1 }),
    line(shortened(name, 16), 17),
    line(detail, 33),
  );
}

function drawGraph(data, app, own, choice) {
  const { rows, columns, arrows } = data.graphs[app];
  const [corners, [width, height]] = cornersOf(columns);
  const most = Math.max(...own.map((time) => time ?? 0)) || 1;
  const box = ([place, corner]) =>
    place === USERS
      ? drawBox(corner, data.apps.name[app], "users", 0)
      : drawBox(
          corner,
          data.apps.name[rows[place]],
          own[place] === null ? "no mean" : `${number(own[place])} ms`,
          (own[place] ?? most) / most,
          isService(data, choice) && choice.index === rows[place],
        );
  const label = `The calls of ${data.apps.name[app]}. The table below has the same figures.`;
  const drawing = svg(
    "svg",
    {
      viewBox: `0 0 ${width} ${height}`,
      style: `max-width: ${width}px; min-width: ${0.75 * width}px`,
      role: "img",
      "aria-label": label,
    },
    [...corners].map(box),
    arrows.map((arrow) => drawCall(arrow, corners)),
  );
  return html(
    "div",
    { class: "drawing", tabindex: 0, role: "group", "aria-label": "Graph" },
    drawing,
  );
}

/** Of several apps it shows the worst. `choose` is told of a service that is pressed. */
export function showGraph(data, { choice, apps }, choose) {
  const [app] = byFalling(apps, (each) => -(data.groups.apps[each].rank ?? apps.length));
  if (!data.graphs?.[app]?.rows.length) {
    fill(byId("graph"));
    return;
  }
  const { rows, times } = data.graphs[app];
  const isMeasured = "simulated_visits" in times;
  const side = isMeasured ? "simulated" : "predicted";
  const own = times[`${side}_at_the_service`];
  const cell = (key, place) => [
    number(times[`${side}_${key}`][place]),
    isMeasured && html("small", {}, `model ${number(times[`predicted_${key}`][place])}`),
  ];
  fill(
    byId("graph"),
    html("h3", {}, `The calls of ${data.apps.name[app]}`),
    drawGraph(data, app, own, choice),
    remark(
      `Each box has the ms that a request's visits spend there in all, as ${side}`,
      data.isOverTime ? " for the busiest slot" : "",
      ", with nothing failing. Calls that run side by side all count, so the sum can exceed the ",
      "response time. A dashed call is not waited for.",
    ),
    listed(
      "Time by service, for one request",
      ["Service", "Visits", "At the service (ms)", "On links (ms)"],
      byFalling(indices(rows), (place) => own[place] ?? Number.MAX_VALUE),
      (place) => [
        nameButton(data.apps.name[rows[place]], () => choose(rows[place])),
        ...["visits", "at_the_service", "on_links"].map((key) => cell(key, place)),
      ],
      !data.isOverTime && "visits.csv",
    ),
  );
}
