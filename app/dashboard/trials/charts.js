// A job's trials as charts: the best so far, and the objective against each variable.
import { chartGrid } from "../charts/chart-grid.js";
import { scaleChooser } from "../charts/scale-chooser.js";
import { scatterChart } from "../charts/scatter-chart.js";
import { card, fill, h } from "../dom.js";

const key = (kind, text) => h("li", h(`i.${kind}`), text);

/** The corners of the staircase of the best feasible objective, and the trial that it ends on. */
export function bestSoFar(trials, sense) {
  const sign = sense === "minimize" ? 1 : -1;
  const [xs, ys] = [[], []];
  let best;
  for (const trial of trials) {
    if (!trial.feasible || trial.objective === null) continue;
    if (best && sign * trial.objective >= sign * best.objective) continue;
    if (best) {
      xs.push(trial.order);
      ys.push(best.objective);
    }
    xs.push(trial.order);
    ys.push(trial.objective);
    best = trial;
  }
  return best ? { xs: [...xs, trials.length], ys: [...ys, best.objective], best } : { xs, ys };
}

export function trialCharts(sense, signal) {
  const chooser = scaleChooser(draw);
  const progress = scatterChart({ title: "Best so far", signal, tools: chooser.element });
  const variables = chartGrid(signal);
  const legend = h("ul.legend");
  const element = h(
    "div.stack",
    { hidden: true },
    h("div.card.charts.tall", progress.element, legend),
    card("Objective against each variable", null, variables.element),
  );
  let [trials, names] = [[], []];

  function draw() {
    const valued = trials.filter((trial) => trial.objective !== null);
    element.hidden = !valued.length;
    if (element.hidden) return;
    const { best, ...staircase } = bestSoFar(trials, sense);
    const objectives = valued.map((trial) => trial.objective);
    const anchor = best?.objective ?? (sense === "minimize" ? d3.min : d3.max)(objectives);
    const yScale = chooser.scaleFor(objectives, anchor);
    const feasible = valued.filter((trial) => trial.feasible);
    const infeasible = valued.filter((trial) => !trial.feasible);
    const failed = trials.filter((trial) => trial.error !== null);
    const layers = (xOf) => {
      const layer = (some, look) => ({
        xs: some.map(xOf),
        ys: some.map((trial) => trial.objective),
        ...look,
      });
      return [
        layer(infeasible, { colour: "faint" }),
        layer(feasible, { colour: "accent" }),
        layer(failed, { colour: "bad", rug: true }),
        layer(best ? [best] : [], { colour: "text", ring: true }),
      ];
    };
    progress.show({
      x: "Trials ended",
      y: "Objective",
      whole: true,
      yScale,
      layers: [...layers((trial) => trial.order), { ...staircase, line: true, colour: "good" }],
    });
    variables.show(d3.range(names.length), (k) => ({
      title: `Objective against ${names[k]}`,
      x: names[k],
      y: "Objective",
      yScale,
      layers: layers((trial) => trial.values[k]),
    }));
    fill(
      legend,
      best && [key("bound", "Best so far"), key("dot.accent", "Feasible")],
      infeasible.length > 0 && key("dot.neutral", "Not feasible"),
      failed.length > 0 && key("rug", "Failed"),
      best && key("best", "Best trial"),
    );
  }

  return {
    element,
    /** `variableNames` name each trial's `values`. */
    show(finishedTrials, variableNames) {
      [trials, names] = [finishedTrials, variableNames];
      draw();
    },
  };
}
