/** What the page knows of the document, and the only way in which it changes it. */

/** @typedef {"view" | "selection" | "feedback" | "run" | "progress" | "sliders" | "connection"} Topic */

export class RequestError extends Error {
  stopped = false;
}

export class Store {
  /** @type {View} */ view = /** @type {any} */ (null);
  /** @type {Catalog} */ catalog = { types: [], schemes: [], methods: [] };
  /** The selected blocks. @type {string[]} */ selected = [];
  /** The selected wire. @type {{source: string, target: string} | null} */ wire = null;
  connected = true;
  /** @type {(text: string, kind?: string) => void} */ tell = () => {};

  #send;
  /** @type {Map<Topic, (() => void)[]>} */ #listeners = new Map();
  /** @type {Promise<unknown>} */ #queue = Promise.resolve();

  /** @param {Send} send */
  constructor(send) {
    this.#send = send;
  }

  /** @param {Topic[]} topics @param {() => void} listener */
  on(topics, listener) {
    for (const topic of topics)
      this.#listeners.set(topic, [...(this.#listeners.get(topic) ?? []), listener]);
  }

  /** @param {Topic} topic */
  emit(topic) {
    for (const listener of this.#listeners.get(topic) ?? []) listener();
  }

  /** Ask the server. @param {string} method @param {object} given @returns {Promise<any>} */
  async call(method, given = {}) {
    const text = await this.#send(JSON.stringify({ method, arguments: given })).catch(() => null);
    if (this.connected !== (text !== null)) {
      this.connected = text !== null;
      this.emit("connection");
    }
    const answer = JSON.parse(text ?? '{"error": "The editor\'s server does not answer."}');
    if ("error" in answer)
      throw Object.assign(new RequestError(answer.error), { stopped: !!answer.stopped });
    return answer.value;
  }

  /** Run `task` after all that were asked for before it. @template T @param {() => Promise<T>} task */
  inTurn(task) {
    const done = this.#queue.then(task);
    this.#queue = done.catch(() => {});
    return done;
  }

  /** Make a request that gives a new view. @param {string} method @param {object} given */
  change(method, given = {}) {
    const inside = this.view?.inside ?? [];
    const takesInside = method !== "start" && method !== "open";
    return this.inTurn(async () =>
      this.#show(await this.call(method, takesInside ? { inside, ...given } : given)),
    );
  }

  /** Show the document as it now is, in the diagram that is then open. */
  refresh() {
    return this.inTurn(async () =>
      this.#show(await this.call("view", { inside: this.view.inside })),
    );
  }

  /** Carry out commands as one step. @param {Command[]} commands */
  edit(...commands) {
    return this.change("edit", { commands });
  }

  /** The same for commands that change the wiring or the places, while no other block moves. @param {Command[]} commands */
  build(...commands) {
    return this.edit({ do: "pin_all" }, ...commands);
  }

  /** Tell why a change was refused, and put the controls back. @param {Error} error */
  refuse = (error) => {
    this.tell(error.message, "error");
    this.emit("view");
  };

  /** Open the subsystem at this path. @param {string[]} inside */
  enter(inside) {
    return this.change("view", { inside });
  }

  /** @param {string[]} blocks @param {{source: string, target: string} | null} wire */
  select(blocks, wire = null) {
    this.selected = blocks;
    this.wire = wire && { source: wire.source, target: wire.target };
    this.emit("selection");
  }

  /** Return the path from the top of the document to a name in the open diagram. @param {string} name */
  path(name) {
    return [...this.view.inside, name].join(".");
  }

  /** Return the block of the open diagram that holds `path`, if there is one. @param {string} path */
  blockAt(path) {
    const prefix = this.path("");
    return path.startsWith(prefix) ? path.slice(prefix.length).split(".")[0] : null;
  }

  /** @param {string} name */
  block(name) {
    return this.view.blocks.find((block) => block.name === name);
  }

  /** @param {string | null} name */
  type(name) {
    return this.catalog.types.find((type) => type.type === name);
  }

  /** Return a port's shortest name. @param {string} port */
  signalName(port) {
    const name = port.split(".")[0];
    const outputs = this.block(name)?.outputs ?? [];
    return outputs.length === 1 && port === `${name}.${outputs[0]}` ? name : port;
  }

  /** @param {View} view */
  #show(view) {
    view.canvas ??= this.view.canvas;
    view.figure_notes ??= this.view.figure_notes;
    const isSame =
      this.view &&
      JSON.stringify([view.opened, view.inside]) ===
        JSON.stringify([this.view.opened, this.view.inside]);
    const names = new Set([...view.canvas.blocks, ...view.blocks].map((block) => block.name));
    const wire = this.wire;
    this.view = view;
    this.selected = view.created?.length
      ? view.created
      : this.selected.filter((name) => isSame && names.has(name));
    const isThere = view.canvas.wires.some(
      (other) => other.source === wire?.source && other.target === wire.target,
    );
    this.wire = isSame && isThere && !this.selected.length ? wire : null;
    this.emit("view");
    delete view.created;
    for (const note of view.notes) this.tell(note);
    return view;
  }
}
