// The lists of jobs and of studies. Their filters and page are in the address.
import { isFinished, read, sleep } from "./api.js";
import { h, refresh, select, table } from "./dom.js";
import { count, duration, moment, nameOf, number } from "./format.js";
import { statusPill } from "./verdicts.js";

const PAGE = 20;
const BUSY_MS = 1000;
const IDLE_MS = 4000;
const STATUSES = {
  "": "Any status",
  queued: "Queued",
  running: "Running",
  completed: "Completed",
  cancelled: "Cancelled",
  failed: "Failed",
};

/** No single number stands for a front, or for a problem that has no objective. */
function objectiveCell({ progress, size, stop_reason }) {
  if (size.objectives > 1) return h("span.hint", `${size.objectives} objectives`);
  const hasValue = size.objectives !== 0 && progress?.feasible && stop_reason !== "unbounded";
  return number(hasValue ? progress.objective : null);
}

export const jobListPage = (page) =>
  listPage(page, {
    collection: "jobs",
    title: "Jobs",
    create: ["#/", "New problem"],
    invitation: "Solve a problem, and its job will appear here.",
    filters: {
      status: ["Status", STATUSES],
      in_study: ["Kind", { false: "Single jobs", true: "Runs of studies", all: "All jobs" }],
    },
    columns: [">Objective", ">Variables", "Method", ">Time"],
    cells: (job) => [
      objectiveCell(job),
      count(job.size.variables),
      job.settings.method,
      duration(job.progress?.elapsed),
    ],
  });

export const studyListPage = (page) =>
  listPage(page, {
    collection: "studies",
    title: "Studies",
    create: ["#/?study", "New study"],
    invitation:
      "A study repeats a problem over seeds, settings or parameters, and compares the results.",
    filters: { status: ["Status", STATUSES] },
    columns: [">Runs done", ">Combinations"],
    cells: (study) => [
      `${count(study.finished_jobs)} of ${count(study.total_jobs)}`,
      count(study.total_jobs / study.runs),
    ],
  });

async function listPage({ query, signal, show }, list) {
  const { collection, title, filters, columns, cells } = list;
  // The cursors of the pages so far: the API pages forwards only, and this is the way back.
  const cursors = query.get("pages")?.split(".").filter(Boolean) ?? [];
  const address = (changes) => {
    const entries = Object.entries({ ...Object.fromEntries(query), ...changes });
    return `#/${collection}?${new URLSearchParams(entries.filter(([, value]) => value))}`;
  };
  const search = new URLSearchParams({ limit: PAGE, cursor: cursors.at(-1) ?? "" });
  const controls = Object.entries(filters).map(([name, [ariaLabel, options]]) => {
    const value = query.get(name) ?? Object.keys(options)[0];
    if (value && value !== "all") search.set(name, value);
    const onchange = ({ target }) => (location.hash = address({ [name]: target.value, pages: "" }));
    return select(options, { ariaLabel, value, onchange });
  });
  const create = h("a.button.primary", { href: list.create[0] }, list.create[1]);
  const body = h("div.card.list");
  show(
    title,
    h("div.heading", h("h1", { tabIndex: -1 }, title), h("div.actions", controls, create)),
    body,
  );

  const pageLink = (text, pages) =>
    h("a.button", { href: address({ pages: pages.join(".") }) }, text);
  const row = (work) => [
    h("a.name", { href: `#/${collection}/${work.id}` }, nameOf(work)),
    statusPill(work),
    ...cells(work),
    moment(work.created_at),
  ];
  for (;;) {
    const { [collection]: works, next } = await read(`${collection}?${search}`, signal);
    const advice = query.size ? "None matches. Try another filter." : list.invitation;
    refresh(
      body,
      works.length
        ? table(["Name", "Status", ...columns, ">Submitted"], works.map(row))
        : h("div.empty", h("h2", `No ${collection} here yet`), h("p", advice)),
      Boolean(next || cursors.length) &&
        h(
          "nav.pager",
          { ariaLabel: "Paging" },
          h("span", `Page ${cursors.length + 1}`),
          cursors.length > 0 && pageLink("Newer", cursors.slice(0, -1)),
          next && pageLink("Older", [...cursors, next]),
        ),
    );
    do await sleep(works.every(isFinished) ? IDLE_MS : BUSY_MS, signal);
    while (document.hidden);
  }
}
