// A file that is dropped or chosen, or cells that are pasted, start a new problem.
import { request } from "../api.js";
import { tell } from "../dialogs.js";
import { fill, h } from "../dom.js";
import { parseJson } from "../json-text.js";
import { draft, markEdited, openProblem } from "./draft.js";
import { askForCells, fileButton, giveFile, onDrop } from "./table-sources.js";

const stemOf = (file) => file.name.replace(/\.\w+$/, "").slice(0, 200);

async function problemIn(file) {
  if (/\.json$/i.test(file.name)) return parseJson(await file.text());
  const problem = await request("POST", "import/nl", { body: await file.arrayBuffer() });
  return { ...problem, name: stemOf(file) };
}

/** `onOpen(remark)` is called once the draft holds the new problem. */
export function fileOpener(signal, onOpen) {
  const status = h("span.hint", { role: "status" });

  async function open(file) {
    fill(status, `Reading ${file.name}…`);
    try {
      if (/\.(nl|json)$/i.test(file.name)) {
        const problem = await problemIn(file);
        signal.throwIfAborted();
        openProblem(problem, "form");
        return onOpen(`Read from ${file.name}.`);
      }
      const bytes = await file.arrayBuffer();
      openProblem({ name: stemOf(file), tables: { data: {} }, fit: "" }, "form");
      giveFile(draft.form.tables[0], bytes);
      markEdited(false);
      onOpen("Check how the table was read, then type the formula to fit.");
    } catch (error) {
      if (signal.aborted) return;
      tell("That file cannot be read", `${file.name}: ${error.message}`);
    } finally {
      fill(status);
    }
  }

  const onPaste = (event) => {
    const text = event.clipboardData.getData("text/plain");
    const isInField = event.target.closest?.("input, textarea, dialog");
    if (!isInField && text.trim().includes("\n")) open(new File([text], "Pasted cells"));
  };
  addEventListener("paste", onPaste, { signal });
  onDrop(document.body, open, signal);
  return h(
    "div.opener",
    h(
      "span",
      "Drop a CSV file or a workbook here to fit a curve to it, or an .nl or JSON file to solve it.",
    ),
    status,
    h(
      "div.actions",
      fileButton("Open a file", open),
      h("button", { onclick: () => askForCells(open) }, "Paste cells"),
    ),
  );
}
