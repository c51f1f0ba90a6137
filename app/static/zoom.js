// Zooming into a multiscale path: the window of time, and the pointer and the keys that change it.

import { byId, create } from "./form.js";

// The shortest step that the method resolves without a warning: as a share of its time, and at all.
const [RESOLVED, SHORTEST, LARGEST] = [1.2e-10, 1e-16, 2 ** 60];
const MOVES = { in: [0.25, 0.75], out: [-0.5, 1.5], earlier: [-0.25, 0.75], later: [0.25, 1.25] };
const KEYS = { "+": "in", "=": "in", ArrowUp: "in", "-": "out", ArrowDown: "out", ArrowLeft: "earlier", ArrowRight: "later", Escape: "whole", 0: "whole" };

// The query for the window. A bridge keeps its pin where it was, and so is asked for as fBm with a given value.
export function inWindow({ window, ...query }) {
  if (!window) return query;
  const [start, T = ""] = window.split(":");
  if (query.process !== "bridge") return { ...query, start, T };
  const { end = "0", given, ...rest } = query;
  return { ...rest, process: "fbm", given: [`${query.T}:${end}`, given ?? []].flat(), start, T };
}

// As short decimals, and no narrower than the method resolves.
function written(from, to, steps) {
  const least = steps * Math.max(RESOLVED * Math.max(Math.abs(from), Math.abs(to)), SHORTEST);
  const [middle, width] = [(from + to) / 2, Math.max(to - from, least)];
  const decade = Math.floor(Math.log10(width)) - 2;
  const short = (time) => Number(`${Math.round(Math.min(Math.max(time, -LARGEST / 1.2), LARGEST / 1.2) / 10 ** decade)}e${decade}`);
  return `${short(middle - width / 2)}:${short(middle + width / 2)}`;
}

export class Zoom {
  // `apply` changes controls.
  constructor(image, apply) {
    Object.assign(this, { image, apply, bar: byId("zoom"), band: create("div", { className: "band", hidden: true }) });
    image.after(this.band);
    image.parentElement.after(this.bar);
    image.draggable = false;
    for (const button of this.bar.querySelectorAll("button")) button.onclick = () => this.move(button.value);
    image.onkeydown = (event) => {
      if (!this.span || !(event.key in KEYS) || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      this.move(KEYS[event.key]);
    };
    image.onpointerdown = (event) => this.span && this.plot && event.button === 0 && this.drag(event);
  }

  // Takes the answer that is now on screen, or nothing where there can be no zoom.
  follow(headers, picture) {
    this.span = this.shown = headers && ["Fbm-Start", "Fbm-Horizon"].map((name) => Number(headers.get(name)));
    this.steps = headers?.get("Fbm-Points") - 1;
    this.bar.hidden = !this.span;
    this.image.tabIndex = this.span ? 0 : -1;
    // A track in the plane has no axis of time to drag along.
    const svg = this.span && new DOMParser().parseFromString(picture, "image/svg+xml");
    const corners = svg?.querySelector("#times path")?.getAttribute("d").match(/[\d.]+/g);
    this.plot = corners && [corners[0], corners[2]].map((x) => x / svg.documentElement.viewBox.baseVal.width);
    this.image.classList.toggle("zoomable", Boolean(this.plot));
    if (this.span) byId("span").textContent = `t from ${this.span[0]} to ${this.span[1]}`;
  }

  move(name) {
    if (name === "whole") this.apply({ window: "" });
    else this.choose(this.span, MOVES[name]);
  }

  // A part of a span, in shares of its length. Keys may come faster than pictures, so it holds at once.
  choose([from, to], shares) {
    const window = written(...shares.map((share) => from + share * (to - from)), this.steps);
    this.span = window.split(":").map(Number);
    this.apply({ window });
  }

  drag(down) {
    const { image, band, shown, plot: [left, right] } = this;
    const box = image.getBoundingClientRect();
    const place = (event) => Math.min(Math.max((event.clientX - box.left) / box.width, left), right);
    const ends = (event) => [place(down), place(event)].sort((a, b) => a - b);
    image.setPointerCapture(down.pointerId);
    image.onpointermove = (event) => {
      const [a, b] = ends(event);
      band.hidden = false;
      Object.assign(band.style, { left: `${100 * a}%`, width: `${100 * (b - a)}%` });
    };
    image.onpointerup = image.onpointercancel = (event) => {
      image.onpointermove = image.onpointerup = image.onpointercancel = null;
      band.hidden = true;
      const [a, b] = ends(event);
      if (event.type === "pointerup" && (b - a) * box.width > 4) this.choose(shown, [a, b].map((x) => (x - left) / (right - left)));
    };
  }
}
