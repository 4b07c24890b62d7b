/** The list of errors, open inputs and findings, each with a way to its block and to its fix. */

/** @import { App } from "./app.js" */
import { button, h, update } from "./dom.js";

const MOST_LISTED = 30;

/** @param {App} app */
export function problemList({ store, feedback, canvas }) {
  const element = h("section", { class: "problems", "aria-label": "Problems" });

  /** @param {Problem} problem */
  async function reveal({ blocks }) {
    const inside = blocks[0].split(".").slice(0, -1);
    if (inside.join(".") !== store.view.inside.join(".")) await store.enter(inside);
    store.select([...new Set(blocks.flatMap((path) => store.blockAt(path) ?? []))]);
    canvas.reveal(store.selected);
  }

  /** @param {Problem} problem @param {boolean} isCurrent */
  function row(problem, isCurrent) {
    const { kind, message, blocks, fix = {} } = problem;
    const commands = Object.entries(fix).map(([path, value]) => ({ do: "set", path, value }));
    const isFinding = "fix" in problem;
    return h(
      "li",
      { class: `problem ${kind === "error" ? "error" : "warning"}` },
      h(
        "p",
        {},
        isFinding && h("b", {}, `${kind[0].toUpperCase()}${kind.slice(1).replaceAll("-", " ")}. `),
        message,
      ),
      h(
        "div",
        { class: "actions" },
        commands.length > 0 &&
          button("Fix", () => store.change("edit", { commands, at_top: true }), {
            class: "primary",
            disabled: !isCurrent,
          }),
        blocks.length > 0 && button("Show", () => reveal(problem), { class: "plain" }),
      ),
    );
  }

  store.on(["view", "feedback"], () => {
    const isChecked = feedback.checked === store.view.model;
    const labels = store.view.figure_notes.map((message) => ({
      kind: "figure",
      message,
      blocks: [],
    }));
    const all = [...feedback.findings, ...feedback.problems, ...labels];
    const count = `${all.length} ${all.length === 1 ? "problem" : "problems"}`;
    const state = all.length ? "warning" : isChecked ? "sound" : "waiting";
    const isOld = !isChecked && feedback.findings.length > 0;
    element.classList.toggle("old", isOld);
    const title = all.length && !isOld ? count : isChecked ? "No problems found" : "Checking…";
    // That a diagram is no seeker is worth a remark only to someone who looks for it.
    const notes = feedback.notes.filter(
      (note) => isChecked && !note.startsWith("Nothing was examined"),
    );
    update(
      element,
      h("h3", { class: `state ${state}`, title: feedback.notes.join("\n"), role: "status" }, title),
      h(
        "ul",
        {},
        all.slice(0, MOST_LISTED).map((problem) => row(problem, isChecked)),
        notes.map((note) => h("li", { class: "quiet" }, note)),
      ),
    );
  });
  return element;
}
