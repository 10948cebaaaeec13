// Beside the editor: examples to start from, and enough of the language to write a first problem.
import { fill, h } from "../dom.js";

const LANGUAGE = [
  ["Arithmetic", "2x + y^2 - 3/(z + 1)"],
  ["Constraints", "x + y <= 10\nx*y == 4\n1 <= x - y <= 3"],
  ["Functions", "sqrt exp log sin cos abs min max floor pi"],
  ["Cases", "where(x > 5, 2*x, 10)"],
  ["Arrays, counted from 0", "sum(c[i]*x[i] for i in range(n))"],
  ["One constraint for each i", "x[i] <= c[i] for i in range(n)"],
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
