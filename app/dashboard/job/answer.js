// A job's outcome in plain words.
import { isFinished } from "../api.js";
import { h } from "../dom.js";
import { count, duration, number } from "../format.js";

/** The tone, the line above the headline, the headline, and the explanation. */
function outcome(job) {
  const { status, result, progress, sense } = job;
  const extreme = sense === "minimize" ? "Lowest" : "Highest";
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
    return ["busy", `${extreme} objective so far`, number(progress.objective, 9), advice];
  }
  if (!result)
    return [
      "neutral",
      "No answer",
      "Cancelled before it started",
      "Edit it and solve again when you are ready.",
    ];
  if (!result.feasible)
    return [
      "bad",
      "Infeasible: do not use these values",
      "No feasible point found",
      result.message,
    ];
  if (result.stop_reason === "unbounded")
    return ["warn", "Unbounded", `There is no ${extreme.toLowerCase()} objective`, result.message];
  return ["good", `${extreme} objective found`, number(result.objective, 9), result.message];
}

export const statistic = (label, value) => h("div", h("dt", label), h("dd", value));

export function answerCard(job) {
  const [tone, lead, headline, explanation] = outcome(job);
  const { progress, result, warnings } = job;
  const conflict = isFinished(job) && result?.conflict.length > 0;
  return h(
    `section.card.answer.${tone}`,
    { ariaLabel: "Answer" },
    h(
      "div",
      h("p.lead", lead),
      h("p.headline", headline),
      h("p", explanation),
      conflict &&
        h(
          "p.conflict",
          "In conflict:",
          result.conflict.slice(0, 12).map((name) => h("code", name)),
          result.conflict.length > 12 && "and more",
        ),
      warnings
        .slice(0, 3)
        .map(({ pointer, detail }) => h("p.fault.warning", h("code", pointer), " ", detail)),
    ),
    progress &&
      h(
        "dl.statistics",
        statistic("Time", duration(progress.elapsed)),
        statistic("Generations", count(progress.generation)),
        statistic("Evaluations", count(progress.evaluations)),
        statistic("Violation", number(progress.violation, 2)),
      ),
  );
}
