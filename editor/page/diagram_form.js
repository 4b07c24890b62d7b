/** The form of the open diagram itself: its shared parameters, its figure and its solver. */

/** @import { App } from "./app.js" */
/** @import { Forms } from "./forms.js" */
import { button, choice, h, iconButton, textField } from "./dom.js";
import { heading, section } from "./forms.js";

/** @param {App} app @param {Forms} forms */
export function diagramForm({ store, commands }, forms) {
  const { view } = store;
  const shared = view.parameters.map(({ name, text, summary, numbers }) => {
    const rename = (/** @type {string} */ typed) =>
      store.edit({ do: "rename_parameter", old: name, new: typed }).catch(store.refuse);
    const remove = iconButton(
      "close",
      `Remove ${name}. Blocks keep its value.`,
      () => store.edit({ do: "remove_parameter", name }),
      { "data-key": "remove" },
    );
    const naming = textField(name, rename, {
      class: "name",
      "aria-label": `Name of the shared parameter ${name}`,
    });
    const tools = [forms.sliderButton(name, numbers), remove];
    return forms.row(
      `$${name}`,
      naming,
      text,
      (typed) => ({ do: "enter", path: name, text: typed }),
      { placeholder: summary, tools },
    );
  });
  const value = (/** @type {string} */ option) =>
    view.simulation.find(({ name }) => name === option)?.text ?? "";
  /** @param {string} option @param {string} placeholder */
  const setting = (option, placeholder) =>
    forms.row(option, option, value(option), (text) => ({ do: "simulation", option, text }), {
      placeholder,
    });
  const setMethod = (/** @type {string} */ text) =>
    store.edit({ do: "simulation", option: "method", text: text === "auto" ? "" : text });
  const method = choice(
    value("method") || "auto",
    store.catalog.methods.map((name) => [name, name]),
    setMethod,
    { id: "field-method" },
  );
  const width = (/** @type {string} */ text) => ({
    do: "figure",
    option: "width",
    value: text ? Number(text) || text : null,
  });
  const uses = view.uses > 1 ? `It is used ${view.uses} times, and a change is made in all.` : "";
  return [
    heading(view.inside.length ? "Subsystem" : "Diagram", uses),
    section(
      "",
      forms.row("title", "Title", view.title, (text) => ({ do: "title", text }), {
        placeholder: "none",
      }),
    ),
    section(
      "Shared parameters",
      shared,
      !shared.length && h("p", { class: "quiet" }, "A value that several blocks use, as $name."),
      h(
        "div",
        { class: "actions" },
        button("Add a parameter", () => store.edit({ do: "declare" })),
        button("Add an input", commands.all.input.run),
      ),
    ),
    section(
      "Figure",
      forms.toggle("values", "Show values", !!view.figure.values, (on) => ({
        do: "figure",
        option: "values",
        value: on || null,
      })),
      forms.toggle("signals", "Name signals", view.figure.signals !== false, (on) => ({
        do: "figure",
        option: "signals",
        value: on ? null : false,
      })),
      forms.row("width", ["Width", h("i", {}, "pt")], String(view.figure.width ?? ""), width, {
        placeholder: "as needed",
      }),
      !!view.figure.hide?.length &&
        forms.frame(
          "hidden",
          "Hidden",
          view.figure.hide.map((name) => button(name, () => store.select([name]))),
        ),
    ),
    view.remarks &&
      h(
        "details",
        { "data-key": "notes" },
        h("summary", {}, "Notes"),
        h("p", { class: "remarks" }, view.remarks),
      ),
    h(
      "details",
      { "data-key": "solver" },
      h("summary", {}, "Solver"),
      forms.frame("method", "method", method),
      [
        setting("t_start", "0"),
        setting("rtol", "1e-9"),
        setting("atol", "automatic"),
        setting("step", "automatic"),
        setting("seed", "0"),
      ],
    ),
  ];
}
