// The view "Estimate H": a user's file, its estimate, and paths that continue its series.
// All of it goes by POST, so that no address holds any of the user's data.
//
// The file is sent twice. The first answer is JSON with all estimates, from which an *analysis* is made.
// The second is the picture of one column. Both panels take the analysis as their state. It has:
//
//   file        the user's file
//   options     the parameters of the request, narrowed to the column that is shown
//   estimates   the estimates of that column: one, or one for each group or window
//   confidence  the level of their intervals
//   timeUnit    the words for the unit of time

import { address } from "./api.js";
import { byId } from "./dom.js";
import { fileControls, findControl, sentTexts } from "./form.js";
import { Panel } from "./panel.js";
import { curlStart, pythonStart, shellQuote } from "./snippets.js";

const CONTINUATION_QUERY = { paths: 5, seed: 1 };
// The server refuses to draw more series than this in one picture.
const MAX_DRAWN_SERIES = 6;

// The summary of an estimate lists each field as "name = value", except these.
// They have their own sentence or their own place on the page.
const UNLISTED_FIELDS = [
  "column",
  "n",
  "H",
  "low",
  "high",
  "standard_error",
  "fit_p_value",
  "trend",
  "trend_error",
  "dfa_alpha",
  "warnings",
  "remedies",
];

/** Return a number with up to three significant digits. */
function shorten(value) {
  return Number(value.toPrecision(3));
}

/** Return the multipart body of a request for an estimate. */
function uploadBody({ file, options }) {
  const body = new FormData();
  for (const [name, value] of Object.entries(options)) body.append(name, value);
  body.append("data", file);
  return body;
}

/** Return the curl command that uploads the file with these options. */
function curlEstimate(file, options) {
  // Within curl's own double quotes, a backslash escapes a quote or a backslash.
  const escapedName = file.name.replace(/["\\]/g, "\\$&");
  const words = [curlStart(), "-F", shellQuote(`data=@"${escapedName}"`)];
  for (const [name, value] of Object.entries(options)) {
    words.push("--form-string", shellQuote(`${name}=${value}`));
  }
  words.push(shellQuote(address("estimate")));
  return words.join(" ");
}

/** Return the Python code that assigns the file's first estimate to `estimate`. */
function pythonEstimate(file, options, ...furtherArguments) {
  const keywords = Object.entries(options).map(([name, value]) => `${name}=${JSON.stringify(value)}`);
  const allArguments = [JSON.stringify(file.name), ...keywords, ...furtherArguments];
  return `${pythonStart()}\nestimate = client.estimate(${allArguments.join(", ")})[0]`;
}

/** Return the words for the unit of time in an answer of /v1/estimate. */
function describeTimeUnit(answer, options) {
  if (answer.time_unit) return answer.time_unit;
  if (answer.time_column !== null) return `the unit of column ${answer.time_column}`;
  return options.dt ? "the unit of dt" : "rows";
}

/** Return the value of an estimate's field as text, which is empty if there is nothing to show. */
function formatField(value) {
  if (value === null) return "";
  if (Array.isArray(value)) return value.map(formatField).join(" ");
  if (typeof value === "object") return JSON.stringify(value);
  if (typeof value === "number" && !Number.isInteger(value)) return String(shorten(value));
  return String(value);
}

/** Return "name = value" for each field of an estimate that the page shows nowhere else. */
function listFigures(estimate) {
  const figures = [];
  for (const [name, value] of Object.entries(estimate)) {
    const text = formatField(value);
    if (text && !UNLISTED_FIELDS.includes(name)) figures.push(`${name} = ${text}`);
  }
  return figures;
}

/** Return the sentences that report one estimate. */
function describeEstimate(estimate, { confidence, timeUnit }) {
  const [hurst, low, high] = [estimate.H, estimate.low, estimate.high].map((value) => value.toFixed(3));
  // The rounding removes the noise of a product such as 100 * 0.57.
  const percent = Number((100 * confidence).toPrecision(12));
  const sentences = [
    `H is ${hurst}, and with ${percent}% confidence between ${low} and ${high}, from ${estimate.n} steps.`,
  ];
  if (Number.isFinite(estimate.standard_error)) {
    sentences.push(`Its standard error is ${estimate.standard_error.toFixed(3)}.`);
  }
  sentences.push(`With time in ${timeUnit}: ${listFigures(estimate).join(", ")}.`);
  sentences.push(`The test of fit gives p = ${shorten(estimate.fit_p_value)}.`);
  if (Number.isFinite(estimate.trend)) {
    const hasError = Number.isFinite(estimate.trend_error);
    const error = hasError ? `, with a standard error of ${shorten(estimate.trend_error)}` : "";
    sentences.push(`The trend is ${shorten(estimate.trend)}${error}.`);
  }
  if (Number.isFinite(estimate.dfa_alpha)) {
    sentences.push(`DFA gives alpha = ${estimate.dfa_alpha.toFixed(3)}.`);
  }
  return sentences.join(" ");
}

class EstimatePanel extends Panel {
  path = "estimate";

  query() {
    return {};
  }

  body(analysis) {
    return uploadBody(analysis);
  }

  hasPicture({ estimates }) {
    const groups = new Set(estimates.map((estimate) => estimate.group));
    return groups.size <= MAX_DRAWN_SERIES;
  }

  altText() {
    return "The data beside its fit";
  }

  snippets({ file, options }) {
    return { curl: curlEstimate(file, options), python: pythonEstimate(file, options) };
  }

  /** The picture's request names one column, so its headers lack the warnings about the table as a whole. */
  warning({ estimates }) {
    const warned = estimates.filter((estimate) => estimate.warnings.length > 0);
    if (warned.length === 0) return { text: null };

    const [first] = warned;
    let text = first.warnings.join(" ");
    if (estimates.length > 1) {
      const count = `Of ${estimates.length} series, ${warned.length} have warnings.`;
      text = `${count} Those of estimate ${estimates.indexOf(first)}: ${text}`;
    }
    return { text, remedies: first.remedies };
  }

  summary(analysis) {
    const { estimates } = analysis;
    const [first] = estimates;
    const hasGroupsOrWindows = first.group !== undefined || first.start !== undefined;
    if (estimates.length === 1 || !hasGroupsOrWindows) return describeEstimate(first, analysis);

    const hursts = estimates.map((estimate) => estimate.H);
    const lowest = shorten(Math.min(...hursts));
    const highest = shorten(Math.max(...hursts));
    return `${estimates.length} estimates have H from ${lowest} to ${highest}. The downloads list them all.`;
  }
}

/** The state of this panel is an analysis with the field `continuation`, which holds parameters for paths. */
class ContinuationPanel extends Panel {
  path = "paths";

  query() {
    return CONTINUATION_QUERY;
  }

  body({ continuation }) {
    return JSON.stringify(continuation);
  }

  altText() {
    return "Paths that continue the series";
  }

  snippets({ file, options }) {
    const estimateByCurl = curlEstimate(file, { ...options, continuation: true });
    const pathsUrl = address("paths", { ...CONTINUATION_QUERY, format: "csv" });
    const pathsByCurl = `${curlStart()} -d @- -o paths.csv ${shellQuote(pathsUrl)}`;

    const { paths, seed } = CONTINUATION_QUERY;
    const estimateInPython = pythonEstimate(file, options, "continuation=True");
    const pathsInPython = `paths = client.paths(**estimate.continuation, paths=${paths}, seed=${seed})`;
    return {
      curl: `${estimateByCurl} | jq '.estimates[0].continuation' |\n  ${pathsByCurl}`,
      python: `${estimateInPython}\n${pathsInPython}`,
    };
  }

  summary({ continuation, options }) {
    const logarithms = options.transform ? ", and continue the logarithms of the values" : "";
    return (
      `The picture shows the last ${continuation.given.length} steps of the series, from time 0, and five paths ` +
      `that continue it. The paths take the estimate as true${logarithms}.`
    );
  }
}

/** The card that takes a file, with the panels for its estimate and its continuation. */
export class EstimateView {
  /**
   * `explain` returns the text for an error. `apply` takes new texts for controls, by name.
   * `enter` shows this view anew, because a file may be dropped on any view.
   */
  constructor({ explain, apply, enter }) {
    this.explain = explain;
    this.estimatePanel = new EstimatePanel("estimate", apply);
    this.continuationPanel = new ContinuationPanel("continuation");
    this.formState = {};
    this.analysis = null;
    this.loading = new AbortController();

    byId("data").addEventListener("change", () => this.refresh());
    byId("continue").addEventListener("click", () => this.showContinuation());
    addEventListener("dragover", (event) => {
      // Without this, the browser would open the file in place of the page.
      if (event.dataTransfer.types.includes("Files")) event.preventDefault();
    });
    addEventListener("drop", (event) => {
      if (event.dataTransfer.files.length === 0) return;
      event.preventDefault();
      byId("file").files = event.dataTransfer.files;
      enter();
    });
  }

  /** Estimate anew, with the texts that the form's controls now hold. */
  show(formState) {
    this.formState = formState;
    this.refresh();
  }

  /** Remove the last results, and estimate if there is a file and its kind is chosen. */
  refresh() {
    this.loading.abort();
    this.loading = new AbortController();
    this.estimatePanel.element.hidden = true;
    this.continuationPanel.element.hidden = true;
    byId("continue").hidden = true;
    findControl("column").input.placeholder = "";
    byId("reading").textContent = "";

    const [file] = byId("file").files;
    byId("about-data").hidden = !file;
    if (!file) return;
    if (!this.formState.kind) {
      byId("reading").textContent = 'To start the estimate, answer the question "What are the values?"';
      findControl("kind").input.focus();
      return;
    }
    this.load(this.estimatePanel, (signal) => this.analyse(file, signal));
  }

  showContinuation() {
    this.load(this.continuationPanel, async (signal) => {
      const body = uploadBody(this.analysis);
      const response = await this.continuationPanel.send("estimate", { continuation: true }, { signal, body });
      const { estimates } = await response.json();
      return { ...this.analysis, continuation: estimates[0].continuation };
    });
  }

  /** Show a panel with the state that `fetchState` gives, or with the error that either request meets. */
  async load(panel, fetchState) {
    const { signal } = this.loading;
    panel.element.hidden = false;
    panel.showBusy();
    try {
      const state = await fetchState(signal);
      await panel.show(state, signal);
    } catch (error) {
      if (signal.aborted) return;
      findControl(error.problem?.parameter)?.reveal();
      panel.showFailure(this.explain(error), error.problem?.remedies);
    }
  }

  /** Estimate all series of the file, say how it was read, and return the analysis of its first column. */
  async analyse(file, signal) {
    const options = { ...this.formState, ...sentTexts(fileControls()) };
    const columnControl = findControl("column"); // the user may have left this view when the answer comes
    const body = uploadBody({ file, options });
    const response = await this.estimatePanel.send("estimate", {}, { signal, body });
    const answer = await response.json();
    byId("reading").textContent = answer.reading;

    const firstColumn = answer.estimates[0].column;
    const columns = new Set(answer.estimates.map((estimate) => estimate.column));
    if (columns.size > 1) {
      options.column = String(firstColumn);
      columnControl.input.placeholder = `${firstColumn}, the first of ${columns.size}`;
      columnControl.reveal();
    }

    const estimates = answer.estimates.filter((estimate) => estimate.column === firstColumn);
    byId("continue").hidden = estimates.length > 1;
    const timeUnit = describeTimeUnit(answer, options);
    this.analysis = { file, options, estimates, confidence: answer.confidence, timeUnit };
    return this.analysis;
  }
}
