// One small chart for each of many quantities, a page at a time.
import { h } from "../dom.js";
import { pager } from "../paging.js";
import { scatterChart } from "./scatter-chart.js";

const PAGE = 6;

/** `show(items, contentOf)` draws `contentOf(item)` for each item on the page. */
export function chartGrid(signal) {
  const charts = d3.range(PAGE).map(() => scatterChart({ title: "", signal }));
  const pages = pager(PAGE, draw);
  let [items, contentOf] = [[]];

  function draw() {
    const shown = pages.slice(items);
    charts.forEach((chart, i) => (chart.element.hidden = i >= shown.length));
    shown.forEach((item, i) => charts[i].show(contentOf(item)));
  }

  const grid = h(
    "div.plots.grid",
    charts.map((chart) => chart.element),
  );
  return {
    element: h("div", grid, pages.element),
    show(...content) {
      [items, contentOf] = content;
      draw();
    },
  };
}
