/** The scan's description, and where its voxels lie on the screen. */

/** @import { Place, Scan } from "./types.js" */

/**
 * @template {Element} T
 * @param {string} id
 * @param {new () => T} kind
 * @returns {T}
 */
export function element(id, kind) {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`The page lacks its part ${id}.`);
  return found;
}

/** @type {Scan} */
export const scan = JSON.parse(element("scan", HTMLElement).textContent ?? "");
const sizes = scan.axes.map((axis) => scan.shape[axis]);
export const [slices, rows, columns] = sizes;
export const pixels = rows * columns;
export const times = scan.times ?? Array.from({ length: scan.frames }, (_, frame) => frame);
export const timeLabel = scan.times ? "Time (s)" : "Frame";

/** @type {(value: number, low: number, high: number) => number} */
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** @type {(index: number, axis: number) => number} */
const turned = (index, axis) => (scan.reversed[axis] ? sizes[axis] - 1 - index : index);

/** @param {Place} place @returns {number[]} 0-based, in the file's order of axes */
export function voxelAt({ slice, row, column }) {
  const along = [slice, row, column].map(turned);
  return [0, 1, 2].map((axis) => along[scan.axes.indexOf(axis)]);
}

/** @param {number[]} voxel @returns {Place} */
export function placeOf(voxel) {
  const [slice, row, column] = scan.axes.map((axis) => voxel[axis]).map(turned);
  return { slice, row, column };
}

/** @param {number} value @param {number} [digits] significant ones */
export function rounded(value, digits = 4) {
  return Number.isFinite(value) ? String(Number(value.toPrecision(digits))) : "–";
}

/** @param {string} text is shown above the picture; an empty one clears it */
export function say(text) {
  element("message", HTMLElement).textContent = text;
}
