// The tables of a point's variables, definitions, outputs and constraints.
import { h, pill } from "../dom.js";
import { number, shortened } from "../format.js";
import { pagedTable } from "../paging.js";

const ROUNDING_NOISE = 1e-9;
const LONGEST_FORMULA = 160;

function boundReached({ value, lower, upper }) {
  const scale = lower != null && upper != null ? Math.min(upper - lower, 1) : 1;
  const isAt = (bound) =>
    bound != null && Math.abs(value - bound) <= ROUNDING_NOISE * Math.max(scale, Math.abs(bound));
  return isAt(lower) ? "at lower bound" : isAt(upper) ? "at upper bound" : null;
}

function gauge(row) {
  const { value, lower, upper } = row;
  if (lower === undefined || upper === undefined) return null;
  const reached = boundReached(row);
  const marker = h(reached ? "i.reached" : "i");
  const measurable = lower !== null && upper !== null && upper > lower;
  if (measurable) marker.style.left = `${(100 * (value - lower)) / (upper - lower)}%`;
  else if (reached) marker.style.left = reached.includes("lower") ? "0" : "100%";
  const track = h(
    measurable ? "span.track" : "span.track.open",
    { role: "img", ariaLabel: reached ?? "within its bounds", title: reached ?? "" },
    Boolean(measurable || reached) && marker,
  );
  return h(
    "div.gauge",
    h("span", lower === null ? "−∞" : number(lower, 5)),
    track,
    h("span", upper === null ? "∞" : number(upper, 5)),
  );
}

export const nameCell = (row) => h("code.label", row.name);

const NAME_AND_VALUE = [
  ["Name", nameCell],
  [">Value", (row) => h("strong", { title: String(row.value) }, number(row.value))],
];

const hasError = (row) => row.standard_error != null;
const standardError = (row) =>
  hasError(row) ? h("span.standard-error", `± ${number(row.standard_error, 3)}`) : number(null);

/** A reduced cost that comes with a range is shown in the sensitivity report instead. */
export const hasReducedCostAlone = (row) => Boolean(row.reduced_cost) && !row.cost_range;
const reducedCost = (row) => h("span.reduced-cost", number(row.reduced_cost, 4));

export const valueTable = (title, noun) => pagedTable({ title, noun, columns: NAME_AND_VALUE });

export const variableTable = () =>
  pagedTable({
    title: "Variables",
    noun: "variable",
    columns: [
      ...NAME_AND_VALUE,
      [">Standard error", standardError, hasError],
      [">Reduced cost", reducedCost, hasReducedCostAlone],
      ["Between its bounds", gauge, (row) => row.lower != null || row.upper != null],
    ],
    views: {
      All: () => true,
      "Not zero": (row) => row.value !== 0,
      "At a bound": boundReached,
      "Inside the bounds": (row) => !boundReached(row),
    },
  });

function standing({ satisfied, active }) {
  if (!satisfied) return pill("bad", "Violated");
  return active ? pill("accent", "Active") : pill("neutral", "Has room");
}

/** The members of a family share one formula, which a page shows once. */
function constraintName({ name, expression }, i, page) {
  const isFirst = page.findIndex((other) => other.expression === expression) === i;
  const title = shortened(expression, 2000);
  return h(
    "div.constraint-name",
    name,
    isFirst && h("code", { title }, shortened(expression, LONGEST_FORMULA)),
  );
}

function slackCell({ slack, active }) {
  const shown = active && Math.abs(slack) < ROUNDING_NOISE ? 0 : slack;
  return h("span", { title: String(slack) }, number(shown, 4));
}

export const constraintTable = () =>
  pagedTable({
    title: "Constraints",
    noun: "constraint",
    stacks: true,
    columns: [
      ["Constraint", constraintName],
      ["State", standing],
      [">Value", (row) => number(row.value, 6), (row) => row.value != null],
      [">Slack", slackCell],
      [">Shadow price", (row) => number(row.shadow_price, 4), (row) => row.shadow_price != null],
    ],
    views: {
      All: () => true,
      Violated: (row) => !row.satisfied,
      Active: (row) => row.active,
      "With room": (row) => row.satisfied && !row.active,
    },
  });
