// A job's trials as a table, with the running ones first and then the newest.
import { showText } from "../dialogs.js";
import { h, pill } from "../dom.js";
import { number, shortened } from "../format.js";
import { elementRows } from "../job/variables.js";
import { pagedTable } from "../paging.js";

const [MOST_VARIABLES, MOST_OUTPUTS] = [4, 3];
const LONGEST_HEADING = 20;
// The start of an error says how the program ended, and its end usually says why.
const [ERROR_START, ERROR_END] = [60, 100];

const isRunning = (trial) => "expires_at" in trial;
const hasFailed = (trial) => trial.error != null;

const figure = (value, digits) => value != null && number(value, digits);

function state(trial) {
  if (isRunning(trial)) return pill("busy", "Running");
  if (hasFailed(trial)) return pill("bad", "Failed");
  return trial.feasible ? pill("good", "Done") : pill("neutral", "Not feasible");
}

function errorCell({ id, error }) {
  if (error == null) return null;
  if (error.length <= ERROR_START + ERROR_END) return h("div.trial-error", error);
  const onclick = () => showText(`Error of trial ${id}`, error);
  const excerpt = `${error.slice(0, ERROR_START)} … ${error.slice(-ERROR_END)} `;
  return h("div.trial-error", excerpt, h("button.link", { onclick }, "Show all"));
}

export function trialTable(withObjective) {
  let names = { variables: [], outputs: [] };
  const valueColumns = (part, most, valueOf) =>
    names[part]
      .slice(0, most)
      .map((name, k) => [
        `>${shortened(name, LONGEST_HEADING)}`,
        (trial) => figure(valueOf(trial, name, k), 5),
      ]);
  const outputOf = (trial, name) =>
    elementRows(trial.outputs).find((row) => row.name === name)?.value;
  const list = pagedTable({
    title: "Trials",
    noun: "trial",
    stacks: true,
    columns: () => [
      ["Trial", (trial) => String(trial.id)],
      ["State", state],
      [
        ">Objective",
        (trial) => trial.objective != null && h("strong", number(trial.objective)),
        () => withObjective,
      ],
      ...valueColumns("variables", MOST_VARIABLES, (trial, _, k) => trial.values[k]),
      ...valueColumns("outputs", MOST_OUTPUTS, outputOf),
      ["Error", errorCell, hasFailed],
    ],
    views: {
      All: () => true,
      Running: isRunning,
      Done: (trial) => !isRunning(trial) && !hasFailed(trial),
      Feasible: (trial) => trial.feasible,
      Failed: hasFailed,
    },
  });
  return {
    element: list.element,
    show(running, finished, newNames) {
      names = newNames;
      const isCut = names.variables.length > MOST_VARIABLES || names.outputs.length > MOST_OUTPUTS;
      list.show(
        [...running, ...finished.toReversed()],
        isCut && "The export of the trials has every variable and output.",
      );
    },
  };
}
