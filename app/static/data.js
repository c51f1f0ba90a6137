// Your own data: a file, its estimate, and paths that continue it. All goes by POST, so no address holds any of it.

import { address, curlStart, pythonStart, request } from "./api.js";
import { byId } from "./form.js";
import { Panel } from "./panels.js";

const short = (value) => Number(value.toPrecision(3));
const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
const LAYOUT = ["column", "time_column", "dt", "group", "stack", "sheet", "missing"];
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
  title: "The periodogram and the fitted spectrum",
  query: () => ({}),
  body: upload,
  calls: (state) => [curlEstimate(state), pythonEstimate(state)],
  describe({ found, unit }) {
    return (
      `H is ${found.H.toFixed(3)}, and with 95% confidence between ${found.low.toFixed(3)} and ${found.high.toFixed(3)}, ` +
      `from ${found.n} steps. sigma is ${short(found.sigma)} and the drift ${short(found.drift)}, with time in ${unit}. ` +
      `The test of fit gives p = ${short(found.fit_p_value)}.`
    );
  },
};

const CONTINUATION = {
  path: "paths",
  title: "Paths that continue the series",
  query: () => CONTINUED,
  body: ({ found }) => JSON.stringify(found.continuation),
  calls: ({ asked }) => [
    `${curlEstimate(asked, { continuation: true })} | jq '.estimates[0].continuation' |\n` +
      `  ${curlStart()} -d @- -o paths.csv ${quoted(address("paths", { ...CONTINUED, format: "csv" }))}`,
    `${pythonEstimate(asked, ", continuation=True")}\npaths = client.paths(**estimate.continuation, paths=5, seed=1)`,
  ],
  describe: ({ found }) =>
    `The last ${found.continuation.given.length} steps of the series, from time 0, and five ways on. They take the estimate as true.`,
};

// `explain` words an error.
export function watchData(explain) {
  const [estimate, continuation] = [new Panel("estimate", ESTIMATE), new Panel("continuation", CONTINUATION)];
  const value = (id) => byId(id).value.trim();
  let state;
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
      panel.fail(explain(error));
    }
  }

  async function analyse(signal) {
    const named = ["kind", ...LAYOUT].filter(value).map((name) => [name, value(name)]);
    const asked = { file: byId("file").files[0], options: Object.fromEntries(named) };
    const response = await request("estimate", { continuation: true }, signal, (problem) => estimate.wait(problem), upload(asked));
    const { estimates, time_column, time_unit } = await response.json();
    const options = { ...asked.options }; // those of the picture, which shows one series
    if (estimates.length > 1) {
      options.column = String(estimates[0].column);
      byId("column").placeholder = `${estimates[0].column}, the first of ${estimates.length}`;
      byId("columns").open = true;
    }
    const unit = time_unit ?? (time_column === null ? (value("dt") ? "the unit of dt" : "rows") : `the unit of column ${time_column}`);
    state = { asked, file: asked.file, options, found: estimates[0], unit };
    byId("continue").hidden = false;
  }

  function changed() {
    loading.abort();
    loading = new AbortController();
    estimate.element.hidden = continuation.element.hidden = byId("continue").hidden = true;
    byId("column").placeholder = "";
    byId("about-data").hidden = !byId("file").files.length;
    if (!byId("file").files.length) return;
    if (value("kind")) show(estimate, analyse);
    else byId("kind").focus();
  }

  byId("data").addEventListener("change", changed);
  byId("continue").addEventListener("click", () => show(continuation));
  addEventListener("dragover", (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
  addEventListener("drop", (event) => {
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    byId("file").files = event.dataTransfer.files;
    byId("data").scrollIntoView();
    changed();
  });
}
