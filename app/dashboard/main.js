// Shows the page that the address names. A page gets a signal that aborts when the user leaves it.
import { changeKey } from "./api-key.js";
import { ApiError } from "./api.js";
import { h } from "./dom.js";
import { editorPage } from "./editor/page.js";
import { jobPage } from "./job/page.js";
import { jobListPage, studyListPage } from "./lists.js";
import { watchService } from "./outage.js";
import { studyPage } from "./study/page.js";

const ROUTES = [
  [/^\/?$/, "editor", editorPage],
  [/^\/jobs$/, "jobs", jobListPage],
  [/^\/jobs\/([\w-]+)$/, "jobs", jobPage],
  [/^\/studies$/, "studies", studyListPage],
  [/^\/studies\/([\w-]+)$/, "studies", studyPage],
];

const main = document.querySelector("main");
let visit;

async function navigate() {
  const first = !visit;
  const filter =
    document.activeElement.matches(".heading select") && document.activeElement.ariaLabel;
  visit?.abort();
  visit = new AbortController();
  const { signal } = visit;
  const [path, query] = location.hash.slice(1).split("?");
  const [pattern, section, page] = ROUTES.find(([pattern]) => pattern.test(path)) ?? [];
  for (const link of document.querySelectorAll("[data-section]")) {
    link.ariaCurrent = link.dataset.section === section ? "page" : null;
  }

  const show = (title, ...content) => {
    signal.throwIfAborted();
    document.title = `${title} · CPSO`;
    main.replaceChildren(...content);
    // A list's filter changes the address, and must keep the focus for the next arrow key.
    const target = main.querySelector(`select[aria-label="${filter}"]`) ?? main.querySelector("h1");
    if (!first) target.focus({ preventScroll: true });
  };
  main.replaceChildren(h("p.loading", "Loading…"));
  scrollTo(0, 0);
  try {
    if (!page) throw new ApiError(404, "There is no page at this address.");
    await page({ id: path.match(pattern)[1], query: new URLSearchParams(query), signal, show });
  } catch (error) {
    if (signal.aborted) return;
    if (!(error instanceof ApiError)) reportError(error);
    show("Not available", failure(error));
  }
}

function failure(error) {
  return h(
    "section.empty",
    h("h1", { tabIndex: -1 }, "This page cannot be shown"),
    h("p", error.message),
    h(
      "div.actions",
      h("button", { onclick: navigate }, "Try again"),
      h("a.button", { href: "#/jobs" }, "See all jobs"),
    ),
  );
}

document.getElementById("key").addEventListener("click", async () => {
  if (await changeKey()) navigate();
});
addEventListener("hashchange", navigate);
watchService();
navigate();
