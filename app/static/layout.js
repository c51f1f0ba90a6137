// Where the best-known controls stand, and their short labels.
//
// The server's request models decide which controls there are, with their choices, defaults and help.
// A parameter need not be listed here. Without an entry, its control goes under "More options".
//
// An entry has the parameter's `name`, and may have:
//
//   label        a short label, in which *stars* mark bold text. By default, the label comes from the help.
//   narrow       true for half the width of the form
//   initial      the text with which the control starts. The parameter is then always sent.
//   limit        the server's limit to which `initial` is lowered
//   alwaysSent   true for a choice that is sent even at its default, so that links and snippets state it
//   placeholder  what an empty control shows. By default, it shows the server's default.
//   wording      the labels of choices, by value. The value "" leaves the parameter out.
//   inputMode    the keyboard that a phone shows
//   slider       the attributes of a slider beside the control
//   reseeds      true for the button "New seed" beside the control

/** This stands for the options that belong to a single process, such as the rate of ou. */
export const OPTIONS_OF_ONE_PROCESS = Symbol("options of one process");

/** A change to one of these controls also changes the control of the same name in the other views. */
export const SHARED_BETWEEN_VIEWS = ["H", "method", "L", "terms", "T", "seed"];

const HURST = {
  name: "H",
  label: "*H*, the Hurst index",
  initial: "0.7",
  inputMode: "decimal",
  slider: { min: 0.05, max: 0.95, step: 0.05, ariaLabel: "H, from rough to smooth" },
};
const METHOD = { name: "method", label: "Method", alwaysSent: true };
const ORDER = { name: "L", label: "*L*, the order", narrow: true, initial: "1024", limit: "max_order" };
const TERMS = { name: "terms", label: "Terms", narrow: true, placeholder: "all L" };
const HORIZON = { name: "T", label: "*T*, the horizon", narrow: true, initial: "1" };
const SEED = { name: "seed", label: "Seed", initial: "1", reseeds: true };

/**
 * Each view has a control for each parameter of its `tasks`. The `common` ones are always on screen, and the
 * `folded` ones come first under "More options". Those under `file` describe the user's file. They stand beside
 * it, and stay out of the page's address.
 */
export const LAYOUTS = {
  paths: {
    tasks: ["paths"],
    common: [
      HURST,
      METHOD,
      { name: "process", label: "Process", alwaysSent: true },
      ORDER,
      TERMS,
      HORIZON,
      OPTIONS_OF_ONE_PROCESS,
      { name: "paths", label: "Paths", narrow: true, initial: "5" },
      { name: "points", label: "Points", narrow: true, initial: "129" },
      SEED,
    ],
    folded: [
      { name: "start" },
      { name: "x0", label: "*x0*: the value at time 0" },
      { name: "drift" },
      { name: "sigma" },
      { name: "output", label: "Output" },
      { name: "depth" },
      { name: "with_time" },
      { name: "dimensions", label: "Dimensions", narrow: true, placeholder: "1" },
      { name: "correlation", label: "Correlation", narrow: true, placeholder: "0" },
      { name: "given", label: "Given values, as time:value", placeholder: "0.5:1 1:0" },
    ],
  },

  matrices: {
    tasks: ["matrix", "errors"],
    common: [HURST, METHOD, ORDER, TERMS, HORIZON],
  },

  noise: {
    tasks: ["noise"],
    common: [
      { name: "beta", label: "*beta*: 0 is white, 1 flicker, 2 a random walk", initial: "1" },
      { name: "points", label: "Points", narrow: true, initial: "1024" },
      { name: "paths", label: "Series", narrow: true, initial: "1" },
      { name: "sample_rate", label: "Rate, in Hz", narrow: true, placeholder: "1" },
      { name: "level", label: "Level at 1 Hz", narrow: true },
      { name: "corner", label: "Corner, in Hz", placeholder: "none" },
      { name: "ar", label: "*ar* terms", narrow: true },
      { name: "ma", label: "*ma* terms", narrow: true },
      SEED,
    ],
  },

  fields: {
    tasks: ["fields"],
    common: [
      HURST,
      { name: "shape", label: "Shape: two or three sizes", initial: "256x256" },
      { name: "spacing", label: "Spacing", narrow: true, placeholder: "automatic" },
      { name: "sigma", label: "*sigma*", narrow: true },
      SEED,
    ],
  },

  estimate: {
    tasks: ["estimate"],
    common: [
      {
        name: "kind",
        label: "What are the values?",
        wording: { "": "Choose", path: "A path, which wanders", increments: "Increments, or values around a level" },
      },
      {
        name: "model",
        label: "Model",
        wording: { fbm: "fBm", ou: "ou: returns to a mean", arfima: "arfima: short memory too" },
      },
      { name: "ar_order", label: "*ar* terms", narrow: true },
      { name: "ma_order", label: "*ma* terms", narrow: true },
      { name: "noise", label: "Noise, or fit", narrow: true, placeholder: "none" },
      { name: "exposure", label: "Exposure, 0 to 1", narrow: true, inputMode: "decimal" },
      { name: "transform", label: "Transform", narrow: true, wording: { none: "None" } },
      { name: "season", label: "Season, in steps", narrow: true, placeholder: "none" },
      { name: "drift", label: "Known drift", narrow: true, placeholder: "fitted" },
      { name: "trend", label: "Trend", narrow: true, wording: { "": "Not stated", true: "Fitted", false: "None" } },
      { name: "scales", label: "Scales, as 16:256", narrow: true, placeholder: "all" },
      { name: "dfa", label: "DFA", narrow: true, wording: { false: "No", true: "Add its alpha" } },
      { name: "pool", label: "Several series", narrow: true, wording: { false: "Each alone", true: "Pooled" } },
      { name: "window", label: "Window, in steps", narrow: true, placeholder: "all" },
      { name: "stride", label: "Stride", narrow: true, placeholder: "window" },
    ],
    file: [
      { name: "column", label: "The series, by name or number from 0" },
      { name: "time_column", label: "The column of times", narrow: true },
      { name: "dt", label: "Or *dt*, from row to row", narrow: true, placeholder: "", inputMode: "decimal" },
      { name: "group", label: "The column that tells tracks apart", narrow: true },
      {
        name: "stack",
        label: "The columns are",
        narrow: true,
        wording: { "": "Not stated", false: "Several series", true: "One series, row by row" },
      },
      { name: "sheet", label: "Sheet or variable", narrow: true },
      { name: "missing", label: "What means a gap", narrow: true, placeholder: "usual codes" },
      { name: "omit", label: "Cells to leave out, as line:column", narrow: true, placeholder: "402:2,17:2" },
      { name: "header", label: "The line with the names, or 0 for none", narrow: true },
      {
        name: "thousands",
        label: "The mark between thousands",
        narrow: true,
        wording: { ",": "A comma: 1,236.5", ".": "A dot: 1.236,5" },
      },
      { name: "series_in", label: "Each series is", narrow: true, wording: { columns: "A column", rows: "A row" } },
    ],
  },
};
