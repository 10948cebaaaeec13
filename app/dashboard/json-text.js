// JSON as text: laid out for reading, and searched for the place of a fault.

const WIDTH = 88;
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"?|[[\]{}:,]|[^\s"[\]{}:,]+/gs;
// A terminal would obey these, and JSON.stringify lets them through.
const UNPRINTABLE = /[\u007f-\u009f\u2028-\u202e\u2066-\u2069]/g;
const PYTHON_WORDS = { null: "None", true: "True", false: "False" };

export const isObject = (value) =>
  value !== null && typeof value === "object" && !Array.isArray(value);

export const pointerTo = (...steps) =>
  steps.map((step) => `/${String(step).replaceAll("~", "~0").replaceAll("/", "~1")}`).join("");

const escaped = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
const jsonScalar = (value) => JSON.stringify(value).replace(UNPRINTABLE, escaped);

/** Whatever is short stays on one line, and long lists of numbers fill their lines. */
function layOut(value, scalar, step, indent = "") {
  if (value === null || typeof value !== "object") return scalar(value);
  const inner = indent + step;
  const [open, close] = isObject(value) ? "{}" : "[]";
  const parts = isObject(value)
    ? Object.entries(value).map(
        ([key, item]) => `${scalar(key)}: ${layOut(item, scalar, step, inner)}`,
      )
    : value.map((item) => layOut(item, scalar, step, inner));
  const flat = parts.join(", ");
  if (!flat || (indent && indent.length + flat.length < WIDTH - 16)) return open + flat + close;
  const numeric = Array.isArray(value) && value.every((item) => typeof item === "number");
  const body = numeric ? flat.replace(/(.{64,}?,) /g, `$1\n${inner}`) : parts.join(`,\n${inner}`);
  return `${open}\n${inner}${body}\n${indent}${close}`;
}

export const asJson = (value) => layOut(value, jsonScalar, "  ");

export const asPython = (value) =>
  layOut(
    value,
    (item) => (typeof item === "string" ? null : PYTHON_WORDS[item]) ?? jsonScalar(item),
    "    ",
  );

/** JSON.parse, except that it reads Infinity as the service does, and never drops a repeated key. */
export function parseJson(text) {
  let keysLeft = 0;
  const standard = text.replace(TOKEN, (token) => {
    if (token === ":") keysLeft++;
    return /^-?Infinity$/.test(token) ? `"${token}"` : token;
  });
  const value = JSON.parse(standard, (_, item) => {
    if (isObject(item)) keysLeft -= Object.keys(item).length;
    return item === Infinity || item === -Infinity ? String(item) : item;
  });
  if (keysLeft) throw new SyntaxError("A key is repeated.");
  return value;
}

/** The offset in the text that a fault of the service refers to, or null. */
export function offsetOf(text, { pointer, detail, column }) {
  const [, line, character] = detail.match(/^Line (\d+), column (\d+):/) ?? [];
  if (line) {
    const lines = text.split("\n", line);
    const before = [...lines.pop()].slice(0, character - 1).join("");
    return [...lines, before].join("\n").length;
  }
  const path = [];
  let previous, key;
  for (const token of text.matchAll(TOKEN)) {
    const [word] = token;
    const last = path.length - 1;
    const inList = typeof path[last] === "number";
    if (word === "]" || word === "}") path.pop();
    else if (word === ":") [key, path[last]] = [previous, previous[0].slice(1, -1)];
    else if (word === ",") path[last] = inList ? path[last] + 1 : "";
    else if (inList || previous?.[0] === ":") {
      const here = pointerTo(...path);
      if (column && word[0] === '"' && [pointer, `${pointer}/expression`].includes(here)) {
        const characters = word.slice(1).match(/\\u.{4}|\\.|./gsu);
        return token.index + 1 + characters.slice(0, column - 1).join("").length;
      }
      if (!column && here === pointer) return inList ? token.index : key.index + 1;
    }
    if (word === "[" || word === "{") path.push(word === "[" ? 0 : "");
    previous = token;
  }
  return null;
}
