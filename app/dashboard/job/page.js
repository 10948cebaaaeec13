// One job: live while it runs, and then its answer.
import { History, isFinished, read, request, sleep } from "../api.js";
import { curveChart } from "../charts/curve-chart.js";
import { actionButton, copyCode } from "../dialogs.js";
import { h, refresh } from "../dom.js";
import { openProblem } from "../editor/draft.js";
import { asCurl, asPythonScript, downloadCsv, downloadJson } from "../exports.js";
import { modelSize, nameOf } from "../format.js";
import { workHeading } from "../work-heading.js";
import { answerCard } from "./answer.js";
import { swarmMap } from "./swarm-map.js";
import { constraintTable, omissionRemark, variableTable } from "./tables.js";
import { startingFrom, variableRows } from "./variables.js";

const POLL_MS = 250;
const VARIABLES_PER_MS = 10; // a large point is fetched less often than the progress is
const CSV_COLUMNS = [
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
];

async function csvRows(job, problem) {
  const { result } = job;
  if (!result) throw new Error("This job has no point yet. Wait until it has started.");
  const body = JSON.stringify({ ...problem, x: result.x });
  const all = result.constraints_omitted
    ? (await request("POST", "evaluate", { body })).constraints
    : result.constraints;
  // Evaluating gives every constraint, but only the result has shadow prices.
  const priced = new Map(result.constraints.map((row) => [`${row.name}\n${row.expression}`, row]));
  const records = [
    {
      kind: "objective",
      name: job.name,
      value: result.objective,
      expression: problem[job.sense],
      satisfied: result.feasible,
    },
    ...variableRows(problem, result.x).map((row) => ({ kind: "variable", ...row })),
    ...all.map((row) => ({
      kind: "constraint",
      ...(priced.get(`${row.name}\n${row.expression}`) ?? row),
    })),
  ];
  return [CSV_COLUMNS, ...records.map((record) => CSV_COLUMNS.map((column) => record[column]))];
}

function progressCharts(job, signal) {
  const common = { signal, emptyText: "No values to draw." };
  const objective = curveChart({ ...common, title: "Objective" });
  const violation = curveChart({
    ...common,
    title: "Constraint violation",
    alwaysLog: true,
  });
  const legend = h(
    "ul.legend",
    h("li", h("i.solid"), "Feasible"),
    h("li", h("i.dashed"), "Not feasible"),
  );
  const unviolated = h("p.hint", "The best point was feasible in every generation.");
  return {
    element: h("div.card.charts", objective.element, legend, violation.element, unviolated),
    show(entries) {
      legend.hidden = violation.element.hidden = entries.every((entry) => entry.feasible);
      unviolated.hidden = !(legend.hidden && entries.length && job.size.constraints);
      const generations = entries.map((entry) => entry.generation);
      const curve = (colour, pick, dashed) => ({
        generations,
        values: entries.map(pick),
        colour,
        dashed,
      });
      // The dashed line runs on to the first feasible entry, so that the two lines meet.
      const early = curve(
        "bad",
        (entry, i) =>
          entry.feasible && entries[i - 1]?.feasible !== false ? null : entry.objective,
        true,
      );
      const feasible = curve("accent", (entry) => (entry.feasible ? entry.objective : null));
      objective.show(
        [early, feasible],
        entries.findLast((entry) => entry.objective !== null)?.objective,
      );
      violation.show(
        [curve(entries.at(-1)?.feasible ? "accent" : "bad", (entry) => entry.violation)],
        0,
      );
    },
  };
}

export async function jobPage({ id, signal, show }) {
  const path = `jobs/${id}`;
  let job = await read(path, signal);
  const problem = await read(`${path}/problem`, signal);

  const heading = workHeading(job, {
    noun: "job",
    collection: "jobs",
    loss: "Its problem, progress and answer are removed for good.",
    facts: [
      modelSize(job.size),
      `method ${job.settings.method}`,
      `seed ${job.settings.seed}`,
      job.study_id && h("a", { href: `#/studies/${job.study_id}` }, "run of a study"),
    ],
    primary: actionButton("button.primary", "Edit and solve again", () => {
      const usable = job.result && job.stop_reason !== "unbounded";
      openProblem(usable ? startingFrom(problem, job.result.x) : problem);
      location.hash = usable ? "#/?again" : "#/";
    }),
    exports: {
      "Download JSON": () => downloadJson(job, { ...job, problem }),
      "Download CSV": async () => downloadCsv(job, await csvRows(job, problem)),
      "Copy as curl": () => copyCode("This request with curl", asCurl(problem)),
      "Copy as Python": () => copyCode("This request in Python", asPythonScript(problem)),
    },
  });
  const answer = h("div", answerCard(job));
  const charts = progressCharts(job, signal);
  const map = job.size.variables === 2 ? swarmMap(id, signal) : null;
  const [variables, constraints] = [variableTable(), constraintTable()];
  const pair = (...parts) =>
    h(
      "div.pair",
      parts.map((part) => part?.element),
    );
  show(nameOf(job), heading.element, answer, pair(charts, map), pair(variables, constraints));

  const history = new History(id, "progress");
  for (let readAt = performance.now(), fresh = true; ; fresh = false) {
    await history.update(signal);
    const due =
      history.complete || performance.now() - readAt > job.size.variables / VARIABLES_PER_MS;
    if (due && !isFinished(job))
      [job, readAt, fresh] = [await read(path, signal), performance.now(), true];
    heading.update(job);
    refresh(
      answer,
      answerCard(
        isFinished(job) ? job : { ...job, progress: history.items.at(-1) ?? job.progress },
      ),
    );
    charts.show(history.items);
    if (fresh && job.result) {
      variables.show(variableRows(problem, job.result.x));
      constraints.show(job.result.constraints, omissionRemark(job.result));
    }
    await map?.update(job);
    if (history.complete) return;
    await sleep(POLL_MS, signal);
  }
}
