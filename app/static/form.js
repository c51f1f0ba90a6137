// The controls: which of them apply, and what they say.

import { byId, create } from "./dom.js";

export const form = byId("controls");

// Each job has a view. An element belongs to the views that it, or the nearest one around it, names.
export const view = { name: "paths" };
export const inView = (element) => element.closest("[data-views]").dataset.views.split(" ").includes(view.name);
export const fields = () => [...form.elements].filter((field) => field.name && inView(field));

// Returns this view's control for a parameter, if it has one. Those of a file's layout are no part of the form.
export function findControl(name) {
  const layout = [...byId("columns").querySelectorAll("input, select")].filter(inView);
  return fields().find((field) => field.name === name) ?? layout.find((field) => field.id === name);
}

export function showView(name) {
  const links = [...byId("views").children];
  view.name = links.some((link) => link.search === `?view=${name}`) ? name : "paths";
  for (const link of links) link.ariaCurrent = link.search === `?view=${view.name}` ? "page" : null;
  for (const element of document.querySelectorAll("[data-views]")) element.hidden = !inView(element);
}

// The values of a list of H. A comma separates only after a point or a fraction: 0,7 is one number.
export const hursts = (text) => text.split(/\s*;\s*|(?<=[./]\d+)(?:,\s*|\s+)/);
export const isPolynomial = (method, about) => !about.unused_parameters[method]?.includes("L");

const hasCoordinates = (state) => Number(state.dimensions) > 1 || hursts(state.H).length > 1;
// A bridge is zoomed into by way of a given value, which several coordinates do not take.
export const canZoom = (state) => state.method === "multiscale" && !(state.process === "bridge" && hasCoordinates(state));
const isArfima = (state) => state.model === "arfima";
const OF_ESTIMATES = {
  ar_order: isArfima,
  ma_order: isArfima,
  noise: (state) => !isArfima(state),
  exposure: (state) => !isArfima(state),
  drift: (state) => state.model !== "ou",
  window: (state) => !state.pool,
  stride: (state) => Boolean(state.window) && !state.pool,
};
const OF_PATHS = {
  window: canZoom,
  x0: (state, applies) => !(state.stationary && applies("stationary")),
  correlation: hasCoordinates,
};

// A control for each option of a process. Those that several processes share go under "More options".
export function addOptions(about) {
  for (const [name, { help, example }] of Object.entries(about.options).filter(([name]) => !byId(name))) {
    const defaults = Object.values(about.processes).flatMap(({ options }) => (name in options ? [options[name]] : []));
    const isFlag = typeof defaults[0] === "boolean";
    const input = create("input", { id: name, name, ...(isFlag ? { type: "checkbox", value: "true" } : { defaultValue: example, placeholder: defaults[0] }) });
    const label = create("label", { htmlFor: name });
    label.append(create("b", { textContent: name }), `: ${help[0].toLowerCase()}${help.slice(1).split(/\.( |$)/)[0]}`);
    const field = create("div", { className: "field wide" });
    field.dataset.views = "paths";
    if (isFlag) label.prepend(input, " ");
    field.append(label, ...(isFlag ? [] : [input]));
    byId(defaults.length > 1 ? "shared-options" : "own-options").before(field);
  }
}

// What all controls hold, less those that are empty.
export function readForm() {
  const value = (field) => (field.type === "checkbox" && !field.checked ? "" : field.value.trim());
  const filled = fields().filter((field) => value(field) || (field.defaultValue && field.type !== "checkbox"));
  return Object.fromEntries(filled.map((field) => [field.name, value(field)]));
}

export function writeForm(values) {
  for (const [name, value] of Object.entries(values)) {
    const field = findControl(name);
    if (!field) continue;
    // An unknown choice is kept, so that the server can say what is wrong with it.
    if (field.options && ![...field.options].some((option) => option.value === value)) field.add(new Option(value, value));
    if (field.type === "checkbox") field.checked = value === "true";
    else field.value = value;
    if (value && field.name !== "output" && field.closest("details")) field.closest("details").open = true;
  }
}

// Hides the controls that do not apply, and returns what the others hold.
export function showApplicable(about) {
  if (view.name === "matrices" && !isPolynomial(byId("method").value, about)) byId("method").value = "explicit";
  const state = readForm();
  const process = about.processes[state.process];
  const applies = (name) =>
    (!(name in about.options) || !("process" in state) || name in (process?.options ?? {})) &&
    !about.unused_parameters[state.method]?.includes(name) &&
    ({ paths: OF_PATHS, estimate: OF_ESTIMATES }[view.name]?.[name]?.(state, applies) ?? true);
  for (const field of fields()) field.closest(".field").hidden = !applies(field.name);
  const serves = (method) => (view.name === "matrices" ? isPolynomial(method, about) : process?.methods.includes(method) !== false);
  for (const option of byId("method").options) option.hidden = option.disabled = !serves(option.value);
  return Object.fromEntries(Object.entries(state).filter(([name]) => applies(name)));
}

// Shows a refusal at its control, with the `buttons` of its remedies. Returns false if no such control is shown.
export function markField(name, message, buttons) {
  const field = fields().find((field) => field.name === name && !field.closest(".field").hidden);
  if (!field) return false;
  const id = `${name}-message`;
  field.closest(".field").append(create("p", { id, className: "message", role: "alert", textContent: message }), buttons);
  field.ariaInvalid = "true";
  field.hidden = false; // the window has no control of its own, until it needs correcting
  field.setAttribute("aria-describedby", id);
  if (field.closest("details")) byId("more").open = true;
  return true;
}

export function clearMarks() {
  for (const mark of document.querySelectorAll(".field .message, .field .remedies")) mark.remove();
  for (const field of fields()) field.ariaInvalid = null;
}
