/** What is done with the selection: the clipboard, turning and moving, and going on by keys. */

/** @import { Canvas } from "./canvas.js" */
/** @import { Store } from "./store.js" */
import { endOf } from "./drags.js";
import { distance, FACINGS, freeSpot, least, shifted } from "./geometry.js";

const NUDGE = 5;

export class Editing {
  #store;
  #canvas;
  /** The last copy, for a browser that keeps its clipboard from us. */ #copied = "";
  #isOnClipboard = false;

  /** @param {Store} store @param {Canvas} canvas */
  constructor(store, canvas) {
    this.#store = store;
    this.#canvas = canvas;
  }

  get hasCopy() {
    return this.#copied !== "";
  }

  /** Group or ungroup. A layout that is automatic stays so, to close the gap or make room. @param {Command} command */
  restructure(command) {
    return this.#store.view.pinned ? this.#store.build(command) : this.#store.edit(command);
  }

  async duplicate() {
    await this.#insert(await this.#excerpt(), null);
  }

  /** Paste the clipboard's text, or else the last copy. @param {string} text */
  paste(text) {
    const content = (this.#isOnClipboard ? text : this.#copied) || this.#copied || text;
    return content && this.#insert(content, this.#canvas.pointer);
  }

  /** @param {string} text @param {Point | null} point */
  #insert(text, point) {
    return this.#store.build({ do: "paste", text, at: point ?? this.freePlace() });
  }

  /** Return a place with room for as much as is selected. */
  freePlace() {
    const [canvas, store] = [this.#canvas, this.#store];
    const boxes = this.#selection().map((shape) => shape.box);
    if (!boxes.length)
      return freeSpot(canvas.middle, [40, 24], canvas.shapes, store.view.canvas.wires);
    const [x0, y0, x1, y1] = [0, 1, 2, 3].map((k) =>
      (k < 2 ? Math.min : Math.max)(...boxes.map((box) => box[k])),
    );
    return freeSpot(
      [(x0 + x1) / 2, (y0 + y1) / 2],
      [x1 - x0, y1 - y0],
      canvas.shapes,
      store.view.canvas.wires,
    );
  }

  #selection() {
    return this.#canvas.shapes.filter((shape) => this.#store.selected.includes(shape.name));
  }

  /** Return the source of the selected wire, or the first output of the selected block. */
  signal() {
    const store = this.#store;
    const block = store.selected.length === 1 ? store.block(store.selected[0]) : undefined;
    return store.wire?.source ?? (block?.outputs.length ? `${block.name}.${block.outputs[0]}` : "");
  }

  /** @returns {Promise<string>} */
  #excerpt() {
    const store = this.#store;
    const places = Object.fromEntries(
      this.#selection().map((shape) => [shape.name, shape.position]),
    );
    return store.inTurn(() =>
      store.call("copy", { inside: store.view.inside, names: store.selected, places }),
    );
  }

  async copy() {
    this.#copied = await this.#excerpt();
    this.#isOnClipboard = await (navigator.clipboard?.writeText(this.#copied).then(
      () => true,
      () => false,
    ) ?? false);
  }

  remove() {
    const store = this.#store;
    return store.build(
      store.wire
        ? { do: "disconnect", target: endOf(store.wire.target) }
        : { do: "remove", names: store.selected },
    );
  }

  leave() {
    const store = this.#store;
    const { inside } = store.view;
    if (store.selected.length || store.wire || !inside.length) return store.select([]);
    return store.enter(inside.slice(0, -1)).then(() => store.select(inside.slice(-1)));
  }

  /** @param {number} quarters anticlockwise */
  turn(quarters) {
    const places = this.#selection().map((shape) => {
      const [x, y, facing = "right", ...rest] = shifted(shape, [0, 0]);
      return [shape.name, [x, y, FACINGS[(FACINGS.indexOf(facing) + quarters) % 4], ...rest]];
    });
    return this.#store.build({ do: "move", places: Object.fromEntries(places) });
  }

  /** @param {Point} direction */
  async nudge([dx, dy]) {
    const store = this.#store;
    const by = [dx * NUDGE, dy * NUDGE];
    const commands = [{ do: "pin_all" }, { do: "shift", names: store.selected, by }];
    if (store.selected.length)
      await store.change("edit", { commands, gesture: `nudge ${store.selected}` });
  }

  /** Select the nearest block in a direction. @param {Point} direction */
  goTo([dx, dy]) {
    const [canvas, store] = [this.#canvas, this.#store];
    const from = this.#selection()[0]?.centre;
    /** @param {Shape} shape */
    const cost = ({ centre }) => {
      if (!from) return distance(centre, canvas.middle);
      const [x, y] = [centre[0] - from[0], centre[1] - from[1]];
      return x * dx + y * dy > 1 ? x * dx + y * dy + 2 * Math.abs(x * dy - y * dx) : Infinity;
    };
    const next = least(canvas.shapes, cost);
    if (next) store.select([next.name]);
    canvas.reveal(store.selected);
  }

  /** Go through the wires that leave the selected block, and then on through all others. */
  nextWire() {
    const [canvas, store] = [this.#canvas, this.#store];
    const wires = canvas.wires.sort((a, b) => a.source.localeCompare(b.source));
    const present = wires.findIndex(
      ({ source, target }) => source === store.wire?.source && target === store.wire?.target,
    );
    const own = wires.findIndex(({ source }) => source.split(".")[0] === store.selected[0]);
    store.select([], wires[own >= 0 ? own : (present + 1) % wires.length]);
  }
}
