// The map: what it shows, where it looks, and what is under the pointer.

import { byId, html, inputById, show } from "./dom.js";
import { spacingOf } from "./graph.js";
import { curveOf, draw, marksOf } from "./scene.js";
import { Viewport } from "./viewport.js";

/** A click may miss a node, or a link, by this many pixels. */
const [NODE_REACH, LINK_REACH] = [13, 7];
/** When the map goes to a node or a link, nodes are at least this far apart. A fitted map has them no further than the second. */
const [READABLE_SPACING, MAX_FITTED_SPACING] = [80, 260];

/** @type {Record<string, string>} */
const KEYS = {
  active: "active tree", standby: "standby", pending: "being programmed", down: "not working", unknown: "not known to work",
  before: "now", planned: "planned", "planned-standby": "planned standby",
  shared: "shared link", maintenance: "out of service", failed: "failed",
};

/** @type {import("./scene.js").Scene | undefined} */
let scene;
let drawn = { points: /** @type {Point[]} */ ([]), nodes: /** @type {number[]} */ ([]), links: /** @type {number[]} */ ([]) };
/** The usual distance between two nodes, in the topology's own units. */
let spacing = 1;
let isDrawDue = false;
/** @type {(item: Route) => void} */
let handleClick = () => {};

const viewport = new Viewport({
  changed: redraw,
  fit,
  clicked: (at) => handleClick(itemAt(at)),
  hovered: (at) => {
    const { node, link } = itemAt(at);
    byId("map").classList.toggle("pointing", Boolean(node ?? link));
    byId("map").parentElement?.setAttribute("title", node ?? link ?? "");
  },
});

/**
 * Returns the part of the map that an element covers.
 * @param {string} id
 */
function boxOf(id) {
  const [{ left, top, right, bottom }, map] = [id, "map"].map((it) => byId(it).getBoundingClientRect());
  return { left, right, top: top - map.top, bottom: bottom - map.top };
}

function redraw() {
  if (isDrawDue) return;
  isDrawDue = true;
  requestAnimationFrame(() => {
    isDrawDue = false;
    if (!scene) return;
    const points = scene.graph.points.map((point) => viewport.toScreen(point));
    const { elements, nodes, links } = draw(scene, points, viewport.free(), spacing * viewport.scale, ["map-tools", "legend"].map(boxOf));
    drawn = { points, nodes, links };
    show("map", elements);
  });
}

/**
 * @param {Point} at
 * @returns {Route}
 */
function itemAt([x, y]) {
  if (!scene) return {};
  const [{ graph }, { points, nodes, links }] = [scene, drawn];
  const distanceTo = (/** @type {Point} */ point) => Math.hypot(point[0] - x, point[1] - y);
  const nearest = (/** @type {number[]} */ items, /** @type {(item: number) => number} */ distanceOf, /** @type {number} */ reach) =>
    items.map((item) => ({ item, distance: distanceOf(item) })).filter(({ distance }) => distance <= reach).sort((a, b) => a.distance - b.distance)[0]?.item;
  const node = nearest(nodes, (it) => distanceTo(points[it]), NODE_REACH);
  if (node !== undefined) return { node: graph.nodes[node]?.name };
  const link = nearest(links, (it) => {
    const [[x1, y1], [x2, y2]] = graph.ends[it].map((end) => points[end]);
    const share = ((x - x1) * (x2 - x1) + (y - y1) * (y2 - y1)) / ((x2 - x1) ** 2 + (y2 - y1) ** 2);
    return share > 0 && share < 1 ? distanceTo(curveOf(graph, points, it).at(share)) : Infinity;
  }, LINK_REACH);
  return link === undefined ? {} : { link: graph.links[link].name };
}

/** @param {Point[]} points */
function fitTo(points) {
  if (points.length > 0) viewport.center(points, Math.min(viewport.scaleFor(points), MAX_FITTED_SPACING / spacing));
}

/** Returns the places of the nodes that the overlay has. */
function markedPoints() {
  const marks = scene && marksOf({ ...scene, chosen: {} }).marks;
  return scene?.graph.points.filter((_, node) => marks?.has(node)) ?? [];
}

function fit() {
  fitTo(scene?.graph.points ?? []);
  viewport.wholeScale = viewport.scale;
  if (scene?.isAlone) fitTo(markedPoints());
  viewport.isMoved = false;
}

/** Moves the map to the overlay, unless that is in view and large enough to read. */
export function revealOverlay() {
  const [points, free] = [markedPoints(), viewport.free()];
  const isInView = points.map((point) => viewport.toScreen(point)).every(([x, y]) => x > free.left && x < free.right && y > free.top && y < free.bottom);
  if (points.length < 2 || (isInView && viewport.scale * spacing >= READABLE_SPACING / 2 && !scene?.isAlone)) return;
  viewport.center(points, Math.min(viewport.scaleFor(points), Math.max(viewport.wholeScale, (scene?.isAlone ? MAX_FITTED_SPACING : READABLE_SPACING) / spacing)));
  viewport.isMoved = true;
}

/**
 * Puts a node or a link in the middle, close enough to read its neighbors' names.
 * @param {Route} item
 */
export function reveal({ node, link }) {
  if (!scene) return;
  const { graph } = scene;
  const nodes = graph.ends[graph.linkIndex.get(link ?? "") ?? -1] ?? [graph.nodeIndex.get(node ?? "") ?? -1];
  if (nodes[0] < 0) return;
  const points = nodes.map((index) => graph.points[index]);
  viewport.center(points, Math.min(viewport.scaleFor(points), Math.max(viewport.scale, READABLE_SPACING / spacing)));
  viewport.isMoved = true;
}

/** @param {(item: Route) => void} handler */
export function onMapClick(handler) {
  handleClick = handler;
}

/** @param {import("./scene.js").Scene} shown */
function showLegend({ graph, overlay, failedLinks }) {
  const others = { shared: overlay.sharedLinks.length > 0, maintenance: graph.links.some(({ up }) => !up), failed: failedLinks.size > 0 };
  const kinds = new Set([...overlay.trees.map(({ kind }) => kind), ...Object.entries(others).filter(([, isThere]) => isThere).map(([kind]) => kind)]);
  const key = (/** @type {string} */ kind, /** @type {string} */ text) => html("span", { class: `key ${kind}` }, [text]);
  show("legend", [
    ...(overlay.root ? [key("dot root", "root"), key("dot leaf", "leaf")] : []),
    ...[...kinds].map((kind) => key(kind, KEYS[kind])),
    html("span", {}, [`Numbers are ${{ igp: "IGP metrics", te: "TE metrics", delay: "delays in \u00b5s" }[overlay.metric ?? "igp"]}`]),
  ]);
}

/**
 * @param {Snapshot} snapshot
 * @param {Overlay} overlay
 * @param {Route} chosen
 * @param {boolean} canBeAlone
 */
export function showMap({ graph, status, routers }, overlay, chosen, canBeAlone) {
  const absent = routers.filter(({ state, replicates }) => replicates && ["down", "misconfigured"].includes(state));
  const [old, hasTree] = [scene, canBeAlone && overlay.trees.length > 0];
  byId("alone-label").hidden = !hasTree;
  const isAlone = hasTree && inputById("alone").checked;
  scene = { graph, overlay, chosen, failedLinks: new Set(status.failed_links), absentNodes: new Set(absent.map(({ name }) => name)), isAlone };
  if (graph !== old?.graph) {
    spacing = spacingOf(graph);
    // What was drawn has the old graph's indexes.
    drawn = { points: [], nodes: [], links: [] };
  }
  if (isAlone !== old?.isAlone || (graph !== old.graph && !viewport.isMoved)) fit();
  showLegend(scene);
  redraw();
}

const refit = () => (viewport.isMoved ? redraw() : fit());
addEventListener("resize", refit);
byId("toggle-panel").addEventListener("click", () => {
  byId("panel").hidden = !byId("panel").hidden;
  byId("toggle-panel").setAttribute("aria-pressed", String(!byId("panel").hidden));
  refit();
});
