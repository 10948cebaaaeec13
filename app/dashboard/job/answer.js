// A job's outcome in plain words, with its verdict first.
import { isFinished } from "../api.js";
import { h } from "../dom.js";
import { count, duration, number, plural } from "../format.js";
import { fitOf, goalOf } from "../problem.js";
import { VERDICTS, awaitsEvaluators } from "../verdicts.js";

const MOST_IN_CONFLICT = 12;
const MOST_WARNINGS = 3;
const DEFAULT_GAP = 1e-4;
const SMALLEST_SHARE = 1e-6; // a smaller percentage would need an exponent

/** What the objective is. */
export function quantity(problem) {
  if (problem.fit == null) return "objective";
  return `sum of ${fitOf(problem).loss === "absolute" ? "absolute" : "squared"} residuals`;
}

/** For a feasible point: what qualifies the headline, and the headline. */
function achievement(job, problem, objective) {
  const goal = goalOf(problem);
  if (goal === "none") return [null, "All constraints are met"];
  if (goal === "objectives")
    return [null, `${plural(job.result?.front?.length ?? 0, "point")} on the front`];
  const rSquared = job.result?.fit?.r_squared;
  if (rSquared != null) return ["best fit", `R² = ${number(rSquared, rSquared > 0.9999 ? 9 : 5)}`];
  const extreme = job.sense === "minimize" ? "lowest" : "highest";
  return [`${extreme} ${quantity(problem)}`, number(objective, 9)];
}

function whileRunning(job, problem) {
  const { progress, trials } = job;
  const isIdle = awaitsEvaluators(job);
  if (isIdle && !trials.done) {
    const advice = "The service chooses the points, and your own program computes their outputs.";
    return ["accent", "No trial is running", "Waiting for evaluators", advice];
  }
  const [tone, doing] = isIdle ? ["accent", "Waiting for evaluators"] : ["busy", "Searching"];
  const advice = "You can cancel at any time and keep the best point.";
  if (!progress?.feasible) return [tone, doing, "No feasible point yet", advice];
  const [what, headline] = achievement(job, problem, progress.objective);
  return [tone, what ? `${doing}: the ${what} so far` : doing, headline, advice];
}

/** The tone, the line above the headline, the headline, and the explanation. */
function outcome(job, problem) {
  const { status, result, progress } = job;
  if (status === "failed")
    return ["bad", "The service could not finish this job", "Failed", job.error];
  if (status === "queued")
    return [
      "neutral",
      "In the queue",
      "Waiting for a worker",
      "It starts as soon as a solver is free.",
    ];
  if (status === "running") return whileRunning(job, problem);
  if (!result)
    return [
      "neutral",
      "No answer",
      job.trials ? "No trial was finished" : "Cancelled before it started",
      "Edit it and solve again when you are ready.",
    ];
  const { verdict, message } = result;
  const { tone, name } = VERDICTS[verdict];
  if (verdict === "infeasible")
    return [tone, `${name}: do not use these values`, "No point is feasible", message];
  if (verdict === "unknown")
    return [tone, "Undecided: do not use these values", "No feasible point found", message];
  if (verdict === "unbounded") return [tone, name, "It improves without limit", message];
  const [what, headline] = achievement(job, problem, result.objective);
  if (goalOf(problem) === "none") return ["good", VERDICTS.feasible.name, headline, message];
  return [
    tone,
    what ? `${name}: the ${what}${verdict === "optimal" ? "" : " found"}` : name,
    headline,
    message,
  ];
}

export const statistic = (label, value, title = "") =>
  h("div", { title }, h("dt", label), h("dd", value));

function conflictNote({ verdict, conflict, conflicting_bounds: bounds }) {
  const members = [...conflict, ...bounds];
  const left = members.length - MOST_IN_CONFLICT;
  return (
    members.length > 0 &&
    h(
      "p.conflict",
      verdict === "infeasible" ? "These cannot all hold:" : "Not met together:",
      members.slice(0, MOST_IN_CONFLICT).map((name) => h("code", name)),
      left > 0 && `and ${count(left)} more`,
    )
  );
}

/** A result's warnings include those of the request, unless an earlier release stored it. */
function warningNotes({ result, warnings }) {
  const all = result?.warnings.length ? result.warnings : warnings;
  const notes = all.map(({ pointer, detail }) =>
    h("p.fault.warning", pointer && [h("code", pointer), " "], detail),
  );
  const others = notes.splice(MOST_WARNINGS);
  const summary = h("summary.fault.warning", plural(others.length, "more warning"));
  return [notes, others.length > 0 && h("details", summary, others)];
}

const percentage = (share) =>
  share > 0 && share < SMALLEST_SHARE
    ? `< ${(100 * SMALLEST_SHARE).toFixed(4)}%`
    : `${number(100 * share, 2)}%`;

/** The gap as a share of the objective, or as a distance where a share would mislead. */
function gapStatistic(job, { objective, bound, feasible, gap, verdict }) {
  if (bound == null || objective == null || !feasible)
    return (
      !isFinished(job) && statistic("Gap", number(null), "It needs a feasible point and a bound")
    );
  const distance = Math.abs(objective - bound);
  const share = gap ?? (distance && distance / Math.abs(objective));
  // Near zero, an optimum is proved by its distance from the bound, however large the share is.
  const isProvedByDistance = verdict === "optimal" && share > (job.settings.gap ?? DEFAULT_GAP);
  const title = "How far the objective is from the bound";
  return isProvedByDistance || !Number.isFinite(share)
    ? statistic("Absolute gap", number(distance, 2), title)
    : statistic("Gap", percentage(share), title);
}

/** An unproved fit's bound is nearly always 0, which says nothing about how good the fit is. */
export function hasTellingBound(job, problem) {
  const goal = goalOf(problem);
  if (problem.outputs) return false;
  if (goal === "fit") return job.result?.verdict === "optimal";
  return goal === "minimize" || goal === "maximize";
}

function proofStatistics(job, problem) {
  const standing = (isFinished(job) && job.result) || job.progress;
  const { bound, proof } = standing;
  return [
    hasTellingBound(job, problem) && [
      bound != null && statistic("Bound", number(bound), "No feasible point is better than this"),
      gapStatistic(job, standing),
    ],
    proof && statistic("Proof", proof.replaceAll("_", " ")),
  ];
}

const outOf = (used, limit) => [used, limit && h("span.limit", ` of ${limit}`)];

function effortStatistics({ status, progress, settings, size }) {
  const limit = status === "running" && duration(settings.time_limit);
  return [
    statistic("Time", outOf(duration(progress.elapsed), limit)),
    statistic("Generations", count(progress.generation)),
    statistic("Evaluations", count(progress.evaluations)),
    size.constraints > 0 && statistic("Violation", number(progress.violation, 2)),
  ];
}

function trialStatistics({ status, trials: { running, done, failed }, settings }) {
  const budget = settings.evaluations && count(settings.evaluations);
  return [
    statistic("Trials ended", outOf(count(done + failed), budget)),
    status === "running" && statistic("Running", count(running)),
    statistic("Done", count(done)),
    statistic("Failed", h(failed ? "strong.bad" : "span", count(failed))),
  ];
}

export function answerCard(job, problem) {
  const [tone, lead, headline, explanation] = outcome(job, problem);
  const { progress, result } = job;
  return h(
    `section.card.answer.${tone}`,
    { ariaLabel: "Answer" },
    h(
      "div",
      h("p.lead", lead),
      h("p.headline", headline),
      h("p", explanation),
      isFinished(job) && result && conflictNote(result),
      warningNotes(job),
    ),
    (progress || job.trials) &&
      h(
        job.trials ? "aside.of-trials" : "aside",
        h("dl.statistics", job.trials ? trialStatistics(job) : effortStatistics(job)),
        h("dl.statistics", progress && proofStatistics(job, problem)),
      ),
  );
}
