// What is in the editor. It is saved on every change, and no action discards typed work.
import { asJson, parseJson } from "../json-text.js";
import { keep, recall } from "../storage.js";
import { BLANK_ROWS, toRequest } from "./form-data.js";
import { toForm } from "./form-filling.js";

const MOST_FORM_ROWS = 300; // beyond this, fields are slower and harder to read than JSON
const STORAGE_NAME = "editor.1";

function formOf(request) {
  const form = toForm(request);
  const rows = Object.keys(BLANK_ROWS).reduce((sum, part) => sum + form[part].length, 0);
  if (rows > MOST_FORM_ROWS) throw new RangeError("This problem has too many rows for the form.");
  for (const part of ["variables", "constraints"]) {
    if (!form[part].length) form[part].push({ ...BLANK_ROWS[part] });
  }
  return form;
}

/** `form` or `json` is null when the other has been edited since. */
function draftOf(request, study = { runs: "10", axes: [] }) {
  try {
    return { view: "form", form: formOf(request), json: null, study, edited: false };
  } catch {
    return { view: "json", form: null, json: asJson(request), study, edited: false };
  }
}

/** A draft that an earlier release saved lacks the fields that the form has gained since. */
function completed(old) {
  if (!old?.form) return old;
  const blank = toForm({});
  const variables = old.form.variables.map((row) => ({ ...BLANK_ROWS.variables, ...row }));
  const settings = { ...blank.settings, ...old.form.settings };
  return { ...old, form: { ...blank, ...old.form, variables, settings } };
}

// A tab keeps to its own draft, and a new tab starts from the latest of any.
const saved = recall("sessionStorage", STORAGE_NAME) ?? recall("localStorage", STORAGE_NAME);
export let draft = completed(saved?.draft) ?? draftOf({});
export let shelved = completed(saved?.shelved) ?? null;
export let untouched = !saved;
let stored = true;

addEventListener("beforeunload", (event) => {
  if (!stored && (draft.edited || shelved)) event.preventDefault();
});

function save() {
  untouched = false;
  keep("localStorage", STORAGE_NAME, { draft, shelved });
  stored = keep("sessionStorage", STORAGE_NAME, { draft, shelved });
}

/** `typed` is false for what the page has filled in, which is no work that could be lost. */
export function markEdited(typed = true) {
  draft.edited ||= typed;
  draft[draft.view === "form" ? "json" : "form"] = null;
  save();
}

/** A job now holds this draft, so there is nothing to lose by replacing it. */
export function markSubmitted() {
  draft.edited = false;
  save();
}

export function openProblem(request, view = draft.view) {
  if (draft.edited) shelved = draft;
  // The study's plan carries over, except for the parameters of the old problem.
  const study = structuredClone(draft.study);
  study.axes = study.axes.filter((axis) => axis.target.startsWith("settings/"));
  draft = {
    ...draftOf(request, study),
    ...(view === "json" && { view: "json", json: asJson(request) }),
  };
  save();
}

export function restoreShelved() {
  [draft, shelved] = [shelved, draft.edited ? draft : null];
  save();
}

/** Throws an explanation if the other view cannot hold the draft. */
export function switchView(view) {
  if (view === "json") {
    const { request, clashes } = toRequest(draft.form);
    if (clashes.length) throw new Error("Two rows have the same name. Rename one first.");
    draft.json ??= asJson(request);
  } else {
    try {
      draft.form ??= formOf(parseJson(draft.json.trim() || "{}"));
    } catch (error) {
      const reason = error instanceof RangeError ? error.message : "The form needs valid JSON.";
      throw new Error(`${reason} Go on editing it here.`);
    }
  }
  draft.view = view;
  save();
}
