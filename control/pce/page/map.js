// The topology, with one policy's trees drawn on it.

import { byId, show, svg } from "./dom.js";
import { linkEnds } from "./layout.js";

const MARGIN = 44;
/** Beyond this many nodes, names and metrics are only tooltips. */
const MAX_LABELLED_NODES = 60;
const MAX_LABEL_LENGTH = 24;

/**
 * Parallel links bend apart.
 * @param {Topology} topology
 * @param {Point[]} points
 */
function curves(topology, points) {
  /** @type {Map<string, number>} */
  const counts = new Map();
  return new Map(linkEnds(topology).map((ends, index) => {
    const [[x1, y1], [x2, y2]] = ends.sort((a, b) => a - b).map((node) => points[node]);
    const rank = counts.get(String(ends)) ?? 0;
    counts.set(String(ends), rank + 1);
    const bend = (Math.ceil(rank / 2) * (rank % 2 ? 22 : -22)) / (Math.hypot(x2 - x1, y2 - y1) || 1);
    const [dx, dy, x, y] = [(y1 - y2) * bend, (x2 - x1) * bend, (x1 + x2) / 2, (y1 + y2) / 2];
    return [topology.links[index].name, { d: `M${x1} ${y1}Q${x + 2 * dx} ${y + 2 * dy} ${x2} ${y2}`, x: x + dx, y: y + dy }];
  }));
}

/**
 * Returns each instance with its style. The active one comes first, so that the others are drawn over it.
 * @param {Policy | null} policy
 */
function trees(policy) {
  const all = (policy?.candidate_paths ?? []).flatMap((path) => [
    { instance: path.instance, kind: path.state },
    { instance: path.pending, kind: "pending" },
  ]);
  const drawn = all.flatMap(({ instance, kind }) => (instance ? [{ instance, kind }] : []));
  return drawn.sort((a, b) => Number(b.kind === "active") - Number(a.kind === "active"));
}

/**
 * @param {Topology} topology
 * @param {Point[]} positions
 * @param {Status} status
 * @param {Router[]} routers
 * @param {Policy | null} policy
 */
export function drawMap(topology, positions, status, routers, policy) {
  const { width, height } = byId("map").getBoundingClientRect();
  /** @type {Point[]} */
  const points = positions.map(([x, y]) => [MARGIN + x * (width - 2 * MARGIN), MARGIN / 2 + y * (height - 1.5 * MARGIN)]);
  const [lines, instances, failed] = [curves(topology, points), trees(policy), new Set(status.failed_links)];
  const [isLabelled, radius] = topology.nodes.length <= MAX_LABELLED_NODES ? [true, 10] : [false, 3];

  const links = topology.links.map((link) => {
    const state = link.up && !failed.has(link.name) ? "up" : "down";
    return svg("path", { class: `link ${state}`, d: lines.get(link.name)?.d ?? "" }, [svg("title", {}, [`${link.name}: ${state}`])]);
  });
  // A branch that is down carries nothing, and would hide its link's state.
  const branches = instances.flatMap(({ instance, kind }) => {
    const names = new Set(instance.segments.flatMap((segment) => segment.branches.flatMap((branch) => (branch.up === false ? [] : branch.links))));
    return [...names].map((name) => svg("path", { class: `tree ${kind}`, d: lines.get(name)?.d ?? "" }, [svg("title", {}, [name])]));
  });
  const metric = policy?.candidate_paths[0]?.spec.metric ?? "igp";
  show("metric", [metric]);
  const metrics = topology.links.filter(() => isLabelled).map((link) => {
    const { x, y } = lines.get(link.name) ?? { x: 0, y: 0 };
    return svg("text", { class: "metric", x, y }, [String({ igp: link.igp, te: link.te ?? link.igp, delay: link.delay_us }[metric])]);
  });

  const roles = new Map(instances[0]?.instance.segments.map((segment) => [segment.node, segment.role]));
  const [leaves, absent] = [new Set(policy?.leaves), new Set(routers.filter((router) => ["down", "misconfigured"].includes(router.state)).map(({ name }) => name))];
  const unreached = new Set(policy?.candidate_paths.filter((path) => path.state === "active").flatMap((path) => path.unreached.map(({ leaf }) => leaf)));
  const alarmed = new Set(instances.flatMap(({ instance }) => instance.segments.filter(({ alarm }) => alarm !== null).map(({ node }) => node)));
  const nodes = topology.nodes.flatMap(({ name, address, replicates }, index) => {
    const marks = { segment: roles.has(name), root: name === policy?.root, leaf: leaves.has(name), unreached: unreached.has(name), alarm: alarmed.has(name), absent: replicates && absent.has(name) };
    const kind = ["node", ...Object.entries(marks).filter(([, holds]) => holds).map(([mark]) => mark)].join(" ");
    const [x, y] = points[index];
    const box = { class: kind, x: x - radius, y: y - radius, width: 2 * radius, height: 2 * radius, rx: replicates ? radius : 1 };
    const short = name.length > MAX_LABEL_LENGTH ? `${name.slice(0, MAX_LABEL_LENGTH - 1)}\u2026` : name;
    const label = svg("text", { class: "label", x, y: y + 2.2 * radius }, [[short, roles.get(name) ?? ""].join(" ").trim()]);
    return [svg("rect", box, [svg("title", {}, [`${name} (${address})`])]), ...(isLabelled ? [label] : [])];
  });
  show("map", [...links, ...branches, ...metrics, ...nodes]);
}
