// Vertical scales. Each maps a value to a height, and offers round values to label.
import { number } from "../format.js";

const MOST_TICKS = 6;
const ROUNDING_NOISE = 1e-9;

/** Short labels for round values. */
export function labels(values) {
  return values
    .map((value) => number(value, 14))
    .map((text) =>
      text.length > 7 && /^-?\d0+$/.test(text)
        ? Number(text).toExponential().replace("+", "")
        : text,
    );
}

export function linearScale(values) {
  const [low, high] = d3.extent(values);
  const flat = high - low <= ROUNDING_NOISE * Math.abs(high);
  const margin = flat ? Math.abs(high) * 0.01 || 1 : (high - low) * 0.08;
  const [bottom, top] = [low - margin, high + margin];
  // Heights run from 0 to 1, since uPlot draws no axis for very large or very small numbers.
  const height = (value) => (value - bottom) / (top - bottom);
  return { height, range: [0, 1], ticks: d3.ticks(bottom, top, MOST_TICKS - 1) };
}

/**
 * Logarithmic in the distance from `anchor`, on both sides of it. A run that falls from 1e12 to
 * 680.7 and then creeps to 680.63 shows both the fall and the creep, whatever the signs.
 */
export function logScale(values, anchor) {
  const distances = values.map((value) => Math.abs(value - anchor)).filter(Boolean);
  if (!distances.length) return linearScale(values);
  const [nearest, farthest] = d3.extent(distances);
  const finest = Math.max(
    nearest,
    Math.min(Math.abs(anchor) * 1e-4, farthest),
    Math.abs(anchor) * ROUNDING_NOISE,
    1e-16,
  );
  const unit = 10 ** Math.floor(Math.log10(finest));
  const height = (value) => Math.asinh(Math.max(-1e308, Math.min((value - anchor) / unit, 1e308)));
  const [low, high] = d3.extent([anchor, ...values], height);
  const margin = Math.max((high - low) * 0.08, 0.5);
  const range = [low - margin, high + margin];

  const ticks = [Math.round(anchor / unit) * unit];
  const spacing = (range[1] - range[0]) / (MOST_TICKS + 1);
  for (let step = unit; step <= farthest * 10 && step < 1e308; step *= 10) {
    for (const side of [1, -1]) {
      const tick = Math.round(anchor / step + side) * step;
      const at = height(tick);
      const clear = ticks.every((other) => Math.abs(height(other) - at) >= spacing);
      if (clear && at >= range[0] && at <= range[1]) ticks.push(tick);
    }
  }
  return { height, range, ticks: ticks.sort((a, b) => a - b) };
}

/** Whether a linear scale would flatten most of the run against one edge. */
export function needsLog(values, anchor) {
  const distances = values.map((value) => Math.abs(value - anchor));
  const usual = d3.quantile(distances, 0.75);
  const creeps = usual > ROUNDING_NOISE * Math.abs(anchor);
  return d3.max(distances) > 20 * (creeps ? usual : Math.abs(anchor));
}
