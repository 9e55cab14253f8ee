// The panels of one policy and of one node.

import { call, explain, idOf } from "./api.js";
import { html, onAction, requestRefresh } from "./dom.js";
import { otherEnd } from "./graph.js";
import { describeSession } from "./lists.js";
import { currentRoute, goTo, hrefOf } from "./route.js";
import { MAX_ROWS, button, describeDisjointness, describeOrigin, facts, failure, faint, linkLink, more, nodeLink, state, stateOf, stateOfLink, table, titleOf, warning, withCommas } from "./widgets.js";

/** A deletion has failed for this reason. */
let refusal = { id: "", cause: "" };

/**
 * @param {Instance} instance
 * @param {string} remark
 */
function instanceTable({ instance_id, cost, segments }, remark) {
  const branch = (/** @type {Branch} */ { to, links, sids, bypass, up }) => html("div", {}, [
    `${to} by `, ...withCommas(links.map(linkLink)), " ", html("code", {}, [`<${sids.join(", ")}> `]),
    ...(up === false ? [state("down")] : []), bypass ? ` bypass ${bypass.join(", ")}` : "",
  ]);
  const rows = segments.slice(0, MAX_ROWS).map(({ node, role, sid, alarm, installed, branches }) => [
    html("div", {}, [nodeLink(node), faint(role)]),
    html("div", {}, [html("code", {}, [String(sid)]), ...(alarm === null && installed ? [] : [html("p", {}, [state(alarm === null ? "unconfirmed" : "alarm")])])]),
    html("div", {}, branches.map(branch)),
  ]);
  const summary = html("summary", {}, [`Instance ${instance_id}${remark}, cost ${cost}`]);
  return html("details", {}, [summary, table(["Node", "SID", "Branches"], rows), ...more(segments.length)]);
}

/** @param {CandidatePath} path */
function describePath({ spec, state: pathState, warnings, unreached, instance, pending, refused, disjointness }) {
  const reasons = new Set([...warnings, ...unreached.slice(0, MAX_ROWS).map((leaf) => leaf.reason)]);
  return html("section", {}, [
    html("h3", {}, [`Path ${spec.name} `, state(pathState)]),
    faint(`Preference ${spec.preference}, ${spec.dataplane}, ${spec.objective?.replace("_", " ")} by ${spec.metric}`),
    html("div", {}, [...[...reasons].map((text) => warning(text)), ...describeDisjointness(disjointness)]),
    ...(instance ? [instanceTable(instance, pathState === "unknown" ? ", as in the database" : "")] : []),
    ...(pending ? [instanceTable(pending, ", being programmed")] : []),
    ...(refused ? [instanceTable(refused, ", wanted but refused")] : []),
  ]);
}

/** @param {Policy | null} policy */
export function policyPanel(policy) {
  if (!policy) return [faint("There is no such policy.")];
  const id = idOf(policy);
  return [
    html("h2", {}, [titleOf(policy), " ", stateOf(policy)]),
    html("p", {}, ["From ", nodeLink(policy.root), " to ", ...withCommas(policy.leaves.slice(0, MAX_ROWS).map(nodeLink)), policy.leaves.length > 0 ? "" : "no leaf"]),
    html("div", { class: "row" }, [
      html("a", { id: "edit-policy", class: "button", href: hrefOf({ view: "edit", policy: id }) }, ["Edit"]),
      button("Delete", "delete-policy", { class: "danger", "data-value": titleOf(policy) }),
    ]),
    html("div", {}, [...more(policy.leaves.length), ...(refusal.id === id ? [failure(refusal.cause)] : [])]),
    ...policy.candidate_paths.map(describePath),
    ...policy.draining_instance_ids.map((instance) => faint(`Instance ${instance} is draining`)),
  ];
}

onAction("delete-policy", async (title) => {
  const id = currentRoute().policy ?? "";
  if (!confirm(`Delete policy ${title}? Its traffic stops.`)) return;
  refusal = await call("DELETE", `policies/${id}`).then(() => ({ id: "", cause: "" }), (error) => ({ id, cause: explain(error) }));
  if (refusal.id === "") goTo({});
  requestRefresh();
});

/**
 * Leads back to the policy that is drawn, if there is one.
 * @param {Policy | null} policy
 */
export const backTo = (policy) => html("p", {}, policy ? [html("a", { href: hrefOf({ policy: idOf(policy) }) }, [`\u2190 ${titleOf(policy)}`])] : []);

/**
 * @param {Snapshot} snapshot
 * @param {string} name
 */
export function nodePanel({ graph, routers, policy, status }, name) {
  const index = graph.nodeIndex.get(name);
  if (index === undefined) return [faint("There is no such node.")];
  const node = graph.nodes[index];
  const router = routers.find((it) => it.name === node.name);
  const rows = graph.linksAt[index].map((link) => {
    const it = graph.links[link];
    return [linkLink(it.name), nodeLink(graph.nodes[otherEnd(graph, link, index)].name), String(it.igp), stateOfLink(it, status.failed_links)];
  });
  return [
    backTo(policy),
    html("h2", {}, [node.name]),
    facts({
      Address: node.address, Session: router && state(router.state), Detail: router && describeSession(router), Entries: router?.reported,
      Replicates: node.replicates ? null : "no", "Node-SID": node.node_sid, Locator: node.locator, From: describeOrigin(node.origin),
    }),
    html("div", { class: "row" }, [html("a", { id: "root-here", class: "button", href: hrefOf({ view: "new", node: node.name }) }, ["New policy from here"])]),
    table(["Link", "To", "IGP", "State"], rows),
  ];
}
