/** The dialogs: where to start, sweeps, tuning, exports of code, and the list of keys. */

/** @import { App } from "./app.js" */
/** @import { Child } from "./dom.js" */
import { button, bytes, h, short } from "./dom.js";
import { shortcut } from "./keys.js";

/** @param {string} label @param {Child} control @param {string} [about] */
function row(label, control, about) {
  return h(
    "label",
    { class: "field" },
    h("span", { class: "name" }, label),
    control,
    about && h("small", {}, about),
  );
}

/** @param {string} name */
function input(name, value = "", placeholder = "") {
  return h("input", {
    type: "text",
    name,
    value,
    placeholder,
    autocomplete: "off",
    spellcheck: "false",
  });
}

/** Offer the schemes, an empty diagram, and the diagram files nearby. @param {App} app */
export async function start({ store, overlays, canvas }) {
  /** @type {string[]} */
  const files = store.view.has_files ? await store.call("files", { suffixes: [".toml"] }) : [];
  /** @param {string} title @param {string} summary @param {string} method @param {object} given */
  const card = (title, summary, method, given) => {
    const choose = async () => {
      dialog.close();
      await store.change(method, given).catch((error) => {
        if (store.view.has_files && !store.view.file)
          start(/** @type {App} */ ({ store, overlays, canvas }));
        throw error;
      });
      canvas.fit();
      canvas.element.focus({ preventScroll: true });
    };
    return button([h("b", {}, title), h("small", {}, summary)], choose, { class: "card" });
  };
  const schemes = store.catalog.schemes.map(({ name, title, summary }) =>
    card(title, summary, "start", { scheme: name }),
  );
  const known = files.filter(
    (name) => !/(^|\/)(pyproject|Cargo)\.toml$/.test(name) && name !== store.view.file,
  );
  const content = [
    known.length > 0 && [
      h("h3", {}, "Open a file"),
      h(
        "div",
        { class: "cards" },
        known.map((name) => card(name, "", "open", { name })),
      ),
    ],
    h("h3", {}, "Start a new diagram"),
    h(
      "div",
      { class: "cards" },
      card("Empty diagram", "Build your own from the palette.", "start", {}),
      schemes,
    ),
  ];
  const dialog = overlays.dialog("seekblocks", content, { wide: true });
  // Without a file, edits would have nowhere to be kept.
  if (store.view.has_files && !store.view.file) {
    dialog.querySelector("header button")?.remove();
    dialog.setAttribute("closedby", "none");
    dialog.oncancel = (event) => event.preventDefault();
  }
}

/** @param {App} app */
export function saveAs({ store, overlays }) {
  const content = row(
    "Name",
    input("name", store.view.file?.replace(/(\.toml)?$/, "-2.toml")),
    "A new file, in the same folder.",
  );
  overlays.dialog("Save as", content, {
    action: "Save",
    submit: (form) => store.change("save_as", { name: form.get("name") }),
  });
}

/** Ask before code from a file is loaded. @param {App} app @param {string} path */
export function trust({ store, overlays }, path) {
  const text = `${path} is code, and would run with all your rights. Load it only if you trust where it came from.`;
  overlays.dialog("Load this file?", h("p", {}, text), {
    action: "Trust and load",
    submit: () => store.change("trust", { path }),
  });
}

/** @param {App} app */
export function sweep({ store, overlays, runner, sliders }) {
  const known = sliders.candidates();
  if (!known.length)
    return store.tell("There is no number to sweep yet. Add a block that has one.");
  const around = (/** @type {number} */ value) =>
    (value ? [value / 2, value, value * 2] : [-1, 0, 1]).map((v) => short(v)).join(", ");
  const values = input("values", around(known[0].value));
  const list = h(
    "select",
    {},
    known.map(({ name }) => h("option", {}, name)),
  );
  list.onchange = () => Object.assign(values, { value: around(known[list.selectedIndex].value) });
  const content = [
    row("Parameter", list),
    row("Values", values, "One run for each, all in the same plots."),
  ];
  const submit = () => runner.sweep(known[list.selectedIndex], values.value);
  overlays.dialog("Sweep a parameter", content, {
    action: "Sweep",
    submit,
    cancel: () => runner.stop(),
  });
}

/** @param {App} app */
export async function tune({ store, overlays, runner, canvas }) {
  if (store.view.inside.length) await store.enter([]);
  const plants = store.view.blocks
    .filter((block) => block.inputs.length && block.outputs.length)
    .map((block) => block.name);
  if (!plants.length)
    return store.tell("Add your plant first. A seeker is then designed around it.");
  const start = store.block("x")?.values.find((value) => value.name === "initial")?.numbers ?? [0];
  const corner = (/** @type {number} */ by) =>
    start.length > 1 ? `[${start.map((x) => short(x + by)).join(", ")}]` : short(start[0] + by);
  const content = [
    h(
      "p",
      {},
      "Designs a seeker that meets these demands, and puts it in the place of all but the plant. Undo takes it back.",
    ),
    row(
      "Plant",
      h(
        "select",
        { name: "plant" },
        plants.map((name) => h("option", { selected: name === "plant" }, name)),
      ),
    ),
    row("Settling time", input("settling_time", "20"), "In seconds, from any start in the region."),
    row("Accuracy", input("accuracy", "0.05"), "How near to the optimum x is to be from then on."),
    row("Region from", input("lower", corner(-3))),
    row("Region to", input("upper", corner(3))),
    row("Largest dither", input("max_amplitude", "", "no limit")),
    row("Fastest dither", input("max_frequency", "", "no limit, in Hz")),
    row("Seek a maximum", h("input", { type: "checkbox", name: "maximize" })),
  ];
  /** @param {FormData} form */
  const submit = async (form) => {
    const { plant, maximize, ...demands } = Object.fromEntries(form);
    const notes = await runner.compute("Tuning", "tune", { plant, demands, maximize: !!maximize });
    await store.refresh();
    canvas.fit();
    if (notes.length)
      overlays.dialog("The design", h("p", { class: "remarks" }, notes.join("\n\n")));
  };
  overlays.dialog("Tune a seeker", content, {
    action: "Tune",
    submit,
    cancel: () => runner.stop(),
  });
}

/** Download the open diagram, or the latest run, in a format. @param {App} app @param {string} suffix */
export async function download({ store, runner }, suffix, dt = "") {
  const given = { suffix, inside: store.view.inside, run: runner.run?.run ?? 0, dt };
  const isLong = ["c", "fmu", "mo"].includes(suffix);
  const { name, content } = await (isLong
    ? runner.compute("Exporting", "export", given)
    : store.inTurn(() => store.call("export", given)));
  const href = URL.createObjectURL(
    new Blob([bytes(content)], { type: "application/octet-stream" }),
  );
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/** @param {App} app */
export function exportController(app) {
  const format = h(
    "select",
    { name: "suffix" },
    h("option", { value: "c" }, "C"),
    h("option", { value: "fmu" }, "FMU"),
  );
  const content = [
    h(
      "p",
      {},
      "All but the block named plant, as a controller that takes one measurement in each sample.",
    ),
    row("Sample period", input("dt", "0.001"), "In seconds."),
    row("Format", format),
  ];
  const submit = (/** @type {FormData} */ form) =>
    download(app, format.value, String(form.get("dt")) || "0");
  app.overlays.dialog("Export the controller", content, {
    action: "Export",
    submit,
    cancel: () => app.runner.stop(),
  });
}

/** @param {App} app */
export function help({ overlays, commands }) {
  const pointer = [
    ["Wire", "Drag from a port"],
    ["Branch", "Drag from a wire"],
    ["Put a block into a wire", "Drop it on the wire"],
    ["Plot a signal", "Click its wire"],
    ["Plot another with it", "Shift+click"],
    ["Select several", "Drag, or Shift+click"],
    ["Pan", "Space+drag"],
    ["Go to the next block", "Arrows"],
    ["Move the selection", "Shift+Arrows"],
  ];
  const keys = Object.values(commands.all).flatMap((action) =>
    action.keys ? [[action.title, shortcut(action)]] : [],
  );
  const rows = [...pointer, ...keys].map(([what, how]) =>
    h("div", {}, h("span", {}, what), h("kbd", {}, how)),
  );
  overlays.dialog("Keys and gestures", h("div", { class: "keys" }, rows), { wide: true });
}
