/** The rows of the inspector's forms, and what happens to a value that is refused. */

/** @import { App } from "./app.js" */
/** @import { Child } from "./dom.js" */
import { choice, h, iconButton, textField } from "./dom.js";

export class Forms {
  #app;
  /**
   * Text that was refused, by its field. It is sent again with the next, as some values can only
   * change together, like the matrices of a linear system.
   * @type {Map<string, {text: string, command: Command}>}
   */
  #refused = new Map();
  #error = { key: "", message: "" };

  /** @param {App} app */
  constructor(app) {
    this.#app = app;
  }

  forget() {
    this.#refused.clear();
    this.#error = { key: "", message: "" };
  }

  /**
   * Make a row with a text field.
   * @param {string} key unique in the form @param {Child} name @param {string} text @param {(text: string) => Command} command
   * @param {{placeholder?: string, about?: string, tools?: Child, wide?: boolean, list?: string, disabled?: boolean, then?: (text: string) => void}} options
   */
  row(key, name, text, command, { placeholder, about, tools, wide, list, disabled, then } = {}) {
    const refused = this.#refused.get(key);
    const attributes = {
      placeholder,
      list,
      disabled,
      id: `field-${key}`,
      "data-field": key,
      "aria-invalid": refused && "true",
    };
    const field = textField(
      refused?.text ?? text,
      (typed) => this.#commit(key, typed, text, command(typed), then),
      attributes,
    );
    return this.frame(key, name, [field, tools], { about, wide: wide || text.length > 18 });
  }

  /** @param {string} key @param {Child} name @param {Child} control @param {{about?: string, wide?: boolean}} options */
  frame(key, name, control, { about, wide } = {}) {
    const label =
      typeof name === "string" || Array.isArray(name)
        ? h("label", { class: "name", for: `field-${key}` }, name)
        : name;
    const error =
      this.#error.key === key && h("small", { class: "error", role: "alert" }, this.#error.message);
    const parts = [
      label,
      h("span", { class: "control" }, control),
      error,
      about && h("small", { class: "about" }, about),
    ];
    return h("div", { class: wide ? "field wide" : "field", "data-key": key }, parts);
  }

  /** @param {string} key @param {string} name @param {boolean} checked @param {(checked: boolean) => Command} command @param {string} [about] */
  toggle(key, name, checked, command, about) {
    const onchange = (/** @type {{target: HTMLInputElement}} */ { target }) =>
      this.#app.store.edit(command(target.checked));
    return this.frame(
      key,
      name,
      h("input", { type: "checkbox", id: `field-${key}`, checked, onchange }),
      { about },
    );
  }

  /** Make the row of a block's parameter. @param {BlockState} block @param {Field} field @param {string} [list] of suggestions */
  parameter(block, field, list) {
    const { store } = this.#app;
    const path = `${block.name}.${field.name}`;
    const value = block.values.find(({ name }) => name === field.name);
    const text = value?.text ?? "";
    const enter = (/** @type {string} */ typed) => ({ do: "enter", path, text: typed });
    const name = [field.name, field.unit && h("i", {}, field.unit)];
    if (field.kind === "switch") {
      /** @type {[string, string][]} */
      const choices = [
        ["", field.default ? `default (${field.default})` : "default"],
        ["true", "true"],
        ["false", "false"],
      ];
      return this.frame(
        path,
        name,
        choice(text, choices, (typed) => store.edit(enter(typed)), { id: `field-${path}` }),
        field,
      );
    }
    const shared = store.view.parameters.find((other) => text === `$${other.name}`);
    const numbers = shared?.numbers ?? value?.numbers ?? defaultNumbers(field);
    const canShare =
      !shared &&
      numbers.length > 0 &&
      field.kind === "number" &&
      !block.fault &&
      block.type !== null;
    const tools = [
      canShare &&
        iconButton(
          "link",
          `Share ${field.name} with other blocks`,
          () => store.edit({ do: "share", path }),
          { "data-key": "share" },
        ),
      !block.fault && this.sliderButton(shared?.name ?? path, numbers, field.kind === "count"),
    ];
    const about = [shared && `Shared, and now ${shared.text}.`, field.about]
      .filter(Boolean)
      .join(" ");
    const placeholder = value?.summary ?? (field.default || (field.required ? "required" : "none"));
    const suggestions = list ?? (field.kind === "number" ? "shared-names" : undefined);
    return this.row(path, name, text, enter, {
      placeholder,
      about,
      tools,
      list: suggestions,
      wide: field.kind === "formula",
    });
  }

  /** @param {string} name in the open diagram @param {number[]} numbers */
  sliderButton(name, numbers, whole = false) {
    const { sliders, store } = this.#app;
    const path = store.path(name);
    const pressed = { "aria-pressed": String(sliders.has(path)), "data-key": "slider" };
    return (
      numbers.length > 0 &&
      iconButton(
        "slider",
        `Slider for ${name}`,
        () => sliders.toggle(path, numbers, whole),
        pressed,
      )
    );
  }

  /** @param {string} key @param {string} text @param {string} old @param {Command} command @param {(text: string) => void} [then] */
  async #commit(key, text, old, command, then) {
    const { store, inspector } = this.#app;
    const entry = { text, command };
    this.#refused.delete(key);
    const others = [...this.#refused.values()].map((other) => other.command);
    this.#error = { key: "", message: "" };
    try {
      if (text === old) return;
      const together =
        others.length > 0 && (await store.edit(...others, command).catch(() => null));
      if (together) this.#refused.clear();
      else await store.edit(command);
      then?.(text);
    } catch (error) {
      const { message } = /** @type {Error} */ (error);
      // The field may have gone with the selection, and its error must still be seen.
      if (!inspector.has(key)) return store.tell(message, "error");
      this.#refused.set(key, entry);
      this.#error = { key, message };
    } finally {
      inspector.draw();
    }
  }
}

/** @param {Field} field */
function defaultNumbers(field) {
  const numbers = field.default.replace(/[[\]]/g, "").split(",").map(Number.parseFloat);
  return numbers.every(Number.isFinite) ? numbers : [];
}

/** @param {string} title @param {string} text */
export function heading(title, text) {
  return h("header", {}, h("h2", {}, title), text && h("p", {}, text));
}

/** Make a section, unless it would be empty. @param {string} title @param {Child[]} rows */
export function section(title, ...rows) {
  return (
    rows.flat(3).some(Boolean) &&
    h("section", { "data-key": title }, title && h("h3", {}, title), rows)
  );
}
