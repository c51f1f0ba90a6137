// Zooming into a multiscale path with the pointer, the keys or the buttons.
//
// The *window* is the interval of time on screen. A hidden control holds it as "start:end", so that it
// is part of the page's address. A zoom changes that control, and the server then draws the new window.

import { byId, create } from "./dom.js";

// The method warns about a step that is shorter than this fraction of its time, or than this length.
const MIN_RELATIVE_STEP = 1.2e-10;
const MIN_STEP = 1e-16;
// The method takes times up to 2^60 in size. The margin leaves room for rounding.
const MAX_TIME = 2 ** 60 / 1.2;
// A shorter drag is taken for a click.
const MIN_DRAG_PIXELS = 4;

// Each move gives the ends of the new window, on a scale where the present window runs from 0 to 1.
const MOVES = { in: [0.25, 0.75], out: [-0.5, 1.5], earlier: [-0.25, 0.75], later: [0.25, 1.25] };
const MOVES_BY_KEY = {
  "+": "in",
  "=": "in",
  ArrowUp: "in",
  "-": "out",
  ArrowDown: "out",
  ArrowLeft: "earlier",
  ArrowRight: "later",
  Escape: "whole",
  0: "whole",
};

/** Return a query for paths whose parameters start and T are the ends of the window, if there is one. */
export function queryInWindow(query, window) {
  if (!window) return query;
  const [start, T = ""] = window.split(":");
  if (query.process !== "bridge") return { ...query, start, T };

  // A bridge is pinned at T, and the pin must not move with the window.
  // So it is requested as fBm with a given value at the original T.
  const { end = "0", given, ...rest } = query;
  const givenValues = [`${query.T}:${end}`];
  if (given !== undefined) givenValues.push(given);
  return { ...rest, process: "fbm", given: givenValues, start, T };
}

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

/** Return a window as "start:end" in short decimals. It is widened if the method cannot resolve its steps. */
function formatWindow(start, end, stepCount) {
  const largestTime = Math.max(Math.abs(start), Math.abs(end));
  const shortestStep = Math.max(MIN_RELATIVE_STEP * largestTime, MIN_STEP);
  const width = Math.max(end - start, stepCount * shortestStep);
  const middle = (start + end) / 2;

  // Both ends are rounded at the third significant digit of the width.
  const exponent = Math.floor(Math.log10(width)) - 2;
  const round = (time) => {
    const digits = Math.round(clamp(time, -MAX_TIME, MAX_TIME) / 10 ** exponent);
    return Number(`${digits}e${exponent}`);
  };
  return `${round(middle - width / 2)}:${round(middle + width / 2)}`;
}

/**
 * Return where the axis of time begins and ends in an SVG picture, as fractions of its width.
 * Return null if the picture has no such axis, as for a track in the plane.
 */
function findTimeAxis(svgText) {
  const svg = new DOMParser().parseFromString(svgText, "image/svg+xml");
  const outline = svg.querySelector("#times path");
  if (!outline) return null;
  const [left, , right] = outline.getAttribute("d").match(/[\d.]+/g);
  const width = svg.documentElement.viewBox.baseVal.width;
  return [left / width, right / width];
}

/** The zoom of one picture. */
export class Zoom {
  /** `apply` takes new texts for controls, by name, and renews the picture. */
  constructor(image, apply) {
    this.image = image;
    this.apply = apply;
    this.toolbar = byId("zoom");
    this.selection = create("div", { className: "band", hidden: true });
    // The window on screen, and the one last requested. They differ while a picture is on its way.
    this.shownWindow = null;
    this.requestedWindow = null;
    this.stepCount = 0;
    this.timeAxis = null;

    image.after(this.selection);
    image.parentElement.after(this.toolbar);
    image.draggable = false;
    image.onkeydown = (event) => this.pressKey(event);
    image.onpointerdown = (event) => this.startDrag(event);
    for (const button of this.toolbar.querySelectorAll("button")) {
      button.onclick = () => this.move(button.value);
    }
  }

  /** Offer to zoom into the picture that has just arrived with these headers. */
  enable(headers, svgText) {
    const start = Number(headers.get("Fbm-Start"));
    const end = Number(headers.get("Fbm-Horizon"));
    this.shownWindow = [start, end];
    this.requestedWindow = [start, end];
    this.stepCount = Number(headers.get("Fbm-Points")) - 1;
    this.timeAxis = findTimeAxis(svgText);

    this.toolbar.hidden = false;
    this.image.tabIndex = 0;
    this.image.classList.toggle("zoomable", this.timeAxis !== null);
    byId("span").textContent = `t from ${start} to ${end}`;
  }

  /** Stop offering to zoom. */
  disable() {
    this.shownWindow = null;
    this.requestedWindow = null;
    this.timeAxis = null;
    this.toolbar.hidden = true;
    this.image.tabIndex = -1;
    this.image.classList.remove("zoomable");
  }

  pressKey(event) {
    const isBrowserShortcut = event.ctrlKey || event.metaKey || event.altKey;
    const move = MOVES_BY_KEY[event.key];
    if (!this.requestedWindow || !move || isBrowserShortcut) return;
    event.preventDefault();
    this.move(move);
  }

  /** Make one of the MOVES, or return to the whole path. */
  move(name) {
    if (name === "whole") {
      this.apply({ window: "" });
    } else {
      // Keys may come faster than pictures, so a move starts from the window last requested.
      this.requestPart(this.requestedWindow, MOVES[name]);
    }
  }

  /** Request the part of a window that lies between two fractions of its length. */
  requestPart([start, end], fractions) {
    const [newStart, newEnd] = fractions.map((fraction) => start + fraction * (end - start));
    const text = formatWindow(newStart, newEnd, this.stepCount);
    this.requestedWindow = text.split(":").map(Number);
    this.apply({ window: text });
  }

  /** Mark the interval over which the pointer is dragged, and zoom into it when the pointer is released. */
  startDrag(downEvent) {
    if (!this.timeAxis || downEvent.button !== 0) return;
    const { image, selection, shownWindow } = this;
    const [axisLeft, axisRight] = this.timeAxis;
    const box = image.getBoundingClientRect();

    // Positions are fractions of the picture's width.
    const position = (event) => clamp((event.clientX - box.left) / box.width, axisLeft, axisRight);
    const draggedInterval = (event) => [position(downEvent), position(event)].sort((a, b) => a - b);

    const markSelection = (event) => {
      const [left, right] = draggedInterval(event);
      selection.hidden = false;
      selection.style.left = `${100 * left}%`;
      selection.style.width = `${100 * (right - left)}%`;
    };
    const stopDrag = () => {
      image.onpointermove = null;
      image.onpointerup = null;
      image.onpointercancel = null;
      selection.hidden = true;
    };
    const zoomToSelection = (event) => {
      stopDrag();
      const [left, right] = draggedInterval(event);
      if ((right - left) * box.width <= MIN_DRAG_PIXELS) return;
      const fractions = [left, right].map((x) => (x - axisLeft) / (axisRight - axisLeft));
      this.requestPart(shownWindow, fractions);
    };

    image.setPointerCapture(downEvent.pointerId);
    image.onpointermove = markSelection;
    image.onpointercancel = stopDrag;
    image.onpointerup = zoomToSelection;
  }
}
