/** What the pointer does on the canvas: which drag a press begins, clicks, hovering and the wheel. */

/** @import { Canvas } from "./canvas.js" */
/** @import { Runner } from "./runner.js" */
/** @import { Store } from "./store.js" */
import { s } from "./dom.js";
import { dot, follow, hit, moving, selecting, wiring } from "./drags.js";
import { pathOf } from "./geometry.js";
import { IS_MAC } from "./keys.js";

export class Gestures {
  /** Whether the space bar is held, which makes a drag pan. */ isPanning = false;

  #store;
  #canvas;
  #runner;

  /** @param {Store} store @param {Canvas} canvas @param {Runner} runner @param {{open: () => unknown, menu: (at: Point) => void}} on */
  constructor(store, canvas, runner, on) {
    this.#store = store;
    this.#canvas = canvas;
    this.#runner = runner;
    const { svg } = canvas;
    svg.addEventListener("pointerdown", (event) => this.#press(event));
    svg.addEventListener(
      "pointermove",
      (event) => event.buttons || this.#hover(canvas.pointAt(event)),
    );
    svg.addEventListener("pointerleave", (event) => {
      canvas.pointer = null;
      if (!event.buttons) canvas.sketch.replaceChildren();
    });
    svg.addEventListener("dblclick", () => on.open());
    svg.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    svg.addEventListener("contextmenu", (event) => {
      event.preventDefault();
      event.stopPropagation();
      const { shape, wire } = hit(this.#store, canvas, canvas.pointAt(event));
      if (!shape || !store.selected.includes(shape.name))
        store.select(shape ? [shape.name] : [], wire);
      on.menu([event.clientX, event.clientY]);
    });
  }

  /** @param {Point} point */
  #hover(point) {
    const canvas = this.#canvas;
    if (canvas.element.classList.contains("dragging")) return;
    const { port, shape, wire } = hit(this.#store, canvas, point);
    canvas.pointer = point;
    const cursor = (port && "crosshair") || (shape && "move") || (wire && "pointer") || "";
    canvas.svg.style.cursor = this.isPanning ? "grab" : cursor;
    const name =
      port?.name ??
      shape?.name ??
      (wire ? `${this.#store.signalName(wire.source)}: click to plot, drag to branch` : "");
    canvas.element.title = name;
    const marks = (port ? [port] : (shape?.ports ?? [])).map((own) =>
      dot(own.point, port ? 3 : 1.8),
    );
    canvas.sketch.replaceChildren(
      ...marks,
      ...(wire ? [s("path", { class: "halo", d: pathOf(wire.points) })] : []),
    );
  }

  /** @param {WheelEvent} event */
  #wheel(event) {
    const canvas = this.#canvas;
    // In a notebook, the wheel scrolls the page until the canvas has the focus.
    if (!this.#store.view.has_files && !event.ctrlKey && !canvas.element.matches(":focus-within"))
      return;
    event.preventDefault();
    const isWheel = event.deltaMode > 0 || (!event.deltaX && Math.abs(event.deltaY) >= 50);
    if (isWheel && !event.shiftKey)
      canvas.zoom(1.15 ** -Math.sign(event.deltaY), canvas.pointAt(event));
    else if (event.ctrlKey) canvas.zoom(Math.exp(-event.deltaY / 100), canvas.pointAt(event));
    else canvas.pan(-event.deltaX, -event.deltaY);
  }

  /** @param {PointerEvent} event */
  #press(event) {
    // On a Mac, Ctrl+click opens the menu.
    if (event.button > 1 || (IS_MAC && event.ctrlKey)) return;
    const [store, canvas] = [this.#store, this.#canvas];
    canvas.element.focus({ preventScroll: true });
    const start = canvas.pointAt(event);
    const { port, shape, wire } = hit(this.#store, canvas, start);
    const adds = event.shiftKey || event.ctrlKey || event.metaKey;
    if (
      event.button === 1 ||
      this.isPanning ||
      (event.pointerType === "touch" && !port && !shape && !wire)
    ) {
      event.preventDefault();
      follow(event, canvas, {
        move: ([x, y]) => canvas.pan((x - start[0]) * canvas.scale, (start[1] - y) * canvas.scale),
      });
    } else if (shape) {
      const wasSelected = store.selected.includes(shape.name);
      if (!wasSelected) store.select(adds ? [...store.selected, shape.name] : [shape.name]);
      const others = store.selected.filter((name) => name !== shape.name);
      const click = () => wasSelected && store.select(adds ? others : [shape.name]);
      follow(event, canvas, { ...moving(store, canvas, start), click });
    } else if (port || wire) {
      const { wires } = store.view.canvas;
      const own =
        wire ??
        wires.find((w) => (port?.direction === "input" ? w.target : w.source) === port?.name);
      const isPickedUp = own && port?.direction === "input" && !port.open;
      const from =
        port && !isPickedUp
          ? port
          : {
              name: own?.source ?? "",
              direction: "output",
              point: isPickedUp ? own.points[0] : start,
            };
      const click = () => {
        if (!own?.source) return;
        store.select([], own);
        return this.#runner.plot(store.path(own.source), adds);
      };
      follow(event, canvas, {
        ...wiring(store, canvas, from, isPickedUp ? own : undefined),
        click,
      });
    } else {
      follow(event, canvas, {
        ...selecting(store, canvas, start, adds ? store.selected : []),
        click: () => store.select([]),
      });
    }
  }
}
