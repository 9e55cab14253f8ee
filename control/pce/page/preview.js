// Describing what a change would do to a policy.

import { html } from "./dom.js";
import { shapeOf } from "./overlays.js";
import { counted, describeDisjointness, faint, more, warning } from "./widgets.js";

const MAX_REASONS = 5;

/** @param {PathPreview} path */
function costOf({ before, after }) {
  if (!after) return "no tree";
  const links = new Set(after.segments.flatMap(({ branches }) => branches.flatMap((branch) => branch.links)));
  const cost = !before ? after.cost : shapeOf(before) === shapeOf(after) ? `${after.cost}, unchanged` : `${before.cost} \u2192 ${after.cost}`;
  return `cost ${cost} \u00b7 ${counted(links.size, "link", "links")}`;
}

/** @param {PolicyPreview} policy */
export function describePreview({ candidate_paths }) {
  return candidate_paths.flatMap((path) => {
    const reasons = [...new Set([...(path.reason ? [path.reason] : []), ...path.unreached.map(({ reason }) => reason)])];
    return [
      html("p", { class: "cost" }, [html("b", {}, [path.name]), `: ${costOf(path)}`]),
      ...reasons.slice(0, MAX_REASONS).map((reason) => warning(reason)),
      ...more(reasons.length, MAX_REASONS),
      ...describeDisjointness(path.disjointness, (name) => name),
    ];
  });
}

/** @param {ChangePreview} preview */
export const caveatOf = ({ complete }) => (complete ? [] : [faint("The time for the preview ran out. The controller may yet find other trees.")]);
