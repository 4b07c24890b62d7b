/** Geometry of the figure, in its own points with y upwards. */

/** @type {Facing[]} */
export const FACINGS = ["right", "up", "left", "down"];

/** The length of wire to leave on each side of a block that goes into one. */
const LEAD = 20;

/** @param {Point} a @param {Point} b */
export function distance(a, b) {
  return Math.hypot(a[0] - b[0], a[1] - b[1]);
}

/** @param {Box} box @param {Point} point */
export function contains([x0, y0, x1, y1], [x, y], margin = 0) {
  return x >= x0 - margin && x <= x1 + margin && y >= y0 - margin && y <= y1 + margin;
}

/** @param {Point[]} points */
export function pathOf(points) {
  return `M${points.map((point) => point.join(" ")).join("L")}`;
}

/** @param {number} value */
function rounded(value) {
  return Math.round(value * 100) / 100;
}

/** Return the item with the least `measure` below `limit`. @template T @param {T[]} items @param {(item: T) => number} measure */
export function least(items, measure, limit = Infinity) {
  let best;
  let lowest = limit;
  for (const item of items) {
    const value = measure(item);
    if (value < lowest) [best, lowest] = [item, value];
  }
  return best;
}

/** @typedef {{wire: Wire, a: Point, b: Point}} Stretch */

/** @param {Wire[]} wires @returns {Stretch[]} */
export function stretches(wires) {
  return wires.flatMap((wire) =>
    wire.points.slice(1).map((b, i) => ({ wire, a: wire.points[i], b })),
  );
}

/** Return the straight stretch of wire within `reach` of a point. @param {Wire[]} wires @param {Point} point @param {number} reach */
export function stretchAt(wires, point, reach) {
  const gap = (/** @type {Stretch} */ { a, b }) =>
    distance(point, [between(point[0], a[0], b[0]), between(point[1], a[1], b[1])]);
  return least(stretches(wires), gap, reach);
}

/** @param {number} value @param {number} a @param {number} b */
function between(value, a, b) {
  return Math.min(Math.max(value, Math.min(a, b)), Math.max(a, b));
}

/** Return the place of a block after a shift. @param {Shape} shape @param {Point} shift @returns {Place} */
export function shifted(shape, [dx, dy]) {
  const [x, y, ...rest] = shape.position ?? shape.centre;
  return [rounded(x + dx), rounded(y + dy), ...rest];
}

/**
 * Return where a block of this size goes in a stretch of wire, and where others move to make room.
 * @param {Stretch} stretch @param {Point} point @param {Point} size @param {Shape[]} shapes
 * @returns {{at: Place, places: Record<string, Place>}}
 */
export function insertion({ a, b }, point, size, shapes) {
  const k = a[1] === b[1] ? 0 : 1;
  const [low, high] = [Math.min(a[k], b[k]), Math.max(a[k], b[k])];
  const half = size[k] / 2 + LEAD;
  const lack = Math.ceil(Math.max(2 * half - (high - low), 0));
  const along = rounded(between(point[k], low + half, high + lack - half));
  const facing = FACINGS[k + (b[k] < a[k] ? 2 : 0)];
  const beyond = shapes.filter(
    (shape) => lack && shape.position && shape.centre[k] > (low + high) / 2,
  );
  const places = Object.fromEntries(
    beyond.map((shape) => [shape.name, shifted(shape, k ? [0, lack] : [lack, 0])]),
  );
  return { at: k ? [a[0], along, facing] : [along, a[1], facing], places };
}

/** Return a wire's path when its start and its end are shifted, still with right angles. @param {Point[]} points @param {Point} start @param {Point} end */
export function stretched(points, start, end) {
  const moved = (/** @type {Point} */ p, /** @type {Point} */ by) =>
    /** @type {Point} */ ([p[0] + by[0], p[1] + by[1]]);
  if (start === end) return points.map((point) => moved(point, start));
  const middle = /** @type {Point} */ ([
    (points[0][0] + points[1][0]) / 2,
    (points[0][1] + points[1][1]) / 2,
  ]);
  const old = points.length === 2 ? [points[0], middle, middle, points[1]] : points;
  const path = old.map((point) => /** @type {Point} */ ([...point]));
  const last = old.length - 1;
  for (const [i, next, by] of /** @type {[number, number, Point][]} */ ([
    [0, 1, start],
    [last, last - 1, end],
  ])) {
    const across = old[i][1] === old[next][1] ? 1 : 0;
    path[i] = moved(old[i], by);
    path[next][across] += by[across];
  }
  return path;
}

/** Return the point nearest to `point` where a block of this size overlaps no other. @param {Point} point @param {Point} size @param {Shape[]} shapes @param {Wire[]} wires @returns {Point} */
export function freeSpot(point, size, shapes, wires) {
  const lines = stretches(wires).map(({ a, b }) => [
    Math.min(a[0], b[0]),
    Math.min(a[1], b[1]),
    Math.max(a[0], b[0]),
    Math.max(a[1], b[1]),
  ]);
  const boxes = [...shapes.map((shape) => shape.box), ...lines];
  const [w, h] = [size[0] / 2 + 1.5 * LEAD, size[1] / 2 + LEAD / 2];
  for (let ring = 0; ; ring++) {
    for (const [dx, dy] of [
      [1, 0],
      [0, -1],
      [1, -1],
      [0, 1],
      [-1, 0],
      [1, 1],
      [-1, -1],
      [-1, 1],
    ]) {
      const [x, y] = [Math.round(point[0] + dx * ring * 10), Math.round(point[1] + dy * ring * 10)];
      if (!boxes.some(([x0, y0, x1, y1]) => x + w > x0 && x - w < x1 && y + h > y0 && y - h < y1))
        return [x, y];
    }
  }
}
