/** All that a key, a menu or a button can ask for. */

/** @import { App } from "./app.js" */
/** @import { Item } from "./overlays.js" */
import * as dialogs from "./dialogs.js";
import { distance, FACINGS, freeSpot, least, shifted } from "./geometry.js";
import { endOf } from "./gestures.js";

/** @typedef {{title: string, keys?: string[], anywhere?: boolean, enabled?: () => boolean, run: () => unknown}} Action */

/** @type {Record<string, Point>} */
const ARROWS = { ArrowRight: [1, 0], ArrowLeft: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const NUDGE = 5;

export class Commands {
  #app;
  /** The last copy, for a browser that keeps its clipboard from us. */ #copied = "";
  #isOnClipboard = false;

  /** @param {App} app */
  constructor(app) {
    this.#app = app;
    const { store, canvas, runner } = app;
    const some = () => store.selected.length > 0;
    const one = () => store.selected.length === 1;
    const hasFile = () => !!store.view.file;
    const isSubsystem = () => one() && store.block(store.selected[0])?.type === null;
    /** @satisfies {Record<string, Action>} */
    const all = {
      add: { title: "Add a block", keys: ["/", "A"], run: () => app.searchBlocks() },
      open: {
        title: "Edit, or open a subsystem",
        keys: ["Enter"],
        run: () =>
          isSubsystem()
            ? store.enter([...store.view.inside, store.selected[0]])
            : app.inspector.focus(),
      },
      leave: {
        title: "Deselect, or leave a subsystem",
        keys: ["Escape"],
        run: () => this.#leave(),
      },
      rename: {
        title: "Rename",
        keys: ["F2"],
        enabled: one,
        run: () => app.inspector.focus("name"),
      },
      wires: { title: "Select the block's next wire", keys: ["W"], run: () => this.#nextWire() },
      plot: {
        title: "Plot",
        keys: ["P"],
        enabled: () => !!this.#signal(),
        run: () => runner.plot(store.path(this.#signal())),
      },
      plotToo: {
        title: "Add to the plots",
        keys: ["Shift+P"],
        enabled: () => !!this.#signal(),
        run: () => runner.plot(store.path(this.#signal()), true),
      },
      output: {
        title: "Make it an output",
        enabled: () => !!this.#signal(),
        run: () => store.build({ do: "add_output", source: this.#signal() }),
      },
      input: {
        title: "Add an input",
        run: () => store.build({ do: "add_input", at: this.#freePlace() }),
      },
      flip: { title: "Flip", keys: ["F"], enabled: some, run: () => this.#turn(2) },
      rotate: { title: "Rotate", keys: ["R"], enabled: some, run: () => this.#turn(3) },
      remove: {
        title: "Delete",
        keys: ["Delete", "Backspace"],
        enabled: () => some() || !!store.wire?.target,
        run: () => this.#remove(),
      },
      all: {
        title: "Select all",
        keys: ["Ctrl+A"],
        run: () => store.select(canvas.shapes.map((shape) => shape.name)),
      },
      copy: { title: "Copy", keys: ["Ctrl+C"], enabled: some, run: () => this.#copy() },
      cut: {
        title: "Cut",
        keys: ["Ctrl+X"],
        enabled: some,
        run: () => this.#copy().then(() => this.#remove()),
      },
      paste: {
        title: "Paste",
        keys: ["Ctrl+V"],
        enabled: () => !!this.#copied,
        run: () => this.paste(""),
      },
      duplicate: {
        title: "Duplicate",
        keys: ["Ctrl+D"],
        enabled: some,
        run: async () => this.#insert(await this.#excerpt(), null),
      },
      group: {
        title: "Group into a subsystem",
        keys: ["Ctrl+G"],
        enabled: some,
        run: () => store.build({ do: "group", names: store.selected }),
      },
      ungroup: {
        title: "Ungroup",
        keys: ["Ctrl+Shift+G"],
        enabled: isSubsystem,
        run: () => store.build({ do: "ungroup", name: store.selected[0] }),
      },
      tidy: {
        title: "Tidy up",
        keys: ["T"],
        run: () => store.edit({ do: "tidy" }).then(() => canvas.fit()),
      },
      zoomIn: { title: "Zoom in", keys: ["+", "="], run: () => canvas.zoom(1.25) },
      zoomOut: { title: "Zoom out", keys: ["-"], run: () => canvas.zoom(0.8) },
      fit: { title: "Fit to the window", keys: ["0"], run: () => canvas.fit() },
      undo: { title: "Undo", keys: ["Ctrl+Z"], anywhere: true, run: () => store.change("undo") },
      redo: {
        title: "Redo",
        keys: ["Ctrl+Shift+Z", "Ctrl+Y"],
        anywhere: true,
        run: () => store.change("redo"),
      },
      run: {
        title: "Run",
        keys: ["Ctrl+Enter"],
        anywhere: true,
        run: () => store.inTurn(async () => {}).then(() => app.run()),
      },
      stop: { title: "Stop", keys: ["Ctrl+."], anywhere: true, run: () => runner.stop() },
      save: {
        title: "Save",
        keys: ["Ctrl+S"],
        anywhere: true,
        enabled: hasFile,
        run: () => store.change("save"),
      },
      saveAs: { title: "Save as…", enabled: hasFile, run: () => dialogs.saveAs(app) },
      revert: {
        title: "Revert to the file",
        enabled: () => store.view.exists,
        run: () => store.change("revert"),
      },
      start: { title: "New or open…", run: () => dialogs.start(app) },
      help: { title: "Keys and gestures", keys: ["?"], run: () => dialogs.help(app) },
    };
    /** @type {Record<keyof typeof all, Action>} */ this.all = all;
  }

  /** Return actions as the items of a menu. @param {(keyof Commands["all"] | null)[]} names @returns {Item[]} */
  items(names) {
    return names.map((name) => {
      const action = name && this.all[name];
      return (
        action && {
          title: action.title,
          keys: action.keys?.[0],
          enabled: action.enabled?.(),
          run: action.run,
        }
      );
    });
  }

  /** Open the menu of what is selected. @param {Point} at */
  contextMenu(at) {
    const { store, overlays } = this.#app;
    if (store.wire)
      overlays.menu(at, this.items(["plot", "plotToo", null, "add", "output", null, "remove"]));
    else if (!store.selected.length)
      overlays.menu(at, this.items(["add", "input", "paste", null, "all", "tidy", "fit"]));
    else
      overlays.menu(
        at,
        this.items([
          "open",
          "rename",
          "plot",
          null,
          "flip",
          "rotate",
          "group",
          "ungroup",
          null,
          "cut",
          "copy",
          "duplicate",
          "remove",
        ]),
      );
  }

  /** @param {KeyboardEvent} event */
  key(event) {
    const { canvas, store } = this.#app;
    const field = /** @type {HTMLElement} */ (event.composedPath()[0]);
    const isOnCanvas = field === canvas.element;
    const isLetter = /^[a-z]$/i.test(event.key);
    const shift = event.shiftKey && (isLetter || event.key.length > 1) ? "Shift+" : "";
    const name =
      (event.ctrlKey || event.metaKey ? "Ctrl+" : "") +
      shift +
      (isLetter ? event.key.toUpperCase() : event.key);
    const action = Object.values(this.all).find((other) => other.keys?.includes(name));
    if (event.altKey || action === this.all.paste) return;
    if (isOnCanvas && event.key in ARROWS) {
      event.preventDefault();
      return event.shiftKey ? this.#nudge(ARROWS[event.key]) : this.#goTo(ARROWS[event.key]);
    }
    if (!isOnCanvas && event.key === "Escape") return canvas.element.focus({ preventScroll: true });
    const isText = field instanceof HTMLInputElement && ["text", "search"].includes(field.type);
    const isTyping = isText && !!field.dataset.typing;
    const isFree =
      isOnCanvas || (!isText && !(field instanceof HTMLSelectElement) && /^[/?]$/.test(name));
    if (!action || !(isFree || action.anywhere) || (isTyping && /Z|Y/.test(name))) return;
    event.preventDefault();
    if (isTyping) field.dispatchEvent(new Event("change"));
    // A key that follows another quickly must act on what that one has selected.
    const run = () => (action.enabled?.() ?? true) && action.run();
    return action === this.all.add ? run() : store.inTurn(async () => {}).then(run);
  }

  /** Paste the clipboard's text, or else the last copy. @param {string} text */
  paste(text) {
    const content = (this.#isOnClipboard ? text : this.#copied) || this.#copied || text;
    return content && this.#insert(content, this.#app.canvas.pointer);
  }

  /** @param {string} text @param {Point | null} point */
  #insert(text, point) {
    return this.#app.store.build({ do: "paste", text, at: point ?? this.#freePlace() });
  }

  /** Return a place with room for as much as is selected. */
  #freePlace() {
    const { canvas, store } = this.#app;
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
    return this.#app.canvas.shapes.filter((shape) => this.#app.store.selected.includes(shape.name));
  }

  /** Return the source of the selected wire, or the first output of the selected block. */
  #signal() {
    const { store } = this.#app;
    const block = store.selected.length === 1 ? store.block(store.selected[0]) : undefined;
    return store.wire?.source ?? (block?.outputs.length ? `${block.name}.${block.outputs[0]}` : "");
  }

  /** @returns {Promise<string>} */
  #excerpt() {
    const { store } = this.#app;
    const places = Object.fromEntries(
      this.#selection().map((shape) => [shape.name, shape.position]),
    );
    return store.inTurn(() =>
      store.call("copy", { inside: store.view.inside, names: store.selected, places }),
    );
  }

  async #copy() {
    this.#copied = await this.#excerpt();
    this.#isOnClipboard = await (navigator.clipboard?.writeText(this.#copied).then(
      () => true,
      () => false,
    ) ?? false);
  }

  #remove() {
    const { store } = this.#app;
    return store.build(
      store.wire
        ? { do: "disconnect", target: endOf(store.wire.target) }
        : { do: "remove", names: store.selected },
    );
  }

  #leave() {
    const { store } = this.#app;
    const { inside } = store.view;
    if (store.selected.length || store.wire || !inside.length) return store.select([]);
    return store.enter(inside.slice(0, -1)).then(() => store.select(inside.slice(-1)));
  }

  /** @param {number} quarters anticlockwise */
  #turn(quarters) {
    const places = this.#selection().map((shape) => {
      const [x, y, facing = "right", ...rest] = shifted(shape, [0, 0]);
      return [shape.name, [x, y, FACINGS[(FACINGS.indexOf(facing) + quarters) % 4], ...rest]];
    });
    return this.#app.store.build({ do: "move", places: Object.fromEntries(places) });
  }

  /** @param {Point} direction */
  async #nudge([dx, dy]) {
    const { store } = this.#app;
    const by = [dx * NUDGE, dy * NUDGE];
    const commands = [{ do: "pin_all" }, { do: "shift", names: store.selected, by }];
    if (store.selected.length)
      await store.change("edit", { commands, gesture: `nudge ${store.selected}` });
  }

  /** Select the nearest block in a direction. @param {Point} direction */
  #goTo([dx, dy]) {
    const { canvas, store } = this.#app;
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
  #nextWire() {
    const { canvas, store } = this.#app;
    const wires = canvas.wires.sort((a, b) => a.source.localeCompare(b.source));
    const present = wires.findIndex(
      ({ source, target }) => source === store.wire?.source && target === store.wire?.target,
    );
    const own = wires.findIndex(({ source }) => source.split(".")[0] === store.selected[0]);
    store.select([], wires[own >= 0 ? own : (present + 1) % wires.length]);
  }
}
