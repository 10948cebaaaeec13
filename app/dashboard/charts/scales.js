// The scales of axes. Each maps a value to a height from 0 to 1, and has round values as its
// ticks, with their labels. uPlot is given only heights: it draws no axis for extreme numbers.

const TICKS = 5; // d3 gives about this many
const MOST_DECADE_TICKS = 7;
const FEW_DECADES = 2.2; // a longer axis is sure to hold two powers of ten
const MARGIN = 0.08; // of the values' span, at each end
const ZERO_GAP = 0.15; // of the span, between a log axis and its line for zero
const ROUNDING_NOISE = 1e-9;
// Between these sizes, labels are short enough without an exponent.
const [SMALLEST_PLAIN, LARGEST_PLAIN] = [1e-4, 1e7];

const exponentOf = (value) => Number(value.toExponential().split("e")[1]);
const isPlain = (size) => size >= SMALLEST_PLAIN && size < LARGEST_PLAIN;

/** Labels for evenly spaced ticks. All have the same decimals, and the same exponent or none. */
export function labels(ticks) {
  const largest = d3.max(ticks, Math.abs) || 1;
  const exponent = isPlain(largest) ? 0 : exponentOf(largest);
  const step = ticks.length > 1 ? Number((ticks[1] - ticks[0]).toPrecision(1)) : largest;
  const decimals = Math.max(exponent - exponentOf(step), 0);
  const suffix = exponent ? `e${exponent}` : "";
  return ticks.map((tick) =>
    exponent && !tick ? "0" : (tick / 10 ** exponent).toFixed(decimals) + suffix,
  );
}

/** With `whole`, the values are counts, and no tick falls between two of them. */
export function linearScale(values, { whole = false } = {}) {
  const [low = 0, high = 0] = d3.extent(values);
  const flat = high - low <= ROUNDING_NOISE * Math.abs(high);
  const margin = flat ? Math.abs(high) * 0.01 || 1 : (high - low) * MARGIN;
  const [bottom, top] = [low - margin, high + margin];
  const ticks = d3.ticks(bottom, top, TICKS).filter((tick) => !whole || Number.isInteger(tick));
  return { height: (value) => (value - bottom) / (top - bottom), ticks, labels: labels(ticks) };
}

/** Powers of ten between two exponents. Over a few decades, 2 and 5 times each are added. */
function decadeTicks(bottom, top) {
  const stride = Math.ceil((top - bottom) / MOST_DECADE_TICKS);
  const powers = d3.range(Math.floor(bottom / stride) * stride, top + 1, stride);
  return d3
    .cross(powers, top - bottom < FEW_DECADES ? [1, 2, 5] : [1], (power, digit) =>
      Number(`${digit}e${power}`),
    )
    .filter((tick) => Math.log10(tick) >= bottom && Math.log10(tick) <= top);
}

/**
 * For values that are not negative: equal ratios are equal distances. Zero has no logarithm, so it
 * is drawn on a line of its own below the others.
 */
export function logScale(values) {
  const [low, high] = d3.extent(values.filter(Boolean), Math.log10);
  if (low === undefined) return linearScale(values);
  const hasZero = values.includes(0);
  if (!hasZero && high - low <= ROUNDING_NOISE) return linearScale(values);
  const span = hasZero ? Math.max(high - low, 2) : high - low;
  const [lowest, top] = [high - span * (1 + MARGIN), high + span * MARGIN];
  const zero = lowest - span * ZERO_GAP;
  const bottom = hasZero ? zero - span * MARGIN : lowest;
  const height = (value) => ((value ? Math.log10(value) : zero) - bottom) / (top - bottom);

  if (span < 1) {
    const ticks = d3.ticks(10 ** bottom, 10 ** top, TICKS);
    return { height, ticks, labels: labels(ticks) };
  }
  const decades = decadeTicks(lowest, top);
  const written = decades.every(isPlain) ? String : (tick) => tick.toExponential().replace("+", "");
  const ticks = hasZero ? [0, ...decades] : decades;
  return { height, ticks, labels: ticks.map((tick) => (tick ? written(tick) : "0")) };
}

/** For things that have no size: the values are the positions 0, 1, … of their names. */
export function categoryScale(names) {
  const ticks = d3.range(0, names.length, Math.ceil(names.length / TICKS));
  const height = (position) => (position + 0.5) / names.length;
  return { height, ticks, labels: d3.permute(names, ticks) };
}

/** Whether a linear scale would flatten most of the values against the `best` one. */
export function needsLog(values, best) {
  const distances = values.map((value) => Math.abs(value - best));
  const usual = d3.quantile(distances, 0.75);
  const creeps = usual > ROUNDING_NOISE * Math.abs(best);
  return d3.max(distances) > 20 * (creeps ? usual : Math.abs(best));
}

/** How far a value is from the best one. A difference that is only rounding counts as none. */
export function distanceFrom(best, value) {
  const distance = Math.min(Math.abs(value - best), Number.MAX_VALUE);
  return distance > ROUNDING_NOISE * Math.abs(best) ? distance : 0;
}
