// One study: how far it is, its table, and its runs' convergence.
import { isFinished, read, sleep } from "../api.js";
import { card, h, refresh, table } from "../dom.js";
import { downloadCsv, downloadJson } from "../exports.js";
import { count, duration, nameOf, number, plural, shortened } from "../format.js";
import { verdictPill } from "../verdicts.js";
import { webhookNote } from "../webhook.js";
import { workHeading } from "../work-heading.js";
import { studyCurves, swatch } from "./curves.js";

const POLL_MS = 700;
const STATISTICS = [
  "completed_runs",
  "feasible_runs",
  "best",
  "mean",
  "worst",
  "std",
  "elapsed",
  "evaluations",
  "verdict",
];

const variedIn = (row) => [...Object.entries(row.settings), ...Object.entries(row.parameters)];
const plain = (value) => (typeof value === "object" ? JSON.stringify(value) : value);
const brief = (value) => shortened(String(plain(value)), 30);
const labelOf = (row) =>
  variedIn(row)
    .map(([name, value]) => `${name} ${brief(value)}`)
    .join(", ");

function csvRows({ rows }) {
  const names = variedIn(rows[0]).map(([name]) => name);
  const cells = (row) => [
    ...variedIn(row).map(([, value]) => plain(value)),
    ...STATISTICS.map((name) => row[name]),
  ];
  return [[...names, ...STATISTICS], ...rows.map(cells)];
}

function resultTable({ rows }) {
  const names = variedIn(rows[0]).map(([name]) => name);
  const cells = (row, i) => {
    const [first = "As given", ...others] = variedIn(row).map(([, value]) => brief(value));
    const feasible = `${count(row.feasible_runs)} of ${count(row.completed_runs)}`;
    const runId = row.best_job_id ?? row.job_ids[0];
    return [
      h("span.keyed", swatch(i), first),
      ...others,
      h(row.feasible_runs < row.completed_runs ? "strong.bad" : "span", feasible),
      h("strong", number(row.best, 8)),
      row.verdict && verdictPill(row.verdict),
      number(row.mean, 8),
      number(row.worst, 8),
      number(row.std, 2),
      duration(row.elapsed),
      runId && h("a", { href: `#/jobs/${runId}` }, row.best_job_id ? "Best run" : "First run"),
    ];
  };
  const figures = [
    ">Feasible",
    ">Best",
    "Verdict",
    ">Mean",
    ">Worst",
    ">Std. dev.",
    ">Mean time",
    ">Job",
  ];
  return table([...(names.length ? names : ["Problem"]), ...figures], rows.map(cells));
}

function standing(study) {
  const { finished_jobs: value, total_jobs: max, failed_jobs: failed } = study;
  return [
    h("span.hint", `${count(value)} of ${plural(max, "run")} finished`),
    failed > 0 && h("strong.bad", `${count(failed)} failed`),
    !isFinished(study) && h("progress", { max, value, ariaLabel: "Runs finished" }),
  ];
}

export async function studyPage({ id, signal, show }) {
  const path = `studies/${id}`;
  const withoutPoints = `${path}?points=false`;
  const load = () => read(withoutPoints, signal);
  let study = await load();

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
      "Download CSV": () => downloadCsv(study, csvRows(study)),
    },
  });
  const [progress, results] = [h("div.actions"), h("div")];
  const note = h("p.hint", "Best, mean and worst are over the completed runs that ended feasible.");
  const curves = studyCurves(study, study.rows.map(labelOf), signal);
  const webhook = webhookNote(withoutPoints, signal);
  show(
    nameOf(study),
    heading.element,
    webhook.element,
    card("Results", progress, results, note),
    curves.element,
  );

  for (;;) {
    heading.update(study);
    webhook.update(study);
    refresh(progress, standing(study));
    refresh(results, resultTable(study));
    await curves.update();
    if (isFinished(study)) return webhook.follow(study);
    await sleep(POLL_MS, signal);
    study = await load();
  }
}
