// A job's result as the rows of a spreadsheet. `cpso solve --csv` has the same columns.
import { request } from "../api.js";
import { fitOf, objectivesOf } from "../problem.js";
import { hasFittedValues } from "./fit.js";
import { definitionRows, elementRows, variableRows } from "./variables.js";

const COLUMNS = [
  ...["kind", "name", "value", "lower", "upper", "expression"],
  ...["slack", "shadow_price", "satisfied", "active", "standard_error"],
  ...["limit", "reduced_cost", "cost", "range_low", "range_high", "observed", "residual"],
];
const FIT_STATISTICS = ["r_squared", "residual_sd", "degrees_of_freedom"];
const OPEN_END = "unlimited";

function frontRows(problem, front) {
  const names = [...objectivesOf(problem), ...variableRows(problem, front[0])];
  const values = (point) => variableRows(problem, point).map((row) => row.value);
  return [
    names.map(({ name }) => name),
    ...front.map((point) => [...point.objectives, ...values(point)]),
  ];
}

function withRangeEnds(row) {
  const [range_low, range_high] = (row.cost_range ?? row.price_range ?? []).map(
    (end) => end ?? OPEN_END,
  );
  return { ...row, range_low, range_high };
}

/** A fit's data and the model's values at each point. Null if the job has none to give. */
export async function fitSeries(job, problem) {
  if (!hasFittedValues(job, problem)) return null;
  try {
    return await request("GET", `jobs/${job.id}/fit`);
  } catch (error) {
    if (error.status !== 422) throw error;
    return null;
  }
}

/** The job, with whatever a large result leaves out. */
export const unabridged = async (job) =>
  job.result?.constraints_omitted || job.result?.sensitivity_omitted
    ? request("GET", `jobs/${job.id}?constraints=all`)
    : job;

export async function resultRows(job, problem) {
  if (!job.result) throw new Error("This job has no point yet. Wait until it has started.");
  if (job.result.front?.length) return frontRows(problem, job.result.front);
  const [{ result }, series] = await Promise.all([unabridged(job), fitSeries(job, problem)]);
  const predictors = Object.entries(series?.predictors ?? {});
  const cells = (kind, record) =>
    COLUMNS.map((column) => (column === "kind" ? kind : record[column]));
  const ofKind = (kind, records) =>
    records.map((record) => [...cells(kind, withRangeEnds(record)), ...predictors.map(() => null)]);
  const objective = {
    name: job.name,
    value: result.objective,
    expression: problem[job.sense] ?? fitOf(problem).formula,
    satisfied: result.feasible,
  };
  const statistics = FIT_STATISTICS.map((name) => ({ name, value: result.fit?.[name] }));
  const points = (series?.fitted ?? []).map((value, i) => [
    ...cells("point", {
      name: i + 1,
      value,
      observed: series.observed[i],
      residual: series.residuals[i],
    }),
    ...predictors.map(([, values]) => values[i]),
  ]);
  return [
    [...COLUMNS, ...predictors.map(([name]) => name)],
    ...ofKind("objective", [objective]),
    ...ofKind("variable", variableRows(problem, result)),
    ...ofKind("output", elementRows(result.outputs)),
    ...ofKind("definition", definitionRows(problem, result)),
    ...ofKind("constraint", result.constraints),
    ...ofKind("fit", result.fit ? statistics : []),
    ...points,
  ];
}
