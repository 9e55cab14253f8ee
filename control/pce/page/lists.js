// The header's totals, and the panel's four lists.

import { get, idOf } from "./api.js";
import { html, inputById, show } from "./dom.js";
import { hrefOf } from "./route.js";
import { MAX_ROWS, counted, faint, linkLink, more, nodeLink, short, state, stateOf, table, titleOf, warning } from "./widgets.js";

/** @param {Router} router */
const isTroubled = ({ state, replicates }) => replicates && state !== "up";

/** @param {Status} status */
export function showTotals(status) {
  const changing = status.changing > 0 ? `, ${status.changing} changing` : "";
  const degraded = status.policies_degraded > 0 ? ` (${status.policies_degraded} degraded)` : "";
  const parts = [
    `${status.policies_up} of ${status.policies} policies up${degraded}${changing}`,
    `${status.routers_up} of ${status.routers} sessions up`,
    ...(status.sources > 0 ? [`${status.sources_up} of ${status.sources} sources up`] : []),
    ...(status.cluster ? [status.cluster.role === "leader" ? "leader" : `follower of ${status.cluster.leader ?? "no leader"}`] : []),
  ];
  show("totals", [parts.join(" \u00b7 ")]);
}

/**
 * @param {Snapshot} snapshot
 * @param {string} current
 */
export function showTabs({ status, routers, graph }, current) {
  const counts = [
    status.policies - status.policies_up + status.policies_degraded, status.unknown_trees, status.failed_links.length, status.sources - status.sources_up,
    routers.filter((router) => isFaulty(router, graph)).length, status.cluster && (status.cluster.error || !status.cluster.leader) ? 1 : 0,
  ];
  const problems = counts.reduce((sum, count) => sum + count);
  show("tabs", Object.entries({ policies: "Policies", problems: "Problems", sessions: "Sessions", alerts: "Alerts" }).map(([view, text]) =>
    html("a", { href: hrefOf({ view }), "aria-current": view === current ? "page" : undefined }, [
      text, ...(view === "problems" && problems > 0 ? [" ", html("span", { class: "badge" }, [String(problems)])] : []),
    ])));
}

/**
 * Most routers of an IGP never open a session, and that is no fault.
 * @param {Router} router
 * @param {Graph} graph
 */
function isFaulty(router, graph) {
  const origin = graph.nodes[graph.nodeIndex.get(router.name) ?? -1]?.origin;
  const isExpected = !origin || origin.sources.some((source) => ["file", "api"].includes(source)) || router.capabilities.length > 0;
  return isTroubled(router) && router.state !== "awaited" && isExpected;
}

/**
 * @param {Summary} policy
 * @param {Child[]} lines
 */
const entry = (policy, lines) => html("a", { class: "entry", href: hrefOf({ policy: idOf(policy) }) }, [stateOf(policy), html("b", {}, [titleOf(policy)]), ...lines]);

/**
 * @param {string} matching
 * @returns {Promise<Policies>}
 */
const getPolicies = (matching) => get(`policies?limit=${MAX_ROWS}&matching=${encodeURIComponent(matching)}`);

async function policies() {
  const filter = inputById("filter").value;
  const { total, policies } = await getPolicies(filter);
  const line = (/** @type {Summary} */ it) => faint(it.reason ?? it.warnings[0] ?? counted(it.leaf_count, "leaf", "leaves"));
  return total > 0 ? [...policies.map((it) => entry(it, [line(it)])), ...more(total)] : [faint(filter ? "No policy matches." : "There is no policy yet.")];
}

/** @param {UnknownTree[]} trees */
const unknownTrees = (trees) => trees.length === 0 ? [] : [
  faint("Routers have these trees, and the database does not. They keep forwarding, but the controller does not repair or change them. Run ",
    html("code", {}, ["treesid pce unknown adopt"]), ", or ", html("code", {}, ["treesid pce unknown remove"]), " to stop the traffic."),
  table(["Tree", "Leaves", "Why"], trees.map((tree) =>
    [short(titleOf(tree)), tree.leaves.join(", "), tree.delegated ? tree.reason : `${tree.reason}; it is not delegated to this controller`])),
];

/** @param {Snapshot} snapshot */
async function problems({ status, graph, routers }) {
  /** @type {[Policies[], { unknown_trees: UnknownTree[] }, { sources: Source[] }]} */
  const [lists, { unknown_trees }, { sources }] = await Promise.all([
    Promise.all(["down", "partial", "unknown", "degraded"].map(getPolicies)), get("unknown-trees"), get("sources"),
  ]);
  // The filter also matches names, so a policy may come twice, or be in good health.
  const troubled = new Map(lists.flatMap((list) => list.policies).filter((it) => it.state !== "up" || it.degraded).map((it) => [idOf(it), it]));
  const reasons = (/** @type {Summary} */ it) => [...new Set(it.warnings.length > 0 ? it.warnings : [it.reason ?? ""])].slice(0, 3).map((text) => warning(text));
  const cut = (/** @type {Child[]} */ items) => [...items.slice(0, MAX_ROWS), ...more(items.length)];
  const { cluster } = status;
  const sections = {
    "The cluster": [...(cluster && !cluster.leader ? [warning("There is no leader, so changes are refused.")] : []), ...(cluster?.error ? [warning(cluster.error)] : [])],
    Policies: cut([...troubled.values()].map((policy) => entry(policy, reasons(policy)))),
    "Unknown trees": unknownTrees(unknown_trees),
    Links: cut(status.failed_links.map((name) => html("p", {}, [linkLink(name), ": a router reports a branch on it down"]))),
    Routers: cut(routers.filter((it) => isFaulty(it, graph)).map((it) => html("p", {}, [nodeLink(it.name), ": ", it.reason ?? it.state]))),
    Sources: sources.filter((it) => it.state !== "up").map((it) => html("p", {}, [`${it.name}: ${it.reason ?? it.state}`])),
    "Out of service": cut(graph.links.filter(({ up }) => !up).map(({ name }) => html("p", {}, [linkLink(name)]))),
  };
  const shown = Object.entries(sections).flatMap(([title, items]) => (items.length > 0 ? [html("h3", {}, [title]), ...items] : []));
  return shown.length > 0 ? shown : [html("p", { class: "good" }, ["Nothing is down or degraded."])];
}

/** @param {Router} router */
export function describeSession({ reason, tls, tcp_md5, missing }) {
  const security = [...(tls ? ["TLS"] : []), ...(tcp_md5 ? ["TCP-MD5"] : [])];
  return [...(reason ? [reason] : security), ...missing.map((name) => `lacks ${name}`)].join(", ");
}

/**
 * Lists the routers, starting with those that should have a session and do not.
 * @param {Snapshot} snapshot
 */
async function sessions({ routers }) {
  const sorted = [...routers].sort((a, b) => Number(isTroubled(b)) - Number(isTroubled(a)));
  const row = (/** @type {Router} */ it) =>
    [html("div", {}, [nodeLink(it.name), faint(describeSession(it))]), short(it.address), state(it.state), String(it.reported)];
  return [table(["Router", "Address", "State", "Entries"], sorted.slice(0, MAX_ROWS).map(row)), ...more(routers.length)];
}

async function alerts() {
  /** @type {{ alerts: Alert[] }} */
  const { alerts } = await get("alerts");
  const age = (/** @type {number} */ seconds) => (seconds < 120 ? `${seconds} s` : `${Math.floor(seconds / 60)} min`);
  const rows = alerts.map(({ seconds_ago, text, count }) => [short(age(seconds_ago)), count > 1 ? `${text} (${count} times)` : text]);
  return [rows.length > 0 ? table(["Ago", ""], rows) : faint("There has been no alert.")];
}

/** @type {Record<string, (snapshot: Snapshot) => Promise<Child[]>>} */
export const LISTS = { policies, problems, sessions, alerts };
