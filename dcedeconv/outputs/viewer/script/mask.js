/** The mask that the user draws: its voxels, undo, its mean curve and its file. */

import { curvesOf, fromBase64 } from "./data.js";
import { plot } from "./plot.js";
import { columns, element, pixels, rows, scan, slices, timeLabel, times, voxelAt } from "./scan.js";

const drawn = new Uint8Array(slices * pixels); // by slice, row and column
/** @type {number[][]} the voxels that each stroke turned on or off */
const strokes = [];
/** @type {number[][]} the strokes that were undone, until a new one changes the mask */
const undone = [];
/** @type {Map<number, {sum: number[], count: number}>} by slice, until it changes */
const sums = new Map();
let count = 0;
let saved = true;

/** @type {(slice: number) => Uint8Array} */
export const drawnIn = (slice) => drawn.subarray(slice * pixels, (slice + 1) * pixels);
export const isUnsaved = () => count > 0 && !saved;

/** @param {number} index */
function flip(index) {
  drawn[index] ^= 1;
  count += drawn[index] ? 1 : -1;
  sums.delete(Math.floor(index / pixels));
  saved = false;
}

export function beginStroke() {
  if (strokes.at(-1)?.length !== 0) strokes.push([]);
}

/**
 * A disc, round in the patient, that is `size` voxels wide.
 * @param {number} slice
 * @param {number[]} centre its row and column
 * @param {number} size
 * @param {boolean} on
 */
export function paint(slice, centre, size, on) {
  const [row, column] = centre.map(Math.floor);
  const tallness = columns / rows / scan.aspect;
  const reach = Math.ceil(size / Math.min(tallness, 1));
  for (let y = Math.max(row - reach, 0); y <= Math.min(row + reach, rows - 1); y++) {
    for (let x = Math.max(column - size, 0); x <= Math.min(column + size, columns - 1); x++) {
      const index = slice * pixels + y * columns + x;
      const distance = Math.hypot(x - column, (y - row) * tallness);
      const inside = size > 1 ? distance <= size / 2 : x === column && y === row;
      if (inside && drawn[index] !== Number(on)) {
        flip(index);
        strokes.at(-1)?.push(index);
        undone.length = 0;
      }
    }
  }
}

/** Flip the voxels of the last stroke of one list, and move it to the other list.
 * Return the slice that changed, if any.
 * @param {number[][]} from @param {number[][]} to */
function replay(from, to) {
  if (strokes.at(-1)?.length === 0) strokes.pop();
  const stroke = from.pop();
  for (const index of stroke ?? []) flip(index);
  if (stroke) to.push(stroke);
  return stroke ? Math.floor(stroke[0] / pixels) : null;
}

export const undo = () => replay(strokes, undone);
export const redo = () => replay(undone, strokes);

/** @param {number} slice */
async function sumOf(slice) {
  const known = sums.get(slice);
  if (known) return known;
  const found = { sum: times.map(() => 0), count: 0 };
  const curves = drawnIn(slice).includes(1) ? await curvesOf(slice) : null;
  for (const [pixel, on] of curves ? drawnIn(slice).entries() : []) {
    const curve = on ? curves?.curve(pixel) : null;
    if (!curve?.every(Number.isFinite)) continue;
    for (const [frame, value] of curve.entries()) found.sum[frame] += value;
    found.count++;
  }
  sums.set(slice, found);
  return found;
}

export async function showMask() {
  element("mask", HTMLElement).hidden = count === 0;
  element("download", HTMLButtonElement).disabled = count === 0;
  if (count === 0) return;
  await Promise.all(Array.from({ length: slices }, (_, slice) => sumOf(slice)));
  const parts = [...sums.values()];
  const used = parts.reduce((total, part) => total + part.count, 0);
  const y = times.map((_, k) => parts.reduce((total, part) => total + part.sum[k], 0) / used);
  const title = `Mean signal of the ${count} voxel${count === 1 ? "" : "s"} drawn`;
  plot(element("mean", SVGSVGElement), title, timeLabel, [{ x: times, y, look: "aif" }]);
}

export async function download() {
  const data = new Uint8Array(drawn.length);
  for (let index = drawn.indexOf(1); index >= 0; index = drawn.indexOf(1, index + 1)) {
    const [slice, pixel] = [Math.floor(index / pixels), index % pixels];
    const [i, j, k] = voxelAt({ slice, row: Math.floor(pixel / columns), column: pixel % columns });
    data[i + scan.shape[0] * (j + scan.shape[1] * k)] = 1;
  }
  const plain = new Blob([fromBase64(scan.header), data]).stream();
  const file = await new Response(plain.pipeThrough(new CompressionStream("gzip"))).blob();
  const link = { href: URL.createObjectURL(file), download: "drawn_mask.nii.gz" };
  Object.assign(document.createElement("a"), link).click();
  saved = true;
}
