// The part of the editor that turns a problem into a study.
import { fill, h } from "../dom.js";
import { plural } from "../format.js";
import { parseJson, pointerTo } from "../json-text.js";
import { Fields } from "./fields.js";
import { SETTINGS, readList } from "./form-data.js";

// A study chooses its own seeds, and refuses the problems that have `evaluations`.
const FIXED_SETTINGS = ["seed", "evaluations"];
const REPEATED = {
  severity: "error",
  detail: "An earlier row varies this too. Put all its values in one row.",
};

function parameterNames(body) {
  try {
    return Object.keys(parseJson(body).parameters ?? {});
  } catch {
    return [];
  }
}

/** `currentBody()` is the problem's text, and `runButton` starts the study. */
export function studyPanel(study, { open, currentBody, onEdit, runButton }) {
  const total = h("span.hint");
  const used = () => study.axes.filter((axis) => axis.values.trim());
  const showTotal = () => {
    const rows = used().reduce((product, axis) => product * readList(axis.values).length, 1);
    const runs = Number(study.runs) || 1;
    fill(
      total,
      `${plural(rows, "combination")} × ${plural(runs, "run")} = ${plural(rows * runs, "job")}`,
    );
  };
  const fields = new Fields(() => {
    fields.clearFaults();
    showTotal();
    onEdit();
  });

  const allTargets = () => [
    ...parameterNames(currentBody()).map((name) => `parameters/${name}`),
    ...Object.keys(SETTINGS)
      .filter((name) => !FIXED_SETTINGS.includes(name))
      .map((name) => `settings/${name}`),
  ];
  // A new row offers the first thing that no row varies yet, and parameters come first.
  const newAxis = () => {
    const all = allTargets();
    const isFree = (target) => study.axes.every((axis) => axis.target !== target);
    return { target: all.find(isFree) ?? all[0], values: "" };
  };
  const targets = (axis) => {
    const all = new Set([...allTargets(), axis.target]);
    return Object.fromEntries([...all].map((target) => [target, target.replace(/s\//, ": ")]));
  };
  const choosers = new Map();
  const axisControls = (axis) => {
    choosers.set(axis, fields.choice(axis, "target", "What to vary", targets(axis)));
    return [choosers.get(axis), fields.text(axis, "values", "Values to try", "10, 20, 40")];
  };

  const element = h(
    "details.card.study-panel",
    { open },
    h(
      "summary",
      h("h2", "Study"),
      h("span.hint", "Ask “what if” of a parameter, or compare settings and seeds"),
    ),
    h(
      "div.entry",
      h("label.stacked.runs", "Runs of each combination", fields.text(study, "runs", "Runs", "1")),
    ),
    fields.rows(study.axes, newAxis, "variation", axisControls),
    h("div.actions", total, runButton),
  );
  showTotal();

  return {
    element,
    /** Offers the parameters that the problem has now. */
    refreshChoices() {
      for (const [axis, chooser] of choosers) {
        fill(
          chooser,
          Object.entries(targets(axis)).map(([value, text]) => new Option(text, value)),
        );
        chooser.value = axis.target;
      }
    },
    /** The study's own fields of the request, or null if it has shown a fault in them. */
    read() {
      fields.clearFaults();
      const vary = { settings: {}, parameters: {} };
      const sources = new Map([
        ["/runs", [study, "runs"]],
        ["/vary", [study, "runs"]],
      ]);
      for (const axis of used()) {
        const [part, name] = axis.target.split(/\/(.*)/s);
        if (Object.hasOwn(vary[part], name)) {
          fields.showFault([axis, "target"], REPEATED);
          return null;
        }
        vary[part] = { ...vary[part], [name]: readList(axis.values) };
        sources.set(pointerTo("vary", part, name), [axis, "values"]);
      }
      return {
        extra: { runs: study.runs.trim() || 1, vary },
        showFaults: (faults) => fields.showFaults(faults, sources),
      };
    },
  };
}
