// Where to draw each node.

/** Beyond this many nodes, stress majorization would take too long. */
const MAX_RELAXED_NODES = 400;
const ROUNDS = 60;

/**
 * Returns the hops from `start` to each node, or Infinity where there is no path.
 * @param {number[][]} neighbors
 * @param {number} start
 */
function hopsFrom(neighbors, start) {
  const [hops, queue] = [neighbors.map(() => Infinity), [start]];
  hops[start] = 0;
  for (const node of queue) {
    for (const next of neighbors[node]) {
      if (hops[next] === Infinity) {
        hops[next] = hops[node] + 1;
        queue.push(next);
      }
    }
  }
  return hops;
}

/**
 * Puts the nodes in columns, by their distance from the first node.
 * @param {number[][]} neighbors
 * @returns {Point[]}
 */
function columns(neighbors) {
  const column = hopsFrom(neighbors, 0).map((hops) => (hops === Infinity ? -1 : hops));
  /** @type {Map<number, number>} */
  const heights = new Map();
  const rows = column.map((x) => heights.set(x, (heights.get(x) ?? 0) + 1).get(x) ?? 0);
  return column.map((x, node) => [x, rows[node] - ((heights.get(x) ?? 0) + 1) / 2 + (node % 3) / 100]);
}

/**
 * Stress majorization: distances on the page approach those in hops.
 * @param {Point[]} points
 * @param {number[][]} neighbors
 */
function relax(points, neighbors) {
  const distances = neighbors.map((_, node) => hopsFrom(neighbors, node));
  for (let round = 0; round < ROUNDS; round++) {
    points.forEach(([x, y], node) => {
      let [sumX, sumY, sum] = [0, 0, 0];
      points.forEach(([otherX, otherY], other) => {
        const wanted = Math.min(distances[node][other], Math.sqrt(points.length) + 1);
        if (wanted === 0) return;
        const [weight, stretch] = [wanted ** -2, wanted / (Math.hypot(x - otherX, y - otherY) || 1)];
        sumX += weight * (otherX + (x - otherX) * stretch);
        sumY += weight * (otherY + (y - otherY) * stretch);
        sum += weight;
      });
      if (sum > 0) points[node] = [sumX / sum, sumY / sum];
    });
  }
  return points;
}

/**
 * A link's end names its node by name or by address.
 * @param {Topology} topology
 * @returns {[number, number][]}
 */
export function linkEnds({ nodes, links }) {
  const indexes = new Map(nodes.flatMap((node, index) => [[node.address, index], [node.name, index]]));
  return links.map(({ a, b }) => [indexes.get(a.node) ?? 0, indexes.get(b.node) ?? 0]);
}

/**
 * Returns each node's position, from 0 to 1 on both axes.
 * @param {Topology} topology
 * @returns {Point[]}
 */
export function layOut(topology) {
  /** @type {number[][]} */
  const neighbors = topology.nodes.map(() => []);
  for (const [a, b] of linkEnds(topology)) {
    neighbors[a].push(b);
    neighbors[b].push(a);
  }
  let points = topology.nodes.flatMap((node) => (node.position ? [node.position] : []));
  // Given coordinates may be degrees within one town, but a computed row of nodes is only nearly straight.
  const minSpan = points.length < neighbors.length ? 0.1 : 0;
  if (points.length < neighbors.length) {
    points = neighbors.length > MAX_RELAXED_NODES ? columns(neighbors) : relax(columns(neighbors), neighbors);
  }
  const [scaleX, scaleY] = [0, 1].map((axis) => {
    const values = points.map((point) => point[axis]).sort((a, b) => a - b);
    const [min, span] = [values[0], values[values.length - 1] - values[0]];
    return (/** @type {number} */ value) => (span > minSpan ? (value - min) / span : 0.5);
  });
  return points.map(([x, y]) => [scaleX(x), scaleY(y)]);
}
