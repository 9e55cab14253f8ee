// Placing nodes so that their distances on the page approach those in hops.
//
// It minimizes the stress by stochastic gradient descent (Zheng, Pawar and Goodman, 2018). The random numbers have a fixed
// seed, so one topology always looks the same.

/** A larger graph keeps only each node's distances to its neighbors and to some pivots. */
const MAX_EXACT_NODES = 1000;
const PIVOTS = 40;
const ROUNDS = 30;
/** A small graph is laid out many times, and the one with the fewest crossings wins. This bounds the work for that. */
const PAIRS_FOR_TRIALS = 60_000;
const MAX_TRIALS = 24;
/** Nodes that are alike get the same place, and are then pushed this far apart, in hops. */
const MIN_DISTANCE = 0.35;
/** This bounds the work for that in a dense graph. */
const MAX_SWEPT = 100;

/** @typedef {[number, number][]} Edges */
/** @typedef {{ a: number, b: number, distance: number, movesBoth: boolean }} Term */

/** @param {number} seed */
const randomFrom = (seed) => () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32;

/**
 * Returns the hops from `start` to each node. A node that it cannot reach counts as just beyond the furthest.
 * @param {number[][]} neighbors
 * @param {number} start
 */
function hopsFrom(neighbors, start) {
  const [hops, queue] = [neighbors.map(() => -1), [start]];
  hops[start] = 0;
  for (const node of queue) {
    for (const next of neighbors[node]) {
      if (hops[next] < 0) hops[queue[queue.push(next) - 1]] = hops[node] + 1;
    }
  }
  const beyond = Math.max(hops[queue[queue.length - 1]] + 1, Math.sqrt(neighbors.length) / 2);
  return hops.map((count) => (count < 0 ? beyond : count));
}

/**
 * @param {number[][]} neighbors
 * @param {Edges} edges
 */
function termsOf(neighbors, edges) {
  /** @type {Term[]} */
  const terms = [];
  if (neighbors.length <= MAX_EXACT_NODES) {
    neighbors.forEach((_, a) => hopsFrom(neighbors, a).forEach((distance, b) => b > a && terms.push({ a, b, distance, movesBoth: true })));
    return terms;
  }
  edges.forEach(([a, b]) => terms.push({ a, b, distance: 1, movesBoth: true }));
  // Each pivot is the node that is furthest from those before it.
  let [nearest, b] = [neighbors.map(() => Infinity), 0];
  for (let pivot = 0; pivot < PIVOTS; pivot++) {
    const hops = hopsFrom(neighbors, b);
    hops.forEach((distance, a) => distance > 0 && terms.push({ a, b, distance, movesBoth: false }));
    nearest = nearest.map((known, node) => Math.min(known, hops[node]));
    b = nearest.reduce((best, distance, node) => (distance > nearest[best] ? node : best), 0);
  }
  return terms;
}

/**
 * Moves `p` towards `q` by this share of their distance, and perhaps `q` towards `p`.
 * @param {Point} p
 * @param {Point} q
 * @param {number} share
 * @param {boolean} movesBoth
 */
function move(p, q, share, movesBoth) {
  const [dx, dy] = [share * (p[0] - q[0]), share * (p[1] - q[1])];
  p[0] -= dx;
  p[1] -= dy;
  if (!movesBoth) return;
  q[0] += dx;
  q[1] += dy;
}

/**
 * @param {number} count
 * @param {Term[]} terms
 * @param {() => number} random
 */
function descend(count, terms, random) {
  /** @type {Point[]} */
  const points = Array.from({ length: count }, () => [random(), random()]);
  terms.forEach((term, index) => {
    const other = Math.floor(random() * (index + 1));
    [terms[index], terms[other]] = [terms[other], term];
  });
  const [first, last] = [terms.reduce((longest, { distance }) => Math.max(longest, distance), 1) ** 2, 0.03];
  for (let round = 0; round < ROUNDS; round++) {
    const step = first * (last / first) ** (round / (ROUNDS - 1));
    for (const { a, b, distance, movesBoth } of terms) {
      const [p, q] = [points[a], points[b]];
      const length = Math.sqrt((p[0] - q[0]) ** 2 + (p[1] - q[1]) ** 2) || 1;
      move(p, q, (Math.min(step / (distance * distance), 1) * (length - distance)) / (2 * length), movesBoth);
    }
  }
  return points;
}

/**
 * Counts the crossings, and the pairs of nodes that are too close to tell apart.
 * @param {Point[]} points
 * @param {Edges} edges
 */
function clutter(points, edges) {
  const side = (/** @type {number[]} */ ...nodes) => {
    const [p, q, r] = nodes.map((node) => points[node]);
    return (q[0] - p[0]) * (r[1] - p[1]) - (q[1] - p[1]) * (r[0] - p[0]);
  };
  const crossings = edges.map(([a, b]) => edges.filter(([c, d]) => side(a, b, c) * side(a, b, d) < 0 && side(c, d, a) * side(c, d, b) < 0).length);
  const crowding = points.map(([x, y]) => points.filter((other) => Math.hypot(other[0] - x, other[1] - y) < MIN_DISTANCE).length);
  return [...crossings, ...crowding].reduce((sum, count) => sum + count, 0);
}

/**
 * Pushes apart the nodes that are too close. A sweep from left to right finds them.
 * @param {Point[]} points
 */
function separated(points) {
  for (let round = 0; round < ROUNDS; round++) {
    const sorted = [...points].sort((p, q) => p[0] - q[0]);
    sorted.forEach((p, index) => {
      const end = Math.min(sorted.length, index + MAX_SWEPT);
      for (let next = index + 1; next < end && sorted[next][0] - p[0] < MIN_DISTANCE; next++) {
        const q = sorted[next];
        const length = Math.hypot(p[0] - q[0], p[1] - q[1]);
        if (length > 0 && length < MIN_DISTANCE) move(p, q, (length - MIN_DISTANCE) / (2 * length), true);
      }
    });
  }
  return points;
}

/**
 * Turns the drawing so that its long axis is level, as a screen's is.
 * @param {Point[]} points
 * @returns {Point[]}
 */
function leveled(points) {
  const mean = (/** @type {(point: Point) => number} */ of) => points.reduce((sum, point) => sum + of(point), 0) / points.length;
  const [midX, midY] = [mean(([x]) => x), mean(([, y]) => y)];
  const angle = Math.atan2(2 * mean(([x, y]) => (x - midX) * (y - midY)), mean(([x, y]) => (x - midX) ** 2 - (y - midY) ** 2)) / 2;
  return points.map(([x, y]) => [x * Math.cos(angle) + y * Math.sin(angle), y * Math.cos(angle) - x * Math.sin(angle)]);
}

/**
 * Returns each node's position, in units of about one hop.
 * @param {number} count
 * @param {Edges} edges
 */
export function layOut(count, edges) {
  /** @type {number[][]} */
  const neighbors = Array.from({ length: count }, () => []);
  for (const [a, b] of edges) {
    neighbors[a].push(b);
    neighbors[b].push(a);
  }
  const [terms, random] = [termsOf(neighbors, edges), randomFrom(1)];
  const trials = Math.min(MAX_TRIALS, Math.floor(PAIRS_FOR_TRIALS / (1 + terms.length + edges.length ** 2 / 10)));
  if (trials < 2) return leveled(separated(descend(count, terms, random)));
  const scored = Array.from({ length: trials }, () => descend(count, terms, random)).map((points) => ({ points, score: clutter(points, edges) }));
  return leveled(separated(scored.reduce((best, trial) => (trial.score < best.score ? trial : best)).points));
}
