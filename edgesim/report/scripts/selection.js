// What the chosen apps do in one frame. A choice is of an app, of a class, or of all.

export const ALL = { kind: "all" };

export const indices = (list) => [...list.keys()];

/** Services follow the apps in `data.apps`, and are chosen as those are. They have no class. */
export const everyApp = (data) => indices(data.apps.class);

export const isService = (data, { kind, index }) =>
  kind === "app" && index >= data.apps.class.length;

/** For a service, they are the apps that use it. */
export function appsOf(data, choice) {
  const { kind, index } = choice;
  const isOwn = { all: () => true, app: (app) => app === index };
  isOwn.class = (app) => data.apps.class[app] === index;
  if (isService(data, choice)) isOwn.app = (app) => data.graphs[app].rows.includes(index);
  return everyApp(data).filter(isOwn[kind]);
}

/** The apps and services whose replicas and flows are shown. */
export function hostedOf(data, choice) {
  if (isService(data, choice)) return [choice.index];
  const apps = appsOf(data, choice);
  return data.graphs ? [...new Set(apps.flatMap((app) => data.graphs[app].rows))] : apps;
}

export const nameOf = (data, { kind, index }) =>
  kind === "all" ? "All apps" : (kind === "app" ? data.apps.name : data.classes)[index];

/** What was measured of it. */
export const groupOf = (data, { kind, index }) =>
  kind === "all" ? {} : data.groups[kind === "app" ? "apps" : "classes"][index];

/** The rows of a table of columns that belong to some apps. */
function rowsOf(table, isChosen) {
  const rows = [];
  for (let row = 0; row < (table?.app.length ?? 0); row++) {
    if (isChosen[table.app[row]]) rows.push(row);
  }
  return rows;
}

/** The model's means over the requests of some apps. NaN where one is infinite or unknown. */
export function meansOf(frame, apps) {
  const sum = (name) => apps.reduce((total, app) => total + (frame.sums[name][app] ?? NaN), 0);
  const load = sum("rate");
  const [late, propagation, links, replica] = ["late", "propagation", "links", "replica"].map(
    (name) => sum(name) / load,
  );
  const response = propagation + links + replica;
  return { load, late, onTime: 1 - late, propagation, links, replica, response };
}

/** The rows of `timeline.changes` for some apps: their migrations and retirements. */
export function changesOf(data, apps) {
  const chosen = new Set(apps);
  const { app = [] } = data.timeline?.changes ?? {};
  return indices(app).filter((row) => chosen.has(app[row]));
}

/** Those of them that start a replica. */
export const migrationsOf = (data, apps) =>
  changesOf(data, apps).filter((row) => data.timeline.changes.target[row] !== null);

/** The most that a node serves of some apps, in any frame. */
export function peakLoadOf(data, apps) {
  const chosen = new Set(apps);
  let peak = 0;
  for (const { flows } of data.frames) {
    const served = new Float64Array(data.nodes.name.length);
    for (const [row, node] of flows.target.entries()) {
      if (chosen.has(flows.app[row])) served[node] += flows.rate[row];
      peak = Math.max(peak, served[node]);
    }
  }
  return peak;
}

/** All that the map and its details show. Rates go by node, and lost requests count as late. */
export function selectionOf(data, choice, stepIndex) {
  const step = data.timeline?.steps[stepIndex];
  const frame = data.frames[step?.frame ?? 0];
  const apps = appsOf(data, choice);
  const shown = hostedOf(data, choice);
  const isChosen = new Uint8Array(data.apps.name.length);
  for (const app of [...apps, ...shown]) isChosen[app] = 1;
  const tables = ["flows", "replicas", "carried", "lost", "moved"];
  const [flows, replicas, carried, lost, moved] = tables.map((name) =>
    rowsOf(frame[name], isChosen),
  );
  const [sent, late, served, hosted, started] = Array.from(
    { length: 5 },
    () => new Float64Array(data.nodes.name.length),
  );
  const users = frame.users ?? frame.flows;
  for (const row of rowsOf(users, isChosen)) {
    sent[users.source[row]] += users.rate[row];
    late[users.source[row]] += users.rate[row] * (users.late[row] ?? NaN);
  }
  for (const row of flows) served[frame.flows.target[row]] += frame.flows.rate[row];
  for (const row of lost) {
    sent[frame.lost.source[row]] += frame.lost.rate[row];
    late[frame.lost.source[row]] += frame.lost.rate[row];
  }
  for (const row of replicas) hosted[frame.replicas.node[row]] += 1;
  const changes = data.timeline?.changes;
  const migrations = migrationsOf(data, shown).filter((row) => changes.slot[row] === step.slot);
  for (const row of migrations) started[changes.target[row]] += 1;
  const nodes = { sent, late, served, hosted, started, down: new Set(step?.down) };
  const rows = { flows, replicas, carried, lost, moved, migrations };
  return { choice, apps, shown, stepIndex, step, frame, nodes, ...rows };
}

/** The flows between two nodes, merged. Those with the most late requests come first. */
export function pairsOf({ frame, flows, nodes }) {
  const { source, target, rate, late } = frame.flows;
  const pairs = new Map();
  for (const row of flows) {
    if (source[row] === target[row]) continue;
    const id = source[row] * nodes.sent.length + target[row];
    if (!pairs.has(id))
      pairs.set(id, { source: source[row], target: target[row], rate: 0, late: 0 });
    const pair = pairs.get(id);
    pair.rate += rate[row];
    pair.late += rate[row] * (late[row] ?? 0);
  }
  return [...pairs.values()].sort((a, b) => b.late - a.late || b.rate - a.rate);
}
