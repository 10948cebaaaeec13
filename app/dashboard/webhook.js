// How the announcement of a job's or a study's end has gone.
import { isFinished, read, sleep } from "./api.js";
import { h, pill, refresh } from "./dom.js";
import { moment, plural } from "./format.js";

const POLL_MS = 1000;
const STATES = {
  waiting: ["neutral", "Sent at the end"],
  pending: ["warn", "Not delivered yet"],
  delivered: ["good", "Delivered"],
  failed: ["bad", "Not delivered"],
};

function describe({ url, status, attempts, error, last_attempt_at: last, next_attempt_at: next }) {
  return [
    h("strong", "Webhook"),
    pill(...STATES[status]),
    h("code", url),
    last && h("span", `${plural(attempts, "attempt")}, the last on `, moment(last)),
    status === "pending" && next && h("span", "next on ", moment(next)),
    error && h("span.fault.error", error),
  ];
}

/** `path` reads the job or study again. */
export function webhookNote(path, signal) {
  const element = h("p.webhook", { role: "status", ariaLabel: "Webhook", hidden: true });
  const update = ({ webhook }) => {
    element.hidden = !webhook;
    if (webhook) refresh(element, describe(webhook));
  };
  return {
    element,
    update,
    /** A delivery goes on after its job has ended. */
    async follow(work) {
      while (isFinished(work) && ["waiting", "pending"].includes(work.webhook?.status)) {
        await sleep(POLL_MS * (1 + work.webhook.attempts), signal);
        update((work = await read(path, signal)));
      }
    },
  };
}
