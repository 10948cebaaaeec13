// A job's point, joined with what the problem declares about its variables.
import { isObject } from "../json-text.js";

const inLongForm = (declared) =>
  isObject(declared) ? declared : { lower: declared[0], upper: declared[1] };

/** One {name, value, lower, upper} for each scalar and each element of an array. */
export function variableRows(problem, x) {
  const rows = [];
  const visit = (name, index, value, lower, upper) => {
    if (Array.isArray(value)) {
      const pick = (bound, i) => (Array.isArray(bound) ? bound[i] : bound);
      value.forEach((item, i) => visit(name, [...index, i], item, pick(lower, i), pick(upper, i)));
    } else {
      rows.push({
        name: index.length ? `${name}[${index}]` : name,
        value,
        lower: lower ?? null,
        upper: upper ?? null,
      });
    }
  };
  for (const [name, declared] of Object.entries(problem.variables)) {
    const { lower, upper, type, values } = inLongForm(declared);
    const implied = values ?? (type === "binary" ? [0, 1] : []);
    visit(name, [], x[name], lower ?? d3.min(implied), upper ?? d3.max(implied));
  }
  return rows;
}

export function startingFrom(problem, x) {
  const started = Object.entries(problem.variables).map(([name, declared]) => [
    name,
    { ...inLongForm(declared), start: x[name] },
  ]);
  return { ...problem, variables: Object.fromEntries(started) };
}
