/** The plots: one for each signal, with a common time axis, zoom, and values at the cursor. */

/** @import { App } from "./app.js" */
/** @import { Line, Span } from "./chart.js" */
import { drawChart, indexAt, MARGIN } from "./chart.js";
import { h, iconButton, short, update } from "./dom.js";

const COLOURS = 8;
const MOST_NAMED = 8;

export class Panes {
  #app;
  #panes = h("div", {
    class: "panes",
    tabindex: 0,
    role: "group",
    "aria-label": "Plots. Arrows move the cursor, and + and - zoom.",
  });
  #cursor = h("div", { class: "cursor", hidden: true });
  #band = h("div", { class: "band", hidden: true });
  /** @type {Span | null} */ #zoom = null;
  /** The vertical spans that the user has chosen. @type {Map<string, Span>} */ #spans = new Map();
  /** @type {{span: Span, top: number, bottom: number}[]} */ #axes = [];
  /** The time at the cursor. @type {number | null} */ #time = null;

  /** @param {App} app */
  constructor(app) {
    this.#app = app;
    this.element = h("div", { class: "area" }, this.#panes, this.#cursor, this.#band);
    app.store.on(["run"], () => this.draw());
    new ResizeObserver(() => this.#paint()).observe(this.#panes);
    const panes = this.#panes;
    panes.onpointermove = (event) => this.#point(this.#timeAt(event.clientX));
    panes.onpointerleave = () => this.#point(null);
    panes.onpointerdown = (event) => this.#select(event);
    panes.ondblclick = () => this.setZoom(null);
    panes.onkeydown = (event) => this.#key(event);
    panes.onwheel = (event) => {
      if (!app.store.view.has_files && !panes.matches(":focus")) return;
      event.preventDefault();
      if (Math.abs(event.deltaX) > Math.abs(event.deltaY))
        this.#shift(event.deltaX / panes.clientWidth);
      else
        this.#scale(
          Math.exp(Math.max(Math.min(event.deltaY / 300, 0.3), -0.3)),
          this.#timeAt(event.clientX),
        );
    };
  }

  draw() {
    const [start, end] = this.#whole;
    if (this.#zoom && (this.#zoom[0] >= end || this.#zoom[1] <= start)) this.#zoom = null;
    this.#app.store.emit("progress");
    this.#drawPanes();
    this.#paint();
  }

  /** @returns {Span} */
  get #whole() {
    const { run, kept } = this.#app.runner;
    const ends = [run, kept].flatMap((own) =>
      own?.t.length ? [own.t[0], own.t[own.t.length - 1]] : [],
    );
    const [start, end] = ends.length ? [Math.min(...ends), Math.max(...ends)] : [0, 1];
    return [start, end > start ? end : start + 1];
  }

  get isZoomed() {
    return this.#zoom !== null || this.#spans.size > 0;
  }

  get #times() {
    return this.#zoom ?? this.#whole;
  }

  /** Return a signal's lines with their names, the kept run's first. @param {string} signal @returns {(Line & {name: string})[]} */
  #lines(signal) {
    const { run, kept } = this.#app.runner;
    return [...new Set([kept, run])].flatMap((own) => {
      const lines = own?.traces.get(signal)?.lines ?? [];
      const entries = [...new Set(lines.map((line) => line.entry))];
      return lines.map(({ entry, y, case: k }) => ({
        t: /** @type {Run} */ (own).t,
        y,
        name: own?.swept ? `${own.swept} = ${own.cases[k]}` : entry,
        colour: `--line-${(own?.swept ? k : entries.indexOf(entry)) % COLOURS}`,
        earlier: own !== run,
      }));
    });
  }

  #drawPanes() {
    const { runner } = this.#app;
    const time = this.#time;
    const panes = runner.signals.map((signal, i) => {
      const lines = this.#lines(signal);
      const title = signal.replace(/\.y$/, "");
      const value = (/** @type {Line} */ { t, y }) =>
        y[time === null ? y.length - 1 : Math.min(indexAt(t, time), t.length - 1)];
      const groups = [
        ...Map.groupBy(
          lines.filter((line) => !line.earlier),
          (line) => line.name,
        ),
      ].slice(0, MOST_NAMED);
      const keys = groups.map(([name, own]) => {
        const text = (/** @type {Line[]} */ some) =>
          some
            .map((line) =>
              value(line) === undefined ? "–" : short(value(line), 5).replace(/^-/, "−"),
            )
            .join(", ");
        const before = lines.filter((line) => line.earlier && line.name === name);
        const swatch = h("i", { style: `background: var(${own[0].colour})` });
        return h(
          "span",
          { class: "key" },
          swatch,
          name.startsWith("[") || !name ? `${title}${name} =` : `${name}:`,
          h("output", {}, text(own)),
          before.length > 0 && `was ${text(before)}`,
        );
      });
      const size = runner.run?.traces.get(signal)?.size ?? 0;
      const shown = new Set(runner.run?.traces.get(signal)?.lines.map((line) => line.entry)).size;
      const remark =
        runner.run && !size
          ? "not in this run"
          : size > shown && `the first ${shown} of ${size} entries`;
      const legend = [
        (!keys.length || runner.run?.swept) && h("b", {}, title),
        keys,
        remark && h("span", {}, remark),
        h("span", { class: "time" }, !i && time !== null && `t = ${short(time, 5)}`),
      ];
      const remove = iconButton("close", `Remove the plot of ${signal}`, () =>
        runner.remove(signal),
      );
      return h(
        "figure",
        { class: "pane", "data-key": signal },
        h("figcaption", {}, h("div", {}, legend), remove),
        h("canvas"),
      );
    });
    // A canvas would be wiped if its size were taken from the new, empty one.
    const old = new Map(
      [...this.#panes.querySelectorAll("figure")].map((pane) => [
        pane.dataset.key,
        pane.querySelector("canvas"),
      ]),
    );
    for (const pane of panes) {
      const known = old.get(pane.dataset.key);
      if (known)
        Object.assign(pane.querySelector("canvas") ?? {}, {
          width: known.width,
          height: known.height,
        });
    }
    update(this.#panes, panes);
  }

  #paint() {
    const { signals, run } = this.#app.runner;
    this.#axes = [...this.#panes.querySelectorAll("canvas")]
      .slice(0, signals.length)
      .map((canvas, i) => {
        return drawChart(
          canvas,
          this.#lines(signals[i]),
          this.#times,
          this.#spans.get(signals[i]),
          i === signals.length - 1,
        );
      });
    this.element.dataset.run = String(run?.run ?? "");
  }

  /** @param {number} clientX */
  #timeAt(clientX) {
    const [{ left, width }, [start, end]] = [this.#panes.getBoundingClientRect(), this.#times];
    const share = (clientX - left - MARGIN.left) / (width - MARGIN.left - MARGIN.right);
    return start + (end - start) * Math.min(Math.max(share, 0), 1);
  }

  /** @param {number | null} time */
  #point(time) {
    const [start, end] = this.#times;
    this.#time = this.#app.runner.run && time;
    this.#cursor.hidden = this.#time === null;
    const share = ((time ?? 0) - start) / (end - start);
    this.#cursor.style.left = `${MARGIN.left + share * (this.#panes.clientWidth - MARGIN.left - MARGIN.right)}px`;
    this.#drawPanes();
  }

  /** @param {Span | null} span */
  setZoom(span) {
    const [start, end] = this.#whole;
    const length = span ? Math.max(span[1] - span[0], 1e-9 * (end - start)) : Infinity;
    const from = Math.min(Math.max(span?.[0] ?? start, start), end - length);
    this.#zoom = length < end - start ? [from, from + length] : null;
    if (!span) this.#spans.clear();
    this.draw();
  }

  /** @param {number} factor @param {number} about */
  #scale(factor, about) {
    const [start, end] = this.#times;
    this.setZoom([about + (start - about) * factor, about + (end - about) * factor]);
  }

  /** @param {number} share of the shown span */
  #shift(share) {
    const [start, end] = this.#times;
    this.setZoom([start + share * (end - start), end + share * (end - start)]);
  }

  /** @param {KeyboardEvent} event */
  #key(event) {
    const [start, end] = this.#times;
    const time = this.#time ?? (start + end) / 2;
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (event.target !== this.#panes || event.ctrlKey || event.metaKey) return;
    if (step && event.shiftKey) this.#shift(step / 5);
    else if (step) this.#point(Math.min(Math.max(time + (step * (end - start)) / 100, start), end));
    else if ("+=-".includes(event.key)) this.#scale(event.key === "-" ? 2 : 0.5, time);
    else if (event.key === "0") this.setZoom(null);
    else return;
    event.preventDefault();
  }

  /** Zoom to the dragged span of time, and of values too if the drag has a height. @param {PointerEvent} press */
  #select(press) {
    const canvas = press.target;
    if (!(canvas instanceof HTMLCanvasElement) || press.button) return;
    const index = [...this.#panes.querySelectorAll("canvas")].indexOf(canvas);
    const [frame, own] = [this.#panes.getBoundingClientRect(), canvas.getBoundingClientRect()];
    const isBox = (/** @type {PointerEvent} */ event) =>
      Math.abs(event.clientY - press.clientY) > 20;
    canvas.setPointerCapture(press.pointerId);
    canvas.onpointermove = (event) => {
      const [top, height] = isBox(event)
        ? [
            Math.min(event.clientY, press.clientY) - frame.top,
            Math.abs(event.clientY - press.clientY),
          ]
        : [0, frame.height];
      const [left, width] = [
        Math.min(event.clientX, press.clientX) - frame.left,
        Math.abs(event.clientX - press.clientX),
      ];
      Object.assign(this.#band.style, {
        left: `${left}px`,
        width: `${width}px`,
        top: `${top}px`,
        height: `${height}px`,
      });
      this.#band.hidden = false;
    };
    canvas.onlostpointercapture = (event) => {
      [canvas.onpointermove, this.#band.hidden] = [null, true];
      if (Math.abs(event.clientX - press.clientX) < 6) return;
      const { span, top, bottom } = this.#axes[index];
      const sorted = (/** @type {number[]} */ ends) =>
        /** @type {Span} */ (ends.sort((a, b) => a - b));
      const values = [press, event].map(
        ({ clientY }) =>
          span[0] + ((span[1] - span[0]) * (own.top + bottom - clientY)) / (bottom - top),
      );
      if (isBox(event)) this.#spans.set(this.#app.runner.signals[index], sorted(values));
      this.setZoom(sorted([this.#timeAt(press.clientX), this.#timeAt(event.clientX)]));
    };
  }
}
