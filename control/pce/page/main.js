// Keeps the page in step with the controller and with the URL.

import { Refusal, explain, get, getPolicy } from "./api.js";
import { nodePanel, policyPanel } from "./details.js";
import { byId, inputById, requestRefresh, show } from "./dom.js";
import { closeEditor, openEditor, overlayOfDraft, pickNode } from "./editor.js";
import { graphOf } from "./graph.js";
import { linkPanel, overlayOfPlan } from "./link.js";
import { LISTS, showTabs, showTotals } from "./lists.js";
import { onMapClick, reveal, revealOverlay, showMap } from "./map.js";
import { overlayOfPolicy } from "./overlays.js";
import { besidePolicy, currentRoute, goTo } from "./route.js";
import { startSearch } from "./search.js";
import "./theme.js";

const POLL_MILLISECONDS = 500;

/** @type {Snapshot | undefined} */
let snapshot;
/** @type {{ hash: string, policy?: string } | undefined} The page was last drawn for this. */
let shown;
/** The user has done something that the page has yet to show. */
let isDue = true;
/** The map stays where it is for what has been clicked on it. */
let isFromMap = false;
let wake = () => {};

/** @param {Route} route */
const isEditing = ({ view }) => view === "new" || view === "edit";

/**
 * Fetches only what may have changed.
 * @param {Status} status
 * @param {Route} route
 * @returns {Promise<Snapshot>}
 */
async function fetchSnapshot(status, route) {
  const old = snapshot;
  const isSame = old?.status.revision === status.revision;
  const [graph, routers, policy] = await Promise.all([
    old?.status.topology_revision === status.topology_revision ? old.graph : get("topology").then(graphOf),
    isSame ? old.routers : get("routers").then((view) => view.routers),
    isSame && shown?.policy === route.policy ? old.policy : route.policy ? getPolicy(route.policy) : null,
  ]);
  return { status, graph, routers, policy };
}

async function refresh() {
  /** @type {Status} */
  const status = await get("status");
  showTotals(status);
  const [hash, route] = [location.hash, currentRoute()];
  // The alerts' ages change by themselves.
  if (!isDue && JSON.stringify(status) === JSON.stringify(snapshot?.status) && route.view !== "alerts") return;
  isDue = false;
  const now = await fetchSnapshot(status, route);
  const hasEditor = route.view === "new" || (route.view === "edit" && now.policy !== null);
  const list = route.policy || route.node || route.link || hasEditor ? "" : Object.hasOwn(LISTS, route.view ?? "") ? route.view ?? "" : "policies";
  const content = hasEditor ? []
    : route.link ? linkPanel(now, route.link)
    : route.node ? nodePanel(now, route.node)
    : route.policy ? policyPanel(now.policy)
    : await LISTS[list](now);

  const [before, isNewRoute] = [shown, hash !== shown?.hash];
  [snapshot, shown] = [now, { hash, policy: route.policy }];
  const hadFocus = byId("panel").contains(document.activeElement) && !byId("tabs").contains(document.activeElement);
  showTabs(now, list);
  byId("list-tools").hidden = list !== "policies";
  byId("content").hidden = hasEditor;
  if (isNewRoute) show("content", []);
  show("content", content);
  if (isNewRoute && hasEditor) openEditor(now, route.view === "edit" ? now.policy : null, route.node ?? "");
  if (isNewRoute && !hasEditor) closeEditor();
  const overlay = hasEditor ? overlayOfDraft() : overlayOfPlan() ?? overlayOfPolicy(now.policy);
  showMap(now, overlay, hasEditor ? {} : route, !hasEditor);
  dispatchEvent(new Event("refreshed"));
  if (!isNewRoute) return;
  // What had the focus is gone, and the keyboard must not fall back to the top of the page.
  if (hadFocus && !hasEditor) byId("content").focus();
  if (route.node || route.link) isFromMap || reveal(route);
  else if (route.policy !== before?.policy) revealOverlay();
  isFromMap = false;
}

onMapClick((item) => {
  const route = currentRoute();
  if (isEditing(route)) return item.node === undefined ? undefined : pickNode(item.node);
  isFromMap = Boolean(item.node ?? item.link);
  if (isFromMap || route.node || route.link) goTo(besidePolicy(item));
});

startSearch(() => snapshot?.graph, (item) => {
  reveal(item);
  if (isEditing(currentRoute())) return item.node === undefined ? undefined : pickNode(item.node);
  goTo(besidePolicy(item));
  byId("content").focus();
});

addEventListener("keydown", (event) => {
  const isTyping = event.target instanceof HTMLSelectElement || (event.target instanceof HTMLInputElement && event.target.type !== "checkbox");
  if (isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
  const route = currentRoute();
  if (event.key === "/") byId("search").focus();
  else if (event.key === "m") byId("map").focus();
  else if (event.key === "Escape" && !isEditing(route)) goTo(route.node || route.link ? besidePolicy({}) : {});
  else return;
  event.preventDefault();
});

addEventListener("refresh", () => {
  isDue = true;
  wake();
});
addEventListener("hashchange", requestRefresh);
["filter", "alone"].forEach((id) => byId(id).addEventListener("input", requestRefresh));
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", inputById("token").value.trim());
  requestRefresh();
});

for (;;) {
  /** @type {unknown} */
  const error = await refresh().catch((reason) => reason);
  if (error && !(error instanceof Refusal)) console.error(error);
  byId("sign-in").hidden = !(error instanceof Refusal && error.status === 401);
  show("notice", !error ? [] : [explain(error), snapshot ? " This is what it last said." : ""]);
  if (!error && isDue) continue;
  await new Promise((resolve) => {
    wake = () => resolve(null);
    setTimeout(wake, POLL_MILLISECONDS);
  });
  isDue ||= Boolean(error);
}
