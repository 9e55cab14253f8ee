// Finding a node or a link by a part of its name or address.

import { byId, html, inputById, show } from "./dom.js";

const MAX_MATCHES = 12;

/** @typedef {{ item: Route, name: string, detail: string }} Match */

/**
 * Lists whole names first, then those that start with the text, and nodes before links.
 * @param {Graph} graph
 * @param {string} text
 * @returns {Match[]}
 */
function find({ nodes, links }, text) {
  const all = [
    ...nodes.map(({ name, address }) => ({ item: { node: name }, name, detail: address })),
    ...links.map(({ name }) => ({ item: { link: name }, name, detail: "" })),
  ];
  const rank = (/** @type {Match} */ { name, detail }) =>
    Math.min(...[name, detail].map((it) => it.toLowerCase()).map((it) => (it === text ? 0 : it.startsWith(text) ? 1 : it.includes(text) ? 2 : 3)));
  const ranked = all.map((match) => ({ match, rank: rank(match) })).filter((it) => it.rank < 3);
  return ranked.sort((a, b) => a.rank - b.rank).slice(0, MAX_MATCHES).map(({ match }) => match);
}

/**
 * @param {() => Graph | undefined} currentGraph
 * @param {(item: Route) => void} choose
 */
export function startSearch(currentGraph, choose) {
  const input = inputById("search");
  let [matches, current] = [/** @type {Match[]} */ ([]), 0];

  function update() {
    const [graph, text] = [currentGraph(), input.value.trim().toLowerCase()];
    const isOpen = text !== "" && document.activeElement === input;
    matches = graph && isOpen ? find(graph, text) : [];
    current = matches.length > 0 ? (current + matches.length) % matches.length : 0;
    const option = (/** @type {Match} */ { name, detail }, /** @type {number} */ index) =>
      html("li", { id: `match-${index}`, role: "option", "aria-selected": String(index === current) }, [name, html("span", { class: "faint" }, [detail || "link"])]);
    show("matches", matches.length > 0 ? matches.map(option) : [html("li", { class: "faint" }, ["Nothing has that name or address."])]);
    byId("matches").hidden = !isOpen;
    input.setAttribute("aria-expanded", String(isOpen));
    input.setAttribute("aria-activedescendant", matches.length > 0 ? `match-${current}` : "");
  }

  /** @param {Match | undefined} match */
  function accept(match) {
    if (!match) return;
    input.value = "";
    choose(match.item);
  }

  input.addEventListener("input", () => {
    current = 0;
    update();
  });
  ["focus", "blur"].forEach((name) => input.addEventListener(name, update));
  input.addEventListener("keydown", (event) => {
    if (event.key === "Enter") accept(matches[current]);
    else if (event.key === "ArrowDown" || event.key === "ArrowUp") current += event.key === "ArrowDown" ? 1 : -1;
    else return;
    event.preventDefault();
    update();
  });
  // A click would come only after the field has lost the focus, and the list has closed.
  byId("matches").addEventListener("pointerdown", (event) => {
    event.preventDefault();
    accept(matches[Array.from(byId("matches").children).findIndex((option) => option.contains(/** @type {Node} */ (event.target)))]);
    update();
  });
}
