// What the panel tells of the chosen apps.

import { caution, html, remark } from "./dom.js";
import { byFalling, listed, loadHeading } from "./lists.js";
import { measuredIn } from "./measured.js";
import {
  changesOf,
  groupOf,
  indices,
  isService,
  meansOf,
  migrationsOf,
  nameOf,
} from "./selection.js";
import { number, percent, plural } from "./words.js";

const RAREST_LISTED = 1e-5;

function summaryOfAService(data, { apps, nodes, replicas }, buttons) {
  const load = nodes.served.reduce((total, rate) => total + rate, 0);
  return html(
    "p",
    { id: "summary" },
    `A service with ${plural(replicas.length, "replica")}, for ${number(load)} visits`,
    `${data.units.rate}. Its apps, whose users the map shows: `,
    apps.map((app, k) => [k > 0 && ", ", buttons.app(app)]),
    apps.length ? "." : "none.",
  );
}

function summaryOf(data, { choice, apps, step, frame, nodes, replicas, lost }) {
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
    data.isOverTime && `At ${step.label}. `,
    choice.kind === "app" && `Deadline ${number(data.apps.deadline[choice.index])} ms${binds}. `,
    `${plural(replicas.length, "replica")} for ${requests(load)}. `,
    Number.isFinite(late) && `The model has ${percent(late)} of them late${unless}. `,
    lost.length > 0 && `A further ${requests(sumOf(lost, frame.lost.rate))} reach no replica. `,
    number(sent) !== number(load) && `The run sent ${requests(sent)}. `,
    apps.some((app) => data.apps.isLive?.[app]) &&
      "The run routed requests live, so they need not have taken the planned flows.",
  );
}

function whereItRuns(data, { shown, frame, flows, nodes, replicas }, buttons) {
  const { app, node, served } = frame.replicas;
  const loads = new Map();
  for (const row of flows) {
    const replica = `${frame.flows.app[row]} ${frame.flows.target[row]}`;
    loads.set(replica, (loads.get(replica) ?? 0) + frame.flows.rate[row]);
  }
  const loadOf = (row) => loads.get(`${app[row]} ${node[row]}`) ?? 0;
  const stateOf = (row) => (nodes.down.has(node[row]) ? " (down)" : !loadOf(row) && " (idle)");
  const whose = (row) => shown.length > 1 && [buttons.app(app[row]), " on "];
  return listed(
    "Where it runs",
    [
      shown.length > 1 ? "Replica" : "Node",
      loadHeading(data),
      ...(served ? ["Served in the run"] : []),
    ],
    byFalling(replicas, loadOf),
    (row) => [
      [whose(row), buttons.node(node[row]), stateOf(row)],
      number(loadOf(row)),
      ...(served ? [number(served[row])] : []),
    ],
    !data.isOverTime && "replicas.csv",
  );
}

/** What the run measured in this slot, with a warning if that refutes the model. */
function measuredInTheSlot(data, { apps, stepIndex }) {
  const [calm, failing] = [0, 1].map((k) =>
    measuredIn(data, data.timeline.phases[k], apps, stepIndex),
  );
  if (!calm) return null;
  const text = [
    `The run measured ${percent(1 - calm.onTime)} late in this slot`,
    failing && `, and with failures ${percent(1 - failing.onTime)} late or lost`,
    ".",
  ];
  const warning = " The model is wrong here, and the map's colours are the model's.";
  return html(
    "div",
    { id: "measured" },
    calm.isWrong ? caution(text, warning) : html("p", {}, text),
  );
}

/** In the order of the page's opening and of its table of apps. */
function worstApps(data, { apps, frame }, buttons) {
  const measuredOf = (app) => data.groups.apps[app];
  const ranked = apps.filter((app) => "rank" in measuredOf(app));
  const hasFailures = ranked.some((app) => "lateOrLost" in measuredOf(app));
  const share = hasFailures ? "late or lost with failures" : "late in the run";
  const list = listed(
    "Worst apps",
    ["App", "Late (model)", "Late (run)", ...(hasFailures ? ["With failures"] : [])],
    byFalling(ranked, (app) => -measuredOf(app).rank),
    (app) => [
      buttons.app(app),
      percent(meansOf(frame, [app]).late),
      percent(measuredOf(app).late),
      ...(hasFailures ? [percent(measuredOf(app).lateOrLost ?? null)] : []),
    ],
  );
  return list && [list, remark(`They are ranked by their share ${share}, over the share allowed.`)];
}

/** For a slot, a moment of an outage, or a plan that was not simulated. */
function latestApps(data, { apps, frame, lost, stepIndex }, lateness, buttons) {
  const [sends, misses] = [[...frame.sums.rate], frame.sums.late.map((late) => late ?? NaN)];
  for (const row of lost) {
    sends[frame.lost.app[row]] += frame.lost.rate[row];
    misses[frame.lost.app[row]] += frame.lost.rate[row];
  }
  const calm = data.timeline?.phases?.[0];
  const isMeasured = calm?.apps.length > 0;
  const predicted = (app) => misses[app] / sends[app];
  const seen = (app) => 1 - (measuredIn(data, calm, [app], stepIndex)?.onTime ?? NaN);
  return listed(
    `Apps by their share late${data.timeline ? " at this time" : ""}`,
    ["App", loadHeading(data), lateness, ...(isMeasured ? ["Late (run)"] : [])],
    byFalling(apps, (app) => (isMeasured ? seen : predicted)(app) || 0),
    (app) => [
      buttons.app(app),
      number(sends[app]),
      percent(predicted(app)),
      ...(isMeasured ? [percent(seen(app))] : []),
    ],
  );
}

function loadThatMoved(data, { frame, moved }, buttons) {
  const { app, origin, target, rate } = frame.moved;
  return listed(
    "Load that moved since the slot before",
    ["App: from → to", loadHeading(data)],
    byFalling(moved, (row) => rate[row]),
    (row) => [
      [buttons.app(app[row]), ": ", buttons.node(origin[row]), " → ", buttons.node(target[row])],
      number(rate[row]),
    ],
  );
}

function migrationsInTheRun(data, { shown: apps }, buttons) {
  const { slot, app, origin, target, isRetired } = data.timeline.changes;
  const stepOf = new Map(data.timeline.steps.map((step, index) => [step.slot, index]));
  const what = (row) => {
    const from = data.nodes.name[origin[row]];
    if (target[row] === null) return `${from} retired`;
    return `${from}${isRetired[row] ? " (retired)" : ""} → ${data.nodes.name[target[row]]}`;
  };
  return [
    listed(
      "Migrations in the whole run",
      ["Time", "App", "Replica"],
      changesOf(data, apps).filter((row) => stepOf.has(slot[row])),
      (row) => [buttons.step(stepOf.get(slot[row])), buttons.app(app[row]), what(row)],
      "migrations.csv",
    ),
    !migrationsOf(data, apps).length && remark("No migration in the whole run."),
  ];
}

export function ofTheChoice(data, selection, buttons) {
  const { choice, frame, nodes, lost } = selection;
  const { causes = [] } = groupOf(data, choice);
  const lateness = lost.length ? "Late or lost (model)" : "Late (model)";
  const isLate = (v) => nodes.sent[v] && nodes.late[v] >= RAREST_LISTED * nodes.sent[v];
  const ofSeveralApps = () =>
    frame.isMeasured
      ? worstApps(data, selection, buttons)
      : latestApps(data, selection, lateness, buttons);
  return [
    html("h3", {}, nameOf(data, choice)),
    (isService(data, choice) ? summaryOfAService : summaryOf)(data, selection, buttons),
    data.isOverTime && measuredInTheSlot(data, selection),
    listed(
      "What is in the way, as simulated",
      ["Late or lost from", "Share of its requests"],
      causes.filter(([, share]) => share >= RAREST_LISTED),
      ([text, share]) => [text, percent(share)],
    ),
    choice.kind === "app" ? whereItRuns(data, selection, buttons) : ofSeveralApps(),
    data.isOverTime && loadThatMoved(data, selection, buttons),
    data.isOverTime && migrationsInTheRun(data, selection, buttons),
    listed(
      "Who is late, by the model",
      ["Users at", loadHeading(data), lateness],
      byFalling(indices(data.nodes.name).filter(isLate), (v) => nodes.late[v]),
      (v) => [buttons.node(v), number(nodes.sent[v]), percent(nodes.late[v] / nodes.sent[v])],
    ),
  ];
}
