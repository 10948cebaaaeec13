// What a problem asks for, whichever way it was written.
import { isObject } from "./json-text.js";

/** One of minimize, maximize, fit, objectives and none. */
export const goalOf = (problem) =>
  ["minimize", "maximize", "fit", "objectives"].find((goal) => problem[goal] != null) ?? "none";

/** A fit in its long form. */
export const fitOf = ({ fit }) => (isObject(fit) ? fit : { formula: fit });

export const objectivesOf = ({ objectives }) =>
  objectives.map((objective, i) => ({
    name: objective.name || `f${i + 1}`,
    sense: goalOf(objective),
  }));
