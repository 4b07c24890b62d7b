/** The panel below the canvas: the state of the run, the plots, and the sliders. */

/** @import { App } from "./app.js" */
import { download, sweep, tune } from "./dialogs.js";
import { button, h, short, update } from "./dom.js";
import { Panes } from "./panes.js";

export class Plots {
  #app;
  #bar = h("header");
  #notes = h("div", { class: "notes", role: "status" });

  /** @param {App} app */
  constructor(app) {
    this.#app = app;
    this.panes = new Panes(app);
    const charts = h("div", { class: "charts" }, this.#notes, this.panes.element);
    const body = h("div", { class: "body" }, charts, app.sliders.element);
    this.element = h("section", { class: "plots", "aria-label": "Plots" }, this.#bar, body);
    app.store.on(["view", "progress", "sliders"], () => this.#draw());
  }

  #draw() {
    const app = this.#app;
    const { runner, sliders } = app;
    const { run, kept, signals, activity, progress, error } = runner;
    const isLong = activity && progress !== null;
    const time =
      run &&
      (run.seconds < 1 ? `${Math.round(run.seconds * 1000)} ms` : `${short(run.seconds, 2)} s`);
    const done =
      run && (runner.isStale && !activity ? "Out of date. Press Run." : `${run.method}, ${time}`);
    const status = isLong
      ? `${activity}… ${progress ? `${Math.floor(100 * progress)}%` : ""}`
      : signals.length
        ? done
        : "Click a wire to plot it.";
    const keeping = {
      "aria-pressed": String(!!kept),
      disabled: !run,
      title: "Keep this run in the plots, to compare later ones with it",
    };
    update(
      this.#bar,
      h("h3", {}, "Plots"),
      isLong && h("progress", progress ? { value: progress } : {}),
      h("span", { class: "status" }, status),
      this.panes.isZoomed &&
        button("Show all", () => this.panes.setZoom(null), { class: "plain", "data-key": "all" }),
      button("Compare", () => runner.keep(!kept), {
        class: "plain",
        "data-key": "keep",
        ...keeping,
      }),
      button("Sweep…", () => sweep(app), { class: "plain", "data-key": "sweep" }),
      button("Tune…", () => tune(app), { class: "plain", "data-key": "tune" }),
      button("CSV", () => download(app, "csv"), {
        class: "plain",
        "data-key": "csv",
        disabled: !run,
        title: "Download all signals of this run",
      }),
    );
    const failure = error || run?.failure;
    // Findings have their own list, so only the other warnings of a run stand here.
    const notes = error ? [] : (run?.notes.filter((note) => !/^[a-z-]+: /.test(note)) ?? []);
    update(
      this.#notes,
      failure && h("p", { class: error === "Stopped." ? "quiet" : "error" }, failure),
      notes.map((note) => h("p", { class: "quiet" }, note)),
    );
    this.element.classList.toggle("empty", !signals.length && !sliders.all.length && !failure);
    this.element.classList.toggle("stale", runner.isStale && (!activity || !!isLong));
  }
}
