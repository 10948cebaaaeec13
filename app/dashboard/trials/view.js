// The trials of a job with outputs: fetched as they end, shown, and exported.
import { History, isFinished } from "../api.js";
import { elementRows } from "../job/variables.js";
import { goalOf } from "../problem.js";
import { trialCharts } from "./charts.js";
import { evaluatorCard } from "./evaluators.js";
import { trialTable } from "./table.js";

const namesIn = (values) => elementRows(values).map((row) => row.name);

/** A failed trial may lack some outputs, so one that succeeded names them if there is one. */
function namesOf(trials) {
  const told =
    trials.find((trial) => trial.error === null) ?? trials.find((trial) => trial.outputs);
  return { variables: namesIn(trials[0]?.x), outputs: namesIn(told?.outputs) };
}

/** Adds the numbers of `x` as a flat list, and a `name` for the table's search to look in. */
const prepared = (trial) => ({
  ...trial,
  values: elementRows(trial.x).map((row) => row.value),
  name: `${trial.id} ${trial.error ?? ""}`,
});

export function trialsView(job, problem, signal) {
  const history = new History(job.id, "trials");
  const withObjective = goalOf(problem) !== "none";
  const evaluators = evaluatorCard(job.id, problem);
  const charts = withObjective ? trialCharts(job.sense, signal) : null;
  const table = trialTable(withObjective);
  const finished = [];
  evaluators.hidden = isFinished(job);

  async function load() {
    await history.update(signal);
    for (const trial of history.items.slice(finished.length))
      finished.push({ ...prepared(trial), order: finished.length + 1 });
  }

  let drawn = 0;
  return {
    evaluators,
    charts: charts?.element,
    table: table.element,
    async update(current) {
      evaluators.hidden = isFinished(current);
      await load();
      const running = history.complete ? [] : history.running.map(prepared);
      const names = namesOf([...finished, ...running]);
      table.show(running, finished, names);
      if (drawn < finished.length) charts?.show(finished, names.variables);
      drawn = finished.length;
    },
    /** One row for each finished trial, in the order in which they ended. */
    async csvRows() {
      await load();
      if (!finished.length) throw new Error("No trial has ended yet. Start an evaluator first.");
      const { variables, outputs } = namesOf(finished);
      const cells = (trial) => {
        const told = new Map(elementRows(trial.outputs).map((row) => [row.name, row.value]));
        return [
          ...[trial.id, trial.objective, trial.feasible, trial.error, trial.finished_at],
          ...trial.values,
          ...outputs.map((name) => told.get(name)),
        ];
      };
      const columns = ["trial", "objective", "feasible", "error", "finished_at"];
      return [[...columns, ...variables, ...outputs], ...finished.map(cells)];
    },
    /** The problem with its finished trials as `known`, so that none is paid for twice. */
    async continuation() {
      await load();
      const results = finished.map(({ x, outputs, error }) =>
        error === null ? { x, outputs } : { x, error },
      );
      const known = [...(problem.known ?? []), ...results];
      return known.length ? { ...problem, known } : problem;
    },
  };
}
