// Where the time goes, and how response times lie against the deadline.

import { asPercent, chart, colourOf } from "./chart.js";
import { byId, caution, facts, fill, html, key, remark } from "./dom.js";
import { groupOf, isService, meansOf, nameOf } from "./selection.js";
import { number } from "./words.js";

const PARTS = {
  propagation: ["Propagation", "#56b4e9"],
  links: ["Links: sending and waiting", "#009e73"],
  network: ["Propagation and links", "#999"],
  replica: ["Replica: waiting and work", "#e69f00"],
  services: ["Services: waiting, work and delay", "#e69f00"],
};
const RAREST = 5e-4;
const DEADLINE_IN_VIEW = 1.5;

function measuredFacts(rows) {
  const cells = (row) => [
    row.label,
    row.predicted,
    [row.simulated, html("small", {}, row.interval)],
    html("span", { class: row.verdict }, row.verdict),
  ];
  return facts("Measured", ["Metric", "Predicted", "Simulated", "The model"], rows.map(cells));
}

export function showSplit(data, { choice, apps, frame }) {
  const { split, mean, measured: rows = [] } = groupOf(data, choice);
  if (isService(data, choice)) {
    const heading = html("h3", {}, `A visit to ${nameOf(data, choice)}, with nothing failing`);
    fill(byId("split"), rows.length > 0 && [heading, measuredFacts(rows)]);
    return;
  }
  const means = meansOf(data.isOverTime ? frame : data.frames[0], apps);
  const { propagation, links, replica } = means;
  const isMerged = data.graphs || (split && "network" in split);
  const network = isMerged ? { network: propagation + links } : null;
  const sides = { Predicted: { ...(network ?? { propagation, links }), replica } };
  if (split) sides.Simulated = split;
  const parts = Object.keys(sides.Predicted);
  const whole = (side) => parts.reduce((total, part) => total + side[part], 0);
  const longest = Math.max(...Object.values(sides).map((side) => whole(side) || 0));
  const block = (side) => (part) =>
    html("div", {
      style: `width: ${(100 * side[part]) / longest}%; background: ${PARTS[part][1]}`,
    });
  const keyOf = (part) => {
    const [text, colour] = PARTS[data.graphs && part === "replica" ? "services" : part];
    return key("", [[colour, text]]);
  };
  const row = (label, amountOf) => [
    label,
    ...Object.values(sides).map((side) => number(amountOf(side))),
  ];
  fill(
    byId("split"),
    html("h3", {}, `Where the time goes: ${nameOf(data, choice)}`),
    remark(data.isOverTime ? "In the slot shown." : "With nothing failing."),
    Object.entries(sides).map(([name, side]) => [
      html("div", { class: "key" }, name),
      Number.isFinite(whole(side))
        ? html("div", { class: "stack" }, parts.map(block(side)))
        : remark(means.load ? "A queue cannot keep up." : "No request is sent."),
    ]),
    facts(
      "Split",
      ["Mean (ms)", ...Object.keys(sides)],
      [...parts.map((part) => row(keyOf(part), (side) => side[part])), row("Response time", whole)],
    ),
    split &&
      mean.high === null &&
      caution("The simulated times are only lower bounds: their interval has no upper end."),
    split?.links > 0 && remark("The simulated time on links is what the other two leave."),
    rows.length > 0 && [
      data.isOverTime && html("h3", {}, "Over the whole run"),
      measuredFacts(rows),
    ],
  );
}

function distributionOf(data, { choice, frame }) {
  if (!data.isOverTime || choice.kind === "all") return groupOf(data, choice).distribution;
  const kind = choice.kind === "app" ? "apps" : "classes";
  const predicted = frame.slower[kind][choice.index];
  return predicted[0] === null
    ? null
    : { time: data.timeline.curveTimes[kind][choice.index], predicted };
}

export function showDistribution(data, selection) {
  const { choice, step } = selection;
  const holder = byId("distribution");
  if (isService(data, choice)) {
    fill(holder);
    return;
  }
  const distribution = distributionOf(data, selection);
  fill(holder, html("h3", {}, "Requests slower than each time"));
  if (!distribution) {
    const why =
      choice.kind === "all" ? "Choose an app or a class." : "It has no steady response time.";
    holder.append(remark(why));
    return;
  }
  const { time, predicted, simulated = [] } = distribution;
  const deadline = choice.kind === "app" ? data.apps.deadline[choice.index] : null;
  const isInView = deadline !== null && deadline <= DEADLINE_IN_VIEW * time.at(-1);
  const plot = chart(
    holder,
    "The share of requests that are slower than each time",
    {
      range: [0, 1.05 * Math.max(time.at(-1), isInView ? deadline : 0)],
      title: "Response time (ms)",
    },
    { range: [RAREST, 1.2], isLog: true, format: asPercent },
    280,
  );
  plot.line(
    time,
    predicted.map((share) => (share >= RAREST ? share : null)),
    { class: "predicted", stroke: "#222" },
  );
  for (const [k, share] of simulated.entries()) {
    if (share >= RAREST)
      plot.add("circle", { cx: plot.x(time[k]), cy: plot.y(share), r: 2.5, fill: colourOf(0) });
  }
  const entries = [["#222", data.isOverTime ? `predicted, at ${step.label}` : "predicted"]];
  if (simulated.length) entries.push([colourOf(0), "simulated"]);
  if (isInView) {
    plot.upright(deadline, {
      id: "deadline",
      stroke: colourOf(3),
      "stroke-width": 2,
      "stroke-dasharray": 5,
    });
    entries.push([colourOf(3), `deadline, ${number(deadline)} ms`]);
  }
  holder.append(key("", entries, "line"), plot.element);
  if (deadline !== null && !isInView) {
    holder.append(remark(`The deadline, ${number(deadline)} ms, lies far to the right.`));
  }
}
