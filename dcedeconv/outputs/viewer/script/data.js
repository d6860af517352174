/** Loading a slice's files, which packing.py wrote. */

/** @import { Maps } from "./types.js" */
import { pixels, scan } from "./scan.js";

const MISSING = 255;
const KEPT_BYTES = 150e6; // of curves, from the slices that were used last
const terms = scan.analysis?.bases[0].length ?? 0;
const storedFrames = scan.analysis?.isStored ? scan.analysis.kept.length : 0;

/** @type {Map<string, {text: string, stamp: number}>} */
const delivered = new Map();
/** @type {(name: string, text: string, stamp: number) => unknown} */
const deliver = (name, text, stamp) => delivered.set(name, { text, stamp });
Object.assign(globalThis, { deliver });

/** @param {string} text */
export function fromBase64(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return bytes;
}

/** @param {string} name @param {number} size in bytes */
async function load(name, size) {
  const script = document.createElement("script");
  const file = `viewer_data/${name}.js`;
  const found = await new Promise((resolve) => {
    script.onload = () => resolve(true);
    script.onerror = () => resolve(false);
    script.src = file;
    document.head.append(script);
  });
  script.remove();
  const remedy = "Copy the whole folder again, or write the viewer anew.";
  if (!found) throw new Error(`${file} is missing. ${remedy}`);
  if ((delivered.get(name)?.stamp ?? scan.stamp) !== scan.stamp) {
    throw new Error("Another run has replaced this result. Reload the page to see the new one.");
  }
  const damaged = new Error(`${file} is damaged. ${remedy}`);
  try {
    const packed = new Blob([fromBase64(delivered.get(name)?.text ?? "")]).stream();
    const stream = packed.pipeThrough(new DecompressionStream("deflate"));
    const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
    if (bytes.length === size) return bytes;
  } catch {
    throw damaged;
  } finally {
    delivered.delete(name);
  }
  throw damaged;
}

/** @param {Uint8Array} bytes @param {number} start */
function plane(bytes, start) {
  const whole = new Uint32Array(pixels);
  for (let i = 0, at = start; i < pixels; i++, at++) {
    whole[i] = (bytes[at] << 24) | (bytes[at + pixels] << 16) | (bytes[at + 2 * pixels] << 8);
  }
  return new Float32Array(whole.buffer);
}

/** The number of bytes that hold the curves of one slice. @param {number} frames */
const sizeOfStack = (frames) => (frames ? (6 + frames) * pixels : 0);

/** One curve for each pixel of a slice. */
class Stack {
  /** @param {Uint8Array} bytes @param {number} frames */
  constructor(bytes, frames) {
    this.frames = frames;
    this.low = plane(bytes, 0);
    this.step = plane(bytes, 3 * pixels);
    const codes = bytes.subarray(6 * pixels, sizeOfStack(frames));
    for (let i = pixels; i < codes.length; i++) codes[i] += codes[i - pixels];
    this.codes = codes;
  }

  /** @param {number} pixel @param {number} frame */
  at(pixel, frame) {
    const code = this.codes[frame * pixels + pixel];
    return code === MISSING ? Number.NaN : this.low[pixel] + code * this.step[pixel];
  }

  /** @param {number} pixel */
  curve(pixel) {
    return Array.from({ length: this.frames }, (_, frame) => this.at(pixel, frame));
  }
}

/** The signal of one slice, the coefficients of its impulse responses, and its enhancement. */
export class Curves extends Stack {
  /** @param {Uint8Array} bytes */
  constructor(bytes) {
    super(bytes, scan.frames);
    const start = sizeOfStack(scan.frames);
    this.terms = Array.from({ length: terms }, (_, k) => plane(bytes, start + 3 * pixels * k));
    const rest = bytes.subarray(start + 3 * pixels * terms);
    this.enhancement = storedFrames ? new Stack(rest, storedFrames) : null;
  }
}

/**
 * @template T
 * @param {string} name
 * @param {number} size
 * @param {(bytes: Uint8Array) => T} unpack
 * @returns {(slice: number) => Promise<T>}
 */
function loader(name, size, unpack) {
  /** @type {Map<number, Promise<T>>} */
  const kept = new Map();
  return (slice) => {
    const found = kept.get(slice) ?? load(name + slice, size).then(unpack);
    kept.delete(slice);
    kept.set(slice, found);
    const [oldest] = kept.keys();
    if (kept.size > 2 && kept.size * size > KEPT_BYTES) kept.delete(oldest);
    return found;
  };
}

/** @type {(slice: number) => Promise<Maps>} */
export const mapsOf = loader("maps", 3 * pixels * scan.planes.length, (bytes) =>
  Object.fromEntries(scan.planes.map((name, k) => [name, plane(bytes, 3 * pixels * k)])),
);

export const curvesOf = loader(
  "curves",
  sizeOfStack(scan.frames) + 3 * terms * pixels + sizeOfStack(storedFrames),
  (bytes) => new Curves(bytes),
);
