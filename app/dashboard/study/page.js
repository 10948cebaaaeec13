// One study: how far it is, its table, its answers against a parameter, and its runs' convergence.
import { isFinished, read, sleep } from "../api.js";
import { card, h, refresh } from "../dom.js";
import { downloadCsv, downloadJson } from "../exports.js";
import { count, nameOf, plural } from "../format.js";
import { webhookNote } from "../webhook.js";
import { workHeading } from "../work-heading.js";
import { studyCurves } from "./curves.js";
import { responseCharts } from "./response.js";
import { MOST_VARIABLE_COLUMNS, csvRows, resultTable, rowsWithValues } from "./rows.js";

const POLL_MS = 700;
const MOST_ROWS_ABOVE_CHARTS = 12; // a longer table would push them off the screen
const MOST_VALUES = 50_000; // in all rows' points together: about 1 MB for each poll

function standing(study) {
  const { finished_jobs: value, total_jobs: max, failed_jobs: failed } = study;
  return [
    h("span.hint", `${count(value)} of ${plural(max, "run")} finished`),
    failed > 0 && h("strong.bad", `${count(failed)} failed`),
    !isFinished(study) && h("progress", { max, value, ariaLabel: "Runs finished" }),
  ];
}

/** The number of variables, which only a run can tell. Zero if every run has been deleted. */
async function variableCount({ rows }, signal) {
  const [id] = rows.flatMap((row) => row.job_ids);
  return id ? (await read(`jobs/${id}`, signal)).size.variables : 0;
}

export async function studyPage({ id, signal, show }) {
  const path = `studies/${id}`;
  const withoutPoints = `${path}?points=false`;
  let study = await read(withoutPoints, signal);
  const varies = (part) => Object.keys(study.rows[0][part]).length > 0;
  const variables = varies("parameters") ? await variableCount(study, signal) : 0;
  const withPoints = variables > 0 && variables * study.rows.length <= MOST_VALUES;
  const load = () => read(withPoints ? path : withoutPoints, signal);
  if (withPoints) study = await load();

  const heading = workHeading(study, {
    noun: "study",
    collection: "studies",
    loss: "All its runs are removed for good.",
    facts: [
      `${plural(study.rows.length, "combination")} × ${plural(study.runs, "run")}`,
      study.sense,
      `seeds from ${study.seed}`,
    ],
    exports: {
      "Download JSON": async () => downloadJson(await read(path, signal)),
      "Download CSV": async () =>
        downloadCsv(study, csvRows(rowsWithValues(await read(path, signal)))),
    },
  });
  const [progress, results] = [h("div.actions"), h("div")];
  const note = h(
    "p.hint",
    study.runs > 1 && "Best, mean and worst are over the completed runs that ended feasible. ",
    variables > (withPoints ? MOST_VARIABLE_COLUMNS : 0) &&
      `The CSV file has all ${plural(variables, "variable")}.`,
  );
  const response = varies("parameters") ? responseCharts(study, signal) : null;
  // Runs with different parameters solve different problems, so their convergence is not compared.
  const curves = varies("settings") || !response ? studyCurves(study, signal) : null;
  const webhook = webhookNote(withoutPoints, signal);
  const [table, charts] = [
    card("Results", progress, results, note),
    [response?.element, curves?.element],
  ];
  const parts =
    study.rows.length > MOST_ROWS_ABOVE_CHARTS ? [...charts, table] : [table, ...charts];
  show(nameOf(study), heading.element, webhook.element, ...parts.filter(Boolean));

  for (;;) {
    const rows = rowsWithValues(study);
    heading.update(study);
    webhook.update(study);
    refresh(progress, standing(study));
    refresh(results, resultTable(rows, { runs: study.runs, keyed: Boolean(curves) }));
    response?.show(rows);
    await curves?.update();
    if (isFinished(study)) return webhook.follow(study);
    await sleep(POLL_MS, signal);
    study = await load();
  }
}
