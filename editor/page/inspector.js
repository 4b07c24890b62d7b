/** The form of what is selected: a block, a wire, several blocks, or else the diagram. */

/** @import { App } from "./app.js" */
import { diagramForm } from "./diagram_form.js";
import { trust } from "./dialogs.js";
import { button, choice, h, iconButton, update } from "./dom.js";
import { Forms, heading, section } from "./forms.js";
import { shortcut } from "./keys.js";

const TABLES = [".csv", ".tsv", ".txt", ".dat", ".xlsx", ".mat"];
const LABEL = "Mathematics goes between dollar signs, as in $\\xi_1$.";

export class Inspector {
  element = h("div", { class: "inspector" });
  #app;
  #forms;
  #subject = "";
  /** @type {string[]} */ #files = [];

  /** @param {App} app */
  constructor(app) {
    this.#app = app;
    this.#forms = new Forms(app);
    app.store.on(["view", "selection", "feedback", "sliders"], () => this.draw());
  }

  /** Put the focus in a field, or in the first one below the name. @param {string} [key] */
  focus(key) {
    const fields = [...this.element.querySelectorAll("input")];
    const field =
      fields.find(({ dataset }) => (key ? dataset.field === key : dataset.field !== "name")) ??
      fields[0];
    field?.focus();
    field?.select();
  }

  /** @param {string} key */
  has(key) {
    return [...this.element.querySelectorAll("input")].some(({ dataset }) => dataset.field === key);
  }

  draw() {
    const { selected, wire, view } = this.#app.store;
    const subject = JSON.stringify([view.inside, selected, wire]);
    if (subject !== this.#subject) {
      this.#subject = subject;
      this.#forms.forget();
      this.element.scrollTop = 0;
      this.#listFiles();
    }
    const form = wire
      ? this.#wire(wire)
      : selected.length > 1
        ? this.#several()
        : selected.length
          ? this.#block(selected[0])
          : diagramForm(this.#app, this.#forms);
    const list = (/** @type {string} */ id, /** @type {string[]} */ values) =>
      h(
        "datalist",
        { id, "data-key": id },
        values.map((value) => h("option", { value })),
      );
    update(
      this.element,
      form,
      list(
        "shared-names",
        view.parameters.map(({ name }) => `$${name}`),
      ),
      list("files", this.#files),
    );
  }

  async #listFiles() {
    const { store } = this.#app;
    const type = store.type(store.block(store.selected[0])?.type ?? null);
    if (!type?.native && !type?.file_fields.length) return;
    this.#files = await store.call("files", {
      suffixes: type.native ? [type.type === "FMU" ? ".fmu" : ".mo"] : TABLES,
    });
    this.draw();
  }

  /** @param {string} name */
  #block(name) {
    const { store, runner, sliders } = this.#app;
    const forms = this.#forms;
    const block = store.block(name);
    /** @param {string} text */
    const then = (text) => {
      for (const part of [runner, sliders]) part.rename(store.path(name), store.path(text));
    };
    const own = block ? name : name.slice(name.indexOf(".") + 1);
    const naming = forms.row(
      "name",
      "Name",
      own,
      (text) => ({ do: "rename", old: name, new: text }),
      { then },
    );
    if (!block)
      return [
        heading(name.startsWith("input.") ? "Input" : "Output", "A port of the diagram itself."),
        section("", naming),
        this.#actions(["flip", "remove"]),
      ];
    const type = store.type(block.type);
    const label = forms.row(
      "label",
      "Label",
      block.label ?? "",
      (text) => ({ do: "label", name, text: text || null }),
      {
        placeholder: "automatic",
        about: `${LABEL} @k shows the parameter k.`,
      },
    );
    const file = block.values.find((value) => value.name === "path")?.text ?? "";
    return [
      heading(block.type ?? "Subsystem", type?.summary ?? ""),
      block.fault &&
        h(
          "div",
          { class: "fault" },
          h("p", {}, block.fault),
          block.untrusted && button("Load it…", () => trust(this.#app, file)),
        ),
      section("", naming),
      section("Parameters", this.#parameters(block, type)),
      section("Ports", this.#ports(block)),
      section("Figure", label, this.#hiding(name)),
      this.#actions(
        block.type === null
          ? ["open", "ungroup", "flip", "remove"]
          : ["flip", "duplicate", "remove"],
      ),
      !!type?.details.length &&
        h(
          "details",
          {},
          h("summary", {}, `About ${type.type}`),
          type.details.map((text) => h("p", {}, text)),
        ),
    ];
  }

  /** @param {BlockState} block @param {BlockType} [type] */
  #parameters(block, type) {
    const forms = this.#forms;
    const file = type?.file_fields.length
      ? (block.values.find(({ name }) => name === "file")?.text ?? "")
      : null;
    const declared = (file ? type?.file_fields : type?.fields) ?? [];
    // A subsystem's values, and those that a file gives in error, are not declared.
    const others = block.values.filter(
      ({ name }) => !declared.some((field) => field.name === name) && !(file && name === "file"),
    );
    const fields = [
      ...declared,
      ...others.map(({ name }) => ({
        name,
        kind: "any",
        default: "",
        about: "",
        unit: "",
        required: false,
      })),
    ];
    const reading = {
      placeholder: "none",
      list: "files",
      about: "A table in this folder. Without one, the block holds the numbers.",
    };
    return [
      file !== null &&
        forms.row(
          "file",
          "file",
          file,
          (text) => ({ do: "read_table", name: block.name, file: text }),
          reading,
        ),
      fields.map((field) =>
        forms.parameter(block, field, type?.native && field.name === "path" ? "files" : undefined),
      ),
    ];
  }

  /** @param {BlockState} block */
  #ports(block) {
    const { store, runner } = this.#app;
    const { view } = store;
    const all = [
      ...view.inputs,
      ...view.blocks.flatMap(({ name, outputs }) => outputs.map((port) => `${name}.${port}`)),
    ];
    const inputs = block.inputs.map((port) => {
      const target = `${block.name}.${port}`;
      const source = view.wires.find((wire) => wire[1] === target)?.[0] ?? "";
      /** @type {[string, string][]} */
      const sources = [...new Set(["", ...all, source])].map((name) => [
        name,
        name ? store.signalName(name) : "not connected",
      ]);
      const wire = (/** @type {string} */ name) =>
        store.build(name ? { do: "connect", source: name, target } : { do: "disconnect", target });
      return this.#forms.frame(
        `in ${port}`,
        [port, h("i", {}, "from")],
        choice(source, sources, wire, { id: `field-in ${port}`, class: source ? "" : "open" }),
      );
    });
    const outputs = block.outputs.map((port) => {
      const source = `${block.name}.${port}`;
      const plot = iconButton("plot", `Plot ${source}`, () =>
        runner.plot(store.path(source), true),
      );
      return this.#forms.frame(
        `out ${port}`,
        [port, h("i", {}, "out")],
        [h("span", { class: "quiet" }, this.#shape(source)), plot],
      );
    });
    return [inputs, outputs];
  }

  /** @param {string} name */
  #hiding(name) {
    const hidden = this.#app.store.view.figure.hide ?? [];
    const command = (/** @type {boolean} */ hide) => ({
      do: "figure",
      option: "hide",
      value: hide ? [...hidden, name] : hidden.filter((other) => other !== name),
    });
    return this.#forms.toggle("hide", "Hidden", hidden.includes(name), command);
  }

  /** @param {string} source */
  #shape(source) {
    const shape = this.#app.feedback.shapes.get(this.#app.store.path(source));
    if (!shape) return "shape not known yet";
    return (
      ["a number", `a vector of ${shape[0]}`][shape.length] ?? `an array of ${shape.join(" × ")}`
    );
  }

  /** @param {{source: string, target: string}} wire */
  #wire({ source, target }) {
    const { store } = this.#app;
    const label = new Map(store.view.signal_labels).get(source) ?? "";
    const command = (/** @type {string} */ text) => ({
      do: "label_signal",
      source,
      text: text || null,
    });
    return [
      heading(
        "Signal",
        `From ${store.signalName(source)}${target && ` to ${target}`}: ${this.#shape(source)}.`,
      ),
      section(
        "Figure",
        this.#forms.row("label", "Label", label, command, {
          placeholder: "automatic",
          about: LABEL,
        }),
      ),
      this.#actions(["plotToo", "output", "remove"]),
    ];
  }

  #several() {
    const { selected } = this.#app.store;
    return [
      heading(`${selected.length} blocks`, selected.join(", ")),
      this.#actions(["group", "duplicate", "flip", "remove"]),
    ];
  }

  /** @param {(keyof App["commands"]["all"])[]} names */
  #actions(names) {
    return h(
      "div",
      { class: "actions" },
      names.map((name) => this.#button(name)),
    );
  }

  /** @param {keyof App["commands"]["all"]} name */
  #button(name) {
    const action = this.#app.commands.all[name];
    const { title, run, enabled } = action;
    const act = async () => {
      this.#app.canvas.element.focus({ preventScroll: true });
      await run();
    };
    return button(name === "open" ? "Open" : title, act, {
      title: shortcut(action),
      disabled: enabled?.() === false,
      "data-key": name,
    });
  }
}
