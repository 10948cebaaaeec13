// The convergence of a study's runs, overlaid, in one colour for each combination.
import { History } from "../api.js";
import { curveChart } from "../charts/curve-chart.js";
import { h } from "../dom.js";
import { plural } from "../format.js";
import { colourOf, labelOf, swatch } from "./rows.js";

const MOST_CURVES = 48; // each is a request, and more would be a tangle

export function studyCurves(study, signal) {
  const rows = study.rows.slice(0, MOST_CURVES);
  const runs = Math.min(study.runs, Math.floor(MOST_CURVES / rows.length));
  const histories = rows.map((row) =>
    row.job_ids.slice(0, runs).map((id) => new History(id, "progress")),
  );
  const chart = curveChart({
    title: "Best feasible objective",
    signal,
    emptyText: "No run has a feasible point yet.",
  });
  const switches = rows.map(() => h("input", { type: "checkbox", checked: true, onchange: draw }));

  function draw() {
    const curves = histories.flatMap((row, i) =>
      (switches[i].checked ? row : []).map(({ items }) => {
        const feasible = items.filter((entry) => entry.feasible);
        return {
          colour: colourOf(i),
          generations: feasible.map((entry) => entry.generation),
          values: feasible.map((entry) => entry.objective),
        };
      }),
    );
    const best = study.sense === "minimize" ? d3.min : d3.max;
    chart.show(
      curves,
      best(curves, (curve) => curve.values.at(-1)),
    );
  }

  async function update(history) {
    try {
      await history.update(signal);
    } catch (error) {
      if (error.status !== 404) throw error;
      history.complete = true; // this run was deleted
    }
  }

  const scope = [
    runs < study.runs && `the first ${plural(runs, "run")} of each combination`,
    rows.length < study.rows.length && `the first ${rows.length} combinations`,
  ].filter(Boolean);
  return {
    element: h(
      "div.card.charts.tall",
      chart.element,
      rows.length > 1 &&
        h(
          "div.legend",
          rows.map((row, i) => h("label.check", switches[i], swatch(i), labelOf(row))),
        ),
      h(
        "p.hint",
        `One line for each run${scope.length ? `: ${scope.join(", and ")}` : ""}. Drag to zoom, and double-click to zoom out.`,
      ),
    ),
    async update() {
      await Promise.all(histories.flat().map(update));
      draw();
    },
  };
}
