// Arrays at a glance: two dimensions as a matrix, and a long vector as a plot.
import { scatterChart } from "../charts/scatter-chart.js";
import { card, fill, h, refresh, table } from "../dom.js";
import { count, number, shortened } from "../format.js";
import { definedValues, members, ordersOf } from "./variables.js";

const MOST_ARRAYS = 6; // the tables list all of them
const SHORTEST_PLOT = 11; // a shorter vector fits on one page of its table
const [MOST_ROWS, MOST_COLUMNS] = [50, 30];
const LONGEST_LABEL = 24;
const DEEPEST_SHADE = 30; // per cent; the text stays readable on it in both themes

function kindOf(value) {
  const rows = members(value);
  const cells = members(rows[0]?.[1]);
  if (cells.length) return members(cells[0][1]).length ? null : "matrix";
  return rows.length >= SHORTEST_PLOT ? "vector" : null;
}

function matrix(name) {
  const [body, note] = [h("div.matrix"), h("span.hint")];
  const label = (text) => shortened(String(text), LONGEST_LABEL);
  return {
    element: card(name, note, body),
    show(value, [down, across]) {
      const all = members(value, down);
      const width = members(all[0][1]).length;
      const rows = all
        .slice(0, MOST_ROWS)
        .map(([key, row]) => [key, members(row, across).slice(0, MOST_COLUMNS)]);
      const largest = d3.max(rows, ([, row]) => d3.max(row, ([, x]) => Math.abs(x))) || 1;
      const cell = ([, x]) => {
        const element = h(x ? "span.cell" : "span.cell.zero", { title: String(x) }, number(x, 5));
        const share = `${Math.round((DEEPEST_SHADE * Math.abs(x)) / largest)}%`;
        element.style.background = `color-mix(in srgb, var(--${x < 0 ? "particle" : "accent"}) ${share}, transparent)`;
        return element;
      };
      const headings = ["", ...rows[0][1].map(([key]) => `>${label(key)}`)];
      const lines = rows.map(([key, row]) => [
        h("span", { title: key }, label(key)),
        ...row.map(cell),
      ]);
      refresh(body, table(headings, lines));
      const [whole, shown] = [
        `${count(all.length)} × ${count(width)}`,
        `${rows.length} × ${headings.length - 1}`,
      ];
      fill(note, whole === shown ? whole : `The first ${shown} of ${whole}`);
    },
  };
}

function vector(name, signal) {
  const chart = scatterChart({ title: name, signal });
  return {
    element: h("div.card.charts", chart.element),
    show(value, [order]) {
      const entries = members(value, order);
      const points = {
        xs: d3.range(entries.length),
        ys: entries.map(([, x]) => x),
        colour: "accent",
      };
      const isList = Array.isArray(value);
      chart.show({
        x: isList ? "Index" : `Position, from ${entries[0][0]} to ${entries.at(-1)[0]}`,
        y: "Value",
        whole: true,
        layers: isList ? [points, { ...points, line: true }] : [points],
      });
    },
  };
}

export function arrayCards(problem, signal) {
  const element = h("div.pair.arrays");
  const cards = new Map();
  return {
    element,
    show(point) {
      const arrays = [...Object.entries(point.x), ...definedValues(problem, point)];
      for (const [name, value] of arrays
        .filter(([, value]) => kindOf(value))
        .slice(0, MOST_ARRAYS)) {
        if (!cards.has(name)) {
          cards.set(name, { matrix, vector }[kindOf(value)](name, signal));
          element.append(cards.get(name).element);
        }
        cards.get(name).show(value, ordersOf(problem, name));
      }
    },
  };
}
