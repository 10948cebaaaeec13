// The look that all of uPlot's axes share.
import { token } from "../dom.js";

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

export const labelWidth = (labels) =>
  LABEL_CHARACTER_PX * (d3.max(labels, (label) => label.length) ?? 0);

/** Takes its ticks from `scale()`, one of those in scales.js, and is as wide as their labels. */
export const labelledAxis = (scale) => ({
  splits: () => scale().ticks.map(scale().height),
  values: () => scale().labels,
  size: () => Math.max(44, 12 + labelWidth(scale().labels)),
});
