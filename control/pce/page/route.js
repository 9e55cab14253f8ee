// What is chosen is in the URL, so that links and the browser's history work.

const POLICY_ID = /^[\da-f:]+[\da-f:.]*\/\d+$/;

/** @returns {Route} */
export function currentRoute() {
  const text = location.hash.slice(1);
  // Release 0.1.0 had only a policy here.
  /** @type {Route} */
  const route = POLICY_ID.test(text) ? { policy: text } : Object.fromEntries(new URLSearchParams(text));
  return { ...route, policy: POLICY_ID.test(route.policy ?? "") ? route.policy : undefined };
}

/** @param {Route} route */
export const hrefOf = (route) => `#${new URLSearchParams(Object.entries(route).filter(([, value]) => value !== undefined))}`;

/** @param {Route} route */
export function goTo(route) {
  location.hash = hrefOf(route);
}

/**
 * Returns the route to a node or a link, with the chosen policy still drawn.
 * @param {Route} item
 */
export const besidePolicy = (item) => ({ policy: currentRoute().policy, ...item });
