// Builds elements. Strings always become text nodes, so nothing that a user wrote is ever markup.

/** h("a.button", {href}, "text", child). Hyphenated options are attributes, the rest properties. */
export function h(selector, ...content) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  const options = content[0]?.constructor === Object ? content.shift() : {};
  fill(element, content); // first, so that a select has its options when it gets its value
  for (const [name, value] of Object.entries(options)) {
    if (name.includes("-") || name === "role") element.setAttribute(name, value);
    else element[name] = value;
  }
  return element;
}

/** Replaces the children. Nested lists are flattened; null, undefined and false are skipped. */
export function fill(element, ...content) {
  element.replaceChildren(
    ...content.flat(Infinity).filter((child) => child != null && child !== false),
  );
}

/** Like fill, but leaves equal content alone, so that polling does not drop focus or a selection. */
export function refresh(element, ...content) {
  const fresh = element.cloneNode(false);
  fill(fresh, content);
  if (!fresh.isEqualNode(element)) element.replaceChildren(...fresh.childNodes);
}

export function select(options, properties) {
  const choices = Object.entries(options).map(([value, label]) => h("option", { value }, label));
  return h("select", properties, choices);
}

/** Buttons of which one is pressed. `onChoose` may return false to refuse. */
export function segmented(label, options, chosen, onChoose) {
  const choose = (value, button) => {
    if (button.ariaPressed === "true" || onChoose(value) === false) return;
    for (const other of buttons) other.ariaPressed = other === button;
  };
  const buttons = Object.entries(options).map(([value, text]) =>
    h(
      "button",
      { ariaPressed: value === chosen, onclick: (event) => choose(value, event.currentTarget) },
      text,
    ),
  );
  return h("div.segmented", { role: "group", ariaLabel: label }, buttons);
}

export function card(title, tools, ...content) {
  return h("section.card", { ariaLabel: title }, h("header", h("h2", title), tools), content);
}

/**
 * `columns` are headings; one that starts with ">" is right-aligned, as are its cells. With `stacks`,
 * a narrow screen shows each row as a block of labelled values, so that no column is cut off.
 */
export function table(columns, rows, { stacks = false } = {}) {
  const kind = (i) => (columns[i].startsWith(">") ? ".number" : "");
  const labels = columns.map((text) => text.replace(/^>/, ""));
  const headings = labels.map((label, i) => h(`th${kind(i)}`, { scope: "col" }, label));
  const cell = (content, i) => h(`td${kind(i)}`, { "data-label": labels[i] }, [content]);
  const body = rows.map((cells) => h("tr", cells.map(cell)));
  return h(
    "div.scroller",
    h(stacks ? "table.stacks" : "table", h("thead", h("tr", headings)), h("tbody", body)),
  );
}

export const pill = (tone, text) => h(`span.pill.${tone}`, text);

/** A colour or font of the current theme, for drawing on a canvas. */
export const token = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** Calls `redraw` when the element's size or the theme changes. */
export function onRestyle(element, signal, redraw) {
  const observer = new ResizeObserver(() => requestAnimationFrame(redraw));
  observer.observe(element);
  signal.addEventListener("abort", () => observer.disconnect());
  addEventListener("themechange", redraw, { signal });
}
