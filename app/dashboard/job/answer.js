// A job's outcome in plain words, with its verdict first.
import { isFinished } from "../api.js";
import { h } from "../dom.js";
import { count, duration, number, plural } from "../format.js";
import { fitOf, goalOf } from "../problem.js";
import { VERDICTS } from "../verdicts.js";

const MOST_IN_CONFLICT = 12;
const MOST_WARNINGS = 3;

/** What the number in the headline is. */
function quantity(problem) {
  if (problem.fit == null) return "objective";
  return `sum of ${fitOf(problem).loss === "absolute" ? "absolute" : "squared"} residuals`;
}

/** For a feasible point: what qualifies the headline, and the headline. */
function achievement(job, problem, objective) {
  const goal = goalOf(problem);
  if (goal === "none") return [null, "All constraints are met"];
  if (goal === "objectives")
    return [null, `${plural(job.result?.front?.length ?? 0, "point")} on the front`];
  const extreme = job.sense === "minimize" ? "lowest" : "highest";
  return [`${extreme} ${quantity(problem)}`, number(objective, 9)];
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
  if (status === "running") {
    const advice = "You can cancel at any time and keep the best point.";
    if (!progress?.feasible) return ["busy", "Searching", "No feasible point yet", advice];
    const [what, headline] = achievement(job, problem, progress.objective);
    return ["busy", what ? `Searching: the ${what} so far` : "Searching", headline, advice];
  }
  if (!result)
    return [
      "neutral",
      "No answer",
      "Cancelled before it started",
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

function proofStatistics(job, problem) {
  const { bound, gap, proof } = (isFinished(job) && job.result) || job.progress;
  const hasOneObjective = !["none", "objectives"].includes(goalOf(problem));
  return [
    hasOneObjective && [
      bound != null && statistic("Bound", number(bound), "No feasible point is better than this"),
      gap != null &&
        statistic("Gap", `${number(100 * gap, 2)}%`, "How far the objective is from the bound"),
    ],
    proof && statistic("Proof", proof.replaceAll("_", " ")),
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
    progress &&
      h(
        "dl.statistics",
        statistic("Time", duration(progress.elapsed)),
        statistic("Generations", count(progress.generation)),
        statistic("Evaluations", count(progress.evaluations)),
        statistic("Violation", number(progress.violation, 2)),
        proofStatistics(job, problem),
      ),
  );
}
