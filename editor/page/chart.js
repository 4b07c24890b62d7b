/** Lines against time on a canvas. Each column of pixels gets its extremes, so a dither shows as a band. */

import { short } from "./dom.js";

/** @typedef {{t: Float64Array, y: Float64Array, colour: string, earlier: boolean}} Line */
/** @typedef {[number, number]} Span */

/** Values beyond this, as in a run that has blown up, do not set the axis. */
const HUGE = 1e300;

export const MARGIN = { left: 52, right: 14, top: 6, axis: 20 };

/** Return the first index at which `t` is at least `time`. @param {Float64Array} t @param {number} time */
export function indexAt(t, time) {
  let [low, high] = [0, t.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (t[middle] < time) low = middle + 1;
    else high = middle;
  }
  return low;
}

/**
 * Draw one plot, and return the span of its vertical axis.
 * @param {HTMLCanvasElement} canvas @param {Line[]} lines @param {Span} times @param {Span | undefined} values
 * @param {boolean} hasAxis whether to number the times
 */
export function drawChart(canvas, lines, times, values, hasAxis) {
  const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
  [canvas.width, canvas.height] = [Math.round(width * ratio), Math.round(height * ratio)];
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  const style = getComputedStyle(canvas);
  const [left, right, top, bottom] = [
    MARGIN.left,
    width - MARGIN.right,
    MARGIN.top,
    height - (hasAxis ? MARGIN.axis : MARGIN.top),
  ];
  const span = values ?? extent(lines, times);
  const x = (/** @type {number} */ t) =>
    left + ((right - left) * (t - times[0])) / (times[1] - times[0]);
  const y = (/** @type {number} */ v) =>
    Math.min(Math.max(bottom - ((bottom - top) * (v - span[0])) / (span[1] - span[0]), -1e5), 1e5);
  context.scale(ratio, ratio);
  Object.assign(context, {
    font: `11px ${style.fontFamily}`,
    fillStyle: style.color,
    strokeStyle: style.borderColor,
    textBaseline: "middle",
  });
  context.textAlign = "right";
  for (const [value, text] of ticks(span, (bottom - top) / 34)) {
    context.moveTo(left, Math.round(y(value)) + 0.5);
    context.lineTo(right, Math.round(y(value)) + 0.5);
    context.fillText(text, left - 7, y(value), left - 9);
  }
  context.textAlign = "center";
  for (const [time, text] of ticks(times, (right - left) / 90)) {
    context.moveTo(Math.round(x(time)) + 0.5, top);
    context.lineTo(Math.round(x(time)) + 0.5, bottom);
    if (hasAxis) context.fillText(text, x(time), bottom + 11);
  }
  context.stroke();
  context.beginPath();
  context.rect(left, top - 1, right - left, bottom - top + 2);
  context.clip();
  for (const line of lines) {
    const colour = style.getPropertyValue(line.colour);
    Object.assign(context, {
      strokeStyle: colour,
      fillStyle: colour,
      globalAlpha: line.earlier ? 0.28 : 0.92,
      lineWidth: 1.4,
      lineJoin: "bevel",
    });
    trace(context, line, times, x, y, right - left);
  }
  return { span, top, bottom };
}

/**
 * @param {CanvasRenderingContext2D} context @param {Line} line @param {Span} times
 * @param {(t: number) => number} x @param {(value: number) => number} y @param {number} columns
 */
function trace(context, { t, y: values }, times, x, y, columns) {
  const [first, end] = [
    Math.max(indexAt(t, times[0]) - 1, 0),
    Math.min(indexAt(t, times[1]) + 1, values.length),
  ];
  context.beginPath();
  if (end - first < 3 * columns) {
    for (let i = first; i < end; i++) {
      if (Number.isFinite(values[i]))
        context[Number.isFinite(values[i - 1]) ? "lineTo" : "moveTo"](x(t[i]), y(values[i]));
    }
    return context.stroke();
  }
  /** @type {[number, number, number][]} */ const bands = [];
  for (let i = first; i < end; ) {
    const column = Math.floor(x(t[i]));
    let [low, high] = [Infinity, -Infinity];
    const next = t[i] + ((column + 1 - x(t[i])) * (times[1] - times[0])) / columns;
    const stop = Math.min(Math.max(indexAt(t, next), i + 1), end);
    for (; i < stop; i++) {
      if (values[i] < low) low = values[i];
      if (values[i] > high) high = values[i];
    }
    if (low <= high) bands.push([column + 0.5, y(low), y(high)]);
  }
  for (const [column, low] of bands) context.lineTo(column, low);
  for (const [column, , high] of bands.reverse()) context.lineTo(column, high);
  context.closePath();
  context.fill();
  return context.stroke();
}

/** Return the span of the lines' values at these times, with some air. @param {Line[]} lines @param {Span} times @returns {Span} */
function extent(lines, times) {
  let [low, high] = [Infinity, -Infinity];
  for (const { t, y } of lines) {
    const end = Math.min(indexAt(t, times[1]) + 1, y.length);
    for (let i = indexAt(t, times[0]); i < end; i++) {
      if (y[i] < low && y[i] > -HUGE) low = y[i];
      if (y[i] > high && y[i] < HUGE) high = y[i];
    }
  }
  if (low > high) return [-1, 1];
  const air = high - low > 1e-12 * Math.abs(high) ? (high - low) / 16 : Math.abs(high) / 10 || 1;
  return [low - air, high + air];
}

/** Return about `count` round values in a span, with their texts. @param {Span} span @param {number} count @returns {[number, string][]} */
function ticks([low, high], count) {
  const rough = (high - low) / Math.max(count, 2);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power * 1.3 >= rough) ?? 10);
  const first = Math.ceil(low / step);
  const length = Math.min(Math.floor(high / step) - first + 1, 50) || 0;
  return Array.from({ length }, (_, i) => [
    (first + i) * step,
    short((first + i) * step, 12).replace(/^-/, "−"),
  ]);
}
