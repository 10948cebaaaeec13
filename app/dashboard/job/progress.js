// The objective, the bound that closes on it, and the violation, by generation.
import { curveChart } from "../charts/curve-chart.js";
import { h } from "../dom.js";

const FEWEST_ENTRIES = 5; // fewer steps make no curve, and the answer says more
const REACH = 10; // times the objective's size or travel; a bound further off tells nothing

/** The bounds to draw, and whether a linear scale with them would flatten the objective's curve. */
export function boundsInReach(entries, anchor) {
  const [low, high] = d3.extent(entries, (entry) => entry.objective);
  const reach = REACH * (Math.max(Math.abs(anchor), high - low) || 1);
  const bounds = entries.map(({ bound }) =>
    bound != null && Math.abs(bound - anchor) <= reach ? bound : null,
  );
  const farthest = d3.max(bounds, (bound) => (bound === null ? 0 : Math.abs(bound - anchor)));
  return { bounds, flattens: high > low && farthest > REACH * (high - low) };
}

/** Without `withObjective`, only the violation is of interest. */
export function progressCharts(job, withObjective, signal) {
  const common = { signal, emptyText: "No values to draw." };
  const objective = curveChart({ ...common, title: "Objective" });
  const violation = curveChart({ ...common, title: "Constraint violation", alwaysLog: true });
  const key = (kind, text) => h("li", h(`i.${kind}`), text);
  const keys = [key("solid", "Feasible"), key("dashed", "Not feasible"), key("bound", "Bound")];
  const offChart = h("p.hint", "Bounds far from the objective are left out.");
  const unviolated = h("p.hint", "The best point was feasible in every generation.");
  const element = h(
    "div.card.charts",
    { hidden: true },
    withObjective && [objective.element, h("ul.legend", keys), offChart],
    violation.element,
    unviolated,
  );
  return {
    element,
    show(history, withBound) {
      const entries = withBound ? history : history.map((entry) => ({ ...entry, bound: null }));
      const alwaysFeasible = entries.every((entry) => entry.feasible);
      element.hidden = entries.length < FEWEST_ENTRIES || (alwaysFeasible && !withObjective);
      violation.element.hidden = keys[1].hidden = alwaysFeasible;
      unviolated.hidden = !(alwaysFeasible && job.size.constraints);
      const anchor = entries.findLast((entry) => entry.objective !== null)?.objective;
      const { bounds, flattens } = boundsInReach(entries, anchor);
      keys[0].hidden = !entries.some((entry) => entry.feasible);
      keys[2].hidden = bounds.every((bound) => bound === null);
      offChart.hidden = entries.every((entry, i) => entry.bound == null || bounds[i] !== null);

      const generations = entries.map((entry) => entry.generation);
      const curve = (colour, pick, dashed) => ({
        generations,
        values: entries.map(pick),
        colour,
        dashed,
      });
      // The dashed line runs on to the first feasible entry, so that the two lines meet.
      const early = curve(
        "bad",
        (entry, i) =>
          entry.feasible && entries[i - 1]?.feasible !== false ? null : entry.objective,
        true,
      );
      const feasible = curve("accent", (entry) => (entry.feasible ? entry.objective : null));
      const bound = { ...curve("good", (_, i) => bounds[i]), name: "bound" };
      objective.show([bound, early, feasible], anchor, flattens);
      violation.show(
        [curve(entries.at(-1)?.feasible ? "accent" : "bad", (entry) => entry.violation)],
        0,
      );
    },
  };
}
