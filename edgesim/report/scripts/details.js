// The panel beside the map: the chosen apps, or what a pressed node holds or a link carries.

import { byId, facts, fill, html, nameButton, remark } from "./dom.js";
import { groupOf, indices, meansOf, nameOf } from "./selection.js";
import { measured, number, percent, plural } from "./words.js";

const [MOST_LISTED, MOST_EXPANDED] = [8, 200];
const CAUSES = {
  distance: "their route alone is too long",
  work: "their work is too long, even without waiting",
  links: "they wait on links",
  queueing: "the replica takes too long",
  route_or_replica: "the route or the replica that they chose takes too long",
  failures: "further, with failures",
};

/** The first rows of a list that is in order, and a button for more. `file` has them all. */
function listed(title, header, items, cellsOf, file) {
  if (!items.length) return null;
  const holder = html("div");
  const show = (count) => {
    const more = items.length - count;
    const text = (amount) => `${number(amount)} more`;
    const expand = () => {
      show(MOST_EXPANDED);
      holder.querySelector("button")?.focus({ preventScroll: true });
    };
    const rest =
      count < MOST_EXPANDED
        ? nameButton(`Show ${text(Math.min(more, MOST_EXPANDED - count))}`, expand)
        : `And ${text(more)}${file ? `, in ${file}` : ""}.`;
    return fill(
      holder,
      html("h3", {}, title),
      facts(title, header, items.slice(0, count).map(cellsOf)),
      more > 0 && remark(rest),
    );
  };
  return show(MOST_LISTED);
}

const byFalling = (items, amountOf) => [...items].sort((a, b) => amountOf(b) - amountOf(a));

/** The run may have sent other loads than these, and to other replicas. */
const loadHeading = (data) => `${data.isOverTime ? "Load" : "Planned"} (${data.units.rate})`;

function summaryOf(data, { choice, apps, frame, nodes, replicas, lost }) {
  const { load, late } = meansOf(frame, apps);
  const sumOf = (rows, column) => rows.reduce((total, row) => total + column[row], 0);
  const requests = (rate) => `${number(rate)} requests${data.units.rate}`;
  const sent = frame.isMeasured ? sumOf(apps, frame.sums.sent) : load;
  const level = data.apps.percentile[choice.index];
  const binds = level ? `, for ${number(100 * level, 8)}% of requests` : "";
  const unless = data.isOverTime && nodes.down.size > 0 ? ", if nothing were down" : "";
  return html(
    "p",
    { id: "summary" },
    choice.kind === "app" && `Deadline ${number(data.apps.deadline[choice.index])} ms${binds}. `,
    `${plural(replicas.length, "replica")} for ${requests(load)}. `,
    Number.isFinite(late) && `The model has ${percent(late)} of them late${unless}. `,
    lost.length > 0 && `A further ${requests(sumOf(lost, frame.lost.rate))} reach no replica. `,
    number(sent) !== number(load) && `The run sent ${requests(sent)}. `,
    apps.some((app) => data.apps.isLive?.[app]) &&
      "The run routed requests live, so they need not have taken the planned flows.",
  );
}

function whereItRuns(data, { frame, nodes, replicas }, buttons) {
  const { node, served } = frame.replicas;
  return listed(
    "Where it runs",
    ["Node", loadHeading(data), ...(served ? ["Served in the run"] : [])],
    byFalling(replicas, (row) => nodes.served[node[row]]),
    (row) => [
      [buttons.node(node[row]), nodes.down.has(node[row]) && " (down)"],
      number(nodes.served[node[row]]),
      ...(served ? [number(served[row])] : []),
    ],
    !data.isOverTime && "replicas.csv",
  );
}

/** They are ranked by what was measured, if anything was. */
function latestApps(data, { apps, frame, lost }, lateness, buttons) {
  const [sends, misses] = [[...frame.sums.rate], frame.sums.late.map((late) => late ?? NaN)];
  for (const row of lost) {
    sends[frame.lost.app[row]] += frame.lost.rate[row];
    misses[frame.lost.app[row]] += frame.lost.rate[row];
  }
  const seen = (app) => data.groups.apps[app].late ?? null;
  const amountOf = (app) => (frame.isMeasured ? seen(app) * frame.sums.sent[app] : misses[app]);
  return listed(
    "Apps with the most late requests",
    ["App", loadHeading(data), lateness, ...(frame.isMeasured ? ["Late (run)"] : [])],
    byFalling(apps, (app) => amountOf(app) || 0),
    (app) => [
      buttons.app(app),
      number(sends[app]),
      percent(misses[app] / sends[app]),
      ...(frame.isMeasured ? [percent(seen(app))] : []),
    ],
  );
}

function ofTheChoice(data, selection, buttons) {
  const { choice, nodes, lost } = selection;
  const { risk } = groupOf(data, choice);
  const lateness = lost.length ? "Late or lost (model)" : "Late (model)";
  const isLate = (v) => nodes.sent[v] && nodes.late[v] >= 1e-5 * nodes.sent[v];
  return [
    html("h3", {}, nameOf(data, choice)),
    summaryOf(data, selection),
    risk &&
      listed(
        "What is in the way, as simulated",
        ["Requests are late because", "Share"],
        Object.keys(CAUSES).filter((cause) => risk[cause] >= 1e-5),
        (cause) => [CAUSES[cause], percent(risk[cause])],
      ),
    choice.kind === "app"
      ? whereItRuns(data, selection, buttons)
      : latestApps(data, selection, lateness, buttons),
    listed(
      "Who is late, by the model",
      ["Users at", loadHeading(data), lateness],
      byFalling(indices(data.nodes.name).filter(isLate), (v) => nodes.late[v]),
      (v) => [buttons.node(v), number(nodes.sent[v]), percent(nodes.late[v] / nodes.sent[v])],
    ),
  ];
}

function ofANode(data, { frame, flows, replicas, nodes, isNew }, node, buttons) {
  const { app, source, target, rate, late, response, simulated, isOpen } = frame.flows;
  const served = new Map();
  for (const row of flows.filter((each) => target[each] === node)) {
    served.set(app[row], (served.get(app[row]) ?? 0) + rate[row]);
  }
  const loadOf = (row) => served.get(frame.replicas.app[row]) ?? 0;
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
    listed(
      "Replicas here",
      ["App", loadHeading(data), `CPU (${data.units.cpu})`],
      byFalling(replicas.filter(isHere), loadOf),
      (row) => [
        [buttons.app(frame.replicas.app[row]), isNew(row) && " (new)"],
        number(loadOf(row)),
        number(frame.replicas.cpu[row]),
      ],
      !data.isOverTime && "replicas.csv",
    ),
    listed(
      "Its users' flows",
      [
        "App → replica",
        loadHeading(data),
        "Late (model)",
        "Model (ms)",
        ...(simulated ? ["Run (ms)"] : []),
      ],
      byFalling(
        flows.filter((row) => source[row] === node),
        (row) => rate[row] * (late[row] ?? 0),
      ),
      (row) => [
        [buttons.app(app[row]), " → ", buttons.node(target[row])],
        number(rate[row]),
        percent(late[row]),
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

function ofALink(data, { frame, carried }, link, buttons) {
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
        ["App", loadHeading(data)],
        byFalling(rows, (row) => rate[row]),
        cellsOf,
      ) || [html("h3", {}, title), remark("No request of the chosen apps is planned this way.")],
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
      data.isRoundTrip && " Each request's response crosses it the other way.",
    ),
    ways,
  ];
}

export function showDetails(data, selection, pressed, { choose, press }) {
  const buttons = {
    app: (index) => nameButton(data.apps.name[index], () => choose({ kind: "app", index })),
    node: (index) => nameButton(data.nodes.name[index], () => press({ kind: "node", index })),
    link: (index, end) => nameButton(data.nodes.name[end], () => press({ kind: "link", index })),
  };
  const panel = byId("details");
  const hadFocus = panel.contains(document.activeElement);
  const back = `← ${nameOf(data, selection.choice)}`;
  fill(
    panel,
    pressed
      ? [
          html(
            "p",
            {},
            nameButton(back, () => press(null)),
          ),
          (pressed.kind === "node" ? ofANode : ofALink)(data, selection, pressed.index, buttons),
        ]
      : ofTheChoice(data, selection, buttons),
  );
  if (hadFocus) panel.querySelector("button")?.focus({ preventScroll: true });
}
