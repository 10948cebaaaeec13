// The sensitivity report: how the optimum responds to the problem's numbers, and how far that holds.
import { h } from "../dom.js";
import { number } from "../format.js";
import { pagedTable } from "../paging.js";
import { nameCell } from "./tables.js";

const DIGITS = 6;

const figure = (heading, field) => [
  `>${heading}`,
  (row) => number(row[field], DIGITS),
  (row) => row[field] != null,
];

/** Two columns for the [low, high] in `field`. An open end is null, and so is an unknown range. */
function rangeColumns(field, headings) {
  const end = (range, side) =>
    range && range[side] === null ? ["−∞", "∞"][side] : number(range?.[side], DIGITS);
  return headings.map((heading, side) => [
    `>${heading}`,
    (row) => end(row[field], side),
    (row) => row[field],
  ]);
}

export const REDUCED_COST =
  "A reduced cost is the rate at which the optimum changes as a variable's active bound rises. ";
const COST_RANGE =
  "The point stays optimal while one coefficient of the objective moves between its lowest and highest.";
const PRICE_RANGE =
  "A shadow price holds while that one limit moves between its lowest and highest.";

/** Only a linear program has ranges. Other problems' prices fit in the tables of their point. */
export function sensitivityReport() {
  const variables = pagedTable({
    title: "Sensitivity: variables",
    noun: "variable",
    stacks: true,
    columns: [
      ["Name", nameCell],
      figure("Value", "value"),
      figure("Reduced cost", "reduced_cost"),
      figure("Coefficient", "cost"),
      ...rangeColumns("cost_range", ["Lowest", "Highest"]),
    ],
    views: { All: () => true, "With a reduced cost": (row) => row.reduced_cost },
  });
  const constraints = pagedTable({
    title: "Sensitivity: constraints",
    noun: "constraint",
    stacks: true,
    columns: [
      ["Constraint", (row) => h("div.constraint-name", row.name)],
      figure("Value", "value"),
      figure("Shadow price", "shadow_price"),
      figure("Limit", "limit"),
      ...rangeColumns("price_range", ["Lowest", "Highest"]),
    ],
    views: { All: () => true, "With a price": (row) => row.shadow_price },
  });
  return {
    element: h("div.pair.wide", variables.element, constraints.element),
    show(variableRows, constraintRows) {
      const hasCostRanges = variableRows.some((row) => row.cost_range);
      variables.show(hasCostRanges ? variableRows : [], REDUCED_COST, COST_RANGE);
      const hasPriceRanges = constraintRows.some((row) => row.price_range);
      constraints.show(hasPriceRanges ? constraintRows : [], PRICE_RANGE);
    },
  };
}
