// The public API. Paths are relative, so the dashboard also works below a proxy's prefix.
import { changeKey, currentKey } from "./api-key.js";
import { checkService } from "./outage.js";

const AWAY = [0, 502, 503, 504];
const RETRY_MS = 1000;
const TIMEOUT_MS = 90_000; // longer than the service may take to check a problem
let keyDeclined = false;

export class ApiError extends Error {
  constructor(status, detail, faults = []) {
    super(detail);
    this.status = status;
    this.faults = faults;
  }
}

export function sleep(milliseconds, signal) {
  return new Promise((resolve, reject) => {
    setTimeout(() => (signal.aborted ? reject(signal.reason) : resolve()), milliseconds);
  });
}

/** With `background`, a user who has declined to give a key is not asked again. */
export async function request(method, path, options = {}) {
  const key = currentKey();
  const { status, reply } = await exchange(method, path, key, options);
  if (status >= 200 && status < 300) return reply;
  const detail = reply?.detail ?? "The service is not answering. Try again when it is back.";
  if (status === 401 && !(options.background && keyDeclined)) {
    keyDeclined = key === currentKey() && !(await changeKey(detail));
    if (!keyDeclined) return request(method, path, options);
  }
  if (AWAY.includes(status)) checkService();
  throw new ApiError(
    status,
    status === 401 ? "This service needs an API key." : detail,
    reply?.errors,
  );
}

async function exchange(method, path, key, { body, headers, signal }) {
  try {
    const response = await fetch(`v1/${path}`, {
      method,
      body,
      cache: "no-store",
      signal: AbortSignal.any([AbortSignal.timeout(TIMEOUT_MS), signal].filter(Boolean)),
      headers: {
        ...(body && {
          "Content-Type":
            typeof body === "string" ? "application/json" : "application/octet-stream",
        }),
        ...(key && { Authorization: `Bearer ${key}` }),
        ...headers,
      },
    });
    const isJson =
      response.status !== 204 && response.headers.get("Content-Type")?.includes("json");
    return { status: response.status, reply: isJson ? await response.json() : null };
  } catch {
    signal?.throwIfAborted();
    return { status: 0 };
  }
}

/** A request that may be repeated. It waits out any outage, which the banner reports meanwhile. */
export async function persist(method, path, options) {
  for (;;) {
    try {
      return await request(method, path, options);
    } catch (error) {
      if (!AWAY.includes(error.status)) throw error;
      await sleep(RETRY_MS, options.signal);
    }
  }
}

export const read = (path, signal) => persist("GET", path, { signal });

export const isFinished = ({ status }) => status !== "queued" && status !== "running";

/** A job's progress entries, swarm frames or finished trials. `update` fetches only what is new. */
export class History {
  items = [];
  running = []; // of trials: those that are leased now
  complete = false;
  #after = 0;
  #path;

  constructor(jobId, part) {
    this.#path = `jobs/${jobId}/${part}`;
  }

  async update(signal) {
    for (let more = true; more && !this.complete;) {
      const after = this.#after;
      const page = await read(`${this.#path}?after=${after}`, signal);
      if (after !== this.#after) continue; // another update has taken this page meanwhile
      this.items.push(...(page.entries ?? page.frames ?? page.trials));
      [this.#after, this.running, more] = [page.next, page.running ?? [], page.more];
      this.complete = isFinished(page) && !more;
    }
  }
}

let unanswered = null;

/** Sending the same body again after a failure repeats its idempotency key, so no twin is made. */
export async function submit(collection, body) {
  if (unanswered?.body !== body) {
    unanswered = { body, key: crypto.getRandomValues(new Uint32Array(4)).join("-") };
  }
  const headers = { "Idempotency-Key": unanswered.key };
  const created = await request("POST", collection, { body, headers });
  unanswered = null;
  return created;
}
