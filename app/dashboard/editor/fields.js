// Inputs bound to the draft, which know how to show a fault.
import { h, select } from "../dom.js";
import { formulaField } from "./formula-field.js";

let notesMade = 0;

/** A message for `input`, tied to it for screen readers. */
export function faultNote(input, { detail, severity }, ...prefix) {
  const note = h(`p.fault.${severity}`, { id: `fault-${++notesMade}` }, prefix, detail);
  input.setAttribute("aria-describedby", note.id);
  if (severity === "error") input.ariaInvalid = true;
  return note;
}

/** Each input edits `owner[key]`. A fault goes at the end of the nearest element of class "entry". */
export class Fields {
  #byOwner = new Map();
  #faulty = [];
  #onEdit;

  constructor(onEdit) {
    this.#onEdit = onEdit;
  }

  #bind(owner, key, field) {
    field.input.value = owner[key];
    field.input.addEventListener("input", () => {
      owner[key] = field.input.value;
      this.#onEdit();
    });
    this.#byOwner.set(owner, { ...this.#byOwner.get(owner), [key]: field });
    field.mark?.();
    return field.element ?? field.input;
  }

  text(owner, key, ariaLabel, placeholder = "") {
    const input = h("input", {
      ariaLabel,
      placeholder,
      spellcheck: false,
      autocapitalize: "off",
      autocomplete: "off",
    });
    return this.#bind(owner, key, { input });
  }

  formula(owner, key, ariaLabel, placeholder) {
    return this.#bind(owner, key, formulaField({ ariaLabel, placeholder }));
  }

  choice(owner, key, ariaLabel, options) {
    return this.#bind(owner, key, { input: select(options, { ariaLabel }) });
  }

  /**
   * A list of rows with buttons to add and remove one. `render(row)` gives a row's controls, and
   * `below(row)` what goes under them. `blank` is a new row, or a function that gives one.
   */
  rows(list, blank, noun, render, below) {
    const body = h("div.rows");
    const append = (row) => {
      const remove = () => {
        list.splice(list.indexOf(row), 1);
        entry.remove();
        add.focus();
        this.#onEdit();
      };
      const button = h(
        "button.quiet.icon.remove",
        { ariaLabel: `Remove ${noun}`, title: "Remove", onclick: remove },
        "×",
      );
      const entry = h("div.entry", h(`div.row.${noun}`, render(row), button), below?.(row));
      return body.appendChild(entry);
    };
    const onclick = () => {
      list.push(typeof blank === "function" ? blank() : { ...blank });
      append(list.at(-1)).querySelector("input, select, textarea").focus();
    };
    const add = h("button.quiet.add", { onclick }, `Add ${noun}`);
    list.forEach(append);
    return [body, add];
  }

  clearFaults() {
    for (const { field, note } of this.#faulty.splice(0)) {
      note.remove();
      field.input.ariaInvalid = null;
      field.mark?.();
    }
  }

  showFault([owner, key], fault) {
    const fields = this.#byOwner.get(owner);
    const field = fields[key] ?? fields.name;
    const note = faultNote(field.input, fault);
    const entry = field.input.closest(".entry");
    // A table's preview shows some of its warnings already.
    const shown = [...entry.querySelectorAll(".fault.warning")];
    if (!shown.some((other) => other.textContent === fault.detail)) entry.append(note);
    if (fault.severity === "error") {
      field.input.closest("details")?.setAttribute("open", "");
      // The service counts characters, and JavaScript counts UTF-16 units.
      if (fault.column)
        field.mark?.([[...field.input.value].slice(0, fault.column - 1).join("").length]);
    }
    this.#faulty.push({ field, note });
  }

  /** Shows each fault at the nearest of `sources` that contains it, and gives back the others. */
  showFaults(faults, sources) {
    return faults.filter((fault) => {
      let { pointer } = fault;
      while (pointer && !sources.has(pointer)) pointer = pointer.slice(0, pointer.lastIndexOf("/"));
      if (pointer) this.showFault(sources.get(pointer), fault);
      return !pointer;
    });
  }
}
