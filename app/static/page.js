// The page's entry point. It keeps the controls, the page's address and the panels in step.
//
// The address holds the view and the texts of its controls, so a link or the back button restores them.
// A change of a control writes a new address, and then renews the panels of the view.

import { Refusal, getJson, key, limitWait } from "./api.js";
import { EstimateView } from "./data.js";
import { byId } from "./dom.js";
import {
  buildControls,
  findControl,
  formControls,
  isInView,
  resetForms,
  showApplicable,
  showView,
  view,
  writeControls,
} from "./form.js";
import { createPanels } from "./panels.js";
import { remedyButtons } from "./remedies.js";
import { showStore } from "./store.js";

const STORE_POLL_MILLISECONDS = 2000;

// These are set once the server has answered /v1/about, which may need a key.
let about = null;
let panels = [];
let estimateView = null;

// This cancels the requests for a state that the user has left.
let loading = new AbortController();

/** Set the view and its controls from the address. */
function readAddress() {
  resetForms();
  const query = new URLSearchParams(location.search);
  showView(query.get("view"));
  const texts = {};
  for (const { name } of formControls()) {
    if (query.has(name)) texts[name] = query.getAll(name).at(-1);
  }
  writeControls(texts);
  refresh();
}

/** Record the controls in the address, and renew the panels. */
function commit() {
  const query = new URLSearchParams({ view: view.name, ...showApplicable() });
  const search = `?${query}`;
  if (search !== location.search) history.pushState(null, "", location.pathname + search);
  refresh();
}

/** Give some controls new texts, by name, as if the user had typed them. */
function apply(texts) {
  writeControls(texts);
  commit();
}

function switchView(name) {
  showView(name);
  commit();
}

/** Renew whatever the present view shows. */
function refresh() {
  loading.abort();
  loading = new AbortController();
  const state = showApplicable();
  for (const control of formControls()) control.clearRefusal();

  if (view.name === "estimate") estimateView.show(state);
  else if (view.name === "store") refreshStore();
  else refreshPanels(state, loading.signal);
}

async function refreshPanels(state, signal) {
  const pending = panels.filter((panel) => isInView(panel.element));
  for (const panel of pending) panel.showBusy();

  // The panels load one after another, so that the matrix never waits behind those of the error chart.
  while (pending.length > 0) {
    const panel = pending.shift();
    try {
      await panel.show(state, signal);
    } catch (error) {
      if (signal.aborted) return;
      const control = controlAtFault(error, state);
      const remedies = error.problem?.remedies;
      if (control) {
        control.showRefusal(error.message, remedyButtons(remedies, apply));
        for (const blocked of [panel, ...pending]) blocked.showFailure(`Correct ${control.name} to see this.`);
        return;
      }
      panel.showFailure(explain(error), remedies);
    }
  }
}

/** Return the control that has caused an error, or null if the server names none that is on screen. */
function controlAtFault(error, state) {
  let name = error.problem?.parameter;
  // During a zoom, these two parameters come from the window.
  if (state.window && ["start", "T"].includes(name)) name = "window";
  const control = findControl(name);
  return control && !control.element.hidden ? control : null;
}

/** Return the text to show for an error. If the server wants a key, ask for one and return no text. */
function explain(error) {
  if (!(error instanceof Refusal)) {
    return "The server cannot be reached. Check your connection, and reload the page.";
  }
  if (error.problem.status !== 401) return error.message;
  askForKey();
  return "";
}

function askForKey() {
  const wasRejected = Boolean(key.get());
  // Several requests may fail for one key. Only the first may write the message and move the focus.
  if (byId("key-form").hidden || wasRejected) {
    byId("key-message").textContent = wasRejected ? "That key is unknown, or has been revoked." : "";
    byId("key-form").hidden = false;
    byId("key").focus();
  }
  key.clear();
}

async function refreshStore() {
  try {
    await showStore();
    byId("trouble").textContent = "";
  } catch (error) {
    byId("trouble").textContent = explain(error);
  }
}

/** Renew the view "Store" at intervals, whenever the user can see it. */
async function pollStore() {
  const isVisible = !document.hidden && view.name === "store";
  if (isVisible && byId("key-form").hidden) await refreshStore();
  setTimeout(pollStore, STORE_POLL_MILLISECONDS);
}

/** Build the controls and the panels, for a server with this answer to /v1/about. */
function build(answer) {
  about = answer;
  limitWait(about.limits.max_wait);
  buildControls(about, commit);
  panels = createPanels(about, apply);
  estimateView = new EstimateView({ explain, apply, enter: () => switchView("estimate") });
  byId("citation").textContent = `The method is from ${about.citation}`;
}

/** Ask the server what it offers, and show the page. This runs again after the user has entered a key. */
async function start() {
  let answer;
  try {
    answer = await getJson("about");
  } catch (error) {
    byId("trouble").textContent = explain(error);
    return;
  }
  if (about === null) build(answer);
  byId("key-form").hidden = true;
  byId("explorer").hidden = false;
  readAddress();
}

byId("controls").addEventListener("submit", (event) => {
  event.preventDefault();
  commit();
});

byId("views").addEventListener("click", (event) => {
  const opensElsewhere = event.ctrlKey || event.metaKey || event.shiftKey;
  if (!about || !event.target.search || opensElsewhere) return;
  // The page is not reloaded, so that the controls which two views share keep their values.
  event.preventDefault();
  switchView(new URLSearchParams(event.target.search).get("view"));
});

byId("key-form").addEventListener("submit", (event) => {
  event.preventDefault();
  // A header cannot hold every character.
  key.set(encodeURIComponent(byId("key").value.trim()));
  start();
});

addEventListener("popstate", () => {
  if (about) readAddress();
});

start();
pollStore();
