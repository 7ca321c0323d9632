// Which nodes have room on the map.

/** Each in turn, unless its square would cover that of an earlier one. */
export function withRoom(nodes, places, radii) {
  const side = 2 * nodes.reduce((most, node) => Math.max(most, radii[node]), 1);
  const cells = new Map();
  const cellAt = ([x, y], across = 0, down = 0) =>
    `${Math.floor(x / side) + across} ${Math.floor(y / side) + down}`;
  const covers = (one, other) =>
    [0, 1].every((k) => Math.abs(places[one][k] - places[other][k]) < radii[one] + radii[other]);
  const isBlocked = (node) =>
    [-1, 0, 1].some((across) =>
      [-1, 0, 1].some((down) =>
        cells.get(cellAt(places[node], across, down))?.some((other) => covers(node, other)),
      ),
    );
  return nodes.filter((node) => {
    if (isBlocked(node)) return false;
    const cell = cellAt(places[node]);
    if (!cells.has(cell)) cells.set(cell, []);
    cells.get(cell).push(node);
    return true;
  });
}
