/** Making and updating elements. Text is always set as text, and never parsed. */

/** @typedef {Node | string | null | undefined | false | readonly any[]} Child */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: any) => unknown)>} Attributes */

const HANDLERS = /** @type {const} */ ([
  "onclick",
  "onchange",
  "oninput",
  "onkeydown",
  "onpointerdown",
]);

/**
 * Make an HTML element.
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag @param {Attributes} attributes @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

/**
 * Make an SVG element.
 * @template {keyof SVGElementTagNameMap} K
 * @param {K} tag @param {Attributes} attributes @param {Child[]} children
 */
export function s(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @template {Element} E @param {E} element @param {Attributes} attributes @param {Child[]} children */
function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") Object.assign(element, { [name]: value });
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, String(value));
  }
  element.append(...children.flat(4).filter(Boolean));
  return element;
}

/**
 * Give `parent` these children, and keep the elements that it has where they fit.
 * So the focus, a click in progress and half-typed text all survive an update.
 * @param {Element} parent @param {Child[]} children
 */
export function update(parent, ...children) {
  patchChildren(parent, h("div", {}, ...children));
}

/** @param {Element} old @param {Element} next */
function patchChildren(old, next) {
  const key = (/** @type {Node} */ node) =>
    node.nodeName +
    (node instanceof Element ? (node.getAttribute("data-key") ?? node.classList[0]) : "");
  const spare = [...old.childNodes];
  const wanted = [...next.childNodes].map((node) => {
    const index = spare.findIndex((other) => key(other) === key(node));
    return index < 0 ? node : patch(spare.splice(index, 1)[0], node);
  });
  for (const node of spare) node.remove();
  wanted.forEach((node, i) => {
    if (old.childNodes[i] !== node) old.insertBefore(node, old.childNodes[i] ?? null);
  });
}

/** @param {ChildNode} old @param {ChildNode} next */
function patch(old, next) {
  if (!(old instanceof Element && next instanceof Element)) {
    if (old.nodeValue !== next.nodeValue) old.nodeValue = next.nodeValue;
    return old;
  }
  const isTyping = old instanceof HTMLInputElement && old.matches(":focus") && old.dataset.typing;
  const chosen = next instanceof HTMLSelectElement ? next.value : "";
  for (const { name } of [...old.attributes]) {
    if (!next.hasAttribute(name) && !["open", "data-typing"].includes(name))
      old.removeAttribute(name);
  }
  for (const { name, value } of next.attributes) {
    if (old.getAttribute(name) !== value && name !== "open") old.setAttribute(name, value);
  }
  for (const name of HANDLERS)
    Object.assign(old, { [name]: /** @type {HTMLElement} */ (next)[name] });
  patchChildren(old, next);
  if (old instanceof HTMLSelectElement) old.value = chosen;
  if (old instanceof HTMLInputElement && !isTyping) {
    if (old.type !== "checkbox" && old.value !== old.defaultValue) old.value = old.defaultValue;
    old.checked = old.defaultChecked;
  }
  return old;
}

/**
 * Make a text field that calls `commit` on Enter or when it is left. Escape takes the typing back.
 * @param {string} value @param {(text: string) => unknown} commit @param {Attributes} attributes
 */
export function textField(value, commit, attributes = {}) {
  return h("input", {
    type: "text",
    value,
    spellcheck: "false",
    autocomplete: "off",
    ...attributes,
    oninput: ({ target }) => Object.assign(target.dataset, { typing: "yes" }),
    onchange: ({ target }) => {
      delete target.dataset.typing;
      commit(target.value);
    },
    onkeydown: ({ key, target }) => {
      if (key === "Escape") target.value = target.defaultValue;
    },
  });
}

/**
 * Make a list to choose from.
 * @param {string} value @param {[string, string][]} choices values, with what they show
 * @param {(value: string) => unknown} commit @param {Attributes} attributes
 */
export function choice(value, choices, commit, attributes = {}) {
  const options = choices.map(([own, text]) =>
    h("option", { value: own, selected: own === value }, text),
  );
  return h("select", { ...attributes, onchange: ({ target }) => commit(target.value) }, options);
}

const ICONS = {
  back: "M10 3L5 8l5 5",
  blocks: "M2.5 2.5h4.5v4.5H2.5zM9 2.5h4.5v4.5H9zM2.5 9h4.5v4.5H2.5zM11.25 9v4.5M9 11.25h4.5",
  close: "M4 4l8 8M12 4l-8 8",
  down: "M4.5 6.5L8 10l3.5-3.5",
  fit: "M2.5 6V2.5H6M10 2.5h3.5V6M13.5 10v3.5H10M6 13.5H2.5V10",
  help: "M6 6a2 2 0 1 1 3 1.75c-.6.35-1 .75-1 1.5M8 11.75v.01M8 1.5a6.5 6.5 0 1 0 .01 0",
  link: "M6.5 9.5l3-3M7 4.5l1-1a3.2 3.2 0 0 1 4.5 4.5l-1 1M9 11.5l-1 1A3.2 3.2 0 0 1 3.5 8l1-1",
  minus: "M3.5 8h9",
  play: "M5 3l8 5-8 5z",
  plot: "M2 2.5V13.5H14M4 10.5c2.5 0 2-6 4.5-6s2 3.5 5 3.5",
  plus: "M3.5 8h9M8 3.5v9",
  redo: "M10.5 3l3 3-3 3M13.5 6H6.5a3.5 3.5 0 0 0 0 7H9",
  slider: "M2 8h4.5M10.5 8H14M8.5 6a2 2 0 1 0 .01 0",
  stop: "M4 4h8v8H4z",
  theme: "M8 2a6 6 0 1 0 .01 0M8 2v12M8 5.5l4-2M8 8.5l5.5-2.75M8 11.5l6-3",
  undo: "M5.5 3l-3 3 3 3M2.5 6h7a3.5 3.5 0 0 1 0 7H7",
};

/** @param {keyof typeof ICONS} name */
export function icon(name) {
  return s(
    "svg",
    { class: "icon", viewBox: "0 0 16 16", "aria-hidden": "true" },
    s("path", { d: ICONS[name] }),
  );
}

/** @param {keyof typeof ICONS} name @param {string} title @param {() => unknown} action @param {Attributes} more */
export function iconButton(name, title, action, more = {}) {
  return h(
    "button",
    { class: "tool", type: "button", title, "aria-label": title, onclick: action, ...more },
    icon(name),
  );
}

/** @param {Child} text @param {(event: MouseEvent) => unknown} action @param {Attributes} more */
export function button(text, action, more = {}) {
  return h("button", { type: "button", onclick: action, ...more }, text);
}

/** Write a number with at most this many digits. @param {number} value */
export function short(value, digits = 4) {
  const size = Math.abs(value);
  const rounded = Number(value.toPrecision(digits));
  return size && (size < 1e-4 || size >= 1e6)
    ? rounded.toExponential().replace("e+", "e")
    : String(rounded);
}

/** @param {string} text in base 64 */
export function bytes(text) {
  const native = /** @type {{fromBase64?: (text: string) => Uint8Array<ArrayBuffer>}} */ (
    Uint8Array
  );
  if (native.fromBase64) return native.fromBase64(text);
  const binary = atob(text);
  const array = new Uint8Array(binary.length);
  for (let i = 0; i < binary.length; i++) array[i] = binary.charCodeAt(i);
  return array;
}
