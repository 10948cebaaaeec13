// The form's content is the text as typed. This converts it to a request.
import { parseJson, pointerTo } from "../json-text.js";
import { impliedNames } from "./fit-names.js";

export const SENSES = { minimize: "Minimize", maximize: "Maximize" };
export const GOALS = { ...SENSES, fit: "Fit", objectives: "Several", none: "None" };
export const LOSSES = { "": "Least squares", absolute: "Least absolute" };

export const VARIABLE_TYPES = {
  continuous: "Continuous",
  integer: "Integer",
  binary: "Binary",
  values: "One of",
};

/** For each setting: its label, and its choices or else its default in words. */
export const SETTINGS = {
  method: ["Method", { "": "auto", cpso: "cpso (the paper's)", penalty: "penalty" }],
  time_limit: ["Time limit (s)", "60"],
  prove: ["Proof", { "": "modest effort", true: "until proved", false: "search only" }],
  gap: ["Gap", "1e-4"],
  absolute_gap: ["Absolute gap", "automatic"],
  seed: ["Seed", "random"],
  target: ["Target objective", "none"],
  evaluations: ["Most trials", "until it stalls"],
  points: ["Points of a front", "40"],
  tolerance: ["Tolerance", "1e-6"],
  population: ["Population", "automatic"],
  generations: ["Generations", "automatic"],
  neighborhood: [
    "Neighborhood",
    { "": "automatic", dynamic: "dynamic", global: "global", ring: "ring" },
  ],
  inertia: ["Inertia (first, last)", "automatic"],
  c1: ["Own pull (c1)", "automatic"],
  c2: ["Social pull (c2)", "automatic"],
  max_velocity: ["Velocity cap", "automatic"],
};

export const BLANK_ROWS = {
  sets: { name: "", value: "" },
  tables: { name: "", key: "", table: null, columns: [] },
  variables: {
    name: "",
    type: "continuous",
    lower: "",
    upper: "",
    values: "",
    step: "",
    shape: "",
    start: "",
  },
  outputs: { name: "", shape: "" },
  parameters: { name: "", value: "" },
  definitions: { name: "", value: "" },
  objectives: { name: "", sense: "minimize", expression: "" },
  constraints: { name: "", expression: "" },
};

const CHOSEN = ["type", "sense", "table", "columns"]; // parts of a row that are not typed
const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

export const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value, key)]));
const withoutBlanks = (object) =>
  Object.fromEntries(Object.entries(object).filter(([, value]) => value !== ""));

/** What is neither a number nor JSON is sent as text, for the service to judge. */
function readValue(typed) {
  const text = typed.trim();
  if (NUMBER.test(text) && Number.isFinite(Number(text))) return Number(text);
  try {
    return /^[[{]/.test(text) ? parseJson(text) : text;
  } catch {
    return text;
  }
}

/** "1, 2, 3", with or without brackets. */
export function readList(typed) {
  const text = typed.trim().replace(/,$/, "");
  // Probably one number, such as 1,000. The service says how to write that.
  if (/\d,0\d/.test(text)) return text.split(/,\s+/).map(readValue);
  const nested = readValue(`[${text}]`);
  if (Array.isArray(nested))
    return nested.length === 1 && Array.isArray(nested[0]) ? nested[0] : nested;
  return text
    .replace(/^\[|\]$/g, "")
    .split(/\s*[,;]\s*|\s+/)
    .map(readValue);
}

const listOrBlank = (typed) => typed.trim() && readList(typed);

/** Labels with commas between them, or a list in JSON. 007 stays text. */
export function readLabels(typed) {
  if (typed.trim().startsWith("[")) return readValue(typed);
  const words = typed
    .split(/[,\t\n]/)
    .map((word) => word.trim())
    .filter(Boolean);
  return words.map((word) =>
    NUMBER.test(word) && String(Number(word)) === word ? Number(word) : word,
  );
}

/** Lengths make a `shape`, and names of sets an `over`. */
export function readDimensions(typed) {
  const dimensions = listOrBlank(typed.replace(/×|(?<=\b\d+\s*)x(?=\s*\d)/gi, ","));
  const hasSets = dimensions && dimensions.some((dimension) => typeof dimension === "string");
  return { [hasSets ? "over" : "shape"]: dimensions };
}

function readVariable({ type, lower, upper, values, step, shape, start }) {
  const bounded = type === "continuous" || type === "integer";
  const variable = withoutBlanks({
    type: type === "continuous" || type === "values" ? "" : type,
    values: type === "values" ? readList(values) : "",
    ...readDimensions(shape),
    lower: bounded ? readValue(lower) : "",
    upper: bounded ? readValue(upper) : "",
    step: bounded ? readValue(step) : "",
    start: readValue(start),
  });
  const isPair = Object.keys(variable).every((key) => key === "lower" || key === "upper");
  return isPair ? [variable.lower ?? null, variable.upper ?? null] : variable;
}

function readSetting(typed, name) {
  if (name === "prove") return typed && typed === "true";
  const value = readValue(typed);
  return name === "inertia" && typeof value === "string" ? listOrBlank(typed) : value;
}

function readFit({ objective: formula, sigma, loss }) {
  const extras = withoutBlanks({ sigma: readValue(sigma), loss });
  return Object.keys(extras).length ? { formula, ...extras } : formula;
}

/**
 * The request; for each pointer into it, the [row, key] that it came from; and `clashes`, the
 * rows that could not be included because an earlier one has their name. `implied` is what
 * a fit's formula has added to the rows.
 */
export function toRequest(form) {
  const sources = new Map([
    ["/name", [form, "name"]],
    [
      `/${form.sense}`,
      [form, form.sense in SENSES || form.sense === "fit" ? "objective" : "sense"],
    ],
    ["/fit/sigma", [form, "sigma"]],
    ...Object.keys(SETTINGS).map((name) => [pointerTo("settings", name), [form.settings, name]]),
  ]);
  const clashes = [];
  const filled = (part) =>
    form[part].filter((row) =>
      Object.entries(row).some(([key, text]) => !CHOSEN.includes(key) && text.trim()),
    );
  const trace = (row, main, ...steps) => {
    sources.set(pointerTo(...steps), [row, main]);
    for (const key of Object.keys(row)) sources.set(pointerTo(...steps, key), [row, key]);
  };
  const named = (part, main, read) => {
    const entries = new Map();
    for (const row of filled(part)) {
      const name = row.name.trim();
      if (entries.has(name)) {
        clashes.push(row);
        continue;
      }
      const value = read(row);
      entries.set(name, value);
      trace(row, main, part, name);
      if ("shape" in row) sources.set(pointerTo(part, name, "over"), [row, "shape"]);
      if (part === "variables" && Array.isArray(value)) {
        ["lower", "upper"].forEach((key, i) => sources.set(pointerTo(part, name, i), [row, key]));
      }
    }
    return entries.size ? Object.fromEntries(entries) : "";
  };
  const constraints = filled("constraints").map((row, i) => {
    trace(row, "expression", "constraints", i);
    return row.name.trim() ? { name: row.name.trim(), expression: row.expression } : row.expression;
  });
  const settings = withoutBlanks(mapValues(form.settings, readSetting));
  const objectives = () =>
    filled("objectives").map((row, i) => {
      trace(row, "expression", "objectives", i);
      return { ...withoutBlanks({ name: row.name.trim() }), [row.sense]: row.expression };
    });
  const goal = { fit: () => readFit(form), objectives, none: () => "" }[form.sense];
  const implied = impliedNames(form);
  for (const part of ["variables", "definitions"])
    for (const name of Object.keys(implied[part]))
      sources.set(pointerTo(part, name), [form, "objective"]);
  const definitions = {
    ...implied.definitions,
    ...named("definitions", "value", (row) => row.value),
  };
  const request = withoutBlanks({
    name: form.name.trim(),
    sets: named("sets", "value", (row) => readLabels(row.value)),
    tables: named("tables", "name", (row) => ({
      ...row.table,
      ...withoutBlanks({ key: row.key }),
    })),
    variables: { ...named("variables", "name", readVariable), ...implied.variables },
    outputs: named("outputs", "name", (row) => withoutBlanks(readDimensions(row.shape))),
    parameters: named("parameters", "value", (row) => readValue(row.value)),
    definitions: Object.keys(definitions).length ? definitions : "",
    [form.sense]: goal ? goal() : form.objective,
    constraints: constraints.length ? constraints : "",
    known: form.known.length ? form.known : "",
    settings: Object.keys(settings).length ? settings : "",
  });
  return { request, sources, clashes, implied };
}
