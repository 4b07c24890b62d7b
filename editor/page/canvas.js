/** The figure, with the editor's marks over it, and its pan and zoom. */

/** @import { Feedback } from "./feedback.js" */
/** @import { Runner } from "./runner.js" */
/** @import { Store } from "./store.js" */
import { h, iconButton, s } from "./dom.js";
import { contains, distance, least, pathOf, stretches } from "./geometry.js";

const [LEAST_ZOOM, MOST_ZOOM, MOST_FITTED] = [0.1, 8, 2];

export class Canvas {
  /** Pixels for each point of the figure. */ scale = MOST_FITTED;
  /** Where the figure's origin is, in pixels. @type {Point} */ origin = [0, 0];
  /** Where the pointer last was over the figure. @type {Point | null} */ pointer = null;
  /** What a gesture draws. */ sketch = s("g", { class: "sketch" });

  #store;
  #feedback;
  #runner;
  #layers = {
    halos: s("g", { class: "halos" }),
    frames: s("g"),
    wires: s("g"),
    blocks: s("g"),
    notes: s("g"),
  };
  #marks = s("g", { class: "marks" });
  #world = s("g", {}, Object.values(this.#layers), this.#marks, this.sketch);
  #hint = h(
    "p",
    { class: "hint" },
    "Drag a block here from the palette, or press / to search for one.",
  );
  #spoken = h("div", { class: "spoken", "aria-live": "polite" });
  /** @type {Map<string, {svg: string, element: SVGGElement}>} */ #drawn = new Map();
  #shown = "";
  #followsSize = true;

  /** @param {Store} store @param {Feedback} feedback @param {Runner} runner */
  constructor(store, feedback, runner) {
    this.#store = store;
    this.#feedback = feedback;
    this.#runner = runner;
    this.svg = s("svg", { class: "figure" }, this.#world);
    const zoom = h(
      "div",
      { class: "zoom" },
      iconButton("minus", "Zoom out (-)", () => this.zoom(0.8)),
      iconButton("plus", "Zoom in (+)", () => this.zoom(1.25)),
      iconButton("fit", "Fit to the window (0)", () => this.fit()),
    );
    const about = {
      role: "application",
      "aria-label": "Diagram. Press ? for the keys.",
      tabindex: 0,
    };
    this.element = h(
      "div",
      { class: "canvas", ...about },
      this.svg,
      this.#hint,
      zoom,
      this.#spoken,
    );
    store.on(["view"], () => this.draw());
    store.on(["selection", "feedback", "run"], () => this.#mark());
    new ResizeObserver(() => this.#followsSize && store.view && this.fit()).observe(this.element);
  }

  /** The blocks and the diagram's own ports, without what stands inside a frame. */
  get shapes() {
    return this.#store.view.canvas.blocks.filter((shape) => shape.position);
  }

  get ports() {
    return this.shapes.flatMap((shape) => shape.ports);
  }

  /** The wires that have both ends. */
  get wires() {
    return this.#store.view.canvas.wires.filter((wire) => wire.source && wire.target);
  }

  /** The point of the figure in the middle of the window. */
  get middle() {
    const { left, top, width, height } = this.svg.getBoundingClientRect();
    return this.pointAt({ clientX: left + width / 2, clientY: top + height / 2 });
  }

  /** @param {{clientX: number, clientY: number}} event @returns {Point} */
  pointAt({ clientX, clientY }) {
    const { left, top } = this.svg.getBoundingClientRect();
    return [
      (clientX - left - this.origin[0]) / this.scale,
      (this.origin[1] - clientY + top) / this.scale,
    ];
  }

  /** @param {Point} point */
  shapeAt(point) {
    return this.shapes.findLast((shape) => contains(shape.box, point, 2 / this.scale));
  }

  /** Return the element of a block, of a wire by its ends, or of a note by its number. @param {(string | number)[]} key */
  elementOf(...key) {
    return this.#drawn.get(JSON.stringify(key))?.element;
  }

  fit() {
    const [x0, y0, x1, y1] = this.#store.view.canvas.box;
    const { clientWidth: width, clientHeight: height } = this.element;
    this.scale = Math.max(
      Math.min((width - 56) / (x1 - x0), (height - 64) / (y1 - y0), MOST_FITTED),
      LEAST_ZOOM,
    );
    this.origin = [
      width / 2 - (this.scale * (x0 + x1)) / 2,
      height / 2 + (this.scale * (y0 + y1)) / 2,
    ];
    this.pan(0, 0);
    this.#followsSize = true;
  }

  /** @param {number} factor @param {Point} about the point that stays */
  zoom(factor, about = this.middle) {
    const old = this.scale;
    this.scale = Math.min(Math.max(old * factor, LEAST_ZOOM), MOST_ZOOM);
    this.pan(about[0] * (old - this.scale), about[1] * (this.scale - old));
  }

  /** @param {number} dx @param {number} dy in pixels */
  pan(dx, dy) {
    this.origin = [this.origin[0] + dx, this.origin[1] + dy];
    this.#world.setAttribute(
      "transform",
      `translate(${this.origin.join(" ")}) scale(${this.scale} ${-this.scale})`,
    );
    this.#followsSize = false;
  }

  /** Pan just enough to show these blocks. @param {string[]} names */
  reveal(names) {
    for (const { box } of this.shapes.filter((shape) => names.includes(shape.name))) {
      const push = (
        /** @type {number} */ low,
        /** @type {number} */ high,
        /** @type {number} */ size,
      ) => (low < 0 ? 40 - low : high > size ? size - 40 - high : 0);
      const [x, y] = this.origin;
      const dx = push(x + box[0] * this.scale, x + box[2] * this.scale, this.element.clientWidth);
      const dy = push(y - box[3] * this.scale, y - box[1] * this.scale, this.element.clientHeight);
      if (dx || dy) this.pan(dx, dy);
    }
  }

  /** Draw the view, and keep the elements that have not changed. */
  draw() {
    const { canvas, inside, opened, created } = this.#store.view;
    const [old, layers] = [this.#drawn, this.#layers];
    this.#drawn = new Map();
    /** @param {SVGGElement} layer @param {(string | number)[]} name @param {string} svg */
    const place = (layer, name, svg) => {
      const key = JSON.stringify(name);
      const known = old.get(key) ?? { svg: "", element: layer.appendChild(s("g")) };
      // The server draws all text as outlines, so this markup holds nothing that a user wrote.
      if (known.svg !== svg) known.element.innerHTML = svg;
      known.element.removeAttribute("visibility");
      known.element.removeAttribute("transform");
      old.delete(key);
      this.#drawn.set(key, { svg, element: known.element });
      return known.element;
    };
    for (const { name, kind, centre, svg } of canvas.blocks) {
      const element = place(kind === "frame" ? layers.frames : layers.blocks, [name], svg);
      element.setAttribute("transform", `translate(${centre.join(" ")})`);
      element.dataset.block = name;
    }
    for (const { source, target, svg } of canvas.wires) place(layers.wires, [source, target], svg);
    canvas.notes.forEach(({ svg }, i) => {
      place(layers.notes, [i], svg);
    });
    for (const { element } of old.values()) element.remove();
    this.sketch.replaceChildren();
    this.element.classList.remove("dragging");
    this.#hint.hidden = canvas.blocks.length > 0;
    const shown = JSON.stringify([opened, inside]);
    if (shown !== this.#shown || (this.#followsSize && !this.#isAllShown)) this.fit();
    this.#shown = shown;
    this.reveal(created ?? []);
    this.#mark();
  }

  get #isAllShown() {
    const { left, top, right, bottom } = this.svg.getBoundingClientRect();
    const [[x0, y0], [x1, y1]] = [
      this.pointAt({ clientX: left, clientY: bottom }),
      this.pointAt({ clientX: right, clientY: top }),
    ];
    const { box } = this.#store.view.canvas;
    return box[0] >= x0 && box[1] >= y0 && box[2] <= x1 && box[3] <= y1;
  }

  #mark() {
    const store = this.#store;
    if (!store.view) return;
    const { wire: chosen, selected } = store;
    const halos = store.view.canvas.wires.flatMap(({ source, target, points }) => {
      const isChosen = source === chosen?.source && target === chosen.target;
      const isPlotted = source && this.#runner.signals.includes(store.path(source));
      return isChosen || isPlotted
        ? s("path", { class: isChosen ? "halo chosen" : "halo", d: pathOf(points) })
        : [];
    });
    this.#layers.halos.replaceChildren(...halos);
    const outlines = this.shapes
      .filter(({ name }) => selected.includes(name))
      .map(({ box }) => rectangle(box, 3, "outline"));
    this.#marks.replaceChildren(...this.#shapeMarks(), ...this.#problemMarks(), ...outlines);
    const spoken = chosen ? `Wire from ${chosen.source} to ${chosen.target}` : selected.join(", ");
    if (this.#spoken.textContent !== spoken) this.#spoken.textContent = spoken;
  }

  /** Mark each signal that is no single number with a stroke and its shape, as on a bus. */
  #shapeMarks() {
    const { wires, notes } = this.#store.view.canvas;
    const bySource = Map.groupBy(wires, (wire) => wire.source);
    return [...bySource].flatMap(([source, own]) => {
      const shape = source ? this.#feedback.shapes.get(this.#store.path(source)) : [];
      if (!shape?.length) return [];
      const spots = stretches(own.slice(0, 1)).map(({ a, b }, i) => {
        const length = distance(a, b);
        const share = Math.min(9 / length, 0.35);
        /** @type {Point} */ const at = [
          a[0] + (b[0] - a[0]) * share,
          a[1] + (b[1] - a[1]) * share,
        ];
        return { at, isLevel: a[1] === b[1], cost: i + (length < 12 ? 9 : 0) };
      });
      const isCovered = (/** @type {Point} */ [x, y]) =>
        notes.some(({ box }) => contains(box, [x - 4, y - 4], 2));
      const { at, isLevel } =
        least(spots, (spot) => spot.cost + (isCovered(spot.at) ? 3 : 0)) ?? spots[0];
      const text = s(
        "text",
        isLevel ? { y: 8.5, "text-anchor": "middle" } : { x: -4, y: 2, "text-anchor": "end" },
        shape.join("×"),
      );
      return s(
        "g",
        { class: "shape", transform: `translate(${at.join(" ")}) scale(1 -1)` },
        s("path", { d: "M-1.7 2.4L1.7-2.4" }),
        text,
      );
    });
  }

  #problemMarks() {
    const { problems, findings } = this.#feedback;
    const run = this.#runner.isStale ? null : this.#runner.run;
    const failures = run?.failure
      ? [{ kind: "error", message: run.failure, blocks: run.blocks }]
      : [];
    // An open input has its own mark, unless it lies inside a subsystem.
    const isInner = (/** @type {Problem} */ { blocks }) =>
      blocks[0] !== this.#store.path(this.#store.blockAt(blocks[0]) ?? "");
    const all = [
      ...problems.filter((problem) => problem.kind !== "open" || isInner(problem)),
      ...failures,
      ...findings,
    ];
    const pairs = all.flatMap((problem) =>
      problem.blocks.map((path) => ({ problem, name: this.#store.blockAt(path) })),
    );
    const byBlock = Map.groupBy(pairs, (pair) => pair.name);
    return this.shapes.flatMap(({ name, box }) => {
      const own = byBlock.get(name)?.map((pair) => pair.problem);
      if (!own) return [];
      const kind = own.some((problem) => problem.kind === "error") ? "error" : "warning";
      const title = s("title", {}, own.map((problem) => problem.message).join("\n"));
      const at = {
        class: `badge ${kind}`,
        "data-badge": name,
        transform: `translate(${box[2]} ${box[3]}) scale(1 -1)`,
      };
      return s("g", at, title, s("circle", { r: 4.2 }), s("path", { d: "M0-2.1V.4M0 2.1v.01" }));
    });
  }
}

/** @param {Box} box @param {number} margin @param {string} kind */
export function rectangle([x0, y0, x1, y1], margin, kind) {
  const size = { width: x1 - x0 + 2 * margin, height: y1 - y0 + 2 * margin };
  return s("rect", { class: kind, x: x0 - margin, y: y0 - margin, rx: margin, ...size });
}
