// The panel of one link, and taking it out of service or putting it back.

import { call, explain } from "./api.js";
import { backTo } from "./details.js";
import { html, onAction, requestRefresh } from "./dom.js";
import { revealOverlay } from "./map.js";
import { overlayOfPreview, unreachedOf } from "./overlays.js";
import { caveatOf, describePreview } from "./preview.js";
import { currentRoute } from "./route.js";
import { button, counted, describeOrigin, facts, failure, faint, more, nodeLink, stateOfLink, titleOf, warning, withCommas } from "./widgets.js";

/**
 * The change that the user is looking at, and which of its policies the map shows.
 * @type {{ link: string, up: boolean, preview?: ChangePreview, error?: string, shown: number } | undefined}
 */
let plan;

/** @param {string} link */
const routeOf = (link) => `links/${encodeURIComponent(link)}`;

addEventListener("hashchange", () => (plan = undefined));

onAction("plan-link", async (up) => {
  /** @type {typeof plan} */
  const own = (plan = { link: currentRoute().link ?? "", up: up === "true", shown: 0 });
  requestRefresh();
  await call("PATCH", `preview/${routeOf(own.link)}`, { up: own.up }).then((preview) => (own.preview = preview), (error) => (own.error = explain(error)));
  requestRefresh();
});

onAction("show-move", (index) => {
  if (plan) plan.shown = Number(index);
  addEventListener("refreshed", revealOverlay, { once: true });
  requestRefresh();
});

onAction("cancel-link", () => {
  plan = undefined;
  requestRefresh();
});

onAction("commit-link", async () => {
  const own = plan;
  if (!own?.preview) return;
  await call("PATCH", routeOf(own.link), { up: own.up }).then(() => (plan = undefined), (error) => (own.error = explain(error)));
  requestRefresh();
});

/** Returns the trees of the move that is chosen, if there is one. */
export function overlayOfPlan() {
  const policy = plan?.preview?.policies[plan.shown];
  return policy && overlayOfPreview(policy);
}

/** @param {PolicyPreview} policy */
function losesLeaves(policy) {
  const delivers = (/** @type {Instance | null} */ tree, /** @type {string} */ leaf) => tree?.segments.some((it) => it.leaf && it.node === leaf);
  return unreachedOf(policy).some((leaf) => policy.candidate_paths.some(({ before }) => delivers(before, leaf)));
}

/** @param {NonNullable<typeof plan>} shownPlan */
function describePlan({ preview, shown }) {
  if (!preview) return [];
  const { total, policies } = preview;
  const losing = policies.filter(losesLeaves).length;
  return [
    html("h3", {}, [total === 0 ? "No tree would move" : `${counted(total, "policy", "policies")} would change`]),
    ...(losing > 0 ? [failure(`${counted(losing, "policy", "policies")} would lose leaves.`)] : []),
    ...caveatOf(preview),
    ...policies.map((policy, index) => html("div", { class: "move" }, [
      button(titleOf(policy), "show-move", { "data-value": index, "aria-pressed": String(index === shown) }), ...describePreview(policy),
    ])),
    ...more(total, policies.length),
  ];
}

/**
 * The first button stays in its place throughout, so the focus does too.
 * @param {boolean} up
 */
function actions(up) {
  if (!plan) return [button(up ? "Take out of service\u2026" : "Put back in service\u2026", "plan-link", { "data-value": String(!up) })];
  const commit = { class: plan.up ? "primary" : "danger", disabled: plan.preview ? undefined : "" };
  return [button("Cancel", "cancel-link"), button(plan.up ? "Put it back" : "Take it out", "commit-link", commit)];
}

/**
 * @param {Snapshot} snapshot
 * @param {string} name
 */
export function linkPanel({ graph, status, policy }, name) {
  const index = graph.linkIndex.get(name);
  if (index === undefined) return [faint("There is no such link.")];
  const { up, igp, te, delay_us, bandwidth_mbps, colors, srlgs, origin } = graph.links[index];
  const reserved = status.reservations.filter(({ link }) => link === name).map(({ from, mbps }) => `${mbps} Mbit/s from ${from}`);
  return [
    backTo(policy),
    html("h2", {}, [name, " ", stateOfLink(graph.links[index], status.failed_links)]),
    html("div", {}, !up ? [warning("It is out of service.")] : status.failed_links.includes(name) ? [warning("A router reports a branch on it down.")] : []),
    facts({
      Between: html("span", {}, withCommas(graph.ends[index].map((node) => nodeLink(graph.nodes[node].name)))),
      "IGP metric": igp, "TE metric": te ?? igp, Delay: `${delay_us} \u00b5s`, Bandwidth: bandwidth_mbps === null ? null : `${bandwidth_mbps} Mbit/s`,
      Reserved: reserved.join(", "), Colors: colors.join(", "), SRLGs: srlgs.join(", "), From: describeOrigin(origin),
    }),
    html("div", { class: "row" }, actions(up)),
    html("div", { id: "plan", "aria-live": "polite" }, !plan ? [] : [
      ...(plan.error ? [failure(plan.error)] : plan.preview ? [] : [faint("Computing the trees\u2026")]), ...describePlan(plan),
    ]),
  ];
}
