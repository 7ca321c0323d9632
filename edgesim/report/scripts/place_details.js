// What the panel tells of a pressed node or link. It has all apps, whichever are chosen.

import { html, remark } from "./dom.js";
import { byFalling, listed, loadHeading } from "./lists.js";
import { indices } from "./selection.js";
import { measured, number, percent } from "./words.js";

const whose = (data) => (data.graphs ? "Service" : "App");

function lossOf({ losses }, node) {
  const [damage, lost, overloaded] = ["damage", "lost", "overloaded"].map(
    (name) => losses[name][node],
  );
  const change = damage < 0 ? `${percent(-damage)} fewer` : `${percent(damage)} more`;
  return html(
    "p",
    { id: "loss" },
    `While it is down, the model has ${change} of all requests late or lost. `,
    lost > 0 && `${percent(lost)} reach no replica. `,
    overloaded > 0 && `${percent(overloaded)} meet one that cannot keep up.`,
  );
}

export function ofANode(data, { frame, flows, replicas, nodes, migrations }, node, buttons) {
  const { app, source, target, rate, late, response, simulated, isOpen } = frame.flows;
  const served = new Map();
  for (const row of flows.filter((each) => target[each] === node)) {
    served.set(app[row], (served.get(app[row]) ?? 0) + rate[row]);
  }
  const loadOf = (row) => served.get(frame.replicas.app[row]) ?? 0;
  const { changes } = data.timeline ?? {};
  const isNew = (row) =>
    migrations.some(
      (k) => changes.target[k] === node && changes.app[k] === frame.replicas.app[row],
    );
  const isHere = (row) => frame.replicas.node[row] === node;
  const held = indices(frame.replicas.cpu)
    .filter(isHere)
    .reduce((total, row) => total + frame.replicas.cpu[row], 0);
  const capacity = data.nodes.cpu[node] === null ? "" : ` of its ${number(data.nodes.cpu[node])}`;
  const { one, other } = data.links;
  return [
    html("h3", {}, data.nodes.name[node]),
    html(
      "p",
      { id: "summary" },
      `Tier ${data.nodes.tier[node]}. `,
      `All apps together hold ${number(held)}${capacity} ${data.units.cpu}. `,
      nodes.down.has(node) &&
        (data.isOverTime ? "It is down; the loads are as if it were not." : "It is down."),
    ),
    data.losses && lossOf(data, node),
    listed(
      "Replicas here",
      [whose(data), loadHeading(data), `CPU (${data.units.cpu})`],
      byFalling(replicas.filter(isHere), loadOf),
      (row) => [
        [buttons.app(frame.replicas.app[row]), isNew(row) && " (new)", !loadOf(row) && " (idle)"],
        number(loadOf(row)),
        number(frame.replicas.cpu[row]),
      ],
      !data.isOverTime && "replicas.csv",
    ),
    listed(
      data.graphs ? "Calls from here, up to the end of their work" : "Its users' flows",
      [
        `${whose(data)} → replica`,
        loadHeading(data),
        ...(data.graphs ? [] : ["Late (model)"]),
        "Model (ms)",
        ...(simulated ? ["Run (ms)"] : []),
      ],
      byFalling(
        flows.filter((row) => source[row] === node),
        (row) => rate[row] * (data.graphs ? 1 : (late[row] ?? 0)),
      ),
      (row) => [
        [buttons.app(app[row]), " → ", buttons.node(target[row])],
        number(rate[row]),
        ...(data.graphs ? [] : [percent(late[row])]),
        number(response[row]),
        ...(simulated ? [measured(simulated[row], isOpen[row])] : []),
      ],
      !data.isOverTime && "flows.csv",
    ),
    simulated &&
      flows.some((row) => source[row] === node && data.apps.isLive?.[app[row]]) &&
      remark("Under live routing, a flow's time in the run is its requests', wherever they went."),
    listed(
      "Links",
      ["To", "Mb/s"],
      indices(one).filter((link) => one[link] === node || other[link] === node),
      (link) => [
        buttons.link(link, one[link] + other[link] - node),
        data.links.bandwidth[link] === null ? "no limit" : number(data.links.bandwidth[link]),
      ],
    ),
  ];
}

export function ofALink(data, { frame, carried }, link, buttons) {
  const ends = [data.links.one[link], data.links.other[link]];
  const [bandwidth, names] = [data.links.bandwidth[link], ends.map((v) => data.nodes.name[v])];
  const { direction, app, rate } = frame.carried;
  const ways = [0, 1].map((way) => {
    const title = `${names[way]} → ${names[1 - way]}`;
    const rows = carried.filter((row) => direction[row] === 2 * link + way);
    const busy = bandwidth !== null && frame.utilisation?.[2 * link + way];
    const cellsOf = (row) => [buttons.app(app[row]), number(rate[row])];
    return [
      listed(
        title,
        [whose(data), loadHeading(data)],
        byFalling(rows, (row) => rate[row]),
        cellsOf,
      ) || [html("h3", {}, title), remark("No request is planned this way.")],
      busy > 0 &&
        html(
          "p",
          {},
          frame.ofLinks?.[2 * link + way] ??
            `By the model, all messages take ${percent(busy)} of its bandwidth.`,
        ),
    ];
  });
  return [
    html("h3", {}, "Link between ", buttons.node(ends[0]), " and ", buttons.node(ends[1])),
    html(
      "p",
      { id: "summary" },
      bandwidth === null ? "It has no limit." : `${number(bandwidth)} Mb/s.`,
      data.graphs
        ? " Any response to a call crosses it the other way."
        : data.isRoundTrip && " Each request's response crosses it the other way.",
    ),
    ways,
  ];
}
