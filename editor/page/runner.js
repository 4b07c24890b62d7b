/** Runs: which signals are plotted, the latest run, and one that is kept for comparison. */

/** @import { Store } from "./store.js" */
import { bytes } from "./dom.js";
import { RequestError } from "./store.js";

const MOST_PLOTS = 4;
/** A run of more seconds than this is repeated after an edit only on request. */
const QUICK = 4;
/** A run that is out of date is waited for this many milliseconds, and then replaced. */
const PATIENCE = 1200;

export class Runner {
  /** The plotted signals, by their paths. @type {string[]} */ signals = [];
  /** @type {Run | null} */ run = null;
  /** @type {Run | null} */ kept = null;
  /** Why there is no new run. */ error = "";
  /** What is being computed. */ activity = "";
  /** @type {number | null} */ progress = null;

  #store;
  #model = "";
  /** Whether an edit starts a run. */ isAutomatic = true;
  #isWanted = false;
  #began = 0;
  #turn = 0;

  /** @param {Store} store */
  constructor(store) {
    this.#store = store;
    store.on(["view"], () => {
      const isDue = store.view.model !== this.#model && this.signals.length && this.isAutomatic;
      if (isDue && !store.view.has_devices) this.start();
      this.#model = store.view.model;
    });
  }

  get isStale() {
    return this.run !== null && this.run.model !== this.#store.view.model;
  }

  /** Forget the runs, as another file is open, and plot these signals. @param {string[]} signals */
  reset(signals) {
    Object.assign(this, { signals, run: null, kept: null, error: "" });
    this.#model = this.#store.view.model;
    this.isAutomatic = true;
    if (signals.length && !this.#store.view.has_devices) this.start();
    this.#store.emit("run");
  }

  /** Plot a signal, alone or with the others. @param {string} signal */
  async plot(signal, beside = false) {
    const others = beside ? this.signals.filter((other) => other !== signal) : [];
    this.signals = [...others, signal].slice(-MOST_PLOTS);
    const isDue = !this.run || (this.isStale && this.isAutomatic);
    if (isDue && !this.activity && !this.#store.view.has_devices) return this.start();
    await this.#fetchMissing();
  }

  /** @param {string} signal */
  remove(signal) {
    this.signals = this.signals.filter((other) => other !== signal);
    this.#store.emit("run");
  }

  /** Follow the new name of a block. @param {string} old @param {string} name */
  rename(old, name) {
    this.signals = this.signals.map((path) =>
      path.startsWith(`${old}.`) ? name + path.slice(old.length) : path,
    );
  }

  /** Keep the present run for comparison, or drop the kept one. @param {boolean} isKept */
  async keep(isKept) {
    this.kept = isKept ? this.run : null;
    this.#store.emit("run");
    if (this.kept) await this.#store.call("keep_run", { run: this.kept.run });
  }

  /** Run the diagram as it is now, as soon as the present run has ended. */
  async start() {
    this.#isWanted = true;
    if (
      this.activity &&
      (this.activity !== "Running" || performance.now() - this.#began < PATIENCE)
    )
      return;
    this.#isWanted = false;
    await this.#record("Running", "run", {});
  }

  /** @param {Slider} slider @param {string} text the values */
  sweep({ path, index, name }, text) {
    return this.#record("Sweeping", "sweep", { path, index, text }, name);
  }

  stop() {
    this.#isWanted = this.isAutomatic = false;
    return this.#store.call("stop");
  }

  /** Make a long request, with its progress shown. @param {string} activity @param {string} method @param {object} given */
  async compute(activity, method, given) {
    const turn = ++this.#turn;
    Object.assign(this, { activity, progress: null });
    this.#began = performance.now();
    const timer = setInterval(async () => {
      const progress = await this.#store.call("progress").catch(() => null);
      if (turn !== this.#turn || !this.activity) return;
      this.progress = progress ?? 0;
      this.#store.emit("progress");
      if (this.#isWanted) this.start();
    }, 300);
    try {
      return await this.#store.call(method, given);
    } finally {
      clearInterval(timer);
      if (turn === this.#turn) {
        Object.assign(this, { activity: "", progress: null });
        this.#store.emit("progress");
        if (this.#isWanted) setTimeout(() => this.#isWanted && this.start());
      }
    }
  }

  /** @param {string} activity @param {string} method @param {object} given @param {string} [swept] */
  async #record(activity, method, given, swept) {
    const turn = this.#turn + 1;
    try {
      /** @type {PackedRun} */
      const packed = await this.compute(activity, method, { ...given, signals: this.signals });
      this.run = {
        ...packed,
        swept,
        t: doubles(packed.t),
        traces: new Map(packed.traces.map(unpacked)),
      };
      this.isAutomatic = packed.seconds < QUICK;
      this.error = "";
    } catch (error) {
      if (!(error instanceof RequestError) || (swept && !error.stopped)) throw error;
      if (turn === this.#turn) this.error = error.message;
    }
    await this.#fetchMissing();
  }

  async #fetchMissing() {
    for (const run of new Set([this.run, this.kept])) {
      const signals = this.signals.filter((signal) => run && !run.traces.has(signal));
      if (!run || !signals.length) continue;
      /** @type {PackedTrace[]} */
      const traces = await this.#store.call("traces", { run: run.run, signals }).catch(() => []);
      for (const trace of traces) run.traces.set(...unpacked(trace));
    }
    this.#store.emit("run");
  }
}

/** @param {string} text */
function doubles(text) {
  return new Float64Array(bytes(text).buffer);
}

/** @param {PackedTrace} trace @returns {[string, Trace]} */
function unpacked({ signal, size, lines }) {
  return [signal, { size, lines: lines.map((line) => ({ ...line, y: doubles(line.y) })) }];
}
