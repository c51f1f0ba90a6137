// The three kinds of control: a text box, a list of choices and a checkbox.
//
// A control is built from a `parameter`, which the server describes in routes/controls.py, and from an `entry`
// of layout.js. Its value is always text, as in the page's address, and only the server parses it.

import { byId, create } from "./dom.js";

// "New seed" picks a seed below this, which is short enough to read out.
const SEED_RANGE = 1e6;

/** The parameters of each task, as the server has written them into the page. */
export const PARAMETERS = JSON.parse(byId("parameters").textContent);

/** Return the control for a parameter. `id` becomes the id of its input element. */
export function createControl(id, parameter, entry) {
  if (parameter.kind === "choice") return new ChoiceControl(id, parameter, entry);
  if (parameter.kind !== "flag") return new TextControl(id, parameter, entry);

  // A checkbox can only send true or leave the parameter out.
  if (parameter.default === "false" && !entry.wording) return new Checkbox(id, parameter, entry);
  return new ChoiceControl(id, { ...parameter, choices: ["false", "true"] }, entry);
}

/** Return the nodes of a control's label. */
function labelNodes(parameter, entry) {
  if (entry.label) {
    const pieces = entry.label.split("*");
    return pieces.map((piece, index) => (index % 2 === 1 ? create("b", {}, piece) : piece));
  }

  const name = create("b", {}, parameter.name);
  const [firstSentence] = parameter.help.split(/\.(?= [A-Z]|$)/);
  if (!firstSentence) return [name];
  // The sentence follows a colon, so it loses its capital, unless it begins with a symbol such as H.
  const continued = firstSentence.replace(/^(A |[A-Z][a-z])/, (start) => start.toLowerCase());
  return [name, `: ${continued}`];
}

/**
 * The base of all controls. A subclass defines `text`, which can be read and set, and `isSent`.
 *
 * `element` holds the label, the `input` and any refusal. `initialText` is what the control holds at first.
 * A change by the user sends the event "change" up from `element`.
 */
class Control {
  constructor(input, parameter, entry) {
    this.name = parameter.name;
    this.conditions = parameter.conditions;
    this.initialText = "";
    this.input = input;
    this.input.name = parameter.name;
    this.label = create("label", { htmlFor: input.id }, ...labelNodes(parameter, entry));
    const className = entry.narrow ? "field" : "field wide";
    this.element = create("div", { className, title: parameter.help }, this.label, input);
  }

  /** Open the fold that hides this control, if there is one. */
  reveal() {
    const fold = this.element.closest("details");
    if (fold) fold.open = true;
  }

  /** Show the server's refusal of this control's value, with the `buttons` of its remedies. */
  showRefusal(text, buttons) {
    const id = `${this.input.id}-message`;
    this.element.append(create("p", { id, className: "message", role: "alert" }, text), buttons);
    this.input.ariaInvalid = "true";
    this.input.setAttribute("aria-describedby", id);
    // The input of the zoom's window is hidden until it needs correcting.
    this.input.hidden = false;
    this.reveal();
  }

  clearRefusal() {
    for (const part of this.element.querySelectorAll(".message, .remedies")) part.remove();
    this.input.ariaInvalid = null;
    this.input.removeAttribute("aria-describedby");
  }
}

class TextControl extends Control {
  constructor(id, parameter, entry) {
    super(create("input", { id }), parameter, entry);
    this.initialText = entry.initial ?? parameter.initial;
    this.input.placeholder = entry.placeholder ?? (this.initialText ? "" : parameter.default);
    this.input.inputMode = entry.inputMode ?? (parameter.kind === "count" ? "numeric" : "text");
    if (entry.slider) this.addSlider(entry.slider);
    if (entry.reseeds) this.addSeedButton();
    this.text = this.initialText;
  }

  get text() {
    return this.input.value.trim();
  }

  set text(text) {
    this.input.value = text;
    this.moveSlider();
  }

  /** A control that starts with a text is sent even when it is emptied, so that the server says what it needs. */
  get isSent() {
    return this.text !== "" || this.initialText !== "";
  }

  addSlider(attributes) {
    this.slider = create("input", { type: "range", ...attributes });
    this.slider.addEventListener("input", () => (this.input.value = this.slider.value));
    this.input.addEventListener("change", () => this.moveSlider());
    this.putBeside(this.slider);
  }

  /** Move the slider to the first number in the text, which may have a decimal comma. */
  moveSlider() {
    if (this.slider) this.slider.value = parseFloat(this.text.replace(",", "."));
  }

  addSeedButton() {
    const button = create("button", { type: "button" }, "New seed");
    button.addEventListener("click", () => {
      this.text = String(Math.floor(Math.random() * SEED_RANGE));
      this.input.dispatchEvent(new Event("change", { bubbles: true }));
    });
    this.putBeside(button);
  }

  putBeside(neighbour) {
    this.element.append(create("div", { className: "inline" }, this.input, neighbour));
  }
}

class ChoiceControl extends Control {
  constructor(id, parameter, entry) {
    super(create("select", { id }), parameter, entry);
    const wording = entry.wording ?? {};
    // For some flags, the server tells a stated default from none: trend=false silences a warning.
    const offersNoValue = parameter.default === "" || "" in wording;
    if (offersNoValue) this.input.add(new Option(wording[""] ?? "Not stated", ""));
    for (const choice of parameter.choices) this.input.add(new Option(wording[choice] ?? choice, choice));

    this.isAlwaysSent = Boolean(entry.alwaysSent);
    this.initialText = offersNoValue ? "" : parameter.default;
    this.text = this.initialText;
  }

  get text() {
    return this.input.value;
  }

  set text(text) {
    const choice = text || this.initialText;
    // An unknown choice is kept, so that the server can say what is wrong with it.
    if (!this.offers(choice)) this.input.add(new Option(choice, choice));
    this.input.value = choice;
  }

  get isSent() {
    return this.isAlwaysSent || this.text !== this.initialText;
  }

  offers(choice) {
    return [...this.input.options].some((option) => option.value === choice);
  }

  /** Hide the choices that are not in this list. */
  restrictTo(choices) {
    for (const option of this.input.options) {
      option.hidden = !choices.includes(option.value);
      option.disabled = option.hidden;
    }
  }
}

class Checkbox extends Control {
  constructor(id, parameter, entry) {
    super(create("input", { id, type: "checkbox" }), parameter, entry);
    this.label.prepend(this.input, " ");
  }

  get text() {
    return this.input.checked ? "true" : "";
  }

  set text(text) {
    this.input.checked = text === "true";
  }

  get isSent() {
    return this.input.checked;
  }
}
