// Building elements. Strings become text nodes, so nothing that a user or a router has named is ever markup.

/** @typedef {Record<string, string | number | undefined>} Attributes */

/**
 * @param {Element} element
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function fill(element, attributes, children) {
  Object.entries(attributes).forEach(([name, value]) => value !== undefined && element.setAttribute(name, String(value)));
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

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} id */
export const inputById = (id) => /** @type {HTMLInputElement} */ (byId(id));

/**
 * Makes the children of `old` like those of `fresh`. It changes only what differs, so that the focus and a selection stay.
 * @param {Element} old
 * @param {Element} fresh
 */
function patch(old, fresh) {
  const [kept, wanted] = [Array.from(old.childNodes), Array.from(fresh.childNodes)];
  kept.slice(wanted.length).forEach((child) => child.remove());
  wanted.forEach((child, index) => {
    const other = kept[index];
    if (!other) old.append(child);
    else if (other.isEqualNode(child)) return;
    else if (other instanceof Element && child instanceof Element && other.tagName === child.tagName) {
      // Only the user opens and closes a <details>.
      other.getAttributeNames().forEach((name) => name === "open" || child.hasAttribute(name) || other.removeAttribute(name));
      for (const { name, value } of Array.from(child.attributes)) {
        if (other.getAttribute(name) !== value) other.setAttribute(name, value);
      }
      patch(other, child);
    } else other.replaceWith(child);
  });
}

/**
 * @param {string} id
 * @param {Child[]} children
 */
export const show = (id, children) => patch(byId(id), fill(document.createElement("div"), {}, children));

/**
 * Handles the clicks on each button with this `data-action`, however often it is drawn again.
 * @param {string} action
 * @param {(value: string) => void} handle
 */
export function onAction(action, handle) {
  document.addEventListener("click", ({ target }) => {
    const button = target instanceof Element ? target.closest(`[data-action="${action}"]`) : null;
    if (button) handle(button.getAttribute("data-value") ?? "");
  });
}

/** Asks the page to fetch and draw again. */
export const requestRefresh = () => dispatchEvent(new Event("refresh"));
