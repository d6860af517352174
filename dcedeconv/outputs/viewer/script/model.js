/** A voxel's enhancement, impulse response and fit, from its signal and coefficients. */

/** @import { Analysis } from "./types.js" */
import { times } from "./scan.js";

/** @type {(values: number[]) => number} */
const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

/** @param {number[]} values @param {number} position a fractional index */
function between(values, position) {
  const k = Math.min(Math.floor(position), values.length - 2);
  return values[k] + (position - k) * (values[k + 1] - values[k]);
}

/**
 * The enhancement at the kept frames, for the conversions that are linear in the signal.
 * @param {Analysis} analysis
 * @param {number[]} signal at every frame
 */
export function enhancement({ kind, kept, baseline }, signal) {
  const values = kept.map((frame) => signal[frame]);
  if (kind === "concentration") return values;
  const rest = mean(values.slice(0, baseline));
  return values.map((value) => (kind === "relative" ? value / rest - 1 : value - rest));
}

/**
 * f at the lags, in 1/s.
 * @param {Analysis} analysis
 * @param {number[]} coefficients
 * @param {number} scale
 */
export function response({ lags, scales, bases }, coefficients, scale) {
  const distances = scales.map((each) => Math.abs(each - scale));
  const basis = bases[distances.indexOf(Math.min(...distances))];
  return lags.map((_, k) => coefficients.reduce((sum, c, term) => sum + c * basis[term][k], 0));
}

/**
 * The convolution of f with the AIF at the kept frames, by the midpoint rule.
 * @param {Analysis} analysis
 * @param {number[]} f
 * @param {number} delay
 * @param {number[]} data at the kept frames
 */
export function fitted({ kept, arrival, lags, fineAif, freeLevel }, f, delay, data) {
  const span = lags[lags.length - 1];
  const step = span / (fineAif.length - 1);
  const curve = kept.map((frame) => {
    const since = times[frame] - arrival - delay;
    const count = Math.ceil((2 * since) / step);
    let sum = 0;
    for (let k = 0; k < count; k++) {
      const lag = ((k + 0.5) * since) / count;
      const height = between(f, Math.sqrt(lag / span) * (lags.length - 1));
      sum += (height * between(fineAif, (since - lag) / step) * since) / count;
    }
    return sum;
  });
  const level = freeLevel ? mean(data) - mean(curve) : 0;
  return curve.map((value) => value + level);
}

/**
 * The kinetic model's curve at the kept frames. Each term has four planes: an amplitude, a rate, a
 * delay, and the weight of the input itself.
 * @param {Analysis} analysis
 * @param {Record<string, number>} voxel its maps' values
 * @param {number[]} data at the kept frames
 */
export function kineticFit({ kept, arrival, lags, kinetics }, voxel, data) {
  const curve = kept.map(() => 0);
  for (const [term, input] of kinetics?.inputs.entries() ?? []) {
    const [amplitude, rate, delay, direct] = [0, 1, 2, 3].map((k) => voxel[`term${4 * term + k}`]);
    const step = lags[lags.length - 1] / (input.length - 1);
    const decay = Math.exp(-rate * step);
    const weight = rate > 0 ? -Math.expm1(-rate * step) / rate : step;
    let content = 0;
    const tissue = input.map((value, k) => {
      if (k) content = content * decay + (weight * (value + input[k - 1])) / 2;
      return amplitude * content + direct * value;
    });
    for (const [k, frame] of kept.entries()) {
      const since = times[frame] - arrival - delay;
      if (since > 0) curve[k] += between(tissue, since / step);
    }
  }
  const fitted = kinetics?.fitted ?? [];
  const level = fitted.length ? mean(fitted.map((k) => data[k] - curve[k])) : 0;
  return curve.map((value) => value + level);
}
