/** The searchable list of block types. */

/** @import { Canvas } from "./canvas.js" */
/** @import { Stretch } from "./geometry.js" */
/** @import { Store } from "./store.js" */
import { h, s } from "./dom.js";
import { dropMark, endOf, follow, wireUnder } from "./drags.js";
import { distance, freeSpot, insertion, least, stretches } from "./geometry.js";

export class Palette {
  #store;
  #canvas;
  #list = h("div", {
    class: "types",
    role: "listbox",
    id: "types",
    "aria-label": "Block types",
    tabindex: -1,
  });
  /** @type {Map<BlockType, HTMLElement>} */ #rows = new Map();
  /** @type {BlockType[]} */ #found = [];
  #index = 0;

  /** @param {Store} store @param {Canvas} canvas */
  constructor(store, canvas) {
    this.#store = store;
    this.#canvas = canvas;
    this.search = h("input", {
      type: "search",
      placeholder: "Search blocks",
      role: "combobox",
      "aria-label": "Search blocks",
      "aria-controls": "types",
      "aria-expanded": "true",
      oninput: () => this.show(),
      onkeydown: (event) => this.#key(event),
    });
    this.element = h(
      "aside",
      { class: "palette", "aria-label": "Palette" },
      h("div", { class: "search" }, this.search),
      this.#list,
    );
  }

  /** List the types that match the search, the best first, or else all under their headings. */
  show() {
    const words = this.search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const text = (/** @type {BlockType} */ type) =>
      [type.type, type.group, type.summary, ...type.details].join(" ").toLowerCase();
    /** @param {BlockType} type */
    const rank = (type) => {
      const [name, wanted] = [type.type.toLowerCase(), words.join("")];
      return [
        name === wanted,
        name.startsWith(wanted),
        name.includes(wanted),
        type.summary.toLowerCase().includes(words[0]),
        true,
      ].indexOf(true);
    };
    const matches = this.#store.catalog.types.filter((type) =>
      words.every((word) => text(type).includes(word)),
    );
    this.#found = words.length ? matches.sort((a, b) => rank(a) - rank(b)) : matches;
    const rows = this.#found.flatMap((type, i) => {
      const isFirst = !words.length && type.group !== this.#found[i - 1]?.group;
      return [...(isFirst ? [h("h3", {}, type.group)] : []), this.#row(type)];
    });
    this.#list.replaceChildren(
      ...(rows.length ? rows : [h("p", { class: "quiet" }, "No block matches.")]),
    );
    this.#point(0);
  }

  /** @param {BlockType} type */
  #row(type) {
    if (!this.#rows.has(type)) {
      const picture = h("span", { class: "picture" });
      // The server's icons have their text as outlines.
      picture.innerHTML = type.icon;
      const [head, ...rest] = type.summary.split(": ");
      const summary =
        rest.length && head.replaceAll(" ", "").toLowerCase() === type.type.toLowerCase()
          ? rest.join(": ")
          : type.summary;
      const words = h("span", { class: "words" }, h("b", {}, type.type), h("small", {}, summary));
      const about = {
        role: "option",
        id: `type-${this.#rows.size}`,
        title: type.summary,
        "data-type": type.type,
      };
      this.#rows.set(
        type,
        h(
          "div",
          { class: "type", ...about, onpointerdown: (event) => this.#drag(event, type) },
          picture,
          words,
        ),
      );
    }
    return /** @type {HTMLElement} */ (this.#rows.get(type));
  }

  /** @param {number} index */
  #point(index) {
    this.#index = Math.min(Math.max(index, 0), this.#found.length - 1);
    for (const [type, row] of this.#rows)
      row.ariaSelected = String(type === this.#found[this.#index]);
    const row = this.#rows.get(this.#found[this.#index]);
    this.search.setAttribute("aria-activedescendant", row?.id ?? "");
    if (index > 0) row?.scrollIntoView({ block: "nearest" });
    else this.#list.scrollTop = 0;
  }

  /** @param {KeyboardEvent} event */
  #key(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const type = this.#found[this.#index];
    if (step) {
      event.preventDefault();
      this.#point(this.#index + step);
    } else if (event.key === "Enter" && type) {
      this.#addNearSelection(type);
    }
  }

  /** Add a block into the selected wire, or beside the selected block, or in the middle. @param {BlockType} type */
  #addNearSelection(type) {
    const [{ wire, selected }, canvas] = [this.#store, this.#canvas];
    const own = canvas.wires.filter(
      (other) => other.source === wire?.source && other.target === wire.target,
    );
    const longest = least(
      stretches(own),
      ({ a, b }) => -distance(a, b) * (a[1] === b[1] ? 100 : 1),
    );
    if (longest)
      return this.#add(
        type,
        [(longest.a[0] + longest.b[0]) / 2, (longest.a[1] + longest.b[1]) / 2],
        longest,
      );
    const beside = canvas.shapes.find((shape) => shape.name === selected[0]);
    const size = this.#size(type);
    /** @type {Point} */ const wanted = beside
      ? [beside.box[2] + 55 + size[0] / 2, beside.centre[1]]
      : canvas.middle;
    return this.#add(type, freeSpot(wanted, size, canvas.shapes, this.#store.view.canvas.wires));
  }

  /** @param {BlockType} type @param {Point} point @param {Stretch} [into] */
  #add(type, point, into) {
    this.search.value = "";
    this.show();
    this.#canvas.element.focus({ preventScroll: true });
    if (!into) return this.#store.build({ do: "add", kind: type.type, at: point.map(Math.round) });
    const { at, places } = insertion(into, point, this.#size(type), this.#canvas.shapes);
    return this.#store.build(
      { do: "move", places },
      { do: "add", kind: type.type, at, into: endOf(into.wire.target) },
    );
  }

  /** @param {BlockType} type @returns {Point} */
  #size(type) {
    const box = this.#row(type).querySelector("svg")?.viewBox.baseVal;
    return box ? [box.width, box.height] : [40, 24];
  }

  /** @param {PointerEvent} event @param {BlockType} type */
  #drag(event, type) {
    if (event.button) return;
    event.preventDefault();
    const canvas = this.#canvas;
    const ghost = s(
      "g",
      { class: "ghost" },
      [...(this.#row(type).querySelector("g")?.children ?? [])].map((part) => part.cloneNode(true)),
    );
    let isOver = false;
    /** @type {Stretch | undefined} */ let into;
    follow(event, canvas, {
      move: (point, { clientX: x, clientY: y }) => {
        const { left, right, top, bottom } = canvas.svg.getBoundingClientRect();
        isOver = x > left && x < right && y > top && y < bottom;
        into = isOver ? wireUnder(this.#store, canvas, point) : undefined;
        ghost.setAttribute("transform", `translate(${point.join(" ")})`);
        canvas.sketch.replaceChildren(...(into ? [dropMark(into.wire)] : []), ghost);
      },
      drop: (point) => (isOver ? this.#add(type, point, into) : undefined),
      click: () => this.#addNearSelection(type),
    });
  }
}
