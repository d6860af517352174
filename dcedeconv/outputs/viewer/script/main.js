/** The pointer, the keyboard and the address. */

import {
  chooseMap,
  chosenMap,
  currentSlice,
  currentTool,
  input,
  mapChoice,
  placeCursor,
  refresh,
  setUp,
  state,
} from "./controls.js";
import { beginStroke, download, isUnsaved, paint, redo, undo } from "./mask.js";
import { canvas, follow, pan, pointed, voxelWidth, zoom } from "./picture.js";
import { readRange, resetRange } from "./ranges.js";
import { showAif } from "./readout.js";
import { clamp, columns, element, placeOf, rows, say, scan } from "./scan.js";

const CLICK = 4; // pixels that the pointer may move in one
const SCROLL = 60; // pixels of scrolling for each slice

/** @param {number} row @param {number} column */
function choose(row, column) {
  [row, column] = [clamp(row, 0, rows - 1), clamp(column, 0, columns - 1)].map(Math.floor);
  placeCursor({ slice: currentSlice(), row, column });
}

function followAddress() {
  const text = new URLSearchParams(location.hash.slice(1)).get("voxel"); // A stray % does no harm.
  state.fault = "";
  if (text === null) return;
  const voxel = text.split(",").map((word) => (/^\s*\d+\s*$/.test(word) ? Number(word) : -1));
  const sound = voxel.length === 3 && voxel.every((at, k) => at >= 0 && at < scan.shape[k]);
  const last = scan.shape.map((size) => size - 1);
  state.fault = sound ? "" : `The address names no voxel. They run from 0,0,0 to ${last}.`;
  if (!sound) return;
  state.cursor = placeOf(voxel);
  input("slice").valueAsNumber = state.cursor.slice;
  follow(state.cursor);
}

/** @param {number[]} from @param {number[]} to */
function paintLine(from, to) {
  const steps = Math.ceil(2 * Math.hypot(to[0] - from[0], to[1] - from[1])) || 1;
  for (let k = 0; k <= steps; k++) {
    const point = from.map((start, axis) => start + ((to[axis] - start) * k) / steps);
    paint(currentSlice(), point, input("size").valueAsNumber, currentTool() !== "eraser");
  }
}

/** @param {PointerEvent} start */
function drag(start) {
  if (start.button !== 0) return;
  const drawing = currentTool() !== "inspect" && !start.shiftKey;
  let [last, moved] = [start, 0];
  canvas.setPointerCapture(start.pointerId);
  if (drawing) beginStroke();
  canvas.onpointermove = (event) => {
    const [right, down] = [event.clientX - last.clientX, event.clientY - last.clientY];
    moved += Math.hypot(right, down);
    if (drawing) paintLine(pointed(last), pointed(event));
    else if (moved > CLICK) pan(right, down);
    last = event;
    refresh();
  };
  canvas.onlostpointercapture = () => {
    canvas.onpointermove = null;
  };
  canvas.onpointerup = (event) => {
    const [row, column] = pointed(event);
    const inside = row >= 0 && row < rows && column >= 0 && column < columns;
    if (!drawing && moved <= CLICK && inside) choose(row, column);
    refresh();
  };
  canvas.onpointermove(start);
}

let scrolled = 0;

/** A trackpad's pinch arrives as a wheel with the control key. @param {WheelEvent} event */
function wheel(event) {
  event.preventDefault();
  const distance = event.deltaMode ? Math.sign(event.deltaY) * SCROLL : event.deltaY;
  if (event.ctrlKey) zoom(Math.exp(-clamp(distance, -25, 25) / 100), pointed(event));
  else scrolled += distance;
  if (Math.abs(scrolled) >= SCROLL) {
    input("slice").stepDown(Math.sign(scrolled));
    scrolled = 0;
  }
  refresh();
}

/** @type {(down: number, right: number) => () => void} */
const move = (down, right) => () => {
  const { row, column } = state.cursor ?? { row: rows / 2 - down, column: columns / 2 - right };
  choose(row + down, column + right);
  if (state.cursor) follow(state.cursor);
};

/** @type {(factor: number) => () => void} */
const zoomBy = (factor) => () =>
  zoom(factor, state.cursor ? [state.cursor.row + 0.5, state.cursor.column + 0.5] : undefined);

function paintAtCursor() {
  if (!state.cursor || currentTool() === "inspect") return;
  const point = [state.cursor.row, state.cursor.column];
  beginStroke();
  paintLine(point, point);
}

/** Undo or redo, and go to the slice that changed. @type {(step: () => number | null) => () => void} */
const inSight = (step) => () => {
  input("slice").valueAsNumber = step() ?? currentSlice();
};

/** Show the size of the brush around the pointer. @param {PointerEvent} event */
function previewBrush(event) {
  const preview = element("preview", HTMLElement);
  const width = `${input("size").valueAsNumber * voxelWidth()}px`;
  const place = { left: `${event.offsetX}px`, top: `${event.offsetY}px` };
  Object.assign(preview.style, { width, height: width, ...place });
  preview.hidden = currentTool() === "inspect" || event.type === "pointerleave";
}

/** @type {Record<string, () => void>} */
const KEYS = {
  ArrowUp: move(-1, 0),
  ArrowDown: move(1, 0),
  ArrowLeft: move(0, -1),
  ArrowRight: move(0, 1),
  " ": paintAtCursor,
  PageUp: () => input("slice").stepUp(),
  PageDown: () => input("slice").stepDown(),
  w: () => input("slice").stepUp(),
  s: () => input("slice").stepDown(),
  d: () => input("frame").stepUp(),
  a: () => input("frame").stepDown(),
  "+": zoomBy(1.5),
  "=": zoomBy(1.5),
  "-": zoomBy(1 / 1.5),
  0: zoomBy(0),
  i: () => input("inspect").click(),
  b: () => input("brush").click(),
  e: () => input("eraser").click(),
  z: inSight(undo),
  y: inSight(redo),
};

/**
 * Tell whether the focused control needs this key. A field for a number keeps all keys, and the list
 * of maps keeps its letters. Any control keeps its arrows and Space if it was reached with Tab.
 * @param {EventTarget | null} target
 * @param {string} key
 */
function belongsToControl(target, key) {
  if (target === input("low") || target === input("high")) return true;
  if (target === mapChoice && /^[a-z]$/.test(key)) return true;
  return target === tabbedTo && target !== canvas && /^(Arrow| )/.test(key);
}

/** @type {EventTarget | null} */
let tabbedTo = null;

/** @param {KeyboardEvent} event */
function press(event) {
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  const isCommand = event.ctrlKey || event.metaKey;
  if (!KEYS[key] || event.altKey || (isCommand && !"zy".includes(key))) return;
  if (belongsToControl(event.target, key)) return;
  event.preventDefault();
  if (key === " ") canvas.focus(); // Otherwise, releasing Space would press a focused button.
  KEYS[isCommand && event.shiftKey ? "y" : key]();
  refresh();
}

/** @type {(action: (map: import("./types.js").MapInfo) => void) => () => void} */
const withChosenMap = (action) => () => {
  const map = chosenMap();
  if (map) action(map);
};

/** @type {(action: () => void) => () => void} */
const thenRefresh = (action) => () => {
  action();
  refresh();
};

setUp();
showAif();
followAddress();
canvas.onpointerdown = drag;
canvas.addEventListener("pointermove", previewBrush);
canvas.addEventListener("pointerleave", previewBrush);
canvas.addEventListener("wheel", wheel, { passive: false });
mapChoice.oninput = chooseMap;
element("undo", HTMLElement).onclick = thenRefresh(inSight(undo));
element("redo", HTMLElement).onclick = thenRefresh(inSight(redo));
element("reset", HTMLElement).onclick = thenRefresh(withChosenMap(resetRange));
for (const id of ["low", "high"]) input(id).oninput = withChosenMap(readRange);
element("zoom-in", HTMLElement).onclick = thenRefresh(zoomBy(1.5));
element("zoom-out", HTMLElement).onclick = thenRefresh(zoomBy(1 / 1.5));
element("download", HTMLElement).onclick = () => download().catch((error) => say(error.message));
addEventListener("input", refresh);
addEventListener("keydown", press);
addEventListener("keyup", (event) => {
  if (event.key === "Tab") tabbedTo = event.target;
});
addEventListener("pointerdown", () => {
  tabbedTo = null;
});
addEventListener("pageshow", thenRefresh(chooseMap)); // After Back, the fields show the true range.
addEventListener("hashchange", thenRefresh(followAddress));
addEventListener("beforeunload", (event) => isUnsaved() && event.preventDefault());
new ResizeObserver(refresh).observe(canvas); // which also draws the first picture
