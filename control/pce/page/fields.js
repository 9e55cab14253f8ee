// The form's fields for a candidate path. Each field's name is its place in the path's JSON.

import { byId } from "./dom.js";

/** @typedef {HTMLInputElement | HTMLSelectElement} Field */

/** @returns {Field[]} */
const fields = () => Array.from(byId("path-fields").querySelectorAll("[name]"));

/**
 * Text that is not a number goes to the controller as it is, and the controller says what is wrong with it.
 * @param {string} text
 */
export const numberOr = (text) => (text.trim() !== "" && Number.isFinite(Number(text)) ? Number(text) : text);

/** @param {string} text */
export const listOf = (text) => text.split(",").map((item) => item.trim()).filter((item) => item !== "");

/** @param {Spec} spec */
export function fillFields(spec) {
  for (const field of fields()) {
    const value = field.name.split(".").reduce((/** @type {any} */ outer, key) => outer?.[key], spec);
    if (field instanceof HTMLSelectElement) field.value = value ?? field.options[0].value;
    else if (field.type === "checkbox") field.checked = Boolean(value);
    else field.value = Array.isArray(value) ? value.join(", ") : String(value ?? "");
  }
  byId("path-fields").classList.toggle("is-standby", Boolean(spec.constraints?.disjoint));
}

/**
 * Writes one field into `spec`. An empty one takes its key out, so the default applies.
 * @param {Field} field
 * @param {Spec} spec
 */
export function readField(field, spec) {
  const keys = field.name.split(".");
  const last = keys.pop() ?? "";
  const outer = keys.reduce((/** @type {any} */ object, key) => (object[key] ??= {}), spec);
  if (field instanceof HTMLInputElement && field.type === "checkbox") outer[last] = field.checked;
  else if (field.value.trim() === "") delete outer[last];
  else outer[last] = field.dataset.kind === "list" ? listOf(field.value) : field.dataset.kind === "number" ? numberOr(field.value) : field.value;
}
