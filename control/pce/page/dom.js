// Building elements. Strings become text nodes, so nothing that a user or a router has named is ever markup.

/** @typedef {Node | string} Child */
/** @typedef {Record<string, string | number>} Attributes */

/**
 * @param {Element} element
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function fill(element, attributes, children) {
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, String(value)));
  children.forEach((child) => element.append(child));
  return element;
}

/**
 * @param {string} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export const html = (tag, attributes, children = []) => fill(document.createElement(tag), attributes, children);

/**
 * @param {string} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export const svg = (tag, attributes, children = []) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/**
 * @param {string[]} headings
 * @param {Child[][]} rows
 */
export function table(headings, rows) {
  const row = (/** @type {string} */ tag, /** @type {Child[]} */ cells) => html("tr", {}, cells.map((cell) => html(tag, {}, [cell])));
  return html("table", {}, [row("th", headings), ...rows.map((cells) => row("td", cells))]);
}

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/**
 * Leaves alone what has not changed, so that a selection or the focus stays.
 * @param {string} id
 * @param {Child[]} children
 */
export function show(id, children) {
  const [old, fresh] = [byId(id), /** @type {Element} */ (byId(id).cloneNode(false))];
  if (!fill(fresh, {}, children).isEqualNode(old)) old.replaceChildren(...Array.from(fresh.childNodes));
}
