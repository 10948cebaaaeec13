// Writes a request into the form's fields, as a user would have typed it.
import { isObject } from "../json-text.js";
import { fitOf, goalOf } from "../problem.js";
import {
  BLANK_ROWS,
  GOALS,
  LOSSES,
  SENSES,
  SETTINGS,
  VARIABLE_TYPES,
  mapValues,
  readDimensions,
  readLabels,
} from "./form-data.js";

const FIELDS = [
  "name",
  "minimize",
  "maximize",
  "fit",
  "known",
  "settings",
  ...Object.keys(BLANK_ROWS),
];

function demand(condition) {
  if (!condition) throw new RangeError("The form has no place for part of this request.");
}

function demandOnly(object, keys) {
  demand(isObject(object) && Object.keys(object).every((key) => keys.includes(key)));
  return object;
}

function typed(value) {
  if (value === null || typeof value !== "object") return String(value ?? "");
  // A space after each comma and colon, except inside a label.
  return JSON.stringify(value).replace(/"(?:\\.|[^"\\])*"|[,:]/g, (part) =>
    part[0] === '"' ? part : `${part} `,
  );
}

function typedText(value) {
  demand(value === null || typeof value !== "object");
  return typed(value);
}

/** Without brackets and quotes, if that reads back as the same labels. */
function typedLabels(labels) {
  demand(Array.isArray(labels));
  const bare = labels.join(", ");
  return JSON.stringify(readLabels(bare)) === JSON.stringify(labels) ? bare : typed(labels);
}

const typedList = (value) => typed(value).replace(/^\[|\]$/g, "");

function typedDimensions({ shape, over }) {
  if (over == null) return typedList(shape);
  const sets = [over].flat();
  const text = sets.join(", ");
  demand(shape == null && typed(readDimensions(text).over) === typed(sets));
  return text;
}

function outputRows(outputs) {
  if (Array.isArray(outputs)) return outputs.map((name) => ({ name: typedText(name), shape: "" }));
  demand(isObject(outputs));
  return Object.entries(outputs).map(([name, declared]) => ({
    name,
    shape: typedDimensions(demandOnly(declared, ["shape", "over"])),
  }));
}

function variableRow(declared, name) {
  const isPair = Array.isArray(declared) && declared.length === 2;
  const fields = ["type", "lower", "upper", "values", "step", "shape", "over", "start"];
  const variable = isPair
    ? { lower: declared[0], upper: declared[1] }
    : demandOnly(declared, fields);
  const type =
    variable.values == null ? typed(variable.type ?? "continuous").toLowerCase() : "values";
  const [lower, upper, step, start] = ["lower", "upper", "step", "start"].map((key) =>
    typed(variable[key]),
  );
  if (step) demand(type === "continuous" || type === "integer");
  demand(Object.hasOwn(VARIABLE_TYPES, type));
  if (type === "values") demand(variable.values != null && !lower && !upper);
  if (type === "binary") demand(["", "0"].includes(lower) && ["", "1"].includes(upper));
  return {
    name,
    type,
    lower,
    upper,
    step,
    start,
    values: typedList(variable.values),
    shape: typedDimensions(variable),
  };
}

function constraintRow(declared) {
  const { name, expression } = isObject(declared)
    ? demandOnly(declared, ["name", "expression"])
    : { expression: declared };
  return { name: typedText(name), expression: typedText(expression) };
}

function objectiveRow(declared) {
  const { name, minimize, maximize } = demandOnly(declared, ["name", ...Object.keys(SENSES)]);
  demand((minimize == null) !== (maximize == null));
  return {
    name: typedText(name),
    sense: goalOf(declared),
    expression: typedText(minimize ?? maximize),
  };
}

function tableRow(declared, name) {
  demand(isObject(declared));
  const { key, ...table } = declared;
  return { name, key: typedText(key), table, columns: [] };
}

function goalFields(request) {
  demand(Object.keys(GOALS).filter((goal) => request[goal] != null).length <= 1);
  const { formula, sigma, loss } = demandOnly(fitOf(request), ["formula", "sigma", "loss"]);
  const objectives = request.objectives ?? [];
  const choice = typed(loss)
    .toLowerCase()
    .replace(/^squares$/, "");
  demand(Array.isArray(objectives) && Object.hasOwn(LOSSES, choice));
  // A problem with no objective has constraints. One with neither has only just been begun.
  const isBegun = goalOf(request) === "none" && !request.constraints?.length;
  return {
    sense: isBegun ? "minimize" : goalOf(request),
    objective: typedText(request.minimize ?? request.maximize ?? formula),
    sigma: typed(sigma),
    loss: choice,
    objectives: objectives.map(objectiveRow),
  };
}

/** Throws rather than drop anything that the form cannot show. */
export function toForm(request) {
  const { name, constraints = [], settings = {} } = demandOnly(request, FIELDS);
  const known = request.known ?? [];
  demand(Array.isArray(constraints) && Array.isArray(known));
  demandOnly(settings, Object.keys(SETTINGS));
  const rows = (part, toRow) => {
    demand(isObject(request[part] ?? {}));
    return Object.entries(request[part] ?? {}).map(([name, value]) => toRow(value, name));
  };
  const pair = (write) => (value, name) => ({ name, value: write(value) });
  return {
    name: typedText(name),
    ...goalFields(request),
    sets: rows("sets", pair(typedLabels)),
    tables: rows("tables", tableRow),
    variables: rows("variables", variableRow),
    outputs: outputRows(request.outputs ?? {}),
    known,
    parameters: rows("parameters", pair(typed)),
    definitions: rows("definitions", pair(typedText)),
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
