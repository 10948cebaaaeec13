// In a fit, a column goes by its bare name, and any other new name is a variable to be fitted.

// Quoted labels and numbers are matched so that nothing inside them passes for a name.
const WORD =
  /'[^']*'|"[^"]*"|#.*|\d+\.?\d*(?:e[-+]?\d+)?|(\.\s*)?([\p{L}_][\p{L}\p{N}_]*)(?=\s*([(.]|=(?!=))?)/giu;
const LOOP = /\bfor\s+(.+?)\s+in\b/g;
const OF_THE_LANGUAGE =
  /^(for|in|if|then|else|and|or|not|None|[pP][iI]|π|e|[iI]nf|infty|[tT]rue|TRUE|[fF]alse|FALSE)$/;

/** The service finds a column by its letters and digits, whatever stands between them. */
const letters = (column) => column.replace(/[^\p{L}\p{N}]+/gu, "_").replace(/^_|_$/g, "");

/** How a formula refers to a column. Only a fit's formula may leave out the table's name. */
export function spelling(form, row, column) {
  const [table, name] = [row.name.trim(), letters(column)];
  const twins = form.tables
    .flatMap(({ columns }) => columns)
    .filter((other) => letters(other).toLowerCase() === name.toLowerCase());
  if (!/^\p{L}/u.test(name) || twins.length > 1)
    return column.includes("'") ? `${table}["${column}"]` : `${table}['${column}']`;
  const isFree = form.sense === "fit" && !OF_THE_LANGUAGE.test(name) && !declaredIn(form).has(name);
  return isFree ? name : `${table}.${name}`;
}

function declaredIn(form) {
  const parts = ["sets", "tables", "variables", "outputs", "parameters", "definitions"];
  return new Set(parts.flatMap((part) => form[part].map((row) => row.name.split("[")[0].trim())));
}

/** The `variables` and `definitions` that a fit's formula needs, and that no row declares. */
export function impliedNames(form) {
  const [variables, definitions] = [new Map(), new Map()];
  if (form.sense === "fit") {
    const known = declaredIn(form);
    for (const [, names] of form.objective.matchAll(LOOP))
      for (const name of names.split(/[\s,()]+/)) known.add(name);
    const columns = new Map(
      form.tables.flatMap((row) =>
        row.columns.map((column) => [spelling(form, row, column), row.name.trim()]),
      ),
    );
    const model = form.objective.indexOf("~");
    const text = `${form.objective}\n${form.sigma}`;
    for (const { 1: dot, 2: name, 3: next, index } of text.matchAll(WORD)) {
      if (!name || dot || known.has(name) || OF_THE_LANGUAGE.test(name)) continue;
      const isInModel = model >= 0 && index > model && index < form.objective.length;
      if (columns.has(name) && (!next || next === "."))
        definitions.set(name, `${columns.get(name)}.${name}`);
      else if (isInModel && !next) variables.set(name, [null, null]);
    }
  }
  return { variables: Object.fromEntries(variables), definitions: Object.fromEntries(definitions) };
}

/** The service's advice on a fit, with each column named as the form shows it. */
export function inTheFormsWords(form, fault) {
  if (form.sense !== "fit" || !/^\/fit\b/.test(fault.pointer)) return fault;
  let { detail } = fault;
  for (const row of form.tables) {
    for (const column of row.columns)
      detail = detail.replaceAll(`${row.name.trim()}['${column}']`, () =>
        spelling(form, row, column),
      );
  }
  // A name that no row declares stops being a variable as soon as the formula drops it.
  const [, name] = detail.match(/^'(.+?)'/) ?? [];
  if (!declaredIn(form).has(name))
    detail = detail.replace(" If so, write that, and remove the variable.", "");
  return { ...fault, detail };
}
