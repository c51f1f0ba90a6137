// The page's state lives in its address. This keeps the form, the address and the panels in step.

import { Refusal, json, key, patience } from "./api.js";
import { watchData } from "./data.js";
import { addOptions, byId, clearMarks, create, fields, form, hursts, inView, markField, showApplicable, showView, view, writeForm } from "./form.js";
import { PANELS, Panel, describeMatrix } from "./panels.js";
import { remedyButtons } from "./remedies.js";

const panels = Object.entries(PANELS).map(([name, definition]) => new Panel(name, definition, apply));
const showData = watchData(explain, apply, () => view.name === "estimate" || go("estimate"));
const LISTED = 20;

let about;
let loading = new AbortController();

function readAddress() {
  form.reset();
  const values = Object.fromEntries(new URLSearchParams(location.search));
  showView(values.view);
  // The layout of a file is never in the address.
  writeForm(Object.fromEntries(Object.entries(values).filter(([name]) => fields().some((field) => field.name === name))));
  refresh();
}

function go(name) {
  showView(name);
  changed();
}

// Changes some controls, as if by hand.
function apply(values) {
  writeForm(values);
  changed();
}

function changed() {
  const search = `?${new URLSearchParams({ view: view.name, ...showApplicable(about) })}`;
  if (search !== location.search) history.pushState(null, "", location.pathname + search);
  refresh();
}

async function refresh() {
  loading.abort();
  const { signal } = (loading = new AbortController());
  const state = showApplicable(about);
  byId("slider").value = hursts(byId("H").value)[0].replace(",", ".");
  clearMarks();
  if (view.name === "estimate") return showData(state);
  if (view.name === "store") return refreshStore();
  const shown = panels.filter((panel) => inView(panel.element));
  for (const panel of shown) panel.begin();
  // One after another, so that the matrix never waits behind those of the error chart.
  for (const [place, panel] of shown.entries()) {
    try {
      await panel.show(state, about, signal);
    } catch (error) {
      if (signal.aborted) return;
      const fault = error.problem?.parameter;
      const name = state.window && ["start", "T"].includes(fault) ? "window" : fault;
      if (!markField(name, error.message, remedyButtons(error.problem?.remedies, apply))) {
        panel.fail(explain(error), error.problem?.remedies);
        continue;
      }
      for (const rest of shown.slice(place)) rest.fail(`Correct ${name} to see this.`);
      return;
    }
  }
}

function explain(error) {
  if (!(error instanceof Refusal)) return "The server cannot be reached. Check your connection, and reload the page.";
  if (error.problem.status !== 401) return error.message;
  if (byId("key-form").hidden || key.get()) {
    byId("key-message").textContent = key.get() ? "That key is unknown, or has been revoked." : "";
    byId("key-form").hidden = false;
    byId("key").focus();
  }
  key.clear();
  return "";
}

function fillTable(id, rows) {
  const lines = rows.map((row) => {
    const line = create("tr");
    line.append(...row.map((text) => create("td", { textContent: text, className: text.includes("=") ? "name" : "" })));
    return line;
  });
  byId(id).tBodies[0].replaceChildren(...lines);
}

async function showStore() {
  const { total } = await json("catalog", { limit: 1 });
  const { matrices } = await json("catalog", { limit: LISTED, offset: Math.max(total - LISTED, 0) });
  const size = (bytes) => (bytes < 1e6 ? `${Math.ceil(bytes / 1e3)} kB` : `${Math.round(bytes / 1e6)} MB`);
  byId("catalog-count").textContent = `Stored matrices: ${total}.${total > LISTED ? " These are the newest." : ""}`;
  fillTable("catalog", matrices.reverse().map((m) => [describeMatrix(m), size(m.bytes), m.pinned ? "yes" : "no"]));

  const active = await json("jobs", { state: "queued,running", limit: 1000 });
  const state = (job) => (job.state === "running" ? `${Math.round(100 * job.progress)}% done` : job.state);
  const next = active.jobs.reverse().sort((a, b) => (b.state === "running") - (a.state === "running"));
  byId("queue-count").textContent = active.total ? `Jobs queued or running: ${active.total}.` : "Nothing is waiting.";
  fillTable("queue", next.slice(0, LISTED).map((job) => [String(job.id), describeMatrix(job), state(job)]));
}

async function refreshStore() {
  byId("trouble").textContent = await showStore().then(() => "", explain);
}

async function watchStore() {
  if (!document.hidden && view.name === "store" && byId("key-form").hidden) await refreshStore();
  setTimeout(watchStore, 2000);
}

async function start() {
  try {
    about = await json("about");
  } catch (error) {
    byId("trouble").textContent = explain(error);
    return;
  }
  patience.seconds = Math.min(0.5, about.limits.max_wait);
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
  changed();
});
byId("explorer").addEventListener("change", (event) => {
  if (event.target.form !== form) return;
  const methods = about.processes[byId("process").value]?.methods;
  if (event.target.id === "process" && methods && !methods.includes(byId("method").value)) byId("method").value = "exact";
  if (["T", "start"].includes(event.target.id)) byId("window").value = "";
  changed();
});
byId("views").addEventListener("click", (event) => {
  if (!about || !event.target.search || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault(); // the controls that two views share keep their values
  go(new URLSearchParams(event.target.search).get("view"));
});
byId("slider").addEventListener("input", () => (byId("H").value = byId("slider").value));
byId("reseed").addEventListener("click", () => {
  byId("seed").value = Math.floor(Math.random() * 1e6);
  changed();
});
byId("key-form").addEventListener("submit", (event) => {
  event.preventDefault();
  key.set(encodeURIComponent(byId("key").value.trim())); // a header cannot hold every character
  start();
});
addEventListener("popstate", () => about && readAddress());

start();
watchStore();
