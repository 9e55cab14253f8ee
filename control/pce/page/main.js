// Keeps the page in step with the controller.

import { byId, show } from "./dom.js";
import { layOut } from "./layout.js";
import { drawMap } from "./map.js";
import { idOf, showAlerts, showDetail, showPolicies, showRouters, showTotals, showUnknown } from "./panels.js";

const POLL_MILLISECONDS = 500;
const MAX_LISTED_POLICIES = 200;

/** @param {string} id */
const input = (id) => /** @type {HTMLInputElement} */ (byId(id));

/**
 * Fetches a route of the API. The result is null if the resource does not exist.
 * @param {string} route
 * @returns {Promise<any>}
 */
async function get(route) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(`api/v1/${route}`, { headers: token ? { Authorization: `Bearer ${token}` } : {} });
  byId("sign-in").hidden = response.status !== 401;
  if (response.status === 404 || response.status === 400) return null;
  const body = await response.json();
  if (!response.ok) throw new RangeError(body.error);
  return body;
}

/** @type {{ revision: number, topology: Topology, positions: Point[] } | undefined} */
let network;
/** The page is drawn again only when these inputs change. */
let drawnFor = "";

async function refresh() {
  /** @type {[Status, { alerts: Alert[] }]} */
  const [status, { alerts }] = await Promise.all([get("status"), get("alerts")]);
  showTotals(status);
  showAlerts(alerts);
  const [matching, wanted] = [input("filter").value, location.hash.slice(1)];
  const inputs = JSON.stringify([status.revision, matching, wanted, innerWidth]);
  if (inputs === drawnFor) return;
  if (network?.revision !== status.topology_revision) {
    const topology = await get("topology");
    network = { revision: status.topology_revision, topology, positions: layOut(topology) };
  }
  /** @type {[Policies, { routers: Router[] }]} */
  const [list, { routers }] = await Promise.all([get(`policies?limit=${MAX_LISTED_POLICIES}&matching=${encodeURIComponent(matching)}`), get("routers")]);
  const chosen = /^[\da-f:]+[\da-f:.]*\/\d+$/.test(wanted) ? wanted : list.policies.map(idOf)[0] ?? "";
  /** @type {Policy | null} */
  const policy = chosen ? await get(`policies/${chosen}`) : null;
  showUnknown(status.unknown_trees > 0 ? (await get("unknown-trees")).unknown_trees : []);
  showPolicies(list, chosen);
  showDetail(policy);
  showRouters(routers);
  drawMap(network.topology, network.positions, status, routers, policy);
  drawnFor = inputs;
}

let wake = () => {};
addEventListener("hashchange", () => wake());
byId("filter").addEventListener("input", () => wake());
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", input("token").value.trim());
  wake();
});

for (;;) {
  const explain = (/** @type {Error} */ error) => (error instanceof RangeError ? error.message : "The controller does not answer. This is what it last said.");
  show("notice", [await refresh().then(() => "", explain)]);
  await new Promise((resolve) => {
    wake = () => resolve(null);
    setTimeout(wake, POLL_MILLISECONDS);
  });
}
