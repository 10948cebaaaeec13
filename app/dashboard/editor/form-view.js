// The problem as fields.
import { fill, h } from "../dom.js";
import { plural } from "../format.js";
import { asJson, isObject } from "../json-text.js";
import { Fields } from "./fields.js";
import { inTheFormsWords } from "./fit-names.js";
import {
  BLANK_ROWS,
  GOALS,
  LOSSES,
  SENSES,
  SETTINGS,
  VARIABLE_TYPES,
  toRequest,
} from "./form-data.js";
import { tableRows } from "./tables.js";

const CLASH = { severity: "error", detail: "An earlier row has this name. Give each its own." };

const labelled = (kind, text, control) => h(`label.${kind}`, h("span", text), control);
const part = (title, hint, ...content) =>
  h("section.part", h("div", h("h2", title), h("p", hint)), h("div", content));

function variableControls(fields, row) {
  const text = (key, label, placeholder) =>
    labelled(key, label, fields.text(row, key, label, placeholder));
  const [lower, upper] = [
    text("lower", "Lower bound", "none"),
    text("upper", "Upper bound", "none"),
  ];
  const step = text("step", "Step", "any");
  const values = text("values", "Values", "15, 20, 32");
  const binary = h("span.implied", "0 or 1");
  const type = fields.choice(row, "type", "Type", VARIABLE_TYPES);
  const arrange = () => {
    values.hidden = row.type !== "values";
    binary.hidden = row.type !== "binary";
    lower.hidden = upper.hidden = step.hidden = !(values.hidden && binary.hidden);
  };
  type.addEventListener("input", arrange);
  arrange();
  const name = labelled("name", "Name", fields.text(row, "name", "Variable name", "x"));
  return [
    name,
    labelled("type", "Type", type),
    lower,
    upper,
    step,
    values,
    binary,
    text("shape", "Shape or sets", "scalar"),
    text("start", "Start", "any"),
  ];
}

/** Earlier results are kept as they came, since they are too many to type. */
function knownNote(form, onEdit) {
  const onclick = () => {
    form.known = [];
    note.remove();
    onEdit();
  };
  const note = h(
    "p.notice",
    h("span", `The search builds on ${plural(form.known.length, "earlier result")}.`),
    h("button.link", { onclick }, "Leave them out"),
  );
  return form.known.length > 0 && note;
}

function outputsPart(fields, form, onEdit) {
  const rows = fields.rows(form.outputs, BLANK_ROWS.outputs, "output", (row) => [
    fields.text(row, "name", "Output name", "drag"),
    fields.text(row, "shape", "Output's shape or sets", "shape, if any"),
  ]);
  const [label, hint] = SETTINGS.evaluations;
  const budget = h(
    "div.entry.budget",
    h(
      "div.settings",
      labelled("stacked", label, fields.text(form.settings, "evaluations", label, hint)),
    ),
  );
  return part("Outputs", "What your own program computes.", rows, budget, knownNote(form, onEdit));
}

function settingsPart(fields, settings) {
  const control = (name) => {
    const [label, hint] = SETTINGS[name];
    const make = isObject(hint) ? "choice" : "text";
    return labelled("stacked", label, fields[make](settings, name, label, hint));
  };
  const group = (names) => h("div.entry", h("div.settings", names.map(control)));
  const names = Object.keys(SETTINGS).filter((name) => name !== "evaluations");
  const [common, rare] = [names.slice(0, 4), names.slice(4)];
  const open = rare.some((name) => settings[name]);
  return part(
    "Settings",
    "The defaults suit most problems.",
    group(common),
    h("details", { open }, h("summary", "More settings"), group(rare)),
  );
}

function goalControls(fields, form, impliedNote) {
  const sense = fields.choice(form, "sense", "Sense", GOALS);
  const formula = fields.formula(form, "objective", "Objective");
  const aside = h("span.implied");
  const fit = h(
    "div.settings",
    labelled("stacked", "Loss", fields.choice(form, "loss", "Loss", LOSSES)),
    labelled("stacked", "Sigma of each point", fields.text(form, "sigma", "Sigma", "all alike")),
  );
  if (!form.objectives.length)
    form.objectives.push({ ...BLANK_ROWS.objectives }, { ...BLANK_ROWS.objectives });
  const several = h(
    "div",
    fields.rows(form.objectives, BLANK_ROWS.objectives, "objective", (row) => [
      fields.choice(row, "sense", "Sense of the objective", SENSES),
      fields.formula(row, "expression", "One objective", "cost"),
      fields.text(row, "name", "Objective name", "Name (optional)"),
    ]),
  );
  const arrange = () => {
    const words = {
      objectives: "Two or three, for their trade-off front.",
      none: "Any point that meets the constraints will do.",
    }[form.sense];
    fill(aside, words);
    [formula.hidden, aside.hidden] = [Boolean(words), !words];
    [fit.hidden, several.hidden] = [form.sense !== "fit", form.sense !== "objectives"];
    formula.querySelector("textarea").placeholder = fit.hidden
      ? "(x - 3)^2 + sin(y)"
      : "y ~ a*exp(-b*t)";
  };
  sense.addEventListener("input", arrange);
  arrange();
  return h(
    "div.goal",
    h("div.entry", h("div.row.sense", sense, formula, aside), impliedNote),
    h("div.entry", fit),
    several,
  );
}

function describeImplied({ variables, definitions }) {
  const listed = (words, names) =>
    names.length > 0 && [words, names.map((name, i) => [i > 0 && ", ", h("code", name)]), ". "];
  return [
    listed("From the table: ", Object.keys(definitions)),
    listed("To be fitted, with no bounds unless listed as variables: ", Object.keys(variables)),
  ];
}

/** What must be typed before the service is asked, if anything. */
function missingPart(form, request) {
  const needsFormula = form.sense in SENSES || form.sense === "fit";
  if (form.tables.some((row) => row.name.trim() && !row.table)) return "a table that can be read";
  if (form.sense === "fit" && !form.objective.trim()) return "a formula, such as y ~ a*x + b,";
  if (!Object.keys(request.variables).length) return "a variable";
  if (form.sense === "none") return !request.constraints && "a constraint";
  return (needsFormula ? !form.objective.trim() : !request.objectives.length) && "an objective";
}

/** `onEdit(false)` tells of a change that the user did not type. */
export function formView(form, onEdit) {
  const fields = new Fields(onEdit);
  const rows = (name, noun, render) => fields.rows(form[name], BLANK_ROWS[name], noun, render);
  const impliedNote = h("p.hint");
  const tableList = tableRows(fields, form, onEdit);
  const tables = part("Tables", "Data from a file or a spreadsheet.", tableList.elements);
  // Tables are what a formula is written from, so they come first, and a fit's formula next.
  const tablesLead = form.tables.length > 0;
  const variables = part(
    "Variables",
    "What the solver may choose.",
    rows("variables", "variable", (row) => variableControls(fields, row)),
  );
  const goal = part(
    "Objective",
    "What makes a choice good.",
    goalControls(fields, form, impliedNote),
  );
  const outputs = outputsPart(fields, form, onEdit);
  const outputsLead = form.outputs.length > 0;
  const unknowns = [variables, outputsLead && outputs];
  const element = h(
    "div",
    part("Name", "", h("div.entry", fields.text(form, "name", "Problem name", "Optional"))),
    tablesLead && tables,
    tablesLead && form.sense === "fit" ? [goal, unknowns] : [unknowns, goal],
    part(
      "Constraints",
      "What must hold.",
      rows("constraints", "constraint", (row) => [
        fields.formula(row, "expression", "Constraint", "x + 2*y <= 10"),
        fields.text(row, "name", "Constraint name", "Name (optional)"),
      ]),
    ),
    part(
      "Sets",
      "Labels to index by.",
      rows("sets", "set", (row) => [
        fields.text(row, "name", "Set name", "plants"),
        h("span.sign", "="),
        fields.text(row, "value", "Labels", "Lyon, Graz"),
      ]),
    ),
    !tablesLead && tables,
    part(
      "Parameters",
      "Named numbers and arrays.",
      rows("parameters", "parameter", (row) => [
        fields.text(row, "name", "Parameter name", "price"),
        h("span.sign", "="),
        fields.text(row, "value", "Parameter value", '2.5, [1, 2, 3] or {"Lyon": 60}'),
      ]),
    ),
    part(
      "Definitions",
      "Formulas to use by name.",
      rows("definitions", "definition", (row) => [
        fields.text(row, "name", "Definition name", "area or s[t]"),
        h("span.sign", "="),
        fields.formula(row, "value", "Definition", "pi*r^2"),
      ]),
    ),
    !outputsLead && outputs,
    settingsPart(fields, form.settings),
  );

  return {
    element,
    read() {
      const { request, sources, clashes, implied } = toRequest(form);
      tableList.respell();
      fill(impliedNote, describeImplied(implied));
      return {
        body: asJson(request),
        lacks: missingPart(form, request),
        ownFaults: clashes.length,
        showFaults(faults) {
          fields.clearFaults();
          for (const row of clashes) fields.showFault([row, "name"], CLASH);
          return fields.showFaults(
            faults.map((fault) => inTheFormsWords(form, fault)),
            sources,
          );
        },
      };
    },
  };
}
