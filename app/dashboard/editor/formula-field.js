// A text area that grows with its content and can underline a place in it.
import { fill, h } from "../dom.js";

const WORD = /^(?:[\p{L}\p{N}_]+|[^\n]|(?=\n)|$)/u;

export function formulaField(properties) {
  const input = h("textarea", { rows: 1, spellcheck: false, autocapitalize: "off", ...properties });
  // An invisible copy of the text lies behind it. The copy sets the height and carries the marks.
  const copy = h("div", { ariaHidden: true });
  const mark = (offsets = []) => {
    const text = `${input.value} `;
    const pieces = [];
    let done = 0;
    for (const offset of offsets.toSorted((a, b) => a - b)) {
      if (offset < done) continue;
      const [word] = text.slice(offset).match(WORD);
      pieces.push(text.slice(done, offset), h("mark", word));
      done = offset + word.length;
    }
    fill(copy, pieces, text.slice(done));
  };
  input.addEventListener("input", () => mark());
  mark();
  return { element: h("div.formula", copy, input), input, mark };
}
