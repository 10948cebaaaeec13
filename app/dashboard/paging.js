// Long lists, a page at a time. Only one page of rows is ever in the document.
import { card, fill, h, refresh, select, table } from "./dom.js";
import { count } from "./format.js";

const ROWS = 10;

/** Previous and Next. `slice(items)` gives the present page, and `onTurn` is told of a change. */
export function pager(size, onTurn) {
  let page = 0;
  const turnTo = (wanted) => {
    page = wanted;
    onTurn();
  };
  const range = h("span");
  const previous = h("button", { onclick: () => turnTo(page - 1) }, "Previous");
  const next = h("button", { onclick: () => turnTo(page + 1) }, "Next");
  const element = h("div.pager", { hidden: true }, range, previous, next);
  return {
    element,
    rewind: () => turnTo(0),
    slice(items) {
      const lastPage = Math.max(Math.ceil(items.length / size) - 1, 0);
      page = Math.min(page, lastPage);
      const [first, end] = [page * size, Math.min((page + 1) * size, items.length)];
      fill(range, `${count(first + 1)}–${count(end)} of ${count(items.length)}`);
      [previous.disabled, next.disabled] = [page === 0, page === lastPage];
      element.hidden = lastPage === 0;
      return items.slice(first, end);
    },
  };
}

/**
 * A card with a table that can be searched by each row's `name`. It is hidden while it has no rows.
 * A column is [heading, cell], or [heading, cell, test] if it is shown only when some row passes
 * the test. `columns` may be a function that gives them. `views` are the choices of what to list,
 * as {label: test of a row}.
 */
export function pagedTable({ title, noun, columns, views = { All: () => true }, stacks }) {
  const [body, note] = [h("div"), h("p.hint")];
  const pages = pager(ROWS, draw);
  let rows = [];
  const search = h("input", {
    type: "search",
    placeholder: "Find",
    ariaLabel: `Find a ${noun}`,
    oninput: pages.rewind,
  });
  const view = select(Object.fromEntries(Object.keys(views).map((label) => [label, label])), {
    ariaLabel: `Which ${noun}s`,
    onchange: pages.rewind,
  });
  const tools = h("div.actions", search, view.length > 1 && view);
  const element = card(title, tools, body, pages.element, note);
  element.hidden = true;

  function draw() {
    const squeezed = (text) => text.toLowerCase().replaceAll(" ", "");
    const wanted = squeezed(search.value);
    const shown = pages.slice(
      rows.filter(
        (row) => views[view.value](row) && (!wanted || squeezed(row.name).includes(wanted)),
      ),
    );
    const all = typeof columns === "function" ? columns() : columns;
    const used = all.filter(([, , test]) => !test || rows.some(test));
    const headings = used.map(([heading]) => heading);
    const cells = shown.map((row, i) => used.map(([, cell]) => cell(row, i, shown)));
    refresh(
      body,
      shown.length ? table(headings, cells, { stacks }) : h("p.empty", `No ${noun} matches.`),
    );
    [element.hidden, tools.hidden] = [!rows.length, rows.length <= ROWS];
  }

  return {
    element,
    show(newRows, ...remarks) {
      rows = newRows;
      fill(note, remarks);
      draw();
    },
  };
}
