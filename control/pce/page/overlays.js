// What the map draws for a policy, and for a preview.

/** @type {Overlay} */
export const NO_OVERLAY = { trees: [], leaves: [], unreached: [], sharedLinks: [] };

/**
 * @param {Instance | null} instance
 * @param {string} kind
 */
const tree = (instance, kind) => (instance ? [{ instance, kind }] : []);

/** @param {{ disjointness: Disjointness | null }[]} paths */
const sharedLinks = (paths) => paths.flatMap(({ disjointness }) => disjointness?.shared_links ?? []);

/**
 * @param {Policy | null} policy
 * @returns {Overlay}
 */
export function overlayOfPolicy(policy) {
  if (!policy) return NO_OVERLAY;
  const paths = policy.candidate_paths;
  const best = paths.find(({ state }) => state === "active") ?? paths[0];
  return {
    trees: paths.flatMap(({ instance, state, pending }) => [...tree(instance, state), ...tree(pending, "pending")]),
    root: policy.root,
    leaves: policy.leaves,
    unreached: best?.unreached.map(({ leaf }) => leaf) ?? [],
    sharedLinks: sharedLinks(paths),
    metric: best?.spec.metric,
  };
}

/**
 * Returns the links of a tree's branches and bypasses, in a form that can be compared.
 * @param {Instance | null} instance
 */
export const shapeOf = (instance) =>
  JSON.stringify(instance?.segments.map(({ node, leaf, branches }) => [node, leaf, branches.map(({ links, bypass }) => [links, bypass])]));

/**
 * Lists the leaves that no path would reach.
 * @param {PolicyPreview} policy
 */
export const unreachedOf = ({ leaves, candidate_paths: paths }) =>
  leaves.filter((leaf) => paths.every(({ unreached }) => unreached.some((it) => it.leaf === leaf)));

/**
 * Draws the trees as they would be, beside those of now that would change.
 * @param {PolicyPreview} policy
 * @returns {Overlay}
 */
export function overlayOfPreview(policy) {
  const { root, leaves, candidate_paths: paths } = policy;
  return {
    trees: [
      ...paths.flatMap(({ before, after }) => (shapeOf(before) === shapeOf(after) ? [] : tree(before, "before"))),
      ...paths.flatMap(({ after }, index) => tree(after, index === 0 ? "planned" : "planned-standby")),
    ],
    root,
    leaves,
    unreached: unreachedOf(policy),
    sharedLinks: sharedLinks(paths),
  };
}
