// The problem as the text of its request.
import { fill, h } from "../dom.js";
import { count } from "../format.js";
import { offsetOf } from "../json-text.js";
import { faultNote } from "./fields.js";
import { formulaField } from "./formula-field.js";

const LONGEST_SHOWN = 300_000; // characters; a browser takes seconds to lay out each key press in more

/** Stands in for a text that is too long to edit with ease, until the user asks for it. */
export function jsonView(draft, onEdit) {
  if (draft.json.length <= LONGEST_SHOWN) return textView(draft, onEdit);
  let view = {
    read: () => ({ body: draft.json, lacks: false, ownFaults: 0, showFaults: (faults) => faults }),
  };
  const onclick = () => {
    view = textView(draft, onEdit);
    fill(element, view.element);
    onEdit(false);
  };
  const size = `This problem has ${count(draft.json.length)} characters, which are slow to edit here.`;
  const element = h("div", h("div.empty", h("p", size), h("button", { onclick }, "Show the text")));
  return { element, read: () => view.read() };
}

function textView(draft, onEdit) {
  const oninput = () => {
    draft.json = input.value;
    onEdit();
  };
  const { element, input, mark } = formulaField({
    ariaLabel: "Problem as JSON",
    value: draft.json,
    oninput,
  });
  const notes = h("div");

  function place(offset) {
    const onclick = () => {
      input.setSelectionRange(offset, offset);
      input.focus({ preventScroll: true });
      element.querySelector("mark")?.scrollIntoView({ block: "center" });
    };
    return h("button.link", { onclick }, `Line ${input.value.slice(0, offset).split("\n").length}`);
  }

  function showFaults(faults) {
    input.ariaInvalid = null;
    const offsets = faults.map((fault) => offsetOf(input.value, fault));
    mark(offsets.filter((offset, i) => offset !== null && faults[i].severity === "error"));
    const note = (fault, i) => {
      const detail = fault.detail.replace(/^Line \d+, column \d+: /, "");
      const where = offsets[i] === null ? fault.pointer : place(offsets[i]);
      return faultNote(input, { ...fault, detail }, where, where && ": ");
    };
    fill(notes, faults.map(note));
    return [];
  }

  return {
    element: h("div.json-view", h("div.json-frame", element), notes),
    read: () => ({
      body: draft.json,
      lacks: !draft.json.trim() && "a problem",
      ownFaults: 0,
      showFaults,
    }),
  };
}
