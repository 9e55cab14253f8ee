// Creating and editing a policy. Each edit is previewed, and only what has been previewed can be committed.

import { Refusal, call, explain, get, idOf } from "./api.js";
import { byId, html, onAction, requestRefresh, show } from "./dom.js";
import { fillFields, listOf, numberOr, readField } from "./fields.js";
import { NO_OVERLAY, overlayOfPreview } from "./overlays.js";
import { caveatOf, describePreview } from "./preview.js";
import { goTo, hrefOf } from "./route.js";
import { button, failure, faint, titleOf } from "./widgets.js";

/** The preview waits this long for more typing. */
const PREVIEW_DELAY = 200;

/**
 * @typedef {object} Draft
 * @property {Policy | null} old The policy that is being edited.
 * @property {Graph} graph
 * @property {string[]} leaves
 * @property {Spec[]} specs
 * @property {number} current The index of the path whose fields are shown.
 * @property {boolean} hasOwnTreeId The user has typed a Tree-ID, so none is suggested.
 * @property {{ request: string, preview?: ChangePreview, error?: unknown }} [answer]
 */

/** @type {Draft | undefined} */
let draft;
let timer = 0;

const form = /** @type {HTMLFormElement} */ (byId("editor"));
const field = (/** @type {string} */ name) => /** @type {HTMLInputElement} */ (form.elements.namedItem(name));

/**
 * Returns the method, the route and the body that would commit the draft.
 * @param {Draft} it
 * @returns {[string, string, object]}
 */
function requestOf({ old, leaves, specs }) {
  const [name, common] = [field("name").value, { leaves, candidate_paths: specs }];
  return old
    ? ["PATCH", `policies/${idOf(old)}`, { name, ...common }]
    : ["POST", "policies", { root: field("root").value.trim(), tree_id: numberOr(field("tree_id").value), name: name || null, ...common }];
}

/**
 * Returns the answer to the draft as it is now, if that has come.
 * @param {Draft} it
 */
const currentAnswer = (it) => (it.answer?.request === JSON.stringify(requestOf(it)) ? it.answer : undefined);

/** @param {Draft} it */
const hasRoot = (it) => it.graph.nodeIndex.has(field("root").value.trim()) || it.old !== null;

/** @param {Draft} it */
async function suggestTreeId(it) {
  const root = it.graph.nodes[it.graph.nodeIndex.get(field("root").value.trim()) ?? -1];
  if (it.old || it.hasOwnTreeId || !root) return;
  /** @type {Policies} */
  const { policies } = await get(`policies?matching=${encodeURIComponent(root.address)}`);
  const taken = new Set(policies.filter(({ root_address }) => root_address === root.address).map(({ tree_id }) => tree_id));
  let free = 1;
  while (taken.has(free)) free++;
  if (!it.hasOwnTreeId) field("tree_id").value = String(free);
}

/** @param {Draft} it */
async function fetchPreview(it) {
  await suggestTreeId(it).catch(() => {});
  if (it !== draft || !hasRoot(it)) return;
  const [method, route, body] = requestOf(it);
  const request = JSON.stringify([method, route, body]);
  const answer = await call(method, `preview/${route}`, body).then((preview) => ({ preview }), (error) => ({ error }));
  // An answer may overtake an earlier one.
  if (request === JSON.stringify(requestOf(it))) it.answer = { request, ...answer };
  render();
  requestRefresh();
}

function changed() {
  clearTimeout(timer);
  timer = setTimeout(() => draft && fetchPreview(draft), PREVIEW_DELAY);
  render();
  requestRefresh();
}

/**
 * Names the field that the controller has refused, as the form does, and marks it.
 * @param {Draft} it
 * @param {unknown} error
 */
function describeError(it, error) {
  const [, index, name] = (error instanceof Refusal && /^(?:candidate_paths\[(\d+)\]\.)?([a-z_.]+)/.exec(error.field)) || [];
  const culprit = name === undefined || (index !== undefined && name === "name") ? null : field(name);
  if (index === undefined || Number(index) === it.current) culprit?.setAttribute("aria-invalid", "true");
  const place = [index === undefined ? "" : `Path ${it.specs[Number(index)]?.name}`, culprit?.labels?.[0].firstChild?.textContent?.trim() ?? ""];
  return failure([...place.filter((part) => part !== ""), explain(error)].join(": "));
}

function render() {
  if (!draft) return;
  const { old, leaves, specs, current } = draft;
  const answer = currentAnswer(draft);
  show("editor-hint", [hasRoot(draft) ? "Click nodes on the map to add or remove leaves." : "Click the root on the map, or type its name."]);
  show("chosen-leaves", [
    ...leaves.map((leaf) => html("li", {}, [button(`${leaf} \u00d7`, "remove-leaf", { "data-value": leaf, "aria-label": `Remove the leaf ${leaf}` })])),
    ...(old?.root_leaves ?? []).map((leaf) => html("li", { class: "faint" }, [`${leaf} (the root's own)`])),
  ]);
  const isRemovable = specs.length > 1 && !old?.candidate_paths.some(({ spec, from_root }) => from_root && spec.name === specs[current].name);
  show("path-tabs", [
    ...specs.map(({ name }, index) => button(`Path ${name}`, "choose-path", { "data-value": index, "aria-pressed": String(index === current) })),
    button("Add a standby", "add-standby"),
    ...(isRemovable ? [button("Remove this path", "remove-path")] : []),
  ]);
  form.querySelectorAll("[aria-invalid]").forEach((element) => element.removeAttribute("aria-invalid"));
  const { preview, error } = answer ?? {};
  const waiting = hasRoot(draft) ? [faint("Computing the tree\u2026")] : [];
  show("outcome", error ? [describeError(draft, error)] : preview ? [...describePreview(preview.policies[0]), ...caveatOf(preview)] : waiting);
  byId("commit").toggleAttribute("disabled", !preview);
}

/** Adds the leaves that have been typed. A name that is not known stays in the field. */
function takeTypedLeaves() {
  if (!draft) return;
  const [{ graph }, text] = [draft, field("leaves").value.trim()];
  const typed = graph.nodeIndex.has(text) ? [text] : listOf(text);
  const known = typed.flatMap((name) => graph.nodes[graph.nodeIndex.get(name) ?? -1]?.name ?? []);
  draft.leaves = [...new Set([...draft.leaves, ...known])];
  field("leaves").value = typed.filter((name) => !graph.nodeIndex.has(name)).join(", ");
  field("leaves").setCustomValidity(field("leaves").value ? "The topology has no node of that name." : "");
  changed();
}

/**
 * Takes a node as the root, or else adds or removes it as a leaf.
 * @param {string} node
 */
export function pickNode(node) {
  if (!draft) return;
  if (!hasRoot(draft)) field("root").value = node;
  else if (draft.leaves.includes(node)) draft.leaves = draft.leaves.filter((leaf) => leaf !== node);
  else if (node !== field("root").value) draft.leaves.push(node);
  changed();
}

/**
 * @param {Snapshot} snapshot
 * @param {Policy | null} old
 * @param {string} root
 */
export function openEditor({ graph }, old, root) {
  const specs = old ? old.candidate_paths.map(({ spec }) => JSON.parse(JSON.stringify(spec))) : [];
  const leaves = old?.leaves.filter((leaf) => !old.root_leaves.includes(leaf)) ?? [];
  draft = { old, graph, leaves, specs: specs.length > 0 ? specs : [{ name: "main" }], current: 0, hasOwnTreeId: false };
  const values = { root: old?.root ?? root, tree_id: String(old?.tree_id ?? 1), name: old?.name ?? "", leaves: "" };
  Object.entries(values).forEach(([name, value]) => (field(name).value = value));
  field("root").disabled = field("tree_id").disabled = old !== null;
  fillFields(draft.specs[0]);
  show("editor-title", [old ? `Edit ${titleOf(old)}` : "New policy"]);
  show("commit", [old ? "Save" : "Create"]);
  show("node-names", graph.nodes.map(({ name }) => html("option", { value: name })));
  byId("cancel").setAttribute("href", hrefOf({ policy: old ? idOf(old) : undefined }));
  form.hidden = false;
  field(hasRoot(draft) ? "leaves" : "root").focus();
  changed();
}

export function closeEditor() {
  draft = undefined;
  form.hidden = true;
}

/**
 * Until a new preview has come, the map keeps the last one's trees under the draft's root and leaves.
 * @returns {Overlay}
 */
export function overlayOfDraft() {
  const policy = draft?.answer?.preview?.policies[0];
  const leaves = [...(draft?.leaves ?? []), ...(draft?.old?.root_leaves ?? [])];
  return { ...(policy ? overlayOfPreview(policy) : NO_OVERLAY), root: field("root").value.trim(), leaves, metric: draft?.specs[draft.current].metric };
}

/** @param {(it: Draft, value: string) => void} edit */
const editing = (edit) => (/** @type {string} */ value) => {
  if (!draft) return;
  edit(draft, value);
  fillFields(draft.specs[draft.current]);
  changed();
};

onAction("remove-leaf", editing((it, leaf) => {
  it.leaves = it.leaves.filter((other) => other !== leaf);
  field("leaves").focus();
}));
onAction("choose-path", editing((it, index) => (it.current = Number(index))));
onAction("remove-path", editing((it) => {
  it.specs.splice(it.current, 1);
  it.current = 0;
  /** @type {HTMLElement} */ (byId("path-tabs").firstElementChild).focus();
}));
// This is what `--standby` does on the command line.
onAction("add-standby", editing((it) => {
  const [first, names] = [it.specs[0], it.specs.map(({ name }) => name)];
  const name = ["standby", ...names.map((_, index) => `standby-${index + 2}`)].find((free) => !names.includes(free)) ?? "";
  const constraints = { ...JSON.parse(JSON.stringify(first.constraints ?? {})), disjoint: { path: first.name, kind: "link" } };
  const preference = Math.floor(Math.min(...it.specs.map((spec) => Number(spec.preference ?? 100))) / 2);
  it.current = it.specs.push({ ...first, name, preference, explicit: [], tree_sid: null, constraints }) - 1;
}));

form.addEventListener("input", (event) => {
  const target = /** @type {HTMLInputElement} */ (event.target);
  if (!draft) return;
  if (target.name === "leaves") {
    target.setCustomValidity("");
    // A choice from the list of names is no typing.
    if (!(event instanceof InputEvent) || event.inputType === "insertReplacementText") takeTypedLeaves();
    return;
  }
  if (byId("path-fields").contains(target)) readField(target, draft.specs[draft.current]);
  draft.hasOwnTreeId ||= target.name === "tree_id";
  changed();
});
field("leaves").addEventListener("change", takeTypedLeaves);

// Enter in a field would otherwise commit the policy.
form.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || !(event.target instanceof HTMLInputElement)) return;
  event.preventDefault();
  if (event.target.name === "root") field("leaves").focus();
  if (event.target.name !== "leaves") return;
  takeTypedLeaves();
  field("leaves").reportValidity();
});

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const [it, answer] = [draft, draft && currentAnswer(draft)];
  if (!it || !answer?.preview) return;
  byId("commit").toggleAttribute("disabled", true);
  await call(...requestOf(it)).then((/** @type {Policy} */ policy) => goTo({ policy: idOf(policy) }), (error) => {
    answer.error = error;
    render();
  });
});
