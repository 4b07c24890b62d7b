/** The editor's page, put together. A browser and a notebook differ only in how they `send`. */

import { Canvas } from "./canvas.js";
import { Commands } from "./commands.js";
import { start } from "./dialogs.js";
import { h } from "./dom.js";
import { Feedback } from "./feedback.js";
import { Gestures } from "./gestures.js";
import { Inspector } from "./inspector.js";
import { Overlays } from "./overlays.js";
import { Palette } from "./palette.js";
import { Plots } from "./plots.js";
import { problemList } from "./problems.js";
import { Runner } from "./runner.js";
import { Sliders } from "./sliders.js";
import { RequestError, Store } from "./store.js";
import { banners, breadcrumbs, toolbar } from "./toolbar.js";

/** How often to ask whether another page or program has changed the document, in milliseconds. */
const PULSE = 700;
/** In a frame narrower than this, the palette starts hidden. */
const NARROW = 1000;

export class App {
  #ending = new AbortController();
  #opened = -1;
  #wasEmpty = false;

  /** @param {Send} send */
  constructor(send) {
    this.store = new Store(send);
    this.overlays = new Overlays();
    this.store.tell = (text, kind) => this.overlays.tell(text, kind);
    this.store.on(["view"], () => this.#restore());
    this.feedback = new Feedback(this.store);
    this.runner = new Runner(this.store);
    this.canvas = new Canvas(this.store, this.feedback, this.runner);
    /** @type {Sliders} */ this.sliders = new Sliders(this);
    /** @type {Commands} */ this.commands = new Commands(this);
    /** @type {Inspector} */ this.inspector = new Inspector(this);
    /** @type {Plots} */ this.plots = new Plots(this);
    const { all } = this.commands;
    const open = () => (this.store.selected.length || this.store.wire ? all.open : all.add).run();
    this.gestures = new Gestures(this.store, this.canvas, this.runner, {
      open,
      menu: (at) => this.commands.contextMenu(at),
    });
    this.palette = new Palette(this.store, this.canvas);
    const stage = h("div", { class: "stage" }, breadcrumbs(this), this.canvas.element);
    const middle = h("main", {}, stage, this.#divider(), this.plots.element);
    const side = h(
      "aside",
      { class: "side", "aria-label": "Inspector" },
      this.inspector.element,
      problemList(this),
    );
    const columns = h("div", { class: "columns" }, this.palette.element, middle, side);
    /** @type {HTMLDivElement} */ this.element = h(
      "div",
      { class: "seekblocks" },
      toolbar(this),
      banners(this),
      columns,
      this.overlays.element,
    );
    this.#listen();
  }

  /** Show the editor in `parent`, and load the document. @param {Element | ShadowRoot} parent */
  async open(parent) {
    const { store } = this;
    parent.append(this.element);
    const view = await store.enter([]);
    this.element.classList.toggle("without-palette", this.element.clientWidth < NARROW);
    if (view.has_files) {
      this.element.dataset.theme = localStorage.getItem("theme") ?? "";
      this.canvas.element.focus();
      this.#pulse();
    }
    store.catalog = await store.call("catalog");
    this.palette.show();
    store.emit("selection");
    if (!view.blocks.length && !view.exists && !view.can_undo) await start(this);
    this.element.dataset.ready = "yes";
  }

  close() {
    this.#ending.abort();
  }

  searchBlocks() {
    this.element.classList.remove("without-palette");
    this.palette.search.focus();
    this.palette.search.select();
  }

  togglePalette() {
    this.element.classList.toggle("without-palette");
  }

  toggleTheme() {
    const theme = getComputedStyle(this.element).colorScheme === "dark" ? "light" : "dark";
    if (this.store.view.has_files) localStorage.setItem("theme", theme);
    this.setTheme(theme);
  }

  /** @param {string} theme */
  setTheme(theme) {
    this.element.dataset.theme = theme;
    if (this.store.view) this.plots.panes.draw();
  }

  /** Run, and plot the likeliest signal if none is chosen. */
  run() {
    const { runner, store } = this;
    const block = store.block("x") ?? store.view.blocks.findLast(({ outputs }) => outputs.length);
    if (!runner.signals.length && block?.outputs.length)
      runner.signals = [store.path(`${block.name}.${block.outputs[0]}`)];
    return runner.start();
  }

  #listen() {
    const { signal } = this.#ending;
    const { canvas, gestures, store } = this;
    this.element.addEventListener("keydown", (event) => this.commands.key(event));
    this.element.addEventListener(
      "keydown",
      ({ key }) => key === "Tab" && this.element.classList.add("by-keys"),
    );
    this.element.addEventListener("pointerdown", () => this.element.classList.remove("by-keys"));
    for (const type of /** @type {const} */ (["keydown", "keyup", "blur"])) {
      canvas.element.addEventListener(type, (event) => {
        if (event.target !== canvas.element || ("key" in event && event.key !== " ")) return;
        gestures.isPanning = type === "keydown";
        event.preventDefault();
      });
    }
    /** @param {ClipboardEvent} event */
    const paste = (event) =>
      canvas.element.matches(":focus") &&
      this.commands.editing.paste(event.clipboardData?.getData("text") ?? "");
    document.addEventListener("paste", paste, { signal });
    // A control that goes, such as a deleted block's, leaves the focus outside the editor.
    document.addEventListener(
      "keydown",
      (event) =>
        event.target === document.body && store.view?.has_files && this.commands.key(event),
      { signal },
    );
    /** @param {PromiseRejectionEvent} event */
    const report = (event) => {
      if (!(event.reason instanceof RequestError)) return;
      event.preventDefault();
      if (store.connected && !event.reason.stopped) store.tell(event.reason.message, "error");
    };
    addEventListener("unhandledrejection", report, { signal });
    const dark = matchMedia("(prefers-color-scheme: dark)");
    dark.addEventListener("change", () => this.plots.panes.draw(), { signal });
    store.on(["run", "sliders"], () => {
      const { file } = store.view;
      if (file)
        sessionStorage.setItem(
          file,
          JSON.stringify({ signals: this.runner.signals, sliders: this.sliders.all }),
        );
    });
  }

  /** When a file is opened, bring back its plots and sliders, or plot a seeker's x. */
  #restore() {
    const { view } = this.store;
    const isNew =
      view.opened !== this.#opened ||
      (this.#wasEmpty && view.blocks.length > 1 && !view.inside.length);
    [this.#opened, this.#wasEmpty] = [view.opened, !view.blocks.length && !view.inside.length];
    if (!isNew) return;
    const kept = JSON.parse(
      (view.file && view.blocks.length && sessionStorage.getItem(view.file)) || "{}",
    );
    const x = this.store.block("x")?.outputs[0];
    this.sliders.all = kept.sliders ?? [];
    this.runner.reset(
      kept.signals?.length ? kept.signals : x && view.simulation.length ? [`x.${x}`] : [],
    );
  }

  async #pulse() {
    const { store } = this;
    while (!this.#ending.signal.aborted) {
      await new Promise((resolve) => setTimeout(resolve, PULSE));
      if (document.hidden || this.canvas.element.classList.contains("dragging")) continue;
      const isBehind = async () => {
        /** @type {Status} */ const status = await store.call("pulse");
        return Object.entries(status).some(
          ([key, value]) => store.view[/** @type {keyof Status} */ (key)] !== value,
        );
      };
      await store
        .inTurn(isBehind)
        .then((behind) => (behind ? store.refresh() : null))
        .catch(() => {});
    }
  }

  /** Make the line that sets the height of the plots. */
  #divider() {
    const panel = this.plots.element;
    const resize = (/** @type {number} */ height) =>
      panel.style.setProperty("--height", `${Math.max(height, 120)}px`);
    const divider = h("div", {
      class: "divider",
      role: "separator",
      "aria-label": "Height of the plots",
      tabindex: 0,
    });
    divider.onpointerdown = (press) => divider.setPointerCapture(press.pointerId);
    divider.onpointermove = (event) =>
      void (
        divider.hasPointerCapture(event.pointerId) &&
        resize(panel.getBoundingClientRect().bottom - event.clientY)
      );
    divider.onkeydown = ({ key }) =>
      void resize(panel.clientHeight + ({ ArrowUp: 30, ArrowDown: -30 }[key] ?? 0));
    return divider;
  }
}
