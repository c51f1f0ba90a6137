// Your own data: a file, its estimate, and paths that continue it. All goes by POST, so no address holds any of it.

import { address, curlStart, pythonStart, request } from "./api.js";
import { byId } from "./form.js";
import { Panel } from "./panels.js";

const short = (value) => Number(value.toPrecision(3));
const isNumber = (value) => typeof value === "number";
const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
const LAYOUT = ["column", "time_column", "dt", "group", "stack", "sheet", "missing", "omit", "header", "thousands", "series_in"];
const CONTINUED = { paths: 5, seed: 1 };

function upload({ file, options }) {
  const body = new FormData();
  for (const [name, value] of Object.entries({ ...options, data: file })) body.append(name, value);
  return body;
}

function curlEstimate({ file, options }, more) {
  const parts = Object.entries({ ...options, ...more }).map(([name, value]) => `--form-string ${quoted(`${name}=${value}`)}`);
  return `${curlStart()} -F ${quoted(`data=@"${file.name.replace(/["\\]/g, "\\$&")}"`)} ${parts.join(" ")} ${quoted(address("estimate"))}`;
}

function pythonEstimate({ file, options }, more = "") {
  const parameters = Object.entries(options).map(([name, value]) => `${name}=${JSON.stringify(value)}`);
  return `${pythonStart()}\nestimate = client.estimate(${JSON.stringify(file.name)}, ${parameters.join(", ")}${more})[0]`;
}

const ESTIMATE = {
  path: "estimate",
  title: "The data beside its fit",
  query: () => ({}),
  body: upload,
  calls: (state) => [curlEstimate(state), pythonEstimate(state)],
  // The picture's request names one column, and so lacks the warnings about the table as a whole.
  warning({ all }) {
    const warned = all.filter((estimate) => estimate.warnings.length);
    if (!warned.length) return {};
    const whose = all.length > 1 ? `Of ${all.length} series, ${warned.length} have warnings. Those of estimate ${all.indexOf(warned[0])}: ` : "";
    return { text: whose + warned[0].warnings.join(" "), remedies: warned[0].remedies };
  },
  describe({ found, all, unit }) {
    const hursts = all.map((each) => each.H);
    if (all.length > 1 && (found.group !== undefined || found.start !== undefined)) {
      return `${all.length} estimates have H from ${short(Math.min(...hursts))} to ${short(Math.max(...hursts))}. The downloads have each.`;
    }
    const others = ["sigma", "drift", "noise", "rate", "mean", "d", "ar", "ma"].filter((name) => [found[name] ?? []].flat().length);
    return (
      `H is ${found.H.toFixed(3)}, and with 95% confidence between ${found.low.toFixed(3)} and ${found.high.toFixed(3)}, ` +
      `from ${found.n} steps. With time in ${unit}: ${others.map((name) => `${name} = ${[found[name]].flat().map(short).join(" ")}`).join(", ")}. ` +
      `The test of fit gives p = ${short(found.fit_p_value)}.` +
      (isNumber(found.trend) ? ` The trend is ${short(found.trend)}${isNumber(found.trend_error) ? `, with a standard error of ${short(found.trend_error)}` : ""}.` : "") +
      (isNumber(found.dfa_alpha) ? ` DFA gives alpha = ${found.dfa_alpha.toFixed(3)}.` : "")
    );
  },
};

const CONTINUATION = {
  path: "paths",
  title: "Paths that continue the series",
  query: () => CONTINUED,
  body: ({ found }) => JSON.stringify(found.continuation),
  calls: (asked) => [
    `${curlEstimate(asked, { continuation: true })} | jq '.estimates[0].continuation' |\n` +
      `  ${curlStart()} -d @- -o paths.csv ${quoted(address("paths", { ...CONTINUED, format: "csv" }))}`,
    `${pythonEstimate(asked, ", continuation=True")}\npaths = client.paths(**estimate.continuation, paths=5, seed=1)`,
  ],
  describe: ({ found, options }) =>
    `The last ${found.continuation.given.length} steps of the series, from time 0, and five ways on. They take the estimate as true${options.transform ? ", and are of the logarithms" : ""}.`,
};

// `explain` words an error, `apply` changes controls, and `enter` shows the view. Returns what to tell of the controls.
export function watchData(explain, apply, enter) {
  const [estimate, continuation] = [new Panel("estimate", ESTIMATE, apply), new Panel("continuation", CONTINUATION)];
  const value = (id) => byId(id).value.trim();
  let state, assumed;
  let loading = new AbortController();

  async function show(panel, prepare) {
    const { signal } = loading;
    panel.element.hidden = false;
    panel.begin();
    try {
      await prepare?.(signal);
      await panel.show(state, null, signal);
    } catch (error) {
      if (signal.aborted) return;
      if (LAYOUT.includes(error.problem?.parameter)) byId("columns").open = true;
      panel.fail(explain(error), error.problem?.remedies);
    }
  }

  async function analyse(signal) {
    const named = LAYOUT.filter(value).map((name) => [name, value(name)]);
    const asked = { file: byId("file").files[0], options: { ...assumed, ...Object.fromEntries(named) } };
    const response = await request("estimate", {}, signal, (problem) => estimate.wait(problem), upload(asked));
    const { estimates, reading, time_column, time_unit } = await response.json();
    byId("reading").textContent = reading;
    const options = { ...asked.options }; // those of the picture, which shows one series
    const columns = new Set(estimates.map((each) => each.column));
    if (columns.size > 1) {
      options.column = String(estimates[0].column);
      byId("column").placeholder = `${estimates[0].column}, the first of ${columns.size}`;
      byId("columns").open = true;
    }
    const unit = time_unit ?? (time_column === null ? (value("dt") ? "the unit of dt" : "rows") : `the unit of column ${time_column}`);
    const all = estimates.filter((each) => each.column === estimates[0].column);
    state = { file: asked.file, options, found: all[0], all, unit, noPicture: new Set(all.map((each) => each.group)).size > 6 };
    byId("continue").hidden = all.length > 1;
  }

  async function follow(signal) {
    const response = await request("estimate", { continuation: true }, signal, (problem) => continuation.wait(problem), upload(state));
    [state.found] = (await response.json()).estimates;
  }

  function changed() {
    loading.abort();
    loading = new AbortController();
    estimate.element.hidden = continuation.element.hidden = byId("continue").hidden = true;
    byId("column").placeholder = "";
    byId("reading").textContent = "";
    byId("about-data").hidden = !byId("file").files.length;
    if (!byId("file").files.length) return;
    if (assumed.kind) show(estimate, analyse);
    else byId("kind").focus();
  }

  byId("data").addEventListener("change", changed);
  byId("continue").addEventListener("click", () => show(continuation, follow));
  addEventListener("dragover", (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
  addEventListener("drop", (event) => {
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    byId("file").files = event.dataTransfer.files;
    enter();
    changed();
  });
  return (controls) => {
    assumed = controls;
    changed();
  };
}
