// The views and their controls. This file builds the controls of every view, and reads and writes those on screen.
//
// Each link at the top of the page opens one *view*. An element belongs to the views that the attribute
// data-views names, on the element itself or on the nearest one around it.

import { PARAMETERS, createControl } from "./controls.js";
import { byId, create } from "./dom.js";
import { LAYOUTS, OPTIONS_OF_ONE_PROCESS, SHARED_BETWEEN_VIEWS } from "./layout.js";
import { applicableControls } from "./rules.js";

const DEFAULT_VIEW = "paths";

/** The view on screen. */
export const view = { name: DEFAULT_VIEW };

// The controls of each view. The values of a form's controls are saved in the page's address.
// The values of the controls that describe a file are not, since they may hold the user's own names.
const formControlsByView = {};
const fileControlsByView = {};

// The answer of /v1/about. It is null until the controls are built.
let about = null;

export function isInView(element) {
  return element.closest("[data-views]").dataset.views.split(" ").includes(view.name);
}

/** Show the view of this name, or the default view if there is none. */
export function showView(name) {
  const links = [...byId("views").children];
  const exists = links.some((link) => link.search === `?view=${name}`);
  view.name = exists ? name : DEFAULT_VIEW;
  for (const link of links) link.ariaCurrent = link.search === `?view=${view.name}` ? "page" : null;
  for (const element of document.querySelectorAll("[data-views]")) element.hidden = !isInView(element);
}

// Building the controls

/** Build the controls of all views. `onChange` is called whenever the user has changed one in the form. */
export function buildControls(serverAbout, onChange) {
  about = serverAbout;
  for (const [viewName, layout] of Object.entries(LAYOUTS)) buildView(viewName, layout);
  addControlsOfPanels();

  for (const control of Object.values(formControlsByView).flat()) {
    control.element.addEventListener("change", () => {
      followChange(control);
      onChange();
    });
  }
}

function buildView(viewName, { tasks, common, folded = [], file = [] }) {
  // If two tasks of a view share a parameter, the first task describes it.
  const unplaced = new Map();
  for (const parameter of tasks.flatMap((task) => PARAMETERS[task])) {
    if (!unplaced.has(parameter.name)) unplaced.set(parameter.name, parameter);
  }

  /** Return the controls for those of these entries that name an unplaced parameter. */
  function place(entries) {
    const controls = [];
    for (const entry of entries) {
      const parameter = unplaced.get(entry.name);
      if (!parameter) continue;
      unplaced.delete(entry.name);
      controls.push(createControl(`${viewName}-${entry.name}`, parameter, withinLimit(entry)));
    }
    return controls;
  }

  const optionsOfOneProcess = [...unplaced.values()].filter(({ conditions }) => conditions.process?.length === 1);
  const commonEntries = common.flatMap((entry) =>
    entry === OPTIONS_OF_ONE_PROCESS ? plainEntries(optionsOfOneProcess) : entry,
  );
  const commonControls = place(commonEntries);
  const fileControls = place(file);
  const foldedControls = place([...folded, ...plainEntries([...unplaced.values()])]);

  formControlsByView[viewName] = [...commonControls, ...foldedControls];
  fileControlsByView[viewName] = fileControls;
  byId("controls").append(formSection(viewName, commonControls, foldedControls));
  byId("file-controls").append(...elementsOf(fileControls));
}

/** Return a layout entry for each parameter, which leaves its looks to the defaults. */
function plainEntries(parameters) {
  return parameters.map(({ name }) => ({ name }));
}

/** Return a layout entry whose initial value is no more than this server allows. */
function withinLimit(entry) {
  if (!entry.limit) return entry;
  const initial = Math.min(Number(entry.initial), about.limits[entry.limit]);
  return { ...entry, initial: String(initial) };
}

function elementsOf(controls) {
  return controls.map((control) => control.element);
}

function formSection(viewName, commonControls, foldedControls) {
  const section = create("div", { className: "fields" }, ...elementsOf(commonControls));
  section.dataset.views = viewName;
  if (foldedControls.length > 0) {
    const foldedFields = create("div", { className: "fields" }, ...elementsOf(foldedControls));
    section.append(create("details", { className: "wide" }, create("summary", {}, "More options"), foldedFields));
  }
  return section;
}

/** Add the two controls that belong to a panel and are no parameter of the server. */
function addControlsOfPanels() {
  const plain = { help: "", initial: "", default: "", conditions: {} };

  const zoomWindow = createControl("paths-window", { ...plain, name: "window", kind: "text" }, {});
  zoomWindow.label.remove();
  zoomWindow.input.ariaLabel = "The window, as start:end";
  zoomWindow.input.hidden = true;
  byId("zoom-window").replaceWith(zoomWindow.element);
  formControlsByView.paths.push(zoomWindow);

  const flag = { ...plain, name: "every", kind: "flag", default: "false" };
  const label = "Show every method, which is slower for a new H";
  const everyMethod = createControl("matrices-every", flag, { label });
  byId("every-method").replaceWith(everyMethod.element);
  formControlsByView.matrices.push(everyMethod);
}

// Reading and writing the controls of the view on screen

export function formControls() {
  return formControlsByView[view.name] ?? [];
}

export function fileControls() {
  return fileControlsByView[view.name] ?? [];
}

/** Return this view's control for a parameter, or undefined if it has none. */
export function findControl(name) {
  return [...formControls(), ...fileControls()].find((control) => control.name === name);
}

/** Return the texts that these controls send, by name. */
export function sentTexts(controls) {
  const sent = controls.filter((control) => control.isSent);
  return Object.fromEntries(sent.map((control) => [control.name, control.text]));
}

/** Return the forms of all views to their initial texts. */
export function resetForms() {
  for (const control of Object.values(formControlsByView).flat()) control.text = control.initialText;
}

/** Give this view's controls new texts, by name. A name without a control is ignored. */
export function writeControls(texts) {
  for (const [name, text] of Object.entries(texts)) {
    const control = findControl(name);
    if (!control) continue;
    control.text = text;
    shareWithOtherViews(control);
    if (control.isSent) control.reveal();
  }
}

/** Hide the controls and the choices that do not apply, and return the texts that the form sends. */
export function showApplicable() {
  const applicable = applicableControls(view.name, formControls());
  for (const control of formControls()) control.element.hidden = !applicable.includes(control);
  if (view.name === "paths") findControl("method").restrictTo(methodsOfProcess());
  return sentTexts(applicable);
}

/** Return the methods that can sample the chosen process. An unknown process rules out none. */
function methodsOfProcess() {
  const process = about.processes[findControl("process").text];
  return process?.methods ?? about.methods;
}

/** Adjust the other controls to one that the user has changed. */
function followChange(control) {
  shareWithOtherViews(control);
  if (control.name === "process" && !methodsOfProcess().includes(findControl("method").text)) {
    findControl("method").text = "exact"; // which serves every process
  }
  if (["T", "start"].includes(control.name)) {
    // The whole path is now another, so the zoom ends. T may have been changed in another view.
    formControlsByView.paths.find(({ name }) => name === "window").text = "";
  }
}

function shareWithOtherViews(source) {
  if (!SHARED_BETWEEN_VIEWS.includes(source.name)) return;
  for (const control of Object.values(formControlsByView).flat()) {
    if (control.name !== source.name || control === source) continue;
    // The matrices have only some of the methods of paths.
    const lacksChoice = control.offers !== undefined && !control.offers(source.text);
    if (!lacksChoice) control.text = source.text;
  }
}
