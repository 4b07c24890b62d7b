/** Shapes, errors and the findings of `check`, which follow each edit without holding it up. */

/** @import { Store } from "./store.js" */

/** Waits, in milliseconds. A check of an older model is stopped once it has had its `PATIENCE`. */
const PATIENCE = 8000;
const BEFORE_DIAGNOSIS = 30;
const BEFORE_CHECK = 400;

export class Feedback {
  /** @type {Map<string, number[]>} */ shapes = new Map();
  /** @type {Problem[]} */ problems = [];
  /** @type {Problem[]} */ findings = [];
  /** What `check` could not examine. @type {string[]} */ notes = [];
  /** The model that the findings are of. */ checked = "";
  /** The laws that the open diagram can take. @type {string[]} */ laws = [];

  #store;
  #key = "";
  #timer = 0;
  /** When the present check began. @type {number | null} */ #began = null;

  /** @param {Store} store */
  constructor(store) {
    this.#store = store;
    store.on(["view"], () => {
      const key = JSON.stringify([store.view.model, store.view.inside]);
      if (key !== this.#key)
        this.#later(() => this.#diagnose(), this.isSliding ? BEFORE_CHECK : BEFORE_DIAGNOSIS);
      this.#key = key;
    });
  }

  /** Whether a slider is moving, whose runs need the processor more. */
  isSliding = false;

  /** @param {() => Promise<void>} task @param {number} delay */
  #later(task, delay) {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(task, delay);
  }

  async #diagnose() {
    const store = this.#store;
    const found = await store.call("diagnose");
    if (found.model !== store.view.model) return;
    this.shapes = new Map(found.shapes);
    this.problems = found.problems;
    const isFinished = !this.problems.length && store.view.blocks.length > 0;
    if (!isFinished) Object.assign(this, { findings: [], notes: [], checked: found.model });
    else if (this.checked !== found.model) this.#later(() => this.#check(), BEFORE_CHECK);
    store.emit("feedback");
    this.laws = store.block("law") ? await store.call("laws", { inside: store.view.inside }) : [];
    store.emit("feedback");
  }

  /** @returns {Promise<void>} */
  async #check() {
    const store = this.#store;
    const { model } = store.view;
    const isOlderRunning = this.#began !== null && performance.now() - this.#began < PATIENCE;
    if (isOlderRunning) return this.#later(() => this.#check(), BEFORE_CHECK);
    const began = performance.now();
    this.#began = began;
    const found = await store
      .call("check")
      .catch((error) => ({ model, findings: [], notes: [error.message], stopped: error.stopped }));
    if (this.#began === began) this.#began = null;
    if (found.model !== store.view.model) return;
    // Another page on the same document has asked meanwhile.
    if (found.stopped) return this.#later(() => this.#check(), PATIENCE);
    Object.assign(this, { findings: found.findings, notes: found.notes, checked: found.model });
    store.emit("feedback");
  }
}
