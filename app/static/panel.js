// A panel shows one answer of the server: its picture, a summary, any warning, the links that download it,
// and the same request for curl and Python.
//
// This file has what all panels share. Its subclasses in panels.js and data.js say what each one requests.
// Their methods take a `state`, which is usually the texts of the controls by name.

import { address, key, request } from "./api.js";
import { byId, create } from "./dom.js";
import { remedyButtons } from "./remedies.js";
import { describeMatrix } from "./store.js";

const DOWNLOAD_FORMATS = ["csv", "npy", "mat", "json", "png", "svg"];

// A picture is drawn at about the size at which it is shown, so that its labels are legible on any screen.
const PIXELS_PER_INCH = 90;
const MIN_WIDTH_INCHES = 4;
const MAX_WIDTH_INCHES = 12;
const MAX_HEIGHT_OVER_WIDTH = 1.2;

// The browser gets this long to start saving a file, before the file's memory is released.
const DOWNLOAD_MILLISECONDS = 60_000;

/** The base of all panels. A subclass sets `path`, and defines `query`, `summary`, `snippets` and `altText`. */
export class Panel {
  /** The route under /v1 that gives the answer. */
  path = "";
  heightInches = 3.8;

  /**
   * Fill the element with the id "panel-NAME".
   * `apply` takes new texts for controls, by name. Without it, the panel offers no remedies.
   */
  constructor(name, apply) {
    this.apply = apply;
    this.element = byId(`panel-${name}`);
    this.element.append(byId("panel").content.cloneNode(true));
    // A control inside the panel may have a message too, so only a direct child will do.
    this.message = this.part(":scope > .message");
  }

  /** Return the body of the request, or undefined if the request goes by GET. */
  body(state) {
    return undefined;
  }

  /** Return whether the answer can be drawn. */
  hasPicture(state) {
    return true;
  }

  /** Return the text of the answer's warning, which is null if there is none, and its remedies. */
  warning(state, headers) {
    const remedies = JSON.parse(headers.get("Fbm-Remedies") ?? "[]");
    return { text: headers.get("Fbm-Warning"), remedies };
  }

  /** Return the element of this panel that a CSS selector names. */
  part(selector) {
    return this.element.querySelector(selector);
  }

  /** Dim the last answer and remove its messages, because a new answer is on its way. */
  showBusy() {
    this.element.ariaBusy = "true";
    this.message.textContent = "";
    this.part(".warning").textContent = "";
    this.part(".mending").replaceChildren();
    this.part(".waiting").hidden = true;
  }

  /** Show an error and its remedies in place of the answer. */
  showFailure(message, remedies) {
    this.element.ariaBusy = "false";
    this.part(".result").hidden = true;
    this.part(".waiting").hidden = true;
    this.message.textContent = message;
    this.part(".mending").replaceChildren(this.buttonsFor(remedies));
  }

  /** Show why the answer is late. The argument is the problem document of a temporary refusal. */
  showWaiting({ job, missing, detail }) {
    let text;
    if (job?.state === "running") {
      const others = missing > 1 ? `, and ${missing - 1} more` : "";
      text = `Computing ${describeMatrix(job)}${others}.`;
    } else {
      // The server says why nothing runs: a queue, no worker or a full disk. The page itself asks again.
      text = detail.split(" Ask again")[0];
    }
    this.part(".waiting").hidden = false;
    this.part("progress").value = job?.progress ?? 0;
    this.part(".waiting span").textContent = text;
  }

  /** Request the answer for a state and show it. Throw a Refusal if the server refuses. */
  async show(state, signal) {
    const query = this.query(state);
    const body = this.body(state);
    const format = this.hasPicture(state) ? { format: "svg", size: this.pictureSize() } : { format: "json" };
    const response = await this.send(this.path, { ...query, ...format }, { signal, body });
    const content = await response.text();

    this.showPicture(state, content, response.headers);
    this.part(".summary").textContent = this.summary(state, response.headers);
    this.showWarning(this.warning(state, response.headers));
    const links = DOWNLOAD_FORMATS.map((format) => this.downloadLink({ ...query, format }, body));
    this.part(".links").replaceChildren("Download", ...links);
    const { curl, python } = this.snippets(state);
    this.part(".curl").textContent = curl;
    this.part(".python").textContent = python;

    this.part(".waiting").hidden = true;
    this.part(".result").hidden = false;
    this.element.ariaBusy = "false";
  }

  /** Send a request and return its response. The panel shows the progress meanwhile. */
  send(path, query, { signal, body }) {
    return request(path, query, { signal, body, onWait: (problem) => this.showWaiting(problem) });
  }

  /** Return the parameter `size` for a picture that fills the panel. */
  pictureSize() {
    const halfInches = Math.round((2 * this.element.clientWidth) / PIXELS_PER_INCH);
    const width = Math.min(Math.max(halfInches / 2, MIN_WIDTH_INCHES), MAX_WIDTH_INCHES);
    const height = Math.min(this.heightInches, MAX_HEIGHT_OVER_WIDTH * width);
    return `${width}x${height}`;
  }

  showPicture(state, svgText, headers) {
    const image = this.part("img");
    URL.revokeObjectURL(image.src);
    image.alt = this.altText(state);
    image.hidden = !this.hasPicture(state);
    if (image.hidden) return;
    image.src = URL.createObjectURL(new Blob([svgText], { type: "image/svg+xml" }));
  }

  showWarning({ text, remedies }) {
    if (!text) return;
    this.part(".warning").replaceChildren(create("div", {}, text), this.buttonsFor(remedies));
  }

  buttonsFor(remedies) {
    return remedyButtons(this.apply ? remedies : [], this.apply);
  }

  downloadLink(query, body) {
    const link = create("a", { href: address(this.path, query), download: "" }, query.format);
    link.ariaLabel = `Download as ${query.format}`;
    link.addEventListener("click", async (event) => {
      // A plain link can carry neither a key nor a body.
      if (!key.get() && !body) return;
      event.preventDefault();
      try {
        await this.download(query, body);
      } catch (error) {
        this.message.textContent = error.message;
      }
    });
    return link;
  }

  /** Fetch an answer, and have the browser save it under the name that the server gives. */
  async download(query, body) {
    const response = await this.send(this.path, query, { body });
    const [, fileName] = response.headers.get("Content-Disposition").match(/filename="(.*)"/);
    const url = URL.createObjectURL(await response.blob());
    this.part(".waiting").hidden = true;
    create("a", { href: url, download: fileName }).click();
    setTimeout(() => URL.revokeObjectURL(url), DOWNLOAD_MILLISECONDS);
  }
}
