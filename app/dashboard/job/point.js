// One point of a job: its variables, outputs, definitions and constraints, and its sensitivity.
import { read } from "../api.js";
import { actionButton } from "../dialogs.js";
import { h } from "../dom.js";
import { plural } from "../format.js";
import { arrayCards } from "./arrays.js";
import { REDUCED_COST, sensitivityReport } from "./sensitivity.js";
import { constraintTable, hasReducedCostAlone, valueTable, variableTable } from "./tables.js";
import { definitionRows, elementRows, variableRows } from "./variables.js";

const SLACK = "Slack is the room left. ";
const SHADOW_PRICE =
  "A shadow price is the rate at which the optimum changes as the constraint's constant side " +
  "rises. It holds for small changes; a study shows large ones.";

export const pair = (...parts) =>
  h(
    "div.pair",
    parts.map((part) => part?.element),
  );

/** `show` takes a result, or the evaluation of another point. The page arranges the parts. */
export function pointView(jobId, problem, signal) {
  const [variables, constraints] = [variableTable(), constraintTable()];
  const outputs = valueTable("Outputs", "output");
  const definitions = valueTable("Definitions", "definition");
  const arrays = arrayCards(problem, signal);
  const sensitivity = sensitivityReport();
  // A large result leaves out some constraints and its sensitivity report. One request has both.
  const fetchButton = (label) =>
    actionButton("button.link", label, async () =>
      show((await read(`jobs/${jobId}?constraints=all`, signal)).result),
    );
  const [listAll, showSensitivity] = ["List them all", "Show the sensitivity report"].map(
    fetchButton,
  );

  function show(point, isFinal = true) {
    const omitted = point.constraints_omitted;
    const rows = variableRows(problem, point);
    arrays.show(point);
    variables.show(
      rows,
      rows.some(hasReducedCostAlone) && REDUCED_COST,
      isFinal && point.sensitivity_omitted && showSensitivity,
    );
    outputs.show(elementRows(point.outputs));
    definitions.show(definitionRows(problem, point));
    constraints.show(
      point.constraints,
      omitted > 0 && [
        `${plural(omitted, "more constraint is", "more constraints are")} left out. `,
        isFinal && [listAll, ". "],
      ],
      SLACK,
      point.constraints.some((row) => row.shadow_price != null) && SHADOW_PRICE,
    );
    sensitivity.show(rows, point.constraints);
  }

  return { variables, outputs, constraints, definitions, arrays, sensitivity, show };
}
