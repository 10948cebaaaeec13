// The form's tables: how each was read, and the options that settle a file with two readings.
import { request } from "../api.js";
import { fill, h, select, table } from "../dom.js";
import { count, plural, shortened } from "../format.js";
import { spelling } from "./fit-names.js";
import { BLANK_ROWS } from "./form-data.js";
import { askForCells, fileButton, filesOfRows, giveFile, onDrop } from "./table-sources.js";

const [MOST_ROWS, MOST_COLUMNS, LONGEST_CELL, MOST_NOTES] = [5, 40, 30, 3];
const DELIMITERS = { ",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "space" };
const DECIMALS = { ".": "point", ",": "comma" };
const TEXT_OPTIONS = ["delimiter", "decimal", "header", "keep_totals"];

/** The bytes to read, and the object that holds their options. Null if there is nothing to read. */
function sourceOf(row) {
  if (filesOfRows.has(row)) return filesOfRows.get(row);
  if (typeof row.table?.csv !== "string") return null;
  return { bytes: new TextEncoder().encode(row.table.csv), options: row.table, isText: true };
}

/** Records are shown as they were given. */
function previewOfRecords(records) {
  const names = [...new Set(records.flatMap((record) => Object.keys(record ?? {})))];
  const cells = (record) => names.map((name) => String(record?.[name] ?? ""));
  const columns = names.map((name) => ({
    name,
    kind: typeof records[0]?.[name] === "number" ? "numbers" : "text",
  }));
  return {
    columns,
    rows: records.slice(0, MOST_ROWS).map(cells),
    row_count: records.length,
    notes: [],
  };
}

function optionControls({ options, isText }, preview, failure, onChange) {
  const control = (name, label, make) => {
    const onchange = ({ target: { value } }) => {
      if (value === "") delete options[name];
      else options[name] = name === "header" ? Number(value) : value;
      onChange();
    };
    return h(
      "label.stacked",
      label,
      make({ ariaLabel: label, value: options[name] ?? "", onchange }),
    );
  };
  const choice = (name, label, choices, found) => {
    const automatic = found && !options[name] ? `${found} (found)` : "automatic";
    return control(name, label, (properties) => select({ "": automatic, ...choices }, properties));
  };
  const typed = (name, label, more) =>
    control(name, label, (given) => h("input", { ...more, ...given }));
  const sheets = preview?.sheets ?? [];
  const header = preview && (preview.header || "none");
  return h(
    "div.settings",
    sheets.length > 0
      ? choice(
          "sheet",
          "Sheet",
          Object.fromEntries(sheets.map((name) => [name, name])),
          preview.sheet,
        )
      : choice("delimiter", "Delimiter", DELIMITERS, DELIMITERS[preview?.delimiter]),
    choice("decimal", "Decimal mark", DECIMALS, DECIMALS[preview?.decimal]),
    typed("header", "Line of the names", {
      type: "number",
      min: 0,
      placeholder: header ? `${header} (found)` : "automatic",
    }),
    !isText && !sheets.length && typed("encoding", "Encoding", { placeholder: "automatic" }),
    !preview &&
      (options.sheet || failure?.pointer === "/sheet") &&
      typed("sheet", "Sheet", { placeholder: "its name" }),
  );
}

function previewTable(form, row, { columns, rows, row_count: total }) {
  const shown = columns.slice(0, MOST_COLUMNS);
  const brief = (text) => shortened(text, LONGEST_CELL);
  const lines = rows.slice(0, MOST_ROWS).map((cells) => cells.slice(0, MOST_COLUMNS).map(brief));
  const names = shown.map(({ name }) =>
    h("code", { title: "Its name in a formula" }, spelling(form, row, name)),
  );
  const headings = shown.map(({ name, kind }) => `${kind === "numbers" ? ">" : " "}${brief(name)}`);
  const size = `${plural(total, "row")}, ${plural(columns.length, "column")}.`;
  return [
    table(headings, [names, ...lines]),
    h("p.hint", size, total > lines.length && ` These are the first ${count(lines.length)}.`),
  ];
}

function tablePanel(form, row, onEdit) {
  const element = h("div.table-panel", { role: "group", ariaLabel: "How the table was read" });
  let [preview, failure, latest, skips] = [null, null, null, Boolean(row.table?.skip_incomplete)];

  function skipControl() {
    const onchange = ({ target }) => {
      skips = row.table.skip_incomplete = target.checked;
      if (!skips) delete row.table.skip_incomplete;
      onEdit();
    };
    const box = h("input", { type: "checkbox", checked: skips, onchange });
    return h("label.check", box, "Skip the rows that lack a number which a formula needs");
  }

  /** Offered when the service's notes name the option, which they do if a row may be a total. */
  function totalsControl({ options }, notes) {
    if (!options.keep_totals && !notes.some((note) => note.includes('"keep_totals"'))) return null;
    const onchange = ({ target }) => {
      if (target.checked) options.keep_totals = true;
      else delete options.keep_totals;
      read(true);
    };
    const ariaLabel = "Read every row as data, even one that looks like a total";
    const checked = Boolean(options.keep_totals);
    return h(
      "label.check",
      h("input", { type: "checkbox", ariaLabel, checked, onchange }),
      ariaLabel,
    );
  }

  function draw() {
    const source = sourceOf(row);
    const gaps = preview?.columns.map((column) => column.fault).filter(Boolean) ?? [];
    const notes = [...(preview?.notes ?? []), ...gaps.slice(0, MOST_NOTES)];
    const focused = element.contains(document.activeElement) && document.activeElement.ariaLabel;
    fill(
      element,
      preview && previewTable(form, row, preview),
      failure && h("p.fault.error", failure.detail),
      notes.map((note) => h("p.fault.warning", note)),
      (gaps.length > 0 || skips) && row.table && skipControl(),
      source && totalsControl(source, notes),
      source && optionControls(source, preview, failure, () => read(true)),
      h(
        "div.actions",
        fileButton(row.table ? "Replace with a file" : "Choose a file", take),
        h(
          "button",
          { onclick: () => askForCells(take) },
          row.table ? "Replace with cells" : "Use pasted cells",
        ),
      ),
    );
    if (focused) element.querySelector(`[aria-label="${focused}"]`)?.focus();
  }

  async function take(file) {
    giveFile(row, await file.arrayBuffer());
    await read(true);
  }

  async function read(byUser) {
    const source = (latest = { ...sourceOf(row) });
    let [reply, fault] = [Array.isArray(row.table?.rows) ? previewOfRecords(row.table.rows) : null];
    if (source.bytes) {
      const given = Object.entries(source.options);
      const options = source.isText ? given.filter(([name]) => TEXT_OPTIONS.includes(name)) : given;
      try {
        const path = `import/table?${new URLSearchParams(options)}`;
        reply = await request("POST", path, { body: source.bytes, background: true });
      } catch (error) {
        fault = error.faults?.[0] ?? { detail: error.message };
      }
    }
    if (source !== latest) return;
    [preview, failure] = [reply, fault];
    if (source.bytes && !source.isText)
      row.table = reply ? { ...reply.table, ...(skips && { skip_incomplete: true }) } : null;
    if (reply) row.columns = reply.columns.map(({ name }) => name);
    draw();
    // By now the user may have left this form, whose draft is then no longer the one to mark.
    if (element.isConnected) onEdit(byUser);
  }

  onDrop(element, take);
  fill(element, h("p.hint", "Reading…"));
  read(false);
  return element;
}

export function tableRows(fields, form, onEdit) {
  const panels = new Map();
  const controls = (row) => {
    row.name ||= `data${form.tables.indexOf(row) || ""}`;
    const labelled = (key, text, placeholder) =>
      h("label.stacked", text, fields.text(row, key, text, placeholder));
    return [labelled("name", "Table name"), labelled("key", "Column of row labels", "none")];
  };
  const panel = (row) => panels.set(row, tablePanel(form, row, onEdit)).get(row);
  return {
    elements: fields.rows(form.tables, BLANK_ROWS.tables, "table", controls, panel),
    /** A column's name in a formula depends on the rest of the form. */
    respell() {
      for (const row of form.tables) {
        const cells = panels.get(row)?.querySelectorAll("td code") ?? [];
        cells.forEach(
          (cell, i) => row.columns[i] && fill(cell, spelling(form, row, row.columns[i])),
        );
      }
    },
  };
}
