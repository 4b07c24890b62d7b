/** Sliders, each of which moves one number of the document. */

/** @import { App } from "./app.js" */
import { h, iconButton, short, textField, update } from "./dom.js";

const STEPS = 200;
/** The figure, which may show the value, is drawn once the slider has rested this many milliseconds. */
const BEFORE_REDRAWING = 300;

export class Sliders {
  element = h("div", { class: "sliders", role: "group", "aria-label": "Sliders" });
  /** @type {Slider[]} */ all = [];

  #app;
  /** The sliders whose values are not sent yet. @type {Set<Slider>} */ #moved = new Set();
  #isSending = false;
  #redrawing = 0;
  /** All moves of one drag are undone together. */ #gesture = Math.random();

  /** @param {App} app */
  constructor(app) {
    this.#app = app;
    app.store.on(["view"], () => this.#isSending || this.#follow());
    app.store.on(["sliders"], () =>
      update(
        this.element,
        this.all.map((slider) => this.#row(slider)),
      ),
    );
  }

  /** @param {string} path */
  has(path) {
    return this.all.some((slider) => slider.path === path);
  }

  /** Add a slider for each entry of a parameter, or remove them. @param {string} path @param {number[]} numbers @param {boolean} whole */
  toggle(path, numbers, whole) {
    this.all = this.has(path)
      ? this.all.filter((slider) => slider.path !== path)
      : [...this.all, ...slidersOf(path, numbers, whole)];
    this.#app.store.emit("sliders");
    if (this.has(path) && !this.#app.runner.signals.length) this.#app.run();
  }

  /** Follow the new name of a block. @param {string} old @param {string} name */
  rename(old, name) {
    for (const slider of this.all.filter(({ path }) => path.startsWith(`${old}.`))) {
      Object.assign(slider, {
        path: name + slider.path.slice(old.length),
        name: name + slider.name.slice(old.length),
      });
    }
    this.#follow();
  }

  /** Return the present sliders, and one for each other number that the open diagram sets. */
  candidates() {
    const { store } = this.#app;
    const own = store.view.blocks.flatMap((block) =>
      block.values.map((value) => ({ ...value, name: `${block.name}.${value.name}` })),
    );
    const others = [...store.view.parameters, ...own].flatMap(({ name, numbers }) =>
      slidersOf(store.path(name), numbers, false),
    );
    return [...this.all, ...others.filter(({ path }) => !this.has(path))];
  }

  /** Take the values from the document, which an undo or a form may have changed. */
  async #follow() {
    const { store } = this.#app;
    const paths = this.all.map(({ path }) => path);
    /** @type {Map<string, number[]>} */
    const values = new Map(paths.length ? await store.call("numbers", { paths }) : []);
    if (this.#isSending) return;
    this.all = this.all.filter(({ path, index }) => index < (values.get(path)?.length ?? Infinity));
    for (const slider of this.all) {
      slider.value = values.get(slider.path)?.[slider.index] ?? slider.value;
      [slider.lower, slider.upper] = [
        Math.min(slider.lower, slider.value),
        Math.max(slider.upper, slider.value),
      ];
    }
    store.emit("sliders");
  }

  /** Send the latest values, and skip those that come while a request is under way. @param {Slider} slider @param {number} value */
  async #move(slider, value) {
    const { store, feedback, runner } = this.#app;
    slider.value = value;
    this.#moved.add(slider);
    store.emit("sliders");
    if (this.#isSending) return;
    clearTimeout(this.#redrawing);
    this.#isSending = feedback.isSliding = true;
    try {
      for (const next of this.#moved) {
        this.#moved.delete(next);
        const commands = [{ do: "slide", path: next.path, index: next.index, number: next.value }];
        runner.isAutomatic = true;
        const gesture = `slider ${next.name} ${this.#gesture}`;
        await store.change("edit", { commands, gesture, at_top: true, drawn: false });
      }
    } catch (error) {
      this.#moved.clear();
      setTimeout(() => this.#follow());
      throw error;
    } finally {
      this.#isSending = feedback.isSliding = false;
      this.#redrawing = setTimeout(() => store.refresh(), BEFORE_REDRAWING);
    }
  }

  /** @param {Slider} slider */
  #row(slider) {
    const { name, value, lower, upper, whole } = slider;
    const { store } = this.#app;
    const isLogarithmic = !whole && lower > 0 && upper / lower > 20;
    const [to, from] = isLogarithmic ? [Math.log, Math.exp] : [Number, Number];
    const steps = whole ? upper - lower : STEPS;
    /** @param {number} step */
    const valueAt = (step) => {
      const exact = from(to(lower) + ((to(upper) - to(lower)) * step) / steps);
      return Number(exact.toPrecision(whole || Math.abs(exact) > 3 * (upper - lower) ? 8 : 3));
    };
    const range = h("input", {
      type: "range",
      min: 0,
      max: steps,
      value: Math.round((steps * (to(value) - to(lower))) / (to(upper) - to(lower))),
      "aria-label": name,
      "aria-valuetext": short(value),
      onpointerdown: () => this.#newGesture(),
      oninput: ({ target }) => this.#move(slider, valueAt(target.valueAsNumber)),
    });
    /** @param {"lower" | "upper" | "value"} key @param {string} label */
    const field = (key, label) => {
      /** @param {string} text */
      const commit = (text) => {
        const next = { ...slider, [key]: Number(text || "none") };
        if (Number.isFinite(next[key]) && key === "value") {
          Object.assign(slider, {
            lower: Math.min(lower, next.value),
            upper: Math.max(upper, next.value),
          });
          this.#newGesture();
          return this.#move(slider, next.value);
        }
        if (Number.isFinite(next[key]) && next.lower < next.upper) Object.assign(slider, next);
        return store.emit("sliders");
      };
      return textField(short(slider[key], 6), commit, {
        class: key,
        "aria-label": `${label} of ${name}`,
      });
    };
    const remove = () => {
      this.all = this.all.filter((other) => other !== slider);
      store.emit("sliders");
    };
    const title = h("span", { class: "name", title: name }, name);
    const parts = [
      title,
      field("value", "Value"),
      iconButton("close", `Remove the slider of ${name}`, remove),
    ];
    return h(
      "div",
      { class: "slider", "data-key": name },
      h("div", {}, parts),
      h("div", {}, field("lower", "Lower end"), range, field("upper", "Upper end")),
    );
  }

  #newGesture() {
    this.#gesture = Math.random();
  }
}

/** @param {string} path @param {number[]} numbers @param {boolean} whole @returns {Slider[]} */
function slidersOf(path, numbers, whole) {
  return numbers.map((value, index) => {
    const reach = Math.max(2 * Math.abs(value), 1);
    const isSigned =
      value <= 0 || /initial|offset|phase|value|lower|upper/.test(path.split(".").at(-1) ?? "");
    const ends = whole
      ? [Math.min(value, 1), value + 8]
      : isSigned
        ? [value - reach, value + reach]
        : [value / 10, value * 10];
    const [lower, upper] = ends.map((end) => Number(end.toPrecision(whole ? 9 : 3)));
    return {
      path,
      index,
      name: numbers.length > 1 ? `${path}[${index}]` : path,
      value,
      lower,
      upper,
      whole,
    };
  });
}
