// Paints a two-variable problem: bands of the objective, what is infeasible, and the axes.
import { token } from "../dom.js";
import { labels } from "./scales.js";

const BANDS = 12;
const MARGIN = { top: 8, right: 14, bottom: 42 };
const HATCH_PX = 7;

/** The shapes to draw, in grid cells. They depend on neither the size nor the theme. */
export function traceTerrain(landscape, sense) {
  const { xs, ys, objective, inequality, equalities } = landscape;
  const contours = d3.contours().size([xs.length, ys.length]);
  const above = (values, level) => contours.contour(values, level).coordinates.flat();
  const flat = (grid, sign, missing) =>
    grid.flat().map((value) => (value === null ? missing : sign * value));
  const merit = flat(objective, sense === "minimize" ? -1 : 1, -Infinity);
  const defined = merit.filter(Number.isFinite).sort(d3.ascending);
  // Bands of equal area stay readable however steep the objective is. They narrow near the best.
  const levels = d3
    .range(defined.length ? BANDS : 0)
    .map((i) => d3.quantileSorted(defined, 1 - (1 - i / BANDS) ** 1.6));
  const room = inequality ? flat(inequality, -1, -Infinity) : merit.map(() => 1);
  return {
    ...landscape,
    bands: levels.map((level) => above(merit, level)),
    feasible: above(
      room.map((value, i) => (Number.isFinite(merit[i]) ? value : -Infinity)),
      0,
    ),
    isAllFeasible:
      !equalities.length && !room.some((value, i) => value < 0 || merit[i] === -Infinity),
    curves: equalities.map((grid) => above(flat(grid, 1, -Infinity), 0)),
  };
}

function blend(from, to, share) {
  const channel = (colour, i) => parseInt(colour.slice(1 + 2 * i, 3 + 2 * i), 16);
  return `rgb(${[0, 1, 2].map((i) => channel(from, i) + share * (channel(to, i) - channel(from, i))).join(" ")})`;
}

/**
 * Paints, and gives the plotted area with the function that places a point in it. With
 * `hatchesAll`, the region that meets the inequalities is hatched too, but keeps its colours.
 */
export function paintTerrain(context, terrain, width, height, hatchesAll) {
  const { xs, ys, names } = terrain;
  const yTicks = d3.ticks(ys[0], ys.at(-1), 5);
  context.font = `12px ${token("sans")}`;
  const left = 30 + (d3.max(labels(yTicks), (text) => context.measureText(text).width) ?? 0);
  const [across, up] = [width - left - MARGIN.right, height - MARGIN.top - MARGIN.bottom];
  const at = (u, v) => [left + u * across, MARGIN.top + (1 - v) * up];
  const place = ([x, y]) =>
    at((x - xs[0]) / (xs.at(-1) - xs[0]), (y - ys[0]) / (ys.at(-1) - ys[0]));
  const area = new Path2D();
  area.rect(left, MARGIN.top, across, up);
  // d3 puts sample i at i + 0.5, and closes rings half a cell outside the area, where they are clipped.
  const outline = (rings, path = new Path2D()) => {
    for (const ring of rings) {
      ring.forEach(([i, j], k) =>
        path[k ? "lineTo" : "moveTo"](
          ...at((i - 0.5) / (xs.length - 1), (j - 0.5) / (ys.length - 1)),
        ),
      );
      path.closePath();
    }
    return path;
  };
  const stroke = (path, colour, lineWidth) => {
    Object.assign(context, { strokeStyle: token(colour), lineWidth, lineJoin: "round" });
    context.stroke(path);
  };

  context.save();
  context.clip(area);
  terrain.bands.forEach((rings, i) => {
    const band = outline(rings);
    context.fillStyle = blend(token("terrain-worst"), token("terrain-best"), i / (BANDS - 1));
    context.fill(band, "evenodd");
    stroke(band, "terrain-line", 0.6);
  });

  const hatching = new Path2D();
  for (let x = -height; x < width; x += HATCH_PX) {
    hatching.moveTo(x, height);
    hatching.lineTo(x + height, 0);
  }
  if (hatchesAll) stroke(hatching, "terrain-hatch-strong", 1);
  context.save();
  context.clip(outline(terrain.feasible, new Path2D(area)), "evenodd");
  context.fillStyle = token("terrain-veil");
  context.fill(area);
  stroke(hatching, "terrain-hatch", 1);
  context.restore();

  stroke(outline(terrain.feasible), "text", 1.25);
  context.setLineDash([6, 4]);
  for (const rings of terrain.curves) stroke(outline(rings), "text", 1.75);
  context.restore();
  stroke(area, "border", 1);

  const write = (text, x, y, textAlign, colour = "muted") => {
    Object.assign(context, { textAlign, textBaseline: "middle", fillStyle: token(colour) });
    context.fillText(text, x, y);
  };
  const xTicks = d3.ticks(xs[0], xs.at(-1), across / 90);
  labels(xTicks).forEach((text, i) =>
    write(text, place([xTicks[i], 0])[0], MARGIN.top + up + 14, "center"),
  );
  labels(yTicks).forEach((text, i) => write(text, left - 7, place([0, yTicks[i]])[1], "right"));
  write(names[0], left + across / 2, height - 8, "center", "text");
  context.save();
  context.rotate(-Math.PI / 2);
  write(names[1], -MARGIN.top - up / 2, 8, "center", "text");
  context.restore();
  return { area, place };
}
