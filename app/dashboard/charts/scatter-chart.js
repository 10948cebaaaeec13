// Points and lines over two numeric axes. uPlot draws the axes, and the marks go on its canvas.
import { fill, h, onRestyle, token } from "../dom.js";
import { number, shortened } from "../format.js";
import { axisStyle, labelWidth, labelledAxis } from "./axes.js";
import { categoryScale, linearScale } from "./scales.js";

const CROWD = 2000; // more points than this are drawn as specks, which is several times quicker
const RUG_PX = 6;
const LONGEST_TITLE = 40;
const [LABEL_GAP_PX, Y_AXIS_PX] = [10, 100];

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

/** Marks along the bottom edge, for places that have no value. */
function paintRug(context, layer, place, height) {
  layer.xs.forEach((_, i) => context.fillRect(place(layer, i)[0] - 1, height - RUG_PX, 2, RUG_PX));
}

function paintPoints(context, layer, place) {
  const crowded = layer.xs.length > CROWD;
  context.globalAlpha = layer.ring ? 1 : crowded ? 0.35 : 0.85;
  context.lineWidth = 2.25;
  if (crowded && layer.colour === "accent") context.fillStyle = token("crowd");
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
 * be a `line`, `dashed`, a `ring` or a `rug`. It may also take a new `title`; `whole`, if xs are
 * counts; `categories`, if xs are positions among those names; and a scale chooser's `yScale`.
 * `onPick` gets the index of the point nearest to a click, in its layer.
 */
export function scatterChart({ title, signal, onPick, tools }) {
  const frame = h(onPick ? "div.plot.pickable" : "div.plot", { role: "img", ariaLabel: title });
  const readout = h("span.readout");
  const heading = h("h2", title);
  const element = h("section.chart.scatter", h("header", heading, readout, tools), frame);
  let content, plot, across, up;

  const placeIn = (width, height) => (layer, i) => [
    across.height(layer.xs[i]) * width,
    (1 - (up.place ?? up.height)(layer.ys[i])) * height,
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
      const painter = layer.line ? paintLine : layer.rug ? paintRug : paintPoints;
      painter(context, layer, place, bbox.height / uPlot.pxRatio);
      context.restore();
    }
  }

  /** The layer and the index of the point nearest to the pointer, or nothing if none is drawn. */
  function nearest({ offsetX, offsetY }) {
    const place = placeIn(plot.over.clientWidth, plot.over.clientHeight);
    const distance = (layer, i) => {
      if (!isDrawn(layer, i)) return null;
      const [x, y] = place(layer, i);
      return (x - offsetX) ** 2 + (y - offsetY) ** 2;
    };
    const candidates = content.layers
      .filter((layer) => !layer.line && !layer.ring)
      .map((layer) => [layer, d3.minIndex(layer.xs, (_, i) => distance(layer, i))])
      .filter(([, i]) => i >= 0);
    return d3.least(candidates, (candidate) => distance(...candidate)) ?? [];
  }

  function showReadout(event) {
    const [layer, i] = nearest(event);
    if (!layer) return;
    const x = content.categories?.[layer.xs[i]] ?? number(layer.xs[i], 5);
    fill(readout, `${x}, ${number(layer.ys[i], 5)}`);
  }

  /** The labels of the x axis, with some left out if they would run into each other. */
  function spacedOut() {
    const { labels } = across;
    const needed = labels.length * (labelWidth(labels) + LABEL_GAP_PX);
    const stride = Math.ceil(needed / Math.max(frame.clientWidth - Y_AXIS_PX, 1));
    return labels.map((label, i) => (i % stride ? "" : label));
  }

  function draw() {
    plot?.destroy();
    plot = null;
    if (!content || !frame.clientWidth || signal.aborted) return;
    // A line between the points may run off to a pole, so only the points set the scales.
    const measured = content.layers.filter((layer, i) => i === 0 || !layer.line);
    const extremes = (side) => measured.flatMap((layer) => d3.extent(layer[side]));
    const { categories, whole, yScale } = content;
    across = categories ? categoryScale(categories) : linearScale(extremes("xs"), { whole });
    up = yScale ?? linearScale(extremes("ys"));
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
        { ...titled(content.x), ...xAxis, size: 26, values: spacedOut },
        { ...titled(up.title ?? content.y), ...yAxis },
      ],
      series: [{}, { paths: () => null, points: { show: false } }],
      hooks: { draw: [paint] },
    };
    const corners = [0, 1];
    plot = new uPlot(options, [corners, corners], frame);
    plot.over.onmousemove = showReadout;
    plot.over.onmouseleave = () => fill(readout);
    if (onPick) plot.over.onclick = (event) => onPick(nearest(event)[1]);
  }

  onRestyle(frame, signal, draw);
  signal.addEventListener("abort", draw);
  return {
    element,
    show(newContent) {
      content = newContent;
      if (content.title) heading.textContent = frame.ariaLabel = content.title;
      draw();
    },
  };
}
