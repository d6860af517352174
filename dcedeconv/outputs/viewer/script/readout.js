/** What a click on a voxel shows: its values, its flags and its curves. */

/** @import { Maps, Place } from "./types.js" */
/** @import { Curves } from "./data.js" */
/** @import { Series } from "./plot.js" */
import { enhancement, fitted, kineticFit, response } from "./model.js";
import { plot } from "./plot.js";
import { columns, element, rounded, scan, timeLabel, times, voxelAt } from "./scan.js";

const FLOW_UNIT = 6000; // mL/min/100mL in 1/s
const INTERVAL = 1.96; // SDs on each side of a 95 % interval
const NOT_FITTED = 31;
const LEFT_SLAB = 1024;
export const NOT_SHOWN = 63; // the flags of a voxel that was not fitted or does not enhance

const chart = element("curve", SVGSVGElement);
const responseChart = element("response", SVGSVGElement);

/** @param {string} tag @param {string} text */
function holding(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

/** @param {Maps} maps @param {Place} place */
function valuesAt(maps, { row, column }) {
  const values = Object.entries(maps).map(([name, plane]) => [name, plane[row * columns + column]]);
  return /** @type {Record<string, number>} */ (Object.fromEntries(values));
}

/** @param {Maps} maps @param {Place} place */
export function showValues(maps, place) {
  const voxel = valuesAt(maps, place);
  const numbers = scan.planes.filter((name) => name.startsWith("regions") && voxel[name]);
  const regions = numbers.map((name) => scan.regions[voxel[name] - 1].name).join(", ");
  const heading = `Voxel ${voxelAt(place).join(", ")}`;
  element("where", HTMLElement).textContent = regions ? `${heading}, in ${regions}` : heading;
  const flags = scan.flags.filter(([bit]) => voxel.status & bit);
  const outside = ` (${voxel.frames_outside} of ${scan.analysis?.kept.length} frames)`;
  const items = flags.map(([bit, text]) =>
    holding("li", bit === LEFT_SLAB ? text + outside : text),
  );
  element("flags", HTMLElement).replaceChildren(...items);
  const lines = [];
  /** @type {string[]} */
  const cautions = [];
  for (const { name, title, unit } of scan.maps) {
    if (name === "status" || name.endsWith("_sd")) continue;
    const empty = scan.analysis?.shapeOnly.includes(name) ? NOT_SHOWN : NOT_FITTED;
    const needsFit = !["anatomy", "t1", "frames_outside"].includes(name);
    const known = !Number.isNaN(voxel[name]) && !(needsFit && voxel.status & empty);
    const sd = `${name}_sd` in voxel ? ` ± ${rounded(voxel[`${name}_sd`], 3)}` : "";
    const line = document.createElement("tr");
    line.dataset.map = name;
    const category = scan.analysis?.categories[name]?.[voxel[name] - 1];
    const value = known ? (category ?? rounded(voxel[name]) + sd) : "–";
    line.append(holding("th", title), holding("td", value));
    const caution = known && scan.analysis?.cautions[name];
    if (caution) {
      if (!cautions.includes(caution)) cautions.push(caution);
      line.firstElementChild?.append(holding("sup", ` ${cautions.indexOf(caution) + 1}`));
    }
    line.append(holding("td", unit === "integer" ? "" : unit));
    lines.push(line);
  }
  element("values", HTMLElement).replaceChildren(...lines);
  element("cautions", HTMLElement).replaceChildren(...cautions.map((text) => holding("li", text)));
  chart.replaceChildren(); // until this voxel's own are loaded
  responseChart.replaceChildren();
}

/** @param {Maps} maps @param {Curves} curves @param {Place} place */
export function showCurves(maps, curves, place) {
  const pixel = place.row * columns + place.column;
  const [voxel, signal, analysis] = [valuesAt(maps, place), curves.curve(pixel), scan.analysis];
  if (!analysis || voxel.status & NOT_FITTED) {
    plot(chart, "Signal", timeLabel, [{ x: times, y: signal, look: "data" }]);
    return;
  }
  const data = curves.enhancement?.curve(pixel) ?? enhancement(analysis, signal);
  const kept = analysis.kept.map((frame) => times[frame]);
  /** @type {Series[]} */
  const series = [{ x: kept, y: data, look: "data" }];
  if (!(voxel.status & NOT_SHOWN)) {
    const coefficients = curves.terms.map((term) => term[pixel]);
    const f = response(analysis, coefficients, voxel.a ?? 0);
    const fit = fitted(analysis, f, voxel.delay ?? analysis.delay, data);
    series.push({ x: kept, y: fit, look: "fit" });
    if (analysis.kinetics) {
      const { inWindow } = analysis.kinetics;
      const curve = kineticFit(analysis, voxel, data);
      const y = curve.map((value, k) => (inWindow[k] ? value : Number.NaN));
      series.push({ x: kept, y, look: "kinetic" });
    }
    const reach = INTERVAL * voxel.beta_sd;
    const title = `Impulse response (mL/min/100mL)${reach ? ", and the flow's 95 % interval" : ""}`;
    plot(responseChart, title, "Time since arrival in the tissue (s)", [
      { x: [0, 0], y: [0, 0], look: "grid" },
      { x: analysis.lags, y: f.map((value) => FLOW_UNIT * value), look: "fit" },
      { x: [0, 0], y: [voxel.beta - reach, voxel.beta + reach], look: "interval" },
    ]);
  }
  const fit = analysis.pooled ? "pooled fit" : "fit";
  const title = `Enhancement (${analysis.unit})${series.length > 1 ? ` and its ${fit}` : ""}`;
  const where = analysis.kinetics?.inWindow.includes(false) ? " in its window" : "";
  const dashed = series.length > 2 ? `; dashed: kinetic model${where}` : "";
  plot(chart, title + dashed, timeLabel, series);
  chart.dataset.series = JSON.stringify(series.map((each) => each.y)); // for whoever checks it
}

export function showAif() {
  if (!scan.analysis) return;
  const { kept, aif, unit } = scan.analysis;
  const series = { x: kept.map((frame) => times[frame]), y: aif, look: "aif" };
  plot(element("aif", SVGSVGElement), `Arterial input function (${unit})`, timeLabel, [series]);
}
