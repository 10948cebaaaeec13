// The form's content is the text as typed. This converts it to a request, and back.
import { isObject, parseJson, pointerTo } from "../json-text.js";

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
  seed: ["Seed", "random"],
  target: ["Target objective", "none"],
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
  variables: {
    name: "",
    type: "continuous",
    lower: "",
    upper: "",
    values: "",
    shape: "",
    start: "",
  },
  parameters: { name: "", value: "" },
  definitions: { name: "", value: "" },
  constraints: { name: "", expression: "" },
};

const FIELDS = ["name", "minimize", "maximize", "settings", ...Object.keys(BLANK_ROWS)];
const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value, key)]));
const withoutBlanks = (object) =>
  Object.fromEntries(Object.entries(object).filter(([, value]) => value !== ""));

/** What is neither a number nor an array is sent as text, for the service to judge. */
function readValue(typed) {
  const text = typed.trim();
  if (NUMBER.test(text) && Number.isFinite(Number(text))) return Number(text);
  try {
    return text.startsWith("[") ? parseJson(text) : text;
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

function readVariable({ type, lower, upper, values, shape, start }) {
  const bounded = type === "continuous" || type === "integer";
  const variable = withoutBlanks({
    type: type === "continuous" || type === "values" ? "" : type,
    values: type === "values" ? readList(values) : "",
    shape: listOrBlank(shape.replace(/[x×]/gi, ",")),
    lower: bounded ? readValue(lower) : "",
    upper: bounded ? readValue(upper) : "",
    start: readValue(start),
  });
  const isPair = Object.keys(variable).every((key) => key === "lower" || key === "upper");
  return isPair ? [variable.lower ?? null, variable.upper ?? null] : variable;
}

function readSetting(typed, name) {
  const value = readValue(typed);
  return name === "inertia" && typeof value === "string" ? listOrBlank(typed) : value;
}

/**
 * The request; for each pointer into it, the [row, key] that it came from; and `clashes`, the
 * rows that could not be included because an earlier one has their name.
 */
export function toRequest(form) {
  const sources = new Map([
    ["/name", [form, "name"]],
    [`/${form.sense}`, [form, "objective"]],
    ...Object.keys(SETTINGS).map((name) => [pointerTo("settings", name), [form.settings, name]]),
  ]);
  const clashes = [];
  const filled = (part) =>
    form[part].filter((row) =>
      Object.entries(row).some(([key, text]) => key !== "type" && text.trim()),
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
  const request = withoutBlanks({
    name: form.name.trim(),
    variables: named("variables", "name", readVariable) || {},
    parameters: named("parameters", "value", (row) => readValue(row.value)),
    definitions: named("definitions", "value", (row) => row.value),
    [form.sense]: form.objective,
    constraints: constraints.length ? constraints : "",
    settings: Object.keys(settings).length ? settings : "",
  });
  return { request, sources, clashes };
}

function demand(condition) {
  if (!condition) throw new RangeError("The form has no place for part of this request.");
}

function demandOnly(object, keys) {
  demand(isObject(object) && Object.keys(object).every((key) => keys.includes(key)));
  return object;
}

function typed(value) {
  demand(!isObject(value));
  return Array.isArray(value) ? JSON.stringify(value).replaceAll(",", ", ") : String(value ?? "");
}

const typedList = (value) => typed(value).replace(/^\[|\]$/g, "");

function variableRow(declared, name) {
  const isPair = Array.isArray(declared) && declared.length === 2;
  const fields = ["type", "lower", "upper", "values", "shape", "start"];
  const variable = isPair
    ? { lower: declared[0], upper: declared[1] }
    : demandOnly(declared, fields);
  const type =
    variable.values == null ? typed(variable.type ?? "continuous").toLowerCase() : "values";
  const [lower, upper, start] = [variable.lower, variable.upper, variable.start].map(typed);
  demand(Object.hasOwn(VARIABLE_TYPES, type));
  if (type === "values") demand(variable.values != null && !lower && !upper);
  if (type === "binary") demand(["", "0"].includes(lower) && ["", "1"].includes(upper));
  return {
    name,
    type,
    lower,
    upper,
    start,
    values: typedList(variable.values),
    shape: typedList(variable.shape),
  };
}

function constraintRow(declared) {
  const { name, expression } = isObject(declared)
    ? demandOnly(declared, ["name", "expression"])
    : { expression: declared };
  return { name: typed(name), expression: typed(expression) };
}

/** Throws rather than drop anything that the form cannot show. */
export function toForm(request) {
  const { name, minimize, maximize, constraints = [], settings = {} } = demandOnly(request, FIELDS);
  demand(Array.isArray(constraints) && (minimize == null || maximize == null));
  demandOnly(settings, Object.keys(SETTINGS));
  const rows = (part, toRow) => {
    demand(isObject(request[part] ?? {}));
    return Object.entries(request[part] ?? {}).map(([name, value]) => toRow(value, name));
  };
  const pair = (value, name) => ({ name, value: typed(value) });
  return {
    name: typed(name),
    sense: maximize == null ? "minimize" : "maximize",
    objective: typed(minimize ?? maximize),
    variables: rows("variables", variableRow),
    parameters: rows("parameters", pair),
    definitions: rows("definitions", pair),
    constraints: constraints.map(constraintRow),
    settings: mapValues(SETTINGS, ([, choices], name) => {
      if (!isObject(choices)) return typedList(settings[name]);
      const choice = typed(settings[name])
        .toLowerCase()
        .replace(/^auto$/, "");
      demand(Object.hasOwn(choices, choice));
      return choice;
    }),
  };
}
