// What if: the optimum and the variables of a study, drawn against a parameter that it varies.
import { chartGrid } from "../charts/chart-grid.js";
import { scatterChart } from "../charts/scatter-chart.js";
import { card, fill, h, select } from "../dom.js";
import { shortened } from "../format.js";
import { brief, colourOf, labelOf, shownValue, swatch, variableNames } from "./rows.js";

const LONGEST_TICK = 10;
const MOST_KEYS = 16; // a longer legend would be taller than the charts

const hasOptimum = (row) => row.best !== null && row.verdict !== "unbounded";

/** The places of the rows along the axis. Values that are not numbers stand in their given order. */
function axisOf(rows, parameter) {
  const valueIn = (row) => row.parameters[parameter];
  if (rows.every((row) => typeof valueIn(row) === "number")) return { place: valueIn };
  const texts = [...new Set(rows.map((row) => JSON.stringify(valueIn(row))))];
  return {
    place: (row) => texts.indexOf(JSON.stringify(valueIn(row))),
    categories: texts.map((text) => shortened(brief(JSON.parse(text)), LONGEST_TICK)),
  };
}

/** The rows that differ only in `parameter` make one line. */
function linesOf(rows, parameter, place) {
  const others = ({ settings, parameters: { [parameter]: _, ...parameters } }) => ({
    settings,
    parameters,
  });
  return d3
    .groups(rows, (row) => JSON.stringify(others(row)))
    .map(([, line]) => ({ label: labelOf(others(line[0])), rows: d3.sort(line, place) }));
}

export function responseCharts(study, signal) {
  const parameters = Object.keys(study.rows[0].parameters);
  const valueCount = (name) =>
    new Set(study.rows.map((row) => JSON.stringify(row.parameters[name]))).size;
  const chooser = select(Object.fromEntries(parameters.map((name) => [name, `Against ${name}`])), {
    className: "small",
    ariaLabel: "Parameter to draw against",
    value: d3.greatest(parameters, valueCount),
    hidden: parameters.length < 2,
    onchange: draw,
  });
  const optimum = scatterChart({ title: "", signal });
  const variables = chartGrid(signal);
  const [legend, note] = [h("ul.legend"), h("p.hint")];
  const element = card(
    "What if",
    chooser,
    h("div.plots", optimum.element),
    legend,
    variables.element,
    note,
  );
  element.hidden = true;
  let rows;

  function draw() {
    element.hidden = !rows.some(hasOptimum);
    if (element.hidden) return;
    const parameter = chooser.value;
    const { place, categories } = axisOf(rows, parameter);
    const lines = linesOf(rows, parameter, place);
    const content = (y, valueIn) => ({
      title: `${y} against ${parameter}`,
      x: parameter,
      y,
      categories,
      layers: lines.flatMap((line, i) => {
        const points = {
          xs: line.rows.map(place),
          ys: line.rows.map((row) => (hasOptimum(row) ? valueIn(row) : null)),
          colour: colourOf(i),
        };
        return [points, { ...points, line: true }];
      }),
    });
    optimum.show(content("Best objective", (row) => row.best));
    variables.show(variableNames(rows), (name) => content(name, shownValue(name)));
    const keys = lines.slice(0, MOST_KEYS).map(({ label }, i) => h("li", swatch(i), label));
    fill(legend, lines.length > 1 && keys);
    fill(
      note,
      "Each point is the best run of a combination. ",
      rows.some((row) => row.completed_runs && !hasOptimum(row)) &&
        "One that is unbounded, or has no feasible run, is left out.",
    );
  }

  return {
    element,
    show(newRows) {
      rows = newRows;
      draw();
    },
  };
}
