/** The bar at the top, and the banners about the file below it. */

/** @import { App } from "./app.js" */
/** @import { Child } from "./dom.js" */
import { download, exportController } from "./dialogs.js";
import { button, choice, h, icon, iconButton, textField, update } from "./dom.js";
import { shortcut } from "./keys.js";

/** @param {App} app */
export function toolbar(app) {
  const { store, runner, feedback, overlays, commands } = app;
  const element = h("header", { class: "toolbar" });
  const { all } = commands;

  const saving = (/** @type {string} */ title, /** @type {string} */ suffix) => ({
    title,
    run: () => download(app, suffix),
  });
  const fileItems = () => [
    ...commands.items(
      store.view.has_files ? ["start", null, "save", "saveAs", "revert"] : ["start"],
    ),
    null,
    saving("Download a copy", "toml"),
  ];
  const exportItems = () => [
    ...[
      saving("Figure as SVG", "svg"),
      saving("Figure as PDF", "pdf"),
      saving("Figure as PNG", "png"),
      saving("Figure as TikZ", "tex"),
    ],
    null,
    { ...saving("Results as CSV", "csv"), enabled: !!runner.run },
    null,
    ...[saving("Python", "py"), saving("C", "c"), saving("FMU", "fmu"), saving("Modelica", "mo")],
    { title: "Controller as C or FMU…", run: () => exportController(app) },
  ];
  /** @param {string} key @param {Child} text @param {() => Parameters<typeof overlays.menu>[1]} items */
  const menu = (key, text, items) => {
    const open = (/** @type {MouseEvent} */ event) =>
      overlays.menu(/** @type {Element} */ (event.currentTarget), items());
    return button([text, icon("down")], open, {
      class: `plain ${key}`,
      "data-key": key,
      "aria-haspopup": "menu",
    });
  };

  store.on(["view", "feedback", "progress"], () => {
    const { view } = store;
    const title = view.file ?? (view.has_files ? "seekblocks" : "Diagram");
    const law = store.block("law")?.type ?? "";
    const laws = [...new Set([law, ...feedback.laws])].sort();
    const swap = (/** @type {string} */ kind) =>
      store.edit({ do: "swap_law", kind }).then(() => app.canvas.fit(), store.refuse);
    const end =
      view.simulation.find(({ name }) => name === "t_end")?.text.replace(/\.0$/, "") ?? "";
    const setEnd = (/** @type {string} */ text) =>
      store.edit({ do: "simulation", option: "t_end", text }).catch(store.refuse);
    const isLong = runner.activity && runner.progress !== null;
    if (view.has_files) document.title = `${view.saved || !view.file ? "" : "• "}${title}`;
    update(
      element,
      iconButton("blocks", "Show or hide the palette", () => app.togglePalette()),
      menu("file", h("b", {}, title), fileItems),
      view.file &&
        button(view.saved ? "Saved" : "Save", all.save.run, {
          class: view.saved ? "plain quiet" : "",
          "data-key": "save",
          title: shortcut(all.save),
        }),
      h("span", { class: "rule" }),
      iconButton("undo", `Undo (${shortcut(all.undo)})`, all.undo.run, {
        disabled: !view.can_undo,
      }),
      iconButton("redo", `Redo (${shortcut(all.redo)})`, all.redo.run, {
        disabled: !view.can_redo,
      }),
      button("Tidy up", all.tidy.run, {
        class: "plain",
        "data-key": "tidy",
        disabled: !view.pinned,
        title: "Lay the diagram out automatically (T)",
      }),
      h("span", { class: "gap" }),
      law &&
        laws.length > 1 &&
        h(
          "label",
          { class: "law" },
          "Law",
          choice(
            law,
            laws.map((name) => [
              name,
              name.replace(/Law$/, "").replace(/(?<=[a-z])[A-Z]/g, (c) => ` ${c.toLowerCase()}`),
            ]),
            swap,
          ),
        ),
      h(
        "label",
        { class: "end" },
        "Until",
        textField(end, setEnd, { placeholder: "10", "aria-label": "End time in seconds" }),
        "s",
      ),
      button(
        [icon(isLong ? "stop" : "play"), isLong ? "Stop" : "Run"],
        isLong ? all.stop.run : all.run.run,
        { class: "primary", "data-key": "run", title: shortcut(isLong ? all.stop : all.run) },
      ),
      h("span", { class: "rule" }),
      menu("export", "Export", exportItems),
      iconButton("theme", "Light or dark", () => app.toggleTheme()),
      iconButton("help", "Keys and gestures (?)", all.help.run),
    );
  });
  return element;
}

/** The path into the open subsystem. @param {App} app */
export function breadcrumbs({ store }) {
  const element = h("nav", { class: "breadcrumbs", "aria-label": "Subsystems" });
  store.on(["view"], () => {
    const { inside } = store.view;
    const steps = ["Diagram", ...inside].map((name, depth) => {
      return [
        depth > 0 && "/",
        button(name, () => store.enter(inside.slice(0, depth)), {
          class: "plain",
          disabled: depth === inside.length,
        }),
      ];
    });
    update(element, inside.length > 0 && steps);
  });
  return element;
}

/** What the user must know or decide about the file. @param {App} app */
export function banners(app) {
  const { store } = app;
  const element = h("div", { class: "banners", role: "alert" });
  const banner = (/** @type {Child} */ text, /** @type {Child[]} */ ...actions) =>
    h("div", { class: "banner" }, h("p", {}, text), actions);
  store.on(["view", "connection"], () => {
    const { conflict, warning } = store.view ?? {};
    const lost =
      "The editor's server does not answer. Your changes are kept: run seekblocks edit on this file again, and open the new address.";
    update(
      element,
      !store.connected && banner(lost),
      conflict &&
        banner(
          conflict,
          button("Keep mine", () => store.change("save", { overwrite: true })),
          button("Take the file's", () => store.change("revert")),
        ),
      warning &&
        banner(
          warning,
          button("Download a copy", () => download(app, "toml")),
        ),
    );
  });
  return element;
}
