// The trade-off front of several objectives, from which a point is chosen.
import { persist } from "../api.js";
import { scatterChart } from "../charts/scatter-chart.js";
import { card, fill, h, refresh } from "../dom.js";
import { count, number } from "../format.js";
import { objectivesOf } from "../problem.js";
import { statistic } from "./answer.js";

const SLIDING_PAUSE_MS = 120; // the points that the slider only passes are not evaluated

/** `onChoose` gets the result, or the evaluation of the point that the user chose in its place. */
export function frontView(problem, signal, onChoose) {
  const objectives = objectivesOf(problem);
  const axisTitle = (k) => `${objectives[k].name} (${objectives[k].sense})`;
  // Three objectives are drawn two at a time, which can be read off and clicked as a cloud cannot.
  const sides = d3
    .cross(d3.range(objectives.length), d3.range(objectives.length))
    .filter(([a, b]) => a < b);
  const charts = sides.map(([a, b]) =>
    scatterChart({
      title: `${objectives[b].name} against ${objectives[a].name}`,
      signal,
      onPick: choose,
    }),
  );
  const slider = h("input", {
    type: "range",
    min: 0,
    ariaLabel: "Point of the front",
    oninput: () => choose(slider.valueAsNumber),
  });
  const [values, caption, note] = [h("dl.statistics"), h("span.hint"), h("p.hint")];
  const element = card(
    "Front",
    values,
    h(
      "div.pair.plots",
      charts.map((chart) => chart.element),
    ),
    h("div.replay", caption, slider),
    note,
  );
  element.hidden = true;
  let [front, balanced, chosen, pause] = [[]];

  const find = (x) => {
    const wanted = JSON.stringify(x);
    return front.find((point) => JSON.stringify(point.x) === wanted);
  };

  function draw() {
    const point = chosen ?? balanced;
    const layer = (points, a, b) => ({
      xs: points.map(({ objectives }) => objectives[a]),
      ys: points.map(({ objectives }) => objectives[b]),
    });
    sides.forEach(([a, b], i) => {
      const ring = { ...layer(point ? [point] : [], a, b), colour: "text", ring: true };
      const layers = [{ ...layer(front, a, b), colour: "accent" }, ring];
      charts[i].show({ x: axisTitle(a), y: axisTitle(b), layers });
    });
    const place = front.indexOf(point);
    const words = `Point ${count(place + 1)} of ${count(front.length)}`;
    Object.assign(slider, { max: front.length - 1, value: place, ariaValueText: words });
    slider.disabled = front.length < 2;
    fill(caption, place >= 0 && words, point === balanced && ", a balanced one");
    refresh(
      values,
      point?.objectives.map((value, k) => statistic(objectives[k].name, number(value))),
    );
  }

  function choose(index) {
    const point = (chosen = front[index]);
    draw();
    clearTimeout(pause);
    pause = setTimeout(async () => {
      const isStillChosen = () => chosen?.objectives.join() === point.objectives.join();
      try {
        const body = JSON.stringify({ ...problem, x: point.x });
        const evaluation = await persist("POST", "evaluate", { body, signal });
        if (isStillChosen()) onChoose(evaluation);
      } catch (error) {
        if (signal.aborted || !isStillChosen()) return;
        onChoose({ x: point.x, definitions: {}, constraints: [] });
        fill(note, `This point's constraints cannot be shown. ${error.message}`);
      }
    }, SLIDING_PAUSE_MS);
  }

  return {
    element,
    /** The point that the user chose, for as long as it is on the front. */
    chosen: () => chosen,
    show(result) {
      front = result.front ?? [];
      [balanced, chosen] = [find(result.x), chosen && find(chosen.x)];
      element.hidden = !front.length;
      fill(note, "Click a point, or move the slider, to see its variables and constraints below.");
      if (front.length) draw();
    },
  };
}
