// Whether a control applies, given the texts of the others. One that does not is hidden, and is not sent.
//
// The server says which methods, processes, outputs and models take each parameter. This file adds the few rules
// that depend on other values. A missing rule does no harm: the server then refuses, and offers a remedy.

/** Return the values in the text of H. A comma separates only after a point or a fraction, so 0,7 is one value. */
export function splitHursts(text) {
  return text.split(/\s*;\s*|(?<=[./]\d+)(?:,\s*|\s+)/);
}

function hasSeveralCoordinates(texts) {
  return Number(texts.dimensions) > 1 || splitHursts(texts.H).length > 1;
}

/** Return whether the paths that these texts request can be zoomed into. */
export function canZoom(texts) {
  // A zoom chooses the times itself, so it does not go with a list of them.
  if (texts.method !== "multiscale" || texts.times) return false;
  // A zoom pins a bridge with one given value, which does not serve several coordinates.
  return !(texts.process === "bridge" && hasSeveralCoordinates(texts));
}

// By view and parameter, a test of the texts of those controls that the server's conditions allow.
const FURTHER_RULES = {
  paths: {
    window: canZoom,
    x0: (texts) => !texts.stationary,
    correlation: hasSeveralCoordinates,
    points: (texts) => !texts.times,
    start: (texts) => !texts.times,
  },
  noise: {
    beta: (texts) => !texts.d,
  },
  estimate: {
    window: (texts) => texts.pool !== "true",
    stride: (texts) => texts.pool !== "true" && texts.window !== "",
  },
};

function textsByName(controls) {
  return Object.fromEntries(controls.map((control) => [control.name, control.text]));
}

function meetsConditions(control, texts) {
  return Object.entries(control.conditions).every(([name, values]) => values.includes(texts[name]));
}

/** Return those of a view's controls that apply. */
export function applicableControls(view, controls) {
  const allTexts = textsByName(controls);
  const allowed = controls.filter((control) => meetsConditions(control, allTexts));

  const allowedTexts = textsByName(allowed);
  return allowed.filter((control) => {
    const rule = FURTHER_RULES[view]?.[control.name];
    return rule === undefined || rule(allowedTexts);
  });
}
