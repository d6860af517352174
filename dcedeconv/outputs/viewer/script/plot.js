/** Small charts, as SVG. */

import { rounded } from "./scan.js";

/** @typedef {{x: number[], y: number[], look: string}} Series `look` is a class of the style */

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [400, 150, 46, 388, 22, 120];

/** @param {string} tag @param {Record<string, string | number>} attributes */
function node(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  made.textContent = text;
  return made;
}

/** @param {number[]} values @param {number} start @param {number} end in the picture */
function axis(values, start, end) {
  const finite = values.filter(Number.isFinite);
  const low = finite.reduce((a, b) => Math.min(a, b), finite[0] ?? 0);
  const span = finite.reduce((a, b) => Math.max(a, b), low) - low || Math.abs(low) || 1;
  const decade = 10 ** Math.floor(Math.log10(span / 5));
  const step = [1, 2, 5, 10].map((n) => n * decade).find((size) => span / size <= 5) ?? span;
  const first = Math.ceil(low / step);
  const count = Math.floor((low + span) / step) - first + 1;
  return {
    ticks: Array.from({ length: count }, (_, k) => (first + k) * step),
    at: (/** @type {number} */ value) => start + ((value - low) / span) * (end - start),
  };
}

/**
 * @param {SVGSVGElement} chart
 * @param {string} title
 * @param {string} label of the horizontal axis
 * @param {Series[]} series
 */
export function plot(chart, title, label, series) {
  const xs = series.flatMap((each) => each.x);
  const ys = series.flatMap((each) => each.y);
  const [x, y] = [axis(xs, LEFT, RIGHT), axis(ys, BOTTOM, TOP)];
  const lines = series.map((each) => {
    const points = each.x.map((value, k) => [x.at(value), y.at(each.y[k])]);
    const isKnown = points.map((point) => point.every(Number.isFinite));
    const d = points.map((point, k) => {
      if (!isKnown[k]) return ""; // A line has a gap there.
      return each.look === "data" ? `M${point}h0` : `${isKnown[k - 1] ? "L" : "M"}${point}`;
    });
    return node("path", { class: each.look, d: d.join("") });
  });
  chart.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
  chart.setAttribute("aria-label", title);
  chart.replaceChildren(
    node("text", { class: "title", x: 0, y: 12 }, title),
    node("text", { class: "middle", x: (LEFT + RIGHT) / 2, y: HEIGHT - 3 }, label),
    ...y.ticks.flatMap((tick) => [
      node("path", { class: "grid", d: `M${LEFT},${y.at(tick)}H${RIGHT}` }),
      node("text", { class: "end", x: LEFT - 5, y: y.at(tick) + 4 }, rounded(tick)),
    ]),
    ...x.ticks.map((tick) =>
      node("text", { class: "middle", x: x.at(tick), y: BOTTOM + 14 }, rounded(tick)),
    ),
    ...lines,
  );
}
