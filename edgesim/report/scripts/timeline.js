// The curves over time, and the moment that is shown.

import { asPercent, chart, colourOf, extent } from "./chart.js";
import { byId, fill, html, key, remark } from "./dom.js";
import { measuredIn } from "./measured.js";
import { appsOf, hostedOf, indices, meansOf, migrationsOf, nameOf } from "./selection.js";
import { number, percent, plural } from "./words.js";

const MOST_SERIES = 8;

/** Over time they are of the chosen apps together, and in an outage of each class. */
function seriesOf(data, curve, choice) {
  const apps = appsOf(data, choice);
  if (!data.isOverTime) {
    const classes = new Set(apps.map((app) => data.apps.class[app]));
    const own = curve.series.filter((series) => classes.has(series.class));
    const peakOf = ({ values }) => Math.max(...values);
    const worst = [...own].sort((a, b) => peakOf(b) - peakOf(a)).slice(0, MOST_SERIES);
    return own.filter((series) => worst.includes(series));
  }
  const { steps, phases } = data.timeline;
  const predicted = steps.map((step) => meansOf(data.frames[step.frame], apps)[curve.sum]);
  if (curve.sum === "load") return [{ name: nameOf(data, choice), values: predicted }];
  const simulated = phases.map((phase) => ({
    name: phase.name,
    values: indices(steps).map((k) => measuredIn(data, phase, apps, k)?.[curve.sum] ?? null),
  }));
  const isKnown = ({ values }) => values.some((value) => value !== null);
  return [{ name: "predicted", values: predicted }, ...simulated.filter(isKnown)];
}

function timeAxis({ ticks, unit }, end) {
  const range = [0, end || 1];
  if (!ticks) return { range, title: `Time (${unit[0]})` };
  const inUnits = ticks.map(([time, text]) => ({ value: time / unit[1], text }));
  return { range, title: "Time of day", ticks: inUnits };
}

function drawCurve(data, holder, curve, series, migrationTimes) {
  const { steps, spans, unit } = data.timeline;
  const times = steps.map((step) => step.time / unit[1]);
  const range = extent(
    series.flatMap(({ values }) => values),
    curve.isLog,
  );
  if (curve.isShare) range[1] = Math.min(range[1], 1);
  const plot = chart(
    holder,
    curve.title,
    timeAxis(data.timeline, times.at(-1)),
    { range, isLog: curve.isLog, format: curve.isShare ? asPercent : undefined },
    170,
  );
  for (const span of spans) {
    const [left, right] = span.map((time) => plot.x(time / unit[1]));
    const box = { x: left, y: plot.top, width: right - left, height: plot.bottom - plot.top };
    plot.add("rect", { ...box, fill: "#000", opacity: 0.08 });
  }
  const ticks = migrationTimes.map((time) => `M${plot.x(time / unit[1])},${plot.bottom}v-8`);
  plot.add("path", {
    class: "migrations",
    d: ticks.join(""),
    stroke: "#009e73",
    "stroke-width": 2,
  });
  const colours = series.map((own, k) => colourOf(own.class ?? [6, 5, 3][k]));
  for (const k of [...series.keys()].reverse())
    plot.line(times, series[k].values, { stroke: colours[k] });
  const cursor = plot.upright(0, { stroke: "#222", "stroke-width": 1.5 });
  const readout = html("div", { class: "now" });
  holder.append(plot.element, readout);
  return (step) => {
    cursor.setAttribute("transform", `translate(${plot.x(times[step]) - plot.x(0)})`);
    const text = (own) => `${own.name}: ${(curve.isShare ? percent : number)(own.values[step])}`;
    fill(
      readout,
      key(
        "",
        series.map((own, k) => [colours[k], text(own)]),
        "line",
      ),
    );
  };
}

/** Returns a function that moves the curves to the step of a selection. */
export function showCurves(data, choice) {
  if (!data.timeline) return () => {};
  const { curves, changes, spans, note } = data.timeline;
  const migrations = migrationsOf(data, hostedOf(data, choice));
  const migrationTimes = [...new Set(migrations.map((row) => changes.time[row]))];
  const holders = curves.map((curve) => html("div", {}, html("h3", {}, curve.title)));
  const caption = remark(
    note,
    !data.isOverTime &&
      choice.kind === "all" &&
      curves[0].series.length > MOST_SERIES &&
      ` Each plot has the ${MOST_SERIES} of ${curves[0].series.length} classes that peak highest.`,
    migrations.length > 0 && " Green ticks mark migrations.",
    spans.length > 0 && " Grey marks an outage.",
  );
  caption.style.gridColumn = "1 / -1";
  fill(byId("curves"), holders, caption);
  const movers = curves.map((curve, k) =>
    drawCurve(data, holders[k], curve, seriesOf(data, curve, choice), migrationTimes),
  );
  return (selection) => {
    const { label, down } = selection.step;
    const count = selection.migrations.length;
    const events = [
      count > 0 && plural(count, "migration"),
      down.length > 0 && `${down.map((node) => data.nodes.name[node]).join(", ")} down`,
    ];
    byId("moment").textContent = [`At ${label}`, ...events.filter(Boolean)].join(" · ");
    byId("slider").value = selection.stepIndex;
    byId("slider").setAttribute("aria-valuetext", label);
    for (const move of movers) move(selection.stepIndex);
  };
}
