// The panel beside the map: the chosen apps, or what a pressed node holds or a link carries.

import { byId, facts, fill, html, nameButton, remark } from "./dom.js";
import { groupOf, indices, meansOf, nameOf } from "./selection.js";
import { number, percent, plural } from "./words.js";

const [MOST_LISTED, MOST_EXPANDED] = [8, 200];
const CAUSES = {
  distance: "their route alone is too long",
  links: "they wait on links",
  queueing: "the replica takes too long",
  failures: "further, with failures",
};

/** The first rows of a list that is in order, and a button for more. `file` has them all. */
function listed(title, header, items, cellsOf, file) {
  if (!items.length) return null;
  const holder = html("div");
  const show = (count) => {
    const more = items.length - count;
    const text = `${number(more)} more`;
    const expand = () => {
      show(MOST_EXPANDED);
      holder.querySelector("button")?.focus({ preventScroll: true });
    };
    const rest =
      count < MOST_EXPANDED
        ? nameButton(`Show ${text}`, expand)
        : `And ${text}${file ? `, in ${file}` : ""}.`;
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

function ofTheChoice(data, { choice, apps, frame, nodes, replicas, lost }, buttons) {
  const means = meansOf(frame, apps);
  const { risk } = groupOf(data, choice);
  const every = indices(data.nodes.name);
  const [sends, misses] = [[...frame.sums.rate], frame.sums.late.map((late) => late ?? NaN)];
  let lostLoad = 0;
  for (const row of lost) {
    const [app, rate] = [frame.lost.app[row], frame.lost.rate[row]];
    sends[app] += rate;
    misses[app] += rate;
    lostLoad += rate;
  }
  const lateness = lost.length ? "Late or lost" : "Late";
  return [
    html("h3", {}, nameOf(data, choice)),
    html(
      "p",
      { id: "summary" },
      choice.kind === "app" && `Deadline ${number(data.apps.deadline[choice.index])} ms. `,
      `${plural(replicas.length, "replica")} for ${number(means.load)} requests/ms. `,
      Number.isFinite(means.late) && `The model has ${percent(means.late)} of them late. `,
      lostLoad > 0 && `A further ${number(lostLoad)} requests/ms reach no replica.`,
    ),
    risk &&
      listed(
        "What is in the way, as simulated",
        ["Requests are late because", "Share"],
        Object.keys(CAUSES).filter((cause) => risk[cause] >= 1e-5),
        (cause) => [CAUSES[cause], percent(risk[cause])],
      ),
    choice.kind === "app"
      ? listed(
          "Where it runs",
          ["Node", "Serves (/ms)"],
          byFalling(
            every.filter((v) => nodes.hosted[v]),
            (v) => nodes.served[v],
          ),
          (v) => [buttons.node(v), nodes.down.has(v) ? "down" : number(nodes.served[v])],
          !data.isOverTime && "replicas.csv",
        )
      : listed(
          "Apps with the most late requests",
          ["App", "Sends (/ms)", lateness],
          byFalling(apps, (app) => misses[app] || 0),
          (app) => [buttons.app(app), number(sends[app]), percent(misses[app] / sends[app])],
        ),
    listed(
      "Who is late",
      ["Users at", "Send (/ms)", lateness],
      byFalling(
        every.filter((v) => nodes.late[v] >= 1e-5 * nodes.sent[v] && nodes.sent[v]),
        (v) => nodes.late[v],
      ),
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
      `Tier ${data.nodes.tier[node]}. All apps together hold ${number(held)}${capacity} MI/ms. `,
      nodes.down.has(node) && "It is down.",
    ),
    listed(
      "Replicas here",
      ["App", "Serves (/ms)", "CPU (MI/ms)"],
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
      ["App → replica", "/ms", "Late", "Model (ms)", ...(simulated ? ["Run (ms)"] : [])],
      byFalling(
        flows.filter((row) => source[row] === node),
        (row) => rate[row] * (late[row] ?? 0),
      ),
      (row) => [
        [buttons.app(app[row]), " → ", buttons.node(target[row])],
        number(rate[row]),
        percent(late[row]),
        number(response[row]),
        ...(simulated
          ? [(isOpen[row] && simulated[row] !== null ? "≥ " : "") + number(simulated[row])]
          : []),
      ],
      !data.isOverTime && "flows.csv",
    ),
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
        ["App", "Requests (/ms)"],
        byFalling(rows, (row) => rate[row]),
        cellsOf,
      ) || [html("h3", {}, title), remark("No request of the chosen apps is planned this way.")],
      busy > 0 && html("p", {}, `All messages together take ${percent(busy)} of its bandwidth.`),
    ];
  });
  return [
    html("h3", {}, "Link between ", buttons.node(ends[0]), " and ", buttons.node(ends[1])),
    html(
      "p",
      { id: "summary" },
      bandwidth === null ? "It has no limit." : `${number(bandwidth)} Mb/s.`,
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
