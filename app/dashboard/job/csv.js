// A job's result as the rows of a spreadsheet. `cpso solve --csv` has the same columns.
import { request } from "../api.js";
import { fitOf, objectivesOf } from "../problem.js";
import { definitionRows, variableRows } from "./variables.js";

const COLUMNS = [
  "kind",
  "name",
  "value",
  "lower",
  "upper",
  "expression",
  "slack",
  "shadow_price",
  "satisfied",
  "active",
  "standard_error",
];

function frontRows(problem, front) {
  const names = [...objectivesOf(problem), ...variableRows(problem, front[0])];
  const values = (point) => variableRows(problem, point).map((row) => row.value);
  return [
    names.map(({ name }) => name),
    ...front.map((point) => [...point.objectives, ...values(point)]),
  ];
}

export async function resultRows(job, problem) {
  if (!job.result) throw new Error("This job has no point yet. Wait until it has started.");
  if (job.result.front?.length) return frontRows(problem, job.result.front);
  const { result } = job.result.constraints_omitted
    ? await request("GET", `jobs/${job.id}?constraints=all`)
    : job;
  const ofKind = (kind, rows) => rows.map((row) => ({ kind, ...row }));
  const records = [
    {
      kind: "objective",
      name: job.name,
      value: result.objective,
      expression: problem[job.sense] ?? fitOf(problem).formula,
      satisfied: result.feasible,
    },
    ...ofKind("variable", variableRows(problem, result)),
    ...ofKind("definition", definitionRows(problem, result)),
    ...ofKind("constraint", result.constraints),
  ];
  return [COLUMNS, ...records.map((record) => COLUMNS.map((column) => record[column]))];
}
