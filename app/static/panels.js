// The pictures: what each asks the server for, and how it is shown.

import { address, curlCall, key, pythonCall, request } from "./api.js";
import { canZoom, create, hursts, isPolynomial } from "./form.js";
import { remedyButtons } from "./remedies.js";
import { Zoom, inWindow } from "./zoom.js";

const figure = (text) => {
  const value = Number(text);
  return value < 1e-3 || value >= 1e5 ? value.toExponential(2) : value.toPrecision(3);
};
const percent = (text) => `${Number((100 * Number(text)).toPrecision(3))}%`;

export const PANELS = {
  paths: {
    path: "paths",
    file: "paths.csv",
    result: "paths",
    query: ({ output, ...rest }) => inWindow(output === "path" ? rest : { ...rest, output }),
    describe(state, headers, about) {
      if (state.method === "multiscale") {
        const off = Math.abs(headers.get("Fbm-Increment-Variance-Ratio") - 1).toExponential(0);
        const how = canZoom(state) ? " Drag over the picture to zoom in, or select it and use the arrow keys and Escape." : "";
        return `These paths are the same in every window. The variance of their steps is off by a share of ${off}.${how}`;
      }
      if (!isPolynomial(state.method, about)) return "These paths are exact in law at their points. To zoom into a path, use the multiscale method.";
      const whose = ["bridge", "ou"].includes(state.process) ? " of the underlying fBm" : "";
      return (
        `The mean square error${whose} is ${figure(headers.get("Fbm-Error"))}, which is ` +
        `${percent(headers.get("Fbm-Relative-Error"))} of the variance. Steps between points have ` +
        `${percent(headers.get("Fbm-Increment-Variance-Ratio"))} of their true variance, and the process ` +
        `${percent(headers.get("Fbm-Variance-Ratio"))} of its own where it is furthest off.`
      );
    },
  },
  noise: {
    path: "noise",
    file: "noise.csv",
    result: "noise",
    height: 6,
    query: (state) => state,
    describe: (state, headers) =>
      `The density is ${figure(headers.get("Fbm-Level"))} at 1 Hz, from white noise of deviation ${figure(headers.get("Fbm-Sigma"))}. ` +
      "The law is exact from the first value.",
  },
  fields: {
    path: "fields",
    file: "field.npy",
    result: "fields",
    height: 6,
    query: ({ H, ...rest }) => ({ H: hursts(H)[0], ...rest }),
    describe: () => "The difference between two points at the distance r has the variance sigma² r^2H. The first corner is 0.",
  },
  matrix: {
    path: "matrices/K",
    file: "K.npy",
    result: "K",
    query: ({ H, every, ...rest }) => ({ H: hursts(H)[0], ...rest }),
    describe: () =>
      "It turns standard normals into the Legendre coefficients of a path of fBm. " +
      "Red is positive and blue negative; alternating signs blend to grey.",
  },
  errors: {
    path: "errors",
    file: "errors.csv",
    result: "errors",
    query: ({ H, T, method, every }, about) => ({
      H: hursts(H)[0],
      // The paper's orders. A product at a larger one would keep the worker busy for long.
      L: [4, 8, 16, 32, 64, 128, 256, 512, 1024].filter((L) => L <= about.limits.max_order).map(String),
      T,
      // These two take one matrix for all orders. A product takes several for each order.
      method: about.methods.filter((name) => isPolynomial(name, about) && (every || [method, "explicit", "projection"].includes(name))),
    }),
    describe: () => "No polynomial does better than the projection, which karhunen-loeve equals with all its terms. " +
      "The paper's two products lie close to the explicit matrix.",
  },
};

const FORMATS = ["csv", "npy", "mat", "json", "png", "svg"];

const warningIn = (headers) => ({ text: headers.get("Fbm-Warning"), remedies: JSON.parse(headers.get("Fbm-Remedies") ?? "[]") });

export function describeMatrix(matrix) {
  const parameter = ["H", "alpha", "beta"].find((name) => name in matrix);
  const extras = [matrix.method !== "explicit" && matrix.method, matrix.digits && `${matrix.digits} digits`];
  return [matrix.name, `${parameter} = ${matrix.exact}`, `L = ${matrix.L}`, ...extras.filter(Boolean)].join(", ");
}

export class Panel {
  // A definition may also have a `body` to POST, and then words its own `calls`. It may have its own `warning`,
  // in place of the one in the headers. `apply` changes controls.
  constructor(name, definition, apply) {
    Object.assign(this, definition, { name, apply, element: document.getElementById(`panel-${name}`) });
    this.element.append(document.getElementById("panel").content.cloneNode(true));
    this.part("details").open = ["paths", "noise", "fields"].includes(name);
    if (name === "paths") this.zoom = new Zoom(this.part("img"), apply);
  }

  part(selector) {
    return this.element.querySelector(selector);
  }

  begin() {
    this.element.ariaBusy = "true";
    this.part(".message").textContent = this.part(".warning").textContent = "";
    this.part(".mending").replaceChildren();
    this.part(".waiting").hidden = true;
  }

  fail(message, remedies) {
    this.element.ariaBusy = "false";
    this.part(".result").hidden = this.part(".waiting").hidden = true;
    this.part(".message").textContent = message;
    this.part(".mending").replaceChildren(this.buttons(remedies));
  }

  async show(state, about, signal) {
    const [query, body] = [this.query(state, about), this.body?.(state)];
    // Drawn at about the size at which it is shown, so that its labels are legible on any screen.
    const width = Math.min(Math.max(Math.round(this.element.clientWidth / 45) / 2, 4), 12);
    const size = `${width}x${Math.min(this.height ?? 3.8, 1.2 * width)}`;
    const format = state.noPicture ? { format: "json" } : { format: "svg", size };
    const response = await request(this.path, { ...query, ...format }, signal, (problem) => this.wait(problem), body);
    const picture = await response.text();
    this.zoom?.follow(canZoom(state) ? response.headers : undefined, picture);

    const image = this.part("img");
    URL.revokeObjectURL(image.src);
    image.hidden = Boolean(state.noPicture);
    if (!image.hidden) image.src = URL.createObjectURL(new Blob([picture], { type: "image/svg+xml" }));
    image.alt = this.title ?? `${this.part("h2").textContent}, at ${state.H ? `H = ${state.H}` : `beta = ${state.beta}`}`;
    this.part(".summary").textContent = this.describe(state, response.headers, about);
    this.warn(this.warning ? this.warning(state) : warningIn(response.headers));
    this.part(".links").replaceChildren("Download", ...FORMATS.map((format) => this.link({ ...query, format }, body)));
    const calls = this.calls?.(state) ?? [curlCall(this.path, query, this.file), pythonCall(this.result, this.name, query)];
    [this.part(".curl").textContent, this.part(".python").textContent] = calls;
    this.part(".waiting").hidden = true;
    this.part(".result").hidden = false;
    this.element.ariaBusy = "false";
  }

  warn({ text, remedies }) {
    if (text) this.part(".warning").replaceChildren(create("div", { textContent: text }), this.buttons(remedies));
  }

  buttons(remedies) {
    return remedyButtons(this.apply ? remedies : [], this.apply);
  }

  wait({ job, missing, detail }) {
    const more = missing > 1 ? `, and ${missing - 1} more` : "";
    const running = job?.state === "running";
    this.part(".waiting").hidden = false;
    this.part("progress").value = job?.progress ?? 0;
    // Where nothing runs, the server's own words say why: a queue, no worker or a full disk.
    this.part(".waiting span").textContent = running ? `Computing ${describeMatrix(job)}${more}.` : detail.split(" Ask again")[0];
  }

  link(query, body) {
    const link = document.createElement("a");
    Object.assign(link, { href: address(this.path, query), download: "", textContent: query.format });
    link.ariaLabel = `Download as ${query.format}`;
    link.addEventListener("click", (event) => {
      if (!key.get() && !body) return;
      event.preventDefault(); // a link cannot carry those
      this.save(query, body).catch((error) => (this.part(".message").textContent = error.message));
    });
    return link;
  }

  async save(query, body) {
    const response = await request(this.path, query, null, (problem) => this.wait(problem), body);
    const download = response.headers.get("Content-Disposition").match(/filename="(.*)"/)[1];
    const href = URL.createObjectURL(await response.blob());
    this.part(".waiting").hidden = true;
    Object.assign(document.createElement("a"), { href, download }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
}
