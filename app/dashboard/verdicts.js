// What a run knows, in words that claim no more than the API's `verdict` does.
import { h, pill } from "./dom.js";
import { capitalized } from "./format.js";

export const VERDICTS = {
  optimal: {
    tone: "good",
    name: "Proved optimal",
    meaning: "Feasible, and proved to be within the gap of the global optimum",
  },
  locally_optimal: {
    tone: "accent",
    name: "Local optimum",
    meaning: "Feasible, and checked to be a local optimum, with discrete variables as they are",
  },
  feasible: { tone: "accent", name: "Feasible", meaning: "Feasible. Nothing more is known" },
  infeasible: { tone: "bad", name: "Proved infeasible", meaning: "No point is feasible" },
  unbounded: {
    tone: "warn",
    name: "Unbounded",
    meaning: "Feasible points were seen to improve without limit",
  },
  unknown: {
    tone: "bad",
    name: "None found",
    meaning: "No feasible point was found, and none is ruled out",
  },
};

const STATUS_TONES = {
  queued: "neutral",
  running: "busy",
  completed: "good",
  cancelled: "neutral",
  failed: "bad",
};

export function verdictPill(verdict) {
  const { tone, name, meaning } = VERDICTS[verdict];
  return h(`span.pill.${tone}`, { title: meaning }, name);
}

const BETWEEN_TRIALS_MS = 5000; // an evaluator that was heard so lately is about to ask again

/** Whether a job with outputs has nobody working on it. */
export function awaitsEvaluators({ status, trials }) {
  if (status !== "running" || !trials || trials.running > 0) return false;
  const silence = Math.abs(Date.now() - Date.parse(trials.last_heard_at));
  return !trials.last_heard_at || silence > BETWEEN_TRIALS_MS;
}

/** A completed job shows its verdict, so that one with no usable answer is not seen as a success. */
export function statusPill(work) {
  const { status, result, verdict = result?.verdict } = work;
  if (awaitsEvaluators(work)) return pill("warn", "Needs evaluators");
  if (status === "completed" && verdict) return verdictPill(verdict);
  return pill(STATUS_TONES[status], capitalized(status));
}
