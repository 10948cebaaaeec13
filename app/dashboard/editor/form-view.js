// The problem as fields.
import { h } from "../dom.js";
import { asJson, isObject } from "../json-text.js";
import { Fields } from "./fields.js";
import { BLANK_ROWS, SETTINGS, VARIABLE_TYPES, toRequest } from "./form-data.js";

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
  const values = text("values", "Values", "15, 20, 32");
  const binary = h("span.implied", "0 or 1");
  const type = fields.choice(row, "type", "Type", VARIABLE_TYPES);
  const arrange = () => {
    values.hidden = row.type !== "values";
    binary.hidden = row.type !== "binary";
    lower.hidden = upper.hidden = !(values.hidden && binary.hidden);
  };
  type.addEventListener("input", arrange);
  arrange();
  const name = labelled("name", "Name", fields.text(row, "name", "Variable name", "x"));
  return [
    name,
    labelled("type", "Type", type),
    lower,
    upper,
    values,
    binary,
    text("shape", "Array shape", "scalar"),
    text("start", "Start", "any"),
  ];
}

function settingsPart(fields, settings) {
  const control = (name) => {
    const [label, hint] = SETTINGS[name];
    const make = isObject(hint) ? "choice" : "text";
    return labelled("stacked", label, fields[make](settings, name, label, hint));
  };
  const group = (names) => h("div.entry", h("div.settings", names.map(control)));
  const names = Object.keys(SETTINGS);
  const [common, rare] = [names.slice(0, 4), names.slice(4)];
  const open = rare.some((name) => settings[name]);
  return part(
    "Settings",
    "The defaults suit most problems.",
    group(common),
    h("details", { open }, h("summary", "More settings"), group(rare)),
  );
}

export function formView(form, onEdit) {
  const fields = new Fields(onEdit);
  const rows = (name, noun, render) => fields.rows(form[name], BLANK_ROWS[name], noun, render);
  const senses = { minimize: "Minimize", maximize: "Maximize" };
  const element = h(
    "div",
    part("Name", "", h("div.entry", fields.text(form, "name", "Problem name", "Optional"))),
    part(
      "Variables",
      "What the solver may choose.",
      rows("variables", "variable", (row) => variableControls(fields, row)),
    ),
    part(
      "Objective",
      "What makes a choice good.",
      h(
        "div.entry",
        h(
          "div.row.objective",
          fields.choice(form, "sense", "Sense", senses),
          fields.formula(form, "objective", "Objective", "(x - 3)^2 + sin(y)"),
        ),
      ),
    ),
    part(
      "Constraints",
      "What must hold.",
      rows("constraints", "constraint", (row) => [
        fields.formula(row, "expression", "Constraint", "x + 2*y <= 10"),
        fields.text(row, "name", "Constraint name", "Name (optional)"),
      ]),
    ),
    part(
      "Parameters",
      "Named numbers and arrays.",
      rows("parameters", "parameter", (row) => [
        fields.text(row, "name", "Parameter name", "price"),
        h("span.sign", "="),
        fields.text(row, "value", "Parameter value", "2.5 or [1, 2, 3]"),
      ]),
    ),
    part(
      "Definitions",
      "Formulas to use by name.",
      rows("definitions", "definition", (row) => [
        fields.text(row, "name", "Definition name", "area"),
        h("span.sign", "="),
        fields.formula(row, "value", "Definition", "pi*r^2"),
      ]),
    ),
    settingsPart(fields, form.settings),
  );

  return {
    element,
    read() {
      const { request, sources, clashes } = toRequest(form);
      const hasVariables = Object.keys(request.variables).length > 0;
      return {
        body: asJson(request),
        lacks: !hasVariables ? "a variable" : !form.objective.trim() && "an objective",
        ownFaults: clashes.length,
        showFaults(faults) {
          fields.clearFaults();
          for (const row of clashes) fields.showFault([row, "name"], CLASH);
          return fields.showFaults(faults, sources);
        },
      };
    },
  };
}
