// Drawing the topology and the trees on it, at their places on the screen.

import { svg } from "./dom.js";
import { hopsOf, otherEnd } from "./graph.js";
import { Labels } from "./labels.js";

const MAX_LABEL_LENGTH = 24;
/** Beyond this many nodes in view, those without a mark are drawn as one path of dots. */
const MAX_NODE_ELEMENTS = 1500;
/** A link must be this long on the screen to get an arrow, and to get its metric. */
const [MIN_ARROW_LINK, MIN_METRIC_LINK] = [36, 70];
/** Parallel links bend this far apart, and two trees on one link run this far apart. */
const [BEND, LANE] = [14, 5];
/** These marks of a node win it a label, in this order. */
const RANKS = ["chosen", "root", "unreached", "alarm", "leaf", "segment"];

/**
 * @typedef {object} Scene
 * @property {Graph} graph
 * @property {Overlay} overlay
 * @property {Route} chosen
 * @property {Set<string>} failedLinks
 * @property {Set<string>} absentNodes
 * @property {boolean} isAlone Only the overlay's nodes and links are drawn.
 */

/** @param {number[]} values */
const rounded = (...values) => values.map((value) => value.toFixed(1)).join(" ");

/**
 * Returns the path of a link, and its middle. `lane` moves it sideways.
 * @param {Graph} graph
 * @param {Point[]} points
 * @param {number} link
 */
export function curveOf(graph, points, link, lane = 0) {
  const [[x1, y1], [x2, y2]] = graph.ends[link].map((node) => points[node]);
  const length = Math.hypot(x2 - x1, y2 - y1) || 1;
  const [nx, ny, bend] = [(y1 - y2) / length, (x2 - x1) / length, graph.bends[link] * Math.min(BEND, length / 6)];
  /** @type {(share: number) => Point} */
  const at = (share) => {
    const aside = lane + 4 * bend * share * (1 - share);
    return [x1 + (x2 - x1) * share + nx * aside, y1 + (y2 - y1) * share + ny * aside];
  };
  const control = [(x1 + x2) / 2 + nx * (lane + 2 * bend), (y1 + y2) / 2 + ny * (lane + 2 * bend)];
  return { d: `M${rounded(...at(0))}${bend === 0 ? "L" : `Q${rounded(...control)} `}${rounded(...at(1))}`, at, length };
}

/**
 * Returns the marks of each node that has any, and the links of each tree.
 * @param {Scene} scene
 */
export function marksOf({ graph, overlay, chosen }) {
  /** @type {Map<number, Set<string>>} */
  const marks = new Map();
  const mark = (/** @type {number | undefined} */ node, /** @type {string} */ name) => node !== undefined && marks.set(node, (marks.get(node) ?? new Set()).add(name));
  const trees = overlay.trees.map(({ instance, kind }) => ({ kind, hops: hopsOf(instance, graph) }));
  trees.forEach(({ hops }) => hops.forEach((_, link) => graph.ends[link].forEach((node) => mark(node, "crossed"))));
  for (const { node, alarm } of overlay.trees.filter(({ kind }) => kind !== "before").flatMap(({ instance }) => instance.segments)) {
    ["segment", ...(alarm === null ? [] : ["alarm"])].forEach((name) => mark(graph.nodeIndex.get(node), name));
  }
  const named = { root: [overlay.root], leaf: overlay.leaves, unreached: overlay.unreached, chosen: [chosen.node] };
  Object.entries(named).forEach(([name, nodes]) => nodes.forEach((node) => mark(graph.nodeIndex.get(node ?? ""), name)));
  graph.ends[graph.linkIndex.get(chosen.link ?? "") ?? -1]?.forEach((node) => mark(node, "crossed"));
  return { marks, trees };
}

/**
 * Draws one tree, with an arrow on each link that has room for one.
 * @param {Graph} graph
 * @param {Point[]} points
 * @param {{ kind: string, hops: Map<number, number> }[]} trees
 * @param {number} index
 */
function drawTree(graph, points, trees, index) {
  const { kind, hops } = trees[index];
  return svg("g", { class: `tree ${kind}` }, [...hops].flatMap(([link, from]) => {
    const beside = trees.filter((tree) => tree.hops.has(link));
    const { d, at, length } = curveOf(graph, points, link, LANE * (beside.indexOf(trees[index]) - (beside.length - 1) / 2));
    const line = svg("path", { class: "branch", d, "data-link": graph.links[link].name });
    if (length < MIN_ARROW_LINK) return [line];
    const sign = graph.ends[link][0] === from ? 1 : -1;
    const [[x, y], [aheadX, aheadY]] = [0.2, 0.21].map((share) => at(0.5 + sign * share));
    const angle = (Math.atan2(aheadY - y, aheadX - x) * 180) / Math.PI;
    return [line, svg("path", { class: "arrow", d: "M6 0L-5 5.5L-5 -5.5Z", transform: `translate(${rounded(x, y)}) rotate(${rounded(angle)})` })];
  }));
}

/**
 * Returns the direction of the widest gap between a node's links.
 * @param {Graph} graph
 * @param {Point[]} points
 * @param {number} node
 * @returns {Point}
 */
function widestGap(graph, points, node) {
  const others = graph.linksAt[node].map((link) => points[otherEnd(graph, link, node)]);
  const angles = others.map(([x, y]) => Math.atan2(y - points[node][1], x - points[node][0])).sort((a, b) => a - b);
  const gaps = angles.map((from, index) => ({ from, width: (angles[index + 1] ?? angles[0] + 2 * Math.PI) - from }));
  const { from, width } = gaps.reduce((widest, gap) => (gap.width > widest.width ? gap : widest), { from: Math.PI / 2, width: 0 });
  return [Math.cos(from + width / 2), Math.sin(from + width / 2)];
}

/**
 * This is what the layers of one drawing share.
 * @typedef {object} Frame
 * @property {Point[]} points
 * @property {number[]} links The links in view.
 * @property {{ node: number, rank: number }[]} ranked The nodes in view, with the weightiest first.
 * @property {Map<number, Set<string>>} marks
 * @property {(node: number) => number} radiusOf
 */

/**
 * @param {Scene} scene
 * @param {Frame} frame
 */
function drawLinks({ graph, overlay, chosen, failedLinks }, { points, links }) {
  const linkPath = (/** @type {string} */ kind, /** @type {number} */ link) =>
    svg("path", { class: kind, d: curveOf(graph, points, link).d, "data-link": graph.links[link].name });
  const named = (/** @type {string} */ kind, /** @type {(link: Link) => boolean} */ holds) =>
    links.filter((link) => holds(graph.links[link])).map((link) => linkPath(kind, link));
  const shared = new Set(overlay.sharedLinks);
  return [
    ...named("halo chosen", ({ name }) => name === chosen.link),
    ...named("halo shared", ({ name }) => shared.has(name)),
    svg("path", { class: "links", d: links.filter((link) => graph.links[link].up).map((link) => curveOf(graph, points, link).d).join("") }),
    ...named("link maintenance", ({ up }) => !up),
    ...named("link failed", ({ up, name }) => up && failedLinks.has(name)),
  ];
}

/**
 * Draws the nodes that have a mark, or those that have none.
 * @param {Scene} scene
 * @param {Frame} frame
 * @param {boolean} isMarked
 */
function drawNodes({ graph, absentNodes }, { points, ranked, marks, radiusOf }, isMarked) {
  const nodes = ranked.map(({ node }) => node).filter((node) => marks.has(node) === isMarked).reverse();
  if (!isMarked && nodes.length > MAX_NODE_ELEMENTS) return [svg("path", { class: "dots", d: nodes.map((node) => `M${rounded(...points[node])}h0`).join("") })];
  return nodes.map((node) => {
    const [{ name, replicates }, [x, y], radius] = [graph.nodes[node], points[node], radiusOf(node)];
    const kind = ["node", ...(marks.get(node) ?? []), ...(absentNodes.has(name) ? ["absent"] : [])].join(" ");
    return svg("rect", { class: kind, x: rounded(x - radius), y: rounded(y - radius), width: rounded(2 * radius), height: rounded(2 * radius), rx: replicates ? 99 : 1, "data-node": name });
  });
}

/**
 * Draws the names that there is room for, and then the metrics.
 * @param {Scene} scene
 * @param {Frame} frame
 * @param {Labels} labels
 * @param {boolean} isCrowded
 */
function drawLabels({ graph, overlay }, { points, links, ranked, marks, radiusOf }, labels, isCrowded) {
  // Where nodes are crowded, a label may cover one of less weight than its own.
  const tiers = isCrowded ? [[0, RANKS.length - 1], [RANKS.length - 1, RANKS.length + 1], [RANKS.length + 1, Infinity]] : [[0, Infinity]];
  const texts = tiers.map(([first, end]) => ranked.filter(({ rank }) => rank >= first && rank < end)).flatMap((group) => {
    group.forEach(({ node }) => labels.takeAround(points[node], radiusOf(node)));
    return group.slice(0, MAX_NODE_ELEMENTS).flatMap(({ node, rank }) => {
      const characters = [...graph.nodes[node].name];
      const text = characters.length > MAX_LABEL_LENGTH ? `${characters.slice(0, MAX_LABEL_LENGTH - 1).join("")}\u2026` : characters.join("");
      // The root and the chosen node are named even where there is no room.
      const [x, y] = labels.place(text, points[node], radiusOf(node), widestGap(graph, points, node))
        ?? (rank < 2 ? labels.place(text, points[node], 3 * radiusOf(node)) : undefined) ?? [];
      return x === undefined ? [] : [svg("text", { class: marks.has(node) ? "label marked" : "label", x: rounded(x), y: rounded(y ?? 0) }, [text])];
    });
  });
  const metrics = links.filter(() => links.length <= MAX_NODE_ELEMENTS).flatMap((link) => {
    const [{ igp, te, delay_us }, { at, length }] = [graph.links[link], curveOf(graph, points, link)];
    const text = String({ igp, te: te ?? igp, delay: delay_us }[overlay.metric ?? "igp"]);
    const place = length >= MIN_METRIC_LINK && !isCrowded ? labels.place(text, at(0.5), 0) : undefined;
    return place ? [svg("text", { class: "metric", x: rounded(place[0]), y: rounded(place[1]) }, [text])] : [];
  });
  return [...metrics, ...texts];
}

/**
 * Returns the map's elements, and the nodes and links that are among them.
 * @param {Scene} scene
 * @param {Point[]} points Each node's place on the screen.
 * @param {Box} free The labels must stay within this.
 * @param {number} spacing The usual distance between two nodes on the screen.
 * @param {Box[]} covered No label goes under these.
 */
export function draw(scene, points, free, spacing, covered) {
  const { graph, chosen, isAlone } = scene;
  const { marks, trees } = marksOf(scene);
  const isInView = (/** @type {Point[]} */ some) =>
    some.some(([x]) => x > -20) && some.some(([x]) => x < free.right + 20) && some.some(([, y]) => y > -20) && some.some(([, y]) => y < free.bottom + 20);
  const isOnTree = (/** @type {number} */ link) => trees.some(({ hops }) => hops.has(link));
  const nodes = [...graph.nodes.keys()].filter((node) => isInView([points[node]]) && (!isAlone || marks.has(node)));
  const links = [...graph.links.keys()].filter((link) =>
    isInView(graph.ends[link].map((node) => points[node])) && (!isAlone || isOnTree(link) || graph.links[link].name === chosen.link));

  const base = Math.min(Math.max(spacing / 9, 2), 8);
  const radiusOf = (/** @type {number} */ node) =>
    (marks.get(node)?.has("root") ? Math.max(base + 3, 8) : RANKS.slice(0, -1).some((it) => marks.get(node)?.has(it)) ? Math.max(base + 1, 5) : base);
  const rankOf = (/** @type {number} */ node) => {
    const rank = RANKS.findIndex((name) => marks.get(node)?.has(name));
    return rank >= 0 ? rank : RANKS.length + (marks.has(node) ? 0 : 1);
  };
  const ranked = nodes.map((node) => ({ node, rank: rankOf(node) })).sort((a, b) => a.rank - b.rank || graph.linksAt[b.node].length - graph.linksAt[a.node].length);

  const [frame, labels] = [{ points, links, ranked, marks, radiusOf }, new Labels(free)];
  covered.forEach((box) => labels.take(box));
  const layers = [
    drawLinks(scene, frame), drawNodes(scene, frame, false), trees.map((_, index) => drawTree(graph, points, trees, index)),
    drawNodes(scene, frame, true), drawLabels(scene, frame, labels, spacing < MIN_METRIC_LINK),
  ];
  return { elements: layers.map((layer) => svg("g", {}, layer)), nodes, links };
}
