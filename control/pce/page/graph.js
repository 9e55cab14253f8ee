// The topology in the form that the map needs.

import { layOut } from "./layout.js";

/** A layout is kept for as long as the same nodes are linked, so that a change of a metric moves nothing. */
let laidOut = { shape: "", points: /** @type {Point[]} */ ([]) };

/**
 * @param {Topology} topology
 * @returns {Graph}
 */
export function graphOf(topology) {
  // The controller's order depends on what it has learned first, and the layout must not.
  const byName = (/** @type {{ name: string }} */ a, /** @type {{ name: string }} */ b) => (a.name < b.name ? -1 : 1);
  const [nodes, links] = [[...topology.nodes].sort(byName), [...topology.links].sort(byName)];
  // A link's end names its node by name or by address.
  const nodeIndex = new Map(nodes.flatMap((node, index) => [[node.address, index], [node.name, index]]));
  /** @type {[number, number][]} */
  const ends = links.map(({ a, b }) => [nodeIndex.get(a.node) ?? 0, nodeIndex.get(b.node) ?? 0]);
  /** @type {number[][]} */
  const linksAt = nodes.map(() => []);
  /** @type {Map<string, number>} */
  const pairs = new Map();
  const bends = ends.map(([a, b], link) => {
    [a, b].forEach((node) => linksAt[node].push(link));
    const pair = String(a < b ? [a, b] : [b, a]);
    const rank = pairs.get(pair) ?? 0;
    pairs.set(pair, rank + 1);
    return Math.ceil(rank / 2) * (rank % 2 === 1 ? 1 : -1) * (a < b ? 1 : -1);
  });

  let points = nodes.flatMap((node) => (node.position ? [node.position] : []));
  if (points.length < nodes.length) {
    const edges = [...pairs.keys()].sort();
    const shape = JSON.stringify([nodes.length, edges]);
    if (shape !== laidOut.shape) laidOut = { shape, points: layOut(nodes.length, edges.map((pair) => JSON.parse(`[${pair}]`))) };
    points = laidOut.points;
  }
  return { nodes, links, nodeIndex, linkIndex: new Map(links.map((link, index) => [link.name, index])), ends, linksAt, points, bends };
}

/**
 * @param {Graph} graph
 * @param {number} link
 * @param {number} node
 */
export const otherEnd = ({ ends }, link, node) => ends[link][ends[link][0] === node ? 1 : 0];

/** @param {Point[]} points */
export function boundsOf(points) {
  const [xs, ys] = [0, 1].map((axis) => points.map((point) => point[axis]).sort((a, b) => a - b));
  return { left: xs[0], right: xs[xs.length - 1], top: ys[0], bottom: ys[ys.length - 1] };
}

/**
 * Lists the links that a tree's copies cross, each once, with the node at which they enter it.
 * @param {Instance} instance
 * @param {Graph} graph
 */
export function hopsOf(instance, graph) {
  /** @type {Map<number, number>} */
  const hops = new Map();
  for (const segment of instance.segments) {
    // A branch that is down carries nothing, and would hide its link's state.
    for (const branch of segment.branches.filter(({ up }) => up !== false)) {
      let node = graph.nodeIndex.get(segment.node);
      for (const link of branch.links.map((name) => graph.linkIndex.get(name))) {
        if (link === undefined || node === undefined) break;
        hops.set(link, node);
        node = otherEnd(graph, link, node);
      }
    }
  }
  return hops;
}

/**
 * Returns the usual distance between two nodes: the median length of a link, or less where nodes are crowded.
 * @param {Graph} graph
 */
export function spacingOf({ ends, points }) {
  const lengths = ends.map(([a, b]) => Math.hypot(points[a][0] - points[b][0], points[a][1] - points[b][1])).filter((length) => length > 0);
  const { left, right, top, bottom } = boundsOf(points);
  const ofArea = (1.2 * Math.max(right - left, bottom - top)) / Math.sqrt(points.length);
  return Math.min(lengths.sort((a, b) => a - b)[lengths.length >> 1] ?? Infinity, ofArea) || 1;
}
