// The look that all of uPlot's axes share.
import { token } from "../dom.js";
import { labels } from "./scales.js";

const LABEL_CHARACTER_PX = 7;

export function axisStyle() {
  const font = `12px ${token("sans")}`;
  return {
    stroke: token("muted"),
    font,
    labelFont: font,
    labelSize: 18,
    grid: { stroke: token("line"), width: 1 },
    ticks: { show: false },
  };
}

/** Takes its ticks from `scale()`, one of those in scales.js, and is as wide as their labels. */
export const labelledAxis = (scale) => ({
  splits: () => scale().ticks.map(scale().height),
  values: () => labels(scale().ticks),
  size: (_, texts) =>
    Math.max(56, 12 + LABEL_CHARACTER_PX * d3.max(texts ?? [""], (text) => text.length) || 0),
});
