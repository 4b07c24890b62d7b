/** The page in a notebook. anywidget loads this one module, which asks the kernel for the others. */

/** @typedef {{send: (message: object) => void, on: Function, off: Function}} Model */

/** Make the modules importable, each with the addresses of those that it imports. @param {Record<string, string>} files */
function linker(files) {
  /** @type {Map<string, string>} */ const addresses = new Map();
  /** @param {string} name @returns {string} */
  return function address(name) {
    if (!addresses.has(name)) {
      const source = files[name].replace(
        /^(import [^;]*? from )"\.\/([\w.]+)";/gm,
        (_, head, other) => `${head}"${address(other)}";`,
      );
      addresses.set(name, URL.createObjectURL(new Blob([source], { type: "text/javascript" })));
    }
    return /** @type {string} */ (addresses.get(name));
  };
}

/** @param {{model: Model, el: HTMLElement}} view */
async function render({ model, el }) {
  /** @type {Map<string, (answer: string) => void>} */ const waiting = new Map();
  const receive = (/** @type {{id: string, answer: string}} */ { id, answer }) => {
    waiting.get(id)?.(answer);
    waiting.delete(id);
  };
  /** @param {object} message @returns {Promise<string>} */
  const ask = (message) =>
    new Promise((resolve) => {
      const id = String(Math.random());
      waiting.set(id, resolve);
      model.send({ id, ...message });
    });
  model.on("msg:custom", receive);

  const { files, height } = JSON.parse(await ask({})).value;
  /** @type {typeof import("./app.js")} */ const { App } = await import(linker(files)("app.js"));
  const host = el.appendChild(document.createElement("div"));
  host.style.height = `${height}px`;
  // JupyterLab then leaves the keys to us, and the shadow keeps its styles apart from ours.
  host.dataset.lmSuppressShortcuts = "true";
  host.addEventListener("keydown", (event) => event.stopPropagation());
  const shadow = host.attachShadow({ mode: "open" });
  shadow.append(
    Object.assign(document.createElement("style"), { textContent: files["style.css"] }),
  );

  const app = new App((request) => ask({ request }));
  app.element.classList.add("framed");
  const followTheme = () =>
    app.setTheme({ true: "light", false: "dark" }[document.body.dataset.jpThemeLight ?? ""] ?? "");
  const observer = new MutationObserver(followTheme);
  observer.observe(document.body, { attributeFilter: ["data-jp-theme-light"] });
  followTheme();
  await app.open(shadow);
  return () => {
    observer.disconnect();
    app.close();
    model.off("msg:custom", receive);
  };
}

export default { render };
