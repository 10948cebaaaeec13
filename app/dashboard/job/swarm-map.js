// A two-variable job's swarm over its terrain: live while it runs, and as a replay afterwards.
import { History, isFinished, read } from "../api.js";
import { paintTerrain, traceTerrain } from "../charts/terrain.js";
import { card, fill, h, onRestyle, token } from "../dom.js";
import { count } from "../format.js";
import { variableRows } from "./variables.js";

const LONGEST_REPLAY_MS = 9000;
const LONGEST_FRAME_MS = 140;
const UNSEEN_RUN_MS = 3000;

const key = (kind, text) => h("li", h(`i.${kind}`), text);

/** A run that has only just ended, and was too short to watch, is replayed unasked. */
function endedUnseen(job) {
  const recent = Date.now() - Date.parse(job.created_at) < UNSEEN_RUN_MS;
  return recent && !matchMedia("(prefers-reduced-motion)").matches;
}

function prepared(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  return [context, width, height];
}

export function swarmMap(jobId, problem, signal) {
  const history = new History(jobId, "swarm");
  const frames = history.items;
  const [ground, overlay] = [h("canvas"), h("canvas")];
  const stage = h(
    "div.stage",
    { role: "img", ariaLabel: "The swarm over the objective's contours" },
    ground,
    overlay,
  );
  const play = h("button.play", { onclick: () => (playing ? pause() : replay()) }, "Replay");
  const slider = h("input", {
    type: "range",
    min: 0,
    max: 0,
    value: 0,
    ariaLabel: "Generation shown",
  });
  const [caption, legend] = [h("span.readout"), h("ul.legend")];
  const [controls, particleKey] = [h("div.replay", play, slider), key("particle", "Particle")];
  const note = h("p.hint");
  const element = card("Search", caption, stage, legend, note, controls);
  controls.hidden = true;
  let terrain, view, answer, playing;
  let isInfeasible = false;
  let position = Infinity; // in frames; beyond the last, it follows the run and shows the answer

  function drawSwarm() {
    if (!view) return;
    const last = frames.length - 1;
    const now = Math.min(position, last);
    const [frame, next] = [frames[Math.floor(now)], frames[Math.ceil(now)]];
    const [context] = prepared(overlay);
    const dot = (point, radius, colour, rim, lineWidth) => {
      Object.assign(context, { fillStyle: colour, strokeStyle: rim, lineWidth });
      context.beginPath();
      context.arc(...view.place(point), radius, 0, 2 * Math.PI);
      context.fill();
      context.stroke();
    };
    const [particle, surface] = [token("particle"), token("surface")];
    context.save();
    context.clip(view.area);
    frame?.positions.forEach((from, i) => {
      const to = next.positions[i] ?? from;
      dot(
        from.map((value, k) => value + (now % 1) * (to[k] - value)),
        3.2,
        particle,
        surface,
        1,
      );
    });
    context.restore();
    const best = now === last ? answer : frame.best;
    if (best && isOnMap(best)) {
      dot(best, 7, "transparent", surface, 5);
      dot(best, 7, "transparent", token("text"), 2.25);
    }
    const words = frame ? `Generation ${count(frame.generation)}` : "";
    Object.assign(slider, { max: Math.max(last, 0), value: Math.round(now), ariaValueText: words });
    // A run may be proved before the swarm has moved, or without a swarm.
    [controls.hidden, particleKey.hidden] = [last < 1, last < 0];
    fill(caption, words);
  }

  function drawAll() {
    if (!terrain || !stage.clientWidth) return;
    const [context, width, height] = prepared(ground);
    const hasEqualities = terrain.curves.length > 0;
    view = paintTerrain(context, terrain, width, height, hasEqualities || isInfeasible);
    fill(
      legend,
      key("better", "Worse to better"),
      (isInfeasible || !terrain.isAllFeasible) && key("infeasible", "Infeasible"),
      hasEqualities && key("equality", "Equality"),
      particleKey,
      key("best", isInfeasible ? "Least violating" : "Best"),
    );
    fill(
      note,
      hasEqualities && "A feasible point must lie on every dashed line",
      hasEqualities && (terrain.inequality ? ", and in the region of full colour." : "."),
    );
    drawSwarm();
  }

  function pause() {
    cancelAnimationFrame(playing);
    playing = null;
    fill(play, position === Infinity ? "Replay" : "Play");
  }

  function replay() {
    if (frames.length < 2) return;
    const from = position === Infinity ? 0 : position;
    const frameMs = Math.min(LONGEST_REPLAY_MS / frames.length, LONGEST_FRAME_MS);
    let began;
    const advance = (time) => {
      began ??= time;
      playing = requestAnimationFrame(advance);
      moveTo(from + (time - began) / frameMs);
      if (position === Infinity) pause();
    };
    playing = requestAnimationFrame(advance);
    fill(play, "Pause");
  }

  function moveTo(frame) {
    position = frame < frames.length - 1 ? frame : Infinity;
    drawSwarm();
  }

  async function loadTerrain(sense) {
    terrain = traceTerrain(await read(`jobs/${jobId}/landscape`, signal), sense);
    drawAll();
  }

  function placeOf(result) {
    const rows = variableRows(problem, result);
    return terrain.names.map((name, i) => (rows.find((row) => row.name === name) ?? rows[i]).value);
  }

  const isOnMap = ([x, y]) =>
    x >= terrain.xs[0] && x <= terrain.xs.at(-1) && y >= terrain.ys[0] && y <= terrain.ys.at(-1);

  slider.oninput = () => {
    moveTo(slider.valueAsNumber);
    pause();
  };
  onRestyle(stage, signal, drawAll);
  signal.addEventListener("abort", pause);

  return {
    element,
    async update(job) {
      if (element.hidden) return;
      if (job.result?.verdict === "infeasible" && !isInfeasible) {
        isInfeasible = true;
        drawAll();
      }
      try {
        // Where a variable has no bound, the map is drawn around the best point, which moves.
        if (!terrain || (isFinished(job) && job.result && !isOnMap(placeOf(job.result))))
          await loadTerrain(job.sense);
        answer = job.result && placeOf(job.result);
      } catch (error) {
        if (error.status !== 422) throw error;
        element.hidden = true; // too costly to draw
      }
      await history.update(signal);
      drawSwarm();
      if (history.complete && !playing && position === Infinity && endedUnseen(job)) replay();
    },
  };
}
