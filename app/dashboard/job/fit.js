// A fit: the data with the model through them, what is left over, and how well they match.
import { isFinished, read } from "../api.js";
import { scatterChart } from "../charts/scatter-chart.js";
import { card, h, refresh } from "../dom.js";
import { capitalized, count, number, plural, shortened } from "../format.js";
import { fitOf } from "../problem.js";
import { quantity, statistic } from "./answer.js";

// The service reads all the data again for each drawing, so a running job is redrawn seldom.
const REST_PER_WAIT = 5;
const SHORTEST_REST_MS = 1000;

function throughThePoints(xs, ys) {
  const order = d3.sort(d3.range(xs.length), (i) => xs[i]);
  return { xs: d3.permute(xs, order), ys: d3.permute(ys, order) };
}

/** A model with outputs has no values until a trial has succeeded. */
export const hasFittedValues = ({ result }, problem) =>
  problem.fit != null && Boolean(problem.outputs ? result?.outputs : result);

export function fitView(jobId, problem, signal) {
  const { formula, sigma } = fitOf(problem);
  const measured = formula.split("~")[0].trim();
  const [statistics, note] = [h("dl.statistics"), h("p.hint")];
  const data = scatterChart({ title: "Data and model", signal });
  const rest = scatterChart({ title: "Residuals", signal });
  const element = card(
    "Fit",
    statistics,
    h("code.formula-shown", shortened(formula, 300)),
    h("div.pair.plots", data.element, rest.element),
    note,
  );
  element.hidden = true;
  let [drawnAt, restUntil] = [undefined, 0];

  function draw({ count: total, predictors, observed, fitted, residuals, curve }) {
    const names = Object.keys(predictors);
    const points = (xs, ys) => ({ xs, ys, colour: "accent" });
    const model = { line: true, colour: "particle" };
    const [x, xs] = names.length === 1 ? [names[0], predictors[names[0]]] : ["Fitted", fitted];
    if (names.length === 1) {
      const line = { ...(curve ?? throughThePoints(xs, fitted)), ...model };
      data.show({ x, y: measured, layers: [points(xs, observed), line] });
    } else {
      const ends = d3.extent(observed);
      const layers = [points(observed, fitted), { xs: ends, ys: ends, ...model }];
      data.show({ x: `Observed ${measured}`, y: "Fitted", layers });
    }
    const zero = { xs: d3.extent(xs), ys: [0, 0], line: true, dashed: true, colour: "muted" };
    const y = sigma == null ? "Observed − fitted" : "(Observed − fitted) / sigma";
    rest.show({ x, y, layers: [points(xs, residuals), zero] });
    refresh(
      note,
      total > observed.length && `${count(observed.length)} of `,
      `${plural(total, "point")}. `,
      names.length === 1 ? "The line is the model." : "On the line, the model matches the data.",
    );
  }

  return {
    element,
    async update(job) {
      const { result } = job;
      if (!hasFittedValues(job, problem)) return;
      const { fit } = result;
      refresh(
        statistics,
        fit && [
          statistic(capitalized(quantity(problem)), number(result.objective, 6)),
          statistic("Residual std. dev.", number(fit.residual_sd, 4)),
          statistic("Degrees of freedom", count(fit.degrees_of_freedom)),
        ],
      );
      const [at, began] = [JSON.stringify(result.x), performance.now()];
      if (at === drawnAt || (!isFinished(job) && began < restUntil)) return;
      drawnAt = at;
      try {
        const series = await read(`jobs/${jobId}/fit`, signal);
        element.hidden = false;
        draw(series);
      } catch (error) {
        if (error.status !== 422) throw error;
        element.hidden = false;
        refresh(note, `The fit cannot be drawn. ${error.message}`);
      }
      const now = performance.now();
      restUntil = now + Math.max(REST_PER_WAIT * (now - began), SHORTEST_REST_MS);
    },
  };
}
