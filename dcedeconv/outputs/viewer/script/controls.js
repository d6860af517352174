/** The state of the page, most of which its controls hold, and showing it. */

/** @import { MapInfo, Place } from "./types.js" */
import { curvesOf, mapsOf } from "./data.js";
import { showFlagKey } from "./flags.js";
import { drawnIn, showMask } from "./mask.js";
import { clear, draw, drawColourBar } from "./picture.js";
import { rangeFault, rangeOf, showRange } from "./ranges.js";
import { showCurves, showValues } from "./readout.js";
import { element, rounded, say, scan, slices, times, voxelAt } from "./scan.js";

/** @type {(id: string) => HTMLInputElement} */
export const input = (id) => element(id, HTMLInputElement);
export const mapChoice = element("map", HTMLSelectElement);
/** @type {{cursor: Place | null, read: Place | null, turn: number, fault: string}} */
export const state = { cursor: null, read: null, turn: 0, fault: "" };

export const chosenMap = () => scan.maps.find((map) => map.name === mapChoice.value);
export const currentSlice = () => input("slice").valueAsNumber;
export const currentTool = () => ["brush", "eraser"].find((id) => input(id).checked) ?? "inspect";

/** The colour and the name of each category. @param {MapInfo} map @param {string[]} names */
function makeKey({ colours, range: [low, high] }, names = []) {
  return names.slice(0, high).flatMap((name, k) => {
    const level = Math.round((255 * (k + 1 - low)) / (high - low));
    const swatch = document.createElement("i");
    swatch.style.background = `rgb(${scan.palettes[colours].slice(3 * level, 3 * level + 3)})`;
    return [swatch, `${name} `];
  });
}

export function chooseMap() {
  const map = chosenMap();
  element("scale", HTMLElement).hidden = !map;
  const categories = scan.analysis?.categories[map?.name ?? ""];
  element("caution", HTMLElement).textContent = scan.analysis?.cautions[map?.name ?? ""] ?? "";
  element("categories", HTMLElement).replaceChildren(...(map ? makeKey(map, categories) : []));
  if (!map) return;
  element("range", HTMLElement).hidden = map.name === "status" || Boolean(categories);
  showRange(map);
  element("unit", HTMLElement).textContent = map.unit;
  drawColourBar(map);
}

export function setUp() {
  for (const { name, title } of scan.maps.filter((map) => map.name !== "anatomy")) {
    mapChoice.add(new Option(`${title} (${name})`, name, false, name === "beta"));
  }
  Object.assign(input("slice"), { max: slices - 1, value: scan.slice });
  Object.assign(input("frame"), { max: scan.frames - 1, value: scan.analysis ? -1 : scan.frame });
  for (const [k, id] of ["left", "right", "top"].entries()) {
    element(id, HTMLElement).textContent = scan.letters[k];
  }
  chooseMap();
}

/** Data arrives late, so each step checks that no later call has taken over. */
async function show() {
  const turn = ++state.turn;
  const [slice, frame, cursor] = [currentSlice(), input("frame").valueAsNumber, state.cursor];
  const time = scan.times ? `, ${rounded(times[frame])} s` : "";
  const before = scan.analysis ? "baseline" : "first";
  const map = chosenMap();
  element("slice-number", HTMLElement).textContent = `${slice + 1}/${slices}`;
  element("frame-number", HTMLElement).textContent = frame < 0 ? before : frame + time;
  const [maps, frames] = await Promise.all([mapsOf(slice), frame < 0 ? null : curvesOf(slice)]);
  if (turn !== state.turn) return;
  showFlagKey(map?.name === "status" ? maps.status : undefined);
  const anatomy = scan.maps.find((each) => each.name === "anatomy");
  const [black, white] = frames || !anatomy ? scan.window : anatomy.range;
  draw(maps, {
    grey: frames ? (pixel) => frames.at(pixel, frame) : (pixel) => maps.anatomy[pixel],
    window: [black, black + (white - black) * 2 ** -input("window").valueAsNumber],
    map,
    range: map ? rangeOf(map) : [0, 1],
    opacity: input("opacity").valueAsNumber,
    outlines: input("outlines").checked,
    drawn: drawnIn(slice),
    cursor,
  });
  const unread = cursor !== state.read;
  if (cursor && unread) showValues(maps, cursor);
  const curves = await curvesOf(slice); // also with no cursor, so that a click finds them
  if (turn !== state.turn) return;
  if (cursor && unread) showCurves(maps, curves, cursor);
  state.read = cursor;
  await showMask();
  say(state.fault || (map ? rangeFault() : ""));
}

/** Choose a voxel, and put it in the address, so that a copied link shows it. @param {Place} place */
export function placeCursor(place) {
  state.cursor = place;
  state.fault = "";
  history.replaceState(null, "", `#voxel=${voxelAt(place)}`);
}

export function refresh() {
  const slice = currentSlice();
  if (state.cursor && state.cursor.slice !== slice) placeCursor({ ...state.cursor, slice });
  const turn = state.turn + 1;
  show().catch(async (error) => {
    if (turn !== state.turn) return;
    say(error.message);
    if (input("frame").valueAsNumber >= 0) clear(); // Another slice must not pass for this one.
    await mapsOf(currentSlice()).catch(() => {
      clear();
      for (const id of ["where", "flags", "values", "cautions", "curve", "response"]) {
        element(id, Element).replaceChildren();
      }
      state.read = null;
    });
  });
}
