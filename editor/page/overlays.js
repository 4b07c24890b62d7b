/** Menus, dialogs and passing messages. */

/** @import { Child } from "./dom.js" */
import { button, h, iconButton } from "./dom.js";

/** @typedef {{title: string, keys?: string, run: () => unknown, enabled?: boolean} | null} Item null is a rule */

const MOST_MESSAGES = 3;

export class Overlays {
  #messages = h("div", { class: "messages", role: "status" });
  element = h("div", { class: "overlays" }, this.#messages);

  /** Show a message for about as long as it takes to read. @param {string} text */
  tell(text, kind = "note") {
    /** @type {HTMLElement} */
    const message = h(
      "div",
      { class: `message ${kind}` },
      h("span", {}, text),
      iconButton("close", "Dismiss", () => message.remove()),
    );
    const others = [...this.#messages.children].filter((other) => other.textContent !== text);
    this.#messages.replaceChildren(...others.slice(1 - MOST_MESSAGES), message);
    setTimeout(() => message.remove(), 4000 + 50 * text.length);
  }

  /** Open a menu at a point of the window, or under an element. @param {Point | Element} at @param {Item[]} items */
  menu(at, items) {
    const opener = /** @type {HTMLElement | null} */ (
      /** @type {Document} */ (this.element.getRootNode()).activeElement
    );
    const close = () => {
      menu.removeEventListener("focusout", leave);
      menu.remove();
    };
    const leave = (/** @type {FocusEvent} */ event) =>
      menu.contains(/** @type {Node} */ (event.relatedTarget)) || close();
    const finish = () => {
      close();
      opener?.focus({ preventScroll: true });
    };
    const rows = items.map((item) => {
      if (!item) return h("hr");
      const run = () => {
        finish();
        return item.run();
      };
      return button([item.title, h("kbd", {}, item.keys)], run, {
        role: "menuitem",
        disabled: item.enabled === false,
      });
    });
    /** @param {KeyboardEvent} event */
    const onkeydown = (event) => {
      const enabled = [...menu.querySelectorAll("button")].filter((row) => !row.disabled);
      const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      if (step)
        enabled
          .at((enabled.findIndex((row) => row.matches(":focus")) + step) % enabled.length)
          ?.focus();
      if (event.key === "Escape") finish();
      if (step) event.preventDefault();
      event.stopPropagation();
    };
    // Safari gives a button no focus on a click, which would close the menu first.
    const menu = h(
      "div",
      {
        class: "menu",
        role: "menu",
        tabindex: -1,
        onkeydown,
        onmousedown: (event) => event.preventDefault(),
      },
      rows,
    );
    this.element.append(menu);
    const frame = this.element.getBoundingClientRect();
    const [x, y] =
      at instanceof Element
        ? [at.getBoundingClientRect().left, at.getBoundingClientRect().bottom + 4]
        : at;
    menu.style.left = `${Math.max(Math.min(x - frame.left, frame.width - menu.offsetWidth - 8), 0)}px`;
    menu.style.top = `${Math.max(Math.min(y - frame.top, frame.height - menu.offsetHeight - 8), 0)}px`;
    menu.addEventListener("focusout", leave);
    menu.focus({ preventScroll: true });
  }

  /**
   * Open a dialog. If `submit` fails, it stays open and shows why.
   * @param {string} title @param {Child} content
   * @param {{action?: string, submit?: (form: FormData) => unknown, cancel?: () => unknown, wide?: boolean}} options
   */
  dialog(title, content, { action, submit, cancel, wide } = {}) {
    const error = h("p", { class: "error", role: "alert" });
    const accept = h("button", { class: "primary", type: "submit" }, action);
    /** @param {SubmitEvent} event */
    const onsubmit = async (event) => {
      event.preventDefault();
      [error.textContent, accept.disabled, form.ariaBusy] = ["", true, "true"];
      try {
        await submit?.(new FormData(form));
        dialog.close("done");
      } catch (failure) {
        [error.textContent, accept.disabled, form.ariaBusy] = [
          /** @type {Error} */ (failure).message,
          false,
          "false",
        ];
      }
    };
    const footer =
      action &&
      h(
        "footer",
        {},
        h("progress"),
        button("Cancel", () => dialog.close()),
        accept,
      );
    const form = h("form", { onsubmit }, content, error, footer);
    const header = h(
      "header",
      {},
      h("h2", {}, title),
      iconButton("close", "Close", () => dialog.close()),
    );
    const onclose = () => {
      if (form.ariaBusy === "true" && dialog.returnValue !== "done") cancel?.();
      dialog.remove();
    };
    /** @type {HTMLDialogElement} */
    const dialog = h(
      "dialog",
      {
        class: wide ? "wide" : "",
        "aria-label": title,
        onclose,
        onkeydown: (event) => event.stopPropagation(),
      },
      header,
      form,
    );
    this.element.append(dialog);
    dialog.showModal();
    /** @type {HTMLElement | null} */ (form.querySelector("input, select, button"))?.focus();
    return dialog;
  }
}
