// The small parts that several panels use.

import { html } from "./dom.js";
import { besidePolicy, hrefOf } from "./route.js";

/** Longer lists are cut so that the page stays quick. The API has the rest. */
export const MAX_ROWS = 200;

/** @param {string} name */
export const state = (name) => html("span", { class: `state ${name}` }, [name]);
/** @param {Child[]} parts */
export const faint = (...parts) => html("p", { class: "faint" }, parts);
/** @param {Child[]} parts */
export const warning = (...parts) => html("p", { class: "warning" }, parts);
/** @param {string} text */
export const failure = (text) => html("p", { class: "failure", role: "alert" }, [text]);
/** @param {string} text */
export const short = (text) => html("span", { class: text.length < 20 ? "short" : "" }, [text]);
/** @param {string} name */
export const nodeLink = (name) => html("a", { href: hrefOf(besidePolicy({ node: name })) }, [name]);
/** @param {string} name */
export const linkLink = (name) => html("a", { href: hrefOf(besidePolicy({ link: name })) }, [name]);
/** @param {PolicyName} policy */
export const titleOf = ({ root, tree_id, name }) => `${root} ${tree_id}${name ? ` \u00b7 ${name}` : ""}`;
/** @param {Summary} policy */
export const stateOf = (policy) => state(policy.changing ? "changing" : policy.degraded ? "degraded" : policy.state);
/**
 * @param {Link} link
 * @param {string[]} failed
 */
export const stateOfLink = ({ name, up }, failed) => state(up && !failed.includes(name) ? "up" : "down");

/**
 * @param {number} count
 * @param {string} one
 * @param {string} many
 */
export const counted = (count, one, many) => `${count} ${count === 1 ? one : many}`;

/**
 * @param {number} total
 * @param {number} shown
 */
export const more = (total, shown = MAX_ROWS) => (total > shown ? [faint(`and ${total - shown} more`)] : []);

/** @param {Child[]} items */
export const withCommas = (items) => items.flatMap((item, index) => (index > 0 ? [", ", item] : [item]));

/**
 * @param {string} text
 * @param {string} action
 * @param {Record<string, string | number | undefined>} attributes
 */
export const button = (text, action, attributes = {}) => html("button", { type: "button", "data-action": action, ...attributes }, [text]);

/**
 * @param {string[]} headings
 * @param {Child[][]} rows
 */
export function table(headings, rows) {
  const row = (/** @type {string} */ tag, /** @type {Child[]} */ cells) => html("tr", {}, cells.map((cell) => html(tag, {}, [cell])));
  return html("div", {}, [html("table", {}, [row("th", headings), ...rows.slice(0, MAX_ROWS).map((cells) => row("td", cells))]), ...more(rows.length)]);
}

/**
 * Lists names and values, and leaves out those with no value.
 * @param {Record<string, Child | number | null | undefined>} values
 */
export function facts(values) {
  const given = Object.entries(values).flatMap(([name, value]) => (value === null || value === undefined || value === "" ? [] : [{ name, value }]));
  return html("dl", {}, given.flatMap(({ name, value }) => [html("dt", {}, [name]), html("dd", {}, [typeof value === "number" ? String(value) : value])]));
}

/** @param {Origin | undefined} origin */
export const describeOrigin = (origin) => origin && `${origin.sources.join(", ")}${origin.stale ? " (stale)" : ""}`;

/**
 * Says how far two trees are disjoint, and names all that they share.
 * @param {Disjointness | null} disjointness
 * @param {(name: string) => Child} showLink
 */
export function describeDisjointness(disjointness, showLink = linkLink) {
  if (!disjointness) return [];
  const { path, kind, scope, shared_links, shared_nodes, shared_srlgs, unprotected_leaves } = disjointness;
  const what = kind === "srlg" ? "SRLG" : kind;
  const verdict = {
    trees: html("p", { class: "good" }, [`Shares no ${what} with ${path}.`]),
    leaves: html("p", { class: "good" }, [`Each leaf has two ${what}-disjoint paths, by this tree and by ${path}.`]),
  }[scope] ?? warning(`One failure can cut ${unprotected_leaves.join(", ")} off from both this tree and ${path}.`);
  const shared = { links: shared_links.map(showLink), nodes: shared_nodes, SRLGs: shared_srlgs.map(String) };
  const lists = Object.entries(shared).filter(([, items]) => items.length > 0);
  return [html("div", { class: "disjointness" }, [verdict, ...lists.map(([name, items]) => html("p", {}, [`Shared ${name}: `, ...withCommas(items)]))])];
}
