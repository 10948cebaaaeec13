// The variables, definitions and constraints of a point. Only one page of rows is ever in the document.
import { card, fill, h, pill, refresh, select, table } from "../dom.js";
import { count, number, shortened } from "../format.js";

const PAGE = 10;
const ROUNDING_NOISE = 1e-9;
const LONGEST_FORMULA = 160;

/** `views` are the choices of what to show, as {label: test of a row}. */
function pagedTable({ title, noun, columns, cells, views, footnote }) {
  const [body, range, note] = [h("div"), h("span"), h("p.hint")];
  let [rows, page] = [[], 0];
  const turnTo = (wanted) => {
    page = wanted;
    draw();
  };
  const search = h("input", {
    type: "search",
    placeholder: "Find by name",
    ariaLabel: `Find a ${noun}`,
    oninput: () => turnTo(0),
  });
  const view = select(Object.fromEntries(Object.keys(views).map((label) => [label, label])), {
    ariaLabel: `Which ${noun}s`,
    onchange: () => turnTo(0),
  });
  const previous = h("button", { onclick: () => turnTo(page - 1) }, "Previous");
  const next = h("button", { onclick: () => turnTo(page + 1) }, "Next");
  const [tools, pager] = [
    h("div.actions", search, view.length > 1 && view),
    h("div.pager", range, previous, next),
  ];
  const element = card(title, tools, body, pager, note);
  element.hidden = true;

  function draw() {
    const squeezed = (text) => text.toLowerCase().replaceAll(" ", "");
    const wanted = squeezed(search.value);
    const matching = rows.filter(
      (row) => views[view.value](row) && (!wanted || squeezed(row.name).includes(wanted)),
    );
    const lastPage = Math.max(Math.ceil(matching.length / PAGE) - 1, 0);
    page = Math.min(page, lastPage);
    const shown = matching.slice(page * PAGE, (page + 1) * PAGE);
    refresh(
      body,
      shown.length ? table(columns, shown.map(cells)) : h("p.empty", `No ${noun} matches.`),
    );
    fill(
      range,
      `${count(page * PAGE + 1)}–${count(page * PAGE + shown.length)} of ${count(matching.length)}`,
    );
    [previous.disabled, next.disabled] = [page === 0, page === lastPage];
    [element.hidden, tools.hidden, pager.hidden] = [
      !rows.length,
      rows.length <= PAGE,
      lastPage === 0,
    ];
  }

  return {
    element,
    show(newRows, remark) {
      rows = newRows;
      fill(note, remark, footnote);
      draw();
    },
  };
}

function boundReached({ value, lower, upper }) {
  const scale = lower != null && upper != null ? Math.min(upper - lower, 1) : 1;
  const isAt = (bound) =>
    bound != null && Math.abs(value - bound) <= ROUNDING_NOISE * Math.max(scale, Math.abs(bound));
  return isAt(lower) ? "at lower bound" : isAt(upper) ? "at upper bound" : null;
}

function gauge(row) {
  const { value, lower, upper } = row;
  if (lower === undefined || upper === undefined) return null;
  const reached = boundReached(row);
  const marker = h(reached ? "i.reached" : "i");
  const measurable = lower !== null && upper !== null && upper > lower;
  if (measurable) marker.style.left = `${(100 * (value - lower)) / (upper - lower)}%`;
  else if (reached) marker.style.left = reached.includes("lower") ? "0" : "100%";
  const track = h(
    measurable ? "span.track" : "span.track.open",
    { role: "img", ariaLabel: reached ?? "within its bounds", title: reached ?? "" },
    Boolean(measurable || reached) && marker,
  );
  return h(
    "div.gauge",
    h("span", lower === null ? "−∞" : number(lower, 5)),
    track,
    h("span", upper === null ? "∞" : number(upper, 5)),
  );
}

const nameAndValue = (row) => [
  h("code.label", row.name),
  h("strong", { title: String(row.value) }, number(row.value)),
];

const standardError = ({ standard_error: error }) =>
  error == null ? number(null) : `± ${number(error, 3)}`;

export const definitionTable = () =>
  pagedTable({
    title: "Definitions",
    noun: "definition",
    columns: ["Name", ">Value"],
    cells: nameAndValue,
    views: { All: () => true },
  });

export const variableTable = ({ withErrors }) =>
  pagedTable({
    title: "Variables",
    noun: "variable",
    columns: ["Name", ">Value", ...(withErrors ? [">Standard error"] : []), "Between its bounds"],
    cells: (row) => [...nameAndValue(row), ...(withErrors ? [standardError(row)] : []), gauge(row)],
    views: {
      All: () => true,
      "Not zero": (row) => row.value !== 0,
      "At a bound": boundReached,
      "Inside the bounds": (row) => !boundReached(row),
    },
  });

function standing({ satisfied, active }) {
  if (!satisfied) return pill("bad", "Violated");
  return active ? pill("accent", "Active") : pill("neutral", "Has room");
}

export const constraintTable = () =>
  pagedTable({
    title: "Constraints",
    noun: "constraint",
    columns: ["Constraint", "State", ">Slack", ">Shadow price"],
    cells: (row, i, page) => [
      h(
        "div.constraint-name",
        row.name,
        // The members of a family share one formula, which a page shows once.
        page.findIndex((other) => other.expression === row.expression) === i &&
          h(
            "code",
            { title: shortened(row.expression, 2000) },
            shortened(row.expression, LONGEST_FORMULA),
          ),
      ),
      standing(row),
      h(
        "span",
        { title: String(row.slack) },
        number(row.active && Math.abs(row.slack) < ROUNDING_NOISE ? 0 : row.slack, 4),
      ),
      number(row.shadow_price, 4),
    ],
    views: {
      All: () => true,
      Violated: (row) => !row.satisfied,
      Active: (row) => row.active,
      "With room": (row) => row.satisfied && !row.active,
    },
    footnote:
      "Slack is the room left. A shadow price is how much the objective changes when the constraint's constant rises by one.",
  });
