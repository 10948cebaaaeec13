// Beside the editor: examples to start from, and enough of the language to write a first problem.
import { fill, h } from "../dom.js";

const LANGUAGE = [
  ["Formulas", "2x + where(y > 5, y^2, 0)"],
  ["Constraints", "1 <= x - y <= 3\nx == 0 or x >= 10"],
  ["Rules", "if x > 0 then y >= 5\nimplies(open == 0, flow <= 0)"],
  ["An order, of whole numbers", "alldifferent(visit)"],
  ["Arrays, as in NumPy", "w @ C @ w + sum(sqrt(w))"],
  ["Sets", "x[p] <= cap[p] for p in plants"],
  ["Outputs, used like variables", "drag + 0.1*ribs"],
  ["A fit to a table", "y ~ a*exp(-b*t)"],
];

export function languageGuide() {
  const entries = LANGUAGE.map(([topic, sample]) => [h("dt", topic), h("dd", sample)]);
  return h("aside.guide", h("h2", "Writing formulas"), h("dl", entries));
}

export function examplePicker(onPick) {
  const blank = h("button.chip.blank", { onclick: () => onPick({}) }, "Blank problem");
  const element = h("div.examples", { role: "group", ariaLabel: "Examples" }, blank);
  const chip = ({ title, description, problem }) =>
    h("button.chip", { title: description, onclick: () => onPick(problem, description) }, title);
  return { element, offer: (examples) => fill(element, blank, examples.map(chip)) };
}
