// The editor: checks the draft as it is typed, and submits it.
import { persist, submit } from "../api.js";
import { actionButton, tell } from "../dialogs.js";
import { fill, h, segmented } from "../dom.js";
import { modelSize, plural } from "../format.js";
import {
  draft,
  markEdited,
  markSubmitted,
  openProblem,
  restoreShelved,
  shelved,
  switchView,
  untouched,
} from "./draft.js";
import { fileOpener } from "./files.js";
import { formView } from "./form-view.js";
import { examplePicker, languageGuide } from "./guide.js";
import { jsonView } from "./json-view.js";
import { studyPanel } from "./study-panel.js";

const TYPING_PAUSE_MS = 350;
const WARM_START = "The variables start from the last answer. Clear their starts to search afresh.";

const rated = (severity, faults) => faults.map((fault) => ({ ...fault, severity }));
const isAboutRoom = ({ faults }) => faults[0]?.detail.includes("CPSO_MAX_STORED_MB");

export async function editorPage({ query, signal, show }) {
  const [toolbar, sheet, studySlot, notice] = [
    h("header"),
    h("div"),
    h("div"),
    h("p.notice", { role: "status" }),
  ];
  const verdict = h("div.verdict", { role: "status" });
  const solveButton = actionButton("button.primary", "Solve", () => send("jobs"));
  const studyButton = actionButton("button.primary", "Run study", () => send("studies"));
  const picker = examplePicker((problem, description) => {
    openProblem(problem);
    build(description);
  });
  const opener = fileOpener(signal, (remark) => {
    build(remark);
    if (draft.form?.sense === "fit")
      sheet.querySelector(".goal textarea")?.focus({ preventScroll: true });
  });
  let view, study, typing, checking;

  const say = (tone, ...words) => fill(verdict, h(`span.${tone}`, words));

  function build(remark) {
    const open = query.has("study") || Boolean(study?.element.open);
    const currentBody = () => view.read().body;
    buildView();
    study = studyPanel(draft.study, {
      open,
      currentBody,
      onEdit: markEdited,
      runButton: studyButton,
    });
    fill(studySlot, study.element);
    fill(
      toolbar,
      h("h2", "Problem"),
      segmented("View", { form: "Form", json: "JSON" }, draft.view, changeView),
    );
    const onclick = () => {
      restoreShelved();
      build();
    };
    fill(
      notice,
      remark && h("span", remark),
      shelved && h("button.link", { onclick }, "Bring back my earlier draft"),
    );
  }

  function buildView() {
    view = draft.view === "form" ? formView(draft.form, edited) : jsonView(draft, edited);
    fill(sheet, view.element);
    checkAfter(0);
  }

  function changeView(name) {
    try {
      switchView(name);
    } catch (error) {
      say("bad", error.message);
      return false;
    }
    buildView();
  }

  function edited(typed) {
    markEdited(typed);
    if (!signal.aborted) checkAfter(TYPING_PAUSE_MS);
  }

  function stopChecking() {
    clearTimeout(typing);
    checking?.abort();
  }

  function checkAfter(milliseconds) {
    stopChecking();
    say("pending", "Checking…");
    typing = setTimeout(check, milliseconds);
  }

  async function check() {
    const reading = view.read();
    study.refreshChoices();
    if (reading.lacks) return reportIncomplete(reading, "pending");
    checking = new AbortController();
    const options = { body: reading.body, signal: checking.signal, background: true };
    try {
      const { size, warnings } = await persist("POST", "validate", options);
      if (reading.ownFaults) return report(reading, []);
      const unplaced = reading.showFaults(rated("warning", warnings));
      if (!warnings.length) return say("good", `Ready: ${modelSize(size)}.`);
      const link = h("button.link", { onclick: showWarning }, plural(warnings.length, "warning"));
      const advice = unplaced[0]?.detail ?? ["Read ", link, " before you solve."];
      // A fit whose formula draws a warning can be solved, but its answer is probably nonsense.
      const isSuspect = warnings.some(({ pointer }) => /^\/fit\b/.test(pointer));
      say(
        "warn",
        h("span", isSuspect ? "Check the formula. " : `Ready: ${modelSize(size)}. `, advice),
      );
    } catch (error) {
      if (options.signal.aborted) return;
      if (error.status === 422) report(reading, rated("error", error.faults));
      else say("bad", error.message);
    }
  }

  function reportIncomplete(reading, tone) {
    reading.showFaults([]);
    say(tone, `Add ${reading.lacks} to go on.`);
  }

  function report(reading, faults, count = faults.length + reading.ownFaults) {
    const [unplaced] = reading.showFaults(faults);
    say(
      "bad",
      unplaced?.detail ??
        h("button.link", { onclick: focusFault }, `${plural(count, "thing")} to fix`),
    );
  }

  const showWarning = () =>
    sheet.querySelector(".fault.warning")?.scrollIntoView({ block: "center" });
  const focusFault = () => document.querySelector('main [aria-invalid="true"]')?.focus();

  async function send(collection) {
    stopChecking();
    const reading = view.read();
    if (reading.lacks) return reportIncomplete(reading, "bad");
    if (reading.ownFaults) return report(reading, []);
    const plan = collection === "studies" ? study.read() : undefined;
    if (plan === null) return focusFault();
    // Spliced into the text, so that the service sees the JSON as typed, with its line numbers.
    const body = plan
      ? reading.body.replace(/\}\s*$/, () => `,${JSON.stringify(plan.extra).slice(1)}`)
      : reading.body;
    try {
      const { id } = await submit(collection, body);
      markSubmitted();
      if (!signal.aborted) location.hash = `#/${collection}/${id}`;
    } catch (error) {
      // A full queue or quota is no fault of any field, and its advice is too long for the footer.
      if (error.status === 429 || (error.status === 422 && isAboutRoom(error))) {
        checkAfter(0);
        return void tell("There is no room for this", error.faults[0]?.detail ?? error.message);
      }
      if (error.status !== 422) return say("bad", error.message);
      const faults = rated("error", error.faults);
      report(reading, plan?.showFaults(faults) ?? faults, faults.length);
      focusFault();
    }
  }

  const onShortcut = (event) => {
    if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    solveButton.click();
  };
  addEventListener("keydown", onShortcut, { signal });
  signal.addEventListener("abort", stopChecking);

  build(query.has("again") ? WARM_START : undefined);
  show(
    "Solve",
    h(
      "div.heading",
      h(
        "div",
        h("h1", { tabIndex: -1 }, "Solve a problem"),
        h("p.facts", "Write what to optimize as plain formulas, or start from an example."),
      ),
    ),
    picker.element,
    opener,
    notice,
    h(
      "div.editor",
      h(
        "div",
        h("div.card.sheet", toolbar, sheet, h("footer", verdict, h("kbd", "Ctrl ↵"), solveButton)),
        studySlot,
      ),
      languageGuide(),
    ),
  );
  if (query.has("study")) study.element.scrollIntoView({ block: "center" });

  try {
    const examples = await persist("GET", "examples", { signal, background: true });
    picker.offer(examples);
    if (untouched) {
      openProblem(examples[0].problem);
      build(examples[0].description);
    }
  } catch (error) {
    if (error.status !== 401) throw error; // one can still write a draft without a key
  }
}
