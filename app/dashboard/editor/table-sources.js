// The ways in which a file reaches the page.
import { openDialog } from "../dialogs.js";
import { h } from "../dom.js";

/** For a row of the form: its file's {bytes, options}. A reload keeps only the text that was read. */
export const filesOfRows = new WeakMap();

export function giveFile(row, bytes) {
  filesOfRows.set(row, { bytes, options: {} });
  Object.assign(row, { table: null, columns: [] });
}

export function fileButton(label, onFile) {
  const onchange = () => {
    if (input.files.length) onFile(input.files[0]);
    input.value = "";
  };
  const input = h("input", { type: "file", hidden: true, onchange });
  return [h("button", { onclick: () => input.click() }, label), input];
}

export async function askForCells(onFile) {
  const input = h("textarea.code", {
    rows: 10,
    wrap: "off",
    ariaLabel: "Cells",
    spellcheck: false,
  });
  const text = await openDialog("Paste cells", (close) => [
    h("p", "Copy them from a spreadsheet, with the row of column names."),
    input,
    h(
      "div.actions",
      h("button", { onclick: () => close() }, "Cancel"),
      h("button.primary", { onclick: () => close(input.value) }, "Use these cells"),
    ),
  ]);
  if (text?.trim()) onFile(new File([text], "Pasted cells"));
}

/** The innermost element that listens gets the file. */
export function onDrop(element, onFile, signal) {
  const listen = (type, isOver, act) => {
    const listener = (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      event.stopPropagation();
      element.classList.toggle("dragged-over", isOver);
      act?.(event.dataTransfer.files);
    };
    element.addEventListener(type, listener, { signal });
  };
  listen("dragover", true);
  listen("dragleave", false);
  listen("drop", false, ([file]) => file && onFile(file));
}
