/** Showing the map of status flags, which has one colour for each flag instead of a colour bar. */

import { element, scan } from "./scan.js";

// The flags from the most to the least serious. A voxel takes the colour of its first one.
const COLOURS = new Map([
  [2, [255, 0, 255]],
  [16, [160, 60, 255]],
  [8, [110, 110, 200]],
  [4, [120, 90, 60]],
  [1, [50, 50, 90]],
  [32, [70, 110, 130]],
  [512, [255, 40, 40]],
  [1024, [255, 150, 0]],
  [4096, [255, 170, 200]],
  [64, [255, 240, 0]],
  [2048, [0, 220, 220]],
  [128, [70, 130, 255]],
  [256, [60, 190, 90]],
]);

/** @param {number} status @returns {number[] | undefined} red, green and blue */
export function flagColour(status) {
  for (const [bit, colour] of COLOURS) if (status & bit) return colour;
}

/** List the flags that occur in one slice. @param {Float32Array | undefined} status */
export function showFlagKey(status) {
  const key = element("flag-key", HTMLElement);
  const present = status?.reduce((all, value) => all | value, 0) ?? 0;
  const meanings = new Map(scan.flags);
  const entries = [...COLOURS].filter(([bit]) => present & bit);
  key.hidden = !status;
  key.replaceChildren(
    ...entries.map(([bit, colour]) => {
      const [entry, swatch] = [document.createElement("span"), document.createElement("i")];
      swatch.style.background = `rgb(${colour})`;
      entry.append(swatch, meanings.get(bit) ?? "");
      return entry;
    }),
  );
}
