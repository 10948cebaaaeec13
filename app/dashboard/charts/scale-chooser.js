// The choice of a scale for the objective's axis. It follows the values until the user chooses.
import { select } from "../dom.js";
import { distanceFrom, linearScale, logScale, needsLog } from "./scales.js";

const CHOICES = { linear: "Linear scale", log: "Log scale", distance: "Log distance to best" };

/** A log scale helps only if the values span a decade or more. */
function suggestion(values, best, wantsLog) {
  const isSteep = needsLog(values, best);
  const [low, high] = d3.extent(values);
  if (isSteep && low >= 0 && high > 10 * low) return "log";
  return wantsLog || (isSteep && low < 0) ? "distance" : "linear";
}

export function scaleChooser(onChange) {
  let chosen;
  const onchange = () => {
    chosen = element.value;
    onChange();
  };
  const element = select(CHOICES, { className: "small", ariaLabel: "Scale", onchange });
  return {
    element,
    /**
     * The scale for values that approach `best`, with `place`, which gives a value's height, and a
     * `title` if the axis shows something other than the values.
     */
    scaleFor(values, best, wantsLog = false) {
      const hasLog = d3.min(values) >= 0 && d3.max(values) > 0;
      element.querySelector("[value=log]").disabled = !hasLog;
      const suggested = suggestion(values, best, wantsLog);
      element.value = chosen && (chosen !== "log" || hasLog) ? chosen : suggested;
      if (element.value !== "distance") {
        const scale = (element.value === "log" ? logScale : linearScale)(values);
        return { ...scale, place: scale.height };
      }
      const scale = logScale(values.map((value) => distanceFrom(best, value)));
      const place = (value) => scale.height(distanceFrom(best, value));
      return { ...scale, place, title: "Distance to the best value" };
    },
  };
}
