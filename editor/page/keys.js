/** The names of keys, such as "Ctrl+Shift+Z". On a Mac, Cmd takes the place of Ctrl. */

export const IS_MAC = /Mac|iPad/.test(navigator.platform);

/** Return the name of the keys that were pressed. @param {KeyboardEvent} event */
export function pressed({ key, code, ctrlKey, metaKey, shiftKey }) {
  // With an alphabet such as the Cyrillic, a key stands for the Latin letter in its place.
  const latin = /^(?!\p{Script=Latin})\p{L}$/u.test(key) ? code.replace(/^Key/, "") : key;
  const isLetter = /^[a-z]$/i.test(latin);
  const shift = shiftKey && (isLetter || key.length > 1) ? "Shift+" : "";
  return (ctrlKey || metaKey ? "Ctrl+" : "") + shift + (isLetter ? latin.toUpperCase() : key);
}

/** Return an action's first keys, as this machine's keyboard names them. @param {{keys?: string[]}} action */
export function shortcut({ keys: [first] = [""] }) {
  return IS_MAC ? first.replace("Ctrl", "Cmd") : first;
}
