/** The colour range of each map. A range that the user types is checked, and is kept for that map. */

/** @import { MapInfo } from "./types.js" */
import { element, rounded } from "./scan.js";

const fields = ["low", "high"].map((id) => element(id, HTMLInputElement));
/** @type {Map<string, number[]>} */
const typed = new Map();

/** @type {(map: MapInfo) => number[]} */
export const rangeOf = (map) => typed.get(map.name) ?? map.range;

/** The message about a range that cannot be used, or an empty text. */
export const rangeFault = () => (fields[0].validity.customError ? fields[0].validationMessage : "");

/** @param {MapInfo} map */
export function showRange(map) {
  for (const [k, field] of fields.entries()) {
    field.value = typed.has(map.name) ? String(rangeOf(map)[k]) : rounded(map.range[k]);
    field.setCustomValidity("");
  }
}

/** @param {MapInfo} map */
export function readRange(map) {
  const [low, high] = fields.map((field) => field.valueAsNumber);
  if (low < high) typed.set(map.name, [low, high]);
  const fault = `The range needs two numbers, the lower one first. It stays ${rangeOf(map).join(" to ")}.`;
  for (const field of fields) field.setCustomValidity(low < high ? "" : fault);
}

/** @param {MapInfo} map */
export function resetRange(map) {
  typed.delete(map.name);
  showRange(map);
}
