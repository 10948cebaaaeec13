// Numbers, times and states in words.
import { h } from "./dom.js";

const NOTHING = "–";

/** No thousands separators, so that a number can be pasted into a formula. */
export function number(value, digits = 7) {
  if (value == null) return NOTHING;
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e12)) {
    return Number(value.toPrecision(digits)).toExponential().replace("e+", "e");
  }
  return String(size >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits)));
}

export const count = (value) =>
  value == null ? NOTHING : Math.round(value).toLocaleString("en-US");

export const plural = (n, one, many = `${one}s`) => `${count(n)} ${n === 1 ? one : many}`;

export const capitalized = (text) => text[0].toUpperCase() + text.slice(1);

export const shortened = (text, most) =>
  text.length > most ? `${text.slice(0, most - 1)}…` : text;

export function duration(seconds) {
  if (seconds == null) return NOTHING;
  if (seconds < 0.9995) return `${Math.round(seconds * 1000)} ms`;
  if (seconds < 60) return `${Number(seconds.toFixed(1))} s`;
  const [large, small, rest] =
    seconds < 3600 ? ["min", "s", Math.floor(seconds)] : ["h", "min", Math.floor(seconds / 60)];
  return `${Math.floor(rest / 60)} ${large}${rest % 60 ? ` ${rest % 60} ${small}` : ""}`;
}

export function moment(timestamp) {
  const date = new Date(timestamp);
  const text = date.toLocaleString(undefined, {
    month: "short",
    day: "numeric",
    hour: "numeric",
    minute: "2-digit",
  });
  return h("time", { dateTime: timestamp, title: date.toString() }, text);
}

export const nameOf = (work) => work.name?.trim() || `Untitled ${work.id.slice(-6)}`;

export const modelSize = (size) =>
  `${plural(size.variables, "variable")}, ${plural(size.constraints, "constraint")}`;
