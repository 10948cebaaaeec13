// One job: live while it runs, and then its answer.
import { History, isFinished, read, sleep } from "../api.js";
import { actionButton, copyCode } from "../dialogs.js";
import { h, refresh } from "../dom.js";
import { openProblem } from "../editor/draft.js";
import { asCurl, asPythonScript, downloadCsv, downloadJson } from "../exports.js";
import { modelSize, nameOf } from "../format.js";
import { goalOf } from "../problem.js";
import { trialsView } from "../trials/view.js";
import { webhookNote } from "../webhook.js";
import { workHeading } from "../work-heading.js";
import { answerCard, hasTellingBound } from "./answer.js";
import { fitSeries, resultRows, unabridged } from "./csv.js";
import { fitView } from "./fit.js";
import { frontView } from "./front.js";
import { pair, pointView } from "./point.js";
import { progressCharts } from "./progress.js";
import { swarmMap } from "./swarm-map.js";
import { startingFrom } from "./variables.js";

const POLL_MS = 250;
const TRIALS_POLL_MS = 1000; // trials take seconds or more, and their page may stay open for days
const VARIABLES_PER_MS = 10; // a large point is fetched less often than the progress is

export async function jobPage({ id, signal, show }) {
  const path = `jobs/${id}`;
  let job = await read(path, signal);
  const problem = await read(`${path}/problem`, signal);

  const trials = problem.outputs ? trialsView(job, problem, signal) : null;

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
    primary: actionButton("button.primary", "Edit and solve again", editAgain),
    exports: {
      "Download JSON": async () => {
        const [whole, series] = await Promise.all([unabridged(job), fitSeries(job, problem)]);
        downloadJson(job, { ...whole, problem, ...(series && { fit: series }) });
      },
      "Download CSV": async () => downloadCsv(job, await resultRows(job, problem)),
      ...(trials && {
        "Download trials as CSV": async () => downloadCsv(job, await trials.csvRows(), "-trials"),
      }),
      "Copy as curl": () => copyCode("This request with curl", asCurl(problem)),
      "Copy as Python": () => copyCode("This request in Python", asPythonScript(problem)),
    },
  });
  const goal = goalOf(problem);
  const isPlain = goal === "minimize" || goal === "maximize";
  const answer = h("div", answerCard(job, problem));
  const webhook = webhookNote(path, signal);
  const point = pointView(id, problem, signal);
  const fit = goal === "fit" ? fitView(id, problem, signal) : null;
  const front = goal === "objectives" ? frontView(problem, signal, point.show) : null;
  const charts = trials ? null : progressCharts(job, isPlain || goal === "fit", signal);
  const hasMap = isPlain && !trials && job.size.variables === 2;
  const map = hasMap ? swarmMap(id, problem, signal) : null;
  // The answer comes first, in the form that suits the problem, and the search for it last.
  const { variables, outputs, constraints, definitions, arrays, sensitivity } = point;
  const solution = fit
    ? [pair(variables, constraints), fit.element, pair(outputs, definitions, arrays)]
    : [front?.element, arrays.element, pair(variables, outputs, constraints, definitions)];
  const search = trials ? [trials.charts, trials.table] : [pair(charts, map)];
  const parts = [answer, trials?.evaluators, ...solution, sensitivity.element, ...search];
  show(nameOf(job), heading.element, webhook.element, ...parts.filter(Boolean));

  async function editAgain() {
    if (trials) {
      openProblem(await trials.continuation());
      location.hash = "#/";
      return;
    }
    const usable = job.result && job.stop_reason !== "unbounded";
    openProblem(usable ? startingFrom(problem, (front?.chosen() ?? job.result).x) : problem);
    location.hash = usable ? "#/?again" : "#/";
  }

  const history = new History(id, "progress");
  for (let readAt = performance.now(), fresh = true; ; fresh = false) {
    await history.update(signal);
    const due =
      history.complete || performance.now() - readAt > job.size.variables / VARIABLES_PER_MS;
    if (due && !isFinished(job))
      [job, readAt, fresh] = [await read(path, signal), performance.now(), true];
    heading.update(job);
    webhook.update(job);
    const progress = isFinished(job)
      ? job.progress
      : d3.greatest([job.progress, history.items.at(-1)], (entry) => entry?.elapsed);
    refresh(answer, answerCard({ ...job, progress }, problem));
    charts?.show(history.items, hasTellingBound(job, problem));
    if (fresh && job.result) {
      front?.show(job.result);
      if (!front?.chosen()) point.show(job.result, isFinished(job));
    }
    await fit?.update(job);
    await map?.update(job);
    await trials?.update(job);
    if (history.complete) return webhook.follow(job);
    do await sleep(trials ? TRIALS_POLL_MS : POLL_MS, signal);
    while (document.hidden);
  }
}
