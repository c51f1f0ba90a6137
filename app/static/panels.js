// The panels whose requests come from the controls alone: paths, noise, fields, the matrix and its errors.
// The panels for a user's own file are in data.js.

import { PARAMETERS } from "./controls.js";
import { Panel } from "./panel.js";
import { canZoom, splitHursts } from "./rules.js";
import { curlCall, pythonCall } from "./snippets.js";
import { Zoom, queryInWindow } from "./zoom.js";

// The error chart stops at the paper's orders. A product at a larger one would keep the worker busy for long.
const PAPER_ORDERS = [4, 8, 16, 32, 64, 128, 256, 512, 1024];
// These methods take one matrix for all orders. A product takes several matrices for each order.
const CHEAP_METHODS = ["explicit", "projection"];

/** Return the number in a header, with three significant digits. */
function formatNumber(text) {
  const value = Number(text);
  if (value < 1e-3 || value >= 1e5) return value.toExponential(2);
  return value.toPrecision(3);
}

/** Return the ratio in a header as a percentage, with up to three significant digits. */
function formatPercent(text) {
  const percent = 100 * Number(text);
  return `${Number(percent.toPrecision(3))}%`;
}

/** Return whether a method makes polynomials, which is so if it takes their order L. */
function isPolynomial(method, about) {
  return !about.unused_parameters[method]?.includes("L");
}

/** Return a state with only the first value of H. The control is shared with paths, which may have several. */
function withOneHurst(state) {
  return { ...state, H: splitHursts(state.H)[0] };
}

/** A panel whose request goes by GET. A subclass sets `file` and `variable`, which its snippets write to. */
class QueryPanel extends Panel {
  /** `task` is also the name of the client's method. `about` is the answer of /v1/about. */
  constructor(task, about, apply) {
    super(task, apply);
    this.task = task;
    this.about = about;
  }

  /** Return the part of a state that this panel's task takes. */
  query(state) {
    const names = PARAMETERS[this.task].map((parameter) => parameter.name);
    return Object.fromEntries(Object.entries(state).filter(([name]) => names.includes(name)));
  }

  snippets(state) {
    const query = this.query(state);
    return {
      curl: curlCall(this.path, query, this.file),
      python: pythonCall(this.variable, this.task, query),
    };
  }

  altText(state) {
    const name = ["H", "beta", "d"].find((candidate) => candidate in state);
    return `${this.part("h2").textContent}, at ${name} = ${state[name]}`;
  }
}

class PathsPanel extends QueryPanel {
  path = "paths";
  file = "paths.csv";
  variable = "paths";

  constructor(about, apply) {
    super("paths", about, apply);
    this.part("details").open = true;
    this.zoom = new Zoom(this.part("img"), apply);
  }

  query(state) {
    return queryInWindow(super.query(state), state.window);
  }

  showPicture(state, svgText, headers) {
    super.showPicture(state, svgText, headers);
    if (canZoom(state)) this.zoom.enable(headers, svgText);
    else this.zoom.disable();
  }

  summary(state, headers) {
    if (state.method === "multiscale") return this.multiscaleSummary(state, headers);
    if (isPolynomial(state.method, this.about)) return this.polynomialSummary(state, headers);
    return "These paths are exact in distribution at their points. To zoom into a path, use the multiscale method.";
  }

  multiscaleSummary(state, headers) {
    const ratio = Number(headers.get("Fbm-Increment-Variance-Ratio"));
    const error = Math.abs(ratio - 1).toExponential(0);
    const summary = `These paths are the same in every window. The variance of their steps has a relative error of ${error}.`;
    if (!canZoom(state)) return summary;
    return `${summary} Drag over the picture to zoom in, or select it and use the arrow keys and Escape.`;
  }

  polynomialSummary(state, headers) {
    const subject = ["bridge", "ou"].includes(state.process) ? " of the underlying fBm" : "";
    const error = formatNumber(headers.get("Fbm-Error"));
    const relativeError = formatPercent(headers.get("Fbm-Relative-Error"));
    const stepVariance = formatPercent(headers.get("Fbm-Increment-Variance-Ratio"));
    const worstVariance = formatPercent(headers.get("Fbm-Variance-Ratio"));
    return (
      `The mean square error${subject} is ${error}, which is ${relativeError} of the variance. ` +
      `The steps between neighbouring points have ${stepVariance} of their true variance. ` +
      `The values have ${worstVariance} of their true variance, at the time where they are least accurate.`
    );
  }
}

class NoisePanel extends QueryPanel {
  path = "noise";
  file = "noise.csv";
  variable = "noise";
  heightInches = 6;

  constructor(about, apply) {
    super("noise", about, apply);
    this.part("details").open = true;
  }

  summary(state, headers) {
    const level = formatNumber(headers.get("Fbm-Level"));
    const sigma = formatNumber(headers.get("Fbm-Sigma"));
    return (
      `The spectral density is ${level} at 1 Hz, from white noise of standard deviation ${sigma}. ` +
      "The distribution is exact from the first value."
    );
  }
}

class FieldsPanel extends QueryPanel {
  path = "fields";
  file = "field.npy";
  variable = "fields";
  heightInches = 6;

  constructor(about, apply) {
    super("fields", about, apply);
    this.part("details").open = true;
  }

  query(state) {
    return withOneHurst(super.query(state));
  }

  summary() {
    return "The difference between two points at the distance r has the variance sigma² r^(2H). The field is 0 at its first corner.";
  }
}

class MatrixPanel extends QueryPanel {
  path = "matrices/K";
  file = "K.npy";
  variable = "K";

  constructor(about, apply) {
    super("matrix", about, apply);
  }

  query(state) {
    return withOneHurst(super.query(state));
  }

  summary() {
    return (
      "This matrix turns standard normals into the Legendre coefficients of a path of fBm. " +
      "Positive entries are red, and negative ones are blue. Where the signs alternate, the colours blend to grey."
    );
  }
}

class ErrorsPanel extends QueryPanel {
  path = "errors";
  file = "errors.csv";
  variable = "errors";

  constructor(about, apply) {
    super("errors", about, apply);
  }

  query(state) {
    const orders = PAPER_ORDERS.filter((order) => order <= this.about.limits.max_order);
    let methods = this.about.methods.filter((name) => isPolynomial(name, this.about));
    if (!state.every) methods = methods.filter((name) => name === state.method || CHEAP_METHODS.includes(name));

    // The control for terms belongs to the matrix. The chart keeps all terms at each of its orders.
    const { terms, ...query } = super.query(state);
    return withOneHurst({ ...query, L: orders.map(String), method: methods });
  }

  summary() {
    return (
      "No polynomial of the same order has a smaller error than that of the method projection. " +
      "The method karhunen-loeve has the same error if it keeps all its terms. " +
      "The errors of product and product-alt are close to that of explicit."
    );
  }
}

/** Return the panels of this file, in the order in which a view requests them. */
export function createPanels(about, apply) {
  const classes = [PathsPanel, NoisePanel, FieldsPanel, MatrixPanel, ErrorsPanel];
  return classes.map((PanelClass) => new PanelClass(about, apply));
}
