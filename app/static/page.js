// The page's entry point. It keeps the controls, the page's address and the panels in step.
//
// The address holds the view and the texts of its controls, so a link or the back button restores them.
// A change of a control writes a new address, and then renews the panels of the view.

import { Refusal, getJson, key, limitWait } from "./api.js";
import { DataView } from "./data.js";
import { byId } from "./dom.js";
import { addOptions, clearMarks, fields, form, hursts, inView, markField, showApplicable, showView, view, writeForm } from "./form.js";
import { createPanels } from "./panels.js";
import { remedyButtons } from "./remedies.js";
import { showStore } from "./store.js";

const STORE_POLL_MILLISECONDS = 2000;
// "New seed" picks a seed below this, which is short enough to read out.
const SEED_RANGE = 1e6;

// These are set once the server has answered /v1/about, which may need a key.
let about = null;
let panels = [];

// This cancels the requests for a state that the user has left.
let loading = new AbortController();

const dataView = new DataView({ explain, apply, enter: enterEstimateView });

/** Set the view and its controls from the address. */
function readAddress() {
  form.reset();
  const query = new URLSearchParams(location.search);
  showView(query.get("view"));
  // The layout of a file is never in the address.
  const entries = [...query].filter(([name]) => fields().some((field) => field.name === name));
  writeForm(Object.fromEntries(entries));
  refresh();
}

/** Record the controls in the address, and renew the panels. */
function commit() {
  const query = new URLSearchParams({ view: view.name, ...showApplicable(about) });
  const search = `?${query}`;
  if (search !== location.search) history.pushState(null, "", location.pathname + search);
  refresh();
}

/** Give some controls new texts, by name, as if the user had typed them. */
function apply(texts) {
  writeForm(texts);
  commit();
}

function switchView(name) {
  showView(name);
  commit();
}

function enterEstimateView() {
  if (view.name !== "estimate") switchView("estimate");
}

/** Renew whatever the present view shows. */
function refresh() {
  loading.abort();
  loading = new AbortController();
  const state = showApplicable(about);
  byId("slider").value = hursts(byId("H").value)[0].replace(",", ".");
  clearMarks();

  if (view.name === "estimate") dataView.show(state);
  else if (view.name === "store") refreshStore();
  else refreshPanels(state, loading.signal);
}

async function refreshPanels(state, signal) {
  const pending = panels.filter((panel) => inView(panel.element));
  for (const panel of pending) panel.showBusy();

  // The panels load one after another, so that the matrix never waits behind those of the error chart.
  while (pending.length > 0) {
    const panel = pending.shift();
    try {
      await panel.show(state, signal);
    } catch (error) {
      if (signal.aborted) return;
      const name = controlAtFault(error, state);
      const remedies = error.problem?.remedies;
      const isMarked = markField(name, error.message, remedyButtons(remedies, apply));
      if (isMarked) {
        for (const blocked of [panel, ...pending]) blocked.showFailure(`Correct ${name} to see this.`);
        return;
      }
      panel.showFailure(explain(error), remedies);
    }
  }
}

/** Return the name of the control that has caused an error, if the server names a parameter. */
function controlAtFault(error, state) {
  const parameter = error.problem?.parameter;
  // During a zoom, these two parameters come from the window.
  if (state.window && ["start", "T"].includes(parameter)) return "window";
  return parameter;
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

/** Ask the server what it offers, and show the page. This runs again after the user has entered a key. */
async function start() {
  try {
    about = await getJson("about");
  } catch (error) {
    byId("trouble").textContent = explain(error);
    return;
  }
  limitWait(about.limits.max_wait);
  if (panels.length === 0) panels = createPanels(about, apply);
  byId("method").replaceChildren(...about.methods.map((name) => new Option(name)));
  byId("process").replaceChildren(...Object.keys(about.processes).map((name) => new Option(name)));
  byId("output").replaceChildren(...["path", "increments", "driver"].map((name) => new Option(name)));
  addOptions(about);
  byId("L").defaultValue = Math.min(1024, about.limits.max_order);
  byId("citation").textContent = `The method is from ${about.citation}`;
  byId("key-form").hidden = true;
  byId("explorer").hidden = false;
  readAddress();
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  commit();
});

// Some controls stand outside the form's element, so their events do not pass through it.
byId("explorer").addEventListener("change", (event) => {
  if (event.target.form !== form) return;
  const methods = about.processes[byId("process").value]?.methods;
  if (event.target.id === "process" && methods && !methods.includes(byId("method").value)) byId("method").value = "exact";
  if (["T", "start"].includes(event.target.id)) byId("window").value = "";
  commit();
});

byId("views").addEventListener("click", (event) => {
  const opensElsewhere = event.ctrlKey || event.metaKey || event.shiftKey;
  if (!about || !event.target.search || opensElsewhere) return;
  // The page is not reloaded, so that the controls which two views share keep their values.
  event.preventDefault();
  switchView(new URLSearchParams(event.target.search).get("view"));
});

byId("slider").addEventListener("input", () => (byId("H").value = byId("slider").value));
byId("reseed").addEventListener("click", () => {
  byId("seed").value = Math.floor(Math.random() * SEED_RANGE);
  commit();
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
