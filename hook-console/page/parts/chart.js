// Rates over time.

import { h, svg } from "../core/dom.js";
import { redraw } from "../core/state.js";
import { clock } from "../core/words.js";

/** @import { Traffic } from "../types/operations.js" */
/** @typedef {{ start: number, seconds: number, traffic: Traffic }} Slice */
/** @typedef {{ name: string, total: keyof Traffic, color: string }} Series */

const WIDTH = 1000;
const HEIGHT = 100;

/** The time under the pointer, which all charts show. @type {number | undefined} */
let pointedAt;

/**
 * @param {object} chart
 * @param {string} chart.title
 * @param {Series[]} chart.series
 * @param {(rate: number) => string} chart.format
 * @param {number} chart.unit The scale ends at a round number of these.
 * @param {Slice[]} slices The oldest first.
 * @param {[from: number, to: number]} range
 */
export function chart({ title, series, format, unit }, slices, [from, to]) {
  /** @type {(slice: Slice | undefined, line: Series) => number} */
  const rate = (slice, line) =>
    slice ? slice.traffic[line.total] / Math.max(slice.seconds, 0.5) : 0;
  const peak = Math.max(0, ...series.flatMap((line) => slices.map((slice) => rate(slice, line))));
  const top = roundUp(peak / unit) * unit;
  const x = (/** @type {number} */ time) => ((WIDTH * (time - from)) / (to - from)).toFixed(1);
  const y = (/** @type {number} */ value) => (HEIGHT - (HEIGHT * value) / top).toFixed(1);

  const draw = (/** @type {Series} */ line) =>
    runs(slices).map((run) => {
      const [start, end] = [run[0]?.start ?? 0, endOf(run.at(-1))];
      const points = [
        `${x(start)},${y(rate(run[0], line))}`,
        ...run.map((slice) => `${x(slice.start + slice.seconds / 2)},${y(rate(slice, line))}`),
        `${x(end)},${y(rate(run.at(-1), line))}`,
      ].join(" ");
      const area = `${x(start)},${HEIGHT} ${points} ${x(end)},${HEIGHT}`;
      return svg(
        "g",
        { class: line.color },
        svg("polygon", { points: area }),
        svg("polyline", { points }),
      );
    });

  const time = pointedAt;
  const pointed = slices.find(
    (own) => time !== undefined && own.start <= time && time < endOf(own),
  );
  const shown = pointed ?? slices.at(-1);
  const key = (/** @type {Series} */ line) =>
    h("li", { class: line.color }, line.name, h("b", {}, shown ? format(rate(shown, line)) : "–"));
  const marker = pointed && x(pointed.start + pointed.seconds / 2);
  const plot = svg(
    "svg",
    {
      viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
      preserveAspectRatio: "none",
      role: "img",
      "aria-label": `${title}, at most ${format(peak)}`,
      onpointermove: (/** @type {PointerEvent & { currentTarget: Element }} */ event) => {
        const box = event.currentTarget.getBoundingClientRect();
        point(from + ((to - from) * (event.clientX - box.left)) / box.width);
      },
      onpointerleave: () => point(undefined),
    },
    svg("path", {
      class: "grid",
      d: `M0 0H${WIDTH}M0 ${HEIGHT / 2}H${WIDTH}M0 ${HEIGHT}H${WIDTH}`,
    }),
    svg("g", {}, series.toReversed().flatMap(draw)),
    marker && svg("path", { class: "marker", d: `M${marker} 0V${HEIGHT}` }),
  );

  const withSeconds = to - from < 600;
  return h(
    "figure",
    { class: "chart" },
    h("figcaption", {}, h("h3", {}, title), h("ul", {}, series.map(key))),
    h("small", {}, format(top)),
    plot,
    h(
      "div",
      { class: "axis" },
      h("small", {}, clock(from, withSeconds)),
      h("b", {}, pointed && clock(pointed.start, withSeconds)),
      h("small", {}, clock(to, withSeconds)),
    ),
  );
}

/** @param {number | undefined} time */
function point(time) {
  pointedAt = time;
  redraw();
}

/** @param {Slice | undefined} slice */
function endOf(slice) {
  return slice ? slice.start + slice.seconds : 0;
}

/**
 * Stretches with no gap in them. Nothing is drawn for a time of which nothing is known.
 * @param {Slice[]} slices
 */
function runs(slices) {
  /** @type {Slice[][]} */
  const all = [];
  for (const slice of slices) {
    const run = all.at(-1);
    if (run && slice.start - endOf(run.at(-1)) < 2) run.push(slice);
    else all.push([slice]);
  }
  return all;
}

/**
 * The next round number.
 * @param {number} value
 */
function roundUp(value) {
  if (value <= 0) return 1;
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 0.01)));
  return power * ([1, 1.5, 2, 3, 4, 5, 6, 8].find((step) => step * power >= value) ?? 10);
}
