/** Drawing a slice: the anatomy or a frame, a map over it, outlines and the cursor. */

/** @import { MapInfo, Maps, Place } from "./types.js" */
import { flagColour } from "./flags.js";
import { NOT_SHOWN } from "./readout.js";
import { clamp, columns, element, pixels, rows, scan } from "./scan.js";

/**
 * @typedef {object} Look
 * @property {(pixel: number) => number} grey
 * @property {number[]} window
 * @property {MapInfo | undefined} map
 * @property {number[]} range
 * @property {number} opacity
 * @property {boolean} outlines
 * @property {Uint8Array} drawn
 * @property {Place | null} cursor
 */

const DRAWN = "#ff3b30";
const MOST_ZOOM = 40;
const CURSOR_MARGIN = 0.4; // The cursor stays within this fraction of the canvas from its middle.
const NEED_NO_FIT = ["status", "aif_mask", "t1", "b1", "displacement", "frames_outside"];
export const canvas = element("picture", HTMLCanvasElement);
const slice = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
const camera = { zoom: 1, x: 0.5, y: 0.5 }; // with the point of the slice that is in the middle

/** @param {HTMLCanvasElement} of */
function contextOf(of) {
  const context = of.getContext("2d");
  if (!context) throw new Error("This browser cannot draw. Try Firefox, Chrome or Safari.");
  return context;
}

/** Where the slice lies on the canvas, in true proportions. */
function frame() {
  const width = camera.zoom * Math.min(canvas.clientWidth, canvas.clientHeight * scan.aspect);
  const height = width / scan.aspect;
  const left = canvas.clientWidth / 2 - camera.x * width;
  return { left, top: canvas.clientHeight / 2 - camera.y * height, width, height };
}

/** The width of one voxel on the screen, in pixels. */
export const voxelWidth = () => frame().width / columns;

/** @param {MouseEvent} event @returns {number[]} the row and the column, with their fractions */
export function pointed(event) {
  const [{ left, top, width, height }, box] = [frame(), canvas.getBoundingClientRect()];
  const [x, y] = [event.clientX - box.left - left, event.clientY - box.top - top];
  return [(y / height) * rows, (x / width) * columns];
}

/** @param {number} right @param {number} down in pixels of the screen */
export function pan(right, down) {
  const { width, height } = frame();
  camera.x = clamp(camera.x - right / width, 0, 1);
  camera.y = clamp(camera.y - down / height, 0, 1);
}

/** Move the picture just enough to keep this voxel in view. @param {Place} place */
export function follow({ row, column }) {
  if (camera.zoom === 1) return;
  const { width, height } = frame();
  const [x, y] = [(column + 0.5) / columns, (row + 0.5) / rows];
  const across = (CURSOR_MARGIN * canvas.clientWidth) / width;
  const down = (CURSOR_MARGIN * canvas.clientHeight) / height;
  camera.x = clamp(camera.x, x - across, x + across);
  camera.y = clamp(camera.y, y - down, y + down);
}

/** @param {number} factor @param {number[]} [around] the row and column that stay in place */
export function zoom(factor, around = [camera.y * rows, camera.x * columns]) {
  const before = camera.zoom;
  camera.zoom = clamp(before * factor, 1, MOST_ZOOM);
  const pull = 1 - before / camera.zoom;
  camera.y = camera.zoom > 1 ? camera.y + pull * (around[0] / rows - camera.y) : 0.5;
  camera.x = camera.zoom > 1 ? camera.x + pull * (around[1] / columns - camera.x) : 0.5;
}

/** @param {Maps} maps @param {Look} look */
function colours(maps, { grey, window: [black, white], map, range: [low, high], opacity }) {
  const image = new ImageData(columns, rows);
  const [values, palette] = map ? [maps[map.name], scan.palettes[map.colours]] : [];
  const unfitted = NEED_NO_FIT.includes(map?.name ?? "");
  for (let i = 0; i < pixels; i++) {
    const shade = clamp((255 * (grey(i) - black)) / (white - black), 0, 255) || 0;
    const known = values && !Number.isNaN(values[i]);
    const shown = known && (unfitted ? values[i] !== 0 : !(maps.status[i] & NOT_SHOWN));
    const level = shown ? Math.round(clamp((values[i] - low) / (high - low), 0, 1) * 255) || 0 : 0;
    const flag = map?.name === "status" ? flagColour(maps.status[i]) : undefined;
    for (let k = 0; k < 3; k++) {
      const tint = shown && palette ? opacity * ((flag?.[k] ?? palette[3 * level + k]) - shade) : 0;
      image.data[4 * i + k] = shade + tint;
    }
    image.data[4 * i + 3] = 255;
  }
  return image;
}

/**
 * The border of each label, in pixels of the slice.
 * @param {ArrayLike<number>} labels
 */
function borders(labels) {
  /** @type {Map<number, Path2D>} */
  const paths = new Map();
  for (let i = 0; i < pixels; i++) {
    const label = labels[i];
    if (!label) continue;
    const [x, y, path] = [i % columns, Math.floor(i / columns), paths.get(label) ?? new Path2D()];
    paths.set(label, path);
    if (labels[i - columns] !== label) path.rect(x, y, 1, 0);
    if (labels[i + columns] !== label) path.rect(x, y + 1, 1, 0);
    if (x === 0 || labels[i - 1] !== label) path.rect(x, y, 0, 1);
    if (x === columns - 1 || labels[i + 1] !== label) path.rect(x + 1, y, 0, 1);
  }
  return paths;
}

/** Size the canvas for the screen, which also clears it. */
export function clear() {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  delete canvas.dataset.frame;
}

/** @param {Maps} maps @param {Look} look */
export function draw(maps, look) {
  clear();
  const [context, { left, top, width, height }] = [contextOf(canvas), frame()];
  canvas.dataset.frame = String([left, top, width, height]); // for whoever checks it
  contextOf(slice).putImageData(colours(maps, look), 0, 0);
  context.scale(devicePixelRatio, devicePixelRatio);
  context.imageSmoothingEnabled = false;
  context.drawImage(slice, left, top, width, height);
  const onScreen = new DOMMatrix([width / columns, 0, 0, height / rows, left, top]);
  /** @type {(path: Path2D, colour: string, thickness?: number) => void} */
  const stroke = (path, colour, thickness = 1.5) => {
    const placed = new Path2D();
    placed.addPath(path, onScreen);
    Object.assign(context, { strokeStyle: colour, lineWidth: thickness });
    context.stroke(placed);
  };
  for (const name of scan.planes.filter((each) => look.outlines && each.startsWith("regions"))) {
    for (const [label, path] of borders(maps[name])) stroke(path, scan.regions[label - 1].colour);
  }
  for (const path of borders(look.drawn).values()) stroke(path, DRAWN, 2.5);
  if (look.cursor) {
    const [path, { row, column }] = [new Path2D(), look.cursor];
    const [wide, tall] = [(12 * columns) / width, (12 * rows) / height];
    path.rect(column, row, 1, 1);
    for (const x of [column - wide, column + 1]) path.rect(x, row + 0.5, wide, 0);
    for (const y of [row - tall, row + 1]) path.rect(column + 0.5, y, 0, tall);
    stroke(path, "black", 3.5);
    stroke(path, "white");
  }
}

/** @param {MapInfo} map */
export function drawColourBar(map) {
  const [image, palette] = [new ImageData(256, 1), scan.palettes[map.colours]];
  for (let k = 0; k < 256; k++) image.data.set([...palette.slice(3 * k, 3 * k + 3), 255], 4 * k);
  contextOf(element("bar", HTMLCanvasElement)).putImageData(image, 0, 0);
}
