// The server's remedies as buttons. A remedy is an object of parameters to change, with null for one to remove.

import { control, create } from "./form.js";

// These values would pass for punctuation in a label.
const MARKS = new Map([[",", ", (a comma)"], [".", ". (a dot)"]]);

// A comma between two numbers could be a decimal mark.
function asText(value) {
  if (!Array.isArray(value)) return String(value);
  return value.join(value.every((item) => typeof item === "number") ? ";" : ",");
}

// What a control holds when its parameter is left out.
const blank = (field) => (field.type === "checkbox" ? "" : (field.defaultValue ?? field.options[0].value));
const isFilled = (field) => (field.type === "checkbox" ? field.checked : field.value !== blank(field));

// Returns a button for each remedy that this view has the controls for. `apply` takes their new texts by name.
export function remedyButtons(remedies, apply) {
  const buttons = create("div", { className: "remedies" });
  for (const remedy of remedies ?? []) {
    const settings = Object.keys(remedy).filter((name) => remedy[name] !== null);
    // A parameter without a control was never sent, so it need not be removed.
    const removals = Object.keys(remedy).filter((name) => remedy[name] === null && control(name) && isFilled(control(name)));
    if (!settings.every(control) || settings.length + removals.length === 0) continue;

    const texts = Object.fromEntries([
      ...settings.map((name) => [name, asText(remedy[name])]),
      ...removals.map((name) => [name, blank(control(name))]),
    ]);
    buttons.append(create("button", { type: "button", textContent: label(settings, removals, texts), onclick: () => apply(texts) }));
  }
  return buttons;
}

function label(settings, removals, texts) {
  if (!settings.length) return `Leave out ${removals.join(" and ")}`;
  const use = `Use ${settings.map((name) => `${name}=${MARKS.get(texts[name]) ?? texts[name]}`).join(", ")}`;
  return removals.length ? `${use}, without ${removals.join(" and ")}` : use;
}
