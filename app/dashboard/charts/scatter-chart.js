// Points and lines over two numeric axes. uPlot draws the axes, and the marks go on its canvas.
import { fill, h, onRestyle, token } from "../dom.js";
import { number, shortened } from "../format.js";
import { axisStyle, labelledAxis } from "./axes.js";
import { linearScale } from "./scales.js";

const CROWD = 2000; // more points than this are drawn as specks, which is several times quicker
const LONGEST_TITLE = 40;

const isDrawn = (layer, i) => layer.xs[i] != null && layer.ys[i] != null;

function paintLine(context, layer, place) {
  context.setLineDash(layer.dashed ? [4, 4] : []);
  context.lineWidth = layer.dashed ? 1 : 2;
  context.lineJoin = "round";
  context.beginPath();
  layer.xs.forEach((_, i) => {
    if (isDrawn(layer, i)) context[isDrawn(layer, i - 1) ? "lineTo" : "moveTo"](...place(layer, i));
  });
  context.stroke();
}

function paintPoints(context, layer, place) {
  const crowded = layer.xs.length > CROWD;
  context.globalAlpha = layer.ring ? 1 : crowded ? 0.35 : 0.85;
  context.lineWidth = 2.25;
  if (crowded) context.fillStyle = token("crowd");
  layer.xs.forEach((_, i) => {
    if (!isDrawn(layer, i)) return;
    const [x, y] = place(layer, i);
    if (crowded) return context.fillRect(x - 1, y - 1, 2, 2);
    context.beginPath();
    context.arc(x, y, layer.ring ? 7 : 3.2, 0, 2 * Math.PI);
    context[layer.ring ? "stroke" : "fill"]();
  });
}

/**
 * `show({x, y, layers})` takes the axes' titles, and layers of {xs, ys, colour}, each of which may
 * be a `line`, `dashed`, or a `ring`. `onPick` gets the first layer's point nearest to a click.
 */
export function scatterChart({ title, signal, onPick }) {
  const frame = h(onPick ? "div.plot.pickable" : "div.plot", { role: "img", ariaLabel: title });
  const readout = h("span.readout");
  const element = h("section.chart.scatter", h("header", h("h2", title), readout), frame);
  let content, plot, across, up;

  const placeIn = (width, height) => (layer, i) => [
    across.height(layer.xs[i]) * width,
    (1 - up.height(layer.ys[i])) * height,
  ];

  function paint({ ctx: context, bbox }) {
    const place = placeIn(bbox.width / uPlot.pxRatio, bbox.height / uPlot.pxRatio);
    for (const layer of content.layers) {
      context.save();
      context.translate(bbox.left, bbox.top);
      context.beginPath();
      context.rect(0, 0, bbox.width, bbox.height);
      context.clip();
      context.scale(uPlot.pxRatio, uPlot.pxRatio);
      context.fillStyle = context.strokeStyle = token(layer.colour);
      (layer.line ? paintLine : paintPoints)(context, layer, place);
      context.restore();
    }
  }

  function nearest({ offsetX, offsetY }) {
    const [layer] = content.layers;
    const place = placeIn(plot.over.clientWidth, plot.over.clientHeight);
    return d3.minIndex(layer.xs, (_, i) => {
      const [x, y] = place(layer, i);
      return isDrawn(layer, i) ? (x - offsetX) ** 2 + (y - offsetY) ** 2 : null;
    });
  }

  function showReadout(event) {
    const [{ xs, ys }, i] = [content.layers[0], nearest(event)];
    fill(readout, i >= 0 && `${number(xs[i], 5)}, ${number(ys[i], 5)}`);
  }

  function draw() {
    plot?.destroy();
    plot = null;
    if (!content || !frame.clientWidth || signal.aborted) return;
    // A line between the points may run off to a pole, so only the points set the scales.
    const measured = content.layers.filter((layer, i) => i === 0 || !layer.line);
    [across, up] = ["xs", "ys"].map((side) =>
      linearScale(measured.flatMap((layer) => d3.extent(layer[side]))),
    );
    const titled = (text) => ({ ...axisStyle(), label: shortened(text, LONGEST_TITLE) });
    const [xAxis, yAxis] = [labelledAxis(() => across), labelledAxis(() => up)];
    const options = {
      width: frame.clientWidth,
      height: frame.clientHeight,
      padding: [8, 18, 0, 0],
      legend: { show: false },
      cursor: { show: false },
      select: { show: false },
      scales: { x: { time: false, range: [0, 1] }, y: { range: [0, 1] } },
      axes: [
        { ...titled(content.x), ...xAxis, size: 26 },
        { ...titled(content.y), ...yAxis },
      ],
      series: [{}, { paths: () => null, points: { show: false } }],
      hooks: { draw: [paint] },
    };
    const corners = [0, 1];
    plot = new uPlot(options, [corners, corners], frame);
    plot.over.onmousemove = showReadout;
    plot.over.onmouseleave = () => fill(readout);
    if (onPick) plot.over.onclick = (event) => onPick(nearest(event));
  }

  onRestyle(frame, signal, draw);
  signal.addEventListener("abort", draw);
  return {
    element,
    show(newContent) {
      content = newContent;
      draw();
    },
  };
}
