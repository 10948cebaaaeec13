// A job's point, joined with what the problem declares about its variables.
import { isObject } from "../json-text.js";

const inLongForm = (declared) =>
  isObject(declared) ? declared : { lower: declared[0], upper: declared[1] };

const normal = (label) => String(label).trim().normalize();

/**
 * The first dimension of an array, as [label or position, inner value]. Empty for a number.
 * JavaScript moves keys such as "2026" to the front, so a known `order` is put back.
 */
export function members(value, order) {
  if (Array.isArray(value)) return [...value.entries()];
  if (!isObject(value)) return [];
  const labels = order?.map(String);
  if (!labels?.every((label) => Object.hasOwn(value, label))) return Object.entries(value);
  return labels.map((label) => [label, value[label]]);
}

/** For each dimension of a variable, its labels if the problem lists them. */
export const ordersOf = (problem, name) =>
  (problem.variables[name]?.over ?? []).map((set) => problem.sets?.[set]);

/** Gives the part of `given` for a member, or undefined if that cannot be told. */
function partsOf(given, isInOrder) {
  if (Array.isArray(given)) return (_, i) => (isInOrder ? given[i] : undefined);
  if (!isObject(given)) return () => given;
  const byLabel = new Map(Object.entries(given).map(([label, part]) => [normal(label), part]));
  return (label) => byLabel.get(normal(label)) ?? null;
}

/** One row for each number in `value`. `beside` has further fields, nested as it may be. */
function rowsOf(name, value, orders = [], beside = {}, index = []) {
  const entries = members(value, orders[index.length]);
  if (!entries.length)
    return [{ name: index.length ? `${name}[${index}]` : name, value, ...beside }];
  const isInOrder =
    Array.isArray(value) || orders[index.length] || !entries.some(([key]) => /^\d+$/.test(key));
  const parts = Object.entries(beside).map(([field, given]) => [field, partsOf(given, isInOrder)]);
  return entries.flatMap(([label, inner], i) => {
    const own = Object.fromEntries(parts.map(([field, part]) => [field, part(label, i)]));
    return rowsOf(name, inner, orders, own, [...index, label]);
  });
}

/** One {name, value} for each number in an object of named numbers and arrays, which may be null. */
export const elementRows = (values) =>
  Object.entries(values ?? {}).flatMap(([name, value]) => rowsOf(name, value));

/** One row for each scalar and each element of an array, with its bounds and its sensitivity. */
export function variableRows(problem, { x, fit, reduced_costs, costs, cost_ranges }) {
  return Object.entries(problem.variables).flatMap(([name, declared]) => {
    const { lower, upper, type, values } = inLongForm(declared);
    const implied = values ?? (type === "binary" ? [0, 1] : []);
    return rowsOf(name, x[name], ordersOf(problem, name), {
      lower: lower ?? d3.min(implied) ?? null,
      upper: upper ?? d3.max(implied) ?? null,
      standard_error: fit?.standard_errors[name] ?? null,
      reduced_cost: reduced_costs?.[name] ?? null,
      cost: costs?.[name] ?? null,
      cost_range: cost_ranges?.[name] ?? null,
    });
  });
}

/** The definitions' values, less those that only give a table's column a short name. */
export function definedValues(problem, { definitions }) {
  const isColumn = (name) => {
    const [, table] = problem.definitions?.[name]?.match(/^([^.]+)\.[\p{L}\p{N}_]+$/u) ?? [];
    return table && Object.hasOwn(problem.tables ?? {}, table);
  };
  return Object.entries(definitions).filter(([name]) => !isColumn(name));
}

export const definitionRows = (problem, point) =>
  definedValues(problem, point).flatMap(([name, value]) => rowsOf(name, value));

export function startingFrom(problem, x) {
  const started = Object.entries(problem.variables).map(([name, declared]) => [
    name,
    { ...inLongForm(declared), start: x[name] },
  ]);
  return { ...problem, variables: Object.fromEntries(started) };
}
