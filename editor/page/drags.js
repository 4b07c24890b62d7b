/** Drags on the canvas: moving blocks, drawing wires, and selecting by a rectangle. */

/** @import { Canvas } from "./canvas.js" */
/** @import { Stretch } from "./geometry.js" */
/** @import { Store } from "./store.js" */
import { rectangle } from "./canvas.js";
import { s } from "./dom.js";
import {
  contains,
  distance,
  insertion,
  least,
  pathOf,
  shifted,
  stretchAt,
  stretched,
} from "./geometry.js";

/** @typedef {{move?: (point: Point, event: PointerEvent) => void, drop?: (point: Point) => Promise<unknown> | void, click?: () => unknown}} Gesture */

/** Distances in pixels. */
const [DRAG, REACH, SNAP] = [4, 7, 6];

/**
 * Follow the pointer from a press until it is let go, or until Escape.
 * @param {PointerEvent} press @param {Canvas} canvas @param {Gesture} gesture
 */
export function follow(press, canvas, gesture) {
  const ending = new AbortController();
  const options = { signal: ending.signal, capture: true };
  let hasMoved = false;
  const cancel = () => {
    ending.abort();
    canvas.draw();
  };
  addEventListener("pointercancel", cancel, options);
  addEventListener("keydown", (event) => event.key === "Escape" && cancel(), options);
  /** @param {PointerEvent} event */
  const move = (event) => {
    hasMoved ||= distance([event.clientX, event.clientY], [press.clientX, press.clientY]) > DRAG;
    if (hasMoved) gesture.move?.(canvas.pointAt(event), event);
  };
  /** @param {PointerEvent} event */
  const release = async (event) => {
    ending.abort();
    if (!hasMoved) return void gesture.click?.();
    try {
      await gesture.drop?.(canvas.pointAt(event));
    } finally {
      canvas.draw();
    }
  };
  addEventListener("pointermove", move, options);
  addEventListener("pointerup", release, options);
}

/** Return how commands name the end of a wire. A name with no dot is an output of the diagram. @param {string} target */
export function endOf(target) {
  return target.includes(".") ? target : `output.${target}`;
}

/** Tell whether a wire is one of the open diagram, and not one inside a frame. @param {Store} store @param {Wire} wire */
function isOwn({ view }, { source, target }) {
  return (
    view.wires.some((w) => w[0] === source && w[1] === target) ||
    view.outputs.some(([name]) => name === target)
  );
}

/**
 * Return the stretch of wire that a block would go into if it were dropped here.
 * @param {Store} store @param {Canvas} canvas
 * @param {Point} point
 */
export function wireUnder(store, canvas, point) {
  const near = stretchAt(canvas.wires, point, (1.5 * REACH) / canvas.scale);
  return near && isOwn(store, near.wire) ? near : undefined;
}

/**
 * Return what is at a point. The lead of an open port counts as the port.
 * @param {Store} store @param {Canvas} canvas
 * @param {Point} point @returns {{port?: Port, shape?: Shape, wire?: Wire}}
 */
export function hit(store, canvas, point) {
  const reach = REACH / canvas.scale;
  const shape = canvas.shapeAt(point);
  const port = least(canvas.ports, (other) => distance(other.point, point), Math.min(reach, 5));
  if (port && !(shape && contains(shape.box, point, -2))) return { port };
  const wire = stretchAt(store.view.canvas.wires, point, reach)?.wire;
  if (shape && !(wire && shape.kind === "frame")) return { shape };
  const isOpen = wire && !(wire.source && wire.target);
  const direction = wire?.source ? "output" : "input";
  const end =
    isOpen &&
    canvas.ports.find((p) => p.direction === direction && p.name === (wire.source || wire.target));
  return end ? { port: end } : { wire };
}

/**
 * Select the blocks in a rectangle.
 * @param {Store} store @param {Canvas} canvas
 * @param {Point} start @param {string[]} before @returns {Gesture}
 */
export function selecting(store, canvas, start, before) {
  /** @param {Point} end @returns {Box} */
  const span = ([x, y]) => [
    Math.min(x, start[0]),
    Math.min(y, start[1]),
    Math.max(x, start[0]),
    Math.max(y, start[1]),
  ];
  return {
    move: (point) => canvas.sketch.replaceChildren(rectangle(span(point), 0, "marquee")),
    drop: (point) => {
      const names = canvas.shapes
        .filter((shape) => contains(span(point), shape.centre))
        .map((shape) => shape.name);
      store.select([...new Set([...before, ...names])]);
    },
  };
}

/**
 * Move the selection, with its wires.
 * @param {Store} store @param {Canvas} canvas
 * @param {Point} start @returns {Gesture}
 */
export function moving(store, canvas, start) {
  const { wires, notes } = store.view.canvas;
  const moved = canvas.shapes.filter((shape) => store.selected.includes(shape.name));
  const isInFrame = (/** @type {Shape} */ { name, position }) =>
    !position && store.selected.includes(name.split(".")[0]);
  const drawn = [...moved, ...store.view.canvas.blocks.filter(isInFrame)];
  const still = canvas.shapes.filter((shape) => !moved.includes(shape));
  const ports = moved.flatMap((shape) => shape.ports);
  const moves = (/** @type {string} */ name, /** @type {string} */ direction) =>
    ports.some((p) => p.name === name && p.direction === direction);
  const sources = new Set(
    wires
      .filter((w) => moves(w.source, "output") || moves(w.target, "input"))
      .map((w) => w.source || w.target),
  );
  const following = wires
    .filter((wire) => sources.has(wire.source || wire.target))
    .map((wire) => ({
      wire,
      start: wire.source ? moves(wire.source, "output") : true,
      end: wire.target ? moves(wire.target, "input") : moves(wire.source, "output"),
    }));
  // Shifts at which a wire becomes straight come first, and then those that line the block up.
  const straight = following
    .filter((f) => f.start !== f.end)
    .map(({ wire: { points }, start: isStart }) => {
      const [own, other] = isStart
        ? [points[0], points[points.length - 1]]
        : [points[points.length - 1], points[0]];
      return [other[0] - own[0], other[1] - own[1]];
    });
  const aligned = still.map(({ centre }) => [
    centre[0] - moved[0].centre[0],
    centre[1] - moved[0].centre[1],
  ]);
  const isLoose =
    moved.length === 1 &&
    ports.every((p) => p.open) &&
    new Set(ports.map((p) => p.direction)).size === 2;
  /** @type {Point} */ let shift = [0, 0];
  /** @type {Stretch | undefined} */ let into;
  return {
    move: (point, event) => {
      const snapped = (/** @type {0 | 1} */ k) => {
        const free = point[k] - start[k];
        const near = (/** @type {number[][]} */ shifts) =>
          least(shifts, (by) => Math.abs(by[k] - free), event.altKey ? 0 : SNAP / canvas.scale);
        return (near(straight) ?? near(aligned))?.[k] ?? Math.round(free);
      };
      shift = [snapped(0), snapped(1)];
      into = isLoose
        ? wireUnder(store, canvas, [moved[0].centre[0] + shift[0], moved[0].centre[1] + shift[1]])
        : undefined;
      canvas.element.classList.add("dragging");
      for (const { name, centre } of drawn) {
        canvas
          .elementOf(name)
          ?.setAttribute("transform", `translate(${centre[0] + shift[0]} ${centre[1] + shift[1]})`);
      }
      notes.forEach(({ owner }, i) => {
        if (sources.has(owner) || store.selected.includes(owner))
          canvas.elementOf(i)?.setAttribute("visibility", "hidden");
      });
      const paths = following.map(({ wire, start: first, end }) => {
        canvas.elementOf(wire.source, wire.target)?.setAttribute("visibility", "hidden");
        return pathOf(stretched(wire.points, first ? shift : [0, 0], end ? shift : [0, 0]));
      });
      canvas.sketch.replaceChildren(
        s("path", { class: "elastic", d: paths.join("") }),
        ...(into ? [dropMark(into.wire)] : []),
      );
    },
    drop: () => {
      const [{ name, box, centre }] = moved;
      if (!into)
        return store.build({
          do: "move",
          places: Object.fromEntries(moved.map((shape) => [shape.name, shifted(shape, shift)])),
        });
      const { at, places } = insertion(
        into,
        [centre[0] + shift[0], centre[1] + shift[1]],
        [box[2] - box[0], box[3] - box[1]],
        still,
      );
      return store.build(
        { do: "move", places: { ...places, [name]: at } },
        { do: "insert", name, target: endOf(into.wire.target) },
      );
    },
  };
}

/**
 * Draw a wire, perhaps in the place of one that is picked up by its end.
 * @param {Store} store @param {Canvas} canvas
 * @param {{name: string, direction: string, point: Point}} from @param {Wire} [pickedUp] @returns {Gesture}
 */
export function wiring(store, canvas, from, pickedUp) {
  const fits = (/** @type {Port} */ port) => port.direction !== from.direction;
  const ports = canvas.ports.filter(fits);
  /** @param {Point} point @returns {{name: string, point: Point} | undefined} */
  const endAt = (point) => {
    const { port, shape, wire } = hit(store, canvas, point);
    const own = shape?.ports.filter(fits) ?? [];
    const inBlock = least(own, (p) => distance(p.point, point) + (p.open ? 0 : 1000));
    const near = least(ports, (p) => distance(p.point, point), (2 * REACH) / canvas.scale);
    const branch = wire && from.direction === "input" ? { name: wire.source, point } : undefined;
    return (port && fits(port) ? port : undefined) ?? near ?? inBlock ?? branch;
  };
  return {
    move: (point) => {
      const end = endAt(point);
      const [[x0, y0], [x1, y1]] = [from.point, end?.point ?? point];
      if (pickedUp)
        canvas.elementOf(pickedUp.source, pickedUp.target)?.setAttribute("visibility", "hidden");
      canvas.element.classList.add("dragging");
      const line = s("path", {
        class: "elastic",
        d: `M${x0} ${y0}H${(x0 + x1) / 2}V${y1}H${x1}`,
      });
      canvas.sketch.replaceChildren(
        ...ports.filter((p) => p.open).map((p) => dot(p.point, 1.8)),
        line,
        dot([x1, y1], end ? 3 : 1),
      );
    },
    drop: (point) => {
      const end = endAt(point);
      if (end?.name === pickedUp?.target) return;
      const [source, to] = from.direction === "output" ? [from, end] : [end, from];
      const cut = pickedUp ? [{ do: "disconnect", target: endOf(pickedUp.target) }] : [];
      return store.build(
        ...cut,
        ...(source && to ? [{ do: "connect", source: source.name, target: endOf(to.name) }] : []),
      );
    },
  };
}

/** @param {Point} point @param {number} r */
export function dot([cx, cy], r) {
  return s("circle", { class: "port", cx, cy, r });
}

/** Mark the wire that a block would go into. @param {Wire} wire */
export function dropMark(wire) {
  return s("path", { class: "halo chosen", d: pathOf(wire.points) });
}
