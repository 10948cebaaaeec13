// Values by generation, drawn with uPlot.
import { fill, h, onRestyle, token } from "../dom.js";
import { count, number } from "../format.js";
import { axisStyle, labelledAxis } from "./axes.js";
import { scaleChooser } from "./scale-chooser.js";
import { logScale } from "./scales.js";

const WHOLE_STEPS = d3.range(10).flatMap((power) => [1, 2, 5].map((step) => step * 10 ** power));
const FEW_POINTS = 12;

/**
 * `show(curves, anchor, wantsLog)` draws curves of {generations, values, colour, dashed, name}. The
 * anchor is the value that they approach. `alwaysLog` fixes the scale; else it adapts until the
 * user chooses.
 */
export function curveChart({ title, signal, alwaysLog = false, emptyText }) {
  const frame = h("div.plot", { role: "img", ariaLabel: `${title} by generation` });
  const readout = h("span.readout");
  const chooser = alwaysLog ? null : scaleChooser(draw);
  const header = h("header", h("h2", title), readout, chooser?.element);
  const element = h("section.chart", header, frame);
  let [curves, anchor, joined, scale, plot, plotKey] = [[], 0];
  let [zoomed, wantsLog] = [false, false];

  function showReadout({ cursor: { idx } }) {
    const read = curves
      .map(({ name }, i) => ({ name, value: joined[i + 1][idx] }))
      .filter(({ value }) => value != null);
    const [low, high] = d3.extent(read, ({ name, value }) => (name ? null : value));
    const span = low === high ? number(low) : `${number(low)} to ${number(high)}`;
    const named = read
      .filter(({ name }) => name)
      .map(({ name, value }) => `, ${name} ${number(value)}`);
    fill(
      readout,
      read.length > 0 && `${span} at generation ${count(joined[0][idx])}${named.join("")}`,
    );
  }

  function create(data) {
    const axis = axisStyle();
    const series = ({ colour, dashed }) => ({
      stroke: token(colour),
      width: curves.length > 6 ? 1.25 : 2,
      dash: dashed ? [4, 4] : undefined,
      paths: uPlot.paths.stepped({ align: 1 }),
      points: { show: () => joined[0].length <= FEW_POINTS, size: 6, fill: token(colour) },
    });
    const options = {
      width: frame.clientWidth,
      height: frame.clientHeight,
      padding: [8, 18, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false } },
      scales: {
        x: {
          time: false,
          range: (_, low, high) => (high > low ? [low, high] : [low - 1, high + 1]),
        },
        y: { range: [0, 1] },
      },
      axes: [
        {
          ...axis,
          grid: { show: false },
          size: 26,
          incrs: WHOLE_STEPS,
          space: 70,
          values: (_, ticks) => ticks.map(count),
          label: "Generation",
        },
        { ...axis, ...labelledAxis(() => scale), label: scale.title },
      ],
      series: [{}, ...curves.map(series)],
      hooks: {
        setCursor: [showReadout],
        setSelect: [() => (zoomed = true)],
      },
    };
    return new uPlot(options, data, frame);
  }

  function discard() {
    plot?.destroy();
    plot = plotKey = null;
    zoomed = false;
    fill(frame);
  }

  function draw() {
    const values = curves.flatMap((curve) => curve.values).filter((value) => value !== null);
    if (!values.length || !frame.clientWidth || signal.aborted) {
      discard();
      return fill(frame, h("p.hint", emptyText));
    }
    scale = chooser?.scaleFor(values, anchor, wantsLog) ?? logScale(values);
    const place = scale.place ?? scale.height;
    joined = uPlot.join(curves.map((curve) => [curve.generations, curve.values]));
    const data = [
      joined[0],
      ...joined
        .slice(1)
        .map((column) => Array.from(column, (value) => (value == null ? value : place(value)))),
    ];
    // uPlot takes its colours and series once, so a change in them needs a new plot.
    const key = [
      frame.clientWidth,
      frame.clientHeight,
      token("line"),
      chooser?.element.value,
      ...curves.map((curve) => curve.colour),
    ].join();
    if (key === plotKey) return plot.setData(data, !zoomed);
    discard();
    [plot, plotKey] = [create(data), key];
  }

  frame.ondblclick = () => (zoomed = false);
  onRestyle(frame, signal, draw);
  signal.addEventListener("abort", discard);
  return {
    element,
    show(newCurves, newAnchor, newWantsLog = false) {
      wantsLog = newWantsLog;
      [curves, anchor] = [newCurves.filter((curve) => curve.values.length), newAnchor];
      draw();
    },
  };
}
