// Axes, and lines on them.

import { svg } from "./dom.js";
import { number } from "./words.js";

// Okabe and Ito's, as in the still figures.
const PALETTE = ["#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#000", "#999"];
const MARGIN = { top: 10, right: 18, bottom: 38 };
const LETTER_WIDTH = 6.8;
const PIXELS_PER_TICK = { across: 68, up: 26 };

export const colourOf = (index) => PALETTE[index % PALETTE.length];
export const asPercent = (share) => `${number(100 * share, 6)}%`;

/** The range of some values, with a little room. */
export function extent(values, isLog = false) {
  const known = values.filter((v) => v !== null && Number.isFinite(v) && (v > 0 || !isLog));
  if (!known.length) return isLog ? [1, 10] : [0, 1];
  const [low, high] = [Math.min(...known), Math.max(...known)];
  if (isLog) return [low / 1.3, high * 1.3];
  const room = 0.06 * (high - low || Math.abs(high) || 1);
  return [low < 0 ? low - room : Math.max(low - room, 0), high + room];
}

function evenTicks([low, high], most) {
  const rough = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((each) => each * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

function logTicks([low, high], most) {
  const decades = Math.log10(high / low);
  if (decades < 0.7) return evenTicks([low, high], most);
  const ticks = [];
  const stride = Math.ceil(decades / most);
  for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power += stride) {
    for (const factor of 2 * decades <= most ? [1, 2, 5] : [1]) ticks.push(factor * 10 ** power);
  }
  return ticks.filter((tick) => tick >= low && tick <= high);
}

function ticksOf({ range, isLog, ticks, format = (value) => number(value, 6) }, most) {
  if (ticks) return ticks.filter(({ value }) => value <= range[1]);
  const values = (isLog ? logTicks : evenTicks)(range, Math.max(most, 2));
  return values.map((value) => ({ value, text: format(value) }));
}

function scaleOf({ range, isLog }, start, end) {
  const warp = isLog ? Math.log : (value) => value;
  const [low, high] = range.map(warp);
  return (value) => {
    const share = (warp(Math.min(Math.max(value, range[0]), range[1])) - low) / (high - low);
    return Math.round(10 * (start + share * (end - start))) / 10;
  };
}

/** Each axis has a `range`, and may have a `title`, `isLog`, and a `format` or its own `ticks`. */
export function chart(holder, label, across, up, height = 240) {
  const width = Math.min(Math.max(holder.clientWidth, 240), 640);
  const [bottom, right] = [height - MARGIN.bottom, width - MARGIN.right];
  const rows = ticksOf(up, (bottom - MARGIN.top) / PIXELS_PER_TICK.up);
  const longest = Math.max(1, ...rows.map((tick) => tick.text.length));
  const left = 14 + LETTER_WIDTH * longest + (up.title ? 18 : 0);
  const [x, y] = [scaleOf(across, left, right), scaleOf(up, bottom, MARGIN.top)];
  const text = (words, at) => svg("text", { fill: "#555", "text-anchor": "middle", ...at }, words);
  const grid = (d) => svg("path", { d, stroke: "#e8e8e8" });
  const element = svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
    rows.map((tick) => [
      grid(`M${left},${y(tick.value)}H${right}`),
      text(tick.text, { x: left - 5, y: y(tick.value) + 4, "text-anchor": "end" }),
    ]),
    ticksOf(across, (right - left) / PIXELS_PER_TICK.across).map((tick) => [
      grid(`M${x(tick.value)},${MARGIN.top}V${bottom}`),
      text(tick.text, { x: x(tick.value), y: bottom + 15 }),
    ]),
    svg("path", { d: `M${left},${MARGIN.top}V${bottom}H${right}`, stroke: "#555", fill: "none" }),
    text(across.title, { x: (left + right) / 2, y: height - 5 }),
    text(up.title, { transform: `translate(12, ${(bottom + MARGIN.top) / 2}) rotate(-90)` }),
  );

  const add = (tag, attributes) => element.appendChild(svg(tag, attributes));
  /** It breaks at unknown values. A lone point shows as a dot. */
  const line = (xs, ys, look) => {
    const isKnown = (k) => k >= 0 && ys[k] !== null && Number.isFinite(ys[k]);
    const steps = xs.map((at, k) =>
      isKnown(k) ? `${isKnown(k - 1) ? "L" : "M"}${x(at)},${y(ys[k])}h0` : "",
    );
    const ends = { "stroke-linecap": "round", "stroke-linejoin": "round" };
    return add("path", { d: steps.join(""), fill: "none", "stroke-width": 1.6, ...ends, ...look });
  };
  const upright = (at, look) => add("path", { d: `M${x(at)},${MARGIN.top}V${bottom}`, ...look });
  return { element, x, y, top: MARGIN.top, bottom, add, line, upright };
}
