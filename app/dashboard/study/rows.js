// A study's combinations: their names and colours, and their table and CSV.
import { h, table } from "../dom.js";
import { count, duration, number, shortened } from "../format.js";
import { elementRows } from "../job/variables.js";
import { verdictPill } from "../verdicts.js";

const COLOURS = 8;
const DIGITS = 6;
export const MOST_VARIABLE_COLUMNS = 6;
const STATISTICS = [
  ...["completed_runs", "feasible_runs", "best", "mean", "worst", "std"],
  ...["elapsed", "evaluations", "verdict"],
];

export const colourOf = (index) => `series-${index % COLOURS}`;

export function swatch(index) {
  const element = h("i.swatch");
  element.style.background = `var(--${colourOf(index)})`;
  return element;
}

const variedIn = (row) => [...Object.entries(row.settings), ...Object.entries(row.parameters)];
const plain = (value) => (typeof value === "object" ? JSON.stringify(value) : value);
export const brief = (value) => shortened(String(plain(value)), 30);
export const labelOf = (row) =>
  variedIn(row)
    .map(([name, value]) => `${name} ${brief(value)}`)
    .join(", ");

/** The study's rows, each with `values`: a map from the elements of its best point to numbers. */
export const rowsWithValues = ({ rows }) =>
  rows.map((row) => ({
    ...row,
    values: new Map(elementRows(row.x).map(({ name, value }) => [name, value])),
  }));

/** If not all can be shown at once, those whose value differs between the rows come first. */
export function variableNames(rows) {
  const isConstant = (name) => d3.min(rows, shownValue(name)) === d3.max(rows, shownValue(name));
  const names = allNames(rows);
  return names.length > MOST_VARIABLE_COLUMNS ? d3.sort(names, isConstant) : names;
}

const allNames = (rows) => [...new Set(rows.flatMap((row) => [...row.values.keys()]))];

/** A variable's value without the last digits, whose noise a chart would blow up to its height. */
export const shownValue = (name) => (row) =>
  row.values.has(name) ? Number(row.values.get(name).toPrecision(DIGITS)) : null;

export function csvRows(rows) {
  const [varied, variables] = [variedIn(rows[0]).map(([name]) => name), allNames(rows)];
  const cells = (row) => [
    ...variedIn(row).map(([, value]) => plain(value)),
    ...STATISTICS.map((name) => row[name]),
    ...variables.map((name) => row.values.get(name)),
  ];
  return [[...varied, ...STATISTICS, ...variables], ...rows.map(cells)];
}

function jobLink({ best_job_id: best, job_ids: [first] }) {
  return first && h("a", { href: `#/jobs/${best ?? first}` }, best ? "Best run" : "First run");
}

function feasibleRuns({ feasible_runs: feasible, completed_runs: completed }) {
  return h(
    feasible < completed ? "strong.bad" : "span",
    `${count(feasible)} of ${count(completed)}`,
  );
}

/** With `keyed`, each row has the colour of its curves. One run has no statistics to show. */
export function resultTable(rows, { runs, keyed }) {
  const varied = variedIn(rows[0]).map(([name], k) => [name, (row) => brief(variedIn(row)[k][1])]);
  const [[firstName, firstCell] = ["Problem", () => "As given"], ...others] = varied;
  const variables = variableNames(rows).slice(0, MOST_VARIABLE_COLUMNS);
  const statistics = [
    [">Feasible", feasibleRuns],
    [">Mean", (row) => number(row.mean, 8)],
    [">Worst", (row) => number(row.worst, 8)],
    [">Std. dev.", (row) => number(row.std, 2)],
  ];
  const columns = [
    [firstName, (row, i) => h("span.keyed", keyed && swatch(i), firstCell(row))],
    ...others,
    ["Verdict", (row) => row.verdict && verdictPill(row.verdict)],
    [">Best", (row) => h("strong", number(row.best, 8))],
    ...variables.map((name) => [`>${brief(name)}`, (row) => number(row.values.get(name), DIGITS)]),
    ...(runs > 1 ? statistics : []),
    [runs > 1 ? ">Mean time" : ">Time", (row) => duration(row.elapsed)],
    [">Job", jobLink],
  ];
  return table(
    columns.map(([heading]) => heading),
    rows.map((row, i) => columns.map(([, cell]) => cell(row, i))),
    { stacks: true },
  );
}
