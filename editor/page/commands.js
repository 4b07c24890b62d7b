/** All that a key, a menu or a button can ask for. */

/** @import { App } from "./app.js" */
/** @import { Item } from "./overlays.js" */
import * as dialogs from "./dialogs.js";
import { Editing } from "./editing.js";
import { pressed, shortcut } from "./keys.js";

/** @typedef {{title: string, keys?: string[], anywhere?: boolean, enabled?: () => boolean, run: () => unknown}} Action */

/** @type {Record<string, Point>} */
const ARROWS = { ArrowRight: [1, 0], ArrowLeft: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

/** @type {Record<string, (keyof Commands["all"])[][]>} */
const MENUS = {
  wire: [["plot", "plotToo"], ["add", "output"], ["remove"]],
  canvas: [
    ["add", "input", "paste"],
    ["all", "tidy", "fit"],
  ],
  blocks: [
    ["open", "rename", "plot"],
    ["flip", "rotate", "group", "ungroup"],
    ["cut", "copy", "duplicate", "remove"],
  ],
};

export class Commands {
  #app;

  /** @param {App} app */
  constructor(app) {
    this.#app = app;
    const { store, canvas, runner } = app;
    const editing = new Editing(store, canvas);
    this.editing = editing;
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
        run: () => editing.leave(),
      },
      rename: {
        title: "Rename",
        keys: ["F2"],
        enabled: one,
        run: () => app.inspector.focus("name"),
      },
      wires: { title: "Select the block's next wire", keys: ["W"], run: () => editing.nextWire() },
      plot: {
        title: "Plot",
        keys: ["P"],
        enabled: () => !!editing.signal(),
        run: () => runner.plot(store.path(editing.signal())),
      },
      plotToo: {
        title: "Add to the plots",
        keys: ["Shift+P"],
        enabled: () => !!editing.signal(),
        run: () => runner.plot(store.path(editing.signal()), true),
      },
      output: {
        title: "Make it an output",
        enabled: () => !!editing.signal(),
        run: () => store.build({ do: "add_output", source: editing.signal() }),
      },
      input: {
        title: "Add an input",
        run: () => store.build({ do: "add_input", at: editing.freePlace() }),
      },
      flip: { title: "Flip", keys: ["F"], enabled: some, run: () => editing.turn(2) },
      rotate: { title: "Rotate", keys: ["R"], enabled: some, run: () => editing.turn(3) },
      remove: {
        title: "Delete",
        keys: ["Delete", "Backspace"],
        enabled: () => some() || !!store.wire?.target,
        run: () => editing.remove(),
      },
      all: {
        title: "Select all",
        keys: ["Ctrl+A"],
        run: () => store.select(canvas.shapes.map((shape) => shape.name)),
      },
      copy: { title: "Copy", keys: ["Ctrl+C"], enabled: some, run: () => editing.copy() },
      cut: {
        title: "Cut",
        keys: ["Ctrl+X"],
        enabled: some,
        run: () => editing.copy().then(() => editing.remove()),
      },
      paste: {
        title: "Paste",
        keys: ["Ctrl+V"],
        enabled: () => editing.hasCopy,
        run: () => editing.paste(""),
      },
      duplicate: {
        title: "Duplicate",
        keys: ["Ctrl+D"],
        enabled: some,
        run: () => editing.duplicate(),
      },
      group: {
        title: "Group into a subsystem",
        keys: ["Ctrl+G"],
        enabled: some,
        run: () => editing.restructure({ do: "group", names: store.selected }),
      },
      ungroup: {
        title: "Ungroup",
        keys: ["Ctrl+Shift+G"],
        enabled: isSubsystem,
        run: () => editing.restructure({ do: "ungroup", name: store.selected[0] }),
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
          keys: shortcut(action),
          enabled: action.enabled?.(),
          run: action.run,
        }
      );
    });
  }

  /** Open the menu of what is selected. @param {Point} at */
  contextMenu(at) {
    const { store, overlays } = this.#app;
    const groups = store.wire ? MENUS.wire : store.selected.length ? MENUS.blocks : MENUS.canvas;
    overlays.menu(at, this.items(groups.flatMap((group) => [null, ...group]).slice(1)));
  }

  /** @param {KeyboardEvent} event */
  key(event) {
    // A choice from a list of suggestions comes as an event with no key.
    if (!event.key || event.isComposing) return;
    const { canvas, store } = this.#app;
    const { editing } = this;
    const field = /** @type {HTMLElement} */ (event.composedPath()[0]);
    const isOnCanvas = field === canvas.element;
    const name = pressed(event);
    const action = Object.values(this.all).find((other) => other.keys?.includes(name));
    if (event.altKey || action === this.all.paste) return;
    if (isOnCanvas && event.key in ARROWS) {
      event.preventDefault();
      return event.shiftKey ? editing.nudge(ARROWS[event.key]) : editing.goTo(ARROWS[event.key]);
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
}
