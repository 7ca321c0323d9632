// The slider, the play button, and the curves that they move through.

import { asPercent, chart, colourOf, extent } from "./chart.js";
import { byId, fill, html, key, remark } from "./dom.js";
import { appsOf, meansOf, nameOf } from "./selection.js";
import { number, percent, plural } from "./words.js";

const PLAY = { whole: 20000, quickest: 80, slowest: 700 };
const MOST_SERIES = 8;

/** The page has measured curves for all apps together over time, and by class in an outage. */
function seriesOf(data, curve, choice) {
  const apps = appsOf(data, choice);
  if (!data.isOverTime) {
    const classes = new Set(apps.map((app) => data.apps.class[app]));
    const own = curve.series.filter((series) => classes.has(series.class));
    const peakOf = ({ values }) => Math.max(...values);
    const worst = [...own].sort((a, b) => peakOf(b) - peakOf(a)).slice(0, MOST_SERIES);
    return own.filter((series) => worst.includes(series));
  }
  if (choice.kind === "all") return curve.series;
  const values = data.timeline.steps.map(
    (step) => meansOf(data.frames[step.frame], apps)[curve.sum],
  );
  return [{ name: `${nameOf(data, choice)}, ${curve.series[0].name}`, values }];
}

function drawCurve(data, holder, curve, series) {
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
    { range: [0, times.at(-1) || 1], title: `Time (${unit[0]})` },
    { range, isLog: curve.isLog, format: curve.isShare ? asPercent : undefined },
    170,
  );
  for (const span of spans) {
    const [left, right] = span.map((time) => plot.x(time / unit[1]));
    const box = { x: left, y: plot.top, width: right - left, height: plot.bottom - plot.top };
    plot.add("rect", { ...box, fill: "#000", opacity: 0.08 });
  }
  const ticks = steps.map((step, k) =>
    step.migrations ? `M${plot.x(times[k])},${plot.bottom}v-8` : "",
  );
  plot.add("path", { d: ticks.join(""), stroke: "#009e73", "stroke-width": 2 });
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

/** Returns a function that moves the curves to a step. */
export function showCurves(data, choice) {
  if (!data.timeline) return () => {};
  const { curves, steps, spans, note } = data.timeline;
  const holders = curves.map((curve) => html("div", {}, html("h3", {}, curve.title)));
  const caption = remark(
    note,
    !data.isOverTime &&
      choice.kind === "all" &&
      curves[0].series.length > MOST_SERIES &&
      ` Each plot has the ${MOST_SERIES} of ${curves[0].series.length} classes that peak highest.`,
    steps.some((step) => step.migrations) && " Green ticks mark migrations.",
    spans.length > 0 && " Grey marks an outage.",
  );
  caption.style.gridColumn = "1 / -1";
  fill(byId("curves"), holders, caption);
  const movers = curves.map((curve, k) =>
    drawCurve(data, holders[k], curve, seriesOf(data, curve, choice)),
  );
  return (index) => {
    const { label, migrations, down } = steps[index];
    const events = [
      migrations > 0 && plural(migrations, "migration"),
      down.length > 0 && `${down.map((node) => data.nodes.name[node]).join(", ")} down`,
    ];
    byId("moment").textContent = [`At ${label}`, ...events.filter(Boolean)].join(" · ");
    byId("slider").value = index;
    byId("slider").setAttribute("aria-valuetext", label);
    for (const move of movers) move(index);
  };
}

export function makePlayer({ timeline }, goTo) {
  if (!timeline) return;
  const [slider, button, last] = [byId("slider"), byId("play"), timeline.steps.length - 1];
  const pace = Math.min(Math.max(PLAY.whole / last, PLAY.quickest), PLAY.slowest);
  let timer = null;
  const stop = () => {
    clearTimeout(timer);
    [timer, button.textContent] = [null, "Play"];
  };
  const play = (step) => {
    goTo(step);
    if (step === last) return stop();
    [timer, button.textContent] = [setTimeout(() => play(step + 1), pace), "Pause"];
  };
  byId("player").hidden = false;
  slider.max = last;
  slider.addEventListener("input", () => {
    stop();
    goTo(slider.valueAsNumber);
  });
  button.addEventListener("click", () =>
    timer ? stop() : play(slider.valueAsNumber % (last || 1)),
  );
}
