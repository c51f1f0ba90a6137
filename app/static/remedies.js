// The buttons that apply the server's remedies.
// A remedy comes with a refusal or a warning. It is an object of parameters to change, with null for one to remove.

import { create } from "./dom.js";
import { findControl } from "./form.js";

// These values would pass for punctuation in a button's label.
const SPELLED_OUT = new Map([
  [",", ", (a comma)"],
  [".", ". (a dot)"],
]);

/**
 * Return an element with a button for each remedy that the controls of this view can express.
 * A click passes the new texts of the controls, by name, to `apply`.
 */
export function remedyButtons(remedies, apply) {
  const buttons = create("div", { className: "remedies" });
  for (const remedy of remedies ?? []) {
    const button = remedyButton(remedy, apply);
    if (button) buttons.append(button);
  }
  return buttons;
}

/** Return the button for one remedy, or null if it needs a missing control or would change nothing. */
function remedyButton(remedy, apply) {
  const settings = {};
  const removals = {};
  for (const [name, value] of Object.entries(remedy)) {
    const control = findControl(name);
    if (value !== null) {
      if (!control) return null;
      settings[name] = asText(value);
    } else if (control && control.text !== control.initialText) {
      // A parameter without a control was never sent, so it need not be removed.
      removals[name] = control.initialText;
    }
  }

  const changes = { ...settings, ...removals };
  if (Object.keys(changes).length === 0) return null;
  const label = buttonLabel(settings, Object.keys(removals));
  return create("button", { type: "button", onclick: () => apply(changes) }, label);
}

/** Return a parameter's value as a user would type it. */
function asText(value) {
  if (!Array.isArray(value)) return String(value);
  // A comma between two numbers could be a decimal mark.
  const hasOnlyNumbers = value.every((item) => typeof item === "number");
  return value.join(hasOnlyNumbers ? ";" : ",");
}

function buttonLabel(settings, removedNames) {
  const assignments = Object.entries(settings).map(([name, text]) => `${name}=${SPELLED_OUT.get(text) ?? text}`);
  const removed = removedNames.join(" and ");
  if (assignments.length === 0) return `Leave out ${removed}`;
  if (removedNames.length === 0) return `Use ${assignments.join(", ")}`;
  return `Use ${assignments.join(", ")}, without ${removed}`;
}
