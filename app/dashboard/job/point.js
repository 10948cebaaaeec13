// One point of a job: its variables, definitions and constraints.
import { read } from "../api.js";
import { actionButton } from "../dialogs.js";
import { h } from "../dom.js";
import { plural } from "../format.js";
import { arrayCards } from "./arrays.js";
import { constraintTable, definitionTable, variableTable } from "./tables.js";
import { definitionRows, variableRows } from "./variables.js";

export const pair = (...parts) =>
  h(
    "div.pair",
    parts.map((part) => part?.element),
  );

/** `show` takes a result, or the evaluation of another point. */
export function pointView(jobId, problem, signal) {
  const variables = variableTable({ withErrors: problem.fit != null });
  const [constraints, definitions] = [constraintTable(), definitionTable()];
  const arrays = arrayCards(problem, signal);
  const listAll = actionButton("button.link", "List them all", async () => {
    const { result } = await read(`jobs/${jobId}?constraints=all`, signal);
    constraints.show(result.constraints);
  });
  return {
    arrays: arrays.element,
    tables: pair(variables, constraints, definitions),
    show(point, isFinal = true) {
      const omitted = point.constraints_omitted;
      arrays.show(point);
      variables.show(variableRows(problem, point));
      definitions.show(definitionRows(problem, point));
      constraints.show(
        point.constraints,
        omitted > 0 && [
          `${plural(omitted, "more constraint is", "more constraints are")} left out. `,
          isFinal && [listAll, ". "],
        ],
      );
    },
  };
}
